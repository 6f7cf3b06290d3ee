"""One operating point whose outages are audited, at the levels that leave the dispatch alone: none and connected."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcSolution, AcSolver, SwitchingRules
from pydcots.network import Network
from pydcots.network.elements import Split
from pydcots.network.topology import splits_an_island
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Dispatch, DispatchSolver, Review
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.security.connection import new_bridges
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits
from pydcots.security.report import connection_report, with_audits

if TYPE_CHECKING:
    from pydcots.acopf.opf import AcOpf, OpfOptimum
    from pydcots.security.audit import DispatchAudit
    from pydcots.security.study import OutageStudy

AUDIT_SHARE = 0.1
"""Of the time limit. More audits larger grids in full, and leaves less for the search."""
_CORRECTIVE_SHARE = 0.3  # The same, for corrective actions.
# What one outage is taken to need for each bus. Fixed, so that runs repeat. Too low a figure lets the clock cut the
# audit short instead; too high a one screens outages that there was time for.
_SECONDS_A_BUS = 3e-7
_WITH_REACTIVE_LIMITS = 2  # Times as long.
_ACTIONS_AN_OUTAGE, _SECONDS_FOR_SPLITS = 150, 0.05  # What correcting one outage is taken to need.


class AuditedPoint:
    """An `Operation`. `jobs` threads share the audit, and None takes every core."""

    revision = 0

    def __init__(
        self,
        network: Network,
        engine: AcSolver,
        criteria: Criteria,
        *,
        progress: Progress | None = None,
        jobs: int | None = 1,
    ) -> None:
        self.network, self._criteria, self._point = network, criteria, OperatingPoint(network, engine)
        self._progress, self._jobs = progress or Progress(), jobs
        self._root = self
        """The operation on the unsplit grid, which has the baseline."""
        self._audits: dict[AcSolution, DispatchAudit] = {}

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        return self._point.baseline(for_search=for_search)

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        return self._if_connected(self._point.dispatch(closed, deadline))

    def with_splits(self, splits: tuple[Split, ...]) -> Self:
        if not splits:
            return self._root
        other = copy(self._root)
        other._point = self._point.with_splits(splits)
        other.network = other._point.network
        vars(other).pop("_study", None)
        return other

    def solver(self) -> DispatchSolver[Any]:
        return self._at_level(self._point.solver())

    def elastic_solver(self) -> DispatchSolver[Any]:
        return self._at_level(self._point.elastic_solver())

    def start(self, deadline: Deadline) -> "OpfOptimum | None":
        return self._point.start(deadline)

    def confirm(self, found: "OpfOptimum", deadline: Deadline) -> Dispatch:
        return self._if_connected(self._point.confirm(found, deadline))

    def confirm_seconds(self) -> float:
        return self._point.confirm_seconds()

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        return self._point.lower_bound(rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        if self._criteria.audit == "off":
            return 0.0
        outages = min(len(self._criteria.outages), self._most_outages(time_limit, 2))
        return 2 * self._outage_seconds * outages + self._corrective_seconds(time_limit)

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        criteria, plan = self._criteria, after.check.solution if after else None
        if criteria.audit != "off":
            return self._report(after, time_limit=time_limit)
        if not criteria.level.keeps_connected or not (plan or self.baseline().check.solution):
            return Review()
        return Review(security=self._connection_report(after))

    def _report(self, after: Dispatch | None, limits: Limits | None = None, time_limit: float = math.inf) -> Review:
        """Audit the baseline and the plan. Without `limits`, the plan is compared with the unswitched grid's AC-OPF."""
        from pydcots.security.audit import solve_together
        from pydcots.security.corrective import find_corrections

        criteria, before, plan = self._criteria, self._audited(self.baseline()), self._audited(after)
        if not (shown := plan or before):
            return Review()
        plain = self._audited(self._point.baseline()) if plan and limits is None else None
        sides = [side for side in dict.fromkeys((before, plan, plain)) if side]
        is_full = criteria.audit == "full" or criteria.level.limits_dispatch
        most, deadline = self._most_outages(time_limit, len(sides)), Deadline(AUDIT_SHARE * time_limit)
        notes: tuple[str, ...] = ()
        try:
            budget = (math.inf, Deadline()) if is_full else (most, deadline)
            solve_together(sides, *budget, jobs=self._jobs, progress=self._progress)
        except KeyboardInterrupt:
            notes = ("The audit was interrupted, so some outages were not solved.",)
        report = with_audits(self._connection_report(after), before, plan, plain.no_worse() if plain else limits)
        if criteria.corrective and not notes:
            deadline = Deadline(math.inf if criteria.audit == "full" else _CORRECTIVE_SHARE * time_limit)
            with self._progress.phase("corrective actions"):
                corrections, notes = find_corrections(shown, deadline, jobs=self._jobs, progress=self._progress)
            report = replace(report, corrective=corrections)
        return Review(security=report, notes=notes)

    def _audited(self, dispatch: Dispatch | None) -> "DispatchAudit | None":
        """None without an AC solution. What was solved at one before is kept."""
        from pydcots.security.audit import DispatchAudit

        if dispatch is None or (solution := dispatch.check.solution) is None:
            return None
        if solution not in self._audits:
            self._audits[solution] = DispatchAudit(self._study.on(dispatch.network), solution)
        return self._audits[solution]

    def _connection_report(self, after: Dispatch | None) -> SecurityReport:
        if after is None:
            return connection_report(self._criteria, self.network, None, met=False)
        return connection_report(self._criteria, after.network, after.check.solution, met=after.cost is not None)

    @cached_property
    def _study(self) -> "OutageStudy":
        from pydcots.security.study import OutageStudy

        return OutageStudy(self.network, self._criteria) if self._root is self else self._root._study.on(self.network)

    @property
    def _outage_seconds(self) -> float:
        return (
            _SECONDS_A_BUS * len(self.network.buses) * (_WITH_REACTIVE_LIMITS if self._criteria.reactive_limits else 1)
        )

    def _corrective_seconds(self, time_limit: float) -> float:
        criteria = self._criteria
        each = _ACTIONS_AN_OUTAGE * self._outage_seconds + _SECONDS_FOR_SPLITS * (criteria.may_split is not None)
        return min(each * len(criteria.outages), _CORRECTIVE_SHARE * time_limit) if criteria.corrective else 0.0

    def _most_outages(self, time_limit: float, sides: int) -> float:
        if self._criteria.audit == "full":
            return math.inf
        return max(AUDIT_SHARE * time_limit / (sides * self._outage_seconds), 1)

    def _at_level(self, opf: "AcOpf") -> DispatchSolver[Any]:
        from pydcots.scopf.flips import ConnectedSolver

        return ConnectedSolver(opf, self._study) if self._criteria.level.keeps_connected else opf

    def _if_connected(self, dispatch: Dispatch) -> Dispatch:
        level = self._criteria.level
        if not level.keeps_connected or dispatch.cost is None:
            return dispatch
        if splits_an_island(self.network, dispatch.closed):
            note = f"The plan splits the grid before any outage, which the level {level.name} does not allow."
            return replace(dispatch, cost=None, notes=(*dispatch.notes, note))
        return replace(dispatch, cost=None) if new_bridges(self.network, dispatch.closed).any() else dispatch

    # Until SecurePoint has moved to `_audited` and `_report`.

    @property
    def _auditor(self) -> Any:
        return _OldAuditor(self)

    def _with_audits(self, report: Any, before: Any, plan: Any) -> Any:
        old = self._auditor
        return with_audits(report, before and old.of(before), plan and old.of(plan), None)


class _OldAuditor:
    def __init__(self, point: AuditedPoint) -> None:
        self.point = point

    def of(self, solution: Any) -> Any:
        from pydcots.engines.protocol import AcOutcome, SolverStatus

        check = AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)
        return self.point._audited(Dispatch.of(self.point.network, solution.closed, check))

    def solve(self, solutions: Any) -> None:
        for solution in solutions:
            self.of(solution).solve_all()

    def sweep(self, solution: Any) -> Any:
        return self.of(solution).sweep

    def no_worse(self, solution: Any) -> Any:
        return self.of(solution).no_worse()

    def compare(self, report: Any, limits: Any, plan: Any) -> Any:
        return with_audits(report, None, self.of(plan), limits)
