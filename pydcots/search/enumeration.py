"""Where the rules allow few plans, all of them are tried. Two lines can pay together though neither does alone."""

import math
from collections.abc import Sequence
from itertools import accumulate, combinations

import numpy as np

from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_FEW = 2000  # About the solves that the other stages would spend on so small a choice.

Switched = tuple[int, ...]


def all_plans_if_few(around: Neighbourhood[Solved]) -> list[Switched]:
    actions = np.flatnonzero(around.movable).tolist()
    sizes = range(1, 1 + min(around.most_actions, len(actions)))
    if any(count > _FEW for count in accumulate(math.comb(len(actions), size) for size in sizes)):
        return []
    return [plan for size in sizes for plan in combinations(actions, size)]


def try_each(around: Neighbourhood[Solved], best: SolvedPlan[Solved], plans: Sequence[Switched]) -> SolvedPlan[Solved]:
    """Each is solved in full, since early rejection can lose a good plan that is far from the start."""
    for actions in plans:
        found = around.flip(best, np.setxor1d(np.flatnonzero(around.switched(best)), actions), math.inf)
        best = min(best, found or best, key=around.score)
    return best
