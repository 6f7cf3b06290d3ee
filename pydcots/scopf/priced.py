"""The dispatch of one topology that costs least with its overloads priced, by a trust-region descent: (S9) to (S11).

Each round solves the AC-OPF under a model of the charge near the present dispatch, the centre, with a proximal term
that keeps the step short. The power flow then tells whether the step is taken.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.charge import ChargeModel, Forecast, draw
from pydcots.scopf.curvature import Curvature
from pydcots.scopf.cuts import NO_PAIRS, Pairs, Tangents
from pydcots.scopf.optimum import SecureOptimum, near_a_limit, past_limits, setpoints_at
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

# The proximal term's weight, in typical prices for each square of a per unit of power.
_FIRST_DAMPING = 0.03  # From the plain AC-OPF. Less overshoots, and more takes rounds to undo.
_SLIGHT_DAMPING = 3e-3  # From a neighbour's optimum. Above this, a small gain may be the damping's doing.
_MOST_DAMPING = 1e3
_RETRIES = (1.0, 10.0, 100.0)  # Times the damping, for a first step that leaves an outage with no solution.
_TAKEN, _GOOD, _BAD = 0.05, 0.6, -1.0  # A step's gain, as a share of what the model promised.
_HOPE = 4.0  # The most that later rounds are taken to gain, in times what the second-order terms cost in this one.
_CUTOFF_SLACK = 2e-3  # Of the cost: what the damping may add to the AC-OPF's, which must not end it early.
_ROUNDING = 1e-6  # Of the cost: ten times the AC-OPF's gap.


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


class _Verified(Enum):
    """What all outages show of a dispatch, beside what the watched ones had."""

    AS_EXPECTED = auto()
    WORSE = auto()
    DEAD_END = auto()
    """Time ran out, or no dispatch is known at which every outage has a solution."""


class PricedDescent:
    """For one topology: it is started in one of three ways, and run once.

    The ceilings on flows in `limits` may be passed at `price`, in $/h per unit.
    """

    def __init__(
        self, opf: AcOpf, study: OutageStudy, limits: Limits, closed: Mask, price: float, deadline: Deadline | None
    ) -> None:
        self._opf, self._study, self._limits, self._closed, self._price = opf, study, limits, closed, price
        self._deadline, self._applicable = deadline, study.applicable(closed) & ~limits.excused
        self._is_flow = study.flow.quantities.is_flow(np.arange(len(limits.ceiling)))
        self._weight = np.full(len(limits.ceiling), price)  # of each quantity's excess in the merit
        self._damping, self._watched = _SLIGHT_DAMPING, np.zeros_like(self._applicable)
        self._has_failed = np.zeros_like(self._applicable)  # the outages that had no solution at some centre
        self._best: SecureOptimum | None = None
        self._model: ChargeModel
        self._centre: _Point
        self._first: _Point

    def start_at(self, optimum: OpfOptimum) -> bool:
        """At a dispatch of this topology. False if an outage has no solution there, or time ran out."""
        self._begin(self._point(optimum, np.zeros(len(self._opf.network.buses))), NO_PAIRS, None)
        self._damping = _FIRST_DAMPING
        return self._verify_centre() is not _Verified.DEAD_END

    def resume(self, found: SecureOptimum) -> None:
        """From where another descent on this topology ended."""
        self._watched[found.watched], self._best = True, found
        self._begin(self._point(found.optimum, found.price_shift), found.binding, found.curvature)

    def start_from(self, neighbour: SecureOptimum, watched: Indices, cutoff: float) -> bool:
        """With one step from another topology's optimum. False also if that leaves no hope of the cutoff."""
        self._watched[watched], binding = True, neighbour.binding[self._applicable[neighbour.binding.outage]]
        self._begin(self._point(neighbour.optimum, neighbour.price_shift), binding, neighbour.curvature)
        for factor in _RETRIES:
            self._damping = factor * _SLIGHT_DAMPING
            step = self._solve_model(cutoff + _CUTOFF_SLACK * abs(cutoff))
            if step is None and cutoff == math.inf:
                continue
            if step is None or not step[0].generation_cost + self._weight @ step[1].past < cutoff:
                return False
            point = step[0]
            drawn = self._solve_watched_outages(point)
            if not point.sweep.unsolved.any():
                self._centre = self._first = point
                self._model.move_to(point.sweep, drawn)
                return True
        return False

    def run(self, accuracy: Accuracy, cutoff: float = math.inf) -> SecureOptimum | None:
        """The cheapest dispatch found that keeps the voltages. None also if there is no hope of the cutoff."""
        steps_left = steps_between = 0
        for _ in range(accuracy.rounds):
            if self._damping > _MOST_DAMPING or (self._deadline and self._deadline.passed):
                break
            if (step := self._solve_model(math.inf)) is None:
                self._damping = 4 * max(self._damping, _SLIGHT_DAMPING)
                continue
            (point, forecast), merit = step, self._merit(self._centre)
            model_cost = point.generation_cost + float(self._weight @ forecast.past) + forecast.second_order
            promise, tolerance = merit - model_cost, accuracy.tolerance * abs(merit)
            if forecast.overlooked > max(promise, tolerance):
                continue  # with those tangents as cuts
            undamped = abs(promise) * math.sqrt(max(self._damping / _SLIGHT_DAMPING, 1.0))
            if model_cost - forecast.overlooked - _HOPE * min(undamped, forecast.second_order) > cutoff:
                return None
            is_last = undamped < tolerance
            steps_left -= self._try(point, promise, tolerance if is_last else None)
            # All outages take most of the time. They are solved ever more seldom while the watched ones prove enough.
            if is_last or steps_left < 0:
                verified = self._verify_centre()
                is_sound = verified is _Verified.AS_EXPECTED
                if verified is _Verified.DEAD_END or (is_last and is_sound and not self._violation()):
                    return self._best
                steps_left = steps_between = 3 * steps_between + 2 if is_sound else 0
        self._verify_centre()
        return self._best

    def _begin(self, centre: _Point, pairs: Pairs, curvature: Curvature | None) -> None:
        network, flow = self._opf.network, self._study.flow
        tangents = draw(flow, centre.sweep, pairs.joined())
        self._study.extend(centre.sweep, np.flatnonzero(self._watched & self._applicable))
        curvature = curvature or Curvature.none(len(network.units), len(network.buses))
        self._model = ChargeModel(flow, self._limits, self._price, centre.sweep, tangents, curvature)
        self._centre = self._first = centre

    def _solve_model(self, cutoff: float) -> tuple[_Point, Forecast] | None:
        """(S10). A voltage's weight in the merit is kept above its multiplier, or passing its limit would pay."""
        cuts = self._model.cuts(self._damping)
        optimum = self._opf.solve(self._closed, self._centre.optimum, cutoff, self._deadline, cuts)
        if optimum is None:
            return None
        setpoints = setpoints_at(self._opf, self._study.flow, optimum)
        forecast = self._model.forecast(cuts, optimum, setpoints)
        on_voltages = np.maximum(np.maximum(self._weight / 2, 2 * forecast.multiplier), self._model.typical_price)
        self._weight = np.where(self._is_flow, self._price, on_voltages)
        return _Point(optimum, self._study.begin(self._closed, setpoints), forecast.price_shift), forecast

    def _try(self, point: _Point, promise: float, allowance: float | None) -> bool:
        """Step there if that gains enough of the promise or, for the last step, loses less than `allowance`."""
        drawn = self._solve_watched_outages(point)
        gain = -math.inf if point.sweep.unsolved.any() else self._merit(self._centre) - self._merit(point)
        is_taken = gain > -allowance if allowance else promise > 0 and gain > _TAKEN * promise
        self._model.learn(point.sweep, drawn, moves=is_taken)
        if is_taken:
            self._centre = point
        share = gain / promise if promise > 0 else 0.0
        self._damping *= 1 / 3 if share > _GOOD else 1.0 if is_taken else 2.0 if share > _BAD else 4.0
        return is_taken

    def _verify_centre(self) -> _Verified:
        """Solve all its outages, and keep it if it is the best so far."""
        centre, expected = self._centre, self._merit(self._centre)
        if not self._study.extend(centre.sweep, np.flatnonzero(self._applicable), self._deadline):
            return _Verified.DEAD_END
        self._has_failed |= centre.sweep.unsolved
        self._watched = self._has_failed.copy()  # the model has tangents for the others that matter
        if centre.sweep.unsolved.any():
            return _Verified.WORSE if self._fall_back() else _Verified.DEAD_END
        self._model.widen(centre.sweep)
        # A later dispatch has the truer multipliers, so it is preferred where the costs differ by rounding.
        cost = self._merit(centre)
        if not self._violation() and (self._best is None or cost < self._best.cost + _ROUNDING * abs(cost)):
            binding, shift, curvature = self._model.binding(), centre.price_shift, self._model.curvature
            watched = near_a_limit(centre.sweep, self._limits)
            self._best = SecureOptimum(self._closed, cost, centre.optimum, binding, watched, shift, curvature=curvature)
        return _Verified.AS_EXPECTED if cost <= expected else _Verified.WORSE

    def _fall_back(self) -> bool:
        """From a centre at which an outage that was not watched has no solution. False if there is nowhere to go."""
        self._centre = point = self._point(self._best.optimum, self._best.price_shift) if self._best else self._first
        self._model.move_to(point.sweep, self._solve_watched_outages(point))
        self._damping = 4 * max(self._damping, _SLIGHT_DAMPING)
        return not point.sweep.unsolved.any()

    def _solve_watched_outages(self, point: _Point) -> Tangents:
        """Returns the model's tangents, drawn at this point."""
        drawn = self._model.draw_at(point.sweep)
        self._study.extend(point.sweep, np.flatnonzero(self._watched & self._applicable))
        return drawn

    def _point(self, optimum: OpfOptimum, price_shift: Array) -> _Point:
        setpoints = setpoints_at(self._opf, self._study.flow, optimum)
        return _Point(optimum, self._study.begin(self._closed, setpoints), price_shift)

    def _merit(self, point: _Point) -> float:
        """(S11): the cost, and a penalty on the voltages that are past their limits."""
        return point.generation_cost + float(self._weight @ self._past(point.sweep))

    def _violation(self) -> float:
        return float(self._past(self._centre.sweep)[~self._is_flow].sum())

    def _past(self, sweep: Sweep) -> Array:
        overload = np.maximum(sweep.worst - self._limits.ceiling, 0.0)
        return np.where(self._is_flow, overload, past_limits(self._study, sweep, self._limits))
