"""One secure AC-OPF: solve, audit, cut off what is broken, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.bundle import Bundle
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

_INSIDE = 3e-7  # Per unit. A dispatch must be this far inside each limit, so that another power flow agrees.
_NEAR = 0.03  # Of a limit's scale. Outages that come this near are solved before the rest; more slow each round.
_FAR = 0.01  # The same. Past a limit by this much, the dispatch is about to move, so the other outages can wait.
_UNMET = 2e-5  # Per unit of excess over the cuts. Any less may be the AC-OPF's rounding.
_NEW_CUTS = 12  # In one round. Broken limits come in families, and each cut slows every iteration of the AC-OPF.
_UNSOLVED = 1.0  # What an outage with no solution counts as, in per unit past a limit.
_PROGRESS = 0.98  # A round that leaves more than this share of the least violation so far has stalled.


@dataclass(frozen=True, kw_only=True)
class Patience:
    rounds: int
    exact_rounds: int
    """After these, margins grow and the first secure dispatch is taken, at a little cost."""
    settled: float
    """The share of the cost that the cuts' errors may still be worth, and that the last round may have changed."""
    prices: tuple[float, ...]
    """Of an excess, in $/h per unit. When the cuts cannot be met at one, the next is tried."""
    wants_nearest: bool
    """Whether a dispatch that is not secure is worth a full audit."""


@dataclass(frozen=True, eq=False)
class SecureOptimum:
    closed: Mask
    cost: float
    optimum: OpfOptimum
    outage: Indices
    """With `quantity` and `price`: the limits that bind, or nearly."""
    quantity: Indices
    price: Array
    watched: Indices
    violation: float = 0.0
    """The sum of what the quantities pass their limits by. Only `nearest` and an elastic solver leave any."""


def setpoints_at(opf: AcOpf, optimum: OpfOptimum) -> Setpoints:
    p, vm, va = opf.setpoints(optimum)
    # Of the reactive powers, only those of DC lines stay as they are after an outage.
    return Setpoints(p, opf.solution(optimum).q if len(opf.network.dc_lines) else np.zeros_like(p), vm, va)


def near_a_limit(sweep: Sweep, limits: Limits) -> Indices:
    near = sweep.worst_outage[sweep.worst > limits.ceiling - _NEAR * limits.scale]
    return np.union1d(near, np.flatnonzero(sweep.unsolved))


class Rounds:
    def __init__(self, opf: AcOpf, study: OutageStudy, limits: Limits, closed: Mask, patience: Patience) -> None:
        self._opf, self._study, self._limits, self._closed, self._patience = opf, study, limits, closed, patience
        self.applicable = study.flow.in_effect(closed) & ~limits.excused
        self.bundle = Bundle(study.flow, closed, limits.ceiling, limits.scale)

    def run(
        self, optimum: OpfOptimum | None, watched: Indices, cutoff: float, deadline: Deadline | None
    ) -> SecureOptimum | None:
        """From the optimum under the bundle's cuts: the cheapest secure dispatch, or else the least insecure one."""
        study, bundle, patience = self._study, self.bundle, self._patience
        best, least, previous, stalls = None, math.inf, math.inf, 0
        for number in range(patience.rounds):
            if optimum is None:
                break
            setpoints, excess = setpoints_at(self._opf, optimum), float(optimum.cut_excess.sum())
            cost, unmet = optimum.cost - patience.prices[stalls] * excess, excess > _UNMET
            exact = number < patience.exact_rounds
            worth = bundle.renew(optimum, setpoints) + (bundle.narrow(cost) if exact and not unmet else 0.0)
            settled = not exact or not worth or max(worth, abs(cost - previous)) <= patience.settled * abs(cost)

            pairs, sweep = bundle.pairs(), study.begin(self._closed, setpoints)
            watched = np.union1d(watched, pairs[0])
            study.extend(sweep, watched[self.applicable[watched]])
            violation, furthest = self._violation(sweep)
            stalled = unmet and not excess < _PROGRESS * violation < _PROGRESS**2 * least
            is_last = stalled or number == patience.rounds - 1
            if (settled and not violation) or (furthest < _FAR and not best) or (is_last and patience.wants_nearest):
                if not study.extend(sweep, np.flatnonzero(self.applicable), deadline):
                    break
                violation, watched = self._violation(sweep)[0], near_a_limit(sweep, self._limits)
                charged = cost + patience.prices[-1] * violation
                if best is None or (violation, charged) < (best.violation, best.cost):
                    best = SecureOptimum(self._closed, charged, optimum, *pairs, watched, violation)
                if settled and not violation:
                    break
            elif sweep.tried.sum() > len(pairs[0]):
                watched = near_a_limit(sweep, self._limits)
            stalls, least, previous = stalls + stalled, min(least, violation) if unmet else least, cost
            if stalls == len(patience.prices):
                break

            self._cut(sweep, *pairs[:2])
            if not exact and not unmet:
                bundle.widen(sweep.worst)
            cuts, start = bundle.cuts(patience.prices[stalls]), optimum
            optimum = self._opf.solve(self._closed, start, cutoff, deadline, cuts)
            if optimum is None and cutoff == math.inf:
                optimum = self._opf.solve_afresh(self._closed, start, deadline, cuts)
        return best

    def _cut(self, sweep: Sweep, outage: Indices, quantity: Indices) -> None:
        """The worst of what is broken, and is not among these pairs."""
        past, count = self._past(sweep) / self._limits.scale, len(sweep.worst)
        broken = np.flatnonzero(past)
        broken = broken[~np.isin(sweep.worst_outage[broken] * count + broken, outage * count + quantity)]
        broken = broken[np.argsort(-past[broken])[:_NEW_CUTS]]
        self.bundle.add(sweep.setpoints, sweep.worst_outage[broken], broken)
        self.bundle.add_against_collapse(sweep.setpoints, np.flatnonzero(sweep.unsolved)[:_NEW_CUTS])

    def _violation(self, sweep: Sweep) -> tuple[float, float]:
        """In all, in per unit, and the largest, as a share of its scale."""
        past, unsolved = self._past(sweep), int(sweep.unsolved.sum())
        furthest = math.inf if unsolved else float((past / self._limits.scale).max())
        return float(past.sum()) + _UNSOLVED * unsolved, furthest

    def _past(self, sweep: Sweep) -> Array:
        past = np.maximum(sweep.worst - self._limits.ceiling + _INSIDE, 0.0)
        # A voltage that is held cannot leave the limits of the intact grid, and may have to sit right on one.
        parts, held = self._study.flow.quantities.parts(past), self._study.flow.holds_voltage
        parts.low_voltage[held] = parts.high_voltage[held] = 0.0
        return past
