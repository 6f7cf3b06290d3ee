"""The listed outages of one grid, solved for any topology and dispatch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.kernels.graph import Graph
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.network.topology import count_pieces, island_labels
from pydcots.powerflow.flow import Flows, PowerFlow, Setpoints, parted
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.security.connection import Connectivity
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits, hard_limits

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
    shortfall: Array
    extremes: Array
    extremes_at: Indices
    worst: Array
    worst_outage: Indices

    @property
    def unsolved(self) -> Mask:
        return self.tried & ~self.solved

    def add(self, outages: Indices, flows: Flows, *, counted: bool = True) -> None:
        """Only outages that are `counted` add to the worst."""
        if counted:
            worse = flows.worst > self.worst
            self.worst[worse], self.worst_outage[worse] = flows.worst[worse], flows.worst_outage[worse]
        self.extremes[outages], self.extremes_at[outages] = flows.extremes, flows.extremes_at
        self.solved[outages], self.shortfall[outages] = flows.solved, flows.shortfall
        self.tried[outages] = True


def setpoints_of(solution: AcSolution) -> Setpoints:
    return Setpoints(solution.p, solution.q, solution.vm, solution.va)


class OutageStudy:
    """Its grid may have split buses. "As given" always means the unsplit grid, with its lines as in the file."""

    def __init__(self, network: Network, criteria: Criteria, unsplit: "OutageStudy | None" = None) -> None:
        self.network, self.criteria = network, criteria
        self.graph = Graph(network)
        self._unsplit: OutageStudy = unsplit or (OutageStudy(network.unsplit, criteria) if network.splits else self)

    @cached_property
    def flow(self) -> PowerFlow:
        """Made when first needed: a search rejects many split grids by their bridges alone."""
        criteria, unsplit = self.criteria, None if self._unsplit is self else self._unsplit.flow
        rating = criteria.rating_mva / self.network.base_mva
        return PowerFlow(self.network, criteria.outages, rating, reactive_limits=criteria.reactive_limits, like=unsplit)

    @cached_property
    def hard(self) -> Limits:
        return hard_limits(self.network, self.criteria)

    def on(self, network: Network) -> "OutageStudy":
        """For the same grid with other buses split, or none."""
        if network.splits == self.network.splits:
            return self
        return OutageStudy(network, self.criteria, self._unsplit) if network.splits else self._unsplit

    def with_splits(self, splits: Sequence[Split]) -> "OutageStudy":
        return self.on(apply_splits(self.network, splits))

    def applicable(self, closed: Mask) -> Mask:
        """The outages that are studied in this topology."""
        applies = self.flow.takes(closed) | self.flow.takes_units
        if radial := list(self.criteria.only_if_meshed):
            applies[radial] = self.flow.takes(closed & ~self.bridges(closed))[radial]
        return applies

    @cached_property
    def holds_voltage_always(self) -> Mask:
        """The buses that stay at their set-point after every outage."""
        always = self.flow.holds_voltage & (not self.criteria.reactive_limits)
        at, regulates = self.network.units.bus, ~self.flow.keeps_q
        regulating = np.bincount(at, regulates, len(always))
        for outage in np.flatnonzero(self.flow.takes_units):
            lost = [unit for unit in self.criteria.outages[outage].generators if regulates[unit]]
            buses, counts = np.unique(at[lost], return_counts=True)
            always[buses[counts == regulating[buses]]] = False
        return always

    def begin(self, closed: Mask, setpoints: Setpoints) -> Sweep:
        count, quantities = len(self.criteria.outages), len(self.hard.ceiling)
        return Sweep(
            closed,
            setpoints,
            tried=np.zeros(count, dtype=bool),
            solved=np.zeros(count, dtype=bool),
            shortfall=np.zeros(count),
            extremes=np.zeros((count, 3)),
            extremes_at=np.zeros((count, 3), dtype=np.int64),
            worst=np.full(quantities, -np.inf),
            worst_outage=np.full(quantities, -1),
        )

    def extend(self, sweep: Sweep, outages: Indices, deadline: Deadline | None = None) -> bool:
        """Solve those not tried yet, in this order. False if time ran out."""
        for number, batch in enumerate(self.batches(outages[~sweep.tried[outages]])):
            if number and deadline and deadline.passed:
                return False
            sweep.add(batch, self.flow.solve(sweep.closed, sweep.setpoints, batch))
        return True

    def batches(self, outages: Indices) -> Iterator[Indices]:
        size = max(_WORK_A_CALL // len(self.network.buses), _FEWEST_A_CALL)
        return (outages[first : first + size] for first in range(0, len(outages), size))

    def bridges(self, closed: Mask) -> Mask:
        return self.graph.bridges(closed)[0]

    @property
    def given_bridges(self) -> Mask:
        return self._connectivity.given_bridges

    def new_bridges(self, closed: Mask) -> Mask:
        return self._connectivity.new_bridges(closed, self.bridges(closed))

    def keeps_connected(self, closed: Mask) -> bool:
        """It splits no island, and makes no new bridge. Where outages limit the dispatch, none is `newly_splitting`."""
        (bridges, islands), given = self.graph.bridges(closed), self._connectivity.given_islands
        if self._connectivity.new_bridges(closed, bridges).any():
            return False
        if islands > 1 and count_pieces(given, island_labels(self.network, closed)) > given.max() + 1:
            return False
        return not (self.criteria.level.limits_dispatch and next(self._newly_splitting(closed), None) is not None)

    def newly_splitting(self, closed: Mask) -> list[int]:
        """The outages, new bridges apart, that cut off buses which they leave connected in the grid as given."""
        return list(self._newly_splitting(closed))

    def may_split(self, closed: Mask) -> Mask:
        """By outage. No other can cut off a bus."""
        return self.flow.takes(self.bridges(closed)) | self._unsplit._takes_several

    def _newly_splitting(self, closed: Mask) -> Iterator[int]:
        unsplit, given = self._unsplit, self._connectivity.given_islands
        suspects = unsplit._suspects[self.applicable(closed)[unsplit._suspects]] if len(unsplit._suspects) else ()
        if not len(suspects):
            return
        # What the plan has parted already, or joined, is no doing of an outage.
        home = np.unique(given * len(given) + self.flow.islands(closed), return_inverse=True)[1]
        for outage, islands in self.flow.splitting(closed, np.asarray(suspects)):
            cut_off = self.network.bus_origin[parted(home, islands)]
            if not unsplit._given_cut_off.get(outage, frozenset()).issuperset(cut_off.tolist()):
                yield outage

    @cached_property
    def _connectivity(self) -> Connectivity:
        return Connectivity(self.network) if self._unsplit is self else self._unsplit._connectivity.on(self.network)

    @cached_property
    def _takes_several(self) -> Mask:
        return np.array([len(outage.branches) > 1 for outage in self.criteria.outages], dtype=bool)

    @cached_property
    def _suspects(self) -> Indices:
        """The outages that may cut off more than they did with no new bridge. A bridge can, once lines are closed."""
        listed_bridges = self.flow.takes(self.given_bridges) & self.network.branches.closable.any()
        return np.flatnonzero(self._takes_several | listed_bridges)

    @cached_property
    def _given_cut_off(self) -> dict[int, frozenset[int]]:
        home, splitting = self._connectivity.given_islands, self.flow.splitting(self.network.as_given(), self._suspects)
        return {outage: frozenset(np.flatnonzero(parted(home, islands)).tolist()) for outage, islands in splitting}
