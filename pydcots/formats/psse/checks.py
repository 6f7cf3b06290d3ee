"""What must hold of a PSS/E case's records before powerio reads them, and the equipment that no model here has."""

import re

from pydcots.formats.psse.layouts import TEXT_FIELDS, layout
from pydcots.formats.psse.records import RawFile, Record
from pydcots.formats.psse.text import is_number
from pydcots.network.problems import Problems

# The sections that are read, and their fields that name a bus.
_BUS_FIELDS = {
    "bus": (),
    "load": ("ibus",),
    "fixed shunt": ("ibus",),
    "generator": ("ibus",),
    "rating set": (),
    "branch": ("ibus", "jbus"),
    "system switching device": ("ibus", "jbus"),
    "transformer": ("ibus", "jbus", "kbus"),
    "two-terminal dc": ("ipr", "ipi"),
    "vsc dc line": ("ibus1", "ibus2"),
    "impedance correction": (),
    "switched shunt": ("ibus",),
}
_CODES = {
    "bus": {"ide": range(1, 5)},
    "transformer": {"cw": range(1, 4), "cz": range(1, 4), "cm": range(1, 3), "stat": range(5)},
}
_SIDES = {"1": "ibus", "2": "jbus", "3": "kbus"}


def winding_buses(transformer: Record) -> dict[str, float]:
    """The bus of each of its windings "1", "2" and perhaps "3"."""
    buses = {side: abs(transformer.value(name)) for side, name in _SIDES.items()}
    return {side: bus for side, bus in buses.items() if bus or side != "3"}


def check_records(raw: RawFile, problems: Problems) -> None:
    """Raise InputError with every fault. On the way, spell the numbers as powerio needs them."""
    if raw.header.value("ic") and not _is_whole(raw):
        message = "this file holds changes to another case (IC = 1), and is no whole grid. Save the whole case."
        problems.stop(message, raw.header.line)
    buses: dict[float, Record] = {}
    for section in _BUS_FIELDS:
        numeric = [name for names in layout(section, raw.revision) for name in names if name not in TEXT_FIELDS]
        for record in raw.sections[section]:
            if _has_numbers(section, record, numeric, problems):
                _check_codes(section, record, problems)
                _check_buses(section, record, buses, problems)
                if section == "transformer":
                    _check_bases(record, buses, raw.header.value("sbase", 100.0), problems)
            if section == "bus":
                _add_bus(record, buses, problems)
    for section in ("bus", "generator"):
        if not raw.sections[section]:
            problems.add(f"there is no {section} data.")
    _check_switching_devices(raw, problems)
    _refuse_unmodelled(raw, problems)
    if problems:
        raise problems.error()


def _is_whole(raw: RawFile) -> bool:
    """Whether it has a swing bus, generators and branches, and lists every bus that it uses."""
    sections, buses = raw.sections, {bus.value("ibus"): bus.value("ide") for bus in raw.sections["bus"]}
    used = {
        abs(record.value(name))
        for section, names in _BUS_FIELDS.items()
        for record in sections[section]
        for name in names
    }
    has_equipment = sections["generator"] and (sections["branch"] or sections["transformer"])
    return bool(has_equipment) and 3 in buses.values() and used <= {0, *buses}


def _has_numbers(section: str, record: Record, numeric: list[str], problems: Problems) -> bool:
    def respelled(text: str) -> str:
        return re.sub("[dD]", "E", text).replace("−", "-")  # Fortran writes 1.0D-3

    for name in numeric:
        if (text := record.fields.get(name)) and not is_number(text):
            record.fields[name] = respelled(text)
            if not is_number(record.fields[name]):
                line, position = record.place(name)
                which = f"field {position + 1}" if line else name
                problems.add(
                    f"{which} of this {section} record must be a number, not {text!r:.40}.", line, kind="number"
                )
                return False
    if section == "impedance correction":
        record.rest = [respelled(text) for text in record.rest]
        for text in [text for text in record.rest if text and not is_number(text)][:1]:
            problems.add(f"this {section} record must hold numbers, not {text!r:.40}.", record.line, kind="number")
    return True


def _check_codes(section: str, record: Record, problems: Problems) -> None:
    for name, codes in _CODES.get(section, {}).items():
        if name in ("cw", "cz", "cm") and record.value(name, 1) == 0:
            record.fields[name] = "1"  # some programs write 0 for a unit code's default
        if record.value(name, 1) not in codes:
            message = (
                f"this {section} has {name.upper()} = {record.text(name)}, which must be {codes[0]} to {codes[-1]}."
            )
            problems.add(message, record.line, kind=name)


def _add_bus(bus: Record, buses: dict[float, Record], problems: Problems) -> None:
    number = bus.value("ibus")
    if not bus.value("nvhi", 1) and not bus.value("nvlo"):  # some programs write two zeros for no limits
        bus.fields |= {"nvhi": "", "nvlo": ""}
    if not (1 <= number < 1e9 and number.is_integer()):
        problems.add(f"{bus.text('ibus')!r:.40} is not a bus number.", bus.line, kind="bus")
    elif (first := buses.setdefault(number, bus)) is not bus:
        where = f" of line {first.line}" if first.line else ""
        problems.add(f"bus {number:.0f} is a duplicate{where}.", bus.line, kind="bus")


def _check_buses(section: str, record: Record, buses: dict[float, Record], problems: Problems) -> None:
    for name in _BUS_FIELDS[section]:
        record.fields[name] = record.text(name, "0").lstrip("-")  # a minus sign only marks the metered end
        if record.value(name) not in buses and (name != "kbus" or record.value(name)):
            message = f"this {section} record names bus {record.text(name)}, which is not in the bus data."
            problems.add(message, record.place(name)[0], kind="unknown bus")


def _check_bases(unit: Record, buses: dict[float, Record], system_base: float, problems: Problems) -> None:
    """Where a unit code cannot be applied, powerio would take the number as per unit."""
    cw, cz, cm, windings = unit.value("cw"), unit.value("cz"), unit.value("cm"), winding_buses(unit)
    for side, number in windings.items():
        bus = buses.get(number)
        has_nominal = unit.value(f"nomv{side}") > 0 and (cw == 3 or (side == "1" and cm == 2))
        if bus and bus.value("baskv") <= 0 and (cw == 2 or has_nominal):
            message = f"this transformer is given in kV, but bus {bus.text('ibus')} has no base voltage."
            problems.add(message, unit.line, kind="base voltage")
    for pair in ("1_2", "2_3", "3_1") if len(windings) == 3 else ("1_2",):
        base, (line, _) = unit.value(f"sbase{pair}", system_base), unit.place(f"sbase{pair}")
        if base <= 0 and (cz > 1 or (pair == "1_2" and cm == 2)):
            problems.add("this transformer needs a positive MVA base.", line, kind="base power")
        elif cz == 3 and unit.value(f"r{pair}") / 1e6 / base > abs(unit.value(f"x{pair}")):
            message = "this transformer's load loss in watts (CZ = 3) exceeds what its impedance allows."
            problems.add(message, line, kind="loss")


def _check_switching_devices(raw: RawFile, problems: Problems) -> None:
    """Also gives each the ratings of the set that it names."""
    devices, sets = raw.sections["system switching device"], raw.sections["rating set"]
    if devices and raw.revision < 34:
        message = f"revision {raw.revision} has no switching devices. Is the first line's revision right?"
        problems.add(message, devices[0].line)
    ratings = {each.text("rsetnam").upper(): each for each in sets}
    for device in devices:
        if (name := device.text("rsetnam")).upper() in ratings:
            device.fields |= {rate: ratings[name.upper()].text(rate) for rate in ("rate1", "rate2", "rate3")}
        elif name:
            message = f"this switching device names the rating set {name!r:.50}, which is not in the file."
            problems.add(message, device.line, kind="rating set")


def _refuse_unmodelled(raw: RawFile, problems: Problems) -> None:
    """Leaving any of these out would move active power, or cut a path for it."""
    sections = raw.sections
    found = {
        "multi-terminal DC line": [link for link in sections["multi-terminal dc"] if link.value("mdc")],
        "series FACTS device": [
            each for each in sections["facts device"] if each.value("jbus") and each.value("mode", 1)
        ],
        "induction machine": [machine for machine in sections["induction machine"] if machine.value("stat", 1)],
    }
    for what, records in found.items():
        for record in records:
            name = f"at bus {record.text('ibus')}" if what == "induction machine" else repr(record.text("name")[:40])
            problems.add(
                f"the {what} {name} is in service, and pydcots does not model it. Take it out of service, and put "
                "loads or a branch in its place.",
                record.line,
                kind=what,
            )
    for section, what in (("gne", "GNE devices"), ("", "data after the last section")):
        for record in sections[section][:1]:
            problems.add(f"pydcots does not model {what}. Remove them to solve the grid without.", record.line)
