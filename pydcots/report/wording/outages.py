"""What the outages do, as facts and listings: overloads, voltages, broken limits and corrective actions."""

from collections.abc import Callable, Sequence

from pydcots.network.case_data import Branch
from pydcots.network.names import line_name
from pydcots.outcome.congestion import LEAST_OVERLOAD_MVA
from pydcots.outcome.outcome import Outcome, is_switched
from pydcots.outcome.security import (
    Audit,
    Correction,
    CorrectiveAction,
    LimitKind,
    LineResult,
    OutageLimit,
    OutageResult,
    OutageStatus,
    SecurityReport,
)
from pydcots.report.amounts import count, megawatts
from pydcots.report.measures import sides_to_show
from pydcots.report.names import Names
from pydcots.report.wording.congestion import INTACT
from pydcots.report.wording.listing import NOTHING, Listing, StyledCell, compared, remainder, sentence_listing
from pydcots.report.wording.security import unsolved, worst_loading

NO_USEFUL_ACTION = "no useful action"
NOT_TRIED = "not tried, for lack of time"
_LEAST_MW = 0.05  # Less is the solver's rounding.
_CLEARED_MVA = 2 * LEAST_OVERLOAD_MVA  # Less prints as 0.0 or 0.1.


def facts(result: Outcome) -> dict[str, str]:
    """By heading."""
    report, sides = result.security, audits_to_show(result)
    if report is None or not sides:
        return {}

    def counted(measure: Callable[[Audit], int], remark: str = "") -> str:
        shown = any(map(measure, sides.values()))
        return compared(sides, lambda audit: f"{measure(audit):,}") + remark if shown else ""

    found = {"Intact grid": _intact_grid(result), "Outages": _coverage(report)}
    if any(audit.worst_loading_percent is not None for audit in sides.values()):
        partial = not report.complete or any(map(unsolved, sides.values()))
        among = "among the solved outages" if partial else "with an outage"
        found["Worst loading"] = f"{compared(sides, worst_loading)} (of {_rating_name(result, report)}, {among})"
    last = list(sides.values())[-1]
    if last.worst_line is not None and last.worst_outage is not None:
        names, when = Names(result), f"{'with' if 'after' in sides else 'without'} the plan, " * is_switched(result)
        found["Worst line"] = f"{when}{names.line(last.worst_line)} on the loss of {names.outage(last.worst_outage)}"
    found["Overloaded lines"] = counted(lambda audit: len(audit.overloaded))
    if not result.priced and any(audit.overloaded and audit.total_overload_mva for audit in sides.values()):
        found["Total overload"] = compared(sides, lambda audit: f"{audit.total_overload_mva or 0:,.1f} MVA")
    found |= {
        "Buses off voltage": counted(lambda audit: len(audit.outside_voltage_limits)),
        "Bridges": counted(lambda audit: len(audit.splitting), " (the loss of one cuts off buses)"),
        "Unsolved outages": counted(unsolved, " (no solution found: not safe)"),
        "Past reactive limits": counted(lambda audit: audit.past_reactive_limits, " (outages that take a unit there)"),
        "Corrective actions": _corrective_summary(report),
    }
    return {heading: fact for heading, fact in found.items() if fact}


def audits_to_show(result: Outcome) -> dict[str, Audit]:
    report = result.security
    return sides_to_show(result, report.before, report.after) if report else {}


def broken_limits(result: Outcome, most: int) -> list[Listing]:
    """The outages that defeat the level, and those limits that bind which the congestion's listing lacks."""
    report = result.security
    if report is None:
        return []
    names, where = Names(result), f" in period {result.periods.shown}" if result.periods else ""
    congestion = result.congestion.after if result.congestion else None
    ranked = {(limit.line, limit.outage) for limit in (congestion.constraints if congestion else ())}
    binding = [limit for limit in report.binding if (limit.line, limit.outage) not in ranked]
    groups = {
        f"Outages that no dispatch was found to survive{where}": report.defeating,
        f"{'Other limits' if ranked else 'Limits'} that bind{where}, dearest first": binding,
    }
    return [
        sentence_listing(
            title,
            [f"After the loss of {names.outage(limit.outage)}, {_breach(limit, names)}." for limit in limits[:most]],
            remainder(len(limits), most, "outage"),
        )
        for title, limits in groups.items()
    ]


def overloads(result: Outcome, most: int) -> Listing:
    """Each overloaded line at its worst: those of the intact grid first."""
    sides, names = audits_to_show(result), Names(result)
    intact = {side: _intact_overloads(audit) for side, audit in sides.items()}
    worst = {side: {line.line: line for line in audit.by_line} for side, audit in sides.items()}
    groups = (
        (intact, {row for lines in intact.values() for row in lines}),
        (worst, {row for audit in sides.values() for row in audit.overloaded}),
    )
    rows, total = [], 0
    for by_side, overloaded in groups:
        found = [{side: lines[row] for side, lines in by_side.items() if row in lines} for row in sorted(overloaded)]
        ranked = sorted(
            filter(None, found), key=lambda pair: -max(each.worst_loading_percent for each in pair.values())
        )
        rows += [_overload_row(pair, list(sides), names) for pair in ranked[:most]]
        total += len(ranked)
    return Listing(
        title="The worst overloads" + (f" in period {result.periods.shown}" if result.periods else ""),
        rows=rows,
        text_columns=("Line", "Outage"),
        remark=remainder(total, len(rows), "branch"),
    )


def voltages(result: Outcome, most: int) -> Listing:
    """Each bus that leaves its limits, at its worst, with the plan if there is one. The intact grid comes first."""
    audit, names = next(reversed(audits_to_show(result).values()), None), Names(result)
    groups = (audit.intact.voltages if audit.intact else (), audit.by_bus) if audit else ()
    rows = [
        {
            "Voltage (p.u.)": f"{bus.voltage:.3f}",
            "Limit (p.u.)": f"{bus.limit:.3f}",
            "Bus": names.bus(bus.bus),
            "Outage": INTACT if bus.outage is None else names.outage(bus.outage),
        }
        for buses in groups
        for bus in buses[:most]
    ]
    more = sum(map(len, groups)) - len(rows)
    return Listing(
        title=f"The worst voltages{_of_last_side(result)}",
        rows=rows,
        text_columns=("Bus", "Outage"),
        remark=f"And {more:,} more." if more else "",
    )


def failures(result: Outcome, most: int) -> Listing:
    """The outages that have no solution or that cut off load or generation, with the plan if there is one."""
    audit, names = next(reversed(audits_to_show(result).values()), None), Names(result)
    outages = [each for each in (audit.by_outage if audit else ()) if _failure(each)]
    outages.sort(key=lambda each: (each.status != OutageStatus.UNSOLVED, -each.cut_off_load_mw))
    return Listing(
        title=f"Outages that have no solution or cut off power{_of_last_side(result)}",
        rows=[{"Outage": names.outage(each.name), "Effect": _failure(each)} for each in outages[:most]],
        text_columns=("Outage", "Effect"),
        remark=remainder(len(outages), most, "outage"),
    )


def corrective(result: Outcome, most: int, most_actions: int) -> Listing:
    """For each outage that overloads, its best actions, or that there is none."""
    corrections = (result.security and result.security.corrective) or ()
    names = Names(result)
    rows: list[dict[str, str | StyledCell]] = []
    for correction in corrections[:most]:
        first: dict[str, str | StyledCell] = {
            "Outage": names.outage(correction.outage),
            "Worst line": _worst_of(correction, names),
            "Overload (MVA)": f"{correction.overload_mva:,.1f}",
        }
        actions: list[dict[str, str | StyledCell]] = [
            {"Left (MVA)": f"{action.overload_mva:,.1f}", "Action": "or " * (place > 0) + _action(action, names)}
            for place, action in enumerate(correction.actions[:most_actions])
        ] or [
            {
                "Left (MVA)": "",
                "Action": StyledCell(NOT_TRIED if correction.tried is None else NO_USEFUL_ACTION, "quiet"),
            }
        ]
        rows += [first | actions[0], *actions[1:]]
    return Listing(
        title=f"What to switch after an outage{_of_last_side(result)}",
        rows=rows,
        text_columns=("Outage", "Worst line", "Action"),
        remark=remainder(len(corrections), most, "corrective"),
    )


def _of_last_side(result: Outcome) -> str:
    parts = [f"{'with' if 'after' in audits_to_show(result) else 'without'} the plan"] if is_switched(result) else []
    parts += [f"in period {result.periods.shown}"] if result.periods else []
    return f" ({', '.join(parts)})" if parts else ""


def _intact_grid(result: Outcome) -> str:
    audit = next(reversed(audits_to_show(result).values()))
    if audit.intact is None:
        return ""
    grid = audit.intact
    loading = "" if grid.worst_loading_percent is None else f"lines at up to {grid.worst_loading_percent:,.0f}%, "
    balance = f"{megawatts(abs(grid.balance_mw))} {'more' if grid.balance_mw > 0 else 'less'} than the file says"
    voltage = f"voltages from {grid.lowest_voltage:.3f} to {grid.highest_voltage:.3f} p.u."
    return loading + voltage + (f"; the reference bus generates {balance}" if abs(grid.balance_mw) >= 0.5 else "")


def _coverage(report: SecurityReport) -> str:
    screened = max((audit.screened for audit in (report.before, report.after) if audit), default=0)
    outages = f"{report.outages:,}" + f" ({report.generator_outages:,} of generators)" * bool(report.generator_outages)
    if report.complete:
        return f"{outages}, each with an AC power flow" if report.outages else "none"
    return f"{outages}, of which {f'{screened:,}' if screened else 'some'} were only screened"


def _rating_name(result: Outcome, report: SecurityReport) -> str:
    """Older stored results have only the option. A column's zeros stand for RATE_A."""
    choice = report.emergency_rating
    if report.rating_name or not choice.isalpha():
        return report.rating_name or f"{choice} times RATE_A"
    rows = result.network.source.branch[result.network.branches.row - 1]
    return f"RATE_{choice}" if (rows[:, Branch[f"RATE_{choice}"]] > 0).any() else "RATE_A"


def _corrective_summary(report: SecurityReport) -> str:
    if not report.corrective:
        return "" if report.corrective is None else "none is needed, since no solved outage overloads a line"
    helped = [correction.actions[0] for correction in report.corrective if correction.actions]
    cleared = sum(action.overload_mva < _CLEARED_MVA for action in helped)
    untried = sum(correction.tried is None and not correction.actions for correction in report.corrective)
    parts = (
        (cleared, "cleared by one action"),
        (len(helped) - cleared, "eased"),
        (len(report.corrective) - len(helped) - untried, f"with {NO_USEFUL_ACTION}"),
        (untried, NOT_TRIED),
    )
    outages = count(len(report.corrective), "outage overloads", "outages overload")
    return f"{outages}: {', '.join(f'{number:,} {part}' for number, part in parts if number)}"


def _intact_overloads(audit: Audit) -> dict[int, LineResult]:
    """By line, as the results of an outage with no name."""
    return {
        each.line: LineResult(
            line=each.line, worst_loading_percent=each.loading_percent, outage="", rating_mva=each.rating_mva
        )
        for each in (audit.intact.overloads if audit.intact else ())
    }


def _overload_row(pair: dict[str, LineResult], sides: Sequence[str], names: Names) -> dict[str, str]:
    """The outage is the line's worst with the plan, unless the plan opens it."""
    last = list(pair.values())[-1]
    loadings = {
        f"Loading {side}" if len(sides) > 1 else "Loading": (
            f"{pair[side].worst_loading_percent:,.1f}%" if side in pair else NOTHING
        )
        for side in sides
    }
    return loadings | {
        "Rating (MVA)": "" if last.rating_mva is None else f"{last.rating_mva:,.1f}",
        "Line": names.line(last.line),
        "Outage": names.outage(last.outage) if last.outage else INTACT,
    }


def _failure(outage: OutageResult) -> str:
    """Empty if it only cuts off buses with nothing at them, such as a transformer's star point."""
    effects = []
    powers = {"load": outage.cut_off_load_mw, "generation": outage.cut_off_generation_mw}
    if behind := [f"{megawatts(power)} of {kind}" for kind, power in powers.items() if power >= _LEAST_MW]:
        effects.append(f"cuts off {count(outage.cut_off_buses, 'bus', 'buses')}, with {' and '.join(behind)}")
    if outage.status == OutageStatus.UNSOLVED:
        effects.append(outage.cause or "no power flow solution found")
    return "; ".join(effects)


def _worst_of(correction: Correction, names: Names) -> str:
    if correction.worst_line is None or correction.worst_loading_percent is None:
        return ""
    return f"{line_name(names.result.network, correction.worst_line)} at {correction.worst_loading_percent:,.0f}%"


def _action(action: CorrectiveAction, names: Names) -> str:
    if action.split:
        return f"split {names.split(action.split)}"
    return "" if action.open is None else f"open {names.line(action.open)}"


def _breach(limit: OutageLimit, names: Names) -> str:
    if limit.kind == LimitKind.UNSOLVED and limit.shortfall_mw:
        return f"the other units' limits leave {megawatts(abs(limit.shortfall_mw))} unbalanced"
    if limit.kind == LimitKind.UNSOLVED:
        return "no power flow solution is found"
    if limit.kind == LimitKind.SPLITTING:
        return "buses are cut off" + (f", with {megawatts(limit.value)} of load" if limit.value else "")
    subject = names.bus(limit.bus or 0) if limit.line is None else names.line(limit.line)
    if limit.value is None or limit.limit is None:
        return f"{subject} is the limit"
    if limit.line is None:
        relaxed = "" if limit.rating is None else f", relaxed from {limit.rating:.3f}"
        return f"{subject} is at {limit.value:.3f} p.u. (limit {limit.limit:.3f}{relaxed})"
    digits = 1 if limit.limit >= 10 else 3
    rated = "" if limit.rating is None else f", rated {limit.rating:,.{digits}f}"
    return f"{subject} carries {limit.value:,.{digits}f} MVA (limit {limit.limit:,.{digits}f}{rated})"
