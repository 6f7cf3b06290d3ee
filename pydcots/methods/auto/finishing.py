"""From the search's best plan to one that is reported: every action pays, it is checked, and its steps are in order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic

from pydcots.engines.protocol import SAME_COST, SolverStatus
from pydcots.methods.auto.reliefs import Reliefs
from pydcots.methods.auto.searching import Search
from pydcots.methods.auto.timetable import Timetable
from pydcots.methods.run import Run
from pydcots.network import Network
from pydcots.network.splits import apply_splits
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.records import Relief, Step, StepStatus, split_records
from pydcots.runtime.deadline import Deadline
from pydcots.search.actions import Action
from pydcots.search.best_plans import Found
from pydcots.search.descent import undo_unpaid
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.steps import Stop, order_steps

_UNCHECKED = "Time ran out before each operation was checked to save the minimum."
_EARLIER_KEPT = (
    "The plan to start from is kept whole, though some of its operations save less than the minimum: without them "
    "it costs more, and nothing cheaper was found."
)
_FALLEN_BACK = "An earlier plan is reported, and each of its operations may not save the minimum."


@dataclass(frozen=True, eq=False)
class Checked(Generic[Solved]):
    found: Found[Solved]
    dispatch: Dispatch


def confirm(run: Run[Solved], plan: SolvedPlan[Solved], deadline: Deadline) -> Dispatch:
    """The final check, by code that the search does not share."""
    operation = run.operation.with_splits(plan.splits) if plan.splits else run.operation
    return operation.confirm(plan.optimum, deadline)


class Finish(Generic[Solved]):
    """The work that follows one search. `base` is the grid as given, if it has a dispatch."""

    def __init__(
        self, run: Run[Solved], timetable: Timetable, search: Search[Solved], base: SolvedPlan[Solved] | None
    ) -> None:
        self._run, self._timetable, self._search, self._base = run, timetable, search, base
        self.notes: list[str] = []
        self.was_cut_short = False
        """With more time, another plan or other steps might have been reported."""
        self.actions: list[Action] = []
        """Those of the steps, in their order."""

    def check_best(self, earlier: Found[Solved] | None) -> Checked[Solved] | None:
        """The best plan that passes the final check. It is no dearer than the baseline, or than `earlier`."""
        run, around, plans = self._run, self._search.around, self._search.plans
        with run.progress.phase("steps"):
            around.begin(self._timetable.for_undoing(around, plans.best))
            around.consider(plans.best.splits)
            plans.offer(undo_unpaid(around, plans.best), "re-closing")
        unchecked = around.out_of_time and plans.best.size > 1
        self.was_cut_short |= unchecked
        ceiling = earlier.plan.cost + SAME_COST * abs(earlier.plan.cost) if earlier else math.inf
        choices = [found for found in reversed(plans.latest) if found.plan.cost <= ceiling]
        checked = self._first_confirmed([*choices, earlier] if earlier else choices)
        if checked and checked.found.plan is not plans.best:
            self.notes.append(_EARLIER_KEPT if plans.best.cost > ceiling else _FALLEN_BACK)
        elif checked and unchecked:
            self.notes.append(_UNCHECKED)
        return checked

    def list_steps(self, checked: Checked[Solved]) -> tuple[Step, ...]:
        run, around, plan = self._run, self._search.around, checked.found.plan
        if not plan.size:
            return ()
        around.begin(self._timetable.end)
        around.consider(plan.splits)
        compare_until = self._timetable.for_comparing_steps(around, plan)
        stops = order_steps(around, self._base, plan, compare_until)
        self.was_cut_short |= compare_until.passed and len(stops) > 1
        self.actions = [around.actions[stop.action] for stop in stops]
        if not all(stop.was_tried for stop in stops):
            self.notes.append("Time ran out before each step was solved: a step without a cost may still have one.")
        grid = apply_splits(run.network, plan.splits)
        return tuple(
            self._step(grid, action, stop, checked, relieves)
            for action, stop, relieves in zip(self.actions, stops, self._reliefs(stops), strict=True)
        )

    def _reliefs(self, stops: list[Stop[Solved]]) -> Iterator[tuple[Relief, ...]]:
        reliefs = Reliefs(self._run, self._run.operation.solver())
        for before, after in pairwise([self._base, *(stop.state for stop in stops)]):
            if is_late := self._timetable.end.passed:
                self.notes.append("There was no time to work out what each step relieves.")
            yield () if is_late else reliefs.between(before, after)

    def _first_confirmed(self, choices: list[Found[Solved]]) -> Checked[Solved] | None:
        run, end, revision = self._run, self._timetable.end, self._run.operation.revision
        for found in choices:
            if not found.plan.size and run.baseline.cost is not None:
                return None
            with run.progress.phase("AC check"):
                dispatch = confirm(run, found.plan, end)
            if dispatch.cost is not None and (run.baseline.cost is None or dispatch.cost <= run.baseline.cost):
                return Checked(found, dispatch)
            self.was_cut_short |= end.passed or dispatch.check.status is SolverStatus.TIME_LIMIT
            cause = dispatch.check.detail or ("it saves nothing" if dispatch.cost else "it broke the security level")
            self.notes += dispatch.notes or [f"A plan was dropped at its final check: {cause}."]
            if end.passed or run.operation.revision != revision:
                break
        return None

    def _step(
        self, grid: Network, action: Action, stop: Stop[Solved], checked: Checked[Solved], relieves: tuple[Relief, ...]
    ) -> Step:
        """`grid` has the plan's splits. A line's ends are named as in the file."""
        network, lines, split = grid.unsplit, grid.unsplit.branches, None
        if action.split:
            split = split_records(grid)[grid.splits.index(action.split)]
            ends = [split.bus, split.new_bus]
        else:
            ends = network.buses.number[[lines.from_bus[action.line], lines.to_bus[action.line]]].tolist()
            ends = ends[::-1] if lines.flipped[action.line] else ends
        cost = None
        if stop.state:
            status = StepStatus.SOLVED
            cost = checked.dispatch.cost if stop.state is checked.found.plan else stop.state.cost
        elif not stop.was_tried:
            status = StepStatus.OUT_OF_TIME
        else:
            status = StepStatus.NO_AC_SOLUTION if self._run.settings.security == "none" else StepStatus.INSECURE
        return Step(
            line=None if split else int(lines.row[action.line]),
            from_bus=ends[0],
            to_bus=ends[1],
            cost=cost,
            stage=checked.found.stages[action],
            action=action.verb,
            status=status,
            split=split,
            relieves=relieves,
        )
