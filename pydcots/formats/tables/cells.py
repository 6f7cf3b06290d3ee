"""The cells of a table that was read, and the numbers in them, whichever way they are spelled."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydcots.network.problems import some_of
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.errors import InputError

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
"""What a number looks like with each decimal mark. The other mark, or a space, may group its thousands."""


_PLAIN_DIGITS = re.compile(r"[0-9.eE+\n-]*")
_MAYBE_THOUSANDS = re.compile(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9])", re.MULTILINE)


def column_key(name: str) -> str:
    """A column's name without its letter case, and with single spaces for its underscores and spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").lstrip("#").split())


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would act on."""
    return " ".join((text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)).split())


def cell_name(row: int, position: int) -> str:
    """As a spreadsheet shows it, such as C5, from a 1-based row and a 0-based column."""
    letters, position = "", position + 1
    while position:
        position, letter = divmod(position - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def is_number(text: str) -> bool:
    """In any of the spellings that `Sheet.numbers` takes."""
    return bool(_readings(text))


def _readings(text: str) -> dict[str, float]:
    """The value for each decimal mark under which the text is a number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def _plain_numbers(texts: tuple[str, ...]) -> Array | None:
    """The quick way through a long column of numbers such as 12.5. None if any needs a closer look."""
    joined = "\n".join(texts)
    if not _PLAIN_DIGITS.fullmatch(joined) or 0 < len(_MAYBE_THOUSANDS.findall(joined)) == joined.count("."):
        return None
    try:
        values = np.array(texts, dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks of the numbers that can be read in one way only."""
    return {mark for readings in map(_readings, texts) if len(readings) == 1 for mark in readings}


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """A table of trimmed text. Its methods take 0-based positions in `rows` and `header`."""

    origin: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    """Each is as long as the header."""
    header_row: int
    """1-based in the file, as are `row_numbers`. It is 0 where there is no header row."""
    row_numbers: tuple[int, ...]
    column_positions: tuple[int, ...] | None
    """0-based in the file. None where the table comes from no file."""
    point_is_decimal: bool = True
    """Whether 1.234 is a little over one where no other number settles it."""
    notes: tuple[str, ...] = ()

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(column_key, self.header))

    def column(self, *keys: str) -> int | None:
        """The column with one of these keys, or None. Two such columns are an error."""
        found = [column for column, key in enumerate(self.keys) if key in keys]
        if len(found) > 1:
            raise self.error(None, found[1], f"this repeats the column {self.header[found[0]]!r}. Keep one of them.")
        return found[0] if found else None

    def cell(self, row: int | None, column: int) -> str:
        """Such as "day.csv, cell C5 (column 'load')". The row None is the header."""
        name = f"column {self.header[column]!r:.60}"
        if self.column_positions is None:
            return f"{self.origin}, {name}" + ("" if row is None else f", row {self.row_numbers[row]}")
        number = self.header_row if row is None else self.row_numbers[row]
        place = f"{self.origin}, cell {cell_name(number, self.column_positions[column])}"
        return f"{place} ({name})" if self.header[column] else place

    def error(self, row: int | None, column: int, complaint: str) -> InputError:
        return InputError(f"{self.cell(row, column)}: {complaint}")

    def texts(self, column: int) -> tuple[str, ...]:
        return tuple(cells[column] for cells in self.rows)

    def unread(self, used: Collection[int]) -> list[str]:
        """A note on the columns that hold something and are not among the `used`, if there are any."""
        others = [column for column in range(len(self.header)) if column not in used and any(self.texts(column))]
        names = some_of(
            f"{self.header[column]!r:.40}" if self.header[column] else "one with no name" for column in others
        )
        return [
            f"{self.origin}: {'these columns are' if others[1:] else 'this column is'} passed over: {names}."
        ] * bool(others)

    def numbers(self, column: int, *, empty: float | None = None) -> Array:
        """Finite numbers, or an InputError that names the cell. An empty cell is an error unless `empty` is given."""
        values, texts = np.empty(len(self.rows)), self.texts(column)
        if (plain := _plain_numbers(texts)) is not None:
            return plain
        marks = None
        for row, text in enumerate(texts):
            if not text:
                if empty is None:
                    raise self.error(row, column, "it is empty, and needs a number.")
                values[row] = empty
                continue
            readings = _readings(text)
            if len(set(readings.values())) > 1:
                marks = _proven_marks(texts) if marks is None else marks
                readings = self._settle(row, column, readings, marks)
            values[row] = next(iter(readings.values()), math.nan)
            if not math.isfinite(values[row]):
                raise self.error(row, column, f"{text!r:.60} is not a finite number.")
        return values

    def whole_numbers(self, column: int) -> Indices:
        """As `numbers`. 12.0 counts as 12."""
        values = self.numbers(column)
        for row in np.flatnonzero((values != values.round()) | (abs(values) > 2**53))[:1].tolist():
            raise self.error(row, column, f"{self.rows[row][column]!r:.60} is not a whole number.")
        return values.astype(np.int64)

    @cached_property
    def _marks(self) -> set[str]:
        return _proven_marks(cell for cells in self.rows for cell in cells)

    def _settle(self, row: int, column: int, readings: dict[str, float], marks: set[str]) -> dict[str, float]:
        """Choose by the column's own `marks`, else by those of the other columns and the delimiter."""
        text = self.rows[row][column]
        marks = marks or self._marks | ({"."} if self.point_is_decimal and "." in text else set())
        if len(marks) == 1:
            return {mark: readings[mark] for mark in marks}
        small, large = sorted(readings.values(), key=abs)
        raise self.error(
            row,
            column,
            f"{text!r} may be {small:g} or {large:.0f}, and the other numbers do not tell. "
            f"Write {text}0 or {large:.0f}.",
        )
