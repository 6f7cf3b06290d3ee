"""One outage's power flow: by Broyden's method, failing that by Newton's, and failing that in stages."""

from typing import Any

import numpy as np

from pydcots.kernels.compiling import called, inner, phase
from pydcots.powerflow.controls import redispatch, reset_controls, set_injections, switch_plants
from pydcots.powerflow.data import FlowWorkspace, Grid
from pydcots.powerflow.factors import assemble
from pydcots.powerflow.steps import BROYDEN, NEWTON, TOLERANCE, converge, copy, factorise, find_mismatch

SHORTFALL_TOLERANCE = 1e-6
"""Per unit of active power that may be left unbalanced."""
# Each stage leaves this fraction of what was left of the lost equipment. Finer stages follow a solution closer to
# collapse, and make each outage that has none dearer.
_STAGE, _STAGES = 0.4, 8
_ROUGH = 1e-3  # The tolerance to which a power flow is solved while limits are still being found.
# Plants switch all at once for some rounds. That can cycle, so they then switch one at a time.
_ROUNDS_AT_ONCE, _MOST_ROUNDS = 14, 40


@phase
def solve_outage(grid: Grid, work: FlowWorkspace, case: Any, splits: bool) -> bool:
    """From `work.solved`, with the factors updated for the outage. Its equipment is left as far out as was solved."""
    if attempt(grid, work, case, BROYDEN) or attempt(grid, work, case, NEWTON):
        return bool(abs(case.shortfall) <= SHORTFALL_TOLERANCE)
    if splits:  # a fraction of a line would join the islands again
        return False
    return abs(case.shortfall) <= SHORTFALL_TOLERANCE and _solve_in_stages(grid, work, case)


@inner
def set_status(grid: Grid, case: Any, fraction: float) -> None:
    """Leave this fraction of the outage's equipment in service."""
    for k in range(case.lines_start, case.lines_stop):
        line = grid.lines[grid.lost_lines[k]]
        line.status = fraction * line.closed
    for k in range(case.units_start, case.units_stop):
        grid.units[grid.lost_units[k]].status = fraction


@inner
def loses_units(case: Any) -> bool:
    return bool(case.units_stop > case.units_start)


@phase
def _solve_in_stages(grid: Grid, work: FlowWorkspace, case: Any) -> bool:
    """Take the equipment out little by little, each time from the last solution."""
    left = 1.0
    for stage in range(_STAGES + 1):
        fraction = left * _STAGE if stage < _STAGES else 0.0
        set_status(grid, case, fraction)
        if not attempt(grid, work, case, NEWTON) or abs(case.shortfall) > SHORTFALL_TOLERANCE:
            break
        left = fraction
    set_status(grid, case, left)
    return left == 0


@called
def attempt(grid: Grid, work: FlowWorkspace, case: Any, method: np.uint8) -> bool:
    """From `work.solved`, which a solution replaces. Limits that it breaks are applied, and it is solved again."""
    copy(work.solved, work.voltage)
    has_limits = case.reactive_limits or loses_units(case)
    if has_limits:
        reset_controls(grid)
    is_stale = loses_units(case)
    if is_stale:
        find_mismatch(grid, work.voltage, work.step)
        case.shortfall = redispatch(grid)[1]
    tolerance = _ROUGH if has_limits else TOLERANCE
    for number in range(_MOST_ROUNDS):
        if is_stale:
            set_injections(grid)
            if method == BROYDEN:
                assemble(grid, work.voltage, work.factors)
                factorise(grid, work)
        if not converge(grid, work, method, tolerance):
            return False
        is_stale = False
        if loses_units(case):
            is_stale, case.shortfall = redispatch(grid)
            set_injections(grid)
        if case.reactive_limits:
            is_stale |= switch_plants(grid, work.voltage, len(grid.plants) if number < _ROUNDS_AT_ONCE else 1) > 0
        if not is_stale and tolerance == TOLERANCE:
            copy(work.voltage, work.solved)
            for k in range(len(grid.plants) if has_limits else 0):
                grid.plants[k].solved_state = grid.plants[k].state
            return True
        if not is_stale or number >= _ROUNDS_AT_ONCE // 2:  # at a rough solution, a plant may switch for no reason
            tolerance = TOLERANCE
    return False
