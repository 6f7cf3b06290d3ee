"""A child process that runs functions on request, and that can be killed at any moment.

`multiprocessing` will not do: forking breaks solvers and Julia, and its spawn method runs the user's script
again unless that has a `__main__` guard. This child is a fresh interpreter that imports only what it is sent.
"""

import contextlib
import math
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.runtime.worker_loop import emit
from pydcots.runtime.worker_process import WorkerProcess

__all__ = ["ONE_THREAD", "Worker", "WorkerCrashError", "WorkerTimeoutError", "emit"]

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_SECONDS = 0.2  # How late Ctrl-C may be on Windows, where a signal does not end a wait.
# A scheduler signals a job's processes one by one. This is how long the parent waits for its own turn before it
# takes a worker's end for a crash, and so how late it learns of a worker that was signalled alone.
_SIGNAL_SPREAD_SECONDS = 2.0


class WorkerTimeoutError(SolverError):
    """The call outlasted its time, and the process was killed."""


class WorkerCrashError(SolverError):
    """The process died during the call. A negative `exit_code` is a signal."""

    def __init__(self, message: str, exit_code: int | None = None) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class Worker:
    """Starts on the first call, and again on the call after a crash, time-out or interrupt. One call at a time."""

    def __init__(self, name: str, *, environment: Mapping[str, str] | None = None) -> None:
        self._name = name
        self._environment = {**ONE_THREAD, **(environment or {})}
        self._child: WorkerProcess | None = None
        self._retired = False
        self._starting = threading.Lock()

    @property
    def pid(self) -> int | None:
        """None while no process is running."""
        child = self._child
        return child.process.pid if child and child.process.poll() is None else None

    def resident_bytes(self) -> int:
        """The memory that the process and its children hold now."""
        import psutil

        if (pid := self.pid) is not None:
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
        return 0

    def last_output(self) -> str:
        """What the process has printed last. Ask between calls."""
        child = self._child
        return child.last_output() if child else ""

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        timeout: float = math.inf,
        on_message: Callable[[Any], None] | None = None,
    ) -> T:
        """Run an importable function in the child. What it passes to `emit` reaches `on_message` here."""
        self.submit(function, *arguments)
        return self.result(timeout=timeout, on_message=on_message)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Begin a call, to be collected with `result`."""
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        with self._starting:
            if self._retired:
                raise WorkerCrashError(f"The {self._name} process was stopped.")
            child = self._child
            if child is None or self.pid is None:
                self.close()
                self._child = child = WorkerProcess(self._environment)
        child.outbox.put(request)

    def result(self, *, timeout: float = math.inf, on_message: Callable[[Any], None] | None = None) -> Any:
        try:
            kind, value = self._await_reply(Deadline(timeout), on_message)
        except BaseException:
            self.close()
            raise
        if kind == "error":
            raise value
        return value

    def close(self) -> None:
        """Kill the process. Another thread may call this to end a call that is under way."""
        child, self._child = self._child, None
        if child:
            child.kill()

    def retire(self) -> None:
        """Close, and refuse any call that another thread is about to make."""
        with self._starting:
            self._retired = True
        self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _await_reply(self, deadline: Deadline, on_message: Callable[[Any], None] | None) -> tuple[str, Any]:
        child = self._child
        if child is None:
            raise WorkerCrashError(f"The {self._name} process was stopped.")
        while True:
            try:
                kind, value = child.inbox.get(timeout=min(_POLL_SECONDS, deadline.remaining))
            except queue.Empty:
                kind, value = "silence", None
            if kind in ("value", "error"):
                return kind, value
            if kind == "ended":
                if -child.process.returncode in (signal.SIGINT, signal.SIGTERM):
                    self._await_own_signal(child, deadline)
                raise WorkerCrashError(f"The {self._name} process {child.describe_end()}", child.process.returncode)
            if kind == "message" and on_message:
                on_message(value)
            if deadline.passed and child.inbox.empty():
                raise WorkerTimeoutError(f"The {self._name} process overran its time limit and was stopped.")

    def _await_own_signal(self, child: WorkerProcess, deadline: Deadline) -> None:
        """Ends early with the interrupt, or when the thread that got it closes this worker."""
        spread = Deadline(min(_SIGNAL_SPREAD_SECONDS, deadline.remaining))
        while self._child is child and not spread.passed:
            time.sleep(min(_POLL_SECONDS, spread.remaining))
