"""One topology's cost in every period, worked out in chunks that do not depend on the number of processes."""

import os
import queue
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from pydcots.formats.profiles.reader import Profile
from pydcots.network import Network
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Operation
from pydcots.operation.secure import audited_point
from pydcots.periods.costs import PeriodCost
from pydcots.periods.engines import CompiledFirst
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.runtime.worker import Worker, WorkerCrashError
from pydcots.security.criteria import Criteria

# Work is counted in buses times periods, of which a core does some twenty thousand a second.
_CHUNK_WORK = 4_000  # Each chunk starts cold and is pickled. Larger ones would share out less evenly.
_WORK_FOR_A_WORKER = 25_000  # Less does not repay the start of a process.
_OUTAGE_WORK = 10  # How many times longer a period takes at a level that solves its outages.
_REBUILD_WORK = 5  # The same where generators change, since each period then needs a solver of its own.
_MOST_WORKERS = 8  # By default. Each holds its own copy of the libraries.


class _Chunk(NamedTuple):
    network: Network
    profile: Profile
    criteria: Criteria
    closed: Mask | None
    deadline: Deadline


def quick_point(network: Network, criteria: Criteria, engine: CompiledFirst | None = None) -> Operation:
    """The operation of a period that is not shown, and so needs an audit only to keep a level."""
    engine = engine or CompiledFirst()
    return (
        OperatingPoint(network, engine)
        if not criteria.level.keeps_connected
        else audited_point(network, engine, criteria)
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    network: Network
    profile: Profile
    criteria: Criteria
    progress: Progress
    jobs: int | None

    @property
    def plan_slowness(self) -> float:
        """How many times longer a plan takes than the baseline: at a level, each period needs its baseline again."""
        return 1.0 if not self.criteria.level.keeps_connected else 2.5

    def costs(
        self, closed: Mask | None, periods: Indices, deadline: Deadline, *, until_failure: bool = False
    ) -> dict[int, PeriodCost]:
        """Of the baseline where `closed` is None. Periods that were not reached are missing from the result."""
        slowness = (
            _OUTAGE_WORK if self.criteria.level.limits_dispatch else _REBUILD_WORK if self.profile.generators else 1
        )
        work = slowness * len(self.network.buses)
        size = max(_CHUNK_WORK // work, 1)
        parts = [periods[first : first + size] for first in range(0, len(periods), size)]
        workers = min(self.jobs or _count_cores(), work * len(periods) // _WORK_FOR_A_WORKER, len(parts))

        def chunk(part: Indices) -> _Chunk:
            return _Chunk(self.network, self.profile.take(part), self.criteria, closed, deadline)

        found: dict[int, PeriodCost] = {}
        self.progress.advance(0, len(periods))
        with closing(_shared_out(parts, chunk, workers)) as answers:
            for part, costs in answers:
                found.update(zip(part.tolist(), costs, strict=False))
                self.progress.advance(len(found), len(periods))
                if deadline.passed or (until_failure and any(each.failed for each in costs)):
                    break
        return found


def _shared_out(
    parts: list[Indices], chunk: Callable[[Indices], _Chunk], count: int
) -> Generator[tuple[Indices, list[PeriodCost]], None, None]:
    """In the parts' order, so that stopping at the first failure does not depend on timing."""
    if count < 2:
        for part in parts:
            yield part, _solve_chunk(chunk(part))
        return
    workers = [Worker("period") for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def ask(part: Indices) -> list[PeriodCost] | None:
        worker = idle.get()
        try:
            return worker.call(_solve_chunk, chunk(part))
        except WorkerCrashError:
            return None
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    try:
        for part, costs in zip(parts, threads.map(ask, parts), strict=True):
            yield part, _solve_chunk(chunk(part)) if costs is None else costs
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.retire()


def _solve_chunk(chunk: _Chunk) -> list[PeriodCost]:
    network, profile, criteria, closed, deadline = chunk
    # The limits of `no-worse` come from the baseline's dispatch, which must not depend on the period before.
    engine = None if criteria.level.limits_dispatch else CompiledFirst()
    costs = []
    for period in range(len(profile)):
        if deadline.passed:
            break
        point = quick_point(profile.network_at(network, period), criteria, engine)
        if closed is None:
            costs.append(PeriodCost.of(point.baseline(), Deadline()))
            continue
        if criteria.level.keeps_connected:
            point.baseline()
        costs.append(PeriodCost.of(point.dispatch(closed, deadline), deadline))
    return costs


def _count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_WORKERS)
