"""Cuts that share an excess, and the shadow prices of ratings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from dc_grids import tiny_grid
from sample_case import solve_ac

import pydcots
from pydcots.acopf.opf import AcOpf, Cuts
from pydcots.network.build import build_network


def solved(grid):
    opf = AcOpf(grid)
    return opf, opf.solve_afresh(grid.as_given())


def values(opf, optimum, cuts):
    p, vm, _ = opf.setpoints(optimum)
    return cuts.on_p @ p + cuts.on_vm @ vm - cuts.limit


def test_a_group_is_charged_once_for_its_worst_cut():
    opf, base = solved(tiny_grid(2))
    cuts = Cuts(np.eye(1, 4).repeat(3, 0), np.zeros((3, 4)), np.array([-0.2, -0.5, -0.4]), 1e5, group=np.full(3, 7))
    found = opf.solve(base.closed, base, cuts=cuts)
    assert found.cut_excess == pytest.approx([0, 0.5, 0], rel=1e-4)
    assert found.cut_prices == pytest.approx([0, 1e5, 0], abs=1)
    assert found.cost == pytest.approx(opf.solution(found).cost + 0.5e5, rel=1e-5)


@pytest.mark.parametrize(("seed", "count", "groups"), [(0, 1, 1), (1, 7, 3), (2, 30, 30), (3, 61, 9), (4, 200, 40)])
def test_random_groups_meet_the_optimality_conditions(seed, count, groups):
    grid, random = pydcots.load_case("case24_ieee_rts__api"), np.random.default_rng(seed)
    opf, base = solved(grid)
    group = random.integers(groups, size=count)
    on_p, on_vm = random.normal(size=(count, len(grid.units))), random.normal(size=(count, len(grid.buses)))
    cuts = Cuts(on_p, on_vm, np.zeros(count), 10 ** random.uniform(2, 5, groups)[group], group=group)
    cuts = replace(cuts, limit=values(opf, base, cuts) + random.normal(size=count) - 1)
    found = opf.solve(base.closed, base, cuts=cuts)

    value, excess, price = values(opf, found, cuts), np.zeros(groups), np.zeros(groups)
    np.maximum.at(excess, group, value)
    price[group] = cuts.price
    assert np.bincount(group, found.cut_excess, groups) == pytest.approx(excess, abs=1e-3)
    assert found.cost == pytest.approx(opf.solution(found).cost + price @ excess, rel=1e-6)

    # By duality, the same cost comes from charging each cut's value at its shadow price, with no group and no kink.
    assert np.all(np.bincount(group, found.cut_prices, groups) <= price * (1 + 1e-6))
    far, weights = 1e6, found.cut_prices[None]
    linear = Cuts(weights @ on_p, weights @ on_vm, weights @ cuts.limit - far, 1.0)
    assert opf.solve_afresh(base.closed, found, cuts=linear).cost - far == pytest.approx(found.cost, rel=1e-4)


def test_the_ratings_that_bind_have_the_shadow_prices_of_finite_differences():
    grid = pydcots.load_case("case118_ieee")
    opf, base = solved(grid)
    lines, flows, prices = opf.binding_ratings(base)
    assert (lines + 1).tolist() == [106, 163]
    assert flows == pytest.approx(grid.branches.rating[lines], rel=1e-4)
    assert [round(each.marginal_cost, 1) for each in opf.constraints(base)] == [31.5, 3.4]
    for line, price in zip(lines, prices, strict=True):
        costs = []
        for change in (-0.1, 0.1):
            branch = grid.source.branch.copy()
            branch[line, 5] += change
            costs.append(solve_ac(build_network(replace(grid.source, branch=branch))).cost)
        assert price / grid.base_mva == pytest.approx((costs[0] - costs[1]) / 0.2, rel=0.01)


def test_a_proximal_term_is_the_quadratic_cost_that_it_describes():
    grid = pydcots.load_case("case24_ieee_rts__api")
    (opf, base), closed = solved(grid), np.arange(len(grid.branches)) != 33
    none, on_vm = np.zeros((0, len(grid.units))), np.linspace(0, 1e7, len(grid.buses))
    cuts = Cuts(none, np.zeros((0, len(grid.buses))), np.zeros(0), 0.0, proximal=(1e4, on_vm))

    def penalty(optimum):
        new, old = opf.solution(optimum), opf.solution(base)
        return 0.5 * (1e4 * ((new.p - old.p) ** 2 + (new.q - old.q) ** 2).sum() + on_vm @ np.log(new.vm / old.vm) ** 2)

    free, held = opf.solve(closed, base), opf.solve(closed, base, cuts=cuts)
    assert held.cut_charge == pytest.approx(penalty(held), rel=1e-6)
    assert held.cost - held.cut_charge == pytest.approx(opf.solution(held).cost, rel=1e-7)
    assert free.cost + 1 < held.cost < free.cost + penalty(free) - 1


def test_squares_cost_what_the_same_quadratic_costs_of_the_units_do():
    grid = pydcots.load_case("case30_as")
    (opf, base), count = solved(grid), len(grid.units)
    cut = Cuts(np.eye(1, count), np.zeros((1, 30)), opf.setpoints(base)[0][:1] - 0.1, 2e4, group=np.zeros(1, int))
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(count, count)))[0]
    found = opf.solve(base.closed, base, cuts=replace(cut, squares=(200 * rotation, np.zeros((count, 30)))))

    gencost, start, weight = grid.source.gencost.copy(), 100 * opf.setpoints(base)[0], 0.5 * 2.0**2
    gencost[:, 4:7] += weight * np.column_stack([np.ones(count), -2 * start, start**2])
    expected = AcOpf(build_network(replace(grid.source, gencost=gencost))).solve_afresh(base.closed, cuts=cut)
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    assert found.cost > opf.solve(base.closed, base, cuts=cut).cost + 1


def test_the_unit_of_cost_changes_no_cost_and_survives_pickling():
    opf, base = solved(pydcots.load_case("case30_as__api"))
    dear = opf.with_unit_of_cost(2e4)
    found = dear.solve_afresh(base.closed, opf.solution(base))
    assert found.cost == pytest.approx(base.cost, rel=1e-6)
    assert pickle.loads(pickle.dumps(dear)).solution(found).price == pytest.approx(opf.solution(base).price, rel=1e-3)


@pytest.mark.parametrize("bus", [2, 9, 17])
def test_the_response_to_a_load_is_that_of_finite_differences(bus):
    grid, random = pydcots.load_case("case24_ieee_rts__api"), np.random.default_rng(bus)
    on_p = random.normal(size=24)[grid.units.bus]  # by bus, since equal units may share a change in any way
    (opf, base), on_vm = solved(grid), 30 * random.normal(size=24)
    levels = []
    for change in (-3e-3, 3e-3):
        other = opf.at_demand(replace(grid, buses=replace(grid.buses, pd=grid.buses.pd + change * np.eye(24)[bus])))
        p, vm, _ = other.setpoints(other.solve_afresh(base.closed, base))
        levels.append(on_p @ p + on_vm @ vm)
    assert opf.load_response(base, on_p, on_vm)[bus] == pytest.approx(
        (levels[1] - levels[0]) / 6e-3, rel=0.01, abs=0.01
    )


def test_without_ratings_it_costs_what_the_unrated_grid_does():
    grid = pydcots.load_case("case30_as__api")
    (opf, base), branch = solved(grid), grid.source.branch.copy()
    branch[:, 5] = 0
    expected = solve_ac(build_network(replace(grid.source, branch=branch))).cost
    assert expected < 0.9 * base.cost
    assert opf.without_ratings().solve_afresh(base.closed, base).cost == pytest.approx(expected, rel=1e-6)
