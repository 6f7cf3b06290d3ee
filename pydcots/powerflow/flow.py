"""AC power flows after outages: generators hold their power and voltage, and share what the outage unbalances."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from pydcots.kernels.graph import Graph
from pydcots.kernels.pattern import analyse, with_twins
from pydcots.network import Network
from pydcots.network.outage import Outage, is_load
from pydcots.network.quantities import Quantities
from pydcots.powerflow.data import (
    BUSIER_END,
    CASE,
    QUANTITY,
    UNLIMITED,
    Answers,
    Grid,
    Records,
    lay_out,
    lay_out_units,
    make_workspace,
)
from pydcots.powerflow.islands import label_islands
from pydcots.powerflow.outages import solve_outages
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask

_NONE = np.zeros(0, dtype=np.int64)
_LABELS_A_CALL = 500_000  # Outages times buses, which bounds the memory that `splitting` takes.


class Setpoints(NamedTuple):
    """A dispatch: `p` and `q` by `Network.units`, and the voltages of the intact grid, or of one like it."""

    p: Array
    q: Array
    """It counts only for the units in `PowerFlow.keeps_q`."""
    vm: Array
    va: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Flows:
    """What some outages lead to, in per unit."""

    solved: Mask
    """By outage, as are the fields up to `line_flows`."""
    shortfall: Array
    """Of an unsolved outage: the active power that the units' limits leave unbalanced, if that is the cause."""
    limited_plants: Indices
    """How many buses are past their units' reactive limits or, where those are enforced, at them."""
    extremes: Array
    """Columns: the highest loading, the lowest voltage, the highest voltage."""
    extremes_at: Indices
    """Their line or bus. The line is -1 where none has a rating."""
    voltages: ComplexArray
    """If asked for. Of an unsolved outage: those with as much of its equipment taken out as could be solved."""
    line_flows: Array
    """If asked for: the apparent power at each line's busier end, or -inf where it is open, dead or unsolved."""
    worst: Array
    """By quantity, over the solved outages: -inf where there is none."""
    worst_outage: Indices
    values: Array
    """By linearised quantity, as are the derivatives below."""
    on_p: Array
    """By each unit's active power before the outage. It is 0 for a unit that is lost, or ends at its limit."""
    on_q: Array
    """By the reactive power of each unit that keeps it."""
    on_vm: Array
    """By each bus's voltage set-point. It is 0 where the bus holds no voltage after this outage."""
    on_injection: ComplexArray
    """By each bus's active injection, plus j times that by its reactive injection."""

    @cached_property
    def all_values(self) -> Array:
        """With `keep_values`: the quantities after each outage, or -inf where they are open, dead or unsolved."""
        size = abs(self.voltages)
        is_known = (size > 0) & self.solved[:, None]
        return np.hstack([self.line_flows, np.where(is_known, -size, -np.inf), np.where(is_known, size, -np.inf)])


class _Lists(NamedTuple):
    """Lists of positions, one after another: list k runs from start[k] to start[k + 1]."""

    members: Indices
    start: Indices

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> Self:
        """With an empty one at the end, for the intact grid."""
        start = np.cumsum([0, *map(len, lists), 0], dtype=np.int64)
        return cls(np.fromiter(chain.from_iterable(lists), dtype=np.int64), start)

    def count_marked(self, marked: Mask) -> Indices:
        """How many of each list's members are marked."""
        return np.diff(np.append(0, np.cumsum(marked[self.members]))[self.start])

    def with_one_more(self, chosen: Indices, added: Indices) -> Self:
        """The chosen lists, each with one member added."""
        sizes = self.start[chosen + 1] - self.start[chosen] + 1
        start = np.append(0, np.cumsum(sizes))
        members = np.append(self.members, 0)[np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], sizes)]
        members[start[1:] - 1] = added
        return type(self)(members, start)


class PowerFlow:
    """For one grid and one list of outages. Threads may use it side by side."""

    def __init__(
        self,
        network: Network,
        outages: Sequence[Outage],
        rating: Array,
        *,
        reactive_limits: bool = False,
        like: "PowerFlow | None" = None,
    ) -> None:
        """`like` is one for the same outages on the grid with other buses split, which saves laying them out again."""
        unsplit = network.unsplit
        self.network, self.reactive_limits = network, reactive_limits
        self._graph = Graph(network)
        pattern = analyse(len(unsplit.buses), unsplit.branches.from_bus, unsplit.branches.to_bus)
        self._pattern = with_twins(pattern, [split.bus for split in network.splits])
        self._nodes, self._lines = lay_out(network, self._pattern)
        self._plants, self._units = lay_out_units(network, self._pattern)
        self._lines["inverse_rating"] = 1 / rating
        self._node = self._pattern.turn.astype(np.int64)
        self._bus = np.argsort(self._node)
        self._plant_bus = self._bus[self._plants["node"]]
        self.no_outage = len(outages)
        """Stands for the intact grid, wherever an outage is asked for."""
        self._lost_lines: _Lists = like._lost_lines if like else _Lists.of([each.branches for each in outages])
        self._lost_units: _Lists = like._lost_units if like else _Lists.of([each.generators for each in outages])
        self.takes_units: Mask = np.diff(self._lost_units.start)[:-1] > 0
        """By outage."""
        self.keeps_q: Mask = ~self._units["regulates"]
        """By unit: the DC lines' ends and the dispatchable loads, which keep their reactive power."""
        self.holds_voltage: Mask = np.bincount(network.units.bus, ~self.keeps_q, len(network.buses)) > 0
        """By bus, as long as its units are in service and within their limits."""
        self.unit_sign = np.where(np.arange(len(network.units)) < len(network.generators), 1.0, -1.0)
        self.quantities = layout = Quantities.of(network)
        self._quantity = layout.join(
            np.arange(layout.lines), layout.low_voltage(self._node), layout.high_voltage(self._node)
        )
        self._sign = layout.join(1.0, -1.0, 1.0)
        self._last_topology: tuple[bytes, tuple[Records, Records]] | None = None

    def takes(self, lines: Mask) -> Mask:
        """The outages that take one of these lines."""
        return self._lost_lines.count_marked(lines)[:-1] > 0

    def solve(
        self,
        closed: Mask,
        setpoints: Setpoints,
        outages: Indices,
        *,
        opened: Indices | None = None,
        linearise: tuple[Indices, Indices] = (_NONE, _NONE),
        ends: Indices | None = None,
        keep_voltages: bool = False,
        keep_flows: bool = False,
        keep_values: bool = False,
    ) -> Flows:
        """`linearise` pairs rising positions in `outages` with quantities, and `ends` may give their lines' ends.

        `opened` gives each outage one more line to open. `keep_values` keeps both the voltages and the flows.
        """
        positions, quantities = linearise
        lost, chosen = self._lost_lines, outages
        if opened is not None:
            lost, chosen = lost.with_one_more(outages, opened), np.arange(len(outages))
        all_cases = np.zeros(len(outages) + 1, dtype=CASE)
        all_cases["reactive_limits"], cases = self.reactive_limits, all_cases[:-1]
        cases["lines_start"], cases["lines_stop"] = lost.start[chosen], lost.start[chosen + 1]
        cases["units_start"], cases["units_stop"] = self._lost_units.start[outages], self._lost_units.start[outages + 1]
        cases["gradients_stop"] = np.searchsorted(positions, np.arange(len(outages)), side="right")
        cases["loading"], cases["lowest"], cases["loading_at"] = -1.0, UNLIMITED, -1

        vm, bus = np.where(setpoints.vm > 0, setpoints.vm, 1.0), self._bus
        grid, intact = self._grid(closed, setpoints, vm, lost.members), (vm * np.exp(1j * setpoints.va))[bus]
        kept_voltages, kept_flows = (len(outages) * (keep or keep_values) for keep in (keep_voltages, keep_flows))
        answers = self._blank_answers(kept_voltages, kept_flows, quantities)
        answers.linearised["end"] = BUSIER_END if ends is None else ends
        solve_outages(grid, make_workspace(self._pattern), intact, all_cases, answers)

        value, case = answers.worst["value"][self._quantity], answers.worst["case"][self._quantity]
        on_vm = np.zeros((len(quantities), len(bus)))
        on_vm[:, self._plant_bus] = answers.on_setpoint
        return Flows(
            solved=cases["solved"],
            shortfall=cases["shortfall"],
            limited_plants=cases["limited_plants"],
            extremes=np.sqrt(abs(np.array([cases["loading"], cases["lowest"], cases["highest"]]))).T,
            extremes_at=np.array([cases["loading_at"], bus[cases["lowest_at"]], bus[cases["highest_at"]]]).T,
            voltages=answers.voltages[:, self._node],
            line_flows=answers.flows,
            worst=np.where(case < 0, -np.inf, self._sign * np.sqrt(abs(value))),
            worst_outage=np.append(outages, -1)[case],
            values=answers.linearised["value"],
            on_p=answers.on_unit.real * self.unit_sign,
            on_q=answers.on_unit.imag * self.unit_sign,
            on_vm=on_vm,
            on_injection=answers.on_injection[:, self._node],
        )

    def islands(self, closed: Mask) -> Indices:
        """A label for each bus's island."""
        return self._labelled(closed, np.array([self.no_outage]))[1][0, self._node]

    def splitting(self, closed: Mask, outages: Indices) -> Iterator[tuple[int, Indices]]:
        """Those of the outages that split an island, each with a label for the island that it leaves each bus in."""
        size = max(_LABELS_A_CALL // len(self._bus), 1)
        for first in range(0, len(outages), size):
            batch = np.append(outages[first : first + size], self.no_outage)
            counts, labels = self._labelled(closed, batch)
            yield from ((int(batch[k]), labels[k, self._node]) for k in np.flatnonzero(counts > counts[-1]))

    def cut_off(self, closed: Mask, lost: Iterable[int]) -> Mask:
        """The buses that losing these lines parts from the largest piece of their island."""
        remaining = closed.copy()
        remaining[list(lost)] = False
        return parted(self.islands(closed), self.islands(remaining))

    def _labelled(self, closed: Mask, outages: Indices) -> tuple[Indices, Indices]:
        """After each outage: how many islands there are, and each node's."""
        counts, labels = np.empty(len(outages), dtype=np.int64), np.empty((len(outages), len(self._bus)), np.int64)
        lost, start = self._lost_lines
        label_islands(
            _copy(self._nodes), self._switched(closed), lost, start[outages], start[outages + 1], counts, labels
        )
        return counts, labels

    def _switched(self, closed: Mask) -> Records:
        lines = _copy(self._lines)
        lines["status"] = lines["closed"] = closed
        return lines

    def _grid(self, closed: Mask, setpoints: Setpoints, vm: Array, lost_lines: Indices) -> Grid:
        # A secure dispatch asks about one topology many times. Threads may replace it, so it is read only once.
        known, key = self._last_topology, closed.tobytes()
        if known is None or known[0] != key:
            known = self._last_topology = key, self._lay_out_topology(closed)
        nodes, plants, lines, units = map(_copy, (self._nodes, self._plants, *known[1]))
        plants["setpoint"] = vm[self._plant_bus]
        units["p"], units["q"] = self.unit_sign * setpoints.p, self.unit_sign * setpoints.q
        pattern = self._pattern
        return Grid(nodes, lines, plants, units, pattern.column, pattern.fill, lost_lines, self._lost_units.members)

    def _lay_out_topology(self, closed: Mask) -> tuple[Records, Records]:
        lines, units = self._switched(closed), _copy(self._units)
        lines["bridge"], islands = self._graph.bridges(closed)
        if islands > 1 or not units["weight"].any():
            self._stand_in_for_generators(closed, units)
        return lines, units

    def _stand_in_for_generators(self, closed: Mask, units: Records) -> None:
        """In an island that has no generator, such as one that a DC line feeds, the other units take over its roles."""
        island, gens = self.islands(closed)[self.network.units.bus], self.network.generators
        able = np.append(~is_load(self.network), np.ones(len(units) - len(gens), dtype=bool))
        for role in ("weight", "regulates"):
            units[role] = np.where(np.bincount(island, units[role])[island] > 0, units[role], able)

    def _blank_answers(self, voltages: int, flows: int, quantities: Indices) -> Answers:
        """With these many rows of voltages and of flows."""
        worst, linearised = np.zeros(len(self._sign), dtype=QUANTITY), np.zeros(len(quantities), dtype=QUANTITY)
        worst["value"], worst["case"], linearised["number"] = -UNLIMITED, -1, self._quantity[quantities]
        return Answers(
            worst=worst,
            voltages=np.empty((voltages, len(self._nodes)), dtype=complex),
            flows=np.full((flows, len(self._lines)), -np.inf),
            linearised=linearised,
            on_injection=np.zeros((len(quantities), len(self._nodes)), dtype=complex),
            on_unit=np.zeros((len(quantities), len(self._units)), dtype=complex),
            on_setpoint=np.zeros((len(quantities), len(self._plants))),
        )


def parted(home: Indices, island: Indices) -> Mask:
    """The buses that are not on the island with most of their home's buses. Of equals, the first bus's counts."""
    some_island = np.empty(home.max() + 1, dtype=np.int64)
    some_island[home] = island
    cut_off = np.zeros(len(home), dtype=bool)
    for divided in np.flatnonzero(np.bincount(home[island != some_island[home]])):
        members = home == divided
        labels = island[members]
        cut_off[members] = labels != labels[np.bincount(labels)[labels].argmax()]
    return cut_off


def warm_up(network: Network) -> None:
    """Compile the kernels, or load them."""
    flow, units, flat = PowerFlow(network, [], network.branches.rating), network.units, np.ones(len(network.buses))
    flow.solve(network.all_closed(), Setpoints(np.zeros(len(units)), np.zeros(len(units)), flat, 0 * flat), _NONE)
    flow.islands(network.all_closed())


def _copy(table: Records) -> Records:
    """As bytes, since NumPy copies records field by field."""
    return table.view(np.uint8).copy().view(table.dtype)
