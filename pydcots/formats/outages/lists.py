"""The user's list of outages, from lines and generators, CSV files, MATPOWER change tables and PSS/E .con files."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydcots.formats.lines.names import line_files, resolve_lines
from pydcots.formats.outages.change_table import is_change_table, read_change_table
from pydcots.formats.outages.con_file import is_con_file, is_subsystem_file, read_con_file
from pydcots.formats.outages.entries import Entry, EquipmentText
from pydcots.formats.outages.table import WHAT, read_outage_file
from pydcots.formats.tables.sheet import LISTS, read_text
from pydcots.network import Network
from pydcots.network.names import generator_names, line_names, three_winding_transformers
from pydcots.network.outage import Outage
from pydcots.network.problems import some_of
from pydcots.runtime.errors import InputError

MOST_ELEMENTS = 2_000_000
"""In all the outages of a list together. A short file can name many, by ranges."""


class _Equipment(NamedTuple):
    """What an outage takes, as 1-based rows of the file's tables."""

    lines: set[int]
    generators: set[int]


def read_outages(network: Network, given: Any) -> tuple[list[Outage], list[str]]:
    """The outages that `given` lists, and notes on all that is left out of them. docs/outages.md has the forms.

    An outage of a winding takes its whole three-winding transformer. Equipment that `network` does not have in
    service is left out. Raises InputError.
    """
    listed, notes = _read_rows(network, given)
    lines, units = (_positions(table.row.tolist()) for table in (network.branches, network.generators))
    outages, idle, partly = [], [], []
    for name, rows in listed.items():
        branches = tuple(lines[row] for row in sorted(rows.lines) if row in lines)
        generators = tuple(units[row] for row in sorted(rows.generators) if row in units)
        if not branches and not generators:
            idle.append(name)
            continue
        outages.append(Outage(name, branches, generators))
        if len(branches) + len(generators) < len(rows.lines) + len(rows.generators):
            partly.append(name)
    if not outages:
        raise InputError(f"Every listed outage takes only equipment that is out of service: {some_of(idle)}.")
    if idle:
        notes.append(f"Outages that take only equipment out of service are left out: {some_of(idle)}.")
    if partly:
        notes.append(f"Some of the equipment in these outages is already out of service: {some_of(partly)}.")
    return outages, notes


def _read_rows(network: Network, given: Any) -> tuple[dict[str, _Equipment], list[str]]:
    """Each outage's equipment by its name, whether in service or not."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    files = [_file(item) for item in items]
    subsystems = [path for path in files if path and is_subsystem_file(path)]
    text, gatherer = EquipmentText(network), _Gatherer(network)
    for item, path in zip(items, files, strict=True):
        if path is None:
            gatherer.add(_given_directly(network, item, text), str(item))
        elif path not in subsystems:
            gatherer.add(_read_file(network, path, text, subsystems, gatherer.notes), str(item))
    if not gatherer.outages:
        raise InputError(" ".join(["The list of outages has no outage of a line or a generator.", *gatherer.notes]))
    return gatherer.outages, gatherer.notes


def _positions(rows: list[int]) -> dict[int, int]:
    return {row: position for position, row in enumerate(rows)}


def _file(item: Any) -> Path | None:
    if isinstance(item, os.PathLike):
        return Path(item)
    whole = Path(os.path.expanduser(item.strip())) if isinstance(item, str) else None  # noqa: PTH111
    files = line_files(item) if whole else []
    if files and whole not in files:
        raise InputError(f"The outages {item!r} mix a file with other lines. Give the option once for each.")
    return whole if files else None


def _given_directly(network: Network, item: Any, text: EquipmentText) -> Iterator[Entry]:
    rest, generators = text.take_generators(item, "--outages") if isinstance(item, str) else (item, [])
    yield from (Entry("", lines=[row]) for row in resolve_lines(network, [rest], "--outages"))
    yield from (Entry("", generators=[row]) for row in generators)


def _read_file(
    network: Network, path: Path, text: EquipmentText, subsystems: list[Path], notes: list[str]
) -> Iterable[Entry]:
    content, _ = read_text(path, WHAT, LISTS)
    if is_con_file(path, content):
        return read_con_file(network, path, content, subsystems, notes)
    if is_change_table(content) or path.suffix.lower() == ".m":
        return read_change_table(network, content, str(path))
    return read_outage_file(network, path, text, notes)


class _Gatherer:
    """Puts the entries of several lists together into outages."""

    def __init__(self, network: Network) -> None:
        self.outages: dict[str, _Equipment] = {}
        self.notes: list[str] = []
        self._network, self._elements = network, 0
        self._transformers = {
            row: (name, rows) for name, rows in three_winding_transformers(network).items() for row in rows
        }

    def add(self, entries: Iterable[Entry], origin: str) -> None:
        outages: dict[str, _Equipment] = {}
        unmodelled: list[Entry] = []
        for entry in entries:
            if entry.unmodelled:
                unmodelled.append(entry)
                continue
            self._elements += len(entry.lines) + len(entry.generators)
            if self._elements > MOST_ELEMENTS:
                raise InputError(
                    f"The {WHAT} {origin} is too large: the limit is {MOST_ELEMENTS:,} lines and generators in all "
                    "its outages together. Split it."
                )
            rows = outages.setdefault(entry.name or self._name(entry), _Equipment(set(), set()))
            rows.lines.update(winding for row in entry.lines for winding in self._with_windings(row))
            rows.generators.update(entry.generators)
        for name, rows in outages.items():
            if self.outages.setdefault(name, rows) != rows:
                raise InputError(f"Two lists of outages give {name!r} different equipment. Rename it in {origin}.")
        if unmodelled:
            self.notes.append(_unmodelled_note(unmodelled, outages, origin))

    def _with_windings(self, row: int) -> tuple[int, ...]:
        return self._transformers[row][1] if row in self._transformers else (row,)

    def _name(self, entry: Entry) -> str:
        """Such as "line 3", "lines 3+7" or "line 3 + gen 2"."""
        lines, units, rows = line_names(self._network), generator_names(self._network), sorted(set(entry.lines))
        names = [self._transformers[row][0] if row in self._transformers else lines[row - 1] for row in rows]
        if len(rows) > 1 and names == [f"line {row}" for row in rows]:
            names = [f"lines {'+'.join(map(str, rows))}"]
        return " + ".join([*dict.fromkeys(names), *(units[row - 1] for row in sorted(set(entry.generators)))])


def _unmodelled_note(entries: list[Entry], studied: dict[str, _Equipment], origin: str) -> str:
    kinds = some_of(f"{count:,} {kind}" for kind, count in Counter(each.unmodelled for each in entries).most_common())
    note = (
        f"Only the loss of lines and generators is modelled, so {len(entries):,} of the entries in {origin} "
        f"({kinds}) are not."
    )
    names = list(dict.fromkeys(each.name for each in entries))
    for is_studied, fate in ((False, "left out"), (True, "studied without those entries")):
        if found := [name for name in names if (name in studied) == is_studied]:
            note += f" Outages {fate}: {some_of(found)}."
    return note
