"""Second choices, for when an operation of the plan is refused. Each passes the same final check as the plan."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from pydcots.methods.auto.finishing import confirm
from pydcots.methods.auto.searching import Search
from pydcots.methods.auto.timetable import MOST_ALTERNATIVES
from pydcots.methods.run import Run
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.records import Alternative, BusSplit, Step, split_records
from pydcots.runtime.arrays import Mask
from pydcots.search.actions import Action, actions_of
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.second_choices import best_pair, best_single, best_without

_MAIN_ACTIONS = 5  # Those of the plan that save most. Each is left out in turn, until there are enough alternatives.
_EFFORT_SHARE = 0.005  # Of the search's solves, for each alternative.
_SOLVES = 30, 200  # The least and the most for each, given the time.
_SOLVES_IN_A_HURRY = 8
_OUT_OF_TIME = "There was no time to look for all alternatives. A higher --time-limit may find more."


class Operations(NamedTuple):
    """A plan in the user's terms."""

    opened: tuple[int, ...]
    closed: tuple[int, ...]
    splits: tuple[BusSplit, ...]


def operations_of(network: Network, closed: Mask, splits: tuple[Split, ...]) -> Operations:
    records = split_records(apply_splits(network, splits))
    return Operations(network.opened_rows(closed), network.closed_rows(closed), records)


def find_alternatives(
    run: Run[Solved],
    search: Search[Solved],
    base: SolvedPlan[Solved] | None,
    plan: SolvedPlan[Solved],
    steps: dict[Action, Step],
    notes: list[str],
) -> Iterator[Alternative]:
    """Plans that differ from `plan` and from each other, and save the minimum, until the search's deadline."""
    around, revision, deadline = search.around, run.operation.revision, search.around.deadline
    budget = _solves_for_each(run, search, plan)
    main = _by_saving(steps, run.baseline.cost)[:_MAIN_ACTIONS]
    # By the number of actions that is wanted, or by the action that is barred.
    searches: dict[int | Action, Callable[[], SolvedPlan[Solved] | None]] = {}
    for size, find in ((1, best_single), (2, best_pair)):
        if base and size < len(steps):
            searches[size] = partial(find, around, base, main, budget)
    searches |= {action: partial(best_without, around, base, plan, action, budget) for action in main}

    seen, count = {actions_of(run.network, plan), frozenset[Action]()}, 0
    for aim, find_plan in searches.items():
        if count == MOST_ALTERNATIVES or run.operation.revision != revision:
            return
        around.begin(deadline.shifted(-run.operation.confirm_seconds()))
        found = None if around.out_of_time else find_plan()
        if around.out_of_time:
            notes.append(_OUT_OF_TIME)
            return
        if found is None or (base and around.score(found) >= around.score(base)):
            continue
        if (actions := actions_of(run.network, found)) not in seen and (isinstance(aim, Action) or len(actions) == aim):
            seen.add(actions)
            dispatch = confirm(run, found, deadline)
            if dispatch.cost is not None and (run.baseline.cost is None or dispatch.cost < run.baseline.cost):
                count += 1
                yield _record(run.network, found, dispatch, aim)


def _solves_for_each(run: Run[Solved], search: Search[Solved], plan: SolvedPlan[Solved]) -> int:
    """Fewer where time is short, so that the first alternative does not use it all."""
    around, wanted = search.around, min(max(_EFFORT_SHARE * search.solves, _SOLVES[0]), _SOLVES[1])
    seconds = around.deadline.remaining / MOST_ALTERNATIVES - run.operation.confirm_seconds()
    if (wanted + plan.size) * around.seconds_per_solve <= max(seconds, 0.0):
        return int(wanted)
    return int(max(seconds / around.seconds_per_solve - plan.size, _SOLVES_IN_A_HURRY))


def _by_saving(steps: dict[Action, Step], base_cost: float | None) -> list[Action]:
    """The actions by what their steps save. A step to or from a state with no dispatch counts as the most."""
    costs = pairwise([base_cost, *(step.cost for step in steps.values())])
    savings = [math.inf if before is None or after is None else before - after for before, after in costs]
    return sorted(steps, key=dict(zip(steps, savings, strict=True)).__getitem__, reverse=True)


def _record(network: Network, plan: SolvedPlan[Any], dispatch: Dispatch, aim: int | Action) -> Alternative:
    assert dispatch.cost is not None
    if isinstance(aim, Action):
        line, split, reason = aim.line, aim.split, f"best without {aim.name(network)}"
    else:
        line, split, reason = None, None, "best with one operation" if aim == 1 else "best with two operations"
    return Alternative(
        **operations_of(network, plan.closed, plan.splits)._asdict(),
        cost=dispatch.cost,
        reason=reason,
        without=None if line is None else int(network.branches.row[line]),
        without_bus=None if split is None else int(network.buses.number[split.bus]),
        generation_cost=dispatch.priced.generation_cost if dispatch.priced else None,
        overload_mva=dispatch.priced.overload_mva if dispatch.priced else None,
    )
