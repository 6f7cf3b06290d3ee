"""One secure AC-OPF, by successive linearisation: solve under the cuts, study the outages, cut again.

docs/solvers.md derives the cuts, under "The secure dispatch". Its equations are cited here as (S1), (S2) and so on.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pydcots.acopf.opf import AcOpf, Cuts, OpfOptimum
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.bundle import Bundle
from pydcots.scopf.cuts import Pairs
from pydcots.scopf.optimum import SecureOptimum, near_a_limit, past_limits, setpoints_at
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

_FAR = 0.01  # The same. Past a limit by this much, the dispatch is about to move, so the other outages can wait.
_UNMET = 2e-5  # Per unit of excess over the cuts. Any less may be the AC-OPF's rounding.
_NEW_CUTS = 12  # In one round. Broken limits come in families, and each cut slows every iteration of the AC-OPF.
_UNSOLVED = 1.0  # What an outage with no solution counts as, in per unit past a limit.
_PROGRESS = 0.98  # To count as progress, a violation must fall below this share of what it was.


@dataclass(frozen=True, kw_only=True)
class Patience:
    """How hard the rounds try."""

    rounds: int
    exact_rounds: int
    """After these, margins grow and the first secure dispatch is taken, at a little cost."""
    tolerance: float
    """The share of the cost that the cuts' errors may still be worth, and that the last round may have changed."""
    penalties: tuple[float, ...]
    """On a cut's excess, in $/h per unit. When the cuts cannot be met at one, the next is tried."""
    wants_nearest: bool
    """Whether a dispatch that is not secure is worth a study of all outages."""
    margin_share: float = 5e-6
    """The share of the cost that one limit's margin may add. A narrower margin takes more rounds to reach."""
    damping: float = 0.0
    """For a second attempt at an AC-OPF that fails, in penalties for each square of a per unit of power."""


@dataclass(frozen=True, eq=False)
class _Round:
    """An optimum under the cuts, and what is known so far of its outages."""

    optimum: OpfOptimum
    cost: float
    """Without the penalty."""
    excess: float
    """Over the cuts, in per unit."""
    has_converged: bool
    binding: Pairs
    sweep: Sweep

    @property
    def meets_cuts(self) -> bool:
        return self.excess <= _UNMET


class Rounds:
    """The rounds of one topology. They are run once."""

    def __init__(
        self, opf: AcOpf, study: OutageStudy, limits: Limits, closed: Mask, patience: Patience, watched: Indices
    ) -> None:
        self._opf, self._study, self._limits, self._closed, self._patience = opf, study, limits, closed, patience
        self.applicable = study.applicable(closed) & ~limits.excused
        self.bundle = Bundle(study.flow, closed, limits.ceiling, limits.scale)
        self._watched, self._stalls = watched, 0
        self._last_cost = self._least_violation = math.inf
        self._best: SecureOptimum | None = None

    def run(self, optimum: OpfOptimum, cutoff: float, deadline: Deadline | None) -> SecureOptimum | None:
        """From the optimum under the bundle's cuts: the cheapest secure dispatch, or else the least insecure one."""
        patience = self._patience
        for number in range(patience.rounds):
            is_exact = number < patience.exact_rounds
            now = self._relinearise(optimum, is_exact)
            self._solve_watched_outages(now)
            has_stalled = self._has_stalled(now)
            if self._needs_all_outages(now, is_last=has_stalled or number == patience.rounds - 1):
                if not self._solve_all_outages(now, deadline) or self._is_finished(now):
                    break
            elif now.sweep.tried.sum() > len(now.binding):
                self._watched = near_a_limit(now.sweep, self._limits)
            self._note_progress(now, has_stalled)
            if self._stalls == len(patience.penalties):
                break
            self._add_cuts(now, is_exact)
            if not (following := self._solve_under_cuts(optimum, cutoff, deadline)):
                if patience.wants_nearest and cutoff == math.inf and not self._best:
                    self._solve_all_outages(now, deadline)
                break
            optimum = following
        return self._best

    @property
    def _penalty(self) -> float:
        return self._patience.penalties[self._stalls]

    def _relinearise(self, optimum: OpfOptimum, is_exact: bool) -> _Round:
        """Draw the cuts again at this optimum. It has converged once that and the last step change little (S7)."""
        setpoints, excess = setpoints_at(self._opf, self._study.flow, optimum), float(optimum.cut_excess.sum())
        cost = optimum.cost - self._penalty * excess
        error = self.bundle.renew(optimum, setpoints)
        if is_exact and excess <= _UNMET:
            error += self.bundle.narrow(self._patience.margin_share * abs(cost))
        is_accurate = not error or max(error, abs(cost - self._last_cost)) <= self._patience.tolerance * abs(cost)
        sweep = self._study.begin(self._closed, setpoints)
        return _Round(optimum, cost, excess, is_accurate or not is_exact, self.bundle.pairs(), sweep)

    def _solve_watched_outages(self, now: _Round) -> None:
        self._watched = np.union1d(self._watched, now.binding.outage)
        self._study.extend(now.sweep, self._watched[self.applicable[self._watched]])

    def _has_stalled(self, now: _Round) -> bool:
        """Whether more rounds at this penalty are unlikely to meet the limits."""
        violation = self._violation(now.sweep)
        # Where the cuts account for all of the violation, new ones would tell the AC-OPF nothing.
        has_more_to_cut = now.excess < _PROGRESS * violation
        is_falling = violation < _PROGRESS * self._least_violation
        return not now.meets_cuts and not (has_more_to_cut and is_falling)

    def _needs_all_outages(self, now: _Round, *, is_last: bool) -> bool:
        """They take most of the time, so they are solved only at a dispatch that may be the answer."""
        is_nearly_secure = not now.sweep.unsolved.any() and (self._past(now.sweep) / self._limits.scale).max() < _FAR
        return (
            self._is_finished(now)
            or (bool(is_nearly_secure) and not self._best)
            or (is_last and self._patience.wants_nearest)
        )

    def _is_finished(self, now: _Round) -> bool:
        """As far as its outages are solved."""
        return now.has_converged and not self._violation(now.sweep)

    def _solve_all_outages(self, now: _Round, deadline: Deadline | None) -> bool:
        """And keep this dispatch if it is the best so far. False if time ran out."""
        if not self._study.extend(now.sweep, np.flatnonzero(self.applicable), deadline):
            return False
        violation, self._watched = self._violation(now.sweep), near_a_limit(now.sweep, self._limits)
        cost = now.cost + self._patience.penalties[-1] * violation
        if self._best is None or (violation, cost) < (self._best.violation, self._best.cost):
            self._best = SecureOptimum(
                self._closed, cost, now.optimum, now.binding, self._watched, self.bundle.price_shift, violation
            )
        return True

    def _note_progress(self, now: _Round, has_stalled: bool) -> None:
        self._stalls, self._last_cost = self._stalls + has_stalled, now.cost
        if not now.meets_cuts:
            self._least_violation = min(self._least_violation, self._violation(now.sweep))

    def _add_cuts(self, now: _Round, is_exact: bool) -> None:
        """For the worst of the broken limits that have none (S4), and for the outages with no solution."""
        sweep = now.sweep
        past = self._past(sweep) / self._limits.scale
        broken = np.flatnonzero(past)
        broken = broken[~now.binding.includes(Pairs.of(sweep.worst_outage[broken], broken))]
        broken = broken[np.argsort(-past[broken])[:_NEW_CUTS]]
        self.bundle.add(sweep.setpoints, Pairs.of(sweep.worst_outage[broken], broken))
        collapsed = np.flatnonzero(sweep.unsolved & (sweep.shortfall == 0))  # no voltage makes up for missing power
        self.bundle.add_against_collapse(sweep.setpoints, collapsed[:_NEW_CUTS])
        if not is_exact and now.meets_cuts:
            self.bundle.widen(sweep.worst)

    def _solve_under_cuts(self, start: OpfOptimum, cutoff: float, deadline: Deadline | None) -> OpfOptimum | None:
        """(S5). Without a cutoff, a failure is the solver's, and earns further attempts."""
        cuts = self.bundle.cuts(self._penalty)
        optimum = self._opf.solve(self._closed, start, cutoff, deadline, cuts)
        if optimum or cutoff < math.inf:
            return optimum
        if cuts and self._patience.damping:
            optimum = self._solve_damped(start, deadline, cuts)
        return optimum or self._opf.solve_afresh(self._closed, start, deadline, cuts)

    def _solve_damped(self, start: OpfOptimum, deadline: Deadline | None, cuts: Cuts) -> OpfOptimum | None:
        """With a proximal term, which is left out of the cost."""
        proximal = self._patience.damping * self._penalty, np.zeros(len(self._study.network.buses))
        damped = replace(cuts, group=np.arange(len(cuts.limit)), proximal=proximal)
        if (optimum := self._opf.solve(self._closed, start, math.inf, deadline, damped)) is None:
            return None
        charge = self._penalty * float(optimum.cut_excess.sum())
        return replace(optimum, cost=optimum.cost - optimum.cut_charge + charge, cut_charge=charge)

    def _violation(self, sweep: Sweep) -> float:
        """In per unit, summed over the quantities."""
        return float(self._past(sweep).sum()) + _UNSOLVED * int(sweep.unsolved.sum())

    def _past(self, sweep: Sweep) -> Array:
        return past_limits(self._study, sweep, self._limits)
