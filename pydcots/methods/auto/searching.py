"""One search from a first plan, stage after stage."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, Generic

from pydcots.engines.protocol import SAME_COST
from pydcots.methods.auto.timetable import Timetable
from pydcots.methods.run import Run
from pydcots.network.splits import Split
from pydcots.runtime.cores import usable_cores
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.pool import WorkerPool
from pydcots.search.actions import Action
from pydcots.search.best_plans import BestPlans
from pydcots.search.descent import blend, settle
from pydcots.search.neighbourhood import Neighbourhood, SearchProblem
from pydcots.search.patience import SearchPatience
from pydcots.search.protocol import Solved, SolvedPlan, SplittingSolver
from pydcots.search.schedule import CHAINS, Schedule
from pydcots.search.splitting import exchange_splits, shift_elements, shortlist, split_greedily, switch_lines

Opening = Callable[[Neighbourhood[Solved], SolvedPlan[Solved]], Iterator[SolvedPlan[Solved]]]
"""The first moves of a descent. It yields the plan after each."""

# Pairs of flips, times the buses of the grid. A smaller search is over before a worker process has started.
_WORTH_WORKERS = 300_000
_MOVES_A_SHORTLIST = 16  # After so many moves and a gain, the splits are ranked again. Then the wait doubles.
_PROVEN_KEPT = 60  # Splits of earlier descents that stay among the actions, so that a move can go back to one.
_GREEDY_WORK = 8_000  # The splits expected, times the effort of a solve, up to which a greedy search is affordable.
_FEWEST_EXPECTED = 3  # Even if the first descent found fewer.


def neighbourhood(run: Run[Any], solver: SplittingSolver[Solved], penalty: float) -> Neighbourhood[Solved]:
    rules = run.rules
    problem = SearchProblem(
        network=run.network,
        solver=solver,
        penalty=penalty,
        noise=SAME_COST,
        switchable=rules.switchable,
        splittable=rules.splittable,
        max_open=math.inf if rules.max_open is None else rules.max_open,
        max_splits=math.inf if rules.max_splits is None else rules.max_splits,
        max_operations=math.inf if rules.max_operations is None else rules.max_operations,
    )
    return Neighbourhood(problem)


class Search(Generic[Solved]):
    def __init__(
        self,
        run: Run[Solved],
        timetable: Timetable,
        around: Neighbourhood[Solved],
        start: SolvedPlan[Solved],
        stage: str,
        on_gain: Callable[[SolvedPlan[Solved], str], None],
    ) -> None:
        """`stage` is credited with any actions that `start` has taken."""
        self.around, self.plans = around, BestPlans(around, start, stage, on_gain)
        self.notes: list[str] = []
        self.solves = 0
        """Those of the kicks, annealing and enumeration."""
        self._run, self._timetable, self._start = run, timetable, start
        self._may_split = bool(around.splittable.any())
        self._proven: dict[Split, None] = {}
        self._exchanged: set[frozenset[Action]] = set()

    def deadline(self) -> Deadline:
        return self._timetable.for_search(self.around, self.plans.best)

    def descend(self, start: SolvedPlan[Solved], stage: str, opening: Opening[Solved] | None = None) -> Iterator[None]:
        """Settle `start`, and give the best plan what is better in it. Yields after each round."""
        around, found = self.around, start
        around.begin(self.deadline())
        for found in self._downhill(start, opening):
            self.plans.offer(found, stage)
            self._proven |= dict.fromkeys(found.splits)
            around.deadline = self.deadline()
            yield
        around.consider([*found.splits, *self.plans.best.splits])
        self.plans.offer(blend(around, self.plans.best, found), stage)

    def openings(self) -> Iterator[Opening[Solved]]:
        """Where buses may be split, other ways to begin a descent. Its first few actions decide where it ends."""
        if self._may_split and self.around.most_actions == 1:
            if not self._exchanged:  # An exchange has already looked for the best single split.
                yield split_greedily
        elif self._may_split:
            yield switch_lines
            expected = max(len(self.plans.best.splits), _FEWEST_EXPECTED)
            if expected * self.around.problem.solver.effort <= _GREEDY_WORK:
                yield split_greedily

    def explore(self, stages: Collection[str], done: Callable[[], bool], *, thorough: bool = False) -> bool:
        """Leave the local optimum, and descend once more. False when time ran out.

        A search that is `thorough` is not spent before it could have tried each action.
        The moves know only a shortlist of splits. So with splits this repeats, with a new list, until it gains nothing.
        """
        if done() or not (self.around.movable.any() or self._may_split):
            return True
        if (deadline := self.deadline()).passed:
            return False
        self.around.begin(deadline)
        self._consider_splits(self.plans.best)
        if not self.around.movable.any():
            return not deadline.passed
        jobs, patience = self._count_jobs(), SearchPatience(self.around, self._start)
        if thorough:
            patience.reach_every_action()
        schedule = Schedule(self.around, self.plans, patience, self._run.settings.seed, stages)
        wait = _MOVES_A_SHORTLIST * patience.move_solves if self._may_split else math.inf
        origin, due = self.plans.best, wait

        def should_pause() -> bool:
            return done() or (patience.total_solves >= due and self.plans.best is not origin)

        with WorkerPool("search", self.around, jobs) as pool:
            try:
                while (in_time := schedule.run(pool, jobs, self.deadline, should_pause)) and not done():
                    if self.plans.best is origin:
                        break
                    for _ in self.descend(self.plans.best, "descent"):
                        pass
                    self._consider_splits(self.plans.best)
                    if self.around.out_of_time or not self._may_split:
                        return not self.around.out_of_time
                    wait *= 2
                    origin, due = self.plans.best, patience.total_solves + wait
                return in_time
            finally:
                self.solves += patience.total_solves
                self.notes += [f"A search worker died, and the search went on without it. {how}" for how in pool.deaths]

    def _downhill(self, plan: SolvedPlan[Solved], opening: Opening[Solved] | None) -> Iterator[SolvedPlan[Solved]]:
        """The plan after each round of descent. Splits are ranked again, and rearranged, until that gains nothing."""
        around, before = self.around, None
        for plan in opening(around, plan) if opening else ():  # noqa: B020
            yield plan
        while before is not plan and not around.out_of_time:
            before = plan
            self._consider_splits(plan)
            for plan in settle(around, before, around.movable):
                yield plan
            if not self._may_split:
                return
            for plan in exchange_splits(around, plan, self._exchanged):  # noqa: B020
                yield plan
            for plan in shift_elements(around, plan) if plan is before else ():  # noqa: B020
                yield plan

    def _consider_splits(self, plan: SolvedPlan[Solved]) -> None:
        """The plan's own, the most promising for it, and the latest that have lowered the cost of any plan."""
        is_settled = self.around.most_actions == 1 and self._exchanged
        promising = [] if is_settled else shortlist(self.around, plan)
        self.around.consider([*plan.splits, *promising, *list(self._proven)[-_PROVEN_KEPT:]])

    def _count_jobs(self) -> int:
        if self._run.settings.jobs:
            return self._run.settings.jobs
        work = self.around.movable.sum() ** 2 * self.around.problem.solver.effort
        return min(usable_cores(), CHAINS) if work >= _WORTH_WORKERS else 1
