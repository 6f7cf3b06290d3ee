"""One operating point, with no regard for outages."""

import time
from functools import cached_property
from typing import TYPE_CHECKING

from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import SAME_OPTIMUM, AcOutcome, AcSolution, AcSolver, SolverStatus, SwitchingRules
from pydcots.engines.verification import TOLERANCE, largest_violation
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.operation.protocol import Dispatch, Review
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline

if TYPE_CHECKING:
    from pydcots.acopf.opf import AcOpf, OpfOptimum

_MOST_BUSES_FROM_FLAT = 1500
"""Up to here the engine starts flat, as in `evaluate`, so that both give the same digits. Beyond, that is slow."""


class OperatingPoint:
    """An `Operation`. Numba is loaded only once a solver is asked for."""

    revision = 0

    def __init__(self, network: Network, engine: AcSolver, unsplit: "OperatingPoint | None" = None) -> None:
        self.network, self.engine, self._unsplit = network, engine, unsplit
        self._is_large = len(network.buses) > _MOST_BUSES_FROM_FLAT
        self._baseline: Dispatch | None = None
        self._start: OpfOptimum | None = None
        self._engine_seconds = 0.0

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        if self._unsplit:
            return self._unsplit.baseline(for_search=for_search)
        if self._baseline is None:
            given = self.network.as_given()
            self._start = self.solver().solve_afresh(given) if for_search and self._is_large else None
            near, started = self.solver().solution(self._start) if self._start else None, time.monotonic()
            check = self.engine.ac_opf(self.network, given, start=near)
            if near and not check.solution:
                check = self.engine.ac_opf(self.network, given)
            self._engine_seconds, self._baseline = time.monotonic() - started, Dispatch.of(self.network, given, check)
        return self._baseline

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        check = self.engine.ac_opf(self.network, closed, time_limit=deadline.remaining)
        return Dispatch.of(self.network, closed, check)

    def with_splits(self, splits: tuple[Split, ...]) -> "OperatingPoint":
        unsplit = self._unsplit or self
        return OperatingPoint(apply_splits(unsplit.network, splits), self.engine, unsplit) if splits else unsplit

    def solver(self) -> "AcOpf":
        return self._opf

    def elastic_solver(self) -> "AcOpf":
        from pydcots.acopf.opf import AcOpf

        return AcOpf(self.network, elastic=True)

    def start(self, deadline: Deadline) -> "OpfOptimum | None":
        base, known = self.baseline().check.solution, self._start
        if base and not (known and known.cost <= _ceiling(base.cost)):
            self._start = self.solver().solve_afresh(base.closed, base, deadline) or known
        return self._start if base else None

    def confirm(self, found: "OpfOptimum", deadline: Deadline) -> Dispatch:
        """The engine's AC-OPF, then the independent check. Failing the first, the second alone will do."""
        own, doubt = self.solver().solution(found), "there was no time left"
        for start in (own, None) if self._is_large else (None, own):
            if deadline.passed:
                break
            check = self.engine.ac_opf(self.network, own.closed, start=start, time_limit=deadline.remaining)
            if check.solution and check.solution.cost <= _ceiling(own.cost) and self._holds(check.solution):
                note = f"From a flat start, as in `evaluate`, {doubt}. The plan's solution is from a warm start."
                return Dispatch.of(self.network, own.closed, check, (note,) if start and not self._is_large else ())
            other = check.solution
            doubt = f"the AC-OPF found another solution, at {other.cost:,.7g} $/h" if other else check.detail
        if not self._holds(own):
            failure = AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail="it failed the independent check")
            return Dispatch.of(self.network, own.closed, failure)
        note = (
            f"The {self.engine.name} engine did not confirm the plan: {doubt}. The solution is from the search's own "
            "AC-OPF, which converged, and it passed the independent check."
        )
        return Dispatch.of(self.network, own.closed, AcOutcome(SolverStatus.LOCALLY_OPTIMAL, own), (note,))

    def confirm_seconds(self) -> float:
        return self._unsplit.confirm_seconds() if self._unsplit else self._engine_seconds

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> LowerBound:
        from pydcots.bounds.cone import lower_bound

        return lower_bound(self.network, rules, seconds)

    def review_seconds(self, time_limit: float) -> float:
        return 0.0

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        return Review()

    @cached_property
    def _opf(self) -> "AcOpf":
        from pydcots.acopf.opf import AcOpf

        return self._unsplit.solver().with_splits(self.network.splits) if self._unsplit else AcOpf(self.network)

    def _holds(self, solution: AcSolution) -> bool:
        return largest_violation(self.network, solution).amount <= TOLERANCE


def _ceiling(cost: float) -> float:
    return cost + SAME_OPTIMUM * abs(cost)
