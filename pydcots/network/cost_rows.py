"""MATPOWER's cost rows: what one says, how a curve is written as one, and whether it is complete and convex."""

import numpy as np

from pydcots.network.case_data import CaseData, Conventions, Cost, CostModel
from pydcots.network.costs import Costs
from pydcots.network.problems import Problems, show
from pydcots.runtime.arrays import Array, Mask

POWERMODELS_SLOPE_STEP = 0.01
"""PowerModels merges segments whose slopes differ by no more than this, in $/h per unit on the file's base."""
# A bend of this share of the steepest slope is rounding. To keep it would give the solvers two all but equal
# constraints; to drop a larger one would change the cost.
_STRAIGHT = 1e-9
# Rounding a straight line's points to a few digits bends it a little either way. A slope may fall by this share of
# the curve's steepest: more lets in a curve that is really concave, and less refuses rounded ones.
_ROUNDING = 1e-3


def read_costs(table: Array, base_mva: float) -> Costs:
    """The rows must have passed `cost_complaint`, and their curves `without_idle_points`."""
    coefficients, curves = np.zeros((len(table), 3)), {}
    for unit, row in enumerate(table):
        if row[Cost.MODEL] == CostModel.POLYNOMIAL:
            lowest = row[Cost.FIRST : Cost.FIRST + int(row[Cost.COUNT])][-3:]
            coefficients[unit, 3 - len(lowest) :] = lowest
        else:
            curves[unit] = curve_points(row) / [base_mva, 1]
    quadratic, linear, constant = (coefficients * [base_mva**2, base_mva, 1]).T
    return Costs(quadratic, linear, constant, curves)


def curve_points(row: Array) -> Array:
    return row[Cost.FIRST : Cost.FIRST + 2 * int(row[Cost.COUNT])].reshape(-1, 2)


def without_idle_points(points: Array, slope_step: float = 0.0) -> Array:
    """Drop repeated points, and those at which the slope changes by no more than `slope_step`."""
    points = points[np.append(True, np.diff(points[:, 0]) != 0)]
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    step = max(slope_step, _STRAIGHT * abs(slopes).max(initial=0))
    kept, last_slope = [], -np.inf
    for start, slope in enumerate(slopes.tolist()):
        if abs(slope - last_slope) > step:
            kept.append(start)
            last_slope = slope
    return points[[*kept, len(points) - 1]]


def write_curve(row: Array, points: Array) -> None:
    """In place. One point is a constant."""
    is_constant = len(points) == 1
    values = points[:, 1] if is_constant else points.ravel()
    row[Cost.MODEL] = CostModel.POLYNOMIAL if is_constant else CostModel.PIECEWISE
    row[Cost.COUNT], row[Cost.FIRST :] = len(points), 0
    row[Cost.FIRST : Cost.FIRST + len(values)] = values


def check_costs(case: CaseData, name: str, active: Mask, problems: Problems) -> None:
    table = getattr(case, name)
    slack = POWERMODELS_SLOPE_STEP / case.base_mva if case.conventions == Conventions.POWERMODELS else 0.0
    for row in np.flatnonzero(active[: len(table)]).tolist():
        if complaint := cost_complaint(table[row], slack):
            problems.add_row(name, row, complaint, kind=name)


def cost_complaint(row: Array, slack: float = 0.0) -> str | None:
    """What keeps a row from being used. A slope may fall by `slack`, in $/MWh."""
    model, count = row[Cost.MODEL], row[Cost.COUNT]
    if model not in list(CostModel):
        return f"has model {show(model)}, not 1 (piecewise linear) or 2 (polynomial)."
    piecewise = model == CostModel.PIECEWISE
    if not count.is_integer() or count < piecewise:
        return f"has n = {show(count)}, which is no number of {'points' if piecewise else 'coefficients'}."
    needed = int(count) * (2 if piecewise else 1)
    values = row[Cost.FIRST : Cost.FIRST + needed]
    if len(values) < needed or np.isnan(values).any():
        return f"needs {show(needed)} numbers after n = {show(count)}, and some are missing or NaN."
    if np.isinf(values).any():
        return "holds Inf. Costs must be finite."
    return _curve_complaint(values.reshape(-1, 2), slack) if piecewise else _polynomial_complaint(values)


def _polynomial_complaint(coefficients: Array) -> str | None:
    if coefficients[:-3].any():
        degree = len(np.trim_zeros(coefficients, "f")) - 1
        return f"is a polynomial of degree {degree}, which is not modelled. Use a quadratic or piecewise-linear cost."
    if len(coefficients) >= 3 and coefficients[-3] < 0:
        return f"is not convex: its quadratic coefficient is {show(coefficients[-3])}."
    return None


def _curve_complaint(points: Array, slack: float) -> str | None:
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    power, cost = points.T
    if (backwards := np.flatnonzero(np.diff(power) <= 0)).size:
        before, after = power[backwards[0] : backwards[0] + 2]
        return f"has a point at {show(after)} MW after one at {show(before)} MW. Power must rise from point to point."
    slope = np.diff(cost) / np.diff(power)
    steepest = np.maximum.accumulate(slope)
    tolerance = max(slack, _ROUNDING * abs(slope).max(initial=0))
    if (falls := np.flatnonzero(slope < steepest - tolerance)).size:
        at = falls[0]
        return f"is not convex: its slope falls from {steepest[at]:g} to {slope[at]:g} $/MWh at {show(power[at])} MW."
    return None
