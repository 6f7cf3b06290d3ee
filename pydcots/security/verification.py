"""A power flow that shares no code with the search: its own circuit laws, and Newton's method on SciPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.quantities import Quantities
from pydcots.network.topology import find_bridges, island_labels
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask

_MISMATCH = 2e-7  # At any bus, in per unit. Any less, and the search's voltages would each need a factorisation here.
_ITERATIONS = 15  # Newton's method needs five or so, and a few more near collapse.


class _Islands(NamedTuple):
    label: Indices
    share: Array
    """Of its island's slack, by bus."""
    live: Mask
    holds_voltage: Mask


class CheckedFlow:
    """The outages of one dispatch."""

    def __init__(self, network: Network, solution: AcSolution) -> None:
        self._network, self._solution = network, solution
        lines, buses, gens, count = network.branches, network.buses, network.generators, len(network.buses)
        self._ratio, self._series = lines.tap * np.exp(1j * lines.shift), 1 / (lines.r + 1j * lines.x)
        self._shunt_from, self._shunt_to = lines.g_from + 1j * lines.b_from, lines.g_to + 1j * lines.b_to
        self._shunt = buses.gs + 1j * buses.bs
        self._at_from, self._at_to = (
            sparse.csr_array((np.ones(len(ends), dtype=complex), (ends, np.arange(len(ends)))), (count, len(ends)))
            for ends in (lines.from_bus, lines.to_bus)
        )
        self._injection = -(buses.pd + 1j * buses.qd)
        sign = np.where(np.arange(len(network.units)) < len(gens), 1, -1)
        np.add.at(self._injection, network.units.bus, sign * (solution.p + 1j * solution.q))

        island, everywhere = island_labels(network, solution.closed), np.arange(count)
        weight, has_unit = (
            np.bincount(gens.bus, np.clip(gens.pmax, 0, 1e9), count),
            np.isin(everywhere, network.units.bus),
        )
        self._weight = np.where(np.isin(island, island[weight > 0]), weight, has_unit)
        self._holds = np.where(np.isin(island, island[gens.bus]), np.isin(everywhere, gens.bus), has_unit)
        self._whole, self._bridges = self._islands(solution.closed), find_bridges(network, solution.closed)

    def quantities(self, lost: Sequence[int], hint: ComplexArray | None = None) -> Array | None:
        """Each line's apparent power, minus each voltage, each voltage: -inf where dead. None without a solution.

        `hint` is only where Newton's method starts.
        """
        solution, lines = self._solution, self._network.branches
        closed = solution.closed.copy()
        closed[list(lost)] = False
        islands = self._islands(closed) if len(lost) > 1 or self._bridges[list(lost)].any() else self._whole
        closed &= islands.live[lines.from_bus]
        voltage = solution.vm * np.exp(1j * solution.va) if hint is None else hint
        voltage = np.where(islands.live & (voltage != 0), voltage, 1.0)
        voltage *= np.where(islands.holds_voltage, solution.vm / abs(voltage), 1.0)
        for _ in range(_ITERATIONS):
            s_from, s_to = self._flows(closed, voltage)
            size = abs(voltage)
            drawn = self._at_from @ s_from + self._at_to @ s_to + size**2 * self._shunt.conj()
            surplus = (self._injection - drawn) * islands.live
            active = surplus.real - islands.share * np.bincount(islands.label, surplus.real)[islands.label]
            mismatch = np.append(active, surplus.imag * ~islands.holds_voltage)
            if abs(mismatch).max() < _MISMATCH:
                join = Quantities.of(self._network).join
                values = join(np.maximum(abs(s_from), abs(s_to)), -size, size)
                return np.where(join(closed, islands.live, islands.live), values, -np.inf)
            if not abs(mismatch).max() < 1e9 or (step := self._step(closed, islands, voltage, mismatch)) is None:
                break
            angle, rise = np.split(step, 2)
            voltage = voltage * (1 + rise) * np.exp(1j * angle)
        return None

    def _islands(self, closed: Mask) -> _Islands:
        label = island_labels(self._network, closed)
        total = np.bincount(label, self._weight)[label]
        live = total > 0
        return _Islands(label, self._weight / np.where(live, total, 1.0), live, self._holds & live)

    def _flows(self, closed: Mask, voltage: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """An ideal transformer at the from end, then a pi section."""
        lines = self._network.branches
        start, end = voltage[lines.from_bus] / self._ratio, voltage[lines.to_bus]
        current = (start - end) * self._series
        s_from, s_to = (
            start * (start * self._shunt_from + current).conj(),
            end * (end * self._shunt_to - current).conj(),
        )
        return closed * s_from, closed * s_to

    def _step(self, closed: Mask, islands: _Islands, voltage: ComplexArray, mismatch: Array) -> Array | None:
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

        count, live = len(voltage), np.flatnonzero(islands.live)
        _, first, island = np.unique(islands.label[live], return_index=True, return_inverse=True)
        slack = sparse.csr_array((islands.share[live], (live, island)), (2 * count, len(first)))
        rows = np.append(live, count + np.flatnonzero(islands.live & ~islands.holds_voltage))
        unknowns = np.delete(rows, first)
        try:
            solved = splu(sparse.hstack([jacobian[:, unknowns], slack], format="csr")[rows].tocsc()).solve(
                mismatch[rows]
            )
        except RuntimeError:  # singular
            return None
        step = np.zeros(2 * count)
        step[unknowns] = solved[: len(unknowns)]
        return step
