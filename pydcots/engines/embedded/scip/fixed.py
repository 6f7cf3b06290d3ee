"""A cone program with its binaries fixed or relaxed, on Clarabel.

SCIP approaches a cone by cutting planes, and on a large grid may find no point at all in minutes. An interior-point
method solves one topology in seconds, which gives the search its start and each plan its true objective.
It also gives a bound where SCIP does not get through its first linear program.
"""

from collections.abc import Callable
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pydcots.engines.embedded.scip.program import Program
from pydcots.runtime.affine import Affine, cone_by_cone, stack
from pydcots.runtime.arrays import Array, Indices, Mask

_REGULARISATIONS = (1e-7, 1e-8)
"""The second, Clarabel's default, stalls more often on grids with tiny impedances, so it is only the second try."""


class _Solved(NamedTuple):
    point: Array
    duality_gap: float


def solve_fixed(program: Program, binaries: Mask, should_stop: Callable[[], bool]) -> Array | None:
    """The best point with these values of the binaries, or None where none was found."""
    if (binaries < program.lower[program.binary]).any():
        return None
    solved = _solve(program, program.binary, binaries.astype(float), should_stop)
    return solved.point if solved else None


def relaxed_bound(program: Program, should_stop: Callable[[], bool]) -> float | None:
    """The least cost when the binaries may take fractions."""
    solved = _solve(program, program.binary[:0], np.empty(0), should_stop)
    return program.cost(solved.point) - solved.duality_gap if solved else None


def _solve(program: Program, fixed: Indices, values: Array, should_stop: Callable[[], bool]) -> _Solved | None:
    width, point = program.width, np.zeros(program.width)
    point[fixed] = values
    free = np.setdiff1d(np.arange(width), fixed)
    x = Affine.variables(0, width)
    bounds = [(x - program.lower)[free[np.isfinite(program.lower[free])]]]
    bounds += [(program.upper - x)[free[np.isfinite(program.upper[free])]]]

    blocks = [stack(program.zero), stack(program.nonnegative + bounds)]
    kinds = [clarabel.ZeroConeT(len(blocks[0])), clarabel.NonnegativeConeT(len(blocks[1]))]
    for squares, left, right in program.cones:
        parts = [0.5 * (left + right), 0.5 * (left - right), *squares]
        blocks.append(cone_by_cone(parts))
        kinds += [clarabel.SecondOrderConeT(len(parts))] * len(left)
    rows = stack(blocks)

    cost = program.objective.matrix(width).toarray()[0, free]
    cost_unit = max(abs(cost).max(), 1.0)
    problem = (
        sparse.csc_matrix((len(free), len(free))),
        cost / cost_unit,
        sparse.csc_matrix(-rows.matrix(width)[:, free]),
        rows.at(point),
        kinds,
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.reduced_tol_feas, settings.reduced_tol_gap_abs, settings.reduced_tol_gap_rel = 1e-6, 1e-6, 1e-5
    for regularisation in _REGULARISATIONS:
        settings.static_regularization_constant = regularisation
        solver = clarabel.DefaultSolver(*problem, settings)
        solver.set_termination_callback(lambda _: should_stop())
        answer = solver.solve()
        if str(answer.status) in ("Solved", "AlmostSolved"):
            point[free] = answer.x
            gap = abs(answer.obj_val - answer.obj_val_dual) * cost_unit
            return _Solved(np.clip(point, program.lower, program.upper), gap)
        if str(answer.status) not in ("NumericalError", "InsufficientProgress"):
            break
    return None
