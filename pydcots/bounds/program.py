"""A second-order cone program, and its matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pydcots.runtime.affine import Affine, cone_by_cone, stack
from pydcots.runtime.arrays import Array, Indices, Mask

WIDE = 1e4
"""A variable's bound beyond this is kept from the solver, whose tolerances grow with the largest number it is given.
Variables are scaled to about 1, so such a bound stands for "no limit"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeProgram:
    """Minimise Σ (quadratic·x + linear)·x + constant, with lower ≤ x ≤ upper and matrix·x + offset in the cones.

    The rows are `equalities` zeros, then `inequalities` that are not negative, then one block (t, y) with |y| ≤ t
    for each of `cone_sizes`.
    """

    quadratic: Array
    linear: Array
    constant: float
    lower: Array
    upper: Array
    matrix: sparse.csc_array
    offset: Array
    equalities: int
    inequalities: int
    cone_sizes: Indices
    bound_rows: Indices
    """The inequalities that only repeat `lower` and `upper` for the solver."""


class ProgramBuilder:
    def __init__(self) -> None:
        self._lower, self._upper = np.empty(0), np.empty(0)
        self._bounds: list[Affine] = []
        self._zeros: list[Affine] = []
        self._non_negatives: list[Affine] = []
        self._cones: list[Affine] = []
        self._cone_sizes: list[int] = []
        self._costs: list[tuple[Affine, Array, Array]] = []

    def variables(self, lower: Array, upper: Array, *, implied: Mask | bool = False) -> Affine:
        """Where the bounds meet, the entry is a constant. `implied` bounds follow from the constraints."""
        free = lower != upper
        rows = np.flatnonzero(free)
        x = Affine(rows, len(self._lower) + np.arange(len(rows)), np.ones(len(rows)), np.where(free, 0.0, lower))
        self._lower, self._upper = np.append(self._lower, lower[free]), np.append(self._upper, upper[free])
        stated = free & np.logical_not(implied)
        self._bounds += [(x - lower)[stated & (lower > -WIDE)], (upper - x)[stated & (upper < WIDE)]]
        return x

    def zero(self, expression: Affine) -> None:
        self._zeros.append(expression[expression.varies | (expression.constant != 0)])

    def non_negative(self, expression: Affine) -> None:
        self._non_negatives.append(expression[expression.varies | (expression.constant < 0)])

    def between(self, low: Affine | Array, middle: Affine, high: Affine | Array, *, equal: Mask) -> None:
        """Either side may be infinite. Sides that are `equal` give an equality, which leaves the solver an interior."""
        above, below = middle - low, high - middle
        self.zero(above[equal])
        for slack in (above, below):
            self.non_negative(slack[~equal & np.isfinite(slack.constant)])

    def norm_at_most(self, limit: Affine, *parts: Affine) -> None:
        """√(Σ part²) ≤ limit, entry by entry."""
        self._cones.append(cone_by_cone([limit, *parts]))
        self._cone_sizes += [1 + len(parts)] * len(limit)

    def add_cost(self, x: Affine, linear: Array, quadratic: Array) -> None:
        """Σ (quadratic·x + linear)·x, where `x` is as `variables` returned it."""
        self._costs.append((x, linear, quadratic))

    def finish(self) -> ConeProgram:
        size = len(self._lower)
        quadratic, linear, constant = np.zeros(size), np.zeros(size), 0.0
        for x, slope, curvature in self._costs:
            linear[x.column] += slope[x.row]
            quadratic[x.column] += curvature[x.row]
            constant += float((curvature * x.constant + slope) @ x.constant)
        rows = stack(self._zeros + self._bounds + self._non_negatives + self._cones)
        equalities, bounds = sum(map(len, self._zeros)), sum(map(len, self._bounds))
        return ConeProgram(
            quadratic=quadratic,
            linear=linear,
            constant=constant,
            lower=self._lower,
            upper=self._upper,
            matrix=sparse.csc_array(rows.matrix(size)),
            offset=rows.constant,
            equalities=equalities,
            inequalities=bounds + sum(map(len, self._non_negatives)),
            cone_sizes=np.array(self._cone_sizes, dtype=np.int64),
            bound_rows=equalities + np.arange(bounds),
        )
