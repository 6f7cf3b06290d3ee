"""The verdict, and the sentences beside it, which the terminal and the page share."""

import math
from typing import NamedTuple

from pydcots.options.levels import LEVELS
from pydcots.outcome.outcome import Outcome, is_switched
from pydcots.outcome.periods import PeriodStatus
from pydcots.outcome.records import Status
from pydcots.report.amounts import Money, count, listed, percent, percent_rounded_up
from pydcots.report.names import Names
from pydcots.report.wording import congestion, periods, plan, security
from pydcots.report.wording.run_facts import ending

NO_SECURE_DISPATCH = "no secure dispatch found"

_RULES = ("max_open", "max_operations", "switchable", "min_kv", "max_kv")
_MOST_NAMED = 5  # lines out of service


class VerdictParts(NamedTuple):
    """What matters most comes first. Only the headline is never empty."""

    headline: str
    """What the plan does to the cost."""
    security: str
    caveats: str
    """What those two leave out."""

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def subject(result: Outcome) -> str:
    return f"{result.network.name} ({grid_summary(result)}): {run_summary(result)}"


def run_summary(result: Outcome) -> str:
    if result.command == "audit":
        return "audit of the given dispatch"
    return f"{f'method {result.method}' if result.method else 'evaluation'}, {result.engine} engine"


def grid_summary(result: Outcome) -> str:
    network = result.network
    sizes = f"{count(len(network.buses), 'bus', 'buses')}, {count(int(network.as_given().sum()), 'line')}"
    return f"PGLib v{network.release.removeprefix('v')}, {sizes}" if network.release else sizes


def verdict(result: Outcome) -> VerdictParts:
    headline = _audit_headline(result) if result.command == "audit" else _priced_headline(result) or _headline(result)
    claim = f"{congestion.newly_overloaded(result)} {security.claim(result)}".strip()
    caveats = [periods.left_out(result), periods.worst(result), *security.caveats(result)]
    return VerdictParts(headline, claim, " ".join(filter(None, caveats)))


def findings(result: Outcome) -> list[str]:
    """The sentences that follow the verdict."""
    bound = "" if _bound_ignores_level(result) else _optimality(result)
    return list(
        filter(None, (_out_of_service(result), *periods.findings(result), plan.busbar_assumption(result), bound))
    )


def costs(result: Outcome) -> dict[str, str]:
    """By heading. An audit has none."""
    if result.command == "audit":
        return {}
    money = Money.of(result)
    before = NO_SECURE_DISPATCH if _base_is_insecure(result) else plan.NO_SOLUTION
    after = {Status.NO_PLAN: "no plan", Status.INSECURE: NO_SECURE_DISPATCH}.get(result.status, plan.NO_SOLUTION)
    if _cut_short(result):
        after = "not solved in all periods"
    charge = ", with the charge for overloads" if result.priced else ""
    return {
        "Cost before": before if result.base_cost is None else money.rate(result.base_cost) + charge,
        "Cost after": after if result.cost is None else money.rate(result.cost) + charge,
    }


def distant_bound(result: Outcome) -> dict[str, str]:
    """A bound that ignores the level says little about the plan, so it stands among the run's facts."""
    if result.lower_bound is None or not math.isfinite(result.lower_bound) or not _bound_ignores_level(result):
        return {}
    bound = f"{Money.of(result).rounded_down(result.lower_bound)} $/h{_on_average(result)}"
    return {"Lower bound": f"{bound} (it ignores the security level, so no plan need come near it)"}


def _headline(result: Outcome) -> str:
    switching, level = _switching(result), security.level_of(result)
    match result.status:
        case Status.IMPROVED:
            return f"{switching} saves {_difference(result)}{_on_average(result)}."
        case Status.DEARER:
            return f"{switching} costs {_difference(result)} more than no switching{_on_average(result)}."
        case Status.UNCHANGED if switching:
            return f"{switching} leaves the cost unchanged."
        case Status.UNCHANGED if result.method is None and result.cost is not None:
            return f"With no line opened, the grid costs {Money.of(result).rate(result.cost)}{_on_average(result)}."
        case Status.UNCHANGED:
            verb = "switches" if result.network.branches.closable.any() else "opens"
            return f"The plan {verb} no line, so the cost is unchanged."
        case Status.RESTORED:
            found = f"a dispatch that keeps the level {level}" if _base_is_insecure(result) else "an AC solution"
            return f"{switching} gives {found}, where none was found without switching."
        case Status.ISLANDED:
            return f"{switching} splits the grid into {result.islands:,} islands."
        case Status.NO_AC_SOLUTION if _cut_short(result):
            return "The plan has no cost: the run ended before all periods were solved."
        case Status.NO_AC_SOLUTION:
            return f"No AC solution found {_state(result)}."
        case Status.INSECURE if result.method and not switching:
            return f"No topology found that keeps the security level {level}."
        case Status.INSECURE:
            return f"No dispatch found that keeps the security level {level} {_state(result)}."
        case _:
            return f"No plan: the search {ending(result.termination)}." if result.termination else "No plan."


def _priced_headline(result: Outcome) -> str:
    """Empty where the two parts are not known."""
    if result.priced is None or result.priced.after is None or result.cost is None:
        return ""
    change = congestion.priced_change(result) if is_switched(result) else ""
    parts = change or congestion.priced_state(result, result.priced.after)
    parts = f"On average, {parts}." if _on_average(result) else f"{parts[0].upper()}{parts[1:]}."
    if not is_switched(result):
        return f"{'No switching was found that pays' if result.method else 'No line is switched'}. {parts}"
    if not change:
        return f"{_headline(result)} {parts}"
    dearer = ", which does not pay at this price" if result.status == Status.DEARER else ""
    return f"The plan {_operations(result, 'opens', 'closes', 'splits')}{dearer}. {parts}"


def _audit_headline(result: Outcome) -> str:
    report, dispatch = result.security, "the given dispatch" + (f" {_state(result)}" if is_switched(result) else "")
    if result.status == Status.NO_AC_SOLUTION or report is None or report.after is None:
        return f"No power flow solution found at {dispatch}."
    if result.islanded:
        return f"{_switching(result)} splits the grid into {result.islands:,} islands."
    if security.breaches(result) or report.new_bridges:
        return f"At {dispatch}, the grid is not n-1 secure."
    if security.is_n_1_secure(result):
        return f"At {dispatch}, the grid is {security.n_1_secure(result, report)}."
    return f"At {dispatch}, no broken limit was found{'' if report.outages else ', but no outage was studied'}."


def _optimality(result: Outcome) -> str:
    if result.lower_bound is None or not math.isfinite(result.lower_bound):
        return ""
    settings, gap = result.settings, result.optimality_gap_percent
    ruled = any(settings.get(name) is not None for name in _RULES) or any(
        settings.get(name) for name in ("keep_closed", "no_transformers")
    )
    bound = f"No plan can cost less than {Money.of(result).rounded_down(result.lower_bound)} $/h{_on_average(result)}"
    if gap is None:
        return f"{bound}{' within the limits set on switching' if ruled else ''}."
    best = "the best that the limits set on switching allow" if ruled else "the best"
    return f"{bound}, so this one is within {percent_rounded_up(gap)} of {best}."


def _bound_ignores_level(result: Outcome) -> bool:
    return LEVELS[security.level_of(result)].keeps_connected


def _out_of_service(result: Outcome) -> str:
    rows, names = result.out_of_service, Names(result)
    if not rows:
        return ""
    return f"Out of service throughout: {names.line(rows[0]) if len(rows) == 1 else names.lines(rows, _MOST_NAMED)}."


def _switching(result: Outcome) -> str:
    """Such as "Opening 2 lines and closing 1", or nothing."""
    return _operations(result, "opening", "closing", "splitting").capitalize()


def _operations(result: Outcome, opens: str, closes: str, splits: str) -> str:
    closed = f"{len(result.closed):,}" if result.opened else count(len(result.closed), "line")
    parts = [f"{opens} {count(len(result.opened), 'line')}"] if result.opened else []
    parts += [f"{closes} {closed}"] if result.closed else []
    parts += [f"{splits} {count(len(result.splits), 'bus', 'buses')}"] if result.splits else []
    return listed(parts, brief=True)


def _state(result: Outcome) -> str:
    """Such as "with 2 lines open in 3 of 24 periods"."""
    changes = [f"{count(len(result.opened), 'line')} open"] if result.opened else []
    changes += [f"{count(len(result.closed), 'line')} closed"] if result.closed else []
    changes += [f"{count(len(result.splits), 'bus', 'buses')} split"] if result.splits else []
    if changes:
        state = f"with {listed(changes, brief=True)}"
    elif result.network.branches.closable.any() or result.out_of_service:
        state = "without switching"
    else:
        state = "with all lines closed"
    if result.periods and result.periods.failed:
        state += f" in {len(result.periods.failed):,} of {count(len(result.periods.periods), 'period')}"
    return f"{state}, which splits the grid into {result.islands:,} islands" if result.islanded else state


def _difference(result: Outcome) -> str:
    share = "" if result.saving_percent is None else f" ({percent(abs(result.saving_percent))})"
    return f"{Money.of(result).nonzero(abs(result.saving or 0.0))} $/h{share}"


def _on_average(result: Outcome) -> str:
    return " on average" if result.periods and len(result.periods.counted) > 1 else ""


def _base_is_insecure(result: Outcome) -> bool:
    return result.base_cost is None and result.detail.before is not None and security.level_of(result) != "none"


def _cut_short(result: Outcome) -> bool:
    report = result.periods
    if report is None or report.failed or result.status != Status.NO_AC_SOLUTION:
        return False
    return any(period.status == PeriodStatus.NOT_SOLVED for period in report.counted)
