"""An order for a plan's actions: through states that all have a solution, the cheapest first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from pydcots.runtime.deadline import Deadline
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_MOST_COMPARED = 6  # Actions solved to choose one step. The estimates seldom rank the best lower.
_SOLVES_PER_ACTION = 40  # For backing out of dead ends. The orders grow as a factorial, so not all can be tried.


@dataclass(frozen=True, eq=False)
class Stop(Generic[Solved]):
    action: int
    state: SolvedPlan[Solved] | None
    """After this action, or None where no solution was found."""
    was_tried: bool = True


def order_steps(
    around: Neighbourhood[Solved], base: SolvedPlan[Solved] | None, plan: SolvedPlan[Solved], compare_until: Deadline
) -> list[Stop[Solved]]:
    """From the grid as given, and failing that back from the plan. Only what neither reaches lacks a solution.

    Once `compare_until` has passed, the first action that has a solution is taken, and not the cheapest.
    """
    actions = np.flatnonzero(around.switched(plan)).tolist()
    ahead = _walk(around, base, actions, compare_until) if base else {}
    back = _walk(around, plan, actions, Deadline(0)) if len(ahead) < len(actions) - 1 else {}
    if back and len(back) == len(actions) - 1:
        ahead = {}
    elif ahead and len(ahead) < len(actions) - 1:
        back = _walk(around, plan, [action for action in actions if action not in ahead], Deadline(0))

    stops = [Stop(action, state) for action, state in ahead.items()]
    switched = np.isin(np.arange(len(around.actions)), list(ahead))
    *between, last = [action for action in actions if action not in ahead | back]
    for action in between:
        switched[action] = True
        found = None if around.out_of_time else around.solve_afresh(switched, plan)
        stops.append(Stop(action, found, bool(found) or not around.out_of_time))
    # Undoing an action leads to the state before its step, so each state moves up one place.
    return stops + list(map(Stop, [last, *reversed(back)], [*reversed(back.values()), plan]))


def _walk(
    around: Neighbourhood[Solved], start: SolvedPlan[Solved], actions: list[int], compare_until: Deadline
) -> dict[int, SolvedPlan[Solved]]:
    """The longest run of flips found, of all these actions but one, and the solution after each. Depth first."""
    longest: list[tuple[int, SolvedPlan[Solved]]] = []
    path: list[tuple[int, SolvedPlan[Solved]]] = []
    seen: set[bytes] = set()
    budget = around.solves + _SOLVES_PER_ACTION * len(actions)
    choices = [_next_states(around, start, actions, seen, compare_until)]
    while choices and len(longest) < len(actions) - 1 and around.solves < budget:
        if (choice := next(choices[-1], None)) is None:
            choices.pop()
            del path[-1:]
            continue
        path.append(choice)
        longest, flipped = max(longest, path.copy(), key=len), dict(path)
        left = [action for action in actions if action not in flipped]
        choices.append(_next_states(around, choice[1], left, seen, compare_until))
    return dict(longest)


def _next_states(
    around: Neighbourhood[Solved],
    state: SolvedPlan[Solved],
    actions: list[int],
    seen: set[bytes],
    compare_until: Deadline,
) -> Iterator[tuple[int, SolvedPlan[Solved]]]:
    """Each flip that has a solution. One is yielded once no flip that is still unsolved promises to be cheaper."""
    if around.out_of_time:
        return
    savings = around.savings(state)
    solved: list[tuple[int, SolvedPlan[Solved]]] = []
    for action in [*sorted(actions, key=lambda action: -savings[action]), None]:
        hoped = math.inf if action is None or compare_until.passed else state.cost - savings[action]
        solved.sort(key=lambda each: each[1].cost)
        while solved and (solved[0][1].cost <= hoped or len(solved) >= _MOST_COMPARED):
            seen.add(around.switched(solved[0][1]).tobytes())
            yield solved.pop(0)
        if action is not None:
            switched = around.actions.toggled(around.switched(state), [action])
            if switched.tobytes() in seen:
                continue
            if found := around.solve(switched, state):
                solved.append((action, found))
            else:
                seen.add(switched.tobytes())
