"""Tables of text as people and spreadsheet programs save them: profiles, costs, and lists of lines or outages."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from pydcots.formats.tables.cells import Sheet, cell_name, column_key, is_number
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike

__all__ = ["Sheet", "column_key", "read_sheet", "read_text"]

_HEADER_ROWS = 50  # How far down the header is looked for. Each row is tried with every delimiter.
_DELIMITERS = (",", ";", "\t", "|")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # it starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNITS = re.compile(r"[(\[]?(|-|mw|h|hours?|p\.?u\.?|factor|\$(/\w+)+)[)\]]?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?")
_STATISTIC = re.compile(r"(mean|average|min|max|minimum|maximum):?")


class _Row(NamedTuple):
    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def read_text(path: PathLike, what: str) -> tuple[str, tuple[str, ...]]:
    """A text file in whatever encoding it marks, and a note if that had to be assumed. Raises InputError."""
    try:
        data = Path(path).expanduser().read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the {what} {path}: {getattr(error, 'strerror', error)}.") from None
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
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a"), notes


def read_sheet(
    path: PathLike,
    what: str,
    known: Collection[str] | Callable[[str], bool],
    *,
    header_optional: bool = False,
    ragged: bool = False,
) -> Sheet:
    """Read a table of text, whatever its encoding and delimiter, and whatever stands above its header.

    `what` names the file's role in messages, such as "profile". `known` holds, or tests for, the `column_key` of the
    columns that the caller understands: the header is the row with most of them. Where no row has one, the header is
    the first full row, or with `header_optional` there is none and `Sheet.header` is all empty.
    Cells beyond the header are an error, or with `ragged` further columns without a name.
    Empty rows and columns, rows that start with #, and a row of units or totals are left out. Raises InputError.
    """
    text, notes = read_text(path, what)
    is_known = known if callable(known) else known.__contains__
    stated = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    layouts = []
    for delimiter in (stated[1],) if stated else _DELIMITERS:
        rows = _split(text, delimiter, f"The {what} {path}", is_known, most=2 * _HEADER_ROWS)
        if not rows:
            raise InputError(f"The {what} {path} is empty.")
        top, matches = _find_header(rows, is_known)
        width = len(rows[top].cells)
        fits = all(len(row.cells) <= width for row in rows[top:])
        layouts.append(((matches, width > 1, fits, width), delimiter, top))
    (matches, *_), delimiter, top = max(layouts, key=lambda layout: layout[0])
    rows = _split(text, delimiter, f"The {what} {path}", is_known)
    if header_optional and not matches:
        header, body = [""] * max(len(row.cells) for row in rows), rows
        header_row = 0
    else:
        (header_row, header), body = rows[top], rows[top + 1 :]
        if body and all(_UNITS.fullmatch(cell.casefold()) for cell in body[0].cells):
            body = body[1:]
        while body and (position := _summary_cell(body)) is not None:
            number, cells = body[-1]
            notes += (
                f"{path}, cell {cell_name(number, position)} says {cells[position]!r}, so that row was left out.",
            )
            body = body[:-1]
    if ragged:
        header = header + [""] * max((len(row.cells) - len(header) for row in body), default=0)
    for number, cells in body:
        if len(cells) > len(header):
            hint = " If commas are decimal marks here, separate the columns with semicolons." * (delimiter == ",")
            raise InputError(
                f"{path}, cell {cell_name(number, len(cells) - 1)}: {cells[-1]!r:.60} is beyond the last column of "
                f"the header in row {header_row}.{hint}"
            )
    table = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    used = [i for i, name in enumerate(header) if name or any(cells[i] for cells in table)]
    return Sheet(
        origin=str(path),
        header=tuple(header[i] for i in used),
        rows=tuple(tuple(cells[i] for i in used) for cells in table),
        header_row=header_row,
        row_numbers=tuple(row.number for row in body),
        column_positions=tuple(used),
        point_is_decimal=delimiter == "," or len(header) == 1,
        notes=notes,
    )


def _split(
    text: str, delimiter: str, subject: str, is_known: Callable[[str], bool], most: int | None = None
) -> list[_Row]:
    """The rows that say something, without their empty cells at the end."""
    rows: list[_Row] = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, raw in enumerate(reader, 1):
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if not cells or cells[0].lower().startswith(("```", "sep=")):
                continue
            # NumPy writes its header as a comment, and a spreadsheet's error such as #N/A is a value.
            if cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#{3,}", cells[0]):
                if rows or not all(is_known(column_key(cell)) for cell in cells):
                    continue
                cells[0] = cells[0].lstrip("# ")
            rows.append(_Row(number, cells))
            if len(rows) == most:
                break
    except csv.Error as error:
        raise InputError(f"{subject} is not a table: {error}, near row {reader.line_num}. Check its quotes.") from None
    return rows


def _find_header(rows: list[_Row], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """The header's position, and how many of its cells are known. The search ends where the numbers start."""
    widths = sorted(len(row.filled) for row in rows)
    usual = widths[len(widths) // 2]
    best, rank, widest = 0, (-1, 0), 0
    for position, row in enumerate(rows[:_HEADER_ROWS]):
        cells = row.filled
        # Numbers can name columns, but not below another row that could.
        if widest >= len(cells) >= usual and any(map(is_number, cells)) and _has_no_known_word(cells, is_known):
            break
        candidate = (sum(is_known(column_key(cell)) for cell in cells), min(len(cells), usual))
        if candidate > rank:
            best, rank = position, candidate
        widest = max(widest, len(row.cells))
    return best, rank[0]


def _summary_cell(body: list[_Row]) -> int | None:
    """Where the last row says that it sums up the others. Among names rather than times, "average" is one more name."""
    for position, cell in enumerate(body[-1].cells):
        is_timed = "".join(body[0].cells[position : position + 1])[:1].isdigit()
        if _TOTAL.fullmatch(cell.casefold()) or (is_timed and _STATISTIC.fullmatch(cell.casefold())):
            return position
    return None


def _has_no_known_word(cells: list[str], is_known: Callable[[str], bool]) -> bool:
    return not any(is_known(column_key(cell)) for cell in cells if not is_number(cell))
