"""One operating point whose dispatch must survive outages: the levels no-worse and n-1."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from pydcots.engines.protocol import AcOutcome, AcSolution, AcSolver, SolverStatus
from pydcots.engines.verification import TOLERANCE, largest_violation
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch, Review
from pydcots.operation.secure_audit import AUDIT_SHARE, AuditedPoint
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.scopf import verdict
from pydcots.scopf.rounds import SecureOptimum
from pydcots.scopf.solver import SecureSolver
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits

_OUT_OF_TIME = AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
_HOPELESS = 1.5  # Per unit past the limits, in all. Nearer than this, a second way in is worth its time.
_CHECK_SWEEPS = 3  # What `confirm` is expected to take before it has been timed, in compiled audits.


class SecurePoint(AuditedPoint):
    """An `Operation`. A dispatch has a cost only once the independent power flow has passed it on every outage."""

    def __init__(
        self,
        network: Network,
        engine: AcSolver,
        criteria: Criteria,
        *,
        progress: Progress | None = None,
        jobs: int | None = 1,
    ) -> None:
        super().__init__(network, engine, criteria, progress=progress, jobs=jobs)
        self._baseline: Dispatch | None = None
        self._found: dict[AcSolution, SecureOptimum] = {}
        """What lies behind each dispatch that was handed out: its secure optimum, or else the nearest to one."""
        self._check_seconds = _CHECK_SWEEPS * self._outage_seconds * len(criteria.outages)

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        if self._baseline is None:
            plain = self._point.baseline(for_search=for_search)
            if self._criteria.level.redispatches_baseline:
                self._baseline = self._secured(plain, Deadline())
            else:
                note = "The unswitched grid has no AC solution to compare with, so no-worse keeps the hard limits."
                self._baseline = plain if plain.check.solution else replace(plain, notes=(*plain.notes, note))
                if plain.check.solution:
                    self._auditor.solve([plain.check.solution])
        return self._baseline

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        if np.array_equal(closed, self.network.as_given()):
            return self.baseline()
        return self._secured(super().dispatch(closed, deadline), deadline)

    def solver(self) -> SecureSolver:
        return self._solver

    def elastic_solver(self) -> SecureSolver:
        return SecureSolver(self._point.elastic_solver(), self._study, self._limits, elastic=True)

    def start(self, deadline: Deadline) -> SecureOptimum | None:
        baseline = self.baseline()
        base = baseline.check.solution
        if base is None or baseline.cost is None:
            return None
        if base in self._found:
            return self._found[base]
        optimum = self._point.start(deadline)
        self._auditor.solve([base])
        return self._solver.accept(optimum, self._auditor.sweep(base)) if optimum else None

    def confirm(self, found: SecureOptimum, deadline: Deadline) -> Dispatch:
        if np.array_equal(found.closed, self.network.as_given()) and self.baseline().cost is not None:
            return self.baseline()
        return self._checked(found, deadline)

    def confirm_seconds(self) -> float:
        return self._check_seconds

    def review_seconds(self, time_limit: float) -> float:
        if self.baseline().cost is None:
            return AUDIT_SHARE * time_limit
        return self._outage_seconds * len(self._criteria.outages)

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        before, plan = self.baseline().check.solution, after.check.solution if after else None
        if not (shown := plan or before):
            return Review()
        report, plain = self._connection_report(after), self._point.baseline().check.solution
        self._auditor.solve(list(dict.fromkeys(side for side in (before, plan) if side)))
        if plan and report.met and not self._criteria.level.eases_limits:
            report = self._auditor.compare(report, self._study.hard, plan)
        elif plan and plain:
            self._auditor.solve([plain])
            report = self._auditor.compare(report, self._auditor.no_worse(plain), plan)
        found = self._found.get(shown)
        if report.met:
            report = replace(report, binding=verdict.binding(self._study, self._solver, found) if found else ())
        elif plan and (report.defeating or not self._solver.keeps_connected(plan.closed)):
            report = replace(report, defeating=(*report.defeating, *verdict.splits(self._study, plan)))
        elif plan or self.baseline().cost is None:
            deadline = Deadline(AUDIT_SHARE * time_limit)
            report = replace(report, defeating=verdict.defeating(self._study, self._solver, shown, found, deadline))
        return Review(security=self._with_audits(report, before, plan))

    @cached_property
    def _limits(self) -> Limits:
        base = self.baseline().check.solution if self._criteria.level.eases_limits else None
        return self._auditor.no_worse(base) if base else self._study.hard

    @cached_property
    def _solver(self) -> SecureSolver:
        return SecureSolver(self._point.solver(), self._study, self._limits)

    def _secured(self, plain: Dispatch, deadline: Deadline) -> Dispatch:
        """From the AC-OPF of a topology to its secure dispatch. Where none is found, that AC-OPF without its cost."""
        solution = plain.check.solution
        if solution is None or plain.cost is None or not self._solver.keeps_connected(plain.closed):
            return replace(plain, cost=None)
        if verdict.breaches(self._study, self._limits, solution, deadline, first_only=True) == {}:
            return plain
        found = self._solver.nearest(plain.closed, solution, deadline)
        if found is None or 0 < found.violation < _HOPELESS:
            # The cuts are local, so another way in may end elsewhere: first to any secure dispatch, then the cheapest.
            near = self.elastic_solver().solve_afresh(plain.closed, solution, deadline)
            if near and not near.violation:
                found = self._solver.solve_afresh(plain.closed, near, deadline) or found
        if found and not found.violation and (secure := self._checked(found, deadline)).cost is not None:
            return replace(secure, notes=(*plain.notes, *secure.notes))
        if deadline.passed:
            return replace(plain, cost=None, check=_OUT_OF_TIME)
        if found:
            self._found[solution] = found
        return replace(plain, cost=None)

    def _checked(self, found: SecureOptimum, deadline: Deadline) -> Dispatch:
        solution, started = self._solver.opf.solution(found.optimum), time.monotonic()
        if not largest_violation(self.network, solution).amount <= TOLERANCE:
            failure = AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail="it failed the independent check")
            return Dispatch.of(self.network, found.closed, failure)
        broken = verdict.breaches(self._study, self._limits, solution, deadline, first_only=True)
        if broken is None:
            return Dispatch.of(self.network, found.closed, _OUT_OF_TIME)
        dispatch = Dispatch.of(self.network, found.closed, AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution))
        if broken:
            return replace(dispatch, cost=None)
        self._found[solution], self._check_seconds = found, time.monotonic() - started
        return self._if_connected(dispatch)
