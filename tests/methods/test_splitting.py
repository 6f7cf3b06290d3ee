"""`auto` with splits. Costs are compared with Ipopt's, which the search does not use."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from methods.test_auto import course, once_workers_are_ready

import pydcots
from pydcots.acopf.opf import AcOpf
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.methods import auto
from pydcots.network.build import build_network
from pydcots.network.case_data import Coupler
from pydcots.network.splits import Split, apply_splits, splittable_buses, substation
from pydcots.network.topology import find_bridges
from pydcots.outcome.records import split_network
from pydcots.search.actions import ActionSet
from pydcots.search.neighbourhood import Neighbourhood, SearchProblem

CASE = "case24_ieee_rts__api"
GRID = pydcots.load_case(CASE)


def solve(case=GRID, **options):
    return pydcots.solve(case, **{"time_limit": None, "jobs": 1, "audit": "off", "splittable": "all"} | options)


def ipopt_cost(grid, closed):
    solution = EmbeddedEngine().ac_opf(grid, closed).solution
    return solution.cost if solution else math.inf


def cost_of_steps(steps):
    """It also refuses a split that breaks the rules."""
    closed = ~GRID.select_branches([step.line for step in steps if step.line])
    return ipopt_cost(split_network(GRID, [step.split for step in steps if step.split], closed), closed)


@pytest.fixture
def descent_alone(monkeypatch):
    monkeypatch.setattr(auto, "solve_auto", partial(auto.solve_auto, stages=()))


@pytest.fixture(scope="module")
def result():
    return solve(security="connected", min_saving="0.3%", splittable=[15, 16, 23])


def test_splits_beat_lines_alone_and_make_no_bridge(result):
    assert result.splits
    assert result.cost < solve(security="connected", min_saving="0.3%", splittable=None).cost
    grid, closed = split_network(GRID, result.splits), ~GRID.select_branches(result.opened)
    assert (find_bridges(grid, closed) == find_bridges(GRID, GRID.as_given())).all()
    assert (result.termination, result.lower_bound) == ("search_spent", None)


def test_each_step_keeps_the_rules_and_has_its_own_cost(result):
    steps = result.steps
    assert {step.split for step in steps} - {None} == set(result.splits)
    expected = [cost_of_steps(steps[: count + 1]) for count in range(len(steps))]
    assert [step.cost for step in steps] == pytest.approx(expected, rel=1e-5)


def test_each_operation_saves_the_minimum(result):
    for undone in result.steps:
        assert (
            cost_of_steps([step for step in result.steps if step is not undone])
            >= result.cost + 0.003 * result.base_cost
        )


@pytest.mark.parametrize("case", [CASE, "case30_ieee"])
def test_the_best_single_split_is_that_of_trying_all(case):
    grid = pydcots.load_case(case)
    whole, given = AcOpf(grid), grid.as_given()
    base, costs = whole.solve_afresh(given), []
    for bus in np.flatnonzero(splittable_buses(grid)):
        for solver in (whole.with_splits([split]) for split in substation(grid, bus).splits()):
            found = solver.solve(given, solver.carried(base, whole))
            costs.append(found.cost if found else math.inf)
    result = solve(grid, max_splits=1, max_open=0, min_saving=0)
    assert result.cost == pytest.approx(min(costs), rel=1e-6)
    assert result.cost < 0.99 * result.base_cost


@pytest.mark.usefixtures("descent_alone")
@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({"max_splits": 0}, lambda result: result.opened and not result.splits),
        ({"max_splits": 1}, lambda result: result.opened and len(result.splits) == 1),
        ({"max_operations": 2}, lambda result: len(result.steps) == 2),
        ({"max_open": 0}, lambda result: len(result.splits) > 1 and not result.opened),
        ({"splittable": [21], "max_open": 0}, lambda result: [split.bus for split in result.splits] == [21]),
        ({"max_kv": 138, "max_open": 0}, lambda result: {split.bus for split in result.splits} <= {9, 10}),
    ],
    ids=["no split", "one split", "two operations", "no line", "one bus", "low voltage"],
)
def test_the_rules_hold(options, holds):
    assert holds(solve(**options))


@pytest.mark.usefixtures("descent_alone")
def test_a_plan_with_splits_is_a_start(result):
    again = solve(security="connected", start_from=result, min_saving="20%")
    assert (again.opened, again.splits) == (result.opened, result.splits)
    assert {step.stage for step in again.steps} == {"start"}


@pytest.mark.usefixtures("descent_alone")
def test_one_plan_with_splits_serves_a_profile():
    profile = pd.DataFrame({"load": [1.0, 0.9]})
    result = solve(profile=profile, splittable=[23], max_operations=2)
    assert result.splits
    assert result.cost == pytest.approx(
        pydcots.evaluate(GRID, opened=result.opened, splits=result.splits, profile=profile, audit="off").cost, rel=1e-5
    )
    assert [relief.mva for relief in result.steps[0].relieves][:1] == [None]


def test_the_course_of_the_search_does_not_depend_on_jobs(monkeypatch, result):
    once_workers_are_ready(monkeypatch)
    again = solve(security="connected", min_saving="0.3%", splittable=[15, 16, 23], jobs=2)
    assert (course(again), again.alternatives) == (course(result), result.alternatives)


def test_no_move_leaves_a_busbar_a_single_line_though_that_has_a_solution():
    grid, switchable = pydcots.load_case("case24_ieee_rts"), GRID.all_closed()
    problem = SearchProblem(
        network=grid, solver=AcOpf(grid), penalty=1.0, switchable=switchable, splittable=splittable_buses(grid)
    )
    around, split = Neighbourhood(problem), Split(bus=22, lines=(35, 36))
    around.consider([split])
    closed = ~grid.select_branches([36])
    assert ipopt_cost(apply_splits(grid, [split]), closed) < math.inf
    start = around.solve_afresh(around.actions.taken(grid.as_given(), [split]))
    assert start
    assert around.flip(start, [35], math.inf) is None
    assert around.solve_afresh(around.actions.taken(closed, [split])) is None


def test_only_real_couplers_are_offered_where_the_file_has_some():
    coupler = Coupler("switch 0", (0,), 23, 230, (36, 37), (33,))
    grid = build_network(replace(GRID.source, couplers=(coupler,)))
    result = solve(grid, max_open=0)
    assert [(split.coupler, split.new_bus, split.lines) for split in result.splits] == [("switch 0", 230, (36, 37))]
    assert result.cost == pytest.approx(ipopt_cost(split_network(grid, result.splits), grid.as_given()), rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_an_action_is_blocked_just_when_it_would_break_a_rule(seed):
    random = np.random.default_rng(seed)
    splits = [split for bus in np.flatnonzero(splittable_buses(GRID)) for split in substation(GRID, bus).splits()]
    actions = ActionSet(GRID, [splits[place] for place in random.choice(len(splits), 25, replace=False)])

    def is_allowed(taken):
        closed, made = actions.topology(taken)
        lines = apply_splits(GRID, made).branches
        degree = np.bincount(np.append(lines.from_bus[closed], lines.to_bus[closed]), minlength=24 + len(made))
        buses = [split.bus for split in made]
        return len(set(buses)) == len(buses) and (degree[buses] >= 2).all() and (degree[24:] >= 2).all()

    taken, each = np.zeros(len(actions), dtype=bool), np.eye(len(actions), dtype=bool)
    for number in random.choice(len(actions), 12):
        taken = actions.toggled(taken, [number]) if is_allowed(actions.toggled(taken, [number])) else taken
    assert actions.blocked(taken).tolist() == [not is_allowed(taken ^ one) for one in each]
