"""Which splits are worth solving. A bus's count of them doubles with each element, so they are ranked by estimate."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, compress

import numpy as np

from pydcots.network.splits import FEWEST_LINES, Split, Substation, coupler_splits, keeps_two_lines, substation
from pydcots.runtime.arrays import Mask
from pydcots.search.actions import Action, actions_of
from pydcots.search.descent import Tries, best_addition, settle
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_ESTIMATED = 20_000  # About as many splits are estimated to rank them, over all buses.
_ESTIMATED_A_BUS = 32, 512  # The least and the most of those at one bus. A bus that has more is searched from a sample.
_CLIMBERS = 3  # At such a bus, the best splits so far, whose neighbours are estimated next.
_MOST_CLIMBS = 10  # Each moves one more element, and few buses have more to move.
_SHORTLIST_A_BUS, _SHORTLIST = 4, 300  # Splits that the moves weigh. Each is estimated again after every move.
_REARRANGED = Tries(2, 12)  # Other splits of a bus that are solved, to see whether they beat the plan's own.
_BUSES_SOLVED, _SOLVED_A_BUS = 40, 2  # In the search for the best single split: buses, and the first splits of each.
_GOOD_SHARE, _SOLVED_A_GOOD_BUS = 0.2, 16  # Then the share of those buses that did best, and the splits of each.

Estimates = dict[Split, float]


def shortlist(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> list[Split]:
    """The best few splits of each bus that the plan leaves whole."""
    if not around.splittable.any():
        return []
    return rank_splits(around, plan, around.splittable, _SHORTLIST_A_BUS)[:_SHORTLIST]


def rank_splits(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], buses: Mask, most_a_bus: int) -> list[Split]:
    """Splits of these buses that could be added to the plan, the most promising first.

    Of those with one estimate, such as those that differ only in which of two like units moves, one is kept.
    """
    buses = buses.copy()
    buses[[split.bus for split in plan.splits]] = False
    ranked: Estimates = {}
    for estimates in _estimate(around, plan, buses):
        distinct = {f"{saving:.8g}": split for split, saving in reversed(estimates.items()) if saving > -np.inf}
        ranked |= {split: estimates[split] for split in _best(estimates, list(distinct.values()), most_a_bus)}
    return _best(ranked, list(ranked), len(ranked))


def exchange_splits(
    around: Neighbourhood[Solved], plan: SolvedPlan[Solved], done: set[frozenset[Action]]
) -> Iterator[SolvedPlan[Solved]]:
    """Undo each split in turn, and take the best of its bus instead. Yields the plan after each.

    Where the rules leave no room for another split, any action may take the place of any other. `done` collects the
    plans to which the best addition was looked for, so that it is not looked for twice.
    """
    problem = around.problem
    is_full = plan.size >= problem.max_operations
    anywhere = is_full or len(plan.splits) >= problem.max_splits
    around.consider(plan.splits)
    replaceable = around.switched(plan) & (is_full | around.actions.is_split)
    for action in [around.actions[number] for number in np.flatnonzero(replaceable).tolist()]:
        rest = actions_of(problem.network, plan) - {action}
        if rest not in done and (origin := _without(around, plan, action)):
            done.add(rest)
            if action.split and not anywhere:
                buses = np.arange(len(around.splittable)) == action.split.bus
                ranked = rank_splits(around, origin, buses, _REARRANGED.most)
                around.consider([*plan.splits, *ranked])
                plan = best_addition(around, origin, plan, around.actions.is_split, _REARRANGED)
            else:
                plan = best_split(around, origin, plan)
                around.consider(plan.splits + origin.splits)
                plan = best_addition(around, origin, plan, ~around.actions.is_split, _REARRANGED)
        yield plan


def switch_lines(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Iterator[SolvedPlan[Solved]]:
    """Descend with no further split. Among all actions, the hopeful estimates of splits crowd out the lines."""
    around.consider(plan.splits)
    return settle(around, plan, around.movable)


def split_greedily(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Iterator[SolvedPlan[Solved]]:
    """Add the best split for as long as one pays. It solves far more than a descent, and often ends elsewhere."""
    while (found := best_split(around, plan, plan)) is not plan:
        yield (plan := found)


def best_split(
    around: Neighbourhood[Solved], origin: SolvedPlan[Solved], rival: SolvedPlan[Solved], breadth: int = _BUSES_SOLVED
) -> SolvedPlan[Solved]:
    """The best of `rival`, and of `origin` with one more split.

    The estimates rank the splits of one bus far better than they compare buses. So the first few of each of `breadth`
    buses are solved, then more of the buses that did best, and then any others that still promise to be better.
    A grid with few buses gets more at each.
    """
    by_bus: dict[int, list[Split]] = {}
    depth = _SOLVED_A_GOOD_BUS * max(breadth // (2 * int(around.splittable.sum()) or 1), 1)
    if len(origin.splits) < around.problem.max_splits and origin.size < around.problem.max_operations:
        for split in rank_splits(around, origin, around.splittable, depth):
            by_bus.setdefault(split.bus, []).append(split)
    promising = list(by_bus.values())[:breadth]
    around.consider([*origin.splits, *chain.from_iterable(promising)])

    def best_of(splits: Iterable[Split], best: SolvedPlan[Solved], tries: Tries) -> SolvedPlan[Solved]:
        return best_addition(around, origin, best, around.actions.taken(given, splits), tries)

    given, good = around.problem.network.as_given(), math.ceil(_GOOD_SHARE * breadth)
    firsts = [best_of(splits, origin, Tries(_SOLVED_A_BUS, _SOLVED_A_BUS)) for splits in promising]
    best, untried = min([rival, *firsts], key=around.score), [splits[_SOLVED_A_BUS:] for splits in promising]
    order = sorted(range(len(firsts)), key=lambda place: around.score(firsts[place]))
    for place in order[:good]:
        best = best_of(untried[place], best, Tries(_SOLVED_A_GOOD_BUS, depth))
    return best_of(chain.from_iterable(untried[place] for place in order[good:]), best, Tries(0, 2 * breadth))


def shift_elements(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Iterator[SolvedPlan[Solved]]:
    """Try each element of each split bus on its other busbar, with no regard for estimates."""
    for bus in () if around.problem.network.source.couplers else [split.bus for split in plan.splits]:
        own = next(split for split in plan.splits if split.bus == bus)
        here = substation(around.problem.network, bus, plan.closed)
        others = here.one_element_away(own._replace(lines=tuple(line for line in own.lines if plan.closed[line])))
        around.consider([*plan.splits, *others])
        for other in others:
            number = around.actions.number(Action("split", split=other))
            plan = around.flip(plan, [number], -around.problem.noise * abs(plan.cost)) or plan
        yield plan


def _without(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], action: Action) -> SolvedPlan[Solved] | None:
    if around.out_of_time:
        return None
    around.consider(plan.splits)
    return around.solve(around.actions.toggled(around.switched(plan), [around.actions.number(action)]), plan)


def _estimate(around: Neighbourhood[Solved], plan: SolvedPlan[Solved], buses: Mask) -> list[Estimates]:
    """For each bus, what some of its splits are expected to save: all of them, where they are few."""
    network = around.problem.network
    by_bus: dict[int, Estimates] = {bus: {} for bus in np.flatnonzero(buses).tolist()}

    def add(splits: list[Split]) -> None:
        for start in range(0, len(splits), _ESTIMATED):
            if not around.out_of_time:
                batch = splits[start : start + _ESTIMATED]
                savings = around.solver(plan.splits).split_savings(plan.optimum, batch)
                for split, saving in zip(batch, savings.tolist(), strict=True):
                    by_bus[split.bus][split] = saving

    if network.source.couplers:
        add(
            [
                each
                for each in coupler_splits(network)
                if buses[each.bus] and keeps_two_lines(network, each, plan.closed)
            ]
        )
        return list(by_bus.values())
    most = int(np.clip(_ESTIMATED // max(len(by_bus), 1), *_ESTIMATED_A_BUS))
    stations = [substation(network, bus, plan.closed) for bus in by_bus]
    add([split for here in stations for split in _sample(here, most)])
    large = [here for here in stations if here.count_splits() > most]
    for _ in range(_MOST_CLIMBS):
        add([split for here in large for split in _next_to_the_best(here, by_bus[here.bus])])
    return list(by_bus.values())


def _next_to_the_best(here: Substation, estimates: Estimates) -> list[Split]:
    near = [other for split in _best(estimates, list(estimates), _CLIMBERS) for other in here.one_element_away(split)]
    return [split for split in dict.fromkeys(near) if split not in estimates]


def _best(estimates: Estimates, splits: list[Split], count: int) -> list[Split]:
    return sorted(splits, key=estimates.__getitem__, reverse=True)[:count]


@lru_cache(maxsize=4096)
def _sample(here: Substation, most: int) -> tuple[Split, ...]:
    """All the bus's splits, or `most` of them at random, with each number of lines about as often."""
    if here.count_splits() <= most:
        return tuple(here.splits())
    random, drawn = np.random.default_rng(here.bus), []
    for size in random.integers(FEWEST_LINES, len(here.lines) - FEWEST_LINES + 1, most):
        lines = tuple(sorted(random.choice(here.lines, size, replace=False).tolist()))
        load, shunt, *units = (random.random(2 + len(here.generators)) < 0.5).tolist()
        generators = tuple(compress(here.generators, units))
        drawn.append(here.usual_form(Split(here.bus, lines, generators, load and here.load, shunt and here.shunt)))
    return tuple(dict.fromkeys(drawn))
