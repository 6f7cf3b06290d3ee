"""Angles as each tool reads them: the limits across branches, the reference buses, and the vector groups."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pydcots.network.case_data import Branch, Bus, BusType, CaseData, Conventions, Gen, bus_rows, in_service
from pydcots.runtime.arrays import Array, Indices, Mask

POWERMODELS_LIMIT = 1.0472
"""PowerModels' own figure, which is not quite 60°."""
CLOCK_STEP = 30.0
"""A vector group shifts the angle by a multiple of this, in degrees."""
_LARGE_SHIFT = 45.0  # In degrees. A flat start copes with smaller shifts, so those stay in the model.


def matpower_limits(branch: Array) -> tuple[Array, Array]:
    """In radians. Two zeros, and a limit of 360° or more, are no limit."""
    low, high = branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
    unset = (low == 0) & (high == 0)
    return (
        np.where(unset | (low <= -360), -np.inf, np.radians(low)),
        np.where(unset | (high >= 360), np.inf, np.radians(high)),
    )


def powermodels_limits(branch: Array) -> tuple[Array, Array]:
    return narrowed_limits(*matpower_limits(branch))


def narrowed_limits(low: Array, high: Array) -> tuple[Array, Array]:
    """About 60° in place of each limit of 90° or more, since the relaxations take their tangents."""
    return np.where(low <= -np.pi / 2, -POWERMODELS_LIMIT, low), np.where(high >= np.pi / 2, POWERMODELS_LIMIT, high)


class References(NamedTuple):
    """By row of the bus table, in degrees. The file's angle is the models' plus `offset`."""

    is_held: Mask
    angle: Array
    offset: Array


def find_references(case: CaseData, closable: Mask) -> References:
    """MATPOWER holds every reference bus at its VA, PowerModels each at zero, and pandapower only an island's first.

    `closable` marks the open branches that a plan may close.
    """
    closed = in_service(case, "branch")
    island, joined = _islands(case, closed), _islands(case, closed | closable)
    marked, held = case.bus[:, Bus.TYPE] == BusType.REFERENCE, generating_references(case)
    if case.conventions == Conventions.MATPOWER:
        held |= marked & _has_company(marked, island)
    elif case.conventions == Conventions.PANDAPOWER:
        held &= _first(held, island) == np.arange(len(held))
    tied = _has_company(held, island)
    # A lone reference only says where its island's angles are counted from. If a plan may join two islands, only one
    # of their references is held, since holding both would fix the flow between them.
    lead = np.where(_first(tied, joined) >= 0, _first(tied, joined), _first(held, joined))
    held &= tied | (lead == np.arange(len(held)))

    offset = np.zeros(len(held))
    if case.conventions == Conventions.POWERMODELS:
        return References(held, np.zeros(len(held)), offset)
    given = np.where(tied, np.nan_to_num(case.bus[:, Bus.VA], posinf=0, neginf=0), 0.0)
    if has_large_shift(case, closed | closable):
        offset = _vector_groups(case, closed, closable)
    offset += np.where(lead >= 0, (given - offset)[lead], 0.0)
    return References(held, np.where(tied, wrapped(given - offset), 0.0), offset)


def generating_references(case: CaseData) -> Mask:
    generating = np.isin(case.bus[:, Bus.NUMBER], case.gen[in_service(case, "gen"), Gen.BUS])
    return (case.bus[:, Bus.TYPE] == BusType.REFERENCE) & generating


def sharing_an_island(case: CaseData, buses: Mask) -> Mask:
    return _has_company(buses, _islands(case, in_service(case, "branch")))


def shifts(branch: Array) -> Array:
    """In degrees. To MATPOWER, a negative tap ratio is a half turn."""
    return branch[:, Branch.SHIFT] + 180 * (branch[:, Branch.TAP] < 0)


def has_large_shift(case: CaseData, rows: Mask) -> bool:
    branch = case.branch[rows]
    return bool(((abs(branch[:, Branch.SHIFT]) > _LARGE_SHIFT) | (branch[:, Branch.TAP] < 0)).any())


def wrapped(degrees: Array) -> Array:
    return degrees - 360 * np.round(degrees / 360)


def _vector_groups(case: CaseData, closed: Mask, closable: Mask) -> Array:
    """Angles across which each transformer of a spanning forest has just its clock's shift.

    The forest takes the smallest shifts first, so that a phase shifter in a loop keeps its own.
    """
    rows = np.flatnonzero(closed | closable)
    branch = case.branch[rows]
    clock = wrapped(CLOCK_STEP * np.round(shifts(branch) / CLOCK_STEP))
    size = abs(clock)
    with np.errstate(invalid="ignore"):
        middle = np.nan_to_num(np.degrees(np.add(*matpower_limits(branch))) / 2, posinf=0, neginf=0)
    clock = middle + wrapped(clock - middle)  # 330° or −30°, whichever the file's limits allow
    level = closed.copy()
    level[rows[clock != 0]] = False
    zone = _islands(case, level)
    start, end = zone[bus_rows(case, branch[:, [Branch.FROM, Branch.TO]])].T
    group, angle = np.arange(zone.max() + 1), np.zeros(zone.max() + 1)
    order = np.lexsort([size, closable[rows]])
    for line in order[(start != end)[order]]:
        if group[start[line]] != group[end[line]]:
            beyond = group == group[end[line]]
            angle[beyond] += angle[start[line]] - clock[line] - angle[end[line]]
            group[beyond] = group[start[line]]
    return angle[zone]


def _islands(case: CaseData, closed: Mask) -> Indices:
    ends = bus_rows(case, case.branch[closed][:, [Branch.FROM, Branch.TO]])
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(case.bus), len(case.bus)))
    return connected_components(graph, directed=False)[1]


def _has_company(buses: Mask, island: Indices) -> Mask:
    return buses & (np.bincount(island, buses)[island] > 1)


def _first(buses: Mask, island: Indices) -> Indices:
    """For every bus, the first of `buses` in its island, or −1."""
    rows, first = np.flatnonzero(buses), np.full(island.max() + 1, -1)
    islands, places = np.unique(island[rows], return_index=True)
    first[islands] = rows[places]
    return first[island]
