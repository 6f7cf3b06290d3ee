"""A few search chains that take turns, so that the search's course depends on neither timing nor jobs.

A chain is a generator. It yields a move, and is sent the outcome when its turn comes again.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Generator
from typing import Any, Generic, NamedTuple

import numpy as np

from pydcots.network.splits import Split
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.pool import Ticket, WorkerPool
from pydcots.search.annealing import anneal
from pydcots.search.best_plans import BestPlans
from pydcots.search.descent import blend, settled
from pydcots.search.enumeration import Switched, all_plans_if_few, try_each
from pydcots.search.kicks import kick, overshoot
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.patience import SearchPatience
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.regions import draw_action, grow_region, stakes


class Move(NamedTuple):
    """`function(neighbourhood, *arguments)`, to be called here or in a worker process."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Made(NamedTuple):
    value: Any
    solves: int


Chain = Generator[Move, Any, None]


class _Style(NamedTuple):
    """How a chain anneals."""

    region_size: int
    heat: tuple[float, float]
    """It starts at a temperature between these quantiles of what is at stake in the region's actions."""
    sweeps: tuple[float, float]
    """Proposals for each action of the region, the first time and at most."""
    afresh: bool = False
    """It starts with the region as the file gives it, to reach another local optimum."""


_NEARBY = _Style(40, (0.3, 0.8), (8, 16))  # Short and hot: mends one place.
_WIDE = _Style(250, (0.25, 0.72), (8, 32))  # Finds plans that differ in many lines, at the cost of long runs.
_STYLES = (_NEARBY, _WIDE._replace(afresh=True), _WIDE, _NEARBY)
"""By chain. The last kicks instead, unless that stage is left out."""

CHAINS = len(_STYLES)
_DISCOUNTS = 0.3, 0.1  # Of the penalty, for the nearby chains' overshoots. The deeper finds more, and takes longer.
_OVERSHOOT_MOVES = 6  # An overshoot descends for at most this many moves, or it would hold up the other chains.
_SWEEP_GROWTH = 1.3  # Short runs come first, for a short time limit. Longer ones end lower.
_COOLING = 40  # From the first temperature to the last. Below that, descent does the same for less.


class Schedule(Generic[Solved]):
    """Kicks and annealing, or enumeration, from a best plan that descent has settled."""

    def __init__(
        self,
        around: Neighbourhood[Solved],
        plans: BestPlans[Solved],
        patience: SearchPatience[Solved],
        seed: int,
        stages: Collection[str],
    ) -> None:
        self._around, self._plans, self._patience = around, plans, patience
        self._seed, self._stages, self._episodes = seed, stages, 0

    def run(
        self,
        pool: WorkerPool[Neighbourhood[Solved]],
        jobs: int,
        deadline: Callable[[], Deadline],
        done: Callable[[], bool],
    ) -> bool:
        """True when the search is spent or `done`, and False when time ran out."""
        count, plans = max(jobs, CHAINS), all_plans_if_few(self._around) if "enumeration" in self._stages else []
        chains = [self._enumerate(plans[each::count]) if plans else self._explore(each) for each in range(count)]
        turns: deque[tuple[Chain, Ticket[Made] | None]] = deque((chain, None) for chain in chains)
        late, splits = False, self._around.actions.splits
        while turns and not done():
            chain, ticket = turns.popleft()
            made = ticket and pool.collect(ticket)
            self._around.begin(limit := deadline())
            if made:
                self._patience.spend(made.solves)
            move = _resume(chain, made and made.value) if made or not ticket else None
            late = late or limit.passed or bool(ticket and ticket.deadline.passed)
            if not (late or plans) and self._patience.is_spent(self._plans.best):
                break
            if move and not late:
                turns.append((chain, pool.submit(_make, move, splits, limit, deadline=limit)))
        for _, ticket in turns:
            if ticket:
                ticket.future.cancel()
        return not late

    def _enumerate(self, plans: list[Switched]) -> Chain:
        size = self._patience.move_solves
        for start in range(0, len(plans), size):
            found = yield Move(try_each, (self._plans.best, plans[start : start + size]))
            self._plans.offer(found, "enumeration")

    def _explore(self, number: int) -> Chain:
        may_kick, may_anneal = "kicks" in self._stages, "annealing" in self._stages
        style = _STYLES[number % CHAINS]
        sweeps, most_sweeps = style.sweeps
        overshot = None
        while may_kick or may_anneal:
            if may_kick and overshot is not self._plans.best and style is _NEARBY:
                overshot, share = self._plans.best, _DISCOUNTS[bool(number % CHAINS)]
                found = yield Move(overshoot, (overshot, share, _OVERSHOOT_MOVES * self._patience.move_solves))
                self._plans.offer(found, "kicks", overshot)
            self._episodes += 1
            seed, origin = [self._seed, self._episodes], self._plans.best
            if may_kick and (number % CHAINS == CHAINS - 1 or not may_anneal):
                found = yield Move(kick, (origin, self._patience.move_solves // 2, seed))
                self._plans.offer(found, "kicks", origin)
            else:
                yield from self._anneal(style, sweeps, seed)
                sweeps = min(sweeps * _SWEEP_GROWTH, most_sweeps)

    def _anneal(self, style: _Style, sweeps: float, seed: list[int]) -> Chain:
        around, size, random = self._around, self._patience.move_solves, np.random.default_rng(seed)
        plan = origin = self._plans.best
        region = grow_region(around, draw_action(around, plan, random), style.region_size)
        hottest = max(np.quantile(stakes(around, plan)[region], random.uniform(*style.heat)), around.penalty / 2)
        if style.afresh and len(taken := np.flatnonzero(region & around.switched(plan))):
            plan = (yield Move(Neighbourhood.flip, (plan, taken, math.inf))) or plan
        temperatures = np.geomspace(hottest, hottest / _COOLING, int(region.sum() * sweeps))
        lowest = plan
        for part, start in enumerate(range(0, len(temperatures), size)):
            plan, best = yield Move(anneal, (plan, region, temperatures[start : start + size], [*seed, part]))
            lowest = min(lowest, best, key=around.score)
            self._plans.offer(best, "annealing")
        yield from self._adopt(lowest if around.differences(lowest, origin).any() else plan, region, origin)

    def _adopt(self, found: SolvedPlan[Solved], region: Mask, origin: SolvedPlan[Solved]) -> Chain:
        """Take `found` to its local optimum, and give the best plan whatever is better in it."""
        found = yield Move(settled, (found, region))
        self._plans.offer(found, "annealing", origin)
        rival = self._plans.best
        if self._around.differences(found, rival).any():
            self._plans.offer((yield Move(blend, (rival, found))), "annealing", rival)


def _make(around: Neighbourhood[Solved], move: Move, splits: tuple[Split, ...], deadline: Deadline) -> Made:
    around.consider(splits)
    around.begin(deadline)
    return Made(move.function(around, *move.arguments), around.solves)


def _resume(chain: Chain, outcome: Any) -> Move | None:
    try:
        return chain.send(outcome)
    except StopIteration:
        return None
