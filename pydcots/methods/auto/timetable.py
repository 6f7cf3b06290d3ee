"""How `auto` shares out its time: the search stops when what is left is just enough to finish."""

from typing import Any

from pydcots.methods.run import Run
from pydcots.runtime.deadline import Deadline
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

MOST_ALTERNATIVES = 5

_SOLVES_TO_UNDO = 3  # For each action of the plan: one shows that it pays, and more follow any that does not.
_SOLVES_TO_ORDER = 3  # For each action: an estimate, a solve, and the odd dead end.
_SOLVES_AN_ALTERNATIVE = 30  # Besides one for each action of the plan.
_GRACE = 0.07  # Of the time limit, which is kept within a tenth. It absorbs a final check that is slower than expected.
_ALTERNATIVES_GRACE = 0.04  # Of the time limit: how far past it the alternatives may go.
_ALTERNATIVES_RESERVE = 0.05  # The same: the most that they may take from a search that would use all of its time.
_ALTERNATIVES_SHARE, _LEAST_ALTERNATIVES_SECONDS = 0.25, 5.0  # The most that they may add to the run so far.
_SECONDS_AFTER_INTERRUPT = 8.0  # Enough to finish on a grid of thousands of buses, before a scheduler's SIGKILL.


class Timetable:
    """Undoing, the final check, the steps and the alternatives follow the search, in that order."""

    def __init__(self, run: Run[Any]) -> None:
        self._operation, self._seconds = run.operation, run.settings.time_limit
        self._half, self._limit = self._seconds / 2, run.deadline
        self.end = run.deadline.shifted(_GRACE * self._seconds)

    def hurry(self, seconds: float = _SECONDS_AFTER_INTERRUPT) -> None:
        self._half, self._limit = seconds / 2, Deadline(min(seconds, self._limit.remaining))
        self.end = Deadline(min(seconds, self.end.remaining))

    def for_search(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        finishing = _solving_seconds(around, plan, _SOLVES_TO_UNDO + _SOLVES_TO_ORDER)
        return self._reserving(self._limit, finishing + self._seconds_for_alternatives(around, plan))

    def for_undoing(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        return self._reserving(self.end, _solving_seconds(around, plan, _SOLVES_TO_ORDER))

    def for_comparing_steps(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        return self.end.shifted(-_solving_seconds(around, plan, _SOLVES_TO_ORDER))

    def for_explaining(self, elapsed: float) -> Deadline:
        """For the alternatives, or for the candidates that were ruled out."""
        left = self._limit.shifted(_ALTERNATIVES_GRACE * self._seconds).remaining
        return Deadline(min(max(_ALTERNATIVES_SHARE * elapsed, _LEAST_ALTERNATIVES_SECONDS), left))

    def _reserving(self, deadline: Deadline, seconds: float) -> Deadline:
        """Also for the final check. The search has half of the time at least."""
        return deadline.shifted(-min(self._operation.confirm_seconds() + seconds, self._half))

    def _seconds_for_alternatives(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> float:
        """What they need beyond the grace. Nothing is set aside if not even one would fit."""
        each = self._operation.confirm_seconds() + (_SOLVES_AN_ALTERNATIVE + plan.size) * around.seconds_per_solve
        grace, most = _ALTERNATIVES_GRACE * self._seconds, _ALTERNATIVES_RESERVE * self._seconds
        return min(max(MOST_ALTERNATIVES * each - grace, 0.0), most) if each < grace + most else 0.0


def _solving_seconds(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], solves_an_action: int) -> float:
    return solves_an_action * plan.size * around.seconds_per_solve
