"""One run in a process that can be killed, and the verdict on how that process ended."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from pydcots import __version__
from pydcots.api.conclusion import software_versions
from pydcots.api.pipeline import run_solve
from pydcots.engines import start_engine
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.powermodels.engine import JUNIPER_GRACE_FRACTION, JUNIPER_METHODS
from pydcots.engines.powermodels.process import START_SECONDS, WARM_UP_SECONDS
from pydcots.report.storage.result_file import encode_result
from pydcots.runtime.errors import MissingDependencyError, PydcotsError
from pydcots.runtime.progress import STARTING_JULIA
from pydcots.runtime.worker import Worker, WorkerCrashError, WorkerTimeoutError
from pydcots.study.figures import main_figures
from pydcots.study.idle_workers import IdleWorkers
from pydcots.study.runs import StudyRun

_WATCH_SECONDS = 0.1  # How long a run may be over its memory limit; each look walks its processes.
_JULIA_START_SECONDS = START_SECONDS + 2 * WARM_UP_SECONDS
_TOLERATED_OVERRUN = 0.1  # Of the time limit: what a run may take for the AC check that it cannot do without.
_MEMORY_WORDS = ("bad_alloc", "MemoryError", "out of memory", "insufficient memory", "memory allocation")


class Ending(StrEnum):
    """How a run's process ended: the table's `outcome`."""

    FINISHED = "finished"
    FAILED = "failed"
    """It ended with an error message, as on a grid that has no AC solution to start from."""
    CRASHED = "crashed"
    OUT_OF_MEMORY = "out_of_memory"
    OVERRAN = "overran"


@dataclass(frozen=True)
class Allowance:
    grace: float
    """The seconds that a run may take beyond its time limit and a tenth of it."""
    gigabytes: float = math.inf


@dataclass(frozen=True)
class Attempt:
    outcome: Ending
    seconds: float
    message: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    result: dict[str, Any] | None = None


def attempt(run: StudyRun, allowance: Allowance, is_cancelled: Callable[[], bool], idle: IdleWorkers) -> Attempt:
    """Whatever happens to the run is in the answer. Only a missing part, which would fail every run, is raised.

    A run on Julia takes over the process of one that ended well, so that a job starts Julia once.
    """
    on_julia = run.inputs.settings.engine == "powermodels"

    def make_in(worker: Worker) -> Attempt:
        with contextlib.ExitStack() as cleanup:
            cleanup.enter_context(worker)
            made = _attempt_in(worker, run, allowance, is_cancelled)
            if on_julia and made.outcome in (Ending.FINISHED, Ending.FAILED):
                cleanup.pop_all()
                idle.put(worker)
        return made

    if on_julia and (used := idle.take()):
        made = make_in(used)
        if made.outcome != Ending.OUT_OF_MEMORY:  # or that memory may have been an earlier run's
            return made
    return make_in(Worker("run's"))


def _attempt_in(worker: Worker, run: StudyRun, allowance: Allowance, is_cancelled: Callable[[], bool]) -> Attempt:
    settings = run.inputs.settings
    on_julia = settings.engine == "powermodels"
    overrun = JUNIPER_GRACE_FRACTION if on_julia and settings.method in JUNIPER_METHODS else _TOLERATED_OVERRUN
    began, kills_before = time.monotonic(), _kernel_memory_kills()
    with _Watch(worker, allowance.gigabytes, is_cancelled) as watch:
        try:
            waited = worker.call(_start_julia, settings.method, timeout=_JULIA_START_SECONDS) if on_julia else None
            return worker.call(_solve, run, waited, timeout=settings.time_limit * (1 + overrun) + allowance.grace)
        except MissingDependencyError:
            raise
        except (PydcotsError, MemoryError) as error:
            outcome, message = _diagnose(error, _kernel_memory_kills() > kills_before)
    if watch.exceeded:
        outcome, message = Ending.OUT_OF_MEMORY, f"The run passed its memory limit of {allowance.gigabytes:g} GB."
    versions = {"pydcots": __version__} if on_julia else software_versions(EmbeddedEngine())
    return Attempt(outcome, time.monotonic() - began, message, versions)


def _start_julia(method: str) -> float:
    """The seconds that it took."""
    began = time.monotonic()
    start_engine("powermodels", method=method)
    return time.monotonic() - began


def _solve(run: StudyRun, waited_for_julia: float | None = None) -> Attempt:
    result = run_solve(run.inputs)
    if waited_for_julia is not None:
        result = replace(result, phase_seconds={**result.phase_seconds, STARTING_JULIA: waited_for_julia})
    notes, versions = " ".join(result.notes), dict(result.versions)
    return Attempt(Ending.FINISHED, result.seconds, notes, versions, main_figures(result), encode_result(result))


def _diagnose(error: Exception, kernel_killed: bool) -> tuple[Ending, str]:
    if isinstance(error, WorkerTimeoutError):
        return Ending.OVERRAN, str(error)
    crashed = isinstance(error, WorkerCrashError)
    if isinstance(error, WorkerCrashError) and kernel_killed and error.exit_code == -signal.SIGKILL:
        return Ending.OUT_OF_MEMORY, "The system ran out of memory and killed the run."
    if isinstance(error, MemoryError) or any(word in str(error) for word in _MEMORY_WORDS):
        return Ending.OUT_OF_MEMORY, f"The run could not get more memory. {error}".strip()
    return Ending.CRASHED if crashed else Ending.FAILED, str(error)


def _kernel_memory_kills() -> int:
    """Linux counts them. Elsewhere such a kill cannot be told from any other."""
    with contextlib.suppress(OSError, KeyError):
        return int(dict(line.split() for line in Path("/proc/vmstat").read_text().splitlines())["oom_kill"])
    return 0


class _Watch:
    """Kills the worker when the run is no longer wanted, or holds more memory than it may."""

    def __init__(self, worker: Worker, gigabytes: float, is_cancelled: Callable[[], bool]) -> None:
        self.exceeded = False
        self._worker, self._bytes, self._is_cancelled = worker, gigabytes * 1e9, is_cancelled
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "_Watch":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(_WATCH_SECONDS):
            self.exceeded |= math.isfinite(self._bytes) and self._worker.resident_bytes() > self._bytes
            if self.exceeded or self._is_cancelled():
                self._worker.close()
