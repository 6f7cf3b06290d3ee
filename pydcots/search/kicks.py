"""Leaves a local optimum by one large change, which descent then repairs."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from pydcots.runtime.arrays import Mask
from pydcots.search.descent import blend, descend, last, settle, settled
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.regions import draw_action, grow_region

_REGION_SIZES = (16, 32, 64)  # Actions that the repair may flip. Small regions are quick, large ones repair more.
_STRIP_SHARE = 0.3  # Of kicks. Opening all the lines at a bus pays only in dense meshes.
_FORCE_SHARE = 0.3  # Of kicks. Forcing one flip is the cheapest kick, and the only one where nothing is switched.
_UNDONE_SHARES = 0.3, 1.2  # Of a region's actions. Too few lead back to the same plan; above one means all.


def kick(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], budget: int, seed: Sequence[int]
) -> SolvedPlan[Solved]:
    """Kick and repair for about `budget` solves, and keep what is better."""
    random = np.random.default_rng(seed)
    for _ in range(budget):
        if around.solves >= budget or around.out_of_time:
            break
        action = draw_action(around, plan, random)
        region, kind = grow_region(around, action, random.choice(_REGION_SIZES)), random.random()
        if kind < _STRIP_SHARE:
            kicked = _strip_a_bus(around, plan, action, random)
        elif kind < _STRIP_SHARE + _FORCE_SHARE or not around.switched(plan)[region].any():
            kicked = around.flip(plan, [action], math.inf) or plan
        else:
            kicked = _undo_some(around, plan, region, random)
        if kicked is not plan:
            # The kicked actions wait their turn, or descent would just undo the kick.
            adapted = last(kicked, descend(around, kicked, region & ~around.differences(kicked, plan)))
            plan = min(plan, settled(around, adapted, region), key=around.score)
    return plan


def overshoot(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], share: float, budget: int) -> SolvedPlan[Solved]:
    """Descend at this share of the penalty, and back at the whole. That finds actions which only pay together."""
    with around.discounted(share):
        lavish = last(plan, takewhile(lambda _: around.solves < budget, settle(around, plan, around.movable)))
    return plan if lavish is plan else blend(around, plan, settled(around, lavish, around.movable))


def _undo_some(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], region: Mask, random: np.random.Generator
) -> SolvedPlan[Solved]:
    chosen = random.random(len(region)) < random.uniform(*_UNDONE_SHARES)
    undone = np.flatnonzero(region & around.switched(plan) & chosen)
    return (around.flip(plan, undone, math.inf) if len(undone) else None) or plan


def _strip_a_bus(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], action: int, random: np.random.Generator
) -> SolvedPlan[Solved]:
    """Open all that can be opened at a bus of the action. In a dense mesh that can pay where no single line does."""
    lines, split = around.problem.network.branches, around.actions[action].split
    bus = split.bus if split else random.choice([lines.from_bus[action], lines.to_bus[action]])
    attached = np.flatnonzero(((lines.from_bus == bus) | (lines.to_bus == bus)) & plan.closed)
    for other in attached[np.argsort(abs(lines.series_admittance[attached]) * random.lognormal(size=len(attached)))]:
        plan = around.flip(plan, [other], math.inf) or plan
    return plan
