"""Which outages to solve first, judged without solving any."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.runtime.arrays import Array, Indices
from pydcots.security.criteria import Criteria


def worst_first(criteria: Criteria, dispatches: Sequence[tuple[Network, AcSolution]]) -> Indices:
    """All outages, taking turns among the measures of harm at each of these dispatches."""
    flows = [np.maximum(abs(solution.s_from), abs(solution.s_to)) for _, solution in dispatches]
    measures = []  # each by line, and then by generator
    for (network, solution), flow in zip(dispatches, flows, strict=True):
        power = np.hypot(solution.p, solution.q)[: len(network.generators)]
        loading = _loading_next_door(network, solution, flow, criteria.rating_mva / network.base_mva)
        measures += [np.append(flow, power), np.append(loading, 0 * power)]
    if len(flows) > 1:
        measures.append(abs(measures[-2] - measures[0]))
    lost = [(*each.branches, *(len(flows[0]) + unit for unit in each.generators)) for each in criteria.outages]
    outage, taken = np.repeat(np.arange(len(lost)), list(map(len, lost))), np.fromiter(chain(*lost), dtype=int)
    orders = [np.argsort(-np.bincount(outage, each[taken], len(lost)), kind="stable") for each in measures]
    turns = np.column_stack(orders).ravel()
    return turns[np.sort(np.unique(turns, return_index=True)[1])]


def _loading_next_door(network: Network, solution: AcSolution, flow: Array, rating: Array) -> Array:
    """For each line, the share of its neighbours' spare capacity that its flow would take, at its weaker end."""
    lines, count = network.branches, len(network.buses)
    spare = np.clip(rating - flow, 0.0, flow.max(initial=0.0)) * solution.closed
    at_bus = np.bincount(lines.from_bus, spare, count) + np.bincount(lines.to_bus, spare, count)
    others = np.minimum(at_bus[lines.from_bus], at_bus[lines.to_bus]) - spare
    return np.divide(flow, flow + others, out=np.zeros_like(flow), where=flow > 0)
