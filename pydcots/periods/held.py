"""The periods that the search holds a solver for: all of them, or a weighted sample where they are too many."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pydcots.network import Network
from pydcots.operation.protocol import DispatchSolver, Operation
from pydcots.periods.costs import CostTable
from pydcots.periods.sample import choose_sample, represented_weights, spread_out
from pydcots.periods.solver import HeldPeriod, PeriodsOptimum, PeriodsSolver
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline

_DAY = 24  # This many periods are always held, however large the grid.
_MOST_HELD = 200  # Every plan that the search accepts is solved in each, and every optimum holds a point for each.
_HELD_EFFORT = 15_000  # The most that they may add up to, in buses: about a tenth of a second for a plan.
_SAMPLE_SHARE = 5  # Once it must be a sample, one this many times smaller estimates the mean nearly as well.
_FEW = 6  # Of the periods that only rule plans out. Those least like one another rule out nearly all that the rest do.


class HeldPeriods:
    """`features` has a row for each period of the profile, and `point` gives a period's operation."""

    def __init__(
        self, network: Network, table: CostTable, features: Array, point: Callable[[int], Operation[Any]]
    ) -> None:
        self._network, self._table, self._point, self._all_features = network, table, point, features
        self.revision = 0
        """Rises with each `add`, after which earlier optima no longer fit the solver."""
        self._features, costs = features[table.counted], table.base_costs
        if costs is not None and costs.std() > 0:
            # Congestion, and with it what a plan can save, shows in the cost long before it shows in the load.
            spread = np.sqrt(self._features.var(axis=0).sum())
            self._features = np.column_stack([self._features, costs * spread / costs.std()])
        self._rows = self._choose_rows()
        """Positions among the periods that count."""
        self._guards = self._few_of(table.hardest_first(table.guarded)) if len(table.guarded) else []

    @property
    def periods(self) -> list[int]:
        """The peak first, and then each time the one that is least like those before. The guarded ones are last."""
        return [*self._table.counted[self._rows].tolist(), *self._guards]

    def add(self, failed: list[int]) -> None:
        """Hold a few of these as well: those least like one another. A plan has failed in them."""
        rows, guards = np.flatnonzero(np.isin(self._table.counted, failed)), np.intersect1d(self._table.guarded, failed)
        if len(rows):
            self._rows = np.append(self._rows, rows[spread_out(self._features[rows], [0], _FEW)])
        self._guards += self._few_of(guards) if len(guards) else []
        self.revision += 1

    def solver(self) -> PeriodsSolver:
        """A sample's cost is the baseline's true mean, less the saving that the sample shows."""
        table = self._table
        weights, offset = represented_weights(self._features, table.weights, self._rows), 0.0
        if len(self._rows) < len(table.counted) and table.base_costs is not None:
            offset = float(table.weights @ table.base_costs - weights @ table.base_costs[self._rows])
        return self._over(lambda point: point.solver(), np.append(weights, np.zeros(len(self._guards))), offset)

    def elastic_solver(self) -> PeriodsSolver:
        """The plain sum, since a period of few hours needs a dispatch as much as any."""
        return self._over(lambda point: point.elastic_solver(), np.ones(len(self.periods)), 0.0)

    def start(self, deadline: Deadline) -> PeriodsOptimum | None:
        found = {}
        for period in self.periods:
            found[period] = None if deadline.passed else self._point(period).start(deadline)
            if found[period] is None:
                return None
        return self.solver().combine(found)

    def _over(
        self, solver_of: Callable[[Operation[Any]], DispatchSolver[Any]], weights: Array, offset: float
    ) -> PeriodsSolver:
        points = {period: self._point(period) for period in self.periods}
        held = [HeldPeriod(period, solver_of(point), point.network.generators.row) for period, point in points.items()]
        return PeriodsSolver(held, self._network.generators.row, weights, offset)

    def _choose_rows(self) -> Indices:
        table = self._table
        most = int(np.clip(_HELD_EFFORT / self._point(table.peak).solver().effort, _DAY, _MOST_HELD))
        rows = np.arange(len(table.counted))
        if len(rows) > most:
            rows = choose_sample(self._features, table.weights, max(most // _SAMPLE_SHARE, _DAY))
        peak = int(np.searchsorted(table.counted, table.peak))
        rows = np.union1d(rows, [peak])
        ordered = rows[spread_out(self._features[rows], [int(np.searchsorted(rows, peak))], len(rows))]
        return np.array(list(dict.fromkeys([*ordered.tolist(), *rows.tolist()])))

    def _few_of(self, periods: Indices) -> list[int]:
        return periods[spread_out(self._all_features[periods], [0], _FEW)].tolist()
