"""The reading of PowerModels' results. The replies here are written by the tests: they show its layout, no results."""

import math
from dataclasses import replace

import numpy as np
import pytest
from grids import powermodels_grid

import pydcots
from pydcots.engines.powermodels.replies import read_ac_opf, read_highs, read_juniper
from pydcots.engines.powermodels.tiny_case import tiny_network
from pydcots.network.build import build_network
from pydcots.network.topology import energise

# MathOptInterface's TerminationStatusCode.
ALL_STATUSES = """
    OPTIMIZE_NOT_CALLED OPTIMAL INFEASIBLE DUAL_INFEASIBLE LOCALLY_SOLVED LOCALLY_INFEASIBLE INFEASIBLE_OR_UNBOUNDED
    ALMOST_OPTIMAL ALMOST_INFEASIBLE ALMOST_DUAL_INFEASIBLE ALMOST_LOCALLY_SOLVED ITERATION_LIMIT TIME_LIMIT NODE_LIMIT
    SOLUTION_LIMIT MEMORY_LIMIT OBJECTIVE_LIMIT NORM_LIMIT OTHER_LIMIT SLOW_PROGRESS NUMERICAL_ERROR INVALID_MODEL
    INVALID_OPTION INTERRUPTED OTHER_ERROR
""".split()  # noqa: SIM905
GAVE_UP = "LOCALLY_INFEASIBLE ITERATION_LIMIT SLOW_PROGRESS NORM_LIMIT NUMERICAL_ERROR INVALID_MODEL OTHER_ERROR"
STOPPED = {"time_limit": "TIME_LIMIT", "interrupted": "INTERRUPTED"}
MEANINGS = {
    "Ipopt": {"locally_optimal": "LOCALLY_SOLVED ALMOST_LOCALLY_SOLVED", "no_solution_found": GAVE_UP, **STOPPED},
    "HiGHS": {
        "optimal": "OPTIMAL",
        "infeasible": "INFEASIBLE INFEASIBLE_OR_UNBOUNDED",
        "node_limit": "SOLUTION_LIMIT",
        **STOPPED,
    },
    "Juniper": {
        "locally_optimal": "LOCALLY_SOLVED ALMOST_LOCALLY_SOLVED OPTIMAL ALMOST_OPTIMAL OBJECTIVE_LIMIT",
        "no_solution_found": f"INFEASIBLE {GAVE_UP}",
        **STOPPED,
    },
}


def made_up_reply(ending, **changes):
    solution = {
        "bus": {str(bus): {"vm": 1 + bus / 100, "va": -bus / 100, "lam_kcl_r": -1000.0 * bus} for bus in (3, 1, 2)},
        "gen": {"2": {"pg": 0.5, "qg": 0.2}, "1": {"pg": 1.0, "qg": 0.1}},
        "branch": {
            "3": {"br_status": 1e-7, "pf": 1e-8},
            "1": {"br_status": 0.9999999, "pf": 1.0},
            "2": {"br_status": 1.0, "pf": -0.8},
        },
    }
    return {
        "termination_status": ending,
        "raw_status": "the solver's own words",
        "primal_status": "FEASIBLE_POINT",
        "dual_status": "NO_SOLUTION",
        "objective": 100.0,
        "objective_lb": 90.0,
        "solve_time": 1.0,
        "solution": solution,
    } | changes


def read(solver, reply, network=None, opened=(), time_limit=math.inf):
    network = network or tiny_network()
    if solver == "Ipopt":
        closed = ~network.select_branches(opened)
        return read_ac_opf(reply, network, closed, energise(network, closed))
    return read_highs(reply, network) if solver == "HiGHS" else read_juniper(reply, network, time_limit)


@pytest.mark.parametrize("solver", MEANINGS)
def test_each_termination_status_has_its_meaning_or_is_an_error(solver):
    meanings = {ending: status for status, endings in MEANINGS[solver].items() for ending in endings.split()}
    assert meanings.keys() <= set(ALL_STATUSES)
    for ending in ALL_STATUSES:
        if ending in meanings:
            assert read(solver, made_up_reply(ending)).status == meanings[ending], ending
        else:
            with pytest.raises(pydcots.SolverError, match=f"{solver}.*{ending} .the solver's own words"):
                read(solver, made_up_reply(ending))


@pytest.mark.parametrize("ending", [*GAVE_UP.split(), *STOPPED.values()])
def test_an_ac_opf_that_did_not_converge_has_no_solution_but_a_reason(ending):
    outcome = read("Ipopt", made_up_reply(ending))
    assert outcome.solution is None
    assert outcome.detail


def test_an_ac_solution_is_put_in_the_networks_order_and_priced_there():
    solution = read("Ipopt", made_up_reply("LOCALLY_SOLVED"), opened=[3]).solution
    assert solution.vm == pytest.approx([1.01, 1.02, 1.03])
    assert solution.va == pytest.approx([-0.01, -0.02, -0.03])
    assert solution.price.tolist() == [1000, 2000, 3000]
    assert (solution.p.tolist(), solution.q.tolist()) == ([1.0, 0.5], [0.1, 0.2])
    assert solution.cost == pytest.approx(0.01 * 100**2 + 10 * 100 + 100 + 40 * 50)
    assert (solution.s_from != 0).tolist() == (solution.s_to != 0).tolist() == [True, True, False]


def test_a_dead_bus_is_absent_from_the_reply_and_zero_in_the_solution():
    bus = tiny_network().source.bus.copy()
    bus[1, 2:4] = 0
    reply = made_up_reply("LOCALLY_SOLVED")
    del reply["solution"]["bus"]["2"]
    solution = read("Ipopt", reply, build_network(replace(tiny_network().source, bus=bus)), opened=[1, 2]).solution
    assert (solution.vm[1], solution.price[1], solution.vm[2]) == (0, 0, 1.03)


def test_dc_lines_follow_the_generators():
    reply = made_up_reply("LOCALLY_SOLVED")
    reply["solution"]["gen"]["3"] = {"pg": 0.0, "qg": 0.3}
    reply["solution"]["dcline"] = {"1": {"pf": 0.1, "pt": -0.1, "qf": 0.4, "qt": 0.5}}
    solution = read("Ipopt", reply, powermodels_grid("case3.m")).solution
    assert (solution.p.tolist(), solution.q.tolist()) == ([1.0, 0.5, 0.0, 0.1, -0.1], [0.1, 0.2, 0.3, 0.4, 0.5])


@pytest.mark.parametrize("solver", MEANINGS)
def test_a_gap_in_a_solution_is_an_error(solver):
    reply = made_up_reply("OPTIMAL" if solver == "HiGHS" else "LOCALLY_SOLVED")
    reply["solution"]["gen"]["2"]["pg"] = None
    with pytest.raises(pydcots.SolverError, match="no 'pg' for gen 2"):
        read(solver, reply)


@pytest.mark.parametrize("ending", ["OPTIMAL", "TIME_LIMIT", "SOLUTION_LIMIT"])
def test_highs_gives_its_incumbent_and_bound(ending):
    outcome = read("HiGHS", made_up_reply(ending))
    (best,) = outcome.incumbents
    assert (best.closed.tolist(), best.flow.tolist()) == ([True, True, False], [1.0, -0.8, 0.0])
    assert (best.p.tolist(), best.objective, outcome.bound) == ([1.0, 0.5], 100, 90)


@pytest.mark.parametrize("primal", ["NO_SOLUTION", "INFEASIBLE_POINT"])
def test_a_point_that_highs_does_not_call_feasible_is_no_incumbent(primal):
    outcome = read("HiGHS", made_up_reply("TIME_LIMIT", primal_status=primal))
    assert (outcome.incumbents, outcome.bound) == ((), None)


@pytest.mark.parametrize("change", [{"objective_lb": None}, {"dual_status": "FEASIBLE_POINT"}])
def test_only_the_bound_of_the_search_counts(change):
    assert read("HiGHS", made_up_reply("TIME_LIMIT", **change)).bound is None


def test_infeasible_or_unbounded_proves_nothing_without_limits_on_the_dispatch():
    network = tiny_network()
    network = replace(network, generators=replace(network.generators, pmax=np.array([np.inf, 2.0])))
    with pytest.raises(pydcots.SolverError, match="INFEASIBLE_OR_UNBOUNDED"):
        read("HiGHS", made_up_reply("INFEASIBLE_OR_UNBOUNDED"), network)


def test_junipers_incumbent_is_kept_at_the_time_limit_without_a_bound():
    outcome = read("Juniper", made_up_reply("TIME_LIMIT", primal_status="UNKNOWN_RESULT_STATUS"))
    assert (outcome.status, outcome.bound) == ("time_limit", None)
    assert outcome.incumbents[0].closed.tolist() == [True, True, False]


@pytest.mark.parametrize(("ending", "status"), [("TIME_LIMIT", "time_limit"), ("LOCALLY_SOLVED", "no_solution_found")])
def test_juniper_without_an_objective_has_no_incumbent(ending, status):
    outcome = read("Juniper", made_up_reply(ending, objective=None))
    assert (outcome.status, outcome.incumbents) == (status, ())


@pytest.mark.parametrize("ending", ["LOCALLY_SOLVED", "LOCALLY_INFEASIBLE"])
def test_a_search_that_used_all_its_time_is_never_reported_as_finished(ending):
    assert read("Juniper", made_up_reply(ending, solve_time=10.2), time_limit=10).status == "time_limit"
