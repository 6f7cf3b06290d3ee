"""scripts/cross_validate.py. The embedded engine, sometimes spoilt, stands in for PowerModels."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from pydcots.engines import powermodels
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import SolverStatus, SwitchingOutcome

SCRIPT = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "cross_validate.py")))


class NeverSwitches(EmbeddedEngine):
    def switching(self, network, formulation, rules, limits):
        return super().switching(network, formulation, replace(rules, max_open=0), limits)


class RunsOutOfTime(EmbeddedEngine):
    def switching(self, network, formulation, rules, limits):
        return SwitchingOutcome(SolverStatus.TIME_LIMIT)


class ReversesFlows(EmbeddedEngine):
    def ac_opf(self, network, closed, **options):
        outcome = super().ac_opf(network, closed, **options)
        solution = outcome.solution and replace(outcome.solution, s_from=-outcome.solution.s_from)
        return replace(outcome, solution=solution)


@pytest.mark.parametrize(
    ("stand_in_engine", "methods", "status", "line"),
    [
        (EmbeddedEngine, "dc c-dc o-dc", 0, "0 different, 0 undecided"),
        (NeverSwitches, "dc", 1, "1 different"),
        (ReversesFlows, "dc", 1, "DIFFERENT"),
        (RunsOutOfTime, "dc", 3, "0 different, 1 undecided"),
    ],
)
def test_the_exit_status_tells_the_verdict(monkeypatch, capsys, stand_in_engine, methods, status, line):
    monkeypatch.setitem(vars(powermodels), "PowerModelsEngine", stand_in_engine)
    assert SCRIPT.main(["case5_pjm", "--methods", *methods.split()]) == status
    assert line in capsys.readouterr().out


def test_plans_of_equal_cost_are_no_difference():
    def result(opened, objective, bound=1050.0):
        best = SimpleNamespace(opened=opened, objective=objective, switch_penalty=50.0)
        return SimpleNamespace(candidates=[best], termination="optimal", bound=bound)

    assert SCRIPT.compare_models("c-dc", [result((1,), 1000.0), result((2, 3), 950.0)], 1e-6) == SCRIPT.SAME
    assert SCRIPT.compare_models("c-dc", [result((1,), 1000.0), result((2, 3), 1000.0)], 1e-6) == SCRIPT.DIFFERENT
    too_tight = result((1,), 1000.0, bound=1100.0)
    assert SCRIPT.compare_models("c-dc", [result((1,), 1000.0), too_tight], 1e-6) == SCRIPT.DIFFERENT


def test_without_julia_it_says_what_to_run(no_julia, capsys):
    assert SCRIPT.main([]) == 2
    assert "pydcots julia install" in capsys.readouterr().err
