"""A secure dispatch as the solvers keep it, and how far a dispatch is from one."""

from dataclasses import dataclass

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.powerflow.flow import PowerFlow, Setpoints
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.scopf.curvature import Curvature
from pydcots.scopf.cuts import Pairs
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

_INSIDE = 3e-7  # Per unit. A dispatch must be this far inside each limit, so that another power flow agrees.
_NEAR = 0.03  # Of a limit's scale. Outages that come this near are watched; watching more slows each round.


@dataclass(frozen=True, eq=False)
class SecureOptimum:
    closed: Mask
    cost: float
    """With any charge for overloads, and any penalty on `violation`."""
    optimum: OpfOptimum
    binding: Pairs
    """The limits that bind, or nearly."""
    watched: Indices
    """The outages that came near a limit. A neighbour solves them before the others."""
    price_shift: Array
    """By bus: what the limits after outages add to its price in the AC-OPF (S8)."""
    violation: float = 0.0
    """The sum of what the quantities pass their limits by. Only `nearest` and an elastic solver leave any."""
    curvature: Curvature | None = None
    """What a priced dispatch learnt of the charge, which its neighbours start with."""


def setpoints_at(opf: AcOpf, flow: PowerFlow, optimum: OpfOptimum) -> Setpoints:
    p, vm, va = opf.setpoints(optimum)
    return Setpoints(p, opf.solution(optimum).q if flow.keeps_q.any() else np.zeros_like(p), vm, va)


def near_a_limit(sweep: Sweep, limits: Limits) -> Indices:
    near = sweep.worst_outage[sweep.worst > limits.ceiling - _NEAR * limits.scale]
    return np.union1d(near, np.flatnonzero(sweep.unsolved))


def past_limits(study: OutageStudy, sweep: Sweep, limits: Limits) -> Array:
    """By how much each quantity passes its limit."""
    past = np.maximum(sweep.worst - limits.ceiling + _INSIDE, 0.0)
    # A voltage that is held cannot leave the limits of the intact grid, and may have to sit right on one.
    parts, held = study.flow.quantities.parts(past), study.holds_voltage_always
    parts.low_voltage[held] = parts.high_voltage[held] = 0.0
    return past
