"""The audit of one operating point's outages, and the levels that leave its dispatch alone: none and connected."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcSolution, SwitchingRules
from pydcots.network.elements import Split
from pydcots.network.topology import splits_an_island
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Dispatch, Review
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.security import timing
from pydcots.security.connection import new_bridges
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits
from pydcots.security.report import connection_report

if TYPE_CHECKING:
    from pydcots.acopf.opf import AcOpf, OpfOptimum
    from pydcots.scopf.solver import ConnectedSolver
    from pydcots.security.audit import DispatchAudit
    from pydcots.security.study import OutageStudy


class Auditor:
    """For the dispatches of one unsplit `point`, with any splits. `jobs` threads share the work, or None every core.

    Numba is loaded only once an outage is solved.
    """

    def __init__(self, point: OperatingPoint, criteria: Criteria, progress: Progress, jobs: int | None) -> None:
        self.point, self.criteria, self._progress, self._jobs = point, criteria, progress, jobs
        self._audits: dict[AcSolution, DispatchAudit] = {}

    @cached_property
    def study(self) -> "OutageStudy":
        """Of the unsplit grid."""
        from pydcots.security.study import OutageStudy

        return OutageStudy(self.point.network, self.criteria)

    def in_full(self, dispatch: Dispatch) -> "DispatchAudit | None":
        """With every outage solved. None without an AC solution."""
        audit = self._audit(dispatch)
        return audit.solve_all(self._jobs) if audit else None

    def review(
        self, baseline: Dispatch, after: Dispatch | None, time_limit: float, limits: Limits | None = None
    ) -> Review:
        """Without `limits`, the plan is compared with the unswitched grid's AC-OPF."""
        from pydcots.security.review import review_plan

        before, plan = self._audit(baseline), self._audit(after)
        if not (before or plan):
            return Review()
        standard = limits or (self._audit(self.point.baseline()) if plan else None)
        report, notes = review_plan(
            self.connection_report(after),
            before,
            plan,
            standard,
            time_limit=time_limit,
            jobs=self._jobs,
            progress=self._progress,
        )
        return Review(security=report, notes=notes)

    def connection_report(self, after: Dispatch | None) -> SecurityReport:
        """What is known without a power flow."""
        if after is None:
            return connection_report(self.criteria, self.point.network, None, met=False)
        return connection_report(self.criteria, after.network, after.check.solution, met=after.cost is not None)

    def if_connected(self, dispatch: Dispatch) -> Dispatch:
        """Without its cost if it breaks the level's rule for connectivity. No compiled code decides that."""
        level, network = self.criteria.level, dispatch.network
        if not level.keeps_connected or dispatch.cost is None:
            return dispatch
        if splits_an_island(network, dispatch.closed):
            note = f"The plan splits the grid before any outage, which the level {level.name} does not allow."
            return replace(dispatch, cost=None, notes=(*dispatch.notes, note))
        return replace(dispatch, cost=None) if new_bridges(network, dispatch.closed).any() else dispatch

    def _audit(self, dispatch: Dispatch | None) -> "DispatchAudit | None":
        """What was solved at a dispatch before is kept."""
        from pydcots.security.audit import DispatchAudit

        if dispatch is None or (solution := dispatch.check.solution) is None:
            return None
        if solution not in self._audits:
            self._audits[solution] = DispatchAudit(self.study.on(dispatch.network), solution)
        return self._audits[solution]


class AuditedPoint:
    """An `Operation[OpfOptimum]`. `point` is the auditor's, or that one with splits."""

    revision = 0

    def __init__(self, point: OperatingPoint, auditor: Auditor) -> None:
        self.network, self._point, self._auditor = point.network, point, auditor

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        return self._point.baseline(for_search=for_search)

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        return self._auditor.if_connected(self._point.dispatch(closed, deadline))

    def with_splits(self, splits: tuple[Split, ...]) -> "AuditedPoint":
        return AuditedPoint(self._point.with_splits(splits), self._auditor)

    def solver(self) -> "AcOpf | ConnectedSolver":
        return self._at_level(self._point.solver())

    def elastic_solver(self) -> "AcOpf | ConnectedSolver":
        return self._at_level(self._point.elastic_solver())

    def start(self, deadline: Deadline) -> "OpfOptimum | None":
        return self._point.start(deadline)

    def confirm(self, found: "OpfOptimum", deadline: Deadline) -> Dispatch:
        return self._auditor.if_connected(self._point.confirm(found, deadline))

    def confirm_seconds(self) -> float:
        return self._point.confirm_seconds()

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        return self._point.lower_bound(rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        network, criteria = self.network, self._auditor.criteria
        if criteria.audit == "off":
            return 0.0
        return timing.audit_seconds(network, criteria, time_limit) + timing.corrective_seconds(
            network, criteria, time_limit
        )

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        criteria, plan = self._auditor.criteria, after.check.solution if after else None
        if criteria.audit != "off":
            return self._auditor.review(self.baseline(), after, time_limit)
        if not criteria.level.keeps_connected or not (plan or self.baseline().check.solution):
            return Review()
        return Review(security=self._auditor.connection_report(after))

    def _at_level(self, opf: "AcOpf") -> "AcOpf | ConnectedSolver":
        from pydcots.scopf.solver import ConnectedSolver

        auditor = self._auditor
        return ConnectedSolver(opf, auditor.study.on(self.network)) if auditor.criteria.level.keeps_connected else opf
