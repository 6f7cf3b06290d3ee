"""When a search is spent. Work is counted in solves and never in seconds, so that a run repeats."""

import math
from typing import Generic

from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

# The work of one solve is the grid's number of buses, plus this for what a solve does besides its iterations.
_OVERHEAD = 50
_MOVE_WORK = 40_000  # Of one move, about 0.2 s. Longer moves are sent less often, but start from older plans.
_MOVE_SOLVES = 12, 400  # The fewest that can repair a kick, and the most that suit a small grid's whole search.
_PATIENCE = 1_000_000  # The work without a gain after which the search ends, about 7 s.
_SOLVES_PER_LINE = 6  # Where solves are slow, the patience is stretched to reach this many. Three miss gains.
_MOST_STRETCH = 3  # It is stretched by this factor at most, or every large grid would use up its time limit.
_SAVINGS_TO_DOUBLE = 100  # Patience doubles once the plan saves this many penalties, and grows with their root.
_NOTABLE_GAIN = 2e-5  # Of the score. Smaller gains are kept, but do not renew the patience.


class SearchPatience(Generic[Solved]):
    """Where switching has saved many times the minimum, more is likely to be found, and the search waits longer."""

    def __init__(self, around: Neighbourhood[Solved], start: SolvedPlan[Solved]) -> None:
        movable, work = int(around.movable.sum()), around.problem.solver.effort + _OVERHEAD
        self._around, self._first_cost, self._mark = around, start.cost, around.score(start)
        solves = _PATIENCE / work
        if _MOST_STRETCH * solves >= movable:  # Else even the longer wait would leave lines untried.
            solves = min(max(solves, _SOLVES_PER_LINE * movable), _MOST_STRETCH * solves)
        self._least = min(solves, movable**2 / 2)  # A small grid has no more pairs of flips to try.
        self._most = 10 * movable**2
        self._idle = self.total_solves = 0
        self.move_solves = int(min(max(min(_MOVE_WORK / work, self._least / 8), _MOVE_SOLVES[0]), _MOVE_SOLVES[1]))

    def reach_every_action(self) -> None:
        """Wait for as many solves as there are actions, however slow they are."""
        self._least = max(self._least, int(self._around.movable.sum()))

    def spend(self, solves: int) -> None:
        self._idle += solves + 1
        self.total_solves += solves

    def is_spent(self, best: SolvedPlan[Solved]) -> bool:
        if (score := self._around.score(best)) < self._mark - _NOTABLE_GAIN * abs(self._mark):
            self._mark, self._idle = score, 0
        savings = max(self._first_cost - best.cost, 0.0) / self._around.penalty
        return self._idle >= min(self._least * (1 + math.sqrt(savings / _SAVINGS_TO_DOUBLE)), self._most)
