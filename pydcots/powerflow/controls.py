"""What the units do after an outage: make up for a lost one, and hold their voltage, each within its limits."""

import math
from typing import Any

from pydcots.kernels.compiling import called, inner
from pydcots.powerflow.data import AT_LOWER_LIMIT, AT_UPPER_LIMIT, HOLDS_VOLTAGE, Grid, Records
from pydcots.powerflow.factors import dot, scaled
from pydcots.runtime.arrays import ComplexArray

# In per unit. A dispatch from an AC-OPF has many units right on a limit, and its rounding must not switch them.
_REACTIVE_TOLERANCE = 1e-6
_VOLTAGE_TOLERANCE = 1e-8
_NOTICEABLE = 0.01  # Per unit past a reactive limit that is not enforced, for it to be counted: 1 Mvar on most grids.
_SAME_OUTPUT = 1e-8  # Per unit, and below the power flow's tolerance.


@called
def set_injections(grid: Grid) -> None:
    """Give each plant's node the injection, the weight and the type that its units and its state call for."""
    nodes, plants, units = grid.nodes, grid.plants, grid.units
    for k in range(len(plants)):
        plant, node = plants[k], nodes[plants[k].node]
        node.injection, node.weight = -plant.load, 0.0
        plant.regulates, plant.q_min, plant.q_max = False, 0.0, 0.0
    for k in range(len(units)):
        unit, plant, node = units[k], plants[units[k].plant], nodes[units[k].node]
        node.injection += complex(unit.output, 0.0 if unit.regulates else unit.status * unit.q)
        node.weight += unit.weight if unit.status == 1 else 0.0
        if unit.regulates and unit.status > 0:
            plant.regulates = True
            plant.q_min += unit.status * unit.q_min
            plant.q_max += unit.status * unit.q_max
    for k in range(len(plants)):
        plant, node = plants[k], nodes[plants[k].node]
        plant.q_min += node.injection.imag
        plant.q_max += node.injection.imag
        node.is_pq = 0.0 if plant.regulates and plant.state == HOLDS_VOLTAGE else 1.0
        node.injection = complex(node.injection.real, plant.q_max if plant.state == AT_UPPER_LIMIT else plant.q_min)


@inner
def reset_controls(grid: Grid) -> None:
    """The plants as at the last solution, and each unit at its own dispatch."""
    for k in range(len(grid.plants)):
        grid.plants[k].state = grid.plants[k].solved_state
    for k in range(len(grid.units)):
        unit = grid.units[k]
        unit.output, unit.share, unit.at_limit = unit.status * unit.p, 0.0, False
    set_injections(grid)


@inner
def prepare_islands(grid: Grid, voltage: ComplexArray) -> None:
    """After an outage that splits an island, each piece needs a plant that holds its voltage.

    A generator that is cut off with no load would trip, and harm nothing. Its limits must not fail the outage.
    """
    nodes, plants = grid.nodes, grid.plants
    _count_holding_plants(grid)
    for k in range(len(plants)):
        plant = plants[k]
        if plant.regulates and nodes[nodes[plant.node].island].total == 0:
            _hold_voltage(plant, voltage)
    for k in range(len(nodes)):
        nodes[k].total = 0.0
    for k in range(len(nodes)):
        nodes[nodes[k].island].total += nodes[k].has_load
    for k in range(len(plants)):
        plant = plants[k]
        plant.is_idle = nodes[nodes[plant.node].island].total == 0
        if plant.regulates and plant.is_idle:
            _hold_voltage(plant, voltage)
        plant.solved_state = plant.state
    set_injections(grid)


@inner
def _count_holding_plants(grid: Grid) -> None:
    """Into each reference's `total`."""
    nodes, plants = grid.nodes, grid.plants
    for k in range(len(plants)):
        nodes[nodes[plants[k].node].island].total = 0.0
    for k in range(len(plants)):
        nodes[nodes[plants[k].node].island].total += plants[k].regulates and plants[k].state == HOLDS_VOLTAGE


@inner
def _hold_voltage(plant: Any, voltage: ComplexArray) -> None:
    size = math.sqrt(dot(voltage[plant.node], voltage[plant.node]))
    plant.state, voltage[plant.node] = HOLDS_VOLTAGE, scaled(voltage[plant.node], plant.setpoint / size)


@called
def redispatch(grid: Grid) -> tuple[bool, float]:
    """(P8): cancel each island's surplus, as `find_mismatch` left it, within the units' limits.

    Returns whether that differs from what the slack alone did, and the largest shortfall of an island.
    """
    nodes, units = grid.nodes, grid.units
    for k in range(len(units)):
        unit, node = units[k], nodes[units[k].node]
        unit.earlier_output, node.share = unit.output - unit.share * nodes[node.island].total, 0.0
    shortfall, differs = 0.0, False
    for k in range(len(nodes)):
        if nodes[k].island == k and nodes[k].live:
            left = _balance_island(grid, k)
            shortfall = left if abs(left) > abs(shortfall) else shortfall
    for k in range(len(units)):
        nodes[units[k].node].share += units[k].share
        differs |= abs(units[k].output - units[k].earlier_output) > _SAME_OUTPUT
    return differs, shortfall


@inner
def _takes_part(nodes: Records, unit: Any, island: int) -> bool:
    return bool(unit.weight > 0 and unit.status == 1 and nodes[unit.node].island == island)


@inner
def _balance_island(grid: Grid, island: int) -> float:
    """Share out what is needed, stop the units that pass a limit, and share out the rest. Returns what is left."""
    nodes, units = grid.nodes, grid.units
    needed, weight = -nodes[island].total, 0.0
    for k in range(len(units)):
        unit = units[k]
        if _takes_part(nodes, unit, island):
            needed, weight, unit.at_limit = needed + unit.output - unit.p, weight + unit.weight, False
    free_weight = weight
    while free_weight > 0:
        pickup, shared_by, free_weight, has_stopped = needed / free_weight, free_weight, 0.0, False
        for k in range(len(units)):
            unit = units[k]
            if _takes_part(nodes, unit, island) and not unit.at_limit:
                wanted = unit.p + pickup * unit.weight
                lowest, highest = min(unit.p_min, unit.p), max(unit.p_max, unit.p)  # a given dispatch may be outside
                if grid.plants[unit.plant].is_idle:
                    lowest = highest = wanted
                unit.output, unit.share = min(max(wanted, lowest), highest), unit.weight / shared_by
                if wanted < lowest or wanted > highest:
                    unit.at_limit, unit.share, has_stopped = True, 0.0, True
                    needed -= unit.output - unit.p
                else:
                    free_weight += unit.weight
        if not has_stopped:
            return 0.0
    # All are at a limit. They take up the rest beyond it, so that the power flow still tells how much is missing.
    for k in range(len(units)):
        unit = units[k]
        if _takes_part(nodes, unit, island):
            unit.share = unit.weight / weight
            unit.output += unit.share * needed
    return needed


@inner
def switch_plants(grid: Grid, voltage: ComplexArray, most: int) -> int:
    """(P9): stop plants at a reactive limit that they pass, and release those whose voltage has come back.

    Returns how many switched, which is at most `most`.
    """
    switched = 0
    _count_holding_plants(grid)
    for k in range(len(grid.plants)):
        plant, node = grid.plants[k], grid.nodes[grid.plants[k].node]
        if not (plant.regulates and node.live) or plant.is_idle or switched == most:
            continue
        if plant.state == HOLDS_VOLTAGE:
            is_within = plant.q_min - _REACTIVE_TOLERANCE <= node.reactive <= plant.q_max + _REACTIVE_TOLERANCE
            # An island's last plant to hold a voltage waits to see what the others' switching does.
            if not is_within and (grid.nodes[node.island].total > 1 or not switched):
                plant.state = AT_UPPER_LIMIT if node.reactive > plant.q_max else AT_LOWER_LIMIT
                grid.nodes[node.island].total -= 1
                switched += 1
        elif plant.q_max > plant.q_min:  # with no range it is at both limits, and its voltage may go either way
            rise = math.sqrt(dot(voltage[plant.node], voltage[plant.node])) - plant.setpoint
            if plant.state * rise > _VOLTAGE_TOLERANCE:
                _hold_voltage(plant, voltage)
                switched += 1
    return switched


@inner
def count_limited_plants(grid: Grid) -> int:
    """Those that are at a reactive limit or, where limits are not enforced, past one."""
    count = 0
    for k in range(len(grid.plants)):
        plant, node = grid.plants[k], grid.nodes[grid.plants[k].node]
        if plant.regulates and node.live and not plant.is_idle:
            is_within = plant.q_min - _NOTICEABLE <= node.reactive <= plant.q_max + _NOTICEABLE
            count += plant.state != HOLDS_VOLTAGE or not is_within
    return count
