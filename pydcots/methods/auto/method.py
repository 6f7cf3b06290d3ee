"""`auto` from start to finish."""

import math
from collections.abc import Collection
from typing import Generic

from pydcots.methods.auto.alternatives import find_alternatives, operations_of
from pydcots.methods.auto.finishing import Checked, Finish
from pydcots.methods.auto.proposals import propose
from pydcots.methods.auto.rejections import near_misses, rejected_candidates
from pydcots.methods.auto.restoration import restore
from pydcots.methods.auto.searching import Search, neighbourhood
from pydcots.methods.auto.timetable import Timetable
from pydcots.methods.run import Plan, Run
from pydcots.outcome.records import Alternative, Candidate, Rejected, Step
from pydcots.search.actions import actions_of
from pydcots.search.best_plans import Found
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.regions import stakes

STAGES = ("enumeration", "kicks", "annealing")
"""Those that can be left out, to measure what they contribute."""

_NOISE = 1e-6  # Of the cost: ten times the solver's gap, so that no line is switched for a rounding error.
_BOUND_BY = 0.6  # Of the time limit. A descent that lasts longer pauses for the lower bound, while there is time.
_SPENT, _TIME_LIMIT, _INTERRUPTED, _NO_START = "search_spent", "time_limit", "interrupted", "no_start"


def solve_auto(run: Run[Solved], stages: Collection[str] = STAGES) -> Plan:
    return _Auto(run, stages).solve()


class _Auto(Generic[Solved]):
    def __init__(self, run: Run[Solved], stages: Collection[str]) -> None:
        self._run, self._stages, self._timetable = run, stages, Timetable(run)
        self._search: Search[Solved] | None = None
        self._base: SolvedPlan[Solved] | None = None
        self._earlier: Found[Solved] | None = None
        self._checked: Checked[Solved] | None = None
        self._steps: tuple[Step, ...] = ()
        self._alternatives: list[Alternative] = []
        self._rejected: list[Rejected] = []
        self._candidates: list[Candidate] = []
        self._notes: list[str] = []
        self._termination = _SPENT

    def solve(self) -> Plan:
        run, revision, resumed = self._run, None, None
        # A final check that fails may make the operation's solver stricter. Then the search starts again.
        while revision != run.operation.revision and not self._checked and self._termination != _INTERRUPTED:
            revision = run.operation.revision
            try:
                with run.progress.phase("search"):
                    self._termination = self._find(resumed)
            except KeyboardInterrupt:
                self._termination = _INTERRUPTED
                self._timetable.hurry()
            if self._search:
                finish, resumed = self._finish(self._search), self._search.plans.best
                if self._termination != _INTERRUPTED and (self._checked or revision == run.operation.revision):
                    self._explain(self._search, finish)
        if not self._checked and run.baseline.check.solution is None and self._termination != _NO_START:
            self._notes.append("The search found no topology that has an AC solution.")
        dispatch = self._checked.dispatch if self._checked else run.baseline
        return Plan(
            dispatch=dispatch,
            termination=self._termination,
            objective=dispatch.cost,
            steps=self._steps,
            candidates=tuple(self._candidates),
            alternatives=tuple(sorted(self._alternatives, key=lambda alternative: alternative.cost)),
            rejected=() if self._checked else tuple(self._rejected),
            training=run.trained,
            notes=tuple(dict.fromkeys(self._notes)),
        )

    def _find(self, resumed: SolvedPlan[Solved] | None) -> str:
        """Search, and say how that ended."""
        run, self._search, self._earlier = self._run, None, None
        optimum = run.operation.start(run.deadline) if run.baseline.cost is not None else None
        self._base = None if optimum is None else SolvedPlan(optimum, size=0)
        earlier = self._solve_earlier_plan()
        if first := self._base or earlier:
            return self._search_from(first, earlier, resumed)
        if run.baseline.cost is None:
            restoration = restore(run, self._timetable, self._stages, self._notes)
            if restoration.restored:
                return self._search_from(restoration.restored, None, resumed)
            if restoration.nearest:
                self._rejected = near_misses(run, restoration.nearest)
                return _SPENT if restoration.in_time else _TIME_LIMIT
        if run.deadline.passed:
            return _TIME_LIMIT
        advice = " Try the method 'o-dc'." if run.baseline.cost is not None else ""
        self._notes.append(f"Nothing was searched: the search's own AC-OPF found no point to start from.{advice}")
        return _NO_START

    def _search_from(
        self, first: SolvedPlan[Solved], earlier: SolvedPlan[Solved] | None, resumed: SolvedPlan[Solved] | None
    ) -> str:
        run = self._run
        least = _NOISE * max(abs(first.cost), run.network.price_scale)
        penalty = max(run.settings.min_saving.dollars(first.cost), least)
        around = neighbourhood(run, run.operation.solver(), penalty)
        stage = "start" if first is earlier else "restoration"
        self._search = search = Search(run, self._timetable, around, first, stage, self._record)
        if earlier:
            self._earlier = Found(earlier, dict.fromkeys(actions_of(run.network, earlier), "start"))
            self._descend_from(search, earlier, "start")
        if resumed:
            around.begin(search.deadline())
            around.consider(resumed.splits)
            if again := around.solve_afresh(around.switched(resumed), first):
                self._descend_from(search, again, "descent")
        if first is not earlier:
            self._descend_from(search, first, "descent")
        for opening in search.openings():
            for _ in search.descend(first, "descent", opening):
                pass
        if around.out_of_time:
            return _TIME_LIMIT

        bound = run.lower_bound()
        if run.trained and run.base and not run.network.branches.closable.any():
            around.consider(first.splits)
            at_stake = stakes(around, first)[: around.actions.line_count]
            for closed in propose(run, at_stake, search.deadline().share(0.5)):
                if found := around.solve(around.actions.taken(closed, ()), first):
                    self._descend_from(search, found, "o-dc")
        floor = -math.inf if bound is None else bound + penalty
        return _SPENT if search.explore(self._stages, lambda: search.plans.best.cost < floor) else _TIME_LIMIT

    def _solve_earlier_plan(self) -> SolvedPlan[Solved] | None:
        run = self._run
        if run.start_from is None:
            return None
        around, splits = neighbourhood(run, run.operation.solver(), 0.0), run.start_splits
        around.begin(run.deadline)
        around.consider(splits)
        switched = around.actions.taken(run.start_from, splits)
        if not around.allows(switched):
            self._notes.append("The plan to start from breaks the rules or splits an island, so it was not used.")
            return None
        tries = [self._base and around.solve(switched, self._base), around.solve_afresh(switched)]
        found = min(filter(None, tries), key=lambda plan: plan.cost, default=None)
        if found is None:
            cause = "there was no time to solve it" if run.deadline.passed else "no dispatch was found for it"
            self._notes.append(f"The plan to start from was not used: {cause}.")
        return found

    def _descend_from(self, search: Search[Solved], start: SolvedPlan[Solved], stage: str) -> None:
        run = self._run
        search.plans.offer(start, stage)
        for _ in search.descend(start, "descent" if stage == "start" else stage):
            if run.deadline.remaining < (1 - _BOUND_BY) * run.settings.time_limit:
                run.lower_bound()

    def _record(self, plan: SolvedPlan[Solved], stage: str) -> None:
        run, (opened, closed, splits) = self._run, operations_of(self._run.network, plan.closed, plan.splits)
        self._candidates.append(
            Candidate(
                opened=opened, closed=closed, splits=splits, cost=plan.cost, stage=stage, seconds=run.progress.elapsed
            )
        )
        others = [f" and {len(each)} {word}" for each, word in ((closed, "closed"), (splits, "split")) if each]
        run.progress.gain(f"{plan.cost:,.8g} $/h with {len(opened)} open{''.join(others)}, by {stage}")

    def _finish(self, search: Search[Solved]) -> Finish[Solved]:
        """An interrupt leaves no time, and what needs none is still done."""
        finish = Finish(self._run, self._timetable, search, self._base)
        while True:
            try:
                self._checked = self._checked or finish.check_best(self._earlier)
                with self._run.progress.phase("steps"):
                    self._steps = finish.list_steps(self._checked) if self._checked else ()
                break
            except KeyboardInterrupt:
                self._termination = _INTERRUPTED
                self._timetable.hurry(0.0)
        self._notes += search.notes + finish.notes
        if finish.was_cut_short and self._termination == _SPENT:
            self._termination = _TIME_LIMIT
        return finish

    def _explain(self, search: Search[Solved], finish: Finish[Solved]) -> None:
        """The plan's second choices, or the candidates that were ruled out. An interrupt ends only this."""
        run, around = self._run, search.around
        around.begin(self._timetable.for_explaining(run.progress.elapsed))
        try:
            with run.progress.phase("alternatives"):
                if self._checked:
                    steps = dict(zip(finish.actions, self._steps, strict=True))
                    # Each is kept as it comes, in case of an interrupt.
                    for alternative in find_alternatives(
                        run, search, self._base, self._checked.found.plan, steps, self._notes
                    ):
                        self._alternatives.append(alternative)
                elif self._base:
                    self._rejected = rejected_candidates(run, around, self._base)
        except KeyboardInterrupt:
            self._notes.append("The run was interrupted after the plan was checked, so it may lack alternatives.")
