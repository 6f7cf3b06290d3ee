"""A RAW file as sections of records, each with its line number.

powerio reads what the fields mean. This finds where they are, so that a fault can be given its line, a truncated file
is noticed, and the sections that powerio skips can be looked at.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from pydcots.network.problems import Problems

REVISIONS = range(32, 36)

# In the file's order: each section, its first revision, and how a comment may spell it.
_SECTIONS = {
    "system-wide": (34, "SYSTEM WIDE"),
    "bus": (32, "BUS"),
    "load": (32, "LOAD"),
    "fixed shunt": (32, "FIXED (BUS )?SHUNT"),
    "generator": (32, "GEN(ERATOR)?"),
    "branch": (32, "(NON ?TRANSFORMER )?BRANCH"),
    "system switching device": (34, "(SYSTEM )?SWITCHING DEVICE"),
    "transformer": (32, "TRANSFORMER"),
    "area": (32, "AREA"),
    "two-terminal dc": (32, "(TWO|2) TERMINAL"),
    "vsc dc line": (32, "VSC|VOLTAGE SOURCE"),
    "impedance correction": (32, "(TRANSFORMER )?IMPEDANCE CORRECTION"),
    "multi-terminal dc": (32, "MULTI TERMINAL"),
    "multi-section line": (32, "MULTI SECTION"),
    "zone": (32, "ZONE"),
    "inter-area transfer": (32, "INTER ?AREA"),
    "owner": (32, "OWNER"),
    "facts device": (32, "FACTS"),
    "switched shunt": (32, "SWITCHED SHUNT"),
    "gne": (32, "GNE"),
    "induction machine": (33, "INDUCTION MACHINE"),
    "substation": (34, "SUBSTATION"),
}
# A name may hold an apostrophe, doubled or not.
_TOKEN = re.compile(r"""'(?:[^']|''|'(?=[^\s,/']))*'|"[^"]*"|[^\s,/]+|,|/.*""")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[eE][+-]?0[0-9]{2})?")
_SYSTEM_WIDE = re.compile("(?i)GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING")


class Line(NamedTuple):
    """A field that is empty, or beyond the end, takes its default."""

    number: int
    fields: list[str]
    comment: str

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def value(self, position: int, default: float = 0.0) -> float:
        text = self.text(position)
        return float(text) if is_number(text) else default

    def put(self, position: int, text: str) -> None:
        self.fields.extend([""] * (position + 1 - len(self.fields)))
        self.fields[position] = text


Record = list[Line]


@dataclass
class RawFile:
    header: Line
    sections: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))

    @property
    def revision(self) -> int:
        return int(self.header.value(2))

    def first_lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.sections[section]]


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def split_records(text: str, problems: Problems) -> RawFile:
    """Raises InputError for another revision, a change case, or a file that ends too soon."""
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), start=1)
    lines = [_split(number, line) for number, line in numbered if line.strip() and not line.lstrip().startswith("@!")]
    raw = RawFile(_checked_header(lines, problems))
    titles = next((count for count, line in enumerate(lines[1:3]) if _starts_the_data(line)), 2)
    body = [line for line in lines[1 + titles :] if line.fields]
    order = [name for name, (since, _) in _SECTIONS.items() if since <= raw.revision]
    has_system_wide = body and (_SYSTEM_WIDE.fullmatch(body[0].text(0)) or _ends_a_section(body[0]))
    section, remaining = order[0] if has_system_wide else "bus", iter(body)
    for line in remaining:
        if [each.upper() for each in line.fields] == ["Q"]:
            return raw
        if _ends_a_section(line) and section != "substation":  # which has sections of its own
            section = _announced(line) or next(iter(order[order.index(section) + 1 :] if section in order else ()), "")
            continue
        size = _record_size(section, line)
        record = [line, *islice(remaining, size - 1)]
        if len(record) < size or any(_ends_a_section(each) and each.comment for each in record[1:]):
            problems.stop(
                f"this {section} record needs {size} lines. It is incomplete, or the file is cut.", line.number
            )
        raw.sections[section].append(record)
    if section not in ("gne", "induction machine", "substation", ""):
        problems.stop(f"the file is truncated: it ends in the {section} data, with no Q.", lines[-1].number)
    return raw


def _split(number: int, line: str) -> Line:
    """Commas or blanks part the fields, and a slash starts a comment."""
    fields, comment, after_comma = [], "", True
    for token in _TOKEN.findall(line):
        if token[0] == "/":
            comment = token
        elif token != ",":
            fields.append(token.strip("'\"").strip() if token[0] in "'\"" else token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    while fields and not fields[-1]:
        fields.pop()
    return Line(number, fields, comment)


def _checked_header(lines: list[Line], problems: Problems) -> Line:
    while lines and not lines[0].fields:
        lines.pop(0)
    if not lines or not is_number(lines[0].text(0, "0")):
        problems.stop("this is not a PSS/E RAW file, which starts like: 0, 100.0, 33.", lines[0].number if lines else 1)
    header = lines[0]
    if header.value(2) not in REVISIONS:
        found = (
            f"is of revision {header.text(2)[:10]}" if header.text(2) else "states no revision, as those before 31 do"
        )
        problems.stop(
            f"this RAW file {found}, and pydcots reads 32 to 35. Save it as one of those, or convert it with "
            "MATPOWER's psse2mpc and savecase.",
            header.number,
        )
    if header.value(0) != 0:
        problems.stop("this RAW file holds changes to another case (IC = 1). Save the whole case.", header.number)
    if not is_number(header.text(1, "100")) or header.value(1, 100.0) <= 0:
        problems.stop(f"the system's MVA base must be a positive number, not {header.text(1)!r:.40}.", header.number)
    return header


def _starts_the_data(line: Line) -> bool:
    """The two lines of titles may be blank, and blank lines are not counted."""
    is_bus = line.text(0).isdigit() and is_number(line.text(2)) and line.text(3) in ("1", "2", "3", "4")
    is_setting = _SYSTEM_WIDE.fullmatch(line.text(0)) and ("=" in line.text(1) or is_number(line.text(1)))
    return bool(is_bus or is_setting or (_ends_a_section(line) and line.comment))


def _ends_a_section(line: Line) -> bool:
    return line.text(0) == "0" and (len(line.fields) == 1 or line.text(1).upper() == "END")


def _announced(line: Line) -> str | None:
    """Some programs leave sections out, and then only the comment tells which one follows."""
    _, _, name = re.sub(r"[\s_-]+", " ", line.comment.upper()).partition("BEGIN ")
    matches = [(match.end(), section) for section, (_, words) in _SECTIONS.items() if (match := re.match(words, name))]
    return max(matches)[1] if matches else None


def _record_size(section: str, first: Line) -> int:
    if section == "transformer":
        return 5 if first.value(2) else 4
    if section == "multi-terminal dc":  # its converters, DC buses and links
        return 1 + sum(int(min(max(first.value(position), 0), 1000)) for position in (1, 2, 3))
    return 3 if section in ("two-terminal dc", "vsc dc line") else 1
