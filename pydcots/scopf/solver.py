"""The cheapest dispatch of a topology that keeps the limits after every outage."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.cuts import NO_PAIRS
from pydcots.scopf.flips import relief, without_new_bridges
from pydcots.scopf.rounds import Patience, Rounds, SecureOptimum, near_a_limit, setpoints_at
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

# Of an excess, in typical marginal costs. A limit dearer than the last counts as one that cannot be kept. The search
# starts there, which rejects a topology soonest; far from secure, the AC-OPF converges only at the lower ones.
_PENALTIES = (1e2, 1e3, 1e4)
_ELASTIC_PENALTY = 0.05  # The same, against load not served. Any dearer, and shedding load would pass for security.
# A secure solve takes about this many plain ones, and one more for each so many outages.
_EFFORT, _OUTAGES_AN_EFFORT = 8, 50
_NONE = np.zeros(0, dtype=int)


class SecureSolver:
    """A `DispatchSolver`. An `elastic` one takes an elastic AC-OPF, and tells how far a topology is from secure."""

    def __init__(self, opf: AcOpf, study: OutageStudy, limits: Limits, *, elastic: bool = False) -> None:
        self.opf, self._study, self.limits, self._elastic = opf, study, limits, elastic
        penalties = tuple(penalty * study.network.price_scale for penalty in _PENALTIES)
        # Most solves take 2 to 8 rounds. A search's cost need only be well within the least saving that it counts.
        self._quick = Patience(
            rounds=24, exact_rounds=12, tolerance=1e-5, penalties=penalties[-1:], wants_nearest=False
        )
        self._thorough = Patience(rounds=60, exact_rounds=30, tolerance=1e-6, penalties=penalties, wants_nearest=True)
        if elastic:
            self._quick = Patience(
                rounds=12, exact_rounds=0, tolerance=0, penalties=(_ELASTIC_PENALTY,), wants_nearest=True
            )
            self._thorough = Patience(
                rounds=40, exact_rounds=0, tolerance=0, penalties=(_ELASTIC_PENALTY,) * 2, wants_nearest=True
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
        rounds = self._rounds(
            closed, self._quick, start, np.union1d(start.watched, self._beside(closed != start.closed))
        )
        optimum = self.opf.solve(closed, start.optimum, cutoff, deadline, rounds.bundle.cuts(self._quick.penalties[0]))
        if optimum is None:
            return None
        found = rounds.run(optimum, cutoff, deadline)
        return found if found and found.cost < cutoff and (self._elastic or not found.violation) else None

    def solve_afresh(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        found = self.nearest(closed, near, deadline) if self.keeps_connected(closed) else None
        return found if found and (self._elastic or not found.violation) else None

    def nearest(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        """The secure optimum, or else the dispatch that came closest. `near` may also be what `AcOpf` takes."""
        start = near if isinstance(near, SecureOptimum) else None
        rounds = self._rounds(closed, self._thorough, start, start.watched if start else _NONE)
        cuts = rounds.bundle.cuts(self._thorough.penalties[0])
        optimum = self.opf.solve_afresh(closed, start.optimum if start else near, deadline, cuts)
        if optimum is None and start and cuts:
            return self.nearest(closed, start.optimum, deadline)
        return rounds.run(optimum, math.inf, deadline) if optimum else None

    def accept(self, optimum: OpfOptimum, sweep: Sweep) -> SecureOptimum:
        """An AC-OPF optimum that is known to be secure, with the sweep that showed it."""
        watched = near_a_limit(sweep, self.limits)
        return SecureOptimum(
            optimum.closed, optimum.cost, optimum, NO_PAIRS, watched, np.zeros(len(self.opf.network.buses))
        )

    def flip_savings(self, found: SecureOptimum) -> Array:
        setpoints = setpoints_at(self.opf, found.optimum)
        eased = relief(self._study, found.closed, setpoints, found.binding)
        return without_new_bridges(self._study, found.closed, self.opf.flip_savings(found.optimum) + eased)

    def keeps_connected(self, closed: Mask) -> bool:
        return not self._study.new_bridges(closed).any() and not self._study.newly_splitting(closed)

    def _rounds(self, closed: Mask, patience: Patience, start: SecureOptimum | None, watched: Indices) -> Rounds:
        """With the start's limits, linearised on this topology."""
        rounds = Rounds(self.opf, self._study, self.limits, closed, patience, watched)
        if start and len(start.binding):
            kept = start.binding[rounds.applicable[start.binding.outage]]
            kept = replace(kept, multiplier=np.minimum(kept.multiplier, patience.penalties[0]))
            rounds.bundle.add(setpoints_at(self.opf, start.optimum), kept)
            if patience.exact_rounds and not start.violation:
                rounds.bundle.narrow(start.cost)
        return rounds

    def _beside(self, flipped: Mask) -> Indices:
        """The outages of the lines that share a bus with these, and so take over their flow."""
        lines, touched = self._study.network.branches, np.zeros(len(self._study.network.buses), dtype=bool)
        touched[lines.from_bus[flipped]] = touched[lines.to_bus[flipped]] = True
        return np.flatnonzero(self._study.flow.in_effect(touched[lines.from_bus] | touched[lines.to_bus]))
