"""Mehrotra's predictor-corrector method, without the line search that makes a general solver safe and slow.

Its steps are (10), (11) and (14) in docs/solvers.md.
"""

import math

from pydcots.acopf.block_ldl import factorise
from pydcots.acopf.layout import NODE, PAIR, LineTable, NodeTable, P, Q, Supply
from pydcots.acopf.newton import Iterate, NewtonWorkspace, assemble, change_in_h, evaluate, right_side, solve_newton
from pydcots.acopf.schur import (
    CutRows,
    CutWorkspace,
    correct_for_cuts,
    evaluate_cuts,
    factorise_cuts,
    subtract_cut_gradients,
)
from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask

CONVERGED, GIVEN_UP, UNFINISHED = range(3)
BY_DISTURBANCE = 0.0
"""As a barrier: one in proportion to the mismatch at the start, so that a small change is a short solve."""

_GAP = 1e-7  # As a share of the cost: a tenth of the least saving that a search counts.
_SETTLED = 1e-5  # The Lagrangian's last change, as a share of the cost. Newton's next one would be far below the gap.
_FEASIBLE = 1e-6  # Per unit, as for the engine.
_DIVERGED = 1e4  # A Lagrangian this many times the cost means that no solution will be found.
_NEARLY_FEASIBLE = 0.1  # The share of the first violation below which the Lagrangian is trusted to bound the cost.
_TO_BOUNDARY = 0.998  # Longer steps save iterations, until a slack gets too small to recover.
_LEAST_CENTRING = 1e-4  # The most that one step may hope to shrink the gap by.
_BARRIER_PER_MISMATCH = 0.2  # More wastes iterations on a small change; less cuts the steps short after a large one.
_LEAST_BARRIER, _MOST_BARRIER = 1e-6, 1e-2  # Below, no limit can stop binding; above, the start is forgotten.
_CORRECTOR_TRUST = 4.0  # Mehrotra's correction misleads after a short predictor, so it fades below half steps.
_LEAST_DAMPING, _DAMPING_RISE, _DAMPING_FALL = 1e-4, 8.0, 3.0  # Ipopt's rule for curing the wrong inertia.
_MOST_FACTORISATIONS = 12  # By then the damping is a million, and the step is nil.


@compiled
def run_iterations(
    pattern: Pattern,
    lines: LineTable,
    nodes: NodeTable,
    supply: Supply,
    cuts: CutRows,
    room: CutWorkspace,
    closed: Mask,
    point: Iterate,
    step: Iterate,
    work: NewtonWorkspace,
    constant: float,
    barrier: float,
    cutoff: float,
    iterations: tuple[int, int],
    memory: tuple[float, float],
) -> tuple[int, float, float, tuple[float, float]]:
    """Advance `point` through this range of iterations.

    Returns how that ended, the cost, the cuts' charge within it, and the next call's `memory`: the last Lagrangian and
    the first violation.
    """
    (previous, first_violation), damping, count = memory, 0.0, len(nodes.lowest)
    for iteration in range(*iterations):
        cost = constant + evaluate(lines, nodes, supply, closed, point.x, work)
        charge = evaluate_cuts(cuts, room, point.x, work)
        cost += charge
        if iteration == 0:
            _recentre(point, work, barrier)
        gap, constraint_terms, violation = _measure(point, work)
        lagrangian, size = cost + constraint_terms, max(abs(cost), 1.0)
        first_violation = first_violation if iteration else violation
        # Once most of the first violation is gone, the Lagrangian is nearly always below the final cost, though the
        # model is not convex. It rises without end where there is no solution. So both kinds of topology go early.
        bounds_cost = violation < _NEARLY_FEASIBLE * first_violation or lagrangian > previous > cutoff
        if iteration > 1 and not lagrangian < min(cutoff if bounds_cost else math.inf, _DIVERGED * size):
            return GIVEN_UP, cost, charge, memory
        if gap < _GAP * size and abs(lagrangian - previous) < _SETTLED * size and violation < _FEASIBLE:
            return CONVERGED, cost, charge, memory
        previous = lagrangian

        # A step leads towards a minimum only if K has one negative pivot for each balance, and no more.
        damping = damping / _DAMPING_FALL if damping > _LEAST_DAMPING else 0.0
        for _ in range(_MOST_FACTORISATIONS):
            assemble(lines, nodes, supply, closed, point, damping, work)
            negative = factorise(pattern, work.matrix, work.row)
            if negative - factorise_cuts(pattern, supply, cuts, room, point.z, work) <= PAIR * count:
                break
            damping = max(_DAMPING_RISE * damping, _LEAST_DAMPING)

        target = correction = 0.0
        for is_predictor in (True, False):
            _aim(point, work.h, target, correction, step)
            right_side(lines, closed, step.z, work, step.x)
            subtract_cut_gradients(cuts, room, step.x)
            solve_newton(pattern, supply, work, step.x)
            correct_for_cuts(pattern, supply, cuts, room, step.z, work, step.x, step.s)
            change_in_h(lines, closed, step.x, work, step.s)
            primal, dual = _complete(point, work, step, 1.0 if is_predictor else _TO_BOUNDARY)
            if is_predictor:
                centring = min(max((_gap_after(point, step, primal, dual) / gap) ** 3, _LEAST_CENTRING), 1.0)
                target = max(centring * gap, 0.1 * _GAP * size) / len(point.s)
                correction = min(_CORRECTOR_TRUST * primal * dual, 1.0)
            else:
                _move(point, step, primal, dual, count)
    return UNFINISHED, math.inf, 0.0, (previous, first_violation)


@inner
def _recentre(point: Iterate, work: NewtonWorkspace, barrier: float) -> None:
    """Back off from the limits that bind at the start, since others may bind at the new optimum."""
    if barrier == BY_DISTURBANCE:
        mismatch = 0.0
        for node in range(len(work.voltage) // PAIR):
            mismatch += abs(work.gradient[NODE * node + P]) + abs(work.gradient[NODE * node + Q])
        for i in range(len(work.h)):
            mismatch += min(max(work.h[i], 0.0), 1.0)
        barrier = min(max(_BARRIER_PER_MISMATCH * mismatch / len(work.h), _LEAST_BARRIER), _MOST_BARRIER)
    for i in range(len(work.h)):
        point.s[i] = max(abs(work.h[i]), math.sqrt(barrier))
        point.z[i] = max(point.z[i], barrier / point.s[i])


@inner
def _measure(point: Iterate, work: NewtonWorkspace) -> tuple[float, float, float]:
    """The duality gap, what the Lagrangian (8) adds to the cost, and the largest violation."""
    gap, constraint_terms, violation = 0.0, 0.0, 0.0
    for i in range(len(work.h)):
        gap += point.s[i] * point.z[i]
        constraint_terms += point.z[i] * work.h[i]
        violation = max(violation, work.h[i])
    for node in range(len(work.voltage) // PAIR):
        active, reactive = work.gradient[NODE * node + P], work.gradient[NODE * node + Q]
        constraint_terms += point.x[NODE * node + P] * active + point.x[NODE * node + Q] * reactive
        violation = max(violation, max(abs(active), abs(reactive)))
    return gap, constraint_terms, violation


@inner
def _aim(point: Iterate, h: Array, target: float, correction: float, step: Iterate) -> None:
    """Put ẑ of (10) in step.z: the multipliers that would meet the target if h did not change."""
    for i in range(len(h)):
        second_order = correction * step.s[i] * step.z[i] if correction > 0 else 0.0
        step.z[i] = (target - second_order + point.z[i] * (h[i] + point.s[i])) / point.s[i]


@inner
def _complete(point: Iterate, work: NewtonWorkspace, step: Iterate, share: float) -> tuple[float, float]:
    """Turn the change in h, which step.s holds, into those of s and z by (11).

    Returns the primal and dual step lengths that go this share of the way to the nearest boundary.
    """
    primal, dual = share, share
    for i in range(len(work.h)):
        s, z = point.s[i], point.z[i]
        ds, dz = -work.h[i] - s - step.s[i], step.z[i] + work.barrier_weight[i] * step.s[i] - z
        step.s[i], step.z[i], inverse = ds, dz, -1 / (s * z)
        primal, dual = max(primal, ds * z * inverse), max(dual, dz * s * inverse)
    return share / primal, share / dual


@inner
def _gap_after(point: Iterate, step: Iterate, primal: float, dual: float) -> float:
    gap = 0.0
    for i in range(len(point.s)):
        gap += (point.s[i] + primal * step.s[i]) * (point.z[i] + dual * step.z[i])
    return gap


@inner
def _move(point: Iterate, step: Iterate, primal: float, dual: float, nodes: int) -> None:
    for i in range(len(point.x)):
        is_multiplier = i < NODE * nodes and i % NODE >= P
        point.x[i] += (dual if is_multiplier else primal) * step.x[i]
    for i in range(len(point.s)):
        point.s[i] += primal * step.s[i]
        point.z[i] += dual * step.z[i]
