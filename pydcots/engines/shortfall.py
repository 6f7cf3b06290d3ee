"""By how much a grid without an AC solution falls short, and where."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pydcots.engines.verification import TOLERANCE
from pydcots.network import Network
from pydcots.network.costs import Costs
from pydcots.network.elements import Generators
from pydcots.network.topology import island_labels
from pydcots.runtime.arrays import Array, Indices, Mask

_BUSES_NAMED = 5  # In one sentence, which must stay readable.
_SECONDS_A_BUS = 1e-3  # Building the model takes about this, and cannot be stopped. With less time, it is not begun.
_SURPLUS_WEIGHT = 2.0  # Against 1 for a shortfall, which is the likelier cause where either would do.


class BusShortfall(NamedTuple):
    """Negative where the bus has power that the grid cannot take."""

    bus: int
    mw: float
    mvar: float


@dataclass(frozen=True)
class Shortfall:
    """The least power that the buses lack for an AC solution, as far as a local solver can tell."""

    buses: tuple[BusShortfall, ...]
    """The largest first."""

    @property
    def mw(self) -> float:
        return sum(max(bus.mw, 0.0) for bus in self.buses)

    @property
    def mvar(self) -> float:
        return sum(max(bus.mvar, 0.0) for bus in self.buses)

    def __str__(self) -> str:
        surplus = [BusShortfall(bus, -mw, -mvar) for bus, mw, mvar in self.buses]
        sentences = (
            _sentence("The load cannot be served in full: the shortfall is", self.buses),
            _sentence("The grid cannot take all that is fed in: the surplus is", tuple(surplus)),
        )
        return " ".join(filter(None, sentences))


def find_shortfall(network: Network, closed: Mask, time_limit: float = math.inf) -> Shortfall | None:
    """An AC-OPF in which each bus may lack power or shed it, at the least sum of MW and Mvar.

    None if that found no solution in `time_limit` seconds, or one that lacks nothing.
    """
    from pydcots.engines.embedded.ac_opf import IpoptOpf

    if time_limit < _SECONDS_A_BUS * len(network.buses):
        return None
    buses, island = network.buses, island_labels(network, closed)
    is_used = np.isin(np.arange(len(buses)), network.units.bus) | (buses.pd != 0) | (buses.qd != 0)
    at = np.flatnonzero(np.isin(island, island[is_used]))
    solution = IpoptOpf(_elastic(network, at)).solve(closed, time_limit=time_limit).solution
    if solution is None:
        return None
    added = slice(len(network.generators), len(network.generators) + 2 * len(at))
    p, q = (power[added].reshape(2, -1).sum(axis=0) for power in (solution.p, solution.q))
    p, q = (np.where(abs(power) > TOLERANCE, power * network.base_mva, 0.0) for power in (p, q))
    order = np.argsort(-np.hypot(p, q), kind="stable")[: np.count_nonzero(np.hypot(p, q))]
    found = tuple(map(BusShortfall, buses.number[at[order]].tolist(), p[order].tolist(), q[order].tolist()))
    return Shortfall(found) if found else None


def _elastic(network: Network, at: Indices) -> Network:
    """The grid's own units cost nothing. Each of these buses gains one unit that supplies, and one that takes."""
    gens, links, load = network.generators, network.dc_lines, network.buses.pd[at]
    zero, free = np.zeros(len(at)), np.full(len(at), np.inf)
    is_forced = (load < 0) | np.isin(at, [*gens.bus[gens.pmin > 0], *links.to_bus, *links.from_bus])
    is_drawn = (network.buses.gs[at] > 0) | np.isin(at, [*gens.bus[gens.pmax < 0], *links.to_bus, *links.from_bus])

    def extended(own: Array, supplying: Array, taking: Array) -> Array:
        return np.concatenate([own, supplying, taking])

    slopes = extended(np.zeros(len(gens)), zero + 1, zero - _SURPLUS_WEIGHT)
    costs = Costs(0 * slopes, slopes, 0 * slopes)
    elastic = Generators(
        row=np.arange(len(slopes)) + 1,
        bus=np.concatenate([gens.bus, at, at]),
        pmin=extended(gens.pmin, zero, np.where(is_forced, -free, 0.0)),
        pmax=extended(gens.pmax, np.where(is_drawn, free, np.maximum(load, 0.0)), zero),
        qmin=extended(gens.qmin, zero, -free),
        qmax=extended(gens.qmax, free, zero),
        costs=costs,
        reactive_costs=costs,
        pq_limits=gens.pq_limits,
    )
    return replace(network, generators=elastic, dc_lines=replace(links, costs=Costs.zero(len(links))))


def _sentence(opening: str, buses: tuple[BusShortfall, ...]) -> str:
    parts = [BusShortfall(bus, max(mw, 0.0), max(mvar, 0.0)) for bus, mw, mvar in buses if max(mw, mvar) > 0]
    if not parts:
        return ""
    total = (
        f"{opening} {_figure(sum(part.mw for part in parts))} MW and {_figure(sum(part.mvar for part in parts))} Mvar"
    )
    if len(parts) == 1:
        return f"{total}, at bus {parts[0].bus}."
    parts.sort(key=lambda part: -math.hypot(part.mw, part.mvar))
    named = (f"bus {bus} ({_figure(mw)} MW, {_figure(mvar)} Mvar)" for bus, mw, mvar in parts[:_BUSES_NAMED])
    return f"{total} at {len(parts):,} buses, largest at {', '.join(named)}."


def _figure(value: float) -> str:
    return f"{value:,.1f}" if value >= 10 else f"{value:z.3g}"
