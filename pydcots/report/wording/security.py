"""What the verdict says of security: the claim, and all that the claim leaves out.

An operator acts on the word "secure". So it is a claim about every listed outage, a screened audit never earns it,
and whatever could make it false in the field follows it at once.
"""

import re

import numpy as np

from pydcots.options.levels import LEVELS
from pydcots.outcome.outcome import Outcome, audit_of, is_switched, shown_network, topology_of
from pydcots.outcome.records import Status
from pydcots.outcome.security import Audit, OutageStatus, SecurityReport
from pydcots.report.amounts import change_in_mva, count, listed, megawatts
from pydcots.report.names import Names

_MOST_NAMED = 3  # skipped outages
_OWN_OUTAGE_NAME = re.compile(r"(gen|contingency) [0-9]+")


def level_of(result: Outcome) -> str:
    """The level's name."""
    return result.security.level if result.security else str(result.settings.get("security") or "none")


def scope(result: Outcome) -> str:
    report = audit_of(result)
    if report is None:
        return "This result has no outage audit: it is checked in steady state only, not for contingencies."
    outages = "branch and generator outages" if report.generator_outages else "branch outages"
    limits = "reactive limits enforced" if report.reactive_limits else "no reactive limits"
    return f"The audit covers {outages} in steady state only, with {limits} after an outage."


def is_n_1_secure(result: Outcome) -> bool:
    """Whether the verdict may say so."""
    report = result.security
    if report is None or not _is_fully_audited(report):
        return False
    if result.command == "audit":
        return not (breaches(result) or report.new_bridges or result.islanded)
    level = LEVELS[report.level]
    return bool(report.met) and result.cost is not None and level.limits_dispatch and not level.eases_limits


def n_1_secure(result: Outcome, report: SecurityReport) -> str:
    """The words, with the load that is lost all the same in the same sentence."""
    lost = _lost_load(result, report)
    return f"n-1 secure{_in_periods(result)}, with {_checked(report)}" + (f", except that {lost}" if lost else "")


def claim(result: Outcome) -> str:
    """How secure the plan is, or nothing where there is nothing to claim."""
    report = result.security
    if report is None:
        return ""
    if result.command == "audit":
        return _given_dispatch(result, report)
    if result.cost is None:
        return ""
    if is_n_1_secure(result):
        return f"It is {n_1_secure(result, report)}."
    level = LEVELS[report.level]
    if level.limits_dispatch and not report.outages:
        return "No outage was studied."
    if level.prices_overloads and report.complete:
        return f"{count(report.outages, 'outage was', 'outages were')} checked on AC."
    kept = "It makes no new bridge." if report.level == "connected" and report.met and is_switched(result) else ""
    return f"{kept} {_comparison(result, report)}".strip()


def caveats(result: Outcome) -> list[str]:
    """What the claim leaves out. The gravest comes first."""
    report = audit_of(result)
    if report is None or report.after is None or (result.cost is None and result.command != "audit"):
        return []
    audit, lost = report.after, _lost_load(result, report)
    sentences = breaches(result) if result.command == "audit" and is_switched(result) else []
    sentences += [f"{lost[0].upper()}{lost[1:]}."] if lost and not is_n_1_secure(result) else []
    is_no_worse = _is_no_worse(result, report)
    if not (is_no_worse or LEVELS[report.level].limits_dispatch or result.command == "audit"):
        return sentences  # Nothing reassuring was said.
    clauses = []
    if audit.overloaded and result.command != "audit" and not result.priced:
        clauses.append(f"outages overload {count(len(audit.overloaded), 'line')} (up to {worst_loading(audit)})")
    if is_no_worse and (pairs := report.newly_overloaded_pairs):
        clauses.append(f"{count(pairs, 'outage and line pair is', 'outage and line pairs are')} newly over a rating")
    if result.command != "audit" and (number := unsolved(audit)):
        clauses.append(f"{count(number, 'outage has', 'outages have')} no power flow solution")
    if number := audit.past_reactive_limits:
        clauses.append(f"{count(number, 'outage takes', 'outages take')} a unit past its reactive limits")
    if clauses:
        sentences.append(f"{_in_shown_period(result) or 'Note that'} {listed(clauses)}.")
    return sentences + list(filter(None, (_not_studied(result, report, audit), _not_monitored(result, audit, report))))


def ways_on(result: Outcome) -> list[str]:
    """Flags, any one of which sets the defeat aside. They hold no text of the user's, so a shell can take them."""
    report = result.security
    if report is None or result.status != Status.INSECURE:
        return []
    if result.islanded or report.new_bridges:
        return ["--security none"]  # Every level forbids a new bridge, whichever outages are listed.
    rows = ",".join(map(str, sorted({*report.skipped, *report.defeating_lines})))
    # An outage of a generator is skipped by its name, which is safe to offer only where it is one of ours.
    names = [*report.skipped_by_name, *dict.fromkeys(limit.outage for limit in report.defeating if limit.generators)]
    skip = [f"--skip-outages {value}" for value in filter(None, [rows, *(f'"{name}"' for name in names)])]
    can_skip = report.defeating and all(map(_OWN_OUTAGE_NAME.fullmatch, names))
    lower = f"--security {'connected' if LEVELS[report.level].eases_limits else 'no-worse'}"
    return [" ".join(skip), lower] if skip and can_skip else [lower]


def unsolved(audit: Audit) -> int:
    """Outages, where `audit.unsolved` has their lines."""
    return sum(outage.status == OutageStatus.UNSOLVED for outage in audit.by_outage)


def worst_loading(audit: Audit) -> str:
    loading = audit.worst_loading_percent
    return "none" if loading is None else _loading(loading, is_over=bool(audit.overloaded))


def breaches(result: Outcome) -> list[str]:
    """Sentences on the limits that a given dispatch breaks, in the intact grid and after an outage."""
    report = result.security
    if report is None or report.after is None:
        return []
    audit, intact, before, after = report.after, report.after.intact, [], []
    if intact and intact.overloads:
        worst = _loading(intact.overloads[0].loading_percent, is_over=True)
        before.append(f"{count(len(intact.overloads), 'line is', 'lines are')} overloaded (up to {worst})")
    if intact and intact.voltages:
        before.append(f"{count(len(intact.voltages), 'bus is', 'buses are')} outside voltage limits")
    if audit.overloaded:
        after.append(f"overload {count(len(audit.overloaded), 'line')} (up to {worst_loading(audit)})")
    if buses := audit.outside_voltage_limits:
        after.append(f"take {count(len(buses), 'bus', 'buses')} outside voltage limits")
    sentences = [f"Before any outage, {listed(before)}."] if before else []
    sentences += [f"Outages {listed(after)}."] if after else []
    if number := unsolved(audit):
        sentences.append(f"{count(number, 'outage has', 'outages have')} no power flow solution.")
    return sentences


def _given_dispatch(result: Outcome, report: SecurityReport) -> str:
    """What the plan changes. Without one, what is broken."""
    if not is_switched(result):
        return " ".join(breaches(result) + [_only_screened(report)] * (not report.complete))
    if not (report.before and report.after and (report.before.overloaded or report.after.overloaded)):
        return _comparison(result, report)
    change = change_in_mva(report.before.total_overload_mva or 0.0, report.after.total_overload_mva or 0.0)
    return f"With the plan, overloads after outages {change}. {_comparison(result, report)}".strip()


def _is_fully_audited(report: SecurityReport) -> bool:
    return report.after is not None and report.complete and report.outages > 0


def _is_no_worse(result: Outcome, report: SecurityReport) -> bool:
    """Whether the verdict may say "no less secure"."""
    level = LEVELS[report.level]
    if not (is_switched(result) and _is_fully_audited(report)):
        return False
    if level.limits_dispatch:
        return bool(report.met) and level.eases_limits and not level.prices_overloads
    return (
        report.worse is False
        and not _harm(report)
        and _intact_breaches(report.after) <= _intact_breaches(report.before)
    )


def _intact_breaches(audit: Audit | None) -> set[tuple[str, int]]:
    """The no-worse rule is about outages. But with no redispatch, a plan can also break the intact grid's limits."""
    if audit is None or audit.intact is None:
        return set()
    return {("line", each.line) for each in audit.intact.overloads} | {
        ("bus", each.bus) for each in audit.intact.voltages
    }


def _comparison(result: Outcome, report: SecurityReport) -> str:
    """The plan against no switching."""
    if report.after is None or not is_switched(result):
        return ""
    # A level holds in every period that counts, but a mere audit is of one.
    every_period = _in_periods(result) if LEVELS[report.level].limits_dispatch else ""
    it = "It" if every_period or not _in_shown_period(result) else f"{_in_shown_period(result)} it"
    if _is_no_worse(result, report):
        measure = f"by each line's worst loading in {_checked(report)}"
        return f"{it} is no less secure than the unswitched grid{every_period}, {measure}."
    if harm := _harm(report):
        return f"{it} is less secure: {listed(harm)}.{_advice(result, report)}"
    if not report.complete:
        return _only_screened(report)
    return f"{it} is less secure than the unswitched grid.{_advice(result, report)}" if report.worse else ""


def _harm(report: SecurityReport) -> list[str]:
    bridges, lines, buses = len(report.new_bridges), len(report.worsened_lines), len(report.worsened_buses)
    without_solution = len(report.newly_unsolved)
    size = f" ({megawatts(report.most_cut_off_mw)} at most)" if report.most_cut_off_mw else ""
    parts = (
        (bridges, f"{count(bridges, 'more outage cuts', 'more outages cut')} off buses{size}"),
        (lines, f"{count(lines, 'line is', 'lines are')} newly or further overloaded"),
        (buses, f"{count(buses, 'bus is', 'buses are')} newly or further outside voltage limits"),
        (without_solution, f"no power flow solution is found for {count(without_solution, 'more outage')}"),
    )
    return [part for number, part in parts if number]


def _advice(result: Outcome, report: SecurityReport) -> str:
    if LEVELS[report.level].limits_dispatch or result.command == "audit":
        return ""
    flag = f"--security {'no-worse' if report.before else 'connected'}"  # no-worse needs something to compare with
    if result.method == "auto" or (result.method is None and not report.new_bridges):
        return f" Try {flag}."
    # The paper's methods take no level, and no dispatch mends a bridge.
    return f" Try --method auto {flag}." if result.method else f" Try solve {flag}."


def _only_screened(report: SecurityReport) -> str:
    solved = report.after.solved if report.after else 0
    return f"Its security is not known: only {solved:,} of {report.outages:,} outages were solved on AC."


def _checked(report: SecurityReport) -> str:
    units = f" ({report.generator_outages:,} of generators)" if report.generator_outages else ""
    return f"{count(report.outages, 'outage')}{units} checked on AC"


def _lost_load(result: Outcome, report: SecurityReport) -> str:
    """As a clause."""
    if not report.lost_load_mw or report.lost_load_outage is None:
        return ""
    outage, others = Names(result).outage(report.lost_load_outage), report.outages_losing_load - 1
    more = f", and {count(others, 'more outage loses', 'more outages lose')} load too" if others > 0 else ""
    return f"the loss of {outage} cuts off {megawatts(report.lost_load_mw)} of load whatever the plan{more}"


def _not_studied(result: Outcome, report: SecurityReport, audit: Audit) -> str:
    """The equipment in service that no outage takes."""
    network = shown_network(result)
    studied = [outage for outage in audit.by_outage if outage.status != OutageStatus.RADIAL]
    lines = set(network.branches.row[topology_of(result)].tolist()).difference(*(each.lines for each in studied))
    units = set(network.generators.row[network.generators.pmax > 0].tolist())
    units.difference_update(*(each.generators for each in studied))
    radial = lines.intersection(audit.splitting)
    skipped = sorted(lines.intersection(report.skipped) - radial)
    unlisted = len(lines) - len(radial) - len(skipped)
    by_name = report.skipped_by_name
    parts = (
        (skipped, f"{Names(result).lines(skipped, _MOST_NAMED) if skipped else ''} (skipped)"),
        (by_name, f"{', '.join(by_name) if len(by_name) <= _MOST_NAMED else count(len(by_name), 'outage')} (skipped)"),
        (unlisted, f"{count(unlisted, 'line')} not in the list"),
        (radial, count(len(radial), "radial line")),
        (units, count(len(units), "generator") if report.generator_outages else "generator outages"),
    )
    missing = [part for present, part in parts if present]
    return f"Not studied: {'; '.join(missing)}." if missing else ""


def _not_monitored(result: Outcome, audit: Audit, report: SecurityReport) -> str:
    lines = result.network.branches
    # A line with no normal rating may still have an emergency one, and is then among the audit's lines.
    rated = result.network.select_branches(line.line for line in audit.by_line)
    unrated = int((topology_of(result) & np.isinf(lines.rating) & ~rated).sum())
    parts = [count(report.unmonitored, "unmonitored line")] if report.unmonitored else []
    parts += [f"{count(unrated, 'line')} with no rating"] if unrated else []
    return f"No limit applies to {listed(parts, brief=True)}." if parts else ""


def _loading(percent: float, *, is_over: bool) -> str:
    """A loading that is just over the limit must not print as one that is just at it."""
    return f"{percent:,.{2 if is_over and percent < 101 else 0}f}%"


def _in_shown_period(result: Outcome) -> str:
    """To start a sentence. Empty unless there are several periods."""
    report = result.periods
    return f"In period {report.shown}," if report and len(report.periods) > 1 else ""


def _in_periods(result: Outcome) -> str:
    if result.periods is None or len(result.periods.periods) == 1:
        return ""
    counted, total = len(result.periods.counted), len(result.periods.periods)
    return f" in all {total:,} periods" if counted == total else f" in {counted:,} of {total:,} periods"
