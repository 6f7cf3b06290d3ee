"""The level `priced`, against a full-size Ipopt model, PYPOWER, and the values of a separate study."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from grids import paper_grid
from security.referees import envelope, grid, pypower_study

import pydcots
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.operation.secure import audited_point
from pydcots.outcome.congestion import LineOverload, PricedCost, PricedReport
from pydcots.outcome.outcome import after_network
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.curvature import Curvature
from pydcots.security.criteria import read_criteria

full_cost = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "full_model.py"))["full_cost"]


def solver_and_start(network, **criteria):
    operation = audited_point(network, EmbeddedEngine(), read_criteria(network, level="priced", **criteria))
    return operation.solver(), operation.start(Deadline())


@pytest.mark.parametrize(
    ("name", "plan", "price"),
    [("case5_pjm", {}, 20), ("case14_ieee", {"opened": [5]}, 2000), ("case14_ieee", {"splits": ["4=4,6"]}, 300)],
)
def test_the_cost_is_that_of_a_full_size_model(name, plan, price):
    network, options = grid(name), {"emergency_rating": 0.6, "overload_price": price}
    result = pydcots.evaluate(network, security="priced", **plan, **options)
    criteria = read_criteria(network, level="priced", **options)
    expected = full_cost(after_network(result), ~network.select_branches(result.opened), criteria)
    assert result.priced.after.overload_mva > 1
    assert result.cost == pytest.approx(expected.cost, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "plan", "before", "after"),
    [
        ("case24_ieee_rts", {"opened": [34]}, (542_710, 155_965, 193.4), (519_431, 154_243, 182.6)),
        (
            "case30_as",
            {"splits": ["10=14,25,28,load", "4=4,15", "6=9,11"]},
            (698_519, 5_608, 346.5),
            (411_060, 4_372, 203.3),
        ),
        ("case73_ieee_rts", {"opened": [32, 71, 109, 113]}, (1_503_395, 445_293, 529.1), (1_498_297, 450_202, 524.1)),
    ],
)
def test_the_costs_of_a_separate_study(name, plan, before, after):
    result = pydcots.evaluate(paper_grid(f"{name}__api"), security="priced", **plan)
    assert (result.base_cost, result.cost) == pytest.approx((before[0], after[0]), rel=1e-4)
    for parts, expected in ((result.priced.before, before), (result.priced.after, after)):
        assert (parts.generation_cost, parts.overload_mva) == pytest.approx(expected[1:], rel=1e-3)


def test_the_total_overload_is_each_lines_worst_by_pypower():
    network = grid("case14_ieee")
    result = pydcots.evaluate(network, opened=[5], security="priced", emergency_rating=0.4)
    overloaded = {}
    for side, cost in (("before", result.base_cost), ("after", result.cost)):
        excused = {rows for rows, found in pypower_study(result, "before").items() if not found}
        study = {rows: found for rows, found in pypower_study(result, side).items() if rows not in excused}
        overload = np.maximum(envelope(study)[0] - 0.4 * network.source.branch[:, 5], 0)
        parts, overloaded[side] = getattr(result.priced, side), set(np.flatnonzero(overload > 0.05) + 1)
        assert parts.overload_mva == pytest.approx(overload.sum(), abs=1e-3)
        assert cost == pytest.approx(parts.generation_cost + 2000 * overload.sum(), abs=2)
        assert {each.line for each in parts.overloads} == overloaded[side]
    assert set(result.priced.newly_overloaded) == overloaded["after"] - overloaded["before"]


def test_a_line_that_only_the_plan_overloads_is_named():
    before, after = (
        PricedCost(
            generation_cost=1.0,
            overload_mva=len(lines),
            overloads=tuple(LineOverload(line=line, outage="line 9", flow_mva=11, rating_mva=10) for line in lines),
        )
        for lines in ([1, 2], [5, 2, 3])
    )
    assert PricedReport.of(2000, before, after).newly_overloaded == (5, 3)
    assert PricedReport.of(2000, None, after).newly_overloaded == ()


def test_a_price_above_every_shadow_price_gives_the_secure_dispatch():
    priced, secure = (pydcots.evaluate(grid("case5_pjm"), security=level) for level in ("priced", "n-1"))
    assert priced.cost == pytest.approx(secure.cost, rel=1e-5)
    assert priced.priced.after.overloads == ()


@pytest.mark.parametrize("options", [{}, {"generator_outages": True}, {"reactive_limits": True}])
def test_the_baseline_is_solved_as_well_as_a_plan(options):
    """Otherwise the way to a plan and back would seem to save."""
    network = paper_grid("case24_ieee_rts__api")
    solver, start = solver_and_start(network, **options)
    plan = solver.solve(~network.select_branches([34]), start)
    assert -2e-5 < solver.solve(network.as_given(), plan).cost / start.cost - 1 < 1e-4


def test_no_opening_saves_more_than_it_promises_and_the_cutoff_loses_none():
    network = paper_grid("case24_ieee_rts__api")
    solver, start = solver_and_start(network)
    solver, promised, savings = pickle.loads(pickle.dumps(solver)), solver.flip_savings(start), {}
    for line in np.flatnonzero(np.isfinite(promised)):
        closed = np.arange(len(promised)) != line
        if (found := solver.solve(closed, start, 1.1 * start.cost)) and found.cost < start.cost:
            savings[line] = start.cost - found.cost
            assert solver.solve(closed, start, found.cost * (1 + 1e-4))
            assert solver.solve(closed, start, found.cost * (1 - 1e-4)) is None
    assert len(savings) >= 2
    assert all(saving < promised[line] for line, saving in savings.items())
    assert np.count_nonzero(promised > 0) < len(promised) / 2


def test_the_search_matches_a_greedy_plan_and_evaluate_agrees():
    network = paper_grid("case24_ieee_rts__api")
    result = pydcots.solve(network, security="priced", switchable=[32, 34], jobs=1)
    assert result.cost < 519_431 * (1 + 1e-5)
    assert pydcots.evaluate(network, opened=result.opened, security="priced").cost == pytest.approx(result.cost, 1e-5)


def test_curvature_is_learnt_exactly_from_as_many_steps_as_it_has_dimensions():
    random, curvature = np.random.default_rng(0), Curvature.none(3, 2)
    root = random.normal(size=(5, 5)) * [1, 1, 1, 100, 100]
    hessian = root.T @ root
    for step in random.normal(size=(5, 5)) * [1, 1, 1, 0.01, 0.01]:
        curvature = curvature.updated(np.split(step, [3]), np.split(hessian @ step, [3]))
    rows = np.hstack(curvature.squares())
    assert rows.T @ rows == pytest.approx(hessian, rel=1e-6)
