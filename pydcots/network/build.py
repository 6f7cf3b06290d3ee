"""From a file's tables to a Network."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from pydcots.network.angles import References, find_references, matpower_limits
from pydcots.network.case_data import (
    Branch,
    Bus,
    BusType,
    CaseData,
    Conventions,
    DcLine,
    Gen,
    bus_rows,
    embedded_generation,
    gross_demand,
    in_service,
)
from pydcots.network.conventions import restate
from pydcots.network.cost_rows import read_costs
from pydcots.network.costs import Costs
from pydcots.network.elements import Branches, Buses, DcLines, Generators
from pydcots.network.model import Network
from pydcots.network.pq_limits import PqLimits, read_pq_limits
from pydcots.network.problems import Problems, some_of
from pydcots.network.validation import validate_closable
from pydcots.runtime.arrays import Array, Indices, Mask

_USUAL_BASE = 100.0
# The mean load of a bus, in MVA, that the usual base suits. The solvers' tolerances are per unit: below this range
# they would be too loose, and above it too tight to meet.
_USUAL_LOADS = (1.0, 10_000.0)
# In per unit. Across less than the first, the rounding of two voltages comes near a power flow's tolerance, and no
# solver converges. Across the second, the two buses still act as one to about a millionth.
_LEAST_IMPEDANCE, _JUMPER_REACTANCE = 1e-7, 1e-6


def build_network(case: CaseData, closable: Collection[int] = ()) -> Network:
    """The tables must have passed `validate`. `closable` holds the 1-based rows of open branches to include."""
    base, live = case.working_base_mva or case.base_mva, in_service(case, "bus")
    may_close = np.isin(np.arange(len(case.branch)) + 1, list(closable)) & ~in_service(case, "branch")
    references = find_references(case, may_close)
    tables, numbers = restate(case, may_close, references.offset), case.bus[live, Bus.NUMBER].astype(np.int64)
    generators = _generators(tables, base, numbers)
    buses, notes = _buses(tables, base, references, generators)
    branches, dc_lines = _branches(tables, base, numbers, may_close), _dc_lines(tables, base, numbers)
    return Network(case, buses, generators, branches, dc_lines, notes + case.notes)


def with_working_base(case: CaseData) -> CaseData:
    """Choose the Network's base by the size of the loads, so that no answer depends on the file's."""
    bus, gen = case.bus[in_service(case, "bus")], case.gen[in_service(case, "gen")]
    loads = np.append(np.hypot(bus[:, Bus.PD], bus[:, Bus.QD]), -gen[gen[:, Gen.PMAX] <= 0, Gen.PMIN])
    loads = loads[(loads > 0) & np.isfinite(loads)]
    mean = float(loads.mean()) if len(loads) else _USUAL_BASE
    base = _USUAL_BASE if _USUAL_LOADS[0] <= mean <= _USUAL_LOADS[1] else 10.0 ** math.ceil(math.log10(mean))
    return replace(case, working_base_mva=None if base == case.base_mva else base)


def with_solvable_jumpers(case: CaseData, problems: Problems) -> CaseData:
    """Give a small reactance to the branches with next to none. `problems` only names them."""
    scale = case.base_mva / (case.working_base_mva or case.base_mva)
    size = np.hypot(case.branch[:, Branch.R], case.branch[:, Branch.X])
    jumpers = (size > 0) & (size < _LEAST_IMPEDANCE * scale)
    if not jumpers.any():
        return case
    branch, notes = case.branch.copy(), case.notes
    branch[jumpers, Branch.X] = reactance = _JUMPER_REACTANCE * scale
    if rows := np.flatnonzero(jumpers & in_service(case, "branch")).tolist():
        names = some_of(problems.element("branch", row) for row in rows)
        notes += (f"A jumper with next to no impedance is given a reactance of {reactance:g} pu: {names}.",)
    return replace(case, branch=branch, notes=notes)


def with_their_switches(network: Network, rows: Iterable[int]) -> tuple[int, ...]:
    """These 1-based branch rows, and the open switches at their ends. Closing a line means closing those too.

    Such a switch is a row of its own, to a bus where nothing but it and the line end.
    """
    case, rows = network.source, set(network.checked_rows(rows))
    ends, is_open = case.branch[:, [Branch.FROM, Branch.TO]], ~in_service(case, "branch")
    found = set(rows)
    for switch, label in enumerate(case.labels.get("branch", ()) if rows else ()):
        if is_open[switch] and re.fullmatch("switch [0-9]+", label):
            (bus,) = bus_rows(case, ends[switch, 1:])
            there = set((np.flatnonzero((ends == ends[switch, 1]).any(axis=1)) + 1).tolist()) - {switch + 1}
            is_bare = not case.bus[bus, Bus.PD : Bus.BS + 1].any() and ends[switch, 1] not in case.gen[:, Gen.BUS]
            if is_bare and len(there) == 1 and there <= rows:
                found.add(switch + 1)
    return tuple(sorted(found))


def with_closable(network: Network, rows: Iterable[int] | Literal["all"]) -> Network:
    """The grid with these 1-based rows as the open branches that a plan may close. Rows in service are passed over.

    "all" takes every open branch between buses in service. Raises InputError for a row that could not be closed.
    """
    case = network.source
    is_open = ~in_service(case, "branch")
    if isinstance(rows, str) and rows == "all":
        live = case.bus[in_service(case, "bus"), Bus.NUMBER]
        wanted = is_open & np.isin(case.branch[:, [Branch.FROM, Branch.TO]], live).all(axis=1)
    else:
        wanted = is_open & np.isin(np.arange(len(is_open)) + 1, network.checked_rows(rows))
    closable = tuple((np.flatnonzero(wanted) + 1).tolist())
    if closable == network.closed_rows(network.all_closed()):
        return network
    validate_closable(case, wanted)
    return replace(build_network(case, closable), notes=network.notes)


def scale_load(network: Network, factor: float) -> Network:
    """The same grid with all active and reactive demand multiplied by `factor`. Embedded generation stays."""
    bus = network.source.bus.copy()
    bus[:, [Bus.PD, Bus.QD]] = factor * gross_demand(network.source) - embedded_generation(network.source)
    return build_network(replace(network.source, bus=bus), network.closed_rows(network.all_closed()))


def _positions(numbers: Indices, wanted: Array) -> Indices:
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers, wanted, sorter=order)]


def _buses(
    case: CaseData, base: float, references: References, generators: Generators
) -> tuple[Buses, tuple[str, ...]]:
    live, notes = in_service(case, "bus"), []
    table, is_reference = case.bus[live], references.is_held[live]
    numbers = table[:, Bus.NUMBER].astype(np.int64)
    if not is_reference.any():
        largest = generators.bus[np.argmax(generators.pmax)]
        is_reference[largest] = True
        lack = " with a generator in service" if BusType.REFERENCE in table[:, Bus.TYPE] else ""
        notes.append(
            f"The grid has no reference bus (type 3){lack}. "
            f"Bus {numbers[largest]}, which has the largest generator, is used as the reference."
        )
    pd, qd, gs, bs = table[:, [Bus.PD, Bus.QD, Bus.GS, Bus.BS]].T / base
    vmin, vmax = table[:, Bus.VMIN], table[:, Bus.VMAX]
    angle, offset = np.radians(references.angle[live]), np.radians(references.offset[live])
    buses = Buses(np.flatnonzero(live) + 1, numbers, is_reference, pd, qd, gs, bs, vmin, vmax, angle, offset)
    return buses, tuple(notes)


def _generators(case: CaseData, base: float, numbers: Indices) -> Generators:
    kept = np.flatnonzero(in_service(case, "gen"))
    table, reactive = case.gen[kept], case.gencost[len(case.gen) :]
    pmin, pmax, qmin, qmax = table[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T / base
    costs = read_costs(case.gencost[kept], base)
    reactive_costs = read_costs(reactive[kept], base) if len(reactive) else Costs.zero(len(kept))
    limits = read_pq_limits(table, base)
    if case.conventions != Conventions.MATPOWER:  # only there has a dispatchable load a constant power factor
        limits = PqLimits._make(column[limits.lower != limits.upper] for column in limits)
    bus = _positions(numbers, table[:, Gen.BUS])
    return Generators(kept + 1, bus, pmin, pmax, qmin, qmax, costs, reactive_costs, limits)


def _branches(case: CaseData, base: float, numbers: Indices, closable: Mask) -> Branches:
    kept = np.flatnonzero(in_service(case, "branch") | closable)
    table = case.branch[kept]
    start, end = _positions(numbers, table[:, Branch.FROM]), _positions(numbers, table[:, Branch.TO])
    tap = np.where(table[:, Branch.TAP] > 0, table[:, Branch.TAP], 1.0)
    shift, (low, high) = np.radians(table[:, Branch.SHIFT]), matpower_limits(table)
    shunts = np.outer(table[:, Branch.B], [0, 0.5, 0, 0.5]) if case.branch_shunts is None else case.branch_shunts[kept]
    g_from, b_from, g_to, b_to = shunts.T

    # The first closed row between two buses sets the direction for all that are parallel to it.
    pair = np.minimum(start, end) * len(numbers) + np.maximum(start, end)
    order = np.argsort(closable[kept], kind="stable")
    pairs, first = np.unique(pair[order], return_index=True)
    flipped = start != start[order[first]][np.searchsorted(pairs, pair)]
    impedance_scale = np.where(flipped, tap**2, 1.0) * (base / case.base_mva)
    return Branches(
        row=kept + 1,
        from_bus=np.where(flipped, end, start),
        to_bus=np.where(flipped, start, end),
        flipped=flipped,
        r=table[:, Branch.R] * impedance_scale,
        x=table[:, Branch.X] * impedance_scale,
        g_from=np.where(flipped, g_to, g_from) / impedance_scale,
        b_from=np.where(flipped, b_to, b_from) / impedance_scale,
        g_to=np.where(flipped, g_from, g_to) / impedance_scale,
        b_to=np.where(flipped, b_from, b_to) / impedance_scale,
        tap=np.where(flipped, 1 / tap, tap),
        shift=np.where(flipped, -shift, shift),
        rating=np.where(table[:, Branch.RATE_A] > 0, table[:, Branch.RATE_A] / base, np.inf),
        angle_min=np.where(flipped, -high, low),
        angle_max=np.where(flipped, -low, high),
        closable=closable[kept],
    )


def _dc_lines(case: CaseData, base: float, numbers: Indices) -> DcLines:
    kept = np.flatnonzero(in_service(case, "dcline"))
    table = case.dcline[kept]
    power = table / base
    pmin, pmax, loss0, loss1 = (
        power[:, DcLine.PMIN],
        power[:, DcLine.PMAX],
        power[:, DcLine.LOSS0],
        table[:, DcLine.LOSS1],
    )
    # A negative limit means reverse flow, and binds at the to end. PowerModels turns a negative PMAX into a
    # positive bound, which would allow the forward flow that the file rules out; here it keeps its sign.
    pmin_from = np.where(pmin >= 0, pmin, (loss0 + pmin) / (1 - loss1))
    pmax_from = np.where(pmax >= 0, pmax, (loss0 + pmax) / (1 - loss1))
    return DcLines(
        row=kept + 1,
        from_bus=_positions(numbers, table[:, DcLine.FROM]),
        to_bus=_positions(numbers, table[:, DcLine.TO]),
        pmin_from=pmin_from,
        pmax_from=pmax_from,
        pmin_to=loss0 - (1 - loss1) * pmax_from,
        pmax_to=loss0 - (1 - loss1) * pmin_from,
        qmin_from=-power[:, DcLine.QMAXF],
        qmax_from=-power[:, DcLine.QMINF],
        qmin_to=-power[:, DcLine.QMAXT],
        qmax_to=-power[:, DcLine.QMINT],
        loss0=loss0,
        loss1=loss1,
        costs=read_costs(case.dclinecost[kept], base) if len(case.dclinecost) else Costs.zero(len(kept)),
    )
