"""The best plan so far, the few before it, and which stage found what."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from pydcots.search.actions import Action, actions_of
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_RESERVES = 8  # Earlier plans to fall back on, should the best fail its final check. Each holds a whole solution.


@dataclass(frozen=True, eq=False)
class Found(Generic[Solved]):
    plan: SolvedPlan[Solved]
    stages: dict[Action, str]
    """For each of its actions, the stage that took it."""


class BestPlans(Generic[Solved]):
    def __init__(
        self,
        around: Neighbourhood[Solved],
        start: SolvedPlan[Solved],
        stage: str,
        on_gain: Callable[[SolvedPlan[Solved], str], None],
    ) -> None:
        self._around, self._on_gain = around, on_gain
        first = Found(start, dict.fromkeys(actions_of(around.problem.network, start), stage))
        self.latest = deque([first], maxlen=_RESERVES)
        """The best is the last."""
        if first.stages:
            on_gain(start, stage)

    @property
    def best(self) -> SolvedPlan[Solved]:
        return self.latest[-1].plan

    def offer(self, plan: SolvedPlan[Solved], stage: str, origin: SolvedPlan[Solved] | None = None) -> None:
        """Where the best has moved on since `plan` was made from `origin`, the same changes are tried on it."""
        around, best = self._around, self.best
        if origin and origin is not best and around.score(plan) < around.score(origin):
            changes = np.flatnonzero(around.differences(plan, origin) & around.differences(plan, best))
            if len(changes) and (merged := around.flip(best, changes)):
                plan = min(plan, merged, key=around.score)
        if around.score(plan) >= around.score(best) - around.problem.noise * abs(best.cost):
            return
        actions, stages = actions_of(around.problem.network, plan), self.latest[-1].stages
        if actions != stages.keys():
            self.latest.append(Found(plan, {action: stages.get(action, stage) for action in actions}))
            self._on_gain(plan, stage)
