"""pandapower's own converter, and which of the net's elements each row of its tables is.

It keeps that knowledge in private fields of the net. This is the only file that reads them.
"""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pydcots.network.angles import CLOCK_STEP
from pydcots.network.case_data import Branch, Bus, Gen
from pydcots.runtime.arrays import Array, Indices, Mask

NO_LIMIT = 1e9
"""What the converter writes where a limit is absent."""
POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
WINDINGS = ("hv", "mv", "lv")

# What the converter nets into a bus's demand beside its loads: the sign of its power as generation, and its columns.
_NOT_DEMAND = {
    "sgen": (1, ["p_mw", "q_mvar"]),
    "storage": (-1, ["p_mw", "q_mvar"]),
    "ward": (-1, ["ps_mw", "qs_mvar"]),
    "xward": (-1, ["ps_mw", "qs_mvar"]),
}
_DC_LINE_LIMITS = ("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")


class Element(NamedTuple):
    table: str
    number: int
    """Its index in that table."""
    winding: str = ""

    def __str__(self) -> str:
        return f"{self.table} {self.number} {self.winding}".rstrip()


@dataclass(frozen=True, kw_only=True)
class Converted:
    """MATPOWER's tables with all rows, in service or not. A bus's number is its index in the net.

    Merged buses take their lowest index, and buses that the converter adds are numbered after all others.
    """

    bus: Array
    gen: Array
    branch: Array
    """With the converter's further columns."""
    bus_rows: dict[int, int]
    """For each index in `net.bus`, the 0-based row that it became or was merged into."""
    generators: list[Element]
    branches: list[Element]
    is_connected: Mask
    """By generator."""
    embedded: Array
    """(MW, Mvar) by bus: what fixed static generators, storage and ward equivalents feed in. It is part of PD, QD."""

    def bus_number(self, index: int) -> int:
        return int(self.bus[self.bus_rows[index], Bus.NUMBER])


@contextmanager
def pandapower_silenced() -> Iterator[None]:
    """Its advice is on running its own solvers. What matters here goes into the notes."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


def is_fixed(table: Any) -> Any:
    """The rows of a table of loads, static generators or storage that no OPF dispatches."""
    return ~table.controllable.eq(True) if "controllable" in table else np.ones(len(table), dtype=bool)


def convert(net: Any) -> Converted:
    """The net stays as it is. Limits that it lacks are none. Raises whatever the converter raises."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(net)
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    for table in ("gen", "sgen", "load", "storage", "dcline"):
        for limit in _DC_LINE_LIMITS if table == "dcline" else POWER_LIMITS:
            if limit not in net[table]:
                net[table][limit] = np.nan
    external = net.ext_grid.index.tolist()
    net.ext_grid = net.ext_grid.reset_index(drop=True)  # the converter takes their indices for positions
    with pandapower_silenced():
        # With its connectivity check, the converter would drop an unsupplied island silently.
        to_ppc(net, init="flat", mode="opf", check_connectivity=False)
        # That checks the net and sets the options, but returns nothing that is out of service. Its core does.
        whole, in_service = _pd2ppc(net)
    net.ext_grid.index = external

    bus, gen, branch = (np.real(whole[name]).copy() for name in ("bus", "gen", "branch"))
    lookup = net._pd2ppc_lookups["bus"]
    bus[:, Bus.NUMBER] = numbers = _bus_numbers(net.bus.index.to_numpy(), lookup, len(bus))
    gen[:, Gen.BUS] = numbers[gen[:, Gen.BUS].astype(int)]
    branch[:, : Branch.TO + 1] = numbers[branch[:, : Branch.TO + 1].astype(int)]
    columns = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
    limits = gen[:, columns]
    gen[:, columns] = np.where(abs(limits) >= NO_LIMIT / 10, np.copysign(np.inf, limits), limits)
    return Converted(
        bus=bus,
        gen=gen,
        branch=branch,
        bus_rows={index: int(lookup[index]) for index in net.bus.index.tolist()},
        generators=_generators(net),
        branches=_branches(net),
        is_connected=np.asarray(in_service["internal"]["gen_is"], dtype=bool),
        embedded=_embedded_generation(net, len(bus)),
    )


def vector_groups(tables: Converted) -> tuple[Array, Array] | None:
    """Each branch's shift in whole clock steps, and by how much those make each bus lag, in degrees.

    A shift such as Dyn5's 150° defeats a flat start. If the shifts cancel round every loop they move no power, and
    may be left out. None where they do not cancel, or are small.
    """
    branch, count = tables.branch, len(tables.bus)
    clock = np.round(np.nan_to_num(branch[:, Branch.SHIFT]) / CLOCK_STEP) * CLOCK_STEP
    if (abs(clock) <= CLOCK_STEP).all():
        return None
    closed, order = branch[:, Branch.STATUS] > 0, np.argsort(tables.bus[:, Bus.NUMBER])
    start, end = order[np.searchsorted(tables.bus[order, Bus.NUMBER], branch[closed, : Branch.TO + 1])].T
    step = dict(zip(zip(start, end, strict=True), clock[closed], strict=True))
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    lag = np.full(count, np.nan)
    for root in start:
        if np.isnan(lag[root]):
            reached, parents = breadth_first_order(graph, root, directed=False)
            lag[root] = 0
            for bus, parent in zip(reached[1:], parents[reached[1:]], strict=True):
                lag[bus] = lag[parent] + (step[parent, bus] if (parent, bus) in step else -step[bus, parent])
    return None if ((lag[end] - lag[start] - clock[closed]) % 360).any() else (clock, np.nan_to_num(lag))


def _bus_numbers(indices: Indices, lookup: Indices, count: int) -> Array:
    numbers = np.full(count, np.inf)
    np.minimum.at(numbers, lookup[indices], indices)
    added = np.isinf(numbers)
    numbers[added] = indices.max() + 1 + np.arange(added.sum())
    return numbers


def _generators(net: Any) -> list[Element]:
    return [
        Element(table, index)
        for kind in net._gen_order
        for table in [kind.removesuffix("_controllable")]
        for index in net[table].index[net._is_elements[kind]].tolist()
    ]


def _branches(net: Any) -> list[Element]:
    elements = []
    for table, _ in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        rows = net.switch[net._impedance_bb_switches] if table == "switch" else net[table]
        windings = WINDINGS if table == "trafo3w" else ("",)
        elements += [Element(table, index, winding) for winding in windings for index in rows.index.tolist()]
    return elements


def _embedded_generation(net: Any, count: int) -> Array:
    generation = np.zeros((count, 2))
    for table, (sign, columns) in _NOT_DEMAND.items():
        rows = net[table][net._is_elements[table] & is_fixed(net[table])]
        power = rows[columns].to_numpy(float) * (rows[["scaling"]].to_numpy(float) if "scaling" in rows else 1)
        np.add.at(generation, net._pd2ppc_lookups["bus"][rows.bus.to_numpy(int)], sign * power)
    return generation
