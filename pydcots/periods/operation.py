"""Many operating points, which one topology must serve."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcOutcome, AcSolver, SolverStatus, SwitchingRules
from pydcots.formats.profiles.profile import Profile
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.operation.protocol import Dispatch, Operation, Review
from pydcots.outcome.congestion import PricedReport
from pydcots.periods.ac_solvers import CompiledFirst, EngineFirst
from pydcots.periods.costs import Costs, CostTable, PeriodCost, period_cost
from pydcots.periods.examination import examination_seconds, periods_to_examine
from pydcots.periods.held import HeldPeriods
from pydcots.periods.review import review_periods
from pydcots.periods.solver import PeriodsOptimum, PeriodsSolver
from pydcots.periods.sweep import PeriodGrids, PeriodSweep, Topology
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.security.criteria import Criteria

_SECOND_OPINIONS = 3  # The engine retries at most this many of the periods in which a plan fails. Each is slow.
_SLOW_CHECK = 1 / 3  # Of the time limit. A final check that takes more gets a warning, since it starves the search.


class SolvedPeriod(NamedTuple):
    point: Operation[Any]
    """Unsplit."""
    dispatch: Dispatch


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodsDispatch(Dispatch):
    """Its cost is the mean. Its `network` and `check` are of the peak, or of a period in which the topology fails."""

    costs: Costs
    solved: Mapping[int, SolvedPeriod]
    """The periods that were solved in this process."""
    plan_splits: tuple[Split, ...]

    @property
    def splits(self) -> tuple[Split, ...]:
        return self.plan_splits


class PeriodsBaseline:
    """The unswitched grid in every period, which all splits of the grid share.

    The `engine` solves the peak: the period with the highest load among those that count. The compiled AC-OPF solves
    the others, in up to `jobs` processes.
    """

    def __init__(self, sweep: PeriodSweep, engine: AcSolver, *, for_search: bool) -> None:
        self.sweep, self.engine, grids = sweep, EngineFirst(engine), sweep.grids
        started = time.monotonic()
        costs = sweep.costs(None, np.arange(len(grids.profile)), Deadline())
        self.plan_seconds = (time.monotonic() - started) * sweep.plan_slowness
        """What it is expected to take to solve a plan in every period."""
        self._points: dict[int, Operation[Any]] = {}
        # Should the engine find no dispatch in the peak, that period stops counting, and another is the peak.
        while (
            table := CostTable(grids.profile, grids.profile.load_mw(grids.network.source), costs)
        ).peak not in self._points:
            point = self._points[table.peak] = grids.operation(table.peak, self.engine)
            costs[table.peak] = period_cost(point.baseline(for_search=for_search), grids.profile, Deadline(), keep=True)
        self.table, self.guarded = table, frozenset(table.guarded.tolist())

    def point(self, period: int) -> Operation[Any]:
        if period not in self._points:
            self._points[period] = self.sweep.grids.operation(
                period, CompiledFirst(), at_level=period not in self.guarded
            )
            self._points[period].baseline()
        return self._points[period]

    def on_engine(self, period: int) -> Operation[Any]:
        if period == self.table.peak:
            return self.point(period)
        point = self.sweep.grids.operation(period, self.engine, at_level=period not in self.guarded)
        point.baseline()
        return point

    @cached_property
    def held(self) -> HeldPeriods:
        grids = self.sweep.grids
        return HeldPeriods(grids.network, self.table, grids.profile.features(grids.network.source), self.point)


class Periods:
    """An `Operation` whose cost is the weighted mean of the periods in which the unswitched grid has a dispatch."""

    def __init__(
        self,
        base: PeriodsBaseline,
        time_limit: float = math.inf,
        show: int | None = None,
        splits: tuple[Split, ...] = (),
    ) -> None:
        """`time_limit` is that of a search, and `show` the period that the user wants the tables of."""
        self._base, self._time_limit, self._show, self._splits = base, time_limit, show, splits
        self._table, self._grids = base.table, base.sweep.grids
        self.network = apply_splits(self._grids.network, splits) if splits else self._grids.network

    @property
    def revision(self) -> int:
        return self._base.held.revision

    def with_splits(self, splits: tuple[Split, ...]) -> "Periods":
        return Periods(self._base, self._time_limit, self._show, splits)

    def baseline(self, *, for_search: bool = False) -> PeriodsDispatch:
        notes, peak = self._grids.profile.notes, self._base.point(self._table.peak)
        if (seconds := self._base.plan_seconds) > _SLOW_CHECK * self._time_limit:
            notes += (
                f"Checking a plan in all {len(self._grids.profile):,} periods takes about {seconds:.0f} s of the time "
                "limit. To search for longer, raise the limit, or give fewer periods with their hours as weights.",
            )
        solved = {self._table.peak: SolvedPeriod(peak, peak.baseline())}
        return self._over_periods(self._table.peak, solved, self._table.base, (), notes)

    def dispatch(self, closed: Mask, deadline: Deadline) -> PeriodsDispatch:
        table, solved = self._table, {}
        if not self._splits and np.array_equal(closed, self.network.as_given()):
            return self.baseline()
        costs = self._base.sweep.costs(self._topology(closed), table.served, deadline)
        for _ in range(_SECOND_OPINIONS + 1):
            failure = table.worst_failure(costs)
            period = table.peak if failure is None else failure
            point = self._base.on_engine(period)
            solved[period] = SolvedPeriod(point, self._grids.split(point, self._splits).dispatch(closed, deadline))
            costs[period] = self._cost(period, solved[period].dispatch, deadline)
            if failure is None or not costs[period].has_solution:
                break
        return self._over_periods(period, solved, costs, self._splits)

    def solver(self) -> PeriodsSolver:
        solver = self._base.held.solver()
        return solver.with_splits(self._splits) if self._splits else solver

    def elastic_solver(self) -> PeriodsSolver:
        solver = self._base.held.elastic_solver()
        return solver.with_splits(self._splits) if self._splits else solver

    def start(self, deadline: Deadline) -> PeriodsOptimum | None:
        return self._base.held.start(deadline) if self._table.has_baseline else None

    def confirm(self, found: PeriodsOptimum, deadline: Deadline) -> PeriodsDispatch:
        """In every period that must be served, also where the search saw only a sample of them."""
        table, closed = self._table, found.closed
        solved: dict[int, SolvedPeriod] = {}
        costs: dict[int, PeriodCost] = {}
        notes: tuple[str, ...] = ()
        for period, optimum in found.by_period.items():
            if all(each.has_solution for each in costs.values()):
                point = self._base.point(period)
                solved[period] = SolvedPeriod(point, self._grids.split(point, self._splits).confirm(optimum, deadline))
                costs[period] = self._cost(period, solved[period].dispatch, deadline)
        rest = np.setdiff1d(table.served, list(found.by_period))
        if len(rest) and all(each.has_solution for each in costs.values()):
            costs |= self._base.sweep.costs(
                self._topology(closed), table.hardest_first(rest), deadline, until_failure=True
            )
            if failed := [period for period in rest.tolist() if period in costs and costs[period].failed]:
                self._base.held.add(failed)
            if (weighed := int(np.isin(table.counted, list(found.by_period)).sum())) < len(table.counted):
                notes = (
                    f"The search weighed plans in {weighed} of the {len(table.counted):,} periods, so the costs of "
                    "the steps before the last and of the candidates are estimates from those periods alone.",
                )
        dispatch = self._over_periods(table.peak, solved, costs, self._splits, notes)
        if dispatch.cost is not None:
            return dispatch
        return replace(dispatch, notes=(f"A plan that {self._describe(closed)} was dropped: {table.why_not(costs)}.",))

    def confirm_seconds(self) -> float:
        base, held = self._base, self._base.held.periods
        rest = base.plan_seconds * (len(self._table.served) - len(held)) / len(self._grids.profile)
        return sum(base.point(period).confirm_seconds() for period in held) + rest

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        from pydcots.periods.bound import mean_lower_bound

        table = self._table
        return mean_lower_bound(self.network, self._grids.profile.take(table.counted), table.weights, rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        examining = len(self._grids.examined) * examination_seconds(self.network, self._grids.criteria)
        return self._base.point(self._table.peak).review_seconds(time_limit) + examining

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        """The audit is of one period: the worst, unless the user has picked another."""
        assert after is None or isinstance(after, PeriodsDispatch)
        costs, splits = (after.costs, after.splits) if after else ({}, ())
        whole = review_periods(self._base.sweep, self._table, costs, splits, self._show, time_limit)
        point, shown = self._solved_in(whole.shown, after)
        try:
            review = point.review(shown, time_limit)
        except KeyboardInterrupt:  # the periods' costs are known, and must not go with the audit
            review = Review(notes=("The audit was interrupted, so this result has none.",))
        fallback = (
            f"The {self._base.engine.name} engine found no solution in a period where the compiled AC-OPF did. That "
            "solution passed the independent check, and is used."
        )
        return replace(
            review,
            priced=self._priced(costs, review.priced),
            congestion=whole.congestion,
            periods=whole.report,
            shown=(point.baseline(), shown),
            notes=review.notes + whole.notes + (fallback,) * self._base.engine.fell_back,
        )

    def _solved_in(self, period: int, plan: PeriodsDispatch | None) -> tuple[Operation[Any], Dispatch | None]:
        """Another process may have solved the period, and kept too little of it for an audit."""
        if plan and period in plan.solved:
            return plan.solved[period]
        point = self._base.point(period)
        if plan is None or plan.costs is self._table.base:
            return point, plan and point.baseline()
        return point, self._grids.split(point, plan.splits).dispatch(plan.closed, Deadline())

    def _priced(self, costs: Costs, shown: PricedReport | None) -> PricedReport | None:
        """The two parts are means. The overloaded lines are those of the shown period."""
        if shown is None:
            return None
        sides = zip(map(self._table.mean_priced, (self._table.base, costs)), (shown.before, shown.after), strict=True)
        before, after = (mean and replace(mean, overloads=side.overloads if side else ()) for mean, side in sides)
        return PricedReport.of(shown.overload_price, before, after)

    def _topology(self, closed: Mask) -> Topology:
        return Topology(closed, self._splits, self._base.guarded)

    def _cost(self, period: int, dispatch: Dispatch, deadline: Deadline) -> PeriodCost:
        keep = period in self._grids.examined or period == self._table.peak
        return period_cost(dispatch, self._grids.profile, deadline, keep=keep, counts=period not in self._base.guarded)

    def _describe(self, closed: Mask) -> str:
        lines = " ".join(map(str, self.network.branches.row[closed != self.network.as_given()]))
        buses = " ".join(str(self.network.buses.number[split.bus]) for split in self._splits)
        return " and ".join([f"switches lines {lines}"] * bool(lines) + [f"splits buses {buses}"] * bool(buses))

    def _over_periods(
        self,
        period: int,
        solved: dict[int, SolvedPeriod],
        costs: Costs,
        splits: tuple[Split, ...],
        notes: tuple[str, ...] = (),
    ) -> PeriodsDispatch:
        """One period's dispatch, with the mean for its cost."""
        own, mean = solved[period].dispatch, self._table.mean(costs)
        check = own.check
        if mean is None and (own.cost is not None or not check.solution):
            # A solution without a cost would say that the security level is what failed.
            has_failed = any(each.failed for each in costs.values())
            cause = costs[period].cause or check.detail
            detail = self._table.why_not(costs) + (f" ({cause})" if cause else "")
            check = AcOutcome(SolverStatus.NO_SOLUTION_FOUND if has_failed else SolverStatus.TIME_LIMIT, detail=detail)
        return PeriodsDispatch(
            closed=own.closed,
            cost=mean,
            network=own.network,
            check=check,
            notes=(*notes, *own.notes),
            priced=self._table.mean_priced(costs),
            costs=costs,
            solved=solved,
            plan_splits=splits,
        )


def solve_baseline(
    network: Network,
    profile: Profile,
    engine: AcSolver,
    criteria: Criteria,
    progress: Progress,
    jobs: int | None,
    time_limit: float = math.inf,
    *,
    for_search: bool = False,
) -> PeriodsBaseline:
    """`time_limit` decides how many periods are examined. It does not limit the baseline."""
    grids = PeriodGrids(network, profile, criteria, periods_to_examine(network, profile, criteria, time_limit))
    return PeriodsBaseline(PeriodSweep(grids, progress, jobs), engine, for_search=for_search)
