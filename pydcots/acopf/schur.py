"""How cuts enter a Newton step: (15) to (17) in docs/solvers.md.

Each cut reads c(x) − t ≤ 0, where the excess t belongs to the cut's group and has the floor −t ≤ 0. A group's cuts and
its floor are its members, and the floor is the member whose c is zero. Members are numbered with all cuts first.

The cuts are dense. So they stay out of the sparse matrix K, and form a Schur complement with a row for each.
A dense square ½·c(x)² in the cost is one more row, whose multiplier is c and whose z/s is one.
"""

import math
from typing import NamedTuple

import numpy as np

from pydcots.acopf.block_ldl import mark_ancestors, solve_lanes
from pydcots.acopf.layout import IMAGINARY, LANES, NODE, PAIR, REAL, Supply
from pydcots.acopf.newton import NewtonWorkspace, solve_newton
from pydcots.acopf.quads import load, minus, store, times, zero
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern, Positions
from pydcots.runtime.arrays import Array, Indices, Mask


class CutRows(NamedTuple):
    """The cuts in the solver's units. Their columns are the unknowns that some cut depends on."""

    unknown: Positions
    """Of each column: its place in x. The voltages come first."""
    weight: Array
    """The cuts and then the squares, by column. A voltage's weight is on |V|, though its unknown is ln|V|."""
    limit: Array
    group: Indices
    """Of each member."""
    price: Array
    """Of each group."""
    penalty: Array
    """By unknown, or empty: the cost includes ½·penalty·(unknown − centre)²."""
    centre: Array


class CutWorkspace(NamedTuple):
    value: Array
    """Of each column: |V| or w."""
    slope: Array
    """Of each column: the derivative of its value by its unknown."""
    penalty_gradient: Array
    residual: Array
    """Of each cut and square: c."""
    leader: Indices
    """Of each group: the member with the largest z/s. Its multiplier follows from the others' and the price."""
    multiplier: Array
    """Of each member: z, with the leader's moved so that a group's add up to its price."""
    member: Indices
    """Of each row of the Schur complement: its cut, or the floor in place of a cut that leads."""
    rows: Array
    """The gradient of each row's member less that of its leader, by column. Flat, with whole lanes of rows."""
    schur: Array
    """The Schur complement's factors L and D, flat and with whole lanes of rows."""
    change: Array
    """Of each row: the step in its multiplier."""
    by_column: Array
    reached: Mask
    """The nodes that a solve for the columns passes through."""
    lanes: Array
    panel: Array
    correction: Array


def make_cut_workspace(cuts: CutRows, nodes: int, variables: int) -> CutWorkspace:
    count, columns = cuts.weight.shape
    padded = count + -count % LANES
    return CutWorkspace(
        value=np.empty(columns),
        slope=np.empty(columns),
        penalty_gradient=np.empty(len(cuts.penalty)),
        residual=np.empty(count),
        leader=np.empty(len(cuts.price), dtype=np.int64),
        multiplier=np.empty(len(cuts.group)),
        member=np.empty(count, dtype=np.int64),
        rows=np.zeros(padded * columns),
        schur=np.empty(padded * padded),
        change=np.empty(count),
        by_column=np.empty(columns),
        reached=np.empty(nodes, dtype=bool),
        lanes=np.empty(LANES * NODE * nodes),
        panel=np.empty(LANES * max(columns, padded)),
        correction=np.empty(NODE * nodes + variables),
    )


@inner
def _sizes(cuts: CutRows) -> tuple[int, int, int]:
    """The number of cuts, of cuts and squares, and of columns."""
    return len(cuts.group) - len(cuts.price), cuts.weight.shape[0], cuts.weight.shape[1]


@inner
def _whole_lanes(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@inner
def evaluate_cuts(cuts: CutRows, room: CutWorkspace, x: Array, work: NewtonWorkspace) -> float:
    """Fill in the members' part of h. Returns the charge for the excesses, with the squares and the penalty."""
    (count, total, columns), voltage = _sizes(cuts), work.voltage
    first, excesses, nodes = len(work.h) - len(cuts.group), len(x) - len(cuts.price), len(voltage) // PAIR
    charge = 0.0
    for i in range(len(cuts.penalty)):
        room.penalty_gradient[i] = cuts.penalty[i] * (x[i] - cuts.centre[i])
        charge += 0.5 * room.penalty_gradient[i] * (x[i] - cuts.centre[i])
    for column in range(columns):
        node = cuts.unknown[column] // NODE
        if node < nodes:
            vm = math.sqrt(voltage[PAIR * node + REAL] ** 2 + voltage[PAIR * node + IMAGINARY] ** 2)
            room.value[column] = room.slope[column] = vm
        else:
            room.value[column], room.slope[column] = x[cuts.unknown[column]], 1.0
    for row in range(total):
        value = 0.0
        for column in range(columns):
            value += cuts.weight[row, column] * room.value[column]
        room.residual[row] = value - cuts.limit[row]
    for cut in range(count):
        work.h[first + cut] = room.residual[cut] - x[excesses + cuts.group[cut]]
    for square in range(count, total):
        charge += 0.5 * room.residual[square] ** 2
    for group in range(len(cuts.price)):
        work.h[first + count + group] = -x[excesses + group]
        charge += cuts.price[group] * x[excesses + group]
    return charge


@inner
def factorise_cuts(
    pattern: Pattern, supply: Supply, cuts: CutRows, room: CutWorkspace, z: Array, work: NewtonWorkspace
) -> int:
    """Form the Schur complement (17) and factorise it as LDLᵀ, `LANES` columns at a time.

    Returns the number of negative pivots. Each stands for a direction of negative curvature that the cuts block.
    """
    count, total, columns = _sizes(cuts)
    if not total:
        return 0
    _choose_leaders(cuts, room, z, work.barrier_weight)
    _mark_reached(pattern, supply, cuts.unknown, room.reached)
    first, size, schur, negative = len(z) - len(cuts.group), _whole_lanes(total), room.schur, 0
    for left in range(0, total, LANES):
        right = min(left + LANES, total)
        for row in range(left, size):
            store(schur, size * row + left, zero())
        for k in range(max(left, count), right):
            schur[size * k + k] = 1.0
        for k in range(left, min(right, count)):
            group = cuts.group[k]
            of_leader = 1 / work.barrier_weight[first + room.leader[group]]
            schur[size * k + k] = 1 / work.barrier_weight[first + room.member[k]]
            for row in range(k, count):
                schur[size * row + k] += of_leader if cuts.group[row] == group else 0.0
        _solve_for_rows(pattern, supply, cuts.unknown, room, left, work)
        _subtract_panel(schur, size, left, room.rows, columns, columns, room.panel)

        for i in range(left):
            for lane in range(LANES):
                room.panel[LANES * i + lane] = schur[size * (left + lane) + i] * schur[size * i + i]
        _subtract_panel(schur, size, left, schur, size, left, room.panel)
        for k in range(left, right):
            negative += schur[size * k + k] < 0
            inverse = 1 / schur[size * k + k]
            for later in range(k + 1, right):
                factor = schur[size * later + k] * inverse
                for row in range(later, total):
                    schur[size * row + later] -= schur[size * row + k] * factor
            for row in range(k + 1, total):
                schur[size * row + k] *= inverse
    return negative


@inner
def _choose_leaders(cuts: CutRows, room: CutWorkspace, z: Array, barrier_weight: Array) -> None:
    """Eliminate each excess by its leader's equation (16). Any other member's would cancel all the step's digits."""
    (count, total, columns), first = _sizes(cuts), len(z) - len(cuts.group)
    for group in range(len(cuts.price)):
        room.leader[group] = count + group
    for cut in range(count):
        if barrier_weight[first + cut] > barrier_weight[first + room.leader[cuts.group[cut]]]:
            room.leader[cuts.group[cut]] = cut
    for member in range(len(cuts.group)):
        group = cuts.group[member]
        room.multiplier[member] = cuts.price[group] if member == room.leader[group] else z[first + member]
    for cut in range(count):
        leader = room.leader[cuts.group[cut]]
        room.member[cut] = count + cuts.group[cut] if leader == cut else cut
        room.multiplier[leader] -= z[first + room.member[cut]]
        own, other = 0.0 if leader == cut else 1.0, 1.0 if leader < count else 0.0
        for column in range(columns):
            difference = own * cuts.weight[cut, column] - other * cuts.weight[min(leader, count - 1), column]
            room.rows[columns * cut + column] = difference * room.slope[column]
    for square in range(count, total):
        for column in range(columns):
            room.rows[columns * square + column] = cuts.weight[square, column] * room.slope[column]


@inner
def _mark_reached(pattern: Pattern, supply: Supply, unknown: Positions, reached: Mask) -> None:
    """The columns' nodes and their ancestors in the elimination tree."""
    dispatch = NODE * len(reached)
    for node in range(len(reached)):
        reached[node] = False
    for column in range(len(unknown)):
        i = unknown[column] - dispatch
        if i < 0:
            reached[unknown[column] // NODE] = True
        else:
            for k in range(supply.start[i], supply.start[i + 1]):
                reached[supply.row[k] // NODE] = True
    mark_ancestors(pattern, reached)


@inner
def _solve_for_rows(
    pattern: Pattern, supply: Supply, unknown: Positions, room: CutWorkspace, top: int, work: NewtonWorkspace
) -> None:
    """Put −K⁻¹·aᵀ in the panel, for the `LANES` rows a from `top`. It is `solve_newton`, at the columns alone."""
    lanes, panel, columns, dispatch = room.lanes, room.panel, len(unknown), NODE * len(room.reached)
    for lane in range(LANES):
        for column in range(columns):
            panel[LANES * column + lane] = -room.rows[columns * (top + lane) + column]
    for entry in range(len(lanes)):
        lanes[entry] = 0.0
    for column in range(columns):
        i, side = unknown[column] - dispatch, load(panel, LANES * column)
        if i < 0:
            store(lanes, LANES * unknown[column], side)
        else:
            for k in range(supply.start[i], supply.start[i + 1]):
                at = LANES * supply.row[k]
                store(lanes, at, minus(load(lanes, at), -supply.weight[k] * work.inverse_curvature[i], side))
    solve_lanes(pattern, work.matrix, room.reached, lanes)
    for column in range(columns):
        i = unknown[column] - dispatch
        if i < 0:
            store(panel, LANES * column, load(lanes, LANES * unknown[column]))
        else:
            side = load(panel, LANES * column)
            for k in range(supply.start[i], supply.start[i + 1]):
                side = minus(side, -supply.weight[k], load(lanes, LANES * supply.row[k]))
            store(panel, LANES * column, times(work.inverse_curvature[i], side))


@inner
def _subtract_panel(schur: Array, size: int, left: int, a: Array, stride: int, depth: int, panel: Array) -> None:
    """schur[left:, left : left + LANES] −= a[left:, :depth] @ panel. Four rows at a time keep the processor busy."""
    for row in range(left, size, 4):
        at, of = size * row + left, stride * row
        s0, s1, s2, s3 = load(schur, at), load(schur, at + size), load(schur, at + 2 * size), load(schur, at + 3 * size)
        for i in range(depth):
            lanes = load(panel, LANES * i)
            s0, s1 = minus(s0, a[np.uint64(of + i)], lanes), minus(s1, a[np.uint64(of + stride + i)], lanes)
            s2 = minus(s2, a[np.uint64(of + 2 * stride + i)], lanes)
            s3 = minus(s3, a[np.uint64(of + 3 * stride + i)], lanes)
        store(schur, at, s0)
        store(schur, at + size, s1)
        store(schur, at + 2 * size, s2)
        store(schur, at + 3 * size, s3)


@inner
def subtract_cut_gradients(cuts: CutRows, room: CutWorkspace, side: Array) -> None:
    """At their present multipliers. Without them the step is huge, and its correction loses digits."""
    count, total, columns = _sizes(cuts)
    for i in range(len(cuts.penalty)):
        side[i] -= room.penalty_gradient[i]
    for column in range(columns):
        room.by_column[column] = 0.0
    for row in range(total):
        multiplier = room.multiplier[row] if row < count else room.residual[row]
        for column in range(columns):
            room.by_column[column] += multiplier * cuts.weight[row, column]
    for column in range(columns):
        side[cuts.unknown[column]] -= room.by_column[column] * room.slope[column]


@inner
def correct_for_cuts(
    pattern: Pattern,
    supply: Supply,
    cuts: CutRows,
    room: CutWorkspace,
    aim: Array,
    work: NewtonWorkspace,
    dx: Array,
    dh: Array,
) -> None:
    """Correct a step dx that held the members' multipliers, and fill in the excesses' steps and the members' dh.

    `aim` has the multipliers that would meet the barrier's target if h did not change.
    """
    (count, total, columns), change, multiplier = _sizes(cuts), room.change, room.multiplier
    if not total:
        return
    first, weight = len(aim) - len(cuts.group), work.barrier_weight
    for member in range(len(cuts.group)):
        dh[first + member] = (multiplier[member] - aim[first + member]) / weight[first + member]
    for column in range(columns):
        room.by_column[column] = dx[cuts.unknown[column]]
    for row in range(total):
        side = dh[first + room.leader[cuts.group[row]]] - dh[first + room.member[row]] if row < count else 0.0
        for column in range(columns):
            side += room.rows[np.uint64(columns * row + column)] * room.by_column[column]
        change[row] = side
    _solve_schur(room.schur, change)

    for column in range(columns):
        room.by_column[column] = 0.0
    for row in range(count):
        member, leader, step = first + room.member[row], first + room.leader[cuts.group[row]], change[row]
        dh[member] += step / weight[member]
        dh[leader] -= step / weight[leader]
    for row in range(total):
        step = change[row]
        for column in range(columns):
            room.by_column[column] += step * room.rows[np.uint64(columns * row + column)]
    for i in range(len(room.correction)):
        room.correction[i] = 0.0
    for column in range(columns):
        room.correction[cuts.unknown[column]] = room.by_column[column]
    solve_newton(pattern, supply, work, room.correction)
    for i in range(len(room.correction)):
        dx[i] -= room.correction[i]
    for group in range(len(cuts.price)):
        dx[len(room.correction) + group] = -dh[first + count + group]


@inner
def _solve_schur(factors: Array, x: Array) -> None:
    """In place, by LDLᵀ."""
    count, size = len(x), _whole_lanes(len(x))
    for row in range(count):
        total = x[row]
        for i in range(row):
            total -= factors[np.uint64(size * row + i)] * x[i]
        x[row] = total
    for row in range(count):
        x[row] /= factors[size * row + row]
    for row in range(count - 1, 0, -1):
        known = x[row]
        for i in range(row):
            x[i] -= factors[np.uint64(size * row + i)] * known
