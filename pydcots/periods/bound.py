"""A lower bound on the weighted mean cost of many periods.

The relaxation is convex in the demand and in the units' limits. So its optimum at the mean of some periods is at most
the mean of its optima in them, and one solve bounds a whole group. The more alike the group, the less that gives away.
"""

from dataclasses import replace

import numpy as np

from pydcots.bounds.cone import least_seconds, lower_bound
from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import SwitchingRules
from pydcots.formats.profiles.reader import Profile
from pydcots.network import Network
from pydcots.network.case_data import Gen
from pydcots.network.costs import Costs
from pydcots.network.model import PqLimits
from pydcots.periods.sample import group_alike
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline

_MOST_GROUPS = 24  # One solve each. A day's periods get one apiece, and more would hardly tighten a year's bound.
_SLOWNESS = 20  # A solve is given this many times `least_seconds`, so that the groups seldom run out of time.


def mean_lower_bound(
    network: Network, profile: Profile, weights: Array, rules: SwitchingRules, seconds: float
) -> LowerBound:
    """`weights` add up to one. The number of groups follows from `seconds` and the grid's size, not from a clock."""
    deadline = Deadline(seconds)
    whole = lower_bound(mean_network(network, profile, weights), rules, deadline.remaining)
    count = int(min(seconds / (_SLOWNESS * max(least_seconds(network), 1e-4)), _MOST_GROUPS))
    groups = [rows for rows in group_alike(profile.features(network.source), weights, count) if weights[rows].any()]
    if whole.cost is None or len(groups) < 2:
        return whole
    total = 0.0
    for rows in groups:
        share = weights[rows].sum()
        part = lower_bound(mean_network(network, profile.take(rows), weights[rows] / share), rules, deadline.remaining)
        if part.cost is None:
            return whole
        total += share * part.cost
    return replace(whole, cost=max(float(total), whole.cost))


def mean_network(network: Network, profile: Profile, weights: Array) -> Network:
    """A grid in which the weighted mean of the periods' dispatches keeps the units' limits, and costs no more."""

    def mean(values: Array) -> Array:
        return np.array([weights @ values])

    point = replace(
        profile,
        load=mean(profile.load),
        areas={area: mean(mw) for area, mw in profile.areas.items()},
        buses={row: mean(mw) for row, mw in profile.buses.items()},
        generators={row: mean(mw) for row, mw in profile.generators.items()},
    ).network_at(network, 0)
    gens = point.generators
    running, pmin = np.ones(len(gens)), gens.pmin.copy()
    for unit, row in enumerate((gens.row - 1).tolist()):
        if (available := profile.generators.get(row)) is not None and weights @ available > 0:
            running[unit] = 1.0 if available.all() else weights @ (available > 0)
            least = np.minimum(network.source.gen[row, Gen.PMIN], available) * (available > 0)
            pmin[unit] = weights @ least / point.base_mva
    always = running[gens.pq_limits.unit] == 1
    averaged = replace(
        gens,
        pmin=np.minimum(pmin, gens.pmax),
        qmin=running * gens.qmin,
        qmax=running * gens.qmax,
        costs=_part_time(gens.costs, running),
        reactive_costs=_part_time(gens.reactive_costs, running),
        pq_limits=PqLimits(*(column[always] for column in gens.pq_limits)),
    )
    return replace(point, generators=averaged)


def _part_time(costs: Costs, running: Array) -> Costs:
    """s·cost(p/s): the least that a mean output p costs from a unit which runs for a share s of the time."""
    curves = {unit: running[unit] * points for unit, points in costs.curves.items()}
    return Costs(costs.quadratic / running, costs.linear, running * costs.constant, curves)
