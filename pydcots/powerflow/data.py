"""The arrays that the power flow's kernels read and write. Buses are in the order of elimination, and called nodes.

A complex number stands for a pair: P + jQ for a mismatch, and Δθ + jΔV/V for a step. Fields are gathered in records
because each array that a kernel is passed adds to the time that it takes to compile.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pydcots.kernels.pattern import Pattern, Positions, block_of
from pydcots.network import Network
from pydcots.network.outage import is_load
from pydcots.runtime.arrays import Array, ComplexArray, Indices

Records = NDArray[Any]

UNLIMITED = 1e9
"""Beyond any power or voltage in per unit, yet finite, as the kernels need."""
MOST_STEPS = 16
"""Of one iteration. Each of Broyden's is kept and slows the next, so that past this many Newton's method is quicker."""
AT_LOWER_LIMIT, HOLDS_VOLTAGE, AT_UPPER_LIMIT = -1, 0, 1
"""The states of a plant."""
BUSIER_END, FROM_END, TO_END = range(3)
"""Where a line's flow is linearised."""


def _record(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


NODE = _record(
    start=np.uint32,  # its row of the factors holds the blocks from start to stop
    stop=np.uint32,
    fill_start=np.uint32,  # where its part of the pattern's fill begins
    island=np.uint32,  # named by its last node, which is the reference for its angles
    is_pq=float,  # 1 where its reactive power is given, and 0 where its voltage is held
    live=float,  # 1 in an island that has a generator to balance it, else 0
    share=float,  # its participation factor in its island's slack
    total=float,  # of a reference: room for a sum over its island
    injection=complex,  # scheduled generation less load
    shunt=complex,  # an admittance
    slack_response=complex,  # J⁻¹·share: the step that one unit of slack causes
    reactive=float,  # the reactive injection that the present voltages call for
    weight=float,  # what `share` is in proportion to
    has_load=bool,
    changed=bool,  # whether its row of the factors differs from the intact grid's
)
LINE = _record(
    ff=complex,  # the four admittances
    ft=complex,
    tf=complex,
    tt=complex,
    status=float,  # the fraction of it that is in service
    from_node=np.uint32,
    to_node=np.uint32,
    inverse_rating=float,
    block=np.uint32,  # the one that couples its ends
    closed=bool,
    bridge=bool,
)
PLANT = _record(  # a bus with units
    node=np.uint32,
    load=complex,
    setpoint=float,  # the voltage that it holds
    q_min=float,  # the range of the node's reactive injection, with the units that are in service
    q_max=float,
    regulates=bool,  # whether one of those controls the voltage
    is_idle=bool,  # whether an outage has left it with no load to serve, so that its limits do not matter
    state=np.int8,
    solved_state=np.int8,  # at the last solution
    intact_state=np.int8,
)
UNIT = _record(  # powers count into the bus
    plant=np.uint32,
    node=np.uint32,
    p=float,  # before the outage
    q=float,  # the same. It counts only for a unit that does not regulate
    p_min=float,
    p_max=float,
    q_min=float,
    q_max=float,
    weight=float,  # in the slack
    status=float,  # the fraction of it that is in service
    output=float,  # its active power, with its part in making up for a lost unit
    share=float,  # of any further slack
    earlier_output=float,
    regulates=bool,
    at_limit=bool,  # of its active power
)
BLOCK = _record(by_angle=complex, by_voltage=complex)
"""A 2 × 2 block of the Jacobian, as its columns: the derivatives of P + jQ by an angle and by a relative voltage."""
CASE = _record(
    lines_start=np.int64,  # it takes this range of the lost lines
    lines_stop=np.int64,
    units_start=np.int64,  # and this range of the lost units
    units_stop=np.int64,
    gradients_stop=np.int64,  # the quantities to linearise after it end here, and begin where the last case's end
    loading=float,  # the highest; squared, as are the lowest and highest voltage
    lowest=float,
    highest=float,
    loading_at=np.int64,  # a line or node, or -1
    lowest_at=np.int64,
    highest_at=np.int64,
    shortfall=float,  # the active power that the units' limits leave unbalanced
    limited_plants=np.int64,  # those at or past a reactive limit
    reactive_limits=bool,  # whether they are enforced
    solved=bool,
)
QUANTITY = _record(
    number=np.int64,  # its position among the `Quantities`, with nodes for buses
    value=float,  # where it is the worst over the cases: squared, with its sign kept
    case=np.int64,
    end=np.int64,  # of a line that is linearised
)


class Grid(NamedTuple):
    nodes: Records
    lines: Records
    plants: Records
    units: Records
    column: Positions
    """As in `Pattern`, as is `fill`."""
    fill: Positions
    lost_lines: Indices
    """Those of all cases, one after another."""
    lost_units: Indices


class Factors(NamedTuple):
    """The Jacobian J, or its factors (D + L)·D⁻¹·(D + U), by the pattern's blocks. Block k is node k's diagonal."""

    upper: Records
    """D, and then U."""
    lower: Records
    """The mirror image of each block of U."""
    inverse: Records
    """D⁻¹."""


class FlowWorkspace(NamedTuple):
    factors: Factors
    intact_factors: Factors
    voltage: ComplexArray
    solved: ComplexArray
    """The voltages of the last solution, from which each attempt starts."""
    step: ComplexArray
    """A mismatch, and then the step that it calls for."""
    earlier_steps: ComplexArray
    """Broyden's."""
    squared_lengths: Array
    """Of those."""


class Answers(NamedTuple):
    """`voltages` and `flows` have a row for each case, or none. The last four have one for each of `linearised`."""

    worst: Records
    voltages: ComplexArray
    flows: Array
    linearised: Records
    on_injection: ComplexArray
    """By node."""
    on_unit: ComplexArray
    on_setpoint: Array
    """By plant."""


def lay_out(network: Network, pattern: Pattern) -> tuple[Records, Records]:
    """The nodes and lines, with the fields that no topology or dispatch changes."""
    buses, branches = network.buses, network.branches
    nodes, lines = np.zeros(len(buses), dtype=NODE), np.zeros(len(branches), dtype=LINE)
    width = np.diff(pattern.start).astype(np.int64)
    updates = width * (width + 1) // 2
    nodes["start"], nodes["stop"] = pattern.start[:-1], pattern.start[1:]
    nodes["fill_start"] = np.cumsum(updates) - updates
    nodes["shunt"][pattern.turn] = buses.gs + 1j * buses.bs
    nodes["injection"][pattern.turn], nodes["is_pq"] = -buses.pd - 1j * buses.qd, 1.0
    takers = np.append(network.generators.bus[is_load(network)], network.units.bus[len(network.generators) :])
    nodes["has_load"][pattern.turn] = (
        (buses.pd != 0) | (buses.qd != 0) | (np.bincount(takers, minlength=len(buses)) > 0)
    )
    lines["ff"], lines["ft"], lines["tf"], lines["tt"] = branches.admittances
    lines["from_node"], lines["to_node"] = pattern.turn[branches.from_bus], pattern.turn[branches.to_bus]
    lines["block"] = block_of(pattern, lines["from_node"], lines["to_node"])
    return nodes, lines


def lay_out_units(network: Network, pattern: Pattern) -> tuple[Records, Records]:
    """The plants, in the order of their buses, and the units. Generators regulate, and share the slack."""
    given, gens = network.units, network.generators
    buses, plant = np.unique(given.bus, return_inverse=True)
    plants, units = np.zeros(len(buses), dtype=PLANT), np.zeros(len(given), dtype=UNIT)
    plants["node"], plants["load"] = pattern.turn[buses], network.buses.pd[buses] + 1j * network.buses.qd[buses]
    units["plant"], units["node"], units["status"] = plant, pattern.turn[given.bus], 1.0
    is_generator = np.arange(len(given)) < len(gens)  # a DC line's power counts out of its bus
    for name, low, high in (("p", given.pmin, given.pmax), ("q", given.qmin, given.qmax)):
        units[f"{name}_min"] = np.where(is_generator, low, -high).clip(-UNLIMITED, UNLIMITED)
        units[f"{name}_max"] = np.where(is_generator, high, -low).clip(-UNLIMITED, UNLIMITED)
    units["weight"] = is_generator * units["p_max"].clip(0)
    units["regulates"][: len(gens)] = ~is_load(network)
    return plants, units


def make_workspace(pattern: Pattern) -> FlowWorkspace:
    count = len(pattern.turn)
    upper, lower, intact_upper, intact_lower = np.empty((4, len(pattern.column)), dtype=BLOCK)
    vectors = np.empty((3 + MOST_STEPS, count), dtype=complex)
    return FlowWorkspace(
        # The diagonal has no mirror image, which leaves room for its inverse.
        factors=Factors(upper, lower, inverse=lower[:count]),
        intact_factors=Factors(intact_upper, intact_lower, inverse=intact_lower[:count]),
        voltage=vectors[0],
        solved=vectors[1],
        step=vectors[2],
        earlier_steps=vectors[3:],
        squared_lengths=np.empty(MOST_STEPS),
    )
