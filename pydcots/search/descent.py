"""Moves that only go downhill: ranked flips, undoing what does not pay, and taking the best parts of two plans."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pydcots.runtime.arrays import Array, Mask
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_COMPARED = 3  # Flips solved before the best is taken. More choose better among large gains, and cost solves.
_KEPT_PROMISE = 0.7  # After flips that gain this share of their estimate, twice as many are tried together.


class Tries(NamedTuple):
    """How many candidates to solve."""

    least: int
    most: int


def descend(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], among: Mask) -> Iterator[SolvedPlan[Solved]]:
    """One pass over these actions, the most promising first. Yields the plan after each round, better or not.

    While the estimates hold, flips that are far apart are solved together, in ever larger groups.
    """
    untried, size = among & around.movable, 1
    while not around.out_of_time:
        gains = around.gains(plan)
        hopeful = np.flatnonzero(untried & (gains > 0) & around.with_room(plan))
        if not len(hopeful):
            return
        ranked = hopeful[np.argsort(-gains[hopeful], kind="stable")].tolist()
        group = _far_apart(around, ranked, size) if size > 1 else []
        if len(group) > 1:
            found = around.flip(plan, group, -_KEPT_PROMISE * gains[group].sum())
            untried[group], size = not found, 2 * len(group) if found else len(group) // 4
        else:
            found, action = _best_of(around, plan, ranked, gains, untried)
            size = 2 if found and around.score(plan) - around.score(found) > _KEPT_PROMISE * gains[action] else 1
        plan = found or plan
        yield plan


def settle(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], among: Mask) -> Iterator[SolvedPlan[Solved]]:
    """Descend until no flip of these actions helps."""
    before = None
    while before is not plan:
        before = plan
        for plan in descend(around, before, among):
            yield plan


def settled(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], among: Mask) -> SolvedPlan[Solved]:
    return last(plan, settle(around, plan, among))


def last(plan: SolvedPlan[Solved], later: Iterator[SolvedPlan[Solved]]) -> SolvedPlan[Solved]:
    return deque(chain([plan], later), maxlen=1).pop()


def undo_unpaid(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> SolvedPlan[Solved]:
    """Undo every action that saves less than the penalty.

    The likeliest go first, since each one that is undone calls for another look at the rest. The user is promised
    that every action pays, so no solve is given up early, and one that fails is tried afresh.
    """
    taken = np.flatnonzero(around.switched(plan))
    waiting = deque(taken[np.argsort(-around.gains(plan)[taken], kind="stable")].tolist())
    needed: list[int] = []
    while waiting and not around.out_of_time:
        action = waiting.popleft()
        without = around.actions.toggled(around.switched(plan), [action])
        found = around.solve(without, plan) or around.solve_afresh(without, plan)
        if found and around.score(found) < around.score(plan):
            plan = found
            waiting.extend(needed)
            needed.clear()
        else:
            needed.append(action)
    return plan


def blend(around: Neighbourhood[Solved], first: SolvedPlan[Solved], second: SolvedPlan[Solved]) -> SolvedPlan[Solved]:
    """The better plan, with each cluster of differences taken from the other where that helps.

    Wide clusters are tried first, then ever narrower ones.
    """
    plan, other = sorted((first, second), key=around.score)
    differing = np.flatnonzero(around.differences(plan, other))
    near = around.actions.touching[differing]
    farther = near @ around.actions.touching
    for links in (farther @ farther.T, near @ near.T, near[:, differing]) if len(differing) else ():
        count, cluster = connected_components(links, directed=False)
        for number in range(count):
            members = differing[(cluster == number) & around.differences(plan, other)[differing]]
            plan = (around.flip(plan, members) if len(members) else None) or plan
    return plan


def best_addition(
    around: Neighbourhood[Solved], origin: SolvedPlan[Solved], rival: SolvedPlan[Solved], among: Mask, tries: Tries
) -> SolvedPlan[Solved]:
    """The best of `rival`, and of `origin` with one of these actions added.

    The first `tries.least` by estimate are solved. After those, only the ones that promise to beat the best so far
    are, since the estimates err on the hopeful side.
    """
    best, gains = rival, around.gains(origin)
    candidates = np.flatnonzero(among & around.with_room(origin) & ~around.switched(origin) & np.isfinite(gains))
    for tried, action in enumerate(candidates[np.argsort(-gains[candidates], kind="stable")[: tries.most]].tolist()):
        to_beat = around.score(origin) - around.score(best) + around.problem.noise * abs(best.cost)
        if tried >= tries.least and gains[action] <= to_beat:
            break
        best = around.flip(origin, [action], -to_beat) or best
    return best


def _best_of(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], ranked: list[int], gains: Array, untried: Mask
) -> tuple[SolvedPlan[Solved] | None, int]:
    """The best of the first few flips. A flip that promises less than the best has given is left for later."""
    best, best_action, best_gain = None, ranked[0], 0.0
    for action in ranked[:_COMPARED]:
        if gains[action] <= best_gain:
            break
        found = around.flip(plan, [action])
        untried[action] = found is not None
        if found and (gain := around.score(plan) - around.score(found)) > best_gain:
            best, best_action, best_gain = found, action, gain
    untried[best_action] = False
    return best, best_action


def _far_apart(around: Neighbourhood[Solved], ranked: list[int], size: int) -> list[int]:
    """The first actions that share no bus with each other's neighbours."""
    group: list[int] = []
    taken = np.zeros(len(around.actions), dtype=bool)
    for action in ranked:
        if not taken[near := around.actions.neighbours(action)].any():
            group.append(action)
            taken[near] = True
            if len(group) == size:
                break
    return group
