"""Newton's and Broyden's methods, for a power flow in which each island's slack is shared among its generators."""

import math

import numpy as np

from pydcots.kernels.compiling import called, inner
from pydcots.powerflow.data import MOST_STEPS, FlowWorkspace, Grid, Records
from pydcots.powerflow.factors import assemble, dot, eliminate, scaled, substitute
from pydcots.runtime.arrays import ComplexArray

TOLERANCE = 1e-7
"""On the 2-norm of the mismatches, in per unit. Each further digit costs about half a step."""
BROYDEN, NEWTON = np.uint8(0), np.uint8(1)
"""The methods. Were they plain integers, Numba would compile `converge` once for each."""
_PATIENCE = 3  # Steps before a mismatch that grows counts as divergence. The first ones often overshoot.
_LONGEST_STEP = 0.4  # Of a Newton step, as a fraction of a voltage. Longer ones can land on a low-voltage solution.


@called
def converge(grid: Grid, work: FlowWorkspace, method: np.uint8, tolerance: float) -> bool:
    """Iterate from `work.voltage`. Broyden's method starts from the factors that are there; Newton's makes its own."""
    voltage, step = work.voltage, work.step
    least = square = math.inf
    for taken in range(MOST_STEPS):
        find_mismatch(grid, voltage, step)
        square = 0.0
        for k in range(len(step)):
            square += step[k].real * step[k].real + step[k].imag * step[k].imag
        diverges = not square < (4 * least if taken > _PATIENCE else math.inf)  # so does NaN
        if diverges or square < tolerance * tolerance:
            break
        least = square if square < least else least
        if method == NEWTON:
            assemble(grid, voltage, work.factors)
            factorise(grid, work)
        substitute(grid, work.factors, step)
        _add_slack(grid.nodes, step)
        _take_step(voltage, step, _damping(step) if method == NEWTON else _broyden_update(work, taken))
    return square < tolerance * tolerance


@called
def factorise(grid: Grid, work: FlowWorkspace) -> None:
    """The rows that have changed, and then each node's response to the slack."""
    nodes, response = grid.nodes, work.earlier_steps[0]  # new factors make Broyden's earlier steps useless
    eliminate(grid, work.factors, work.factors, -1.0)
    for k in range(len(nodes)):
        response[k] = nodes[k].share
    substitute(grid, work.factors, response)
    for k in range(len(nodes)):
        nodes[k].slack_response = response[k]


@inner
def copy(source: ComplexArray, target: ComplexArray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inner
def find_mismatch(grid: Grid, voltage: ComplexArray, mismatch: ComplexArray) -> None:
    """(P2). Each reference's `total` is left with its island's surplus of active power, which the slack cancels."""
    nodes, lines, current = grid.nodes, grid.lines, mismatch
    for k in range(len(nodes)):
        current[k], nodes[k].total = nodes[k].shunt * voltage[k], 0.0
    for k in range(len(lines)):
        line = lines[k]
        v_from, v_to = scaled(voltage[line.from_node], line.status), scaled(voltage[line.to_node], line.status)
        current[line.from_node] += line.ff * v_from + line.ft * v_to
        current[line.to_node] += line.tf * v_from + line.tt * v_to
    last, total = len(nodes) - 1, 0.0  # the last node's island is nearly always the only one, so it has a register
    for k in range(len(nodes)):
        node, power = nodes[k], voltage[k] * current[k].conjugate()
        surplus, node.reactive = scaled(node.injection - power, node.live), power.imag
        mismatch[k] = complex(surplus.real, surplus.imag * node.is_pq)
        if node.island == last:
            total += surplus.real
        else:
            nodes[node.island].total += surplus.real
    nodes[last].total = total
    for k in range(len(nodes)):
        mismatch[k] -= nodes[k].share * nodes[nodes[k].island].total


@inner
def _add_slack(nodes: Records, step: ComplexArray) -> None:
    """(P5): add the response to as much slack as leaves each reference's angle alone."""
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        if node.island == k:
            node.total = step[k].real / node.slack_response.real if node.live else 0.0
        step[k] -= scaled(node.slack_response, nodes[node.island].total)


@inner
def _broyden_update(work: FlowWorkspace, taken: int) -> float:
    """(P7): Broyden's good update, from the earlier steps alone. Returns what to multiply the step by."""
    step, steps, squares = work.step, work.earlier_steps, work.squared_lengths
    factor, square = 1.0, 0.0
    for earlier in range(taken):
        overlap = 0.0
        for k in range(len(step)):
            overlap += dot(steps[earlier, k], step[k])
        overlap /= squares[earlier]
        if earlier == taken - 1:
            factor = 1 / (1 - overlap)
        else:
            for k in range(len(step)):
                step[k] += scaled(steps[earlier + 1, k], overlap)
    for k in range(len(step)):
        steps[taken, k] = scaled(step[k], factor)
        square += dot(step[k], step[k])
    squares[taken] = square * factor * factor
    return factor


@inner
def _damping(step: ComplexArray) -> float:
    longest = _LONGEST_STEP
    for k in range(len(step)):
        if abs(step[k].imag) > longest:
            longest = abs(step[k].imag)
    return _LONGEST_STEP / longest


@inner
def _take_step(voltage: ComplexArray, step: ComplexArray, factor: float) -> None:
    """(2 + jΔθ)/(2 − jΔθ) turns a voltage by Δθ to second order, keeps its magnitude exactly, and needs no sine."""
    for k in range(len(step)):
        angle, rise = factor * step[k].real, factor * step[k].imag
        voltage[k] *= scaled(complex(4 - angle * angle, 4 * angle), (1 + rise) / (4 + angle * angle))
