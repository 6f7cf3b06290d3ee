"""Limits after outages, linearised in the units' powers and the generators' voltages: (S2) to (S4)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pydcots.network import Network
from pydcots.network.quantities import Quantities
from pydcots.powerflow.data import BUSIER_END
from pydcots.powerflow.flow import Flows, PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask

_KEY = 1 << 32  # Above four times any quantity's position, so that one integer tells a pair.


class _Table:
    """A dataclass whose fields are arrays with the same rows."""

    outage: Indices
    quantity: Indices
    end: Indices

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, chosen: Mask | Indices | slice) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def keys(self) -> Indices:
        """They sort by outage, then quantity, then end."""
        return self.outage * _KEY + 4 * self.quantity + self.end

    def includes(self, others: "_Table") -> Mask:
        keys = np.append(np.sort(self.keys), np.iinfo(np.int64).max)  # `isin` takes ten times as long on so few
        wanted = others.keys
        return keys[np.searchsorted(keys, wanted)] == wanted

    def distinct(self) -> tuple["Pairs", Indices]:
        """Each pair once, in order. Also returns each row's position among those."""
        keys, position = np.unique(self.keys, return_inverse=True)
        outage, rest = np.divmod(keys, _KEY)
        return Pairs(outage, *np.divmod(rest, 4), np.zeros(len(keys))), position


@dataclass(frozen=True, eq=False)
class Pairs(_Table):
    """Limits after outages: each is on one quantity, after one outage."""

    outage: Indices
    quantity: Indices
    end: Indices
    """Of its line, at which a flow is taken."""
    multiplier: Array
    """Its shadow price in the last AC-OPF, in $/h per unit."""

    @classmethod
    def of(cls, outage: Indices, quantity: Indices, end: int = BUSIER_END) -> Self:
        return cls(outage, quantity, np.full(len(outage), end), np.zeros(len(outage)))

    def by_outage(self) -> Self:
        return self[np.argsort(self.outage, kind="stable")]

    def joined(self) -> "Pairs":
        """Each pair once and in order, with the sum of its multipliers."""
        pairs, position = self.distinct()
        return replace(pairs, multiplier=np.bincount(position, self.multiplier, len(pairs)).astype(float))

    def at_busier_ends(self) -> "Pairs":
        return replace(self, end=np.full(len(self), BUSIER_END)).joined()

    def carried(self, source: Network, target: Network) -> "Pairs":
        """To the same grid with other splits. A voltage's limit goes to both busbars, and its price to the first."""
        old, new = Quantities.of(source), Quantities.of(target)
        home = old.join(np.arange(old.lines), new.low_voltage(source.bus_origin), new.high_voltage(source.bus_origin))
        pairs = replace(self, quantity=home[self.quantity])
        for busbar in range(len(target.unsplit.buses), new.buses):
            bus = target.bus_origin[busbar]
            at_bus = pairs[(pairs.quantity == new.low_voltage(bus)) | (pairs.quantity == new.high_voltage(bus))]
            pairs += Pairs.of(at_bus.outage, at_bus.quantity + busbar - bus)
        return pairs.joined()


NO_PAIRS = Pairs.of(np.zeros(0, dtype=int), np.zeros(0, dtype=int))


@dataclass(frozen=True, eq=False)
class Tangents(_Table):
    """Each says that after its outage, its quantity is about on_p·p + on_vm·vm + offset (S3)."""

    outage: Indices
    quantity: Indices
    end: Indices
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

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.outage, self.quantity, self.end, self.multiplier)

    def at(self, setpoints: Setpoints) -> Array:
        return self.on_p @ setpoints.p + self.on_vm @ setpoints.vm + self.offset


def solve_pairs(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, pairs: Pairs, *, voltages: bool = False
) -> tuple[Flows, Indices]:
    """Solve and linearise pairs that are sorted by outage. Also returns each pair's position among the outages."""
    outages, position = np.unique(pairs.outage, return_inverse=True)
    linearised = position, pairs.quantity
    flows = flow.solve(closed, setpoints, outages, linearise=linearised, ends=pairs.end, keep_voltages=voltages)
    return flows, position


def linearise(flow: PowerFlow, closed: Mask, setpoints: Setpoints, pairs: Pairs) -> tuple[Tangents, Mask]:
    """The tangents of pairs that are sorted by outage, and whether each one's outage has a solution."""
    return tangents_of(flow, closed, setpoints, pairs, *solve_pairs(flow, closed, setpoints, pairs))


def tangents_of(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, pairs: Pairs, flows: Flows, position: Indices
) -> tuple[Tangents, Mask]:
    """`linearise`, from what `solve_pairs` returned."""
    on_p, on_vm, on_injection = flows.on_p, flows.on_vm, flows.on_injection.real
    if flow.keeps_q.any() and len(pairs):
        on_p, on_vm, on_injection = _without_reactive_powers(flow, closed, setpoints, flows)
    offset = flows.values - on_p @ setpoints.p - on_vm @ setpoints.vm
    idle, stands_in = np.zeros(len(pairs), int), np.zeros(len(pairs), bool)
    tangents = Tangents(
        pairs.outage, pairs.quantity, pairs.end, pairs.multiplier, on_p, on_vm, -on_injection, offset, idle, stands_in
    )
    return tangents, flows.solved[position] & np.isfinite(offset)


def against_collapse(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, outages: Indices, ceiling: Array, lift: float
) -> Tangents:
    """(S6), for outages with no solution: with as much of each as can be solved, `lift` the voltage that fell most."""
    sizes = abs(flow.solve(closed, setpoints, outages, keep_voltages=True).voltages)
    bus = np.where(sizes > 0, setpoints.vm - sizes, -np.inf).argmax(axis=1)
    quantity = flow.quantities.low_voltage(bus)
    tangents, _ = linearise(flow, closed, setpoints, Pairs.of(outages, quantity))
    shift = ceiling[quantity] - tangents.at(setpoints) + lift
    return replace(tangents, offset=tangents.offset + shift, stands_in=~tangents.stands_in)[np.isfinite(shift)]


def _without_reactive_powers(
    flow: PowerFlow, closed: Mask, setpoints: Setpoints, flows: Flows
) -> tuple[Array, Array, Array]:
    """DC terminals and dispatchable loads keep their reactive power, which a cut cannot name.

    The voltages of their buses in the intact grid tell as much, and take its place.
    """
    buses = np.unique(flow.network.units.bus[flow.keeps_q])
    buses = buses[~flow.holds_voltage[buses]]
    voltages = Pairs.of(np.full(len(buses), flow.no_outage), flow.quantities.high_voltage(buses))
    intact = solve_pairs(flow, closed, setpoints, voltages)[0]
    weights = flows.on_injection.imag[:, buses] @ np.linalg.pinv(intact.on_injection.imag[:, buses])
    on_vm = flows.on_vm - weights @ intact.on_vm
    on_vm[:, buses] += weights
    return flows.on_p - weights @ intact.on_p, on_vm, flows.on_injection.real - weights @ intact.on_injection.real
