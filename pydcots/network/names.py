"""What the user calls a line, a generator or a bus. Every message, outage name and report takes its names from here.

An element goes by the file's own label, and by its row ("line 4", "gen 2") where it has none. No two lines or
generators share a name, and none takes a label that the file gives to another.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache

from pydcots.network.case_data import Bus, CaseData
from pydcots.network.model import Network

_NOUNS = {"branch": "line", "gen": "gen"}
_LIKE_ROWS = re.compile(r"[0-9,\s-]+")  # In a list of lines, such text means rows.
# How the readers label the windings of a transformer. The labels outlive a stored result and a written case.
_WINDING = re.compile(r"([0-9]+:[0-9]+:[0-9]+:[^\s:]+) winding [123](?: .+)?|(trafo3w [0-9]+) [hml]v")
_GRIDS_KEPT = 8  # A run names the elements of one grid, and of a few copies with other loads or split buses.


def line_name(network: Network, row: int) -> str:
    """The name of the 1-based `row` of the file's branch table."""
    return line_names(network)[row - 1]


def generator_name(network: Network, row: int) -> str:
    """The name of the 1-based `row` of the file's generator table."""
    return generator_names(network)[row - 1]


def line_names(network: Network) -> tuple[str, ...]:
    """A name for each row of the file's branch table, in service or not."""
    return _equipment_names(network.source)["branch"]


def generator_names(network: Network) -> tuple[str, ...]:
    """A name for each row of the file's generator table, in service or not."""
    return _equipment_names(network.source)["gen"]


def bus_name(network: Network, number: int) -> str:
    """Such as "bus 16", or "bus 16 (Asser)". The number is the file's own, and labels often repeat."""
    label = _bus_labels(network.source).get(number, "")
    return f"bus {number}" + (f" ({label})" if label.casefold() not in ("", str(number), f"bus {number}") else "")


def three_winding_transformers(network: Network) -> Mapping[str, tuple[int, ...]]:
    """Each one's name, and the 1-based branch rows of its windings, in service or not. They fail together."""
    windings = defaultdict(list)
    for row, label in enumerate(network.source.labels.get("branch", ()), start=1):
        if match := _WINDING.fullmatch(label):
            windings[match[1] or match[2]].append(row)
    return {name: tuple(rows) for name, rows in windings.items() if len(rows) == 3}


@lru_cache(maxsize=_GRIDS_KEPT)
def _equipment_names(case: CaseData) -> dict[str, tuple[str, ...]]:
    labels = {
        table: list(map(_one_line, case.labels.get(table) or [""] * len(getattr(case, table)))) for table in _NOUNS
    }
    uses = Counter(label.casefold() for table in _NOUNS for label in labels[table])

    def name(table: str, row: int, label: str) -> str:
        if label and uses[label.casefold()] == 1 and not _LIKE_ROWS.fullmatch(label):
            return label
        noun = _NOUNS[table]
        text = f"{label} ({noun} in row {row})" if label else f"{noun} {row}"
        while text.casefold() in uses:
            text = f"{noun} in row {row}" if text == f"{noun} {row}" else f"{text}*"
        return text

    return {table: tuple(name(table, row, label) for row, label in enumerate(labels[table], 1)) for table in _NOUNS}


@lru_cache(maxsize=_GRIDS_KEPT)
def _bus_labels(case: CaseData) -> dict[int, str]:
    numbers = map(int, case.bus[:, Bus.NUMBER].tolist())
    return dict(zip(numbers, map(_one_line, case.labels.get("bus", ())), strict=False))


def _one_line(label: str) -> str:
    """Without the control characters that a terminal would act on."""
    if not label.isprintable():
        label = "".join(letter if letter.isprintable() else " " for letter in label)
    return " ".join(label.split())
