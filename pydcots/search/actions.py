"""What a plan is made of: opening a line, closing one, or splitting a bus."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from pydcots.network import Network
from pydcots.network.names import bus_name, line_name
from pydcots.network.splits import FEWEST_LINES, Split, count_closed_lines
from pydcots.runtime.arrays import Indices, Mask
from pydcots.search.protocol import SolvedPlan

Chosen = Indices | list[int]
"""Positions in an `ActionSet`."""


class Action(NamedTuple):
    """One operation. It changes either `line`, a position in the Network's branches, or the bus of `split`."""

    verb: Literal["open", "close", "split"]
    line: int | None = None
    split: Split | None = None

    @classmethod
    def on_line(cls, network: Network, line: int) -> "Action":
        return cls("close" if network.branches.closable[line] else "open", line=line)

    def excludes(self, other: "Action") -> bool:
        """Whether no plan can have both: a bus is split at most once."""
        return bool(self.split and other.split and self != other and self.split.bus == other.split.bus)

    def name(self, network: Network) -> str:
        """What it changes, as the user calls it: "line 7", or "the split of bus 16"."""
        if self.split:
            return f"the split of {bus_name(network, int(network.buses.number[self.split.bus]))}"
        return line_name(network, int(network.branches.row[self.line]))


def actions_of(network: Network, plan: SolvedPlan[Any]) -> frozenset[Action]:
    lines = np.flatnonzero(plan.closed != network.as_given()).tolist()
    return frozenset(Action.on_line(network, line) for line in lines) | {
        Action("split", split=split) for split in plan.splits
    }


class ActionSet:
    """The actions in view, numbered: the flip of each line, and then some splits.

    The moves choose actions by these numbers, and a mask over them marks those that a plan takes.
    """

    def __init__(self, network: Network, splits: Iterable[Split] = ()) -> None:
        self.network, self.splits, self._given = network, tuple(dict.fromkeys(splits)), network.as_given()
        self.line_count, count = len(network.branches), len(self.splits)
        self._number = {split: number for number, split in enumerate(self.splits, start=self.line_count)}
        self.split_bus = np.array([split.bus for split in self.splits], dtype=np.int64)
        self.opens = np.append(self._given, np.zeros(count, dtype=bool))
        self.is_split = np.arange(len(self.opens)) >= self.line_count
        at_bus = sparse.csr_array((np.ones(count), (np.arange(count), self.split_bus)), (count, len(network.buses)))
        ends = sparse.vstack([abs(network.incidence), at_bus], format="csr")
        self.touching = sparse.csr_array(ends @ ends.T)
        """Actions × actions: how many buses they share."""
        starts = np.cumsum([0, *(len(split.lines) for split in self.splits)])
        lines = np.array([line for split in self.splits for line in split.lines], dtype=np.int64)
        self._moved = sparse.csr_array((np.ones(len(lines)), lines, starts), (count, self.line_count))

    def __len__(self) -> int:
        return len(self.opens)

    def __getitem__(self, number: int) -> Action:
        if number < self.line_count:
            return Action.on_line(self.network, int(number))
        return Action("split", split=self.splits[number - self.line_count])

    def number(self, action: Action) -> int:
        return self._number[action.split] if action.line is None and action.split else int(action.line or 0)

    def neighbours(self, number: int) -> Indices:
        """The actions that share a bus with this one, itself included."""
        return self.touching.indices[self.touching.indptr[number] : self.touching.indptr[number + 1]]

    def taken(self, closed: Mask, splits: Iterable[Split]) -> Mask:
        """The actions that lead to this topology. Its splits must be in view."""
        if not self.splits:
            return closed != self._given
        taken = np.append(closed != self._given, np.zeros(len(self.splits), dtype=bool))
        taken[[self._number[split] for split in splits]] = True
        return taken

    def topology(self, taken: Mask) -> tuple[Mask, tuple[Split, ...]]:
        """The closed lines, and the splits in the order of their buses."""
        if not self.splits:
            return taken != self._given, ()
        splits = sorted(self.splits[place] for place in np.flatnonzero(taken[self.line_count :]))
        return taken[: self.line_count] != self._given, tuple(splits)

    def toggled(self, taken: Mask, chosen: Chosen) -> Mask:
        """Take the chosen actions, or undo those that are taken. A new one displaces any that it excludes."""
        result = taken.copy()
        result[chosen] = ~taken[chosen]
        for number in chosen if self.splits else ():
            if number >= self.line_count and result[number]:
                others = np.flatnonzero(result & self.is_split).tolist()
                result[[other for other in others if self[number].excludes(self[other])]] = False
        return result

    def leave_enough_lines(self, closed: Mask) -> Mask:
        """For each split, whether both of its busbars have enough closed lines."""
        return np.minimum(*self._lines_on_busbars(closed)) >= FEWEST_LINES

    def blocked(self, taken: Mask) -> Mask:
        """The actions that cannot be added alone: a bus's second split, or one that leaves a busbar one line."""
        lines, closed = self.network.branches, taken[: self.line_count] != self._given
        made, (moved, staying) = taken[self.line_count :], self._lines_on_busbars(closed)
        needed = np.zeros(self.line_count, dtype=bool)
        for place in np.flatnonzero(made):
            split = self.splits[place]
            old_busbar = (lines.from_bus == split.bus) | (lines.to_bus == split.bus)
            old_busbar[list(split.lines)] = False
            needed[old_busbar] |= staying[place] <= FEWEST_LINES
            needed[list(split.lines)] |= moved[place] <= FEWEST_LINES
        impossible = np.isin(self.split_bus, self.split_bus[made]) | (np.minimum(moved, staying) < FEWEST_LINES)
        return np.append(needed & closed, impossible & ~made)

    def _lines_on_busbars(self, closed: Mask) -> tuple[Indices, Indices]:
        """For each split, how many closed lines move, and how many stay."""
        moved = (self._moved @ closed).astype(np.int64)
        return moved, count_closed_lines(self.network, closed)[self.split_bus] - moved
