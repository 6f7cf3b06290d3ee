"""A topology's weighted cost over several periods, for the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydcots.operation.protocol import DispatchSolver
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline

# The first periods are extremes, and a loss in one says little of the others. Each that is let off costs a solve for
# most rejected topologies, and saves some that pay only where the prediction saw nothing.
_PERIODS_LET_OFF = 2
_LEEWAY = 0.02  # The share of the mean cost that those periods may lose. A wider one is slower to give up.
_ACCEPTED = 0.25  # The share of topologies that are solved in every period. Only `effort` depends on it.


@dataclass(eq=False)
class PeriodsOptimum:
    closed: Mask
    cost: float
    by_period: dict[int, Any]
    """Each period's own optimum."""
    savings: Array | None = None
    """Periods × lines, once `flip_savings` has worked them out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return PeriodsOptimum, (self.closed, self.cost, self.by_period)


class PeriodsSolver:
    """Its cost is `offset` plus the weighted costs of the periods, every one of which must have a dispatch.

    The periods are solved in the order given, so the most telling should come first.
    """

    def __init__(
        self, periods: Sequence[int], solvers: Sequence[DispatchSolver], weights: Array, offset: float = 0.0
    ) -> None:
        self._periods, self._solvers, self._weights, self._offset = list(periods), list(solvers), weights, offset

    @property
    def effort(self) -> float:
        count = len(self._solvers)
        solved = min(_PERIODS_LET_OFF + _ACCEPTED * count, count)
        return solved * sum(solver.effort for solver in self._solvers) / count

    def solve(
        self, closed: Mask, start: PeriodsOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> PeriodsOptimum | None:
        """An optimum is solved in every period. A topology is given up as soon as the rest cannot plausibly save it."""
        if list(start.by_period) != self._periods:
            afresh = self.solve_afresh(closed, start, deadline)
            return afresh if afresh and afresh.cost < cutoff else None
        hoped, allowed = self._outlook(closed, start, cutoff)
        found: dict[int, Any] = {}
        excess = 0.0
        for i, (period, solver, weight) in enumerate(zip(self._periods, self._solvers, self._weights, strict=True)):
            limit = hoped[i] + (allowed[i] - excess) / weight if weight else math.inf
            found[period] = solver.solve(closed, start.by_period[period], limit, deadline)
            if found[period] is None:
                return None
            excess += weight * (found[period].cost - hoped[i])
        optimum = self.combine(found)
        return optimum if optimum.cost < cutoff else None

    def solve_afresh(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> PeriodsOptimum | None:
        known = near.by_period if isinstance(near, PeriodsOptimum) else {}
        found, latest = {}, next(iter(known.values()), None)
        for period, solver in zip(self._periods, self._solvers, strict=True):
            # One failure in any period would lose the plan, so each gets a second start.
            latest = solver.solve_afresh(closed, known.get(period, latest), deadline)
            found[period] = latest = latest or solver.solve_afresh(closed, None, deadline)
            if latest is None:
                return None
        return self.combine(found)

    def flip_savings(self, optimum: PeriodsOptimum) -> Array:
        weighed = self._weights > 0  # 0 × −inf, for a bridge, is no number
        return self._weights[weighed] @ self._savings(optimum)[weighed]

    def combine(self, by_period: dict[int, Any]) -> PeriodsOptimum:
        """From an optimum of the same topology for each period."""
        optima = [by_period[period] for period in self._periods]
        cost = self._offset + float(self._weights @ [optimum.cost for optimum in optima])
        return PeriodsOptimum(optima[0].closed, cost, dict(zip(self._periods, optima, strict=True)))

    def _outlook(self, closed: Mask, start: PeriodsOptimum, cutoff: float) -> tuple[Array, Array]:
        """The cost hoped for in each period, and by how much the periods up to it may exceed that, weighted."""
        hoped = np.array([optimum.cost for optimum in start.by_period.values()])
        if cutoff < math.inf and len(hoped) > 1:
            # A predicted loss is often far too large, so only the predicted savings are believed.
            hoped -= np.maximum(self._savings(start)[:, closed != start.closed], 0.0).sum(axis=1)
        room = cutoff - self._offset - self._weights @ hoped
        # Where the hopes are not enough, the periods must beat them at the pace of their weights.
        allowed = np.maximum(room, room * np.cumsum(self._weights) / self._weights.sum())
        allowed[: min(_PERIODS_LET_OFF, len(hoped) - 1)] = abs(room) + _LEEWAY * abs(start.cost)
        return hoped, allowed

    def _savings(self, optimum: PeriodsOptimum) -> Array:
        if optimum.savings is None:
            pairs = zip(self._periods, self._solvers, strict=True)
            optimum.savings = np.array([solver.flip_savings(optimum.by_period[period]) for period, solver in pairs])
        return optimum.savings
