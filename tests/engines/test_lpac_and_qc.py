import itertools
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from grids import paper_grid, powermodels_grid

import pydcots
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.embedded.scip import heuristic, search
from pydcots.engines.protocol import SolverLimits, SolverStatus, SwitchingRules
from pydcots.network import CaseData
from pydcots.network.build import build_network, scale_load
from pydcots.network.case_data import Branch, Bus

ENGINE = EmbeddedEngine()
BOTH = pytest.mark.parametrize("formulation", ["lpac", "qc"])
ACCURACY = 1e-5


def switch(network, formulation, *, switchable=None, max_open=None, **limits):
    rules = SwitchingRules(network.all_closed() if switchable is None else switchable, max_open)
    return ENGINE.switching(network.with_finite_ratings(), formulation, rules, SolverLimits(**{"gap": 1e-6} | limits))


def make_grid(loads, branches):
    """A cheap generator at bus 1 and a dear one at the last. A branch is (from, to, x, MVA, angmin, angmax)."""
    bus = [[i, 3 if i == 1 else 1, mw, mw / 5, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for i, mw in enumerate(loads, 1)]
    gen = [[at, 0, 0, 300, -300, 1, 100, 1, 500, 0] for at in (1, len(loads))]
    branch = [[i, j, x / 10, x, 0.02, mva, 0, 0, 0, 0, 1, low, high] for i, j, x, mva, low, high in branches]
    gencost = [[2, 0, 0, 3, 0.01, 10, 5], [2, 0, 0, 3, 0.02, 40, 0]]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return CaseData(name="tiny", base_mva=100.0, **{name: np.array(rows, float) for name, rows in tables.items()})


def random_grid(seed):
    """With taps, shifts, shunts, an antiparallel pair and lopsided angle limits."""
    rng = np.random.default_rng(seed)
    branches = [
        (i, j, rng.uniform(0.05, 0.2), rng.uniform(40, 150), -rng.uniform(2, 30), rng.uniform(2, 30))
        for i, j in [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 1)]
    ]
    case = make_grid(rng.uniform(10, 60, 4), branches)
    case.branch[[1, 5], Branch.TAP] = rng.uniform(0.95, 1.05, 2)
    case.branch[[2, 5], Branch.SHIFT] = rng.uniform(-4, 4, 2)
    case.bus[:, Bus.GS], case.bus[:, Bus.BS] = rng.uniform(0, 3, 4), rng.uniform(-10, 10, 4)
    return build_network(case)


def ac_costs(network):
    """Of every topology that has an AC solution, by its opened rows."""
    topologies = map(np.array, itertools.product([True, False], repeat=len(network.branches)))
    solutions = (ENGINE.ac_opf(network, closed).solution for closed in topologies)
    return {network.opened_rows(each.closed): each.cost for each in solutions if each}


def assert_relaxes(network):
    cheapest, outcome = min(ac_costs(network).values()), switch(network, "qc")
    assert outcome.status == SolverStatus.OPTIMAL
    assert outcome.bound <= outcome.incumbents[0].objective <= cheapest * (1 + ACCURACY)
    assert outcome.bound > 0.8 * cheapest


@pytest.mark.parametrize("seed", range(3))
def test_qc_is_below_the_ac_cost_of_every_topology(seed):
    assert_relaxes(random_grid(seed))


def test_qc_is_not_held_by_the_angle_limits_of_an_open_parallel_line():
    network = build_network(make_grid([0, 100], [(1, 2, 0.1, 200, -30, 30), (1, 2, 0.1, 200, -0.5, 0.5)]))
    costs = ac_costs(network)
    assert costs[(2,)] < 0.6 * costs[()]
    assert_relaxes(network)


def test_qc_lets_an_open_line_span_a_path_that_runs_against_its_branches():
    lines = [(1, 2, 0.2, 200, -1, 30), (2, 3, 0.2, 200, -1, 30), (3, 1, 0.05, 5, -1, 30)]
    network = build_network(make_grid([0, 0, 100], lines))
    costs = ac_costs(network)
    assert min(costs, key=costs.get) == (3,)
    assert_relaxes(network)


@pytest.mark.parametrize("limits", [(2, 20), (-20, -2)])
def test_qc_takes_angle_limits_that_leave_out_zero(limits):
    lines = [(1, 2, 0.1, 200, *limits), (2, 3, 0.1, 200, -30, 30), (1, 3, 0.1, 200, -30, 30)]
    assert_relaxes(build_network(make_grid([60, 60, 30], lines)))


@BOTH
def test_the_objective_does_not_depend_on_the_power_base(formulation):
    case = random_grid(1).source
    small_base = replace(case, base_mva=0.1, branch=case.branch.copy())
    small_base.branch[:, [Branch.R, Branch.X, Branch.B]] *= [1e-3, 1e-3, 1e3]
    usual, scaled = (switch(build_network(each), formulation) for each in (case, small_base))
    assert scaled.incumbents[0].objective == pytest.approx(usual.incumbents[0].objective, rel=ACCURACY)
    assert scaled.bound == pytest.approx(usual.bound, rel=ACCURACY)


@BOTH
def test_an_island_with_only_a_shunt_is_left_out_as_on_ac(formulation):
    plain = make_grid([0, 0, 80], [(1, 3, 0.1, 200, -30, 30)])
    with_shunt = replace(plain, bus=plain.bus.copy())
    with_shunt.bus[1, Bus.BS] = 20
    objectives = [switch(build_network(case), formulation).incumbents[0].objective for case in (plain, with_shunt)]
    assert objectives[1] == pytest.approx(objectives[0], rel=ACCURACY)


@BOTH
@pytest.mark.parametrize("name", ["case5_dc.m", "case5_pwlc.m", "case5_db.m", "case5_npg.m"])
def test_dc_lines_and_piecewise_costs_come_close_to_ac(name, formulation):
    network = powermodels_grid(name)
    ac = ENGINE.ac_opf(network, network.all_closed()).solution.cost
    outcome = switch(network, formulation, max_open=0)
    best, units = outcome.incumbents[0], network.units
    assert units.coupling @ best.p == pytest.approx(units.coupling_target, abs=1e-6)
    assert outcome.bound == pytest.approx(best.objective, rel=ACCURACY)
    if formulation == "qc":
        assert 0.4 * ac < best.objective <= ac * (1 + ACCURACY)
    else:
        assert best.objective == pytest.approx(ac, rel=0.03)


def test_lpac_flows_follow_ac_through_taps_and_shifts():
    network = random_grid(0)
    ac = ENGINE.ac_opf(network, network.all_closed()).solution
    assert switch(network, "lpac", max_open=0).incumbents[0].flow == pytest.approx(ac.s_from.real, abs=0.1)


def test_lpac_opens_the_papers_lines():
    result = pydcots.solve(paper_grid("case14_ieee__api"), method="lpac")
    assert (result.opened, result.status, result.termination) == ((11, 20), "no_ac_solution", "optimal")


@BOTH
def test_the_rules_are_kept_and_nothing_is_printed(formulation, capfd):
    network = powermodels_grid("case5.m")
    free = switch(network, formulation).incumbents[0]
    one = switch(network, formulation, max_open=1).incumbents[0]
    others = switch(network, formulation, switchable=free.closed).incumbents[0]
    assert ((~free.closed).sum(), (~one.closed).sum()) == (2, 1)
    assert others.closed[~free.closed].all()
    assert free.objective < min(one.objective, others.objective)
    assert not free.flow[~free.closed].any()
    assert capfd.readouterr() == ("", "")


@BOTH
def test_too_much_load_is_proven_infeasible(formulation):
    outcome = switch(scale_load(random_grid(0), 20), formulation)
    assert (outcome.status, outcome.incumbents, outcome.bound) == (SolverStatus.INFEASIBLE, (), None)


@BOTH
def test_no_time_gives_no_plan(formulation):
    outcome = switch(random_grid(0), formulation, time_limit=0)
    assert (outcome.status, outcome.incumbents, outcome.bound) == (SolverStatus.TIME_LIMIT, (), None)


def test_at_the_time_limit_qc_keeps_a_plan_below_the_base_cost_and_a_bound_below_the_best_known(monkeypatch):
    network = paper_grid("case24_ieee_rts__api")
    optimise = search._optimise

    def with_no_time(model):
        model.setParam("limits/time", 0)
        return optimise(model)

    monkeypatch.setattr(search, "_optimise", with_no_time)
    result = pydcots.solve(network, method="qc")
    assert (result.termination, result.opened) == ("time_limit", ())
    assert 100_000 < result.bound < result.objective < result.base_cost
    assert result.bound < 119_743  # the paper's AC-OTS


@pytest.mark.skipif(os.name == "nt", reason="it sends itself a POSIX signal")
def test_ctrl_c_ends_the_search_and_keeps_the_incumbent(monkeypatch, capfd):
    solve_fixed = heuristic.solve_fixed

    def press_ctrl_c(*arguments):
        os.kill(os.getpid(), signal.SIGINT)
        return solve_fixed(*arguments)

    monkeypatch.setattr(heuristic, "solve_fixed", press_ctrl_c)
    outcome = switch(paper_grid("case24_ieee_rts__api"), "qc")
    assert outcome.status == SolverStatus.INTERRUPTED
    assert outcome.bound < outcome.incumbents[0].objective
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert capfd.readouterr() == ("", "")
