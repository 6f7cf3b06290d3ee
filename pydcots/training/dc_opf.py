"""The DC-OPF (Models 3 and 4, and Model 6's lower level) as a quadratic program in which b and psi stay open."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Array, Mask
from pydcots.training.parameters import DcParameters
from pydcots.training.qp import Qp

SLACK_PENALTY = 1e4
"""A soft limit gives way by 1/SLACK_PENALTY of itself for each typical marginal cost in its shadow price.

Higher is closer to the printed model, and makes the line search fail sooner.
"""
TIE_BREAK = 1e-2
"""A unit's marginal cost rises by this fraction of a typical one over its range.

More smooths the loss, and moves the training's dispatch further from the MILP's, which has no such term.
"""
_NEARLY_BINDING = 0.95  # Lower watches more limits, so each solve is slower and the program is rebuilt less often.
_FIXED_RANGE = 1e-7  # Per unit. Limits closer than this bind together, to the solver's accuracy.


@dataclass(frozen=True, eq=False, kw_only=True)
class DcProgram:
    """Minimise ½·curvature·x² + slope·x subject to low ≤ direct·x + by_flow·(b∘across·x + rho) + by_psi·psi ≤ high."""

    curvature: Array
    slope: Array
    direct: sparse.csr_array
    by_flow: sparse.csr_array
    by_psi: sparse.csr_array
    across: sparse.csr_array
    rho: Array
    low: Array
    high: Array

    def at(self, b: Array, psi: Array) -> Qp:
        rows = self.direct + self.by_flow @ (sparse.diags_array(b) @ self.across)
        offset = self.by_flow @ self.rho + self.by_psi @ psi
        return Qp(curvature=self.curvature, slope=self.slope, rows=rows, low=self.low - offset, high=self.high - offset)


class DcSolution(NamedTuple):
    p: Array
    angle: Array
    flow: Array
    """Without psi."""


class _Variables(NamedTuple):
    """Each is the matrix that picks it out of x."""

    power: sparse.csr_array
    """p, less a central dispatch."""
    angle: sparse.csr_array
    """θ."""
    across: sparse.csr_array
    """Aθ."""
    curve: sparse.csr_array
    """Each piecewise-linear cost."""
    slack: sparse.csr_array
    """Of each limit that is watched."""


class _Rows(NamedTuple):
    """low ≤ matrix·x ≤ high"""

    matrix: sparse.csr_array
    low: Array
    high: Array


class DcOpf:
    """The problem made fit for training, on the topology of `near`: feasible for any b and psi, with one optimum.

    Its flow and angle limits are soft, and ties go to the dispatch nearest that AC solution. Few limits ever
    bind, so one enters the program only once a solution has come close to it. That leaves the optimum as it is.
    """

    def __init__(self, network: Network, fixed: DcParameters, near: AcSolution, angle_limit: float) -> None:
        self._network, self._gamma = network, fixed.gamma
        units, lines, size = network.units, network.branches, len(network.buses)
        energised = energise(network, near.closed)
        self._live_buses, self._live_lines = energised.live_buses, energised.live_branches
        self._rho = fixed.rho * self._live_lines
        self._free_angles = energised.live_buses & ~energised.references
        # A unit with pmin = pmax has two limits that always bind together, which would spoil the derivatives.
        self._free_units = units.pmax - units.pmin > _FIXED_RANGE
        self._centre = np.clip(near.p, units.pmin, units.pmax)

        # The limits, in this order: flows, angle differences, bus angles.
        self._low = np.concatenate([-lines.rating, lines.angle_min, np.full(size, -angle_limit)])
        self._high = np.concatenate([lines.rating, lines.angle_max, np.full(size, angle_limit)])
        self._applies = np.concatenate([self._live_lines, self._live_lines, self._free_angles]) & (self._high < np.inf)
        typical_b = max(float(np.median(abs(fixed.b))), 1.0) if len(lines) else 1.0
        worth = np.repeat([1.0, typical_b], [len(lines), len(lines) + size])  # in power, of a unit of slack
        width = np.where(self._applies, np.maximum(self._high - self._low, _FIXED_RANGE), 0.0)
        self._slack_unit = np.sqrt(width / 2 / worth / SLACK_PENALTY)
        self._watched = self._close_to_limit(self._limited(np.abs(near.s_from), near.va))
        self.program = self._build()

    def solve(self, b: Array, psi: Array, minimise: Callable[[DcProgram, Array, Array], Array]) -> DcSolution:
        """The last call of `minimise` is the one on the final program."""
        while True:
            x = minimise(self.program, b, psi)
            p, angle, count = self._centre.copy(), np.zeros(len(self._free_angles)), self._free_units.sum()
            p[self._free_units] += x[:count]
            angle[self._free_angles] = x[count : count + self._free_angles.sum()]
            flow = b * (self.program.across @ x) + self._rho
            values = self._limited(flow + psi, angle)
            if not (self._applies & ~self._watched & ((values < self._low) | (values > self._high))).any():
                return DcSolution(p, angle, flow)
            self._watched = self._watched | self._close_to_limit(values)
            self.program = self._build()

    def _limited(self, flow: Array, angle: Array) -> Array:
        return np.concatenate([flow, self._network.incidence @ angle, angle])

    def _close_to_limit(self, values: Array) -> Mask:
        margin = (1 - _NEARLY_BINDING) * np.where(self._applies, self._high - self._low, 0.0) / 2
        return self._applies & ((values <= self._low + margin) | (values >= self._high - margin))

    def _build(self) -> DcProgram:
        network, count = self._network, len(self._network.branches)
        x = self._variables()
        costs = network.units.costs
        marginal = costs.linear + 2 * costs.quadratic * self._centre
        price = float(np.mean(abs(np.append(marginal, costs.segments.slope)))) or network.price_scale
        curvature, slope = self._objective(x, marginal, price)
        rows = [
            self._power_balance(x),
            self._dc_line_losses(x),
            self._dispatch_limits(x),
            self._cost_curves(x, price),
            self._soft_limits(x),
        ]
        direct = sparse.vstack([each.matrix for each in rows], format="csr")
        # The flows enter the first rows, as each bus's outflow, and the last, as the flows that ratings limit.
        thermal = sparse.eye_array(len(self._watched), count, format="csr")[self._watched]
        by_psi = sparse.vstack([_zeros(direct.shape[0] - thermal.shape[0], count), thermal], format="csr")
        outflow = network.incidence.T.tocsr()[self._live_buses]
        outflow = sparse.vstack([outflow, _zeros(direct.shape[0] - outflow.shape[0], count)])
        return DcProgram(
            curvature=curvature,
            slope=slope,
            direct=direct,
            by_flow=sparse.csr_array(by_psi - outflow),
            by_psi=by_psi,
            across=x.across,
            rho=self._rho,
            low=np.concatenate([each.low for each in rows]),
            high=np.concatenate([each.high for each in rows]),
        )

    def _variables(self) -> _Variables:
        network = self._network
        sizes = [self._free_units.sum(), self._free_angles.sum(), len(network.units.costs.curves), self._watched.sum()]
        x, ends = _identity(sum(sizes)), np.cumsum(sizes)
        angle = _identity(len(network.buses))[self._free_angles].T @ x[ends[0] : ends[1]]
        return _Variables(
            power=_identity(len(network.units))[self._free_units].T @ x[: ends[0]],
            angle=angle,
            across=sparse.csr_array(sparse.diags_array(self._live_lines * 1.0) @ network.incidence @ angle),
            curve=x[ends[1] : ends[2]],
            slack=x[ends[2] :],
        )

    def _objective(self, x: _Variables, marginal: Array, price: float) -> tuple[Array, Array]:
        """cost(p) (10b), in typical marginal costs, as its curvature and slope. We add the tie-break and ½·slack²."""
        network, units = self._network, self._network.units
        span = np.clip(units.pmax - units.pmin, _FIXED_RANGE, max(abs(network.buses.pd).sum(), 1.0))
        curvature = x.power.T @ (2 * units.costs.quadratic / price + TIE_BREAK / span) + x.slack.sum(axis=0)
        return curvature, x.power.T @ (marginal / price) + x.curve.sum(axis=0)

    def _dispatch_limits(self, x: _Variables) -> _Rows:
        """p_min ≤ p ≤ p_max (10f)."""
        units = self._network.units
        bounded = self._free_units & (np.isfinite(units.pmin) | np.isfinite(units.pmax))
        return _Rows(x.power[bounded], (units.pmin - self._centre)[bounded], (units.pmax - self._centre)[bounded])

    def _power_balance(self, x: _Variables) -> _Rows:
        """p − p_d − γ = Aᵀf, with f = bAθ + ρ (10c). The flows are added once b is known."""
        network, live = self._network, self._live_buses
        shortfall = (network.buses.pd + self._gamma - network.units.incidence @ self._centre)[live]
        return _Rows((network.units.incidence @ x.power)[live], shortfall, shortfall)

    def _soft_limits(self, x: _Variables) -> _Rows:
        """|f + ψ| ≤ S̄ (10e), Δ_min ≤ Aθ ≤ Δ_max (10g) and |θ| ≤ θ_max (10h), each with a slack."""
        watched = self._watched
        limited = sparse.vstack([_zeros(*x.across.shape), x.across, x.angle], format="csr")[watched]
        return _Rows(
            limited - sparse.diags_array(self._slack_unit[watched]) @ x.slack, self._low[watched], self._high[watched]
        )

    def _dc_line_losses(self, x: _Variables) -> _Rows:
        """A DC line's two ends are units, tied by its losses."""
        units = self._network.units
        coupled = abs(units.coupling) @ self._free_units > 0
        missing = (units.coupling_target - units.coupling @ self._centre)[coupled]
        return _Rows((units.coupling @ x.power)[coupled], missing, missing)

    def _cost_curves(self, x: _Variables, price: float) -> _Rows:
        """A piecewise-linear cost lies on or above each of its segments."""
        costs, centre = self._network.units.costs, self._centre
        segments = costs.segments
        at_centre = segments.slope * centre[segments.unit] + segments.intercept
        low = (at_centre - costs.curve_values(centre)[segments.curve]) / price
        matrix = x.curve[segments.curve] - sparse.diags_array(segments.slope / price) @ x.power[segments.unit]
        return _Rows(matrix, low, low + np.inf)


def _identity(size: int) -> sparse.csr_array:
    return sparse.diags_array(np.ones(size), format="csr")


def _zeros(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))
