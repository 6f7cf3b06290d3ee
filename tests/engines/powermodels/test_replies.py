"""The reading of PowerModels' results. The replies are recorded ones, changed where no solver can be made to fail."""

import math
from dataclasses import replace

import numpy as np
import pytest
from recorded_julia import recorded

import pydcots
from pydcots.engines.powermodels.improving_solutions import FILE_OPTION
from pydcots.engines.powermodels.replies import read_ac_opf, read_highs, read_juniper
from pydcots.engines.powermodels.tiny_case import tiny_network, workload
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


def changed_reply(solver, ending, **changes):
    request = workload()[{"Ipopt": "AC-OPF", "HiGHS": "DC-OTS", "Juniper": "AC-OTS"}[solver]]
    if solver == "HiGHS":
        request["options"]["highs"][FILE_OPTION] = "incumbents.sol"
    return recorded(request)["reply"] | {"termination_status": ending, "raw_status": "the solver's own words"} | changes


def read(solver, reply, network=None, time_limit=math.inf):
    network = network or tiny_network()
    if solver == "Ipopt":
        closed = network.all_closed()
        return read_ac_opf(reply, network, closed, energise(network, closed))
    return read_highs(reply, network) if solver == "HiGHS" else read_juniper(reply, network, time_limit)


@pytest.mark.parametrize("solver", MEANINGS)
def test_each_termination_status_has_its_meaning_or_is_an_error(solver):
    meanings = {ending: status for status, endings in MEANINGS[solver].items() for ending in endings.split()}
    assert meanings.keys() <= set(ALL_STATUSES)
    for ending in ALL_STATUSES:
        if ending in meanings:
            assert read(solver, changed_reply(solver, ending)).status == meanings[ending], ending
        else:
            with pytest.raises(pydcots.SolverError, match=f"{solver}.*{ending} .the solver's own words"):
                read(solver, changed_reply(solver, ending))


@pytest.mark.parametrize("ending", [*GAVE_UP.split(), *STOPPED.values()])
def test_an_ac_opf_that_did_not_converge_has_no_solution_but_a_reason(ending):
    outcome = read("Ipopt", changed_reply("Ipopt", ending))
    assert outcome.solution is None
    assert outcome.detail


@pytest.mark.parametrize("solver", MEANINGS)
def test_a_gap_in_a_solution_is_an_error(solver):
    reply = changed_reply(solver, "OPTIMAL" if solver == "HiGHS" else "LOCALLY_SOLVED")
    reply["solution"]["gen"]["2"]["pg"] = None
    with pytest.raises(pydcots.SolverError, match="no 'pg' for gen 2"):
        read(solver, reply)


@pytest.mark.parametrize("ending", ["OPTIMAL", "TIME_LIMIT", "SOLUTION_LIMIT"])
def test_highs_gives_its_incumbent_and_bound(ending):
    outcome = read("HiGHS", changed_reply("HiGHS", ending))
    (best,) = outcome.incumbents
    assert (best.closed.tolist(), best.flow.tolist()) == ([True, True, False], pytest.approx([0.21, 1.5, 0]))
    assert best.p == pytest.approx([1.71, 0])
    assert best.objective == outcome.bound == pytest.approx(100 + 10 * 171 + 0.01 * 171**2, rel=1e-4)


@pytest.mark.parametrize("primal", ["NO_SOLUTION", "INFEASIBLE_POINT"])
def test_a_point_that_highs_does_not_call_feasible_is_no_incumbent(primal):
    outcome = read("HiGHS", changed_reply("HiGHS", "TIME_LIMIT", primal_status=primal))
    assert (outcome.incumbents, outcome.bound) == ((), None)


@pytest.mark.parametrize("change", [{"objective_lb": None}, {"dual_status": "FEASIBLE_POINT"}])
def test_only_the_bound_of_the_search_counts(change):
    assert read("HiGHS", changed_reply("HiGHS", "TIME_LIMIT", **change)).bound is None


def test_infeasible_or_unbounded_proves_nothing_without_limits_on_the_dispatch():
    network = tiny_network()
    network = replace(network, generators=replace(network.generators, pmax=np.array([np.inf, 2.0])))
    with pytest.raises(pydcots.SolverError, match="INFEASIBLE_OR_UNBOUNDED"):
        read("HiGHS", changed_reply("HiGHS", "INFEASIBLE_OR_UNBOUNDED"), network)


def test_junipers_incumbent_is_kept_at_the_time_limit_without_a_bound():
    outcome = read("Juniper", changed_reply("Juniper", "TIME_LIMIT", primal_status="UNKNOWN_RESULT_STATUS"))
    assert (outcome.status, outcome.bound) == ("time_limit", None)
    assert outcome.incumbents[0].closed.tolist() == [True, True, False]


@pytest.mark.parametrize(("ending", "status"), [("TIME_LIMIT", "time_limit"), ("LOCALLY_SOLVED", "no_solution_found")])
def test_juniper_without_an_objective_has_no_incumbent(ending, status):
    outcome = read("Juniper", changed_reply("Juniper", ending, objective=None))
    assert (outcome.status, outcome.incumbents) == (status, ())


@pytest.mark.parametrize("ending", ["LOCALLY_SOLVED", "LOCALLY_INFEASIBLE"])
def test_a_search_that_used_all_its_time_is_never_reported_as_finished(ending):
    assert read("Juniper", changed_reply("Juniper", ending, solve_time=10.2), time_limit=10).status == "time_limit"
