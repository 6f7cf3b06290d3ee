"""The life of Julia's process. The worker is real; what it loads is the stand-in of stand_in/juliacall.py."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import pydcots
from pydcots.engines import start_engine
from pydcots.engines.powermodels import PowerModelsEngine, installation, process
from pydcots.engines.powermodels import engine as engine_module
from pydcots.engines.powermodels.tiny_case import RULES, custom_model, network_for, tiny_network
from pydcots.engines.protocol import SolverLimits, SolverStatus

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in sends POSIX signals")

WARM_UP = ["import", "opf ac ipopt"]


def ac_opf(engine, **options):
    return engine.ac_opf(tiny_network(), tiny_network().all_closed(), **options)


def assert_next_call_works(stand_in, engine, old_pid):
    assert not psutil.pid_exists(old_pid)
    stand_in.behave("answer")
    assert ac_opf(engine).detail == "Ipopt reached its iteration limit"
    assert [call["call"] for call in stand_in.calls() if call["pid"] != old_pid] == ["import", "opf ac ipopt"]


@pytest.mark.parametrize(
    ("method", "models"),
    [
        (None, []),
        ("dc", ["ots dc highs"]),
        ("qc", ["ots qc juniper"]),
        ("o-dc", ["custom_dc_ots dc highs"]),
        ("auto", ["custom_dc_ots dc highs"]),
    ],
)
def test_start_warms_up_only_what_is_used_and_once_in_a_bare_process_of_its_own(stand_in, method, models):
    for _ in range(2):
        assert start_engine("powermodels", method=method).versions() == {"julia": "stand-in"}
    calls = stand_in.calls()
    assert [call["call"] for call in calls] == WARM_UP + models
    assert all(call["pid"] != os.getpid() and call["heavy_modules"] == [] for call in calls)
    assert "juliacall" not in sys.modules


def test_engines_and_threads_share_one_process(stand_in):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: ac_opf(start_engine("powermodels")), range(3)))
    assert [call["call"] for call in stand_in.calls()] == WARM_UP + 3 * ["opf ac ipopt"]
    assert len({call["pid"] for call in stand_in.calls()}) == 1


def test_each_reply_is_read_as_its_solvers(stand_in):
    engine, limits = start_engine("powermodels"), SolverLimits()
    assert engine.switching(network_for("dc"), "dc", RULES, limits).status == SolverStatus.INFEASIBLE
    assert engine.custom_dc_switching(network_for("dc"), custom_model(), RULES, limits).status == "infeasible"
    assert engine.switching(tiny_network(), "qc", RULES, limits).status == SolverStatus.NO_SOLUTION_FOUND


def test_load_that_is_cut_off_needs_no_julia(stand_in):
    outcome = PowerModelsEngine().ac_opf(tiny_network(), ~tiny_network().select_branches([1, 3]))
    assert (outcome.status, stand_in.calls()) == (SolverStatus.INFEASIBLE, [])


def test_a_crash_is_named_and_the_next_call_works(stand_in):
    engine, pid = start_engine("powermodels"), process.shared_process().pid
    stand_in.behave("crash")
    with pytest.raises(pydcots.SolverError, match=r"(?s)The Julia process was ended by signal 9.*chatters"):
        ac_opf(engine)
    assert engine.versions() == {"julia": "stand-in"}
    assert_next_call_works(stand_in, engine, pid)


def test_a_death_between_calls_goes_unnoticed(stand_in):
    engine, pid = start_engine("powermodels"), process.shared_process().pid
    psutil.Process(pid).kill()
    while process.shared_process().pid:
        pass
    assert_next_call_works(stand_in, engine, pid)


@pytest.mark.parametrize("problem", ["opf", "ots"])
def test_an_overrun_is_a_time_limit_and_the_next_call_works(stand_in, monkeypatch, caplog, problem):
    engine, pid = start_engine("powermodels"), process.shared_process().pid
    monkeypatch.setattr(engine_module, "GRACE_SECONDS", 0.0)
    stand_in.behave("hang")
    if problem == "opf":
        outcome = ac_opf(engine, time_limit=0.05)
    else:
        outcome = engine.switching(tiny_network(), "ac", RULES, SolverLimits(time_limit=0.05))
    assert outcome.status == SolverStatus.TIME_LIMIT
    assert "The Julia process overran its time limit" in caplog.text
    assert_next_call_works(stand_in, engine, pid)


def test_a_start_that_hangs_is_an_error_and_no_time_limit(stand_in, monkeypatch):
    monkeypatch.setattr(process, "START_SECONDS", 0.5)
    stand_in.behave("hang")
    with pytest.raises(pydcots.SolverError, match="Julia did not start"):
        ac_opf(PowerModelsEngine())
    assert process.shared_process().pid is None


@pytest.mark.parametrize("failure", ["raise", "crash"])
def test_a_formulation_that_fails_in_warm_up_fails_alone(stand_in, failure):
    stand_in.behave(f"{failure} on qc")
    engine = start_engine("powermodels", method="qc")
    assert engine.switching(tiny_network(), "lpac", RULES, SolverLimits()).status == SolverStatus.NO_SOLUTION_FOUND
    with pytest.raises(pydcots.SolverError, match=r"told to fail|signal 9"):
        engine.switching(tiny_network(), "qc", RULES, SolverLimits())


def test_the_log_and_the_time_line_show_the_wait_for_julia(stand_in, capsys):
    result = pydcots.evaluate(tiny_network(), engine="powermodels", log=True)
    assert re.match(r"\[.* s\] starting Julia\n\[.* s\] starting Julia: ready", capsys.readouterr().err)
    assert result.phase_seconds["starting Julia"] > 0
    assert re.search(r"(?m)^Time .*\(baseline [^J]*\), after \S+ s to start Julia$", str(result))


def test_highs_needs_no_name_outside_ascii_to_reach_the_temporary_folder(stand_in, tmp_path, monkeypatch):
    temporary = tmp_path / "Þórunn"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    PowerModelsEngine().switching(network_for("dc"), "dc", RULES, SolverLimits())
    assert Path(os.fsdecode((tmp_path / "file of incumbents").read_bytes())).parents[1] == temporary.resolve()
    assert psutil.Process(process.shared_process().pid).cwd() == str(Path.cwd())
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("when", ["starting", "solving"])
def test_ctrl_c_kills_the_process_and_the_next_call_works(stand_in, when):
    engine = start_engine("powermodels") if when == "solving" else PowerModelsEngine()
    stand_in.behave("press Ctrl-C")
    with pytest.raises(KeyboardInterrupt):
        ac_opf(engine)
    assert_next_call_works(stand_in, engine, stand_in.calls()[0]["pid"])


def test_an_error_in_julia_keeps_the_process(stand_in):
    engine, pid = start_engine("powermodels"), process.shared_process().pid
    stand_in.behave("raise")
    with pytest.raises(pydcots.SolverError, match="the stand-in was told to fail"):
        ac_opf(engine)
    stand_in.behave("answer")
    assert ac_opf(engine).status == SolverStatus.NO_SOLUTION_FOUND
    assert process.shared_process().pid == pid


def test_packages_that_do_not_load_give_the_cause_and_are_tried_again(stand_in):
    stand_in.behave("fail to load")
    with pytest.raises(pydcots.MissingDependencyError, match=r"The cause:\nthe stand-in has no packages$"):
        start_engine("powermodels")
    assert_next_call_works(stand_in, PowerModelsEngine(), stand_in.calls()[0]["pid"])


@pytest.mark.parametrize(
    ("own_julia", "advice"),
    [(True, "that you manage. It needs PythonCall in juliacall's version"), (False, "Run `pydcots julia install` to")],
)
def test_a_missing_pythoncall_gives_julias_error_and_advice_that_fits(stand_in, monkeypatch, own_julia, advice):
    monkeypatch.setattr(installation, "_uses_own_julia", lambda: own_julia)
    monkeypatch.setattr(process, "juliacall_variables", dict)
    stand_in.behave("lack PythonCall")
    with pytest.raises(pydcots.MissingDependencyError, match=rf"(?s){advice}.*PythonCall not found in current path.$"):
        start_engine("powermodels")


@pytest.mark.parametrize("source", ["file", "stdin"])  # from stdin, as in a notebook, __main__ has no file
def test_a_script_needs_no_main_guard(stand_in, tmp_path, source):
    code = (
        "import pydcots\n"
        "print('started')\n"
        "from pydcots.engines.powermodels.tiny_case import tiny_network\n"
        "print(pydcots.evaluate(tiny_network(), engine='powermodels').status)\n"
    )
    (tmp_path / "script.py").write_text(code)
    command = [sys.executable, "script.py" if source == "file" else "-"]
    done = subprocess.run(command, input=code, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("started\nno_ac_solution\n", "")
    assert not psutil.pid_exists(stand_in.calls()[0]["pid"])
