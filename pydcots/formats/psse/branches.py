"""A PSS/E case's lines, transformers and switching devices as rows of MATPOWER's branch table."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from pydcots.formats.psse.records import RawFile, Record
from pydcots.network.case_data import Bus, BusType
from pydcots.network.problems import some_of
from pydcots.runtime.arrays import Array

ZERO_IMPEDANCE = 1e-4
"""In per unit: PSS/E's default threshold for a line of no impedance, and its default reactance of a switch."""
ONE_WINDING_OUT = (4, 2, 3)
"""The STAT of a three-winding transformer with only its first, second or third winding out of service."""
_STAR_VOLTAGES = (0.5, 1.5)  # No equipment stands at a star point, so these must not bind. The models need some.
_RATINGS = ("rate_a", "rate_b", "rate_c")


class Row(NamedTuple):
    values: Sequence[float]
    name: str
    record: Record
    shunts: Sequence[float] = ()


@dataclass(kw_only=True)
class _Branch:
    source: Record
    buses: tuple[int, ...]
    """Those in its name: three for a winding of a three-winding transformer."""
    ends: tuple[int, int]
    impedance: complex
    ratings: Sequence[float]
    closed: bool
    tap: float = 0.0
    shift: float = 0.0
    shunts: Sequence[float] = (0.0, 0.0, 0.0, 0.0)
    winding: int | None = None


def branch_rows(grid: dict[str, Any], raw: RawFile, bus: Array, notes: list[str]) -> tuple[list[Row], list[Row]]:
    """The branches in psse2mpc's order, then the switching devices; and a bus for each star point."""
    stars: list[Row] = []
    branches = [*_two_ended(grid, raw), *_windings(grid, raw, bus, stars), *_switches(raw)]
    keys = [((frozenset(each.buses), each.winding), each.source.text("ckt")) for each in branches]
    rows, shorts = [], []
    for each, circuit in zip(branches, distinct_ids(keys, "parallel branches", notes), strict=True):
        name = ":".join([*map(str, each.buses), circuit]) + (f" winding {each.winding}" if each.winding else "")
        if abs(each.impedance) < 1e-12:  # what rounding leaves of a winding's share that is zero
            each.impedance = 1j * ZERO_IMPEDANCE
            shorts.append(name)
        series = each.impedance.real, each.impedance.imag, each.shunts[1] + each.shunts[3]
        values = [*each.ends, *series, *each.ratings, each.tap, each.shift, float(each.closed), -360.0, 360.0]
        rows.append(Row(values, f"{name} {each.source.text('name')}".strip(), each.source, each.shunts))
    if shorts:
        notes.append(f"A branch with no impedance is given a reactance of {ZERO_IMPEDANCE} pu: {some_of(shorts)}.")
    if stars:
        numbers = some_of(f"{star.values[Bus.NUMBER]:.0f}" for star in stars)
        notes.append(f"A three-winding transformer is three branches to a new bus, its star point: {numbers}.")
    return rows, stars


def branch_records(raw: RawFile) -> list[tuple[Record, int | None]]:
    """For each row of `branch_rows`, its record, and which of three windings it is, from 0."""
    return [
        *((record, None) for record in _two_ended_records(raw)),
        *((record, side) for record in _three_winding_records(raw) for side in range(3)),
        *((record, None) for record in raw.sections["system switching device"]),
    ]


def _two_ended_records(raw: RawFile) -> list[Record]:
    return raw.sections["branch"] + [unit for unit in raw.sections["transformer"] if not unit.value("kbus")]


def _three_winding_records(raw: RawFile) -> list[Record]:
    return [unit for unit in raw.sections["transformer"] if unit.value("kbus")]


def distinct_ids(elements: Sequence[tuple[Hashable, str]], what: str, notes: list[str]) -> list[str]:
    """For (place, id) pairs. save2psse gives a line and a transformer, or two opposed lines, the same circuit id."""
    wanted = ["_".join(text.replace(":", " ").split()) or "1" for _, text in elements]
    taken, seen, ids = defaultdict(set), set(), []
    for (place, _), text in zip(elements, wanted, strict=True):
        taken[place].add(text.upper())
    for (place, _), text in zip(elements, wanted, strict=True):
        if (place, text.upper()) in seen:
            text = next(str(number) for number in count(2) if str(number) not in taken[place])
            taken[place].add(text)
        seen.add((place, text.upper()))
        ids.append(text)
    if changed := sum(old != new for old, new in zip(wanted, ids, strict=True)):
        notes.append(f"Some {what} have the same id. The later ones, {changed} in all, get the next free number.")
    return ids


def _two_ended(grid: dict[str, Any], raw: RawFile) -> Iterator[_Branch]:
    for branch, record in zip(grid["branches"], _two_ended_records(raw), strict=True):
        impedance = complex(branch["r"], branch["x"]) * _correction(
            branch["extras"].get("impedance_correction"), branch
        )
        charging = branch.get("charging") or {"g_fr": 0, "b_fr": branch["b"] / 2, "g_to": 0, "b_to": branch["b"] / 2}
        yield _Branch(
            source=record,
            buses=(branch["from"], branch["to"]),
            ends=(branch["from"], branch["to"]),
            impedance=0j if _is_bypassed(record, raw.revision) else impedance,
            ratings=[branch[key] for key in _RATINGS],
            closed=branch["in_service"],
            tap=branch["tap"],
            shift=branch["shift"],
            shunts=[charging[key] for key in ("g_fr", "b_fr", "g_to", "b_to")],
        )


def _windings(grid: dict[str, Any], raw: RawFile, bus: Array, stars: list[Row]) -> Iterator[_Branch]:
    """Star points are numbered as psse2mpc numbers them, from the next power of ten."""
    first_star = 10 ** len(f"{bus[:, Bus.NUMBER].max():.0f}") + 1
    by_number = dict(zip(bus[:, Bus.NUMBER].tolist(), bus, strict=True))
    for star, record, entry in zip(count(first_star), _three_winding_records(raw), grid["transformers_3w"]):
        unit = entry.get("value", entry)  # one with a winding out of service is wrapped
        buses = tuple(winding["bus"] for winding in unit["windings"])
        closed = [record.value("stat", 1) not in (0, status) for status in ONE_WINDING_OUT]
        row = by_number[buses[0]].copy()
        row[Bus.PD : Bus.BS + 1] = 0.0
        # A star point is kept unless all of its buses are isolated, so that a plan may close the windings.
        is_isolated = all(by_number[number][Bus.TYPE] == BusType.ISOLATED for number in buses)
        row[[Bus.NUMBER, Bus.TYPE]] = star, BusType.ISOLATED if is_isolated else BusType.PQ
        row[[Bus.VM, Bus.VA, Bus.VMIN, Bus.VMAX]] = unit["star_vm"], unit["star_va"], *_STAR_VOLTAGES
        stars.append(Row(row.tolist(), "star of {}-{}-{}".format(*buses), record))

        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
        shares = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z31 + z23 - z12) / 2
        tables = [None] * 3 if record.value("zcod") else unit["extras"].get("impedance_correction", [None] * 3)
        for side, winding in enumerate(unit["windings"]):
            # The magnetising admittance is at the first winding's bus, and the model's shunt is behind the tap.
            behind_tap = winding["tap"] ** 2 if side == 0 else 0.0
            yield _Branch(
                source=record,
                buses=buses,
                ends=(winding["bus"], star),
                impedance=shares[side] * _correction(tables[side], winding),
                ratings=[winding[key] for key in _RATINGS],
                closed=closed[side],
                tap=winding["tap"],
                shift=winding["shift"],
                shunts=(unit["mag_g"] * behind_tap, unit["mag_b"] * behind_tap, 0.0, 0.0),
                winding=side + 1,
            )


def _switches(raw: RawFile) -> Iterator[_Branch]:
    for record in raw.sections["system switching device"]:
        ends = int(record.value("ibus")), int(record.value("jbus"))
        yield _Branch(
            source=record,
            buses=ends,
            ends=ends,
            impedance=1j * record.value("xpu", ZERO_IMPEDANCE),
            ratings=[record.value(f"rate{n}") for n in (1, 2, 3)],
            closed=record.value("stat", 1) != 0,  # 2 is stuck closed
        )


def _is_bypassed(line: Record, revision: int) -> bool:
    """Revision 36 may have the flag BP before MET, LEN and the pairs of owners. Their count tells whether it does."""
    rest = line.rest
    has_flag = revision >= 36 and "xpu" in line.fields and len(rest) >= 5 and len(rest) % 2 and rest[1] in ("1", "2")
    return rest[0] == "1" if has_flag else line.value("bp") == 1


def _correction(table: dict[str, Any] | None, winding: dict[str, Any]) -> complex:
    """The impedance correction table's factor at the winding's ratio or angle. powerio does not apply it."""
    if not table or not table["points"]:
        return 1.0
    points = sorted((point["value"], point["factor_re"], point["factor_im"]) for point in table["points"])
    settings, real, imaginary = np.array(points).T
    setting = winding["tap"] if table["variable"] == "ratio" else winding["shift"]
    return complex(np.interp(setting, settings, real + 1j * imaginary))
