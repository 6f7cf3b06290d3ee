"""A mixed-integer second-order cone program, written whole arrays at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pydcots.runtime.affine import Affine
from pydcots.runtime.arrays import Array, Indices

Numbers = Array | float


class Cones(NamedTuple):
    """Element by element, Σ squares² ≤ left·right, where left and right are not negative."""

    squares: Sequence[Affine]
    left: Affine
    right: Affine


class Program:
    def __init__(self) -> None:
        self.lower, self.upper = np.empty(0), np.empty(0)
        self.binary: Indices = np.empty(0, dtype=np.int64)
        self.zero: list[Affine] = []
        self.nonnegative: list[Affine] = []
        self.cones: list[Cones] = []
        self.objective = Affine.of(0.0, 1)

    @property
    def width(self) -> int:
        return len(self.lower)

    def cost(self, point: Array) -> float:
        return float(self.objective.at(point)[0])

    def variables(self, lower: Array, upper: Numbers, *, binary: bool = False) -> Affine:
        size, first = len(lower), self.width
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, np.zeros(size) + upper)
        if binary:
            self.binary = np.append(self.binary, first + np.arange(size))
        return Affine.variables(first, size)

    def equal(self, left: Affine, right: Affine | Numbers) -> None:
        self.zero.append(left - right)

    def at_most(self, left: Affine, right: Affine | Numbers) -> None:
        self.nonnegative.append(-left + right)

    def between(self, lower: Affine | Numbers, middle: Affine, upper: Affine | Numbers) -> None:
        self.nonnegative += [middle - lower, -middle + upper]

    def squares_at_most(self, squares: Sequence[Affine], left: Affine, right: Affine | Numbers = 1.0) -> None:
        self.cones.append(Cones(squares, left, Affine.of(right, len(left))))
