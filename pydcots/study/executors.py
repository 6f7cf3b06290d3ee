"""Where runs are made: on this machine, or on a Dask cluster."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from pydcots.runtime.errors import InputError, MissingDependencyError, PydcotsError, SolverError
from pydcots.study.attempt import Allowance, Attempt, Ending, attempt
from pydcots.study.idle_workers import IdleWorkers
from pydcots.study.runs import StudyRun

_CONNECT_SECONDS = 10  # Longer suits a slow network, and delays the message for a wrong address.
_LEAST_CLUSTER_BACKLOG = 64  # Work for workers that join later. Each run holds an open lock file and a grid.
_IDLE_ON_DASK_WORKER = IdleWorkers()


class Executor(Protocol):
    def capacity(self) -> int:
        """How many runs to have submitted at once."""

    def submit(self, run: StudyRun, allowance: Allowance) -> Any:
        """A future, to be collected when it is `done()`."""

    def collect(self, future: Any) -> Attempt: ...

    def close(self) -> None:
        """End every run that is under way."""


class LocalExecutor:
    """A thread for each run under way, which only waits for the run's process."""

    def __init__(self, jobs: int) -> None:
        self._jobs, self._threads, self._closed = jobs, ThreadPoolExecutor(jobs), threading.Event()
        self._idle = IdleWorkers()

    def capacity(self) -> int:
        return self._jobs

    def submit(self, run: StudyRun, allowance: Allowance) -> Any:
        return self._threads.submit(attempt, run, allowance, self._closed.is_set, self._idle)

    def collect(self, future: Any) -> Attempt:
        return future.result()

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
        self._idle.close()


class ClusterExecutor:
    """The grid goes out with each run and the result comes back with it. Dask gives a lost worker's runs to others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise MissingDependencyError("A scheduler needs Dask: install pydcots with its 'cluster' extra.") from None
        self._address = address
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"Cannot connect to a Dask scheduler at {address}: {error}") from None

    def capacity(self) -> int:
        """More than the cluster can run, so that workers that join later find work."""
        threads = self._client.scheduler_info().get("total_threads", 0)
        return max(2 * threads, _LEAST_CLUSTER_BACKLOG)

    def submit(self, run: StudyRun, allowance: Allowance) -> Any:
        try:
            # As bytes, which Dask neither searches for other tasks nor unpacks on the scheduler.
            return self._client.submit(pydcots_run, pickle.dumps((run, allowance)), pure=False)
        except Exception as error:
            raise self._lost(error) from None

    def collect(self, future: Any) -> Attempt:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Attempt(Ending.CRASHED, 0.0, "Each Dask worker that was given this run died.")
        except PydcotsError:
            raise
        except Exception as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._client.close()

    def _lost(self, error: Exception) -> SolverError:
        return SolverError(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Check that it is up and has "
            "the same pydcots everywhere, then run the study again: the finished runs are kept."
        )


def pydcots_run(request: bytes) -> Attempt:
    """Runs on a Dask worker, and gives its name to the task on the dashboard."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def is_cancelled() -> bool:
        # Dask never stops a running task. It only marks one whose client has gone.
        return getattr(worker.state.tasks.get(key), "state", None) == "cancelled"

    run, allowance = pickle.loads(request)
    return attempt(run, allowance, is_cancelled, _IDLE_ON_DASK_WORKER)
