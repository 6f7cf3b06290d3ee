"""The periods that the search holds a solver for: all of them, or a weighted sample where they are too many."""

from collections.abc import Callable, Iterable

import numpy as np

from pydcots.operation.protocol import Operation
from pydcots.periods.sample import choose_sample, represented_weights, spread_out
from pydcots.periods.solver import PeriodsOptimum, PeriodsSolver
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline

_DAY = 24  # This many periods are always held, however large the grid.
_MOST_HELD = 200  # Every plan that the search accepts is solved in each, and every optimum holds a point for each.
_HELD_EFFORT = 15_000  # The most that they may add up to, in buses: about a tenth of a second for a plan.
_SAMPLE_SHARE = 5  # Once it must be a sample, one this many times smaller estimates the mean nearly as well.


class HeldPeriods:
    """Arrays are by position in `counted`, which holds the positions in the profile of the periods that count."""

    def __init__(
        self,
        counted: Indices,
        features: Array,
        weights: Array,
        base_costs: Array | None,
        first: int,
        open_point: Callable[[int], Operation],
    ) -> None:
        self._counted, self._weights, self._base_costs, self._open_point = counted, weights, base_costs, open_point
        self._points = {first: open_point(first)}
        self._features = features
        if base_costs is not None and base_costs.std() > 0:
            # Congestion, and with it what a plan can save, shows in the cost long before it shows in the load.
            spread = np.sqrt(features.var(axis=0).sum())
            self._features = np.column_stack([features, base_costs * spread / base_costs.std()])
        most = int(np.clip(_HELD_EFFORT / self._points[first].solver().effort, _DAY, _MOST_HELD))
        everything = np.arange(len(counted))
        rows = everything
        if len(counted) > most:
            rows = choose_sample(self._features, weights, max(most // _SAMPLE_SHARE, _DAY))
        shown = int(np.searchsorted(counted, first))
        rows = np.union1d(rows, [shown])
        ordered = rows[spread_out(self._features[rows], [int(np.searchsorted(rows, shown))], len(rows))]
        self._rows = np.array(list(dict.fromkeys([*ordered.tolist(), *rows.tolist()])))

    @property
    def periods(self) -> list[int]:
        """The shown period first, and then each time the one that is least like those before."""
        return self._counted[self._rows].tolist()

    @property
    def is_sample(self) -> bool:
        return len(self._rows) < len(self._counted)

    def point(self, period: int) -> Operation:
        if period not in self._points:
            self._points[period] = self._open_point(period)
        return self._points[period]

    def add(self, periods: Iterable[int]) -> None:
        """Hold a few of these as well: those least like one another. A plan has failed in them."""
        rows = np.searchsorted(self._counted, list(periods))
        self._rows = np.append(self._rows, rows[spread_out(self._features[rows], [0], _DAY // 4)])

    def solver(self) -> PeriodsSolver:
        """A sample's cost is the baseline's true mean, less the saving that the sample shows."""
        weights, offset = represented_weights(self._features, self._weights, self._rows), 0.0
        if self.is_sample and self._base_costs is not None:
            offset = float(self._weights @ self._base_costs - weights @ self._base_costs[self._rows])
        return PeriodsSolver(self.periods, [self.point(period).solver() for period in self.periods], weights, offset)

    def elastic_solver(self) -> PeriodsSolver:
        """The plain sum, since a period of few hours needs a dispatch as much as any."""
        solvers = [self.point(period).elastic_solver() for period in self.periods]
        return PeriodsSolver(self.periods, solvers, np.ones(len(solvers)))

    def start(self, deadline: Deadline) -> PeriodsOptimum | None:
        found = {}
        for period in self.periods:
            found[period] = None if deadline.passed else self.point(period).start(deadline)
            if found[period] is None:
                return None
        return self.solver().combine(found)
