"""What every move needs: which actions are allowed, what they promise, and what they turn out to cost."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic

import numpy as np

from pydcots.network import Network
from pydcots.network.splits import Split
from pydcots.network.topology import energise, find_bridges, island_labels
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.search.actions import ActionSet, Chosen
from pydcots.search.protocol import Solved, SolvedPlan, SplittingSolver

_SOLVERS_KEPT = 6  # Each set of splits has its own solver, and the moves come back to the last few.


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchProblem(Generic[Solved]):
    """Minimise the score: the solver's cost, plus `penalty` for each action."""

    network: Network
    solver: SplittingSolver[Solved]
    penalty: float
    switchable: Mask
    splittable: Mask | None = None
    """By bus."""
    noise: float = 0.0
    """As a share of the cost: a smaller gain is the solver's rounding."""
    max_open: float = math.inf
    max_splits: float = math.inf
    max_operations: float = math.inf


class Neighbourhood(Generic[Solved]):
    """To flip an action is to take it, or to undo it if the plan has taken it.

    A grid has too many splits to weigh at every move, so only those given to `consider` are among the `actions`.
    """

    def __init__(self, problem: SearchProblem[Solved]) -> None:
        network, lines = problem.network, problem.network.branches
        self.problem, self.penalty, given = problem, problem.penalty, network.as_given()
        island, live = island_labels(network, given), energise(network, given).live_buses
        within = live[lines.from_bus] & (island[lines.from_bus] == island[lines.to_bus])
        switchable = problem.switchable & within
        self._movable_lines = switchable & ~find_bridges(network, given | switchable)
        has_room = min(problem.max_splits, problem.max_operations) > 0
        self.splittable = np.zeros_like(live) if problem.splittable is None else live & problem.splittable & has_room
        self.actions, self.movable = ActionSet(network), self._movable_lines
        self.deadline, self.solves = Deadline(), 0
        self._costs_at_least: dict[tuple[bytes, tuple[Split, ...]], float] = {}
        self._estimated: tuple[SolvedPlan[Solved], Array] | None = None
        self._seconds, self._successes = 0.0, 0
        self._split_solver = lru_cache(_SOLVERS_KEPT)(lambda splits: problem.solver.with_splits(splits))

    def __reduce__(self) -> tuple[Any, ...]:
        return Neighbourhood, (self.problem,)

    def begin(self, deadline: Deadline) -> None:
        """Forget earlier moves, so that a move's outcome does not depend on which process made it."""
        self.deadline, self.solves = deadline, 0
        self._costs_at_least.clear()

    def consider(self, splits: Iterable[Split]) -> None:
        """Make these the splits among the actions. They must include those of any plan that a move is then given."""
        if (splits := tuple(dict.fromkeys(splits))) != self.actions.splits:
            self.actions, self._estimated = ActionSet(self.problem.network, splits), None
            self.movable = np.append(self._movable_lines, self.splittable[self.actions.split_bus])

    def solver(self, splits: tuple[Split, ...]) -> SplittingSolver[Solved]:
        return self._split_solver(splits) if splits else self.problem.solver

    @property
    def out_of_time(self) -> bool:
        return self.deadline.passed

    @property
    def most_actions(self) -> int:
        """That the rules allow a plan to take."""
        problem, opens = self.problem, self.actions.opens[: self.actions.line_count]
        openings, closings = (int((self._movable_lines & kind).sum()) for kind in (opens, ~opens))
        most = min(openings, problem.max_open) + closings + min(int(self.splittable.sum()), problem.max_splits)
        return int(min(most, problem.max_operations))

    @property
    def seconds_per_solve(self) -> float:
        """Of those in this process that found a solution. It sets time aside, and never steers a move."""
        return self._seconds / max(self._successes, 1)

    def switched(self, plan: SolvedPlan[Solved]) -> Mask:
        """The actions that the plan takes."""
        return self.actions.taken(plan.closed, plan.splits)

    def differences(self, plan: SolvedPlan[Solved], other: SolvedPlan[Solved]) -> Mask:
        return self.switched(plan) != self.switched(other)

    def score(self, plan: SolvedPlan[Solved]) -> float:
        return plan.cost + self.penalty * plan.size

    def allows(self, switched: Mask) -> bool:
        problem, size = self.problem, np.count_nonzero(switched)
        return bool(
            size <= problem.max_operations
            and (size <= problem.max_open or np.count_nonzero(switched & self.actions.opens) <= problem.max_open)
            and (size <= problem.max_splits or np.count_nonzero(switched & self.actions.is_split) <= problem.max_splits)
            and np.count_nonzero(switched & self.movable) == size
        )

    def with_room(self, plan: SolvedPlan[Solved]) -> Mask:
        """The actions that the limits on their number allow to be flipped alone."""
        switched, room = self.switched(plan), self.movable
        if plan.size >= self.problem.max_operations:
            return switched
        if np.count_nonzero(switched & self.actions.opens) >= self.problem.max_open:
            room = room & (switched | ~self.actions.opens)
        if len(plan.splits) >= self.problem.max_splits:
            room = room & (switched | ~self.actions.is_split)
        return room

    @contextmanager
    def discounted(self, share: float) -> Iterator[None]:
        """Within the block, an action is charged only this share of the penalty."""
        self.penalty = share * self.problem.penalty
        try:
            yield
        finally:
            self.penalty = self.problem.penalty

    def savings(self, plan: SolvedPlan[Solved]) -> Array:
        """How far flipping each action is expected to lower the cost. Minus infinity where it cannot be flipped."""
        if self._estimated is None or self._estimated[0] is not plan:
            self._estimated = plan, np.where(self.movable, self._estimate(plan), -np.inf)
        return self._estimated[1]

    def gains(self, plan: SolvedPlan[Solved]) -> Array:
        """The same for the score."""
        return self.savings(plan) + np.where(self.switched(plan), self.penalty, -self.penalty)

    def flip(self, plan: SolvedPlan[Solved], chosen: Chosen, allowance: float = 0.0) -> SolvedPlan[Solved] | None:
        """The plan with these actions flipped, if that is allowed and raises the score by less than `allowance`."""
        switched = self.actions.toggled(self.switched(plan), chosen)
        if self.out_of_time or not self.allows(switched):
            return None
        cutoff = self.score(plan) + allowance - self.penalty * np.count_nonzero(switched)
        closed, splits = self.actions.topology(switched)
        key = np.packbits(closed).tobytes(), splits
        if cutoff <= self._costs_at_least.get(key, -math.inf):
            return None
        found = self.solve(switched, plan, cutoff)
        self._costs_at_least[key] = found.cost if found else cutoff
        return found

    def solve(self, switched: Mask, start: SolvedPlan[Solved], cutoff: float = math.inf) -> SolvedPlan[Solved] | None:
        """The plan that takes these actions, if it has a solution below `cutoff`."""
        (closed, splits), started = self.actions.topology(switched), time.monotonic()
        self.solves += 1
        if splits and not self._leaves_enough_lines(switched, closed):
            return None
        found = self.solver(splits).solve(closed, self._carried(start, splits), cutoff, self.deadline)
        if found is None:
            return None
        self._seconds, self._successes = self._seconds + time.monotonic() - started, self._successes + 1
        return SolvedPlan(found, int(np.count_nonzero(switched)), splits)

    def solve_afresh(self, switched: Mask, near: SolvedPlan[Solved] | None = None) -> SolvedPlan[Solved] | None:
        """Slower and surer than `solve`."""
        closed, splits = self.actions.topology(switched)
        if splits and not self._leaves_enough_lines(switched, closed):
            return None
        found = self.solver(splits).solve_afresh(closed, self._carried(near, splits) if near else None, self.deadline)
        return None if found is None else SolvedPlan(found, int(np.count_nonzero(switched)), splits)

    def _leaves_enough_lines(self, switched: Mask, closed: Mask) -> bool:
        return bool(self.actions.leave_enough_lines(closed)[switched[self.actions.line_count :]].all())

    def _carried(self, plan: SolvedPlan[Solved], splits: tuple[Split, ...]) -> Solved:
        if plan.splits == splits:
            return plan.optimum
        return self.solver(splits).carried(plan.optimum, self.solver(plan.splits))

    def _estimate(self, plan: SolvedPlan[Solved]) -> Array:
        """Undoing a split has no estimate. It is put at zero, so that a descent tries it."""
        solver, actions = self.solver(plan.splits), self.actions
        savings = solver.flip_savings(plan.optimum)
        if not actions.splits:
            return savings
        switched = self.switched(plan)
        savings, blocked = np.append(savings, np.zeros(len(actions.splits))), actions.blocked(switched)
        if len(new := np.flatnonzero(actions.is_split & ~switched & ~blocked)):
            candidates = [actions.splits[number - actions.line_count] for number in new]
            savings[new] = solver.split_savings(plan.optimum, candidates)
        return np.where(blocked, -np.inf, savings)
