"""The limits after an outage, as ceilings on each line's apparent power, minus each voltage, each voltage."""

from dataclasses import dataclass

import numpy as np

from pydcots.network import Network
from pydcots.outcome.security import LimitKind, OutageLimit
from pydcots.runtime.arrays import Array, Mask
from pydcots.security.criteria import Criteria

ROUNDING = 1e-6
"""In per unit. The solvers leave this much on a limit that binds, so it does not count as passing one."""
# What `no-worse` allows beyond the unswitched grid's worst: a share of RATE_A, and per unit of voltage.
_EASED_FLOW, _EASED_VOLTAGE = 0.005, 0.002
_VOLTAGE_SCALE = 0.2  # A voltage that is 0.01 p.u. out ranks with an overload of 5%. It only orders what is broken.


@dataclass(frozen=True, eq=False)
class Limits:
    ceiling: Array
    excused: Mask
    """The outages to which none of it applies."""
    scale: Array
    """What an excess is taken as a share of, to compare flows with voltages."""

    def broken_by(self, worst: Array) -> Mask:
        return worst > self.ceiling + ROUNDING


def hard_limits(network: Network, criteria: Criteria) -> Limits:
    buses, margin, rating = network.buses, criteria.voltage_margin, criteria.rating_mva / network.base_mva
    ceiling = np.concatenate([rating, margin - buses.vmin, buses.vmax + margin])
    scale = np.append(np.where(np.isfinite(rating), rating, 1.0), np.full(2 * len(buses), _VOLTAGE_SCALE))
    return Limits(ceiling, np.zeros(len(criteria.outages), dtype=bool), scale)


def no_worse_limits(network: Network, hard: Limits, worst: Array, unsolved: Mask) -> Limits:
    """From the worst of each quantity, and the outages with no solution, in the unswitched grid at its optimum."""
    rating = network.branches.rating
    ease = np.append(
        np.where(np.isfinite(rating), _EASED_FLOW * rating, 0.0), [_EASED_VOLTAGE] * 2 * len(network.buses)
    )
    return Limits(np.maximum(hard.ceiling, worst + ease), unsolved, hard.scale)


def limit_record(
    network: Network, criteria: Criteria, outage: int, kind: LimitKind, value: float | None = None
) -> OutageLimit:
    rows = tuple(network.branches.row[list(criteria.outages[outage])].tolist())
    return OutageLimit(outage=criteria.names[outage], lines=rows, kind=kind, value=value)


def quantity_record(
    network: Network,
    criteria: Criteria,
    outage: int,
    quantity: int,
    value: float,
    ceiling: float,
    price: float | None = None,
) -> OutageLimit:
    """In the user's units. `price` is in $/h for each per unit."""
    lines, buses = len(network.branches), len(network.buses)
    line, bus = None, None
    if quantity < lines:
        kind, unit, line = LimitKind.LOADING, network.base_mva, int(network.branches.row[quantity])
    else:
        kind, unit = (LimitKind.LOW_VOLTAGE, -1.0) if quantity < lines + buses else (LimitKind.HIGH_VOLTAGE, 1.0)
        bus = int(network.buses.number[(quantity - lines) % buses])
    return OutageLimit(
        outage=criteria.names[outage],
        lines=limit_record(network, criteria, outage, kind).lines,
        kind=kind,
        line=line,
        bus=bus,
        value=float(value * unit),
        limit=float(ceiling * unit),
        marginal_cost=None if price is None else float(price / abs(unit)),
    )
