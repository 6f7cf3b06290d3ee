"""A pandapower net as MATPOWER's tables, with its element indices kept as labels."""

import math
from typing import Any

import numpy as np

from pydcots.formats.fields import Fields
from pydcots.formats.matpower.structs import read_struct
from pydcots.formats.pandapower.converter import (
    NO_LIMIT,
    POWER_LIMITS,
    Converted,
    Element,
    convert,
    is_fixed,
    vector_groups,
)
from pydcots.formats.pandapower.costs import cost_tables
from pydcots.formats.pandapower.switches import find_couplers, with_open_switches, with_shared_voltage_limits
from pydcots.network.case_data import Branch, Bus, BusType, Conventions, DcLine, Gen
from pydcots.network.problems import Problems, some_of
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError

_UNMODELLED = ["svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc"]
_UNMODELLED += ["asymmetric_load", "asymmetric_sgen"]  # the converter leaves these out of an OPF
_VOLTAGE_DEPENDENT = r"^const_[zi]_"
_RATED = ("line", "trafo", "trafo3w")


def is_pandapower(case: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def read_pandapower(net: Any, problems: Problems, *, for_power_flow: bool = False) -> Fields:
    """The net is not modified. For a power flow it needs no costs, and none of an OPF's limits."""
    try:
        _refuse_unmodelled(net, problems)
        if not for_power_flow:
            _require_limits(net, problems)
        tables = convert(net)
        if (tightened := with_shared_voltage_limits(net, tables)) is not None:
            tables = convert(tightened)
        _require_connection(tables, problems)
        clock, _ = vector_groups(tables) or (None, None)
        if clock is not None:
            tables.branch[:, Branch.SHIFT] -= clock
        tables = with_open_switches(net, tables)
        couplers, dcline = find_couplers(net, tables), _dc_lines(net, tables)
        notes = _set_ratings(net, tables, for_power_flow)
    except InputError:
        raise
    except Exception as error:  # the converter has no error type of its own
        problems.stop(f"pandapower cannot convert it for an OPF ({type(error).__name__}: {error}).")

    names = {"branch": list(map(str, tables.branches)), "gen": list(map(str, tables.generators))}
    problems.row_names.update(names, dcline=[f"dcline {index}" for index in net.dcline.index])
    struct = {**_tables(net, tables), "dcline": dcline}
    costs, cost_notes = _costs(net, tables, dcline, problems, for_power_flow)
    fields = read_struct(struct | costs, problems)
    for table, rows in {**names, "bus": _bus_names(net, tables)}.items():
        fields.values[f"{table}_name"] = tuple(zip(rows))
    for table, elements in (("branch", tables.branches), ("gen", tables.generators)):
        if any(aliases := _own_names(net, elements)):
            fields.values[f"{table}_alias"] = tuple(zip(aliases))
    fields.conventions, fields.embedded, fields.couplers = Conventions.PANDAPOWER, tables.embedded, couplers
    fields.notes += cost_notes + _modelling_notes(net, tables, has_vector_groups=clock is not None) + notes
    return fields


def _refuse_unmodelled(net: Any, problems: Problems) -> None:
    def refuse(table: str, rows: Any, what: str) -> None:
        if len(rows):
            elements = some_of(f"{table} {index}" for index in rows.index)
            problems.add(f"pydcots does not model {what}: {elements}. Take it out of service, or replace it.")

    for table in _UNMODELLED:
        if table in net:
            refuse(table, net[table][net[table].in_service.astype(bool)], f"net.{table}")
    shares = net.load.filter(regex=_VOLTAGE_DEPENDENT).astype(float).fillna(0)
    refuse("load", net.load[shares.any(axis=1) & net.load.in_service.astype(bool)], "voltage-dependent load")


def _require_limits(net: Any, problems: Problems) -> None:
    for table in ("gen", "sgen", "load", "storage"):
        rows = net[table][net[table].in_service.astype(bool)]
        if table != "gen":
            rows = rows[~is_fixed(rows)]
        if len(rows) and (absent := [limit for limit in POWER_LIMITS if limit not in rows]):
            problems.stop(f"net.{table} needs {', '.join(absent)} for an OPF.")


def _require_connection(tables: Converted, problems: Problems) -> None:
    if not tables.is_connected.all():
        cut_off = some_of(str(tables.generators[row]) for row in np.flatnonzero(~tables.is_connected))
        problems.stop(f"nothing connects {cut_off} to the grid. Connect it, or take it out of service.")


def _tables(net: Any, tables: Converted) -> dict[str, Any]:
    from pandapower.pypower import idx_brch

    bus, gen, branch = tables.bus.copy(), tables.gen[:, : len(Gen)].copy(), tables.branch
    # The converter isolates a bus that has no branch. If it has load, that is a fault to report.
    loaded = np.isin(bus[:, Bus.NUMBER], net.bus.index[net.bus.in_service.astype(bool)])
    loaded &= bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    bus[loaded & (bus[:, Bus.TYPE] == BusType.ISOLATED), Bus.TYPE] = BusType.PQ
    gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = net.sn_mva
    struct = {"baseMVA": net.sn_mva, "bus": bus, "gen": gen, "branch": branch}
    for extra in ("g", "g_asym", "b_asym", "r_asym", "x_asym"):
        if (column := branch[:, getattr(idx_brch, f"BR_{extra.upper()}")]).any():
            struct[f"branch_{extra}"] = column
    return struct


def _costs(
    net: Any, tables: Converted, dcline: Array, problems: Problems, for_power_flow: bool
) -> tuple[dict[str, Array], list[str]]:
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        return {}, []
    elements = tables.generators + [Element("dcline", index) for index in net.dcline.index.tolist()]
    ranges = np.vstack([tables.gen[:, [Gen.PMIN, Gen.PMAX]], dcline[:, [DcLine.PMIN, DcLine.PMAX]]]).clip(
        -NO_LIMIT, NO_LIMIT
    )
    if not for_power_flow:
        return cost_tables(net, elements, ranges, problems)
    faults = Problems(problems.origin)
    try:
        costs, _ = cost_tables(net, elements, ranges, faults)
    except InputError:
        return {}, []
    return {} if faults else costs, []


def _set_ratings(net: Any, tables: Converted, for_power_flow: bool) -> list[str]:
    """RATE_C is `max_loading_percent_nminus1`, the limit after an outage in pandapower's contingency analysis."""
    ratings, unlimited = tables.branch[:, Branch.RATE_A : Branch.RATE_C + 1], []
    ratings[:, 0], ratings[:, 1:] = np.nan_to_num(ratings[:, 0], posinf=np.inf), 0
    for table in _RATED:
        rows = [row for row, element in enumerate(tables.branches) if element.table == table]
        nominal = _nominal_mva(net, table)
        if "max_loading_percent_nminus1" in net[table]:
            percent = np.resize(net[table].max_loading_percent_nminus1.to_numpy(float, na_value=np.nan), len(rows))
            ratings[rows, 2] = np.nan_to_num(nominal * percent / 100, posinf=0)
        if for_power_flow and (unrated := (ratings[rows, 0] == 0) & np.isfinite(nominal) & (nominal > 0)).any():
            ratings[rows, 0] = np.where(unrated, nominal, ratings[rows, 0])
            unlimited += [str(tables.branches[row]) for row in np.array(rows)[unrated]]
    return [f"With no max_loading_percent, the limit is taken as 100%: {some_of(unlimited)}."] if unlimited else []


def _nominal_mva(net: Any, table: str) -> Array:
    """What each of the table's branches carries at a loading of 100%, in the converter's order."""
    rows = net[table]
    if table == "trafo3w":
        return rows[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].to_numpy(float).ravel(order="F")
    one = rows.sn_mva if table == "trafo" else math.sqrt(3) * rows.max_i_ka * net.bus.vn_kv[rows.from_bus].to_numpy()
    return (one * rows.df * rows.parallel).to_numpy(float)


def _dc_lines(net: Any, tables: Converted) -> Array:
    """As in pandapower's OPF, sent = (1 + loss_percent / 100)·received + loss_mw. A negative `p_mw` sends backwards."""
    rows = []
    for link in net.dcline.to_dict("records"):
        share, fixed, most = link["loss_percent"] / 100, link["loss_mw"], _limit(link, "max_p_mw", math.inf)
        sent = abs(link["p_mw"])
        received = sent * (1 - share) - fixed  # its power flow's rule, which differs a little
        if link["p_mw"] >= 0:
            flows, limits, losses = [sent, received], [fixed, most], [fixed / (1 + share), share / (1 + share)]
        else:
            flows, limits, losses = [-received, -sent], [-most, 0.0], [fixed, -share]
        for end in ("from", "to"):
            limits += [_limit(link, f"min_q_{end}_mvar", -math.inf), _limit(link, f"max_q_{end}_mvar", math.inf)]
        ends = [tables.bus_number(link["from_bus"]), tables.bus_number(link["to_bus"])]
        rows.append([*ends, link["in_service"], *flows, 0, 0, link["vm_from_pu"], link["vm_to_pu"], *limits, *losses])
    return np.array(rows, dtype=float).reshape(-1, len(DcLine))


def _limit(link: dict[str, Any], name: str, absent: float) -> float:
    value = np.array(link.get(name), dtype=float).item()
    return absent if math.isnan(value) else value


def _bus_names(net: Any, tables: Converted) -> list[str]:
    names = net.bus.name.astype("string").fillna("").to_dict()
    return [str(names.get(int(number), "")) for number in tables.bus[:, Bus.NUMBER]]


def _own_names(net: Any, elements: list[Element]) -> list[str]:
    """The `name` column, where the user has filled it in."""
    tables = {element.table for element in elements if "name" in net[element.table]}
    names = {table: net[table]["name"].astype("string").fillna("").to_dict() for table in tables}
    found = ((names.get(element.table, {}).get(element.number, ""), element.winding) for element in elements)
    return [name and f"{name} {winding}".rstrip() for name, winding in found]


def _modelling_notes(net: Any, tables: Converted, *, has_vector_groups: bool) -> list[str]:
    notes = []
    if has_vector_groups:
        notes.append("Bus angles leave out the transformers' vector groups, which change no flow.")
    if any(element.table == "storage" for element in tables.generators):
        notes.append("Storage is dispatched within its power limits. Its state of charge sets no limit.")
    if tables.branch[:, Branch.RATE_A].any():
        notes.append("Loading limits bound apparent power here, where pandapower's OPF bounds current.")
    if net.sn_mva != 1 and net.dcline.loss_mw[net.dcline.in_service.astype(bool)].any():
        notes.append("A DC line's loss_mw is in MW, as in runpp. pandapower's OPF may multiply it by net.sn_mva.")
    if len(net.switch):
        notes.append("A closed switch merges its buses. An open one is a branch out of service, which may be closed.")
    return notes
