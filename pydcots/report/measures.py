"""Quantities that the text, the tables and the plots share. Arrays are by the Network's buses or branches."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.topology import island_labels
from pydcots.outcome.congestion import Congestion, Constraint
from pydcots.outcome.outcome import Outcome, after_network, is_switched, shown_network
from pydcots.runtime.arrays import Array, Mask

_Side = TypeVar("_Side")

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


def solved_sides(result: Outcome) -> dict[str, tuple[Network, AcSolution]]:
    """The solutions "before" and "after" that exist, each with its grid. After a split, that has more buses."""
    before, after = result.detail.before, result.detail.after
    sides = {"before": (shown_network(result), before)} if before else {}
    return sides | ({"after": (after_network(result), after)} if after else {})


def sides_to_show(result: Outcome, before: _Side | None, after: _Side | None) -> dict[str, _Side]:
    """By "before" and "after". With no switching the two are one, whose key is empty."""
    sides = {"before": before, "after": after} if is_switched(result) else {"": before if after is None else after}
    return {name: side for name, side in sides.items() if side is not None}


def by_side(result: Outcome, measure: Callable[[Network, AcSolution], Array]) -> dict[str, Array]:
    """As `sides_to_show`, without a side that has no such values."""
    values = {side: measure(*solved) for side, solved in solved_sides(result).items()}
    shown = sides_to_show(result, values.get("before"), values.get("after"))
    return {side: series for side, series in shown.items() if np.isfinite(series).any()}


def ranked_constraints(sides: Mapping[str, Congestion]) -> list[dict[str, Constraint]]:
    """Each limit that binds on some side, by the sides on which it does. The dearest comes first."""
    limits: dict[tuple[int, str | None], dict[str, Constraint]] = {}
    for name, side in sides.items():
        for limit in side.constraints:
            limits.setdefault((limit.line, limit.outage), {})[name] = limit

    def dearness(limit: Constraint) -> tuple[float, float]:
        # Every priced overload has the same shadow price but for rounding, and then the larger one comes first.
        cost = limit.marginal_cost if limit.total_cost is None else limit.total_cost
        return float(f"{cost:.4g}"), limit.overload_mva

    return sorted(limits.values(), key=lambda pair: max(map(dearness, pair.values())), reverse=True)
