"""A model of the charge for overloads, and of the limits on voltages, near one dispatch: (S10) in docs/solvers.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pydcots.acopf.opf import Cuts, OpfOptimum
from pydcots.powerflow.data import FROM_END, TO_END
from pydcots.powerflow.flow import PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Mask
from pydcots.scopf.curvature import Curvature
from pydcots.scopf.cuts import Pairs, Tangents, linearise, solve_pairs, tangents_of
from pydcots.security.limits import Limits
from pydcots.security.study import Sweep

_VOLTAGE_PENALTY = 1e3  # In typical prices. A voltage limit that is dearer counts as one that cannot be kept.
_MARGIN = 2e-6  # Per unit. The cuts aim this far inside, so that a limit which binds is not passed by rounding.
_NEAR = 0.02  # Of a limit's scale. A quantity that comes this near gets a tangent before it needs one.
_BINDS = 1e-5  # The slack in per unit below which a cut binds. The interior-point method never quite reaches a limit.
_IDLE_ROUNDS = 4  # A cut that binds no more stays in the AC-OPF this long.
_REACH = 2.0  # The next step is expected to move a cut by at most this many times as much as the last did.
_SAME = 1e-7  # Per unit. A tangent may lie this far above its quantity through the power flow's rounding.


class Forecast(NamedTuple):
    """What the model says of the AC-OPF's optimum under its cuts."""

    past: Array
    """By how much each quantity passes its limit."""
    multiplier: Array
    """By quantity."""
    second_order: float
    """What the curvature and the proximal term add to the cost, in $/h."""
    overlooked: float
    """What the tangents that were left out of the cuts add to it."""
    price_shift: Array


class ChargeModel:
    """It starts with these `tangents` at the `centre`, and adds one for all else that is near a limit there.

    `price` is in $/h per unit.
    """

    def __init__(
        self, flow: PowerFlow, limits: Limits, price: float, centre: Sweep, tangents: Tangents, curvature: Curvature
    ) -> None:
        self._flow, self._price, self._centre, self.curvature = flow, price, centre, curvature
        self.typical_price = max(price, flow.network.price_scale)
        """Of an overload, or of generation if that is dearer."""
        self._is_flow = flow.quantities.is_flow(np.arange(len(limits.ceiling)))
        self._ceiling, self._near = limits.ceiling, _NEAR * limits.scale
        self._target = limits.ceiling - _MARGIN
        self._tangents = _on_trial(tangents)  # in the order of their keys
        self._kinks = tangents[:0]  # tangents from beyond where a unit reaches a limit after the outage
        self._has_cleared = np.zeros_like(self._is_flow)  # the lines whose overload some step removed
        self._last_move: tuple[Array, Array] | None = None
        self._is_cut = self._is_folded = np.zeros(0, dtype=bool)  # as `cuts` last chose
        self.widen(centre)

    def binding(self) -> Pairs:
        """Those that bind, or did of late."""
        held = self._all()
        return held.pairs[held.idle <= _IDLE_ROUNDS].joined()

    def widen(self, sweep: Sweep) -> None:
        """Add tangents for what is near its limit or past it in this sweep, after its worst outage.

        A flow is the larger of those at its line's ends, and the optimum often lies where they are equal. So each end
        has a tangent of its own.
        """
        near = np.flatnonzero(sweep.worst > self._ceiling - self._near)
        lines = near[self._is_flow[near]]
        quantity, end = np.append(near, lines), np.append(FROM_END * self._is_flow[near], np.full(len(lines), TO_END))
        pairs = Pairs(sweep.worst_outage[quantity], quantity, end, np.zeros(len(quantity)))
        if len(new := pairs[~self._tangents.includes(pairs)]):
            tangents, solved = linearise(self._flow, self._centre.closed, self._centre.setpoints, new.joined())
            both = self._tangents + _on_trial(tangents[solved])
            self._tangents = both[np.argsort(both.keys)]

    def draw_at(self, sweep: Sweep) -> Tangents:
        """The same tangents at another dispatch, as far as their outages have solutions. The sweep gains those."""
        return draw(self._flow, sweep, self._tangents)

    def move_to(self, sweep: Sweep, drawn: Tangents) -> None:
        """Make that dispatch the centre, with what `draw_at` returned."""
        self._last_move = _move(self._centre.setpoints, sweep.setpoints)
        self._centre, self._tangents = sweep, drawn
        self._keep_sound_kinks()
        self.widen(sweep)

    def learn(self, sweep: Sweep, drawn: Tangents, *, moves: bool) -> None:
        """From a step to that dispatch, whether it `moves` there or not."""
        before, after, held = self._centre.setpoints, sweep.setpoints, self._tangents
        self._last_move = _move(before, after)
        if len(drawn) == len(held):
            # A derivative that vanishes on one side alone tells of a unit that has reached a limit. That is no curve.
            has_kink = ((held.on_p == 0) != (drawn.on_p == 0)).any(axis=1)
            has_kink |= ((held.on_vm == 0) != (drawn.on_vm == 0)).any(axis=1)
            weight = held.multiplier * ~has_kink
            turn = weight @ drawn.on_p - weight @ held.on_p, weight @ drawn.on_vm - weight @ held.on_vm
            self.curvature = self.curvature.updated(self._last_move, turn)
            if (has_kink := has_kink & (held.idle <= _IDLE_ROUNDS)).any():
                beyond = (held if moves else drawn)[has_kink]
                self._kinks += replace(beyond, multiplier=np.zeros(len(beyond)), idle=np.zeros(len(beyond), int))
        if moves:
            self.move_to(sweep, drawn)
        else:
            self._keep_sound_kinks()
            self.widen(sweep)

    def cuts(self, damping: float) -> Cuts:
        """`damping` weighs the proximal term, in typical prices for each square of a per unit of power."""
        held = self._all()
        self._is_cut, self._is_folded = is_cut, is_folded = self._choose(held)
        limit = self._target[held.quantity] - held.offset
        on_p, on_vm, limit = (np.concatenate([x[is_cut], [is_folded @ x]]) for x in (held.on_p, held.on_vm, limit))
        is_flow = np.append(self._is_flow[held.quantity[is_cut]], True)
        return Cuts(
            on_p,
            on_vm,
            limit,
            price=np.where(is_flow, self._price, _VOLTAGE_PENALTY * self.typical_price),
            expected_prices=np.append(held.multiplier[is_cut], self._price),
            group=np.append(held.quantity[is_cut], -1),
            proximal=(damping * self.typical_price, np.zeros(held.on_vm.shape[1])),
            squares=self.curvature.squares(),
        )

    def forecast(self, cuts: Cuts, optimum: OpfOptimum, setpoints: Setpoints) -> Forecast:
        """For the optimum under the last `cuts`. The tangents take their multipliers from it."""
        held, own = self._all(), len(self._tangents)
        multiplier = self._price * self._is_folded
        multiplier[self._is_cut] = optimum.cut_prices[:-1]
        slack, excess = self._slack(held, setpoints)
        binds = slack < _BINDS
        self._has_cleared[held.quantity[self._is_folded & (excess[held.quantity] == 0)]] = True
        kept, idle = multiplier * binds, np.where(binds, 0, held.idle + 1)
        self._tangents = replace(self._tangents, multiplier=kept[:own], idle=idle[:own])
        self._kinks = replace(self._kinks, multiplier=kept[own:], idle=idle[own:])
        charges = cuts.price * optimum.cut_excess
        return Forecast(
            past=np.maximum(excess - _MARGIN, 0.0),
            multiplier=np.bincount(held.quantity, multiplier, len(excess)).astype(float),
            second_order=max(optimum.cut_charge - charges.sum(), 0.0),
            overlooked=self._price * excess[self._is_flow].sum() - charges[cuts.price == self._price].sum(),
            price_shift=multiplier @ held.on_load,
        )

    def _all(self) -> Tangents:
        return self._tangents + self._kinks if len(self._kinks) else self._tangents

    def _choose(self, held: Tangents) -> tuple[Mask, Mask]:
        """Which tangents are cuts of their own, and which are folded into the last one.

        Only those that the next step may bring to bind are needed. A line that is then left with one, and is sure to
        stay overloaded, adds a linear term to the cost. All those make one cut, which is always passed.
        """
        if self._last_move is None:
            return np.ones(len(held), dtype=bool), np.zeros(len(held), dtype=bool)
        (slack, excess), quantity = self._slack(held, self._centre.setpoints), held.quantity
        move, leads = held.on_p @ self._last_move[0] + held.on_vm @ self._last_move[1], slack <= 0
        excess_move = np.zeros(len(excess))
        excess_move[quantity[leads]] = move[leads]
        is_needed = leads | (held.idle <= _IDLE_ROUNDS) | (slack < _REACH * abs(move - excess_move[quantity]))
        is_alone = np.bincount(quantity, is_needed, len(excess)) == 1
        stays = self._is_flow & ~self._has_cleared & (excess > np.maximum(self._near, _REACH * abs(excess_move)))
        is_folded = leads & (is_alone & stays)[quantity]
        return is_needed & ~is_folded, is_folded

    def _slack(self, held: Tangents, setpoints: Setpoints) -> tuple[Array, Array]:
        """How far each tangent lies below its quantity's excess, and those excesses over the targets."""
        over, excess = held.at(setpoints) - self._target[held.quantity], np.zeros(len(self._target))
        np.maximum.at(excess, held.quantity, over)
        return excess[held.quantity] - over, excess

    def _keep_sound_kinks(self) -> None:
        """One that lies above its quantity at the centre would hide cheaper dispatches."""
        if len(kinks := self._kinks):
            kinks, held, centre = kinks[self._tangents.includes(kinks)], self._tangents, self._centre.setpoints
            value = held.at(centre)[np.searchsorted(held.keys, kinks.keys)]
            self._kinks = kinks[(kinks.at(centre) < value + _SAME) & (kinks.idle <= _IDLE_ROUNDS)]


def draw(flow: PowerFlow, sweep: Sweep, held: Tangents | Pairs) -> Tangents:
    """Tangents for these pairs, which are in order, at the sweep's dispatch. The sweep gains their outages."""
    pairs = held.pairs if isinstance(held, Tangents) else held
    flows, position = solve_pairs(flow, sweep.closed, sweep.setpoints, pairs)
    sweep.add(np.unique(pairs.outage), flows)
    tangents, solved = tangents_of(flow, sweep.closed, sweep.setpoints, pairs, flows, position)
    if isinstance(held, Tangents):
        tangents = replace(tangents, idle=held.idle)
    return tangents if solved.all() else tangents[solved]


def _on_trial(tangents: Tangents) -> Tangents:
    """New tangents leave the cuts sooner than others, unless they come to bind."""
    return replace(tangents, idle=np.where(tangents.multiplier > 0, 0, _IDLE_ROUNDS // 2))


def _move(before: Setpoints, after: Setpoints) -> tuple[Array, Array]:
    return after.p - before.p, after.vm - before.vm
