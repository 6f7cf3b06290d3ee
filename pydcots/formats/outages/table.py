"""A CSV file of outages: a plain list, or a table with a row for each outage or for each element that it takes."""

import re
from collections.abc import Callable, Iterator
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
_MATPOWER_TABLES = {"1": "bus", "2": _GENERATOR, "3": _LINE}
_WORDS = {kind: frozenset(words.split()) for kind, words in _KINDS.items()}


def read_outage_file(network: Network, path: Path, text: EquipmentText, notes: list[str]) -> Iterator[Entry]:
    """The entries of a table or a plain list. Raises InputError, which names the file's line or cell."""
    entries = list(plain_entries(path, WHAT, text.lines))
    texts = [entry for _, entry in entries]
    if has_header(texts, _is_known, lambda cell: text.lines.index.named(cell) or text.generators.named(cell)):
        sheet = read_sheet(path, WHAT, _is_known, ragged=True, limits=LISTS)
        notes += sheet.notes
        yield from (
            read_change_sheet(network, sheet, notes) if is_change_sheet(sheet) else _OutageSheet(sheet, text, notes)
        )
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


class _OutageSheet:
    """A table with a header. Iterating gives an entry for each row."""

    def __init__(self, sheet: Sheet, text: EquipmentText, notes: list[str]) -> None:
        self._sheet, self._text, self._notes = sheet, text, notes
        self._lines = LineColumns(sheet, text.lines)
        self._used = self._lines.used
        self._bus = self._claim(_BUS)
        # The column id may be a line's circuit in one row, and a unit's id in the next.
        ids = [sheet.keys.index(key) for key in _UNIT_ID if key in sheet.keys and self._bus is not None]
        self._unit_id = ids[0] if ids else None
        self._used.update(ids[:1])
        self._units = self._claim_all(lambda column: _GENERATORS.fullmatch(sheet.keys[column]))
        has_equipment = bool(self._lines.groups or self._units) or self._bus is not None
        self._types = self._claim_all(lambda column: self._holds_types(column, has_equipment))
        self._name = self._claim(_NAME)
        self._element = None if has_equipment else self._claim(_ELEMENT)
        self._has_only_names = not has_equipment and self._element is None
        if self._has_only_names:
            if self._name is None:
                raise InputError(f"{sheet.origin} needs a column called rows, gen or name, or two called from and to.")
            self._element, self._name = self._name, None
        if self._name is not None and not any(sheet.texts(self._name)):
            self._name = None
        self._unknown_types: dict[str, None] = {}
        self._passed_over: set[int] = set()

    def __iter__(self) -> Iterator[Entry]:
        yield from map(self._entry, range(len(self._sheet.rows)))
        self._notes += self._sheet.unread(self._used - self._passed_over)
        if self._unknown_types:
            self._notes.append(
                f"{self._sheet.origin}: these types name no kind of equipment, so the numbers in their rows are "
                f"taken as lines: {some_of(f'{cell!r:.40}' for cell in self._unknown_types)}."
            )

    def _claim(self, keys: tuple[str, ...]) -> int | None:
        """The first column with one of these keys that has no other use."""
        free = [(key, column) for column, key in enumerate(self._sheet.keys) if column not in self._used]
        found = [column for wanted in keys for key, column in free if key == wanted]
        self._used.update(found[:1])
        return found[0] if found else None

    def _claim_all(self, is_wanted: Callable[[int], object]) -> list[int]:
        found = [column for column in range(len(self._sheet.keys)) if column not in self._used and is_wanted(column)]
        self._used.update(found)
        return found

    def _holds_types(self, column: int, has_equipment: bool) -> bool:
        """A column called element holds either types, such as "line", or the elements themselves."""
        key, cells = self._sheet.keys[column], set(self._sheet.texts(column)) - {""}
        if key in _ELEMENT and has_equipment:
            return any(_kind(cell) for cell in cells) and not any(re.search(r"\s[0-9]|:", cell) for cell in cells)
        return key in _TYPE

    def _row_kind(self, cells: list[str]) -> str | None:
        """What the row's types say that it takes. One that is not a line decides, as in "Tower" beside "Generator"."""
        types = [(self._sheet.keys[column], cells[column]) for column in self._types if cells[column]]
        kinds = [
            _MATPOWER_TABLES.get(cell, f"table {cell}") if key == "table" and cell.isdigit() else _kind(cell)
            for key, cell in types
        ]
        if not any(kinds):
            self._unknown_types |= dict.fromkeys(cell for _, cell in types)
        return min(filter(None, kinds), key=lambda kind: kind == _LINE, default=None)

    def _entry(self, row: int) -> Entry:
        """Generators are taken out of `cells` as they are read, so that only lines are left at the end."""
        sheet, cells = self._sheet, [whole(cell, self._text.lines) for cell in self._sheet.rows[row]]
        name = "" if self._name is None else outage_name(cells[self._name])
        if not name and self._name is not None:
            raise sheet.error(row, self._name, "the name is missing. Repeat a name to add a line to that outage.")
        kind = self._row_kind(cells)
        if kind and kind not in (_LINE, _GENERATOR) and not (kind == "bus" and self._plainly_names_lines(cells)):
            return Entry(name or f"row {sheet.row_numbers[row]}", unmodelled=kind)

        generators = [unit for column in self._units for unit in self._take_generators(row, cells, column)]
        if kind == _GENERATOR:
            generators += self._take_by_type(row, cells, has_others=bool(generators))
        generators = self._take_by_bus(row, cells, generators, kind)
        if kind == _GENERATOR and not generators:
            raise sheet.error(row, self._types[0], "this row names no generator. Give its row, or its bus and id.")
        for column in (group["line"] for group in self._lines.groups if "line" in group):
            cells[column], units = self._text.take_generators(cells[column], sheet.cell(row, column))
            generators += units

        lines = self._lines.lines(row, cells)
        if self._element is not None and (cell := cells[self._element]):
            where = sheet.cell(row, self._element)
            if self._has_only_names and is_rows(cell):
                lines = self._text.lines.name(cell, where)
            else:
                lines, generators = _equipment(self._text, cell, where)
        if not lines and not generators:
            column = min(self._used - {self._name, *self._types}, default=0)
            hint = " For the loss of a bus, list its lines." if self._bus is not None and cells[self._bus] else ""
            raise sheet.error(row, column, f"this row names no line or generator.{hint}")
        return Entry(name, lines, generators)

    def _plainly_names_lines(self, cells: list[str]) -> bool:
        """A fault on a bus may be listed with the lines that it trips. Under "row", the number may be the bus's."""
        return any(cells[column] and not self._is_any_row(column) for column in self._lines.used)

    def _is_any_row(self, column: int) -> bool:
        """Whether the column's name leaves open which table its rows are of."""
        return self._sheet.keys[column].startswith("row") or not self._sheet.keys[column]

    def _take_generators(self, row: int, cells: list[str], column: int) -> list[int]:
        cell, cells[column], names = cells[column], "", self._text.generators
        listed = cell if names.named(cell) else re.sub(r"[;+&|]", ",", cell).strip("[]()")
        return names.numbers(listed, self._sheet.cell(row, column))

    def _take_by_type(self, row: int, cells: list[str], *, has_others: bool) -> list[int]:
        """The generators in columns that, in a row of another type, hold lines."""
        found = [] if self._element is None else self._take_generators(row, cells, self._element)
        has_others |= self._bus is not None and bool(cells[self._bus])
        for group in self._lines.groups:
            if "line" in group and cells[column := group["line"]]:
                if self._is_any_row(column):
                    found += self._take_generators(row, cells, column)
                elif not has_others:
                    if is_rows(cells[column]):
                        complaint = "the type says generator, but this column holds lines. Call it row, or gen."
                        raise self._sheet.error(row, column, complaint)
                    found += self._take_generators(row, cells, column)
            if "from" in group and cells[group["from"]] and cells[group["to"]] in ("", "0"):
                unit_id = cells[group["circuit"]] if "circuit" in group else ""
                found = self._unit(row, cells, group["from"], unit_id, found)
                for column in group.values():
                    cells[column] = ""
        return found

    def _take_by_bus(self, row: int, cells: list[str], named: list[int], kind: str | None) -> list[int]:
        """The generator that the columns bus and id name. It must be the one that other columns name, if they do."""
        if self._bus is None or not cells[self._bus]:
            return named
        # Where the row has a line's buses, its id is that line's circuit.
        is_circuit = any(each.get("circuit") == self._unit_id and cells[each["from"]] for each in self._bus_pairs)
        unit_id = "" if self._unit_id is None or is_circuit else cells[self._unit_id]
        is_unit = kind == _GENERATOR or (kind is None and (unit_id or self._sheet.keys[self._bus].startswith("gen")))
        if not is_unit and not named:  # such as the substation of a line
            self._passed_over.add(self._bus)
            return []
        if self._unit_id is not None and not is_circuit:
            cells[self._unit_id] = ""
        return self._unit(row, cells, self._bus, unit_id, named)

    @property
    def _bus_pairs(self) -> list[dict[str, int]]:
        return [group for group in self._lines.groups if "from" in group]

    def _unit(self, row: int, cells: list[str], column: int, unit_id: str, named: list[int]) -> list[int]:
        """The unit with this id at the bus in `column`. With no id, the bus must have only one."""
        names, buses = self._text.generators, self._text.lines.index.buses(cells[column])
        found = [unit for bus in buses for unit in names.at_bus(bus, unit_id)]
        if named and set(named) <= set(found):
            return named
        if named or len(found) != 1:
            there = some_of(names.with_id(unit) for bus in buses for unit in names.at_bus(bus, "")) or "none"
            fault = "is not the bus and id of the generator in this row" if named else "does not name one generator"
            given = f"{cells[column]}:{unit_id}".rstrip(":")
            raise self._sheet.error(row, column, f"{given!r:.60} {fault}. At that bus (bus:id): {there}.")
        return found
