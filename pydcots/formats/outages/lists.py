"""The user's list of outages: lines, a MATPOWER change table, or a table of names and rows."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydcots.formats.lines.names import line_files, resolve_lines
from pydcots.formats.lines.text import LineText, is_rows
from pydcots.formats.outages.change_table import is_change_table, read_change_table
from pydcots.formats.tables.sheet import Sheet, read_sheet, read_text
from pydcots.network import Network
from pydcots.runtime.errors import InputError

Entry = tuple[str, int | str]
"""An outage's name, with a branch row that it takes, or else the kind of a change that is not modelled."""

_WHAT = "list of outages"
_NAME = ("outage", "outages", "outage name", "contingency", "contingency name", "name", "names", "label", "id")
_LINES = re.compile(r"(branch |line )?(lines?|rows?|branch(es)?)( ?[0-9]+| [a-z])?")
_BUSES = (("from", "from bus", "fbus", "f bus"), ("to", "to bus", "tbus", "t bus"), ("circuit", "circuit id", "ckt"))
_KIND = ("type", "kind", "element", "element type", "equipment", "table")
_NOT_A_BRANCH = re.compile(r"(?:ct_t)?(gen|unit|machine|load|bus|shunt|storage|dc|hvdc|area)", re.IGNORECASE)
_GENERATORS = re.compile(r"(gen|generator|unit)s?( rows?)?")


def line_outage(row: int) -> str:
    return f"line {row}"


def read_outages(network: Network, given: Any) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """The branch rows of each outage by its name, and notes. Raises InputError."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    outages: dict[str, set[int]] = {}
    notes: list[str] = []
    for item in items:
        path = _file(item)
        entries = _read_file(network, path, notes) if path else _single_lines(network, item)
        for name, rows in _gather(entries, str(item), notes).items():
            if outages.setdefault(name, rows) != rows:
                raise InputError(f"Two lists of outages give {name!r} different lines. Rename it in {item}.")
    if not outages:
        raise InputError(" ".join(["The list of outages has no outage of a branch.", *notes]))
    return {name: tuple(sorted(rows)) for name, rows in outages.items()}, notes


def _file(item: Any) -> Path | None:
    if isinstance(item, os.PathLike):
        return Path(item)
    whole = Path(os.path.expanduser(item.strip())) if isinstance(item, str) else None  # noqa: PTH111
    files = line_files(item) if whole else []
    if files and whole not in files:
        raise InputError(f"The outages {item!r} mix a file with other lines. Give the option once for each.")
    return whole if files else None


def _single_lines(network: Network, given: Any) -> list[Entry]:
    return [(line_outage(row), row) for row in resolve_lines(network, [given], "--outages")]


def _gather(entries: Iterable[Entry], origin: str, notes: list[str]) -> dict[str, set[int]]:
    outages: dict[str, set[int]] = {}
    others: list[tuple[str, str]] = []
    for name, change in entries:
        if isinstance(change, str):
            others.append((name, change))
        else:
            outages.setdefault(name, set()).add(change)
    if others:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in Counter(kind for _, kind in others).most_common())
        names = {name for name, _ in others}
        partly = len(names & outages.keys())
        notes.append(
            f"Only the loss of branches is modelled, so {len(others):,} of the entries in {origin} ({kinds}) are not. "
            f"Outages left out: {len(names) - partly:,}."
            + (f" Outages studied with their branches only: {partly:,}." if partly else "")
        )
    return outages


def _read_file(network: Network, path: Path, notes: list[str]) -> Iterable[Entry]:
    text, _ = read_text(path, _WHAT)
    if is_change_table(text) or path.suffix.lower() == ".m":
        return read_change_table(text, str(path), len(network.source.branch))
    sheet, lines = read_sheet(path, _WHAT, _is_known, header_optional=True, ragged=True), LineText(network)
    notes += sheet.notes
    if sheet.header_row:
        entries = _from_columns(sheet, lines)
        return _single_lines(network, path) if entries is None else entries
    first = sheet.texts(0)
    if len(sheet.header) > 1 and not any(_names_lines(lines, cell) for cell in first):
        return list(_entries(sheet, lines, 0, list(range(1, len(sheet.header)))))
    if (
        len(first) > 1
        and (wide := next((row for row, cells in enumerate(sheet.rows) if any(cells[1:])), None)) is not None
    ):
        raise sheet.error(
            wide,
            0,
            f"without a header, {first[wide]!r} may be a line or the name of an outage. "
            "Add the header name,rows or, for outages without names, the header rows.",
        )
    return _single_lines(network, path)


def _is_known(key: str) -> bool:
    return key in (*_NAME, *_KIND, *_BUSES[0], *_BUSES[1]) or bool(_LINES.fullmatch(key) or _GENERATORS.fullmatch(key))


def _names_lines(lines: LineText, cell: str) -> bool:
    try:
        return bool(cell) and (is_rows(cell) or bool(lines.rows(cell, "")))
    except InputError:
        return False


def _from_columns(sheet: Sheet, lines: LineText) -> list[Entry] | None:
    """None where the table has only names, which are then those of lines."""
    columns = [column for column, key in enumerate(sheet.keys) if _LINES.fullmatch(key)]
    while columns and columns[-1] + 1 < len(sheet.keys) and not sheet.keys[columns[-1] + 1]:
        columns.append(columns[-1] + 1)
    if not columns and None in (sheet.column(*_BUSES[0]), sheet.column(*_BUSES[1])):
        return None
    name = next((sheet.column(key) for key in _NAME if key in sheet.keys), None)
    return list(_entries(sheet, lines, name if name is not None and any(sheet.texts(name)) else None, columns))


def _entries(sheet: Sheet, lines: LineText, name_column: int | None, columns: list[int]) -> Iterator[Entry]:
    """Rows of the table that have the same name make one outage."""
    start, end, circuit = (sheet.column(*keys) for keys in _BUSES)
    for row, cells in enumerate(sheet.rows):
        name = "" if name_column is None else " ".join(cells[name_column].split())
        name = f"contingency {name}" if name.isdigit() else name
        kinds = [(key, cell) for key, cell in zip(sheet.keys, cells, strict=True) if key in _KIND]
        if kind := next((cell.lower() for key, cell in kinds if _is_not_a_branch(key, cell)), None):
            yield name or f"row {row}", kind
            continue
        rows = [line for c in columns if cells[c] for line in _cell_rows(lines, cells[c], sheet.cell(row, c))]
        if not rows and start is not None and end is not None and (cells[start] or cells[end]):
            buses = [_whole(cells[start]), _whole(cells[end])]
            rows = lines.pair(buses, "" if circuit is None else _whole(cells[circuit]), sheet.cell(row, start))
        generators = any(cell and _GENERATORS.fullmatch(key) for key, cell in zip(sheet.keys, cells, strict=True))
        if not rows and not generators:
            raise sheet.error(row, columns[0] if columns else start or 0, "this row names no line.")
        rows = sorted(set(rows))
        if not name and name_column is not None:
            raise sheet.error(row, name_column, "the name is missing. Repeat a name to add a line to that outage.")
        name = name or (line_outage(rows[0]) if len(rows) == 1 else f"lines {'+'.join(map(str, rows))}")
        yield from ((name, line) for line in rows)
        if generators:
            yield name, "generator"


def _is_not_a_branch(key: str, cell: str) -> bool:
    """MATPOWER's change tables number the branch table 3."""
    return bool(_NOT_A_BRANCH.match(cell)) or (key == "table" and cell.isdigit() and cell != "3")


def _cell_rows(lines: LineText, cell: str, where: str) -> list[int]:
    numbers = re.sub(r"[;+&|/\[\]()]", " ", _whole(cell))
    return lines.rows(
        numbers if is_rows(numbers) else cell if lines.index.named(cell) else cell.replace(";", ","), where
    )


def _whole(cell: str) -> str:
    """Spreadsheets and pandas may write 12 as 12.0."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)
