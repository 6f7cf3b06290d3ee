"""The steps of a power flow in which each island's slack is shared among its generators."""

from pydcots.kernels.compiling import compiled, inner
from pydcots.powerflow.data import Records
from pydcots.powerflow.factors import dot, scaled
from pydcots.runtime.arrays import Array, ComplexArray

_LONGEST_STEP = 0.4  # Of a Newton step, as a fraction of a voltage. Longer ones can land on a low-voltage solution.


@compiled
def find_islands(nodes: Records, lines: Records) -> int:
    """Name the islands, share out their slack, and count them."""
    for k in range(len(nodes)):
        nodes[k].island, nodes[k].total = k, 0.0
    for k in range(len(lines)):
        one, other = lines[k].from_node, lines[k].to_node
        while lines[k].status > 0 and nodes[one].island != nodes[other].island:  # Rem's union-find
            if nodes[one].island > nodes[other].island:
                one, other = other, one
            parent, nodes[one].island = nodes[one].island, nodes[other].island
            one = parent
    count = 0
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        node.island = nodes[node.island].island
        nodes[node.island].total += node.weight
        count += node.island == k
    for k in range(len(nodes)):
        node, total = nodes[k], nodes[nodes[k].island].total
        node.live, node.share = (1.0, node.weight / total) if total > 0 else (0.0, 0.0)
    return count


@inner
def copy(source: ComplexArray, target: ComplexArray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inner
def find_mismatch(nodes: Records, lines: Records, voltage: ComplexArray, pairs: ComplexArray) -> None:
    """Less each island's sum, which the slack takes up."""
    for k in range(len(nodes)):
        pairs[k], nodes[k].total = nodes[k].shunt * voltage[k], 0.0
    for k in range(len(lines)):
        line = lines[k]
        v_from, v_to = scaled(voltage[line.from_node], line.status), scaled(voltage[line.to_node], line.status)
        pairs[line.from_node] += line.ff * v_from + line.ft * v_to
        pairs[line.to_node] += line.tf * v_from + line.tt * v_to
    last, total = len(nodes) - 1, 0.0  # the last node's island is nearly always the only one, so it has a register
    for k in range(len(nodes)):
        node = nodes[k]
        pair = scaled(node.injection - voltage[k] * pairs[k].conjugate(), node.live)
        pairs[k] = complex(pair.real, pair.imag * node.free)
        if node.island == last:
            total += pair.real
        else:
            nodes[node.island].total += pair.real
    nodes[last].total = total
    for k in range(len(nodes)):
        pairs[k] -= nodes[k].share * nodes[nodes[k].island].total


@inner
def add_slack(nodes: Records, step: ComplexArray) -> None:
    """As much as leaves each reference's angle alone."""
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        if node.island == k:
            node.total = step[k].real / node.slack_response.real if node.live else 0.0
        step[k] -= scaled(node.slack_response, nodes[node.island].total)


@inner
def correct_step(step: ComplexArray, steps: ComplexArray, squares: Array, taken: int) -> float:
    """Broyden's good update, from the earlier steps alone (Kelley, 1995). Returns what to multiply the step by."""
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
def damping(step: ComplexArray) -> float:
    longest = _LONGEST_STEP
    for k in range(len(step)):
        if abs(step[k].imag) > longest:
            longest = abs(step[k].imag)
    return _LONGEST_STEP / longest


@inner
def take_step(voltage: ComplexArray, step: ComplexArray, factor: float) -> None:
    """(2 + jΔθ)/(2 − jΔθ) turns a voltage by Δθ to second order, keeps its magnitude exactly, and needs no sine."""
    for k in range(len(step)):
        angle, rise = factor * step[k].real, factor * step[k].imag
        voltage[k] *= scaled(complex(4 - angle * angle, 4 * angle), (1 + rise) / (4 + angle * angle))
