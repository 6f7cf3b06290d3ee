"""The one rule for connectivity, and what an outage that breaks it cuts off. None of it needs compiled code."""

from copy import copy
from typing import Self

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.names import line_name
from pydcots.network.topology import count_pieces, find_bridges, given_islands, island_labels
from pydcots.outcome.security import LimitKind, OutageLimit
from pydcots.runtime.arrays import Mask


class Connectivity:
    """No line that was not a bridge of the grid as given may part two buses that this grid connects."""

    def __init__(self, network: Network) -> None:
        unsplit = network.unsplit
        self.network, self._unsplit_islands = network, given_islands(unsplit)
        self.given_islands = self._unsplit_islands[network.bus_origin]
        """By bus."""
        self.given_bridges = find_bridges(unsplit, unsplit.as_given())
        self._is_tie = (
            self._unsplit_islands[unsplit.branches.from_bus] != self._unsplit_islands[unsplit.branches.to_bus]
        )

    def on(self, network: Network) -> Self:
        """For the same grid with other buses split."""
        other = copy(self)
        other.network, other.given_islands = network, self._unsplit_islands[network.bus_origin]
        return other

    def new_bridges(self, closed: Mask, bridges: Mask | None = None) -> Mask:
        """`bridges` are all those of the topology, where the caller has them."""
        new = (find_bridges(self.network, closed) if bridges is None else bridges) & ~self.given_bridges
        # Losing a tie between islands only parts what was apart, unless one of them has come to hang together by it.
        for tie in np.flatnonzero(new & self._is_tie):
            new[tie] = self._pieces(closed & (np.arange(len(closed)) != tie)) > self._pieces(closed)
        return new

    def _pieces(self, closed: Mask) -> int:
        return count_pieces(self.given_islands, island_labels(self.network, closed))


def new_bridges(network: Network, closed: Mask) -> Mask:
    return Connectivity(network).new_bridges(closed)


def cut_off_mw(network: Network, solution: AcSolution, buses: Mask) -> tuple[float, float]:
    """Their load and their generation."""
    gens = network.generators
    generation = solution.p[: len(gens)][buses[gens.bus]]
    load = network.buses.pd[buses].sum() - generation[gens.pmax[buses[gens.bus]] <= 0].sum()
    return float(load * network.base_mva), float(generation[gens.pmax[buses[gens.bus]] > 0].sum() * network.base_mva)


def behind(network: Network, closed: Mask, bridge: int) -> Mask:
    """The buses on the smaller side of a bridge."""
    island = island_labels(network, closed & (np.arange(len(closed)) != bridge))
    sides = (island == island[ends[bridge]] for ends in (network.branches.to_bus, network.branches.from_bus))
    return min(sides, key=np.count_nonzero)


def bridge_records(network: Network, solution: AcSolution) -> tuple[list[OutageLimit], float]:
    """One for each new bridge, and the most load or generation that any cuts off, in MW."""
    records, most = [], 0.0
    for line in np.flatnonzero(new_bridges(network, solution.closed)).tolist():
        load, generation = cut_off_mw(network, solution, behind(network, solution.closed, line))
        row = int(network.branches.row[line])
        name = line_name(network.unsplit, row)
        records.append(OutageLimit(outage=name, lines=(row,), kind=LimitKind.SPLITTING, value=load))
        most = max(most, load, generation)
    return records, most
