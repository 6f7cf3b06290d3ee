"""Work on every period, shared out in chunks that do not depend on the number of processes."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

from pydcots.engines.protocol import AcSolver
from pydcots.formats.profiles.profile import Profile
from pydcots.network import Network
from pydcots.network.period_splits import splits_in_period
from pydcots.network.splits import Split
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Operation
from pydcots.operation.secure import audited_point
from pydcots.periods.ac_solvers import CompiledFirst
from pydcots.periods.costs import PeriodCost, period_cost
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.cores import usable_cores
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.pool import WorkerPool
from pydcots.runtime.progress import Progress
from pydcots.security.criteria import Criteria

Answer = TypeVar("Answer")

# Work is counted in buses times periods, of which a core does some twenty thousand a second.
_CHUNK_WORK = 4_000  # Each chunk starts cold and is pickled. Larger ones would share out less evenly.
_WORK_FOR_A_WORKER = 25_000  # Less does not repay the start of a process.
_OUTAGE_WORK = 10  # How many times longer a period takes at a level that solves its outages.
_REBUILD_WORK = 5  # The same where generators change, since each period then needs a solver of its own.
_MOST_WORKERS = 8  # By default. Each holds its own copy of the libraries.


@dataclass(frozen=True, eq=False)
class PeriodGrids:
    """The grid in each period, and what is asked of it. A period is a 0-based position in the profile."""

    network: Network
    profile: Profile
    criteria: Criteria
    examined: frozenset[int]
    """The periods whose solutions are kept, for their outages and their congestion."""

    def at(self, period: int) -> Network:
        return self.profile.network_at(self.network, period)

    def operation(self, period: int, solver: AcSolver, *, at_level: bool = True) -> Operation[Any]:
        point = self.at(period)
        return audited_point(point, solver, self.criteria.at(point)) if at_level else OperatingPoint(point, solver)

    def splits_at(self, point: Network, splits: tuple[Split, ...]) -> tuple[Split, ...]:
        return splits_in_period(splits, self.network.generators.row, point.generators.row)

    def split(self, point: Operation[Any], splits: tuple[Split, ...]) -> Operation[Any]:
        return point.with_splits(self.splits_at(point.network, splits)) if splits else point


@dataclass(frozen=True, eq=False)
class Topology:
    closed: Mask
    splits: tuple[Split, ...]
    guarded: frozenset[int]
    """The periods in which it needs only an AC solution."""


@dataclass(frozen=True, eq=False)
class PeriodSweep:
    grids: PeriodGrids
    progress: Progress
    jobs: int | None

    @property
    def plan_slowness(self) -> float:
        """How many times longer a plan takes than the baseline: at a level, each period needs its baseline again."""
        return 2.5 if self.grids.criteria.level.keeps_connected else 1.0

    def costs(
        self, plan: Topology | None, periods: Indices, deadline: Deadline, *, until_failure: bool = False
    ) -> dict[int, PeriodCost]:
        """Of the baseline where `plan` is None. Periods that were not reached are missing from the result."""
        slowness = _REBUILD_WORK if self.grids.profile.generators or (plan and plan.splits) else 1
        slowness = _OUTAGE_WORK if self.grids.criteria.level.limits_dispatch else slowness
        found: dict[int, PeriodCost] = {}
        with closing(self.share_out(_solve_chunk, periods, slowness, deadline, lambda _: plan)) as chunks:
            for costs in chunks:
                found |= costs
                if until_failure and any(each.failed for each in costs.values()):
                    break
        return found

    def share_out(
        self,
        task: Callable[[PeriodGrids, list[int], Any, Deadline], dict[int, Answer]],
        periods: Indices,
        slowness: float,
        deadline: Deadline,
        argument: Callable[[list[int]], Any],
    ) -> Generator[dict[int, Answer], None, None]:
        """Each chunk's answers by period. They come in order, so that stopping early does not depend on timing."""
        work = slowness * len(self.grids.network.buses)
        size = max(int(_CHUNK_WORK / work), 1)
        chunks = [periods[first : first + size].tolist() for first in range(0, len(periods), size)]
        cores = self.jobs or min(usable_cores(), _MOST_WORKERS)
        workers, done = min(cores, int(work * len(periods) / _WORK_FOR_A_WORKER), len(chunks)), 0
        self.progress.advance(0, len(periods))
        with WorkerPool("period", self.grids, workers) as pool:
            for ticket in [pool.submit(task, each, argument(each), deadline, deadline=deadline) for each in chunks]:
                answers = pool.collect(ticket) or {}
                done += len(answers)
                self.progress.advance(done, len(periods))
                yield answers
                if deadline.passed:
                    return


def _solve_chunk(
    grids: PeriodGrids, periods: list[int], plan: Topology | None, deadline: Deadline
) -> dict[int, PeriodCost]:
    level, shared_solver, costs = grids.criteria.level, CompiledFirst(), {}
    for period in periods:
        if deadline.passed:
            break
        counts, keep = plan is None or period not in plan.guarded, period in grids.examined
        # The limits of `no-worse` come from the baseline's dispatch, which must not depend on the period before.
        solver = CompiledFirst() if level.limits_dispatch else shared_solver
        point = grids.operation(period, solver, at_level=counts and level.keeps_connected)
        if plan is None:
            costs[period] = period_cost(point.baseline(), grids.profile, Deadline(), keep=keep)
            continue
        if counts and level.keeps_connected:
            point.baseline()
        dispatch = grids.split(point, plan.splits).dispatch(plan.closed, deadline)
        costs[period] = period_cost(dispatch, grids.profile, deadline, keep=keep, counts=counts)
    return costs
