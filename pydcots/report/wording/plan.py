"""A plan's steps and what each relieves, its alternatives, and the candidates that were ruled out."""

from pydcots.network.names import line_name
from pydcots.outcome.outcome import Outcome
from pydcots.outcome.records import Alternative, Candidate, Rejected, Relief, Step, StepStatus
from pydcots.report.actions import PlanAction, actions_of
from pydcots.report.amounts import Money, listed, megavoltamperes
from pydcots.report.names import Names, moved_elements
from pydcots.report.wording.listing import NOTHING, Listing, StyledCell

NO_SOLUTION = "no AC solution found"
STEP_PROBLEMS = {
    StepStatus.NO_AC_SOLUTION: NO_SOLUTION,
    StepStatus.INSECURE: "does not keep the level",
    StepStatus.OUT_OF_TIME: "not solved, for lack of time",
}

_MOST_RELIEFS = 2  # For each step. The action table has them all.
_MOST_CANDIDATES = 10  # `Result.candidates` has them all.


def steps(result: Outcome) -> Listing:
    """The plan's actions, numbered where they have an order."""
    names, money, actions = Names(result), Money.of(result), actions_of(result)
    rows = [
        {
            "Step": str(number) if action.step else "",
            "Action": StyledCell(action.verb, f"tag {action.verb}"),
            "Equipment": names.bus(action.from_bus) if action.line is None else names.line_in_full(action.line),
            "Cost ($/h)": _cost_after(action.step, money) if action.step else "",
            "Less by ($/h)" if result.priced else "Saves ($/h)": "" if action.saving is None else money(action.saving),
        }
        for number, action in enumerate(actions, start=1)
    ]
    return Listing(
        title="",
        rows=rows,
        text_columns=("Action", "Equipment"),
        notes=[_explanations(action, names) for action in actions],
        remark="These costs include the charge for overloads." if result.priced and result.steps else "",
    )


def busbar_assumption(result: Outcome) -> str:
    """Only a file with real couplers says how a substation is built."""
    corrections = (result.security and result.security.corrective) or ()
    splits = [*result.splits, *(split for plan in result.alternatives for split in plan.splits)]
    splits += [action.split for correction in corrections for action in correction.actions if action.split]
    if all(split.coupler is not None for split in splits):
        return ""
    return "A split assumes two busbars, with every element free to choose either. Confirm that for each substation."


def alternatives(result: Outcome) -> Listing:
    names, money = Names(result), Money.of(result)
    rows = [
        {
            "Why": plan.reason,
            "Cost with charge ($/h)" if result.priced else "Cost ($/h)": money(plan.cost),
            "Saves ($/h)": "" if result.base_cost is None or result.priced else money(result.base_cost - plan.cost),
            "Generation ($/h)": "" if plan.generation_cost is None else money(plan.generation_cost),
            "Overload (MVA)": "" if plan.overload_mva is None else f"{plan.overload_mva:,.1f}",
            "Plan": _operations(plan, names),
        }
        for plan in result.alternatives
    ]
    return Listing(title="Alternatives, each checked as the plan is", rows=rows, text_columns=("Why", "Plan"))


def rejected(result: Outcome) -> Listing:
    names, money = Names(result), Money.of(result)
    rows = [
        {
            "Candidate": _operations(plan, names),
            "Would save ($/h)": "" if (saving := plan.saving_without_security) is None else money(saving),
            "Ruled out, since": plan.reason,
        }
        for plan in result.rejected
    ]
    return Listing(
        title="The most promising candidates",
        rows=rows,
        text_columns=("Candidate", "Ruled out, since"),
        remark="The savings are those with no security level." * any(row["Would save ($/h)"] for row in rows),
    )


def candidates(result: Outcome) -> Listing:
    """The cheapest other plans that the search solved on its way, each once."""
    others = {(plan.opened, plan.closed, plan.splits): plan for plan in reversed(result.candidates)}
    for known in (((), (), ()), (result.opened, result.closed, result.splits)):
        others.pop(known, None)
    ranked = sorted(others.values(), key=lambda plan: (plan.cost is None, plan.cost or 0, plan.opened))
    names, money = Names(result), Money.of(result)
    rows = [
        {
            "Cost ($/h)": (NO_SOLUTION if plan.cost is None else money(plan.cost)) + ", islanded" * plan.islanded,
            "Found by": plan.stage,
            "Plan": _operations(plan, names),
        }
        for plan in ranked[:_MOST_CANDIDATES]
    ]
    return Listing(title="Other plans that were solved on the way", rows=rows, text_columns=("Found by", "Plan"))


def _cost_after(step: Step, money: Money) -> StyledCell:
    if step.cost is not None:
        return StyledCell(money(step.cost))
    return StyledCell(STEP_PROBLEMS[step.status], "quiet" if step.status == StepStatus.OUT_OF_TIME else "alarm")


def _explanations(action: PlanAction, names: Names) -> list[str]:
    sentences = []
    if action.split and action.split.coupler is not None:
        sentences.append(f"Open the coupler {action.split.coupler}.")
    if action.split:
        moved = listed(moved_elements(names.result.network, action.split), brief=True)
        sentences.append(f"On the second busbar, bus {action.split.new_bus}: {moved}.")
    reliefs = action.step.relieves if action.step else ()
    return sentences + [_relief(relief, names) for relief in reliefs[:_MOST_RELIEFS]]


def _relief(relief: Relief, names: Names) -> str:
    amount = f" by {megavoltamperes(relief.mva)}" if relief.mva is not None and relief.mva > 0 else ""
    when = "" if relief.outage is None else f" after the loss of {relief.outage}"
    money = Money.fitting([relief.marginal_cost_before], digits=3)
    before, after = money.brief(relief.marginal_cost_before), money.brief(relief.marginal_cost_after)
    falls = before != after and relief.marginal_cost_after < relief.marginal_cost_before
    price = f": its shadow price falls from {before} to {after} $/MVAh" if falls else ""
    return f"Relieves {names.line(relief.line)}{amount}{when}{price}."


def _operations(plan: Alternative | Rejected | Candidate, names: Names) -> str:
    """A single line comes with its buses. Several would be too long with them."""
    network, is_single = names.result.network, len(plan.opened) + len(plan.closed) == 1
    parts = [
        f"{verb} {', '.join(names.line(row) if is_single else line_name(network, row) for row in rows)}"
        for verb, rows in (("close", plan.closed), ("open", plan.opened))
        if rows
    ]
    return "; ".join(parts + [f"split {names.split(split)}" for split in plan.splits]) or NOTHING
