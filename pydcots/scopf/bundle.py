"""The cuts of one secure AC-OPF, from round to round.

A flow is nearly convex in the dispatch, so its old tangents are kept: they stop the rounds from zigzagging. One that
turns out to lie above its quantity would cut off secure dispatches, and is dropped.
"""

from dataclasses import replace

import numpy as np

from pydcots.acopf.opf import Cuts, OpfOptimum
from pydcots.powerflow.flow import PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.scopf.cuts import NO_PAIRS, Pairs, Tangents, against_collapse, linearise

_IDLE_ROUNDS = 2  # A cut that binds no more is kept this long. Each slows the AC-OPF; one dropped too soon comes back.
_BINDS = 1e-5  # The slack in per unit below which a cut binds. The interior-point method never quite reaches a limit.
_SAME = 1e-7  # A tangent this close to its quantity is the one that would be drawn now.
_MARGIN = 2e-5  # Of a limit's scale. Wider ends the rounds sooner, and adds to the cost.
_MOST_WIDENING = 1e-4  # The same, in one round. A larger excess is no slow approach, and more margin would only cost.
_LEAST_MARGIN = 1e-6  # Per unit. The AC-OPF keeps a cut no more exactly than this.
_LIFT = 0.04  # Per unit of voltage, away from collapse. More gets there in fewer rounds, and overshoots further.
_LEAST_LIFT = 0.001  # The finest step towards collapse. Each halving takes a few rounds.


class Bundle:
    """Its cuts aim at a target, which is a margin inside each quantity's ceiling (S4)."""

    def __init__(self, flow: PowerFlow, closed: Mask, ceiling: Array, scale: Array) -> None:
        self._flow, self._closed, self._ceiling, self._scale = flow, closed, ceiling, scale
        self._target = ceiling - np.maximum(_MARGIN * scale, _LEAST_MARGIN)
        self._tangents: Tangents | None = None
        self._lift, self._has_eased = _LIFT, False
        self.price_shift = np.zeros(len(flow.network.buses))
        """What the cuts add to each bus's price at the last optimum, since they move with its load (S8)."""

    def widen(self, worst: Array) -> None:
        """Widen each margin by what its quantity still passes its limit by, which ends a slow approach."""
        self._target = self._target - np.clip(worst - self._ceiling, 0.0, _MOST_WIDENING * self._scale)

    def narrow(self, allowance: float) -> float:
        """Narrow each margin that costs well over `allowance`. Returns what that is expected to save. Both in $/h."""
        if not self._tangents:
            return 0.0
        quantities, which = np.unique(self._tangents.quantity, return_inverse=True)
        multiplier = np.bincount(which, self._tangents.multiplier)
        margin = self._ceiling[quantities] - self._target[quantities]
        dear = (multiplier * margin > 2 * allowance) & (margin > 2 * _LEAST_MARGIN)
        narrower = np.maximum(allowance / multiplier[dear], _LEAST_MARGIN)
        self._target[quantities[dear]] += margin[dear] - narrower
        return float(multiplier[dear] @ (margin[dear] - narrower))

    def add(self, setpoints: Setpoints, pairs: Pairs) -> None:
        if len(pairs):
            new, solved = linearise(self._flow, self._closed, setpoints, pairs.by_outage())
            self._append(new[solved])

    def add_against_collapse(self, setpoints: Setpoints, outages: Indices) -> None:
        """Such cuts overshoot, so they are eased while they bind: in finer steps after each relapse."""
        if len(outages):
            self._lift, self._has_eased = self._lift / 2 if self._has_eased else self._lift, False
            self._append(against_collapse(self._flow, self._closed, setpoints, outages, self._target, self._lift))

    def cuts(self, penalty: float) -> Cuts | None:
        if not (held := self._tangents):
            return None
        return Cuts(held.on_p, held.on_vm, self._target[held.quantity] - held.offset, penalty, held.multiplier)

    def pairs(self) -> Pairs:
        """Each outage and quantity that has a tangent, once and in order, with the sum of their multipliers."""
        if not self._tangents:
            return NO_PAIRS
        return self._tangents.pairs[~self._tangents.stands_in].joined()

    def renew(self, optimum: OpfOptimum, setpoints: Setpoints) -> float:
        """Draw the tangents again at the optimum that these cuts gave. Returns what their errors were worth (S7)."""
        if not (held := self._tangents):
            self.price_shift = np.zeros_like(self.price_shift)
            return 0.0
        predicted = held.at(setpoints)
        binds = predicted > self._target[held.quantity] - _BINDS
        held = replace(held, multiplier=optimum.cut_prices * binds, idle=np.where(binds, 0, held.idle + 1))
        self.price_shift = optimum.cut_prices @ held.on_load
        pairs, pair = held.distinct()
        new, solved = linearise(self._flow, self._closed, setpoints, pairs)
        actual = new.at(setpoints)
        known, is_tangent = solved[pair], ~held.stands_in
        error = np.where(known & is_tangent, actual[pair] - predicted, 0.0)
        eased = np.where(known & binds & ~is_tangent & (self._lift > _LEAST_LIFT), self._lift, 0.0)
        self._has_eased |= bool(eased.any())
        held = replace(held, offset=held.offset - eased)

        # An old tangent stays if it lies below its quantity. A new one takes over the multipliers of those that go.
        kept = (held.idle <= _IDLE_ROUNDS) & ((error > _SAME) | ~known | ~is_tangent)
        idle = np.full(len(pairs), _IDLE_ROUNDS + 1)
        np.minimum.at(idle, pair[is_tangent], held.idle[is_tangent])
        idle[(actual > self._target[new.quantity]) & (np.bincount(pair, is_tangent) > 0)] = 0
        new = replace(new, idle=idle, multiplier=np.bincount(pair, held.multiplier * ~kept, len(pairs)).astype(float))
        self._tangents = held[kept] + new[solved & (idle <= _IDLE_ROUNDS)]
        return float(held.multiplier @ (abs(error) + eased))

    def _append(self, new: Tangents) -> None:
        self._tangents = self._tangents + new if self._tangents else new
