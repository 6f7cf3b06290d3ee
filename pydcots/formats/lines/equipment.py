"""Generators and buses as people name them. Digits alone are a generator's row, or a bus's number."""

import os
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from pathlib import Path

from pydcots.formats.lines.index import file_names, names_by_row, plain, suggestion
from pydcots.formats.tables.costs import unit_ids
from pydcots.formats.tables.sheet import column_key, read_text
from pydcots.network import Network
from pydcots.network.case_data import Bus, Gen
from pydcots.network.names import bus_name, generator_name
from pydcots.network.problems import some_of
from pydcots.runtime.errors import InputError

Item = int | str | os.PathLike[str]

_NUMBER_OR_RANGE = re.compile(r"([0-9]{1,16})(?:-([0-9]{1,16}))?")
_NAME_PREFIX = "name="


def resolve_generators(network: Network, given: Item | Iterable[Item], what: str) -> tuple[int, ...]:
    """The 1-based rows of the generator table that `given` names, in order and each once, in service or not.

    An item is a row, a file, or text: rows and ranges, names, "gen 4", and a bus with a unit's id, such as "101:2".
    `what` is the option, with which messages start. Raises InputError.
    """
    return GeneratorNames(network).resolve(given, what)


def resolve_buses(network: Network, given: Item | Iterable[Item], what: str) -> tuple[int, ...]:
    """The numbers of the buses that `given` names, in order and each once, in service or not.

    An item is a number, a file, or text: numbers, names, "bus 7", and ranges, which take the buses that lie in them.
    `what` is the option, with which messages start. Raises InputError.
    """
    return BusNames(network).resolve(given, what)


class _Names(ABC):
    """Turns text into the numbers of one kind of element. Each method's `where` starts its messages."""

    noun: str
    table: str
    prefix: re.Pattern[str]
    """The word that may stand before a number or a name, as in "gen 4"."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def resolve(self, given: Item | Iterable[Item], where: str) -> tuple[int, ...]:
        items = given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
        found: list[int] = []
        for item in items:
            if isinstance(item, bool) or not isinstance(item, Integral | str | os.PathLike):
                raise InputError(f"{where} takes a {self.noun}'s number or name, not {item!r:.60}.")
            if isinstance(item, os.PathLike) or (isinstance(item, str) and self._is_file(item.strip())):
                found += self._read_file(Path(os.fspath(item).strip()), where)
            else:
                found += self.numbers(str(item), where)
        return tuple(sorted(set(found)))

    def numbers(self, text: str, where: str) -> list[int]:
        """Commas part the items. Since a name may hold commas, the longest run of pieces that is a name wins."""
        pieces, found, start = text.split(","), [], 0
        while start < len(pieces):
            ends = range(min(len(pieces), start + self._most_commas + 1), start + 1, -1)
            end = next((end for end in ends if self.named(",".join(pieces[start:end]))), start + 1)
            found += self._item(",".join(pieces[start:end]).strip(), where)
            start = end
        return found

    def named(self, text: str) -> list[int]:
        """The elements that go by this name."""
        text = text.strip()
        if text.startswith(_NAME_PREFIX):
            return self._labelled(text.removeprefix(_NAME_PREFIX))
        if _is_numbers(text):
            return []
        prefix = self.prefix.match(text)
        rest = text[prefix.end() :] if prefix else text
        found = self._labelled(text) or self._shown_names.get(plain(text), [])
        if _NUMBER_OR_RANGE.fullmatch(rest):  # a bus that is called "Bus 3" need not be bus 3
            return sorted({*found, *(self._after_prefix(int(rest)) if rest.isdigit() else ())})
        return found or self._labelled(rest) or self._otherwise(rest)

    def one(self, text: str, where: str) -> int:
        """The only element with this name."""
        found = self.named(text)
        if len(found) > 1:
            choices = some_of(map(self.describe, found))
            raise InputError(f"{where} has {text!r:.60}, which is ambiguous: it matches {choices}. Name one of them.")
        if not found:
            spellings = {key: matches[0][1] for key, matches in self._labels.items()}
            hint = suggestion(text, spellings) or f" {self._choices()}"
            raise InputError(f"{where} has {text!r:.60}, which is no {self.noun} of {self._network.name}.{hint}")
        return found[0]

    @abstractmethod
    def describe(self, number: int) -> str: ...

    @abstractmethod
    def _all(self) -> list[int]:
        """Each element's number, in the order of the file's table."""

    @abstractmethod
    def _name(self, number: int) -> str: ...

    @abstractmethod
    def _in_range(self, first: int, last: int) -> list[int]: ...

    @abstractmethod
    def _choices(self) -> str: ...

    def _after_prefix(self, number: int) -> list[int]:
        return self._in_range(number, number)

    def _otherwise(self, text: str) -> list[int]:
        return []

    def _item(self, text: str, where: str) -> list[int]:
        if not _is_numbers(text):
            return [self.one(text, where)]
        found = []
        for word in _NUMBER_OR_RANGE.finditer(text):
            first, last = int(word[1]), int(word[2] or word[1])
            if last < first:
                raise InputError(f"{where} has the range {word[0]}, which runs backwards. Write {last}-{first}.")
            if not (numbers := self._in_range(first, last)):
                hint = f"For that name, write {_NAME_PREFIX}{word[0]}." if self._labelled(word[0]) else self._choices()
                raise InputError(f"{where} has {word[0]}, but {self._network.name} has no such {self.noun}. {hint}")
            found += numbers
        return found

    def _labelled(self, name: str) -> list[int]:
        """Of names that differ only in case or spacing, the exact one is meant."""
        matches = self._labels.get(plain(name), [])
        exact = {number for number, label in matches if label == name.strip()}
        return sorted(exact or {number for number, _ in matches})

    def _is_file(self, text: str) -> bool:
        # Unlike pathlib's, these never raise, whatever the text.
        return not _is_numbers(text) and not self.named(text) and os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113

    def _read_file(self, path: Path, where: str) -> list[int]:
        content, _ = read_text(path, f"file for {where}")
        found: list[int] = []
        for number, line in enumerate(content.split("\n"), start=1):
            entry = line if self.named(line) else re.sub(r"(^|\s)#.*", "", line).strip(' ,;\t"')
            is_header = not found and not self.named(entry) and self._is_header(entry)
            if entry and not is_header:
                found += self.numbers(entry, f"{where} ({path}, line {number})")
        if not found:
            raise InputError(f"{path} names no {self.noun}. Fill it in, or leave it out of {where}.")
        return found

    def _is_header(self, entry: str) -> bool:
        return self.prefix.sub("", column_key(entry)) in ("", "s", "es", "number", "row", "name", "unit", "units")

    @cached_property
    def _labels(self) -> dict[str, list[tuple[int, str]]]:
        labels, numbers = defaultdict(list), self._all()
        for row, label in file_names(self._network.source, self.table):
            labels[plain(label)].append((numbers[row], label))
        return dict(labels)

    @cached_property
    def _shown_names(self) -> dict[str, list[int]]:
        return {plain(self._name(number)): [number] for number in self._all()}

    @cached_property
    def _most_commas(self) -> int:
        return max((label.count(",") for label in self._labels), default=0)


class GeneratorNames(_Names):
    """Numbers are 1-based rows of the generator table."""

    noun, table = "generator", "gen"
    prefix = re.compile(r"gen(erator)?[ _:#.-]*", re.IGNORECASE)

    def at_bus(self, bus: int, unit_id: str) -> list[int]:
        """The unit with this id, or with no id all the units of the bus."""
        wanted, units = plain(unit_id.strip("'\" ")), self._units.get(bus, [])
        return [row for row, own in units if wanted in ("", plain(own))]

    def with_id(self, row: int) -> str:
        """Its bus and its id, such as "101:2"."""
        bus = int(self._network.source.gen[row - 1, Gen.BUS])
        return f"{bus}:{dict(self._units[bus])[row]}"

    def describe(self, number: int) -> str:
        return f"row {number} ({self._name(number)!r}, at bus {self._network.source.gen[number - 1, Gen.BUS]:.0f})"

    def _all(self) -> list[int]:
        return list(range(1, len(self._network.source.gen) + 1))

    def _name(self, number: int) -> str:
        return generator_name(self._network, number)

    def _in_range(self, first: int, last: int) -> list[int]:
        return list(range(first, last + 1)) if first >= 1 and last <= len(self._network.source.gen) else []

    def _after_prefix(self, number: int) -> list[int]:
        return self._in_range(number, number) if self._goes_by_row else []

    def _otherwise(self, text: str) -> list[int]:
        found = re.fullmatch(r"([0-9]{1,16}) ?: ?(\S+)", text)
        return self.at_bus(int(found[1]), found[2]) if found else []

    def _choices(self) -> str:
        count = len(self._network.source.gen)
        return f"Its generators are rows 1 to {count}: {some_of(self._name(row) for row in self._all())}."

    @cached_property
    def _goes_by_row(self) -> bool:
        return names_by_row(self._network.source, "gen")

    @cached_property
    def _units(self) -> dict[int, list[tuple[int, str]]]:
        gen, units = self._network.source.gen, defaultdict(list)
        for row, unit_id in enumerate(unit_ids(gen, self._network.source.labels.get("gen", ())), start=1):
            units[int(gen[row - 1, Gen.BUS])].append((row, unit_id))
        return dict(units)


class BusNames(_Names):
    """Numbers are the buses' own."""

    noun, table = "bus", "bus"
    prefix = re.compile(r"bus[ _:#.-]*", re.IGNORECASE)

    def describe(self, number: int) -> str:
        return f"bus {number}"

    def _all(self) -> list[int]:
        return [int(number) for number in self._network.source.bus[:, Bus.NUMBER].tolist()]

    def _name(self, number: int) -> str:
        return bus_name(self._network, number)

    def _in_range(self, first: int, last: int) -> list[int]:
        if first == last:
            return [first] if first in self._numbers else []
        return [number for number in self._numbers if first <= number <= last]

    def _choices(self) -> str:
        return f"Its buses are numbered from {min(self._numbers)} to {max(self._numbers)}."

    @cached_property
    def _numbers(self) -> set[int]:
        return set(self._all())


def _is_numbers(text: str) -> bool:
    return all(_NUMBER_OR_RANGE.fullmatch(word) for word in text.replace(",", " ").split())
