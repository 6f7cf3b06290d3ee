"""A plan and its dispatch, applied to a copy of the pandapower net that the grid was read from."""

import copy
from typing import Any

import numpy as np

from pydcots.formats.pandapower.converter import (
    WINDINGS,
    Converted,
    Element,
    convert,
    is_fixed,
    pandapower_silenced,
    vector_groups,
)
from pydcots.formats.pandapower.switches import BRANCH_SWITCHES, bus_columns, with_open_switches
from pydcots.formats.switching import MovedElements, Switching
from pydcots.network.case_data import Branch, Bus, BusType, DcLine, Gen
from pydcots.network.topology import island_labels
from pydcots.runtime.errors import InputError

_DRAWING = ("load", "storage")  # Their power counts as drawn from the bus.
_WARD_PARTS = {"load": ("ps_mw", "qs_mvar"), "shunt": ("pz_mw", "qz_mvar")}


def switched_net(net: Any, switching: Switching) -> Any:
    """A copy of the net of `switching.given`. Its results, which are those of the unswitched grid, are cleared."""
    from pandapower.toolbox import clear_result_tables

    converted = convert(net)
    tables, net = with_open_switches(net, converted), copy.deepcopy(net)
    with pandapower_silenced():
        clear_result_tables(net)
        _switch_branches(net, tables, switching)
        _set_demand(net, tables, switching)
        _set_availability(net, tables, switching)
        if switching.is_solved:
            _set_dispatch(net, tables, switching)
            _set_references(net, converted, switching)
        for moved in switching.moved():
            if moved.coupler:
                net.switch.loc[list(moved.coupler.switches), "closed"] = False
            else:
                _split(net, tables, moved)
    return net


def _put(net: Any, element: Element, **values: Any) -> None:
    table = net[element.table]
    for column, value in values.items():
        if isinstance(value, float) and column in table:
            table[column] = table[column].astype(float)
        table.at[element.number, column] = value


def _at_bus(table: Any, tables: Converted, bus: int) -> Any:
    """Marks the table's rows at this bus, or at one that is merged into it."""
    return table.bus.map(tables.bus_rows) == tables.bus_rows[bus]


def _switch_branches(net: Any, tables: Converted, switching: Switching) -> None:
    closed = dict(zip(tables.branches, (switching.after.branch[:, Branch.STATUS] > 0).tolist(), strict=True))
    switched = [tables.branches[row] for row in switching.switched_rows()]
    for element in switched:
        if element.table == "switch":
            switch = net.switch.loc[element.number]
            together = (net.switch[["bus", "element", "et"]] == switch[["bus", "element", "et"]]).all(axis=1)
            net.switch.loc[[element.number] if switch.et == "b" else together, "closed"] = closed[element]
        elif element.table == "xward":
            raise InputError(
                f"The plan opens the branch inside {element}, which pandapower cannot open. Keep it closed."
            )
        elif element.table != "trafo3w":
            _put(net, element, in_service=closed[element])
    for number in sorted({element.number for element in switched if element.table == "trafo3w"}):
        _switch_windings(net, number, [side for side in WINDINGS if not closed[Element("trafo3w", number, side)]])


def _switch_windings(net: Any, number: int, out: list[str]) -> None:
    """One winding goes out by an open switch at its bus. With two out, the third carries nothing."""
    from pandapower.create import create_switch

    net.trafo3w.at[number, "in_service"] = len(out) < 2
    if len(out) == 1:
        bus = net.trafo3w.at[number, f"{out[0]}_bus"]
        there = (net.switch.et == "t3") & (net.switch.element == number) & (net.switch.bus == bus)
        net.switch.loc[there, "closed"] = False
        if not there.any():
            create_switch(net, bus, number, "t3", closed=False)


def _set_demand(net: Any, tables: Converted, switching: Switching) -> None:
    """A profile's period has other loads than the net. Those at a bus are scaled alike."""
    from pandapower.create import create_load

    for bus, old, new in switching.changed_demand():
        loads = _at_bus(net.load, tables, bus) & net.load.in_service.astype(bool) & is_fixed(net.load)
        rest = {}
        for column, change in zip(("p_mw", "q_mvar"), new - old, strict=True):
            total = (net.load[column] * net.load.scaling)[loads].sum()
            net.load[column] = net.load[column] * np.where(loads, 1 + change / total if total else 1.0, 1.0)
            rest[column] = 0.0 if total else change
        if any(rest.values()):
            create_load(net, bus, **rest, name="added by the profile", controllable=False)


def _set_availability(net: Any, tables: Converted, switching: Switching) -> None:
    """A profile may also limit a unit, or take it out of service."""
    for element, old, new in zip(tables.generators, switching.given.gen, switching.point.source.gen, strict=True):
        if new[Gen.STATUS] != old[Gen.STATUS]:
            _put(net, element, in_service=bool(new[Gen.STATUS]))
        if new[Gen.PMAX] != old[Gen.PMAX] and element.table not in _DRAWING:
            _put(net, element, max_p_mw=float(new[Gen.PMAX]), min_p_mw=float(new[Gen.PMIN]))


def _set_dispatch(net: Any, tables: Converted, switching: Switching) -> None:
    for row in sorted(switching.dispatched_rows):
        element, (p, q, voltage) = tables.generators[row], switching.after.gen[row, [Gen.PG, Gen.QG, Gen.VG]].tolist()
        if element.table in ("ext_grid", "xward"):
            _put(net, element, vm_pu=voltage)
        elif element.table == "gen":
            _put(net, element, p_mw=p, vm_pu=voltage, scaling=1.0)
        else:
            sign = -1 if element.table in _DRAWING else 1
            _put(net, element, p_mw=sign * p, q_mvar=sign * q, scaling=1.0)
    for row in (switching.point.dc_lines.row - 1).tolist():
        link, columns = Element("dcline", net.dcline.index[row]), [DcLine.PF, DcLine.PT, DcLine.VF, DcLine.VT]
        at_start, at_end, start_voltage, end_voltage = switching.after.dcline[row, columns].tolist()
        # p_mw is what the sending end draws. pandapower takes 0 as backwards, with the fixed loss at the other end.
        sent = max(at_start, 1e-12) if net.dcline.p_mw[link.number] >= 0 else min(at_end, -1e-12)
        _put(net, link, p_mw=sent, vm_from_pu=start_voltage, vm_to_pu=end_voltage)


def _set_references(net: Any, tables: Converted, switching: Switching) -> None:
    """Every external grid holds its angle in a power flow, so the angles between them set their shares of the load."""
    grid, bus = switching.point, switching.after.bus[switching.point.buses.row - 1]
    island = island_labels(grid, switching.after.branch[grid.branches.row - 1, Branch.STATUS] > 0)
    _, lag = vector_groups(tables) or (None, np.zeros(len(tables.bus)))
    angle = bus[:, Bus.VA] + np.degrees(grid.buses.angle_offset) - lag[grid.unsplit.buses.row[grid.bus_origin] - 1]
    units = [(tables.generators[row - 1], at) for row, at in zip(grid.generators.row, grid.generators.bus, strict=True)]
    # For each island, the angle here of what is 0° in pandapower. A generator that is a slack is held at 0°.
    origins = {island[at]: angle[at] for unit, at in units if unit.table == "gen" and net.gen.slack[unit.number]}
    for unit, at in units:
        if unit.table == "ext_grid":
            origin = origins.setdefault(island[at], angle[at] - net.ext_grid.va_degree[unit.number])
            _put(net, unit, va_degree=round(float(angle[at] - origin), 12))
    for unit, at in units:
        if unit.table == "gen" and bus[at, Bus.TYPE] == BusType.REFERENCE and island[at] not in origins:
            origins[island[at]] = angle[at]
            _put(net, unit, slack=True)


def _split(net: Any, tables: Converted, moved: MovedElements) -> None:
    """A new bus, with an open coupler to the old one."""
    from pandapower.create import create_bus, create_switch

    old = net.bus.loc[moved.bus]
    kept = {name: old[name] for name in ("type", "zone", "min_vm_pu", "max_vm_pu") if name in old}
    name = f"{old['name']} (busbar 2)" if isinstance(old["name"], str) else None
    new = create_bus(net, old.vn_kv, name, None if moved.new_bus in net.bus.index else moved.new_bus, **kept)
    if "geo" in old:
        net.bus.at[new, "geo"] = old["geo"]
    branches = [tables.branches[row] for row in moved.lines]
    for element in branches:
        if element.table != "xward":
            _move_end(net, tables, element, moved.bus, new)
    for element in (tables.generators[row] for row in moved.generators):
        _put(net, element, bus=new)
    for table in ("load", "sgen", "storage", "motor") * moved.load + ("shunt",) * moved.shunt:
        fixed = is_fixed(net[table]) if table in ("load", "sgen", "storage") else True
        net[table].loc[_at_bus(net[table], tables, moved.bus) & fixed, "bus"] = new
    for table in ("ward", "xward"):
        for number in net[table].index[_at_bus(net[table], tables, moved.bus)].tolist():
            ward = Element(table, number)
            _move_ward(net, ward, moved, new, is_moved=ward in branches if table == "xward" else moved.load)
    create_switch(net, moved.bus, new, "b", closed=False, type="CB", name="coupler")


def _move_end(net: Any, tables: Converted, branch: Element, bus: int, new: int) -> None:
    """The switches at that end go with it."""
    for column in filter(None, bus_columns(branch)):
        if tables.bus_rows.get(old := net[branch.table].at[branch.number, column]) == tables.bus_rows[bus]:
            _put(net, branch, **{column: new})
            is_its = (net.switch.et.map(BRANCH_SWITCHES) == branch.table) & (net.switch.element == branch.number)
            net.switch.loc[is_its & (net.switch.bus == old), "bus"] = new


def _move_ward(net: Any, ward: Element, moved: MovedElements, new: int, *, is_moved: bool) -> None:
    """A ward equivalent is both a load and a shunt. A part that goes to the other busbar becomes a ward of its own."""
    from pandapower.create import create_ward

    old = net[ward.table].loc[ward.number]
    for part, columns in _WARD_PARTS.items():
        if getattr(moved, part) != is_moved and old[list(columns)].any():
            powers = {name: old[name] if name in columns else 0.0 for names in _WARD_PARTS.values() for name in names}
            create_ward(net, old.bus if is_moved else new, **powers, in_service=old.in_service)
            _put(net, ward, **dict.fromkeys(columns, 0.0))
    if is_moved:
        _put(net, ward, bus=new)
