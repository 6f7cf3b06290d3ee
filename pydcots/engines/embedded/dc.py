"""The two DC switching models on HiGHS: PowerModels' DC-OTS, and the paper's Model 5."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pydcots.engines.embedded import model5
from pydcots.engines.embedded.dc_annealing import anneal
from pydcots.engines.embedded.dc_dispatch import add_generation_cost, add_grid, add_switching_rules
from pydcots.engines.embedded.dc_search import search_topologies
from pydcots.engines.embedded.milp import Milp
from pydcots.engines.embedded.model5 import SwitchingMilp, build_model5
from pydcots.engines.open_angles import open_angle_range
from pydcots.engines.protocol import (
    CustomDcModel,
    Incumbent,
    SolverLimits,
    SolverStatus,
    SwitchingOutcome,
    SwitchingRules,
    significant,
)
from pydcots.network import Network
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.interrupts import DeferredInterrupt

_HEURISTIC_SHARE = 0.8
"""The most of the time that the local search takes. It finds the plans; what is left gives HiGHS its bound."""
_PROOF_SHARE = 0.35
"""Where annealing follows, HiGHS' share of what the local search leaves. More proves more, and finds less."""


def solve_dc_ots(network: Network, rules: SwitchingRules, limits: SolverLimits) -> SwitchingOutcome:
    """PowerModels' DCPPowerModel: Model 5 with cold parameters, no penalty, no limit on bus angles and its own big-M.

    Taps and shifts are ignored, and shunt conductances draw their nominal power.
    """
    deadline, milp = Deadline(limits.time_limit), Milp(network.price_scale)
    grid = add_grid(milp, network)
    closed, b = milp.add_variable("u", grid.lines), -network.branches.series_admittance.imag
    open_min, open_max = open_angle_range(network)
    add_generation_cost(milp, grid)
    model5.add_dispatch_limits_and_reference(milp, grid, network.buses.is_reference)
    model5.add_flow_ceiling(milp, grid, closed, b, 0.0, np.maximum(b * open_min, b * open_max))
    model5.add_flow_floor(milp, grid, closed, b, 0.0, -np.minimum(b * open_min, b * open_max))
    model5.add_power_balance(milp, grid, network.buses.gs)
    model5.add_thermal_limits(milp, grid, closed, 0.0, network.branches.rating)
    model5.add_angle_difference_limits(milp, grid, closed, open_min, open_max)
    model5.add_binary_statuses(milp, closed)
    add_switching_rules(milp, closed, rules)
    return _branch_and_bound(SwitchingMilp(milp, grid, closed), limits, deadline)


def solve_custom_dc_ots(
    network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits
) -> SwitchingOutcome:
    """Model 5."""

    def branch_and_bound(start: Mask | None, deadline: Deadline) -> SwitchingOutcome:
        return _branch_and_bound(build_model5(network, model, rules), limits, deadline, start)

    return with_local_search(branch_and_bound, network, model, rules, limits)


def with_local_search(
    branch_and_bound: Callable[[Mask | None, Deadline], SwitchingOutcome],
    network: Network,
    model: CustomDcModel,
    rules: SwitchingRules,
    limits: SolverLimits,
) -> SwitchingOutcome:
    """Model 5 on either engine's HiGHS. A local search gives it its first incumbent, and fills the pool.

    Where only the best solution is wanted and HiGHS runs out of its share of the time, annealing gets the rest.
    """
    deadline = Deadline(limits.time_limit)
    if not model.local_search:
        return branch_and_bound(model.start, deadline)
    with DeferredInterrupt() as interrupt:
        found = search_topologies(network, model, rules, deadline.share(_HEURISTIC_SHARE), interrupt)
        interrupted, interrupt.requested = interrupt.requested, False
    if interrupted:
        return SwitchingOutcome(SolverStatus.INTERRUPTED, _best_first(found))
    start = found[0].closed if found else None
    anneals = model.only_best and bool(found) and math.isfinite(limits.time_limit)
    outcome = branch_and_bound(start, deadline.share(_PROOF_SHARE) if anneals else deadline)
    if found and outcome.status == SolverStatus.INFEASIBLE:  # rounding in the big-M rows has misled HiGHS
        return SwitchingOutcome(SolverStatus.LOCALLY_OPTIMAL, _best_first(found))
    incumbents, status = _best_first([*found, *outcome.incumbents]), outcome.status
    if anneals and status == SolverStatus.TIME_LIMIT:
        with DeferredInterrupt() as interrupt:
            if annealed := anneal(network, model, rules, incumbents[0].closed, deadline, interrupt):
                incumbents = _best_first([*incumbents, annealed])
            status, interrupt.requested = SolverStatus.INTERRUPTED if interrupt.requested else status, False
    return replace(outcome, status=status, incumbents=incumbents)


def _branch_and_bound(
    model: SwitchingMilp, limits: SolverLimits, deadline: Deadline, start: Mask | None = None
) -> SwitchingOutcome:
    milp, grid, closed = model
    outcome = milp.solve(limits, deadline, None if start is None else (closed, start.astype(float)))
    incumbents = [
        Incumbent(closed=closed.of(point) > 0.5, p=grid.power.of(point), flow=grid.flow.of(point), objective=objective)
        for objective, point in outcome.solutions
    ]
    return SwitchingOutcome(outcome.status, _best_first(incumbents), outcome.bound)


def _best_first(incumbents: Sequence[Incumbent]) -> tuple[Incumbent, ...]:
    """Of plans that tie, the one met first leads."""
    distinct: dict[bytes, Incumbent] = {}
    for incumbent in sorted(incumbents, key=lambda found: significant(found.objective)):
        distinct.setdefault(incumbent.closed.tobytes(), incumbent)
    return tuple(distinct.values())
