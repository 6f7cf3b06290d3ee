"""A plan and its dispatch, as changes to the PSS/E file that the grid was read from."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from pydcots.formats.psse.branches import ONE_WINDING_OUT, branch_records
from pydcots.formats.psse.layouts import SECTIONS, TEXT_FIELDS
from pydcots.formats.psse.records import LINE_BREAK, RawFile, Record
from pydcots.formats.psse.text import split_line, with_fields
from pydcots.formats.switching import MovedElements, Switching
from pydcots.network.case_data import Branch, Bus, BusType, DcLine, Gen
from pydcots.network.problems import some_of

_HIGHEST_BUS = 999_997
_NAME_LENGTH = 12
_LOAD_PARTS = (("pl", "ip", "yp"), ("ql", "iq", "yq"))

_Values = dict[str, float | str]


@dataclass
class Edits:
    changed: dict[tuple[str, int], _Values] = field(default_factory=lambda: defaultdict(dict))
    """New values for a section's record, by its 0-based place there."""
    added: list[tuple[str, int | None, _Values]] = field(default_factory=list)
    """A section, the place of a record in it to copy if any, and the values in which the new one differs."""
    notes: list[str] = field(default_factory=list)


def plan_edits(raw: RawFile, switching: Switching) -> Edits:
    """`raw` is the file of `switching.given`, and has passed `check_records`."""
    editor = _Editor(raw, switching)
    editor.switch_branches()
    editor.set_demand()
    editor.set_generators()
    editor.set_bus_types()
    for moved in switching.moved():
        editor.split(moved)
    return editor.edits


def edited_raw(text: str, raw: RawFile, edits: Edits) -> str:
    """Every other character stays as it is."""
    parts = LINE_BREAK.split(text)
    given, lines, line_break = parts[::2], parts[::2], parts[1]

    def edited(record: Record, values: _Values) -> dict[int, str]:
        changes: dict[int, dict[int, str]] = defaultdict(dict)
        for name, value in values.items():
            number, position = record.place(name)
            assert number is not None
            is_metered = name in ("ibus", "jbus") and split_line(0, given[number - 1]).text(position).startswith("-")
            changes[number - 1][position] = "-" * is_metered + _spelled(value)
        return {place: with_fields(given[place], fields) for place, fields in changes.items()}

    for (section, place), values in edits.changed.items():
        for index, line in edited(raw.sections[section][place], values).items():
            lines[index] = line
    for section, template, values in reversed(edits.added):
        if template is None:
            new = ",".join(map(_spelled, values.values()))
        else:
            (new,) = edited(raw.sections[section][template], values).values()
        end = raw.section_ends[section] - 1
        lines[end] = new + line_break + lines[end]
    parts[::2] = lines
    return "".join(parts)


def edit_rawx(data: dict[str, Any], edits: Edits) -> None:
    """In place."""

    def table_of(section: str) -> dict[str, Any]:
        table: dict[str, Any] = data["network"].setdefault(SECTIONS[section].rawx, {"fields": []})
        rows = table.get("data") or []
        table["data"] = rows if not rows or isinstance(rows[0], list) else [rows]
        return table

    def put(table: dict[str, Any], row: list[Any], values: _Values) -> None:
        for name, value in values.items():
            if name not in map(str.lower, table["fields"]):
                table["fields"].append(name)
                for each in table["data"]:
                    each.extend([None] * (len(table["fields"]) - len(each)))
            row.extend([None] * (len(table["fields"]) - len(row)))
            row[list(map(str.lower, table["fields"])).index(name)] = value if name in TEXT_FIELDS else _number(value)

    for section, template, values in edits.added:
        table = table_of(section)
        table["data"].append([] if template is None else list(table["data"][template]))
        put(table, table["data"][-1], values)
    for (section, place), values in edits.changed.items():
        table = table_of(section)
        put(table, table["data"][place], values)


def _number(value: float | str) -> float | int:
    rounded = round(float(value), 8)
    return int(rounded) if rounded.is_integer() else rounded


def _spelled(value: float | str) -> str:
    return f"'{value}'" if isinstance(value, str) else np.format_float_positional(_number(value), trim="-")


class _Editor:
    def __init__(self, raw: RawFile, switching: Switching) -> None:
        self._raw, self._switching, self._after = raw, switching, switching.after
        self._branches = branch_records(raw)
        self._places = {id(each): (name, i) for name, records in raw.sections.items() for i, each in enumerate(records)}
        self._added_loads: dict[float, _Values] = {}
        self.edits = Edits()

    def switch_branches(self) -> None:
        status = self._after.branch[:, Branch.STATUS] > 0
        for row in self._switching.switched_rows():
            record, winding = self._branches[row]
            if winding is None:
                self._set(record, stat=int(status[row]))
                continue
            out = np.flatnonzero(~status[row - winding : row - winding + 3])
            # With two windings out, the third carries nothing.
            self._set(record, stat=0 if len(out) > 1 else ONE_WINDING_OUT[out[0]] if len(out) else 1)

    def set_demand(self) -> None:
        """A profile's period has other loads than the file. Those at a bus are scaled alike."""
        loads = defaultdict(list)
        for load in self._raw.sections["load"]:
            loads[load.value("ibus")].append(load)
        for bus, old, new in self._switching.changed_demand():
            for load in (each for each in loads[bus] if each.value("stat", 1)):
                for parts, before, after in zip(_LOAD_PARTS, old, new, strict=True):
                    self._set(
                        load,
                        **{part: load.value(part) * after / before for part in parts if before and load.value(part)},
                    )
            if (rest := np.where(old == 0, new, 0)).any():
                taken = {load.text("loadid", "1") for load in loads[bus]}
                name = next(str(number) for number in count(1) if str(number) not in taken)
                values: _Values = {"ibus": bus, "loadid": name, "stat": 1, "area": 1, "zone": 1}
                self._added_loads[bus] = values | {
                    "pl": rest[0],
                    "ql": rest[1],
                    "ip": 0,
                    "iq": 0,
                    "yp": 0,
                    "yq": 0,
                    "owner": 1,
                }
                self.edits.added.append(("load", None, self._added_loads[bus]))

    def set_generators(self) -> None:
        """Each unit holds the voltage of its own bus. Units that shared a remote one would share its Mvar otherwise."""
        switching, remote = self._switching, []
        tables = zip(self._raw.sections["generator"], switching.given.gen, switching.point.source.gen, strict=True)
        for row, (unit, old, new) in enumerate(tables):
            columns = {"stat": Gen.STATUS, "pt": Gen.PMAX, "pb": Gen.PMIN}
            self._set(unit, **{name: new[column] for name, column in columns.items() if new[column] != old[column]})
            if row in switching.dispatched_rows:
                pg, qg, vs = self._after.gen[row, [Gen.PG, Gen.QG, Gen.VG]]
                self._set(unit, pg=pg, qg=qg, vs=vs)
                if unit.value("ireg") not in (0, unit.value("ibus")):
                    self._set(unit, ireg=0, **({"nreg": 0} if unit.value("nreg") else {}))
                    remote.append(switching.given.labels["gen"][row])
        if remote:
            self.edits.notes.append(f"These generators now hold their own bus's voltage (IREG = 0): {some_of(remote)}.")
        links = self._after.dcline[len(self._raw.sections["two-terminal dc"]) :]
        for link, row in zip(self._raw.sections["vsc dc line"], links, strict=True):
            for end in "12" if switching.is_solved and row[DcLine.STATUS] else "":
                if link.value(f"mode{end}", 1) == 1:
                    voltage = row[DcLine.VF if link.value(f"ibus{end}") == row[DcLine.FROM] else DcLine.VT]
                    self._set(
                        link, **{f"acset{end}": voltage}, **({f"vsreg{end}": 0} if link.value(f"vsreg{end}") else {})
                    )

    def set_bus_types(self) -> None:
        """A bus that the plan leaves dead is isolated, and every island has a swing bus."""
        for bus, row in zip(self._raw.sections["bus"], self._after.bus, strict=False):
            if bus.value("ide", 1) != row[Bus.TYPE]:
                self._set(bus, ide=row[Bus.TYPE])

    def split(self, moved: MovedElements) -> None:
        sections, old, new = self._raw.sections, moved.bus, self._add_bus(moved)
        for row in moved.lines:
            record, winding = self._branches[row]
            side = winding if winding is not None else int(record.value("ibus") != old)
            self._set(record, **{("ibus", "jbus", "kbus")[side]: new})
            for control in (f"cont{n}" for n in "123" if abs(record.value(f"cont{n}")) == old):
                self._set(record, **{control: np.copysign(new, record.value(control))})
        units = [sections["generator"][row] for row in moved.generators]
        others = sections["load"] * moved.load + (sections["fixed shunt"] + sections["switched shunt"]) * moved.shunt
        for record in units + [each for each in others if each.value("ibus") == old]:
            self._set(record, **{name: new for name in ("ibus", "ireg", "swreg") if record.value(name) == old})
        if moved.load and old in self._added_loads:
            self._added_loads[old]["ibus"] = new
        self._move_multi_section_ends(moved, new)
        if any(record.text("isub") != "0" for record in sections["substation"]):
            self.edits.notes.append(
                f"The file's substation data is unchanged, and does not show the split of bus {old}."
            )

    def _add_bus(self, moved: MovedElements) -> int:
        buses, number = self._raw.sections["bus"], moved.new_bus
        if number > _HIGHEST_BUS:
            taken = {bus.value("ibus") for bus in buses} | {values["ibus"] for _, _, values in self.edits.added}
            number = next(free for free in count(1) if free not in taken)
            self.edits.notes.append(f"Bus {moved.new_bus} is bus {number} in the file, as PSS/E has none so high.")
        place = next(place for place, bus in enumerate(buses) if bus.value("ibus") == moved.bus)
        name = "".join(letter for letter in buses[place].text("name") if letter.isprintable() and letter not in "'\"")
        values: _Values = {
            "ibus": number,
            "name": f"{name[: _NAME_LENGTH - 2]} 2".strip(),
            "ide": BusType(moved.new_type),
        }
        if shunt := {part: 0.0 for part in ("gl", "bl") if buses[place].value(part)}:  # up to revision 30
            if moved.shunt:
                self._set(buses[place], **shunt)
            else:
                values |= shunt
        self.edits.added.append(("bus", place, values))
        return number

    def _move_multi_section_ends(self, moved: MovedElements, new: int) -> None:
        neighbours = set(self._switching.given.branch[list(moved.lines), : Branch.TO + 1].ravel().tolist())
        for line in self._raw.sections["multi-section line"]:
            inner = [line.value(f"dum{n}") for n in range(1, 10) if line.value(f"dum{n}")]
            for name, following in zip(("ibus", "jbus"), inner[:1] + inner[-1:], strict=False):
                if abs(line.value(name)) == moved.bus and following in neighbours:
                    self._set(line, **{name: new})

    def _set(self, record: Record, **values: float | str) -> None:
        if values:
            self.edits.changed[self._places[id(record)]].update(values)
