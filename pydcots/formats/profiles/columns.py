"""What the columns of a profile may be called, and what each of them sets in a grid."""

import re
from collections import defaultdict
from difflib import get_close_matches
from typing import Literal, NamedTuple

import numpy as np

from pydcots.formats.tables.sheet import Sheet, column_key
from pydcots.network.case_data import Bus, CaseData, in_service
from pydcots.network.problems import some_of

LABELS = (
    *("label", "name", "scenario", "case", "season", "year", "quarter", "month", "week", "day", "weekday", "date"),
    *("time", "datetime", "date time", "date/time", "timestamp", "time stamp", "snapshot", "start", "end"),
    *("period", "hour", "hour ending", "hour beginning", "he", "minute", "interval", "step", "timestep", "time step"),
    *("t", "id", "index"),
)
"""In the order in which they make up a label."""

_NOUNS: dict[str, Literal["area", "bus", "gen"]] = {"area": "area", "bus": "bus", "generator": "gen", "gen": "gen"}
_ELEMENT = re.compile(rf"({'|'.join(_NOUNS)})[ :#.-]*(.+)")
_WHOLE = re.compile(r"(\d{1,16})(?:[.,]0*)?(?:e\+?0+)?", re.ASCII)
_UNIT = re.compile(r"(.+?) ?(?:[(\[](mw|h|-|p\.?u\.?|factor|utc|local)[)\]]| (mw|factor|utc))")
_OTHER_WORDS = {
    **dict.fromkeys(("demand", "factor", "scale"), "load"),
    **dict.fromkeys(("weight", "duration"), "hours"),
    **dict.fromkeys(("comment", "description", "notes", "remarks"), "label"),
}
"""Not taken, since their meaning would be a guess, but answered with the right suggestion."""
_CHOICES = "A column is load, hours, area N, bus N, gen N, a generator's name, or a label such as time."


class Column(NamedTuple):
    kind: Literal["label", "hours", "load", "area", "bus", "gen"]
    target: int = 0
    """An area's number, a 0-based row of the bus or generator table, or a position in LABELS."""


class Vocabulary:
    """The column names that make sense for one grid."""

    def __init__(self, case: CaseData) -> None:
        self._case = case
        self._areas = sorted(set(case.bus[in_service(case, "bus"), Bus.AREA].tolist()))
        self._bus_rows = {int(number): row for row, number in enumerate(case.bus[:, Bus.NUMBER].tolist())}
        self._named: dict[str, dict[str, list[int]]] = {"bus": defaultdict(list), "gen": defaultdict(list)}
        for table, rows_by_name in self._named.items():
            for row, name in enumerate(case.labels.get(table, ())):
                if key := column_key(name):
                    rows_by_name[key].append(row)

    def knows(self, key: str) -> bool:
        return bool(self._meanings(key))

    def columns(self, sheet: Sheet) -> list[Column]:
        """One for each column of the sheet, or an InputError about the first that means nothing, or several things."""
        columns = []
        for position, key in enumerate(sheet.keys):
            # pandas writes its index as a first column without a name, and reads that back as "Unnamed: 0".
            is_index = position == 0 and key in ("", "unnamed: 0") and len(sheet.keys) > 1
            meanings = self._meanings("index" if is_index else key)
            if not meanings:
                # A name that was decoded wrongly is best explained by the note on the file's encoding.
                raise sheet.error(None, position, " ".join([self._complaint(key), *sheet.notes[: not key.isascii()]]))
            if len(meanings) > 1:
                choices = some_of(repr(self.name(column)) for column in meanings)
                raise sheet.error(None, position, f"several elements have this name. Write one of {choices}.")
            columns.append(meanings[0])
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
                return f"gen {target + 1}"
        return kind

    def _meanings(self, key: str) -> list[Column]:
        if found := self._without_unit(key):
            return found
        if not (split := _UNIT.fullmatch(key)):
            return []
        in_mw = "mw" in split.groups()[1:]
        return [each for each in self._without_unit(split[1]) if in_mw == (each.kind in ("area", "bus", "gen"))]

    def _without_unit(self, key: str) -> list[Column]:
        if key in LABELS:
            return [Column("label", LABELS.index(key))]
        if key in ("load", "hours"):
            return [Column("load" if key == "load" else "hours")]
        by_name = [Column("gen", row) for row in self._named["gen"].get(key, ())]
        if _WHOLE.fullmatch(key):
            return self._element("area", key) + by_name
        element = _ELEMENT.fullmatch(key)
        by_number = self._element(_NOUNS[element[1]], element[2]) if element else []
        # "gen 4" always means row 4, so that there is a way to name any generator.
        return by_number or by_name

    def _element(self, kind: Literal["area", "bus", "gen"], text: str) -> list[Column]:
        if not (whole := _WHOLE.fullmatch(text)):
            return [Column(kind, row) for row in self._named.get(kind, {}).get(text, ())]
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
            return f"this unit is not taken. Demand and available power are in MW. Did you mean {split[1]!r}?"
        element = _ELEMENT.fullmatch(key)
        kind, text = (_NOUNS[element[1]], element[2]) if element else ("area", key)
        if whole := _WHOLE.fullmatch(text):
            number = int(whole[1])
            if kind == "bus":
                nearest = min(self._bus_rows, key=lambda other: abs(other - number))
                return f"{case.name} has no bus {number}. Did you mean 'bus {nearest}'?"
            if kind == "gen":
                rows = np.flatnonzero(case.gen[:, 0] == number)
                at_bus = some_of(f"'gen {row + 1}'" for row in rows)
                hint = f" Did you mean {at_bus}, at bus {number}?" if at_bus else ""
                return f"the generators of {case.name} are rows 1 to {len(case.gen)}.{hint}"
            hint = f" Did you mean 'bus {number}'?" if number in self._bus_rows else ""
            return f"{case.name} has no area {number}. Its areas are {areas}.{hint}"
        if not element and re.fullmatch(r"[\d\s.,:/+-]+", key):
            return f"this looks like data, but the first row must name the columns. {_CHOICES}"
        spellings = {word: word for word in ("load", "hours", *LABELS)} | _OTHER_WORDS
        spellings |= {column_key(name): name for name in case.labels.get("gen", ())}
        spellings |= {f"bus {column_key(name)}": f"bus {name}" for name in case.labels.get("bus", ())}
        for digits in re.findall(r"\d+", key)[:1]:
            spellings |= {name: name for noun in ("area", "bus", "gen") if self.knows(name := f"{noun} {digits}")}
        near = get_close_matches(key, spellings, n=1, cutoff=0.6)
        hint = f" Did you mean {spellings[near[0]]!r}?" if near else ""
        return f"it matches nothing in {case.name}.{hint} {_CHOICES}"
