"""Vectors of affine expressions, so that a model can be written whole arrays at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pydcots.runtime.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Affine:
    """Entry i is constant[i] + Σ weight·x[column] over the terms whose `row` is i.

    Plain triplets: SciPy's sparse arithmetic would take longer than solving a small grid.
    """

    row: Indices
    column: Indices
    weight: Array
    constant: Array

    __array_ufunc__ = None  # so that `array * affine` comes here

    @classmethod
    def of(cls, value: "Affine | Array | float", size: int) -> "Affine":
        none = np.zeros(0, dtype=np.int64)
        return value if isinstance(value, Affine) else cls(none, none, np.zeros(0), np.zeros(size) + value)

    @classmethod
    def variables(cls, first: int, size: int) -> "Affine":
        return cls(np.arange(size), first + np.arange(size), np.ones(size), np.zeros(size))

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Affine | Array | float") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.row, self.column, self.weight, self.constant + other)
        row, column = np.concatenate([self.row, other.row]), np.concatenate([self.column, other.column])
        return Affine(row, column, np.concatenate([self.weight, other.weight]), self.constant + other.constant)

    def __mul__(self, factor: Array | float) -> "Affine":
        factors = np.broadcast_to(factor, len(self))
        return Affine(self.row, self.column, self.weight * factors[self.row], self.constant * factors)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | Array | float") -> "Affine":
        return self + -other

    def __rsub__(self, other: Array | float) -> "Affine":
        return -self + other

    def __getitem__(self, chosen: Indices | Mask) -> "Affine":
        rows = np.arange(len(self))[chosen]
        counts = np.bincount(self.row, minlength=len(self))
        taken = counts[rows]
        first_term, first_copy = (np.cumsum(counts) - counts)[rows], np.cumsum(taken) - taken
        terms = np.argsort(self.row, kind="stable")[np.arange(taken.sum()) + np.repeat(first_term - first_copy, taken)]
        new_rows = np.repeat(np.arange(len(rows)), taken)
        return Affine(new_rows, self.column[terms], self.weight[terms], self.constant[rows])

    def sum_by(self, group: Indices, groups: int) -> "Affine":
        """Entry g is the sum of the entries whose `group` is g."""
        constant = np.bincount(group, self.constant, groups).astype(float)
        return Affine(group[self.row], self.column, self.weight, constant)

    def sum(self) -> "Affine":
        return self.sum_by(np.zeros(len(self), dtype=np.int64), 1)

    def mapped(self, matrix: sparse.sparray) -> "Affine":
        """The matrix times this vector."""
        entries = sparse.coo_array(matrix)
        return (self[entries.col] * entries.data).sum_by(entries.row.astype(np.int64), entries.shape[0])

    def matrix(self, width: int) -> sparse.csr_array:
        """The weights, for an x of this length."""
        matrix = sparse.csr_array((self.weight, (self.row, self.column)), shape=(len(self), width))
        matrix.eliminate_zeros()
        return matrix

    def at(self, x: Array) -> Array:
        return self.constant + np.bincount(self.row, self.weight * x[self.column], len(self))

    @property
    def varies(self) -> Mask:
        return np.bincount(self.row, self.weight != 0, len(self)) > 0


def cone_by_cone(parts: list[Affine]) -> Affine:
    """The first entry of each part, then the second of each, and so on: the order in which cone solvers take them."""
    return stack(parts)[np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()]


def stack(parts: list[Affine]) -> Affine:
    starts = np.cumsum([0, *map(len, parts)])
    return Affine(
        np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.column for part in parts]),
        np.concatenate([part.weight for part in parts]),
        np.concatenate([part.constant for part in parts]),
    )
