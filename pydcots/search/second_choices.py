"""Short searches for plans that differ from the best: smaller ones, and ones that leave out one of its actions."""

import math
from dataclasses import replace
from itertools import takewhile

import numpy as np

from pydcots.network.splits import Split
from pydcots.search.actions import Action
from pydcots.search.descent import Tries, best_addition, last, settle, undo_unpaid
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.splitting import best_split, shortlist

_FIRSTS_SOLVED = 8  # Single actions, by their estimates, that compete to be the first of a pair.
_FIRSTS_KEPT = 5  # The best of them, for each of which a second action is looked for.
_DOUBTED = 2  # Actions that are solved even if their estimates promise too little.


def best_single(
    around: Neighbourhood[Solved], base: SolvedPlan[Solved], main: list[Action], budget: int
) -> SolvedPlan[Solved]:
    """The best plan with one action, or else `base`. The `main` ones are tried whatever their estimates."""
    best = min([base, *_singles(around, base, main)], key=around.score)
    best = best_addition(around, base, best, ~around.actions.is_split, Tries(budget // 2, budget))
    return best_split(around, base, best, budget // 4) if around.splittable.any() else best


def best_pair(
    around: Neighbourhood[Solved], base: SolvedPlan[Solved], main: list[Action], budget: int
) -> SolvedPlan[Solved]:
    """The best plan found with up to two actions, each of which pays."""
    singles = _singles(around, base, main)
    gains = np.where(around.movable, around.gains(base), -np.inf)
    for number in np.argsort(-gains, kind="stable")[: min(_FIRSTS_SOLVED, budget // 4)].tolist():
        if around.actions[number] not in main and (found := around.flip(base, [number], math.inf)):
            singles.append(found)
    best = min([base, *singles], key=around.score)
    for first in sorted(singles, key=around.score)[: min(_FIRSTS_KEPT, budget // 4)]:
        around.consider([*first.splits, *_splits_of(main), *shortlist(around, first)])
        is_main = np.isin(np.arange(len(around.actions)), [around.actions.number(action) for action in main])
        best = best_addition(around, first, best, is_main, Tries(len(main), len(main)))
        # Apart, since the estimates of splits are so much more hopeful that they would crowd the lines out.
        for kind in (~around.actions.is_split, around.actions.is_split):
            best = best_addition(
                around, first, best, kind & ~is_main, Tries(_DOUBTED, _DOUBTED + budget // _FIRSTS_KEPT)
            )
    around.consider(best.splits)
    return undo_unpaid(around, best)


def best_without(
    around: Neighbourhood[Solved],
    base: SolvedPlan[Solved] | None,
    plan: SolvedPlan[Solved],
    barred: Action,
    budget: int,
) -> SolvedPlan[Solved] | None:
    """The best plan found that leaves this action's line or bus alone: by descent from the rest of `plan`.

    The lines beside it are first tried in its place, whatever their estimates, and the parallel ones before all.
    Where none of that has a solution, the descent starts from the grid as given.
    """
    around.consider(plan.splits)
    number = around.actions.number(barred)
    start = around.flip(plan, [number], math.inf)
    beside = around.actions.touching[[number]]
    nearest_first = beside.indices[np.argsort(-beside.data, kind="stable")]
    for other in nearest_first[~around.switched(plan)[nearest_first]][: budget // 2].tolist():
        allowance = around.score(start) - around.score(plan) if start else math.inf
        start = around.flip(plan, [number, other], allowance) or start
    if (start := start or base) is None:
        return None
    narrower = _barring(around, barred)
    narrower.consider([*start.splits, *shortlist(narrower, start)])
    descent = settle(narrower, start, narrower.movable)
    return undo_unpaid(narrower, last(start, takewhile(lambda _: narrower.solves < budget, descent)))


def _singles(
    around: Neighbourhood[Solved], base: SolvedPlan[Solved], actions: list[Action]
) -> list[SolvedPlan[Solved]]:
    """Those of these actions that have a solution alone. It leaves the splits that suit `base` in view."""
    around.consider([*_splits_of(actions), *shortlist(around, base)])
    return list(filter(None, (around.flip(base, [around.actions.number(action)], math.inf) for action in actions)))


def _splits_of(actions: list[Action]) -> list[Split]:
    return [action.split for action in actions if action.split]


def _barring(around: Neighbourhood[Solved], barred: Action) -> Neighbourhood[Solved]:
    switchable, splittable = around.problem.switchable.copy(), around.splittable.copy()
    if barred.split:
        splittable[barred.split.bus] = False
    else:
        switchable[barred.line] = False
    narrower = Neighbourhood(replace(around.problem, switchable=switchable, splittable=splittable))
    narrower.begin(around.deadline)
    return narrower
