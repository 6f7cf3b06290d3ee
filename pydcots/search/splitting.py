"""Which splits are worth solving. A bus's count of them doubles with each element, so they are ranked by estimate."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import compress

import numpy as np

from pydcots.network.splits import FEWEST_LINES, Split, Substation, coupler_splits, keeps_two_lines, substation
from pydcots.runtime.arrays import Mask
from pydcots.search.actions import Action
from pydcots.search.descent import best_addition
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_ESTIMATED = 20_000  # About as many splits are estimated to rank them, over all buses.
_ESTIMATED_A_BUS = 32, 512  # The least and the most of those at one bus. A bus that has more is searched from a sample.
_CLIMBERS = 3  # At such a bus, the best splits so far, whose neighbours are estimated next.
_MOST_CLIMBS = 10  # Each moves one more element, and few buses have more to move.
_SHORTLIST_A_BUS, _SHORTLIST = 4, 300  # Splits that the moves weigh. Each is estimated again after every move.
_REARRANGED = range(2, 12)  # Other splits of a bus that are solved, to see whether they beat the plan's own.
_REPLACED = range(4, 100)  # The same over all buses and lines, where the rules leave no room for another split.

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


def exchange_splits(around: Neighbourhood[Solved], plan: SolvedPlan[Solved]) -> Iterator[SolvedPlan[Solved]]:
    """Undo each split in turn, and take the best of its bus instead. Yields the plan after each.

    Where the rules leave no room for another split, any action may take the place of any other.
    """
    problem = around.problem
    is_full = plan.size >= problem.max_operations
    anywhere = is_full or len(plan.splits) >= problem.max_splits
    around.consider(plan.splits)
    replaceable = around.switched(plan) & (is_full | around.actions.is_split)
    for action in [around.actions[number] for number in np.flatnonzero(replaceable)]:
        if origin := _without(around, plan, action):
            buses = around.splittable
            if action.split and not anywhere:
                buses = np.arange(len(buses)) == action.split.bus
            tries = _REPLACED if anywhere else _REARRANGED
            ranked = rank_splits(around, origin, buses, tries.stop)[: tries.stop]
            around.consider([*plan.splits, *(split for split in ranked if split not in plan.splits)])
            among = (anywhere | around.actions.is_split) & ~around.switched(plan)
            plan = best_addition(around, origin, plan, among, tries)
        yield plan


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
