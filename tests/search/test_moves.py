import numpy as np
import pytest
from search.landscapes import Formula, around, opened

from pydcots.runtime.deadline import Deadline
from pydcots.search.annealing import anneal
from pydcots.search.best_plans import BestPlans
from pydcots.search.descent import blend, settled, undo_unpaid
from pydcots.search.enumeration import all_plans_if_few, try_each
from pydcots.search.kicks import kick, overshoot
from pydcots.search.patience import SearchPatience
from pydcots.search.steps import order_steps

PAIR = Formula({(0, 1): -20})
"""Lines 0 and 1 share a bus, and pay only together."""


def test_descent_takes_the_larger_of_two_gains_that_exclude_each_other():
    solver = Formula({(0,): -5, (1,): -8, (0, 1): 20, (30,): -1, (31,): -0.001})
    near = around(solver)
    assert opened(settled(near, solver.plan(), near.movable)) == {1, 30}


def test_descent_solves_flips_that_are_far_apart_together():
    lines = (0, 11, 17, 22, 31, 35)
    solver = Formula({(line,): -5 for line in lines})
    near = around(solver)
    assert opened(settled(near, solver.plan(), near.movable)) == set(lines)
    assert near.solves < len(lines)


def test_descent_does_not_leave_a_local_optimum():
    near = around(PAIR)
    assert opened(settled(near, PAIR.plan(), near.movable)) == set()


def test_a_kick_leaves_it():
    assert opened(kick(around(PAIR, lines=range(6)), PAIR.plan(), 40, [0])) == {0, 1}


def test_annealing_leaves_it():
    near = around(PAIR, lines=range(6))
    assert opened(anneal(near, PAIR.plan(), near.movable, np.geomspace(3, 0.1, 200), [0])[1]) == {0, 1}


def test_enumeration_leaves_it_where_plans_are_few():
    near = around(PAIR, max_open=2, lines=range(8))
    assert len(all_plans_if_few(near)) == 8 + 28
    assert opened(try_each(near, PAIR.plan(), all_plans_if_few(near))) == {0, 1}
    assert all_plans_if_few(around(PAIR)) == []


def test_an_overshoot_finds_lines_that_pay_the_minimum_only_together():
    solver = Formula({(0,): -1, (1,): -1, (0, 1): -10, (30,): -1})
    near = around(solver, penalty=2.0)
    assert opened(settled(near, solver.plan(), near.movable)) == set()
    assert opened(overshoot(near, solver.plan(), 0.3, 100)) == {0, 1}
    assert near.penalty == 2.0


def test_undoing_looks_again_at_lines_that_paid_only_with_one_that_went_back():
    solver = Formula({(0,): 1, (1,): 6, (0, 1): -5, (30,): -4})
    assert opened(undo_unpaid(around(solver), solver.plan({0, 1, 30}))) == {30}


def test_a_line_is_not_kept_because_one_solve_without_it_failed():
    terms = {(0,): 1, (30,): -4}
    failing, sure = Formula(terms, unsolvable=({30},)), Formula(terms)
    failing.solve_afresh = sure.solve_afresh
    assert opened(undo_unpaid(around(failing), sure.plan({0, 30}))) == {30}


def test_a_blend_has_the_best_of_both():
    solver = Formula({(0, 1): -20, (35, 36): -10})
    assert opened(blend(around(solver), solver.plan({0, 1}), solver.plan({35, 36}))) == {0, 1, 35, 36}


def test_a_gain_made_from_an_older_plan_is_carried_over_and_credited():
    solver, gains = Formula({(0,): -5, (30,): -4}), []
    start = solver.plan()
    plans = BestPlans(around(solver), start, "", lambda plan, stage: gains.append((plan.cost, stage)))
    plans.offer(solver.plan({0}), "descent", start)
    plans.offer(solver.plan({30}), "kicks", start)
    assert gains == [(995, "descent"), (991, "kicks")]
    assert {action.line: stage for action, stage in plans.latest[-1].stages.items()} == {0: "descent", 30: "kicks"}


@pytest.mark.parametrize("rule", ["max_open", "max_operations"])
def test_no_move_breaks_the_rules(rule):
    solver = Formula({(line,): -5 - line for line in range(8)})
    near, start = around(solver, lines=range(6), **{rule: 2}), solver.plan()
    heat = np.full(200, 5.0)
    for plan in (
        settled(near, start, near.movable),
        kick(near, start, 99, [0]),
        anneal(near, start, near.movable, heat, [0])[1],
    ):
        assert opened(plan) == {4, 5}


def solves_until_spent(patience, best):
    count = 0
    while not patience.is_spent(best):
        patience.spend(0)
        count += 1
    return count


def test_patience_grows_with_the_saving_and_is_renewed_by_a_gain():
    solver = Formula({(0,): -100})
    patience = SearchPatience(around(solver), solver.plan())
    in_vain = solves_until_spent(patience, solver.plan())
    assert solves_until_spent(patience, solver.plan({0})) > 5 * in_vain > 0


def test_slow_solves_still_reach_each_line_several_times_but_very_slow_ones_do_not():
    def solves_a_line(effort):
        solver = Formula({})
        solver.effort = effort
        near = around(solver)
        return solves_until_spent(SearchPatience(near, solver.plan()), solver.plan()) / near.movable.sum()

    assert solves_a_line(2_000) > solves_a_line(5_000) == solves_a_line(10_000) == 6
    assert solves_a_line(60_000) > 1 > 0.5 > solves_a_line(100_000)


def test_a_thorough_search_waits_for_each_line_however_slow_the_solves():
    solver = Formula({})
    solver.effort = 1_000_000
    near = around(solver)
    patience = SearchPatience(near, solver.plan())
    patience.reach_every_action()
    assert solves_until_spent(patience, solver.plan()) == near.movable.sum()


def steps(solver, lines, *, base=True, compare=None, deadline=None):
    near = around(solver)
    near.begin(deadline or Deadline())
    start = solver.plan() if base else None
    return order_steps(near, start, solver.plan(lines), compare or Deadline())


def assert_costs_are_those_of_the_states(solver, stops):
    lines = [stop.action for stop in stops]
    expected = [solver.plan(lines[: count + 1]).cost for count in range(len(lines))]
    assert [stop.state.cost if stop.state else np.inf for stop in stops] == expected


def test_each_step_is_the_cheapest_though_the_estimates_say_otherwise():
    class Hopeful(Formula):
        def flip_savings(self, state):
            return super().flip_savings(state) + 100 * (np.arange(len(state.closed)) == 2)

    solver = Hopeful({(0,): -5, (1,): -8, (2,): -1})
    assert [stop.action for stop in steps(solver, {0, 1, 2})] == [1, 0, 2]
    assert [stop.action for stop in steps(solver, {0, 1, 2}, compare=Deadline(0))] == [2, 1, 0]


@pytest.mark.parametrize("compare", [None, Deadline(0)], ids=["with time", "in a hurry"])
@pytest.mark.parametrize("seed", range(25))
def test_steps_avoid_states_without_a_solution_whenever_an_order_does(seed, compare):
    random = np.random.default_rng(seed)
    lines = random.permutation(6).tolist()
    passable = {frozenset(lines[:count]) for count in range(7)}
    states = [frozenset(np.flatnonzero(bits).tolist()) for bits in np.ndindex((2,) * 6)]
    unsolvable = tuple(state for state in states if state not in passable and random.random() < 0.7)
    solver = Formula({(line,): -random.uniform(1, 9) for line in lines}, unsolvable=unsolvable)
    stops = steps(solver, lines, compare=compare)
    assert sorted(stop.action for stop in stops) == sorted(lines)
    assert all(stop.state for stop in stops)
    assert_costs_are_those_of_the_states(solver, stops)


@pytest.mark.parametrize("base", [True, False])
def test_only_the_states_that_no_order_avoids_lack_a_cost(base):
    pairs = tuple(frozenset({one, other}) for one in range(4) for other in range(one))
    solver = Formula({(line,): -1 - line for line in range(4)}, unsolvable=pairs)
    stops = steps(solver, range(4), base=base)
    assert [(stop.state is None, stop.was_tried) for stop in stops] == [
        (False, True),
        (True, True),
        *[(False, True)] * 2,
    ]
    assert_costs_are_those_of_the_states(solver, stops)


def test_a_step_that_there_was_no_time_for_is_not_called_unsolvable():
    stops = steps(Formula({}), {0, 1, 2}, deadline=Deadline(0))
    assert [(stop.state and stop.state.cost, stop.was_tried) for stop in stops] == [
        (None, False),
        (None, False),
        (1009, True),
    ]
