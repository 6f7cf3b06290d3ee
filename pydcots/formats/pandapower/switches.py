"""A pandapower net's switches: the open ones as branches that a plan may close, and the closed ones as couplers."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from pydcots.formats.pandapower.converter import WINDINGS, Converted, Element, convert
from pydcots.network.case_data import Branch, Bus, BusType, Coupler, Gen

BRANCH_SWITCHES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
"""A switch's `et`, and the table of the branch that it is at the end of."""

_NO_IMPEDANCE = 1e-12  # Per unit. Like any jumper's, it is raised to what the solvers need when the grid is loaded.
_R_OVER_X = 2.0  # Of a switch with an impedance, as in pandapower's power flow.

_Pair = tuple[int, int]


def bus_columns(branch: Element) -> tuple[str | None, str | None]:
    """The columns of its table that hold its from bus and its to bus. None is a bus inside the element."""
    if branch.table == "trafo3w":
        return ("hv_bus", None) if branch.winding == "hv" else (None, f"{branch.winding}_bus")
    others = {"trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element"), "xward": ("bus", None)}
    return others.get(branch.table, ("from_bus", "to_bus"))


def with_open_switches(net: Any, tables: Converted) -> Converted:
    """With a branch that is out of service for each open switch, after all other branches.

    The converter ends a line with an open switch at a bus of its own, so that it still draws its charging current.
    The new branch joins that bus to the real one. Of several open switches at one end, the first stands for all.
    """
    rows = {element: row for row, element in enumerate(tables.branches)}
    live = set(net.bus.index[net.bus.in_service.astype(bool)].tolist())
    added: dict[object, tuple[Element, list[float]]] = {}
    for switch in net.switch[~net.switch.closed.astype(bool)].itertuples():
        if switch.bus not in live or (switch.et == "b" and switch.element not in live):
            continue
        near, impedance = tables.bus_number(switch.bus), 1j * _NO_IMPEDANCE
        far = tables.bus_number(switch.element) if switch.et == "b" else _loose_end(net, tables, rows, switch)
        if switch.et == "b" and switch.z_ohm > 0:
            size = switch.z_ohm * net.sn_mva / net.bus.vn_kv[switch.bus] ** 2
            impedance = complex(_R_OVER_X, 1) * size / math.hypot(_R_OVER_X, 1)
        if far not in (None, near):
            values = [near, far, impedance.real, impedance.imag, 0, 0, 0, 0, 1, 0, 0, -360, 360]
            added.setdefault(
                switch.Index if switch.et == "b" else (near, far), (Element("switch", switch.Index), values)
            )
    branch = np.zeros((len(added), tables.branch.shape[1]))
    branch[:, : len(Branch)] = np.reshape([values for _, values in added.values()], (-1, len(Branch)))
    bus = tables.bus.copy()
    # The converter isolates a bus with no closed branch, but closing the switch would energise it.
    is_reached = np.isin(bus[:, Bus.NUMBER], branch[:, : Branch.TO + 1]) & ~np.isin(
        bus[:, Bus.NUMBER], tables.gen[:, Gen.BUS]
    )
    bus[is_reached & (bus[:, Bus.TYPE] == BusType.ISOLATED), Bus.TYPE] = BusType.PQ
    elements = tables.branches + [element for element, _ in added.values()]
    return replace(tables, bus=bus, branch=np.vstack([tables.branch, branch]), branches=elements)


def with_shared_voltage_limits(net: Any, tables: Converted) -> Any | None:
    """A copy in which merged buses all have the tightest of their limits, or None if they do already.

    The converter keeps the limits of only one of them.
    """
    merged, limits = net.bus.index.map(tables.bus_rows), {}
    for column, tightest in (("min_vm_pu", "max"), ("max_vm_pu", "min")):
        if column in net.bus:
            limits[column] = net.bus[column].astype(float).groupby(merged).transform(tightest)
    if all(values.equals(net.bus[column].astype(float)) for column, values in limits.items()):
        return None
    net = copy.deepcopy(net)
    net.bus = net.bus.assign(**limits)
    return net


def find_couplers(net: Any, tables: Converted) -> tuple[Coupler, ...]:
    """The ways to part merged buses by opening one switch, those in parallel, or two in a ring.

    `tables` is from `with_open_switches`. Where switches in series part the same elements, a breaker is preferred.
    """
    substations: dict[int, dict[_Pair, list[int]]] = defaultdict(lambda: defaultdict(list))
    for switch in net.switch[net.switch.closed.astype(bool) & (net.switch.et == "b")].itertuples():
        start, end = sorted([int(switch.bus), int(switch.element)])
        if start != end and tables.bus_rows[start] == tables.bus_rows[end]:
            substations[tables.bus_number(start)][start, end].append(int(switch.Index))
    if not substations:
        return ()
    closed = [switch for pairs in substations.values() for parallel in pairs.values() for switch in parallel]
    busbars = _Busbars(net, tables, closed)
    found: dict[Coupler, Coupler] = {}
    for bus, pairs in sorted(substations.items()):
        cuts = [(sorted(i for pair in cut for i in pairs[pair]), far) for cut, far in _cuts(bus, list(pairs))]
        for switches, far in sorted(cuts, key=lambda cut: (len(cut[0]), sum(net.switch.type[cut[0]] != "CB"), cut[0])):
            if coupler := busbars.coupler(bus, switches, far):
                found.setdefault(coupler._replace(name="", switches=(), far_bus=0), coupler)
    return tuple(found.values())


def _loose_end(net: Any, tables: Converted, rows: dict[Element, int], switch: Any) -> int | None:
    """The number of the bus that the converter has put at the branch's end, behind this open switch."""
    table = BRANCH_SWITCHES.get(switch.et, "")
    for winding in WINDINGS if table == "trafo3w" else ("",):
        if (element := Element(table, switch.element, winding)) in rows:
            for end, column in enumerate(bus_columns(element)):
                if column and net[table].at[switch.element, column] == switch.bus:
                    return int(tables.branch[rows[element], end])
    return None


def _cuts(root: int, pairs: list[_Pair]) -> Iterator[tuple[tuple[_Pair, ...], frozenset[int]]]:
    """Each one or two edges whose removal parts a connected graph, with the nodes that they cut off from `root`.

    Every edge outside a spanning tree closes one loop. An edge on no loop is a cut, and so are two on the same loops.
    """
    neighbours = defaultdict(list)
    for pair in pairs:
        neighbours[pair[0]].append((pair[1], pair))
        neighbours[pair[1]].append((pair[0], pair))
    order, parents = [root], {root: (root, (root, root))}
    for node in order:
        for other, pair in neighbours[node]:
            if other not in parents:
                parents[other] = node, pair
                order.append(other)
    beyond = {node: frozenset([node]) for node in order}
    loops: dict[int, frozenset[_Pair]] = dict.fromkeys(order, frozenset())
    edges: dict[frozenset[_Pair], list[tuple[_Pair, frozenset[int]]]] = defaultdict(list)
    for pair in sorted(set(pairs) - {pair for _, pair in parents.values()}):
        edges[frozenset([pair])].append((pair, frozenset()))
        for node in pair:
            loops[node] ^= {pair}
    for node in reversed(order[1:]):
        parent, pair = parents[node]
        edges[loops[node]].append((pair, beyond[node]))
        beyond[parent] |= beyond[node]
        loops[parent] ^= loops[node]
    yield from (((pair,), far) for pair, far in edges.pop(frozenset(), []))
    for on_the_same_loops in edges.values():
        yield from (((a, b), far_a ^ far_b) for (a, far_a), (b, far_b) in combinations(on_the_same_loops, 2))


class _Busbars:
    """What stands at each of the net's own buses. It is found by converting the net with its couplers open."""

    def __init__(self, net: Any, merged: Converted, couplers: list[int]) -> None:
        parted = copy.deepcopy(net)
        parted.switch = parted.switch.drop(couplers)
        tables = with_open_switches(parted, convert(parted))
        ends = dict(zip(tables.branches, tables.branch[:, : Branch.TO + 1].tolist(), strict=True))
        self._lines = defaultdict(list)
        for row, element in enumerate(merged.branches, start=1):
            for bus in ends[element]:
                self._lines[bus].append(row)
        self._generators = defaultdict(list)
        for row, bus in enumerate(tables.gen[:, Gen.BUS].tolist(), start=1):
            self._generators[bus].append(row)
        self._dc_ends = {*net.dcline.from_bus.tolist(), *net.dcline.to_bus.tolist()}
        self._parted, self._merged = tables, merged

    def coupler(self, bus: int, switches: list[int], far: frozenset[int]) -> Coupler | None:
        """None if it leaves a side with no branch, or if a split cannot state it."""
        lines, at = sorted(row for index in far for row in self._lines[index]), self._merged.bus_rows[bus]
        all_lines = (self._merged.branch[:, : Branch.TO + 1] == bus).sum()
        rows = [self._parted.bus_rows[index] for index in sorted(far)]
        embedded = self._parted.embedded[rows].sum(axis=0)
        demand = self._parted.bus[rows, Bus.PD : Bus.QD + 1].sum(axis=0) + embedded
        total = self._merged.bus[at, Bus.PD : Bus.QD + 1] + self._merged.embedded[at]
        if not 0 < len(lines) < all_lines or far & self._dc_ends or (abs(demand[total == 0]) > 1e-9).any():
            return None
        return Coupler(
            name=" and ".join(str(Element("switch", index)) for index in switches),
            switches=tuple(switches),
            bus=bus,
            far_bus=min(far),
            lines=tuple(lines),
            generators=tuple(sorted(row for index in far for row in self._generators[index])),
            load_shares=tuple(np.divide(demand, total, out=np.zeros(2), where=total != 0).tolist()),
            embedded=tuple(embedded.tolist()),
            shunt=tuple(self._parted.bus[rows, Bus.GS : Bus.BS + 1].sum(axis=0).tolist()),
        )
