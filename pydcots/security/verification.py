"""The independent check: a power flow with its own circuit laws and rules, and Newton's method on SciPy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.outage import Outage, is_load
from pydcots.network.quantities import Quantities
from pydcots.network.topology import find_bridges, island_labels
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.security.study import OutageStudy, setpoints_of

_MISMATCH = 2e-7  # At any bus, in per unit. Any less, and the search's voltages would each need a factorisation here.
_ITERATIONS = 15  # Newton's method needs five or so, and a few more near collapse.
_ROUNDS = 30  # Of changing which buses are at a reactive limit.
_PAST_A_LIMIT = 2e-6  # Per unit of power, by which units may pass their limits.
_PAST_A_SETPOINT = 1e-7  # Per unit of voltage, by which a bus at a reactive limit may be on the wrong side.
_AT_A_SETPOINT = 1e-11  # The same, within which a hint is taken to hold a bus's voltage.
_HUGE = 1e9  # Stands for an infinite limit.


def checked_outages(
    study: OutageStudy, solution: AcSolution, outages: Indices, deadline: Deadline
) -> Iterator[tuple[int, Array | None]]:
    """Each outage with its quantities, or None where it has no solution. It ends early once the deadline has passed.

    The compiled power flow only gives the voltages from which the check starts.
    """
    check = CheckedFlow(study.network, solution, reactive_limits=study.criteria.reactive_limits)
    for number, batch in enumerate(study.batches(outages)):
        if number and deadline.passed:
            return
        hints = study.flow.solve(solution.closed, setpoints_of(solution), batch, keep_voltages=True)
        for outage, voltage, solved in zip(batch.tolist(), hints.voltages, hints.solved, strict=True):
            yield outage, check.quantities(study.criteria.outages[outage], voltage) if solved else None


class _Remains(NamedTuple):
    """The grid after an outage, by bus unless it says otherwise."""

    island: Indices
    live: Mask
    running: Mask
    """By unit."""
    share: Array
    """Of its island's slack, while no unit is at a limit."""
    injection: ComplexArray
    """Without the reactive power of the units that regulate."""
    regulated: Mask
    q_min: Array
    """Of those units together."""
    q_max: Array
    is_limited: Mask
    """False in a piece that is cut off with no load, where a generator would trip and harm nothing."""


class CheckedFlow:
    """The outages of one dispatch."""

    def __init__(self, network: Network, solution: AcSolution, *, reactive_limits: bool = False) -> None:
        self._network, self._solution, self._reactive_limits = network, solution, reactive_limits
        lines, buses, units, count = network.branches, network.buses, network.units, len(network.buses)
        self._ratio, self._series = lines.tap * np.exp(1j * lines.shift), 1 / (lines.r + 1j * lines.x)
        self._shunt_from, self._shunt_to = lines.g_from + 1j * lines.b_from, lines.g_to + 1j * lines.b_to
        self._shunt = buses.gs + 1j * buses.bs
        self._at_from, self._at_to = (
            sparse.csr_array((np.ones(len(ends), dtype=complex), (ends, np.arange(len(ends)))), (count, len(ends)))
            for ends in (lines.from_bus, lines.to_bus)
        )
        is_generator = np.arange(len(units)) < len(network.generators)
        sign = np.where(is_generator, 1, -1)
        self._p, self._q = sign * solution.p, sign * solution.q
        self._p_min, self._p_max = np.sort(sign * np.clip([units.pmin, units.pmax], -_HUGE, _HUGE), axis=0)
        self._q_min, self._q_max = np.sort(sign * np.clip([units.qmin, units.qmax], -_HUGE, _HUGE), axis=0)

        # Generators balance an island and hold its voltages. In one without them, DC lines do.
        island = island_labels(network, solution.closed)
        self._last_island, island = island.max(), island[units.bus]
        is_source = ~np.isin(np.arange(len(units)), np.flatnonzero(is_load(network)))
        weight, regulates = is_generator * self._p_max.clip(0), is_generator & is_source
        self._weight = np.where(np.isin(island, island[weight > 0]), weight, is_source)
        self._regulates = np.where(np.isin(island, island[regulates]), regulates, is_source)
        takers = np.bincount(units.bus, ~(is_generator & is_source), count)
        self._has_load = (buses.pd != 0) | (buses.qd != 0) | (takers > 0)
        self._whole, self._bridges = self._remains(solution.closed, ()), find_bridges(network, solution.closed)

    def quantities(self, outage: Outage, hint: ComplexArray | None = None) -> Array | None:
        """The `Quantities` after an outage: -inf where dead. None without a solution.

        `hint` is only where Newton's method starts.
        """
        solution, lost = self._solution, list(outage.branches)
        closed, grid = solution.closed.copy(), self._whole
        closed[lost] = False
        if outage.generators or len(lost) > 1 or self._bridges[lost].any():
            grid = self._remains(closed, outage.generators)
        if self._is_left_without_generators(grid, outage):
            return None
        closed &= grid.live[self._network.branches.from_bus]
        voltage = solution.vm * np.exp(1j * solution.va) if hint is None else hint
        voltage = np.where(grid.live & (voltage != 0), voltage, 1.0)
        limit = self._limits_suggested(grid, closed, voltage)
        for _ in range(_ROUNDS):
            holds = grid.regulated & (limit == 0)
            voltage = voltage * np.where(holds, solution.vm / abs(voltage), 1.0)
            injection = grid.injection + 1j * np.where(limit > 0, grid.q_max, grid.q_min)
            if (found := self._newton(grid, closed, holds, injection, voltage, bool(outage.generators))) is None:
                return None
            voltage, drawn, flow = found
            if not self._reactive_limits or np.array_equal(limit, limit := self._limits(grid, limit, voltage, drawn)):
                join, size = Quantities.of(self._network).join, abs(voltage)
                return np.where(join(closed, grid.live, grid.live), join(flow, -size, size), -np.inf)
        return None

    def _remains(self, closed: Mask, lost_units: tuple[int, ...]) -> _Remains:
        buses, at = self._network.buses, self._network.units.bus
        running = np.ones(len(at), dtype=bool)
        running[list(lost_units)] = False

        def by_bus(values: Array | Mask) -> Array:
            return np.bincount(at, values * running, len(buses)).astype(float)

        island, weight, regulates = island_labels(self._network, closed), by_bus(self._weight), self._regulates
        total = np.bincount(island, weight)[island]
        live = total > 0
        injection = by_bus(self._p) - buses.pd + 1j * (by_bus(self._q * ~regulates) - buses.qd)
        reactive = (by_bus(self._q_min * regulates), by_bus(self._q_max * regulates))
        share, regulated = weight / np.where(live, total, 1.0), live & (by_bus(regulates) > 0)
        is_limited = (np.bincount(island, self._has_load)[island] > 0) | (island.max() == self._last_island)
        return _Remains(island, live, running, share, injection, regulated, *reactive, is_limited)

    def _is_left_without_generators(self, grid: _Remains, outage: Outage) -> bool:
        """An island that stays whole, and loses its last generators while they run."""
        lost = np.array(outage.generators, dtype=int)
        if not len(lost) or grid.island.max() > self._last_island:
            return False
        return bool(self._p[lost][~grid.live[self._network.units.bus[lost]]].sum() > _PAST_A_LIMIT)

    def _limits_suggested(self, grid: _Remains, closed: Mask, voltage: ComplexArray) -> Indices:
        """By bus: 1 at the upper reactive limit, -1 at the lower, else 0. It is only the first guess."""
        if not self._reactive_limits:
            return np.zeros(len(voltage), dtype=int)
        reactive = (self._drawn(closed, voltage)[0] - grid.injection).imag
        has_left = grid.regulated & grid.is_limited & (abs(abs(voltage) - self._solution.vm) > _AT_A_SETPOINT)
        return np.where(has_left, np.where(reactive > (grid.q_min + grid.q_max) / 2, 1, -1), 0)

    def _limits(self, grid: _Remains, limit: Indices, voltage: ComplexArray, drawn: ComplexArray) -> Indices:
        """At its upper limit a bus's voltage may only fall, and at its lower only rise. Between them it is held."""
        reactive, rise = (drawn - grid.injection).imag, abs(voltage) - self._solution.vm
        passed = 1 * (reactive > grid.q_max + _PAST_A_LIMIT) - (reactive < grid.q_min - _PAST_A_LIMIT)
        is_back = (limit * rise > _PAST_A_SETPOINT) & (grid.q_max > grid.q_min)
        return np.where(grid.regulated & grid.is_limited, np.where(limit == 0, passed, limit * ~is_back), 0)

    def _newton(
        self, grid: _Remains, closed: Mask, holds: Mask, injection: ComplexArray, voltage: ComplexArray, capped: bool
    ) -> tuple[ComplexArray, ComplexArray, Array] | None:
        """The voltages, the power that each bus sends, and the flows. `capped` keeps units within their limits."""
        for _ in range(_ITERATIONS):
            drawn, flow = self._drawn(closed, voltage)
            surplus = (injection - drawn) * grid.live
            needed = -np.bincount(grid.island, surplus.real).astype(float)
            pickup, share, missing = (
                self._capped_pickup(grid, needed) if capped else (grid.share * needed[grid.island], grid.share, 0.0)
            )
            mismatch = np.append(surplus.real + pickup, surplus.imag * ~holds)
            if abs(mismatch).max() < _MISMATCH:
                return (voltage, drawn, flow) if missing < _PAST_A_LIMIT else None
            if not abs(mismatch).max() < _HUGE:
                break
            if (step := self._step(grid, closed, holds, share, voltage, mismatch)) is None:
                break
            angle, rise = np.split(step, 2)
            voltage = voltage * (1 + rise) * np.exp(1j * angle)
        return None

    def _capped_pickup(self, grid: _Remains, needed: Array) -> tuple[Array, Array, float]:
        """By bus, the power that is added and the share of any more; and the most that an island then lacks."""
        at, count = self._network.units.bus, len(grid.island)
        pickup, share, missing = np.zeros(len(at)), np.zeros(len(at)), 0.0
        takes_part = grid.running & (self._weight > 0)
        for island in np.unique(grid.island[at[takes_part]]):
            units, sign = np.flatnonzero(takes_part & (grid.island[at] == island)), np.sign(needed[island])
            room = np.maximum(sign * ((self._p_max if sign > 0 else self._p_min)[units] - self._p[units]), 0.0)
            room = np.where(grid.is_limited[at[units]], room, _HUGE)
            # The units reach their limits in this order, and `reached` is what they all give as each one does.
            order = np.argsort(room / self._weight[units])
            units, room, weight = units[order], room[order], self._weight[units[order]]
            later_weight = np.cumsum(weight[::-1])[::-1]
            reached = np.cumsum(room) - room + later_weight * room / weight
            stopped = int(np.count_nonzero(reached < abs(needed[island])))
            rest, moving = abs(needed[island]) - room[:stopped].sum(), slice(stopped % len(units), None)
            if stopped == len(units):
                missing = max(missing, rest)
            share[units[moving]] = weight[moving] / weight[moving].sum()
            pickup[units[:stopped]] = sign * room[:stopped]
            pickup[units] += sign * rest * share[units]
        return np.bincount(at, pickup, count).astype(float), np.bincount(at, share, count).astype(float), missing

    def _drawn(self, closed: Mask, voltage: ComplexArray) -> tuple[ComplexArray, Array]:
        """From each bus; and at each line's busier end. A line is an ideal transformer, then a pi section."""
        lines = self._network.branches
        start, end = voltage[lines.from_bus] / self._ratio, voltage[lines.to_bus]
        current = (start - end) * self._series
        s_from = closed * start * (start * self._shunt_from + current).conj()
        s_to = closed * end * (end * self._shunt_to - current).conj()
        drawn = self._at_from @ s_from + self._at_to @ s_to + abs(voltage) ** 2 * self._shunt.conj()
        return drawn, np.maximum(abs(s_from), abs(s_to))

    def _step(
        self, grid: _Remains, closed: Mask, holds: Mask, share: Array, voltage: ComplexArray, mismatch: Array
    ) -> Array | None:
        """In the angles, then the relative magnitudes. Each island's slack stands in for one of its angles."""
        diagonal = sparse.diags_array
        start, end = diagonal(closed / self._ratio) @ self._at_from.T, diagonal(closed + 0j) @ self._at_to.T
        across = start - end
        admittance = across.conj().T @ diagonal(self._series) @ across + diagonal(self._shunt)
        admittance += start.conj().T @ diagonal(self._shunt_from) @ start + end.T @ diagonal(self._shunt_to) @ end
        terms = diagonal(voltage) @ (admittance @ diagonal(voltage)).conj()
        power = diagonal(terms.sum(axis=1))
        on_angle, on_size = 1j * (power - terms), power + terms
        jacobian = sparse.block_array([[on_angle.real, on_size.real], [on_angle.imag, on_size.imag]], format="csr")

        count, live = len(voltage), np.flatnonzero(grid.live)
        _, first, island = np.unique(grid.island[live], return_index=True, return_inverse=True)
        slack = sparse.csr_array((share[live], (live, island)), (2 * count, len(first)))
        rows = np.append(live, count + np.flatnonzero(grid.live & ~holds))
        unknowns = np.delete(rows, first)
        try:
            factors = splu(sparse.hstack([jacobian[:, unknowns], slack], format="csr")[rows].tocsc())
        except RuntimeError:  # singular
            return None
        step = np.zeros(2 * count)
        step[unknowns] = factors.solve(mismatch[rows])[: len(unknowns)]
        return step
