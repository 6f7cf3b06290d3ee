"""What a change to a solved problem would do, by one Newton step: (18), (19) and (23) in docs/solvers.md.

A flip changes the Lagrangian's value by ΔL, its gradient by r and its matrix K by ΔK, all at the line's two nodes. The
quadratic model's optimum then moves by ΔL − ½·rᵀ(K + ΔK)⁻¹r = ΔL − ½·rᵀ(I + Z·ΔK)⁻¹Z·r, where Z is the 8 × 8 part of
K⁻¹ at those nodes. So one factorisation serves all lines.

A limit that binds is replaced by a penalty, with a weight of about its multiplier squared: kept exactly, it would hide
the flips that relieve it. Nor does the model see a limit that the flip makes bind. So it promises too much, and seldom
too little.

An open line is expanded about the voltages at which it would be idle, since closing it draws its ends together. At the
present ones, a short line would seem to carry hundreds of times its rating.
"""

from pydcots.acopf.block_ldl import factorise, invert
from pydcots.acopf.branch import add_gradient, distance_from_ratio, ends, flow, idle_ratio
from pydcots.acopf.layout import BLOCK, IMAGINARY, LINE, NODE, PAIR, REAL, LineTable, NodeTable, P, Q, Supply, T, V
from pydcots.acopf.newton import (
    Iterate,
    NewtonWorkspace,
    add_line,
    assemble,
    evaluate,
    limit_gradients,
    right_side,
    solve_newton,
)
from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask

BOTH = 2 * NODE
"""The unknowns of a line's two nodes. The first node's start at 0, and the second's at `NODE`."""
LINE_BLOCKS = 0, BLOCK, 2 * BLOCK
"""Where `line_terms` puts the first node's block, the second's and the shared one."""

# The parts of `estimate_flips`'s scratch array, each by where it ends.
_BLOCKS = 3 * BLOCK
_GRADIENT = _BLOCKS + BOTH
_CHANGE = _GRADIENT + BOTH * BOTH
_INVERSE = _CHANGE + BOTH * BOTH
FLIP_SCRATCH = _INVERSE + BOTH * (BOTH + 1)

_LINE_EASING = 10.0  # Divides a line limit's penalty. More loses fewer good flips, and lets more bad ones through.
_LINE_BARRIER, _BOUND_BARRIER = 1e-3, 0.1  # They give a limit that does not bind a small penalty too.
_LEAST_SLACK = 1e-7  # A limit that binds still hardly gives way, and its z/s leaves the factors their digits.


@compiled
def linearise(
    pattern: Pattern,
    lines: LineTable,
    nodes: NodeTable,
    supply: Supply,
    closed: Mask,
    point: Iterate,
    work: NewtonWorkspace,
    eased: bool,
) -> None:
    """Factorise K at an optimum, with its limits as they are or `eased` into the penalties (18).

    It sets `point.s`, and leaves in `work.gradient` the gradient of the cuts under which the optimum was found.
    """
    evaluate(lines, nodes, supply, closed, point.x, work)
    for i in range(len(point.s)):
        on_line, z = i < LINE * len(closed), point.z[i]
        barrier = _LINE_BARRIER if on_line else _BOUND_BARRIER
        penalty = z * z / (_LINE_EASING if on_line else 1.0) + barrier / (work.h[i] ** 2 + barrier)
        point.s[i] = z / penalty if eased else max(-work.h[i], _LEAST_SLACK)
    assemble(lines, nodes, supply, closed, point, 0.0, work)
    factorise(pattern, work.matrix, work.row)
    right_side(lines, closed, point.z, work, work.gradient)


@compiled
def solve_linearised(pattern: Pattern, supply: Supply, work: NewtonWorkspace, x: Array) -> None:
    """In place, after `linearise`."""
    solve_newton(pattern, supply, work, x)


@compiled
def estimate_flips(
    pattern: Pattern,
    lines: LineTable,
    closed: Mask,
    point: Iterate,
    work: NewtonWorkspace,
    scratch: Array,
    changes: Array,
) -> None:
    """Fill in each flip's change in cost (19), after `linearise`. The factors and `point.z` are overwritten."""
    invert(pattern, work.matrix, work.row)
    for i in range(LINE * len(closed)):
        if not closed[i // LINE]:
            point.z[i] = work.barrier_weight[i] = 0.0
    _estimate_each(lines, closed, point, work, scratch, changes)


@inner
def _estimate_each(
    lines: LineTable, closed: Mask, point: Iterate, work: NewtonWorkspace, scratch: Array, changes: Array
) -> None:
    blocks, r, change = scratch[:_BLOCKS], scratch[_BLOCKS:_GRADIENT], scratch[_GRADIENT:_CHANGE]
    inverse, system, x, voltage = scratch[_CHANGE:_INVERSE], scratch[_INVERSE:], point.x, work.voltage
    for line in range(len(closed)):
        first, second, sign = lines.first[line], lines.second[line], -1.0 if closed[line] else 1.0
        real, imaginary, angle, log_vm = voltage[PAIR * second + REAL], voltage[PAIR * second + IMAGINARY], 0.0, 0.0
        if not closed[line]:
            ratio = idle_ratio(lines.admittance, line)
            idle = ratio * complex(voltage[PAIR * first + REAL], voltage[PAIR * first + IMAGINARY])
            angle, log_vm = distance_from_ratio(ratio, x, first, second)
            voltage[PAIR * second + REAL], voltage[PAIR * second + IMAGINARY] = idle.real, idle.imag
        line_terms(lines, line, point, work, blocks, r, change)
        voltage[PAIR * second + REAL], voltage[PAIR * second + IMAGINARY] = real, imaginary
        one, two = NODE * first, NODE * second
        value = x[one + P] * r[P] + x[one + Q] * r[Q] + x[two + P] * r[NODE + P] + x[two + Q] * r[NODE + Q]
        value += _move_expansion(r, change, angle, log_vm)

        _unfold(work.matrix, BLOCK * first, BLOCK * second, BLOCK * lines.block[line], inverse)
        for i in range(BOTH):  # the equations (I + Z·ΔK)·y = Z·r
            side = 0.0
            for j in range(BOTH):
                product = 0.0
                for k in range(BOTH):
                    product += inverse[BOTH * i + k] * change[BOTH * j + k]
                system[(BOTH + 1) * i + j] = sign * product + (i == j)
                side += inverse[BOTH * i + j] * r[j]
            system[(BOTH + 1) * i + BOTH] = side
        eliminate(system, BOTH, BOTH + 1)
        second_order = 0.0
        for i in range(BOTH):
            second_order += r[i] * system[(BOTH + 1) * i + BOTH]
        changes[line] = sign * value - 0.5 * second_order


@inner
def line_terms(
    lines: LineTable, line: int, point: Iterate, work: NewtonWorkspace, blocks: Array, gradient: Array, matrix: Array
) -> None:
    """A closed line's share of the Lagrangian's gradient and of K, at its two nodes. `blocks` is room for three."""
    for i in range(3 * BLOCK):
        blocks[i] = 0.0
    for i in range(BOTH):
        gradient[i] = 0.0
    add_line(lines, line, point, work, blocks, LINE_BLOCKS, gradient, (0, NODE))
    one, two = ends(lines.admittance, line, work.voltage, lines.first[line], lines.second[line])
    (gradient[P], gradient[Q]), (gradient[NODE + P], gradient[NODE + Q]) = flow(one), flow(two)
    add_gradient(gradient, 0, NODE, *limit_gradients(line, point.z, 1.0, work))
    _unfold(blocks, *LINE_BLOCKS, matrix)


@inner
def _move_expansion(r: Array, change: Array, angle: float, log_vm: float) -> float:
    """Carry the gradient `r` along a step in the second node's voltage. Returns the step's change in value."""
    before = angle * r[NODE + T] + log_vm * r[NODE + V]
    for i in range(BOTH):
        r[i] += angle * change[BOTH * i + NODE + T] + log_vm * change[BOTH * i + NODE + V]
    return 0.5 * (before + angle * r[NODE + T] + log_vm * r[NODE + V])


@inner
def _unfold(a: Array, first: int, second: int, shared: int, whole: Array) -> None:
    """Three blocks of an upper triangle, as a symmetric 8 × 8 matrix."""
    for i in range(NODE):
        for j in range(NODE):
            upper = NODE * min(i, j) + max(i, j)
            whole[BOTH * i + j], whole[BOTH * (NODE + i) + NODE + j] = a[first + upper], a[second + upper]
            whole[BOTH * i + NODE + j] = whole[BOTH * (NODE + j) + i] = a[shared + NODE * i + j]


@inner
def eliminate(system: Array, size: int, width: int) -> None:
    """Gauss-Jordan with partial pivoting. The columns after the first `size` are right-hand sides, then solutions."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(system[width * i + k]) > abs(system[width * pivot + k]):
                pivot = i
        scale = 1 / system[width * pivot + k]
        for j in range(width):
            system[width * pivot + j], system[width * k + j] = system[width * k + j], system[width * pivot + j] * scale
        for i in range(size):
            factor = system[width * i + k] if i != k else 0.0
            for j in range(width):
                system[width * i + j] -= factor * system[width * k + j]
