"""The interior-point method in the terms of a search: topologies in, $/h out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pydcots.acopf.cuts import Cuts, ScaledCuts, no_cuts, on_unknowns
from pydcots.acopf.injections import outputs
from pydcots.acopf.interior_point import BY_DISTURBANCE, CONVERGED, UNFINISHED, run_iterations
from pydcots.acopf.layout import LINE, NODE, PAIR, RATING_1, RATING_2, P, T, V
from pydcots.acopf.newton import Iterate, make_workspace
from pydcots.acopf.problem import Problem, describe_problem, lay_out
from pydcots.acopf.sensitivity import FLIP_SCRATCH, estimate_flips, linearise, solve_linearised
from pydcots.acopf.split_estimate import estimate_splits
from pydcots.acopf.starts import carry_over, cold_start, draw_together, start_at
from pydcots.engines.ac_common import branch_flows
from pydcots.engines.protocol import SAME_OPTIMUM, AcSolution
from pydcots.kernels.graph import Graph
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.network.topology import island_labels
from pydcots.outcome.congestion import Constraint
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline

__all__ = ["AcOpf", "Cuts", "OpfOptimum"]

_WARM_ITERATIONS = 50  # A neighbour needs five to ten. The few that need more than this are seldom worth it.
_PRICED_ITERATIONS = 100  # The same under cuts in groups, whose worst cuts change along the way.
_COLD_ITERATIONS = 200  # Most grids need 15 to 40, and the largest twice that.
_NEAR_BARRIERS = (1e-2, 1e-4)  # A large barrier is the safest, but can carry the solver off to another local optimum.
_COLD_BARRIERS = (10.0, 1.0)  # From a cold start, a barrier far above the prices keeps the first steps long.
_SHORT_LINE = 300.0  # An admittance, per unit. Closed at the old voltages, such a line can throw the solver off.
_MOST_DRIFT = 1e-7  # In radians. If an island's two references drift more, the topology cannot keep them both.
_BUS_ITERATIONS_A_CALL = 100_000  # About a tenth of a second, after which the deadline and Ctrl-C are heard.
_NEARLY_FULL = 0.999  # The share of its rating below which no line counts as binding.
_NO_CUTS, _NONE = no_cuts(), np.zeros(0)


@dataclass(frozen=True, eq=False)
class OpfOptimum:
    """A topology whose AC-OPF converged, with the point from which its neighbours start."""

    closed: Mask
    cost: float
    """With `cut_charge`."""
    x: Array
    z: Array
    cut_prices: Array = field(default_factory=lambda: _NONE)
    """Shadow prices, in $/h for each unit of a cut."""
    cut_excess: Array = field(default_factory=lambda: _NONE)
    """By cut. A group's excess stands at its cut that is passed furthest, so that the sum counts it once."""
    cut_charge: float = 0.0
    """For the excesses, the proximal term and the squares."""


class AcOpf:
    """Model 1, for the topologies that have the islands of `topology`, or else those of the unsplit grid as given.

    The cost of an `elastic` one is the least power that the buses must buy or dump, in per unit.
    """

    def __init__(self, network: Network, *, elastic: bool = False, topology: Mask | None = None) -> None:
        self._topology, self._least_money = topology, 0.0
        self._adopt(network, describe_problem(network, elastic=elastic, topology=topology))
        grid = network.unsplit if topology is None else network
        lines, island = grid.branches, island_labels(grid, self._problem.topology)
        self._islands = int(island.max()) + 1
        self._ties = np.flatnonzero(island[lines.from_bus] != island[lines.to_bus])
        self._short = np.flatnonzero(abs(lines.series_admittance) > _SHORT_LINE)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.network, self._problem.basis.elastic, self._topology, self._least_money)

    def at_demand(self, network: Network) -> Self:
        """A solver for a grid that differs from this one's in its loads alone. It is far quicker to make."""
        problem, old, new = self._problem, self.network.buses, network.buses
        demand = problem.nodes.demand.copy()
        demand.reshape(-1, PAIR)[problem.bus_node] += np.column_stack([new.pd - old.pd, new.qd - old.qd])
        other = self._copy()
        other.network, other._problem = network, replace(problem, nodes=problem.nodes._replace(demand=demand))
        return other

    def without_ratings(self) -> Self:
        """A solver for the same grid with no line ratings. The optima of either can start the other."""
        lines, other = self._problem.lines, self._copy()
        other.network = _without_ratings(self.network)
        other._problem = replace(self._problem, lines=lines._replace(inverse_square_rating=np.zeros(len(lines.first))))
        return other

    def with_unit_of_cost(self, money: float) -> Self:
        """A solver scaled for prices of `money` $/h per unit, if they are above the units'. Its optima fit no other."""
        basis, other = self._problem.basis, self._copy()
        if money > basis.typical_price and not basis.elastic:
            other._least_money = money
            other._problem = lay_out(replace(basis, typical_price=money), self.network, self._topology)
        return other

    def with_splits(self, splits: Sequence[Split]) -> Self:
        """A solver for the unsplit grid with these splits. A topology that they cut in two has no solution for it."""
        network = apply_splits(self.network, splits)
        if self._topology is not None:
            other = type(self)(network, elastic=self._problem.basis.elastic, topology=self._topology)
            return other.with_unit_of_cost(self._least_money)
        other = self._copy()
        other._adopt(network, lay_out(self._problem.basis, network))
        return other

    def carried(self, optimum: OpfOptimum, source: "AcOpf") -> OpfOptimum:
        """An optimum of a solver with other splits, as a start for this one. It is no solution of this one's grid."""
        x, z = carry_over(self.network, self._problem, source.network, source._problem, optimum.x, optimum.z)
        return replace(optimum, x=x, z=z)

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
        if isinstance(near, AcSolution) and not self._problem.basis.elastic and len(near.vm) == len(self.network.buses):
            x = start_at(self.network, self._problem, near)
            if cuts is None and np.array_equal(near.closed, closed):
                hoped = near.cost + SAME_OPTIMUM * abs(near.cost)
        elif isinstance(near, OpfOptimum) and self._fits(near):
            x = near.x
        for barrier in (*(() if x is None else _NEAR_BARRIERS), *_COLD_BARRIERS):
            if x is None or barrier == _COLD_BARRIERS[0]:
                x, cuts = cold_start(self.network, self._problem), cuts and replace(cuts, proximal=None, squares=None)
            if attempt := self._solve(closed, x, np.zeros_like(self._work.h), barrier, math.inf, deadline, cuts):
                found.append(attempt)
                if attempt.cost <= hoped or barrier in _COLD_BARRIERS:
                    break
        return min(found, key=lambda optimum: optimum.cost, default=None)

    def flip_savings(self, optimum: OpfOptimum) -> Array:
        """What flipping each line alone is expected to save. See `sensitivity`."""
        problem, (closed, point), changes = self._problem, self._linearise(optimum), np.empty(len(optimum.closed))
        estimate_flips(problem.pattern, problem.lines, closed, point, self._work, np.empty(FLIP_SCRATCH), changes)
        savings = np.where(np.isfinite(changes), -problem.money * changes, 0.0)
        savings[self._graph.bridges(closed)[0]] = savings[self._ties] = -np.inf
        return savings

    def split_savings(self, optimum: OpfOptimum, candidates: Sequence[Split]) -> Array:
        """What each split alone, of a bus that is still whole, is expected to save. See `split_estimate`.

        It is -inf for one that cuts the grid in two.
        """
        if not len(candidates):
            return np.zeros(0)
        (closed, point), powers = self._linearise(optimum), np.column_stack(self._outputs(optimum))
        changes = estimate_splits(self.network, self._problem, closed, point, self._work, powers, candidates)
        return -self._problem.money * changes

    def load_response(self, optimum: OpfOptimum, on_p: Array, on_vm: Array) -> Array:
        """By bus: how on_p @ p + on_vm @ vm moves with its active load, at an optimum that was found without cuts."""
        problem, at = self._problem, NODE * self._problem.bus_node
        unknown, weight = on_unknowns(self.network, problem, on_p[None], on_vm[None])
        side = np.bincount(unknown, weight[0], len(optimum.x)).astype(float)
        side[at + V] *= np.exp(optimum.x[at + V])
        self._linearise(optimum, eased=False)
        solve_linearised(problem.pattern, problem.supply, self._work, side)
        return -side[at + P] * problem.live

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

    def constraints(self, optimum: OpfOptimum) -> tuple[Constraint, ...]:
        """`binding_ratings`, in the user's units."""
        branches, base = self.network.branches, self.network.base_mva
        return tuple(
            Constraint(
                line=int(branches.row[line]),
                outage=None,
                marginal_cost=float(price / base),
                flow_mva=float(flow * base),
                limit_mva=float(branches.rating[line] * base),
                rating_mva=float(branches.rating[line] * base),
            )
            for line, flow, price in zip(*self.binding_ratings(optimum), strict=True)
        )

    def setpoints(self, optimum: OpfOptimum) -> tuple[Array, Array, Array]:
        """The units' active power, and the buses' voltage magnitudes and angles."""
        at = NODE * self._problem.bus_node
        return self._outputs(optimum)[0], np.exp(optimum.x[at + V]) * self._problem.live, optimum.x[at + T]

    def solution(self, optimum: OpfOptimum) -> AcSolution:
        """Its prices hold any cuts fixed."""
        problem, (p, q), (_, vm, va) = self._problem, self._outputs(optimum), self.setpoints(optimum)
        s_from, s_to = branch_flows(self.network, optimum.closed, vm, va)
        price = optimum.x[NODE * problem.bus_node + P] * problem.money * problem.live
        cost = self.network.units.cost(p, q)
        return AcSolution(
            closed=optimum.closed, cost=cost, vm=vm, va=va, p=p, q=q, s_from=s_from, s_to=s_to, price=price
        )

    def _copy(self) -> Self:
        other = object.__new__(type(self))  # `copy` would build it anew, as pickling does
        vars(other).update(vars(self))
        return other

    def _adopt(self, network: Network, problem: Problem) -> None:
        self.network, self._problem, self._graph = network, problem, Graph(network)
        self._work = make_workspace(problem.pattern, problem.lines, problem.nodes, problem.supply)
        self._pinned = NODE * problem.bus_node[problem.references | ~problem.live] + T

    def _fits(self, optimum: OpfOptimum) -> bool:
        return len(optimum.x) == len(self._work.gradient) and len(optimum.z) == len(self._work.h)

    def _outputs(self, optimum: OpfOptimum) -> tuple[Array, Array]:
        injections, w = self._problem.injections, optimum.x[len(self._problem.nodes.diagonal) :]
        return outputs(self.network, injections, w[: len(injections.owner)])

    def _linearise(self, optimum: OpfOptimum, *, eased: bool = True) -> tuple[Mask, Iterate]:
        if not self._fits(optimum):  # a kernel would read past the ends of its arrays
            raise ValueError("This optimum is of a solver for another grid.")
        problem, closed = self._problem, optimum.closed.copy()
        point = Iterate(optimum.x.copy(), np.empty_like(optimum.z), optimum.z.copy())
        linearise(problem.pattern, problem.lines, problem.nodes, problem.supply, closed, point, self._work, eased)
        return closed, point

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
        problem, work, closed, money = self._problem, self._work, closed.copy(), self._problem.money
        if cuts is None:
            scaled, rows, point = None, _NO_CUTS, Iterate(x.copy(), np.empty_like(z), z.copy())
        else:
            scaled = ScaledCuts(self.network, problem, cuts, x)
            problem, rows, point = scaled.penalised(), (scaled.rows, scaled.work), scaled.start(x, z)
            work = work._replace(h=np.empty_like(point.z), barrier_weight=np.empty_like(point.z))
        step = Iterate(np.empty_like(point.x), np.empty_like(point.z), np.empty_like(point.z))
        model = problem.pattern, problem.lines, problem.nodes, problem.supply, *rows, closed, point, step, work

        ending, cost, charge, memory = UNFINISHED, math.inf, 0.0, (math.inf, math.inf)
        warm = _WARM_ITERATIONS if cuts is None or cuts.group is None else _PRICED_ITERATIONS
        most = warm if barrier == BY_DISTURBANCE else _COLD_ITERATIONS
        stride = 1 + _BUS_ITERATIONS_A_CALL // len(problem.bus_node)
        limits = problem.constant, barrier, float(cutoff / money + problem.trace(x))
        for first in range(0, most, stride):
            if ending != UNFINISHED or (deadline and deadline.passed):
                break
            ending, cost, charge, memory = run_iterations(*model, *limits, (first, min(first + stride, most)), memory)
        if ending != CONVERGED or not (cost := (cost - problem.trace(point.x)) * money) < cutoff:
            return None
        if len(self._pinned) > self._islands and abs(point.x[self._pinned] - x[self._pinned]).max() > _MOST_DRIFT:
            return None
        if scaled is None:
            return OpfOptimum(closed, cost, point.x, point.z)
        prices, excess = scaled.shadow_prices(point.z[len(z) :]), scaled.excess_by_cut(point.x, point.x[len(x) :])
        return OpfOptimum(closed, cost, point.x[: len(x)], point.z[: len(z)], prices, excess, charge * money)


def _rebuild(network: Network, elastic: bool, topology: Mask | None, least_money: float) -> AcOpf:
    return AcOpf(network, elastic=elastic, topology=topology).with_unit_of_cost(least_money)


def _without_ratings(network: Network) -> Network:
    lines = replace(network.branches, rating=np.full(len(network.branches), np.inf))
    return replace(network, branches=lines, before_splits=network.before_splits and _without_ratings(network.unsplit))
