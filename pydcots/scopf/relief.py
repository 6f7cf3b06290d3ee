"""What a flip or a split may save by easing the limits that bind after outages: (S12) in docs/solvers.md.

The AC-OPF's own estimates see only the intact grid. These add the change in each binding limit, at the same dispatch
and times its shadow price.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.network.case_data import beyond_coupler
from pydcots.network.elements import Split
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array, Mask
from pydcots.scopf.cuts import Pairs, solve_pairs
from pydcots.security.study import OutageStudy

# Opening a line moves several times its flow's first-order effect, since that flow partly came back through the line
# itself. A larger factor misses fewer good flips, and tries more poor ones.
_MAGNIFIED = 4.0
_FREED = 0.2  # The share of a limit's flow that is hoped for when the limit goes away with its line or its outage.
_DOUBT = 0.25  # Of each outage's term. The estimate is this much more hopeful, for what the DC factors miss.
_LEAST_RETURN = 0.01  # The least share of a flow that is taken to find another way, which keeps a bridge finite.
_COLUMNS_A_SOLVE = 256  # It bounds the memory.
_SPLITS_AT_ONCE = 2000  # The same.


class OutageRelief:
    """Of one secure optimum. Its arrays have a row for each outage that binds, and a column for each line or end."""

    def __init__(self, study: OutageStudy, closed: Mask, setpoints: Setpoints, binding: Pairs) -> None:
        self._study, self._closed, self._setpoints = study, closed, setpoints
        self._pairs = pairs = binding[binding.multiplier > 0].at_busier_ends()
        flows, self._case = solve_pairs(study.flow, closed, setpoints, pairs, voltages=True)
        self._values, self._voltage = flows.values, flows.voltages
        self._worth = np.zeros_like(self._voltage)
        """Of an injection at each bus, in $/h: on the active power, plus j times that on the reactive power."""
        np.add.at(self._worth, self._case, pairs.multiplier[:, None] * np.nan_to_num(flows.on_injection))
        self._outages = [study.criteria.outages[outage] for outage in np.unique(pairs.outage)]
        self._lost = np.zeros((len(self._outages), len(closed)), dtype=bool)
        for case, outage in enumerate(self._outages):
            self._lost[case, list(outage.branches)] = True

        lines, y = study.network.branches, study.network.branches.admittances
        self._here, self._there = np.append(lines.from_bus, lines.to_bus), np.append(lines.to_bus, lines.from_bus)
        here, there = self._voltage[:, self._here], self._voltage[:, self._there]
        self._mutual = here * (np.append(y.ft, y.tf) * there).conj()
        self._flow = self._mutual + abs(here) ** 2 * np.append(y.ff, y.tt).conj()
        """Into each line at its from end, and then at its to end. That of an open line is as if it were closed."""

    def of_flips_roughly(self) -> Array:
        """For limits that must be kept. It is quick, and never below zero."""
        rise, pairs = self._rise(), self._pairs
        direct = np.where(self._closed, -_MAGNIFIED * rise, rise).sum(axis=0)
        worth, on_line = _FREED * pairs.multiplier * abs(self._values), pairs.quantity < len(self._closed)
        freed = worth @ self._lost[self._case]
        np.add.at(freed, pairs.quantity[on_line], worth[on_line])
        return np.maximum(np.nan_to_num(direct), 0.0) + freed

    def of_flips(self) -> Array:
        """For limits that are priced, where a flip trades some overloads for others."""
        if not len(self._pairs):
            return np.zeros(len(self._closed))
        own = self._susceptance * (self._reactances[0].diagonal() + self._lost_reactance**2)
        factor = np.where(self._closed, -1 / np.maximum(1 - own, _LEAST_RETURN), 1 / (1 + own))
        saved = self._rise() * factor
        # A line that is opened has no limit left. It saves what its overload was charged, and no more.
        pairs, rating = self._pairs, self._study.hard.ceiling
        on_line = pairs.quantity < len(self._closed)
        case, line, multiplier = self._case[on_line], pairs.quantity[on_line], pairs.multiplier[on_line]
        flow = self._values[on_line]
        np.add.at(saved, (case, line), -multiplier * flow * factor[case, line])
        hopeful = _hopeful_sum(saved, axis=0)
        np.add.at(hopeful, line, -multiplier * np.minimum(flow, rating[line]) * (1 - _FREED))
        return hopeful

    def of_splits(self, candidates: Sequence[Split]) -> Array:
        """A split shifts the angle of the ends that it moves, by as much as leaves its coupler with no flow."""
        if not len(self._pairs) or not len(candidates):
            return np.zeros(len(candidates))
        in_service = np.tile(self._closed & ~self._lost, 2)
        ends = np.flatnonzero(np.tile(self._closed, 2))
        at_bus = sparse.csr_array((np.ones(len(ends)), (ends, self._here[ends])), (len(self._here), len(self._worth.T)))
        # What shifting each end's angle does to the power at any end of its bus, in the DC model.
        signed = sparse.vstack([sparse.diags_array(self._susceptance), sparse.diags_array(-self._susceptance)])
        returned = sparse.csr_array((signed @ self._reactances[0] @ signed.T).multiply(at_bus @ at_bus.T))
        by_end = (
            (self._flow.real * in_service).T,
            (self._on_angle() * in_service).T,
            (np.tile(self._susceptance, 2) * in_service).T,
            signed @ (self._lost_reactance * ~self._lost).T,
        )
        savings = []
        for first in range(0, len(candidates), _SPLITS_AT_ONCE):
            some = candidates[first : first + _SPLITS_AT_ONCE]
            moved = self._moved_ends(some)
            flow, on_angle, susceptance, through_lost = (moved @ part for part in by_end)
            across = susceptance - (moved @ returned).multiply(moved).sum(axis=1)[:, None] - through_lost**2
            angle = (self._moved_injection(some) - flow) / np.maximum(across, _LEAST_RETURN * susceptance + 1e-9)
            savings.append(_hopeful_sum(-angle * on_angle, axis=1))
        return np.concatenate(savings)

    def _rise(self) -> Array:
        """What the limits would cost more if each line's flows were injected at its ends."""
        by_end = (self._worth[:, self._here].conj() * self._flow).real
        return np.where(self._lost, 0.0, by_end[:, : len(self._closed)] + by_end[:, len(self._closed) :])

    def _on_angle(self) -> Array:
        """What the limits cost more as the angle of each end alone rises."""
        count, pairs = len(self._closed), self._pairs
        weight = -self._worth[:, self._here]
        on_line = pairs.quantity < count
        case, line = self._case[on_line], pairs.quantity[on_line]
        end = line + count * (np.abs(self._flow[case, line + count]) > np.abs(self._flow[case, line]))
        np.add.at(weight, (case, end), pairs.multiplier[on_line] * np.exp(1j * np.angle(self._flow[case, end])))
        own = (weight.conj() * 1j * self._mutual).real
        return own - np.roll(own, count, axis=1)

    @cached_property
    def _susceptance(self) -> Array:
        return np.abs(self._study.network.branches.series_admittance)

    @cached_property
    def _reactances(self) -> tuple[sparse.csr_array, Array]:
        """In the DC model, the angle across each line for a unit of power sent between the ends of another.

        First for the lines that share a bus, and then for each outage's first line and all lines.
        """
        incidence, count = self._study.network.incidence, len(self._closed)
        matrix = incidence.T @ sparse.diags_array(self._susceptance * self._closed) @ incidence
        grounded = sparse.eye_array(matrix.shape[0]) * 1e-9 * float(np.median(self._susceptance))
        factors, touching = (
            splu(sparse.csc_array(matrix + grounded)),
            sparse.csr_array(abs(incidence) @ abs(incidence).T),
        )
        rows = np.repeat(np.arange(count), np.diff(touching.indptr))
        of_lost = np.empty(self._lost.shape)
        for first in range(0, count, _COLUMNS_A_SOLVE):
            last = min(first + _COLUMNS_A_SOLVE, count)
            angles = incidence @ factors.solve(incidence[first:last].T.toarray())
            entries = slice(touching.indptr[first], touching.indptr[last])
            touching.data[entries] = angles[touching.indices[entries], rows[entries] - first]
            of_lost[:, first:last] = angles[self._lost.argmax(axis=1)]
        return touching, of_lost

    @cached_property
    def _lost_reactance(self) -> Array:
        """Its square is what each outage adds to the reactance between each line's ends."""
        (touching, of_lost), line = self._reactances, self._lost.argmax(axis=1)
        susceptance = self._susceptance[line] * (self._lost & self._closed)[np.arange(len(line)), line]
        remaining = np.maximum(1 - susceptance * touching.diagonal()[line], _LEAST_RETURN)
        return of_lost * np.sqrt(susceptance / remaining)[:, None]

    def _moved_ends(self, splits: Sequence[Split]) -> sparse.csr_array:
        """Splits × ends."""
        count, sizes = len(self._closed), [len(split.lines) for split in splits]
        line = np.fromiter(chain.from_iterable(split.lines for split in splits), int, sum(sizes))
        is_to_end = self._here[line] != np.repeat([split.bus for split in splits], sizes)
        entries = self._closed[line].astype(float), line + count * is_to_end, np.cumsum([0, *sizes])
        return sparse.csr_array(entries, (len(splits), 2 * count))

    def _moved_injection(self, splits: Sequence[Split]) -> Array:
        """Splits × outages: the active power that the moved generators, load and shunt put in."""
        network, sizes = self._study.network, [len(split.generators) for split in splits]
        power = np.tile(self._setpoints.p[:, None], len(self._outages))
        for case, outage in enumerate(self._outages):
            power[list(outage.generators), case] = 0.0
        units = np.fromiter(chain.from_iterable(split.generators for split in splits), int, sum(sizes))
        moved = sparse.csr_array((np.ones(len(units)), units, np.cumsum([0, *sizes])), (len(splits), len(power)))
        return moved @ power - np.array([self._moved_demand(split) for split in splits])[:, None] / network.base_mva

    def _moved_demand(self, split: Split) -> float:
        """In MW."""
        network = self._study.network
        if split.coupler is not None:
            load, _, shunt, _ = beyond_coupler(network.unsplit.source, network.unsplit.source.couplers[split.coupler])
            return float(load + shunt)
        return (split.load * network.buses.pd[split.bus] + split.shunt * network.buses.gs[split.bus]) * network.base_mva


def _hopeful_sum(saved: Array, axis: int) -> Array:
    saved = np.nan_to_num(saved)
    return saved.sum(axis=axis) + _DOUBT * np.sqrt((saved**2).sum(axis=axis))
