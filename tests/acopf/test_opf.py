"""The compiled AC-OPF against Ipopt, which shares none of its code."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from dc_grids import tiny_grid
from feature_cases import FEATURES
from grids import powermodels_grid
from sample_case import load_text, solve_ac
from scipy.stats import spearmanr

import pydcots
from pydcots.acopf.opf import AcOpf, Cuts
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.verification import largest_violation
from pydcots.kernels.graph import Graph
from pydcots.network.build import scale_load
from pydcots.network.topology import count_islands, find_bridges
from pydcots.runtime.deadline import Deadline

CONVENTIONS = ["case5.m", "case5_asym.m", "case5_db.m", "case5_dc.m", "case5_npg.m", "case5_pwlc.m", "case6.m"]


def solved(grid):
    opf = AcOpf(grid)
    return opf, opf.solve_afresh(grid.as_given())


def cost_of(found):
    return found.cost if found else math.inf


def without(grid, line):
    return np.arange(len(grid.branches)) != line


def assert_same_as_ipopt(grid):
    reference, opf = solve_ac(grid), AcOpf(grid)
    for near in (reference, None):
        optimum = opf.solve_afresh(grid.all_closed(), near)
        solution = opf.solution(optimum)
        assert (optimum.cost, solution.cost) == pytest.approx((reference.cost,) * 2, rel=2e-6)
        assert largest_violation(grid, solution).amount < 1e-5


@pytest.mark.parametrize("case", CONVENTIONS)
def test_it_solves_powermodels_cases_as_ipopt_does(case):
    assert_same_as_ipopt(powermodels_grid(case))


@pytest.mark.parametrize("feature", FEATURES)
def test_it_solves_every_feature_as_ipopt_does(tmp_path, feature):
    assert_same_as_ipopt(load_text(tmp_path, FEATURES[feature]))


@pytest.mark.parametrize(
    ("case", "cost"),
    [("case89_pegase", 1.0729e5), ("case240_pserc", 3.3297e6), ("case300_ieee", 5.6522e5), ("case1888_rte", 1.4025e6)],
)
def test_a_cold_start_reaches_pglibs_published_cost(case, cost):
    assert solved(pydcots.load_case(case))[1].cost == pytest.approx(cost, rel=5e-5)


def test_its_prices_are_ipopts():
    grid = tiny_grid(1, quadratic=0.01)
    opf, base = solved(grid)
    assert opf.solution(base).price == pytest.approx(solve_ac(grid).price, rel=1e-4)


def test_it_stays_at_the_local_optimum_from_which_it_starts():
    grid = powermodels_grid("case5_gap.m")
    reference = solve_ac(grid)
    assert AcOpf(grid).solve_afresh(grid.all_closed(), reference).cost == pytest.approx(reference.cost, rel=1e-6)


@pytest.mark.parametrize("case", ["case14_ieee", "case30_as__api"])
def test_every_neighbour_costs_what_ipopt_says_or_has_no_solution_for_either(case):
    grid, engine = pydcots.load_case(case), EmbeddedEngine()
    opf, base = solved(grid)
    neighbours = [without(grid, line) for line in np.flatnonzero(~find_bridges(grid, base.closed))[:8]]
    costs = [cost_of(opf.solve(closed, base)) for closed in neighbours]
    assert costs == pytest.approx([cost_of(engine.ac_opf(grid, closed).solution) for closed in neighbours], rel=1e-5)
    assert min(costs) < max(costs) == math.inf


@pytest.mark.parametrize("case", ["case24_ieee_rts__api", "case39_epri__api", "case57_ieee"])
def test_a_cutoff_rejects_what_is_dearer_and_keeps_what_is_cheaper(case):
    grid = pydcots.load_case(case)
    opf, base = solved(grid)
    neighbours = [opf.solve(without(grid, line), base) for line in range(len(grid.branches))]
    assert any(neighbours)
    neighbours = list(filter(None, neighbours))
    assert not any(opf.solve(each.closed, base, each.cost * 0.999) for each in neighbours)
    lost = [each.cost for each in neighbours if cost_of(opf.solve(each.closed, base, each.cost * 1.001)) != each.cost]
    assert len(lost) <= 1  # giving up early is a heuristic
    assert min(lost, default=math.inf) > 1.01 * base.cost


def test_two_references_do_not_give_way_to_a_topology_that_has_no_solution(tmp_path):
    grid = load_text(tmp_path, FEATURES["idle_reference"])
    (opf, base), closed = solved(grid), ~grid.select_branches([1, 3])
    assert solve_ac(grid, closed) is None
    assert opf.solve(closed, base) is None


def test_the_estimates_of_flips_follow_the_true_savings_both_ways():
    grid = pydcots.load_case("case57_ieee")
    opf, base = solved(grid)
    estimates = opf.flip_savings(base)
    assert np.array_equal(estimates == -np.inf, find_bridges(grid, base.closed))
    neighbours = {line: found for line in range(len(estimates)) if (found := opf.solve(without(grid, line), base))}
    small = {line: found for line, found in neighbours.items() if abs(found.cost - base.cost) < 5e-4 * base.cost}
    assert len(small) > 15
    true = np.array([base.cost - found.cost for found in small.values()])
    assert spearmanr(estimates[list(small)], true)[0] > 0.9
    back = [opf.flip_savings(found)[line] for line, found in neighbours.items()]
    assert spearmanr(back, [found.cost for found in neighbours.values()])[0] > 0.85


@pytest.mark.parametrize("line", range(7))
def test_the_estimate_for_a_weak_line_is_exact_to_second_order(line):
    def weak_and_unrated(tables):
        tables["branch"][:, 5] = 0
        tables["branch"][line, 2:5] *= [5, 5, 0.2]
        tables["bus"][:, 11:] = 1.0

    grid = tiny_grid(1, quadratic=0.2, edit=weak_and_unrated)
    opf, base = solved(grid)
    saving = solve_ac(grid).cost - solve_ac(grid, without(grid, line)).cost
    assert opf.flip_savings(base)[line] == pytest.approx(saving, rel=0.1, abs=0.02)


def test_closing_a_short_line_promises_its_gain_and_is_solved_from_the_neighbour():
    grid = pydcots.load_case("case89_pegase__api")
    opf, base = solved(grid)
    short = np.flatnonzero(abs(grid.branches.series_admittance) > 1000)
    opened = {line: opf.solve(without(grid, line), base) for line in short}
    dearer = {line: found for line, found in opened.items() if found and found.cost > 1.001 * base.cost}
    assert len(dearer) >= 3
    for line, found in dearer.items():
        assert opf.flip_savings(found)[line] > 0
        assert cost_of(opf.solve(base.closed, found, found.cost)) == pytest.approx(base.cost, rel=1e-6)


def test_a_large_gain_is_not_given_up_while_the_first_steps_are_short():
    grid = pydcots.load_case("case30_as__api")
    opf, base = solved(grid)
    neighbours = [opf.solve(without(grid, line), base) for line in range(len(grid.branches))]
    cheaper = [found for found in neighbours if cost_of(found) < 0.9 * base.cost]
    assert cheaper
    assert all(opf.solve(found.closed, base, base.cost) for found in cheaper)


@pytest.mark.parametrize("on", ["p", "vm"])
def test_a_cut_acts_as_the_same_limit_in_the_grid_does(on):
    def limited(tables):
        if on == "p":
            tables["gen"][0, 8] = 100 * limit
        else:
            tables["bus"][0, 11] = limit

    opf, base = solved(tiny_grid(2, quadratic=0.01))
    p, vm, _ = opf.setpoints(base)
    limit, first = (0.5 * p[0] if on == "p" else vm[0] - 0.05), np.eye(2, 4) * [[1], [0]]
    slack = np.eye(2, 4) * [[0], [1]]
    on_p, on_vm = (first + slack, 0 * first) if on == "p" else (slack, first)
    found = opf.solve(base.closed, base, cuts=Cuts(on_p, on_vm, np.array([limit, 99.0]), 1e7))
    expected = solve_ac(tiny_grid(2, quadratic=0.01, edit=limited)).cost
    assert expected > base.cost * (1 + 1e-5)
    assert found.cost == pytest.approx(expected, rel=1e-6)
    assert found.cut_excess == pytest.approx([0, 0], abs=1e-7)
    eased = opf.solve(base.closed, found, cuts=Cuts(on_p, on_vm, np.array([limit + 1e-3, 99.0]), 1e7))
    assert found.cut_prices == pytest.approx([(found.cost - eased.cost) / 1e-3, 0], rel=0.05, abs=0.01)


def test_a_cut_that_cannot_be_kept_is_charged_for():
    opf, base = solved(tiny_grid(2))
    found = opf.solve(base.closed, base, cuts=Cuts(np.eye(1, 4), np.zeros((1, 4)), np.array([-0.5]), 1e5))
    assert found.cut_excess == pytest.approx([0.5], rel=1e-4)
    assert found.cost == pytest.approx(opf.solution(found).cost + 0.5e5, rel=1e-5)


def test_an_elastic_problem_measures_the_missing_power():
    def overload(tables):
        tables["gen"][:, 8] = 20

    grid = tiny_grid(0, edit=overload)
    missing = AcOpf(grid, elastic=True).solve_afresh(grid.all_closed()).cost
    assert missing == pytest.approx(grid.buses.pd.sum() - 0.8, abs=0.01)
    assert AcOpf(grid).solve_afresh(grid.all_closed()) is None


def test_another_demand_gives_what_a_new_solver_does():
    grid = tiny_grid(3)
    (opf, base), lighter = solved(grid), scale_load(grid, 0.9)
    assert opf.at_demand(lighter).solve(base.closed, base).cost == pytest.approx(solve_ac(lighter).cost, rel=1e-6)
    assert opf.solve(base.closed, base).cost == pytest.approx(base.cost, rel=1e-6)


def test_an_answer_depends_on_nothing_but_the_arguments():
    grid = pydcots.load_case("case30_as__api")
    opf, base = solved(grid)
    fresh = pickle.loads(pickle.dumps(opf))
    expected = cost_of(fresh.solve(without(grid, 4), base)), fresh.flip_savings(base).tolist()
    for line in range(10):
        opf.solve(without(grid, line), replace(base, x=base.x * (np.nan if line == 9 else 1)))
    assert (cost_of(opf.solve(without(grid, 4), base)), opf.flip_savings(base).tolist()) == expected


def test_nothing_is_solved_past_the_deadline_or_with_an_island():
    grid = tiny_grid(0)
    opf, base = solved(grid)
    assert opf.solve(without(grid, 0), base)
    assert opf.solve(without(grid, 0), base, deadline=Deadline(0)) is None
    assert opf.solve((grid.branches.from_bus != 1) & (grid.branches.to_bus != 1), base) is None


@pytest.mark.parametrize("seed", range(5))
def test_bridges_are_the_lines_whose_opening_adds_an_island(seed):
    grid = pydcots.load_case("case24_ieee_rts")
    closed = np.random.default_rng(seed).random(len(grid.branches)) > 0.3
    bridges, islands = Graph(grid).bridges(closed)
    assert islands == count_islands(grid, closed)
    assert bridges.tolist() == [count_islands(grid, closed & without(grid, n)) > islands for n in range(len(closed))]


def test_a_solver_for_a_topology_with_other_islands_solves_it():
    grid = pydcots.load_case("case24_ieee_rts")
    closed = without(grid, 10)  # the only line to bus 7, which has units and a load
    assert AcOpf(grid).solve_afresh(closed) is None
    found = pickle.loads(pickle.dumps(AcOpf(grid, topology=closed))).solve_afresh(closed)
    assert found.cost == pytest.approx(solve_ac(grid, closed).cost, rel=1e-6)


@pytest.mark.parametrize("case", ["case89_pegase", "case179_goc", "case300_ieee"])
def test_an_elastic_problem_of_a_solvable_grid_misses_no_power(case):
    grid = pydcots.load_case(case)
    assert AcOpf(grid, elastic=True).solve_afresh(grid.as_given()).cost == pytest.approx(0, abs=1e-6)
