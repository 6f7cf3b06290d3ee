"""Limits after outages, linearised in the units' powers and the generators' voltages: (S2) to (S4)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pydcots.powerflow.flow import Flows, PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask

_KEY = 1 << 32  # Above any quantity's position, so that one integer tells a pair.


class _Table:
    """A dataclass whose fields are arrays with the same rows."""

    outage: Indices
    quantity: Indices

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def includes(self, outage: Indices, quantity: Indices) -> Mask:
        return np.isin(outage * _KEY + quantity, self.outage * _KEY + self.quantity)

    def distinct(self) -> tuple["Pairs", Indices]:
        """Each outage and quantity once, in order. Also returns each row's position among those."""
        keys, position = np.unique(self.outage * _KEY + self.quantity, return_inverse=True)
        return Pairs.of(*np.divmod(keys, _KEY)), position


@dataclass(frozen=True, eq=False)
class Pairs(_Table):
    """Limits after outages: each is on one quantity, after one outage."""

    outage: Indices
    quantity: Indices
    multiplier: Array
    """Its shadow price in the last AC-OPF, in $/h per unit."""

    @classmethod
    def of(cls, outage: Indices, quantity: Indices) -> Self:
        return cls(outage, quantity, np.zeros(len(outage)))

    def by_outage(self) -> Self:
        return self[np.argsort(self.outage, kind="stable")]


NO_PAIRS = Pairs.of(np.zeros(0, dtype=int), np.zeros(0, dtype=int))


@dataclass(frozen=True, eq=False)
class Tangents(_Table):
    """Each says that after its outage, its quantity is about on_p·p + on_vm·vm + offset (S3)."""

    outage: Indices
    quantity: Indices
    multiplier: Array
    on_p: Array
    on_vm: Array
    on_load: Array
    """How the offset moves with each bus's active load."""
    offset: Array
    idle: Indices
    """For how many rounds it has not bound."""
    stands_in: Mask
    """It is no tangent, but a guess at what would give its outage a solution."""

    def at(self, setpoints: Setpoints) -> Array:
        return self.on_p @ setpoints.p + self.on_vm @ setpoints.vm + self.offset


def solve_pairs(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, pairs: Pairs, *, voltages: bool = False
) -> tuple[Flows, Indices]:
    """Solve and linearise pairs that are sorted by outage. Also returns each pair's position among the outages."""
    outages, position = np.unique(pairs.outage, return_inverse=True)
    flows = flow.solve(closed, setpoints, outages, linearise=(position, pairs.quantity), keep_voltages=voltages)
    return flows, position


def linearise(flow: PowerFlow, closed: Mask, setpoints: Setpoints, pairs: Pairs) -> tuple[Tangents, Mask]:
    """The tangents of pairs that are sorted by outage, and whether each one's outage has a solution."""
    flows, position = solve_pairs(flow, closed, setpoints, pairs)
    on_injection, on_vm = _on_controls(flow, setpoints, flows.gradients)
    if len(flow.network.dc_lines) and len(pairs):
        on_injection, on_vm = _through_dc_terminals(flow, closed, setpoints, flows.gradients, on_injection, on_vm)
    on_p = on_injection[:, flow.network.units.bus] * flow.unit_sign
    offset = flows.values - on_p @ setpoints.p - on_vm @ setpoints.vm
    idle, stands_in = np.zeros(len(pairs), int), np.zeros(len(pairs), bool)
    tangents = Tangents(
        pairs.outage, pairs.quantity, pairs.multiplier, on_p, on_vm, -on_injection, offset, idle, stands_in
    )
    return tangents, flows.solved[position] & np.isfinite(offset)


def against_collapse(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, outages: Indices, ceiling: Array, lift: float
) -> Tangents:
    """For outages with no solution: with as much of each as can be solved, `lift` the voltage that has fallen most."""
    sizes = abs(flow.solve(closed, setpoints, outages, keep_voltages=True).voltages)
    bus = np.where(sizes > 0, setpoints.vm - sizes, -np.inf).argmax(axis=1)
    quantity = flow.quantities.low_voltage(bus)
    tangents, _ = linearise(flow, closed, setpoints, Pairs.of(outages, quantity))
    shift = ceiling[quantity] - tangents.at(setpoints) + lift
    return replace(tangents, offset=tangents.offset + shift, stands_in=~tangents.stands_in)[np.isfinite(shift)]


def _on_controls(flow: PowerFlow, setpoints: Setpoints, gradients: ComplexArray) -> tuple[Array, Array]:
    per_volt = np.divide(1.0, setpoints.vm, out=np.zeros_like(setpoints.vm), where=flow.holds_voltage)
    return gradients.real, gradients.imag * per_volt


def _through_dc_terminals(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, gradients: ComplexArray, on_injection: Array, on_vm: Array
) -> tuple[Array, Array]:
    """A DC terminal holds its reactive power, which a cut cannot name. Its voltage in the intact grid tells as much."""
    network = flow.network
    buses = np.unique(network.units.bus[~flow.holds_voltage[network.units.bus]])
    voltages = Pairs.of(np.full(len(buses), flow.no_outage), flow.quantities.high_voltage(buses))
    intact = solve_pairs(flow, closed, setpoints, voltages)[0].gradients
    weights = gradients.imag[:, buses] @ np.linalg.pinv(intact.imag[:, buses])
    by_injection, by_vm = _on_controls(flow, setpoints, intact)
    on_vm = on_vm - weights @ by_vm
    on_vm[:, buses] += weights
    return on_injection - weights @ by_injection, on_vm
