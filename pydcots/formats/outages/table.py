"""A CSV file of outages: a plain list, or a table with a row for each outage or for each element that it takes."""

import re
from collections.abc import Iterator
from pathlib import Path

from pydcots.formats.lines.files import (
    NAME_COLUMNS,
    LineColumns,
    has_header,
    is_line_column,
    plain_entries,
    refuse_bare_pairs,
    whole,
)
from pydcots.formats.lines.text import is_rows
from pydcots.formats.outages.change_table import is_change_sheet, read_change_sheet
from pydcots.formats.outages.entries import Entry, EquipmentText, outage_name
from pydcots.formats.tables.sheet import LISTS, Sheet, read_sheet
from pydcots.network import Network
from pydcots.network.problems import some_of
from pydcots.runtime.errors import InputError

WHAT = "list of outages"

_NAME = ("outage", "outages", "outage name", "contingency", "contingency name", *NAME_COLUMNS, "id")
_TYPE = ("type", "kind", "element type", "equipment type", "table")
_ELEMENT = ("element", "elements", "equipment")
_BUS = ("bus", "bus number", "gen bus", "generator bus")
_UNIT_ID = ("unit id", "machine id", "gen id", "generator id", "unit", "machine", "id")
_GENERATORS = re.compile(r"(gen|generator|unit|machine)s?( rows?| names?)?( ?[0-9]+| [a-z]|\.[0-9]+)?")

_LINE, _GENERATOR = "line", "generator"
# The words of a type, by the kind that they mean. The first kind with a word in the type is the one: "DC line" is a
# DC line, and "bus tie" and "generator transformer" are lines.
_KINDS = {
    "DC line": "dc hvdc dcline vsc",
    _LINE: "line branch circuit cable tie tower dct transformer trafo trafo3w xfmr gsu breaker switch tbrch",
    _GENERATOR: "gen generator generation generating unit machine plant sgen tgen",
    "load": "load demand tload",
    "shunt": "shunt capacitor svc statcom",
    "storage": "storage battery",
    "bus": "bus busbar tbus",
    "area": "area",
}
_WORDS = {kind: frozenset(words.split()) for kind, words in _KINDS.items()}


def read_outage_file(network: Network, path: Path, text: EquipmentText, notes: list[str]) -> Iterator[Entry]:
    """The entries of a table or a plain list. Raises InputError, which names the file's line or cell."""
    entries = list(plain_entries(path, WHAT, text.lines))
    texts = [entry for _, entry in entries]
    if has_header(texts, _is_known, lambda cell: text.lines.index.named(cell) or text.generators.named(cell)):
        sheet = read_sheet(path, WHAT, _is_known, ragged=True, limits=LISTS)
        notes += sheet.notes
        yield from read_change_sheet(network, sheet, notes) if is_change_sheet(sheet) else _Table(sheet, text, notes)
    elif (sheet_of_names := _without_header(path, texts, text)) is not None:
        notes += sheet_of_names.notes
        yield from _named_rows(sheet_of_names, text)
    else:
        refuse_bare_pairs(path, texts, text.lines)
        for entry, number in {entry: number for number, entry in entries}.items():  # each text once
            yield from text.each_alone(whole(entry, text.lines), f"--outages ({path}, line {number})")


def _is_known(key: str) -> bool:
    known = (*_NAME, *_TYPE, *_ELEMENT, *_BUS, *_UNIT_ID)
    return key in known or is_line_column(key) or bool(_GENERATORS.fullmatch(key))


def _without_header(path: Path, entries: list[str], text: EquipmentText) -> Sheet | None:
    """The table, where each row starts with an outage's name. None for a plain list of equipment."""
    if not any("," in entry and not text.lines.index.named(entry) for entry in entries):
        return None
    sheet = read_sheet(path, WHAT, (), header_optional=True, limits=LISTS)
    first = sheet.texts(0)
    wide = next((row for row, cells in enumerate(sheet.rows) if any(cells[1:])), None)
    if wide is not None and not any(_is_equipment(text, cell) for cell in first):
        return sheet
    if wide is not None and len(first) > 1:
        raise sheet.error(
            wide,
            0,
            f"without a header, {first[wide]!r:.60} may be a line or the name of an outage. "
            "Add the header name,rows or, for outages without names, the header rows.",
        )
    return None


def _is_equipment(text: EquipmentText, cell: str) -> bool:
    try:
        return bool(cell) and (is_rows(cell) or any(text.each_alone(cell, "")))
    except InputError:
        return False


def _named_rows(sheet: Sheet, text: EquipmentText) -> Iterator[Entry]:
    for row, cells in enumerate(sheet.rows):
        if not cells[0] or not any(cells[1:]):
            raise sheet.error(row, int(bool(cells[0])), "a row needs the name of an outage, and then its lines.")
        for column in filter(cells.__getitem__, range(1, len(cells))):
            yield Entry(outage_name(cells[0]), *_equipment(text, cells[column], sheet.cell(row, column)))


def _equipment(text: EquipmentText, cell: str, where: str) -> tuple[list[int], list[int]]:
    rest, generators = text.take_generators(whole(cell, text.lines), where)
    return text.lines.cell(rest, where), generators


def _kind(cell: str) -> str | None:
    """What a type such as "Bus tie" or "CT_TGEN" is about, by its whole words. None where they do not tell."""
    words = set(re.findall(r"[a-z0-9]+", cell.casefold()))
    words |= {word.removesuffix(ending) for word in words for ending in ("s", "es")}
    return next((kind for kind, known in _WORDS.items() if words & known), None)


class _Table:
    """A table with a header. Iterating gives an entry for each row."""

    def __init__(self, sheet: Sheet, text: EquipmentText, notes: list[str]) -> None:
        self._sheet, self._text, self._notes = sheet, text, notes
        self._lines = LineColumns(sheet, text.lines)
        self._used = self._lines.used
        self._bus = self._claim(_BUS)
        # With bus pairs, the column id is already a line's circuit. In a generator's row it is the unit's.
        self._unit_id = None if self._bus is None else self._first(_UNIT_ID)
        self._used |= {self._unit_id} if self._unit_id is not None else set()
        keys = enumerate(sheet.keys)
        self._units = [column for column, key in keys if _GENERATORS.fullmatch(key) and column not in self._used]
        self._used.update(self._units)
        self._type = self._claim(_TYPE)
        self._element = self._claim(_ELEMENT)
        self._name = self._claim(_NAME)
        names_equipment = bool(self._lines.groups or self._units) or self._bus is not None
        if self._element is not None and self._type is None and all(map(self._is_type, sheet.texts(self._element))):
            self._type, self._element = self._element, None
        self._by_name = self._element is None and not names_equipment
        if self._by_name:
            self._element, self._name = self._name, None
            if self._element is None:
                raise InputError(f"{sheet.origin} needs a column called rows, gen or name, or two called from and to.")
        if self._name is not None and not any(sheet.texts(self._name)):
            self._name = None

    def __iter__(self) -> Iterator[Entry]:
        yield from map(self._entry, range(len(self._sheet.rows)))
        self._notes += self._sheet.unread(self._used)
        types = () if self._type is None else dict.fromkeys(self._sheet.texts(self._type))
        if unknown := [f"{cell!r:.40}" for cell in types if cell and self._kind_of(cell) is None]:
            self._notes.append(
                f"{self._sheet.origin}: these types name no kind of equipment, so the numbers in their rows are "
                f"taken as lines: {some_of(unknown)}."
            )

    def _first(self, keys: tuple[str, ...]) -> int | None:
        return next((self._sheet.keys.index(key) for key in keys if key in self._sheet.keys), None)

    def _claim(self, keys: tuple[str, ...]) -> int | None:
        """The first column with one of these keys that has no other use."""
        free = [(key, column) for column, key in enumerate(self._sheet.keys) if column not in self._used]
        column = next((column for wanted in keys for key, column in free if key == wanted), None)
        self._used |= set() if column is None else {column}
        return column

    def _is_type(self, cell: str) -> bool:
        return not cell or (
            _kind(cell) is not None and not _is_equipment(self._text, cell) and bool(self._lines.groups)
        )

    def _kind_of(self, cell: str) -> str | None:
        """MATPOWER's change tables number their tables."""
        if self._type is not None and self._sheet.keys[self._type] == "table" and cell.isdigit():
            return {"1": "bus", "2": _GENERATOR, "3": _LINE}.get(cell, f"table {cell}")
        return _kind(cell)

    def _entry(self, row: int) -> Entry:
        sheet, cells = self._sheet, list(self._sheet.rows[row])
        name = "" if self._name is None else outage_name(whole(cells[self._name], self._text.lines))
        if not name and self._name is not None:
            raise sheet.error(row, self._name, "the name is missing. Repeat a name to add a line to that outage.")
        kind = None if self._type is None else self._kind_of(cells[self._type])
        if kind not in (None, _LINE, _GENERATOR) and not (kind == "bus" and self._plainly_names_lines(cells)):
            return Entry(name or f"row {sheet.row_numbers[row]}", unmodelled=kind or "")
        generators = [unit for column in self._units for unit in self._generators(row, column)]
        generators = self._at_bus(row, generators, kind)
        lines: list[int] = []
        if kind == _GENERATOR and not generators:
            generators = self._by_type(row, cells)
        elif self._element is not None and (cell := cells[self._element]):
            where = sheet.cell(row, self._element)
            is_name = self._by_name and not self._text.generators.named(cell) and cell.isdigit()
            lines, units = (self._text.lines.name(cell, where), []) if is_name else _equipment(self._text, cell, where)
            generators += units
        for column in (group["line"] for group in self._lines.groups if "line" in group):
            cells[column], units = self._text.take_generators(cells[column], sheet.cell(row, column))
            generators += units
        if self._bus is not None and cells[self._bus] and self._unit_id is not None and generators:
            cells[self._unit_id] = ""
        lines += self._lines.lines(row, cells)
        if not lines and not generators:
            column = min(self._used - {self._name, self._type}, default=0)
            raise sheet.error(row, column, "this row names no line or generator.")
        return Entry(name, lines, generators)

    def _plainly_names_lines(self, cells: list[str]) -> bool:
        """A fault on a bus may be listed with the lines that it trips. Under "row", the number may be the bus's."""
        return any(cells[column] and not self._is_any_row(column) for column in self._lines.used)

    def _is_any_row(self, column: int) -> bool:
        return self._sheet.keys[column].startswith("row") or not self._sheet.keys[column]

    def _generators(self, row: int, column: int) -> list[int]:
        cell, names = whole(self._sheet.rows[row][column], self._text.lines), self._text.generators
        listed = cell if names.named(cell) else re.sub(r"[;+&|]", ",", cell).strip("[]()")
        return names.numbers(listed, self._sheet.cell(row, column))

    def _at_bus(self, row: int, named: list[int], kind: str | None) -> list[int]:
        """The generator that the columns bus and id name. It must be one that the other columns name, if they do."""
        cells = self._sheet.rows[row]
        if self._bus is None or not cells[self._bus]:
            return named
        unit_id = "" if self._unit_id is None else whole(cells[self._unit_id], self._text.lines)
        is_unit = kind == _GENERATOR or (kind is None and (unit_id or self._sheet.keys[self._bus].startswith("gen")))
        if not is_unit and not named:
            raise self._sheet.error(
                row, self._bus, "the loss of a bus is not modelled. List its lines, or give a generator's id as well."
            )
        return self._unit(row, self._bus, unit_id, named)

    def _unit(self, row: int, column: int, unit_id: str, named: list[int]) -> list[int]:
        bus, names = whole(self._sheet.rows[row][column], self._text.lines), self._text.generators
        buses = self._text.lines.index.buses(bus)
        found = [unit for number in buses for unit in names.at_bus(number, unit_id)]
        if named and set(named) <= set(found):
            return named
        if named or len(found) != 1:
            there = some_of(names.with_id(unit) for number in buses for unit in names.at_bus(number, "")) or "none"
            fault = "is not the bus and id of the generator in this row" if named else "does not name one generator"
            given = f"{bus}:{unit_id}".rstrip(":")
            raise self._sheet.error(row, column, f"{given!r:.60} {fault}. At that bus (bus:id): {there}.")
        return found

    def _by_type(self, row: int, cells: list[str]) -> list[int]:
        """Where only its type makes a row a generator's. The cells that name the generator are emptied."""
        found = [] if self._element is None else self._generators(row, self._element)
        for group in self._lines.groups:
            if "line" in group and cells[column := group["line"]]:
                if not self._is_any_row(column) and is_rows(whole(cells[column], self._text.lines)):
                    complaint = (
                        "the type says generator, but this column holds lines. Call it row, or add a column gen."
                    )
                    raise self._sheet.error(row, column, complaint)
                found += self._generators(row, column)
                cells[column] = ""
            if "from" in group and cells[group["from"]] and cells[group["to"]] in ("", "0"):
                unit_id = whole(cells[group["circuit"]], self._text.lines) if "circuit" in group else ""
                found = self._unit(row, group["from"], unit_id, found)
                for column in group.values():
                    cells[column] = ""
        if not found:
            raise self._sheet.error(row, self._type or 0, "this row names no generator. Give its row, or bus and id.")
        return found
