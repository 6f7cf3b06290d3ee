"""A file of lines: plain text as on the command line, or a table with a header."""

import csv
import re
from pathlib import Path

from pydcots.formats.lines.text import LineText
from pydcots.formats.tables.sheet import Sheet, column_key, read_sheet, read_text
from pydcots.runtime.errors import InputError

_WHAT = "file of lines"
_LINE = ("line", "lines", "row", "rows", "branch", "branches")
_NAME = ("name", "names", "label", "line name", "branch name")
_FROM = ("from", "from bus", "fbus", "f bus", "from bus number", "i")
_TO = ("to", "to bus", "tbus", "t bus", "to bus number", "j")
_CIRCUIT = ("circuit", "circuit id", "ckt", "id")
_COLUMNS = frozenset({*_LINE, *_NAME, *_FROM, *_TO})


def read_line_list(path: Path, text: LineText, what: str) -> list[int]:
    """The rows that the file names. Raises InputError, which names the file's line or cell."""
    content, _ = read_text(path, _WHAT)  # a name in the wrong encoding matches nothing, and is refused
    entries = [(number, line.strip()) for number, line in enumerate(content.split("\n"), start=1)]
    entries = [(number, entry) for number, line in entries if (entry := _entry(line, text))]
    if any(_is_header(entry, text) for _, entry in entries):
        rows = _read_table(read_sheet(path, _WHAT, _COLUMNS), text)
    else:
        _refuse_bare_pairs(path, [entry for _, entry in entries], text)
        rows = [row for at, entry in entries for row in text.rows(_whole(entry, text), f"{what} ({path}, line {at})")]
    if not rows:  # more likely a failed export than a wish
        raise InputError(f"{path} names no line. Fill it in, or leave it out of {what}.")
    return rows


def _entry(line: str, text: LineText) -> str:
    """Without its comment and a spreadsheet's quotes and empty cells, unless they are part of a name."""
    if text.index.named(line):
        return line
    line = re.sub(r"(^|\s)#.*", "", line).strip()
    if text.index.named(line):
        return line
    if '"' not in line:
        return re.sub("[;\t]", ",", line).strip(", ")
    delimiter = next((mark for mark in ";\t" if mark in re.sub('"[^"]*"', "", line)), ",")
    try:
        return ",".join(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))).strip(", ")
    except csv.Error:
        return line


def _is_header(entry: str, text: LineText) -> bool:
    cells = re.split("[,|]", entry)
    return not text.index.named(entry) and any(
        column_key(cell) in _COLUMNS and not text.index.named(cell) for cell in cells
    )


def _refuse_bare_pairs(path: Path, entries: list[str], text: LineText) -> None:
    """Without a header, "101,102,1" would be taken for three rows."""
    index, table = text.index, [entry.replace(",", " ").split() for entry in entries]

    def is_pair(cells: list[str]) -> bool:
        rows = index.between(index.buses(cells[0]), index.buses(cells[1])) if len(cells) in (2, 3) else []
        return any(cells[2:] in ([], [index.circuit(row)]) for row in rows)

    if sum(map(len, table)) > 2 and all(map(is_pair, table)):
        raise InputError(
            f"{path}: {entries[0]!r} may be rows, or the line {':'.join(table[0])}. "
            "For bus pairs, add the header from,to,circuit. For rows, put one on each line."
        )


def _read_table(sheet: Sheet, text: LineText) -> list[int]:
    line, name, start, end, circuit = (sheet.column(*keys) for keys in (_LINE, _NAME, _FROM, _TO, _CIRCUIT))
    if line is None and name is None and (start is None or end is None):
        raise InputError(f"{sheet.origin} needs a column called line or name, or two called from and to.")
    rows = []
    for row, cells in enumerate(sheet.rows):
        found = []
        if line is not None and cells[line]:
            found = text.rows(_whole(cells[line], text), sheet.cell(row, line))
        if start is not None and end is not None and (cells[start] or cells[end]):
            buses = [_whole(cells[start], text), _whole(cells[end], text)]
            wanted = "" if circuit is None else _whole(cells[circuit], text)
            between = text.pair(buses, wanted or ("all" if found else ""), sheet.cell(row, start))
            if not set(found) <= set(between):
                raise sheet.error(
                    row, start, f"the line in this row is {text.index.describe(found)}. Its buses differ."
                )
            found = found or between
        if not found and name is not None and cells[name]:
            found = text.name(cells[name], sheet.cell(row, name))
        if not found:
            raise sheet.error(row, next(c for c in (line, start, name) if c is not None), "this row names no line.")
        rows += found
    return rows


def _whole(cell: str, text: LineText) -> str:
    """pandas writes 12 as 12.0 once its column has a gap, and NumPy as 1.200000e+01."""
    if re.fullmatch(r"[0-9]+(\.0{1,2}|\.[0-9]+[eE]\+[0-9]{1,2})", cell) and not text.index.named(cell):
        return f"{float(cell):.0f}" if float(cell).is_integer() else cell
    return cell
