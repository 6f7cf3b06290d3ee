"""What `auto` promises. Costs are compared with Ipopt's, which the search does not use."""

import math
import os
import signal
import time
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from dc_grids import tiny_grid, topologies
from grids import paper_grid, shared_rows

import pydcots
from pydcots import Status
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import AcOutcome, SolverStatus
from pydcots.methods import auto
from pydcots.methods.auto import searching
from pydcots.methods.auto.timetable import Timetable
from pydcots.network.topology import splits_an_island
from pydcots.operation.point import OperatingPoint
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.pool import WorkerPool
from pydcots.runtime.worker import Worker
from pydcots.search.best_plans import BestPlans
from pydcots.search.descent import settled

SMALL = ("case3_lmbd__api", "case5_pjm__api", "case14_ieee__api", "case24_ieee_rts__api")
BEST_KNOWN = [row for row in shared_rows("paper/best-known.csv") if row["case"] in SMALL]
CASE = "case24_ieee_rts__api"
STAGE_CASE = "case24_ieee_rts__sad"
"""Descent alone stops short of its best plans."""


def solve(case, **options):
    return pydcots.solve(case, **{"time_limit": None, "jobs": 1, "audit": "off"} | options)


def evaluate(case, opened):
    return pydcots.evaluate(case, opened=opened, audit="off")


def cost_with(grid, opened, engine):
    solution = engine.ac_opf(grid, ~grid.select_branches(opened)).solution
    return solution.cost if solution else math.inf


def only(monkeypatch, *stages):
    monkeypatch.setattr(auto, "solve_auto", partial(auto.solve_auto, stages=stages))


def course(result):
    return [(found.opened, found.cost) for found in result.candidates], result.steps


@cache
def enumerated(seed):
    grid, engine = tiny_grid(seed, quadratic=0.01), EmbeddedEngine()
    plans = [grid.opened_rows(closed) for closed in topologies(grid) if not splits_an_island(grid, closed)]
    return grid, {plan: cost_with(grid, plan, engine) for plan in plans}


@pytest.fixture(scope="module")
def result():
    return solve(CASE, min_saving="0.2%")


@pytest.mark.parametrize("row", BEST_KNOWN, ids=lambda row: row["case"])
def test_it_reaches_the_best_known_cost(row):
    result = solve(paper_grid(row["case"]), min_saving=0)
    assert float(row["lower_bound"]) - 1 <= result.cost <= float(row["best_known"]) + 1
    assert result.termination == "search_spent"


@pytest.mark.parametrize("case", ["case3_lmbd__api", "case5_pjm"])
def test_it_is_as_cheap_as_branch_and_bound_on_shipped_grids(case):
    rival = solve(case, method="ac")
    assert rival.termination == "locally_optimal"
    assert solve(case, min_saving=0).cost <= rival.cost * (1 + 1e-5)


@pytest.mark.parametrize(("case", "cost"), [("case89_pegase__api", 100_702), ("case73_ieee_rts__api", 413_133)])
def test_descent_alone_beats_the_papers_o_dc(monkeypatch, case, cost):
    only(monkeypatch)
    assert solve(paper_grid(case)).cost < cost


def test_no_single_flip_of_a_plan_on_a_shipped_grid_saves_the_minimum(result):
    grid, engine = result.network, EmbeddedEngine()
    flips = [set(result.opened) | {line} for line in range(1, 39) if line not in result.opened]
    costs = [cost_with(grid, plan, engine) for plan in flips if not splits_an_island(grid, ~grid.select_branches(plan))]
    assert min(costs) > result.cost - 0.002 * result.base_cost


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("options", "allows"),
    [
        ({}, lambda plan: True),
        ({"max_open": 1}, lambda plan: len(plan) <= 1),
        ({"max_open": 0}, lambda plan: not plan),
        ({"switchable": [1, 2, 5, 6], "keep_closed": [5]}, lambda plan: set(plan) <= {1, 2, 6}),
    ],
    ids=["free", "one line", "no line", "some lines"],
)
def test_it_agrees_with_enumeration(seed, options, allows):
    grid, costs = enumerated(seed)
    result = solve(grid, min_saving=0, **options)
    assert allows(result.opened)
    assert result.cost == pytest.approx(min(cost for plan, cost in costs.items() if allows(plan)), rel=1e-5)


@pytest.mark.parametrize("stage", ["kicks", "annealing", "enumeration"])
def test_each_stage_gains_on_descent_alone(monkeypatch, stage):
    options = {"max_open": 2} if stage == "enumeration" else {}
    grid = pydcots.load_case(STAGE_CASE)
    assert stage in auto.method.STAGES
    only(monkeypatch)
    descended = solve(grid, **options)
    only(monkeypatch, stage)
    result = solve(grid, **options)
    assert {found.stage for found in descended.candidates} <= {"descent"}
    assert result.cost < descended.cost * (1 - 1e-4)
    assert stage in {step.stage for step in result.steps}


def test_given_parameters_the_milp_gains_on_descent_alone(monkeypatch):
    only(monkeypatch)
    training = pydcots.train(CASE, max_iter=20)
    plain, result = solve(CASE), solve(CASE, parameters=training)
    assert (plain.training, result.training) == (None, training)
    assert "o-dc" in {step.stage for step in result.steps}
    assert result.cost < plain.cost * (1 - 1e-4)


def test_the_plan_is_whole_checked_and_costs_what_evaluate_says(result):
    assert (result.status, result.islanded) == (Status.IMPROVED, False)
    assert result.violation.amount < 1e-5
    assert result.cost == evaluate(CASE, result.opened).cost


def assert_each_line_saves(result, share):
    engine = EmbeddedEngine()
    assert result.opened
    for line in result.opened:
        assert cost_with(result.network, set(result.opened) - {line}, engine) >= result.cost + share * result.base_cost


def test_each_line_saves_the_minimum(result):
    assert_each_line_saves(result, 0.002)


def test_each_line_saves_the_minimum_though_the_search_was_cut_short(monkeypatch):
    def lavish_and_late(search, *_):
        with search.around.discounted(0.001):
            search.plans.offer(settled(search.around, search.plans.best, search.around.movable), "kicks")
        return False

    monkeypatch.setattr(searching.Search, "explore", lavish_and_late)
    result = solve(STAGE_CASE, min_saving="0.2%")
    assert (result.termination, result.candidates[-1].stage) == ("time_limit", "re-closing")
    assert_each_line_saves(result, 0.002)


def test_a_minimum_that_nothing_saves_opens_nothing():
    result = solve("case5_pjm", min_saving="50%")
    assert (result.status, result.opened, result.steps) == (Status.UNCHANGED, (), ())


@pytest.mark.parametrize(("min_saving", "explores"), [("1%", False), (0, True)])
def test_the_search_stops_once_the_bound_leaves_no_room_for_the_minimum(monkeypatch, min_saving, explores):
    runs = []
    monkeypatch.setattr(searching.Schedule, "run", lambda *_: runs.append(1) or True)
    result = solve("case14_ieee", min_saving=min_saving)
    assert (result.termination, bool(runs)) == ("search_spent", explores)


def test_each_step_has_its_own_ac_cost_and_the_first_is_the_cheapest(result):
    lines, engine = [step.line for step in result.steps], EmbeddedEngine()
    assert len(lines) > 1
    assert tuple(sorted(lines)) == result.opened
    expected = [cost_with(result.network, lines[: count + 1], engine) for count in range(len(lines))]
    assert [step.cost for step in result.steps] == pytest.approx(expected, rel=1e-5)
    assert expected[0] == min(cost_with(result.network, [line], engine) for line in lines)
    assert {step.stage for step in result.steps} <= {found.stage for found in result.candidates}


def test_steps_go_round_a_state_without_a_solution_even_with_no_time_to_compare(monkeypatch):
    grid = paper_grid("case118_ieee__api")
    lines = [44, 117, 45, 102, 150, 156, 97, 105, 60, 106, 123, 186, 20, 41, 181, 26, 112, 178]
    monkeypatch.setattr(Timetable, "for_comparing_steps", lambda *_: Deadline(0))
    only(monkeypatch)
    result = solve(grid, start_from=lines, switchable=lines, min_saving=0)
    assert len(result.steps) > 14
    assert all(step.cost for step in result.steps)


def test_steps_that_there_was_no_time_for_say_so(monkeypatch):
    def confirm_and_run_out(point, found, deadline):
        deadline._end = 0
        return confirm(point, found, deadline)

    confirm = OperatingPoint.confirm
    monkeypatch.setattr(OperatingPoint, "confirm", confirm_and_run_out)
    only(monkeypatch)
    result = solve(CASE)
    assert [step.status for step in result.steps][-2:] == ["out_of_time", "solved"]
    assert "no AC solution" not in str(result)


def once_workers_are_ready(monkeypatch, then=lambda pool: None):
    def enter(pool):
        while len(pool._ready) + len(pool.deaths) < len(pool._workers):
            time.sleep(0.01)
        then(pool)
        return pool

    monkeypatch.setattr(WorkerPool, "__enter__", enter)


@pytest.mark.parametrize("killed", [0, 1, 2])
def test_the_course_of_the_search_depends_neither_on_jobs_nor_on_their_deaths(monkeypatch, result, killed):
    def call(worker, *arguments):
        if worker in pool_of[0]._workers[:killed] and worker in pool_of[0]._ready:
            os.kill(worker.pid, signal.SIGKILL)
        return honest(worker, *arguments)

    honest, pool_of = Worker.call, []
    once_workers_are_ready(monkeypatch, lambda pool: (pool_of.append(pool), monkeypatch.setattr(Worker, "call", call)))
    again = solve(CASE, min_saving="0.2%", jobs=2)
    assert course(again) == course(result)
    assert any("worker died" in note for note in again.notes) == bool(killed)


def test_the_search_does_not_wait_for_workers_to_start(monkeypatch, result):
    monkeypatch.setattr(WorkerPool, "_serve", lambda *_: None)
    assert course(solve(CASE, min_saving="0.2%", jobs=3)) == course(result)


def test_a_run_without_time_keeps_the_grid_and_says_why():
    result = solve(CASE, time_limit=1e-9, jobs=2)
    assert (result.termination, result.opened, result.cost) == ("time_limit", (), result.base_cost)


@pytest.mark.parametrize(("stage", "jobs"), [("descent", 1), ("annealing", 2)])
def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch, stage, jobs):
    def interrupt_once_there_is_a_plan(plans, plan, by, *arguments):
        offer(plans, plan, by, *arguments)
        if by == stage and len(plans.latest) > 1:
            monkeypatch.undo()
            raise KeyboardInterrupt

    offer = BestPlans.offer
    monkeypatch.setattr(BestPlans, "offer", interrupt_once_there_is_a_plan)
    result = solve(CASE, jobs=jobs)
    assert (result.termination, result.status) == ("interrupted", Status.IMPROVED)
    assert result.cost == pytest.approx(result.candidates[-1].cost, rel=1e-5)


def test_an_earlier_plan_is_never_made_dearer_for_the_minimum(monkeypatch):
    only(monkeypatch)
    earlier = evaluate(CASE, [8, 9, 32, 33, 34])
    result = solve(CASE, start_from=earlier.opened, min_saving="1%")
    assert result.cost <= earlier.cost * (1 + 1e-7)
    assert any("kept whole" in note for note in result.notes)


def test_an_earlier_plan_that_breaks_the_rules_is_not_used(result):
    again = solve(CASE, start_from=result.opened, max_open=1)
    assert len(again.opened) == 1
    assert any("breaks the rules" in note for note in again.notes)


@pytest.mark.parametrize("most", [1, 2, 3])
def test_lines_are_closed_and_opened_as_enumeration_would(most):
    def two_out(tables):
        tables["branch"][[0, 4], 10] = 0

    _, costs = enumerated(1)
    result = solve(tiny_grid(1, quadratic=0.01, edit=two_out), closable="all", max_operations=most, min_saving=0)
    best = min(cost for plan, cost in costs.items() if len(set(plan) ^ {1, 5}) <= most)
    assert (result.base_cost, result.cost) == pytest.approx((costs[1, 5], best), rel=1e-5)
    assert {step.line for step in result.steps if step.action == "close"} == set(result.closed)
    assert result.closed or most == 1


def strangled(tables):
    """All power comes from bus 1, and line 1 is a short path with next to no rating."""
    tables["gen"][1:, 8], tables["gen"][0, 8] = 0, 600
    tables["branch"][:, 5] = 300
    tables["branch"][0, [3, 5]] = 0.02, 5


def test_a_grid_without_an_ac_solution_is_restored():
    grid = tiny_grid(0, edit=strangled)
    result = solve(grid)
    assert (result.status, result.base_cost) == (Status.RESTORED, None)
    assert result.cost == evaluate(grid, result.opened).cost
    assert (result.steps[0].line, result.steps[0].stage) == (1, "restoration")


def test_a_grid_that_no_plan_restores_is_reported_as_that():
    result = solve(tiny_grid(0, edit=strangled), switchable=[2, 3])
    assert (result.status, result.cost, result.opened) == (Status.NO_AC_SOLUTION, None, ())


@pytest.mark.parametrize(
    "spoil",
    [lambda found: None, lambda found: replace(found, vm=found.vm * 1.01)],
    ids=["no solution", "a wrong solution"],
)
def test_a_plan_that_the_engine_does_not_confirm_says_so(monkeypatch, spoil):
    def ac_opf(engine, grid, closed, **options):
        outcome = honest(engine, grid, closed, **options)
        return outcome if closed.all() else AcOutcome(SolverStatus.LOCALLY_OPTIMAL, spoil(outcome.solution), "spoilt")

    honest = EmbeddedEngine.ac_opf
    monkeypatch.setattr(EmbeddedEngine, "ac_opf", ac_opf)
    result = solve("case5_pjm")
    assert any("did not confirm" in note for note in result.notes)
    assert result.violation.amount < 1e-5


def test_a_plan_that_fails_the_independent_check_gives_way_to_an_earlier_one(monkeypatch):
    only(monkeypatch)
    best = solve(CASE)
    monkeypatch.setattr(
        OperatingPoint, "_holds", lambda _, solution: np.count_nonzero(~solution.closed) < len(best.opened)
    )
    result = solve(CASE)
    assert best.cost < result.cost < result.base_cost
    assert any("dropped" in note for note in result.notes)


def test_on_a_large_grid_the_engine_starts_from_the_searchs_solution(monkeypatch):
    def ac_opf(engine, grid, closed, **options):
        starts.append(options.get("start") is not None)
        return honest(engine, grid, closed, **options)

    honest, starts, flat = EmbeddedEngine.ac_opf, [], solve("case5_pjm")
    monkeypatch.setattr(EmbeddedEngine, "ac_opf", ac_opf)
    monkeypatch.setattr("pydcots.operation.point._MOST_BUSES_FROM_FLAT", 4)
    warm = solve("case5_pjm")
    assert starts == [True] * (2 + len(warm.alternatives))
    assert (warm.base_cost, warm.cost) == pytest.approx((flat.base_cost, flat.cost), rel=1e-6)
