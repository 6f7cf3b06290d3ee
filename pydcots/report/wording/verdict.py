"""The verdict, and the sentences beside it, which the terminal and the page share."""

import math

from pydcots.outcome.outcome import Outcome
from pydcots.outcome.periods import PeriodStatus
from pydcots.outcome.records import Status, StepStatus
from pydcots.report.amounts import Money, count, percent, percent_rounded_up
from pydcots.report.wording import periods as period_wording
from pydcots.report.wording import security as security_wording
from pydcots.report.wording.run_facts import ending

NO_SOLUTION = "no AC solution found"
NO_SECURE_DISPATCH = "no secure dispatch found"
STEP_PROBLEMS = {
    StepStatus.NO_AC_SOLUTION: NO_SOLUTION,
    StepStatus.INSECURE: "does not keep the level",
    StepStatus.OUT_OF_TIME: "not solved, for lack of time",
}

_RULES = ("max_open", "max_operations", "switchable", "min_kv", "max_kv")


def subject(result: Outcome) -> str:
    return f"{result.network.name} ({grid_summary(result)}): {run_summary(result)}"


def grid_summary(result: Outcome) -> str:
    network = result.network
    sizes = f"{count(len(network.buses), 'bus', 'buses')}, {count(int(network.as_given().sum()), 'line')}"
    return f"PGLib v{network.release.removeprefix('v')}, {sizes}" if network.release else sizes


def run_summary(result: Outcome) -> str:
    return f"{f'method {result.method}' if result.method else 'evaluation'}, {result.engine} engine"


def verdict(result: Outcome) -> str:
    """What the plan does to the cost, and then to security."""
    return f"{headline(result)} {security_wording.verdict(result)}".rstrip()


def headline(result: Outcome) -> str:
    switching, level = _switching(result), security_wording.level_of(result)
    match result.status:
        case Status.IMPROVED:
            return f"{switching} saves {_difference(result)}."
        case Status.DEARER:
            return f"{switching} costs {_difference(result)} more than no switching."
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
        case Status.NO_PLAN:
            return f"No plan: the search {ending(result.termination)}." if result.termination else "No plan."


def findings(result: Outcome) -> list[str]:
    """The sentences that follow the verdict."""
    return [sentence for sentence in (*period_wording.findings(result), optimality(result)) if sentence]


def optimality(result: Outcome) -> str:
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


def costs(result: Outcome) -> dict[str, str]:
    money = Money.of(result)
    before = NO_SECURE_DISPATCH if _base_is_insecure(result) else NO_SOLUTION
    after = {Status.NO_PLAN: "no plan", Status.INSECURE: NO_SECURE_DISPATCH}.get(result.status, NO_SOLUTION)
    if _cut_short(result):
        after = "not solved in all periods"
    return {
        "Cost before": before if result.base_cost is None else money.rate(result.base_cost),
        "Cost after": after if result.cost is None else money.rate(result.cost),
    }


def _switching(result: Outcome) -> str:
    """Such as "Opening 2 lines and closing 1", or nothing."""
    if result.opened and result.closed:
        return f"Opening {count(len(result.opened), 'line')} and closing {len(result.closed):,}"
    if result.closed:
        return f"Closing {count(len(result.closed), 'line')}"
    return f"Opening {count(len(result.opened), 'line')}" if result.opened else ""


def _state(result: Outcome) -> str:
    """Such as "with 2 lines open in 3 of 24 periods"."""
    changes = [
        f"{count(len(rows), 'line')} {state}"
        for rows, state in ((result.opened, "open"), (result.closed, "closed"))
        if rows
    ]
    if changes:
        state = f"with {' and '.join(changes)}"
    else:
        state = "without switching" if result.network.branches.closable.any() else "with all lines closed"
    if result.periods and result.periods.failed:
        state += f" in {len(result.periods.failed):,} of {count(len(result.periods.counted), 'period')}"
    return f"{state}, which splits the grid into {result.islands:,} islands" if result.islanded else state


def _difference(result: Outcome) -> str:
    share = "" if result.saving_percent is None else f" ({percent(abs(result.saving_percent))})"
    return f"{Money.of(result).nonzero(abs(result.saving or 0.0))} $/h{share}{_on_average(result)}"


def _on_average(result: Outcome) -> str:
    return " on average" if result.periods and len(result.periods.counted) > 1 else ""


def _base_is_insecure(result: Outcome) -> bool:
    return result.base_cost is None and result.detail.before is not None and security_wording.level_of(result) != "none"


def _cut_short(result: Outcome) -> bool:
    report = result.periods
    if report is None or report.failed or result.status != Status.NO_AC_SOLUTION:
        return False
    return any(period.status == PeriodStatus.NOT_SOLVED for period in report.counted)
