"""What each split would do to the cost, by one Newton step: (20) and (21) in docs/solvers.md.

While its coupler is closed, a bus's two busbars have the same voltage and the same multipliers. Opening it frees their
difference d, which is four numbers that only the moved elements depend on. With r, H and C the Lagrangian's derivatives
in d, in d twice, and in d and x, the quadratic model's optimum moves by −½·rᵀG⁻¹r, where G = H − C·K⁻¹·Cᵀ.

C is zero except at the bus and its neighbours. So a split costs one short solve, with the factors that all share.
As in `sensitivity`, the limits are penalties.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pydcots.acopf.block_ldl import mark_ancestors, solve_lanes
from pydcots.acopf.layout import (
    BLOCK,
    LINE,
    LOWER,
    NODE,
    PAIR,
    PP,
    PV,
    QQ,
    QV,
    UPPER,
    VP,
    VQ,
    VV,
    LineTable,
    P,
    Q,
    V,
)
from pydcots.acopf.newton import Iterate, Workspace
from pydcots.acopf.problem import Problem
from pydcots.acopf.sensitivity import BOTH, eliminate, line_terms
from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Pattern
from pydcots.network import Network
from pydcots.network.case_data import beyond_coupler
from pydcots.network.elements import Split
from pydcots.runtime.arrays import Array, Indices, Mask

_WIDTH = NODE + 2  # G, and the right-hand sides r and the unit vector of ln|V|.
_CUT_OFF = (
    1e-7  # A split cuts the grid in two if the coupler's angle moves less than this share of the power that it did.
)


class Candidates(NamedTuple):
    """Split k moves the lines line[start[k]] to line[start[k + 1] − 1] away from `node[k]`."""

    node: Indices
    start: Indices
    line: Indices
    gradient: Array
    """Of what else it moves: the share of r, as `block` is that of H and of C at the bus."""
    block: Array
    bound_multiplier: Array
    """Of the bus's upper voltage limit, less that of its lower."""


class SplitWorkspace(NamedTuple):
    reached: Mask
    lanes: Array
    """Cᵀ, and then K⁻¹·Cᵀ."""
    coupling: Array
    """Cᵀ"""
    line_blocks: Array
    line_gradient: Array
    line_matrix: Array
    system: Array


def estimate_splits(
    network: Network,
    problem: Problem,
    closed: Mask,
    point: Iterate,
    work: Workspace,
    outputs: Array,
    splits: Sequence[Split],
) -> Array:
    """Each split's change in cost, after `linearise`. `outputs` has the units' p and q as columns.

    It is infinite for a split that cuts the grid in two.
    """
    nodes, changes = len(problem.nodes.lowest), np.empty(len(splits))
    sizes = BLOCK * nodes, BLOCK * nodes, 3 * BLOCK, BOTH, BOTH * BOTH, NODE * _WIDTH
    room = SplitWorkspace(np.zeros(nodes, dtype=bool), *map(np.zeros, sizes))
    candidates = _describe(network, problem, point, work, outputs, splits)
    _estimate_each(problem.pattern, problem.lines, closed, point, work, candidates, room, changes)
    return changes


def _describe(
    network: Network, problem: Problem, point: Iterate, work: Workspace, outputs: Array, splits: Sequence[Split]
) -> Candidates:
    buses, count = network.buses, len(splits)
    at, lines, generators, load, shunt, couplers = zip(*splits, strict=True)
    bus, (line_start, line), (unit_start, unit) = np.array(at), _flatten(lines), _flatten(generators)
    node, mover = problem.bus_node[bus], np.repeat(np.arange(count), np.diff(unit_start))
    x = point.x[: len(problem.nodes.diagonal)].reshape(-1, NODE)[node]

    def moved(by_unit: Array) -> Array:
        return np.bincount(mover, by_unit[unit], count)

    powers = np.array([buses.pd, buses.qd, buses.gs, buses.bs])[:, bus] * np.array([load, load, shunt, shunt])
    for k, coupler in enumerate(couplers):
        if coupler is not None:
            case = network.unsplit.source
            powers[:, k] = beyond_coupler(case, case.couplers[coupler]) / network.base_mva
    (pd, qd, gs, bs), square = powers, np.exp(2 * x[:, V])
    gradient, block = np.zeros((count, NODE)), np.zeros((count, BLOCK))
    gradient[:, P], gradient[:, Q] = pd + gs * square - moved(outputs[:, 0]), qd - bs * square - moved(outputs[:, 1])
    block[:, VP] = block[:, PV] = 2 * gs * square
    block[:, VQ] = block[:, QV] = -2 * bs * square
    gradient[:, V] = x[:, P] * block[:, VP] + x[:, Q] * block[:, VQ]

    owner = problem.injections.owner
    flexibility = np.bincount(owner, work.inverse_curvature[: len(owner)], PAIR * len(outputs)).reshape(PAIR, -1)
    block[:, PP], block[:, QQ] = -moved(flexibility[0]), -moved(flexibility[1])
    upper, lower = (LINE * len(network.branches) + PAIR * node + side for side in (UPPER, LOWER))
    block[:, VV] = 2 * gradient[:, V] + (work.barrier_weight[upper] + work.barrier_weight[lower]) / 2

    # A cut on a bus's voltage is about its generators' set point, so it goes where they go.
    present = np.bincount(network.generators.bus, minlength=len(buses))[bus]
    gradient[:, V] += work.gradient[NODE * node + V] * np.diff(unit_start) / np.maximum(present, 1)
    return Candidates(node, line_start, line, gradient.ravel(), block.ravel(), point.z[upper] - point.z[lower])


def _flatten(lists: Sequence[tuple[int, ...]]) -> tuple[Indices, Indices]:
    start = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return start, np.fromiter(chain.from_iterable(lists), np.int64, start[-1])


@compiled
def _estimate_each(
    pattern: Pattern,
    lines: LineTable,
    closed: Mask,
    point: Iterate,
    work: Workspace,
    candidates: Candidates,
    room: SplitWorkspace,
    changes: Array,
) -> None:
    system, reached, coupling, lanes = room.system, room.reached, room.coupling, room.lanes
    for k in range(len(changes)):
        _gather(lines, closed, point, work, candidates, k, room)
        coupled = abs(system[P]) + abs(system[Q])
        mark_ancestors(pattern, reached)
        solve_lanes(pattern, work.matrix, reached, lanes)
        for node in range(len(reached)):
            if reached[node]:
                for at in range(BLOCK * node, BLOCK * (node + 1), NODE):
                    for i in range(NODE):
                        for j in range(NODE):
                            system[_WIDTH * i + j] -= coupling[at + i] * lanes[at + j]
                for at in range(BLOCK * node, BLOCK * (node + 1)):
                    coupling[at] = lanes[at] = 0.0
                reached[node] = False
        if abs(system[P]) + abs(system[Q]) > _CUT_OFF * coupled:
            changes[k] = _change_in_cost(system, candidates.bound_multiplier[k])
        else:
            changes[k] = np.inf


@inner
def _gather(
    lines: LineTable,
    closed: Mask,
    point: Iterate,
    work: Workspace,
    candidates: Candidates,
    k: int,
    room: SplitWorkspace,
) -> None:
    """Put split k's H and r in the system, and its Cᵀ in the lanes."""
    system, node, matrix = room.system, candidates.node[k], room.line_matrix
    room.reached[node] = True
    for i in range(NODE):
        for j in range(NODE):
            system[_WIDTH * i + j] = candidates.block[BLOCK * k + NODE * i + j]
        system[_WIDTH * i + NODE], system[_WIDTH * i + NODE + 1] = candidates.gradient[NODE * k + i], i == V
    for place in range(candidates.start[k], candidates.start[k + 1]):
        line = candidates.line[place]
        if not closed[line]:
            continue
        line_terms(lines, line, point, work, room.line_blocks, room.line_gradient, matrix)
        here, far = (0, lines.second[line]) if lines.first[line] == node else (NODE, lines.first[line])
        room.reached[far] = True
        for i in range(NODE):
            system[_WIDTH * i + NODE] += room.line_gradient[here + i]
            for j in range(NODE):
                system[_WIDTH * i + j] += matrix[BOTH * (here + i) + here + j]
                room.coupling[BLOCK * far + NODE * i + j] += matrix[BOTH * (NODE - here + i) + here + j]
        for at in range(BLOCK * far, BLOCK * far + BLOCK):
            room.lanes[at] = room.coupling[at]
    for i in range(NODE):
        for j in range(NODE):
            at = BLOCK * node + NODE * i + j
            room.lanes[at] = room.coupling[at] = system[_WIDTH * i + j]


@inner
def _change_in_cost(system: Array, bound_multiplier: float) -> float:
    """−½·rᵀG⁻¹r. Both busbars keep the voltage limits, so they share that multiplier in the way that saves least."""
    r = system[NODE], system[_WIDTH + NODE], system[2 * _WIDTH + NODE], system[3 * _WIDTH + NODE]
    eliminate(system, NODE, _WIDTH)
    change = 0.0
    for i in range(NODE):
        change -= 0.5 * r[i] * system[_WIDTH * i + NODE]
    slope, curvature = system[_WIDTH * V + NODE], system[_WIDTH * V + NODE + 1]
    share = min(max(-slope / curvature, min(bound_multiplier, 0.0)), max(bound_multiplier, 0.0))
    return change - share * (slope + 0.5 * share * curvature)
