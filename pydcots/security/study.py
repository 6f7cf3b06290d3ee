"""The listed outages of one grid, solved for any topology and dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.powerflow.flow import PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.security.criteria import Criteria
from pydcots.security.limits import hard_limits

# Outages times buses in one compiled call, about 50 ms. Time limits and Ctrl-C act between calls, and each call starts
# by factorising the intact grid.
_WORK_A_CALL = 150_000
_FEWEST_A_CALL = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """What is known so far of the outages at one dispatch. The fields are as in `Flows`, by listed outage."""

    closed: Mask
    setpoints: Setpoints
    tried: Mask
    solved: Mask
    extremes: Array
    extremes_at: Indices
    worst: Array
    worst_outage: Indices

    @property
    def unsolved(self) -> Mask:
        return self.tried & ~self.solved


def setpoints_of(solution: AcSolution) -> Setpoints:
    return Setpoints(solution.p, solution.q, solution.vm, solution.va)


class OutageStudy:
    def __init__(self, network: Network, criteria: Criteria) -> None:
        self.network, self.criteria = network, criteria
        self.flow = PowerFlow(
            network, [each.branches for each in criteria.outages], criteria.rating_mva / network.base_mva
        )
        self.hard = hard_limits(network, criteria)
        self.given_bridges = self.flow.graph.bridges(network.as_given())[0]
        self._several = [k for k, outage in enumerate(criteria.outages) if len(outage.branches) > 1]

    def begin(self, closed: Mask, setpoints: Setpoints) -> Sweep:
        count, quantities = len(self.criteria.outages), len(self.hard.ceiling)
        return Sweep(
            closed,
            setpoints,
            tried=np.zeros(count, dtype=bool),
            solved=np.zeros(count, dtype=bool),
            extremes=np.zeros((count, 3)),
            extremes_at=np.zeros((count, 3), dtype=np.int64),
            worst=np.full(quantities, -np.inf),
            worst_outage=np.full(quantities, -1),
        )

    def extend(self, sweep: Sweep, outages: Indices, deadline: Deadline | None = None, *, counted: bool = True) -> bool:
        """Solve those not tried yet, in this order. False if time ran out. Only `counted` ones add to the worst."""
        for number, batch in enumerate(self.batches(outages[~sweep.tried[outages]])):
            if number and deadline and deadline.passed:
                return False
            flows = self.flow.solve(sweep.closed, sweep.setpoints, batch)
            if counted:
                worse = flows.worst > sweep.worst
                sweep.worst[worse], sweep.worst_outage[worse] = flows.worst[worse], flows.worst_outage[worse]
            sweep.extremes[batch], sweep.extremes_at[batch] = flows.extremes, flows.extremes_at
            sweep.solved[batch] = flows.solved
            sweep.tried[batch] = True
        return True

    def batches(self, outages: Indices) -> Iterator[Indices]:
        size = max(_WORK_A_CALL // len(self.network.buses), _FEWEST_A_CALL)
        return (outages[first : first + size] for first in range(0, len(outages), size))

    def new_bridges(self, closed: Mask) -> Mask:
        return self.flow.graph.bridges(closed)[0] & ~self.given_bridges

    def newly_splitting(self, closed: Mask) -> list[int]:
        """The outages of several lines that cut off buses which they leave connected in the grid as given."""
        cut_off = self._given_cut_off
        outages = self.criteria.outages
        return [k for k in self._several if (self.flow.cut_off(closed, outages[k].branches) & ~cut_off[k]).any()]

    def may_split(self, closed: Mask) -> Mask:
        """By outage. No other can cut off a bus."""
        marked = self.flow.in_effect(self.flow.graph.bridges(closed)[0])
        marked[self._several] = True
        return marked

    @cached_property
    def _given_cut_off(self) -> dict[int, Mask]:
        return {k: self.flow.cut_off(self.network.as_given(), self.criteria.outages[k].branches) for k in self._several}
