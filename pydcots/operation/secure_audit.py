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
from pydcots.security import timing
from pydcots.security.connection import new_bridges
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits
from pydcots.security.report import connection_report
from pydcots.security.timing import AUDIT_SHARE as AUDIT_SHARE

if TYPE_CHECKING:
    from pydcots.acopf.opf import AcOpf, OpfOptimum
    from pydcots.security.audit import DispatchAudit
    from pydcots.security.study import OutageStudy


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
        return timing.audit_seconds(self.network, self._criteria, time_limit) + self._corrective_seconds(time_limit)

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        criteria, plan = self._criteria, after.check.solution if after else None
        if criteria.audit != "off":
            return self._report(after, time_limit=time_limit)
        if not criteria.level.keeps_connected or not (plan or self.baseline().check.solution):
            return Review()
        return Review(security=self._connection_report(after))

    def _report(self, after: Dispatch | None, limits: Limits | None = None, time_limit: float = math.inf) -> Review:
        """Audit the baseline and the plan. Without `limits`, the plan is compared with the unswitched grid's AC-OPF."""
        from pydcots.security.review import review_plan

        before, plan = self._audited(self.baseline()), self._audited(after)
        if not (before or plan):
            return Review()
        standard = limits or (self._audited(self._point.baseline()) if plan else None)
        report, notes = review_plan(
            self._connection_report(after),
            before,
            plan,
            standard,
            time_limit=time_limit,
            jobs=self._jobs,
            progress=self._progress,
        )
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
        return timing.outage_seconds(self.network, self._criteria)

    def _corrective_seconds(self, time_limit: float) -> float:
        return timing.corrective_seconds(self.network, self._criteria, time_limit)

    def _at_level(self, opf: "AcOpf") -> DispatchSolver[Any]:
        from pydcots.scopf.solver import ConnectedSolver

        return ConnectedSolver(opf, self._study) if self._criteria.level.keeps_connected else opf

    def _if_connected(self, dispatch: Dispatch) -> Dispatch:
        level = self._criteria.level
        if not level.keeps_connected or dispatch.cost is None:
            return dispatch
        if splits_an_island(self.network, dispatch.closed):
            note = f"The plan splits the grid before any outage, which the level {level.name} does not allow."
            return replace(dispatch, cost=None, notes=(*dispatch.notes, note))
        return replace(dispatch, cost=None) if new_bridges(self.network, dispatch.closed).any() else dispatch
