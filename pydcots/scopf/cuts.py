"""Limits after outages, linearised in the units' powers and the generators' voltages."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from pydcots.powerflow.flow import Flows, PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask


@dataclass(frozen=True, eq=False)
class Tangents:
    """Each says that after its outage, its quantity is about on_p·p + on_vm·vm + offset."""

    outage: Indices
    quantity: Indices
    on_p: Array
    on_vm: Array
    offset: Array
    price: Array
    """In the last AC-OPF."""
    idle: Indices
    """For how many rounds it has not bound."""
    stands_in: Mask
    """It is no tangent, but a guess at what would give its outage a solution."""

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def at(self, setpoints: Setpoints) -> Array:
        return self.on_p @ setpoints.p + self.on_vm @ setpoints.vm + self.offset


def solve_pairs(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, outage: Indices, quantity: Indices, *, voltages: bool = False
) -> tuple[Flows, Indices]:
    """Solve and linearise pairs that are sorted by outage. Also returns each pair's position among the outages."""
    outages, position = np.unique(outage, return_inverse=True)
    return flow.solve(closed, setpoints, outages, linearise=(position, quantity), keep_voltages=voltages), position


def linearise(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, outage: Indices, quantity: Indices
) -> tuple[Tangents, Mask]:
    """The tangents of pairs that are sorted by outage, and whether each one's outage has a solution."""
    flows, position = solve_pairs(flow, closed, setpoints, outage, quantity)
    on_injection, on_vm = _on_controls(flow, setpoints, flows.gradients)
    if len(flow.network.dc_lines) and len(outage):
        on_injection, on_vm = _through_dc_terminals(flow, closed, setpoints, flows.gradients, on_injection, on_vm)
    on_p, count = on_injection[:, flow.network.units.bus] * flow.unit_sign, len(outage)
    offset = flows.values - on_p @ setpoints.p - on_vm @ setpoints.vm
    tangents = Tangents(
        outage, quantity, on_p, on_vm, offset, np.zeros(count), np.zeros(count, int), np.zeros(count, bool)
    )
    return tangents, flows.solved[position] & np.isfinite(offset)


def against_collapse(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, outages: Indices, ceiling: Array, lift: float
) -> Tangents:
    """For outages with no solution: with as much of each as can be solved, `lift` the voltage that has fallen most."""
    sizes = abs(flow.solve(closed, setpoints, outages, keep_voltages=True).voltages)
    bus = np.where(sizes > 0, setpoints.vm - sizes, -np.inf).argmax(axis=1)
    quantity = flow.quantities.low_voltage(bus)
    tangents, _ = linearise(flow, closed, setpoints, outages, quantity)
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
    voltages = flow.quantities.high_voltage(buses)
    intact = solve_pairs(flow, closed, setpoints, np.full(len(buses), flow.no_outage), voltages)[0].gradients
    weights = gradients.imag[:, buses] @ np.linalg.pinv(intact.imag[:, buses])
    by_injection, by_vm = _on_controls(flow, setpoints, intact)
    on_vm = on_vm - weights @ by_vm
    on_vm[:, buses] += weights
    return on_injection - weights @ by_injection, on_vm
