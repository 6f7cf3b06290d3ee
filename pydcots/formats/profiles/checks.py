"""What is wrong with a profile's numbers, or likely not what was meant."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pydcots.formats.profiles.columns import Column
from pydcots.formats.profiles.labels import LabelColumns
from pydcots.formats.profiles.profile import NO_DEMAND, Profile
from pydcots.formats.tables.sheet import Sheet
from pydcots.network.case_data import Bus, CaseData, Cost, Gen, gross_demand, in_service
from pydcots.network.problems import Problems, show, some_of
from pydcots.network.validation import validate
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import InputError

_ODD_RATIO = 20  # Demand this far from the file's gets a warning: likelier the wrong unit than a real period.
_LARGEST = 1e12  # No quantity of a grid is larger, and sums of these stay finite.
_ROUNDING = 1e-6  # The share of an area's demand by which its buses' columns may miss it.
_SUM_ROUNDING = 1e-3  # The share by which a sheet's sum may miss that of its rounded cells.
_SUMMARY = re.compile(r"\b((sub)?totals?|sums?|summe|gesamt|mean|average|avg|min|max|minimum|maximum)\b", re.IGNORECASE)


class Given(NamedTuple):
    """A column of numbers, and where it came from."""

    sheet: Sheet
    position: int
    values: Array

    def refuse(self, wrong: Mask, complaint: str) -> None:
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise self.sheet.error(row, self.position, f"{show(self.values[row])} {complaint}")

    def error(self, complaint: str) -> InputError:
        return self.sheet.error(None, self.position, complaint)


def check_sums(labels: LabelColumns, columns: list[Array], notes: list[str]) -> None:
    """A row that sums up others would count as one more period. `columns` are the sheet's numbers, but for hours."""
    sheet, count = labels.sheet, len(labels.sheet.rows)
    if not columns:
        return
    sums = np.cumsum(np.column_stack(columns).clip(-_LARGEST, _LARGEST), axis=0)

    def is_sum(row: int, others: Array) -> bool:
        values = sums[row] - (sums[row - 1] if row else 0)
        return bool(values.any() and np.allclose(values, others, rtol=_SUM_ROUNDING, atol=0))

    last_is_sum = count > 2 and is_sum(count - 1, sums[-2])
    for column in labels.columns.values():
        texts = sheet.texts(column)
        odd = [row for row, text in enumerate(texts) if not text[:1].isdigit()]
        is_timed = 2 * len(odd) < count
        for row in odd:
            if _SUMMARY.search(texts[row]):
                is_summary = is_timed or (row > 1 and is_sum(row, sums[row - 1]))
                is_summary |= row == 0 and count > 2 and is_sum(0, sums[-1] - sums[0])
            else:
                is_summary = row == count - 1 and last_is_sum and (is_timed or (not texts[row] and all(texts[:-1])))
            if is_summary:
                complaint = f"the row {texts[row]!r:.40}" if texts[row] else "this row has no label, and"
                raise sheet.error(row, column, f"{complaint} looks like a total of other periods. Delete it.")
    if last_is_sum and count > 3:
        notes.append(f"{sheet.origin}: the last period is the sum of the others. If it is a total, delete that row.")


def check_values(case: CaseData, given: dict[Column, Given]) -> None:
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


def check_demand(case: CaseData, profile: Profile, given: dict[Column, Given]) -> None:
    for area in profile.areas:
        each, (rows, remainder) = given[Column("area", area)], profile.area_remainder(case, area)
        shared, slack = gross_demand(case)[rows, 0].sum(), _ROUNDING * abs(each.values)
        has_bus_columns = any(case.bus[row, Bus.AREA] == area for row in profile.buses)
        if abs(shared) <= NO_DEMAND:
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
    return bool((abs(gross_demand(case)[profile.following_load(case)]) > NO_DEMAND).any())


def check_generators(case: CaseData, profile: Profile, given: dict[Column, Given]) -> None:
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


def likely_mistakes(case: CaseData, profile: Profile, given: dict[Column, Given]) -> list[str]:
    def names(rows: list[int]) -> str:
        columns = (given[Column("gen", row)] for row in rows)
        return some_of(repr(each.sheet.header[each.position]) for each in columns)

    notes, gen, available = [], case.gen, profile.generators.items()
    if Column("load") in given and (profile.areas or profile.buses):
        notes.append("The profile's load factor acts only on the demand that no area or bus column gives in MW.")
    usual, demand = gross_demand(case)[in_service(case, "bus"), 0].sum(), profile.load_mw(case)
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
