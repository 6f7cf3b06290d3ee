"""The search's schedule: a few strands that take turns, so that its course does not depend on timing or jobs.

A strand is a generator. It yields a task and is sent the answer when its turn comes again.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

from pydcots.arrays import Mask
from pydcots.pricing import Priced
from pydcots.progress import Deadline
from pydcots.switching.auto.annealing import anneal, grow_region
from pydcots.switching.auto.crew import Crew, Task
from pydcots.switching.auto.descent import blend, descend, settle
from pydcots.switching.auto.explorer import Explorer
from pydcots.switching.auto.leaderboard import Leaderboard

Strand = Generator[Task, Any, None]

LEAST_STRANDS = 4
_REGION_SIZES = (24, 64, 200)
_PROPOSALS_PER_LINE = (10, 40)
_HEAT_QUANTILES = (0.4, 0.95)
_COOLING = 40
_NOTABLE_GAIN = 2e-5
_LONGEST_PATIENCE = 60_000


class Search:
    def __init__(self, explorer: Explorer, board: Leaderboard, seed: int, jobs: int) -> None:
        self._explorer, self._board, self._seed = explorer, board, seed
        self._jobs, self._strands = jobs, max(jobs, LEAST_STRANDS)
        movable = int(explorer.movable.sum())
        # Work is counted in proposals, never in seconds. A task is about a second's worth.
        self._task_size = int(np.clip(100_000 / (len(explorer.goal.network.buses) + 100), 18, 400))
        self._patience = min(20 * movable + 2 * movable**2, _LONGEST_PATIENCE)
        self._idle_work, self._episodes = 0, 0
        self._mark = explorer.goal.score(board.best)

    def run(
        self,
        deadline: Callable[[], Deadline],
        *,
        propose: Callable[[], Iterable[Mask]] = tuple,
        annealing: bool = True,
        done: Callable[[], bool] = lambda: False,
    ) -> bool:
        """True when the search is spent or `done`, and False when time ran out."""
        with Crew(self._explorer, self._jobs) as crew:
            turns: deque[tuple[Strand, Callable[[], Any]]] = deque(
                (self._strand(number, propose, annealing), lambda: None) for number in range(self._strands)
            )
            late = False
            while turns and not done():
                strand, answer = turns.popleft()
                received, limit = answer(), deadline()
                self._explorer.begin(limit)
                task = _resume(strand, received)
                late = late or limit.passed
                if task and not late:
                    turns.append((strand, crew.submit(task, limit)))
        return not late

    def _strand(self, number: int, propose: Callable[[], Iterable[Mask]], annealing: bool) -> Strand:
        yield from self._descend(np.arange(len(self._explorer.movable)) % self._strands == number)
        if number == 0:
            yield from self._descend(self._explorer.movable)
        if number == self._strands - 1:
            # The MILP holds up every strand, so it waits until the cheaper moves are running dry.
            while annealing and not self._has_idled(0.5):
                yield from self._anneal()
            for closed in propose():
                yield from self._refine(closed)
        while annealing and not self._has_idled(1.0):
            yield from self._anneal()
        if number == 0:
            yield from self._descend(self._explorer.movable)

    def _descend(self, share: Mask) -> Strand:
        """One pass over this share of the lines."""
        board, untried = self._board, share
        while untried.any():
            origin = board.best
            found, untried = yield Task(descend, (origin, untried, self._task_size // 2))
            board.offer(found, "descent", origin)

    def _refine(self, closed: Mask) -> Strand:
        board = self._board
        found = yield Task(Explorer.flip, (board.best, np.flatnonzero(closed != board.best.closed), math.inf))
        if found:
            board.offer(found, "o-dc")
            yield from self._adopt(found, self._explorer.movable & (~closed | ~board.best.closed), "o-dc")

    def _anneal(self) -> Strand:
        explorer, board = self._explorer, self._board
        self._episodes += 1
        seed = [self._seed, self._episodes]
        random = np.random.default_rng(seed)
        plan = lowest = origin = board.best
        stakes = abs(explorer.first_order_saving(plan)) * explorer.movable
        interest = np.sqrt(stakes + 1e-9) * explorer.movable
        interest += ~plan.closed * interest.mean() * 5
        region = grow_region(
            explorer, random.choice(len(stakes), p=interest / interest.sum()), random.choice(_REGION_SIZES)
        )
        hottest = max(np.quantile(stakes[region], random.uniform(*_HEAT_QUANTILES)), explorer.goal.penalty / 4)
        length = int(region.sum() * random.uniform(*_PROPOSALS_PER_LINE))
        temperatures = np.geomspace(hottest, hottest / _COOLING, length)
        for part, start in enumerate(range(0, length, self._task_size)):
            heat = temperatures[start : start + self._task_size]
            plan, best = yield Task(anneal, (plan, region, heat, [*seed, part]))
            lowest = min(lowest, best, key=explorer.goal.score)
            board.offer(best, "annealing")
            self._idle_work += len(heat)
        yield from self._adopt(plan if lowest is origin else lowest, region, "annealing", origin)

    def _adopt(self, found: Priced, region: Mask, stage: str, origin: Priced | None = None) -> Strand:
        """Take `found` to its local optimum, and give the best plan whatever is better in it."""
        board = self._board
        found = yield Task(settle, (found, region))
        board.offer(found, stage, origin)
        rival = board.best
        if (found.closed != rival.closed).any():
            board.offer((yield Task(blend, (rival, found))), stage, rival)

    def _has_idled(self, share_of_patience: float) -> bool:
        score = self._explorer.goal.score(self._board.best)
        if score < self._mark - _NOTABLE_GAIN * abs(self._mark):
            self._mark, self._idle_work = score, 0
        return self._idle_work >= share_of_patience * self._patience


def _resume(strand: Strand, answer: Any) -> Task | None:
    try:
        return strand.send(answer)
    except StopIteration:
        return None
