"""Many outages in one compiled call: solve each, note its extremes, and linearise what is asked for."""

from typing import Any

from pydcots.kernels.compiling import compiled, inner, phase
from pydcots.powerflow.attempts import SHORTFALL_TOLERANCE, attempt, loses_units, set_status, solve_outage
from pydcots.powerflow.controls import count_limited_plants, prepare_islands, redispatch, reset_controls, set_injections
from pydcots.powerflow.data import Answers, FlowWorkspace, Grid, Records
from pydcots.powerflow.factors import add_line, assemble, copy_changed, eliminate, substitute, transpose
from pydcots.powerflow.islands import find_islands
from pydcots.powerflow.quantities import differentiate, note_controls, note_extremes
from pydcots.powerflow.steps import NEWTON, copy, factorise, find_mismatch
from pydcots.runtime.arrays import ComplexArray


@compiled
def solve_outages(grid: Grid, work: FlowWorkspace, intact: ComplexArray, cases: Records, answers: Answers) -> None:
    """Each case starts from the `intact` voltages. The last is the intact grid itself, and gets no answers."""
    nodes = grid.nodes
    reset_controls(grid)
    islands, done = find_islands(nodes, grid.lines), 0
    if cases[-1].reactive_limits:
        _apply_reactive_limits(grid, work, intact, cases[-1])
    assemble(grid, intact, work.factors)
    factorise(grid, work)
    copy_changed(nodes, work.factors, work.intact_factors)

    for position in range(len(cases) - 1):
        case = cases[position]
        splits = _take_out(grid, case, islands)
        copy(intact, work.solved)
        if splits:
            prepare_islands(grid, work.solved)
        if splits or not _leaves_no_generator(grid, case):
            _update_factors(grid, work, intact, case, splits)
            case.solved = solve_outage(grid, work, case, splits)
        if case.solved:
            case.shortfall, case.limited_plants = 0.0, count_limited_plants(grid)
            note_extremes(grid, work.solved, case, position, answers)
        for k in range(len(nodes) if len(answers.voltages) else 0):
            answers.voltages[position, k] = work.solved[k] if nodes[k].live else 0j
        if done < case.gradients_stop:
            _linearise(grid, work, case, done, answers)
            done = case.gradients_stop
        _put_back(grid, work, case, splits)


@phase
def _apply_reactive_limits(grid: Grid, work: FlowWorkspace, intact: ComplexArray, no_outage: Any) -> None:
    """A given dispatch may break them before any outage. Mending that once spares each outage the same rounds."""
    copy(intact, work.solved)
    attempt(grid, work, no_outage, NEWTON)
    copy(work.solved, intact)
    for k in range(len(grid.plants)):
        grid.plants[k].intact_state = grid.plants[k].solved_state
    reset_controls(grid)


@phase
def _take_out(grid: Grid, case: Any, islands: int) -> bool:
    """Returns whether the outage splits an island."""
    set_status(grid, case, 0.0)
    if loses_units(case):
        reset_controls(grid)
    count = case.lines_stop - case.lines_start
    may_split = count > 1 or (count == 1 and grid.lines[grid.lost_lines[case.lines_start]].bridge)
    return (may_split or loses_units(case)) and find_islands(grid.nodes, grid.lines) > islands


@inner
def _leaves_no_generator(grid: Grid, case: Any) -> bool:
    """Whether it takes an island's last generators while they run. Their power is then its shortfall."""
    for k in range(case.units_start, case.units_stop):
        unit = grid.units[grid.lost_units[k]]
        case.shortfall += 0.0 if grid.nodes[unit.node].live else unit.p
    return bool(case.shortfall > SHORTFALL_TOLERANCE)


@phase
def _update_factors(grid: Grid, work: FlowWorkspace, intact: ComplexArray, case: Any, splits: bool) -> None:
    """Lost lines change only some rows of the factors: their old elimination is undone, and they are done again."""
    if loses_units(case):  # `attempt` makes new factors, once it knows which units are at their limits
        return
    if splits:
        assemble(grid, intact, work.factors)
    else:
        for k in range(case.lines_start, case.lines_stop):
            line = grid.lines[grid.lost_lines[k]]
            add_line(grid.nodes, line, intact, work.factors, -1.0 * line.closed)
        eliminate(grid, work.intact_factors, work.factors, 1.0)
    factorise(grid, work)


@phase
def _linearise(grid: Grid, work: FlowWorkspace, case: Any, first: int, answers: Answers) -> None:
    """(P10) and (P11), at the solution. An unsolved outage is linearised at its last stage that has one."""
    if not case.solved and (case.reactive_limits or loses_units(case)):
        reset_controls(grid)
        if loses_units(case):
            find_mismatch(grid, work.solved, work.step)
            redispatch(grid)
            set_injections(grid)
    assemble(grid, work.solved, work.factors)
    factorise(grid, work)
    transpose(work.factors)
    for row in range(first, case.gradients_stop):
        quantity, adjoint = answers.linearised[row], answers.on_injection[row]
        quantity.value = differentiate(grid, work.solved, quantity, adjoint)
        substitute(grid, work.factors, adjoint)
        note_controls(grid, row, answers)


@phase
def _put_back(grid: Grid, work: FlowWorkspace, case: Any, splits: bool) -> None:
    set_status(grid, case, 1.0)
    if case.reactive_limits or loses_units(case) or splits:
        for k in range(len(grid.plants)):
            grid.plants[k].solved_state, grid.plants[k].is_idle = grid.plants[k].intact_state, False
        reset_controls(grid)
    if splits or loses_units(case):
        find_islands(grid.nodes, grid.lines)
    copy_changed(grid.nodes, work.intact_factors, work.factors)
