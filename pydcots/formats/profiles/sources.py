"""What a profile is given as: files or DataFrames, and a choice of their rows."""

import os
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from numbers import Integral, Real
from typing import Any

import numpy as np

from pydcots.formats.tables.sheet import Sheet, column_key, read_sheet
from pydcots.runtime.arrays import Indices
from pydcots.runtime.errors import InputError

_RANGE = re.compile(r"(\d{1,15})(?:-(\d{1,15}))?", re.ASCII)


def read_sources(sources: Any, known: Callable[[str], bool]) -> list[Sheet]:
    """A sheet for each path or DataFrame, whether one is given or a list of them."""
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
        sheets.append(_frame_sheet(item, f"DataFrame {number}" if len(items) > 1 else "DataFrame", known))
    for sheet in sheets:
        if not sheet.rows:
            raise InputError(f"The profile {sheet.origin} has no periods. Give a header, and a row for each period.")
    return sheets


def select_periods(periods: Any, count: int) -> Indices:
    """The 0-based rows, in order, that text such as "1-24,49" or a list of 1-based rows names. None names all."""
    if periods is None:
        return np.arange(count)
    chosen = np.zeros(count, dtype=bool)
    for item in periods if isinstance(periods, Iterable) and not isinstance(periods, str) else [periods]:
        for part in re.sub(r"\s*[-–—]\s*", "-", str(item)).replace(",", " ").split():
            if not (found := _RANGE.fullmatch(part)):
                raise InputError(f"Periods are 1-based rows of the profile, such as 1-24 or 3,7,12, not {part!r:.60}.")
            first, last = int(found[1]), int(found[2] or found[1])
            if first > last:
                raise InputError(f"The periods {part} run backwards. Write {last}-{first}.")
            if first < 1 or last > count:
                raise InputError(
                    f"There is no period {first if first < 1 else last}: "
                    f"the profile's rows are numbered 1 to {count}, not counting its header."
                )
            chosen[first - 1 : last] = True
    if not chosen.any():
        raise InputError("No period is selected. Give rows such as 1-24, or leave the periods out to use all.")
    return np.flatnonzero(chosen)


def _frame_sheet(frame: Any, origin: str, known: Callable[[str], bool]) -> Sheet:
    """The index is a label, unless it only counts the rows."""
    import pandas as pd

    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and pd.api.types.is_integer_dtype(index):
            continue
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        spare = ("time", "timestamp", "snapshot") if is_time else ("label", "name", "id")
        taken = set(map(column_key, names))
        choices = [each for each in (str(name), *spare) if known(column_key(each)) and column_key(each) not in taken]
        if choices and column_key(str(name)) not in taken:
            names.append(choices[0])
            columns.append(index)
    texts = [["" if absent else _text(each) for each, absent in zip(c, pd.isna(c), strict=True)] for c in columns]
    return Sheet(
        origin=origin,
        header=tuple(names),
        rows=tuple(zip(*texts, strict=True)),
        header_row=0,
        row_numbers=tuple(range(1, len(frame) + 1)),
        column_positions=None,
    )


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds" if value.second else "minutes")
    if isinstance(value, Real) and not isinstance(value, Integral):
        text = repr(float(value))
        return text + "0" * bool(re.search(r"\.\d{3}$", text))  # so that nothing can take 1.025 for 1025
    return str(value).strip()
