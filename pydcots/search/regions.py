"""Where on the grid to search next."""

import numpy as np

from pydcots.runtime.arrays import Array, Mask
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_SWITCHED_INTEREST = 5  # Times the mean interest. Better plans mostly differ near the plan's own actions.


def stakes(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Array:
    """How much each flip is expected to move the cost, either way. Zero where it cannot be flipped."""
    return np.nan_to_num(abs(around.savings(plan)), posinf=0.0)


def draw_action(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], random: np.random.Generator) -> int:
    """Any movable action, but more often one that the plan takes, or whose flip would do least harm."""
    harm = np.maximum(-around.gains(plan), around.penalty)
    interest = (np.sqrt(np.minimum(stakes(around, plan), harm) / around.penalty) + 1e-3) * around.movable
    interest += around.switched(plan) * interest.mean() * _SWITCHED_INTEREST
    return int(random.choice(len(interest), p=interest / interest.sum()))


def grow_region(around: Neighbourhood[Solved], centre: int, size: int) -> Mask:
    """The `size` movable actions nearest to this one, or all those of its island."""
    reached = np.zeros(len(around.movable), dtype=bool)
    reached[centre] = True
    order: list[int] = []
    ring = np.array([centre])
    while len(ring) and len(order) < size:
        order += ring[around.movable[ring]].tolist()
        ring = np.flatnonzero((around.actions.touching @ reached > 0) & ~reached)
        reached[ring] = True
    region = np.zeros_like(reached)
    region[order[:size]] = True
    return region
