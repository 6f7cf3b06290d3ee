"""A pandapower net's costs as MATPOWER's rows.

Its converter gives the costs of loads and storage the wrong sign, and drops constants beside a piecewise cost. Where it
is right, the rows here are the same as its own to the last bit, so that such a grid keeps its checksum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pydcots.formats.pandapower.converter import Element
from pydcots.network.case_data import Cost, CostModel
from pydcots.network.problems import Problems, some_of
from pydcots.runtime.arrays import Array

_CONSUMERS = ("load", "storage")  # their power counts as drawn, and a generator's as supplied
_NEED_NO_COST = ("xward", "dcline")
_COEFFICIENTS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}


def cost_tables(
    net: Any, elements: Sequence[Element], ranges: Array, problems: Problems
) -> tuple[dict[str, Array], list[str]]:
    """`gencost` and `dclinecost`, and warnings. Costs of anything but `elements` are passed over.

    `elements` are the generators and then the DC lines, and `ranges` has the least and most MW of each.
    """
    units = {element: unit for unit, element in enumerate(elements)}
    polynomials = {power: _polynomials(net.poly_cost, power, units) for power in "pq"}
    curves = {power: _curves(net.pwl_cost, power, units, problems) for power in "pq"}
    has_cost = {unit for power in "pq" for unit in (*polynomials[power], *curves[power])}
    if not has_cost:
        problems.add("none of its costs is on an element that is in service and controllable.")
    has_curves = bool(curves["p"] or curves["q"])
    count = 3 if any(terms[0] for power in "pq" for terms in polynomials[power].values()) else 2

    rows = []
    for power in "pq" if curves["q"] or any(terms.any() for terms in polynomials["q"].values()) else "p":
        for unit, (table, index, _) in enumerate(elements):
            terms, points = polynomials[power].get(unit), curves[power].get(unit)
            if points is not None and terms is not None:
                if terms[0]:
                    problems.add(f"{table} {index} has both a quadratic and a piecewise cost. Keep one of them.")
                points = points + np.outer(np.polyval(terms, points[:, 0]), [0, 1])
            elif has_curves and points is None:
                points = _as_curve(terms, ranges[unit] if power == "p" else None)
            if points is not None:
                rows.append([CostModel.PIECEWISE, 0, 0, len(points), *points.ravel()])
            else:
                values = np.zeros(0) if terms is None else terms[-count:]
                rows.append([CostModel.POLYNOMIAL, 0, 0, len(values), *values])
    width = max([len(Cost), *map(len, rows)])
    table_of_rows = np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=float).reshape(-1, width)
    is_link = np.array([element.table == "dcline" for element in elements], dtype=bool)
    tables = {"gencost": table_of_rows[~np.resize(is_link, len(rows))]}
    if has_cost.intersection(np.flatnonzero(is_link).tolist()):
        tables["dclinecost"] = table_of_rows[: len(elements)][is_link]
    notes = []
    if free := sorted(each for each, unit in units.items() if unit not in has_cost and each.table not in _NEED_NO_COST):
        notes.append(f"Without a cost, these run for free: {some_of(map(str, free))}.")
    return tables, notes


def _polynomials(costs: Any, power: str, units: dict[Element, int]) -> dict[int, Array]:
    found: dict[int, Array] = {}
    for table, index, terms in zip(costs.et, costs.element, costs[_COEFFICIENTS[power]].to_numpy(float), strict=True):
        if (unit := units.get(Element(table, index))) is not None:
            terms = np.nan_to_num(terms, posinf=np.inf, neginf=-np.inf) if power == "q" else terms
            found[unit] = found.get(unit, 0) + terms * [1, -1 if table in _CONSUMERS else 1, 1]
    return found


def _curves(costs: Any, power: str, units: dict[Element, int], problems: Problems) -> dict[int, Array]:
    """Each range is (from, to, slope), and the first one's line passes through the origin."""
    found: dict[int, Array] = {}
    costs = costs[costs.power_type == power]
    for table, index, given in zip(costs.et, costs.element, costs.points, strict=True):
        if (unit := units.get(Element(table, index))) is None:
            continue
        try:
            start, end, slope = np.array(given, dtype=float, ndmin=2).T
        except (TypeError, ValueError):
            problems.stop(f"the piecewise cost of {table} {index} must be a list of [from, to, slope].")
        if (start[1:] != end[:-1]).any():
            problems.add(f"the piecewise cost of {table} {index} has a range that does not start where the last ends.")
        if unit in found:
            problems.add(f"{table} {index} has two piecewise costs on {power}. Keep one of them.")
        cost = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
        points = np.column_stack([np.append(start[0], end), cost])
        found[unit] = points[::-1] * [-1, 1] if table in _CONSUMERS else points
    return found


def _as_curve(terms: Array | None, limits: Array | None) -> Array | None:
    """Beside a piecewise cost, the converter states a cost that is proportional, or absent, as two points."""
    if terms is None or (limits is None and not terms.any()):
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    if limits is None or terms[0] or terms[2]:
        return None
    return np.outer(limits, [1, terms[1]])
