"""Many outages in one compiled call: solve each, note its extremes, and linearise what is asked for."""

import math

from pydcots.kernels.compiling import compiled, inner
from pydcots.kernels.pattern import Positions
from pydcots.powerflow.data import Records
from pydcots.powerflow.factors import add_line, assemble, copy_changed, eliminate, substitute, transpose
from pydcots.powerflow.quantities import differentiate, note_extremes
from pydcots.powerflow.steps import (
    add_slack,
    copy,
    correct_step,
    damping,
    find_islands,
    find_mismatch,
    take_step,
)
from pydcots.runtime.arrays import Array, ComplexArray, Indices

TOLERANCE = 1e-7
"""On the 2-norm of the mismatches, in per unit. Each further digit costs about half a step."""
MOST_STEPS = 16
"""Of one attempt. Each of Broyden's is kept and slows the next, so that past this many Newton's method is quicker."""
SPARE_ROWS = 3
"""Of `steps`, after Broyden's: the voltages, those of the last stage that was solved, and the step."""
_PATIENCE = 3  # Steps before a mismatch that grows counts as divergence. The first ones often overshoot.
# The last resort takes the lines out in stages, each of which leaves this fraction of what was left. Finer stages
# follow a solution closer to collapse, and make each outage that has none dearer.
_STAGE, _STAGES = 0.4, 8
_BROYDEN, _NEWTON = -2, -1  # The attempts that come before the first stage.


@inner
def _set_status(lines: Records, lost: Indices, fraction: float) -> None:
    for k in range(len(lost)):
        lines[lost[k]].status = fraction * lines[lost[k]].closed


@inner
def _factorise(nodes: Records, column: Positions, fill: Positions, factors: ComplexArray, step: ComplexArray) -> None:
    eliminate(nodes, column, fill, factors, factors, -1.0)
    for k in range(len(nodes)):
        step[k] = nodes[k].share
    substitute(nodes, column, factors, step)
    for k in range(len(nodes)):
        nodes[k].slack_response = step[k]


@compiled
def solve_outages(
    nodes: Records,
    lines: Records,
    column: Positions,
    fill: Positions,
    intact: ComplexArray,
    cases: Records,
    all_lost: Indices,
    worst: Records,
    voltages: ComplexArray,
    linearised: Records,
    gradients: ComplexArray,
    both_factors: ComplexArray,
    steps: ComplexArray,
    squares: Array,
) -> None:
    """Each case starts from the `intact` voltages. `voltages` has a row for each case, or none.

    Broyden's method on the updated factors of the intact grid comes first, then Newton's, then Newton's in stages. An
    unsolved case is linearised at its last stage that has a solution.
    """
    factors, intact_factors = both_factors[0], both_factors[1]
    voltage, last_solved, step = steps[MOST_STEPS], steps[MOST_STEPS + 1], steps[MOST_STEPS + 2]
    islands, done = find_islands(nodes, lines), 0
    assemble(nodes, lines, intact, factors)
    eliminate(nodes, column, fill, factors, factors, -1.0)
    copy_changed(nodes, factors, intact_factors)
    for position in range(len(cases)):
        case = cases[position]
        lost = all_lost[case.start : case.stop]
        _set_status(lines, lost, 0.0)
        splits = (len(lost) > 1 or (len(lost) == 1 and lines[lost[0]].bridge)) and find_islands(nodes, lines) > islands
        if splits:
            assemble(nodes, lines, intact, factors)
        else:
            for k in range(len(lost)):
                add_line(nodes, lines[lost[k]], intact, factors, -1.0 * lines[lost[k]].closed)
            eliminate(nodes, column, fill, intact_factors, factors, 1.0)
        _factorise(nodes, column, fill, factors, step)

        copy(intact, last_solved)
        left = 1.0
        for attempt in range(_BROYDEN, 0 if splits else _STAGES + 1):
            fraction = left * _STAGE if 0 <= attempt < _STAGES else 0.0
            _set_status(lines, lost, fraction)
            copy(last_solved, voltage)
            least = square = math.inf
            for taken in range(MOST_STEPS):
                find_mismatch(nodes, lines, voltage, step)
                square = 0.0
                for k in range(len(step)):
                    square += step[k].real * step[k].real + step[k].imag * step[k].imag
                if not TOLERANCE * TOLERANCE <= square < (4 * least if taken > _PATIENCE else math.inf):
                    break
                least = square if square < least else least
                if attempt != _BROYDEN:
                    assemble(nodes, lines, voltage, factors)
                    _factorise(nodes, column, fill, factors, steps[0])
                substitute(nodes, column, factors, step)
                add_slack(nodes, step)
                factor = correct_step(step, steps, squares, taken) if attempt == _BROYDEN else damping(step)
                take_step(voltage, step, factor)
            converged = square < TOLERANCE * TOLERANCE
            if converged:
                copy(voltage, last_solved)
                left = fraction
            if left == 0 or (attempt > _NEWTON and not converged):
                break
        _set_status(lines, lost, 0.0 if splits else left)

        case.solved = left == 0
        if case.solved:
            note_extremes(nodes, lines, last_solved, case, position, worst)
        for k in range(len(nodes) if len(voltages) else 0):
            voltages[position, k] = last_solved[k] if nodes[k].live else 0j
        if done < case.gradients_stop:
            assemble(nodes, lines, last_solved, factors)
            _factorise(nodes, column, fill, factors, step)
            transpose(len(nodes), factors)
        while done < case.gradients_stop:
            slopes = gradients[done]
            linearised[done].value = differentiate(nodes, lines, last_solved, linearised[done].number, slopes)
            substitute(nodes, column, factors, slopes)
            done += 1

        _set_status(lines, lost, 1.0)
        if splits:
            find_islands(nodes, lines)
        copy_changed(nodes, intact_factors, factors)
