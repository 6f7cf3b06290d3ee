"""The interior-point method in the terms of a search: topologies in, $/h out."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pydcots.acopf.cuts import Cuts, ScaledCuts
from pydcots.acopf.injections import outputs
from pydcots.acopf.interior_point import BY_DISTURBANCE, CONVERGED, UNFINISHED, iterate
from pydcots.acopf.layout import LINE, RATING_1, RATING_2
from pydcots.acopf.newton import Point, count_inequalities, make_workspace
from pydcots.acopf.problem import describe_problem
from pydcots.acopf.sensitivity import SCRATCH, estimate_flips
from pydcots.acopf.starts import cold_start, draw_together, start_at
from pydcots.engines.ac_common import branch_flows
from pydcots.engines.protocol import SAME_OPTIMUM, AcSolution
from pydcots.kernels.graph import Graph
from pydcots.network import Network
from pydcots.network.topology import island_labels
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline

__all__ = ["AcOpf", "Cuts", "OpfOptimum"]

_WARM_ITERATIONS = 50  # A neighbour needs five to ten. The few that need more than this are seldom worth it.
_COLD_ITERATIONS = 200  # Most grids need 15 to 40, and the largest twice that.
_NEAR_BARRIERS = (1e-2, 1e-4)  # A large barrier is the safest, but can carry the solver off to another local optimum.
_COLD_BARRIERS = (10.0, 1.0)  # From a cold start, a barrier far above the prices keeps the first steps long.
_SHORT_LINE = 300.0  # An admittance, per unit. Closed at the old voltages, such a line can throw the solver off.
_MOST_DRIFT = 1e-7  # In radians. Two references of an island that give way more were forced by a limit.
_BUS_ITERATIONS_A_CALL = 100_000  # About a tenth of a second, after which the deadline and Ctrl-C are heard.
_NEARLY_FULL = 0.999  # The share of its rating below which no line counts as binding.
_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class OpfOptimum:
    """A topology whose AC-OPF converged, with the point from which its neighbours start."""

    closed: Mask
    cost: float
    """With the charge for any cut's excess."""
    x: Array
    z: Array
    cut_prices: Array
    """In $/h for each unit of a cut."""
    cut_excess: Array
    """By cut. A group's excess stands at its cut that is passed furthest, so that the sum counts it once."""


class AcOpf:
    """Model 1, for the topologies that have the islands of the grid as given.

    The cost of an `elastic` one is the least power that the buses must buy or dump, in per unit.
    """

    def __init__(self, network: Network, *, elastic: bool = False) -> None:
        self.network, self._elastic = network, elastic
        self._problem = problem = describe_problem(network, elastic=elastic)
        self._inequalities = count_inequalities(problem)
        self._size = len(problem.nodes.diagonal) + len(problem.supply.lower)
        self._work = make_workspace(problem, self._inequalities)
        self._no_cuts = ScaledCuts(network, problem, None)
        lines, island = network.branches, island_labels(network, network.as_given())
        self._graph, self._islands = Graph(network), int(island.max()) + 1
        self._pinned = 4 * problem.bus_node[problem.references | ~problem.live]
        self._ties = np.flatnonzero(island[lines.from_bus] != island[lines.to_bus])
        self._short = np.flatnonzero(abs(lines.series_admittance) > _SHORT_LINE)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.network, self._elastic)

    def at_demand(self, network: Network) -> Self:
        """A solver for a grid that differs from this one's in its loads alone. It is far quicker to make."""
        problem, old, new = self._problem, self.network.buses, network.buses
        demand = problem.nodes.demand.copy()
        demand.reshape(-1, 2)[problem.bus_node] += np.column_stack([new.pd - old.pd, new.qd - old.qd])
        other = object.__new__(type(self))  # `copy` would build it anew, as pickling does
        vars(other).update(vars(self))
        other.network, other._problem = network, replace(problem, nodes=problem.nodes._replace(demand=demand))
        return other

    @property
    def effort(self) -> float:
        return len(self.network.buses)

    def solve(
        self,
        closed: Mask,
        start: OpfOptimum,
        cutoff: float = math.inf,
        deadline: Deadline | None = None,
        cuts: Cuts | None = None,
    ) -> OpfOptimum | None:
        """None when no solution was found in time that costs less than `cutoff`."""
        if self._fits(start):
            x, closing = start.x, self._short[closed[self._short] > start.closed[self._short]]
            if len(closing):
                x = draw_together(self.network, self._problem, x, closed & start.closed, closing)
            return self._solve(closed, x, start.z, BY_DISTURBANCE, cutoff, deadline, cuts)
        found = self.solve_afresh(closed, None, deadline, cuts)
        return found if found and found.cost < cutoff else None

    def solve_afresh(
        self,
        closed: Mask,
        near: OpfOptimum | AcSolution | None = None,
        deadline: Deadline | None = None,
        cuts: Cuts | None = None,
    ) -> OpfOptimum | None:
        """From the solution of any solver or load on these buses, and failing that from a cold start."""
        hoped, x, found = math.inf, None, []
        if isinstance(near, AcSolution) and not self._elastic:
            x = start_at(self.network, self._problem, near)
            if cuts is None and np.array_equal(near.closed, closed):
                hoped = near.cost + SAME_OPTIMUM * abs(near.cost)
        elif isinstance(near, OpfOptimum) and self._fits(near):
            x = near.x
        for barrier in (*(() if x is None else _NEAR_BARRIERS), *_COLD_BARRIERS):
            if x is None or barrier == _COLD_BARRIERS[0]:
                x = cold_start(self.network, self._problem)
            if attempt := self._solve(closed, x, np.zeros(self._inequalities), barrier, math.inf, deadline, cuts):
                found.append(attempt)
                if attempt.cost <= hoped or barrier in _COLD_BARRIERS:
                    break
        return min(found, key=lambda optimum: optimum.cost, default=None)

    def flip_savings(self, optimum: OpfOptimum) -> Array:
        """What flipping each line alone is expected to save. See `sensitivity`."""
        problem, closed, changes = self._problem, optimum.closed.copy(), np.empty(len(optimum.closed))
        point = Point(optimum.x.copy(), np.empty(self._inequalities), optimum.z.copy())
        model = problem.pattern, problem.lines, problem.nodes, problem.supply
        estimate_flips(*model, closed, point, self._work, np.empty(SCRATCH), changes)
        savings = np.where(np.isfinite(changes), -problem.money * changes, 0.0)
        savings[self._graph.bridges(closed)[0]] = savings[self._ties] = -np.inf
        return savings

    def setpoints(self, optimum: OpfOptimum) -> tuple[Array, Array, Array]:
        """The units' active power, and the buses' voltage magnitudes and angles."""
        at = 4 * self._problem.bus_node
        return self._outputs(optimum)[0], np.exp(optimum.x[at + 1]) * self._problem.live, optimum.x[at]

    def solution(self, optimum: OpfOptimum) -> AcSolution:
        problem, (p, q), (_, vm, va) = self._problem, self._outputs(optimum), self.setpoints(optimum)
        s_from, s_to = branch_flows(self.network, optimum.closed, vm, va)
        price, cost = optimum.x[4 * problem.bus_node + 2] * problem.money * problem.live, self.network.units.cost(p, q)
        return AcSolution(
            closed=optimum.closed, cost=cost, vm=vm, va=va, p=p, q=q, s_from=s_from, s_to=s_to, price=price
        )

    def binding_ratings(self, optimum: OpfOptimum) -> tuple[Indices, Array, Array]:
        """The lines whose ratings bind, dearest first, with their flows and what a higher rating saves.

        Flows are the apparent power at the fuller end, in per unit, and shadow prices are in $/h per unit.
        """
        rating, (_, vm, va) = self.network.branches.rating, self.setpoints(optimum)
        flow = abs(np.array(branch_flows(self.network, optimum.closed, vm, va))).max(axis=0)
        multiplier = optimum.z[: LINE * len(rating)].reshape(-1, LINE)[:, [RATING_1, RATING_2]].sum(axis=1)
        # At an optimum either a limit's multiplier or its slack is nearly zero, and the other is not.
        lines = np.flatnonzero(optimum.closed & (multiplier > 1 - flow / rating) & (flow > _NEARLY_FULL * rating))
        price = self._problem.money * multiplier[lines] / rating[lines]
        order = np.argsort(-price, kind="stable")
        return lines[order], flow[lines[order]], price[order]

    def _fits(self, optimum: OpfOptimum) -> bool:
        return len(optimum.x) == self._size and len(optimum.z) == self._inequalities

    def _outputs(self, optimum: OpfOptimum) -> tuple[Array, Array]:
        injections, w = self._problem.injections, optimum.x[len(self._problem.nodes.diagonal) :]
        return outputs(self.network, injections, w[: len(injections.owner)])

    def _solve(
        self,
        closed: Mask,
        x: Array,
        z: Array,
        barrier: float,
        cutoff: float,
        deadline: Deadline | None,
        cuts: Cuts | None,
    ) -> OpfOptimum | None:
        if self._graph.bridges(closed)[1] != self._islands or (len(self._ties) and closed[self._ties].any()):
            return None
        problem, work, closed = self._problem, self._work, closed.copy()
        scaled = self._no_cuts if cuts is None else ScaledCuts(self.network, problem, cuts)
        excess, multipliers = (_NONE, _NONE) if cuts is None else scaled.start(x)
        point = Point(
            np.concatenate([x, excess]), np.empty(len(z) + len(multipliers)), np.concatenate([z, multipliers])
        )
        if cuts is not None:
            work = work._replace(h=np.empty_like(point.z), barrier_weight=np.empty_like(point.z))
        step = Point(np.empty_like(point.x), np.empty_like(point.z), np.empty_like(point.z))
        model = problem.pattern, problem.lines, problem.nodes, problem.supply, scaled.rows, scaled.work, closed

        ending, cost, memory = UNFINISHED, math.inf, (math.inf, math.inf)
        most = _WARM_ITERATIONS if barrier == BY_DISTURBANCE else _COLD_ITERATIONS
        stride = 1 + _BUS_ITERATIONS_A_CALL // len(problem.bus_node)
        for first in range(0, most, stride):
            if ending != UNFINISHED or (deadline and deadline.passed):
                break
            limits = barrier, float(cutoff / problem.money), (first, min(first + stride, most))
            ending, cost, memory = iterate(*model, point, step, work, problem.constant, *limits, memory)
        if ending != CONVERGED or not cost * problem.money < cutoff:
            return None
        if len(self._pinned) > self._islands and abs(point.x[self._pinned] - x[self._pinned]).max() > _MOST_DRIFT:
            return None
        prices, excess = _NONE, _NONE
        if cuts is not None:
            prices, excess = scaled.shadow_prices(point.z[len(z) :]), scaled.excess_by_cut(point.x, point.x[len(x) :])
        return OpfOptimum(closed, cost * problem.money, point.x[: len(x)], point.z[: len(z)], prices, excess)


def _rebuild(network: Network, elastic: bool) -> AcOpf:
    return AcOpf(network, elastic=elastic)
