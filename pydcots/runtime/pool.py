"""Does tasks, here or in worker processes, with the same outcome either way."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.runtime.worker import Worker, WorkerCrashError

Context = TypeVar("Context")
Answer = TypeVar("Answer")

_POLL_SECONDS = 0.05  # How soon a task is taken back from a pool that has lost its workers.
_OVERRUN_SECONDS = 0.15  # How long past its deadline a worker's answer is waited for.


@dataclass(eq=False)
class Ticket(Generic[Answer]):
    function: Callable[..., Answer]
    arguments: tuple[Any, ...]
    deadline: Deadline
    future: Future[Answer | None] = field(default_factory=Future)
    """None if its worker died."""


class WorkerPool(Generic[Context]):
    """A task is `function(context, *arguments)`, and never returns None. Each worker is sent the context once.

    While no worker is ready, because all are starting or have died, this process does the tasks.
    """

    def __init__(self, name: str, context: Context, jobs: int) -> None:
        self.deaths: list[str] = []
        """How each worker that died ended."""
        self._context, self._closing = context, False
        self._tickets: queue.SimpleQueue[Ticket[Any] | None] = queue.SimpleQueue()
        self._ready: set[Worker] = set()
        self._workers = [Worker(name) for _ in range(jobs if jobs > 1 else 0)]
        self._threads = [threading.Thread(target=self._serve, args=[each], daemon=True) for each in self._workers]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Answer], *arguments: Any, deadline: Deadline) -> Ticket[Answer]:
        ticket = Ticket(function, arguments, deadline)
        if len(self.deaths) < len(self._workers):
            self._tickets.put(ticket)
        return ticket

    def collect(self, ticket: Ticket[Answer]) -> Answer | None:
        """None if a worker overran the deadline."""
        future, latest = ticket.future, ticket.deadline.shifted(_OVERRUN_SECONDS)
        while self._ready or not future.cancel():
            if wait([future], _POLL_SECONDS).done:
                if (answer := future.result()) is not None:
                    return answer
                return self.collect(self.submit(ticket.function, *ticket.arguments, deadline=ticket.deadline))
            if latest.passed:
                return None
        return ticket.function(self._context, *ticket.arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        for worker in self._workers:
            self._tickets.put(None)
            worker.retire()
        for thread in self._threads:
            thread.join()

    def _serve(self, worker: Worker) -> None:
        ticket = None
        try:
            worker.call(_keep_context, self._context)
            self._ready.add(worker)
            while ticket := self._tickets.get():
                if ticket.future.set_running_or_notify_cancel():
                    ticket.future.set_result(worker.call(_do_task, ticket.function, ticket.arguments))
        except (SolverError, MemoryError) as error:
            # A fault in a task comes again when this process does it, and is raised there.
            self._ready.discard(worker)
            if not self._closing:
                crashed = isinstance(error, WorkerCrashError)
                self.deaths.append(str(error).splitlines()[0].split(" Its last")[0] if crashed else repr(error))
            worker.close()
        finally:
            self._ready.discard(worker)
            if ticket and ticket.future.running():
                ticket.future.set_result(None)


_workers_context: Any = None


def _keep_context(context: Any) -> None:
    global _workers_context
    _workers_context = context


def _do_task(function: Callable[..., Answer], arguments: tuple[Any, ...]) -> Answer:
    return function(_workers_context, *arguments)
