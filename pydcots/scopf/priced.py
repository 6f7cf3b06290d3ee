"""The dispatch of one topology that costs least with its overloads priced, by a trust-region descent: (S9) to (S11).

Each round solves the AC-OPF under a model of the charge: its tangents at the present dispatch, the curvature learnt so
far, and a proximal term that keeps the step short. The power flow then tells whether the step is taken.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pydcots.acopf.opf import AcOpf, Cuts, OpfOptimum
from pydcots.engines.protocol import SAME_COST
from pydcots.powerflow.data import FROM_END, TO_END
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.curvature import Curvature
from pydcots.scopf.cuts import NO_PAIRS, Pairs, Tangents, linearise, solve_pairs, tangents_of
from pydcots.scopf.optimum import SecureOptimum, near_a_limit, past_limits, setpoints_at
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

# The proximal term's weight, in overload prices for each square of a per unit of power.
_FIRST_DAMPING = 0.03  # From the plain AC-OPF. Less overshoots, and more takes rounds to undo.
_NEIGHBOUR_DAMPING = 3e-3  # From a neighbour's optimum, which is nearer.
_SLIGHT_DAMPING = 3e-3  # Above this, a small gain may be the damping's doing, and is no sign of an optimum.
_MOST_DAMPING = 1e3
_RETRIES = (1.0, 10.0, 100.0)  # Times the damping, for a first step that leaves an outage with no solution.
# A step's gain, as a share of what the model promised.
_TAKEN, _GOOD, _BAD = 0.05, 0.6, -1.0
_HOPE = 4.0  # The most that all further rounds are taken to gain, in promises of this one.
_CUTOFF_SLACK = 2e-3  # Of the cost: what the damping may add to the AC-OPF's, which must not end it early.
_VOLTAGE_PENALTY = 1e3  # In overload prices. A voltage limit that is dearer counts as one that cannot be kept.
_VOLTAGE_MARGIN = 2e-6  # Per unit. The cuts aim this far inside, so that the last step ends within the limits.
_NEAR = 0.02  # Of a limit's scale. A quantity that comes this near gets a tangent before it needs one.
_BINDS = 1e-5  # The slack in per unit below which a cut binds. The interior-point method never quite reaches a limit.
_IDLE_ROUNDS = 4  # A cut that binds no more stays in the AC-OPF this long.
_REACH = 2.0  # The next step is expected to move a cut by at most this many times as much as the last did.


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    rounds: int
    tolerance: float
    """The share of the cost that a further round may still promise."""


@dataclass(frozen=True, eq=False)
class _Point:
    """An AC-OPF's optimum, and what is known so far of its outages."""

    optimum: OpfOptimum
    sweep: Sweep
    price_shift: Array

    @property
    def generation_cost(self) -> float:
        return self.optimum.cost - self.optimum.cut_charge


@dataclass(frozen=True, eq=False)
class _Step:
    """To the optimum of the model."""

    point: _Point
    past: Array
    """By how much the tangents have each quantity pass its limit there."""
    second_order: float
    """What the curvature and the proximal term add to the model's cost."""
    overlooked: float
    """What the tangents that were left out of the AC-OPF add to it."""


class PricedDescent:
    """For one topology, and run once. The ceilings on flows in `limits` may be passed at `price`, in $/h per unit."""

    def __init__(
        self, opf: AcOpf, study: OutageStudy, limits: Limits, closed: Mask, price: float, deadline: Deadline | None
    ) -> None:
        self._opf, self._study, self._limits, self._closed, self._price = opf, study, limits, closed, price
        self._deadline, self._applicable = deadline, study.applicable(closed) & ~limits.excused
        self._is_flow = study.flow.quantities.is_flow(np.arange(len(limits.ceiling)))
        self._target = limits.ceiling - _VOLTAGE_MARGIN * ~self._is_flow
        self._near = limits.ceiling - _NEAR * limits.scale
        self._weight = np.full(len(limits.ceiling), price)  # of each quantity's excess in the merit
        self._curvature = Curvature.none(len(opf.network.units), len(opf.network.buses))
        self._damping, self._watched = _FIRST_DAMPING, np.zeros_like(self._applicable)
        self._has_cleared = np.zeros_like(self._is_flow)  # the lines whose overload some step removed
        self._last_move: tuple[Array, Array] | None = None
        self._centre: _Point
        self._tangents: Tangents  # at the centre
        self._best: SecureOptimum | None = None

    def start_at(self, optimum: OpfOptimum) -> bool:
        """At a dispatch of this topology. False if an outage has no solution there, or time ran out."""
        self._centre = self._point(optimum, np.zeros(len(self._opf.network.buses)))
        if not self._solve_all_outages(self._centre.sweep) or self._centre.sweep.unsolved.any():
            return False
        self._tangents = self._tangents_at(self._centre.sweep, NO_PAIRS)
        return True

    def start_from(self, neighbour: SecureOptimum, watched: Indices, cutoff: float) -> bool:
        """With one step from another topology's optimum. False also if that leaves no hope of the cutoff."""
        self._curvature, self._watched[watched] = neighbour.curvature or self._curvature, True
        before = self._centre = self._point(neighbour.optimum, neighbour.price_shift)
        binding = neighbour.binding[self._applicable[neighbour.binding.outage]]
        self._tangents = self._tangents_at(before.sweep, binding)
        for factor in _RETRIES:
            self._damping = factor * _NEIGHBOUR_DAMPING
            step = self._solve_model(cutoff + _CUTOFF_SLACK * abs(cutoff) if cutoff < math.inf else cutoff)
            if step is None and cutoff == math.inf:
                continue
            if step is None or not step.point.generation_cost + self._weight @ step.past < cutoff:
                return False
            drawn = self._tangents_at(sweep := step.point.sweep, self._tangents)
            if not sweep.unsolved.any():
                self._centre, self._tangents = step.point, drawn
                self._last_move = _move(before.sweep.setpoints, sweep.setpoints)
                return True
        return False

    def run(self, accuracy: Accuracy, cutoff: float = math.inf) -> SecureOptimum | None:
        """The cheapest dispatch found that keeps the voltages. None also if there is no hope of the cutoff."""
        wait = patience = 0
        for _ in range(accuracy.rounds):
            if self._damping > _MOST_DAMPING or (self._deadline and self._deadline.passed):
                break
            if (step := self._solve_model(math.inf)) is None:
                self._damping = 4 * max(self._damping, _SLIGHT_DAMPING)
                continue
            merit = self._merit(self._centre)
            promise = merit - (step.point.generation_cost + self._weight @ step.past + step.second_order)
            if step.overlooked > max(promise, accuracy.tolerance * abs(merit)):
                continue  # those tangents are cuts from now on
            reach = abs(promise) * max(self._damping / _SLIGHT_DAMPING, 1.0) ** 0.5
            if merit - promise - step.overlooked - _HOPE * min(reach, step.second_order) > cutoff:
                return None
            is_last = reach < accuracy.tolerance * abs(merit)
            was_taken = self._try(step, merit, promise, accuracy.tolerance * abs(merit) if is_last else None)
            # All outages take most of the time. They are solved ever more seldom while the watched ones prove enough.
            wait -= was_taken
            if is_last or wait < 0:
                watched_were_enough = self._verify_centre()
                if watched_were_enough is None or (is_last and watched_were_enough and not self._violation()):
                    break
                wait = patience = 2 * patience + 1 if watched_were_enough else 0
        else:
            self._verify_centre()
        return self._best

    def _solve_model(self, cutoff: float) -> _Step | None:
        """(S10). It also updates the tangents' multipliers, and the voltages' weights in the merit."""
        held, sums = self._tangents, self._quantity_sums
        cuts, is_cut, is_folded = self._cuts()
        optimum = self._opf.solve(self._closed, self._centre.optimum, cutoff, self._deadline, cuts)
        if optimum is None:
            return None
        multiplier = self._price * is_folded
        multiplier[is_cut] = optimum.cut_prices[: is_cut.sum()]
        point = self._point(optimum, multiplier @ held.on_load)
        slack, excess = self._slack(point.sweep.setpoints)
        binds = slack < _BINDS
        self._has_cleared[held.quantity[is_folded & (excess[held.quantity] == 0)]] = True
        idle = np.where(binds, 0, held.idle + 1)
        self._tangents = replace(held, multiplier=multiplier * (binds | is_folded), idle=idle)
        on_voltages = np.maximum(np.maximum(self._weight / 2, 2 * sums(multiplier)), self._price)
        self._weight = np.where(self._is_flow, self._price, on_voltages)
        past = np.maximum(excess - _VOLTAGE_MARGIN * ~self._is_flow, 0.0)
        charges = cuts.price * optimum.cut_excess
        overlooked = self._price * past[self._is_flow].sum() - charges[cuts.price == self._price].sum()
        return _Step(point, past, max(optimum.cut_charge - charges.sum(), 0.0), overlooked)

    def _cuts(self) -> tuple[Cuts, Mask, Mask]:
        """Also returns which tangents are cuts of their own, and which are folded into the last one.

        Only those that the next step may bring to bind are needed. A line that is then left with one, and is sure to
        stay overloaded, adds a linear term to the cost: all those make one cut, which is always passed.
        """
        held, setpoints = self._tangents, self._centre.sweep.setpoints
        (slack, excess), is_flow = self._slack(setpoints), self._is_flow[held.quantity]
        is_needed, is_folded = np.ones(len(held), dtype=bool), np.zeros(len(held), dtype=bool)
        if self._last_move:
            move = held.on_p @ self._last_move[0] + held.on_vm @ self._last_move[1]
            leads = (slack <= 0) & is_flow
            lead_move = np.zeros(len(excess))
            lead_move[held.quantity[leads]] = move[leads]
            is_needed = (held.idle <= _IDLE_ROUNDS) | (slack < _REACH * abs(move - lead_move[held.quantity]))
            is_needed |= slack <= 0
            is_alone = self._quantity_sums(is_needed)[held.quantity] == 1
            is_far = excess > _NEAR * self._limits.scale
            is_folded = (
                leads
                & is_alone
                & ~self._has_cleared[held.quantity]
                & is_far[held.quantity]
                & (excess[held.quantity] > _REACH * abs(move))
            )
        is_cut = is_needed & ~is_folded
        limit = self._target[held.quantity] - held.offset
        on_p, on_vm, limit = (np.concatenate([x[is_cut], [is_folded @ x]]) for x in (held.on_p, held.on_vm, limit))
        cuts = Cuts(
            on_p,
            on_vm,
            limit,
            price=np.append(np.where(is_flow, 1.0, _VOLTAGE_PENALTY)[is_cut], 1.0) * self._price,
            expected_prices=np.append(held.multiplier[is_cut], self._price),
            group=np.append(held.quantity[is_cut], -1),
            proximal=(self._damping * self._price, np.zeros(len(setpoints.vm))),
            squares=self._curvature.squares(),
        )
        return cuts, is_cut, is_folded

    def _try(self, step: _Step, merit: float, promise: float, allowance: float | None) -> bool:
        """Take the step if it gains enough of its promise or, for the last one, loses less than `allowance`."""
        before, held, sweep = self._centre.sweep, self._tangents, step.point.sweep
        self._last_move = _move(before.setpoints, sweep.setpoints)
        drawn = self._tangents_at(sweep, held)
        gain = -math.inf if sweep.unsolved.any() else merit - self._merit(step.point)
        if gain > -math.inf:
            self._learn_curvature(drawn)
        is_taken = gain > -allowance if allowance else promise > 0 and gain > _TAKEN * promise
        if is_taken:
            self._centre, self._tangents = step.point, drawn
        else:
            self._tangents = self._with(held, drawn.pairs, before)
        share = gain / promise if promise > 0 else 0.0
        self._damping *= 1 / 3 if share > _GOOD else 1.0 if is_taken else 2.0 if share > _BAD else 4.0
        return is_taken

    def _learn_curvature(self, drawn: Tangents) -> None:
        """From how the tangents at the centre, and those `drawn` after the last move, differ."""
        held = self._tangents
        old, new = held.multiplier * drawn.includes(held), drawn.multiplier * held.includes(drawn)
        assert self._last_move
        turn = new @ drawn.on_p - old @ held.on_p, new @ drawn.on_vm - old @ held.on_vm
        self._curvature = self._curvature.updated(self._last_move, turn)

    def _verify_centre(self) -> bool | None:
        """Solve all its outages, and keep it if it is the best. Tells whether the watched ones had shown all.

        None if the descent cannot go on.
        """
        centre, merit = self._centre, self._merit(self._centre)
        if not self._solve_all_outages(centre.sweep):
            return None
        if centre.sweep.unsolved.any():
            return self._fall_back()
        cost = centre.generation_cost + self._price * float(self._past(centre.sweep)[self._is_flow].sum())
        if not self._violation() and (self._best is None or centre.optimum is self._best.optimum or cost < self._bar()):
            binding = self._tangents.pairs[self._tangents.idle <= _IDLE_ROUNDS]
            watched, shift = np.union1d(near_a_limit(centre.sweep, self._limits), binding.outage), centre.price_shift
            self._best = SecureOptimum(
                self._closed, cost, centre.optimum, binding, watched, shift, 0.0, self._curvature
            )
        if self._merit(centre) <= merit:
            return True
        self._tangents = self._with(self._tangents, self._near_limits(centre.sweep), centre.sweep)
        return False

    def _bar(self) -> float:
        """A later dispatch has the truer multipliers, so it is preferred where the costs differ by rounding."""
        assert self._best
        return self._best.cost + SAME_COST * 10 * abs(self._best.cost)

    def _fall_back(self) -> bool | None:
        """To the best dispatch, from a centre at which an outage that was not watched has no solution."""
        if self._best is None:
            return None
        self._centre = self._point(self._best.optimum, self._best.price_shift)
        self._tangents = self._tangents_at(self._centre.sweep, self._tangents)
        self._damping = 4 * max(self._damping, _SLIGHT_DAMPING)
        return False

    def _tangents_at(self, sweep: Sweep, held: Tangents | Pairs) -> Tangents:
        """Solve the watched outages at this dispatch. Returns tangents for the pairs held, and for any that are new."""
        flow, pairs = self._study.flow, held.pairs if isinstance(held, Tangents) else held.joined()
        flows, position = solve_pairs(flow, self._closed, sweep.setpoints, pairs)
        sweep.add(np.unique(pairs.outage), flows)
        self._study.extend(sweep, np.flatnonzero(self._watched & self._applicable))
        tangents, solved = tangents_of(flow, self._closed, sweep.setpoints, pairs, flows, position)
        if isinstance(held, Tangents):
            tangents = replace(tangents, idle=held.idle)
        return self._with(tangents if solved.all() else tangents[solved], self._near_limits(sweep), sweep)

    def _near_limits(self, sweep: Sweep) -> Pairs:
        """Each quantity that is near its limit or past it, after its worst outage.

        A flow is the larger of those at its line's ends, and the optimum often lies where they are equal. So each end
        has a tangent of its own.
        """
        near = np.flatnonzero(sweep.worst > self._near)
        lines = near[self._is_flow[near]]
        quantity, end = np.append(near, lines), np.append(FROM_END * self._is_flow[near], np.full(len(lines), TO_END))
        return Pairs(sweep.worst_outage[quantity], quantity, end, np.zeros(len(quantity)))

    def _with(self, held: Tangents, pairs: Pairs, sweep: Sweep) -> Tangents:
        """And tangents for those of the pairs that have none, in order."""
        if not len(new := pairs[~held.includes(pairs)]):
            return held
        tangents, solved = linearise(self._study.flow, self._closed, sweep.setpoints, new.joined())
        both = held + tangents[solved]
        return both[np.argsort(both.keys)]

    def _slack(self, setpoints: Setpoints) -> tuple[Array, Array]:
        """How far each tangent lies below its quantity's excess, and those excesses over the targets."""
        held, excess = self._tangents, np.zeros(len(self._target))
        over = held.at(setpoints) - self._target[held.quantity]
        np.maximum.at(excess, held.quantity, over)
        return excess[held.quantity] - over, excess

    def _quantity_sums(self, by_tangent: Array | Mask) -> Array:
        return np.bincount(self._tangents.quantity, by_tangent, len(self._target)).astype(float)

    def _point(self, optimum: OpfOptimum, price_shift: Array) -> _Point:
        setpoints = setpoints_at(self._opf, self._study.flow, optimum)
        return _Point(optimum, self._study.begin(self._closed, setpoints), price_shift)

    def _solve_all_outages(self, sweep: Sweep) -> bool:
        """False if time ran out."""
        in_time = self._study.extend(sweep, np.flatnonzero(self._applicable), self._deadline)
        self._watched[near_a_limit(sweep, self._limits)] = True
        return in_time

    def _merit(self, point: _Point) -> float:
        """(S11): the cost, and a penalty on the voltages that are past their limits."""
        return point.generation_cost + float(self._weight @ self._past(point.sweep))

    def _violation(self) -> float:
        return float(self._past(self._centre.sweep)[~self._is_flow].sum())

    def _past(self, sweep: Sweep) -> Array:
        overload = np.maximum(sweep.worst - self._limits.ceiling, 0.0)
        return np.where(self._is_flow, overload, past_limits(self._study, sweep, self._limits))


def _move(before: Setpoints, after: Setpoints) -> tuple[Array, Array]:
    return after.p - before.p, after.vm - before.vm
