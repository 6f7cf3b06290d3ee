"""Small tables of text, which the terminal and the page each lay out in their own way."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

NOTHING = "–"

_Side = TypeVar("_Side")


@dataclass(frozen=True)
class StyledCell:
    text: str
    look: str = ""
    """A CSS class of the page."""


@dataclass(frozen=True, kw_only=True)
class Listing:
    title: str
    rows: Sequence[Mapping[str, str | StyledCell]]
    """Each row's cells, by the heading of their column. A list of sentences has one column, with an empty heading."""
    text_columns: Collection[str] = ()
    """These are set flush left, and may wrap. The others hold numbers."""
    notes: Sequence[Sequence[str]] = ()
    """The sentences under each row, where any row has some."""
    remark: str = ""
    """A line under the table."""

    def __bool__(self) -> bool:
        return bool(self.rows)

    @property
    def headings(self) -> list[str]:
        """Without the columns that are empty throughout."""
        headings = dict.fromkeys(heading for row in self.rows for heading in row)
        return [heading for heading in headings if any(_cell(row, heading).text for row in self.rows)]

    @property
    def note_indent(self) -> int:
        """How many columns a row's notes leave clear: they start under its last column of text."""
        return max((place for place, heading in enumerate(self.headings) if self.is_text(heading)), default=0)

    def body(self) -> list[tuple[list[StyledCell], Sequence[str]]]:
        """Each row's cells, and its notes."""
        headings, notes = self.headings, self.notes or [()] * len(self.rows)
        return [([_cell(row, name) for name in headings], note) for row, note in zip(self.rows, notes, strict=True)]

    def is_text(self, heading: str) -> bool:
        return not heading or heading in self.text_columns


def sentence_listing(title: str, sentences: Sequence[str], remark: str = "") -> Listing:
    return Listing(title=title, rows=[{"": sentence} for sentence in sentences], remark=remark)


def remainder(total: int, shown: int, table: str) -> str:
    """The remark under a listing that is cut short."""
    return f"And {total - shown:,} more, in the {table} table." if total > shown else ""


def compared(sides: Mapping[str, _Side], describe: Callable[[_Side], str]) -> str:
    """Such as "4 before, 2 after". The unswitched grid alone, whose key is empty, gives just "4"."""
    texts = {name: describe(side) for name, side in sides.items()}
    return ", ".join(f"{text} {name}".rstrip() for name, text in texts.items() if text)


def _cell(row: Mapping[str, str | StyledCell], heading: str) -> StyledCell:
    cell = row.get(heading, "")
    return cell if isinstance(cell, StyledCell) else StyledCell(cell)
