"""A case as its own tool reads it, restated so that MATPOWER would read the same.

The Network is built from the restated tables, and a case is written from them, so the two cannot disagree.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pydcots.network.angles import (
    find_references,
    generating_references,
    has_large_shift,
    matpower_limits,
    powermodels_limits,
    sharing_an_island,
    shifts,
    wrapped,
)
from pydcots.network.case_data import (
    Branch,
    Bus,
    BusType,
    Capability,
    CaseData,
    Conventions,
    Cost,
    CostModel,
    DcLine,
    Gen,
    bus_rows,
    in_service,
)
from pydcots.network.cost_rows import (
    POWERMODELS_SLOPE_STEP,
    cost_complaint,
    curve_points,
    without_idle_points,
    write_curve,
)
from pydcots.network.pq_limits import capability_columns, has_sound_curve, read_pq_limits
from pydcots.runtime.arrays import Array, Mask

# PowerModels' merging of segments counts as another cost once it moves a curve by this share of its height. Less
# would tell grids apart by the rounding of their points, and more would hide a change in the reported cost.
_SAME_CURVE = 1e-6
_CURVES_KEPT = 10_000  # A profile builds its grid again and again. This covers a large one, in a few megabytes.
_REACTIVE_LIMITS = [DcLine.QMINF, DcLine.QMAXF, DcLine.QMINT, DcLine.QMAXT]
_OPPOSITE_LIMITS = [DcLine.QMAXF, DcLine.QMINF, DcLine.QMAXT, DcLine.QMINT]


def restate(case: CaseData, closable: Mask, offset: Array) -> CaseData:
    """All but the references and the dispatchable loads. `offset` is that of `find_references`."""
    is_powermodels = case.conventions == Conventions.POWERMODELS
    step = POWERMODELS_SLOPE_STEP / case.base_mva if is_powermodels else 0.0
    running, dcline = in_service(case, "gen"), case.dcline.copy()
    if is_powermodels:  # it bounds the flow out of the bus, and MATPOWER the flow into it
        dcline[:, _REACTIVE_LIMITS] = -case.dcline[:, _OPPOSITE_LIMITS]
    return replace(
        case,
        branch=_branches(case, in_service(case, "branch") | closable, offset),
        gen=_with_ordered_curves(case.gen, has_sound_curve(case.gen) & (not is_powermodels)),
        gencost=np.vstack([_costs(case.gencost[: len(case.gen)], running, step), _reactive_costs(case)]),
        dcline=dcline,
        dclinecost=_costs(case.dclinecost, in_service(case, "dcline"), step),
    )


def departs_from_powermodels(case: CaseData) -> bool:
    """Whether the case's conventions pose another problem than PowerModels' would, angle limits of 60° apart."""
    if case.conventions == Conventions.POWERMODELS:
        return False
    closed, gen = in_service(case, "branch"), case.gen[in_service(case, "gen")]
    limits = read_pq_limits(gen, case.base_mva)
    references = find_references(case, np.zeros_like(closed))
    return bool(
        has_large_shift(case, closed)
        or references.angle.any()
        or (references.is_held != generating_references(case)).any()
        or ((limits.lower != limits.upper) | (case.conventions == Conventions.MATPOWER)).any()
        or _reactive_costs(case)[:, Cost.FIRST :].any()
        or merged_by_powermodels(case, "gen").any()
        or merged_by_powermodels(case, "dcline").any()
        or lopsided_dc_lines(case).any()
    )


def tied_references(case: CaseData) -> Mask:
    """The reference buses that share an island, as the case's tool counts them."""
    marked = case.bus[:, Bus.TYPE] == BusType.REFERENCE
    return sharing_an_island(case, marked if case.conventions == Conventions.MATPOWER else generating_references(case))


def lopsided_dc_lines(case: CaseData) -> Mask:
    differ = (case.dcline[:, _REACTIVE_LIMITS] != -case.dcline[:, _OPPOSITE_LIMITS]).any(axis=1)
    return in_service(case, "dcline") & differ


def merged_by_powermodels(case: CaseData, units: str) -> Mask:
    """The rows of "gen" or "dcline" whose cost changes when PowerModels merges its segments."""
    merged, table = np.zeros(len(getattr(case, units)), dtype=bool), getattr(case, f"{units}cost")
    for row in _curve_rows(table[: len(merged)], in_service(case, units)):
        points = curve_points(table[row])
        kept = without_idle_points(points, POWERMODELS_SLOPE_STEP / case.base_mva)
        change = abs(np.interp(points[:, 0], *kept.T) - points[:, 1]).max()
        merged[row] = change > _SAME_CURVE * abs(points[:, 1]).max()
    return merged


def unusable_reactive_costs(case: CaseData) -> Mask:
    """The generators in service whose reactive cost is incomplete or not convex."""
    unusable, running = np.zeros(len(case.gen), dtype=bool), in_service(case, "gen")
    for unit, row in enumerate(case.gencost[len(case.gen) :]):
        unusable[unit] = running[unit] and cost_complaint(row) is not None
    return unusable


def _reactive_costs(case: CaseData) -> Array:
    table = case.gencost[len(case.gen) :].copy()
    if case.conventions == Conventions.POWERMODELS or not len(table):
        return table[:0]
    running, unusable = in_service(case, "gen"), unusable_reactive_costs(case)
    table[unusable] = 0
    table[unusable, Cost.MODEL] = CostModel.POLYNOMIAL
    return _costs(table, running, 0.0)


def _costs(table: Array, active: Mask, slope_step: float) -> Array:
    table = table.copy()
    for row in _curve_rows(table, active):
        table[row] = _cleaned_curve(table[row].tobytes(), slope_step)
    blank = (table[:, Cost.MODEL] == CostModel.POLYNOMIAL) & (table[:, Cost.COUNT] == 0)
    table[blank, Cost.COUNT], table[blank, Cost.FIRST :] = 1, 0  # MATPOWER needs a coefficient
    return table


@lru_cache(maxsize=_CURVES_KEPT)
def _cleaned_curve(content: bytes, slope_step: float) -> Array:
    row = np.frombuffer(content).copy()
    write_curve(row, without_idle_points(curve_points(row), slope_step))
    return row


def _curve_rows(table: Array, active: Mask) -> list[int]:
    return np.flatnonzero(active[: len(table)] & (table[:, Cost.MODEL] == CostModel.PIECEWISE)).tolist()


def _with_ordered_curves(gen: Array, kept: Mask) -> Array:
    """MATPOWER stops at a capability curve that is empty, or whose higher output comes first."""
    curve = np.where(kept[:, None], capability_columns(gen), 0.0)
    backwards = curve[:, 0] > curve[:, 1]
    curve[backwards] = curve[backwards][:, [1, 0, 4, 5, 2, 3]]
    return np.hstack([gen[:, : len(Gen)], curve, gen[:, Capability.QC2MAX + 1 :]])


def _branches(case: CaseData, used: Mask, offset: Array) -> Array:
    branch, limits = case.branch.copy(), [Branch.ANGMIN, Branch.ANGMAX]
    given = np.column_stack(matpower_limits(branch))
    if case.conventions == Conventions.POWERMODELS:
        narrowed = np.column_stack(powermodels_limits(branch))
        branch[:, limits] = np.where(narrowed == given, branch[:, limits], np.degrees(narrowed))
        branch[branch[:, Branch.TAP] < 0, Branch.TAP] = 1
    elif has_large_shift(case, used):
        start, end = offset[bus_rows(case, branch[:, [Branch.FROM, Branch.TO]])].T
        with np.errstate(invalid="ignore"):  # rows that are out of service may hold anything
            branch[:, Branch.SHIFT] = wrapped(shifts(branch) - (start - end))
        branch[:, limits] -= np.where(np.isfinite(given), (start - end)[:, None], 0.0)
        branch[:, Branch.TAP] = abs(branch[:, Branch.TAP])
    return branch
