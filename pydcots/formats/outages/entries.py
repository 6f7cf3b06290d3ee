"""What a list of outages says, whichever its format, and text that names lines and generators together."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pydcots.formats.lines.equipment import GeneratorNames
from pydcots.formats.lines.text import LineText, is_rows
from pydcots.formats.tables.cells import printable
from pydcots.network import Network

_BUSES = re.compile(r"[0-9]+ ?: ?\S+")


class Entry(NamedTuple):
    """One statement of a list. Entries with the same name make one outage."""

    name: str
    """Empty where the outage is to be named after its equipment."""
    lines: Sequence[int] = ()
    """1-based rows of the branch table."""
    generators: Sequence[int] = ()
    """1-based rows of the generator table."""
    unmodelled: str = ""
    """The kind of a change that is not modelled, such as "load"."""


def outage_name(text: str) -> str:
    """The user's own name for an outage. A bare number would read as a line's."""
    name = printable(text)
    return f"contingency {name}" if name.isdigit() else name


class EquipmentText:
    """Reads text such as "3,7,gen 2". Digits alone are rows of lines, and "101:2" is the line between two buses."""

    def __init__(self, network: Network) -> None:
        self.lines, self.generators = LineText(network), GeneratorNames(network)

    def each_alone(self, text: str, where: str) -> Iterator[Entry]:
        """An outage for each line and each generator."""
        rest, generators = self.take_generators(text, where)
        yield from (Entry("", lines=[row]) for row in sorted(set(self.lines.rows(rest, where))))
        yield from (Entry("", generators=[row]) for row in generators)

    def take_generators(self, text: str, where: str) -> tuple[str, list[int]]:
        """The text without the generators that it names, and their rows."""
        if is_rows(text) or self.lines.index.named(text):
            return text, []
        pieces = [text] if self.generators.named(text) else [piece.strip() for piece in re.split(r"[,;+]", text)]
        units = [piece for piece in pieces if self._is_generator(piece)]
        rest = ",".join(piece for piece in pieces if piece not in units) if units else text
        return rest, [self.generators.one(piece, where) for piece in units]

    def _is_generator(self, text: str) -> bool:
        index = self.lines.index
        if index.named(text):
            return False
        if _BUSES.fullmatch(text):
            # A RAW file calls a unit "101:2". It is one only where that cannot be a line, or a slip for one.
            return not index.buses(text.partition(":")[2].strip()) and bool(self.generators.named(text))
        return bool(self.generators.named(text) or re.fullmatch(r"(?i)gen(erator)? ?[0-9]+(:\S+)?", text))
