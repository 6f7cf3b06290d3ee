"""A MATPOWER struct that is already in memory, and the extensions that a case turns on and off."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pydcots.formats.fields import READ_FIELDS, SOLUTION_FIELDS, UNMODELLED, WIDTHS, Fields
from pydcots.network.case_data import Branch, DcLine, Value
from pydcots.network.problems import Problems

_PANDAPOWER_SHUNTS = ("branch_g", "branch_g_asym", "branch_b_asym")
_DEEPEST = 10  # Levels of nested structs. Real cases have three; a dict that holds itself has no end.
STATUS = "userfcn.status."
_FIELDS = {"reserves": "reserves", "iflims": "if", "softlims": "softlims"}


def read_struct(struct: Mapping[Any, Any], problems: Problems) -> Fields:
    fields = Fields()
    for key, value in struct.items():
        if key not in SOLUTION_FIELDS and value is not None:
            _add(fields, str(key), value, problems)
    _take_branch_shunts(fields, problems)
    apply_toggles(fields)
    return fields


def member_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def members(struct: np.ndarray) -> dict[str, Any]:
    return {name: struct.flat[0][name] for name in member_names(struct)}


def _add(fields: Fields, name: str, raw: Any, problems: Problems) -> None:
    if member_names(raw) and raw.size == 1:
        raw = members(raw)
    if isinstance(raw, Mapping) and name not in READ_FIELDS and name.count(".") < _DEEPEST:
        for key, member in raw.items():
            _add(fields, f"{name}.{key}", member, problems)
        return
    try:
        fields.values[name] = _value(raw, is_table=name in WIDTHS)
    except (TypeError, ValueError, OverflowError):
        if name in READ_FIELDS:
            problems.add_field(name, "must hold real numbers only, in rows of one length.")
            problems.unreadable_fields.add(name)
        elif name.split(".")[0] in UNMODELLED:
            fields.values[name] = type(raw).__name__  # enough to be refused by name
        else:
            fields.notes.append(f"The field {name} is neither numbers nor text, and is left out.")


def _value(raw: Any, is_table: bool) -> Value:
    if (sparse.issparse(raw) or member_names(raw)) and 0 in raw.shape:
        return np.empty((0, 0))
    array = np.asarray(raw)
    if array.ndim > 2:
        raise ValueError
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind in "biuf" or (is_table and array.dtype.kind == "O"):
        return np.array(array, dtype=float, ndmin=2) if array.size else np.empty((0, 0))
    if array.dtype.kind not in "UO" or is_table:
        raise TypeError
    if array.dtype.kind == "U" and array.size <= 1:
        return "".join(array.ravel().tolist())
    rows = array if array.ndim == 2 else array.reshape(-1, 1)
    return tuple(tuple(map(_cell, row)) for row in rows)


def _cell(raw: Any) -> str | float:
    array = np.asarray(raw)
    if not array.size or raw is None:
        return ""
    value = array.item()
    return value if isinstance(value, str) else float(value)


def _take_branch_shunts(fields: Fields, problems: Problems) -> None:
    """pandapower's converter puts iron losses and unequal shunts beside the branch table."""
    given = {name: fields.values.pop(name) for name in _PANDAPOWER_SHUNTS if name in fields.values}
    branch = fields.values.get("branch")
    if not given or not isinstance(branch, np.ndarray) or branch.shape[1] <= Branch.B:
        return
    columns = dict.fromkeys(_PANDAPOWER_SHUNTS, np.zeros(len(branch)))
    for name, value in given.items():
        if isinstance(value, np.ndarray) and value.size == len(branch) and np.isfinite(value).all():
            columns[name] = value.ravel()
        else:
            problems.add_field(name, "needs one finite number for each branch. Load the pandapower net itself.")
    (g, extra_g, extra_b), b = columns.values(), branch[:, Branch.B]
    fields.branch_shunts = np.column_stack([g, b, g + extra_g, b + extra_b]) / 2


def apply_toggles(fields: Fields) -> None:
    """Leave out what is toggled off, and the callbacks of DC lines. Other callbacks stay, to be refused."""
    values = fields.values
    states = {key.removeprefix(STATUS): values.pop(key) for key in list(values) if key.startswith(STATUS)}
    is_on = {name: not isinstance(state, np.ndarray) or bool(state.any()) for name, state in states.items()}
    for name, field in _FIELDS.items():
        if is_on.get(name) is False and _drop(fields, field):
            fields.notes.append(f"The field {field} is left out, as toggle_{name} is off.")
    # Each stage has one callback for DC lines. One with several is an array of structs, which has no members here.
    callbacks = [key for key, value in values.items() if key.startswith("userfcn.") and len(value)]
    is_only_dc = [name for name in is_on if is_on[name]] == ["dcline"] and all(key.count(".") > 1 for key in callbacks)
    if is_only_dc or not callbacks:
        _drop(fields, "userfcn.")

    table = values.get("dcline")
    if not isinstance(table, np.ndarray) or table.shape[1] < len(DcLine) or not (table[:, DcLine.STATUS] > 0).any():
        return
    if "dcline" not in is_on:
        fields.notes.append("The DC lines are in service. MATPOWER leaves them out until toggle_dcline is on.")
    elif not is_on["dcline"]:
        table[:, DcLine.STATUS] = 0
        fields.notes.append("The DC lines are out of service, as toggle_dcline is off.")


def _drop(fields: Fields, root: str) -> bool:
    keys = [key for key in fields.values if key == root or key.startswith(f"{root.rstrip('.')}.")]
    for key in keys:
        del fields.values[key]
    return bool(keys)
