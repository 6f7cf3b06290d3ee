"""The engine's AC-OPF and the compiled one, each backing the other up."""

import math
from dataclasses import replace

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.engines.ac_common import unserved_load
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import AcOutcome, AcSolution, AcSolver, SolverStatus
from pydcots.engines.verification import TOLERANCE, largest_violation
from pydcots.network import Network
from pydcots.network.splits import Split
from pydcots.network.topology import energise, island_labels
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline

_PLAIN_SHORTFALL = 10 * TOLERANCE  # Per unit. A period that misses by less gets Ipopt's slow second opinion.
_OUT_OF_TIME = AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
_NOT_FOUND = AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail="the compiled AC-OPF did not converge")


class _WarmStart:
    """What one period leaves for the next: an optimum, and solvers, which take longer to build than to run."""

    def __init__(self, network: Network, closed: Mask, optimum: OpfOptimum | None) -> None:
        self.optimum, self.energised = optimum, energise(network, closed)
        self._network, self._closed = network, closed
        self._solvers: dict[bool, AcOpf] = {}

    def fits(self, network: Network) -> bool:
        """Periods that differ only in their loads share their table of generators."""
        return network.generators is self._network.generators

    def solver(self, network: Network, *, elastic: bool) -> AcOpf:
        if elastic not in self._solvers:
            self._solvers[elastic] = AcOpf(self._network, elastic=elastic, topology=self._closed)
        return self._solvers[elastic].at_demand(network)


class CompiledFirst:
    """An `AcSolver` for the periods but the peak. A solution passes the independent check, or Ipopt is asked.

    A topology starts from its optimum in the period before.
    """

    name = "compiled"

    def __init__(self) -> None:
        self._ipopt = EmbeddedEngine()
        self._topologies: dict[tuple[bytes, tuple[Split, ...]], _WarmStart] = {}

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        deadline = Deadline(time_limit)
        return self.without_ipopt(network, closed, start, deadline) or self._ipopt.ac_opf(
            network, closed, start=start, time_limit=deadline.remaining
        )

    def without_ipopt(
        self, network: Network, closed: Mask, start: AcSolution | None, deadline: Deadline
    ) -> AcOutcome | None:
        """None where the compiled solver can neither find a solution nor tell that the grid is far from one."""
        topology = self._topologies.get(key := (closed.tobytes(), network.splits))
        if topology is None or not topology.fits(network):
            topology = self._topologies[key] = _WarmStart(network, closed, topology.optimum if topology else None)
        energised, previous = topology.energised, topology.optimum
        loaded = (network.buses.pd != 0) | (network.buses.qd != 0)
        if verdict := unserved_load(network, replace(energised, unserved_buses=loaded & ~energised.live_buses)):
            return verdict
        solver = topology.solver(network, elastic=False)
        found = solver.solve(closed, previous, deadline=deadline) if previous and start is None else None
        found = found or solver.solve_afresh(closed, start, deadline)
        if found:
            solution = solver.solution(found)
            if not largest_violation(network, solution).amount <= TOLERANCE:
                return None
            topology.optimum = found
            return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)
        nearest = topology.solver(network, elastic=True).solve_afresh(closed, previous, deadline)
        if nearest and nearest.cost > _PLAIN_SHORTFALL:
            missing = np.format_float_positional(nearest.cost * network.base_mva, 3, fractional=False, trim="-")
            detail = f"the best dispatch found leaves the buses {missing} MW and Mvar out of balance"
            return AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail=detail)
        return _OUT_OF_TIME if deadline.passed else None


class FromBaseline:
    """An `AcSolver` for many topologies of one grid, with no second opinion from Ipopt.

    Each starts from the optimum of the grid as given, so no answer depends on the topologies before it.
    """

    name = "compiled"

    def __init__(self) -> None:
        self._opf: AcOpf | None = None
        self._base: OpfOptimum | None = None

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        deadline, given = Deadline(time_limit), network.as_given()
        if network.splits or not np.array_equal(island_labels(network, closed), island_labels(network, given)):
            return CompiledFirst().without_ipopt(network, closed, start, deadline) or _NOT_FOUND
        if self._opf is None or self._opf.network is not network:
            self._opf = AcOpf(network)
            self._base = self._opf.solve_afresh(given)
        found = self._base and self._opf.solve(closed, self._base, deadline=deadline)
        found = found or self._opf.solve_afresh(closed, None, deadline)
        solution = found and self._opf.solution(found)
        if solution and largest_violation(network, solution).amount <= TOLERANCE:
            return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)
        return _OUT_OF_TIME if deadline.passed else _NOT_FOUND


class EngineFirst:
    """An `AcSolver` for the peak, which must not lose the solution that the compiled solver has found for it."""

    def __init__(self, engine: AcSolver) -> None:
        self._engine, self.fell_back = engine, False

    @property
    def name(self) -> str:
        return self._engine.name

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        deadline = Deadline(time_limit)
        outcome = self._engine.ac_opf(network, closed, start=start, time_limit=time_limit)
        if outcome.status != SolverStatus.NO_SOLUTION_FOUND:
            return outcome
        other = CompiledFirst().without_ipopt(network, closed, start, deadline)
        if other is None or other.solution is None:
            return outcome
        self.fell_back = True
        return other
