"""A RAW or RAWX file as sections of records, whose fields go by name whatever the revision.

powerio reads what the fields mean. This finds where they are, so that a fault can be given its line, a truncated file
is noticed, revisions that powerio lacks can be restated for it, and a plan can be written back.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from pydcots.formats.psse.layouts import REVISIONS, SECTIONS, layout, section_order
from pydcots.formats.psse.text import Line, is_number, split_line
from pydcots.network.problems import Problems

LINE_BREAK = re.compile(r"(\r\n|\r|\n)")

_TITLES = 2
_SETTINGS = re.compile("(?i)GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING|SWDRAT[A-Z]*")
# Such as "PSS/E-33.5", "PSS(R)E Xplore-36.1", "created by rawd30" and "rev 33".
_STATED_REVISION = re.compile(
    r"(?i)(?:PSS(?:\(R\)|\(tm\)|\W){0,2}E\W{0,3}(?:Xplore|University|RAW)?|\brawd|\brev(?:ision)?|\bversion)"
    r"\W{0,3}v?([23][0-9])(?![0-9])"
)
_AFTER_THE_EQUIPMENT = ("gne", "induction machine", "load type", "interface", "interface element", "substation", "")
_RATED_SWITCH = 17  # Fields up to the status, where a switching device has its own twelve ratings.


@dataclass
class Record:
    """A field that is empty or absent takes its default."""

    fields: dict[str, str]
    lines: tuple[int, ...] = ()
    """Its line numbers in a RAW file."""
    names: tuple[tuple[str, ...], ...] = ()
    """The fields on each of those lines."""
    rest: list[str] = field(default_factory=list)
    """The fields of its first line that have no name."""

    @property
    def line(self) -> int | None:
        return self.lines[0] if self.lines else None

    def text(self, name: str, default: str = "") -> str:
        return self.fields.get(name) or default

    def value(self, name: str, default: float = 0.0) -> float:
        text = self.text(name)
        return float(text) if is_number(text) else default

    def place(self, name: str) -> tuple[int | None, int]:
        """The field's line in a RAW file, and its 0-based position there."""
        found = (
            (line, names.index(name)) for line, names in zip(self.lines, self.names, strict=False) if name in names
        )
        return next(found, (self.line, 0))


@dataclass
class RawFile:
    header: Record
    revision: int
    sections: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    """The key "" holds whatever follows the last section."""
    section_ends: dict[str, int] = field(default_factory=dict)
    """In a RAW file, the number of the line that ends each section."""


def read_records(text: str, problems: Problems) -> RawFile:
    """Of a RAW file. Raises InputError for a revision that is not read, or a file that ends too soon."""
    numbered = enumerate(LINE_BREAK.split(text)[::2], start=1)
    lines = [split_line(number, line) for number, line in numbered if not line.lstrip().startswith("@!")]
    start = next((place for place, line in enumerate(lines) if line.fields), None)
    if start is None or not is_number(lines[start].text(0, "0")):
        message = "this is not a PSS/E RAW file, which starts like: 0, 100.0, 33."
        problems.stop(message, 1 if start is None else lines[start].number)
    names = ("ic", "sbase", "rev", "xfrrat", "nxfrat")
    header = _record([lines[start]], (names,))
    if not header.text("rev") and (stated := _STATED_REVISION.search(lines[start].comment)):
        header.fields["rev"] = stated[1]
    raw = _begin(header, problems)
    _read_sections(raw, _after_the_titles(lines[start + 1 :], raw.revision), problems)
    return raw


def is_rawx(data: Any) -> bool:
    return isinstance(data, dict) and isinstance(data.get("network"), dict) and "bus" not in data


def read_rawx_records(data: dict[str, Any], problems: Problems) -> RawFile:
    """Of a RAWX file's JSON, which has a table for each section. Raises InputError for a malformed table."""
    tables = data["network"]
    header = next(iter(_rawx_table(tables, "caseid", problems)), Record({}))
    header.fields["rev"] = header.text("rev", "35")
    raw = _begin(header, problems)
    raw.revision = max(raw.revision, 35)  # the first to have RAWX, and its fields
    for name, section in SECTIONS.items():
        raw.sections[name] = _rawx_table(tables, section.rawx, problems)
    points: dict[str, list[str]] = defaultdict(list)
    for point in raw.sections["impedance correction"]:
        points[point.text("itable")] += [point.text(name, "0") for name in ("tap", "refact", "imfact")]
    raw.sections["impedance correction"] = [Record({}, rest=[table, *rest, *"000"]) for table, rest in points.items()]
    return raw


def _rawx_table(tables: dict[str, Any], name: str, problems: Problems) -> list[Record]:
    table = tables.get(name) or {"fields": [], "data": []}
    names, rows = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
    if not isinstance(names, list) or not isinstance(rows, list):
        problems.stop(f'the RAWX table {name} needs the lists "fields" and "data".')
    rows = rows if not rows or isinstance(rows[0], list) else [rows]
    if not all(isinstance(row, list) and len(row) <= len(names) for row in rows):
        problems.stop(f"each row of the RAWX table {name} must be a list of at most its {len(names)} fields.")
    keys = [str(key).lower() for key in names]
    return [
        Record({key: "" if cell is None else str(cell).strip() for key, cell in zip(keys, row, strict=False)})
        for row in rows
    ]


def _begin(header: Record, problems: Problems) -> RawFile:
    revision, known = header.value("rev"), f"pydcots reads revisions {REVISIONS[0]} to {REVISIONS[-1]}"
    convert = "convert it in MATPOWER, with savecase('grid.m', psse2mpc('grid.raw'))."
    if not header.text("rev"):
        problems.stop(
            f"this RAW file states no revision, and {known}. If it is one of those, start it like: 0, 100.0, 33. "
            f"If it is older, {convert}",
            header.line,
        )
    if int(revision) not in REVISIONS:
        advice = f"Save it as one of those{f', or {convert}' if 0 < revision < REVISIONS[0] else '.'}"
        problems.stop(f"this PSS/E file is of revision {header.text('rev')[:10]}, and {known}. {advice}", header.line)
    if not is_number(header.text("sbase", "100")) or header.value("sbase", 100.0) <= 0:
        problems.stop(
            f"the system's MVA base must be a positive number, not {header.text('sbase')!r:.40}.", header.line
        )
    return RawFile(header, int(revision))


def _after_the_titles(lines: list[Line], revision: int) -> list[Line]:
    """The two lines after the header are titles, and may hold anything.

    But some programs leave them out, and some put a blank line after every line. So a line in a title's place is
    data if it clearly is, and text that comes too late is still a title.
    """
    filled = [(place, line) for place, line in enumerate(lines) if line.fields or line.comment]
    start = 0
    for place, line in filled[:_TITLES]:
        if _is_setting(line, revision) or (_is_used_bus(line, lines) if place < _TITLES else line.text(0).isdigit()):
            break
        start = place + 1
    return [line for line in lines[start:] if line.fields]


def _is_setting(line: Line, revision: int) -> bool:
    """Whether it belongs to the system-wide data, with which the later revisions start."""
    if _ends_a_section(line):
        return _announced(line) == "bus"
    is_named = "=" in line.text(1) or "=" in line.text(2) or (line.text(0) == "RATING" and is_number(line.text(1)))
    return revision >= 34 and _SETTINGS.fullmatch(line.text(0)) is not None and is_named


def _is_used_bus(line: Line, lines: list[Line]) -> bool:
    number = line.text(0)
    if not (number.isdigit() and is_number(line.text(2)) and line.text(3) in ("1", "2", "3", "4")):
        return False
    others = [other for other in lines if other is not line and len(other.fields) > 3]
    is_repeated = any(other.text(0) == number for other in others[:_TITLES])
    return not is_repeated and any(number in (other.text(0), other.text(1).lstrip("-")) for other in others)


def _read_sections(raw: RawFile, body: list[Line], problems: Problems) -> None:
    order = section_order(raw.revision)
    has_settings = bool(body) and (_SETTINGS.fullmatch(body[0].text(0)) or _ends_a_section(body[0]))
    section, remaining = order[0] if has_settings else "bus", iter(body)
    for line in remaining:
        if [each.upper() for each in line.fields] == ["Q"]:
            return
        if _ends_a_section(line) and section != "substation":  # which has sections of its own
            raw.section_ends[section] = line.number
            section = _announced(line) or next(iter(order[order.index(section) + 1 :] if section in order else ()), "")
            continue
        size = _record_size(section, line)
        lines = [line, *islice(remaining, size - 1)]
        if len(lines) < size or any(_ends_a_section(each) and each.comment for each in lines[1:]):
            message = f"this {section} record needs {size} lines. It is incomplete, or the file is cut."
            problems.stop(message, line.number)
        raw.sections[section].append(_record(lines, _layout_of(section, line, raw.revision)))
    if section not in _AFTER_THE_EQUIPMENT:
        last = body[-1].number if body else raw.header.line
        problems.stop(f"the file is truncated: it ends in the {section} data, with no Q.", last)


def _layout_of(section: str, first: Line, revision: int) -> tuple[tuple[str, ...], ...]:
    """The revision's own, but for two records that files of one revision write in two ways."""
    if section == "system switching device" and len(first.fields) >= _RATED_SWITCH:
        return layout(section, 35)
    (names, *_) = lines = layout(section, revision)
    if section == "switched shunt" and revision == 29:
        at = names.index("rmpct")
        if not is_number(first.text(at)) and is_number(first.text(at + 1)):  # a name and BINIT, with no RMPCT
            return (names[:at] + names[at + 1 :],)
    return lines


def _record(lines: list[Line], names: tuple[tuple[str, ...], ...]) -> Record:
    fields: dict[str, str] = {}
    for line, on_line in zip(lines, names, strict=False):
        fields.update(zip(on_line, line.fields, strict=False))
    return Record(fields, tuple(line.number for line in lines), names, lines[0].fields[len(names[0]) :])


def _ends_a_section(line: Line) -> bool:
    return line.text(0) == "0" and (len(line.fields) == 1 or line.text(1).upper() == "END")


def _announced(line: Line) -> str | None:
    """Some programs leave sections out, and then only the comment tells which one follows."""
    _, _, words = re.sub(r"[\s_-]+", " ", line.comment.upper()).partition("BEGIN ")
    matches = [(match.end(), name) for name, section in SECTIONS.items() if (match := re.match(section.heading, words))]
    return max(matches)[1] if matches else None


def _record_size(section: str, first: Line) -> int:
    if section == "transformer":
        return 5 if first.value(2) else 4
    if section == "multi-terminal dc":  # its converters, DC buses and links
        return 1 + sum(int(min(max(first.value(position), 0), 1000)) for position in (1, 2, 3))
    return 3 if section in ("two-terminal dc", "vsc dc line") else 1
