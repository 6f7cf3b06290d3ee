"""What a PSS/E case says that the models hold fixed, simplify or leave out."""

from collections.abc import Callable, Iterator

from pydcots.formats.psse.checks import winding_buses
from pydcots.formats.psse.records import RawFile, Record
from pydcots.network.problems import some_of

_Finding = tuple[str, list[str]]
"""What to say, and of which elements."""


def modelling_notes(raw: RawFile) -> list[str]:
    findings = (*_buses_and_loads(raw), *_generators(raw), *_transformers(raw), *_other_equipment(raw))
    notes = [f"{text}: {some_of(dict.fromkeys(names))}." for text, names in findings if names]
    if raw.header.value("ic"):
        notes.append("The file is marked as changes to another case (IC = 1). It holds a whole grid, and is read so.")
    if raw.header.value("xfrrat") > 0 or raw.header.value("nxfrat") > 0:
        notes.append("Ratings that the file gives as current, in MVA at 1 pu, bound apparent power here.")
    if raw.sections["inter-area transfer"] or any(area.value("pdes") for area in raw.sections["area"]):
        notes.append(
            "The areas' scheduled interchanges are not enforced: the dispatch is the cheapest for the whole grid."
        )
    if any(record.text("isub") != "0" for record in raw.sections["substation"]):
        notes.append("The substations' nodes and breakers are not read. Each bus is as the bus data has it.")
    return notes


def _in_service(raw: RawFile, section: str, status: str = "stat") -> list[Record]:
    return [record for record in raw.sections[section] if record.value(status, 1)]


def _at_buses(records: list[Record]) -> list[str]:
    return [f"bus {record.text('ibus')}" for record in records]


def _by_name(records: list[Record]) -> list[str]:
    return [repr(record.text("name")) for record in records]


def _buses_and_loads(raw: RawFile) -> Iterator[_Finding]:
    unlimited = [bus for bus in raw.sections["bus"] if not (bus.text("nvhi") and bus.text("nvlo"))]
    yield "Voltage limits that the file does not give are taken as 0.9 and 1.1 pu", _at_buses(unlimited)
    loads = _in_service(raw, "load")
    varying = [load for load in loads if any(map(load.value, ("ip", "iq", "yp", "yq")))]
    yield "Constant-current and -admittance load is held at its power at the file's voltage", _at_buses(varying)
    generating = [load for load in loads if load.value("dgenm") and (load.value("dgenp") or load.value("dgenq"))]
    yield "Distributed generation is subtracted from its load", _at_buses(generating)


def _generators(raw: RawFile) -> Iterator[_Finding]:
    units = {
        f"generator {unit.text('ibus')}:{unit.text('machid', '1')}": unit for unit in _in_service(raw, "generator")
    }
    load_buses = {bus.value("ibus") for bus in raw.sections["bus"] if bus.value("ide", 1) == 1}
    findings: dict[str, Callable[[Record], object]] = {
        "A step-up transformer in a generator's record is left out": lambda u: u.value("rt") or u.value("xt"),
        "Reactive limits are QB to QT, whatever the power factor of WMOD": lambda u: u.value("wmod") > 1,
        "A generator in service at a bus of type 1 is dispatched like any other": lambda u: (
            u.value("ibus") in load_buses
        ),
        "Power limits of ±9999 MW, PSS/E's default, are taken as they stand": lambda u: u.value("pb") == -9999,
    }
    for text, applies in findings.items():
        yield text, [name for name, unit in units.items() if applies(unit)]
    yield "Voltage droop controls are left out", _by_name(_in_service(raw, "voltage droop control", "status"))


def _transformers(raw: RawFile) -> Iterator[_Finding]:
    units = {
        ":".join([*(f"{bus:.0f}" for bus in winding_buses(unit).values()), unit.text("ckt", "1")]): unit
        for unit in _in_service(raw, "transformer")
    }
    regulating = [name for name, unit in units.items() if any(unit.value(f"cod{side}") > 0 for side in "123")]
    yield "Transformers that regulate keep the file's ratio and angle", regulating
    between_buses = [name for name, unit in units.items() if unit.value("kbus") and unit.value("zcod")]
    yield "Impedance correction between buses (ZCOD = 1) is not applied", between_buses


def _other_equipment(raw: RawFile) -> Iterator[_Finding]:
    yield "Switched shunts are held at their initial susceptance", _at_buses(_in_service(raw, "switched shunt"))
    links = [link for link in raw.sections["two-terminal dc"] if link.value("mdc")]
    yield "DC lines are held at their scheduled power", _by_name(links + _in_service(raw, "vsc dc line", "mdc"))
    devices = _in_service(raw, "facts device", "mode")
    yield "Shunt FACTS devices are left out, with their reactive power", _by_name(devices)
    yield "The limits of interfaces are not enforced", _by_name(raw.sections["interface"])
    for section, circuit, text in (
        ("system switching device", "ckt", "Switching devices are branches like any other, which a plan may open"),
        ("multi-section line", "mslid", "Each section of a multi-section line is switched, and fails, on its own"),
    ):
        yield (
            text,
            [f"{each.text('ibus')}:{each.text('jbus')}:{each.text(circuit, '1')}" for each in raw.sections[section]],
        )
