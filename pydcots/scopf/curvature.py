"""The second derivatives of the limits after outages, learnt from how their tangents turn from step to step (S10)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pydcots.runtime.arrays import Array

_VOLTAGE_STEP = 0.01  # Per unit. It counts as long a step as one per unit of power.
_MOST_DIRECTIONS = 50  # Each slows the AC-OPF as a cut does. The flattest go first.
_FLAT = 1e-8  # Of the largest curvature. Less is rounding.
_LEAST_COSINE = 1e-4  # An update divides by this cosine, so one with less would mostly be noise.


@dataclass(frozen=True, eq=False)
class Curvature:
    """A positive semidefinite matrix of low rank, on the units' powers and then the buses' voltages, in $/h."""

    units: int
    directions: Array
    """Its eigenvectors as rows, with the voltages in steps of `_VOLTAGE_STEP`."""
    sizes: Array
    """Their eigenvalues."""

    @classmethod
    def none(cls, units: int, buses: int) -> Self:
        return cls(units, np.zeros((0, units + buses)), np.zeros(0))

    def updated(self, step: tuple[Array, Array], turn: tuple[Array, Array]) -> Self:
        """The convex part of the symmetric rank-one update, for a step in (p, vm) that moved the gradient by `turn`."""
        moved, turned = np.append(step[0], step[1] / _VOLTAGE_STEP), np.append(turn[0], turn[1] * _VOLTAGE_STEP)
        unexplained = turned - (self.sizes * (self.directions @ moved)) @ self.directions
        along = float(unexplained @ moved)
        if not abs(along) > _LEAST_COSINE * np.linalg.norm(unexplained) * np.linalg.norm(moved):
            return self
        basis, weights = np.linalg.qr(np.vstack([self.directions, unexplained]).T)
        sizes, vectors = np.linalg.eigh(weights * np.append(self.sizes, 1 / along) @ weights.T)
        kept = np.argsort(-sizes)[:_MOST_DIRECTIONS]
        kept = kept[sizes[kept] > _FLAT * abs(sizes).max()]
        return type(self)(self.units, (basis @ vectors[:, kept]).T, sizes[kept])

    def squares(self) -> tuple[Array, Array]:
        """Rows on p and on vm, the sum of whose squares is its quadratic form."""
        rows = self.directions * np.sqrt(self.sizes[:, None])
        return rows[:, : self.units], rows[:, self.units :] / _VOLTAGE_STEP

    def with_buses(self, unsplit: int, buses: int) -> Self:
        """For the grid with other splits. Nothing is known of the voltages of their new busbars."""
        directions = np.zeros((len(self.sizes), self.units + buses))
        directions[:, : self.units + unsplit] = self.directions[:, : self.units + unsplit]
        return type(self)(self.units, directions, self.sizes)
