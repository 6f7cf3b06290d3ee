"""Tables of text as people and spreadsheet programs save them, and DataFrames as the same kind of table."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from pydcots.formats.tables.cells import Sheet, cell_name, column_key, is_number
from pydcots.network.problems import some_of
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike

__all__ = [
    "HEADER_ROWS",
    "LISTS",
    "NUMBERS",
    "Sheet",
    "SizeLimits",
    "column_key",
    "frame_sheet",
    "read_sheet",
    "read_text",
]


class SizeLimits(NamedTuple):
    """The largest table that is read. Its cells are its rows times its columns, whether filled or not."""

    megabytes: int
    rows: int
    columns: int
    cells: int

    def require(self, subject: str, rows: int, columns: int) -> None:
        for unit, count in (("rows", rows), ("columns", columns), ("cells", rows * columns)):
            if count > getattr(self, unit):
                raise self.error(subject, unit)

    def error(self, subject: str, unit: str) -> InputError:
        limit = f"{getattr(self, unit):,} {unit}" + " (rows times columns)" * (unit == "cells")
        return InputError(f"{subject} is too large: the limit is {limit}. Split it, or leave out what is not needed.")


NUMBERS = SizeLimits(megabytes=200, rows=600_000, columns=50_000, cells=25_000_000)
"""Profiles and costs: a year by the minute, or an hourly year with 2,800 columns."""
LISTS = SizeLimits(megabytes=50, rows=500_000, columns=1_000, cells=10_000_000)
"""Lines and outages: several entries for each branch of the largest public grids."""

_LONGEST_LINE = 2_000_000  # Characters. A line is split in memory before its cells can be counted.
HEADER_ROWS = 50  # How far down the header is looked for. Each row is tried with every delimiter.
_DELIMITERS = (",", ";", "\t", "|")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # it starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNITS = re.compile(
    r"[(\[]?(|-|[kmg](?:wh?|var?)|%|h|hours?|min|p\.?u\.?|factor|utc|(?:k?[$€£]|usd|eur)(?:/[\w.^²·*()]+)+)[)\]]?"
)
_TOTAL = re.compile(
    r"((grand|daily|weekly|monthly|annual|yearly) )?(totals?|sums?|summe|gesamt|σ)"
    r"( energy| load| demand)?( ?[(\[][^()\[\]]*[)\]]| [kmg]wh?)? ?[:=]?"
)
_STATISTIC = re.compile(r"(mean|average|avg\.?|median|min|max|minimum|maximum)( ?[(\[][^()\[\]]*[)\]]| [kmg]w)?:?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?|#{3,}")


class _Row(NamedTuple):
    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def read_text(path: PathLike, what: str, limits: SizeLimits = NUMBERS) -> tuple[str, tuple[str, ...]]:
    """A text file in whatever encoding it marks, and a note if that had to be assumed. Raises InputError."""
    most_bytes = limits.megabytes * 1_000_000
    try:
        with Path(path).expanduser().open("rb") as file:
            # A pipe has no size, so there the limit holds for what is read.
            is_too_large = Path(file.name).stat().st_size > most_bytes
            data = b"" if is_too_large else file.read(most_bytes + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read the {what} {path}: {getattr(error, 'strerror', error)}.") from None
    if is_too_large or len(data) > most_bytes:
        raise limits.error(f"The {what} {path}", "megabytes")
    way_out = 'Save the sheet as "CSV UTF-8", and give that file.'
    if data.startswith(_WORKBOOKS):
        raise InputError(f"The {what} {path} is a workbook or an archive, not text. {way_out}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(f"The {what} {path} is damaged, or is not text. {way_out}") from None
        text = data.decode("cp1252", errors="replace")
        notes = (f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.",)
    if "\0" in text:
        raise InputError(f"The {what} {path} is not text. {way_out}")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), notes


def read_sheet(
    path: PathLike,
    what: str,
    known: Collection[str] | Callable[[str], bool],
    *,
    header_optional: bool = False,
    ragged: bool = False,
    limits: SizeLimits = NUMBERS,
) -> Sheet:
    """Read a table of text, whatever its encoding and delimiter, and whatever stands above its header.

    `what` names the file's role in messages, such as "profile". `known` holds, or tests for, the `column_key` of the
    columns that the caller understands: the header is the row with most of them. Where no row has one, the header is
    the first full row, or with `header_optional` there is none and `Sheet.header` is all empty.
    Cells beyond the header are an error, or with `ragged` further columns without a name.

    A row of units becomes part of the header, as in "c1 ($/MWh)". Totals, comments and what stands above the header
    are left out, with a note wherever they could be data. Raises InputError.
    """
    text, notes = read_text(path, what, limits)
    subject, is_known = f"The {what} {path}", known if callable(known) else known.__contains__
    if re.search(rf"^[^\n]{{{_LONGEST_LINE}}}", text, re.MULTILINE):
        raise InputError(f"{subject} is too large: the limit is {_LONGEST_LINE:,} characters on a line.")
    delimiter, top, has_known = _find_layout(text, subject, is_known)
    if text.count(delimiter) > limits.cells:
        raise limits.error(subject, "cells")
    rows, comments = _split(text, delimiter, subject, is_known, most=limits.rows + HEADER_ROWS)
    if header_optional and not has_known:
        header_row, header, body = 0, [""] * max(len(row.cells) for row in rows), rows
    else:
        (header_row, header), body = rows[top], rows[top + 1 :]
        notes += _above_the_header(path, rows[:top], rows[top])
        if body and all(_UNITS.fullmatch(cell.casefold()) for cell in body[0].cells):
            header, body = _with_units(header, body[0].cells), body[1:]
        while body and (position := _summary_cell(body)) is not None:
            number, cells = body.pop()
            place = cell_name(number, position)
            notes += (f"{path}, cell {place} says {cells[position]!r:.60}, so that row was left out.",)
    if ragged:
        header = header + [""] * max((len(row.cells) - len(header) for row in body), default=0)
    limits.require(subject, len(body), len(header))
    _refuse_cells_beyond(path, _Row(header_row, header), body, delimiter)
    notes += _commented_out(path, [row for row in comments if row.number > header_row], len(header))
    filled = {i for _, cells in body for i, cell in enumerate(cells) if cell}
    used = [i for i, name in enumerate(header) if i in filled or (name and (not body or is_known(column_key(name))))]
    return Sheet(
        origin=str(path),
        header=tuple(header[i] for i in used),
        rows=tuple(_pick(cells, used, len(header)) for _, cells in body),
        header_row=header_row,
        row_numbers=tuple(row.number for row in body),
        column_positions=tuple(used),
        point_is_decimal=delimiter == "," or len(header) == 1,
        notes=notes,
    )


def frame_sheet(frame: Any, origin: str, index_names: Sequence[str | None]) -> Sheet:
    """A DataFrame as text, so that it is read as its file would be.

    Each level of the index becomes a further column, under its entry in `index_names`, unless that is None.
    """
    import pandas as pd

    NUMBERS.require(origin, *frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in enumerate(index_names):
        if name is not None:
            names.append(name)
            columns.append(frame.index.get_level_values(level))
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


def _find_layout(text: str, subject: str, is_known: Callable[[str], bool]) -> tuple[str, int, bool]:
    """The delimiter that fits best, the header's position among the rows, and whether it has a known column."""
    stated = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    layouts = []
    for delimiter in (stated[1],) if stated else _DELIMITERS:
        rows, _ = _split(text[: 2 * _LONGEST_LINE], delimiter, subject, is_known, most=2 * HEADER_ROWS)
        if not rows:
            raise InputError(f"{subject} is empty.")
        top, matches = _find_header(rows, is_known)
        width = len(rows[top].cells)
        fits = all(len(row.cells) <= width for row in rows[top:])
        layouts.append(((matches, width > 1, fits, width), delimiter, top))
    (matches, *_), delimiter, top = max(layouts, key=lambda layout: layout[0])
    return delimiter, top, matches > 0


def _split(
    text: str, delimiter: str, subject: str, is_known: Callable[[str], bool], most: int
) -> tuple[list[_Row], list[_Row]]:
    """The rows that say something, and those that are comments, without their empty cells at the end."""
    rows: list[_Row] = []
    comments: list[_Row] = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, raw in enumerate(reader, 1):
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if not cells or cells[0].lower().startswith(("```", "sep=")):
                continue
            if cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0]):
                # NumPy writes its header as a comment, and people call a column of serial numbers "#".
                is_header = not rows and len(cells) > (cells[0] == "#")
                if not is_header or not all(is_known(column_key(cell)) for cell in cells if cell != "#"):
                    comments += [_Row(number, cells)] if len(comments) < most else []
                    continue
                cells[0] = cells[0].lstrip("# ")
            rows.append(_Row(number, cells))
            if len(rows) > most:
                break
    except csv.Error as error:
        raise InputError(f"{subject} is not a table: {error}, near row {reader.line_num}. Check its quotes.") from None
    return rows, comments


def _find_header(rows: list[_Row], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """The header's position, and how many of its cells are known. The search ends where the numbers start."""
    widths = sorted(len(row.filled) for row in rows)
    usual = widths[len(widths) // 2]
    best, rank, widest = 0, (-1, 0), 0
    for position, row in enumerate(rows[:HEADER_ROWS]):
        cells = row.filled
        # Numbers can name columns, but not below another row that could.
        if widest >= len(cells) >= usual and any(map(is_number, cells)) and _has_no_known_word(cells, is_known):
            break
        candidate = (sum(is_known(column_key(cell)) for cell in cells), min(len(cells), usual))
        if candidate > rank:
            best, rank = position, candidate
        if candidate[0] >= max(2, usual / 2) and len(cells) >= usual:  # a later row may hold such words as data
            break
        widest = max(widest, len(row.cells))
    return best, rank[0]


def _has_no_known_word(cells: list[str], is_known: Callable[[str], bool]) -> bool:
    return not any(is_known(column_key(cell)) for cell in cells if not is_number(cell))


def _pick(cells: list[str], columns: list[int], width: int) -> tuple[str, ...]:
    if len(columns) == width:
        return (*cells, *[""] * (width - len(cells)))
    return tuple(cells[column] if column < len(cells) else "" for column in columns)


def _with_units(header: list[str], cells: list[str]) -> list[str]:
    """So that a unit is checked in the same way, whether it stands in the header or below it."""
    named = list(header)
    for position, (name, cell) in enumerate(zip(header, cells, strict=False)):
        unit = cell[1:-1] if cell.startswith(("(", "[")) else cell
        if name and unit not in ("", "-") and not re.search(rf"(?i)[(\[ _]{re.escape(unit)}[)\]]?$", name):
            named[position] = f"{name} ({unit})"
    return named


def _summary_cell(body: list[_Row]) -> int | None:
    """Where the last row says that it sums up the others. Among names rather than times, "average" is one more name."""
    for position, cell in enumerate(body[-1].cells):
        is_timed = "".join(body[0].cells[position : position + 1])[:1].isdigit()
        if _TOTAL.fullmatch(cell.casefold()) or (is_timed and _STATISTIC.fullmatch(cell.casefold())):
            return position
        if cell and not is_number(cell):  # only a row's first words can say so: later ones are remarks
            break
    return None


def _refuse_cells_beyond(path: PathLike, header: _Row, body: list[_Row], delimiter: str) -> None:
    for number, cells in body:
        if len(cells) > len(header.cells):
            hint = " If commas are decimal marks here, separate the columns with semicolons." * (delimiter == ",")
            raise InputError(
                f"{path}, cell {cell_name(number, len(cells) - 1)}: {cells[-1]!r:.60} is beyond the last column of "
                f"the header in row {header.number}.{hint}"
            )


def _above_the_header(path: PathLike, rows: list[_Row], header: _Row) -> tuple[str, ...]:
    """A note on the rows that are more than a title: they have a number, or as many cells as the header."""
    rows = [row for row in rows if len(row.filled) >= len(header.filled) or any(map(is_number, row.cells))]
    numbers = some_of(str(row.number) for row in rows)
    return (f"{path}: the header is row {header.number}, so row {numbers} above it is passed over.",) * bool(rows)


def _commented_out(path: PathLike, comments: list[_Row], width: int) -> tuple[str, ...]:
    """A note on the comments that could be rows of the table, as "#1 tower,3" could."""
    rows = [row for row in comments if len(row.cells) > 1 or (width == 1 and row.cells[0][1:2].strip())]
    listed = some_of(f"row {row.number} ({row.cells[0]!r:.30})" for row in rows)
    return (f"{path}: a row that starts with # is a comment, and is left out: {listed}.",) * bool(rows)
