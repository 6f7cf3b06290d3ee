"""A topology's weighted cost over several periods, for the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pydcots.network.period_splits import splits_in_period
from pydcots.network.splits import Split
from pydcots.operation.protocol import DispatchSolver
from pydcots.outcome.congestion import Constraint
from pydcots.periods.examination import merge_constraints
from pydcots.runtime.arrays import Array, Indices, Mask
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
    is_carried: bool = False
    """It is an optimum of a grid with other splits, so nothing predicts what each period will cost."""

    def __reduce__(self) -> tuple[Any, ...]:
        return PeriodsOptimum, (self.closed, self.cost, self.by_period, None, self.is_carried)


class HeldPeriod(NamedTuple):
    period: int
    solver: DispatchSolver[Any]
    """Periods that are left out of the cost have a plainer kind than the rest."""
    generator_rows: Indices
    """Of those that are in service in it."""


class PeriodsSolver:
    """Its cost is `offset` plus the weighted costs of the periods, every one of which must have a dispatch.

    The periods are solved in the order given, so the most telling should come first.
    """

    def __init__(self, held: Sequence[HeldPeriod], generator_rows: Indices, weights: Array, offset: float) -> None:
        """Splits name generators by their positions in `generator_rows`."""
        self._held, self._generator_rows, self._weights, self._offset = held, generator_rows, weights, offset
        self._periods, self._solvers = [each.period for each in held], [each.solver for each in held]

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

    def solve_afresh(
        self, closed: Mask, near: PeriodsOptimum | None = None, deadline: Deadline | None = None
    ) -> PeriodsOptimum | None:
        known = near.by_period if near else {}
        found, latest, rows = {}, None, None
        for period, solver, generator_rows in self._held:
            # The period before is a start only where it has the same generators, as it does if only loads change.
            latest, rows = latest if rows is generator_rows else None, generator_rows
            # One failure in any period would lose the plan, so each gets a second start.
            latest = solver.solve_afresh(closed, known.get(period, latest), deadline)
            found[period] = latest = latest or solver.solve_afresh(closed, None, deadline)
            if latest is None:
                return None
        return self.combine(found)

    def flip_savings(self, optimum: PeriodsOptimum) -> Array:
        weighed = self._weights > 0  # 0 × −inf, for a bridge, is no number
        return self._weights[weighed] @ self._savings(optimum)[weighed]

    def split_savings(self, optimum: PeriodsOptimum, candidates: Sequence[Split]) -> Array:
        total = np.zeros(len(candidates))
        for each, weight in zip(self._held, self._weights, strict=True):
            if weight > 0:
                here = splits_in_period(candidates, self._generator_rows, each.generator_rows)
                total += weight * each.solver.split_savings(optimum.by_period[each.period], here)
        return total

    def with_splits(self, splits: tuple[Split, ...]) -> "PeriodsSolver":
        held = [
            each._replace(
                solver=each.solver.with_splits(splits_in_period(splits, self._generator_rows, each.generator_rows))
            )
            for each in self._held
        ]
        return PeriodsSolver(held, self._generator_rows, self._weights, self._offset)

    def carried(self, optimum: PeriodsOptimum, source: "PeriodsSolver") -> PeriodsOptimum:
        sources = dict(zip(source._periods, source._solvers, strict=True))
        by_period = {
            period: solver.carried(optimum.by_period[period], sources[period])
            for period, solver in zip(self._periods, self._solvers, strict=True)
            if period in optimum.by_period
        }
        return PeriodsOptimum(optimum.closed, optimum.cost, by_period, is_carried=True)

    def constraints(self, optimum: PeriodsOptimum) -> tuple[Constraint, ...]:
        """Each shadow price is the weighted mean over all periods, also those in which the limit does not bind."""
        limits = (each.solver.constraints(optimum.by_period[each.period]) for each in self._held)
        merged = merge_constraints(zip(self._weights.tolist(), limits, strict=True))
        means = (
            replace(each, marginal_cost=each.marginal_cost * (each.hours or 0.0), hours=None, total_cost=None)
            for each in merged
        )
        return tuple(sorted(means, key=lambda each: -each.marginal_cost))

    def solution(self, optimum: PeriodsOptimum) -> None:
        """No one solution stands for all periods."""

    def combine(self, by_period: dict[int, Any]) -> PeriodsOptimum:
        """From an optimum of the same topology for each period."""
        optima = [by_period[period] for period in self._periods]
        cost = self._offset + float(self._weights @ [optimum.cost for optimum in optima])
        return PeriodsOptimum(optima[0].closed, cost, dict(zip(self._periods, optima, strict=True)))

    def _outlook(self, closed: Mask, start: PeriodsOptimum, cutoff: float) -> tuple[Array, Array]:
        """The cost hoped for in each period, and by how much the periods up to it may exceed that, weighted."""
        hoped = np.array([optimum.cost for optimum in start.by_period.values()])
        if cutoff < math.inf and len(hoped) > 1 and not start.is_carried:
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
