"""The Newton system of the interior-point method: (9) to (13) in docs/solvers.md. `layout` says where things stand."""

import math
from typing import NamedTuple

import numpy as np

from pydcots.acopf.block_ldl import solve
from pydcots.acopf.branch import (
    End,
    Gradient,
    Hessian,
    add_gradient,
    add_hessian,
    add_jacobian,
    ends,
    flow,
    flow_gradient,
    flow_hessian,
    plus_square,
)
from pydcots.acopf.layout import (
    ACTIVE,
    ANGLE_MAX,
    ANGLE_MIN,
    BLOCK,
    DELTA,
    END,
    HERE,
    IMAGINARY,
    LINE,
    LOWER,
    NO_ANGLE_LIMIT,
    NODE,
    PAIR,
    PRIMAL_DAMPING,
    RATING_1,
    RATING_2,
    REACTIVE,
    REAL,
    THERE,
    TT,
    UPPER,
    VP,
    VQ,
    VV,
    LineTable,
    NodeTable,
    P,
    Q,
    Supply,
    T,
    V,
)
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask


class Iterate(NamedTuple):
    """The unknowns, with the slacks and multipliers of the inequalities. A step in them has the same form."""

    x: Array
    s: Array
    z: Array


class NewtonWorkspace(NamedTuple):
    voltage: Array
    """Each node's real and imaginary part."""
    h: Array
    gradient: Array
    """Of the Lagrangian (8) in x, without the inequalities. In a balance's multiplier it is that balance's mismatch."""
    barrier_weight: Array
    """Σ = z/s"""
    rating_gradient: Array
    """Of the rating at each end of each line, in that end's coordinates."""
    inverse_curvature: Array
    """Of each w: 1/∂²L/∂w², with the barrier's share."""
    matrix: Array
    """K, and then its factors."""
    row: Array
    """Room for the longest row of K."""


def count_inequalities(lines: LineTable, nodes: NodeTable, supply: Supply) -> int:
    return LINE * len(lines.first) + PAIR * (len(nodes.lowest) + len(supply.lower))


def make_workspace(pattern: Pattern, lines: LineTable, nodes: NodeTable, supply: Supply) -> NewtonWorkspace:
    inequalities = count_inequalities(lines, nodes, supply)
    return NewtonWorkspace(
        voltage=np.zeros(PAIR * len(nodes.lowest)),
        h=np.zeros(inequalities),
        gradient=np.zeros(len(nodes.diagonal) + len(supply.lower)),
        barrier_weight=np.zeros(inequalities),
        rating_gradient=np.zeros(2 * END * len(lines.first)),
        inverse_curvature=np.zeros(len(supply.lower)),
        matrix=np.zeros(BLOCK * len(pattern.column)),
        row=np.zeros(BLOCK * (int(np.diff(pattern.start).max()) + 1)),
    )


@inner
def evaluate(
    lines: LineTable, nodes: NodeTable, supply: Supply, closed: Mask, x: Array, work: NewtonWorkspace
) -> float:
    """Fill in the voltages, the mismatches (3) and the inequalities (4) and (5). Returns the cost (2)."""
    h, mismatch, voltage, count = work.h, work.gradient, work.voltage, len(nodes.lowest)
    bounds = LINE * len(closed)
    for node in range(count):
        at, pair = NODE * node, PAIR * node
        angle, log_vm = x[at + T], x[at + V]
        vm = math.exp(log_vm)
        voltage[pair + REAL], voltage[pair + IMAGINARY] = vm * math.cos(angle), vm * math.sin(angle)
        mismatch[at + P] = nodes.demand[pair + ACTIVE] + nodes.shunt[pair + ACTIVE] * vm * vm
        mismatch[at + Q] = nodes.demand[pair + REACTIVE] + nodes.shunt[pair + REACTIVE] * vm * vm
        h[bounds + pair + UPPER], h[bounds + pair + LOWER] = log_vm - nodes.highest[node], nodes.lowest[node] - log_vm
    for line in range(len(closed)):
        at = LINE * line
        if not closed[line]:  # it keeps its inequalities, far from binding, so that all topologies share one layout
            h[at + RATING_1] = h[at + RATING_2] = -0.5
            h[at + ANGLE_MAX] = h[at + ANGLE_MIN] = -NO_ANGLE_LIMIT
            continue
        first, second = lines.first[line], lines.second[line]
        one, two = ends(lines.admittance, line, voltage, first, second)
        (p1, q1), (p2, q2), half = flow(one), flow(two), 0.5 * lines.inverse_square_rating[line]
        mismatch[NODE * first + P] += p1
        mismatch[NODE * first + Q] += q1
        mismatch[NODE * second + P] += p2
        mismatch[NODE * second + Q] += q2
        angle = x[NODE * first + T] - x[NODE * second + T]
        h[at + RATING_1], h[at + RATING_2] = half * (p1 * p1 + q1 * q1) - 0.5, half * (p2 * p2 + q2 * q2) - 0.5
        h[at + ANGLE_MAX], h[at + ANGLE_MIN] = angle - lines.angle_max[line], lines.angle_min[line] - angle
    cost, bounds = 0.0, bounds + PAIR * count
    for i in range(len(supply.lower)):
        w = x[NODE * count + i]
        cost += (supply.linear[i] + supply.quadratic[i] * w) * w
        h[bounds + PAIR * i + UPPER], h[bounds + PAIR * i + LOWER] = w - supply.upper[i], supply.lower[i] - w
        for k in range(supply.start[i], supply.start[i + 1]):
            mismatch[supply.row[k]] -= supply.weight[k] * w
    return cost


@inner
def assemble(
    lines: LineTable,
    nodes: NodeTable,
    supply: Supply,
    closed: Mask,
    point: Iterate,
    damping: float,
    work: NewtonWorkspace,
) -> None:
    """The gradient, and the matrix K of (12), at a point that has been evaluated.

    `damping` is added to the curvature in each voltage and each w.
    """
    a, gradient, weight, (x, s, z), count = work.matrix, work.gradient, work.barrier_weight, point, len(nodes.lowest)
    for i in range(len(s)):
        weight[i] = z[i] / s[i]
    for i in range(len(a)):
        a[i] = 0.0
    bounds = LINE * len(closed)
    for node in range(count):
        k, at, pair = BLOCK * node, NODE * node, PAIR * node
        twice_square = 2 * (work.voltage[pair + REAL] ** 2 + work.voltage[pair + IMAGINARY] ** 2)
        a[k + VP], a[k + VQ] = nodes.shunt[pair + ACTIVE] * twice_square, nodes.shunt[pair + REACTIVE] * twice_square
        gradient[at + T], gradient[at + V] = 0.0, x[at + P] * a[k + VP] + x[at + Q] * a[k + VQ]
        a[k + TT] = damping
        a[k + VV] = damping + 2 * gradient[at + V] + weight[bounds + pair + UPPER] + weight[bounds + pair + LOWER]
        for i in range(NODE):
            a[k + NODE * i + i] += nodes.diagonal[at + i]
    for line in range(len(closed)):
        if closed[line]:
            first, second = lines.first[line], lines.second[line]
            blocks = BLOCK * first, BLOCK * second, BLOCK * lines.block[line]
            add_line(lines, line, point, work, a, blocks, gradient, (NODE * first, NODE * second))
    bounds += PAIR * count
    for i in range(len(supply.lower)):
        own, pair = 2 * supply.quadratic[i] + supply.diagonal[i] + PRIMAL_DAMPING + damping, bounds + PAIR * i
        work.inverse_curvature[i] = 1 / (own + weight[pair + UPPER] + weight[pair + LOWER])
        reduced_cost = supply.linear[i] + 2 * supply.quadratic[i] * x[NODE * count + i]
        for k in range(supply.start[i], supply.start[i + 1]):
            reduced_cost -= supply.weight[k] * x[supply.row[k]]
        gradient[NODE * count + i] = reduced_cost
    for k in range(len(supply.pair_entry)):
        a[supply.pair_entry[k]] += supply.pair_weight[k] * work.inverse_curvature[supply.pair_variable[k]]


@inner
def add_line(
    lines: LineTable,
    line: int,
    point: Iterate,
    work: NewtonWorkspace,
    a: Array,
    blocks: tuple[int, int, int],
    gradient: Array,
    places: tuple[int, int],
) -> None:
    """A closed line's terms: to `a` at its first node's, second node's and shared block, and to `gradient`."""
    x, z, weight, at = point.x, point.z, work.barrier_weight, LINE * line
    first, second, scale = NODE * lines.first[line], NODE * lines.second[line], lines.inverse_square_rating[line]
    one, two = ends(lines.admittance, line, work.voltage, lines.first[line], lines.second[line])
    p1, q1, p2, q2 = x[first + P], x[first + Q], x[second + P], x[second + Q]
    add_gradient(gradient, *places, flow_gradient(one, p1, q1), flow_gradient(two, p2, q2))
    ratings, of = work.rating_gradient, 2 * END * line
    h1 = _end_hessian(one, p1, q1, scale, z[at + RATING_1], weight[at + RATING_1], ratings, of)
    h2 = _end_hessian(two, p2, q2, scale, z[at + RATING_2], weight[at + RATING_2], ratings, of + END)
    add_hessian(a, *blocks, h1, h2, weight[at + ANGLE_MAX] + weight[at + ANGLE_MIN])
    add_jacobian(a, *blocks, one, two)


@inner
def _end_hessian(
    end: End, on_p: float, on_q: float, scale: float, z: float, barrier_weight: float, gradients: Array, at: int
) -> Hessian:
    """Of the flow, weighted by its node's multipliers, and of the rating (4). The rating's gradient is kept."""
    p, q = flow(end)
    of_rating = flow_gradient(end, scale * p, scale * q)
    gradients[at + DELTA], gradients[at + HERE], gradients[at + THERE] = of_rating
    hessian = flow_hessian(end, on_p + z * scale * p, on_q + z * scale * q)
    hessian = plus_square(hessian, z * scale, flow_gradient(end, 1.0, 0.0))
    hessian = plus_square(hessian, z * scale, flow_gradient(end, 0.0, 1.0))
    return plus_square(hessian, barrier_weight, of_rating)


@inner
def limit_gradients(line: int, z: Array, sign: float, work: NewtonWorkspace) -> tuple[Gradient, Gradient]:
    """Of sign·z·h over a line's inequalities, in the coordinates of its two ends."""
    g, one, two, at = work.rating_gradient, 2 * END * line, 2 * END * line + END, LINE * line
    z1, z2 = sign * z[at + RATING_1], sign * z[at + RATING_2]
    by_angle = z1 * g[one + DELTA] + sign * z[at + ANGLE_MAX] - sign * z[at + ANGLE_MIN]
    return (
        (by_angle, z1 * g[one + HERE], z1 * g[one + THERE]),
        (z2 * g[two + DELTA], z2 * g[two + HERE], z2 * g[two + THERE]),
    )


@inner
def right_side(lines: LineTable, closed: Mask, z: Array, work: NewtonWorkspace, side: Array) -> None:
    """Of (10): minus the gradient of the Lagrangian, were the inequalities' multipliers z."""
    count = len(work.voltage) // PAIR
    for i in range(len(work.gradient)):
        side[i] = -work.gradient[i]
    for line in range(len(closed)):
        if closed[line]:
            one, two = limit_gradients(line, z, -1.0, work)
            add_gradient(side, NODE * lines.first[line], NODE * lines.second[line], one, two)
    bounds = LINE * len(closed)
    for node in range(count):
        side[NODE * node + V] -= z[bounds + PAIR * node + UPPER] - z[bounds + PAIR * node + LOWER]
    bounds += PAIR * count
    for i in range(len(work.inverse_curvature)):
        side[NODE * count + i] -= z[bounds + PAIR * i + UPPER] - z[bounds + PAIR * i + LOWER]


@inner
def solve_newton(pattern: Pattern, supply: Supply, work: NewtonWorkspace, x: Array) -> None:
    """Turn a right-hand side into the step, in place: eliminate the dispatch as in (12), solve, and recover it."""
    dispatch, inverse_curvature = NODE * len(pattern.turn), work.inverse_curvature
    for i in range(len(inverse_curvature)):
        x[dispatch + i] *= inverse_curvature[i]
        for k in range(supply.start[i], supply.start[i + 1]):
            x[supply.row[k]] += supply.weight[k] * x[dispatch + i]
    solve(pattern, work.matrix, x)
    for i in range(len(inverse_curvature)):
        for k in range(supply.start[i], supply.start[i + 1]):
            x[dispatch + i] += inverse_curvature[i] * supply.weight[k] * x[supply.row[k]]


@inner
def change_in_h(lines: LineTable, closed: Mask, dx: Array, work: NewtonWorkspace, dh: Array) -> None:
    """∇h·dx"""
    g, count = work.rating_gradient, len(work.voltage) // PAIR
    for line in range(len(closed)):
        at = LINE * line
        if not closed[line]:
            dh[at + RATING_1] = dh[at + RATING_2] = dh[at + ANGLE_MAX] = dh[at + ANGLE_MIN] = 0.0
            continue
        first, second, one, two = (
            NODE * lines.first[line],
            NODE * lines.second[line],
            2 * END * line,
            2 * END * line + END,
        )
        angle, v1, v2 = dx[first + T] - dx[second + T], dx[first + V], dx[second + V]
        dh[at + RATING_1] = g[one + DELTA] * angle + g[one + HERE] * v1 + g[one + THERE] * v2
        dh[at + RATING_2] = g[two + HERE] * v2 + g[two + THERE] * v1 - g[two + DELTA] * angle
        dh[at + ANGLE_MAX], dh[at + ANGLE_MIN] = angle, -angle
    bounds = LINE * len(closed)
    for node in range(count):
        dh[bounds + PAIR * node + UPPER], dh[bounds + PAIR * node + LOWER] = dx[NODE * node + V], -dx[NODE * node + V]
    bounds += PAIR * count
    for i in range(len(work.inverse_curvature)):
        dh[bounds + PAIR * i + UPPER], dh[bounds + PAIR * i + LOWER] = dx[NODE * count + i], -dx[NODE * count + i]
