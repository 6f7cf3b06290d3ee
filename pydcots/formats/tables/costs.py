"""Generators' costs from a table with the columns bus, id, c2, c1 and c0, and the template of such a table."""

import csv
import io
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.formats.fields import Fields
from pydcots.formats.tables.cells import printable
from pydcots.formats.tables.sheet import Sheet, frame_sheet, read_sheet
from pydcots.network import Network
from pydcots.network.case_data import Bus, BusType, Cost, CostModel, Gen, Value, in_service
from pydcots.network.problems import Problems, show, some_of
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, check_output_path, write_atomically

NO_COSTS = "The grid has no costs. To solve it, give them with --costs; `pydcots check --write-costs` writes the table."

_COLUMNS = {
    "bus": ("bus", "bus number"),
    "id": ("id", "unit id", "machine id"),
    "c2": ("c2",),
    "c1": ("c1",),
    "c0": ("c0",),
}
_TEMPLATE_ONLY = ("in service", "pmin mw", "pmax mw", "bus name")  # They help whoever fills in the costs.
_WITH_UNIT = re.compile(r" ?[(\[].*[)\]]$")
_MONEY = (
    r"(?:(?:us|ca|au?|nz)?\$|[€£¥₹]|usd|eur|gbp|chf|cad|aud|nzd|[dns][eko]k|jpy|cny|inr|brl|pln|zar|dollars?|euros?)"
)
_UNITS = {
    "c2": ("$/MW²h", r"/mw2(/?hr?)?|/mwh2|/hr?/?mw2|/mwh/mw|/mw/mwh"),
    "c1": ("$/MWh", r"/mw(/?hr?)?|/hr?/?mw"),
    "c0": ("$/h", r"(/(hr?|hour))?"),
}
"""Each coefficient's unit, and how it may be spelled after the currency, without spaces, dots and brackets."""
_POLYNOMIAL = [CostModel.POLYNOMIAL, 0, 0, 3]
_PSSE_LABEL = re.compile(r"[0-9]+:([^\s:]+)")


def supply_costs(fields: Fields, costs: Any, problems: Problems, *, required: bool = True) -> None:
    """Set `gencost` from `costs`, a path or a DataFrame, for the units that it lists. Other units keep the file's.

    Units in service that are left with no cost go into `problems`. But unless costs are `required`, a grid with none
    at all gets empty polynomials and the note NO_COSTS. Raises InputError for a faulty table.
    """
    gen, own = fields.values.get("gen"), fields.values.get("gencost", np.empty((0, 0)))
    if not _is_table(gen, len(Gen)) or not isinstance(own, np.ndarray) or "gencost" in problems.unreadable_fields:
        return  # the reader's own complaint says more
    assert isinstance(gen, np.ndarray)
    if costs is None and own.size:
        return
    if costs is None and not required:
        fields.values["gencost"] = np.tile([CostModel.POLYNOMIAL, 0.0, 0.0, 0.0], (len(gen), 1))
        fields.notes.append(NO_COSTS)
        return

    names = fields.values.get("gen_name")
    ids = unit_ids(gen, [str(row[0]) for row in names if row] if isinstance(names, tuple) else ())
    given = {} if costs is None else _read(_sheet(costs), gen, ids, fields.notes)
    table, has_own = _widened(own, len(gen))
    for row, coefficients in given.items():
        table[row] = 0.0
        table[row, : Cost.FIRST + 3] = [*_POLYNOMIAL, *coefficients]
    fields.values["gencost"] = table
    running, is_given = _running(gen, fields.values.get("bus")), np.isin(np.arange(len(gen)), list(given))
    if has_own.any():
        fields.notes.append(f"The table of costs replaces the grid's own for {len(given)} of {len(gen)} generators.")
    if lacking := [f"{show(gen[row, Gen.BUS])}:{ids[row]}" for row in np.flatnonzero(running & ~has_own & ~is_given)]:
        _complain(lacking, costs is not None, problems)


def unit_ids(gen: Array, labels: Sequence[str]) -> list[str]:
    """A RAW file's own ids. In other files the rows at each bus count from 1, as MATPOWER's save2psse counts them."""
    own = [match[1] for label in labels if (match := _PSSE_LABEL.fullmatch(label))]
    if len(own) == len(gen):
        return own
    seen: Counter[float] = Counter()
    ids = []
    for bus in gen[:, Gen.BUS].tolist():
        seen[bus] += 1
        ids.append(str(seen[bus]))
    return ids


def write_cost_template(network: Network, path: PathLike) -> None:
    """Write a CSV file with a row for each generator and empty costs. Raises InputError if the file exists."""
    if check_output_path(path, inputs=[network.source.path]).exists():
        raise InputError(f"{path} exists, and may hold costs that were filled in. Choose another name, or delete it.")
    case, text = network.source, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_COLUMNS, *(key.replace(" ", "_") for key in _TEMPLATE_ONLY)])
    bus_names = dict(zip(case.bus[:, Bus.NUMBER].tolist(), case.labels.get("bus", ()), strict=False))
    ids = unit_ids(case.gen, case.labels.get("gen", ()))
    for unit, unit_id, is_on in zip(case.gen, ids, in_service(case, "gen"), strict=True):
        about = ["yes" if is_on else "no", show(unit[Gen.PMIN]), show(unit[Gen.PMAX])]
        name = bus_names.get(unit[Gen.BUS], "")
        writer.writerow([show(unit[Gen.BUS]), _as_text(unit_id), "", "", "", *about, _as_text(name)])
    write_atomically(path, text.getvalue().encode(errors="replace"))


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    cell = printable(cell)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell


def _is_table(value: Value | None, width: int) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0 and value.shape[1] >= width


def _running(gen: Array, bus: Value | None) -> Mask:
    if not isinstance(bus, np.ndarray) or not _is_table(bus, len(Bus)):
        return gen[:, Gen.STATUS] > 0
    isolated = bus[bus[:, Bus.TYPE] == BusType.ISOLATED, Bus.NUMBER]
    return (gen[:, Gen.STATUS] > 0) & ~np.isin(gen[:, Gen.BUS], isolated)


def _widened(own: Array, units: int) -> tuple[Array, Mask]:
    """The file's costs with a row for each unit, and which of them state a cost. NaN keeps the rest from being free."""
    table = np.zeros((max(units, len(own)), max(own.shape[1], Cost.FIRST + 3)))
    table[: len(own), : own.shape[1]] = own
    has_own = (table[:units, Cost.COUNT] > 0) & ~np.isnan(table[:units, Cost.FIRST])
    table[np.flatnonzero(~has_own), : Cost.FIRST + 3] = [*_POLYNOMIAL, np.nan, np.nan, np.nan]
    return table, has_own


def _complain(lacking: list[str], has_table: bool, problems: Problems) -> None:
    units = f"{len(lacking)} generator{'s' * (len(lacking) > 1)} in service (bus:id): {', '.join(lacking)}."
    if has_table:
        problems.add(f"the table of costs has none for {units} Add a row for each, with zeros if it costs nothing.")
    else:
        truncated = f"{problems.prefix}gencost is missing, or the file is truncated, so " if problems.prefix else ""
        problems.add(
            f"{truncated}there is no cost for {units} Give the costs with --costs FILE.csv. "
            "`pydcots check CASE --write-costs FILE.csv` writes that file for you to fill in."
        )
    problems.unreadable_fields.add("gencost")


def _sheet(costs: Any) -> Sheet:
    if isinstance(costs, str | os.PathLike):
        known = {key for keys in _COLUMNS.values() for key in keys}
        return read_sheet(Path(costs), "table of costs", lambda key: _without_unit(key) in known)
    if not hasattr(costs, "to_csv") or not hasattr(costs, "columns"):
        raise InputError(f"The costs are a CSV file's path or a DataFrame, not {type(costs).__name__}.")
    return frame_sheet(
        costs, "The DataFrame of costs", [None if name is None else str(name) for name in costs.index.names]
    )


def _without_unit(key: str) -> str:
    return _WITH_UNIT.sub("", key)


def _columns(sheet: Sheet) -> list[int]:
    found = {
        name: sheet.column(*(key for key in sheet.keys if _without_unit(key) in keys))
        for name, keys in _COLUMNS.items()
    }
    if missing := [name for name, column in found.items() if column is None]:
        raise InputError(
            f"{sheet.origin} has no column {' or '.join(missing)}: it has {some_of(map(repr, sheet.header))}. "
            "The columns are bus, id, c2, c1 and c0, for a cost of c2·P² + c1·P + c0 in $/h with P in MW."
        )
    columns = {name: column for name, column in found.items() if column is not None}
    for name, (unit, spellings) in _UNITS.items():
        for stated in re.findall(r"[(\[](.*)[)\]]$", sheet.keys[columns[name]]):
            if not re.fullmatch(
                rf"-?|{_MONEY}(?:{spellings})", re.sub(r"[\s()\[\]^*·⋅.-]", "", stated).replace("per", "/")
            ):
                complaint = f"{name} is read in {unit}, with P in MW. Convert the column, and change its heading."
                raise sheet.error(None, columns[name], complaint)
    return list(columns.values())


def _read(sheet: Sheet, gen: Array, ids: list[str], notes: list[str]) -> dict[int, Array]:
    """The 0-based row of each unit whose costs are filled in → (c2, c1, c0)."""
    bus_column, id_column, *cost_columns = _columns(sheet)
    units: dict[float, dict[str, int]] = defaultdict(dict)
    for row, unit_id in enumerate(ids):
        units[gen[row, Gen.BUS]][unit_id] = row
    coefficients = np.column_stack([sheet.numbers(column, empty=np.nan) for column in cost_columns])
    given: dict[int, Array] = {}
    listed: dict[int, int] = {}
    for row, bus in enumerate(sheet.whole_numbers(bus_column).tolist()):
        if bus not in units:
            raise sheet.error(row, bus_column, f"the grid has no generator at bus {bus}.")
        matches = _matching(sheet.rows[row][id_column], units[bus])
        if len(matches) != 1:
            complaint = f"{sheet.rows[row][id_column]!r:.40} is not the id of one generator at bus {bus}."
            raise sheet.error(row, id_column, f"{complaint} The ids there are {', '.join(units[bus])}.")
        if (unit := matches[0]) in listed:
            raise sheet.error(row, id_column, f"generator {bus}:{ids[unit]} is also in row {listed[unit]}. Keep one.")
        listed[unit] = sheet.row_numbers[row]
        if np.isnan(coefficients[row]).all():
            continue
        if np.isnan(coefficients[row, 1]):
            raise sheet.error(row, cost_columns[1], "it is empty. Give the cost in $/MWh, or 0.")
        if coefficients[row, 0] < 0:
            raise sheet.error(row, cost_columns[0], "a negative c2 makes the cost concave, which is not modelled.")
        given[unit] = np.nan_to_num(coefficients[row])
    about = [column for column, key in enumerate(sheet.keys) if key in _TEMPLATE_ONLY]
    notes += [*sheet.notes, *sheet.unread([bus_column, id_column, *cost_columns, *about])]
    if (gaps := np.isnan(coefficients).any(axis=1) & ~np.isnan(coefficients).all(axis=1)).any():
        rows = some_of(str(number) for number in np.array(sheet.row_numbers)[gaps])
        notes.append(f"{sheet.origin}: an empty c2 or c0 is taken as 0, in row {rows}.")
    return given


def _matching(cell: str, units: dict[str, int]) -> list[int]:
    """A spreadsheet turns the id 01 into 1, and pandas into 1.0. An empty cell will do for a bus's only unit."""
    wanted = cell.strip("'\" ")
    if wanted in units:
        return [units[wanted]]

    def loosely(text: str) -> str:
        return re.sub(r"^0*([0-9]+?)([.,]0+)?$", r"\1", text).casefold()

    return [row for unit_id, row in units.items() if not wanted or loosely(printable(unit_id)) == loosely(wanted)]
