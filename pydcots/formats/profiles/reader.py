"""A profile from CSV files or DataFrames, set side by side."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.formats.profiles import checks
from pydcots.formats.profiles.checks import Given
from pydcots.formats.profiles.columns import LABELS, Column, Vocabulary
from pydcots.formats.profiles.labels import LabelColumns, require_agreement
from pydcots.formats.profiles.profile import Profile
from pydcots.formats.profiles.selection import select_periods
from pydcots.formats.profiles.stamps import period_hours, read_stamps
from pydcots.formats.tables.sheet import Sheet, column_key, frame_sheet, read_sheet
from pydcots.network import Network
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError

__all__ = ["Profile", "read_profile"]


def read_profile(network: Network, sources: Any, periods: Any = None) -> Profile:
    """Read and check the periods that one topology of `network` must serve. docs/profiles.md lists the columns.

    `sources` is the path of a CSV file, a DataFrame, or a list of them whose rows are the same periods.
    `periods` selects 1-based rows or dates, such as "5713-5736,5800" or "2020-08-26". By default all are taken.

    Raises InputError, which names the cell at fault. Warnings are in the Profile's `notes`.
    """
    case, vocabulary = network.source, Vocabulary(network)
    sheets = _read_sources(sources, vocabulary.knows)
    notes = [note for sheet in sheets for note in sheet.notes]
    given, labelled = _gather(sheets, vocabulary, notes)
    checks.check_values(case, given)
    stamps, stamped = next(
        ((found, each) for each in labelled if (found := read_stamps(each, notes))), ([], labelled[0])
    )
    hours = given[Column("hours")].values if Column("hours") in given else period_hours(stamped, stamps, notes)
    whole = replace(_unlabelled(given, hours), stamps=tuple(stamps))
    checks.check_demand(case, whole, given)

    rows = select_periods(periods, len(whole), stamps, labelled[0].label)
    profile = replace(whole.take(rows), labels=tuple(map(labelled[0].label, rows.tolist())))
    if not profile.hours.any():
        raise given[Column("hours")].error("all periods have 0 hours, so they have no mean. Give one a weight.")
    checks.check_generators(case, profile, given)
    return replace(
        profile,
        sources=tuple(Path(sheet.origin).name for sheet in sheets),
        paths=tuple(Path(sheet.origin).expanduser() for sheet in sheets if sheet.column_positions is not None),
        notes=(*notes, *checks.likely_mistakes(case, profile, given)),
    )


def _read_sources(sources: Any, known: Callable[[str], bool]) -> list[Sheet]:
    items = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not items:
        raise InputError("The profile is an empty list. Give a CSV file or a DataFrame, or leave the profile out.")
    sheets = []
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            sheets.append(read_sheet(item, "profile", known))
            continue
        import pandas as pd

        if not isinstance(item, pd.DataFrame):
            raise InputError(f"A profile is the path of a CSV file or a DataFrame, not {type(item).__name__}.")
        origin = f"DataFrame {number}" if len(items) > 1 else "DataFrame"
        sheets.append(frame_sheet(item, origin, _index_names(item, known)))
    for sheet in sheets:
        if not sheet.rows:
            raise InputError(f"The profile {sheet.origin} has no periods. Give a header, and a row for each period.")
    return sheets


def _index_names(frame: Any, known: Callable[[str], bool]) -> list[str | None]:
    """A DataFrame's index is a label, unless it only counts the rows or repeats a column."""
    import pandas as pd

    taken = {column_key(str(name)) for name in frame.columns}
    names: list[str | None] = []
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        spare = ("time", "timestamp", "snapshot") if is_time else ("label", "name", "id")
        choices = [each for each in (str(name), *spare) if known(column_key(each)) and column_key(each) not in taken]
        is_label = column_key(str(name)) not in taken and not (name is None and pd.api.types.is_integer_dtype(index))
        names.append(choices[0] if choices and is_label else None)
        taken.update(map(column_key, filter(None, names)))
    return names


def _gather(
    sheets: list[Sheet], vocabulary: Vocabulary, notes: list[str]
) -> tuple[dict[Column, Given], list[LabelColumns]]:
    """The numbers of all sheets, and each sheet's label columns: first those of the sheet that has most."""
    given: dict[Column, Given] = {}
    labelled: list[LabelColumns] = []
    for sheet in sheets:
        columns = vocabulary.columns(sheet, notes)
        if len(sheet.rows) != len(sheets[0].rows):
            raise InputError(
                f"{sheet.origin} has {len(sheet.rows):,} periods and {sheets[0].origin} has {len(sheets[0].rows):,}. "
                "The files of a profile are set side by side, so they must list the same periods."
            )
        labels: dict[str, int] = {}
        for position, column in columns.items():
            if column.kind == "label":
                labels.setdefault(LABELS[column.target], position)
                continue
            new = Given(sheet, position, sheet.numbers(position))
            old = given.setdefault(column, new)
            if old is not new:
                place = old.sheet.cell(None, old.position)
                if column.kind != "hours":
                    raise new.error(f"{vocabulary.name(column)} is already set by {place}. Keep one of them.")
                new.refuse(new.values != old.values, f"differs from the hours in {place}.")
        notes += sheet.unread({*labels.values(), *(at for at, column in columns.items() if column.kind != "label")})
        labelled.append(LabelColumns(sheet, labels))
        own = [each.values for column, each in given.items() if each.sheet is sheet and column.kind != "hours"]
        checks.check_sums(labelled[-1], own, notes)
        for earlier in labelled[:-1]:
            require_agreement(earlier, labelled[-1])
    if all(column.kind == "hours" for column in given):
        complaint = f"The profile {sheets[0].origin} sets no demand and no generator."
        raise InputError(" ".join([complaint, "Add a column such as load or area 1.", *notes]))
    return given, sorted(labelled, key=lambda each: -len(each.columns))


def _unlabelled(given: dict[Column, Given], hours: Array) -> Profile:
    """All the rows. Labels take long to put together, and are needed only for the periods that are chosen."""

    def of_kind(kind: str) -> dict[int, Array]:
        return {column.target: given[column].values for column in sorted(given) if column.kind == kind}

    return Profile(
        numbers=np.arange(len(hours)) + 1,
        labels=("",) * len(hours),
        hours=hours,
        load=of_kind("load").get(0, np.ones(len(hours))),
        areas=of_kind("area"),
        buses=of_kind("bus"),
        generators=of_kind("gen"),
    )
