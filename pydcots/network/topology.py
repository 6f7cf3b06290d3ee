"""Islands and bridges of a switched grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pydcots.network.model import Network
from pydcots.runtime.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class Energisation:
    """The part of a topology that an OPF must solve. An island with no load and no unit is dead, and left out."""

    live_buses: Mask
    live_branches: Mask
    references: Mask
    """At least one bus in every live island."""
    unserved_buses: Mask
    """Buses with load in an island that has no unit. Any of them rules out a solution."""


def island_labels(network: Network, closed: Mask) -> Indices:
    lines, size = network.branches, len(network.buses)
    graph = sparse.coo_array((np.ones(closed.sum()), (lines.from_bus[closed], lines.to_bus[closed])), (size, size))
    return connected_components(graph, directed=False)[1]


def count_islands(network: Network, closed: Mask) -> int:
    return int(island_labels(network, closed).max()) + 1


def given_islands(network: Network) -> Indices:
    """Each bus's island in the file, before any line is switched or any bus is split."""
    return island_labels(network.unsplit, network.as_given())[network.bus_origin]


def count_pieces(given: Indices, islands: Indices) -> int:
    """Into how many pieces these islands divide the given ones. Both are labels by bus."""
    return len(np.unique(given.astype(np.int64) * len(islands) + islands))


def splits_an_island(network: Network, closed: Mask) -> bool:
    """Whether two buses that the file connects are no longer connected, or the two busbars of a split bus."""
    lines, island = network.branches, island_labels(network, closed)
    is_parted = (island[lines.from_bus] != island[lines.to_bus])[network.as_given()].any()
    return bool(is_parted or (island != island[network.bus_origin]).any())


def energise(network: Network, closed: Mask) -> Energisation:
    buses, units = network.buses, network.units
    island = island_labels(network, closed)
    live = np.isin(island, island[units.bus])
    references = buses.is_reference & live
    by_size = units.bus[np.argsort(-units.pmax, kind="stable")]
    largest = by_size[np.unique(island[by_size], return_index=True)[1]]
    references[largest[~np.isin(island[largest], island[references])]] = True
    return Energisation(
        live_buses=live,
        live_branches=closed & live[network.branches.from_bus],
        references=references,
        unserved_buses=~live & ((buses.pd != 0) | (buses.qd != 0)),
    )


def find_bridges(network: Network, closed: Mask) -> Mask:
    """The closed branches whose opening would split an island. NetworkX's search takes no parallel edges."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(network.buses))]
    lines = network.branches
    ends = zip(
        np.flatnonzero(closed).tolist(), lines.from_bus[closed].tolist(), lines.to_bus[closed].tolist(), strict=True
    )
    for line, start, end in ends:
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))

    bridges = np.zeros(len(closed), dtype=bool)
    depth = [-1] * len(neighbours)
    highest_reach = [0] * len(neighbours)
    for root in range(len(neighbours)):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            bus, entered_by, unvisited = path[-1]
            for other, line in unvisited:
                if depth[other] < 0:
                    depth[other] = highest_reach[other] = len(path)
                    path.append((other, line, iter(neighbours[other])))
                    break
                if line != entered_by:
                    highest_reach[bus] = min(highest_reach[bus], depth[other])
            else:
                path.pop()
                if path:
                    parent = path[-1][0]
                    highest_reach[parent] = min(highest_reach[parent], highest_reach[bus])
                    bridges[entered_by] = highest_reach[bus] > depth[parent]
    return bridges
