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
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline

_PLAIN_SHORTFALL = 10 * TOLERANCE  # Per unit. A period that misses by less gets Ipopt's slow second opinion.
_OUT_OF_TIME = AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")


class _WarmStart:
    """What one period leaves for the next: an optimum, and solvers, which take longer to build than to run."""

    def __init__(self, network: Network, closed: Mask, optimum: OpfOptimum | None) -> None:
        self.optimum, self.energised = optimum, energise(network, closed)
        # The compiled solver takes its islands from the grid as given, so this topology is made to look like that.
        self._switched = replace(network, branches=replace(network.branches, closable=~closed))
        self._solvers: dict[bool, AcOpf] = {}

    def fits(self, network: Network) -> bool:
        """Periods that differ only in their loads share their table of generators."""
        return network.generators is self._switched.generators

    def solver(self, network: Network, *, elastic: bool) -> AcOpf:
        if elastic not in self._solvers:
            self._solvers[elastic] = AcOpf(self._switched, elastic=elastic)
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
