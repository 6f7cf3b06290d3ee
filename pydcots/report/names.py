"""Equipment and outages as a reader knows them: by the user's own names, and by where they are.

All that this returns is untrusted text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus, Gen
from pydcots.network.names import bus_name, generator_name, line_name
from pydcots.outcome.outcome import Outcome, after_network
from pydcots.outcome.records import BusSplit
from pydcots.report.amounts import listed

_MOST_MEMBERS = 3  # Of an outage. The outage table has them all.
_LONGEST_TAG = 16  # characters, on a drawing


@dataclass(frozen=True)
class NamedLine:
    """The ends come from the file's own table, since the Network may have turned a parallel branch round."""

    line: int
    from_bus: int
    to_bus: int
    label: str | None
    from_label: str | None
    to_label: str | None


def label_of(network: Network, table: str, row: int) -> str | None:
    labels = network.source.labels.get(table, ())
    return (labels[row - 1] or None) if row <= len(labels) else None


def name_lines(network: Network, rows: Iterable[int]) -> list[NamedLine]:
    case = network.source
    numbers = case.bus[:, Bus.NUMBER].astype(np.int64).tolist()
    bus_row = {number: row for row, number in enumerate(numbers, start=1)}
    lines = []
    for row in rows:
        start, end = line_ends(network, row)
        ends = label_of(network, "bus", bus_row[start]), label_of(network, "bus", bus_row[end])
        lines.append(NamedLine(row, start, end, label_of(network, "branch", row), *ends))
    return lines


def line_ends(network: Network, row: int) -> tuple[int, int]:
    """The numbers of the from bus and the to bus, as the file has them."""
    start, end = network.source.branch[row - 1, [Branch.FROM, Branch.TO]]
    return int(start), int(end)


def line_tag(network: Network, row: int) -> str:
    """The line's name, short enough for a drawing: "4" for "line 4"."""
    name = line_name(network, row).removeprefix("line ")
    return name if len(name) <= _LONGEST_TAG else name[: _LONGEST_TAG - 1] + "…"


def moved_elements(network: Network, split: BusSplit) -> list[str]:
    """What a split puts on the second busbar, in the words that `--split` takes."""
    elements = [line_name(network, row) for row in split.lines]
    elements += [generator_name(network, row) for row in split.generators]
    return elements + ["load"] * split.load + ["shunt"] * split.shunt


@dataclass(frozen=True)
class Names:
    """For the sentences and listings of one result."""

    result: Outcome

    def line(self, row: int) -> str:
        """Such as "line 4 (bus 1 to 2)", or "North tie (Abel to Adams)"."""
        return f"{line_name(self.result.network, row)} ({self._place_of_line(row)})"

    def line_in_full(self, row: int) -> str:
        """With its buses' numbers as well as their names, for whoever has to switch it."""
        numbers, place = "bus {} to {}".format(*line_ends(self.result.network, row)), self._place_of_line(row)
        return self.line(row) if place == numbers else f"{line_name(self.result.network, row)} ({place}; {numbers})"

    def lines(self, rows: Sequence[int], most: int) -> str:
        """Without their buses, such as "line 4, line 9, and 3 more"."""
        names = [line_name(self.result.network, row) for row in rows[:most]]
        return listed(names + [f"{len(rows) - most:,} more"] * (len(rows) > most), brief=True)

    def generator(self, row: int) -> str:
        return f"{generator_name(self.result.network, row)} ({self._place_of_generator(row)})"

    def bus(self, number: int) -> str:
        """A split's new bus is in no file of the user's, so it is named after the old one."""
        for split in self.result.splits:
            if split.new_bus == number and split.coupler is None:
                return f"the second busbar of {bus_name(self.result.network, split.bus)}"
        return bus_name(self._grid_with_splits, number)

    def outage(self, name: str) -> str:
        """With what it takes, where its name does not say."""
        network = self.result.network
        lines, generators = self._members.get(name, ((), ()))
        members = [line_name(network, row) for row in lines] + [generator_name(network, row) for row in generators]
        if len(members) == 1:
            place = self._place_of_line(lines[0]) if lines else self._place_of_generator(generators[0])
            # Older stored results name every outage by its row.
            is_named_after_it = name in (members[0], *(f"line {row}" for row in lines))
            return f"{members[0]} ({place})" if is_named_after_it else f"{name} ({members[0]}, {place})"
        # The name may list the members already, or be that of a transformer whose windings they are.
        if name == f"lines {', '.join(map(str, lines))}" or all(each in name or name in each for each in members):
            return name
        more = len(members) - _MOST_MEMBERS
        return f"{name} ({', '.join(members[:_MOST_MEMBERS])}{f', and {more:,} more' if more > 0 else ''})"

    def split(self, split: BusSplit) -> str:
        """To follow the word "split"."""
        bus = bus_name(self.result.network, split.bus)
        if split.coupler is not None:
            return f"{bus} by opening {split.coupler}"
        return f"{bus}, moving {listed(moved_elements(self.result.network, split), brief=True)}"

    def _place_of_line(self, row: int) -> str:
        start, end = line_ends(self.result.network, row)
        if self._label(start) or self._label(end):
            return f"{self._place(start)} to {self._place(end)}"
        return f"bus {start} to {end}"

    def _place_of_generator(self, row: int) -> str:
        return self._place(int(self.result.network.source.gen[row - 1, Gen.BUS]))

    def _place(self, bus: int) -> str:
        return self._label(bus) or f"bus {bus}"

    def _label(self, bus: int) -> str:
        """What `bus_name` has in brackets. A label of digits is left out, since it would pass for the bus's number."""
        label = bus_name(self.result.network, bus).removeprefix(f"bus {bus}")[2:-1]
        return "" if label.isdigit() else label

    @cached_property
    def _grid_with_splits(self) -> Network:
        return after_network(self.result) if self.result.splits else self.result.network

    @cached_property
    def _members(self) -> dict[str, tuple[tuple[int, ...], tuple[int, ...]]]:
        """Each outage's lines and generators."""
        report = self.result.security
        if report is None:
            return {}
        members = {limit.outage: (limit.lines, limit.generators) for limit in report.binding + report.defeating}
        audit = report.after or report.before
        return members | {each.name: (each.lines, each.generators) for each in (audit.by_outage if audit else ())}
