"""What each flip would do to the cost, by one Newton step that is worked out for all lines at once.

A flip changes the Lagrangian's value by ΔL, its gradient by r and its matrix K by ΔK, all at the line's two nodes. The
quadratic model's optimum then moves by ΔL − ½·rᵀ(K + ΔK)⁻¹r = ΔL − ½·rᵀ(I + Z·ΔK)⁻¹Z·r, where Z is the 8 × 8 part of
K⁻¹ at those nodes.

A limit that binds is made soft, with a stiffness of about its price squared: held rigid, it would hide the flips that
relieve it. Nor does the model see a limit that the flip makes bind. So it promises too much, and seldom too little.

An open line is expanded about the voltages at which it would be idle, since closing it draws its ends together. At the
present ones, a short line would seem to carry hundreds of times its rating.
"""

from pydcots.acopf.block_ldl import factorise, invert
from pydcots.acopf.branch import add_gradient, ends, flow, idle_ratio, strain
from pydcots.acopf.newton import Point, Workspace, add_line, assemble, evaluate
from pydcots.acopf.problem import Lines, Nodes, Supply
from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask

SCRATCH = 256
_LINE_SOFTNESS = 10.0  # Softer limits lose fewer good flips, and let more bad ones through.
_LINE_CUSHION, _BOUND_CUSHION = 1e-3, 0.1  # The barrier that keeps a slack limit from giving way for nothing.


@compiled
def estimate_flips(
    pattern: Pattern,
    lines: Lines,
    nodes: Nodes,
    supply: Supply,
    closed: Mask,
    point: Point,
    work: Workspace,
    scratch: Array,
    changes: Array,
) -> None:
    """Fill in `changes`. `point.s` and `point.z` are overwritten."""
    evaluate(lines, nodes, supply, closed, point.x, work)
    for i in range(len(point.s)):
        on_line, z = i < 4 * len(closed), point.z[i]
        cushion = _LINE_CUSHION if on_line else _BOUND_CUSHION
        point.s[i] = z / (z * z / (_LINE_SOFTNESS if on_line else 1.0) + cushion / (work.h[i] ** 2 + cushion))
    assemble(lines, nodes, supply, closed, point, 0.0, work)
    factorise(pattern, work.matrix, work.row)
    invert(pattern, work.matrix, work.row)
    for i in range(4 * len(closed)):
        if not closed[i // 4]:
            point.z[i] = work.barrier_weight[i] = 0.0
    _estimate(lines, closed, point, work, scratch, changes)


@inner
def _estimate(lines: Lines, closed: Mask, point: Point, work: Workspace, scratch: Array, changes: Array) -> None:
    blocks, r, change, inverse, system = scratch[:48], scratch[48:56], scratch[56:120], scratch[120:184], scratch[184:]
    x, z, t, v = point.x, point.z, work.thermal_slope, work.voltage
    for line in range(len(closed)):
        first, second, sign = lines.first[line], lines.second[line], -1.0 if closed[line] else 1.0
        for i in range(56):
            scratch[i] = 0.0
        real, imaginary, angle, level = v[2 * second], v[2 * second + 1], 0.0, 0.0
        if not closed[line]:
            ratio = idle_ratio(lines.admittance, line)
            idle, (angle, level) = ratio * complex(v[2 * first], v[2 * first + 1]), strain(ratio, x, first, second)
            v[2 * second], v[2 * second + 1] = idle.real, idle.imag
        add_line(lines, line, point, work, blocks, 0, 16, 32, r, 0, 4)
        one, two = ends(lines.admittance, line, v, first, second)
        v[2 * second], v[2 * second + 1] = real, imaginary
        (r[2], r[3]), (r[6], r[7]) = flow(one), flow(two)
        value = x[4 * first + 2] * r[2] + x[4 * first + 3] * r[3] + x[4 * second + 2] * r[6] + x[4 * second + 3] * r[7]
        z1, z2, k = z[4 * line], z[4 * line + 1], 6 * line
        at_first = z1 * t[k] + z[4 * line + 2] - z[4 * line + 3], z1 * t[k + 1], z1 * t[k + 2]
        add_gradient(r, 0, 4, at_first, (z2 * t[k + 3], z2 * t[k + 4], z2 * t[k + 5]))

        _unfold(blocks, 0, 16, 32, change)
        value += _move_expansion(r, change, angle, level)
        _unfold(work.matrix, 16 * first, 16 * second, 16 * lines.block[line], inverse)
        for i in range(8):
            pushed = 0.0
            for j in range(8):
                product = 0.0
                for k in range(8):
                    product += inverse[8 * i + k] * change[8 * j + k]
                system[9 * i + j] = sign * product + (i == j)
                pushed += inverse[8 * i + j] * r[j]
            system[9 * i + 8] = pushed
        _eliminate(system)
        curved = 0.0
        for i in range(8):
            curved += r[i] * system[9 * i + 8]
        changes[line] = sign * value - 0.5 * curved


@inner
def _move_expansion(r: Array, change: Array, angle: float, level: float) -> float:
    """Carry the gradient `r` along a step in the second node's voltage. Returns the step's change in value."""
    before = angle * r[4] + level * r[5]
    for i in range(8):
        r[i] += angle * change[8 * i + 4] + level * change[8 * i + 5]
    return 0.5 * (before + angle * r[4] + level * r[5])


@inner
def _unfold(a: Array, own: int, other: int, shared: int, whole: Array) -> None:
    """Three blocks of an upper triangle, as a symmetric 8 × 8 matrix."""
    for i in range(4):
        for j in range(4):
            upper = 4 * min(i, j) + max(i, j)
            whole[8 * i + j], whole[8 * i + j + 36] = a[own + upper], a[other + upper]
            whole[8 * i + j + 4] = whole[8 * j + i + 32] = a[shared + 4 * i + j]


@inner
def _eliminate(system: Array) -> None:
    """Solve eight equations with partial pivoting. The ninth column is the right side, and then the solution."""
    for k in range(8):
        pivot = k
        for i in range(k + 1, 8):
            if abs(system[9 * i + k]) > abs(system[9 * pivot + k]):
                pivot = i
        scale = 1 / system[9 * pivot + k]
        for j in range(9):
            system[9 * pivot + j], system[9 * k + j] = system[9 * k + j], system[9 * pivot + j] * scale
        for i in range(8):
            factor = system[9 * i + k] if i != k else 0.0
            for j in range(9):
                system[9 * i + j] -= factor * system[9 * k + j]
