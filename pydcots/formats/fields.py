"""From the fields of a MATPOWER struct, whichever reader found them, to a CaseData."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pydcots.network.case_data import (
    Branch,
    Bus,
    BusType,
    CaseData,
    Conventions,
    Cost,
    CostModel,
    Coupler,
    DcLine,
    Gen,
    Value,
)
from pydcots.network.problems import Problems, show, some_of
from pydcots.runtime.arrays import Array

MAX_ROWS = 1_000_000  # Eight times the largest PGLib table. More would let a wrong file fill the memory.

WIDTHS = {
    "bus": (len(Bus), len(Bus)),
    "gen": (len(Gen), 21),
    "branch": (Branch.STATUS + 1, len(Branch)),
    "dcline": (len(DcLine), len(DcLine)),
    "gencost": (len(Cost), None),
    "dclinecost": (len(Cost), None),
}
"""The columns that each table needs, and those that are kept. The rest hold the results of a solved case."""
COST_TABLES = ("gencost", "dclinecost")
READ_FIELDS = frozenset({*WIDTHS, "baseMVA", "version"})
SOLUTION_FIELDS = frozenset(
    {"et", "f", "internal", "iterations", "lin", "mu", "nle", "nli", "nln", "om", "order", "qdc", "raw", "success"}
    | {"var", "x", "cost"}
)
_DESCRIPTIVE_FIELDS = frozenset({"areas", "gentype", "genfuel", "branch_alias", "gen_alias"})
_NO_ANGLE_LIMITS = (-360.0, 360.0)
# Fields that would change the problem, and that no model here has. They are refused by name.
UNMODELLED = {
    "storage": "storage",
    "switch": "switches",
    "A": "user-defined constraints",
    "N": "user-defined costs",
    "user_constraints": "user-defined constraints",
    "userfcn": "callback functions",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    **dict.fromkeys(["bus_dc", "branch_dc", "source_dc", "busdc", "branchdc", "dcbus", "dcbranch"], "a DC grid"),
    **dict.fromkeys(["convdc", "dcconv", "vsc"], "AC/DC converters"),
    **dict.fromkeys(["svc", "ssc", "tcsc"], "FACTS devices"),
    **dict.fromkeys(["bus3p", "gen3p", "line3p", "load3p", "xfmr3p", "shunt3p", "buslink"], "three-phase equipment"),
    **dict.fromkeys(["branch_r_asym", "branch_x_asym"], "asymmetric series impedances"),
}
# In PowerModels' tables: the width up to the status, which comes last, and the columns that hold buses.
_SWITCHABLE = {"storage": (17, [0]), "switch": (7, [0, 1])}


@dataclass
class Fields:
    """What a reader found."""

    values: dict[str, Value] = field(default_factory=dict)
    column_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    branch_shunts: Array | None = None
    embedded: Array | None = None
    couplers: tuple[Coupler, ...] = ()
    notes: list[str] = field(default_factory=list)
    conventions: Conventions = Conventions.MATPOWER
    """Those of the tool that the format belongs to."""


def check_size(name: str, rows: int, problems: Problems) -> None:
    if rows > MAX_ROWS:
        message = f"{problems.prefix}{name} is too large: the limit is {MAX_ROWS:,} rows a table."
        problems.stop(message, problems.field_lines.get(name))


def assemble_case(fields: Fields, name: str, problems: Problems) -> CaseData:
    """Every table comes back with its full width, and empty if it is unusable, so that validation can go on."""
    values, notes = fields.values, list(fields.notes)
    version = values.get("version", "2")
    is_version_1 = (version if isinstance(version, str) else "".join(map(show, _numbers(version)))) == "1"
    tables: dict[str, Any] = {table: _table(table, values.get(table), problems) for table in WIDTHS}
    tables["branch"] = _with_angle_limits(tables["branch"][:, : Branch.STATUS + 1 if is_version_1 else None])
    # Trailing columns of zeros are dropped, so that two copies of a grid have one checksum with or without them.
    used = np.flatnonzero(tables["gen"].any(axis=0))
    tables["gen"] = tables["gen"][:, : len(Gen) if is_version_1 else max(len(Gen), used.max(initial=0) + 1)]
    _count_costs(tables, problems)
    for table in COST_TABLES:
        tables[table] = _without_padding(tables[table])

    others = {key: value for key, value in values.items() if key not in READ_FIELDS}
    others = {key: value for key, value in others.items() if key.split(".")[0] not in SOLUTION_FIELDS}
    labels, label_fields = _take_labels(others, fields.column_names, tables, notes)
    case = CaseData(
        name=name,
        base_mva=_base_mva(values.get("baseMVA"), problems),
        **tables,
        conventions=fields.conventions,
        branch_shunts=fields.branch_shunts if len(tables["branch"]) else None,
        embedded=fields.embedded if fields.embedded is not None and fields.embedded.any() else None,
        couplers=fields.couplers,
        labels=labels,
        other_fields=others,
        column_names={key: names for key, names in fields.column_names.items() if key in others},
    )
    _refuse_unmodelled(case, problems)
    unused = [key for key, value in others.items() if len(value) and key not in _DESCRIPTIVE_FIELDS | label_fields]
    if unused:
        notes.append(f"No model reads these fields: {some_of(unused)}.")
    return replace(case, notes=tuple(notes))


def _numbers(value: Value | None) -> list[float]:
    return value.ravel().tolist()[:2] if isinstance(value, np.ndarray) else []


def _base_mva(value: Value | None, problems: Problems) -> float:
    numbers = _numbers(value)
    if len(numbers) == 1 and 1e-9 < numbers[0] < 1e12:
        return numbers[0]
    if "baseMVA" not in problems.unreadable_fields:
        problems.add_field("baseMVA", "is missing." if value is None else "must be one positive number, such as 100.")
    return 100.0


def _table(name: str, value: Value | None, problems: Problems) -> Array:
    needed, kept = WIDTHS[name]
    if name in problems.unreadable_fields:
        complaint = None
    elif value is None and name == "gencost":
        complaint = "is missing, or the file is truncated. Switching needs a cost for every generator."
    elif value is None:
        complaint = "is missing, or the file is truncated." if name in ("bus", "gen", "branch") else None
    elif not isinstance(value, np.ndarray):
        complaint = "must be a matrix of numbers."
    elif not value.size:
        complaint = "is empty." if name in ("bus", "gen", "branch") else None
    elif name in COST_TABLES and value.shape[1] == Cost.FIRST:  # whole, where the rows have no coefficients
        return np.pad(value, [(0, 0), (0, 1)], constant_values=np.nan)
    elif value.shape[1] < needed:
        complaint = f"has {value.shape[1]} columns, and needs at least {needed}."
    else:
        check_size(name, len(value), problems)
        return value[:, :kept].copy()
    if complaint:
        problems.add_field(
            name, complaint if problems.row_lines else complaint.replace(", or the file is truncated", "")
        )
        problems.unreadable_fields.add(name)
    return np.empty((0, needed))


def _with_angle_limits(branch: Array) -> Array:
    absent = _NO_ANGLE_LIMITS[branch.shape[1] - Branch.ANGMIN :]
    return np.hstack([branch, np.tile(absent, (len(branch), 1))])


def _count_costs(tables: dict[str, Array], problems: Problems) -> None:
    for units, noun in (("gen", "generator"), ("dcline", "DC line")):
        name = f"{units}cost"
        count, rows = len(tables[units]), len(tables[name])
        if {units, name} & problems.unreadable_fields or rows in (count, 2 * count if units == "gen" else 0):
            continue
        if rows < count:
            lacking = some_of(problems.element(units, row) for row in range(rows, count))
            problems.add_field(name, f"has {rows} rows for {count} {noun}s. There is no cost for {lacking}.")
        else:
            problems.add_field(name, f"has {rows} rows for {count} {noun}s. Give one row for each.")


def _without_padding(costs: Array) -> Array:
    count = np.clip(np.nan_to_num(costs[:, Cost.COUNT]), 0, costs.shape[1])
    width = Cost.FIRST + count * np.where(costs[:, Cost.MODEL] == CostModel.PIECEWISE, 2, 1)
    costs = np.where(np.arange(costs.shape[1]) < width[:, None], costs, 0.0)
    return costs[:, : int(width.max(initial=len(Cost)))]


def _take_labels(
    others: dict[str, Value], column_names: dict[str, tuple[str, ...]], tables: dict[str, Array], notes: list[str]
) -> tuple[dict[str, tuple[str, ...]], set[str]]:
    """Names come from `bus_name` and its like, or from a column called `name` in a table such as `bus_data`."""
    labels, sources = {}, set()
    for key, value in list(others.items()):
        table, _, suffix = key.partition("_")
        columns = column_names.get(key, ())
        if table not in ("bus", "gen", "branch") or table in labels or not isinstance(value, tuple) or not value:
            continue
        if "name" not in columns and suffix not in ("name", "names"):
            continue
        sources.add(key)
        rows = tuple(zip(value[0])) if len(value) == 1 and len(tables[table]) > 1 else value
        column = columns.index("name") if "name" in columns else 0
        if len(rows) != len(tables[table]) or any(len(row) <= column for row in rows):
            notes.append(f"{key} has {len(rows)} names for {len(tables[table])} rows, so they are not used.")
            continue
        names = (row[column] for row in rows)
        labels[table] = tuple(name.strip() if isinstance(name, str) else show(name) for name in names)
        if suffix == "name" and all(len(row) == 1 for row in rows):
            del others[key]  # the writer makes it again from the labels
    return labels, sources


def _refuse_unmodelled(case: CaseData, problems: Problems) -> None:
    for name, value in case.other_fields.items():
        root = name.split(".")[0]
        what = UNMODELLED.get(root)
        if "c_rating_a" in case.column_names.get(name, ()):
            what = "current limits (c_rating_a)"
        if what and root not in problems.unreadable_fields and len(value) and not _is_out_of_service(case, name, value):
            problems.unreadable_fields.add(root)
            problems.add_field(
                name, f"holds {what}, which pydcots does not model. Remove it to solve the grid without."
            )


def _is_out_of_service(case: CaseData, name: str, value: Value) -> bool:
    if name not in _SWITCHABLE or not isinstance(value, np.ndarray) or value.shape[1] != _SWITCHABLE[name][0]:
        return False
    isolated = case.bus[case.bus[:, Bus.TYPE] == BusType.ISOLATED, Bus.NUMBER]
    return bool(((value[:, -1] == 0) | np.isin(value[:, _SWITCHABLE[name][1]], isolated).any(axis=1)).all())
