"""A worker's process as its parent sees it: starting it, its pipes, and making sure that it ends."""

import contextlib
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from pydcots.runtime.errors import SolverError

KERNEL_ENDS_ORPHANS = sys.platform == "linux"

_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from pydcots.runtime.worker_loop import serve; serve({})"
# Its input ends when the parent does. A thread in the worker would not do: Julia and the solvers hold the GIL.
_GUARD = "import os, sys; os.read(0, 1); getattr(os, 'killpg', os.kill)(int(sys.argv[1]), 9)"
_OUTPUT_CHARACTERS = 2000  # Enough for a solver's last words, and short enough for an error message.
_LOG_SEARCHED_BYTES = 2**24  # A stack overflow prints tens of thousands of frames.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_STACK_FRAME = re.compile(
    r"""
    (?!in[ ]expression)\S.*[ ]at[ ].+(:\d+|[ ]\(unknown[ ]line\))([ ]\[inlined\])?  # after a signal or a fatal error
    | unknown[ ]function[ ]\(ip:.*
    | Stacktrace: | [ ]+\[\d+\][ ].* | [ ]+@[ ].*  # after an exception
    """,
    re.VERBOSE,
)

# Ctrl-C is for the parent to handle. Windows ignores `start_new_session`, and keeps Ctrl-C from a new process group.
_APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


class WorkerProcess:
    """The process, with a thread for each pipe so that the caller never blocks on one."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.inbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._log = _open_log()
        started: queue.SimpleQueue[subprocess.Popen[bytes] | OSError] = queue.SimpleQueue()
        threading.Thread(
            target=_start_and_read, args=(environment, self._log, started, self.inbox), daemon=True
        ).start()
        process = started.get()
        if isinstance(process, OSError):
            raise SolverError(f"Cannot start a worker process: {process}.")
        self.process = process
        threading.Thread(target=_write_requests, args=(process.stdin, self.outbox), daemon=True).start()
        self.kill = weakref.finalize(self, _kill, process, self.outbox, self._log)

    def describe_end(self) -> str:
        code = self.process.wait()
        cause = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        output = self.last_output()
        return f"{cause}." + (f" Its last output:\n{output}" if output else "")

    def last_output(self) -> str:
        """What the process printed last, less the stack frames that Julia prints after the cause of a failure."""
        try:
            self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LOG_SEARCHED_BYTES, 0))
            text = self._log.read().decode(errors="replace")
        except ValueError:  # the log is closed when another thread killed the process
            return ""
        lines = [line for line in _COLOUR.sub("", text).splitlines() if not _STACK_FRAME.fullmatch(line)]
        return "\n".join(lines).strip()[-_OUTPUT_CHARACTERS:]


def _open_log() -> IO[bytes]:
    """On a full disk there is no temporary file, and the process runs without a log."""
    try:
        return tempfile.TemporaryFile()
    except OSError:
        return Path(os.devnull).open("r+b")


def _start_and_read(environment: Mapping[str, str], log: IO[bytes], started: Any, inbox: Any) -> None:
    # Linux ends the child with the thread that started it, so that must be this one, which outlives it.
    with contextlib.ExitStack() as exits:
        try:
            process = subprocess.Popen(
                [sys.executable, "-c", _BOOT.format(KERNEL_ENDS_ORPHANS), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **environment},
                **_APART,
            )
            if not KERNEL_ENDS_ORPHANS:
                exits.enter_context(_guarded(process))
        except OSError as error:
            started.put(error)
            return
        started.put(process)
        _read_replies(process, inbox)


@contextlib.contextmanager
def _guarded(process: "subprocess.Popen[bytes]") -> Iterator[None]:
    """Within the block, a small process of its own kills `process` if this one dies."""
    command = [sys.executable, "-I", "-S", "-c", _GUARD, str(process.pid)]
    quiet = subprocess.DEVNULL
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, **_APART) as guard:
            try:
                yield
            finally:
                guard.kill()
    finally:
        process.kill()


def _read_replies(process: "subprocess.Popen[bytes]", inbox: Any) -> None:
    assert process.stdout
    with process.stdout as replies:
        try:
            while True:
                inbox.put(pickle.load(replies))
        except (EOFError, OSError, pickle.UnpicklingError):
            process.wait()
            inbox.put(("ended", None))
        except Exception as error:
            process.kill()
            process.wait()
            inbox.put(("error", SolverError(f"A worker's reply could not be read: {error}")))


def _write_requests(requests: IO[bytes], outbox: Any) -> None:
    with contextlib.suppress(OSError), requests:
        while (request := outbox.get()) is not None:
            requests.write(request)
            requests.flush()


def _kill(process: "subprocess.Popen[bytes]", outbox: Any, log: IO[bytes]) -> None:
    if sys.platform != "win32" and process.poll() is None:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
    outbox.put(None)
    log.close()
