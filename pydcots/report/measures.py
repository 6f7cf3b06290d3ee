"""Quantities of an AC solution that tables and plots share, by the Network's buses or branches."""

from collections.abc import Callable

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.topology import island_labels
from pydcots.outcome.outcome import Outcome, is_switched, shown_network
from pydcots.runtime.arrays import Array, Mask

CONGESTED_PERCENT = 99.5  # An interior point stops just short of a limit; a lower share would mark lines that are free.


def prices(network: Network, state: AcSolution) -> Array:
    """In $/MWh."""
    return where_live(state, state.price / network.base_mva)


def angles(network: Network, state: AcSolution) -> Array:
    """In degrees, with the large phase shifts that the Network leaves out."""
    return where_live(state, np.degrees(state.va + network.buses.angle_offset))


def apparent_flow(state: AcSolution) -> Array:
    """In per unit, at the busier end."""
    return np.maximum(abs(state.s_from), abs(state.s_to))


def loading(network: Network, state: AcSolution) -> Array:
    """In percent of the rating. NaN where there is no rating."""
    rating = network.branches.rating
    return np.where(np.isfinite(rating), 100 * apparent_flow(state) / rating, np.nan)


def congested(network: Network, state: AcSolution | None) -> Mask:
    return loading(network, state) >= CONGESTED_PERCENT if state else ~network.all_closed()


def angle_across(network: Network, state: AcSolution) -> Array:
    """Open lines have one too, which matters for closing them, unless their ends are in different islands."""
    lines, angle = network.branches, angles(network, state)
    island = island_labels(network, state.closed)
    across = np.where(lines.flipped, -1, 1) * (angle[lines.from_bus] - angle[lines.to_bus])
    return np.where(island[lines.from_bus] == island[lines.to_bus], across, np.nan)


def where_live(state: AcSolution, values: Array) -> Array:
    return np.where(state.vm > 0, values, np.nan)


def by_side(result: Outcome, measure: Callable[[Network, AcSolution], Array]) -> dict[str, Array]:
    """Before and after, without a side that has no such values, and without an after that is just the before."""
    states = {
        "Before": result.detail.before,
        "After": result.detail.after if is_switched(result) or not result.detail.before else None,
    }
    values = {side: measure(shown_network(result), state) for side, state in states.items() if state}
    return {side: series for side, series in values.items() if np.isfinite(series).any()}
