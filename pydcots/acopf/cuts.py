"""Linear limits on the dispatch and the voltages, whose excess is charged for: (15) in docs/solvers.md."""

from dataclasses import dataclass, replace

import numpy as np

from pydcots.acopf.layout import NODE, V
from pydcots.acopf.newton import Iterate
from pydcots.acopf.problem import Problem
from pydcots.acopf.schur import CutRows, CutWorkspace, make_cut_workspace
from pydcots.kernels.pattern import Positions
from pydcots.network import Network
from pydcots.runtime.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Cuts:
    """on_p @ p + on_vm @ vm ≤ limit + excess, by the Network's units and buses."""

    on_p: Array
    on_vm: Array
    limit: Array
    price: float | Array
    """In $/h for each unit of excess. An array has an entry for each cut, and those of one group are equal."""
    expected_prices: Array | None = None
    """The cuts' shadow prices at the start, which save iterations."""
    group: Indices | None = None
    """Cuts with the same label share one excess, which is charged for once. By default each has its own."""
    proximal: tuple[float, Array] | None = None
    """Penalties c that add ½·c·(change since the start)² in $/h: one for every p and q, and one by bus for ln|V|."""
    squares: tuple[Array, Array] | None = None
    """Rows A by unit and B by bus, which add ½·‖A·Δp + B·Δvm‖² in $/h. A cold start ignores these and `proximal`."""


class ScaledCuts:
    """`Cuts` for the kernels, and the way back to the caller's units."""

    def __init__(self, network: Network, problem: Problem, cuts: Cuts, x: Array) -> None:
        """For a solve that starts at x."""
        self._problem, self._count, self._shared = problem, len(cuts.limit), cuts.group is not None
        first = self._group = np.arange(self._count)
        if cuts.group is not None:
            _, first, self._group = np.unique(cuts.group, return_index=True, return_inverse=True)
        on_p, on_vm = cuts.on_p, cuts.on_vm
        if cuts.squares:
            on_p, on_vm = np.vstack([on_p, cuts.squares[0]]), np.vstack([on_vm, cuts.squares[1]])
        self._unknown, weight = on_unknowns(network, problem, on_p, on_vm)
        of_cuts, of_squares = weight[: self._count], weight[self._count :]

        # Each group is scaled so that its largest weight is one.
        unit = np.zeros(len(first))
        np.maximum.at(unit, self._group, abs(of_cuts).max(axis=1, initial=0.0))
        unit[unit == 0] = 1.0
        self._unit = unit[self._group]
        of_cuts /= self._unit[:, None]
        of_squares /= np.sqrt(problem.money)
        limit = (cuts.limit - cuts.on_p @ problem.injections.anchor[: len(network.units)]) / self._unit
        price = (cuts.price * self._unit)[first] / problem.money
        self.rows = CutRows(
            unknown=self._unknown,
            weight=weight,
            limit=np.append(limit, of_squares @ self._columns(x)),
            group=np.append(self._group, np.arange(len(first))).astype(np.int64),
            price=price,
            penalty=_penalties(problem, cuts.proximal),
            centre=x.copy(),
        )
        self.work = make_cut_workspace(self.rows, len(problem.nodes.lowest), len(problem.supply.lower))
        expected = 0.0 if cuts.expected_prices is None else cuts.expected_prices
        self._expected = np.minimum(np.maximum(expected * self._unit / problem.money, 0.0), price[self._group])

    def penalised(self) -> Problem:
        """The problem with the proximal term's curvature, which belongs in the sparse matrix."""
        problem, rows = self._problem, self.rows
        if not len(rows.penalty):
            return problem
        nodes, supply = problem.nodes, problem.supply
        of_nodes, of_dispatch = np.split(rows.penalty, [len(nodes.diagonal)])
        nodes, supply = nodes._replace(diagonal=nodes.diagonal + of_nodes), supply._replace(diagonal=of_dispatch)
        return replace(problem, nodes=nodes, supply=supply)

    def start(self, x: Array, z: Array) -> Iterate:
        """The start x and z, with the excesses and their members' multipliers appended.

        A group's excess is expected to stay, so it starts at its present size. A lone cut is expected to be kept.
        """
        price, group, expected = self.rows.price, self._group, self._expected
        excess, total = np.zeros(len(price)), np.bincount(group, expected, len(price))
        if self._shared:
            np.maximum.at(excess, group, self._values(x))
            expected = expected * np.divide(price, total, out=np.ones(len(price)), where=total > price)[group]
        z = np.concatenate([z, expected, np.maximum(price - total, 0.0)])
        return Iterate(np.concatenate([x, excess]), np.empty_like(z), z)

    def shadow_prices(self, multipliers: Array) -> Array:
        """Of each cut, in $/h for each of its units, from the members' multipliers."""
        return multipliers[: self._count] * self._problem.money / self._unit

    def excess_by_cut(self, x: Array, excess: Array) -> Array:
        """Each group's excess at its cut that is passed furthest, and zero at its others."""
        by_cut = np.maximum(excess, 0.0)[self._group] * self._unit
        if len(excess) < self._count:
            order = np.lexsort((-self._values(x), self._group))
            by_cut[order[1:][np.diff(self._group[order]) == 0]] = 0.0
        return by_cut

    def _values(self, x: Array) -> Array:
        """Each cut's c."""
        return (self.rows.weight @ self._columns(x) - self.rows.limit)[: self._count]

    def _columns(self, x: Array) -> Array:
        value, is_voltage = x[self._unknown], self._unknown < len(self._problem.nodes.diagonal)
        value[is_voltage] = np.exp(value[is_voltage])
        return value


def no_cuts() -> tuple[CutRows, CutWorkspace]:
    none = np.zeros(0)
    rows = CutRows(none.astype(np.uint32), np.zeros((0, 0)), none, none.astype(np.int64), none, none, none)
    return rows, make_cut_workspace(rows, 0, 0)


def on_unknowns(network: Network, problem: Problem, on_p: Array, on_vm: Array) -> tuple[Positions, Array]:
    """The unknowns that some rows on p and on |V| depend on, and the rows' weights on them."""
    owner, links, generators = problem.injections.owner, network.dc_lines, len(network.generators)
    if len(links):  # a DC line's to end follows its from end
        on_p = on_p.copy()
        on_p[:, generators : generators + len(links)] += on_p[:, generators + len(links) :] * (links.loss1 - 1)
    buses, variables = np.flatnonzero(on_vm.any(axis=0)), np.flatnonzero(owner < on_p.shape[1])
    unknown = np.append(NODE * problem.bus_node[buses] + V, len(problem.nodes.diagonal) + variables)
    weight = np.hstack([on_vm[:, buses], on_p[:, owner[variables]]])
    return unknown.astype(np.uint32), np.ascontiguousarray(weight, dtype=float)


def _penalties(problem: Problem, proximal: tuple[float, Array] | None) -> Array:
    """By unknown, or none."""
    if proximal is None:
        return np.zeros(0)
    dispatch = len(problem.nodes.diagonal)
    penalty = np.zeros(dispatch + len(problem.supply.lower))
    penalty[dispatch : dispatch + len(problem.injections.owner)], penalty[NODE * problem.bus_node + V] = proximal
    return penalty / problem.money
