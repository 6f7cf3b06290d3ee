"""What happens when Bonmin breaks down. Here it runs in the test's own process, where the fault can be staged."""

import re

import casadi
import numpy as np
import pytest
from dc_grids import tiny_grid
from grids import powermodels_grid

from pydcots.cli import main
from pydcots.engines.embedded import ac_ots
from pydcots.engines.protocol import Incumbent, SolverLimits, SolverStatus, SwitchingRules
from pydcots.runtime.worker import WorkerCrashError


@pytest.mark.parametrize(("faults", "status"), [(1, SolverStatus.LOCALLY_OPTIMAL), (99, SolverStatus.SOLVER_ERROR)])
def test_a_fault_restarts_the_search_and_loses_no_plan(monkeypatch, faults, status):
    def faulty(*arguments, build=casadi.nlpsol):
        def solve_then_fail(**values):
            solver(**values)
            raise RuntimeError("Error in Function::call:\nstaged")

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
    assert outcome.detail.endswith("last error: staged") == (status == SolverStatus.SOLVER_ERROR)


@pytest.mark.parametrize(
    ("ending", "status"),
    [(KeyboardInterrupt(), SolverStatus.INTERRUPTED), (WorkerCrashError("It died."), SolverStatus.SOLVER_ERROR)],
)
def test_an_interrupt_or_a_crash_keeps_the_plan_found(monkeypatch, ending, status):
    grid = tiny_grid(0)
    plan = Incumbent(closed=np.arange(7) > 0, p=np.zeros(4), flow=np.zeros(7), objective=1.0)

    def find_then_end(*_, timeout, on_message):
        on_message(plan)
        raise ending

    monkeypatch.setattr(ac_ots.Worker, "call", find_then_end)
    outcome = ac_ots.solve_ac_ots(grid, SwitchingRules(grid.all_closed()), SolverLimits())
    assert (outcome.status, outcome.incumbents, outcome.detail) == (status, (plan,), str(ending))


def test_a_casadi_without_bonmin_points_to_the_other_engine(monkeypatch, capsys):
    monkeypatch.setattr(casadi, "has_nlpsol", lambda name: name != "bonmin")
    assert main(["solve", "case3_lmbd", "--method", "ac", "--audit", "off"]) == 2
    assert re.search(r"needs Bonmin.*--engine powermodels", capsys.readouterr().err)
