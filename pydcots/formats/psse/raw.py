"""PSS/E RAW files of revisions 32 to 35, through powerio, as MATPOWER's tables."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.formats.fields import Fields
from pydcots.formats.psse.branches import branch_rows, distinct_ids
from pydcots.formats.psse.checks import READ_SECTIONS, check_records, text_fields
from pydcots.formats.psse.dc_lines import dc_line_rows
from pydcots.formats.psse.notes import modelling_notes
from pydcots.formats.psse.records import RawFile, split_records
from pydcots.network.case_data import Bus, Gen
from pydcots.network.problems import Problems
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import MissingDependencyError

_HEADER = re.compile(r"\s*(@!.*\s+)*[01][ \t,]+[0-9.]+([ \t,]+[23][0-9]\b|[ \t]*/ *PSS)")
_MOST_WARNINGS = 5  # It gives one for each element, and the first few show the kind.
_GENERATOR = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin")


def is_psse(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".raw" or _HEADER.match(text[:2000]) is not None


def read_psse(text: str, problems: Problems) -> Fields:
    """The grid without costs. Branches are labelled from:to:circuit, and generators bus:id.

    Raises InputError with the file's faults, and MissingDependencyError without powerio.
    """
    raw = split_records(text, problems)
    check_records(raw, problems)
    _fill_in_defaults(raw)
    grid, notes = _parse(raw, problems)

    bus, bus_lines = _bus_table(grid, raw), raw.first_lines("bus")
    branches, stars = branch_rows(grid, raw, bus, notes)
    links = dc_line_rows(grid, raw, problems)
    units = raw.first_lines("generator")
    ids = distinct_ids([(line.value(0), line.text(1)) for line in units], "generators at one bus", notes)
    unit_names = [f"{line.value(0):.0f}:{unit_id}" for line, unit_id in zip(units, ids, strict=True)]
    bus = np.vstack([bus, *(star.values for star in stars)])
    problems.row_lines |= {
        "bus": [line.number for line in bus_lines] + [star.line for star in stars],
        "gen": [line.number for line in units],
        "branch": [row.line for row in branches],
        "dcline": [row.line for row in links],
    }
    problems.row_names |= {
        "bus": [f"bus {number:.0f}" for number in bus[:, Bus.NUMBER]],
        "gen": [f"generator {name}" for name in unit_names],
        "branch": [f"branch {row.name}" for row in branches],
        "dcline": [f"DC line {row.name!r}" for row in links],
    }
    fields = Fields(notes=modelling_notes(raw) + notes)
    fields.values = {
        "baseMVA": np.array([[grid["base_mva"]]]),
        "bus": bus,
        "gen": np.array([[unit[key] for key in _GENERATOR] for unit in grid["generators"]], float).reshape(
            -1, len(Gen)
        ),
        "branch": np.array([row.values for row in branches], ndmin=2),
        "dcline": np.array([row.values for row in links], ndmin=2),
        "bus_name": tuple(zip([line.text(1) for line in bus_lines] + [star.name for star in stars])),
        "gen_name": tuple(zip(unit_names)),
        "branch_name": tuple(zip(row.name for row in branches)),
    }
    fields.embedded = _distributed_generation(raw, bus)
    shunts = np.array([row.shunts for row in branches]).reshape(-1, 4)
    if shunts[:, ::2].any() or (shunts[:, 1] != shunts[:, 3]).any():
        fields.branch_shunts = shunts
    return fields


def _fill_in_defaults(raw: RawFile) -> None:
    """Where powerio's default is not PSS/E's, and at the start of a line, where it overlooks an empty field."""
    first_limit = 17 if raw.revision >= 35 else 16
    for line in raw.first_lines("generator"):
        for position, default in ((4, "9999"), (5, "-9999"), (first_limit, "9999"), (first_limit + 1, "-9999")):
            line.put(position, line.text(position, default))
    base_kv = {line.value(0): line.text(2) for line in raw.first_lines("bus")}
    for first, impedances, *windings in raw.sections["transformer"]:
        impedances.put(0, impedances.text(0, "0"))
        for side, winding in enumerate(windings):
            if not winding.value(0):  # also for the ratio 0, which save2psse writes for a phase shifter
                winding.put(0, base_kv[first.value(side)] if first.value(4) == 2 else "1")


def _parse(raw: RawFile, problems: Problems) -> tuple[dict[str, Any], list[str]]:
    """powerio's network as plain data, and its warnings about values that it replaced."""
    try:
        import powerio
    except ImportError:
        raise MissingDependencyError(
            f"{problems.origin} is a PSS/E file, which needs the psse extra: pip install 'pydcots[psse]'."
        ) from None
    try:
        module = powerio.parse(io.StringIO(_plain_text(raw)), format="psse")
        grid = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        problems.stop(f"powerio cannot read it: {str(error).rpartition('read error: ')[2]}.")
    changes = [each.message for each in module.diagnostics if re.search("read (as|uncorrected|WINDV)", each.message)]
    return grid, [f"powerio warns: {message}." for message in changes[:_MOST_WARNINGS]]


def _plain_text(raw: RawFile) -> str:
    """The sections that are used, in the one spelling that powerio is sure to read as `split_records` did."""
    lines = [f"0, {raw.header.text(1, '100')}, {raw.revision}", "grid", "grid"]
    for section in READ_SECTIONS:
        if raw.revision >= 34 or section not in ("bus", "system switching device"):
            lines.append(f"0 / END OF DATA, BEGIN {section.upper()} DATA")
        for record in raw.sections[section]:
            for part, line in enumerate(record):
                texts = text_fields(section, part, raw.revision)
                fields = ("''" if position in texts else text for position, text in enumerate(line.fields))
                lines.append(
                    ",".join("0.0" if text == "0" else text for text in fields) or ","
                )  # a 0 could end the section
    return "\n".join([*lines, "0 / END OF DATA", "Q", ""])


def _bus_table(grid: dict[str, Any], raw: RawFile) -> Array:
    """Loads that depend on the voltage are taken at the file's voltage, as MATPOWER's psse2mpc takes them."""
    table = np.zeros((len(grid["buses"]), len(Bus)))
    columns = [Bus.NUMBER, Bus.AREA, Bus.VM, Bus.VA, Bus.BASE_KV, Bus.ZONE, Bus.VMAX, Bus.VMIN]
    keys = ("id", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin")
    table[:, columns] = [[bus[key] for key in keys] for bus in grid["buses"]]
    table[:, Bus.TYPE] = [line.value(3, 1) for line in raw.first_lines("bus")]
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
    for load in raw.first_lines("load"):
        if raw.revision >= 34 and load.value(2, 1) and load.value(16):
            generation[rows[load.value(0)]] += load.value(14), load.value(15)
    return generation
