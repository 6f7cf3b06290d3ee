"""The one Julia process that all engines of a Python process share."""

import json
import math
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from pydcots.engines.powermodels import inside_julia
from pydcots.engines.powermodels.installation import advice_on_repair, juliacall_variables
from pydcots.runtime.errors import MissingDependencyError, SolverError
from pydcots.runtime.worker import Worker, WorkerTimeoutError

START_SECONDS = 1800.0
"""Julia may have to compile its packages again, which takes many minutes. A start that hangs must end too."""
WARM_UP_SECONDS = 300.0


class JuliaProcess:
    """Starts on first use, and again after a crash, an overrun or Ctrl-C. Threads take turns."""

    def __init__(self) -> None:
        self._worker = Worker("Julia", environment=inside_julia.ENVIRONMENT)
        self._turn = threading.RLock()
        self._loaded_pid: int | None = None
        self._warm: set[str] = set()
        self._versions: dict[str, str] = {}

    @property
    def pid(self) -> int | None:
        return self._worker.pid

    def start(self, warm_ups: Mapping[str, dict[str, Any]] | None = None) -> None:
        """Load the Julia package, and solve those of these named requests that this process has not yet met.

        Julia cannot keep all that it compiles. The rest, up to a few seconds, would count as a solver's time.
        """
        with self._turn:
            self._require_loaded()
            for problem, request in (warm_ups or {}).items():
                if problem not in self._warm:
                    self._warm.add(problem)
                    with suppress(SolverError, MemoryError):  # the run meets that error itself, and reports it
                        self._call(inside_julia.solve, _encode(request), timeout=WARM_UP_SECONDS)
                    self._require_loaded()

    def versions(self) -> dict[str, str]:
        """Of the last start, so that reporting a run whose process was stopped does not start another."""
        if not self._versions:
            self.start()
        return dict(self._versions)

    def solve(self, request: dict[str, Any], *, timeout: float = math.inf, folder: str | None = None) -> dict[str, Any]:
        """The time that a restart takes is not counted. Files that the request names are in `folder`."""
        text = _encode(request)
        with self._turn:
            self.start()
            return json.loads(self._call(inside_julia.solve, text, folder, timeout=timeout))

    def close(self) -> None:
        self._loaded_pid = None
        self._worker.close()

    def _require_loaded(self) -> None:
        if self.pid is not None and self.pid == self._loaded_pid:
            return
        try:
            self._load()
        except BaseException:
            self.close()  # a half-loaded Julia would not see a repaired installation
            raise
        self._loaded_pid, self._warm = self.pid, set()

    def _load(self) -> None:
        try:
            self._versions = json.loads(self._call(inside_julia.load, juliacall_variables(), timeout=START_SECONDS))
        except WorkerTimeoutError:
            raise SolverError(f"Julia did not start within {START_SECONDS:g} seconds, and was stopped.") from None
        except inside_julia.LoadError as error:
            # Where juliacall or a compiler fails, the exception says only that. Julia has printed why.
            cause = "\n".join(filter(None, (str(error), self._worker.last_output())))
            raise MissingDependencyError(
                f"Julia or one of its packages did not load. {advice_on_repair()} The cause:\n{cause}"
            ) from None

    def _call(self, function: Callable[..., str], *arguments: object, timeout: float) -> str:
        try:
            return self._worker.call(function, *arguments, timeout=timeout)
        except KeyboardInterrupt:
            self.close()  # wherever it struck, no stale reply may answer the next request
            raise


def shared_process() -> JuliaProcess:
    return _process_of(os.getpid())


@cache
def _process_of(pid: int) -> JuliaProcess:
    """A forked child must not write into its parent's pipes."""
    return JuliaProcess()


def _encode(request: dict[str, Any]) -> str:
    return json.dumps(request, allow_nan=False)
