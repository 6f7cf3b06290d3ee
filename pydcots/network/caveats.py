"""Warnings about a valid grid: where a convention decides what it means, and the user may expect otherwise."""

from collections.abc import Iterator

import numpy as np

from pydcots.network.angles import POWERMODELS_LIMIT, generating_references, matpower_limits, shifts, wrapped
from pydcots.network.case_data import ENDS, Branch, Bus, BusType, CaseData, Conventions, Gen, in_service
from pydcots.network.conventions import (
    lopsided_dc_lines,
    merged_by_powermodels,
    tied_references,
    unusable_reactive_costs,
)
from pydcots.network.model import Network
from pydcots.network.pq_limits import (
    capability_columns,
    has_fixed_power_factor,
    has_sound_curve,
    is_dispatchable_load,
)
from pydcots.network.problems import Problems, some_of
from pydcots.runtime.arrays import Array, Mask

_Finding = tuple[str, Mask, str]
"""A table, the rows of it that are meant, and what to say of them."""
_AT_LIMIT = 1e-4  # In radians: well beyond where a solver stops short of a limit that binds.
# In degrees. A branch seldom carries its flow at a wider angle than this, so angle limits that lie further from its
# phase shift leave no solution.
_WORKING_ANGLE = 45.0
_TIED_REFERENCES = {
    Conventions.MATPOWER: "each is held at its angle in the file, as in MATPOWER, which restricts the flows",
    Conventions.PANDAPOWER: "only the first is held at its angle, as in pandapower's OPF",
    Conventions.POWERMODELS: "each is held at angle zero",
}


def caveats(network: Network, problems: Problems) -> tuple[str, ...]:
    """`problems` only names the elements."""
    case = network.source
    own = _powermodels_findings(case) if case.conventions == Conventions.POWERMODELS else _matpower_findings(case)
    return tuple(
        f"{text}: {some_of(problems.element(table, row) for row in np.flatnonzero(rows).tolist())}."
        for table, rows, text in (*_structure_findings(case), *own, *_unread_values(case))
        if rows.any()
    ) + tuple(_whole_grid_findings(network))


def _structure_findings(case: CaseData) -> Iterator[_Finding]:
    bus, live = case.bus, in_service(case, "bus")
    yield "bus", ~live & (bus[:, [Bus.PD, Bus.QD]] != 0).any(axis=1), "Load at an isolated bus (type 4) is not served"
    yield "bus", bus[:, Bus.TYPE] == 0, "A bus of type 0 is taken as an ordinary bus"
    for table, (status, _) in ENDS.items():
        cut_off = (getattr(case, table)[:, status] > 0) & ~in_service(case, table)
        yield table, cut_off, "Taken as out of service, being at an isolated bus (type 4)"
    tied, generating = tied_references(case), generating_references(case)
    yield "bus", tied, f"Several reference buses share an island, and {_TIED_REFERENCES[case.conventions]}"
    if generating.any():
        empty = (bus[:, Bus.TYPE] == BusType.REFERENCE) & ~generating & ~tied
        yield "bus", empty, "A reference bus with no generator in service is taken as an ordinary bus"


def _powermodels_findings(case: CaseData) -> Iterator[_Finding]:
    gen, branch, running, closed = case.gen, case.branch, in_service(case, "gen"), in_service(case, "branch")
    low, high = matpower_limits(branch)
    unset = closed & ((low <= -np.pi / 2) | (high >= np.pi / 2))
    yield "branch", unset, "Angle limits that are unset, or 90° or more, are taken as ±60°"
    shifted = unset & (abs(branch[:, Branch.SHIFT]) >= 60)
    yield "branch", shifted, "A phase shift of 60° or more counts against that limit, so there may be no solution"
    yield "branch", closed & (branch[:, Branch.TAP] < 0), "A negative tap ratio is taken as 1"
    if case.release is None:  # PGLib defines its problem without that rule
        loads = running & is_dispatchable_load(gen)
        yield "gen", loads, "A dispatchable load is not held at a constant power factor, as it is in MATPOWER"
    yield "gen", running & has_sound_curve(gen), "A PQ capability curve is not used, as PowerModels has none"
    for table in ("gen", "dcline"):
        text = "PowerModels' merging of nearly equal slopes changes a cost, which --conventions matpower keeps"
        yield table, merged_by_powermodels(case, table), text
    yield "dcline", lopsided_dc_lines(case), "Reactive limits bound the flow out of the bus, not into it as in MATPOWER"


def _matpower_findings(case: CaseData) -> Iterator[_Finding]:
    """What MATPOWER itself would stop at, or fail on."""
    gen, running = case.gen, in_service(case, "gen")
    low, high = np.degrees(matpower_limits(case.branch))
    with np.errstate(invalid="ignore"):
        beyond = abs(wrapped(shifts(case.branch) - (low + high) / 2)) > (high - low) / 2 + _WORKING_ANGLE
    text = "The file's angle limits lie far from the phase shift, which counts against them. There may be no solution"
    yield "branch", in_service(case, "branch") & beyond, text
    if case.conventions == Conventions.MATPOWER:
        free = running & is_dispatchable_load(gen) & ~has_fixed_power_factor(gen)
        yield "gen", free, "A dispatchable load's power factor is left free, unless one of QMIN and QMAX is 0"
    unsound = running & capability_columns(gen)[:, :2].any(axis=1) & ~has_sound_curve(gen)
    yield "gen", unsound, "A PQ capability curve that is empty or incomplete is not used"
    text = "A reactive power cost is not used unless it is complete, convex, and quadratic or piecewise linear"
    yield "gen", unusable_reactive_costs(case), text


def _unread_values(case: CaseData) -> Iterator[_Finding]:
    columns = {
        "bus": [Bus.VM, Bus.VA, Bus.BASE_KV],
        "gen": [Gen.PG, Gen.QG, Gen.VG],
        "branch": [Branch.RATE_B, Branch.RATE_C],
    }
    for table, unread in columns.items():
        rows = in_service(case, table) & np.isnan(getattr(case, table)[:, unread]).any(axis=1)
        yield table, rows, "NaN stands in a column that no model reads"


def _whole_grid_findings(network: Network) -> Iterator[str]:
    case = network.source
    if case.conventions == Conventions.POWERMODELS and len(case.gencost) > len(case.gen):
        yield f"The reactive power costs in the last {len(case.gen)} rows of gencost are not used."
    load, capacity = network.buses.pd.sum() * network.base_mva, network.generators.pmax.sum() * network.base_mva
    if load > capacity:
        yield f"The load of {load:,.1f} MW exceeds the generators' {capacity:,.1f} MW, so expect no solution."


def rests_on_unset_angle_limit(network: Network, closed: Mask, va: Array) -> bool:
    """Whether these angles are held by a ±60° that PowerModels' conventions set, and the file did not."""
    lines = network.branches
    low, high = matpower_limits(network.source.branch[lines.row - 1])
    across = np.where(lines.flipped, -1, 1) * (va[lines.from_bus] - va[lines.to_bus])
    at_limit = abs(abs(across) - POWERMODELS_LIMIT) < _AT_LIMIT
    is_unset = np.where(across > 0, high, -low) >= np.pi / 2
    return network.conventions == Conventions.POWERMODELS and bool((closed & at_limit & is_unset).any())
