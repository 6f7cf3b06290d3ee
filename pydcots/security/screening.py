"""Which outages to solve first, judged without solving any."""

from collections.abc import Sequence

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.runtime.arrays import Array, Indices
from pydcots.security.criteria import Criteria


def worst_first(network: Network, criteria: Criteria, solutions: Sequence[AcSolution]) -> Indices:
    """All outages, taking turns among the measures of harm at each of these dispatches."""
    rating = criteria.rating_mva / network.base_mva
    flows = [np.maximum(abs(solution.s_from), abs(solution.s_to)) for solution in solutions]
    measures = []
    for solution, flow in zip(solutions, flows, strict=True):
        measures += [flow, _loading_next_door(network, solution, flow, rating)]
    if len(flows) > 1:
        measures.append(abs(flows[-1] - flows[0]))
    outage = np.repeat(np.arange(len(criteria.outages)), [len(each.branches) for each in criteria.outages])
    lost = np.array([line for each in criteria.outages for line in each.branches], dtype=int)
    orders = [np.argsort(-np.bincount(outage, each[lost], len(criteria.outages)), kind="stable") for each in measures]
    turns = np.column_stack(orders).ravel()
    return turns[np.sort(np.unique(turns, return_index=True)[1])]


def _loading_next_door(network: Network, solution: AcSolution, flow: Array, rating: Array) -> Array:
    """For each line, the share of its neighbours' spare capacity that its flow would take, at its weaker end."""
    lines, count = network.branches, len(network.buses)
    spare = np.clip(rating - flow, 0.0, flow.max(initial=0.0)) * solution.closed
    at_bus = np.bincount(lines.from_bus, spare, count) + np.bincount(lines.to_bus, spare, count)
    others = np.minimum(at_bus[lines.from_bus], at_bus[lines.to_bus]) - spare
    return np.divide(flow, flow + others, out=np.zeros_like(flow), where=flow > 0)
