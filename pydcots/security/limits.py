"""The limits after an outage, as ceilings on the `Quantities`."""

from dataclasses import dataclass, replace

import numpy as np

from pydcots.network import Network
from pydcots.network.quantities import Quantities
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

    def on(self, network: Network) -> "Limits":
        """The unsplit grid's limits, on this one. A new busbar has those of its bus."""
        if len(self.ceiling) == len(Quantities.of(network)):
            return self
        lines, low, high = Quantities.of(network.unsplit).parts(np.arange(len(self.ceiling)))
        chosen = Quantities.of(network).join(lines, low[network.bus_origin], high[network.bus_origin])
        return replace(self, ceiling=self.ceiling[chosen], scale=self.scale[chosen])


def hard_limits(network: Network, criteria: Criteria) -> Limits:
    buses, margin, rating = network.buses, criteria.voltage_margin, criteria.rating_mva / network.base_mva
    quantities = Quantities.of(network)
    ceiling = quantities.join(rating, margin - buses.vmin, buses.vmax + margin)
    scale = quantities.join(np.where(np.isfinite(rating), rating, 1.0), _VOLTAGE_SCALE, _VOLTAGE_SCALE)
    return Limits(ceiling, np.zeros(len(criteria.outages), dtype=bool), scale)


def easing(network: Network) -> Array:
    """By how much each quantity may grow and still count as no worse."""
    rating = network.branches.rating
    flow = np.where(np.isfinite(rating), _EASED_FLOW * rating, 0.0)
    return Quantities.of(network).join(flow, _EASED_VOLTAGE, _EASED_VOLTAGE)


def no_worse_limits(network: Network, hard: Limits, worst: Array, unsolved: Mask) -> Limits:
    """From the worst of each quantity, and the outages with no solution, in the unswitched grid at its optimum."""
    return Limits(np.maximum(hard.ceiling, worst + easing(network)), unsolved, hard.scale)


def elements(network: Network, quantities: Mask) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The rows of the marked lines, and the numbers of the marked buses."""
    lines, low, high = Quantities.of(network).parts(quantities)
    return tuple(network.branches.row[lines].tolist()), tuple(sorted(network.buses.number[low | high].tolist()))


def unsolved_cause(shortfall_mw: float) -> str:
    if shortfall_mw > 0:
        return f"the other units fall {shortfall_mw:,.1f} MW short at their limits"
    if shortfall_mw < 0:
        return f"the other units still make {-shortfall_mw:,.1f} MW too much at their minimum"
    return "the power flow does not converge"


def limit_record(
    network: Network,
    criteria: Criteria,
    outage: int,
    kind: LimitKind,
    value: float | None = None,
    *,
    shortfall: float = 0.0,
) -> OutageLimit:
    """`shortfall` is in per unit."""
    lost = criteria.outages[outage]
    return OutageLimit(
        outage=lost.name,
        lines=tuple(network.branches.row[list(lost.branches)].tolist()),
        generators=tuple(network.generators.row[list(lost.generators)].tolist()),
        kind=kind,
        value=value,
        shortfall_mw=float(shortfall * network.base_mva),
    )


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
    quantities = Quantities.of(network)
    line, bus = None, None
    if quantities.is_flow(quantity):
        kind, unit, line = LimitKind.LOADING, network.base_mva, int(network.branches.row[quantity])
    else:
        unit = quantities.sign(quantity)
        kind = LimitKind.LOW_VOLTAGE if unit < 0 else LimitKind.HIGH_VOLTAGE
        bus = int(network.buses.number[quantities.bus(quantity)])
    hard = hard_limits(network, criteria).ceiling[quantity]
    return replace(
        limit_record(network, criteria, outage, kind),
        rating=float(hard * unit) if ceiling > hard + ROUNDING else None,
        line=line,
        bus=bus,
        value=float(value * unit),
        limit=float(ceiling * unit),
        marginal_cost=None if price is None else float(price / abs(unit)),
    )
