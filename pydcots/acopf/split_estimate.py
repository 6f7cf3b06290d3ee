"""What each split would do to the cost, by one Newton step: (20) and (21) in docs/solvers.md.

While its coupler is closed, a bus's two busbars have the same voltage and the same multipliers. Opening it frees their
difference d, which is four numbers that only the moved elements depend on. With r, H and C the Lagrangian's derivatives
in d, in d twice, and in d and x, the quadratic model's optimum moves by −½·rᵀG⁻¹r, where G = H − C·K⁻¹·Cᵀ.

C is zero except at the bus and its neighbours. So a split costs one short solve, with the factors that all share.
As in `sensitivity`, the limits are penalties. The best splits are then checked against them, by `split_limits`.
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
    RATING_2,
    UPPER,
    VP,
    VQ,
    VV,
    LineTable,
    P,
    Q,
    Supply,
    V,
)
from pydcots.acopf.newton import Iterate, NewtonWorkspace
from pydcots.acopf.problem import Problem
from pydcots.acopf.sensitivity import BOTH, eliminate, line_terms
from pydcots.acopf.split_limits import Violations, cost_of_violations, find_violations, make_violations, undue_penalty
from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Pattern
from pydcots.network import Network
from pydcots.network.case_data import beyond_coupler
from pydcots.network.elements import Split
from pydcots.runtime.arrays import Array, Indices, Mask

_WIDTH = 2 * NODE  # Of the rows of [G | I], which elimination turns into [I | G⁻¹].
_FEWEST_LEADERS, _SPLITS_A_LEADER = 24, 40  # How many of the best are wanted checked against the limits.
_BINDS, _MOST_BINDING = 1e-3, 16  # The least multiplier of a rating whose relief is followed, and how many are.
_MOST_CHECKING = 400_000  # Checks times buses, about a tenth of a second. Each costs about one AC-OPF iteration.
# A split cuts the grid in two if an angle between its busbars moves no power: less than this share of what it would
# move with all other voltages held.
_CUT_OFF = 1e-7


class Candidates(NamedTuple):
    """Split k moves the lines line[start[k]] to line[start[k + 1] − 1] away from `node[k]`."""

    node: Indices
    start: Indices
    line: Indices
    unit_start: Indices
    """With `unit`: the same for its generators."""
    unit: Indices
    owner: Indices
    """The unit of each w that has one."""
    gradient: Array
    """Of all but the lines that it moves: the share of r, as `block` is that of H and of C at the bus."""
    block: Array
    bound_multiplier: Array
    """Of the bus's upper voltage limit, less that of its lower."""
    binding: Indices
    """The places in h of the dearest ratings that bind."""


class SplitWorkspace(NamedTuple):
    reached: Mask
    lanes: Array
    """Cᵀ, and then K⁻¹·Cᵀ. It ends in −I, which gives d as the step of one more node."""
    coupling: Array
    """Cᵀ"""
    line_blocks: Array
    line_gradient: Array
    line_matrix: Array
    system: Array
    g_inverse: Array
    r: Array
    d: Array


def estimate_splits(
    network: Network,
    problem: Problem,
    closed: Mask,
    point: Iterate,
    work: NewtonWorkspace,
    outputs: Array,
    splits: Sequence[Split],
) -> Array:
    """Each split's change in cost, after `linearise`. `outputs` has the units' p and q as columns.

    It is infinite for a split that cuts the grid in two.
    """
    nodes, changes = len(problem.nodes.lowest), np.empty(len(splits))
    candidates, room = _describe(network, problem, point, work, outputs, splits), _make_workspace(nodes)
    found = make_violations(len(closed), nodes, len(problem.supply.lower))
    model = problem.pattern, problem.lines, problem.supply, closed, point, work, candidates, room, found
    _estimate_each(*model, np.arange(len(splits)), False, changes)

    # A check only adds to a split's cost, so the leaders are known once no unchecked split can pass them.
    order = np.argsort(changes, kind="stable")[: np.count_nonzero(changes < 0)]
    done, leaders = 0, max(_FEWEST_LEADERS, len(splits) // _SPLITS_A_LEADER)
    while done < len(order):
        _estimate_each(*model, order[done : done + leaders], True, changes)
        done += leaders
        if done < len(order):
            last_leader, best_unchecked = np.sort(changes[order[:done]])[leaders - 1], changes[order[done]]
            if last_leader <= best_unchecked:
                break
            if done * nodes > _MOST_CHECKING:  # the rest keep their order, and go behind the leaders
                changes[order[done:]] *= last_leader / best_unchecked if last_leader < 0 else 1.0
                break
    return np.where(np.isnan(changes), 0.0, changes)


def _make_workspace(nodes: int) -> SplitWorkspace:
    return SplitWorkspace(
        reached=np.zeros(nodes, dtype=bool),
        lanes=np.append(np.zeros(BLOCK * nodes), -np.eye(NODE)),
        coupling=np.zeros(BLOCK * nodes),
        line_blocks=np.zeros(3 * BLOCK),
        line_gradient=np.zeros(BOTH),
        line_matrix=np.zeros(BOTH * BOTH),
        system=np.zeros(NODE * _WIDTH),
        g_inverse=np.zeros(BLOCK),
        r=np.zeros(NODE),
        d=np.zeros(NODE),
    )


def _describe(
    network: Network, problem: Problem, point: Iterate, work: NewtonWorkspace, outputs: Array, splits: Sequence[Split]
) -> Candidates:
    buses, count = network.buses, len(splits)
    at, lines, generators, load, shunt, couplers = zip(*splits, strict=True)
    bus, (line_start, line), (unit_start, unit) = np.array(at), _flatten(lines), _flatten(generators)
    node, mover = problem.bus_node[bus], np.repeat(np.arange(count), np.diff(unit_start))
    x = point.x[: len(problem.nodes.diagonal)].reshape(-1, NODE)[node]

    def moved(by_unit: Array) -> Array:
        return np.bincount(mover, by_unit[unit], count).astype(float)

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
    of_lines = point.z[: LINE * len(network.branches)]
    binding = np.flatnonzero((of_lines > _BINDS) & (np.arange(len(of_lines)) % LINE <= RATING_2))
    binding = binding[np.argsort(-of_lines[binding], kind="stable")[:_MOST_BINDING]].astype(np.int64)
    moves = line_start, line, unit_start, unit, (owner % len(outputs)).astype(np.int64)
    return Candidates(node, *moves, gradient.ravel(), block.ravel(), point.z[upper] - point.z[lower], binding)


def _flatten(lists: Sequence[tuple[int, ...]]) -> tuple[Indices, Indices]:
    start = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return start, np.fromiter(chain.from_iterable(lists), np.int64, start[-1])


@compiled
def _estimate_each(
    pattern: Pattern,
    lines: LineTable,
    supply: Supply,
    closed: Mask,
    point: Iterate,
    work: NewtonWorkspace,
    candidates: Candidates,
    room: SplitWorkspace,
    found: Violations,
    chosen: Indices,
    with_limits: bool,
    changes: Array,
) -> None:
    system, reached, coupling, lanes = room.system, room.reached, room.coupling, room.lanes
    for k in chosen:
        _gather(lines, closed, point, work, candidates, k, room)
        when_closed = abs(system[P]) + abs(system[Q])
        for node in range(len(reached) * with_limits):
            reached[node] = True
        for rating in candidates.binding:
            reached[lines.first[rating // LINE]] = reached[lines.second[rating // LINE]] = True
        mark_ancestors(pattern, reached)
        solve_lanes(pattern, work.matrix, reached, lanes)
        _subtract_coupling(room)
        changes[k] = np.inf
        if abs(system[P]) + abs(system[Q]) > _CUT_OFF * when_closed:
            changes[k] = _solve_coupler(room, candidates.bound_multiplier[k])
            _take_step(candidates, k, room, found)
            for rating in candidates.binding:
                changes[k] -= undue_penalty(lines, rating, candidates.node[k], point.z, work, found)
            if with_limits:
                find_violations(lines, supply, closed, candidates.node[k], work, found)
                changes[k] += cost_of_violations(pattern, work.matrix, lanes, room.g_inverse, found)
        for node in range(len(reached)):
            if reached[node]:
                for at in range(BLOCK * node, BLOCK * (node + 1)):
                    coupling[at] = lanes[at] = 0.0
                reached[node] = False


@inner
def _gather(
    lines: LineTable,
    closed: Mask,
    point: Iterate,
    work: NewtonWorkspace,
    candidates: Candidates,
    k: int,
    room: SplitWorkspace,
) -> None:
    """Put split k's H, r and Cᵀ in `room`."""
    system, node, matrix = room.system, candidates.node[k], room.line_matrix
    room.reached[node] = True
    for i in range(NODE):
        for j in range(NODE):
            system[_WIDTH * i + j] = candidates.block[BLOCK * k + NODE * i + j]
            system[_WIDTH * i + NODE + j] = i == j
        room.r[i] = candidates.gradient[NODE * k + i]
    for place in range(candidates.start[k], candidates.start[k + 1]):
        line = candidates.line[place]
        if not closed[line]:
            continue
        line_terms(lines, line, point, work, room.line_blocks, room.line_gradient, matrix)
        here, far = (0, lines.second[line]) if lines.first[line] == node else (NODE, lines.first[line])
        room.reached[far] = True
        for i in range(NODE):
            room.r[i] += room.line_gradient[here + i]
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
def _subtract_coupling(room: SplitWorkspace) -> None:
    """Turn H into G."""
    for node in range(len(room.reached)):
        if room.reached[node]:
            for at in range(BLOCK * node, BLOCK * (node + 1), NODE):
                for i in range(NODE):
                    if room.coupling[at + i]:
                        for j in range(NODE):
                            room.system[_WIDTH * i + j] -= room.coupling[at + i] * room.lanes[at + j]


@inner
def _solve_coupler(room: SplitWorkspace, bound_multiplier: float) -> float:
    """Fill in G⁻¹ and d, and return −½·rᵀG⁻¹r.

    Both busbars keep the bus's voltage limits, so they share that multiplier, in the way that saves least.
    """
    r, inverse, slope, change = room.r, room.g_inverse, 0.0, 0.0
    eliminate(room.system, NODE, _WIDTH)
    for i in range(NODE):
        for j in range(NODE):
            inverse[NODE * i + j] = room.system[_WIDTH * i + NODE + j]
    for j in range(NODE):
        slope += inverse[NODE * V + j] * r[j]
    r[V] += min(max(-slope / inverse[VV], min(bound_multiplier, 0.0)), max(bound_multiplier, 0.0))
    for i in range(NODE):
        room.d[i] = 0.0
        for j in range(NODE):
            room.d[i] -= inverse[NODE * i + j] * r[j]
        change += 0.5 * r[i] * room.d[i]
    return change


@inner
def _take_step(candidates: Candidates, k: int, room: SplitWorkspace, found: Violations) -> None:
    """Fill in what split k moves, and its step −K⁻¹·Cᵀ·d at the nodes that were reached."""
    for line in range(len(found.moves_line)):
        found.moves_line[line] = False
    for place in range(candidates.start[k], candidates.start[k + 1]):
        found.moves_line[candidates.line[place]] = True
    for i in range(len(found.moves_variable)):
        found.moves_variable[i] = False
    for place in range(candidates.unit_start[k], candidates.unit_start[k + 1]):
        for i in range(len(candidates.owner)):
            found.moves_variable[i] |= candidates.owner[i] == candidates.unit[place]
    for node in range(len(room.reached) + 1):
        if node == len(room.reached) or room.reached[node]:
            for unknown in range(NODE * node, NODE * (node + 1)):
                total = 0.0
                for i in range(NODE):
                    total -= room.lanes[NODE * unknown + i] * room.d[i]
                found.step[unknown] = total
