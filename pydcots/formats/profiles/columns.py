"""What the columns of a profile may be called, and what each of them sets in a grid."""

import re
from collections import defaultdict
from difflib import get_close_matches
from typing import Literal, NamedTuple

import numpy as np

from pydcots.formats.lines.index import file_names, names_by_row
from pydcots.formats.tables.cells import Sheet, column_key, is_number
from pydcots.network import Network
from pydcots.network.case_data import Bus, gross_demand, in_service
from pydcots.network.names import generator_names
from pydcots.network.problems import some_of

LABELS = (
    *("label", "name", "scenario", "case", "season", "year", "quarter", "month", "week", "day", "weekday", "date"),
    *("time", "datetime", "date time", "date/time", "timestamp", "time stamp", "snapshot", "start", "end"),
    *("period", "hour", "hour ending", "hour beginning", "he", "minute", "interval", "step", "timestep", "time step"),
    *("t", "id", "index"),
)
"""In the order in which they make up a label."""

_NOUNS: dict[str, Literal["area", "bus", "gen"]] = {"area": "area", "bus": "bus", "generator": "gen", "gen": "gen"}
_ELEMENT = re.compile(rf"({'|'.join(_NOUNS)})( (?:number|row)(?![a-z]))?[ :#.-]*(.+)")
_WHOLE = re.compile(r"(\d{1,16})(?:[.,]0*)?(?:e\+?0+)?", re.ASCII)
_UNIT = re.compile(r"(.+?) ?(?:[(\[]([^()\[\]]{1,20})[)\]]| (mw|factor|utc))")
_UNITS = {"hours": ("h", "hour", "hours", "-", "factor"), "load": ("pu", "-", "factor")} | dict.fromkeys(
    _NOUNS, ("mw",)
)
_REMARKS = re.compile(r"(remark|comment|note|description|source|info|bemerkung(en)?|kommentar)s?( ?[0-9])?")
_OTHER_WORDS = {
    **dict.fromkeys(("demand", "factor", "scale"), "load"),
    **dict.fromkeys(("weight", "duration"), "hours"),
}
"""Not taken, since their meaning would be a guess, but answered with the right suggestion."""
_NO_HEADER = "this looks like data, but the first row must name the columns. Add a header."
_CHOICES = "A column is load, hours, area N, bus N, gen N, a generator's name, or a label such as time."


class Column(NamedTuple):
    kind: Literal["label", "hours", "load", "area", "bus", "gen"]
    target: int = 0
    """An area's number, a 0-based row of the bus or generator table, or a position in LABELS."""


class Vocabulary:
    """The column names that make sense for one grid."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._case = case = network.source
        self._areas = sorted(set(case.bus[in_service(case, "bus"), Bus.AREA].tolist()))
        self._bus_rows = {int(number): row for row, number in enumerate(case.bus[:, Bus.NUMBER].tolist())}
        self._units_go_by_row = names_by_row(case, "gen")
        self._named: dict[str, dict[str, list[int]]] = {"bus": defaultdict(list), "gen": defaultdict(list)}
        for table, rows_by_name in self._named.items():
            for row, name in file_names(case, table):
                if (key := column_key(name)) and row not in rows_by_name[key]:
                    rows_by_name[key].append(row)
        for row, name in enumerate(generator_names(network)):
            self._named["gen"].setdefault(column_key(name), [row])

    def knows(self, key: str) -> bool:
        return bool(self._meanings(key))

    def columns(self, sheet: Sheet, notes: list[str]) -> dict[int, Column]:
        """What each column means, by its position. Those of free text are not among them.

        Raises InputError about the first other column that means nothing, or several things.
        """
        self._require_header(sheet)
        columns = {}
        for position, key in enumerate(sheet.keys):
            # pandas writes its index as a first column without a name, and reads that back as "Unnamed: 0".
            is_index = position == 0 and key in ("", "unnamed: 0") and len(sheet.keys) > 1
            meanings = self._meanings("index" if is_index else key)
            if not meanings and _is_free_text(sheet, position):
                continue
            if not meanings:
                # A name that was decoded wrongly is best explained by the note on the file's encoding.
                raise sheet.error(None, position, " ".join([self._complaint(key), *sheet.notes[: not key.isascii()]]))
            if len(meanings) > 1:
                choices = some_of(repr(self._only_name(column)) for column in meanings)
                raise sheet.error(None, position, f"this name is ambiguous. Write one of {choices}.")
            columns[position] = meanings[0]
        notes += self._renumbered_buses(sheet, columns)
        return columns

    def name(self, column: Column) -> str:
        kind, target = column
        match kind:
            case "label":
                return LABELS[target]
            case "area":
                return f"area {target}"
            case "bus":
                return f"bus {int(self._case.bus[target, Bus.NUMBER])}"
            case "gen":
                return generator_names(self._network)[target]
        return kind

    def _only_name(self, column: Column) -> str:
        """A column's name that can mean nothing else."""
        by_row = f"gen {column.target + 1}" if column.kind == "gen" else ""
        if unique := [name for name in (by_row, self.name(column)) if self._meanings(column_key(name)) == [column]]:
            return unique[0]
        return f"gen row {column.target + 1}" if by_row else self.name(column).replace("bus", "bus number")

    def _require_header(self, sheet: Sheet) -> None:
        """Bare numbers can name areas, so a first row of data could pass for the header."""
        numbers = [position for position, key in enumerate(sheet.keys) if is_number(key)]
        has_word = any(self.knows(key) for key in sheet.keys if not is_number(key))
        if sheet.column_positions is None or has_word or not numbers:
            return
        is_labelled = any(key for key in sheet.keys if not is_number(key))
        for position in numbers:
            key = sheet.keys[position]
            if is_labelled or not key.isdecimal() or not self.knows(key) or self._is_like_its_values(sheet, position):
                raise sheet.error(None, position, f"{_NO_HEADER} {_CHOICES}")

    def _is_like_its_values(self, sheet: Sheet, position: int) -> bool:
        """Whether the numbers below an area's are nearer to that number than to the area's demand."""
        area, values = int(sheet.keys[position]), sheet.numbers(position)
        demand = gross_demand(self._case)[self._case.bus[:, Bus.AREA] == area, 0].sum()
        usual = np.sort(values)[len(values) // 2]
        return bool(abs(usual - area) < abs(usual - demand) / 10 and values.min() <= 2 * area + 1)

    def _renumbered_buses(self, sheet: Sheet, columns: dict[int, Column]) -> list[str]:
        """pandapower's nets often number their buses from 0, and name them from 1."""
        for position, column in columns.items():
            number = self.name(column).removeprefix("bus ") if column.kind == "bus" else ""
            if sheet.keys[position].startswith(f"bus {number}") and self._named["bus"].get(number, [column.target]) != [
                column.target
            ]:
                return [f"{sheet.cell(None, position)} sets the bus with that number, not the one named {number!r}."]
        return []

    def _meanings(self, key: str) -> list[Column]:
        if found := self._without_unit(key):
            return found
        if not (split := _UNIT.fullmatch(key)):
            return []
        unit = (split[2] or split[3]).replace(".", "")
        return [each for each in self._without_unit(split[1]) if each.kind == "label" or unit in _UNITS[each.kind]]

    def _without_unit(self, key: str) -> list[Column]:
        if key in LABELS:
            return [Column("label", LABELS.index(key))]
        if key in ("load", "hours"):
            return [Column("load" if key == "load" else "hours")]
        by_name = [Column("gen", row) for row in self._named["gen"].get(key, ())]
        if _WHOLE.fullmatch(key):
            return self._numbered("area", key) + by_name
        if not (element := _ELEMENT.fullmatch(key)):
            return by_name
        kind, is_plainly_number, text = _NOUNS[element[1]], bool(element[2]), element[3]
        if is_plainly_number or kind == "area":
            return self._numbered(kind, text) or by_name
        # The file's own names count too: its "Bus 3" need not be bus number 3, nor its "gen 1" the first row.
        spellings = [key, f"{kind} {text}", *([] if kind == "bus" and _WHOLE.fullmatch(text) else [text])]
        found = [Column(kind, row) for each in spellings for row in self._named[kind].get(each, ())]
        if kind == "bus" or self._units_go_by_row:
            found = self._numbered(kind, text) + found
        return list(dict.fromkeys(found)) or by_name

    def _numbered(self, kind: Literal["area", "bus", "gen"], text: str) -> list[Column]:
        if not (whole := _WHOLE.fullmatch(text)):
            return []
        number = int(whole[1])
        if kind == "area":
            return [Column(kind, number)] if number in self._areas else []
        if kind == "bus":
            return [Column(kind, self._bus_rows[number])] if number in self._bus_rows else []
        return [Column(kind, number - 1)] if 1 <= number <= len(self._case.gen) else []

    def _complaint(self, key: str) -> str:
        case, split = self._case, _UNIT.fullmatch(key)
        areas = some_of(f"{area:g}" for area in self._areas)
        if not key:
            return f"this column has values but no name. {_CHOICES}"
        if split and split[1] == "load":
            return f"'load' is a factor on all demand. To give MW, write 'area N' for each area: {areas}."
        if split and self.knows(split[1]):
            return "this unit is not taken. Demand and available power are in MW, and a period's length in hours."
        element = _ELEMENT.fullmatch(key)
        kind, text = (_NOUNS[element[1]], element[3]) if element else ("area", key)
        if whole := _WHOLE.fullmatch(text):
            number = int(whole[1])
            if kind == "bus":
                nearest = min(self._bus_rows, key=lambda other: abs(other - number))
                return f"{case.name} has no bus {number}. Did you mean 'bus {nearest}'?"
            if kind == "gen" and not self._units_go_by_row:
                names = some_of(map(repr, generator_names(self._network)))
                return f"no generator in {case.name} has this name. They are {names}. For a row, write 'gen row N'."
            if kind == "gen":
                rows = np.flatnonzero(case.gen[:, 0] == number)
                at_bus = some_of(f"'gen {row + 1}'" for row in rows)
                hint = f" Did you mean {at_bus}, at bus {number}?" if at_bus else ""
                return f"the generators of {case.name} are rows 1 to {len(case.gen)}.{hint}"
            hint = f" Did you mean 'bus {number}'?" if number in self._bus_rows else ""
            return f"{case.name} has no area {number}. Its areas are {areas}.{hint}"
        if not element and re.fullmatch(r"[\d\s.,:/+-]+", key):
            return f"{_NO_HEADER} {_CHOICES}"
        spellings = {word: word for word in ("load", "hours", *LABELS)} | _OTHER_WORDS
        spellings |= {column_key(name): name for name in case.labels.get("gen", ())}
        spellings |= {f"bus {column_key(name)}": f"bus {name}" for name in case.labels.get("bus", ())}
        for digits in re.findall(r"\d+", key)[:1]:
            spellings |= {name: name for noun in ("area", "bus", "gen") if self.knows(name := f"{noun} {digits}")}
        near = get_close_matches(key, spellings, n=1, cutoff=0.6)
        hint = f" Did you mean {spellings[near[0]]!r}?" if near else ""
        return f"it matches nothing in {case.name}.{hint} {_CHOICES}"


def _is_free_text(sheet: Sheet, position: int) -> bool:
    """Remarks, or words under any other name. A column of numbers, or of "50 %", is more likely misnamed."""
    key, texts = sheet.keys[position], sheet.texts(position)
    if _REMARKS.fullmatch(key):
        return True
    return not any(re.match(r"[-+−.,]?\d", text) for text in texts)
