"""The flows and voltages that limits apply to: their extremes, and their derivatives."""

import math
from typing import Any

from pydcots.kernels.compiling import inner
from pydcots.powerflow.data import BUSIER_END, FROM_END, TO_END, Answers, Grid
from pydcots.powerflow.factors import dot, end_power, scaled
from pydcots.runtime.arrays import ComplexArray


@inner
def note_extremes(grid: Grid, voltage: ComplexArray, case: Any, position: int, answers: Answers) -> None:
    """Those of this case, and each quantity's worst so far. Squares are compared, which spares the roots."""
    nodes, lines, worst = grid.nodes, grid.lines, answers.worst
    first_low_voltage, first_high_voltage = len(lines), len(lines) + len(nodes)
    for k in range(len(lines)):
        line = lines[k]
        if line.status > 0 and nodes[line.from_node].live:
            v_from, v_to = voltage[line.from_node], voltage[line.to_node]
            i_from, i_to = line.ff * v_from + line.ft * v_to, line.tf * v_from + line.tt * v_to
            square = max(dot(v_from, v_from) * dot(i_from, i_from), dot(v_to, v_to) * dot(i_to, i_to))
            if len(answers.flows):
                answers.flows[position, k] = math.sqrt(square)
            if square > worst[k].value:
                worst[k].value, worst[k].case = square, position
            square *= line.inverse_rating * line.inverse_rating
            if square > case.loading and line.inverse_rating > 0:
                case.loading, case.loading_at = square, k
    for k in range(len(nodes)):
        if nodes[k].live:
            square, low, high = dot(voltage[k], voltage[k]), worst[first_low_voltage + k], worst[first_high_voltage + k]
            if -square > low.value:
                low.value, low.case = -square, position
            if square > high.value:
                high.value, high.case = square, position
            if square < case.lowest:
                case.lowest, case.lowest_at = square, k
            if square > case.highest:
                case.highest, case.highest_at = square, k


@inner
def differentiate(grid: Grid, voltage: ComplexArray, quantity: Any, slopes: ComplexArray) -> float:
    """A quantity's value. `slopes`, zero before, becomes the right-hand side of its adjoint equations (P10)."""
    nodes, lines = grid.nodes, grid.lines
    number, value = quantity.number, 0.0
    if number >= len(lines):
        k, is_low_voltage = (number - len(lines)) % len(nodes), number < len(lines) + len(nodes)
        value = math.sqrt(dot(voltage[k], voltage[k])) * (-1.0 if is_low_voltage else 1.0)
        slopes[k] = complex(0.0, value * nodes[k].live)
    else:
        line = lines[number]
        here, there, y_own, y_mutual = line.from_node, line.to_node, line.ff, line.ft
        for end in range(FROM_END, TO_END + 1 if line.status == 1 and nodes[here].live else 0):
            own, mutual = end_power(y_own, y_mutual, voltage[here], voltage[there])
            size = math.sqrt(dot(own + mutual, own + mutual))
            if size > value and quantity.end in (BUSIER_END, end):
                value, direction = size, scaled(own + mutual, 1 / size)
                by_angle, by_voltage = dot(direction, complex(-mutual.imag, mutual.real)), dot(direction, mutual)
                slopes[here] = complex(by_angle, by_voltage + 2 * dot(direction, own))
                slopes[there] = complex(-by_angle, by_voltage)
            here, there, y_own, y_mutual = there, here, line.tt, line.tf
    for k in range(len(nodes)):
        nodes[k].total = 0.0
    for k in range(len(nodes)):  # the transpose of (P5)
        node = nodes[k]
        nodes[node.island].total += dot(slopes[k], node.slack_response)
        if node.island == k and node.live:
            slopes[k] -= node.total / node.slack_response.real
    return value


@inner
def note_controls(grid: Grid, row: int, answers: Answers) -> None:
    """(P11): from a quantity's adjoint to its derivatives by the set-points, the injections and each unit's power."""
    adjoint = answers.on_injection[row]
    for k in range(len(grid.plants)):
        plant = grid.plants[k]
        if not grid.nodes[plant.node].is_pq:
            answers.on_setpoint[row, k] = adjoint[plant.node].imag / plant.setpoint
            adjoint[plant.node] = adjoint[plant.node].real
    for k in range(len(grid.units)):
        unit, slope = grid.units[k], scaled(adjoint[grid.units[k].node], grid.units[k].status)
        answers.on_unit[row, k] = complex(0.0 if unit.at_limit else slope.real, 0.0 if unit.regulates else slope.imag)
