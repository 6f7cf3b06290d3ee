"""AC power flows after outages: generators hold their power and voltage, and share the change in losses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from pydcots.kernels.graph import Graph
from pydcots.kernels.pattern import analyse
from pydcots.network import Network
from pydcots.network.quantities import Quantities
from pydcots.powerflow.data import CASE, QUANTITY, Records, lay_out
from pydcots.powerflow.outages import MOST_STEPS, SPARE_ROWS, solve_outages
from pydcots.powerflow.steps import find_islands
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask

_NONE = np.zeros(0, dtype=np.int64)
_UNLIMITED = 1e9  # Beyond any power or voltage in per unit, yet finite, as the kernels need.


class Setpoints(NamedTuple):
    """A dispatch: `p` and `q` by `Network.units`, and the voltages of the intact grid, or of one like it."""

    p: Array
    q: Array
    vm: Array
    va: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Flows:
    """What some outages lead to. Quantities are each line's apparent power, minus each bus's voltage, each voltage."""

    solved: Mask
    """By outage, as are the next three."""
    extremes: Array
    """Columns: the highest loading, the lowest voltage, the highest voltage."""
    extremes_at: Indices
    """Their line or bus. The line is -1 where none has a rating."""
    voltages: ComplexArray
    """If asked for. Of an unsolved outage: those with as much of its lines taken out as could be solved."""
    worst: Array
    """By quantity, over the solved outages: -inf where there is none."""
    worst_outage: Indices
    values: Array
    """By linearised quantity, as is `gradients`."""
    gradients: ComplexArray
    """By bus: on its active injection + j·(on its reactive injection, or on V/V₀ where it holds its voltage)."""


class PowerFlow:
    """For one grid and one list of outages, each of which holds positions in `network.branches`."""

    def __init__(self, network: Network, outages: Sequence[Sequence[int]], rating: Array) -> None:
        self.network, self.graph = network, Graph(network)
        self._pattern = analyse(len(network.buses), network.branches.from_bus, network.branches.to_bus)
        self._nodes, self._lines = lay_out(network, self._pattern)
        self._lines["inverse_rating"] = 1 / rating
        self._node = self._pattern.turn.astype(np.int64)
        self._bus = np.argsort(self._node)
        self._lost_start = np.cumsum([0, *map(len, outages), 0], dtype=np.int64)
        self.no_outage = len(outages)
        """Stands for the intact grid, wherever an outage is asked for."""
        self._lost = np.fromiter(chain.from_iterable(outages), dtype=np.int64)
        gens, count = network.generators, len(network.buses)
        self._weight = np.bincount(gens.bus, np.clip(gens.pmax, 0, _UNLIMITED), count).astype(float)
        self.holds_voltage = np.bincount(gens.bus, minlength=count) > 0
        self.unit_sign = np.where(np.arange(len(network.units)) < len(gens), 1.0, -1.0)
        self.quantities = layout = Quantities.of(network)
        self._quantity = layout.join(
            np.arange(layout.lines), layout.low_voltage(self._node), layout.high_voltage(self._node)
        )
        self._sign = layout.join(1.0, -1.0, 1.0)

    def in_effect(self, closed: Mask) -> Mask:
        """The outages that take one of these lines."""
        return np.diff(np.append(0, np.cumsum(closed[self._lost]))[self._lost_start[:-1]]) > 0

    def solve(
        self,
        closed: Mask,
        setpoints: Setpoints,
        outages: Indices,
        *,
        linearise: tuple[Indices, Indices] = (_NONE, _NONE),
        keep_voltages: bool = False,
    ) -> Flows:
        """`linearise` pairs rising positions in `outages` with quantities."""
        buses, units, bus, pattern = self.network.buses, self.network.units, self._bus, self._pattern
        nodes, lines = self._switched(closed)
        lines["bridge"], islands = self.graph.bridges(closed)
        weight, held = self._roles(closed, islands)
        injection = units.incidence @ (setpoints.p + 1j * setpoints.q) - buses.pd - 1j * buses.qd
        nodes["injection"], nodes["weight"], nodes["free"] = injection[bus], weight[bus], ~held[bus]
        intact = (np.where(setpoints.vm > 0, setpoints.vm, 1.0) * np.exp(1j * setpoints.va))[bus]

        positions, quantities = linearise
        cases = np.zeros(len(outages), dtype=CASE)
        cases["start"], cases["stop"] = self._lost_start[outages], self._lost_start[outages + 1]
        cases["gradients_stop"] = np.searchsorted(positions, np.arange(len(outages)), side="right")
        cases["loading"], cases["lowest"], cases["loading_at"] = -1.0, _UNLIMITED, -1
        worst, linearised = np.zeros(len(self._sign), dtype=QUANTITY), np.zeros(len(quantities), dtype=QUANTITY)
        worst["value"], worst["case"], linearised["number"] = -_UNLIMITED, -1, self._quantity[quantities]
        voltages = np.empty((len(outages) * keep_voltages, len(bus)), dtype=complex)
        gradients = np.zeros((len(quantities), len(bus)), dtype=complex)
        room = (
            np.empty((2, 4 * len(pattern.column)), dtype=complex),
            np.empty((MOST_STEPS + SPARE_ROWS, len(bus)), dtype=complex),
            np.empty(MOST_STEPS),
        )
        answers = (worst, voltages, linearised, gradients)
        solve_outages(nodes, lines, pattern.column, pattern.fill, intact, cases, self._lost, *answers, *room)

        value, case = worst["value"][self._quantity], worst["case"][self._quantity]
        return Flows(
            solved=cases["solved"],
            extremes=np.sqrt(abs(np.array([cases["loading"], cases["lowest"], cases["highest"]]))).T,
            extremes_at=np.array([cases["loading_at"], bus[cases["lowest_at"]], bus[cases["highest_at"]]]).T,
            voltages=voltages[:, self._node],
            worst=np.where(case < 0, -np.inf, self._sign * np.sqrt(abs(value))),
            worst_outage=np.append(outages, -1)[case],
            values=linearised["value"],
            gradients=gradients[:, self._node],
        )

    def cut_off(self, closed: Mask, lost: Iterable[int]) -> Mask:
        """The buses that losing these lines parts from the largest piece of their island."""
        remaining = closed.copy()
        remaining[list(lost)] = False
        whole, piece = self._islands(closed), self._islands(remaining)
        sizes = np.bincount(piece)
        pieces = np.flatnonzero(sizes)
        largest = np.zeros(len(piece), dtype=np.int64)
        for name in pieces[np.argsort(sizes[pieces], kind="stable")]:
            largest[whole[self._bus[name]]] = name
        return piece != largest[whole]

    def _switched(self, closed: Mask) -> tuple[Records, Records]:
        # As bytes, since NumPy copies records field by field.
        nodes, lines = (table.view(np.uint8).copy().view(table.dtype) for table in (self._nodes, self._lines))
        lines["status"] = lines["closed"] = closed
        return nodes, lines

    def _islands(self, closed: Mask) -> Indices:
        nodes, lines = self._switched(closed)
        find_islands(nodes, lines)
        return nodes["island"][self._node].astype(np.int64)

    def _roles(self, closed: Mask, islands: int) -> tuple[Array, Mask]:
        """Each bus's weight in the slack, and whether it holds its voltage. DC lines alone may feed an island."""
        if islands == 1 and self._weight.any():
            return self._weight, self.holds_voltage
        island, has_unit = self._islands(closed), np.bincount(self.network.units.bus, minlength=len(self._bus)) > 0
        balanced, supported = (np.bincount(island, role)[island] > 0 for role in (self._weight, self.holds_voltage))
        return np.where(balanced, self._weight, has_unit), np.where(supported, self.holds_voltage, has_unit)


def warm_up(network: Network) -> None:
    """Compile the kernels, or load them."""
    flow, units, flat = PowerFlow(network, [[0]], network.branches.rating), network.units, np.ones(len(network.buses))
    flow.solve(network.all_closed(), Setpoints(np.zeros(len(units)), np.zeros(len(units)), flat, 0 * flat), _NONE)
    flow.cut_off(network.all_closed(), [0])
