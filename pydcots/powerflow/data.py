"""The arrays that the power flow's kernels read and write. Buses are in the pattern's order, and called nodes.

A complex number stands for a pair: P + jQ for a mismatch, and Δθ + jΔV/V for a step. A 2 × 2 block of the Jacobian is
then two complex numbers, its columns. Fields are gathered in records because each array that a kernel is passed adds
to the time that it takes to compile.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pydcots.kernels.pattern import Pattern, block_of
from pydcots.network import Network

Records = NDArray[Any]


def _record(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


NODE = _record(
    start=np.uint32,  # its row holds the blocks from start to stop
    stop=np.uint32,
    fill_start=np.uint32,  # where its part of the pattern's fill begins
    island=np.uint32,  # named by its last node, which is its reference
    free=float,  # 1 where its reactive power is given, and 0 where its voltage is held
    live=float,  # 1 in an island that has a generator to balance it, else 0
    share=float,  # of a change in its island's losses
    total=float,  # of a reference: room for a sum over its island
    injection=complex,
    shunt=complex,  # an admittance
    slack_response=complex,  # the step that injecting `share` would cause, if the references took it up
    weight=float,  # what `share` is in proportion to
    changed=bool,  # whether its row of the factors differs from the intact grid's
)
LINE = _record(
    ff=complex,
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
CASE = _record(
    start=np.int64,  # it takes the lines from start to stop in the list of lost lines
    stop=np.int64,
    gradients_stop=np.int64,  # the quantities to linearise after it end here, and begin where the last case's end
    loading=float,  # the highest; squared, as are the lowest and highest voltage
    lowest=float,
    highest=float,
    loading_at=np.int64,  # a line or node, or -1
    lowest_at=np.int64,
    highest_at=np.int64,
    solved=bool,
)
QUANTITY = _record(
    number=np.int64,  # each line's apparent power, then minus each node's voltage, then each node's voltage
    value=float,  # where it is the worst over the cases: squared, with its sign kept
    case=np.int64,
)


def lay_out(network: Network, pattern: Pattern) -> tuple[Records, Records]:
    """The nodes and lines, with the fields that no topology or dispatch changes."""
    buses, branches = network.buses, network.branches
    nodes, lines = np.zeros(len(buses), dtype=NODE), np.zeros(len(branches), dtype=LINE)
    width = np.diff(pattern.start).astype(np.int64)
    updates = width * (width + 1) // 2
    nodes["start"], nodes["stop"] = pattern.start[:-1], pattern.start[1:]
    nodes["fill_start"] = np.cumsum(updates) - updates
    nodes["shunt"][pattern.turn] = buses.gs + 1j * buses.bs
    lines["ff"], lines["ft"], lines["tf"], lines["tt"] = branches.admittances
    lines["from_node"], lines["to_node"] = pattern.turn[branches.from_bus], pattern.turn[branches.to_bus]
    lines["block"] = block_of(pattern, lines["from_node"], lines["to_node"])
    return nodes, lines
