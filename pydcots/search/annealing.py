"""Simulated annealing on one region of the grid, with flips and swaps."""

from collections.abc import Sequence

import numpy as np

from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_SWAP_SHARE = 0.3  # Of proposals. A swap trades an action for one beside it, which two flips in turn seldom can.
_IDLE_RATE = 0.1  # How often a flip that changes nothing is proposed. Each is accepted, so each costs a whole solve.
_UNPROMISING_RATE = 0.01  # How often a hopeless flip is proposed all the same, since an estimate can be wrong.
# A harmful flip is proposed less often, so it must not be penalised a second time when it is judged. It is forgiven its
# expected harm, up to this many temperatures.
_MOST_FORGIVEN = 4.0


def anneal(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], region: Mask, temperatures: Array, seed: Sequence[int]
) -> tuple[SolvedPlan[Solved], SolvedPlan[Solved]]:
    """Make one proposal at each temperature, in $/h. Returns the last plan and the best.

    Flips are drawn as often as their estimates say they would be accepted, so that few solves are spent on rejections.
    The uphill allowance is drawn first, so that the solver can give a proposal up early.
    """
    random, actions = np.random.default_rng(seed), np.flatnonzero(region)
    best, drawn_for = plan, None
    for temperature, allowance in zip(temperatures, random.exponential(temperatures), strict=True):
        if around.out_of_time:
            break
        if drawn_for is not plan:
            drawn_for, gains, room = plan, around.gains(plan)[actions], around.with_room(plan)
            rates, switched = np.cumsum(_rates(gains / temperature)), np.flatnonzero(around.switched(plan) & region)
        if len(switched) and random.random() < _SWAP_SHARE:
            undone = _pick(switched, random)
            move = list({undone, _pick(around.actions.neighbours(undone), random)})
        elif rates[-1] > 0:
            drawn = int(np.searchsorted(rates, random.random() * rates[-1], side="right"))
            move = [int(actions[drawn])]
            allowance += min(max(-gains[drawn], 0.0), _MOST_FORGIVEN * temperature)
            if not room[move[0]] and around.switched(plan).any():
                move.append(_pick(np.flatnonzero(around.switched(plan)), random))
        else:
            break
        plan = around.flip(plan, move, allowance) or plan
        best = min(best, plan, key=around.score)
    return plan, best


def _rates(gains: Array) -> Array:
    """How often to propose each flip. `gains` are in temperatures."""
    accepted = np.exp(np.minimum(gains, 0)) + _UNPROMISING_RATE
    return np.where(np.isfinite(gains), np.minimum(abs(gains) + _IDLE_RATE, 1) * accepted, 0)


def _pick(actions: Indices, random: np.random.Generator) -> int:
    return int(actions[random.integers(len(actions))])
