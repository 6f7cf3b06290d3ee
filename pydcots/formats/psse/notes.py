"""What a RAW file says that the models hold fixed, simplify or leave out."""

from collections.abc import Iterator

from pydcots.formats.psse.records import Line, RawFile
from pydcots.network.problems import some_of

_Finding = tuple[str, list[str]]
"""What to say, and of which elements."""


def modelling_notes(raw: RawFile) -> list[str]:
    findings = (*_buses_and_loads(raw), *_generators(raw), *_transformers(raw), *_other_equipment(raw))
    notes = [f"{text}: {some_of(dict.fromkeys(names))}." for text, names in findings if names]
    if raw.header.value(3) > 0 or raw.header.value(4) > 0:
        notes.append("Ratings that the file gives as current, in MVA at 1 pu, bound apparent power here.")
    if raw.sections["inter-area transfer"] or any(line.value(2) for line in raw.first_lines("area")):
        notes.append(
            "The areas' scheduled interchanges are not enforced: the dispatch is the cheapest for the whole grid."
        )
    if any(line.text(0) != "0" for line in raw.first_lines("substation")):
        notes.append("The substations' nodes and breakers are not read. Each bus is as the bus data has it.")
    return notes


def _at_buses(lines: list[Line]) -> list[str]:
    return [f"bus {line.text(0)}" for line in lines]


def _buses_and_loads(raw: RawFile) -> Iterator[_Finding]:
    unlimited = [line for line in raw.first_lines("bus") if not (line.text(9) and line.text(10))]
    yield "Voltage limits that the file does not give are taken as 0.9 and 1.1 pu", _at_buses(unlimited)
    loads = [line for line in raw.first_lines("load") if line.value(2, 1)]
    varying = [line for line in loads if any(line.value(position) for position in range(7, 11))]
    yield "Constant-current and -admittance load is held at its power at the file's voltage", _at_buses(varying)
    generating = [line for line in loads if line.value(16) and (line.value(14) or line.value(15))]
    yield "Distributed generation is subtracted from its load", _at_buses(generating)


def _generators(raw: RawFile) -> Iterator[_Finding]:
    later = raw.revision >= 35  # which adds NREG and BASLOD
    units = {
        f"generator {line.text(0)}:{line.text(1, '1')}": line
        for line in raw.first_lines("generator")
        if line.value(14 + later, 1)
    }
    load_buses = {line.value(0) for line in raw.first_lines("bus") if line.value(3, 1) == 1}
    for text, applies in (
        (
            "A step-up transformer in a generator's record is left out",
            lambda u: u.value(11 + later) or u.value(12 + later),
        ),
        ("Reactive limits are QB to QT, whatever the power factor of WMOD", lambda u: u.value(26 + 2 * later) > 1),
        ("A generator in service at a bus of type 1 is dispatched like any other", lambda u: u.value(0) in load_buses),
        ("Power limits of ±9999 MW, PSS/E's default, are taken as they stand", lambda u: u.value(17 + later) == -9999),
    ):
        yield text, [name for name, line in units.items() if applies(line)]


def _transformers(raw: RawFile) -> Iterator[_Finding]:
    control = 15 if raw.revision >= 34 else 6
    named = [
        (":".join([*(first.text(side) for side in range(len(windings))), first.text(3, "1")]), first, windings)
        for first, _, *windings in raw.sections["transformer"]
        if first.value(11, 1)
    ]
    regulating = [name for name, _, windings in named if any(line.value(control) > 0 for line in windings)]
    yield "Transformers that regulate keep the file's ratio and angle", regulating
    between_buses = [name for name, first, _ in named if first.value(2) and first.value(21)]
    yield "Impedance correction between buses (ZCOD = 1) is not applied", between_buses


def _other_equipment(raw: RawFile) -> Iterator[_Finding]:
    status = 4 if raw.revision >= 35 else 3
    shunts = [line for line in raw.first_lines("switched shunt") if line.value(status, 1)]
    yield "Switched shunts are held at their initial susceptance", _at_buses(shunts)
    links = [line for line in raw.first_lines("two-terminal dc") if line.value(1)]
    links += [line for line in raw.first_lines("vsc dc line") if line.value(1, 1)]
    yield "DC lines are held at their scheduled power", [repr(line.text(0)) for line in links]
    devices = [repr(line.text(0)) for line in raw.first_lines("facts device") if line.value(3, 1)]
    yield "Shunt FACTS devices are left out, with their reactive power", devices
    for section, text in (
        ("system switching device", "Switching devices are branches like any other, which a plan may open"),
        ("multi-section line", "Each section of a multi-section line is switched, and fails, on its own"),
    ):
        yield text, [f"{line.text(0)}:{line.text(1)}:{line.text(2, '1')}" for line in raw.first_lines(section)]
