"""Read a profile: a row for each period, with its demand, the power available and its weight."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pydcots.formats.profiles.columns import LABELS, Column, Vocabulary
from pydcots.formats.profiles.labels import LabelColumns, require_agreement
from pydcots.formats.profiles.profile import Profile
from pydcots.formats.profiles.sources import read_sources, select_periods
from pydcots.formats.tables.sheet import Sheet
from pydcots.network import Network
from pydcots.network.case_data import Bus, CaseData, Cost, Gen, in_service
from pydcots.network.problems import Problems, show, some_of
from pydcots.network.validation import validate
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import InputError

__all__ = ["Profile", "read_profile"]

_ODD_RATIO = 20  # Demand this far from the file's gets a warning: likelier the wrong unit than a real period.
_LARGEST = 1e12  # No quantity of a grid is larger, and sums of these stay finite.
_ROUNDING = 1e-6  # The share of an area's demand by which its buses' columns may miss it.


class _Given(NamedTuple):
    sheet: Sheet
    position: int
    values: Array

    def refuse(self, wrong: Mask, complaint: str) -> None:
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise self.sheet.error(row, self.position, f"{show(self.values[row])} {complaint}")

    def error(self, complaint: str) -> InputError:
        return self.sheet.error(None, self.position, complaint)


def read_profile(network: Network, sources: Any, periods: Any = None) -> Profile:
    """Read and check the periods that one topology of `network` must serve. docs/profiles.md lists the columns.

    `sources` is the path of a CSV file, a DataFrame, or a list of them whose rows are the same periods.
    `periods` selects 1-based rows, as text such as "5713-5736,5800" or as numbers. By default all are taken.

    Raises InputError, which names the cell at fault. Warnings are in the Profile's `notes`.
    """
    case = network.source
    vocabulary = Vocabulary(case)
    sheets = read_sources(sources, vocabulary.knows)
    given, labelled = _gather(sheets, vocabulary)
    count = len(sheets[0].rows)
    _check_values(case, given)
    _check_demand(case, _assemble(given, labelled, np.arange(count), with_labels=False), given)
    profile = _assemble(given, labelled, select_periods(periods, count))
    if not profile.hours.any():
        raise given[Column("hours")].error("all periods have 0 hours, so they have no mean. Give one a weight.")
    _check_generators(case, profile, given)
    return replace(
        profile,
        sources=tuple(Path(sheet.origin).name for sheet in sheets),
        paths=tuple(Path(sheet.origin).expanduser() for sheet in sheets if sheet.column_positions is not None),
        notes=(*(note for sheet in sheets for note in sheet.notes), *_warnings(case, profile, given)),
    )


def _gather(sheets: list[Sheet], vocabulary: Vocabulary) -> tuple[dict[Column, _Given], LabelColumns]:
    """The columns of all sheets, and the label columns of the sheet that has most."""
    given: dict[Column, _Given] = {}
    labelled: list[LabelColumns] = []
    for sheet in sheets:
        columns = vocabulary.columns(sheet)
        if len(sheet.rows) != len(sheets[0].rows):
            raise InputError(
                f"{sheet.origin} has {len(sheet.rows):,} periods and {sheets[0].origin} has {len(sheets[0].rows):,}. "
                "The files of a profile are set side by side, so they must list the same periods."
            )
        labels: dict[str, int] = {}
        for position, column in enumerate(columns):
            if column.kind == "label":
                labels.setdefault(LABELS[column.target], position)
                continue
            new = _Given(sheet, position, sheet.numbers(position))
            old = given.setdefault(column, new)
            if old is not new:
                place = old.sheet.cell(None, old.position)
                if column.kind != "hours":
                    raise new.error(f"{vocabulary.name(column)} is already set by {place}. Keep one of them.")
                new.refuse(new.values != old.values, f"differs from the hours in {place}.")
        labelled.append(LabelColumns(sheet, labels))
        for earlier in labelled[:-1]:
            require_agreement(earlier, labelled[-1])
    if all(column.kind == "hours" for column in given):
        raise InputError(
            f"The profile {sheets[0].origin} sets no demand and no generator. Add a column such as load or area 1."
        )
    return given, max(labelled, key=lambda each: len(each.columns))


def _assemble(given: dict[Column, _Given], labelled: LabelColumns, rows: Any, *, with_labels: bool = True) -> Profile:
    def of_kind(kind: str) -> dict[int, Array]:
        return {column.target: given[column].values[rows] for column in sorted(given) if column.kind == kind}

    return Profile(
        numbers=rows + 1,
        labels=tuple(map(labelled.label, rows.tolist())) if with_labels else (),
        hours=of_kind("hours").get(0, np.ones(len(rows))),
        load=of_kind("load").get(0, np.ones(len(rows))),
        areas=of_kind("area"),
        buses=of_kind("bus"),
        generators=of_kind("gen"),
    )


def _check_values(case: CaseData, given: dict[Column, _Given]) -> None:
    live = in_service(case, "bus")
    for (kind, target), each in given.items():
        each.refuse(abs(each.values) > _LARGEST, "is too large.")
        if kind in ("hours", "load", "gen"):
            noun = {"hours": "A period's weight", "load": "The factor on demand", "gen": "The MW available"}[kind]
            each.refuse(each.values < 0, f"is negative. {noun} is 0 or more.")
        if kind in ("bus", "gen"):
            number = case.bus[target, Bus.NUMBER] if kind == "bus" else case.gen[target, Gen.BUS]
            if number not in case.bus[live, Bus.NUMBER]:
                raise each.error(f"bus {show(number)} is out of service (type 4). Leave this column out.")
        if kind == "gen" and case.gen[target, Gen.PMIN] < 0 and case.gen[target, Gen.PMAX] <= 0:
            raise each.error("this unit is a dispatchable load, which has no MW available. Leave this column out.")


def _check_demand(case: CaseData, profile: Profile, given: dict[Column, _Given]) -> None:
    for area in profile.areas:
        each, (rows, remainder) = given[Column("area", area)], profile.area_remainder(case, area)
        shared, slack = case.bus[rows, Bus.PD].sum(), _ROUNDING * abs(each.values)
        has_bus_columns = any(case.bus[row, Bus.AREA] == area for row in profile.buses)
        if not shared:
            lack = "is not the sum of the area's bus columns, and its other buses have" if has_bus_columns else ""
            complaint = f"MW {lack or 'cannot be shared out: the buses of this area have'} no demand in {case.name}."
            each.refuse(abs(remainder) > slack, f"{complaint} Use bus columns alone.")
        else:
            fault = (
                "leaves a negative demand beside the area's bus columns" if has_bus_columns else "has the wrong sign"
            )
            each.refuse(remainder * np.sign(shared) < -slack, f"MW {fault}. It is the demand of the whole area.")
    factor = given.get(Column("load"))
    if factor and (profile.areas or profile.buses) and not _is_scaled(case, profile) and (factor.values != 1).any():
        raise factor.error(
            "the area and bus columns give all demand in MW, so this factor has nothing to act on. "
            "Leave it out, or multiply those columns by it."
        )


def _is_scaled(case: CaseData, profile: Profile) -> bool:
    return bool(case.bus[profile.following_load(case)][:, [Bus.PD, Bus.QD]].any())


def _check_generators(case: CaseData, profile: Profile, given: dict[Column, _Given]) -> None:
    """The rows of generators that are out of service were not checked when the grid was read."""
    started = [row for row, mw in profile.generators.items() if mw.any() and not case.gen[row, Gen.STATUS] > 0]
    for row in started:
        if np.isnan(case.gencost[row, Cost.FIRST : Cost.FIRST + 1]).any():
            raise given[Column("gen", row)].error(
                f"this puts generator {row + 1}, at bus {show(case.gen[row, Gen.BUS])}, in service, "
                "and it has no cost. Give it one in the case or the cost file. Wind and sun may cost 0."
            )
    if started:
        gen = case.gen.copy()
        gen[started, Gen.STATUS] = 1
        gen[started, Gen.PMAX] = [profile.generators[row].max() for row in started]
        gen[started, Gen.PMIN] = np.minimum(gen[started, Gen.PMIN], gen[started, Gen.PMAX])
        origin = given[Column("gen", started[0])].sheet.origin
        validate(replace(case, gen=gen), Problems(f"{case.name}, with the generators that {origin} puts in service"))


def _warnings(case: CaseData, profile: Profile, given: dict[Column, _Given]) -> list[str]:
    def names(rows: list[int]) -> str:
        columns = (given[Column("gen", row)] for row in rows)
        return some_of(repr(each.sheet.header[each.position]) for each in columns)

    notes, gen, available = [], case.gen, profile.generators.items()
    if Column("load") in given and (profile.areas or profile.buses):
        notes.append("The profile's load factor acts only on the demand that no area or bus column gives in MW.")
    usual, demand = case.bus[in_service(case, "bus"), Bus.PD].sum(), profile.load_mw(case)
    if usual > 0 and (demand.min() > _ODD_RATIO * usual or demand.max() < usual / _ODD_RATIO):
        notes.append(
            f"The profile's demand is {demand.min():,.6g} to {demand.max():,.6g} MW, and that of {case.name} is "
            f"{usual:,.6g} MW. The load column is a factor, such as 0.9, and area and bus columns are in MW."
        )
    if len(profile) > 3 and (np.diff(profile.hours) == 1).all():
        notes.append("The profile's hours count up, and are taken as weights. If they are labels, call them 'hour'.")
    if low := [row for row, mw in available if ((mw > 0) & (mw < gen[row, Gen.PMIN])).any()]:
        notes.append(f"Where less than its Pmin is available, a unit runs at what is available: {names(low)}.")
    if high := [row for row, mw in available if mw.max() > gen[row, Gen.PMAX] * (1 + _ROUNDING) > 0]:
        notes.append(f"The profile makes more MW available than the Pmax in {case.name}: {names(high)}.")
    return notes
