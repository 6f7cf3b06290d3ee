"""One operating point whose outages are audited, at the levels that leave the dispatch alone: none and connected."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcSolution, Engine, SwitchingRules
from pydcots.network import Network
from pydcots.network.topology import splits_an_island
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Dispatch, DispatchSolver, Review
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.search.protocol import Optimum
from pydcots.security.connection import bridge_records, new_bridges
from pydcots.security.criteria import Criteria

if TYPE_CHECKING:
    from pydcots.acopf.opf import AcOpf
    from pydcots.security.audit import Auditor
    from pydcots.security.study import OutageStudy

AUDIT_SHARE = 0.1
"""Of the time limit. More audits larger grids in full, and leaves less for the search."""
# What one outage is taken to need for each bus. Fixed, so that runs repeat. Too low a figure lets the clock cut the
# audit short instead; too high a one screens outages that there was time for.
_SECONDS_A_BUS = 3e-7


class AuditedPoint:
    """An `Operation`."""

    revision = 0

    def __init__(self, network: Network, engine: Engine, criteria: Criteria) -> None:
        self.network, self._criteria, self._point = network, criteria, OperatingPoint(network, engine)

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        return self._point.baseline(for_search=for_search)

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        return self._if_connected(self._point.dispatch(closed, deadline))

    def solver(self) -> DispatchSolver:
        return self._at_level(self._point.solver())

    def elastic_solver(self) -> DispatchSolver:
        return self._at_level(self._point.elastic_solver())

    def start(self, deadline: Deadline) -> Optimum | None:
        return self._point.start(deadline)

    def confirm(self, found: Any, deadline: Deadline) -> Dispatch:
        return self._if_connected(self._point.confirm(found, deadline))

    def confirm_seconds(self) -> float:
        return self._point.confirm_seconds()

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        return self._point.lower_bound(rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        if self._criteria.audit == "off":
            return 0.0
        return 2 * self._outage_seconds * min(len(self._criteria.outages), self._most_outages(time_limit, 2))

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        before, plan = self.baseline().check.solution, after.check.solution if after else None
        is_off = self._criteria.audit == "off"
        if not (before or plan) or (is_off and not self._criteria.level.keeps_connected):
            return Review()
        report = self._connection_report(after)
        if is_off:
            return Review(security=report)
        sides = list(dict.fromkeys(side for side in (before, plan) if side))
        deadline = Deadline() if self._criteria.audit == "full" else Deadline(AUDIT_SHARE * time_limit)
        notes: tuple[str, ...] = ()
        try:
            self._auditor.solve(sides, self._most_outages(time_limit, len(sides)), deadline)
        except KeyboardInterrupt:
            notes = ("The audit was interrupted, so some outages were not solved.",)
        if before and plan:
            report = self._auditor.compare(report, self._auditor.no_worse(before), plan)
        return Review(security=self._with_audits(report, before, plan), notes=notes)

    @cached_property
    def _study(self) -> "OutageStudy":
        from pydcots.security.study import OutageStudy

        return OutageStudy(self.network, self._criteria)

    @cached_property
    def _auditor(self) -> "Auditor":
        from pydcots.security.audit import Auditor

        return Auditor(self._study)

    @property
    def _outage_seconds(self) -> float:
        return _SECONDS_A_BUS * len(self.network.buses)

    def _most_outages(self, time_limit: float, sides: int) -> float:
        if self._criteria.audit == "full":
            return math.inf
        return max(AUDIT_SHARE * time_limit / (sides * self._outage_seconds), 1)

    def _at_level(self, opf: "AcOpf") -> DispatchSolver:
        from pydcots.scopf.flips import ConnectedSolver

        return opf if not self._criteria.level.keeps_connected else ConnectedSolver(opf, self._study)

    def _if_connected(self, dispatch: Dispatch) -> Dispatch:
        if not self._criteria.level.keeps_connected or dispatch.cost is None:
            return dispatch
        if splits_an_island(self.network, dispatch.closed):
            note = f"The plan splits the grid before any outage, which {self._criteria.level.name!r} does not allow."
            return replace(dispatch, cost=None, notes=(*dispatch.notes, note))
        return replace(dispatch, cost=None) if new_bridges(self.network, dispatch.closed).any() else dispatch

    def _connection_report(self, after: Dispatch | None) -> SecurityReport:
        """What is known without a power flow."""
        criteria, plan = self._criteria, after.check.solution if after else None
        bridges, most_cut_off = bridge_records(self.network, plan) if plan else ([], 0.0)
        is_weaker = bool(bridges) or (plan is not None and splits_an_island(self.network, plan.closed))
        return SecurityReport(
            level=criteria.level.name,
            outages=len(self._listed(plan)),
            complete=False,
            worse=is_weaker or None,
            before=None,
            after=None,
            met=None if not criteria.level.keeps_connected else after is not None and after.cost is not None,
            emergency_rating=criteria.emergency_rating,
            voltage_margin=criteria.voltage_margin,
            skipped=criteria.skipped,
            new_bridges=tuple(record.lines[0] for record in bridges),
            most_cut_off_mw=most_cut_off,
            defeating=() if not criteria.level.keeps_connected else tuple(bridges),
        )

    def _listed(self, plan: AcSolution | None) -> list[int]:
        """All outages but those of closable lines that the plan leaves open."""
        closed = (self.network.as_given() | (plan.closed if plan else False)).tolist()
        return [k for k, outage in enumerate(self._criteria.outages) if any(closed[line] for line in outage.branches)]

    def _with_audits(
        self, report: SecurityReport, before: AcSolution | None, plan: AcSolution | None
    ) -> SecurityReport:
        listed = np.array(self._listed(plan), dtype=int)
        audits = {side: self._auditor.record(side, listed) for side in dict.fromkeys((before, plan)) if side}
        return replace(
            report,
            complete=not any(audit.screened for audit in audits.values()),
            before=audits[before] if before else None,
            after=audits[plan] if plan else None,
        )
