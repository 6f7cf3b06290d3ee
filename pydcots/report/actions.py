"""A plan as a list of actions, with what each saves."""

from dataclasses import dataclass, replace

from pydcots.outcome.outcome import Outcome
from pydcots.outcome.records import BusSplit, Step
from pydcots.report.names import line_ends


@dataclass(frozen=True, kw_only=True)
class PlanAction:
    verb: str
    """One of "open", "close" and "split"."""
    line: int | None = None
    split: BusSplit | None = None
    from_bus: int
    to_bus: int
    """A line's ends as the file has them, or a split's bus and new bus."""
    step: Step | None = None
    """None where the actions were only solved all together."""
    saving: float | None = None
    """Since the last step that had a cost."""
    saving_so_far: float | None = None


def actions_of(result: Outcome) -> list[PlanAction]:
    """In the order of the steps where the method gives one. Otherwise closings come first, and splits last."""
    actions = [_switching(result, "close", row) for row in result.closed]
    actions += [_switching(result, "open", row) for row in result.opened]
    actions += [
        PlanAction(verb="split", split=split, from_bus=split.bus, to_bus=split.new_bus) for split in result.splits
    ]
    if not result.steps:
        return actions
    by_subject = {(action.line, action.split and action.split.bus): action for action in actions}
    ordered, last_cost = [], result.base_cost
    for step in result.steps:
        action = by_subject[step.line, step.split and step.split.bus]
        saving, so_far = _drop(last_cost, step.cost), _drop(result.base_cost, step.cost)
        ordered.append(replace(action, step=step, saving=saving, saving_so_far=so_far))
        last_cost = last_cost if step.cost is None else step.cost
    return ordered


def _switching(result: Outcome, verb: str, row: int) -> PlanAction:
    start, end = line_ends(result.network, row)
    return PlanAction(verb=verb, line=row, from_bus=start, to_bus=end)


def _drop(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else before - after
