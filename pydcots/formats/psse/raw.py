"""A PSS/E case, RAW or RAWX, as MATPOWER's tables. powerio converts the units of its loads, lines and transformers."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.formats.fields import Fields
from pydcots.formats.psse.branches import branch_rows, distinct_ids
from pydcots.formats.psse.checks import check_records, winding_buses
from pydcots.formats.psse.dc_lines import dc_line_rows
from pydcots.formats.psse.layouts import TEXT_FIELDS, layout
from pydcots.formats.psse.notes import modelling_notes
from pydcots.formats.psse.records import RawFile, Record
from pydcots.network.case_data import Bus, Gen
from pydcots.network.pq_limits import is_dispatchable_load
from pydcots.network.problems import Problems, some_of
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import MissingDependencyError

_HEADER = re.compile(r"\s*(@!.*\s+)*[01][ \t,]+[0-9.]+([ \t,]+[23][0-9]\b|[ \t,]*/ *PSS)")
_POWERIO_REVISIONS = (32, 35)
_POWERIO_SECTIONS = (
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "branch",
    "transformer",
    "impedance correction",
    "switched shunt",
)
_MOST_WARNINGS = 5  # powerio gives one for each element, and the first few show the kind.
_GENERATOR = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin")
# A pump is a machine, whose Mvar are free. With a PMAX of exactly 0 it would be MATPOWER's dispatchable load, which
# has a constant power factor.
_PUMP_PMAX = -1e-12


def is_psse(path: Path, text: str) -> bool:
    """Whether it is a RAW file."""
    is_json = text.lstrip().startswith("{")
    return not is_json and (path.suffix.lower() == ".raw" or _HEADER.match(text[:2000]) is not None)


def read_psse(raw: RawFile, problems: Problems, *, for_power_flow: bool = False) -> Fields:
    """The grid without costs. Branches are labelled from:to:circuit, and generators bus:id.

    Raises InputError with the file's faults, and MissingDependencyError without powerio.
    """
    check_records(raw, problems)
    _fill_in_defaults(raw)
    grid, notes = _parse(raw, problems)

    buses, units, bus = raw.sections["bus"], raw.sections["generator"], _bus_table(grid, raw)
    branches, stars = branch_rows(grid, raw, bus, notes)
    links = dc_line_rows(raw, problems)
    ids = distinct_ids([(unit.value("ibus"), unit.text("machid")) for unit in units], "generators at one bus", notes)
    unit_names = [f"{unit.value('ibus'):.0f}:{unit_id}" for unit, unit_id in zip(units, ids, strict=True)]
    bus = np.vstack([bus, *(star.values for star in stars)])
    records = {
        "bus": buses + [star.record for star in stars],
        "gen": units,
        "branch": [row.record for row in branches],
        "dcline": [row.record for row in links],
    }
    problems.row_lines |= {table: [record.line or 0 for record in rows] for table, rows in records.items()}
    problems.row_names |= {
        "bus": [f"bus {number:.0f}" for number in bus[:, Bus.NUMBER]],
        "gen": [f"generator {name}" for name in unit_names],
        "branch": [f"branch {row.name}" for row in branches],
        "dcline": [f"DC line {row.name!r}" for row in links],
    }
    gen = _generator_table(grid)
    if for_power_flow:
        notes += _hold_own_voltages(gen, bus, units, unit_names)
    fields = Fields(notes=modelling_notes(raw) + notes, embedded=_distributed_generation(raw, bus))
    fields.values = {
        "baseMVA": np.array([[grid["base_mva"]]]),
        "bus": bus,
        "gen": gen,
        "branch": np.array([row.values for row in branches], ndmin=2),
        "dcline": np.array([row.values for row in links], ndmin=2),
        "bus_name": tuple(zip([record.text("name") for record in buses] + [star.name for star in stars])),
        "gen_name": tuple(zip(unit_names)),
        "branch_name": tuple(zip(row.name for row in branches)),
    }
    shunts = np.array([row.shunts for row in branches]).reshape(-1, 4)
    if shunts[:, ::2].any() or (shunts[:, 1] != shunts[:, 3]).any():
        fields.branch_shunts = shunts
    return fields


def _fill_in_defaults(raw: RawFile) -> None:
    """Where powerio's default is not PSS/E's, and at the start of a line, where it overlooks an empty field."""
    for unit in raw.sections["generator"]:
        for name, default in (("qt", "9999"), ("qb", "-9999"), ("pt", "9999"), ("pb", "-9999")):
            unit.fields[name] = unit.text(name, default)
    base_kv = {bus.value("ibus"): bus.text("baskv") for bus in raw.sections["bus"]}
    for unit in raw.sections["transformer"]:
        unit.fields["r1_2"] = unit.text("r1_2", "0")
        for side, bus in winding_buses(unit).items():
            if not unit.value(f"windv{side}"):  # also for the ratio 0, which save2psse writes for a phase shifter
                unit.fields[f"windv{side}"] = base_kv[bus] if unit.value("cw") == 2 else "1"


def _parse(raw: RawFile, problems: Problems) -> tuple[dict[str, Any], list[str]]:
    """powerio's network as plain data, and its warnings about values that it replaced."""
    try:
        import powerio
    except ImportError:
        raise MissingDependencyError(
            f"{problems.origin} is a PSS/E file, which needs the psse extra: pip install 'pydcots[psse]'."
        ) from None
    try:
        module = powerio.parse(io.StringIO(_restated(raw)), format="psse")
        grid = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        problems.stop(f"powerio cannot read it: {str(error).rpartition('read error: ')[2]}.")
    changes = [each.message for each in module.diagnostics if re.search("read (as|uncorrected|WINDV)", each.message)]
    return grid, [f"powerio warns: {message}." for message in changes[:_MOST_WARNINGS]]


def _restated(raw: RawFile) -> str:
    """The records in the nearest revision that powerio reads, and in the one spelling that it cannot misread."""
    revision = min(max(raw.revision, _POWERIO_REVISIONS[0]), _POWERIO_REVISIONS[1])
    lines = [f"0, {raw.header.text('sbase', '100')}, {revision}", "grid", "grid"]
    for section in _POWERIO_SECTIONS:
        if revision >= 34 or section != "bus":
            lines.append(f"0 / END OF DATA, BEGIN {section.upper()} DATA")
        for record in raw.sections[section]:
            names = layout(section, revision)
            if section == "transformer" and not record.value("kbus"):
                names = (names[0], names[1][:3], names[2], names[3][:2])
            lines += [_restated_line(record, on_line) for on_line in names]
    return "\n".join([*lines, "0 / END OF DATA", "Q", ""])


def _restated_line(record: Record, names: tuple[str, ...]) -> str:
    fields = ["''" if name in TEXT_FIELDS else record.text(name) for name in names] or record.rest
    return ",".join("0.0" if text == "0" else text for text in fields).rstrip(",")  # a bare 0 would end the section


def _generator_table(grid: dict[str, Any]) -> Array:
    table = np.array([[unit[key] for key in _GENERATOR] for unit in grid["generators"]], float).reshape(-1, len(Gen))
    table[is_dispatchable_load(table), Gen.PMAX] = _PUMP_PMAX
    return table


def _hold_own_voltages(gen: Array, bus: Array, units: list[Record], names: list[str]) -> list[str]:
    """VS is the voltage of the bus IREG, but in a power flow here a unit holds its own. Changes `gen`, and warns.

    In a solved case, holding the voltage that its own bus has gives the same solution.
    """
    voltage, is_solved = dict(bus[:, [Bus.NUMBER, Bus.VM]].tolist()), bus[:, Bus.VA].any()
    remote = [row for row, unit in enumerate(units) if unit.value("ireg") not in (0, gen[row, Gen.BUS])]
    if not (remote := [row for row in remote if gen[row, Gen.STATUS]]):
        return []
    if is_solved:
        gen[remote, Gen.VG] = [voltage[number] for number in gen[remote, Gen.BUS].tolist()]
    held = "the file's solved voltage" if is_solved else "VS"
    return [f"A generator that regulates another bus holds its own at {held}: {some_of(names[row] for row in remote)}."]


def _bus_table(grid: dict[str, Any], raw: RawFile) -> Array:
    """Loads that depend on the voltage are taken at the file's voltage, as MATPOWER's psse2mpc takes them."""
    table = np.zeros((len(grid["buses"]), len(Bus)))
    columns = [Bus.NUMBER, Bus.AREA, Bus.VM, Bus.VA, Bus.BASE_KV, Bus.ZONE, Bus.VMAX, Bus.VMIN]
    keys = ("id", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin")
    table[:, columns] = [[bus[key] for key in keys] for bus in grid["buses"]]
    # Revisions up to 30 have their fixed shunts in the bus records.
    own = [(bus.value("ide", 1), bus.value("gl"), bus.value("bl")) for bus in raw.sections["bus"]]
    table[:, [Bus.TYPE, Bus.GS, Bus.BS]] = own
    rows = {bus["id"]: row for bus, row in zip(grid["buses"], table, strict=True)}
    for load in grid["loads"]:
        row, parts = rows[load["bus"]], load.get("voltage_model") or {}
        for column, power in ((Bus.PD, "p"), (Bus.QD, "q")) if load["in_service"] else ():
            current, impedance = (parts.get(f"{power}_constant_{part}", 0.0) for part in ("current", "impedance"))
            row[column] += load[power] + current * (row[Bus.VM] - 1) + impedance * (row[Bus.VM] ** 2 - 1)
    for shunt in grid["shunts"]:
        if shunt["in_service"]:
            rows[shunt["bus"]][[Bus.GS, Bus.BS]] += shunt["g"], shunt["b"]
    return table


def _distributed_generation(raw: RawFile, bus: Array) -> Array:
    """DGENP and DGENQ of the loads, by row of `bus`. powerio has subtracted them from the demand."""
    generation, rows = np.zeros((len(bus), 2)), {number: row for row, number in enumerate(bus[:, Bus.NUMBER].tolist())}
    for load in raw.sections["load"]:
        if load.value("stat", 1) and load.value("dgenm"):
            generation[rows[load.value("ibus")]] += load.value("dgenp"), load.value("dgenq")
    return generation
