"""What happens when Bonmin breaks down. Here it runs in the test's own process, where the fault can be staged."""

import casadi
import pytest
from grids import powermodels_grid

from pydcots.engines.embedded import ac_ots
from pydcots.engines.protocol import SolverLimits, SolverStatus, SwitchingRules


@pytest.mark.parametrize(("faults", "status"), [(1, SolverStatus.LOCALLY_OPTIMAL), (99, SolverStatus.SOLVER_ERROR)])
def test_a_fault_restarts_the_search_and_loses_no_plan(monkeypatch, faults, status):
    def faulty(*arguments, build=casadi.nlpsol):
        def solve_then_fail(**values):
            solver(**values)
            raise RuntimeError("staged")

        solver = build(*arguments)
        attempts.append(solver)
        return solve_then_fail if len(attempts) <= faults else solver

    def call_here(_, function, *arguments, timeout, on_message):
        monkeypatch.setattr(ac_ots, "emit", on_message)
        return function(*arguments)

    attempts, grid = [], powermodels_grid("case5.m")
    monkeypatch.setattr(casadi, "nlpsol", faulty)
    monkeypatch.setattr(ac_ots.Worker, "call", call_here)
    outcome = ac_ots.solve_ac_ots(grid, SwitchingRules(grid.all_closed()), SolverLimits())
    assert outcome.status == status
    assert outcome.incumbents[0].objective == pytest.approx(15174, abs=1)
    assert len(attempts) > 1
