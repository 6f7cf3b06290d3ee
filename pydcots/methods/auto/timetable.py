"""How `auto` shares out its time: the search stops when what is left is just enough to finish."""

from typing import Any

from pydcots.methods.run import Run
from pydcots.runtime.deadline import Deadline
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_SOLVES_TO_UNDO = 3  # For each action of the plan: one shows that it pays, and more follow any that does not.
_SOLVES_TO_ORDER = 3  # For each action: an estimate, a solve, and the odd dead end.
_GRACE = 0.07  # Of the time limit, which is kept within a tenth. It absorbs a final check that is slower than expected.
_EXPLAINING_GRACE = (
    0.05  # The same, for the alternatives. They take no time from the search, which would change the plan.
)
_EXPLAINING_SHARE, _LEAST_EXPLAINING_SECONDS = 0.25, 5.0  # Of the run so far: the most that they may add to it.
_SECONDS_AFTER_INTERRUPT = 8.0  # Enough to finish on a grid of thousands of buses, before a scheduler's SIGKILL.


class Timetable:
    """Undoing, the final check, the steps and the alternatives follow the search, in that order."""

    def __init__(self, run: Run[Any]) -> None:
        self._operation, self._half = run.operation, run.settings.time_limit / 2
        self._limit, self.end = run.deadline, run.deadline.shifted(_GRACE * run.settings.time_limit)
        self._explained_by = run.deadline.shifted(_EXPLAINING_GRACE * run.settings.time_limit)

    def hurry(self, seconds: float = _SECONDS_AFTER_INTERRUPT) -> None:
        self._half, self._limit = seconds / 2, Deadline(min(seconds, self._limit.remaining))
        self.end = Deadline(min(seconds, self.end.remaining))

    def for_search(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        return self._reserving(self._limit, around, plan, _SOLVES_TO_UNDO + _SOLVES_TO_ORDER)

    def for_undoing(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        return self._reserving(self.end, around, plan, _SOLVES_TO_ORDER)

    def for_comparing_steps(self, around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Deadline:
        return self.end.shifted(-_solving_seconds(around, plan, _SOLVES_TO_ORDER))

    def for_explaining(self, elapsed: float) -> Deadline:
        """For the alternatives, or for the candidates that were ruled out."""
        seconds = max(_EXPLAINING_SHARE * elapsed, _LEAST_EXPLAINING_SECONDS)
        return Deadline(min(seconds, self._explained_by.remaining, self.end.remaining))

    def _reserving(
        self, deadline: Deadline, around: Neighbourhood[Solved], plan: SolvedPlan[Solved], solves: int
    ) -> Deadline:
        """The search has half of the time at least."""
        seconds = self._operation.confirm_seconds() + _solving_seconds(around, plan, solves)
        return deadline.shifted(-min(seconds, self._half))


def _solving_seconds(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], solves_an_action: int) -> float:
    return solves_an_action * plan.size * around.seconds_per_solve
