"""The level `connected`, checked without the search's compiled code."""

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.formats.outages.lists import line_outage
from pydcots.network import Network
from pydcots.network.topology import find_bridges, island_labels
from pydcots.outcome.security import LimitKind, OutageLimit
from pydcots.runtime.arrays import Mask


def new_bridges(network: Network, closed: Mask) -> Mask:
    """A closed line that joins two islands is none of them: its loss only parts what was apart."""
    lines, given = network.branches, network.as_given()
    island = island_labels(network, given)
    within = island[lines.from_bus] == island[lines.to_bus]
    return find_bridges(network, closed) & ~find_bridges(network, given) & within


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
        records.append(OutageLimit(outage=line_outage(row), lines=(row,), kind=LimitKind.SPLITTING, value=load))
        most = max(most, load, generation)
    return records, most
