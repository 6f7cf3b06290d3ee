import operator
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest

from pydcots import InputError, SolverError
from pydcots.runtime import worker as worker_module
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import require_choice
from pydcots.runtime.interrupts import interruptible
from pydcots.runtime.worker import Worker, WorkerCrashError, WorkerTimeoutError, emit


@pytest.fixture
def worker():
    with Worker("test") as worker:
        yield worker


def test_one_process_serves_every_call_and_ends_with_the_worker(worker):
    pid = worker.call(os.getpid)
    assert pid != os.getpid()
    assert worker.call(os.getpid) == pid
    worker.close()
    assert not psutil.pid_exists(pid)


def test_printing_does_not_spoil_the_replies(worker, capfd):
    assert worker.call(os.write, 1, b"banner\n") == 7
    assert capfd.readouterr() == ("", "")


def test_messages_arrive_before_the_answer(worker):
    heard = []
    worker.call(emit, {"cost": 3}, on_message=heard.append)
    assert heard == [{"cost": 3}]


def test_our_errors_keep_their_class_and_others_their_name(worker):
    with pytest.raises(InputError, match="method"):
        worker.call(require_choice, "method", "x", ("dc",))
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        worker.call(operator.truediv, 1, 0)


def test_the_call_after_a_crash_works(worker):
    with pytest.raises(WorkerCrashError, match="signal 9"):
        worker.call(signal.raise_signal, signal.SIGKILL)
    assert worker.call(abs, -2) == 2


# As Julia 1.10.4 prints them, with the paths cut short.
SIGNAL = "[18566] signal (11.1): Segmentation fault\nin expression starting at none:1\n"
NATIVE_FRAMES = (
    "unsafe_store! at ./pointer.jl:146 [inlined]\nf at ./none:1\nunknown function (ip: 0x7f729a8fc36c)\n"
    "__libc_start_main at libc.so.6 (unknown line)\n"
)
ERROR = "ERROR: x\n"
JULIA_FRAMES = "Stacktrace:\n [1] error(s::String)\n   @ Base ./error.jl:35\n"


@pytest.mark.parametrize(("cause", "frames"), [(SIGNAL, NATIVE_FRAMES), (ERROR, JULIA_FRAMES)])
def test_a_crash_keeps_the_cause_that_comes_before_its_stack_frames(worker, cause, frames):
    worker.call(os.write, 2, (1000 * "chatter\n" + cause + 1000 * frames).encode())
    with pytest.raises(WorkerCrashError) as crash:
        worker.call(os._exit, 1)
    assert str(crash.value).endswith(f"chatter\n{cause.strip()}")
    assert len(str(crash.value)) < 2100


def test_an_overrun_call_is_killed(worker):
    pid = worker.call(os.getpid)
    with pytest.raises(WorkerTimeoutError):
        worker.call(time.sleep, 600, timeout=0.05)
    assert not psutil.pid_exists(pid)


def test_a_retired_worker_does_not_start_again(worker):
    worker.retire()
    with pytest.raises(WorkerCrashError, match="stopped"):
        worker.call(os.getpid)
    assert worker.pid is None


def test_ctrl_c_is_for_the_parent(worker):
    pid = worker.call(os.getpid)
    worker.call(signal.raise_signal, signal.SIGINT)
    assert worker.pid == pid


def test_a_worker_does_not_pass_off_what_sigterm_cut_short_as_finished(worker, monkeypatch):
    monkeypatch.setattr(worker_module, "_SIGNAL_SPREAD_SECONDS", 0.0)
    code = "import signal\nfrom pydcots.runtime.interrupts import *\nwith uninterrupted(): signal.raise_signal(15)"
    with pytest.raises(WorkerCrashError, match="signal 15"):
        worker.call(exec, code, {})


def test_a_signal_to_the_whole_job_is_an_interrupt_though_the_worker_gets_it_first(worker, monkeypatch):
    monkeypatch.setattr(worker_module, "_SIGNAL_SPREAD_SECONDS", 60.0)
    pid = worker.call(os.getpid)

    def scheduler():
        os.kill(pid, signal.SIGTERM)
        while psutil.pid_exists(pid):
            time.sleep(0.01)
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)

    thread = threading.Thread(target=scheduler)
    with interruptible():
        worker.submit(time.sleep, 600)
        try:
            with pytest.raises(KeyboardInterrupt):  # noqa: PT012 (the signal may come before `start` returns)
                thread.start()
                worker.result()
        finally:
            thread.join()


@pytest.mark.parametrize("kernel_ends_orphans", sorted({False, sys.platform == "linux"}))
def test_a_busy_worker_does_not_outlive_a_killed_parent(kernel_ends_orphans):
    script = f"""
from pydcots.runtime import worker, worker_process
worker_process.KERNEL_ENDS_ORPHANS = {kernel_ends_orphans}
hold_the_gil = "from pydcots.runtime.worker import emit; import os; emit(os.getpid()); sum(range(10**10))"
worker.Worker("test").call(exec, hold_the_gil, {{}}, on_message=lambda pid: print(pid, flush=True))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    patience = Deadline(20)
    try:
        with suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                assert not patience.passed
                time.sleep(0.01)
    finally:
        with suppress(psutil.NoSuchProcess):
            child.kill()


def test_a_worker_runs_where_no_temporary_file_can_be_made(monkeypatch):
    def disk_full():
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", disk_full)
    with Worker("test") as worker:
        assert (worker.call(abs, -2), worker.last_output()) == (2, "")
