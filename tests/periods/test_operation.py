"""The operation's parts that the search uses, against the engine's AC-OPF on grids that were edited by hand."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from periods.five_buses import edited, grid

import pydcots
from pydcots.acopf.opf import AcOpf
from pydcots.bounds.cone import lower_bound
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import AcOutcome, SolverStatus, SwitchingRules
from pydcots.formats.profiles.reader import read_profile
from pydcots.operation.secure_dispatch import SecurePoint
from pydcots.periods import ac_solvers
from pydcots.periods import held as period_search
from pydcots.periods import sweep as period_sweep
from pydcots.periods.bound import mean_network
from pydcots.periods.operation import Periods, solve_baseline
from pydcots.periods.sample import choose_sample, group_alike, represented_weights
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.runtime.worker import Worker, WorkerCrashError
from pydcots.security.criteria import read_criteria

GRID = grid()
RULES = SwitchingRules(GRID.all_closed())
DAY = {"load": [0.5, 1.0, 1.3, 0.8], "gen 3": [40, 0, 10, 0], "hours": [8, 2, 1, 5]}


def started(columns, jobs=1, engine=None, **security):
    profile, criteria = read_profile(GRID, pd.DataFrame(columns)), read_criteria(GRID, **security or {"audit": "off"})
    return Periods(
        solve_baseline(GRID, profile, engine or EmbeddedEngine(), criteria, Progress(), jobs, for_search=True)
    )


def without(*lines):
    return ~GRID.select_branches(lines)


@pytest.fixture(scope="module")
def means():
    """Ipopt's mean cost of the day for each plan of at most one line."""
    costs = {lines: [] for lines in [(), *((line,) for line in range(1, 7))]}
    for load, wind in zip(DAY["load"], DAY["gen 3"], strict=True):
        network, engine = edited(load, wind), EmbeddedEngine()
        for lines, found in costs.items():
            found.append(engine.ac_opf(network, without(*lines)).solution.cost)
    return {lines: np.average(found, weights=DAY["hours"]) for lines, found in costs.items()}


def test_the_solver_accepts_a_plan_only_below_the_cutoff_and_at_its_true_mean(means):
    periods = started(DAY)
    solver, start = pickle.loads(pickle.dumps((periods.solver(), periods.start(Deadline()))))
    assert start.cost == pytest.approx(means[()], rel=1e-6)
    for lines, mean in means.items():
        for cutoff in (math.inf, mean * 1.001):
            assert solver.solve(without(*lines), start, cutoff).cost == pytest.approx(mean, rel=1e-6)
        assert solver.solve(without(*lines), start, mean * 0.999) is None
    assert np.argmin(solver.flip_savings(start)) == 0
    assert pickle.loads(pickle.dumps(start)).savings is None


def test_a_loser_is_given_up_early_and_a_winner_is_solved_in_every_period(monkeypatch):
    periods = started({"load": np.linspace(0.8, 1.3, 12)})
    solver, start, calls, solve = periods.solver(), periods.start(Deadline()), [], AcOpf.solve
    monkeypatch.setattr(AcOpf, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    assert solver.solve(without(1), start, start.cost) is None
    assert len(calls) <= 3
    calls.clear()
    assert solver.solve(without(2), start, start.cost).cost < start.cost
    assert len(calls) == 12


def test_a_period_of_no_hours_costs_nothing_but_must_be_served():
    periods = started({"load": [1.0, 1.6], "hours": [1, 0]})
    solver, start = periods.solver(), periods.start(Deadline())
    assert start.cost == pytest.approx(EmbeddedEngine().ac_opf(GRID, without()).solution.cost, rel=1e-6)
    assert solver.solve(without(4), start, start.cost) is None
    assert solver.solve(without(2), start, start.cost)


def test_the_elastic_cost_is_zero_only_where_every_period_is_served():
    elastic = started({"load": [1.9, 2.0]}).elastic_solver()
    assert elastic.solve_afresh(without()).cost > 1e-2
    assert elastic.solve_afresh(without(2)).cost < 1e-4


def test_a_plan_from_a_sample_is_confirmed_in_every_period(monkeypatch):
    monkeypatch.setattr(period_search, "_DAY", 4)
    monkeypatch.setattr(period_search, "_MOST_HELD", 4)
    monkeypatch.setattr(period_search, "choose_sample", lambda *_: np.array([0, 3]))
    # In the third period, which the sample misses, the gas unit cannot make up for line 3.
    periods = started({"load": [0.9, 1.1, 1.0, 1.2, 0.8], "gen 2": [200, 200, 28, 200, 200], "gen 3": [0, 0, 30, 0, 0]})
    solver, start = periods.solver(), periods.start(Deadline())
    assert len(start.by_period) == 2
    assert start.cost == pytest.approx(periods.baseline().cost, rel=1e-6)

    good = periods.confirm(solver.solve(without(2), start), Deadline())
    assert "estimates" in good.notes[0]
    assert good.cost == pytest.approx(periods.dispatch(without(2), Deadline()).cost, rel=1e-6)
    late = periods.confirm(solver.solve(without(2), start), Deadline(0))
    assert (late.cost, late.check.status, periods.revision) == (None, SolverStatus.TIME_LIMIT, 0)

    bad = periods.confirm(solver.solve(without(3), start), Deadline())
    assert (bad.cost, bad.check.solution, periods.revision) == (None, None, 1)
    assert "lines 3 was dropped: it fails in period 3" in bad.notes[0]
    assert periods.solver().solve(without(3), periods.start(Deadline())) is None


def test_the_search_keeps_the_level_in_every_period_and_so_does_the_final_check(monkeypatch):
    periods = started({"load": [0.9, 0.8], "gen 3": [0, 5]}, level="n-1", emergency_rating=1.2)
    found = periods.solver().solve_afresh(without())
    for period, point in enumerate([edited(0.9), edited(0.8, 5)]):
        secure, plain = (
            pydcots.evaluate(point, emergency_rating=1.2, security=level).cost for level in ("n-1", "none")
        )
        assert found.by_period[period].cost == pytest.approx(secure, rel=1e-4)
        assert secure > 1.01 * plain

    confirm = SecurePoint.confirm

    def failing_off_peak(point, *arguments):
        dispatch = confirm(point, *arguments)
        return dispatch if point.network.buses.pd.sum() > 1.7 else replace(dispatch, cost=None)

    assert periods.confirm(found, Deadline()).cost == pytest.approx(found.cost, rel=1e-4)
    monkeypatch.setattr(SecurePoint, "confirm", failing_off_peak)
    assert periods.confirm(found, Deadline()).cost is None


def test_the_bound_holds_for_the_mean_and_is_as_tight_as_those_of_the_periods(means):
    points = [edited(load, wind) for load, wind in zip(DAY["load"], DAY["gen 3"], strict=True)]
    separately = np.average([lower_bound(point, RULES).cost for point in points], weights=DAY["hours"])
    assert started(DAY).lower_bound(RULES, 60).cost == pytest.approx(separately, rel=1e-6)
    assert separately <= min(means.values())
    assert started(DAY).lower_bound(RULES, 0).cost is None


@pytest.mark.parametrize(("gas", "wind"), [((200, 0), (0, 80)), ((200, 0), (60, 30)), ((5, 200), (0, 80))])
def test_the_mean_grid_bounds_units_that_run_part_of_the_time(gas, wind):
    profile, weights = read_profile(GRID, pd.DataFrame({"load": [0.6, 0.7], "gen 2": gas, "gen 3": wind})), [0.3, 0.7]
    separately = np.dot(weights, [lower_bound(profile.network_at(GRID, period), RULES).cost for period in range(2)])
    together = lower_bound(mean_network(GRID, profile, np.array(weights)), RULES).cost
    assert 0.8 * separately < together <= separately


def test_a_sample_keeps_the_extremes_and_all_the_weight():
    random = np.random.default_rng(0)
    features, weights = random.normal(size=(500, 3)), random.random(500)
    features[77] = 9, -9, 0
    sample = choose_sample(features, weights, 24)
    assert len(set(sample.tolist())) == 24
    assert {77, features.sum(axis=1).argmax(), features.sum(axis=1).argmin()} <= set(sample.tolist())
    assert represented_weights(features, weights, sample).sum() == pytest.approx(weights.sum())
    assert sorted(np.concatenate(group_alike(features, weights, 9)).tolist()) == list(range(500))
    assert sorted(map(len, group_alike(np.array([[0.1], [0.1], [0.7], [0.1]]), np.ones(4), 9))) == [1, 3]


def test_costs_depend_neither_on_the_processes_nor_on_their_survival(monkeypatch):
    monkeypatch.setattr(period_sweep, "_CHUNK_WORK", 10)
    monkeypatch.setattr(period_sweep, "_WORK_FOR_A_WORKER", 1)
    columns, calls, call = {"load": np.linspace(0.5, 1.5, 7)}, itertools.count(), Worker.call

    def crash_once(*arguments):
        if next(calls) == 2:
            raise WorkerCrashError("gone")
        return call(*arguments)

    monkeypatch.setattr(Worker, "call", crash_once)
    alone, shared = (started(columns, jobs).review(None, 60).periods for jobs in (1, 2))
    assert next(calls) > 2
    assert shared == alone


def test_ipopt_steps_in_where_the_compiled_solution_fails_the_independent_check(monkeypatch):
    wrong = AcOpf(edited(1.01))
    monkeypatch.setattr(ac_solvers, "AcOpf", lambda *_, **__: wrong)
    monkeypatch.setattr(AcOpf, "at_demand", lambda solver, _: solver)
    cost = ac_solvers.CompiledFirst().ac_opf(GRID, without()).solution.cost
    assert cost == EmbeddedEngine().ac_opf(GRID, without()).solution.cost


def test_the_peak_survives_a_failure_of_the_engine(means):
    class Failing(EmbeddedEngine):
        def ac_opf(self, *_, **__):
            return AcOutcome(SolverStatus.NO_SOLUTION_FOUND)

    periods = started(DAY, engine=Failing())
    assert periods.baseline().cost == pytest.approx(means[()], rel=1e-6)
    assert "engine found no solution" in periods.review(None, 60).notes[-1]
