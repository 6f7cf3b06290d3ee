"""Many operating points, which one topology must serve."""

import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcOutcome, Engine, SolverStatus, SwitchingRules
from pydcots.formats.profiles.reader import Profile
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch, Operation, Review
from pydcots.operation.secure import audited_point
from pydcots.periods.costs import CostTable, PeriodCost
from pydcots.periods.engines import EngineFirst
from pydcots.periods.held import HeldPeriods
from pydcots.periods.solver import PeriodsOptimum, PeriodsSolver
from pydcots.periods.sweep import Sweep, quick_point
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.security.criteria import Criteria

_SECOND_OPINIONS = 3  # The engine retries at most this many of the periods in which a plan fails. Each is slow.
_SLOW_CHECK = 1 / 3  # Of the time limit. A final check that takes more gets a warning, since it starves the search.


class Periods:
    """An `Operation` whose cost is the weighted mean of the periods in which the unswitched grid has a dispatch.

    One period is shown: the `engine` solves it, and the tables and the audit are of it. The others are solved by the
    compiled AC-OPF in up to `jobs` processes, and only their costs are kept. `time_limit` is that of a search.
    """

    def __init__(
        self,
        network: Network,
        profile: Profile,
        engine: Engine,
        criteria: Criteria,
        progress: Progress,
        jobs: int | None,
        time_limit: float = math.inf,
    ) -> None:
        self.network, self._profile, self._criteria, self._time_limit = network, profile, criteria, time_limit
        self.revision = 0
        """Rises when `confirm` has made `solver` stricter, so that earlier optima no longer fit it."""
        self._engine = EngineFirst(engine)
        self._sweep = Sweep(network, profile, criteria, progress, jobs)
        self._sweep_seconds, self._for_search = 0.0, False
        self._shown_dispatches: dict[bytes, Dispatch] = {}

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        """Solved once. Its `network` and `check` are of the shown period, which `dispatch` may change."""
        self._for_search |= for_search
        table = self._table
        notes = self._profile.notes
        if (seconds := self._sweep_seconds * self._sweep.plan_slowness) > _SLOW_CHECK * self._time_limit:
            notes += (
                f"Checking a plan in all {len(self._profile):,} periods takes about {seconds:.0f} s of the time limit. "
                "To search for longer, raise the limit, or give fewer periods with their hours as weights.",
            )
        return self._over_periods(self._point.baseline(), table.base, notes)

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        """Where the topology fails in some period, that period becomes the shown one."""
        table = self._table
        if np.array_equal(closed, self.network.as_given()):
            return self.baseline()
        costs = table.plans[closed.tobytes()] = self._sweep.costs(closed, table.counted, deadline)
        peak = self._shown
        for _ in range(_SECOND_OPINIONS + 1):
            failure = table.worst_failure(costs)
            self._show(peak if failure is None else failure)
            shown = self._shown_dispatches[closed.tobytes()] = self._point.dispatch(closed, deadline)
            costs[self._shown] = PeriodCost.of(shown, deadline)
            if failure is None or shown.cost is None:
                break
        return self._over_periods(shown, costs)

    def solver(self) -> PeriodsSolver:
        return self._held.solver()

    def elastic_solver(self) -> PeriodsSolver:
        return self._held.elastic_solver()

    def start(self, deadline: Deadline) -> PeriodsOptimum | None:
        return self._held.start(deadline) if self._table.has_baseline else None

    def confirm(self, found: Any, deadline: Deadline) -> Dispatch:
        """In every period that counts, also where the search saw only a sample of them."""
        table, held, closed = self._table, self._held, found.closed
        notes: tuple[str, ...] = ()
        shown = self._point.confirm(found.by_period[self._shown], deadline)
        self._shown_dispatches[closed.tobytes()] = shown
        costs = table.plans[closed.tobytes()] = {self._shown: PeriodCost.of(shown, deadline)}
        for period, optimum in found.by_period.items():
            if period != self._shown and all(each.cost is not None for each in costs.values()):
                costs[period] = PeriodCost.of(held.point(period).confirm(optimum, deadline), deadline)
        rest = np.setdiff1d(table.counted, list(found.by_period))
        if len(rest) and all(each.cost is not None for each in costs.values()):
            costs |= self._sweep.costs(closed, table.hardest_first(rest), deadline, until_failure=True)
            if failed := [period for period in rest.tolist() if period in costs and costs[period].failed]:
                held.add(failed)
                self.revision += 1
            notes = (
                f"The search weighed plans in {len(found.by_period)} of the {len(table.counted):,} periods, so the "
                "costs of the steps before the last and of the candidates are estimates from those periods alone.",
            )
        dispatch = self._over_periods(shown, costs, notes)
        if dispatch.cost is not None:
            return dispatch
        lines = " ".join(map(str, self.network.branches.row[closed != self.network.as_given()]))
        return replace(dispatch, notes=(f"A plan that switches lines {lines} was dropped: {table.why_not(costs)}.",))

    def confirm_seconds(self) -> float:
        held, count = self._held, len(self._profile)
        rest = self._sweep_seconds * self._sweep.plan_slowness * len(self._table.counted) / count
        return sum(held.point(period).confirm_seconds() for period in held.periods) + rest * held.is_sample

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        from pydcots.periods.bound import mean_lower_bound

        table = self._table
        return mean_lower_bound(self.network, self._profile.take(table.counted), table.weights, rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        return self._point.review_seconds(time_limit)

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        table, shown, costs = self._table, None, {}
        if after and np.array_equal(after.closed, self.network.as_given()):
            shown, costs = self._point.baseline(), table.base
        elif after:
            shown, costs = self._shown_dispatches[after.closed.tobytes()], table.plans[after.closed.tobytes()]
        try:
            review = self._point.review(shown, time_limit)
        except KeyboardInterrupt:  # the periods' costs are known, and must not go with the audit
            review = Review(notes=("The audit was interrupted, so this result has none.",))
        fallback = (
            f"The {self._engine.name} engine found no solution in a period where the compiled AC-OPF did. That "
            "solution passed the independent check, and is used."
        )
        notes = review.notes + (fallback,) * self._engine.fell_back
        return replace(review, periods=table.report(costs, self._shown), notes=notes)

    @cached_property
    def _table(self) -> CostTable:
        """Solves the baseline, and shows the period with the highest load among those that count."""
        started = time.monotonic()
        base = self._sweep.costs(None, np.arange(len(self._profile)), Deadline())
        self._sweep_seconds, self._shown = time.monotonic() - started, -1
        while True:
            table = CostTable(self._profile, self._profile.load_mw(self.network.source), base)
            if table.peak == self._shown:
                return table
            self._show(table.peak)
            base[self._shown] = PeriodCost.of(self._point.baseline(), Deadline())

    @cached_property
    def _held(self) -> HeldPeriods:
        table = self._table
        features = self._profile.features(self.network.source)[table.counted]
        return HeldPeriods(table.counted, features, table.weights, table.base_costs, self._shown, self._open_point)

    def _show(self, period: int) -> None:
        if period != self._shown:
            point = audited_point(self._profile.network_at(self.network, period), self._engine, self._criteria)
            point.baseline(for_search=self._for_search)
            self._shown, self._point = period, point

    def _open_point(self, period: int) -> Operation:
        if period == self._shown:
            return self._point
        point = quick_point(self._profile.network_at(self.network, period), self._criteria)
        point.baseline()
        return point

    def _over_periods(self, shown: Dispatch, costs: dict[int, PeriodCost], notes: tuple[str, ...] = ()) -> Dispatch:
        """The shown period's dispatch, with the mean for its cost."""
        mean, check = self._table.mean(costs), shown.check
        if mean is None and (shown.cost is not None or not check.solution):
            # A solution without a cost would say that the security level is what failed.
            status = (
                SolverStatus.NO_SOLUTION_FOUND if any(c.failed for c in costs.values()) else SolverStatus.TIME_LIMIT
            )
            detail = self._table.why_not(costs) + (f" ({check.detail})" if check.detail else "")
            check = AcOutcome(status, detail=detail)
        return replace(shown, cost=mean, check=check, notes=(*notes, *shown.notes))
