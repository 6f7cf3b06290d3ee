"""What a grid's lines are called: by their own names, and by their buses and circuit."""

import re
from collections import defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cached_property

from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus, CaseData, Conventions, in_service
from pydcots.network.names import line_names, three_winding_transformers

# How the PSS/E reader labels a branch: its buses and circuit id, the winding if there are three, then its own name.
_PSSE_LABEL = re.compile(r"([0-9]+:[0-9]+(?::[0-9]+)?):([^\s:]+)( winding [123])?(?: (.+))?")
_MOST_LISTED = 12  # Enough for any real set of parallel lines; a name shared by hundreds would flood the message.
_MOST_COMPARED = 20_000  # difflib takes about a second on this many names; beyond it there is no suggestion.


def plain(name: str) -> str:
    """Letter case, and the spacing of a name, mean nothing."""
    return re.sub(r" ?([,:]) ?", r"\1", " ".join(name.casefold().split()))


def file_names(case: CaseData, table: str) -> list[tuple[int, str]]:
    """The 0-based rows of a table, with their labels. A pandapower net has a `name` beside its "gen 3"."""
    names = list(enumerate(case.labels.get(table, ())))
    aliases = case.other_fields.get(f"{table}_alias")
    if isinstance(aliases, tuple) and len(aliases) == len(getattr(case, table)):
        names += [(row, name) for row, own in enumerate(aliases) for name in own if isinstance(name, str)]
    return [(row, name) for row, name in names if name.strip()]


def names_by_row(case: CaseData, table: str) -> bool:
    """Whether "line 4" or "gen 4" can only mean row 4 of the table. Some files number their elements another way."""
    numbered = re.compile(r"(?:line|gen|generator)[ _:#.-]*([0-9]{1,16})", re.IGNORECASE)
    labels = enumerate(map(numbered.fullmatch, case.labels.get(table, ())), start=1)
    return case.conventions != Conventions.PANDAPOWER and all(int(label[1]) == row for row, label in labels if label)


def suggestion(name: str, spellings: dict[str, str]) -> str:
    """A sentence with the nearest name, or nothing. `spellings` goes from each `plain` name to how it is written."""
    near = get_close_matches(plain(name), spellings, n=1) if len(spellings) <= _MOST_COMPARED else []
    return f" Did you mean {spellings[near[0]]!r}?" if near else ""


class LineIndex:
    """Rows are 1-based rows of the file's branch table, in service or not."""

    def __init__(self, network: Network) -> None:
        self._network, self._case = network, network.source
        self._labels = self._case.labels.get("branch", ())

    def ends(self, row: int) -> tuple[int, int]:
        return int(self._case.branch[row - 1, Branch.FROM]), int(self._case.branch[row - 1, Branch.TO])

    def circuit(self, row: int) -> str:
        if self._psse_labels:
            return self._psse_labels[row - 1][2]
        return str(self._parallel[frozenset(self.ends(row))].index(row) + 1)

    def pair(self, row: int) -> str:
        """The name that only this line has, whatever else it is called."""
        if self._psse_labels:
            buses, circuit, winding, _ = self._psse_labels[row - 1].groups("")
            return f"{buses}:{circuit}{winding}"
        return "{}:{}:{}".format(*self.ends(row), self.circuit(row))

    def named(self, name: str) -> list[int]:
        """The lines with this name. Of those that differ only in case or spacing, the exact one is meant."""
        matches = self._names.get(plain(name), [])
        exact = [row for row, spelling in matches if spelling == name.strip()]
        return sorted(set(exact or (row for row, _ in matches)))

    def buses(self, name: str) -> list[int]:
        """The bus with this number, or else those with this name."""
        if re.fullmatch("[0-9]{1,16}", name) and int(name) in self._bus_numbers:
            return [int(name)]
        return self._bus_names.get(plain(name), [])

    def between(self, starts: list[int], ends: list[int]) -> list[int]:
        pairs = {frozenset((start, end)) for start in starts for end in ends}
        return sorted(row for pair in pairs for row in self._parallel.get(pair, ()))

    def at(self, buses: list[int]) -> list[int]:
        return sorted(row for pair, rows in self._parallel.items() if not pair.isdisjoint(buses) for row in rows)

    def windings(self, buses: list[int]) -> list[int]:
        """The rows of the three-winding transformers between three buses."""
        wanted = sorted(buses)
        labels = enumerate(self._psse_labels, start=1)
        return [row for row, label in labels if label[3] and sorted(map(int, label[1].split(":"))) == wanted]

    def is_one_transformer(self, rows: list[int]) -> bool:
        return tuple(rows) in self._transformers.values()

    def describe(self, rows: list[int]) -> str:
        live, items = in_service(self._case, "branch"), []
        for row in rows[:_MOST_LISTED]:
            details = [f"row {row}", *(repr(name) for name in self._own_names(row)[:1])]
            items.append(f"{self.pair(row)} ({', '.join(details + ([] if live[row - 1] else ['out of service']))})")
        return ", ".join(items) + (f" and {len(rows) - _MOST_LISTED:,} more" if len(rows) > _MOST_LISTED else "")

    def suggest_line(self, name: str) -> str:
        return suggestion(name, {key: matches[0][1] for key, matches in self._names.items()})

    def suggest_bus(self, name: str) -> str:
        return suggestion(name, {plain(label): label for label in self._case.labels.get("bus", ())})

    @property
    def has_names(self) -> bool:
        return any(self._own_names(row) for row in range(1, len(self._case.branch) + 1))

    @cached_property
    def most_commas(self) -> int:
        return max((name.count(",") for name in (*self._names, *self._bus_names)), default=0)

    def _own_names(self, row: int) -> list[str]:
        names: list[object] = (
            [self._psse_labels[row - 1][4]] if self._psse_labels else list(self._labels[row - 1 : row])
        )
        aliases = self._case.other_fields.get("branch_alias")
        if isinstance(aliases, tuple) and len(aliases) == len(self._case.branch):
            names += aliases[row - 1]
        return [name for name in names if isinstance(name, str) and name.strip()]

    @cached_property
    def _transformers(self) -> Mapping[str, tuple[int, ...]]:
        return three_winding_transformers(self._network)

    @cached_property
    def _psse_labels(self) -> list[re.Match[str]]:
        found = [match for label in self._labels if (match := _PSSE_LABEL.fullmatch(label))]
        return found if len(found) == len(self._case.branch) else []

    @cached_property
    def _names(self) -> dict[str, list[tuple[int, str]]]:
        names = defaultdict(list)
        for row in range(1, len(self._case.branch) + 1):
            spellings = self._own_names(row)
            if self._psse_labels:
                spellings += [self._labels[row - 1], self.pair(row)]
            for spelling in spellings:
                names[plain(spelling)].append((row, spelling))
        by_row = names_by_row(self._case, "branch")
        for row, shown in enumerate(line_names(self._network), start=1):
            for spelling in (shown, f"line {row}") if by_row else (shown,):
                names.setdefault(plain(spelling), [(row, spelling)])
        for shown, rows in self._transformers.items():
            names.setdefault(plain(shown), [(row, shown) for row in rows])
        return dict(names)

    @cached_property
    def _parallel(self) -> dict[frozenset[int], list[int]]:
        rows = defaultdict(list)
        for row, ends in enumerate(self._case.branch[:, [Branch.FROM, Branch.TO]].tolist(), start=1):
            rows[frozenset(map(int, ends))].append(row)
        return dict(rows)

    @cached_property
    def _bus_numbers(self) -> set[int]:
        return set(map(int, self._case.bus[:, Bus.NUMBER].tolist()))

    @cached_property
    def _bus_names(self) -> dict[str, list[int]]:
        names = defaultdict(list)
        for number, label in zip(self._case.bus[:, Bus.NUMBER], self._case.labels.get("bus", ()), strict=False):
            if label.strip():
                names[plain(label)].append(int(number))
        return dict(names)
