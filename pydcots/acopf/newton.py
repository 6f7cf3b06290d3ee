"""Newton steps on the perturbed optimality conditions, with h + s = 0 and s∘z = target. `problem` has the layout."""

import math
from typing import NamedTuple

import numpy as np

from pydcots.acopf.block_ldl import solve
from pydcots.acopf.branch import (
    End,
    Symmetric,
    add_gradient,
    add_hessian,
    add_jacobian,
    curvature,
    ends,
    flow,
    plus_square,
    slope,
)
from pydcots.acopf.problem import NO_ANGLE_LIMIT, PRIMAL_DAMPING, Lines, Nodes, Problem, Supply
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask


class Point(NamedTuple):
    """An iterate, or a step from one."""

    x: Array
    """Each node's four unknowns, and then w."""
    s: Array
    z: Array


class Workspace(NamedTuple):
    voltage: Array
    h: Array
    gradient: Array
    """Of the Lagrangian in x, but for the inequalities. In a price it is the balance's mismatch."""
    barrier_weight: Array
    """z/s"""
    thermal_slope: Array
    """Six numbers a line: the gradient of each end's rating."""
    inverse_curvature: Array
    """1/∂²L/∂w²"""
    matrix: Array
    row: Array


def count_inequalities(problem: Problem) -> int:
    return 4 * len(problem.lines.first) + 2 * len(problem.nodes.lowest) + 2 * len(problem.supply.lower)


def make_workspace(problem: Problem, inequalities: int) -> Workspace:
    nodes, variables, pattern = len(problem.nodes.lowest), len(problem.supply.lower), problem.pattern
    sizes = 2 * nodes, inequalities, 4 * nodes + variables, inequalities, 6 * len(problem.lines.first), variables
    return Workspace(*map(np.zeros, (*sizes, 16 * len(pattern.column), 16 * (int(np.diff(pattern.start).max()) + 1))))


@inner
def evaluate(lines: Lines, nodes: Nodes, supply: Supply, closed: Mask, x: Array, work: Workspace) -> float:
    """Fill in the voltages, the mismatches and h. Returns the cost."""
    h, mismatch, voltage, count = work.h, work.gradient, work.voltage, len(nodes.lowest)
    bounds = 4 * len(closed)
    for node in range(count):
        angle, level = x[4 * node], x[4 * node + 1]
        vm = math.exp(level)
        voltage[2 * node], voltage[2 * node + 1] = vm * math.cos(angle), vm * math.sin(angle)
        mismatch[4 * node + 2] = nodes.demand[2 * node] + nodes.shunt[2 * node] * vm * vm
        mismatch[4 * node + 3] = nodes.demand[2 * node + 1] + nodes.shunt[2 * node + 1] * vm * vm
        h[bounds + 2 * node], h[bounds + 2 * node + 1] = level - nodes.highest[node], nodes.lowest[node] - level
    for line in range(len(closed)):
        if not closed[line]:
            h[4 * line], h[4 * line + 1], h[4 * line + 2], h[4 * line + 3] = (
                -0.5,
                -0.5,
                -NO_ANGLE_LIMIT,
                -NO_ANGLE_LIMIT,
            )
            continue
        first, second = lines.first[line], lines.second[line]
        one, two = ends(lines.admittance, line, voltage, first, second)
        (p1, q1), (p2, q2), half = flow(one), flow(two), 0.5 * lines.inverse_square_rating[line]
        mismatch[4 * first + 2] += p1
        mismatch[4 * first + 3] += q1
        mismatch[4 * second + 2] += p2
        mismatch[4 * second + 3] += q2
        angle = x[4 * first] - x[4 * second]
        h[4 * line], h[4 * line + 1] = half * (p1 * p1 + q1 * q1) - 0.5, half * (p2 * p2 + q2 * q2) - 0.5
        h[4 * line + 2], h[4 * line + 3] = angle - lines.angle_max[line], lines.angle_min[line] - angle
    cost, bounds = 0.0, bounds + 2 * count
    for i in range(len(supply.lower)):
        w = x[4 * count + i]
        cost += (supply.linear[i] + supply.quadratic[i] * w) * w
        h[bounds + 2 * i], h[bounds + 2 * i + 1] = w - supply.upper[i], supply.lower[i] - w
        for k in range(supply.start[i], supply.start[i + 1]):
            mismatch[supply.row[k]] -= supply.weight[k] * w
    return cost


@inner
def assemble(
    lines: Lines, nodes: Nodes, supply: Supply, closed: Mask, point: Point, damping: float, work: Workspace
) -> None:
    """The gradient, and the matrix with s, z and w eliminated, at an evaluated point. `damping` stiffens x."""
    a, gradient, barrier_weight, (x, s, z), count = (
        work.matrix,
        work.gradient,
        work.barrier_weight,
        point,
        len(nodes.lowest),
    )
    for i in range(len(s)):
        barrier_weight[i] = z[i] / s[i]
    for i in range(len(a)):
        a[i] = 0.0
    bounds = 4 * len(closed)
    for node in range(count):
        twice_square, k = 2 * (work.voltage[2 * node] ** 2 + work.voltage[2 * node + 1] ** 2), 16 * node
        a[k + 6], a[k + 7] = nodes.shunt[2 * node] * twice_square, nodes.shunt[2 * node + 1] * twice_square
        gradient[4 * node], gradient[4 * node + 1] = 0.0, x[4 * node + 2] * a[k + 6] + x[4 * node + 3] * a[k + 7]
        a[k] = damping
        a[k + 5] = (
            damping
            + 2 * gradient[4 * node + 1]
            + barrier_weight[bounds + 2 * node]
            + barrier_weight[bounds + 2 * node + 1]
        )
        for i in range(4):
            a[k + 5 * i] += nodes.diagonal[4 * node + i]
    for line in range(len(closed)):
        if closed[line]:
            first, second, shared = lines.first[line], lines.second[line], 16 * lines.block[line]
            add_line(lines, line, point, work, a, 16 * first, 16 * second, shared, gradient, 4 * first, 4 * second)
    bounds += 2 * count
    for i in range(len(supply.lower)):
        own = 2 * supply.quadratic[i] + PRIMAL_DAMPING + damping
        work.inverse_curvature[i] = 1 / (own + barrier_weight[bounds + 2 * i] + barrier_weight[bounds + 2 * i + 1])
        margin = supply.linear[i] + 2 * supply.quadratic[i] * x[4 * count + i]
        for k in range(supply.start[i], supply.start[i + 1]):
            margin -= supply.weight[k] * x[supply.row[k]]
        gradient[4 * count + i] = margin
    for k in range(len(supply.pair_entry)):
        a[supply.pair_entry[k]] += supply.pair_weight[k] * work.inverse_curvature[supply.pair_variable[k]]


@inner
def add_line(
    lines: Lines,
    line: int,
    point: Point,
    work: Workspace,
    a: Array,
    own: int,
    other: int,
    shared: int,
    gradient: Array,
    at_first: int,
    at_second: int,
) -> None:
    """A closed line's terms, to three blocks of `a` and two places in `gradient`."""
    x, first, second, scale = point.x, 4 * lines.first[line], 4 * lines.second[line], lines.inverse_square_rating[line]
    one, two = ends(lines.admittance, line, work.voltage, lines.first[line], lines.second[line])
    p1, q1, p2, q2 = x[first + 2], x[first + 3], x[second + 2], x[second + 3]
    add_gradient(gradient, at_first, at_second, slope(one, p1, q1), slope(two, p2, q2))
    h1 = _end_hessian(
        one, p1, q1, scale, point.z[4 * line], work.barrier_weight[4 * line], work.thermal_slope, 6 * line
    )
    h2 = _end_hessian(
        two, p2, q2, scale, point.z[4 * line + 1], work.barrier_weight[4 * line + 1], work.thermal_slope, 6 * line + 3
    )
    angle = work.barrier_weight[4 * line + 2] + work.barrier_weight[4 * line + 3]
    add_hessian(a, own, other, shared, (h1[0] + angle, h1[1], h1[2], h1[3], h1[4], h1[5]), h2)
    add_jacobian(a, own, other, shared, one, two)


@inner
def _end_hessian(
    end: End, on_p: float, on_q: float, scale: float, z: float, barrier_weight: float, slopes: Array, at: int
) -> Symmetric:
    """Of the priced flow and the rating, ½·scale·|S|² ≤ ½. The rating's gradient goes to `slopes`."""
    p, q = flow(end)
    slopes[at], slopes[at + 1], slopes[at + 2] = thermal = slope(end, scale * p, scale * q)
    hessian = curvature(end, on_p + z * scale * p, on_q + z * scale * q)
    hessian = plus_square(hessian, z * scale, slope(end, 1.0, 0.0))
    hessian = plus_square(hessian, z * scale, slope(end, 0.0, 1.0))
    return plus_square(hessian, barrier_weight, thermal)


@inner
def pull(lines: Lines, closed: Mask, z: Array, work: Workspace, force: Array) -> None:
    """Minus the gradient of the Lagrangian, were the inequalities' multipliers z."""
    t, count = work.thermal_slope, len(work.voltage) // 2
    for i in range(len(work.gradient)):
        force[i] = -work.gradient[i]
    for line in range(len(closed)):
        if closed[line]:
            z1, z2, k = -z[4 * line], -z[4 * line + 1], 6 * line
            at_first = z1 * t[k] - z[4 * line + 2] + z[4 * line + 3], z1 * t[k + 1], z1 * t[k + 2]
            at_second = z2 * t[k + 3], z2 * t[k + 4], z2 * t[k + 5]
            add_gradient(force, 4 * lines.first[line], 4 * lines.second[line], at_first, at_second)
    bounds = 4 * len(closed)
    for node in range(count):
        force[4 * node + 1] -= z[bounds + 2 * node] - z[bounds + 2 * node + 1]
    bounds += 2 * count
    for i in range(len(work.inverse_curvature)):
        force[4 * count + i] -= z[bounds + 2 * i] - z[bounds + 2 * i + 1]


@inner
def solve_newton(pattern: Pattern, supply: Supply, work: Workspace, x: Array) -> None:
    """Turn a force on x into the move that it causes, by the factorised matrix."""
    w, matrix, inverse_curvature = 4 * len(pattern.turn), work.matrix, work.inverse_curvature
    for i in range(len(inverse_curvature)):
        x[w + i] *= inverse_curvature[i]
        for k in range(supply.start[i], supply.start[i + 1]):
            x[supply.row[k]] += supply.weight[k] * x[w + i]
    solve(pattern, matrix, x)
    for i in range(len(inverse_curvature)):
        for k in range(supply.start[i], supply.start[i + 1]):
            x[w + i] += inverse_curvature[i] * supply.weight[k] * x[supply.row[k]]


@inner
def change_in_h(lines: Lines, closed: Mask, dx: Array, work: Workspace, dh: Array) -> None:
    t, count = work.thermal_slope, len(work.voltage) // 2
    for line in range(len(closed)):
        if not closed[line]:
            dh[4 * line] = dh[4 * line + 1] = dh[4 * line + 2] = dh[4 * line + 3] = 0.0
            continue
        first, second, k = 4 * lines.first[line], 4 * lines.second[line], 6 * line
        angle, v1, v2 = dx[first] - dx[second], dx[first + 1], dx[second + 1]
        dh[4 * line] = t[k] * angle + t[k + 1] * v1 + t[k + 2] * v2
        dh[4 * line + 1] = t[k + 4] * v2 + t[k + 5] * v1 - t[k + 3] * angle
        dh[4 * line + 2], dh[4 * line + 3] = angle, -angle
    bounds = 4 * len(closed)
    for node in range(count):
        dh[bounds + 2 * node], dh[bounds + 2 * node + 1] = dx[4 * node + 1], -dx[4 * node + 1]
    bounds += 2 * count
    for i in range(len(work.inverse_curvature)):
        dh[bounds + 2 * i], dh[bounds + 2 * i + 1] = dx[4 * count + i], -dx[4 * count + i]
