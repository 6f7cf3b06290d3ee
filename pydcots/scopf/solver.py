"""The cheapest dispatch of a topology that keeps the limits after every outage."""

import math
from typing import Any

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.flips import relief, without_new_bridges
from pydcots.scopf.rounds import Patience, Rounds, SecureOptimum, near_a_limit, setpoints_at
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

# Of an excess, in typical marginal costs. A limit dearer than the last counts as one that cannot be kept. The search
# starts there, which rejects a topology soonest; far from secure, the AC-OPF converges only at the lower ones.
_PRICES = (1e2, 1e3, 1e4)
_ELASTIC_PRICE = 0.05  # The same, against load not served. Any dearer, and shedding load would pass for security.
# A secure solve takes about this many plain ones, and one more for each so many outages.
_EFFORT, _OUTAGES_AN_EFFORT = 8, 50
_NONE = np.zeros(0, dtype=int)


class SecureSolver:
    """A `DispatchSolver`. An `elastic` one takes an elastic AC-OPF, and tells how far a topology is from secure."""

    def __init__(self, opf: AcOpf, study: OutageStudy, limits: Limits, *, elastic: bool = False) -> None:
        self.opf, self._study, self.limits, self._elastic = opf, study, limits, elastic
        prices = tuple(price * study.network.price_scale for price in _PRICES)
        # Most solves take 2 to 8 rounds. A search's cost need only be well within the least saving that it counts.
        self._quick = Patience(rounds=24, exact_rounds=12, settled=1e-5, prices=prices[-1:], wants_nearest=False)
        self._thorough = Patience(rounds=60, exact_rounds=30, settled=1e-6, prices=prices, wants_nearest=True)
        if elastic:
            self._quick = Patience(rounds=12, exact_rounds=0, settled=0, prices=(_ELASTIC_PRICE,), wants_nearest=True)
            self._thorough = Patience(
                rounds=40, exact_rounds=0, settled=0, prices=(_ELASTIC_PRICE,) * 2, wants_nearest=True
            )

    @property
    def effort(self) -> float:
        return self.opf.effort * (_EFFORT + len(self.limits.excused) / _OUTAGES_AN_EFFORT)

    def solve(
        self, closed: Mask, start: SecureOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> SecureOptimum | None:
        """Cheap tests come first: bridges, the cost under the start's limits, the outages that came near one."""
        if not self.keeps_connected(closed):
            return None
        rounds = self._rounds(closed, self._quick, start)
        optimum = self.opf.solve(closed, start.optimum, cutoff, deadline, rounds.bundle.cuts(self._quick.prices[0]))
        if optimum is None:
            return None
        found = rounds.run(optimum, np.union1d(start.watched, self._beside(closed != start.closed)), cutoff, deadline)
        return found if found and found.cost < cutoff and (self._elastic or not found.violation) else None

    def solve_afresh(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        found = self.nearest(closed, near, deadline) if self.keeps_connected(closed) else None
        return found if found and (self._elastic or not found.violation) else None

    def nearest(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        """The secure optimum, or else the dispatch that came closest. `near` may also be what `AcOpf` takes."""
        start = near if isinstance(near, SecureOptimum) else None
        rounds = self._rounds(closed, self._thorough, start)
        cuts = rounds.bundle.cuts(self._thorough.prices[0])
        optimum = self.opf.solve_afresh(closed, start.optimum if start else near, deadline, cuts)
        if optimum is None and start and cuts:
            return self.nearest(closed, start.optimum, deadline)
        return rounds.run(optimum, start.watched if start else _NONE, math.inf, deadline)

    def accept(self, optimum: OpfOptimum, sweep: Sweep) -> SecureOptimum:
        """An AC-OPF optimum that is known to be secure, with the sweep that showed it."""
        watched = near_a_limit(sweep, self.limits)
        return SecureOptimum(optimum.closed, optimum.cost, optimum, _NONE, _NONE, np.zeros(0), watched)

    def flip_savings(self, found: SecureOptimum) -> Array:
        setpoints = setpoints_at(self.opf, found.optimum)
        eased = relief(self._study, found.closed, setpoints, found.outage, found.quantity, found.price)
        return without_new_bridges(self._study, found.closed, self.opf.flip_savings(found.optimum) + eased)

    def keeps_connected(self, closed: Mask) -> bool:
        return not self._study.new_bridges(closed).any() and not self._study.newly_splitting(closed)

    def _rounds(self, closed: Mask, patience: Patience, start: SecureOptimum | None) -> Rounds:
        """With the start's limits, linearised on this topology."""
        rounds = Rounds(self.opf, self._study, self.limits, closed, patience)
        if start and len(start.outage):
            kept, setpoints = rounds.applicable[start.outage], setpoints_at(self.opf, start.optimum)
            price = np.minimum(start.price[kept], patience.prices[0])
            rounds.bundle.add(setpoints, start.outage[kept], start.quantity[kept], price)
            if patience.exact_rounds and not start.violation:
                rounds.bundle.narrow(start.cost)
        return rounds

    def _beside(self, flipped: Mask) -> Indices:
        """The outages of the lines that share a bus with these, and so take over their flow."""
        lines, touched = self._study.network.branches, np.zeros(len(self._study.network.buses), dtype=bool)
        touched[lines.from_bus[flipped]] = touched[lines.to_bus[flipped]] = True
        return np.flatnonzero(self._study.flow.in_effect(touched[lines.from_bus] | touched[lines.to_bus]))
