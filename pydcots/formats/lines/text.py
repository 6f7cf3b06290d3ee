"""The grammar of a list of lines. Digits alone are always rows; then come names, bus pairs and files."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from pydcots.formats.lines.index import LineIndex, plain
from pydcots.network import Network
from pydcots.runtime.errors import InputError

_MOST_LINES = 1_000_000  # No table has more rows, and a range is spelled out in memory.
_ROW_OR_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_NAME_PREFIX = "name="
_ALL_CIRCUITS = "all"  # A PSS/E circuit id has at most two characters.


def is_rows(text: str) -> bool:
    return all(_ROW_OR_RANGE.fullmatch(word) for word in text.replace(",", " ").split())


class LineText:
    """Turns text into 1-based branch rows. Each method's `where` starts its messages: the option, or a file's line."""

    def __init__(self, network: Network, read_file: Callable[[Path], list[int]] | None = None) -> None:
        self.index = LineIndex(network)
        self._grid, self._last_row = network.name, len(network.source.branch)
        self._read_file = read_file

    def rows(self, text: str, where: str) -> list[int]:
        """Commas part the items. Since a name may hold commas, the longest run of pieces that is one item wins."""
        if is_rows(text):
            return self._numbered(text, where)
        if (found := self._item(text.strip(), where, is_sure=False)) is not None:
            return found
        pieces, rows, previous, start = text.split(","), [], "", 0
        while start < len(pieces):
            for count in range(min(len(pieces) - start, 2 * self.index.most_commas + 1), 0, -1):
                item = ",".join(pieces[start : start + count]).strip()
                if count == 1 or self._item(item, where, is_sure=False) is not None:
                    break
            rows += self._piece(item, previous, where)
            start, previous = start + count, item
            if len(rows) > _MOST_LINES:
                raise InputError(f"{where} lists more lines than a grid can have.")
        return rows

    def cell(self, text: str, where: str) -> list[int]:
        """As `rows`, for a table's cell. There, lists are also written as "4+7", "[4, 7]" or "A1; A2"."""
        numbers = re.sub(r"[;+&|/\[\]()]", " ", text)
        if is_rows(numbers):
            return self._numbered(numbers, where)
        return self.rows(text if self.index.named(text) else re.sub(r";| [+&] ", ",", text), where)

    def name(self, name: str, where: str) -> list[int]:
        if rows := self.index.named(name):
            return self._only(rows, name, where)
        hint = self.index.suggest_line(name) if self.index.has_names else " Its lines have no names."
        raise InputError(f"{where} has {name!r}, but no line of {self._grid} has that name.{hint}")

    def pair(self, buses: list[str], circuit: str, where: str) -> list[int]:
        """The line between two buses, or the windings between three. `circuit` may be empty."""
        text, index = ":".join([*buses, circuit]).rstrip(":"), self.index
        numbers = [index.buses(bus) for bus in buses]
        for bus, found in zip(buses, numbers, strict=True):
            if not found:
                hint = "" if bus.isdigit() else index.suggest_bus(bus)
                raise InputError(f"{where} has {text!r}, but {self._grid} has no bus {bus!r}.{hint}")
        rows = index.between(*numbers) if len(buses) == 2 else index.windings([found[0] for found in numbers])
        if not rows:
            nearby = index.describe(index.at(numbers[0])) or "none"
            raise InputError(f"{where} has {text!r}, but no line joins these buses. At bus {buses[0]}: {nearby}.")
        if plain(circuit) == _ALL_CIRCUITS:
            return rows
        chosen = [row for row in rows if plain(circuit.strip("'\"")) in ("", plain(index.circuit(row)))]
        if not chosen:
            raise InputError(f"{where} has {text!r}, but there is no such circuit. There is {index.describe(rows)}.")
        return self._only(chosen, text, where, f", or write {':'.join(buses)}:{_ALL_CIRCUITS}")

    def _piece(self, piece: str, previous: str, where: str) -> list[int]:
        """What lies between two commas: one item, or several that spaces part."""
        if not is_rows(piece) and (found := self._item(piece, where, is_sure=False)) is not None:
            return found
        words, rows = re.sub(r"\s*:\s*", ":", piece).split(), []
        for word in words:
            if is_rows(word):
                self._refuse_continuation(previous, word, where)
                rows += self._numbered(word, where)
            elif (found := self._item(word, where, is_sure=False)) is not None:
                rows += found
            else:
                is_one_item = piece.startswith(_NAME_PREFIX) or not re.fullmatch(r"[0-9]+:[0-9]+(:.*)?", word)
                self._item(piece if is_one_item else word, where, is_sure=True)
            previous = word
        return rows

    def _item(self, text: str, where: str, *, is_sure: bool) -> list[int] | None:
        """One name, pair or file. Text that is none of them gives None, unless it `is_sure` to be meant as one."""
        if text.startswith(_NAME_PREFIX):
            name = text.removeprefix(_NAME_PREFIX)
            return self.name(name, where) if is_sure or self.index.named(name) else None
        if not is_rows(text) and self.index.named(text):
            return self.name(text, where)
        # Unlike pathlib's, these never raise, whatever the text.
        if self._read_file and not is_rows(text) and os.path.exists(os.path.expanduser(text)):  # noqa: PTH110, PTH111
            return self._read_file(Path(text))
        parts = [part.strip() for part in text.split(":")]
        if 2 <= len(parts) <= 4 and all(parts):
            buses, circuit = (parts, "") if len(parts) == 2 else (parts[:-1], parts[-1])
            is_pair = all(map(self.index.buses, buses)) and not re.search(r"[\s,]", circuit)
            if is_pair or (is_sure and not re.match(r"[A-Za-z]:[\\/]", text)):
                return self.pair(buses, circuit, where)
        if is_sure:
            raise self._unknown(text, where)
        return None

    def _numbered(self, text: str, where: str) -> list[int]:
        rows: list[int] = []
        for found in _ROW_OR_RANGE.finditer(text):
            first, last = int(found[1]), int(found[2] or found[1])
            if last < first:
                raise InputError(f"{where} has the range {found[0]}, which runs backwards. Write {last}-{first}.")
            if len(rows) + last - first >= _MOST_LINES:
                raise InputError(f"{where} has the range {found[0]}, which is more lines than a grid can have.")
            if first < 1:
                raise InputError("The number of a line must be a whole number, 1 or more, not 0.")
            if last > self._last_row:
                raise self._beyond_the_table(found[0], first, last, where)
            rows.extend(range(first, last + 1))
        return rows

    def _beyond_the_table(self, word: str, first: int, last: int, where: str) -> InputError:
        hint = ""
        if self.index.named(word):
            hint = f" For the line with that name, write {_NAME_PREFIX}{word}."
        elif self.index.between([first], [last]):
            hint = f" For the line between buses {first} and {last}, write {first}:{last}."
        return InputError(
            f"There is no line {max(first, self._last_row + 1)}: the branches of {self._grid} are numbered 1 to "
            f"{self._last_row}.{hint}{'' if self._read_file else f' It is in {where}.'}"
        )

    def _refuse_continuation(self, previous: str, number: str, where: str) -> None:
        """In "line 3,4" and "101:102 1", the last number is hardly meant as a row."""
        if is_rows(previous):
            return
        for meant in (re.sub("[0-9]+$", number, previous), f"{previous}:{number}"):
            is_name = " " in meant and meant != previous and self.index.named(meant)
            if is_name or (meant.count(":") == 2 and previous.count(":") == 1 and self._has_circuit(previous, number)):
                raise InputError(
                    f"{where} has {number} after {previous!r}, which may mean {meant!r} or row {number}. "
                    f"Write {meant!r}, or put the rows first."
                )

    def _has_circuit(self, pair: str, circuit: str) -> bool:
        rows = self.index.between(*(self.index.buses(bus.strip()) for bus in pair.split(":")))
        return any(self.index.circuit(row) == circuit for row in rows)

    def _only(self, rows: list[int], text: str, where: str, way_out: str = "") -> list[int]:
        if len(rows) > 1 and not self.index.is_one_transformer(rows):
            raise InputError(
                f"{where} has {text!r}, which is ambiguous: it matches {self.index.describe(rows)}. "
                f"Name one of them{way_out}."
            )
        return rows

    def _unknown(self, text: str, where: str) -> InputError:
        others = "names, bus pairs such as 101:102" if self.index.has_names else "bus pairs such as 101:102"
        hint = self.index.suggest_line(text)
        if not hint and self._read_file and re.search(r"[\\/]|\.[A-Za-z]{2,4}$", text):
            hint = " There is no such file."
        return InputError(
            f"{where} takes 1-based branch rows, such as 11,22 or 10-20, {others}"
            f"{', or a file of these' if self._read_file else ''}, not {text!r}.{hint}"
        )
