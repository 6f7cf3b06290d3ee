"""Where to draw each bus, since case files have no coordinates. The same grid always gets the same places.

This is sparse stress majorisation: distance on the page follows the number of lines between two buses. Each bus
heeds only its near neighbours and a fixed number of pivots, so time and memory grow with the grid's size alone.
A place is a complex number, and a line is about one unit long.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from pydcots.runtime.arrays import Array, ComplexArray, Indices

_PIVOTS = 80  # More hold the overall shape better; each costs one number a bus in every round.
_NEAR_HOPS = 3  # More untangle each neighbourhood better, with many more pairs.
_MOST_PAIRS_A_BUS = 400  # Caps the memory that a bus with very many lines can claim.
_ROUNDS = 60  # Each costs one sparse solve, and moves the buses less than the last.
_LINE_WEIGHT = 3.0  # More makes the lines' lengths even, at the cost of the overall shape.
_CLEARANCE = 0.75  # Between buses, in line lengths: room for their numbers, at the cost of bent lines.
_LINE_CLEARANCE = 0.32  # Likewise, between a bus and a line that passes it.
_MOST_BUSES_TIDIED = 100  # Moving buses off lines takes buses × lines, and shows only where buses are numbered.
_CROWD = 6  # The neighbours that push a bus away: about as many as fit round it.
_ISLAND_GAP = 1.5  # Longer than a line, so that islands do not look joined.
_PAGE_ASPECT = 1.5  # Islands are set out to fill a figure of about this shape.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def adjacency(size: int, from_bus: Indices, to_bus: Indices) -> sparse.csr_array:
    joined = sparse.csr_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(size, size))
    return sparse.csr_array((joined + joined.T) > 0, dtype=float)


def place_buses(graph: sparse.csr_array) -> ComplexArray:
    island = connected_components(graph, directed=False)[1]
    by_island = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    by_island.sort(key=len, reverse=True)
    shapes = [_place_island(graph[buses][:, buses]) if len(buses) > 1 else np.zeros(1, complex) for buses in by_island]
    places = np.zeros(graph.shape[0], complex)
    places[np.concatenate(by_island)] = np.concatenate(_shelve(shapes))
    return places


def _place_island(graph: sparse.csr_array) -> ComplexArray:
    pivots, hops = _choose_pivots(graph)
    places = _relax(graph, pivots, hops, _first_guess(hops))
    for _ in range(_ROUNDS // 2):
        places = places + _away_from_buses(places)
        if len(places) <= _MOST_BUSES_TIDIED:
            places = places + _away_from_lines(graph, places)
    return _lay_flat(places)


def _choose_pivots(graph: sparse.csr_array) -> tuple[Indices, Array]:
    """Each pivot is the bus farthest from those before it. Also gives the hops from every bus to every pivot."""
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(np.argmax(nearest)))
        hops.append(shortest_path(graph, method="D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops).T


def _first_guess(hops: Array) -> ComplexArray:
    """Classical scaling against the pivots."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    axes *= np.where(axes[0] < 0, -1, 1)  # an eigenvector's sign is arbitrary
    places = axes[:, 1] + 1j * axes[:, 0]
    nudge = 0.2 * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(places)))  # parts buses with the same neighbours
    return places * hops.max() / (2 * abs(places).max()) + nudge


def _near_pairs(graph: sparse.csr_array) -> tuple[Indices, Indices, Array]:
    """Buses within a few hops of each other. A bus with very many lines shortens the reach, to keep this sparse."""
    size = graph.shape[0]
    reached, hops = sparse.csr_array(graph + sparse.eye_array(size)), graph.copy()
    for distance in range(2, _NEAR_HOPS + 1):
        if np.diff(graph.indptr)[reached.indices].sum() > _MOST_PAIRS_A_BUS * size:
            break
        wider = sparse.csr_array((reached @ graph + reached) > 0, dtype=float)
        hops, reached = hops + distance * (wider - (reached > 0)), wider
    pairs = hops.tocoo()
    apart = (pairs.row != pairs.col) & (pairs.data > 0)
    return pairs.row[apart], pairs.col[apart], pairs.data[apart]


def _relax(graph: sparse.csr_array, pivots: Indices, hops: Array, places: ComplexArray) -> ComplexArray:
    size = len(places)
    bus, other, length = _near_pairs(graph)
    weight = np.where(length == 1, _LINE_WEIGHT, length**-2.0)
    # A pivot stands for half the buses nearest to it. Those that are near a bus already count among its pairs.
    region = np.maximum(np.bincount(hops.argmin(axis=1), minlength=len(pivots)) / 2, 1)
    pull = np.where(hops > length.max(), region / np.maximum(hops, 1) ** 2, 0.0)
    springs = sparse.csr_array((weight, (bus, other)), shape=(size, size))
    inertia = 0.01  # holds an island in place when no pivot is far enough to do so
    stiffness = sparse.diags_array(springs.sum(axis=1) + pull.sum(axis=1) + inertia) - springs
    solver = splu(sparse.csc_array(stiffness), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    reach = pull * hops
    for _ in range(_ROUNDS):
        push = weight * length * _direction(places[bus] - places[other])
        target = pull @ places[pivots] + (reach * _direction(places[:, None] - places[pivots])).sum(axis=1)
        target += np.bincount(bus, push.real, size) + 1j * np.bincount(bus, push.imag, size) + inertia * places
        solved = solver.solve(np.column_stack([target.real, target.imag]))
        places = (places + 3 * (solved[:, 0] + 1j * solved[:, 1])) / 4  # a full step can swing to and fro
    return places


def _direction(offsets: ComplexArray) -> ComplexArray:
    return offsets * (1 / np.maximum(abs(offsets), 1e-9))


def _away_from_buses(places: ComplexArray) -> ComplexArray:
    points = np.column_stack([places.real, places.imag])
    distance, neighbour = KDTree(points).query(points, k=min(_CROWD, len(places)))
    overlap = np.maximum(_CLEARANCE - distance, 0)
    return 0.2 * (overlap * _direction(places[:, None] - places[neighbour])).sum(axis=1)


def _away_from_lines(graph: sparse.csr_array, places: ComplexArray) -> ComplexArray:
    """A bus on top of a passing line looks joined to it. This weighs every bus against every line: small grids only."""
    start, end = sparse.triu(graph, k=1).nonzero()
    heading = _direction(places[end] - places[start])
    seen = (places[:, None] - places[start]) * heading.conj()  # along each line, and across it
    beside = (seen.real > 0.1) & (seen.real < abs(places[end] - places[start]) - 0.1)
    push = 1j * heading * beside * np.copysign(np.maximum(_LINE_CLEARANCE - abs(seen.imag), 0), seen.imag)
    return 0.3 * push.sum(axis=1) / np.maximum(np.count_nonzero(push, axis=1), 1)


def _lay_flat(places: ComplexArray) -> ComplexArray:
    """Turn the long axis level, and put the lower left corner at zero."""
    places = places - places.mean()
    places = places * np.exp(-0.5j * np.angle((places**2).sum()))
    return places - complex(places.real.min(), places.imag.min())


def _shelve(shapes: list[ComplexArray]) -> list[ComplexArray]:
    """Set islands side by side in rows, from the top."""
    boxes = np.array([(shape.real.max(), shape.imag.max()) for shape in shapes]) + _ISLAND_GAP
    page_width = max(boxes[:, 0].max(), 1.2 * np.sqrt(_PAGE_ASPECT * boxes.prod(axis=1).sum()))
    placed, left, top, bottom = [], 0.0, 0.0, 0.0
    for shape, (width, height) in zip(shapes, boxes, strict=True):
        if left + width > page_width:
            left, top = 0.0, bottom
        placed.append(shape + complex(left, top - height))
        left, bottom = left + width, min(bottom, top - height)
    return placed
