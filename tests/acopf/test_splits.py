"""The AC-OPF of a grid with split buses, and the estimate of what a split saves."""

import pickle

import numpy as np
import pytest
from feature_cases import FEATURES
from grids import powermodels_grid
from sample_case import load_text, solve_ac
from scipy.stats import spearmanr

import pydcots
from pydcots.acopf.opf import AcOpf
from pydcots.engines.verification import largest_violation
from pydcots.network.build import build_network
from pydcots.network.splits import Split, apply_splits, splittable_buses, substation
from pydcots.network.topology import count_islands


def solved(grid, **options):
    opf = AcOpf(grid, **options)
    return opf, opf.solve_afresh(grid.as_given())


def every_split(grid):
    return [split for bus in np.flatnonzero(splittable_buses(grid)) for split in substation(grid, bus).splits()]


def after(opf, base, splits):
    solver = opf.with_splits(splits)
    return solver, solver.solve(base.closed, solver.carried(base, opf))


def true_savings(opf, base, candidates):
    optima = (after(opf, base, [split])[1] for split in candidates)
    return np.array([base.cost - found.cost if found else -np.inf for found in optima])


def test_a_walk_through_sets_of_splits_costs_what_ipopt_says_of_the_written_grid():
    grid, random = pydcots.load_case("case24_ieee_rts"), np.random.default_rng(0)
    (opf, optimum), candidates, checked = solved(grid), every_split(grid), 0
    for _ in range(8):
        splits = list({candidates[k].bus: candidates[k] for k in random.choice(len(candidates), 3)}.values())
        solver, found = after(opf, optimum, splits)
        if found:
            written = build_network(solver.network.source)
            assert found.cost == pytest.approx(solve_ac(written).cost, rel=2e-6)
            assert largest_violation(written, solver.solution(found)).amount < 1e-5
            opf, optimum, checked = solver, found, checked + 1
    assert checked >= 5
    assert after(opf, optimum, [])[1].cost == pytest.approx(solved(grid)[1].cost, rel=1e-6)


@pytest.mark.parametrize("case", ["case5_dc.m", "case5_pwlc.m", *FEATURES])
def test_moving_a_line_and_the_units_of_any_bus_costs_what_a_grid_built_so_does(case, tmp_path):
    grid = load_text(tmp_path, FEATURES[case]) if case in FEATURES else powermodels_grid(case)
    (opf, base), checked = solved(grid), 0
    for bus in range(len(grid.buses)):
        here = substation(grid, bus)
        solver, found = after(opf, base, [Split(bus, here.lines[:1], here.generators, here.load, here.shunt)])
        if found:
            written, checked = build_network(solver.network.source), checked + 1
            assert largest_violation(solver.network, solver.solution(found)).amount < 1e-5
            assert found.cost == pytest.approx(
                AcOpf(written).solve_afresh(base.closed, solver.solution(found)).cost, 1e-5
            )
    assert checked


@pytest.mark.parametrize("elastic", [False, True])
def test_a_split_solver_takes_its_own_optimum_after_pickling(elastic):
    grid = pydcots.load_case("case30_as__api")
    (opf, base), candidates = solved(grid, elastic=elastic), every_split(grid)
    solver, found = after(opf, base, [Split(5, (6, 8, 10))])
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.solve(found.closed, found).cost == solver.solve(found.closed, found).cost
    assert np.array_equal(copy.split_savings(found, candidates[:3]), solver.split_savings(found, candidates[:3]))
    assert found.cost == pytest.approx(0 if elastic else 2790, abs=1e-6 if elastic else 1)


def test_a_carried_start_gives_both_busbars_the_voltage_of_their_bus():
    grid = pydcots.load_case("case14_ieee")
    opf, base = solved(grid)
    solver = opf.with_splits([every_split(grid)[k] for k in (-1, 0)])
    (p, vm, va), origin = opf.setpoints(base), solver.network.bus_origin
    for carried, expected in zip(solver.setpoints(solver.carried(base, opf)), (p, vm[origin], va[origin]), strict=True):
        assert np.array_equal(carried, expected)


@pytest.mark.parametrize("case", ["case30_as__api", "case39_epri"])
def test_a_split_that_cuts_the_grid_in_two_has_no_estimate_and_no_solution(case):
    grid = pydcots.load_case(case)
    (opf, base), candidates = solved(grid), every_split(grid)
    cuts = np.array([count_islands(apply_splits(grid, [split]), base.closed) > 1 for split in candidates])
    assert cuts.any()
    assert np.array_equal(opf.split_savings(base, candidates) == -np.inf, cuts)
    assert not any(after(opf, base, [candidates[k]])[1] for k in np.flatnonzero(cuts))


def test_the_estimates_follow_the_true_savings_where_those_are_small():
    grid = pydcots.load_case("case57_ieee")
    (opf, base), candidates = solved(grid), every_split(grid)
    true, estimates = true_savings(opf, base, candidates), opf.split_savings(base, candidates)
    small = abs(true) < 2e-3 * base.cost
    assert small.sum() > 30
    assert spearmanr(estimates[small], true[small])[0] > 0.9


@pytest.mark.parametrize("case", ["case24_ieee_rts__api", "case30_as__api", "case57_ieee__api"])
def test_the_best_split_is_in_the_first_twentieth_of_the_ranking(case):
    grid = pydcots.load_case(case)
    (opf, base), candidates = solved(grid), every_split(grid)
    true, ranking = true_savings(opf, base, candidates), np.argsort(-opf.split_savings(base, candidates))
    assert true[ranking[: len(candidates) // 20]].max() == pytest.approx(true.max(), abs=1e-6 * base.cost)


def test_the_ranking_sees_the_angle_limits_that_a_split_would_break():
    grid = pydcots.load_case("case24_ieee_rts__sad")
    (opf, base), candidates = solved(grid), every_split(grid)
    leaders = [candidates[k] for k in np.argsort(-opf.split_savings(base, candidates))[:10]]
    assert true_savings(opf, base, leaders).max() == pytest.approx(true_savings(opf, base, candidates).max(), rel=1e-4)


def test_a_split_that_empties_a_full_line_is_expected_to_save_what_it_does():
    opf, base = solved(pydcots.load_case("case118_ieee"))
    split = [Split(68, (104, 105))]
    assert opf.split_savings(base, split) == pytest.approx(true_savings(opf, base, split), rel=0.3)
