"""The cuts of one secure AC-OPF, from round to round.

A flow is nearly convex in the dispatch, so its old tangents are kept: they stop the rounds from zigzagging. One that
turns out to lie above its quantity would cut off secure dispatches, and is dropped.
"""

from dataclasses import replace

import numpy as np

from pydcots.acopf.opf import Cuts, OpfOptimum
from pydcots.powerflow.flow import PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.scopf.cuts import Tangents, against_collapse, linearise

_IDLE_ROUNDS = 2  # A cut that binds no more is kept this long. Each slows the AC-OPF; one dropped too soon comes back.
_BINDS = 1e-5  # The slack in per unit below which a cut binds. The interior-point method never quite reaches a limit.
_SAME = 1e-7  # A tangent this close to its quantity is the one that would be drawn now.
_MARGIN = 2e-5  # Of a limit's scale. Wider ends the rounds sooner, and adds to the cost.
_MOST_WIDENING = 1e-4  # The same, in one round. A larger excess is no slow approach, and more margin would only cost.
_MARGIN_COST = 5e-6  # The share of the cost that one limit's margin may add. Narrower takes more rounds to reach.
_LEAST_MARGIN = 1e-6  # Per unit. The AC-OPF keeps a cut no more exactly than this.
_LIFT = 0.04  # Per unit of voltage, away from collapse. More gets there in fewer rounds, and overshoots further.
_LEAST_LIFT = 0.001  # The finest step towards collapse. Each halving takes a few rounds.


class Bundle:
    """Its cuts aim a margin inside each quantity's ceiling."""

    def __init__(self, flow: PowerFlow, closed: Mask, ceiling: Array, scale: Array) -> None:
        self._flow, self._closed, self._ceiling, self._scale = flow, closed, ceiling, scale
        self.target = ceiling - np.maximum(_MARGIN * scale, _LEAST_MARGIN)
        self.tangents: Tangents | None = None
        self._lift, self._has_eased = _LIFT, False

    def widen(self, worst: Array) -> None:
        """Widen each margin by what its quantity still passes its limit by, which ends a slow approach."""
        self.target = self.target - np.clip(worst - self._ceiling, 0.0, _MOST_WIDENING * self._scale)

    def narrow(self, cost: float) -> float:
        """Narrow the margins that are dear. Returns what that is expected to save, in $/h."""
        if not self.tangents:
            return 0.0
        quantities, which = np.unique(self.tangents.quantity, return_inverse=True)
        price, margin = np.bincount(which, self.tangents.price), self._ceiling[quantities] - self.target[quantities]
        dear = (price * margin > 2 * _MARGIN_COST * abs(cost)) & (margin > 2 * _LEAST_MARGIN)
        narrower = np.maximum(_MARGIN_COST * abs(cost) / price[dear], _LEAST_MARGIN)
        self.target[quantities[dear]] += margin[dear] - narrower
        return float(price[dear] @ (margin[dear] - narrower))

    def add(self, setpoints: Setpoints, outage: Indices, quantity: Indices, price: Array | None = None) -> None:
        if len(outage):
            order = np.argsort(outage, kind="stable")
            new, solved = linearise(self._flow, self._closed, setpoints, outage[order], quantity[order])
            self._append((new if price is None else replace(new, price=price[order]))[solved])

    def add_against_collapse(self, setpoints: Setpoints, outages: Indices) -> None:
        """Such cuts overshoot, so they are eased while they bind: in finer steps after each relapse."""
        if len(outages):
            self._lift, self._has_eased = self._lift / 2 if self._has_eased else self._lift, False
            self._append(against_collapse(self._flow, self._closed, setpoints, outages, self.target, self._lift))

    def cuts(self, price: float) -> Cuts | None:
        held = self.tangents
        return (
            Cuts(held.on_p, held.on_vm, self.target[held.quantity] - held.offset, price, held.price) if held else None
        )

    def pairs(self) -> tuple[Indices, Indices, Array]:
        """Each outage and quantity that has a cut, once and in order, with the sum of their prices."""
        if not self.tangents:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
        held = self.tangents[~self.tangents.stands_in]
        keys, pair = np.unique(held.outage * len(self.target) + held.quantity, return_inverse=True)
        return *np.divmod(keys, len(self.target)), np.bincount(pair, held.price, len(keys)).astype(float)

    def renew(self, optimum: OpfOptimum, setpoints: Setpoints) -> float:
        """Draw the tangents again at the optimum that these cuts gave. Returns what their errors were worth, in $/h."""
        if not (held := self.tangents):
            return 0.0
        predicted = held.at(setpoints)
        binds = predicted > self.target[held.quantity] - _BINDS
        held = replace(held, price=optimum.cut_prices * binds, idle=np.where(binds, 0, held.idle + 1))
        keys, pair = np.unique(held.outage * len(self.target) + held.quantity, return_inverse=True)
        new, solved = linearise(self._flow, self._closed, setpoints, *np.divmod(keys, len(self.target)))
        actual = new.at(setpoints)
        known, is_tangent = solved[pair], ~held.stands_in
        error = np.where(known & is_tangent, actual[pair] - predicted, 0.0)
        eased = np.where(known & binds & ~is_tangent & (self._lift > _LEAST_LIFT), self._lift, 0.0)
        self._has_eased |= bool(eased.any())
        worth = float(held.price @ (abs(error) + eased))

        held = replace(held, offset=held.offset - eased)
        kept = (held.idle <= _IDLE_ROUNDS) & ((error > _SAME) | ~known | ~is_tangent)
        idle = np.full(len(keys), _IDLE_ROUNDS + 1)
        np.minimum.at(idle, pair[is_tangent], held.idle[is_tangent])
        idle[(actual > self.target[new.quantity]) & (np.bincount(pair, is_tangent) > 0)] = 0
        new = replace(new, idle=idle, price=np.bincount(pair, held.price * ~kept, len(keys)).astype(float))
        self.tangents = held[kept] + new[solved & (idle <= _IDLE_ROUNDS)]
        return worth

    def _append(self, new: Tangents) -> None:
        self.tangents = self.tangents + new if self.tangents else new
