"""One line's flows and their derivatives.

The power into an end is S = A + B, with A = y*_self·|V_here|² and B = y*_mutual·V_here·V*_there. In the coordinates
(δ, ln|V_here|, ln|V_there|), where δ = θ_here − θ_there, every derivative is made of A and B.
"""

import math

from pydcots.kernels.compiling import inner
from pydcots.runtime.arrays import Array

End = tuple[float, float, float, float]
"""The real and imaginary parts of A and of B."""
Three = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]
"""The upper triangle of a 3 × 3 matrix, by rows."""


@inner
def ends(admittance: Array, line: int, voltage: Array, first: int, second: int) -> tuple[End, End]:
    """`voltage` holds each node's real and imaginary part."""
    e1, f1, e2, f2 = voltage[2 * first], voltage[2 * first + 1], voltage[2 * second], voltage[2 * second + 1]
    real, imaginary = e1 * e2 + f1 * f2, f1 * e2 - e1 * f2
    return (
        _end(admittance, 8 * line, e1 * e1 + f1 * f1, real, imaginary),
        _end(admittance, 8 * line + 4, e2 * e2 + f2 * f2, real, -imaginary),
    )


@inner
def _end(y: Array, at: int, square: float, real: float, imaginary: float) -> End:
    g, b = y[at + 2], y[at + 3]
    return y[at] * square, y[at + 1] * square, g * real - b * imaginary, g * imaginary + b * real


@inner
def idle_ratio(admittance: Array, line: int) -> complex:
    """The second node's voltage over the first's at which no power enters the first end."""
    y, at = admittance, 8 * line
    scale = -1 / (y[at + 2] ** 2 + y[at + 3] ** 2)
    return scale * complex(y[at], -y[at + 1]) * complex(y[at + 2], y[at + 3])


@inner
def strain(ratio: complex, x: Array, first: int, second: int) -> tuple[float, float]:
    """By how much the second node's angle and ln|V| exceed those that give this ratio."""
    angle = x[4 * second] - x[4 * first] - math.atan2(ratio.imag, ratio.real)
    level = x[4 * second + 1] - x[4 * first + 1] - 0.5 * math.log(ratio.real**2 + ratio.imag**2)
    return (angle + math.pi) % math.tau - math.pi, level


@inner
def flow(end: End) -> tuple[float, float]:
    return end[0] + end[2], end[1] + end[3]


@inner
def slope(end: End, on_p: float, on_q: float) -> Three:
    """The gradient of on_p·P + on_q·Q."""
    mutual = on_p * end[2] + on_q * end[3]
    return on_q * end[2] - on_p * end[3], 2 * (on_p * end[0] + on_q * end[1]) + mutual, mutual


@inner
def curvature(end: End, on_p: float, on_q: float) -> Symmetric:
    """The Hessian of on_p·P + on_q·Q."""
    turning, own, mutual = slope(end, on_p, on_q)
    return -mutual, turning, turning, 2 * own - mutual, mutual, mutual


@inner
def plus_square(h: Symmetric, weight: float, v: Three) -> Symmetric:
    """H + weight·v·vᵀ"""
    a, b, c = weight * v[0], weight * v[1], weight * v[2]
    return h[0] + a * v[0], h[1] + a * v[1], h[2] + a * v[2], h[3] + b * v[1], h[4] + b * v[2], h[5] + c * v[2]


@inner
def add_gradient(x: Array, first: int, second: int, at_first: Three, at_second: Three) -> None:
    """To the voltages of the nodes whose unknowns start at `first` and `second`."""
    x[first] += at_first[0] - at_second[0]
    x[second] -= at_first[0] - at_second[0]
    x[first + 1] += at_first[1] + at_second[2]
    x[second + 1] += at_first[2] + at_second[1]


@inner
def add_hessian(a: Array, own: int, other: int, shared: int, one: Symmetric, two: Symmetric) -> None:
    """To the first node's block, the second's and the one between them. `one` and `two` are of the two ends."""
    angle, with_first, with_second = one[0] + two[0], one[1] - two[2], one[2] - two[1]
    a[own] += angle
    a[own + 1] += with_first
    a[own + 5] += one[3] + two[5]
    a[other] += angle
    a[other + 1] -= with_second
    a[other + 5] += one[5] + two[3]
    a[shared] -= angle
    a[shared + 1] += with_second
    a[shared + 4] -= with_first
    a[shared + 5] += one[4] + two[4]


@inner
def add_jacobian(a: Array, own: int, other: int, shared: int, one: End, two: End) -> None:
    """Of each end's two balances, in its own voltage and in the far one. The blocks are as for `add_hessian`."""
    for block, end in ((own, one), (other, two)):
        a[block + 2] -= end[3]
        a[block + 3] += end[2]
        a[block + 6] += 2 * end[0] + end[2]
        a[block + 7] += 2 * end[1] + end[3]
    for at, down, across, end in ((shared + 8, 4, 1, one), (shared + 2, 1, 4, two)):
        a[at] += end[3]
        a[at + down] -= end[2]
        a[at + across] += end[2]
        a[at + down + across] += end[3]
