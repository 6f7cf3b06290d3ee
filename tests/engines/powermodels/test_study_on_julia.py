"""A study starts Julia once for each job. The processes are real, and Julia is the stand-in."""

import contextlib
import sys
import threading

import psutil
import pytest

import pydcots
from pydcots.runtime.worker import Worker, WorkerCrashError, WorkerTimeoutError
from pydcots.study import attempt
from pydcots.study.idle_workers import IdleWorkers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in sends POSIX signals")


def study(folder, runs):
    scales = [1 + run / 100 for run in range(runs)]
    options = {"methods": "dc", "engine": "powermodels", "audit": "off"}
    return pydcots.run_study("case3_lmbd", folder=folder / "study", load_scales=scales, **options).outcome.tolist()


def starts(stand_in):
    return [call["pid"] for call in stand_in.calls() if call["call"] == "import"]


def test_runs_share_one_julia_which_ends_with_the_study(stand_in, tmp_path):
    assert study(tmp_path, 3) == 3 * ["failed"]  # the stand-in solves no baseline
    (pid,) = starts(stand_in)
    with contextlib.suppress(psutil.NoSuchProcess):
        assert not psutil.wait_procs([psutil.Process(pid)], timeout=60)[1]


@pytest.mark.parametrize(
    ("error", "outcomes"),
    [
        (WorkerCrashError("It died."), ["finished", "crashed", "finished"]),
        (WorkerTimeoutError("It hung."), ["finished", "overran", "finished"]),
        (MemoryError(), 3 * ["finished"]),  # made again in a fresh process, where no earlier run holds memory
    ],
)
def test_a_run_that_breaks_its_process_goes_alone(monkeypatch, tmp_path, error, outcomes):
    used, closed = [], []

    def call(worker, function, *_, timeout):
        if function is attempt._solve:
            assert timeout < 1000  # Julia's start has a limit of its own
            used.append(worker)
            if len(used) == 2:
                raise error
        return attempt.Attempt(attempt.Ending.FINISHED, 0.0, summary={"status": "unchanged"}, result={})

    monkeypatch.setattr(Worker, "call", call)
    monkeypatch.setattr(Worker, "close", lambda worker: closed.append(worker))
    assert study(tmp_path, 3) == outcomes
    assert used[0] is used[1] is not used[2] is used[-1]
    assert closed == [used[0], used[2]]


def test_a_process_that_gets_no_further_run_is_closed(monkeypatch):
    idle, worker, closed = IdleWorkers(seconds=0), Worker("test"), threading.Event()
    monkeypatch.setattr(worker, "close", closed.set)
    idle.put(worker)
    assert closed.wait(60)
    assert idle.take() is None
