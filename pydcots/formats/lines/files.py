"""Files that name lines: plain text as on the command line, or a table with a header.

A list of outages reads its tables with the same `LineColumns`.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

from pydcots.formats.lines.text import LineText
from pydcots.formats.tables.sheet import HEADER_ROWS, LISTS, Sheet, column_key, read_sheet, read_text
from pydcots.runtime.errors import InputError

NAME_COLUMNS = ("name", "names", "label")

_WHAT = "file of lines"
_ROLES = {
    "line": "(?:branch |line )?(?:lines?|rows?|branch(?:es)?)",
    "name": "(?:line|branch) name",
    "from": "from(?: ?bus(?: number)?)?|f ?bus|bus from|i",
    "to": "to(?: ?bus(?: number)?)?|t ?bus|bus to|j",
    "third": "(?:third|tertiary|last) bus(?: number)?|k",
    "circuit": "circuit(?: id)?|ckt",
    "id": "id",
}
# A number or a letter after a column's name tells the lines of one row apart. pandas adds ".1" to a repeated name.
_COLUMN = re.compile(
    "(?:" + "|".join(f"(?P<{role}>{names})" for role, names in _ROLES.items()) + ")"
    r"(?:[ #(]*(?P<number>[0-9]{1,6})\)?| (?P<letter>[a-z])|\.[0-9]+)?"
)


def read_line_list(path: Path, text: LineText, what: str, notes: list[str]) -> set[int]:
    """The rows that the file names. Raises InputError, which names the file's line or cell."""
    entries = list(plain_entries(path, _WHAT, text))
    if has_header([entry for _, entry in entries], _is_known, text.index.named):
        rows = _read_table(read_sheet(path, _WHAT, _is_known, ragged=True, limits=LISTS), text, notes)
    else:
        refuse_bare_pairs(path, [entry for _, entry in entries], text)
        rows = {row for at, entry in entries for row in text.rows(whole(entry, text), f"{what} ({path}, line {at})")}
    if not rows:  # more likely a failed export than a wish
        raise InputError(f"{path} names no line. Fill it in, or leave it out of {what}.")
    return rows


def plain_entries(path: Path, what: str, text: LineText) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that says something. Its cells are parted by commas."""
    content, _ = read_text(path, what, LISTS)  # a name in the wrong encoding matches nothing, and is refused
    filled = 0
    for number, line in enumerate(content.split("\n"), start=1):
        if line.strip(",;\t ") and (entry := _entry(line.strip(), text)):
            LISTS.require(f"The {what} {path}", filled, 1)  # the first may be a header
            filled += 1
            yield number, entry


def has_header(entries: list[str], is_known: Callable[[str], bool], is_name: Callable[[str], object]) -> bool:
    """Whether a line of the file names columns. "line 1,line 2" does above "3,4", and names two lines otherwise."""
    after_data = False
    for position, entry in enumerate(entries[:HEADER_ROWS]):
        cells = [entry] if is_name(entry) else re.split("[,|]", entry)
        known = [cell for cell in cells if is_known(column_key(cell))]
        words = [cell for cell in known if not is_name(cell) and not re.fullmatch(r"(line|gen) [0-9]+", cell)]
        if words and not (after_data and any(map(is_name, cells))):
            return True
        below = entries[position + 1 : position + 2]
        if position == 0 and len(known) == len(cells) > 1 and below and not is_name(below[0].split(",")[0]):
            return True
        after_data = after_data or any(cell.isdigit() or is_name(cell) for cell in cells)
    return False


def is_line_column(key: str) -> bool:
    """Whether `LineColumns` reads a column with this key."""
    return _COLUMN.fullmatch(key) is not None


def refuse_bare_pairs(path: Path, entries: list[str], text: LineText) -> None:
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


def whole(cell: str, text: LineText) -> str:
    """pandas writes 12 as 12.0 once its column has a gap, a spreadsheet as 12,0, and NumPy as 1.200000e+01."""
    if re.fullmatch(r"\d{1,15}([.,]0{1,2}|(\.[0-9]+)?[eE]\+[0-9]{1,2})", cell) and not text.index.named(cell):
        number = float(cell.replace(",", "."))
        return f"{number:.0f}" if number.is_integer() else cell
    return cell


class LineColumns:
    """The columns of a table that name lines, in groups such as "from 2, to 2, circuit 2".

    Each group names lines by `line`, by its buses, or by `name`. Where it has several of these, they must agree.
    """

    def __init__(self, sheet: Sheet, text: LineText) -> None:
        self._sheet, self._text = sheet, text
        named = self._named_groups()
        self.groups = named + self._running_on(named)
        """From each role in a group to its column."""

    @property
    def used(self) -> set[int]:
        return {column for group in self.groups for column in group.values()}

    def lines(self, row: int, cells: Sequence[str]) -> list[int]:
        """The branch rows that the `cells` of the table's 0-based `row` name."""
        return [line for group in self.groups for line in self._of_group(row, cells, group)]

    def _named_groups(self) -> list[dict[str, int]]:
        """Columns with the same number go together. Those with none take the first number that is free."""
        sheet, groups = self._sheet, defaultdict[str, dict[str, int]](dict)
        matches = {column: found for column, key in enumerate(sheet.keys) if (found := _COLUMN.fullmatch(key))}
        roles = {column: next(role for role in _ROLES if found[role]) for column, found in matches.items()}
        suffixes = {column: found["number"] or found["letter"] for column, found in matches.items()}
        bare_starts = [column for column, role in roles.items() if role == "from" and not suffixes[column]]
        for column in sorted(roles, key=lambda column: not suffixes[column]):
            role, suffix = roles[column], suffixes[column]
            if not suffix and role in ("circuit", "id") and len(bare_starts) > 1:
                # In "from,to,from,to,circuit", the circuit belongs to the buses just before it.
                suffix = str(max(1, sum(start < column for start in bare_starts)))
            group = groups[suffix or next(str(number) for number in count(1) if role not in groups[str(number)])]
            if role in group:
                raise sheet.error(None, column, f"this repeats {sheet.header[group[role]]!r}. Number the columns.")
            group[role] = column
        return [complete for group in groups.values() if (complete := self._complete(group))]

    def _running_on(self, groups: list[dict[str, int]]) -> list[dict[str, int]]:
        """Columns with no name continue the list of lines to their left. Elsewhere, what they hold would be lost."""
        sheet = self._sheet
        lists = {group["line"] for group in groups if "line" in group}
        further = []
        for column in range(1, len(sheet.keys)):  # pandas writes its index as a first column with no name
            rows = [] if sheet.keys[column] else [row for row, cell in enumerate(sheet.texts(column)) if cell]
            if rows and column - 1 not in lists:
                cell = sheet.rows[rows[0]][column]
                raise sheet.error(rows[0], column, f"{cell!r:.60} is in a column with no name. Name it.")
            if rows:
                lists.add(column)
                further.append({"line": column})
        return further

    def _complete(self, group: dict[str, int]) -> dict[str, int]:
        """The group without the columns that mean nothing by themselves."""
        if "from" in group and "to" in group:
            circuit = {"circuit": group["id"]} if "id" in group else {}
            return circuit | {role: column for role, column in group.items() if role != "id"}
        kept: dict[str, int] = {role: group[role] for role in ("line", "name") if role in group}
        for role in () if kept else ("from", "to", "circuit"):
            if role in group and (found := _COLUMN.fullmatch(self._sheet.keys[group[role]])) and found["number"]:
                complaint = f"this needs the columns 'from {found['number']}' and 'to {found['number']}'."
                raise self._sheet.error(None, group[role], complaint)
        return kept

    def _of_group(self, row: int, cells: Sequence[str], group: dict[str, int]) -> list[int]:
        sheet, text = self._sheet, self._text
        given = defaultdict(str, {role: whole(cells[column], text) for role, column in group.items()})
        found = text.cell(given["line"], sheet.cell(row, group["line"])) if given["line"] else []
        if given["from"] or given["to"] or (given["circuit"] and not found and not given["name"]):
            if not (given["from"] and given["to"]):
                raise sheet.error(row, group["to" if given["from"] else "from"], "it is empty, and needs a bus.")
            buses = [given["from"], given["to"], *([given["third"]] if given["third"] not in ("", "0") else [])]
            circuit = given["circuit"] or ("all" if found or text.index.named(given["name"]) else "")
            between = text.pair(buses, circuit, sheet.cell(row, group["from"]))
            if not set(found) <= set(between):
                complaint = f"the line in this row is {text.index.describe(found)}. Its buses differ."
                raise sheet.error(row, group["from"], complaint)
            found = found or between
        if not found:
            return text.name(given["name"], sheet.cell(row, group["name"])) if given["name"] else []
        named = text.index.named(given["name"])  # Any other text is the user's own description.
        if named and set(named).isdisjoint(found):
            complaint = f"the line in this row is {text.index.describe(found)}. This is another line's name."
            raise sheet.error(row, group["name"], complaint)
        if named and not given["line"] and not given["circuit"]:
            found = [line for line in found if line in named]
            return found if len(found) == 1 else text.name(given["name"], sheet.cell(row, group["name"]))
        return found


def _is_known(key: str) -> bool:
    return key in NAME_COLUMNS or is_line_column(key)


def _entry(line: str, text: LineText) -> str:
    """Without its comment and a spreadsheet's quotes and empty cells, unless they are part of a name."""
    if line.isdigit() or text.index.named(line):
        return line
    line = re.sub(r"(^|\s)#.*", "", re.sub(r"^#\s*(?=[,;\t]+[A-Za-z])", "", line)).strip()
    if text.index.named(line):
        return line
    if '"' not in line:
        return re.sub("[;\t]", ",", line).strip(", ")
    delimiter = next((mark for mark in ";\t" if mark in re.sub('"[^"]*"', "", line)), ",")
    try:
        return ",".join(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))).strip(", ")
    except csv.Error:
        return line


def _read_table(sheet: Sheet, text: LineText, notes: list[str]) -> set[int]:
    columns = LineColumns(sheet, text)
    name = next((column for key in NAME_COLUMNS if (column := sheet.column(key)) is not None), None)
    if name is not None and len(columns.groups) <= 1:
        columns.groups = [{"name": name} | (columns.groups[0] if columns.groups else {})]
    if not columns.groups:
        raise InputError(f"{sheet.origin} needs a column called line or name, or two called from and to.")
    rows: set[int] = set()
    for row, cells in enumerate(sheet.rows):
        if not (found := columns.lines(row, cells)):
            raise sheet.error(row, min(columns.used), "this row names no line.")
        rows.update(found)
    notes += [*sheet.notes, *sheet.unread(columns.used)]
    return rows
