"""Splits as people write them, such as "16=24,29,gen 22,load", and the buses that a search may split."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pydcots.formats.lines.equipment import BusNames, GeneratorNames, Item, resolve_buses
from pydcots.formats.lines.index import plain
from pydcots.formats.lines.text import LineText, is_rows
from pydcots.network import Network
from pydcots.network.case_data import Bus
from pydcots.network.names import generator_name, line_name
from pydcots.network.problems import some_of
from pydcots.network.splits import Split, check_splits, coupler_splits, keeps_two_lines, splittable_buses
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.errors import InputError

_FLAG = "--split"
_EXAMPLE = "'16=24,29,gen 22,load'"
_NAME_PREFIX = "name="
_MOST_PIECES = 8  # Of one name that holds commas. Every shorter run is tried too.


def resolve_splits(
    network: Network, given: Iterable[str | Mapping[str, Any]], closed: Mask | None = None
) -> tuple[Split, ...]:
    """Each item is text as for `--split`, or an entry of a result's "splits". `closed` is the plan's topology.

    Raises InputError for an item that names something unknown, or that breaks a rule of splitting.
    """
    reader = _SplitReader(network)
    splits = tuple(reader.read_entry(item) if isinstance(item, Mapping) else reader.read(item) for item in given)
    check_splits(network, splits, closed)
    return splits


def split_text(network: Network, split: Split) -> str:
    """The one spelling of a split, which `resolve_splits` takes back."""
    network = network.unsplit
    parts = [str(row) for row in network.branches.row[list(split.lines)]]
    parts += [generator_name(network, row) for row in network.generators.row[list(split.generators)]]
    parts += ["load"] * split.load + ["shunt"] * split.shunt
    return f"{network.buses.number[split.bus]}={','.join(parts)}"


def resolve_splittable(
    network: Network, given: Iterable[Item], min_kv: float | None, max_kv: float | None, notes: list[str]
) -> Mask:
    """Mark the buses that may be split: those named, or "all", as far as they can be and are in the voltage range."""
    given, numbers = list(given), network.buses.number
    is_all = any(isinstance(item, str) and item.strip().lower() == "all" for item in given)
    named = set() if is_all else set(resolve_buses(network, given, "--splittable"))
    allowed = np.isin(numbers, list(named)) | is_all
    _note_left_out(named - set(numbers.tolist()), "out of service", notes)
    conditions = {"with fewer than four lines": splittable_buses(network, network.all_closed())}
    if network.source.couplers:
        usable = [each.bus for each in coupler_splits(network) if keeps_two_lines(network, each, network.all_closed())]
        conditions["with no coupler that has two lines on each side"] = np.isin(np.arange(len(numbers)), usable)
    for reason, holds in conditions.items():
        _note_left_out(named & set(numbers[allowed & ~holds].tolist()), reason, notes)
        allowed &= holds
    in_range = _in_voltage_range(network, allowed, min_kv, max_kv)
    _note_left_out(named & set(numbers[allowed & ~in_range].tolist()), "outside the range of voltages", notes)
    if not (allowed & in_range).any():
        notes.append("--splittable has no effect: the options leave no bus that can be split.")
    return allowed & in_range


def _note_left_out(numbers: set[int], reason: str, notes: list[str]) -> None:
    if numbers:
        notes.append(f"--splittable passes over buses {reason}: {some_of(map(str, sorted(numbers)))}.")


def _in_voltage_range(network: Network, among: Mask, min_kv: float | None, max_kv: float | None) -> Mask:
    if min_kv is None and max_kv is None:
        return among
    kv = network.source.bus[network.buses.row - 1, Bus.BASE_KV]
    if (unknown := among & ~(kv > 0)).any():
        raise InputError(
            f"Buses cannot be chosen by voltage: {network.name} gives no base voltage for bus "
            f"{network.buses.number[unknown].min()}. Fill in the buses' baseKV, or leave out --min-kv and --max-kv."
        )
    return among & ((min_kv or 0.0) <= kv) & (kv <= (math.inf if max_kv is None else max_kv))


class _SplitReader:
    """Digits alone are a line's row. "load" and "shunt" are the bus's own, and all else is a name."""

    def __init__(self, network: Network) -> None:
        self._network, self._couplers = network, coupler_splits(network)
        self._buses, self._generators, self._lines = BusNames(network), GeneratorNames(network), LineText(network)

    def read(self, text: str) -> Split:
        if not isinstance(text, str):
            raise InputError(f"{_FLAG} takes text such as {_EXAMPLE}, not {text!r:.60}.")
        where, (name, elements) = f"{_FLAG} {text!r:.60}", self._halves(text.strip())
        buses = self._buses.numbers(name, where)
        if len(buses) != 1:
            raise InputError(f"{where} must name one bus. Repeat {_FLAG} for each bus.")
        for split in self._couplers:
            coupler = self._network.source.couplers[split.coupler or 0]
            if coupler.bus == buses[0] and plain(coupler.name) == plain(elements):
                return split
        lines: list[int] = []
        generators: list[int] = []
        pieces, words = elements.split(","), set()
        while pieces:
            item, pieces = self._first_item(pieces)
            if item.lower() in ("load", "shunt"):
                words.add(item.lower())
            elif self._is_generator(item, buses[0], where):
                generators.append(self._generators.one(item, where))
            elif item:
                lines += self._line_rows(item, where)
        return self._split(buses[0], lines, generators, "load" in words, "shunt" in words, where)

    def read_entry(self, entry: Mapping[str, Any]) -> Split:
        bus, lines, generators = entry.get("bus"), entry.get("lines"), entry.get("generators", ())
        load, shunt = entry.get("load", False), entry.get("shunt", False)
        are_lists = isinstance(lines, list | tuple) and isinstance(generators, list | tuple)
        if not (
            are_lists
            and all(type(number) is int for number in (bus, *entry["lines"], *generators))
            and type(load) is type(shunt) is bool
        ):
            raise InputError(
                'A split is text such as "16=24,29,load", or an entry such as {"bus": 16, "lines": [24, 29], '
                f'"generators": [22], "load": true}}, not {entry!r:.80}.'
            )
        return self._split(entry["bus"], entry["lines"], generators, load, shunt, f"The split of bus {bus}")

    def _halves(self, text: str) -> tuple[str, str]:
        """The bus, and what moves. A name may itself hold an equals sign."""
        places = [place for place, letter in enumerate(text) if letter == "="]
        places = places[1:] if text.startswith(_NAME_PREFIX) else places
        place = next((place for place in places if self._buses.named(text[:place])), places[0] if places else 0)
        name, elements = text[:place].strip(), text[place + 1 :].strip()
        if not name or not elements.strip(", "):
            raise InputError(f"{_FLAG} names a bus and then what moves, such as {_EXAMPLE}, not {text!r:.60}.")
        return name, elements

    def _first_item(self, pieces: list[str]) -> tuple[str, list[str]]:
        """Since a name may hold commas, the longest run of pieces that is a name wins."""
        for count in range(min(len(pieces), _MOST_PIECES), 1, -1):
            item = ",".join(pieces[:count]).strip()
            name = item.removeprefix(_NAME_PREFIX)
            if not is_rows(item) and (self._generators.named(item) or self._lines.index.named(name)):
                return item, pieces[count:]
        return pieces[0].strip(), pieces[1:]

    def _is_generator(self, item: str, bus: int, where: str) -> bool:
        """Where a generator and a line go by one name, as "101:2" can, the one at this bus is meant."""
        generators = self._generators.named(item)
        try:
            lines = self._lines.rows(item, where)
        except InputError:
            return bool(generators or self._generators.prefix.match(item))
        here = set(generators) & set(self._generators.at_bus(bus, ""))
        if here and (rival := set(lines) & set(self._lines.index.at([bus]))):
            raise InputError(
                f"{where} has {item!r:.60}, which may mean a generator or {line_name(self._network, min(rival))}. "
                f"Write 'gen {item}', or the line's row, {min(rival)}."
            )
        return bool(here)

    def _line_rows(self, item: str, where: str) -> list[int]:
        try:
            return self._lines.rows(item, where)
        except InputError as error:
            if is_rows(item):
                raise
            raise InputError(
                f"{error} A split may also move a generator, such as 'gen 4', 'load' and 'shunt'."
            ) from None

    def _split(
        self, bus: int, lines: Iterable[int], generators: Iterable[int], load: bool, shunt: bool, where: str
    ) -> Split:
        """A real coupler's split, if the file has one that moves just these."""
        network = self._network

        def positions(noun: str, known: Indices, wanted: Iterable[int]) -> tuple[int, ...]:
            position = {name: place for place, name in enumerate(known.tolist())}
            if absent := sorted(set(wanted) - set(position)):
                raise InputError(f"{where}: {network.name} has no {noun} {absent[0]} in service.")
            return tuple(sorted({position[name] for name in wanted}))

        split = Split(
            positions("bus", network.buses.number, [bus])[0],
            positions("line in row", network.branches.row, lines),
            positions("generator in row", network.generators.row, generators),
            load,
            shunt,
        )
        return next((each for each in self._couplers if each._replace(coupler=None) == split), split)
