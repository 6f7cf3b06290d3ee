"""The checks that a grid's tables must pass. Of an out-of-service row, only its buses and status matter."""

from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pydcots.network.angles import powermodels_limits
from pydcots.network.case_data import (
    ENDS,
    Branch,
    Bus,
    BusType,
    CaseData,
    Conventions,
    DcLine,
    Gen,
    bus_rows,
    in_service,
)
from pydcots.network.cost_rows import check_costs
from pydcots.network.problems import Problems, show, some_of
from pydcots.runtime.arrays import Array, Mask

_LARGEST_BUS_NUMBER = 2**53  # beyond it, neighbouring whole numbers are the same float
_LEAST_IMPEDANCE = 1e-15  # per unit; the reciprocal of less swamps every other admittance in a double
_WIDEST_TAP = 1e6  # a ratio beyond it, or below its reciprocal, is a mistake of units
_FINITE: dict[str, list[IntEnum]] = {
    "bus": [Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VMAX, Bus.VMIN],
    "gen": [],
    "branch": [Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT],
    "dcline": [DcLine.LOSS0, DcLine.LOSS1],
}
_RANGES: dict[str, list[tuple[IntEnum, IntEnum]]] = {
    "bus": [(Bus.VMIN, Bus.VMAX)],
    "gen": [(Gen.PMIN, Gen.PMAX), (Gen.QMIN, Gen.QMAX)],
    "branch": [(Branch.ANGMIN, Branch.ANGMAX)],
    "dcline": [(DcLine.PMIN, DcLine.PMAX), (DcLine.QMINF, DcLine.QMAXF), (DcLine.QMINT, DcLine.QMAXT)],
}


def validate(case: CaseData, problems: Problems) -> None:
    """Raise one InputError with everything in `problems`, and all else that is wrong with the tables."""
    if "bus" not in problems.row_names:
        problems.row_names["bus"] = [f"bus {show(number)}" for number in case.bus[:, Bus.NUMBER].tolist()]
    active = {table: in_service(case, table) for table in _FINITE}
    _check_buses(case, active["bus"], problems)
    for table, rows in active.items():
        _check_values(table, getattr(case, table), rows, problems)
    for table in ENDS:
        _check_connections(case, table, problems)
    _check_branches(case.branch, active["branch"], problems)
    if case.conventions == Conventions.POWERMODELS:
        _check_room_for_angles(case.branch, active["branch"], problems)
    losses = case.dcline[:, DcLine.LOSS1]
    problems.add_rows(
        "dcline", active["dcline"] & (losses >= 1), lambda i: f"has LOSS1 {show(losses[i])}. It is a fraction below 1."
    )
    check_costs(case, "gencost", active["gen"], problems)
    check_costs(case, "dclinecost", active["dcline"], problems)
    unreadable = problems.unreadable_fields | {table for table, _ in problems.unreadable_rows}
    if unreadable.isdisjoint({"bus", "gen", "branch", "dcline", "switch"}):
        _check_supply(case, active, problems)
    if not problems:
        return
    # A missing reference is listed only beside other faults. Alone, it is repaired with a warning.
    if "bus" not in unreadable and BusType.REFERENCE not in case.bus[:, Bus.TYPE]:
        problems.add_field("bus", "has no reference bus. Give type 3 to a bus with a generator.")
    raise problems.error()


def validate_closable(case: CaseData, rows: Mask) -> None:
    """Raise InputError unless these open branches would pass as closed ones."""
    problems = Problems(f"{case.name}, with the lines that may be closed,")
    start, end = case.branch[:, [Branch.FROM, Branch.TO]].T
    isolated = case.bus[~in_service(case, "bus"), Bus.NUMBER]
    dead_end = np.isin(start, isolated) | np.isin(end, isolated)
    problems.add_rows("branch", rows & dead_end, lambda i: "ends at an isolated bus (type 4). Give that bus type 1.")
    problems.add_rows("branch", rows & (start == end), lambda i: f"connects bus {show(start[i])} to itself.")
    _check_values("branch", case.branch, rows, problems)
    _check_branches(case.branch, rows, problems)
    if case.conventions == Conventions.POWERMODELS:
        _check_room_for_angles(case.branch, rows, problems)
    if problems:
        raise problems.error()


def _check_buses(case: CaseData, active: Mask, problems: Problems) -> None:
    bus = case.bus
    number, kind, vmin, vmax = bus[:, [Bus.NUMBER, Bus.TYPE, Bus.VMIN, Bus.VMAX]].T
    whole = (number >= 0) & (number < _LARGEST_BUS_NUMBER) & (number == np.floor(number))
    problems.add_rows("bus", ~whole, lambda i: "needs a whole number from 0 to 2^53 as its bus number.")
    first = bus_rows(case, number)
    problems.add_rows(
        "bus",
        whole & (first != np.arange(len(bus))),
        lambda i: f"is a duplicate: rows {first[i] + 1} and {i + 1} of {problems.prefix}bus have that number.",
    )
    known = np.isin(kind, [0, *BusType])  # PowerModels takes type 0 as an ordinary bus
    problems.add_rows("bus", ~known, lambda i: f"has type {show(kind[i])}, not 1, 2, 3 or 4.")
    problems.add_rows(
        "bus",
        active & (vmin <= vmax) & ((vmin < 0) | (vmax <= 0)),
        lambda i: f"has the voltage limits {show(vmin[i])} to {show(vmax[i])}. Give positive per-unit magnitudes.",
    )


def _check_values(name: str, table: Array, active: Mask, problems: Problems) -> None:
    def refuse(column: IntEnum, wrong: Mask, need: str) -> None:
        problems.add_rows(name, active & wrong, lambda i: f"has {column.name} = {show(table[i, column])}. {need}")

    for column in _FINITE[name]:
        refuse(column, ~np.isfinite(table[:, column]), "It must be a finite number.")
    for low, high in _RANGES[name]:
        for column, beyond, free in ((low, np.inf, "-Inf"), (high, -np.inf, "Inf")):
            if column not in _FINITE[name]:
                wrong = np.isnan(table[:, column]) | (table[:, column] == beyond)
                refuse(column, wrong, f"Give a number, or {free} for no limit.")
        for row in np.flatnonzero(active & (table[:, low] > table[:, high])).tolist():
            complaint = f"has {low.name} {show(table[row, low])} above {high.name} {show(table[row, high])}."
            problems.add_row(name, row, complaint, kind=(name, low))
    if name == "branch":
        refuse(Branch.RATE_A, ~(table[:, Branch.RATE_A] >= 0), "Give a rating in MVA, or 0 for no limit.")


def _check_connections(case: CaseData, name: str, problems: Problems) -> None:
    table, (status, columns) = getattr(case, name), ENDS[name]
    problems.add_rows(name, np.isnan(table[:, status]), lambda i: "has STATUS = NaN. Give 1 for in service, or 0.")
    if "bus" in problems.unreadable_fields:
        return
    for column, verb in zip(columns, ["is"] if name == "gen" else ["starts", "ends"], strict=True):
        for row in np.flatnonzero(bus_rows(case, table[:, column]) < 0).tolist():
            complaint = f"{verb} at bus {show(table[row, column])}, which is not in {problems.prefix}bus."
            problems.add_row(name, row, complaint, kind=(name, "unknown bus"))
    if name != "gen":
        start, end = table[:, columns].T
        loops = (table[:, status] > 0) & (start == end)
        problems.add_rows(name, loops, lambda i: f"connects bus {show(start[i])} to itself.")


def _check_branches(branch: Array, active: Mask, problems: Problems) -> None:
    problems.add_rows(
        "branch",
        active & (np.hypot(branch[:, Branch.R], branch[:, Branch.X]) < _LEAST_IMPEDANCE),
        lambda i: "has zero impedance. Give it a small reactance, or merge its two buses.",
    )
    tap = branch[:, Branch.TAP]
    problems.add_rows(
        "branch",
        active & np.isfinite(tap) & (tap > 0) & ((tap < 1 / _WIDEST_TAP) | (tap > _WIDEST_TAP)),
        lambda i: f"has TAP = {show(tap[i])}. A tap ratio is per unit, near 1, or 0 for a line.",
    )


def _check_room_for_angles(branch: Array, active: Mask, problems: Problems) -> None:
    low, high = powermodels_limits(branch)
    given = branch[:, [Branch.ANGMIN, Branch.ANGMAX]]
    problems.add_rows(
        "branch",
        active & (low > high) & (given[:, 0] <= given[:, 1]) & np.isfinite(low + high),
        lambda i: (
            f"has the angle limits {show(given[i, 0])}° to {show(given[i, 1])}°, which leave no room "
            "once a limit of 90° or more is taken as 60°."
        ),
    )


def _check_supply(case: CaseData, active: dict[str, Mask], problems: Problems) -> None:
    if not active["gen"].any():
        problems.add_field("gen", "has no generator in service.")
        return
    links = np.vstack([getattr(case, name)[active[name]][:, ENDS[name][1]] for name in ("branch", "dcline")])
    ends = bus_rows(case, links)
    sound, size = (ends >= 0).all(axis=1) & (ends[:, 0] != ends[:, 1]), len(case.bus)
    graph = sparse.coo_array((np.ones(sound.sum()), tuple(ends[sound].T)), shape=(size, size))
    island = connected_components(graph, directed=False)[1]
    # A faulty branch may be what should feed an island, so the buses at its ends count as fed.
    fed = np.append(bus_rows(case, case.gen[active["gen"], Gen.BUS]), ends[~sound])
    loaded = active["bus"] & (case.bus[:, [Bus.PD, Bus.QD]] != 0).any(axis=1)
    loaded &= bus_rows(case, case.bus[:, Bus.NUMBER]) == np.arange(size)
    starved: dict[int, list[int]] = {}
    for row in np.flatnonzero(loaded & ~np.isin(island, island[fed[fed >= 0]])).tolist():
        starved.setdefault(island[row], []).append(row)
    for rows in starved.values():
        others = f", with {some_of(problems.element('bus', row) for row in rows[1:])}," if rows[1:] else ""
        problems.add(
            f"{problems.element('bus', rows[0])}{others} is in an island with load "
            f"({case.bus[rows, Bus.PD].sum():g} MW) and no generation. Connect it, or take it out of service (type 4).",
            problems.line("bus", rows[0]),
            kind="island",
        )
