"""A few dense rows on the dispatch and the voltages. They stay out of the sparse matrix, and cost a solve each.

Cut k reads c − t ≤ 0 and −t ≤ 0, and its excess t is charged for. The excesses are the last entries of x.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pydcots.acopf.newton import Workspace, respond
from pydcots.acopf.problem import Problem, Supply
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.network import Network
from pydcots.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Cuts:
    """on_p @ p + on_vm @ vm ≤ limit, by the Network's units and buses. Each unit of excess costs `price`, in $/h."""

    on_p: Array
    on_vm: Array
    limit: Array
    price: float
    expected_prices: Array | None = None
    """What these cuts were worth at the start, which saves iterations."""


class CutRows(NamedTuple):
    """Rows are as long as the nodes' unknowns and w together."""

    weight: Array
    """On |V| in the place of ln|V|."""
    limit: Array
    price: Array
    slope: Array
    response: Array
    coupling: Array
    """Cuts × cuts, factorised."""
    force: Array


def scale_cuts(network: Network, problem: Problem, cuts: Cuts | None) -> tuple[CutRows, Array, Array]:
    """Also returns each row's unit, which makes its largest weight one, and the multipliers to start from."""
    count, nodes = 0 if cuts is None else len(cuts.limit), 4 * len(problem.nodes.lowest)
    weight, (limit, price, unit, expected) = np.zeros((count, nodes + len(problem.supply.lower))), np.zeros((4, count))
    if cuts is not None and count:
        injections, links, generators = problem.injections, network.dc_lines, len(network.generators)
        on_output = np.hstack([cuts.on_p, np.zeros_like(cuts.on_p)])
        on_output[:, generators : generators + len(links)] += cuts.on_p[:, generators + len(links) :] * (
            links.loss1 - 1
        )
        weight[:, nodes : nodes + len(injections.owner)] = on_output[:, injections.owner]
        weight[:, 4 * problem.bus_node + 1] = cuts.on_vm
        unit = abs(weight).max(axis=1)
        unit[unit == 0] = 1.0
        weight /= unit[:, None]
        limit = (cuts.limit - cuts.on_p @ injections.anchor[: len(network.units)]) / unit
        price = cuts.price * unit / problem.money
        if cuts.expected_prices is not None:
            expected = np.clip(cuts.expected_prices * unit / problem.money, 0, price)
    work = np.empty_like(weight), np.empty_like(weight), np.empty((count, count)), np.empty(count)
    return CutRows(weight, limit, price, *work), unit, np.column_stack([expected, price - expected]).ravel()


@inner
def evaluate_cuts(cuts: CutRows, x: Array, voltage: Array, h: Array) -> float:
    """Fill in their slopes and their part of h. Returns the charge for excess."""
    count, size = cuts.weight.shape
    charge, first = 0.0, len(h) - 2 * count
    for k in range(count):
        value = -cuts.limit[k]
        for i in range(size):
            cuts.slope[k, i] = cuts.weight[k, i]
            value += cuts.weight[k, i] * x[i]
        for node in range(len(voltage) // 2):
            weight = cuts.weight[k, 4 * node + 1]
            if weight != 0:
                cuts.slope[k, 4 * node + 1] = weight * math.sqrt(voltage[2 * node] ** 2 + voltage[2 * node + 1] ** 2)
                value += cuts.slope[k, 4 * node + 1] - weight * x[4 * node + 1]
        h[first + 2 * k], h[first + 2 * k + 1] = value - x[size + k], -x[size + k]
        charge += cuts.price[k] * x[size + k]
    return charge


@inner
def couple_cuts(pattern: Pattern, supply: Supply, cuts: CutRows, work: Workspace) -> int:
    """Factorise, as LDLᵀ, how far each cut gives way to a force on each. Returns the number of negative pivots.

    Each stands for a direction of negative curvature that the cuts block.
    """
    (count, size), m = cuts.weight.shape, cuts.coupling
    first, negative = len(work.h) - 2 * count, 0
    for k in range(count):
        for i in range(size):
            cuts.response[k, i] = cuts.slope[k, i]
        respond(pattern, supply, work.matrix, work.softness, cuts.response[k])
        for j in range(k + 1):
            m[k, j] = _dot(cuts.slope, j, cuts.response[k])
        m[k, k] += 1 / work.stiffness[first + 2 * k] + 1 / work.stiffness[first + 2 * k + 1]
        for j in range(k + 1):
            for i in range(j):
                m[k, j] -= m[k, i] * m[j, i] * m[i, i]
            if j < k:
                m[k, j] /= m[j, j]
        negative += m[k, k] < 0
    return negative


@inner
def pull_cuts(cuts: CutRows, present: Array, force: Array) -> None:
    """Add the forces of their present multipliers. Without them the step is huge, and its correction loses digits."""
    count, size = cuts.weight.shape
    for k in range(count):
        for i in range(size):
            force[i] -= present[len(present) - 2 * (count - k)] * cuts.slope[k, i]


@inner
def apply_cuts(cuts: CutRows, present: Array, z: Array, stiffness: Array, dx: Array, dh: Array) -> None:
    """Correct a step that held the cuts' multipliers. Their multipliers would be z if their h did not change."""
    (count, size), m, force = cuts.weight.shape, cuts.coupling, cuts.force
    first = len(z) - 2 * count
    for k in range(count):
        at = first + 2 * k
        force[k] = _dot(cuts.slope, k, dx) + (z[at] - present[at]) / stiffness[at]
        force[k] += (cuts.price[k] - z[at + 1] - present[at]) / stiffness[at + 1]
        for j in range(k):
            force[k] -= m[k, j] * force[j]
    for done in range(count):
        k = count - 1 - done
        at = first + 2 * k
        force[k] /= m[k, k]
        for j in range(k + 1, count):
            force[k] -= m[j, k] * force[j]
        for i in range(size):
            dx[i] -= force[k] * cuts.response[k, i]
        whole = force[k] + present[at]
        dx[size + k] = (whole + z[at + 1] - cuts.price[k]) / stiffness[at + 1]
        dh[at], dh[at + 1] = (whole - z[at]) / stiffness[at], -dx[size + k]


@inner
def _dot(rows: Array, k: int, x: Array) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[k, i] * x[i]
    return total
