"""One set of tests for both engines.

The PowerModels half skips where Julia is not set up, and fails there if PYDCOTS_REQUIRE_JULIA is 1. Most of it also
runs on Julia's recorded replies, which needs no Julia.
"""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from grids import powermodels_grid, shared_file, shared_rows
from recorded_julia import recorded_engine

import pydcots
from pydcots.engines import start_engine
from pydcots.engines.powermodels import requests
from pydcots.engines.powermodels.check import compare_with_embedded
from pydcots.engines.powermodels.tiny_case import FORMULATIONS, RULES, custom_model, network_for, tiny_network
from pydcots.engines.protocol import SolverLimits, SolverStatus, SwitchingRules
from pydcots.engines.verification import TOLERANCE, largest_violation
from pydcots.network.build import build_network
from pydcots.network.case_data import Bus
from pydcots.network.linearisation import linearise_costs
from pydcots.options.defaults import ENGINES

# What PowerModels 0.21.6 expects in its test/opf.jl and test/ots.jl, in $/h, with the tolerance.
AC_OPF = [
    ("case3.m", 5907, 1),
    ("case5.m", 18269, 1),
    ("case5_asym.m", 17551, 1),
    ("case5_gap.m", -27497.7, 1),
    ("case5_dc.m", 18156.2, 1),
    ("case5_npg.m", 8190.09, 1),
    ("case5_pwlc.m", 42905, 1),
    ("case5_uc.m", 18742.2, 1),
    ("case5_db.m", 16739.1, 1),
    ("case6.m", 11625.3, 1),
    ("case24.m", 79805, 1),
]
OTS = [
    ("ac", "case3.m", 5906.8, 1),
    ("ac", "case5_ext.m", 15174, 1),
    ("dc", "case3.m", 5782.0, 1),
    ("dc", "case5.m", 14991.2, 1),
    ("dc", "case5.m", 14991.3, 1),
    ("dc", "case5_ext.m", 14991.2, 1),
    ("dc", "case6.m", 11391.8, 1),
    ("qc", "case3.m", 5748.0, 1),
    ("qc", "case5.m", 15051.4, 50),
    ("qc", "case5_ext.m", 15010.0, 1),
    ("qc", "case5_asym.m", 15036.9, 1),
    ("qc", "case6.m", 11472.3, 1),
    ("lpac", "case3.m", 5908.98, 1),
    ("lpac", "case5.m", 15241.4, 50),
    ("lpac", "case5_ext.m", 15241.4, 1),
    ("lpac", "case5_asym.m", 15246.9, 1),
    ("lpac", "case6.m", 11615.1, 1),
]
SOLVED = (SolverStatus.OPTIMAL, SolverStatus.LOCALLY_OPTIMAL)
LIMITS = SolverLimits(time_limit=300)


def start_or_skip(name):
    try:
        return start_engine(name)
    except pydcots.MissingDependencyError as missing:
        if os.environ.get("PYDCOTS_REQUIRE_JULIA", "0") not in ("", "0"):
            pytest.fail(f"PYDCOTS_REQUIRE_JULIA is set. {missing}", pytrace=False)
        pytest.skip(str(missing))


@pytest.fixture(scope="module")
def julia():
    return start_or_skip("powermodels")


@pytest.fixture(params=[*ENGINES, "recorded"])
def engine(request, monkeypatch):
    if request.param == "recorded":
        return recorded_engine(monkeypatch)
    return request.getfixturevalue("julia") if request.param == "powermodels" else start_engine(request.param)


# For requests that are large, or whose numbers come from an iteration and so differ between machines.
not_recorded = pytest.mark.parametrize("engine", ENGINES, indirect=True)


def any_line(network, max_open=None):
    return SwitchingRules(network.all_closed(), max_open)


def with_load(network, position, megawatts, megavars=None):
    bus = network.source.bus.copy()
    bus[position, Bus.PD] = megawatts
    if megavars is not None:
        bus[position, Bus.QD] = megavars
    return build_network(replace(network.source, bus=bus))


def ac_opf(engine, network, opened=(), **options):
    return engine.ac_opf(network, ~network.select_branches(opened), **options)


@pytest.mark.parametrize(("required", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)])
def test_a_missing_julia_skips_unless_it_is_required(monkeypatch, required, outcome):
    def start_nothing(name):
        raise pydcots.MissingDependencyError("the reason")

    monkeypatch.setitem(globals(), "start_engine", start_nothing)
    monkeypatch.setenv("PYDCOTS_REQUIRE_JULIA", required)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="the reason") as raised:
        start_or_skip("powermodels")
    assert raised.type is outcome


def test_the_tables_hold_every_ac_opf_and_ots_row_of_expected_csv():
    shared_file("powermodels/expected.csv")
    names = {"ACPPowerModel": "ac", "DCPPowerModel": "dc", "QCRMPowerModel": "qc", "LPACCPowerModel": "lpac"}
    rows = [
        (row["problem"], names[row["formulation"]], row["case"], float(row["objective"]), float(row["atol"]))
        for row in shared_rows("powermodels/expected.csv")
    ]
    assert [row[2:] for row in rows if row[:2] == ("opf", "ac")] == AC_OPF
    assert [row[1:] for row in rows if row[0] == "ots"] == OTS


@pytest.mark.parametrize(("case", "expected", "tolerance"), AC_OPF)
def test_ac_opf_gives_what_powermodels_expects(engine, case, expected, tolerance):
    network = powermodels_grid(case)
    outcome = ac_opf(engine, network)
    assert outcome.status == SolverStatus.LOCALLY_OPTIMAL
    assert outcome.solution.cost == pytest.approx(expected, abs=tolerance)
    assert largest_violation(network, outcome.solution).amount < TOLERANCE


@pytest.mark.parametrize(("formulation", "case", "expected", "tolerance"), OTS)
def test_switching_gives_what_powermodels_expects(engine, formulation, case, expected, tolerance):
    network = powermodels_grid(case).with_finite_ratings()
    grid = linearise_costs(network).network if formulation == "dc" else network
    outcome = engine.switching(grid, formulation, any_line(grid), LIMITS)
    best = outcome.incumbents[0]
    assert outcome.status in SOLVED
    assert best.objective == pytest.approx(expected, abs=tolerance)
    assert network.units.costs.total(best.p) == pytest.approx(expected, abs=tolerance)
    assert best.flow[~best.closed] == pytest.approx(0, abs=1e-3)
    assert outcome.bound is None or outcome.bound <= best.objective + 1e-3


def test_a_price_is_the_cost_of_more_load(engine):
    network = tiny_network()
    less, more = (ac_opf(engine, with_load(network, 1, megawatts)).solution.cost for megawatts in (19.5, 20.5))
    assert ac_opf(engine, network).solution.price[1] / network.base_mva == pytest.approx(more - less, rel=1e-3)


def test_a_start_from_another_topology_leads_to_the_same_optimum(engine):
    network = tiny_network()
    flat = ac_opf(engine, network, [3]).solution
    warm = ac_opf(engine, network, [3], start=ac_opf(engine, network).solution).solution
    assert warm.cost == pytest.approx(flat.cost, rel=1e-6)
    assert (warm.s_from[2], warm.s_to[2], warm.closed.tolist()) == (0, 0, [True, True, False])


def test_two_live_islands_each_serve_their_own_load(engine):
    solution = ac_opf(engine, tiny_network(), [2, 3]).solution
    assert solution.p == pytest.approx([0.21, 1.5], abs=0.005)
    assert solution.va[[0, 2]] == pytest.approx(0, abs=1e-8)
    assert solution.price[2] == pytest.approx(4000, rel=1e-4)
    assert largest_violation(tiny_network(), solution).amount < TOLERANCE


def test_a_bus_with_nothing_to_serve_goes_dead(engine):
    network = with_load(tiny_network(), 1, 0, 0)
    solution = ac_opf(engine, network, [1, 3]).solution
    assert (solution.vm[1], solution.price[1]) == (0, 0)
    assert solution.s_from.real == pytest.approx([0, 1.52, 0], abs=0.005)
    assert largest_violation(network, solution).amount < TOLERANCE


def test_load_that_is_cut_off_is_proven_infeasible(engine):
    outcome = ac_opf(engine, tiny_network(), [1, 3])
    assert (outcome.status, outcome.solution) == (SolverStatus.INFEASIBLE, None)
    assert "bus 2" in outcome.detail


def test_a_failed_ac_opf_is_no_proof(engine):
    outcome = ac_opf(engine, with_load(tiny_network(), 1, 900))
    assert (outcome.status, outcome.solution) == (SolverStatus.NO_SOLUTION_FOUND, None)


@not_recorded
def test_an_ac_opf_without_time_has_no_solution(engine):
    network = pydcots.load_case("case118_ieee")
    outcome = ac_opf(engine, network, time_limit=0)
    assert (outcome.status, outcome.solution) == (SolverStatus.TIME_LIMIT, None)


@pytest.mark.parametrize("formulation", ["dc", "lpac", "ac"])  # QC is so loose here that it gains nothing
def test_switching_relieves_the_weak_line(engine, formulation):
    grid = network_for(formulation)
    assert grid.opened_rows(engine.switching(grid, formulation, RULES, LIMITS).incumbents[0].closed) == (3,)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    ("switchable", "max_open"), [([True, True, True], 0), ([True, True, False], 1), ([False, False, False], None)]
)
def test_switching_keeps_to_the_rules(engine, formulation, switchable, max_open):
    rules = SwitchingRules(np.array(switchable), max_open)
    outcome = engine.switching(network_for(formulation), formulation, rules, LIMITS)
    assert outcome.status in SOLVED
    for incumbent in outcome.incumbents:
        assert incumbent.closed[~rules.switchable].all()
        assert (~incumbent.closed).sum() <= (max_open or 0)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_too_much_load_gives_no_plan(engine, formulation):
    grid = linearise_costs(with_load(tiny_network(), 1, 900)).network
    outcome = engine.switching(grid, formulation, any_line(grid), LIMITS)
    allowed = {"dc": {"infeasible"}, "ac": {"no_solution_found"}}.get(formulation, {"infeasible", "no_solution_found"})
    assert (outcome.status in allowed, outcome.incumbents) == (True, ())


@not_recorded
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_search_without_time_is_not_called_optimal(engine, formulation):
    grid = linearise_costs(pydcots.load_case("case24_ieee_rts__api").with_finite_ratings()).network
    outcome = engine.switching(grid, formulation, any_line(grid), SolverLimits(time_limit=0))
    assert outcome.status == SolverStatus.TIME_LIMIT


def barely_infeasible_lpac(engine, nudge=0):
    """This model is infeasible by 5e-5. Ipopt's default tolerance accepts that or not, as the last digits fall."""
    grid = pydcots.load_case("case5_pjm__api", conventions="powermodels")
    grid = replace(grid, branches=replace(grid.branches, angle_max=grid.branches.angle_max * (1 + nudge * 1e-14)))
    return engine.switching(grid, "lpac", any_line(grid), LIMITS)


@pytest.mark.parametrize("nudge", range(3))
def test_a_model_that_is_barely_infeasible_never_gives_a_plan(engine, nudge):
    outcome = barely_infeasible_lpac(engine, nudge)
    assert (outcome.status in ("infeasible", "no_solution_found"), outcome.incumbents) == (True, ())
    assert "breaks" not in outcome.detail


@pytest.mark.parametrize("engine", ["powermodels", "recorded"], indirect=True)
def test_a_solution_that_breaks_its_model_is_no_plan(engine, monkeypatch):
    monkeypatch.setattr(requests, "_JUNIPER_IPOPT", {"tol": 1e-4, "bound_relax_factor": 1e-4})  # widens every bound
    outcome = barely_infeasible_lpac(engine)
    assert (outcome.status, outcome.incumbents) == (SolverStatus.NO_SOLUTION_FOUND, ())
    assert "breaks its own model" in outcome.detail


def test_juniper_keeps_its_incumbent_at_the_time_limit(julia):
    grid = pydcots.load_case("case118_ieee__api")
    outcome = julia.switching(grid, "ac", any_line(grid), SolverLimits(time_limit=30))  # it would need hours
    assert (outcome.status, len(outcome.incumbents), outcome.bound) == (SolverStatus.TIME_LIMIT, 1, None)


def model_5_by_enumeration(network, model, rules):
    """On the tiny grid a topology leaves one freedom, the first generator's output, which is swept."""
    lines, incidence = network.branches, network.incidence.toarray()
    demand = network.buses.pd + model.gamma
    first = np.linspace(0, demand.sum(), 20001)
    power = np.array([first, demand.sum() - first])
    injection = network.units.incidence @ power - demand[:, None]
    costs = network.generators.costs
    cost = costs.quadratic @ power**2 + costs.linear @ power + costs.constant.sum()
    best = np.inf
    for closed in map(np.array, itertools.product([True, False], repeat=3)):
        if closed.sum() < 3 - rules.max_open or not closed[~rules.switchable].all():
            continue
        b, rho = (model.b * closed)[:, None], (model.rho * closed)[:, None]
        free = incidence[:, 1:]
        angle = np.linalg.solve(free.T @ (b * free), injection[1:] - free.T @ rho)
        across = free @ angle
        within = (abs(b * across + rho + model.psi[:, None]) <= model.rating[:, None]) & (
            abs(across) <= lines.angle_max[:, None]
        )
        feasible = np.where(closed[:, None], within, abs(across) <= model.open_angle[:, None]).all(axis=0)
        feasible &= (abs(angle) <= model.bus_angle_limit).all(axis=0) & (network.units.pmax >= power.T).all(axis=1)
        best = min(best, cost[feasible].min(initial=np.inf) + model.penalty * (~closed).sum())
    return best


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"start": None},
        {"local_search": True},
        {"start": np.array([False, False, False])},  # which is infeasible
        {"penalty": 5000.0},
        {"bus_angle_limit": 0.2},
        {"open_angle": np.full(3, 0.15)},
        {"b": np.array([11.0, 10.0, -9.0])},
        {"psi": np.array([0.0, -0.9, 0.0]), "rating": np.array([0.4, 1.0, 1.0])},  # flows above their ratings
    ],
    ids=lambda change: "+".join(change) or "as it is",
)
def test_model_5_agrees_with_enumeration(engine, change):
    grid, model = network_for("dc"), replace(custom_model(), **change)
    rules = any_line(grid, max_open=1)
    outcome = engine.custom_dc_switching(grid, model, rules, LIMITS)
    best = outcome.incumbents[0]
    assert outcome.status == SolverStatus.OPTIMAL
    assert best.objective == pytest.approx(model_5_by_enumeration(tiny_network(), model, rules), rel=4e-4)
    assert outcome.bound == pytest.approx(best.objective, rel=2e-4)
    balance = grid.units.incidence @ best.p - grid.buses.pd - model.gamma - grid.incidence.T @ best.flow
    assert balance == pytest.approx(0, abs=1e-6)


def test_model_5_keeps_its_start_in_the_pool(engine):
    grid, model = network_for("dc"), custom_model()
    pool = engine.custom_dc_switching(grid, model, any_line(grid, max_open=1), LIMITS).incumbents
    assert [grid.opened_rows(plan.closed) for plan in pool].index(()) > 0
    for plan in pool:
        balance = grid.units.incidence @ plan.p - grid.buses.pd - model.gamma - grid.incidence.T @ plan.flow
        assert balance == pytest.approx(0, abs=1e-6)
        assert plan.objective >= grid.units.costs.total(plan.p) + model.penalty * (~plan.closed).sum() - 1e-3


def test_model_5_keeps_to_the_rules(engine):
    rules = SwitchingRules(np.array([True, True, False]), max_open=1)
    best = engine.custom_dc_switching(network_for("dc"), custom_model(), rules, LIMITS).incumbents[0]
    assert best.closed[2]
    assert best.objective == pytest.approx(model_5_by_enumeration(tiny_network(), custom_model(), rules), rel=4e-4)


@not_recorded
def test_model_5_at_its_node_limit_is_no_worse_than_its_start(engine):
    grid = linearise_costs(pydcots.load_case("case24_ieee_rts__api").with_finite_ratings()).network
    lines, zero = grid.branches, np.zeros(len(grid.branches))
    model = replace(
        custom_model(),
        b=-lines.series_admittance.imag,
        psi=zero,
        rho=zero,
        gamma=np.zeros(len(grid.buses)),
        rating=lines.rating,
        open_angle=zero + 1.2,
        references=grid.buses.is_reference,
        start=grid.all_closed(),
    )
    start = engine.custom_dc_switching(grid, model, any_line(grid, 0), LIMITS).incumbents[0]
    outcome = engine.custom_dc_switching(grid, model, any_line(grid), SolverLimits(gap=0, node_limit=1))
    assert outcome.status == SolverStatus.NODE_LIMIT
    assert outcome.bound < outcome.incumbents[0].objective <= start.objective + 1e-3


def test_the_check_passes(engine):
    comparisons = list(compare_with_embedded(engine))
    assert [each.agrees for each in comparisons] == 7 * [True], comparisons


@pytest.mark.parametrize("method", ["c-dc", "dc", "lpac", "ac"])
def test_a_method_runs_from_end_to_end(engine, method):
    assert_opens_line_3(engine, method)


@not_recorded
@pytest.mark.parametrize("method", ["auto", "o-dc"])
def test_a_method_that_trains_runs_from_end_to_end(engine, method):
    assert_opens_line_3(engine, method)


def assert_opens_line_3(engine, method):
    result = pydcots.solve(tiny_network(), method=method, engine=engine.name, keep_closed=[1], audit="off", jobs=1)
    assert (result.status, result.opened, result.engine) == ("improved", (3,), engine.name)
    assert result.violation.amount < TOLERANCE
    assert engine.versions().items() <= result.versions.items()
    assert ("to start Julia" in str(result)) == (engine.name == "powermodels")
