"""Processes that have started Julia, and wait for the next run."""

import threading

from pydcots.runtime.worker import Worker


class IdleWorkers:
    """Each is closed after `seconds` without a run, since a cluster's worker never learns that a study has ended."""

    def __init__(self, seconds: float = 60.0) -> None:
        self._seconds = seconds
        self._timers: dict[Worker, threading.Timer] = {}
        self._lock = threading.Lock()

    def take(self) -> Worker | None:
        with self._lock:
            if not self._timers:
                return None
            worker, timer = self._timers.popitem()
        timer.cancel()
        return worker

    def put(self, worker: Worker) -> None:
        timer = threading.Timer(self._seconds, self._expire, [worker])
        timer.daemon = True
        with self._lock:
            self._timers[worker] = timer
        timer.start()

    def close(self) -> None:
        while worker := self.take():
            worker.close()

    def _expire(self, worker: Worker) -> None:
        with self._lock:
            if self._timers.get(worker) is not threading.current_thread():  # a run has just taken it
                return
            del self._timers[worker]
        worker.close()
