"""The power flow's Jacobian and its block LU factors, which a lost line changes only on its path to the last node.

`factors` has four numbers for each block of the pattern. Off the diagonal: the block, then its mirror image below the
diagonal. On it: the block, then its inverse.
"""

from typing import Any

from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Positions
from pydcots.powerflow.data import Records
from pydcots.runtime.arrays import ComplexArray

# Ties each reference's angle to zero, in per unit of power. The slack leaves that tie idle, so any stiffness gives the
# same step; one like a line's keeps the last pivot well scaled.
_GROUND = 100.0


@inner
def scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inner
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@inner
def _times(first: complex, second: complex, pair: complex) -> complex:
    """The block with these two columns, times a pair."""
    return complex(first.real * pair.real + second.real * pair.imag, first.imag * pair.real + second.imag * pair.imag)


@inner
def end_power(own: complex, mutual: complex, here: complex, there: complex) -> tuple[complex, complex]:
    """The two terms of the power into one end of a line: |V|²·conj(y) and V·conj(y'·V')."""
    return scaled(own.conjugate(), dot(here, here)), here * (mutual * there).conjugate()


@inner
def add_line(nodes: Records, line: Any, voltage: ComplexArray, factors: ComplexArray, fraction: float) -> None:
    here, there, y_own, y_mutual = line.from_node, line.to_node, line.ff, line.ft
    fraction *= nodes[here].live
    for _ in range(2):
        own, mutual = end_power(y_own, y_mutual, voltage[here], voltage[there])
        on_q, coupling = fraction * nodes[here].free, 4 * line.block + 2 * (here > there)
        on_angle = complex(-fraction * mutual.imag, on_q * mutual.real)
        on_voltage = complex(fraction * mutual.real, on_q * mutual.imag)
        factors[4 * here] += on_angle
        factors[4 * here + 1] += on_voltage + complex(2 * fraction * own.real, 2 * on_q * own.imag)
        factors[coupling] -= on_angle
        factors[coupling + 1] += on_voltage
        nodes[here].changed = True
        here, there, y_own, y_mutual = there, here, line.tt, line.tf


@inner
def assemble(nodes: Records, lines: Records, voltage: ComplexArray, factors: ComplexArray) -> None:
    for entry in range(len(factors)):
        factors[entry] = 0j
    for k in range(len(nodes)):
        node = nodes[k]
        shunt = scaled(node.shunt, 2 * node.live * dot(voltage[k], voltage[k]))
        factors[4 * k] = complex(_GROUND if node.island == k or node.live == 0 else 0.0, 0.0)
        factors[4 * k + 1] = complex(shunt.real, 1 - node.free * (node.live + shunt.imag))
        node.changed = True
    for k in range(len(lines)):
        add_line(nodes, lines[k], voltage, factors, lines[k].status)


@inner
def eliminate(
    nodes: Records, column: Positions, fill: Positions, source: ComplexArray, target: ComplexArray, sign: float
) -> None:
    """For each changed row of `source`, add sign·L·D⁻¹·U to the later rows of `target`. -1 factorises; 1 undoes it."""
    for k in range(len(nodes)):
        node = nodes[k]
        if not node.changed:
            continue
        a, b = source[4 * k], source[4 * k + 1]
        scale = 1.0 / (a.real * b.imag - b.real * a.imag)
        a, b = complex(scale * b.imag, -scale * a.imag), complex(-scale * b.real, scale * a.real)
        source[4 * k + 2], source[4 * k + 3] = a, b
        a, b, first, update = scaled(a, sign), scaled(b, sign), node.start, node.fill_start + 0
        for j in range(first, node.stop):
            nodes[column[j]].changed = True
            upper_a, upper_b = _times(a, b, source[4 * j]), _times(a, b, source[4 * j + 1])
            lower_a, lower_b = source[4 * j + 2], source[4 * j + 3]
            lower_a, lower_b = _times(lower_a, lower_b, a), _times(lower_a, lower_b, b)
            for i in range(first, j + 1):
                block, below_a, below_b = 4 * fill[update], source[4 * i + 2], source[4 * i + 3]
                update += 1
                target[block] += _times(below_a, below_b, upper_a)
                target[block + 1] += _times(below_a, below_b, upper_b)
                if i < j:
                    target[block + 2] += _times(lower_a, lower_b, source[4 * i])
                    target[block + 3] += _times(lower_a, lower_b, source[4 * i + 1])


@inner
def substitute(nodes: Records, column: Positions, factors: ComplexArray, pairs: ComplexArray) -> None:
    """Solve in place."""
    for k in range(len(pairs)):
        pair = _times(factors[4 * k + 2], factors[4 * k + 3], pairs[k])
        for block in range(nodes[k].start, nodes[k].stop):
            pairs[column[block]] -= _times(factors[4 * block + 2], factors[4 * block + 3], pair)
    for k in range(len(pairs) - 1, -1, -1):
        pair = pairs[k]
        for block in range(nodes[k].start, nodes[k].stop):
            pair -= _times(factors[4 * block], factors[4 * block + 1], pairs[column[block]])
        pairs[k] = _times(factors[4 * k + 2], factors[4 * k + 3], pair)


@inner
def copy_changed(nodes: Records, source: ComplexArray, target: ComplexArray) -> None:
    for k in range(len(nodes)):
        node = nodes[k]
        if node.changed:
            node.changed = False
            for entry in range(4 * k, 4 * k + 4):
                target[entry] = source[entry]
            for entry in range(4 * node.start, 4 * node.stop):
                target[entry] = source[entry]


@inner
def transpose(count: int, factors: ComplexArray) -> None:
    """Turn the factors for `count` nodes into those of the transposed Jacobian."""
    for block in range(len(factors) // 4):
        a, b, c, d = factors[4 * block], factors[4 * block + 1], factors[4 * block + 2], factors[4 * block + 3]
        if block >= count:
            a, b, c, d = c, d, a, b
        factors[4 * block], factors[4 * block + 1] = complex(a.real, b.real), complex(a.imag, b.imag)
        factors[4 * block + 2], factors[4 * block + 3] = complex(c.real, d.real), complex(c.imag, d.imag)
