"""Model 1 as the arrays that the kernels read, with money scaled so that prices are near one.

Each node has four unknowns, θ, ln|V| and its two prices, and two balances. The nodes are the buses, and one more for
every two of the units' PQ limits, whose rows take the place of its balances. The dispatch is w.
The inequalities h ≤ 0 are, in order: for each line its two ratings and two angle limits, then an upper and a lower
bound for each ln|V| and each w, then two for each cut.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydcots.acopf.injections import Injections, describe_injections, typical_price
from pydcots.kernels.pattern import Pattern, Positions, analyse, block_of
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Array, Indices, Mask

NO_ANGLE_LIMIT = 20.0  # In radians. Far enough never to bind, and near enough not to upset the centring.
PRIMAL_DAMPING = 1e-8  # Keeps a pivot from being zero. More would slow the last iterations.
_DUAL_DAMPING = 1e-12  # The same for a balance that no variable enters.
_PINNED = 1e12  # The stiffness that holds a reference angle. It drifts by the inverse.
_UNLIMITED = 1e4  # Per unit: beyond any grid, and still within the digits of a step.
_TRACE = 1e-9  # The share of the cost that an elastic problem keeps, or its optimum would be a whole region.
_NARROWEST_BAND = 1e-7  # A fixed voltage gets this much room, which a barrier needs and no check can see.


class Lines(NamedTuple):
    """`first` is the earlier node, whichever way the line points in the Network."""

    first: Positions
    second: Positions
    block: Positions
    admittance: Array
    """Eight numbers a line: the real and imaginary parts of y*_self and y*_mutual, at the first end and the second."""
    inverse_square_rating: Array
    angle_max: Array
    angle_min: Array


class Supply(NamedTuple):
    """Variable i adds weight[k]·w[i] to the balance at `row[k]`, for k from start[i] to start[i + 1]."""

    start: Positions
    row: Positions
    weight: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    pair_variable: Positions
    """With `pair_entry` and `pair_weight`: what eliminating each variable leaves in the matrix."""
    pair_entry: Positions
    pair_weight: Array


class Nodes(NamedTuple):
    demand: Array
    """Active and reactive by turns, as is `shunt`."""
    shunt: Array
    lowest: Array
    highest: Array
    diagonal: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    pattern: Pattern
    lines: Lines
    nodes: Nodes
    supply: Supply
    injections: Injections
    constant: float
    money: float
    """The unit of cost, in $/h."""
    bus_node: Indices
    live: Mask
    references: Mask


def describe_problem(network: Network, *, elastic: bool = False) -> Problem:
    """An `elastic` problem always has a solution. Its cost is the power that the buses buy or dump, in per unit."""
    buses, units = network.buses, network.units
    energised = energise(network, network.as_given())
    demand = float(np.hypot(buses.pd, buses.qd).sum())
    injections = describe_injections(network, _UNLIMITED)
    money = typical_price(injections, demand or 1.0, len(units))

    bus_count, limit_count = len(buses), len(units.pq_limits.unit)
    count = bus_count + (limit_count + 1) // 2
    by_output = _balances_by_output(network, count)
    fixed = by_output @ injections.anchor
    columns, lower, upper = _variables(network, injections, by_output, elastic)
    fixed[2 * bus_count : 2 * bus_count + limit_count] -= _limit_targets(network)
    linear, quadratic = np.zeros((2, len(lower)))
    share = _TRACE if elastic else 1.0
    linear[: len(injections.owner)] = share * injections.linear / money
    quadratic[: len(injections.owner)] = share * injections.quadratic / money
    if elastic:
        linear[-4 * bus_count :] = 1.0

    variable, i, j = _pairs(columns)
    ends = (
        np.append(network.branches.from_bus, columns.indices[i] // 2),
        np.append(network.branches.to_bus, columns.indices[j] // 2),
    )
    apart = ends[0] != ends[1]
    pattern = analyse(count, ends[0][apart], ends[1][apart])
    turn, order = pattern.turn.astype(np.int64), np.argsort(pattern.turn)
    row = 4 * turn[columns.indices // 2] + 2 + columns.indices % 2
    above = row[i] <= row[j]
    variable, i, j = variable[above], i[above], j[above]
    entry = 16 * block_of(pattern, row[i] // 4, row[j] // 4) + 4 * (row[i] % 4) + row[j] % 4

    def by_node(*values: Array, elsewhere: float = 0.0) -> Array:
        table = np.full((count, len(values)), elsewhere)
        table[:bus_count] = np.transpose(values)
        return table[order].ravel()

    live = energised.live_buses
    highest = np.log(np.clip(buses.vmax, 0.02, 10.0))
    diagonal = np.tile([_PINNED, PRIMAL_DAMPING, -_DUAL_DAMPING, -_DUAL_DAMPING], (count, 1))
    diagonal[:bus_count, 0][live & ~energised.references] = PRIMAL_DAMPING
    diagonal[:bus_count, 2:][~live] = -1.0
    return Problem(
        pattern=pattern,
        lines=_lines(network, pattern, live),
        nodes=Nodes(
            demand=(by_node(buses.pd, buses.qd) - fixed.reshape(-1, 2)[order].ravel()),
            shunt=by_node(buses.gs * live, -buses.bs * live),
            lowest=by_node(np.minimum(np.log(np.maximum(buses.vmin, 0.01)), highest - _NARROWEST_BAND), elsewhere=-1.0),
            highest=by_node(highest, elsewhere=1.0),
            diagonal=diagonal[order].ravel(),
        ),
        supply=Supply(
            start=columns.indptr.astype(np.uint32),
            row=row.astype(np.uint32),
            weight=columns.data,
            lower=lower,
            upper=upper,
            linear=linear,
            quadratic=quadratic,
            pair_variable=variable.astype(np.uint32),
            pair_entry=entry.astype(np.uint32),
            pair_weight=-columns.data[i] * columns.data[j],
        ),
        injections=injections,
        constant=0.0 if elastic else float(injections.constant / money),
        money=1.0 if elastic else money,
        bus_node=turn[:bus_count],
        live=live,
        references=energised.references,
    )


def _balances_by_output(network: Network, count: int) -> sparse.csc_array:
    """What a rise in each of the units' (p, q) adds to each balance. Rows are active and reactive by turns."""
    units, limits = network.units, network.units.pq_limits
    each, sign = np.arange(len(units)), np.where(np.arange(len(units)) < len(network.generators), 1.0, -1.0)
    limit_rows = 2 * len(network.buses) + np.arange(len(limits.unit))
    rows = np.concatenate([2 * units.bus, 2 * units.bus + 1, limit_rows, limit_rows])
    columns = np.concatenate([each, len(units) + each, limits.unit, len(units) + limits.unit])
    weights = np.concatenate([sign, sign, limits.on_p, limits.on_q])
    return sparse.csc_array((weights, (rows, columns)), (2 * count, 2 * len(units)))


def _limit_targets(network: Network) -> Array:
    limits = network.units.pq_limits
    return np.clip(0.0, limits.lower, limits.upper)


def _variables(
    network: Network, injections: Injections, by_output: sparse.csc_array, elastic: bool
) -> tuple[sparse.csc_array, Array, Array]:
    """The balances by variable, and the bounds: the dispatch, the slack in each PQ limit, and any bought power."""
    links, limits, bus_count, rows = network.dc_lines, network.units.pq_limits, len(network.buses), by_output.shape[0]
    columns = by_output[:, injections.owner]
    if len(links):
        from_ends = np.arange(len(links)) + len(network.generators)
        far = sparse.csc_array((links.loss1 - 1, (from_ends + len(links), from_ends)), (by_output.shape[1],) * 2)
        columns = columns + by_output @ far[:, injections.owner]
    loose, target, unlimited = np.flatnonzero(limits.lower < limits.upper), _limit_targets(network), _UNLIMITED
    bought = np.tile(np.arange(2 * bus_count if elastic else 0), 2)
    at = np.append(2 * bus_count + loose, bought)
    if len(at):
        signs = np.repeat([-1.0, 1.0], [len(at) - len(bought) // 2, len(bought) // 2])
        columns = sparse.hstack([columns, sparse.csc_array((signs, (at, np.arange(len(at)))), (rows, len(at)))], "csc")
    lower = np.concatenate([injections.lower, np.maximum(limits.lower - target, -unlimited)[loose], 0.0 * bought])
    upper = np.concatenate(
        [injections.upper, np.minimum(limits.upper - target, unlimited)[loose], 0.0 * bought + unlimited]
    )
    return columns, lower, upper


def _pairs(columns: sparse.csc_array) -> tuple[Indices, Indices, Indices]:
    """Each ordered pair of entries that share a column, after that column."""
    sizes = np.diff(columns.indptr)
    variable = np.repeat(np.arange(len(sizes)), sizes**2)
    place = np.arange(len(variable)) - (np.cumsum(sizes**2) - sizes**2)[variable]
    return (
        variable,
        columns.indptr[variable] + place // sizes[variable],
        columns.indptr[variable] + place % sizes[variable],
    )


def _lines(network: Network, pattern: Pattern, live: Mask) -> Lines:
    lines, y = network.branches, network.branches.admittances
    start, end = pattern.turn[lines.from_bus], pattern.turn[lines.to_bus]
    forward, alive = start < end, live[lines.from_bus] & live[lines.to_bus]
    admittance = np.where(forward, [y.ff, y.ft, y.tt, y.tf], [y.tt, y.tf, y.ff, y.ft]).conj() * alive
    widest = np.where(forward, [lines.angle_max, -lines.angle_min], [-lines.angle_min, lines.angle_max])
    widest = np.where(alive, np.minimum(widest, NO_ANGLE_LIMIT), NO_ANGLE_LIMIT)
    return Lines(
        np.minimum(start, end),
        np.maximum(start, end),
        block_of(pattern, start, end),
        admittance.T.ravel().view(np.float64),
        (lines.rating) ** -2.0,
        widest[0].copy(),
        -widest[1],
    )
