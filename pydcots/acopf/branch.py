"""One line's flows and their derivatives: (1), (6) and (7) in docs/solvers.md.

The power into an end is S = A + B, with A = y*_self·|V_here|² and B = y*_mutual·V_here·V*_there. In the coordinates
(δ, ln|V_here|, ln|V_there|), where δ = θ_here − θ_there, every derivative is made of A and B.
"""

import math

from pydcots.acopf.layout import (
    ADMITTANCES,
    DELTA,
    HERE,
    IMAGINARY,
    MUTUAL_IMAGINARY,
    MUTUAL_REAL,
    NODE,
    PAIR,
    PT,
    REAL,
    SECOND_END,
    SELF_IMAGINARY,
    SELF_REAL,
    THERE,
    TP,
    TQ,
    TT,
    TV,
    VP,
    VQ,
    VT,
    VV,
    T,
    V,
)
from pydcots.kernels.compiling import inner
from pydcots.runtime.arrays import Array

End = tuple[float, float, float, float]
"""The real and imaginary parts of A and of B."""
Gradient = tuple[float, float, float]
"""In an end's three coordinates."""
Hessian = tuple[float, float, float, float, float, float]
"""Its upper triangle, by rows."""
DELTA_DELTA, DELTA_HERE, DELTA_THERE, HERE_HERE, HERE_THERE, THERE_THERE = range(6)


@inner
def ends(admittance: Array, line: int, voltage: Array, first: int, second: int) -> tuple[End, End]:
    """`voltage` holds each node's real and imaginary part."""
    e1, f1 = voltage[PAIR * first + REAL], voltage[PAIR * first + IMAGINARY]
    e2, f2 = voltage[PAIR * second + REAL], voltage[PAIR * second + IMAGINARY]
    real, imaginary = e1 * e2 + f1 * f2, f1 * e2 - e1 * f2
    return (
        _end(admittance, ADMITTANCES * line, e1 * e1 + f1 * f1, real, imaginary),
        _end(admittance, ADMITTANCES * line + SECOND_END, e2 * e2 + f2 * f2, real, -imaginary),
    )


@inner
def _end(y: Array, at: int, square: float, real: float, imaginary: float) -> End:
    """From |V_here|², and the two parts of V_here·V*_there."""
    g, b = y[at + MUTUAL_REAL], y[at + MUTUAL_IMAGINARY]
    own_real, own_imaginary = y[at + SELF_REAL] * square, y[at + SELF_IMAGINARY] * square
    return own_real, own_imaginary, g * real - b * imaginary, g * imaginary + b * real


@inner
def idle_ratio(admittance: Array, line: int) -> complex:
    """The second node's voltage over the first's at which no power enters the first end."""
    y, at = admittance, ADMITTANCES * line
    g, b = y[at + MUTUAL_REAL], y[at + MUTUAL_IMAGINARY]
    return -1 / (g**2 + b**2) * complex(y[at + SELF_REAL], -y[at + SELF_IMAGINARY]) * complex(g, b)


@inner
def distance_from_ratio(ratio: complex, x: Array, first: int, second: int) -> tuple[float, float]:
    """By how much the second node's angle and ln|V| exceed those that give this ratio."""
    angle = x[NODE * second + T] - x[NODE * first + T] - math.atan2(ratio.imag, ratio.real)
    log_vm = x[NODE * second + V] - x[NODE * first + V] - 0.5 * math.log(ratio.real**2 + ratio.imag**2)
    return (angle + math.pi) % math.tau - math.pi, log_vm


@inner
def flow(end: End) -> tuple[float, float]:
    """P and Q."""
    return end[SELF_REAL] + end[MUTUAL_REAL], end[SELF_IMAGINARY] + end[MUTUAL_IMAGINARY]


@inner
def flow_gradient(end: End, on_p: float, on_q: float) -> Gradient:
    """Of on_p·P + on_q·Q: (6)."""
    a_real, a_imaginary, b_real, b_imaginary = end
    mutual = on_p * b_real + on_q * b_imaginary
    return on_q * b_real - on_p * b_imaginary, 2 * (on_p * a_real + on_q * a_imaginary) + mutual, mutual


@inner
def flow_hessian(end: End, on_p: float, on_q: float) -> Hessian:
    """Of on_p·P + on_q·Q: (7)."""
    by_delta, by_here, mutual = flow_gradient(end, on_p, on_q)
    return -mutual, by_delta, by_delta, 2 * by_here - mutual, mutual, mutual


@inner
def plus_square(h: Hessian, weight: float, g: Gradient) -> Hessian:
    """H + weight·g·gᵀ"""
    delta, here, there = weight * g[DELTA], weight * g[HERE], weight * g[THERE]
    return (
        h[DELTA_DELTA] + delta * g[DELTA],
        h[DELTA_HERE] + delta * g[HERE],
        h[DELTA_THERE] + delta * g[THERE],
        h[HERE_HERE] + here * g[HERE],
        h[HERE_THERE] + here * g[THERE],
        h[THERE_THERE] + there * g[THERE],
    )


@inner
def add_gradient(x: Array, first: int, second: int, one: Gradient, two: Gradient) -> None:
    """The two ends' gradients, to the nodes whose unknowns start at `first` and `second`."""
    x[first + T] += one[DELTA] - two[DELTA]
    x[second + T] -= one[DELTA] - two[DELTA]
    x[first + V] += one[HERE] + two[THERE]
    x[second + V] += one[THERE] + two[HERE]


@inner
def add_hessian(a: Array, first: int, second: int, shared: int, one: Hessian, two: Hessian, of_angle: float) -> None:
    """The two ends' Hessians, to the blocks of the first node, of the second, and between them.

    `of_angle` is further curvature in the angle across the line.
    """
    angle = one[DELTA_DELTA] + of_angle + two[DELTA_DELTA]
    with_first, with_second = one[DELTA_HERE] - two[DELTA_THERE], one[DELTA_THERE] - two[DELTA_HERE]
    a[first + TT] += angle
    a[first + TV] += with_first
    a[first + VV] += one[HERE_HERE] + two[THERE_THERE]
    a[second + TT] += angle
    a[second + TV] -= with_second
    a[second + VV] += one[THERE_THERE] + two[HERE_HERE]
    a[shared + TT] -= angle
    a[shared + TV] += with_second
    a[shared + VT] -= with_first
    a[shared + VV] += one[HERE_THERE] + two[HERE_THERE]


@inner
def add_jacobian(a: Array, first: int, second: int, shared: int, one: End, two: End) -> None:
    """Of each end's two balances, in its own voltage and in the far one. The blocks are as for `add_hessian`."""
    for block, end in ((first, one), (second, two)):
        a[block + TP] -= end[MUTUAL_IMAGINARY]
        a[block + TQ] += end[MUTUAL_REAL]
        a[block + VP] += 2 * end[SELF_REAL] + end[MUTUAL_REAL]
        a[block + VQ] += 2 * end[SELF_IMAGINARY] + end[MUTUAL_IMAGINARY]
    # The shared block's rows are the first node's, so the first end's balances are rows and the second's are columns.
    for p_by_angle, to_q, to_vm, end in ((shared + PT, NODE, 1, one), (shared + TP, 1, NODE, two)):
        a[p_by_angle] += end[MUTUAL_IMAGINARY]
        a[p_by_angle + to_q] -= end[MUTUAL_REAL]
        a[p_by_angle + to_vm] += end[MUTUAL_REAL]
        a[p_by_angle + to_q + to_vm] += end[MUTUAL_IMAGINARY]
