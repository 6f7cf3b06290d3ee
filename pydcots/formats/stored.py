"""A grid as plain JSON values and back, without loss, so that a stored result needs no other file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.formats.fields import WIDTHS
from pydcots.network.case_data import Branch, Bus, CaseData, Conventions, Coupler, Value
from pydcots.network.problems import Problems
from pydcots.network.validation import validate
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError


def encode_case(case: CaseData) -> dict[str, Any]:
    """JSON has no Inf or NaN, so those are stored as the strings "inf", "-inf" and "nan"."""
    return {
        "name": case.name,
        "base_mva": case.base_mva,
        "working_base_mva": case.working_base_mva,
        "conventions": case.conventions.value,
        **{name: _encode_matrix(getattr(case, name)) for name in WIDTHS},
        "branch_shunts": None if case.branch_shunts is None else _encode_matrix(case.branch_shunts),
        "embedded": None if case.embedded is None else _encode_matrix(case.embedded),
        "couplers": [coupler._asdict() for coupler in case.couplers],
        "labels": {table: list(names) for table, names in case.labels.items()},
        "other_fields": {name: _encode_value(value) for name, value in case.other_fields.items()},
        "column_names": {field: list(names) for field, names in case.column_names.items()},
        "release": case.release,
        "path": None if case.path is None else str(case.path),
        "notes": list(case.notes),
    }


def decode_case(stored: Any) -> CaseData:
    """The inverse of `encode_case`, checked as a file is. `build_network` makes the same Network of it again."""
    case = _decode_case(stored)
    rows = {name: len(getattr(case, name)) for name in WIDTHS}
    is_whole = (
        0 < case.base_mva < math.inf
        and (case.working_base_mva is None or 0 < case.working_base_mva < math.inf)
        and all(getattr(case, name).shape[1] >= needed for name, (needed, _) in WIDTHS.items())
        and case.branch.shape[1] >= len(Branch)
        and rows["gencost"] in (rows["gen"], 2 * rows["gen"])
        and rows["dclinecost"] in (0, rows["dcline"])
        and all(len(names) == rows.get(table) for table, names in case.labels.items())
        and (case.branch_shunts is None or case.branch_shunts.shape == (rows["branch"], 4))
        and (case.embedded is None or (case.embedded.shape == (rows["bus"], 2) and np.isfinite(case.embedded).all()))
        and all(_fits(coupler, case) for coupler in case.couplers)
    )
    if not is_whole:
        raise InputError("The stored grid is damaged: its tables do not fit together.")
    validate(case, Problems("The stored grid"))
    return case


def _decode_case(stored: Any) -> CaseData:
    try:
        tables: dict[str, Any] = {name: _decode_matrix(stored[name]) for name in WIDTHS}
        return CaseData(
            name=str(stored["name"]),
            base_mva=float(stored["base_mva"]),
            **tables,
            # Files from before these two keys were solved as PowerModels reads them, on the file's base.
            conventions=Conventions(stored.get("conventions", Conventions.POWERMODELS)),
            working_base_mva=None if stored.get("working_base_mva") is None else float(stored["working_base_mva"]),
            branch_shunts=None if stored["branch_shunts"] is None else _decode_matrix(stored["branch_shunts"]),
            embedded=None if stored.get("embedded") is None else _decode_matrix(stored["embedded"]),
            couplers=tuple(map(_decode_coupler, stored.get("couplers", ()))),
            labels={table: tuple(map(str, names)) for table, names in stored["labels"].items()},
            other_fields={name: _decode_value(value) for name, value in stored["other_fields"].items()},
            column_names={field: tuple(map(str, names)) for field, names in stored["column_names"].items()},
            release=None if stored["release"] is None else str(stored["release"]),
            path=None if stored["path"] is None else Path(stored["path"]),
            notes=tuple(map(str, stored["notes"])),
        )
    except KeyError as error:
        raise InputError(f"The stored grid is damaged: it has no {error}.") from None
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"The stored grid is damaged: {error}.") from None


def _decode_coupler(stored: Any) -> Coupler:
    def pair(key: str) -> tuple[float, float]:
        active, reactive = stored[key]
        return float(active), float(reactive)

    return Coupler(
        name=str(stored["name"]),
        switches=tuple(map(int, stored["switches"])),
        bus=int(stored["bus"]),
        far_bus=int(stored["far_bus"]),
        lines=tuple(map(int, stored["lines"])),
        generators=tuple(map(int, stored["generators"])),
        load_shares=pair("load_shares"),
        embedded=pair("embedded"),
        shunt=pair("shunt"),
    )


def _fits(coupler: Coupler, case: CaseData) -> bool:
    return (
        coupler.bus in case.bus[:, Bus.NUMBER]
        and all(1 <= row <= len(case.branch) for row in coupler.lines)
        and all(1 <= row <= len(case.gen) for row in coupler.generators)
        and all(map(math.isfinite, (*coupler.load_shares, *coupler.embedded, *coupler.shunt)))
    )


def _encode_number(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)


def _encode_matrix(matrix: Array) -> dict[str, Any]:
    rows = matrix.tolist()
    for row in np.flatnonzero(~np.isfinite(matrix).all(axis=1)):
        rows[row] = [_encode_number(number) for number in rows[row]]
    return {"columns": matrix.shape[1], "rows": rows}


def _decode_matrix(stored: Any) -> Array:
    return np.array(stored["rows"], dtype=float).reshape(len(stored["rows"]), stored["columns"])


def _encode_value(value: Value) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, np.ndarray):
        return _encode_matrix(value)
    return [[cell if isinstance(cell, str) else {"number": _encode_number(cell)} for cell in row] for row in value]


def _decode_value(stored: Any) -> Value:
    if isinstance(stored, str):
        return stored
    if isinstance(stored, dict):
        return _decode_matrix(stored)
    return tuple(tuple(cell if isinstance(cell, str) else float(cell["number"]) for cell in row) for row in stored)
