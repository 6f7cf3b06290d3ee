"""Model 1, (2) to (5) in docs/solvers.md, as the arrays that the kernels read. `layout` describes them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from pydcots.acopf.injections import (
    UNLIMITED,
    Injections,
    Variables,
    describe_injections,
    describe_variables,
    typical_price,
)
from pydcots.acopf.layout import BLOCK, NO_ANGLE_LIMIT, NODE, PAIR, PRIMAL_DAMPING, LineTable, NodeTable, P, Supply, T
from pydcots.kernels.pattern import Pattern, analyse, block_of, with_twins
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Array, Indices, Mask

_DUAL_DAMPING = 1e-12  # Keeps the pivot of a balance that no variable enters from being zero.
_PINNED = 1e12  # The penalty that holds a reference angle. The angle drifts by its inverse.
_NARROWEST_BAND = 1e-7  # A fixed voltage gets this much room, which a barrier needs and no check can see.
_ELASTIC_UNIT = 1e-3  # An elastic problem's unit of cost, in per unit of power.
# It keeps this share of the units' costs, or its optimum would be a whole region. In that unit they still outweigh
# PRIMAL_DAMPING, below which the steps would crawl.
_TRACE = 1e-7
_PATTERNS_KEPT = 32  # Of split grids. A search tries many splits of the same few buses.


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """What all splits of a grid share. Its arrays by bus are of the unsplit grid."""

    elastic: bool
    injections: Injections
    variables: Variables
    pairs: tuple[Indices, Indices, Indices]
    """Each ordered pair of entries of one variable: that variable, and the two entries."""
    typical_price: float
    pattern_with: Callable[[tuple[int, ...]], Pattern]
    """The pattern when these buses are split."""
    live: Mask
    references: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    basis: Basis
    pattern: Pattern
    lines: LineTable
    nodes: NodeTable
    supply: Supply
    bus_node: Indices
    limit_node: Indices
    """The nodes that hold the units' PQ limits."""
    topology: Mask
    """One with the islands that this problem is for."""
    live: Mask
    references: Mask

    @property
    def injections(self) -> Injections:
        return self.basis.injections

    @property
    def money(self) -> float:
        """The unit of cost, in $/h."""
        return _ELASTIC_UNIT if self.basis.elastic else self.basis.typical_price

    @property
    def constant(self) -> float:
        return 0.0 if self.basis.elastic else float(self.injections.constant / self.money)

    @property
    def variables_a_bus(self) -> int:
        """An elastic problem's buses may buy and dump both kinds of power."""
        return 2 * PAIR if self.basis.elastic else 0

    def trace(self, x: Array) -> float:
        """The part of an elastic problem's cost that only makes its optimum unique, in `money`."""
        if not self.basis.elastic:
            return 0.0
        w = x[len(self.nodes.diagonal) :][: len(self.injections.owner)]
        return float((self.supply.linear[: len(w)] + self.supply.quadratic[: len(w)] * w) @ w)


def describe_problem(network: Network, *, elastic: bool = False, topology: Mask | None = None) -> Problem:
    """An `elastic` problem always has a solution. Its cost is the power that the buses buy or dump, in per unit."""
    whole, injections = network.unsplit, describe_injections(network)
    energised = energise(whole, whole.as_given() if topology is None else topology)
    variables, demand = describe_variables(network, injections), float(np.hypot(whole.buses.pd, whole.buses.qd).sum())
    pairs = _pairs(variables.start)
    place = _balances(whole)[variables.equation] // PAIR
    first, second = (
        np.append(whole.branches.from_bus, place[pairs[1]]),
        np.append(whole.branches.to_bus, place[pairs[2]]),
    )
    apart = first != second
    pattern = analyse(len(whole.buses) + _count_limit_nodes(whole), first[apart], second[apart])
    basis = Basis(
        elastic=elastic,
        injections=injections,
        variables=variables,
        pairs=pairs,
        typical_price=typical_price(injections, demand or 1.0, len(network.units)),
        pattern_with=lru_cache(_PATTERNS_KEPT)(partial(with_twins, pattern)),
        live=energised.live_buses,
        references=energised.references,
    )
    return lay_out(basis, network, topology)


def lay_out(basis: Basis, network: Network, topology: Mask | None = None) -> Problem:
    """The problem of any split of the basis's grid. It is far quicker than `describe_problem`."""
    count, limits, origin = len(basis.live), _count_limit_nodes(network), network.bus_origin
    pattern = basis.pattern_with(tuple(split.bus for split in network.splits))
    turn = pattern.turn.astype(np.int64)
    bus_node, limit_node = np.concatenate([turn[:count], turn[count + limits :]]), turn[count : count + limits]
    live, references = basis.live[origin], basis.references[origin]
    if topology is not None and network.splits:
        energised = energise(network, topology)
        live, references = energised.live_buses, energised.references
    elif network.splits:  # a reference of the file's may have moved to the new busbar, and any other stays
        of_file = network.unsplit.buses.is_reference[origin]
        references &= np.where(of_file, network.buses.is_reference, np.arange(len(origin)) < count)

    place, part = np.divmod(_balances(network), PAIR)
    node = np.concatenate([bus_node, limit_node])[place]
    fixed = np.bincount(PAIR * node + part, basis.variables.fixed, PAIR * len(turn)).astype(float)
    supply = _supply(basis, pattern, (NODE * node + P + part)[basis.variables.equation])
    return Problem(
        basis=basis,
        pattern=pattern,
        lines=_lines(network, pattern, bus_node, live),
        nodes=_nodes(network, bus_node, fixed, live, references),
        supply=_with_purchases(supply, np.split(bus_node, range(count, len(bus_node)))) if basis.elastic else supply,
        bus_node=bus_node,
        limit_node=limit_node,
        topology=network.as_given() if topology is None else topology,
        live=live,
        references=references,
    )


def _count_limit_nodes(network: Network) -> int:
    return (len(network.generators.pq_limits.unit) + 1) // PAIR


def _balances(network: Network) -> Indices:
    """For each equation of the `Variables`: its place among the buses' balances, which the PQ limits follow."""
    bus = np.concatenate([network.generators.bus, network.dc_lines.from_bus, network.dc_lines.to_bus])
    limits = PAIR * len(network.buses) + np.arange(len(network.generators.pq_limits.unit))
    return np.concatenate([(PAIR * bus[:, None] + np.arange(PAIR)).ravel(), limits])


def _pairs(start: Indices) -> tuple[Indices, Indices, Indices]:
    sizes = np.diff(start)
    variable = np.repeat(np.arange(len(sizes)), sizes**2)
    place = np.arange(len(variable)) - (np.cumsum(sizes**2) - sizes**2)[variable]
    return variable, start[variable] + place // sizes[variable], start[variable] + place % sizes[variable]


def _supply(basis: Basis, pattern: Pattern, row: Indices) -> Supply:
    """`row` has the unknown whose balance each of the variables' entries adds to."""
    variables, injections, (variable, i, j) = basis.variables, basis.injections, basis.pairs
    linear, quadratic, diagonal = np.zeros((3, len(variables.lower)))
    share = _TRACE / _ELASTIC_UNIT if basis.elastic else 1.0
    linear[: len(injections.owner)] = share * injections.linear / basis.typical_price
    quadratic[: len(injections.owner)] = share * injections.quadratic / basis.typical_price
    above = row[i] <= row[j]
    i, j = i[above], j[above]
    (upper_node, upper_part), (lower_node, lower_part) = np.divmod(row[i], NODE), np.divmod(row[j], NODE)
    block = upper_node if np.array_equal(upper_node, lower_node) else block_of(pattern, upper_node, lower_node)
    return Supply(
        start=variables.start.astype(np.uint32),
        row=row.astype(np.uint32),
        weight=variables.weight,
        lower=variables.lower,
        upper=variables.upper,
        linear=linear,
        quadratic=quadratic,
        diagonal=diagonal,
        pair_variable=variable[above].astype(np.uint32),
        pair_entry=(BLOCK * block + NODE * upper_part + lower_part).astype(np.uint32),
        pair_weight=-variables.weight[i] * variables.weight[j],
    )


def _with_purchases(supply: Supply, groups: list[Indices]) -> Supply:
    """With variables that dump, and then variables that buy, each kind of power at each group of nodes in turn."""
    row = np.concatenate([np.tile((NODE * nodes[:, None] + P + np.arange(PAIR)).ravel(), 2) for nodes in groups])
    zeros, each, (node, part) = np.zeros(len(row)), np.arange(len(row)), np.divmod(row, NODE)
    more = Supply(
        start=(len(supply.row) + 1 + each).astype(np.uint32),
        row=row.astype(np.uint32),
        weight=np.concatenate([np.repeat([-1.0, 1.0], PAIR * len(nodes)) for nodes in groups]),
        lower=zeros,
        upper=zeros + UNLIMITED,
        linear=zeros + 1 / _ELASTIC_UNIT,
        quadratic=zeros,
        diagonal=zeros,
        pair_variable=(len(supply.lower) + each).astype(np.uint32),
        pair_entry=(BLOCK * node + NODE * part + part).astype(np.uint32),
        pair_weight=zeros - 1,
    )
    return Supply(*(np.concatenate([getattr(supply, name), getattr(more, name)]) for name in Supply._fields))


def _nodes(network: Network, bus_node: Indices, fixed: Array, live: Mask, references: Mask) -> NodeTable:
    """`fixed` is what the units give to each node's balances when w is zero."""
    buses, count = network.buses, len(fixed) // PAIR

    def by_node(*values: Array, elsewhere: float = 0.0) -> Array:
        table = np.full((count, len(values)), elsewhere)
        for column, value in enumerate(values):
            table[bus_node, column] = value
        return table.ravel()

    highest = np.log(np.minimum(np.maximum(buses.vmax, 0.02), 10.0))
    diagonal = np.empty((count, NODE))
    diagonal[:] = _PINNED, PRIMAL_DAMPING, -_DUAL_DAMPING, -_DUAL_DAMPING
    diagonal[bus_node[live & ~references], T] = PRIMAL_DAMPING
    diagonal[bus_node[~live], P:] = -1.0
    return NodeTable(
        demand=by_node(buses.pd, buses.qd) - fixed,
        shunt=by_node(buses.gs * live, -buses.bs * live),
        lowest=by_node(np.minimum(np.log(np.maximum(buses.vmin, 0.01)), highest - _NARROWEST_BAND), elsewhere=-1.0),
        highest=by_node(highest, elsewhere=1.0),
        diagonal=diagonal.ravel(),
    )


def _lines(network: Network, pattern: Pattern, bus_node: Indices, live: Mask) -> LineTable:
    lines, y = network.branches, network.branches.admittances
    start, end = bus_node[lines.from_bus], bus_node[lines.to_bus]
    forward, alive = start < end, live[lines.from_bus] & live[lines.to_bus]
    admittance = np.where(forward, [y.ff, y.ft, y.tt, y.tf], [y.tt, y.tf, y.ff, y.ft]).conj() * alive
    widest = np.where(forward, [lines.angle_max, -lines.angle_min], [-lines.angle_min, lines.angle_max])
    widest = np.where(alive, np.minimum(widest, NO_ANGLE_LIMIT), NO_ANGLE_LIMIT)
    return LineTable(
        first=np.minimum(start, end).astype(np.uint32),
        second=np.maximum(start, end).astype(np.uint32),
        block=block_of(pattern, start, end),
        admittance=admittance.T.ravel().view(np.float64),
        inverse_square_rating=lines.rating**-2.0,
        angle_max=widest[0].copy(),
        angle_min=-widest[1],
    )
