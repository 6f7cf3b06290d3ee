"""The power flow's Jacobian and its block LU factors, which a lost line changes only on its path to the last node.

Equations (P1) to (P11) are those of "The outage power flow" in docs/solvers.md.
"""

from typing import Any

from pydcots.kernels.compiling import inner
from pydcots.powerflow.data import Factors, Grid, Records
from pydcots.runtime.arrays import ComplexArray

# Added to ∂P/∂θ at each reference, which makes the Jacobian regular. The slack keeps that angle still, so any value
# gives the same step; one like a line's admittance keeps the last pivot well scaled.
_GROUNDING = 100.0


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
    """(P1): the two terms of the power into one end of a line, |V|²·conj(y) and V·conj(y'·V')."""
    return scaled(own.conjugate(), dot(here, here)), here * (mutual * there).conjugate()


@inner
def add_line(nodes: Records, line: Any, voltage: ComplexArray, jacobian: Factors, fraction: float) -> None:
    """(P3): add this fraction of a line's four blocks. A node that holds its voltage has no row for Q."""
    here, there, y_own, y_mutual = line.from_node, line.to_node, line.ff, line.ft
    fraction *= nodes[here].live
    for _ in range(2):
        own, mutual = end_power(y_own, y_mutual, voltage[here], voltage[there])
        q_fraction = fraction * nodes[here].is_pq
        by_angle = complex(-fraction * mutual.imag, q_fraction * mutual.real)
        by_voltage = complex(fraction * mutual.real, q_fraction * mutual.imag)
        diagonal = jacobian.upper[here]
        diagonal.by_angle += by_angle
        diagonal.by_voltage += by_voltage + complex(2 * fraction * own.real, 2 * q_fraction * own.imag)
        coupling = jacobian.lower[line.block] if here > there else jacobian.upper[line.block]
        coupling.by_angle -= by_angle
        coupling.by_voltage += by_voltage
        nodes[here].changed = True
        here, there, y_own, y_mutual = there, here, line.tt, line.tf


@inner
def assemble(grid: Grid, voltage: ComplexArray, jacobian: Factors) -> None:
    """The Jacobian of (P4). The rows of a dead node, and the row for Q of a held voltage, ask for no change."""
    nodes, lines = grid.nodes, grid.lines
    for block in range(len(jacobian.upper)):
        upper, lower = jacobian.upper[block], jacobian.lower[block]
        upper.by_angle = upper.by_voltage = lower.by_angle = lower.by_voltage = 0j
    for k in range(len(nodes)):
        node, diagonal = nodes[k], jacobian.upper[k]
        shunt = scaled(node.shunt, 2 * node.live * dot(voltage[k], voltage[k]))
        diagonal.by_angle = complex(_GROUNDING if node.island == k or node.live == 0 else 0.0, 0.0)
        diagonal.by_voltage = complex(shunt.real, 1 - node.is_pq * (node.live + shunt.imag))
        node.changed = True
    for k in range(len(lines)):
        add_line(nodes, lines[k], voltage, jacobian, lines[k].status)


@inner
def eliminate(grid: Grid, source: Factors, target: Factors, sign: float) -> None:
    """(P6): for each changed row of `source`, add sign·L·D⁻¹·U to the later rows of `target`.

    A sign of -1 factorises, and 1 undoes that.
    """
    nodes, column, fill = grid.nodes, grid.column, grid.fill
    for k in range(len(nodes)):
        node = nodes[k]
        if not node.changed:
            continue
        a, b = source.upper[k].by_angle, source.upper[k].by_voltage
        scale = 1.0 / (a.real * b.imag - b.real * a.imag)
        a, b = complex(scale * b.imag, -scale * a.imag), complex(-scale * b.real, scale * a.real)
        source.inverse[k].by_angle, source.inverse[k].by_voltage = a, b
        a, b, update = scaled(a, sign), scaled(b, sign), node.fill_start + 0  # the columns of sign·D⁻¹
        for j in range(node.start, node.stop):
            nodes[column[j]].changed = True
            upper, lower = source.upper[j], source.lower[j]
            right_a, right_b = _times(a, b, upper.by_angle), _times(a, b, upper.by_voltage)  # sign·D⁻¹·U[j]
            left_a = _times(lower.by_angle, lower.by_voltage, a)  # with the next: sign·L[j]·D⁻¹
            left_b = _times(lower.by_angle, lower.by_voltage, b)
            for i in range(node.start, j + 1):
                block, below_a, below_b = fill[update], source.lower[i].by_angle, source.lower[i].by_voltage
                update += 1
                target.upper[block].by_angle += _times(below_a, below_b, right_a)
                target.upper[block].by_voltage += _times(below_a, below_b, right_b)
                if i < j:
                    target.lower[block].by_angle += _times(left_a, left_b, source.upper[i].by_angle)
                    target.lower[block].by_voltage += _times(left_a, left_b, source.upper[i].by_voltage)


@inner
def substitute(grid: Grid, factors: Factors, pairs: ComplexArray) -> None:
    """Multiply by J⁻¹ in place: forward through L, then back through U."""
    nodes, column = grid.nodes, grid.column
    upper, lower, inverse = factors
    for k in range(len(pairs)):
        pair = _times(inverse[k].by_angle, inverse[k].by_voltage, pairs[k])
        for block in range(nodes[k].start, nodes[k].stop):
            pairs[column[block]] -= _times(lower[block].by_angle, lower[block].by_voltage, pair)
    for k in range(len(pairs) - 1, -1, -1):
        pair = pairs[k]
        for block in range(nodes[k].start, nodes[k].stop):
            pair -= _times(upper[block].by_angle, upper[block].by_voltage, pairs[column[block]])
        pairs[k] = _times(inverse[k].by_angle, inverse[k].by_voltage, pair)


@inner
def _copy_block(source: Factors, target: Factors, block: int) -> None:
    for old, new in ((source.upper[block], target.upper[block]), (source.lower[block], target.lower[block])):
        new.by_angle, new.by_voltage = old.by_angle, old.by_voltage


@inner
def copy_changed(nodes: Records, source: Factors, target: Factors) -> None:
    for k in range(len(nodes)):
        node = nodes[k]
        if node.changed:
            node.changed = False
            _copy_block(source, target, k)
            for block in range(node.start, node.stop):
                _copy_block(source, target, block)


@inner
def transpose(factors: Factors) -> None:
    """Turn the factors into those of the transposed Jacobian."""
    for block in range(len(factors.upper)):
        upper, lower = factors.upper[block], factors.lower[block]
        a, b, c, d = upper.by_angle, upper.by_voltage, lower.by_angle, lower.by_voltage
        if block >= len(factors.inverse):  # off the diagonal, L and U change places
            a, b, c, d = c, d, a, b
        upper.by_angle, upper.by_voltage = complex(a.real, b.real), complex(a.imag, b.imag)
        lower.by_angle, lower.by_voltage = complex(c.real, d.real), complex(c.imag, d.imag)
