"""All dispatch as bounded variables with separable costs, which a Newton system can eliminate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydcots.acopf.layout import PAIR
from pydcots.network import Network
from pydcots.network.costs import Costs
from pydcots.runtime.arrays import Array, Indices

UNLIMITED = 1e4  # Per unit: beyond any grid, and still within the digits of a step.
_FIXED = 1e-12  # A narrower range, as a share of that, is rounding and leaves a barrier no room.


@dataclass(frozen=True, eq=False)
class Injections:
    """The units' (p, q) is `anchor` plus each w at its `owner`, at a cost of `constant + linear·w + quadratic·w²`.

    A piecewise-linear cost has a variable for each segment, and a fixed unit none. A DC line's to end has no active
    power of its own: it follows the from end.
    """

    anchor: Array
    owner: Indices
    lower: Array
    upper: Array
    constant: float
    linear: Array
    quadratic: Array


class Variables(NamedTuple):
    """The variables w, whichever buses the units are at: the injections, and then the slack in each PQ limit.

    Variable i adds weight[k]·w[i] to `equation[k]`, for k from start[i] to start[i + 1]. The equations are the active
    and the reactive balance at each unit's bus, by turns, and then the PQ limits.
    """

    start: Indices
    equation: Indices
    weight: Array
    lower: Array
    upper: Array
    fixed: Array
    """By equation: what it is given when w is zero."""


def describe_injections(network: Network) -> Injections:
    units, links = network.units, network.dc_lines
    costs, count = Costs.concatenate([units.costs, units.reactive_costs]), len(units)
    low = np.maximum(np.append(units.pmin, units.qmin), -UNLIMITED)
    high = np.minimum(np.append(units.pmax, units.qmax), UNLIMITED)
    anchor = np.clip(0.0, low, high)
    to_ends = np.arange(count - len(links), count)
    anchor[to_ends] = links.loss0 - (1 - links.loss1) * anchor[to_ends - len(links)]

    smooth = np.delete(np.arange(2 * count), [*costs.curves, *to_ends.tolist()])
    owner = np.append(smooth, costs.segments.unit)
    starts = [np.full(len(smooth), -np.inf), *(np.append(-np.inf, points[1:-1, 0]) for points in costs.curves.values())]
    ends = [np.full(len(smooth), np.inf), *(np.append(points[1:-1, 0], np.inf) for points in costs.curves.values())]
    start, end = (np.clip(np.concatenate(side), low[owner], high[owner]) for side in (starts, ends))
    origin = np.clip(anchor[owner], start, end)
    linear = np.append((costs.linear + 2 * costs.quadratic * anchor)[smooth], costs.segments.slope)
    quadratic = np.append(costs.quadratic[smooth], np.zeros(len(owner) - len(smooth)))

    kept = end - start > _FIXED * UNLIMITED
    lower, upper = (start - origin)[kept], (end - origin)[kept]
    return Injections(anchor, owner[kept], lower, upper, costs.total(anchor), linear[kept], quadratic[kept])


def describe_variables(network: Network, injections: Injections) -> Variables:
    count, limits, links = len(network.units), network.units.pq_limits, network.dc_lines
    each, sign = np.arange(count), np.where(np.arange(count) < len(network.generators), 1.0, -1.0)
    of_limits = PAIR * count + np.arange(len(limits.unit))
    equations = np.concatenate([PAIR * each, PAIR * each + 1, of_limits, of_limits])
    powers = np.concatenate([each, count + each, limits.unit, count + limits.unit])
    shape = PAIR * count + len(of_limits), PAIR * count
    by_output = sparse.csc_array((np.concatenate([sign, sign, limits.on_p, limits.on_q]), (equations, powers)), shape)

    columns = by_output[:, injections.owner]
    if len(links):
        from_ends = np.arange(len(links)) + len(network.generators)
        far = sparse.csc_array((links.loss1 - 1, (from_ends + len(links), from_ends)), (PAIR * count,) * 2)
        columns = columns + by_output @ far[:, injections.owner]
    loose, target = np.flatnonzero(limits.lower < limits.upper), np.clip(0.0, limits.lower, limits.upper)
    return Variables(
        start=np.append(columns.indptr, columns.nnz + 1 + np.arange(len(loose))),
        equation=np.append(columns.indices, of_limits[loose]),
        weight=np.append(columns.data, -np.ones(len(loose))),
        lower=np.append(injections.lower, np.maximum(limits.lower - target, -UNLIMITED)[loose]),
        upper=np.append(injections.upper, np.minimum(limits.upper - target, UNLIMITED)[loose]),
        fixed=by_output @ injections.anchor - np.append(np.zeros(PAIR * count), target),
    )


def outputs(network: Network, injections: Injections, w: Array) -> tuple[Array, Array]:
    """The units' p and q."""
    links, count = network.dc_lines, len(injections.anchor) // 2
    both = injections.anchor + np.bincount(injections.owner, w, 2 * count)
    if len(links):
        both[count - len(links) : count] = (
            links.loss0 - (1 - links.loss1) * both[count - 2 * len(links) : count - len(links)]
        )
    return both[:count], both[count:]


def from_outputs(injections: Injections, p: Array, q: Array) -> Array:
    """The inverse of `outputs`, which fills a curve's segments outwards from the anchor."""
    wanted, owner = (np.append(p, q) - injections.anchor)[injections.owner], injections.owner
    first = np.append(True, np.diff(owner) != 0)[: len(owner)]
    run = np.cumsum(first) - 1

    def nearer(widths: Array) -> Array:
        """The sum of the widths of the same unit's earlier segments."""
        before = np.cumsum(widths) - widths
        return before - before[first][run]

    below = np.bincount(run, injections.lower)[run] - nearer(injections.lower) - injections.lower
    return np.clip(wanted - nearer(injections.upper), 0, injections.upper) + np.clip(
        wanted - below, injections.lower, 0
    )


def typical_price(injections: Injections, demand: float, unit_count: int) -> float:
    """In $/h per unit: the mean price of the cheapest power that would serve twice `demand`, were there no grid."""
    width = np.minimum(injections.upper - injections.lower, demand)
    price = abs(injections.linear + injections.quadratic * width)
    active = np.flatnonzero((injections.owner < unit_count) & (price > 0) & (width > 0))
    if not len(active):
        return float(price.max(initial=0.0)) or 1.0
    active = active[np.argsort(price[active])]
    needed = active[np.cumsum(width[active]) - width[active] < 2 * demand]
    return float(np.average(price[needed], weights=width[needed]))
