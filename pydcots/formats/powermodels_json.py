"""PowerModels' network data, turned back into MATPOWER's tables and units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pydcots.formats.fields import UNMODELLED, Fields, check_size
from pydcots.network.case_data import Branch, Bus, BusType, Conventions, Cost, CostModel, DcLine, Gen
from pydcots.network.problems import Problems, show, some_of
from pydcots.runtime.arrays import Array

Component = Mapping[str, Any]

# Each table's keys in the order of MATPOWER's columns, with `=default` where PowerModels needs no value.
_KEYS = {
    "bus": "bus_i bus_type -=0 -=0 -=0 -=0 area=1 vm=1 va=0 base_kv=0 zone=1 vmax vmin",
    "gen": "gen_bus pg=0 qg=0 qmax qmin vg=1 mbase=0 gen_status pmax pmin",
    "branch": "f_bus t_bus br_r br_x -=0 rate_a=0 rate_b=0 rate_c=0 tap=1 shift=0 br_status angmin=0 angmax=0 "
    "g_fr=0 b_fr=0 g_to=0 b_to=0",
    "dcline": "f_bus t_bus br_status pf=0 pt=0 qf=0 qt=0 vf=1 vt=1 pminf pmaxf qminf qmaxf qmint qmaxt loss0 loss1 "
    "pmint pmaxt",
    "load": "load_bus status=1 pd qd",
    "shunt": "shunt_bus status=1 gs bs",
}
_POWERS = {"pd", "qd", "gs", "bs", "pg", "qg", "pf", "pt", "qf", "qt", "rate_a", "rate_b", "rate_c", "loss0"}
_LIMITS = ("pmin", "pmax", "qmin", "qmax")
_ANGLES = {"va", "shift", "angmin", "angmax"}


def is_powermodels(data: Mapping[Any, Any]) -> bool:
    return isinstance(data.get("bus"), Mapping) or "nw" in data


def read_powermodels(data: Mapping[str, Any], problems: Problems) -> Fields:
    if data.get("multinetwork") or "nw" in data:
        problems.stop("this is a multinetwork, which pydcots does not model. Save one of its networks alone.")
    if data.get("conductors", 1) != 1:
        problems.stop("this grid has several conductors, which pydcots does not model.")
    base = _number(data.get("baseMVA"))
    if base is None or not 0 < base < math.inf:
        problems.stop("baseMVA must be one positive number, such as 100.")
    if not isinstance(data.get("per_unit"), bool):
        problems.stop("per_unit must be true or false. Without it, the units are unknown.")
    scale = base if data["per_unit"] else 1.0

    components = {name: _components(data, name, problems) for name in _KEYS}
    tables = {name: _table(name, rows, scale, data["per_unit"], problems) for name, rows in components.items()}
    bus, branch = tables["bus"], tables["branch"]
    _add_to_buses(bus, "load", tables["load"], Bus.PD, problems)
    _add_to_buses(bus, "shunt", tables["shunt"], Bus.GS, problems)
    tables["gen"][tables["gen"][:, Gen.MBASE] == 0, Gen.MBASE] = base
    _refuse_unmodelled(data, components["branch"], bus, problems)

    fields = Fields(conventions=Conventions.POWERMODELS)
    shunts = branch[:, len(Branch) :]
    branch[:, Branch.B] = shunts[:, 1] + shunts[:, 3]
    problems.add_rows("branch", ~np.isfinite(shunts[:, 0] + shunts[:, 2]), lambda i: "needs finite g_fr and g_to.")
    if shunts[:, ::2].any() or (shunts[:, 1] != shunts[:, 3]).any():
        fields.branch_shunts = shunts
    fields.values = {
        "baseMVA": np.array([[base]]),
        "bus": bus,
        "gen": tables["gen"],
        "branch": branch,
        "dcline": _dc_lines(tables["dcline"]),
        "dclinecost": _costs("dcline", components["dcline"], scale, problems),
    }
    if any("cost" in gen for gen in components["gen"].values()):
        fields.values["gencost"] = _costs("gen", components["gen"], scale, problems)
    for name in ("bus", "gen", "branch"):
        rows = components[name]
        renumbered = name != "bus" and list(rows) != list(range(1, len(rows) + 1))
        if renumbered:
            fields.notes.append(f"The {name} ids have gaps. Rows are counted in their order, and labelled with the id.")
        if renumbered or any("name" in row for row in rows.values()):
            labels = (f"{name} {key}" if renumbered else _label(row.get("name")) for key, row in rows.items())
            fields.values[f"{name}_name"] = tuple(zip(labels))
    known = {*_KEYS, *UNMODELLED, "areas"}
    if unused := [key for key, value in data.items() if isinstance(value, Mapping) and value and key not in known]:
        fields.notes.append(f"No model reads these fields: {some_of(sorted(unused))}.")
    return fields


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _label(name: Any) -> str:
    return "" if name is None else str(name)


def _components(data: Mapping[str, Any], name: str, problems: Problems) -> dict[int, Component]:
    table = data.get(name) or {}
    if not isinstance(table, Mapping) or not all(isinstance(row, Mapping) for row in table.values()):
        problems.stop(f"{name} must map ids to components, as PowerModels writes it.")
    check_size(name, len(table), problems)
    try:
        rows = dict(sorted(((int(key), row) for key, row in table.items()), key=lambda item: item[0]))
    except (TypeError, ValueError):
        problems.stop(f"the ids in {name} must be whole numbers.")
    if len(rows) < len(table):
        problems.stop(f"two ids in {name} are the same number.")
    problems.row_names[name] = [f"{name} {key}" for key in rows]
    return rows


def _table(name: str, rows: dict[int, Component], scale: float, per_unit: bool, problems: Problems) -> Array:
    columns = [key.partition("=")[::2] for key in _KEYS[name].split()]
    table = np.empty((len(rows), len(columns)))
    for row, component in enumerate(rows.values()):
        faults = []
        for column, (key, default) in enumerate(columns):
            value = component.get(key)
            if value is None and key in component and key.startswith(_LIMITS):  # JSON has no Inf
                value = -math.inf if "min" in key else math.inf
            number = _number(float(default) if value is None and default else value)
            table[row, column] = math.nan if number is None else number
            if number is None:
                faults.append(key)
        if faults:
            problems.add_row(name, row, f"has no number for {', '.join(faults)}.", kind=name)
            problems.unreadable_rows.add((name, row))
    for column, (key, _) in enumerate(columns):
        if key in _POWERS or key.startswith(_LIMITS):
            table[:, column] *= scale
        elif key in _ANGLES and per_unit:
            table[:, column] = np.degrees(table[:, column])
    return table


def _add_to_buses(bus: Array, name: str, table: Array, column: int, problems: Problems) -> None:
    rows = {number: row for row, number in enumerate(bus[:, Bus.NUMBER].tolist())}
    for row, (number, status, *power) in enumerate(table.tolist()):
        if number not in rows:
            problems.add_row(name, row, f"is at bus {show(number)}, which is not in bus.", kind=name)
        elif status != 0 and (name, row) not in problems.unreadable_rows:
            bus[rows[number], column : column + 2] += power


def _dc_lines(table: Array) -> Array:
    """PowerModels bounds both ends. MATPOWER's PMIN and PMAX bound the from end, or the to end where negative."""
    loss0, kept = table[:, [DcLine.LOSS0]], 1 - table[:, [DcLine.LOSS1]]
    with np.errstate(all="ignore"):
        high, low = ((loss0 - table[:, len(DcLine) :]) / kept).T
        limits = np.column_stack([np.maximum(table[:, DcLine.PMIN], low), np.minimum(table[:, DcLine.PMAX], high)])
        table[:, [DcLine.PMIN, DcLine.PMAX]] = np.where(limits >= 0, limits, limits * kept - loss0)
    table[:, [DcLine.PT, DcLine.QF, DcLine.QT]] *= -1
    return table


def _costs(name: str, components: dict[int, Component], scale: float, problems: Problems) -> Array:
    rows = []
    for row, component in enumerate(components.values()):
        given = component.get("cost")
        numbers = [_number(value) for value in given] if isinstance(given, list | tuple | np.ndarray) else [None]
        model = _number(component.get("model"))
        if None in numbers or model is None:
            is_needed = component.get("gen_status") != 0 if name == "gen" else given is not None
            if is_needed:
                problems.add_row(name, row, "has no cost: it needs `model`, and numbers in `cost`.", kind="cost")
            model, numbers = CostModel.POLYNOMIAL, []
        values = np.array(numbers, dtype=float)
        if model == CostModel.PIECEWISE:
            values[::2] *= scale
        else:
            with np.errstate(over="ignore"):
                values /= scale ** np.arange(len(values))[::-1]
        count = len(values) / 2 if model == CostModel.PIECEWISE else len(values)
        rows.append([model, *(_number(component.get(key)) or 0.0 for key in ("startup", "shutdown")), count, *values])
    width = max([len(Cost), *map(len, rows)])
    check_size(f"{name}cost", len(rows) * width // 100, problems)
    return np.array([row + [0.0] * (width - len(row)) for row in rows]).reshape(len(rows), width)


def _refuse_unmodelled(data: Mapping[str, Any], branches: dict[int, Component], bus: Array, problems: Problems) -> None:
    isolated = set(bus[bus[:, Bus.TYPE] == BusType.ISOLATED, Bus.NUMBER].tolist())

    def is_active(component: Any) -> bool:
        if not isinstance(component, Mapping):
            return True
        buses = (_number(component.get(key)) for key in ("storage_bus", "f_bus", "t_bus"))
        return component.get("status") != 0 and isolated.isdisjoint(buses)

    for name, what in UNMODELLED.items():
        table = data.get(name)
        if table and (not isinstance(table, Mapping) or any(map(is_active, table.values()))):
            problems.unreadable_fields.add(name)
            problems.add_field(
                name, f"holds {what}, which pydcots does not model. Remove it to solve the grid without."
            )
    for row, branch in enumerate(branches.values()):
        if branch.get("c_rating_a") and branch.get("br_status") != 0:
            complaint = "has a current limit (c_rating_a), which pydcots does not model. Give rate_a in its place."
            problems.add_row("branch", row, complaint, kind="current")
