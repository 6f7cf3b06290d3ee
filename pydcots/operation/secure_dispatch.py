"""One operating point whose dispatch is chosen with the outages in view: the levels no-worse, priced and n-1."""

import time
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pydcots.acopf.opf import AcOpf
from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import AcOutcome, AcSolution, SolverStatus, SwitchingRules
from pydcots.engines.verification import TOLERANCE, largest_violation
from pydcots.network import Network
from pydcots.network.elements import Split
from pydcots.network.topology import island_labels
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Dispatch, Review
from pydcots.operation.secure_audit import Auditor
from pydcots.outcome.congestion import PricedReport
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf import verdict
from pydcots.scopf.optimum import SecureOptimum
from pydcots.scopf.prices import eased_limits, price_drift
from pydcots.scopf.solver import PricedSolver, SecureSolver
from pydcots.security import timing
from pydcots.security.limits import Limits

_OUT_OF_TIME = AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
_HOPELESS = 1.5  # Per unit past the limits, in all. Nearer than this, a second way in is worth its time.
_CHECK_SWEEPS = 3  # What `confirm` is expected to take before it has been timed, in compiled audits.
_CHECK_RESERVE, _WITH_POLISH = 1.5, 3  # In checks: the time that is kept for one, and for polishing a dispatch too.


class _Origin(NamedTuple):
    """Of a dispatch that was handed out: its secure optimum, or else the nearest to one."""

    solver: SecureSolver
    found: SecureOptimum | None


class SecureBasis:
    """What an operation shares with those for its split grids."""

    def __init__(self, auditor: Auditor) -> None:
        self.auditor, criteria = auditor, auditor.criteria
        self.baseline: Dispatch | None = None
        self.origins: dict[AcSolution, _Origin] = {}
        self.sweep_seconds = timing.outage_seconds(auditor.point.network, criteria) * len(criteria.outages)
        self.check_seconds = _CHECK_SWEEPS * self.sweep_seconds
        """What the last independent check took."""

    @cached_property
    def limits(self) -> Limits:
        """Those that a dispatch must keep, on the unsplit grid."""
        auditor, level = self.auditor, self.auditor.criteria.level
        plain = auditor.in_full(auditor.point.baseline()) if level.eases_limits else None
        limits = plain.no_worse() if plain else auditor.study.hard
        if level.prices_overloads:
            limits = replace(limits, ceiling=limits.ceiling.copy())
            auditor.study.flow.quantities.parts(limits.ceiling).flow[:] = np.inf
        return limits

    def price_drift(self, network: Network, found: SecureOptimum) -> Array | float:
        """An eased limit is set by the unswitched grid at the same load, so more load moves that limit too."""
        study, point = self.auditor.study, self.auditor.point
        if not len(eased := eased_limits(study, self.limits, network, found.binding)):
            return 0.0
        optimum, plain = point.start(Deadline()), self.auditor.in_full(point.baseline())
        if optimum is None or plain is None:
            return 0.0
        return price_drift(study, point.solver(), optimum, plain.sweep, eased)[network.bus_origin]


class SecurePoint:
    """An `Operation[SecureOptimum]`. `point` is the auditor's, or that one with splits.

    A dispatch has a cost only once the independent power flow has passed it on every outage.
    """

    revision = 0

    def __init__(self, point: OperatingPoint, basis: SecureBasis) -> None:
        self.network, self._point, self._basis, self._auditor = point.network, point, basis, basis.auditor
        self._criteria, self._study = basis.auditor.criteria, basis.auditor.study.on(point.network)

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        basis, level = self._basis, self._criteria.level
        if basis.baseline is None:
            plain = self._point.baseline(for_search=for_search)
            if level.eases_limits and self._auditor.in_full(plain) is None:
                what = "limits on voltages" if level.prices_overloads else "limits"
                note = f"The unswitched grid has no AC solution to compare with, so {level.name} keeps the hard {what}."
                plain = replace(plain, notes=(*plain.notes, note))
            basis.baseline = self.with_splits(())._secured(plain, Deadline()) if level.redispatches_baseline else plain
        return basis.baseline

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        if self._is_unswitched(closed):
            return self.baseline()
        return self._secured(self._auditor.if_connected(self._point.dispatch(closed, deadline)), deadline)

    def with_splits(self, splits: tuple[Split, ...]) -> "SecurePoint":
        return self if splits == self.network.splits else SecurePoint(self._point.with_splits(splits), self._basis)

    def solver(self) -> SecureSolver:
        return self._solver

    def elastic_solver(self) -> SecureSolver:
        return SecureSolver(self._point.elastic_solver(), self._study, self._basis.limits, elastic=True)

    def start(self, deadline: Deadline) -> SecureOptimum | None:
        baseline = self.baseline()
        base = baseline.check.solution
        if base is None or baseline.cost is None:
            return None
        if base in self._basis.origins and (found := self._basis.origins[base].found):
            return found
        if self._criteria.level.prices_overloads:
            return self._solver.solve_afresh(base.closed, base, deadline)
        optimum, audit = self._point.start(deadline), self._auditor.in_full(baseline)
        return self._solver.accept(optimum, audit.sweep) if optimum and audit else None

    def confirm(self, found: SecureOptimum, deadline: Deadline) -> Dispatch:
        if self._is_unswitched(found.closed) and self.baseline().cost is not None:
            return self.baseline()
        found = self._solver.polished(found, deadline.shifted(-_CHECK_RESERVE * self._basis.check_seconds))
        return self._checked(self._solver, found, deadline)

    def confirm_seconds(self) -> float:
        return self._basis.check_seconds * (_WITH_POLISH if self._criteria.level.prices_overloads else 1)

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        return self._point.lower_bound(rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        audit = timing.AUDIT_SHARE * time_limit if self.baseline().cost is None else 2 * self._basis.sweep_seconds
        return audit + timing.corrective_seconds(self.network, self._criteria, time_limit)

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        level, baseline = self._criteria.level, self.baseline()
        keeps_hard_limits = after is not None and after.cost is not None and not level.eases_limits
        review = self._auditor.review(baseline, after, time_limit, self._study.hard if keeps_hard_limits else None)
        if review.security:
            review = replace(review, security=self._explained(review.security, after, time_limit))
        if level.prices_overloads:
            priced = PricedReport.of(self._criteria.overload_price, baseline.priced, after.priced if after else None)
            review = replace(review, priced=priced)
        return review

    def _explained(self, report: SecurityReport, after: Dispatch | None, time_limit: float) -> SecurityReport:
        """With the limits that bind or, where the level is not met, those that defeat it."""
        plan = after.check.solution if after else None
        shown = after if after and plan else self.baseline()
        if (solution := shown.check.solution) is None:
            return report
        solver, found = self._basis.origins.get(solution) or (self.with_splits(shown.network.splits).solver(), None)
        if report.met:
            return replace(report, binding=solver.binding(found) if found else ())
        if plan and (report.defeating or not solver.keeps_connected(plan.closed)):
            return replace(report, defeating=(*report.defeating, *verdict.splitting(solver.study, plan)))
        if plan or shown.cost is None:
            deadline = Deadline(timing.AUDIT_SHARE * time_limit)
            return replace(report, defeating=verdict.defeating(solver, solution, found, deadline))
        return report

    @cached_property
    def _solver(self) -> SecureSolver:
        return self._solver_around(self._point.solver())

    def _solver_around(self, opf: AcOpf) -> SecureSolver:
        kind = PricedSolver if self._criteria.level.prices_overloads else SecureSolver
        return kind(opf, self._study, self._basis.limits)

    def _is_unswitched(self, closed: Mask) -> bool:
        return not self.network.splits and np.array_equal(closed, self.network.as_given())

    def _secured(self, plain: Dispatch, deadline: Deadline) -> Dispatch:
        """From the AC-OPF of a topology to its secure dispatch. Where none is found, that AC-OPF without its cost."""
        solution, closed = plain.check.solution, plain.closed
        if solution is None or plain.cost is None or not self._solver.keeps_connected(closed):
            return replace(plain, cost=None)
        is_overloaded = self._criteria.level.prices_overloads and self._is_overloaded(plain)
        if not is_overloaded and (as_it_is := self._judged(plain, deadline)).cost is not None:
            return as_it_is
        solver = self._solver
        if self._joins_islands(closed):  # which the search's AC-OPF is not made for
            solver = self._solver_around(AcOpf(self.network, topology=closed))
        found = self._redispatch(solver, solution, deadline)
        if found and not found.violation and (secure := self._checked(solver, found, deadline)).cost is not None:
            return replace(secure, notes=(*plain.notes, *secure.notes))
        if is_overloaded and (as_it_is := self._judged(plain, deadline)).cost is not None:
            note = "No redispatch was found that lowers the charge for overloads, so the dispatch is the AC-OPF's."
            return replace(as_it_is, notes=(*plain.notes, note))
        if deadline.passed:
            return replace(plain, cost=None, check=_OUT_OF_TIME)
        self._basis.origins[solution] = _Origin(solver, found)
        return replace(plain, cost=None)

    def _is_overloaded(self, dispatch: Dispatch) -> bool:
        """After some outage, by the compiled power flow."""
        audit = self._auditor.in_full(dispatch)
        return audit is not None and audit.figures()[1] > 0

    def _joins_islands(self, closed: Mask) -> bool:
        unsplit = self.network.unsplit
        return bool(island_labels(unsplit, closed).max() < island_labels(unsplit, unsplit.as_given()).max())

    def _redispatch(self, solver: SecureSolver, plain: AcSolution, deadline: Deadline) -> SecureOptimum | None:
        """The cuts are local, so another way in may end elsewhere."""
        found = solver.nearest(plain.closed, plain, deadline)
        if found is None or 0 < found.violation < _HOPELESS:
            # First to any secure dispatch, and from there to the cheapest.
            near = self.elastic_solver().solve_afresh(plain.closed, plain, deadline)
            if near and not near.violation:
                found = solver.solve_afresh(plain.closed, near, deadline) or found
        return found

    def _checked(self, solver: SecureSolver, found: SecureOptimum, deadline: Deadline) -> Dispatch:
        """By code that the solver does not share: first the intact grid, and then every outage."""
        solution = solver.solution(found)
        solution = replace(solution, price=solution.price + self._basis.price_drift(self.network, found))
        started = time.monotonic()
        if not largest_violation(self.network, solution).amount <= TOLERANCE:
            failure = AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail="it failed the independent check")
            return Dispatch.of(self.network, found.closed, failure)
        check = AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)
        dispatch = self._judged(Dispatch.of(self.network, found.closed, check), deadline)
        if dispatch.cost is None:
            return dispatch
        self._basis.origins[solution], self._basis.check_seconds = _Origin(solver, found), time.monotonic() - started
        return self._auditor.if_connected(replace(dispatch, constraints=solver.constraints(found)))

    def _judged(self, dispatch: Dispatch, deadline: Deadline) -> Dispatch:
        """Without a cost if an outage breaks a limit, and else with any charge for its overloads."""
        solution = dispatch.check.solution
        assert solution
        outcome = verdict.check(self._study, self._solver.limits, solution, deadline, first_only=True)
        if outcome is None:
            return Dispatch.of(self.network, dispatch.closed, _OUT_OF_TIME)
        if outcome.breaches:
            return replace(dispatch, cost=None)
        if not self._criteria.level.prices_overloads:
            return dispatch
        priced = verdict.priced_cost(self._study, solution, outcome)
        return replace(
            dispatch, cost=solution.cost + self._criteria.overload_price * priced.overload_mva, priced=priced
        )
