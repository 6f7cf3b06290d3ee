import math
import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from grids import paper_grid
from sample_case import DC_LINE, edited, load_text
from security.referees import bridges, envelope, grid, ipopt_secure_cost, pypower_study

import pydcots
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.formats.splits import split_text
from pydcots.network.splits import splittable_buses, substation
from pydcots.operation.secure import audited_point
from pydcots.runtime.deadline import Deadline
from pydcots.security.criteria import read_criteria


def point(network, **criteria):
    operation = audited_point(network, EmbeddedEngine(), read_criteria(network, **criteria))
    operation.baseline()
    return operation


def hard_limits(case, factor):
    return factor * case.branch[:, 5], case.bus[:, 12] - 0.05, case.bus[:, 11] + 0.05


def assert_within(study, mva, vmin, vmax):
    assert all(study.values())
    flow, low, high = envelope(study)
    assert ((flow <= mva) | (mva == 0)).all()
    assert (vmin <= low).all()
    assert (high <= vmax).all()


@pytest.mark.parametrize(("name", "factor", "opened"), [("case5_pjm", 1, []), ("case5_pjm", 1.25, [2])])
def test_an_n_1_dispatch_is_secure_and_as_cheap_as_ipopts(name, factor, opened):
    case = grid(name).source
    result = pydcots.evaluate(grid(name), opened=opened, security="n-1", emergency_rating=factor)
    outages = [(row,) for row in range(1, 7) if row not in opened]
    assert_within(pypower_study(result, "after", outages), *hard_limits(case, factor))
    assert result.cost == pytest.approx(ipopt_secure_cost(case, opened, outages, *hard_limits(case, factor)), rel=1e-4)
    assert result.base_cost > 1.1 * pydcots.evaluate(grid(name), audit="off").cost
    assert (result.security.met, result.security.worse, result.security.after.overloaded) == (True, False, ())


def test_a_dc_line_is_dispatched_for_security_too(tmp_path):
    network = load_text(tmp_path, edited("0.12 0.03 1000", "0.12 0.03 70") + DC_LINE)
    result = pydcots.evaluate(network, security="n-1", emergency_rating=1.3, voltage_margin=0, outages=[2, 3, 4, 5])
    mva, vmin, vmax = hard_limits(network.source, 1.3)
    expected = ipopt_secure_cost(network.source, [], [(2,), (3,), (4,), (5,)], mva, vmin + 0.05, vmax - 0.05)
    assert result.security.binding
    assert result.cost == pytest.approx(expected, rel=1e-4)


def test_a_no_worse_dispatch_keeps_the_rule_and_is_as_cheap_as_ipopts():
    network, opened = grid("case14_ieee"), [5]
    case, result = network.source, pydcots.evaluate(network, opened=opened, security="no-worse", emergency_rating=1)
    before = pypower_study(result, "before")
    (flow, low, high), (mva, vmin, vmax) = envelope(before), hard_limits(case, 1)
    limits = np.maximum(mva, flow + 0.005 * mva), np.minimum(vmin, low - 0.002), np.maximum(vmax, high + 0.002)
    outages = [rows for rows, found in before.items() if found and rows[0] not in opened]
    assert_within(pypower_study(result, "after", outages), *limits)
    assert result.cost == pytest.approx(ipopt_secure_cost(case, opened, outages, *limits), rel=1e-4)
    plain = pydcots.evaluate(network, opened=opened, emergency_rating=1)
    assert (plain.security.worse, result.security.worse, result.base_cost) == (True, False, plain.base_cost)


@pytest.mark.parametrize(
    ("name", "level", "factor", "skipped", "opened", "cost"),
    [
        ("case5_pjm", "n-1", 1.25, [], [], 20_889.9),
        ("case30_as", "n-1", 1.25, [], [], 883.43),
        ("case60_c", "n-1", 1.5, [], [], 94_920.8),
        ("case73_ieee_rts__sad", "n-1", 1.25, [10, 51, 89], [26, 41, 47], 225_235),
        ("case24_ieee_rts__api", "connected", 1, [], [24, 30, 34, 37], 129_308),
        ("case24_ieee_rts__api", "no-worse", 1.25, [], [35], 134_159),
        ("case89_pegase__api", "no-worse", 1, [], [9, 145, 167], 105_669),
    ],
)
def test_the_costs_of_a_separate_prototype(name, level, factor, skipped, opened, cost):
    network = paper_grid(name) if name.endswith("api") else grid(name)
    result = pydcots.evaluate(network, opened=opened, security=level, emergency_rating=factor, skip_outages=skipped)
    assert result.cost == pytest.approx(cost, rel=5e-4)


def test_a_binding_limit_has_its_marginal_cost():
    costs = [pydcots.evaluate(grid("case5_pjm"), security="n-1", emergency_rating=each) for each in (1.25, 1.26)]
    (limit,) = costs[0].security.binding
    assert (limit.line, limit.value, limit.limit) == (6, pytest.approx(300, abs=0.01), pytest.approx(300))
    assert limit.marginal_cost == pytest.approx((costs[0].cost - costs[1].cost) / 2.4, rel=0.02)


def test_the_outage_that_no_dispatch_survives_is_named_and_can_be_skipped():
    network = grid("case24_ieee_rts")
    result = pydcots.evaluate(network, security="n-1")
    assert (result.status, result.cost, result.base_cost, result.security.met) == ("insecure", None, None, False)
    assert [(limit.lines, limit.kind, limit.bus) for limit in result.security.defeating] == [((10,), "low_voltage", 6)]
    assert pydcots.evaluate(network, security="n-1", skip_outages=[10]).security.met


def test_a_dispatch_is_steered_away_from_collapse(tmp_path):
    """The cheap generator is far away, and what is left of its lines cannot carry the load."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 150 0 0 0 1 1 0 230 1 1.1 0.9; 3 2 0 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 900 -900 1 100 1 900 0; 3 0 0 900 -900 1 100 1 900 0];
    mpc.branch = [1 2 0 0.05 0 0 0 0 0 0 1 -60 60; 1 2 0 0.9 0 0 0 0 0 0 1 -60 60; 2 3 0 0.3 0 0 0 0 0 0 1 -60 60];
    mpc.gencost = [2 0 0 3 0 10 0; 2 0 0 3 0 30 0];"""
    network = load_text(tmp_path, text)
    result = pydcots.evaluate(network, security="n-1")
    assert pydcots.evaluate(network).security.before.unsolved == (1,)
    expected = ipopt_secure_cost(network.source, [], [(1,), (2,)], *hard_limits(network.source, 1))
    assert result.cost == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("level", ["connected", "no-worse", "n-1"])
def test_no_level_allows_a_new_bridge(level):
    result = pydcots.evaluate(grid("case14_ieee"), opened=[19], security=level, emergency_rating=9, skip_outages=[12])
    assert (result.status, result.cost) == ("insecure", None)
    assert [(limit.lines, limit.kind) for limit in result.security.defeating] == [((12,), "splitting")]


def test_a_listed_outage_may_not_cut_off_more_than_it_did(tmp_path):
    (tmp_path / "towers.csv").write_text("name,rows\ntower,13 20\n")
    options = {"security": "no-worse", "outages": tmp_path / "towers.csv"}
    result = pydcots.evaluate(grid("case24_ieee_rts"), opened=[25], **options)
    assert result.security.met
    (tmp_path / "towers.csv").write_text("name,rows\ntower,1 2\n")
    result = pydcots.evaluate(grid("case24_ieee_rts"), opened=[3], **options)
    assert "tower" in [limit.outage for limit in result.security.defeating]


def test_the_search_finds_the_best_connected_plan():
    network, lines = paper_grid("case24_ieee_rts__api"), [3, 9, 24, 34]
    plans = [plan for size in (1, 2) for plan in combinations(lines, size) if bridges(network.source, plan) == [11]]
    costs = [pydcots.evaluate(network, opened=plan, audit="off").cost or math.inf for plan in plans]
    result = pydcots.solve(network, security="connected", switchable=lines, max_open=2, min_saving=0, jobs=1)
    assert result.cost == pytest.approx(min(costs), rel=1e-5)


def test_the_search_gives_up_a_saving_that_makes_a_bridge():
    plain, connected = (pydcots.solve(grid("case5_pjm"), security=level, jobs=1) for level in ("none", "connected"))
    assert (plain.opened, plain.security.new_bridges) == ((5,), (1, 4))
    assert (connected.opened, connected.security.met) == ((), True)


def test_a_searched_plan_and_its_steps_are_secure():
    options = {"security": "n-1", "emergency_rating": 1.25, "skip_outages": [10, 51, 89]}
    network = grid("case73_ieee_rts__sad")
    result = pydcots.solve(network, switchable=[26, 41, 47], jobs=1, **options)
    assert result.opened == (26, 41, 47)
    tight = [limit.lines for limit in result.security.binding] + [(25,)]
    assert_within(pypower_study(result, "after", tight), *hard_limits(network.source, 1.25))
    first = pydcots.evaluate(network, opened=[result.steps[0].line], **options)
    assert result.steps[0].cost == pytest.approx(first.cost, rel=1e-4)


def test_the_search_finds_a_secure_topology_where_the_grid_has_none(tmp_path):
    """The weak line takes too much once one of its three neighbours is lost."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 120 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 900 -900 1 100 1 900 0];
    mpc.branch = [1 2 0.01 0.1 0 35 0 0 0 0 1 -60 60;"""
    text += "1 2 0.01 0.1 0 100 0 0 0 0 1 -60 60;" * 3 + "];\nmpc.gencost = [2 0 0 2 10 0];"
    result = pydcots.solve(load_text(tmp_path, text), security="n-1", jobs=1)
    assert (result.status, result.opened, result.base_cost, result.security.met) == ("restored", (1,), None, True)


def test_confirm_refuses_a_dispatch_that_breaks_a_limit_after_an_outage():
    network = grid("case5_pjm")
    operation, closed = point(network, level="n-1", emergency_rating=1.25), network.as_given()
    found, plain = operation.start(Deadline()), operation.solver().opf.solve_afresh(closed)
    assert operation._checked(operation.solver(), found, Deadline()).cost == pytest.approx(found.cost)
    assert operation._checked(operation.solver(), replace(found, optimum=plain), Deadline()).cost is None


def test_confirm_refuses_a_dispatch_that_breaks_a_limit_of_the_intact_grid():
    """The emergency ratings are so high that only the intact grid's check can see it."""
    network = grid("case14_ieee")
    operation, closed = point(network, level="no-worse", emergency_rating=9), ~network.select_branches([5])
    found = operation.solver().solve(closed, operation.start(Deadline()))
    assert operation.confirm(found, Deadline()).cost == pytest.approx(found.cost)
    x = found.optimum.x.copy()
    x[-1] += 0.01  # a unit's reactive power, which no outage's power flow reads
    refused = operation.confirm(replace(found, optimum=replace(found.optimum, x=x)), Deadline())
    assert (refused.cost, refused.check.detail) == (None, "it failed the independent check")


@pytest.mark.parametrize("level", ["no-worse", "priced", "n-1"])
def test_the_solver_refuses_a_topology_that_an_outage_of_two_lines_would_split(tmp_path, level):
    """Two of the three lines share a tower. Both buses have a generator, so no limit is broken when they part."""
    text = (
        """mpc.baseMVA = 100;
    mpc.bus = [1 3 20 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 20 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 90 -90 1 100 1 90 0; 2 0 0 90 -90 1 100 1 90 0];
    mpc.branch = ["""
        + "1 2 0.01 0.1 0 100 0 0 0 0 1 -60 60;" * 3
    )
    (tmp_path / "towers.csv").write_text("name,rows\ntower,1 2\n")
    network = load_text(tmp_path, text + "];\nmpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];")
    operation = point(network, level=level, outages=tmp_path / "towers.csv")
    solver, start = operation.solver(), operation.start(Deadline())
    assert solver.solve(~network.select_branches([1]), start)
    assert solver.solve(~network.select_branches([3]), start) is None
    assert solver.solve_afresh(~network.select_branches([3]), start) is None


def test_a_tie_between_islands_is_closed_and_dispatched_securely(tmp_path):
    """The cheap island can export only what one of its own two lines carries."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 10 0 0 0 1 1 0 230 1 1.1 0.9; 3 3 90 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 90 -90 1 100 1 200 0; 3 0 0 90 -90 1 100 1 200 0];
    mpc.branch = [1 2 0 0.01 0 60 0 0 0 0 1 -60 60; 1 2 0 0.01 0 60 0 0 0 0 1 -60 60; 2 3 0 0.01 0 0 0 0 0 0 0 -60 60];
    mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];"""
    result = pydcots.evaluate(load_text(tmp_path, text), closed=[3], security="n-1", outages=[1, 2])
    assert result.security.met
    assert result.cost == pytest.approx(60 * 10 + 40 * 20, rel=1e-3)


def test_restoration_has_a_first_dispatch_on_a_grid_that_is_far_from_secure():
    network = paper_grid("case89_pegase__api")
    nearest = point(network, level="n-1").elastic_solver().solve_afresh(network.as_given())
    assert nearest.violation > 1


@pytest.mark.parametrize("level", ["no-worse", "priced", "n-1"])
def test_only_monitored_lines_limit_the_dispatch(level):
    network, options = grid("case5_pjm"), {"security": level, "emergency_rating": 0.9}
    free = pydcots.evaluate(network, audit="off").cost
    assert pydcots.evaluate(network, monitored=[4], **options).cost == pytest.approx(free)
    if level != "no-worse":
        result = pydcots.evaluate(network, monitored=[6], **options)
        assert result.cost > 1.1 * free
        assert {limit.line for limit in result.security.binding} == {6}


@pytest.mark.parametrize("level", ["priced", "n-1"])
def test_a_dispatch_survives_the_loss_of_a_generator(tmp_path, level):
    """Once unit 2 is lost, unit 3 takes up a third of its power, and unit 1 sends the rest over the two lines."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 150 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 90 -90 1 100 1 400 0; 2 0 0 90 -90 1 100 1 90 0; 2 0 0 90 -90 1 100 1 200 0];
    mpc.branch = [1 2 0 0.001 0 60 0 0 0 0 1 -60 60; 1 2 0 0.001 0 60 0 0 0 0 1 -60 60];
    mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0; 2 0 0 2 50 0];"""
    (tmp_path / "unit.csv").write_text("name,type,row\nunit,generator,2\n")
    result = pydcots.evaluate(load_text(tmp_path, text), security=level, outages=tmp_path / "unit.csv")
    assert result.cost == pytest.approx(60 * 10 + 90 * 20, rel=1e-3)
    assert {limit.outage for limit in result.security.binding} == {"unit"}


@pytest.mark.parametrize("level", ["priced", "n-1"])
def test_with_reactive_limits_the_dispatch_keeps_a_voltage_that_a_unit_cannot_hold(tmp_path, level):
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.0 1.0; 2 2 150 20 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 900 -900 1 100 1 900 0; 2 0 0 20 -20 1 100 1 200 0];
    mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1 -60 60; 1 2 0 0.4 0 0 0 0 0 0 1 -60 60];
    mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];"""
    network = load_text(tmp_path, text)
    assert pydcots.evaluate(network, security=level).cost == pytest.approx(1500)
    result = pydcots.evaluate(network, security=level, reactive_limits=True, outages=[1])
    if level == "priced":  # the outage has no solution at the AC-OPF's dispatch, so it is excused
        assert (result.cost, result.security.before.unsolved) == (pytest.approx(1500), (1,))
    else:  # with no reactive power left over at bus 2, one line delivers V·sqrt(1 − V²)/x
        imported = 100 * 0.85 * math.sqrt(1 - 0.85**2) / 0.4
        assert result.cost == pytest.approx(10 * imported + 20 * (150 - imported), rel=1e-4)


@pytest.mark.parametrize("level", ["connected", "priced"])
def test_a_solver_with_splits_agrees_with_evaluate_and_ranks_a_good_split_early(level):
    network = paper_grid("case24_ieee_rts__api")
    operation, given = point(network, level=level), network.as_given()
    whole, start = operation.solver(), operation.start(Deadline())
    splits = [split for bus in np.flatnonzero(splittable_buses(network)) for split in substation(network, bus).splits()]
    hoped, costs = whole.split_savings(start, splits), {}
    for split in (splits[k] for k in np.argsort(-hoped)[:40]):
        solver = whole.with_splits((split,))
        if found := solver.solve(given, solver.carried(start, whole), min(costs.values(), default=start.cost)):
            costs[split] = found.cost
    best = min(costs, key=costs.get)
    result = pydcots.evaluate(network, splits=[split_text(network, best)], security=level)
    assert result.cost == pytest.approx(costs[best], rel=1e-4)
    assert result.saving_percent > 0.5


def test_a_split_grid_keeps_the_limits_of_the_unsplit_one():
    result = pydcots.evaluate(paper_grid("case118_ieee__api"), splits=["96=149,150,156"], security="no-worse")
    assert (result.cost, result.security.worse) == (pytest.approx(237_109, rel=1e-4), False)


def test_the_solver_keeps_its_cutoff_and_remembers_nothing():
    network = grid("case24_ieee_rts__api")
    operation = point(network, level="no-worse", emergency_rating=1.25)
    solver, start = operation.solver(), operation.start(Deadline())
    closed, other = (~network.select_branches([line]) for line in (35, 34))
    cost = solver.solve(closed, start).cost
    solver.solve(other, start)
    assert pickle.loads(pickle.dumps(solver)).solve(closed, start).cost == solver.solve(closed, start).cost == cost
    assert solver.solve(closed, start, cutoff=cost * (1 - 1e-4)) is None
    assert solver.solve(closed, start, cutoff=cost * (1 + 1e-4)).cost == pytest.approx(cost)
    refused = np.flatnonzero(np.isinf(solver.flip_savings(start))) + 1
    assert len(refused) > 1
    assert all(bridges(network.source, [row]) != [11] for row in refused if row != 11)
