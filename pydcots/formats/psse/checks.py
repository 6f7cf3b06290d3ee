"""What must hold of a RAW file's records before powerio reads them, and the equipment that no model here has."""

import re
from collections.abc import Collection

from pydcots.formats.psse.records import Line, RawFile, Record, is_number
from pydcots.network.problems import Problems

READ_SECTIONS = (
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "branch",
    "system switching device",
    "transformer",
    "two-terminal dc",
    "impedance correction",
    "switched shunt",
)
"""Those that powerio is given, in the file's order."""

_BUS_FIELDS = {"branch": (0, 1), "system switching device": (0, 1), "transformer": (0, 1, 2)}
_CODES = {
    "bus": [(3, "IDE", range(1, 5))],
    "transformer": [(4, "CW", range(1, 4)), (5, "CZ", range(1, 4)), (6, "CM", range(1, 3)), (11, "STAT", range(5))],
}


def text_fields(section: str, part: int, revision: int) -> Collection[int]:
    """The positions, in the `part`-th line of a record, of what is not a number."""
    if part:
        return (16 if revision >= 35 else 15,) if section == "two-terminal dc" else ()
    return {
        "load": (1, 17),
        "branch": (2, 6) if revision >= 34 else (2,),
        "system switching device": (2, 20),
        "transformer": (3, 10, 20),
        "two-terminal dc": (0, 8),
        "vsc dc line": (0,),
        "impedance correction": (),
        "switched shunt": (1, 10) if revision >= 35 else (8,),
    }.get(section, (1,))


def check_records(raw: RawFile, problems: Problems) -> None:
    """Raise InputError with every fault. On the way, spell the numbers as powerio needs them."""
    buses: dict[float, Line] = {}
    for section in (*READ_SECTIONS, "vsc dc line"):
        for record in raw.sections[section]:
            if all(_has_numbers(section, part, line, raw.revision, problems) for part, line in enumerate(record)):
                _check_codes(section, record[0], problems)
                if section == "transformer":
                    _check_bases(record, buses, raw.header.value(1, 100.0), problems)
                if section not in ("bus", "impedance correction"):
                    _check_buses(section, record, buses, problems)
            if section == "bus":
                _add_bus(record[0], buses, problems)
    for section in ("bus", "generator"):
        if not raw.sections[section]:
            problems.add(f"there is no {section} data.")
    for line in raw.first_lines("system switching device")[: raw.revision < 34]:
        problems.add(
            f"revision {raw.revision} has no switching devices. Is the first line's revision right?", line.number
        )
    _refuse_unmodelled(raw, problems)
    if problems:
        raise problems.error()


def _has_numbers(section: str, part: int, line: Line, revision: int, problems: Problems) -> bool:
    texts = text_fields(section, part, revision)
    for position, text in enumerate(line.fields):
        if text and position not in texts and not is_number(text):
            line.fields[position] = re.sub("[dD]", "E", text).replace("−", "-")  # Fortran writes 1.0D-3
            if not is_number(line.fields[position]):
                message = f"field {position + 1} of this {section} record must be a number, not {text!r:.40}."
                problems.add(message, line.number, kind="number")
                return False
    return True


def _check_codes(section: str, line: Line, problems: Problems) -> None:
    for position, name, codes in _CODES.get(section, ()):
        if name.startswith("C") and line.value(position, 1) == 0:
            line.put(position, "1")  # some programs write 0 for a unit code's default
        if line.value(position, 1) not in codes:
            message = f"this {section} has {name} = {line.text(position)}, which must be {codes[0]} to {codes[-1]}."
            problems.add(message, line.number, kind=name)


def _add_bus(line: Line, buses: dict[float, Line], problems: Problems) -> None:
    number = line.value(0)
    if not (1 <= number < 1e9 and number.is_integer()):
        problems.add(f"{line.text(0)!r:.40} is not a bus number.", line.number, kind="bus")
    elif buses.setdefault(number, line) is not line:
        problems.add(f"bus {number:.0f} is a duplicate of line {buses[number].number}.", line.number, kind="bus")


def _check_buses(section: str, record: Record, buses: dict[float, Line], problems: Problems) -> None:
    is_dc = section in ("two-terminal dc", "vsc dc line")
    for line in record[1:] if is_dc else record[:1]:
        for position in _BUS_FIELDS.get(section, (0,)):
            line.put(position, line.text(position, "0").lstrip("-"))  # a minus sign only marks the metered end
            if line.value(position) not in buses and (position < 2 or line.value(position)):
                message = f"this {section} record names bus {line.text(position)}, which is not in the bus data."
                problems.add(message, line.number, kind="unknown bus")


def _check_bases(record: Record, buses: dict[float, Line], system_base: float, problems: Problems) -> None:
    """Where a unit code cannot be applied, powerio would take the number as per unit."""
    first, impedances, *windings = record
    for side, winding in enumerate(windings):
        bus = buses.get(abs(first.value(side)))
        has_nominal = winding.value(1) > 0 and (first.value(4) == 3 or (side == 0 and first.value(6) == 2))
        if bus and bus.value(2) <= 0 and (first.value(4) == 2 or has_nominal):
            message = f"this transformer is given in kV, but bus {bus.text(0)} has no base voltage."
            problems.add(message, first.number, kind="base voltage")
    for pair in range(0, 9 if len(windings) == 3 else 3, 3):
        base = impedances.value(pair + 2, system_base)
        if base <= 0 and (first.value(5) > 1 or (pair == 0 and first.value(6) == 2)):
            problems.add("this transformer needs a positive MVA base.", impedances.number, kind="base power")
        elif first.value(5) == 3 and impedances.value(pair) / 1e6 / base > abs(impedances.value(pair + 1)):
            message = "this transformer's load loss in watts (CZ = 3) exceeds what its impedance allows."
            problems.add(message, impedances.number, kind="loss")


def _refuse_unmodelled(raw: RawFile, problems: Problems) -> None:
    """Leaving any of these out would move active power, or cut a path for it."""
    found = {
        "multi-terminal DC line": [line for line in raw.first_lines("multi-terminal dc") if line.value(4)],
        "series FACTS device": [line for line in raw.first_lines("facts device") if line.value(2) and line.value(3, 1)],
        "induction machine": [line for line in raw.first_lines("induction machine") if line.value(2, 1)],
    }
    for what, lines in found.items():
        for line in lines:
            name = f"at bus {line.text(0)}" if what == "induction machine" else repr(line.text(0)[:40])
            problems.add(
                f"the {what} {name} is in service, and pydcots does not model it. Take it out of service, and put "
                "loads or a branch in its place.",
                line.number,
                kind=what,
            )
    for section, what in (("gne", "GNE devices"), ("", "data after the last section")):
        for line in raw.first_lines(section)[:1]:
            problems.add(f"pydcots does not model {what}. Remove them to solve the grid without.", line.number)
