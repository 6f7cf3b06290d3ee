"""What the loss of a line does, before and after a plan, in the user's terms."""

from collections.abc import Callable, Sequence

from pydcots.outcome.outcome import Outcome, audit_of, is_switched
from pydcots.outcome.records import Status
from pydcots.outcome.security import Audit, LimitKind, OutageLimit, OutageStatus, SecurityReport
from pydcots.report.amounts import count, listed, megawatts, ranges
from pydcots.report.lines import LineNames

_NO_AUDIT = "This result has no outage audit: it is checked in steady state only, not for contingencies."
_AUDIT_SCOPE = "The audit covers branch outages in steady state only, with no reactive limits after an outage."


def level_of(result: Outcome) -> str:
    return result.security.level if result.security else str(result.settings.get("security") or "none")


def scope(result: Outcome) -> str:
    return _AUDIT_SCOPE if audit_of(result) else _NO_AUDIT


def verdict(result: Outcome) -> str:
    """The word "secure" is a claim about every outage, so a screened audit only ever earns "less secure"."""
    report = result.security
    if report is None or result.cost is None:
        return ""
    kept = "It makes no new bridge. " if report.level == "connected" and report.met and is_switched(result) else ""
    if report.after is None:
        return kept.rstrip()
    several = result.periods is not None and len(result.periods.periods) > 1
    it = f"In period {result.periods.shown} it" if result.periods and several else "It"
    if report.met and report.level != "connected" and report.complete:
        outages = f"{count(report.outages, 'outage')} checked on AC"
        if report.skipped:
            outages += f" and {'line' if len(report.skipped) == 1 else 'lines'} {ranges(report.skipped)} skipped"
        if report.level == "n-1":
            return f"It is n-1 secure, with {outages}."
        return f"It is no less secure than the unswitched grid, with {outages}." if is_switched(result) else ""
    if not is_switched(result):
        return ""
    if harm := _harm(report):
        return f"{kept}{it} is less secure: {listed(harm)}.{_advice(result)}"
    if not report.complete:
        return (
            f"Its security is not known: only {report.after.solved:,} of {report.outages:,} outages were solved on AC."
        )
    if report.worse is None:
        return ""
    if report.worse:
        return f"{it} is less secure than the unswitched grid.{_advice(result)}"
    return f"{it} is no less secure than the unswitched grid."


def facts(result: Outcome) -> dict[str, str]:
    """By heading."""
    report = result.security
    sides = audits(result)
    if report is None or not sides:
        return {}

    def compared(measure: Callable[[Audit], str]) -> str:
        if not is_switched(result) and len(values := {measure(audit) for audit in sides.values()}) == 1:
            return values.pop()
        return ", ".join(f"{measure(audit)} {side.lower()}" for side, audit in sides.items())

    found = {"Outages": coverage(report)}
    if any(audit.worst_loading_percent is not None for audit in sides.values()):
        partial = not report.complete or any(map(unsolved, sides.values()))
        among = "among the solved outages" if partial else "with an outage"
        found["Worst loading"] = f"{compared(worst_loading)} (of {emergency_rating(report)}, {among})"
    if any(audit.overloaded for audit in sides.values()):
        found["Overloaded lines"] = compared(lambda audit: f"{len(audit.overloaded):,}")
    if any(audit.outside_voltage_limits for audit in sides.values()):
        found["Buses off voltage"] = compared(lambda audit: f"{len(audit.outside_voltage_limits):,}")
    if any(audit.splitting for audit in sides.values()):
        found["Bridges"] = compared(lambda audit: f"{len(audit.splitting):,}") + " (the loss of one cuts off buses)"
    if any(map(unsolved, sides.values())):
        found["Unsolved outages"] = compared(lambda audit: f"{unsolved(audit):,}") + " (no solution found: not safe)"
    return found


def audits(result: Outcome) -> dict[str, Audit]:
    report = result.security
    sides = {"Before": report.before, "After": report.after} if report else {}
    return {side: audit for side, audit in sides.items() if audit}


def coverage(report: SecurityReport) -> str:
    screened = max((audit.screened for audit in (report.before, report.after) if audit), default=0)
    if report.complete:
        return f"{report.outages:,}, each with an AC power flow"
    return f"{report.outages:,}, of which {f'{screened:,}' if screened else 'some'} were only screened"


def emergency_rating(report: SecurityReport) -> str:
    rating = report.emergency_rating
    return f"RATE_{rating}" if rating.isalpha() else f"{rating} times RATE_A"


def worst_loading(audit: Audit) -> str:
    """A loading that is just over the limit must not print as one that is just at it."""
    loading = audit.worst_loading_percent
    return "none" if loading is None else f"{loading:,.{2 if audit.overloaded and loading < 101 else 0}f}%"


def unsolved(audit: Audit) -> int:
    """Outages, where `audit.unsolved` has their lines."""
    return sum(outage.status == OutageStatus.UNSOLVED for outage in audit.by_outage)


def limit_lists(result: Outcome, most: int) -> dict[str, list[str]]:
    """The outages that defeat the level, and the limits that bind, by heading."""
    report = result.security
    if report is None:
        return {}
    names, where = LineNames(result.network), f" in period {result.periods.shown}" if result.periods else ""
    lists = {
        f"Outages that no dispatch was found to survive{where}": report.defeating,
        f"Limits that bind{where}, dearest first": report.binding,
    }
    return {heading: _sentences(limits, names, most) for heading, limits in lists.items() if limits}


def ways_on(result: Outcome) -> list[str]:
    """Flags, any one of which sets the defeat aside. They hold no text of the user's, so a shell can take them."""
    report = result.security
    if report is None or result.status != Status.INSECURE:
        return []
    if result.islanded or report.new_bridges:
        return ["--security none"]  # every level forbids a new bridge, whichever outages are listed
    rows = sorted({*report.skipped, *report.defeating_lines})
    skip = [f"--skip-outages {','.join(map(str, rows))}"] if report.defeating_lines else []
    return [*skip, f"--security {'no-worse' if report.level == 'n-1' else 'connected'}"]


def _harm(report: SecurityReport) -> list[str]:
    bridges, lines, buses = len(report.new_bridges), len(report.worsened_lines), len(report.worsened_buses)
    unsolved = len(report.newly_unsolved)
    size = f" ({megawatts(report.most_cut_off_mw)} at most)" if report.most_cut_off_mw else ""
    parts = (
        (bridges, f"{count(bridges, 'more outage cuts', 'more outages cut')} off buses{size}"),
        (lines, f"{count(lines, 'line is', 'lines are')} newly or further overloaded"),
        (buses, f"{count(buses, 'bus is', 'buses are')} newly or further outside voltage limits"),
        (unsolved, f"no power flow solution is found for {count(unsolved, 'more outage')}"),
    )
    return [part for number, part in parts if number]


def _advice(result: Outcome) -> str:
    report = result.security
    assert report is not None
    if report.level not in ("none", "connected"):
        return ""
    flag = f"--security {'no-worse' if report.before else 'connected'}"  # no-worse needs something to compare with
    if result.method == "auto" or (result.method is None and not report.new_bridges):
        return f" Try {flag}."
    # The paper's methods take no level, and no dispatch mends a bridge.
    return f" Try --method auto {flag}." if result.method else f" Try solve {flag}."


def _sentences(limits: Sequence[OutageLimit], names: LineNames, most: int) -> list[str]:
    sentences = [
        f"After the loss of {names.outage(limit.outage, limit.lines)}, {_breach(limit, names)}."
        for limit in limits[:most]
    ]
    return sentences + [f"And {len(limits) - most:,} more, which the outage table marks."] * (len(limits) > most)


def _breach(limit: OutageLimit, names: LineNames) -> str:
    if limit.kind == LimitKind.UNSOLVED:
        return "no power flow solution is found"
    if limit.kind == LimitKind.SPLITTING:
        return "buses are cut off" + (f", with {megawatts(limit.value)} of load" if limit.value else "")
    known = limit.value is not None and limit.limit is not None
    if limit.line is not None:
        digits = 1 if (limit.limit or 0) >= 10 else 3
        flow = f"carries {limit.value:,.{digits}f} MVA (limit {limit.limit:,.{digits}f})" if known else "is the limit"
        return f"{names.line(limit.line)} {flow}"
    return f"bus {limit.bus} " + (
        f"is at {limit.value:.3f} p.u. (limit {limit.limit:.3f})" if known else "is the limit"
    )
