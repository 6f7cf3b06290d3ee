"""Corrections to a split's estimate, for the limits that its Newton step breaks or frees: (22) in docs/solvers.md.

The step's worst violations v, with gradients A, are pushed back at the least cost to the quadratic model. That cost is
the largest yᵀv − ½·yᵀM·y over multipliers y ≥ 0, where M = A·K⁻¹·Aᵀ is that of the split grid.

The difference d between the busbars stands in the arrays as one more node, after all others.
"""

import math
from typing import NamedTuple

import numpy as np

from pydcots.acopf.block_ldl import mark_ancestors, solve_lanes
from pydcots.acopf.branch import End, Gradient, ends, flow, flow_gradient
from pydcots.acopf.layout import (
    ANGLE_MAX,
    ANGLE_MIN,
    BLOCK,
    DELTA,
    HERE,
    LANES,
    LINE,
    LOWER,
    NODE,
    PAIR,
    RATING_1,
    RATING_2,
    THERE,
    UPPER,
    LineTable,
    Supply,
    T,
    V,
)
from pydcots.acopf.newton import NewtonWorkspace
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Indices, Mask

Terminal = tuple[int, float]
"""Of a line's end: where its node's unknowns start, and 1 if it goes to the new busbar."""

_KEPT = 16  # Violations, in whole lanes. More change few rankings.
_ENTRIES = 8  # Of a gradient: two voltages of a line with their shares in d, or the balances that a variable enters.
_LINE_WEIGHT = 10.0  # A line's limit is dear to restore, however small its penalty is at the optimum.
_SWEEPS = 10  # Of coordinate ascent. Stopping early only leaves the estimate more hopeful.


class Violations(NamedTuple):
    """The worst limits that a step breaks, and room to work on them."""

    moves_line: Mask
    """What the split moves. The caller fills in these two, and `step`."""
    moves_variable: Mask
    step: Array
    """In the nodes' unknowns and d."""
    priority: Array
    size: Array
    own_response: Array
    """For the bound of a w: the part of M that eliminating that variable leaves."""
    unknown: Indices
    """With `slope`: each limit's gradient."""
    slope: Array
    through_coupler: Array
    """Each limit's gradient in d, when x follows d."""
    matrix: Array
    multiplier: Array
    reached: Mask
    lanes: Array


def make_violations(lines: int, nodes: int, variables: int) -> Violations:
    return Violations(
        moves_line=np.zeros(lines, dtype=bool),
        moves_variable=np.zeros(variables, dtype=bool),
        step=np.zeros(NODE * (nodes + 1)),
        priority=np.zeros(_KEPT),
        size=np.zeros(_KEPT),
        own_response=np.zeros(_KEPT),
        unknown=np.zeros((_KEPT, _ENTRIES), dtype=np.int64),
        slope=np.zeros((_KEPT, _ENTRIES)),
        through_coupler=np.zeros((_KEPT, NODE)),
        matrix=np.zeros((_KEPT, _KEPT)),
        multiplier=np.zeros(_KEPT),
        reached=np.zeros(nodes, dtype=bool),
        lanes=np.zeros(BLOCK * (nodes + 1)),
    )


@inner
def find_violations(
    lines: LineTable, supply: Supply, closed: Mask, split: int, work: NewtonWorkspace, found: Violations
) -> None:
    """Of the step for a split of the node `split`."""
    step, h, weight, nodes = found.step, work.h, work.barrier_weight, len(work.voltage) // PAIR
    d = NODE * nodes
    for k in range(_KEPT):
        _clear(found, k, 0.0, 0.0)
    for line in range(len(closed)):
        if closed[line]:
            _check_line(lines, line, split, work, found)
    for node in range(nodes + 1):  # the last stands for the new busbar
        bus, apart = (node, 0.0) if node < nodes else (split, 1.0)
        change, at = step[NODE * bus + V] + apart * step[d + V], LINE * len(closed) + PAIR * bus
        at, sign = (at + UPPER, 1.0) if change > 0 else (at + LOWER, -1.0)
        k = _admit(found, h[at] + abs(change), weight[at])
        if k >= 0:
            _set_entry(found, k, 0, NODE * bus + V, d + V, sign, apart)
    for i in range(len(supply.lower)):
        first = supply.start[i]
        count = min(supply.start[i + 1], first + _ENTRIES // 2) - first
        change = 0.0
        for entry in range(first, first + count):
            row = supply.row[entry]
            moved = found.moves_variable[i] and row // NODE == split
            change += work.inverse_curvature[i] * supply.weight[entry] * (step[row] + moved * step[d + row % NODE])
        at = LINE * len(closed) + PAIR * (nodes + i)
        at, sign = (at + UPPER, 1.0) if change > 0 else (at + LOWER, -1.0)
        k = _admit(found, h[at] + abs(change), weight[at])
        if k >= 0:
            found.own_response[k] = work.inverse_curvature[i]
            for entry in range(count):
                row, slope = (
                    supply.row[first + entry],
                    work.inverse_curvature[i] * supply.weight[first + entry],
                )
                moved = found.moves_variable[i] and row // NODE == split
                _set_entry(found, k, entry, row, d + row % NODE, sign * slope, 1.0 * moved)


@inner
def undue_penalty(
    lines: LineTable, rating: int, split: int, z: Array, work: NewtonWorkspace, found: Violations
) -> float:
    """What the model overcharges a step that relieves this binding rating, given by its place in h.

    The penalty acts on the tangent of h, which falls further than h can, and it goes on after the limit is free.
    """
    line = rating // LINE
    one, two = _line_ends(lines, line, split, found)
    end_1, end_2 = ends(lines.admittance, line, work.voltage, lines.first[line], lines.second[line])
    end, here, there = (end_1, one, two) if rating % LINE == RATING_1 else (end_2, two, one)
    (p, q), (dp, dq), scale = flow(end), _change_in_flow(end, here, there, found), lines.inverse_square_rating[line]
    along_tangent, weight = scale * (p * dp + q * dq), work.barrier_weight[rating]
    change = along_tangent + 0.5 * scale * (dp * dp + dq * dq)
    undue = 0.5 * weight * (along_tangent**2 - change**2) + min(z[rating] + weight * change, 0.0) ** 2 / (2 * weight)
    return max(undue, 0.0) if along_tangent < 0 else 0.0


@inner
def _check_line(lines: LineTable, line: int, split: int, work: NewtonWorkspace, found: Violations) -> None:
    """P and Q are linearised, and not |S|: a line that is nearly idle now may take the split's whole flow."""
    (one, two), at, scale = _line_ends(lines, line, split, found), LINE * line, lines.inverse_square_rating[line]
    end_1, end_2 = ends(lines.admittance, line, work.voltage, lines.first[line], lines.second[line])
    for end, here, there, limit in ((end_1, one, two, at + RATING_1), (end_2, two, one, at + RATING_2)):
        (p, q), (dp, dq) = flow(end), _change_in_flow(end, here, there, found)
        loading = math.sqrt(scale * ((p + dp) ** 2 + (q + dq) ** 2))
        k = _admit(found, loading - 1, work.barrier_weight[limit] + _LINE_WEIGHT)
        if k >= 0:
            gradient = flow_gradient(end, scale * (p + dp) / loading, scale * (q + dq) / loading)
            _set_line_entries(found, k, here, there, gradient)
    angle = _moved_by(found, one, T) - _moved_by(found, two, T)
    limit, sign = (at + ANGLE_MAX, 1.0) if angle > 0 else (at + ANGLE_MIN, -1.0)
    k = _admit(found, work.h[limit] + abs(angle), work.barrier_weight[limit] + _LINE_WEIGHT)
    if k >= 0:
        _set_line_entries(found, k, one, two, (sign, 0.0, 0.0))


@inner
def _line_ends(lines: LineTable, line: int, split: int, found: Violations) -> tuple[Terminal, Terminal]:
    first, second, moved = lines.first[line], lines.second[line], 1.0 * found.moves_line[line]
    return (NODE * first, moved * (first == split)), (NODE * second, moved * (second == split))


@inner
def _change_in_flow(end: End, here: Terminal, there: Terminal, found: Violations) -> tuple[float, float]:
    angle = _moved_by(found, here, T) - _moved_by(found, there, T)
    v_here, v_there = _moved_by(found, here, V), _moved_by(found, there, V)
    of_p, of_q = flow_gradient(end, 1.0, 0.0), flow_gradient(end, 0.0, 1.0)
    return (
        of_p[DELTA] * angle + of_p[HERE] * v_here + of_p[THERE] * v_there,
        of_q[DELTA] * angle + of_q[HERE] * v_here + of_q[THERE] * v_there,
    )


@inner
def _moved_by(found: Violations, end: Terminal, part: int) -> float:
    return found.step[end[0] + part] + end[1] * found.step[len(found.step) - NODE + part]


@inner
def _set_line_entries(found: Violations, k: int, here: Terminal, there: Terminal, gradient: Gradient) -> None:
    d = len(found.step) - NODE
    _set_entry(found, k, 0, here[0] + T, d + T, gradient[DELTA], here[1])
    _set_entry(found, k, 1, there[0] + T, d + T, -gradient[DELTA], there[1])
    _set_entry(found, k, 2, here[0] + V, d + V, gradient[HERE], here[1])
    _set_entry(found, k, 3, there[0] + V, d + V, gradient[THERE], there[1])


@inner
def _set_entry(found: Violations, k: int, entry: int, unknown: int, in_d: int, slope: float, moved: float) -> None:
    found.unknown[k, 2 * entry], found.slope[k, 2 * entry] = unknown, slope
    found.unknown[k, 2 * entry + 1], found.slope[k, 2 * entry + 1] = in_d, moved * slope


@inner
def _admit(found: Violations, size: float, weight: float) -> int:
    """The place of a violation that is among the worst so far, or else -1."""
    if size <= 0:
        return -1
    least = 0
    for k in range(1, _KEPT):
        least = k if found.priority[k] < found.priority[least] else least
    if weight * size * size <= found.priority[least]:
        return -1
    _clear(found, least, weight * size * size, size)
    return least


@inner
def _clear(found: Violations, k: int, priority: float, size: float) -> None:
    found.priority[k], found.size[k], found.own_response[k], found.multiplier[k] = priority, size, 0.0, 0.0
    for entry in range(_ENTRIES):
        found.unknown[k, entry], found.slope[k, entry] = len(found.step) - 1, 0.0


@inner
def cost_of_violations(pattern: Pattern, factors: Array, response: Array, g_inverse: Array, found: Violations) -> float:
    """`response` has K⁻¹·Cᵀ, and then −I for d itself. `g_inverse` is G⁻¹."""
    m, u, y, lanes, nodes = found.matrix, found.through_coupler, found.multiplier, found.lanes, len(pattern.turn)
    for k in range(_KEPT):
        for i in range(NODE):
            u[k, i] = 0.0
            for entry in range(_ENTRIES):
                u[k, i] -= found.slope[k, entry] * response[NODE * found.unknown[k, entry] + i]
    count = 0  # places fill from the first
    while count < _KEPT and found.size[count] > 0:
        count += 1
    for left in range(0, count, LANES):
        for at in range(len(lanes)):
            lanes[at] = 0.0
        for lane in range(LANES):
            for entry in range(_ENTRIES):
                unknown = found.unknown[left + lane, entry]
                if unknown < NODE * nodes:
                    lanes[LANES * unknown + lane] += found.slope[left + lane, entry]
                    found.reached[unknown // NODE] = True
        mark_ancestors(pattern, found.reached)
        solve_lanes(pattern, factors, found.reached, lanes)
        for j in range(left, left + LANES):
            for k in range(j + 1):
                total = found.own_response[k] if j == k else 0.0
                for entry in range(_ENTRIES):
                    total += found.slope[k, entry] * lanes[LANES * found.unknown[k, entry] + j - left]
                for i in range(BLOCK):
                    total += u[k, i // NODE] * g_inverse[i] * u[j, i % NODE]
                m[j, k] = m[k, j] = total
    for node in range(nodes):
        found.reached[node] = False

    cost = 0.0
    for _ in range(_SWEEPS):
        for k in range(count):
            left_over = found.size[k]
            for j in range(count):
                left_over -= m[k, j] * y[j]
            rise = max(left_over / m[k, k], -y[k]) if m[k, k] > 0 else 0.0
            y[k], cost = y[k] + rise, cost + rise * (left_over - 0.5 * m[k, k] * rise)
    return cost
