"""The kinds of value that options take, and their checks. Each check returns the value in its one settled form."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from pydcots.runtime.errors import InputError, require_choice

AmountLike = float | str
LineLike = int | str | os.PathLike[str]
Lines = str | os.PathLike[str] | Iterable[LineLike]
Loss = Callable[[Any, Any], tuple[float, Any]]
"""From the DC flows and the AC ones to the loss, and its gradient by the first."""


@dataclass(frozen=True)
class Amount:
    """Money, in $/h or as a percentage of the base cost."""

    value: float
    is_percent: bool

    @classmethod
    def parse(cls, what: str, given: AmountLike) -> "Amount":
        text = str(given).strip()
        try:
            value = float(text.removesuffix("%"))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise InputError(f"The {what} must be zero or more, in $/h (50) or percent (0.1%), not {given!r}.")
        return cls(value, text.endswith("%"))

    def dollars(self, base_cost: float) -> float:
        return self.value / 100 * abs(base_cost) if self.is_percent else self.value

    def __str__(self) -> str:
        return f"{self.value:.15g}{'%' if self.is_percent else ''}"


def choice(what: str, value: str, choices: Collection[str]) -> str:
    require_choice(what, value if isinstance(value, str) else repr(value), choices)
    return value


def switch(what: str, value: bool) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"The {what} must be True or False, not {value!r}.")
    return bool(value)


def positive_number(what: str, value: float) -> float:
    if not _is_number(value) or not value > 0:
        raise InputError(f"The {what} must be a number above zero, not {value!r}.")
    return float(value)


def finite_number(what: str, value: float) -> float:
    if not _is_number(value) or not 0 <= value < math.inf:
        raise InputError(f"The {what} must be a finite number, zero or more, not {value!r}.")
    return float(value)


def whole_number(what: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"The {what} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def fraction(what: str, value: float) -> float:
    if not _is_number(value) or not 0 <= value < 1:
        raise InputError(f"The {what} must be a fraction from 0 to below 1, not {value!r}.")
    return float(value)


def angle(what: str, degrees: float) -> float:
    if math.isinf(positive_number(what, degrees)):
        raise InputError(f"The {what} must be finite: the MILP's big-M values come from it.")
    return float(degrees)


def penalties(what: str, given: AmountLike | Iterable[AmountLike]) -> tuple[Amount, ...]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"Give at least one {what}, or none for the default sweep.")
    return tuple(dict.fromkeys(Amount.parse(what, value) for value in values))


def rating(what: str, given: str | float) -> str | float:
    """A column's letter, or a factor on RATE_A."""
    text = str(given).strip().upper()
    if text.removeprefix("RATE_") in ("A", "B", "C"):
        return text[-1]
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not 0 < factor < math.inf:
        raise InputError(f"The {what} must be A, B or C, or a factor on RATE_A such as 1.25, not {given!r}.")
    return factor


def path(what: str, given: str | os.PathLike[str]) -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"The {what} must be the path of a file, not {given!r}.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 (unlike pathlib's, it never raises)


def lines(what: str, given: Lines) -> tuple[LineLike, ...]:
    """Only gathered, so that an iterator is read once. It takes a grid to tell what they mean."""
    if isinstance(given, str | os.PathLike):
        return (given,)
    if isinstance(given, bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"The {what} must be a list of 1-based branch rows or names, such as [11, 22], not {given!r}.")
    return tuple(given)


def earlier_plan(what: str, given: Any) -> Any:
    """A Result, its `to_dict()`, or else lines, among which its file."""
    return given if isinstance(given, Mapping) or hasattr(given, "opened") else lines(what, given)


def table(what: str, given: Any) -> Any:
    if not isinstance(given, str | os.PathLike) and not hasattr(given, "columns"):
        raise InputError(f"The {what} must be a CSV file's path or a DataFrame, not a {type(given).__name__}.")
    return given if hasattr(given, "columns") else path(what, given)


def tables(what: str, given: Any) -> tuple[Any, ...]:
    is_one = isinstance(given, str | bytes | Mapping) or hasattr(given, "columns") or not isinstance(given, Iterable)
    sources = (given,) if is_one else tuple(given)
    if not sources:
        raise InputError(f"The {what} needs at least one file or DataFrame.")
    return tuple(table(what, each) for each in sources)


def texts(what: str, given: str | Iterable[str]) -> tuple[Any, ...]:
    """One or several. A result's record of a split stands for its text."""
    is_one = isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable)
    return (given,) if is_one else tuple(given)


def buses(what: str, given: Lines) -> tuple[LineLike, ...]:
    if isinstance(given, bytes | Mapping) or not isinstance(given, Iterable | os.PathLike):
        raise InputError(
            f'The {what} must be "all", or a list of bus numbers or names such as [16, 21], not {given!r}.'
        )
    return lines(what, given)


def price(what: str, value: float) -> float:
    if math.isinf(positive_number(what, value)):
        raise InputError(f"The {what} must be finite. To forbid overloads, choose the level n-1.")
    return float(value)


def period(what: str, given: str | int) -> str:
    """A row's number, or its label."""
    return str(whole_number(what, given, 1)) if isinstance(given, Real) else str(given)


def rows(what: str, given: str | int | Iterable[int | str]) -> str:
    """Rows or dates of a table, as text like "1,5-9"."""
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not words:
        raise InputError(f"The {what} must name at least one row of the profile, such as 1-24.")
    spans: list[Any] = []
    for each in words:
        if isinstance(each, str | date) or type(each).__name__ == "datetime64":
            spans.append(str(each))
        elif (row := whole_number(f"number of each of the {what}", each, 1)) and _ends_before(spans, row):
            spans[-1] = spans[-1][0], row
        else:
            spans.append((row, row))
    return ",".join(span if isinstance(span, str) else "-".join(map(str, dict.fromkeys(span))) for span in spans)


def _ends_before(spans: list[Any], row: int) -> bool:
    return bool(spans) and not isinstance(spans[-1], str) and spans[-1][1] == row - 1


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
