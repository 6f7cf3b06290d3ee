"""A pandapower net, through pandapower's own converter, with its element indices kept as labels."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pydcots.formats.fields import Fields
from pydcots.formats.matpower.structs import read_struct
from pydcots.formats.pandapower.costs import Element, cost_rows
from pydcots.network.case_data import Branch, Bus, BusType, Conventions, Gen
from pydcots.network.problems import Problems, some_of
from pydcots.network.references import CLOCK_STEP
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError

_UNMODELLED = ["dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc"]
_UNMODELLED += ["asymmetric_load", "asymmetric_sgen"]  # the converter leaves these out of an OPF
_VOLTAGE_DEPENDENT = r"^const_[zi]_"
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_UNLIMITED = 1e8  # the converter writes 1e9 where a limit is absent


def is_pandapower(case: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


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


def read_pandapower(net: Any, problems: Problems) -> Fields:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch

    net = copy.deepcopy(net)  # the converter writes into it
    costs = SimpleNamespace(poly_cost=net.poly_cost, pwl_cost=net.pwl_cost)
    try:
        with pandapower_silenced():
            _refuse_unmodelled(net, problems)
            _require_limits(net, problems)
            net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
            external = net.ext_grid.index.tolist()
            net.ext_grid = net.ext_grid.reset_index(drop=True)  # the converter takes their indices for positions
            # With its connectivity check, the converter would drop an unsupplied island silently.
            to_ppc(net, init="flat", mode="opf", check_connectivity=False)
            # That checks the net and sets the options, but returns nothing that is out of service. Its core does.
            whole, converted = _pd2ppc(net)
            net.ext_grid.index = external
    except InputError:
        raise
    except Exception as error:  # the converter has no error type of its own
        problems.stop(f"pandapower cannot convert it for an OPF ({type(error).__name__}: {error}).")

    bus, gen, branch = (np.real(whole[name]).copy() for name in ("bus", "gen", "branch"))
    numbers, bus_names = _bus_numbers(net, len(bus))
    elements, (branch_names, aliases) = _generator_elements(net), _branch_names(net, len(branch))
    names = {"branch": branch_names, "gen": [f"{table} {index}" for table, index in elements]}
    problems.row_names.update(names)
    if len(converted["gen"]) != len(gen):
        cut_off = (name for name, kept in zip(names["gen"], converted["internal"]["gen_is"], strict=True) if not kept)
        problems.stop(f"nothing connects {some_of(cut_off)} to the grid. Connect it, or take it out of service.")
    has_costs = len(costs.poly_cost) or len(costs.pwl_cost)
    gencost, notes = cost_rows(costs, elements, gen, problems) if has_costs else (None, [])
    _drop_vector_groups(branch, len(bus), notes)
    bus[:, Bus.NUMBER] = numbers
    # The converter isolates a bus that has no branch. If it has load, that is a fault to report.
    loaded = np.isin(numbers, net.bus.index[net.bus.in_service.astype(bool)]) & bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    bus[loaded & (bus[:, Bus.TYPE] == BusType.ISOLATED), Bus.TYPE] = BusType.PQ
    gen[:, Gen.BUS] = numbers[gen[:, Gen.BUS].astype(int)]
    branch[:, : Branch.TO + 1] = numbers[branch[:, : Branch.TO + 1].astype(int)]
    limits = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
    gen[:, limits] = np.where(abs(gen[:, limits]) >= _UNLIMITED, np.copysign(np.inf, gen[:, limits]), gen[:, limits])
    gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = net.sn_mva
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0

    struct = {"baseMVA": net.sn_mva, "bus": bus, "gen": gen[:, : len(Gen)], "branch": branch}
    struct["gencost"] = gencost
    for extra in ("g", "g_asym", "b_asym", "r_asym", "x_asym"):
        if (column := branch[:, getattr(idx_brch, f"BR_{extra.upper()}")]).any():
            struct[f"branch_{extra}"] = column
    fields = read_struct(struct, problems)
    fields.values.update({f"{table}_name": tuple(zip(rows)) for table, rows in {**names, "bus": bus_names}.items()})
    fields.conventions = Conventions.PANDAPOWER
    fields.embedded = _embedded_generation(net, len(bus))
    if any(aliases):
        fields.values["branch_alias"] = tuple(zip(aliases))
    if any(table == "storage" for table, _ in elements):
        notes.append("Storage is dispatched within its power limits. Its state of charge sets no limit.")
    if branch[:, Branch.RATE_A].any():
        notes.append("Loading limits bound apparent power here, where pandapower's OPF bounds current.")
    if len(net.switch):
        notes.append("Switches stay as they are set: a closed one merges its buses, and an open one ends its line.")
    fields.notes += notes
    return fields


def _refuse_unmodelled(net: Any, problems: Problems) -> None:
    def refuse(table: str, rows: Any, what: str) -> None:
        if len(rows):
            elements = some_of(f"{table} {index}" for index in rows.index)
            problems.add(f"pydcots does not model {what}: {elements}. Take it out of service, or replace it.")

    for table in _UNMODELLED:
        if table in net:
            refuse(table, net[table][net[table].in_service.astype(bool)], f"net.{table}")
    dependent = net.load.filter(regex=_VOLTAGE_DEPENDENT).astype(float).fillna(0).any(axis=1) & net.load.in_service
    refuse("load", net.load[dependent], "voltage-dependent load")


def _require_limits(net: Any, problems: Problems) -> None:
    for table in ("gen", "sgen", "load", "storage"):
        rows = net[table][net[table].in_service.astype(bool)]
        if table != "gen":
            rows = rows[rows.controllable.eq(True)] if "controllable" in rows else rows[:0]
        if len(rows) and (absent := [limit for limit in _LIMITS if limit not in rows]):
            problems.stop(f"net.{table} needs {', '.join(absent)} for an OPF.")


def _bus_numbers(net: Any, count: int) -> tuple[Array, list[str]]:
    """Merged buses take their lowest index. Buses that the converter adds are numbered after all others."""
    numbers, names = np.full(count, -1.0), [""] * count
    lookup = net._pd2ppc_lookups["bus"]
    for index, name in net.bus.name.sort_index(ascending=False).astype("string").fillna("").items():
        numbers[lookup[index]], names[lookup[index]] = index, str(name)
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    return numbers, names


def _branch_names(net: Any, count: int) -> tuple[list[str], list[str]]:
    """By table and index, and as the user named them."""
    names, given = [f"branch {row + 1}" for row in range(count)], [""] * count
    for table, (start, end) in net._pd2ppc_lookups["branch"].items():
        rows = net.switch[net._impedance_bb_switches] if table == "switch" else net[table]
        sides = (" hv", " mv", " lv") if table == "trafo3w" else ("",)
        names[start:end] = [f"{table} {index}{side}" for side in sides for index in rows.index]
        own = rows["name"].astype("string").fillna("") if "name" in rows else [""] * len(rows)
        given[start:end] = [name and f"{name}{side}" for side in sides for name in own]
    return names, given


def _generator_elements(net: Any) -> list[Element]:
    return [
        (table, index)
        for kind in net._gen_order
        for table in [kind.removesuffix("_controllable")]
        for index in net[table].index[net._is_elements[kind]].tolist()
    ]


def _embedded_generation(net: Any, count: int) -> Array:
    """The static generators that are not controllable, which the converter subtracts from the demand."""
    units = net.sgen[net._is_elements["sgen"]]
    if "controllable" in units:
        units = units[~units.controllable.eq(True)]
    generation = np.zeros((count, 2))
    power = units[["p_mw", "q_mvar"]].to_numpy(float) * units[["scaling"]].to_numpy(float)
    np.add.at(generation, net._pd2ppc_lookups["bus"][units.bus.to_numpy(int)], power)
    return generation


def _drop_vector_groups(branch: Array, buses: int, notes: list[str]) -> None:
    """A shift such as Dyn5's 150° defeats a flat start. If it cancels round every loop, it moves no power."""
    clock = np.round(np.nan_to_num(branch[:, Branch.SHIFT]) / CLOCK_STEP) * CLOCK_STEP
    if (abs(clock) <= CLOCK_STEP).all():
        return
    closed = branch[:, Branch.STATUS] > 0
    start, end = branch[closed, : Branch.TO + 1].astype(int).T
    step = dict(zip(zip(start, end, strict=True), clock[closed], strict=True))
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    lag = np.full(buses, np.nan)
    for root in start:
        if np.isnan(lag[root]):
            order, parents = breadth_first_order(graph, root, directed=False)
            lag[root] = 0
            for bus, parent in zip(order[1:], parents[order[1:]], strict=True):
                lag[bus] = lag[parent] + (step[parent, bus] if (parent, bus) in step else -step[bus, parent])
    if not ((lag[end] - lag[start] - clock[closed]) % 360).any():
        branch[:, Branch.SHIFT] -= clock
        notes.append("Bus angles leave out the transformers' vector groups, which change no flow.")
