"""`run_study` and `load_study`."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from pydcots.formats import CaseLike
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.options.values import positive_number, whole_number
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike
from pydcots.runtime.interrupts import interruptible, uninterrupted
from pydcots.study.attempt import Allowance
from pydcots.study.executors import ClusterExecutor, Executor, LocalExecutor
from pydcots.study.folder import StudyFolder
from pydcots.study.run_queue import RunQueue
from pydcots.study.runs import plan_runs
from pydcots.study.table import tidy_table

if TYPE_CHECKING:
    from pandas import DataFrame

Method = str | Callable[[Network], Iterable[Any]]


def run_study(
    cases: CaseLike | Iterable[CaseLike],
    *,
    folder: PathLike,
    methods: Method | Iterable[Method] = defaults.METHOD,
    load_scales: float | Iterable[float] = 1.0,
    jobs: int = 1,
    jobs_per_run: int = 1,
    scheduler: str | None = None,
    retry: bool = False,
    memory_limit: float | None = None,
    grace: float = defaults.GRACE,
    pglib_dir: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> "DataFrame":
    """Solve every case by every method at every load scale, but for the runs that `folder` already holds.

    Args:
        cases: One or more of what `solve` takes as its case.
        folder: Where the runs, their results and results.csv are kept. It is made if need be.
        methods: One or more of `solve`'s methods, which may be functions of your own.
        load_scales: Factors on all active and reactive demand.
        jobs: How many runs are made at a time on this machine.
        jobs_per_run: The processes of each auto run.
        scheduler: The address of a Dask scheduler to send the runs to, such as "tcp://HOST:8786".
        retry: Make the stored runs that did not finish again.
        memory_limit: Kill a run whose processes hold more than this many GB.
        grace: Kill a run this many seconds after 110% of its time limit.
        pglib_dir: A folder from which to take NAME@21.07, instead of downloading it.
        progress: Write a line on stderr as each run ends, and show a live status on a terminal.
        **options: Any other option of `solve` but `write_model`, for all the runs. `parameters`, `as_published`,
            `loss` and `start_from` go only to the methods that take them. `log` writes a line for each run.

    Returns:
        A row for each run that was asked for, with costs in $/h. A run that went wrong is a row too: read `outcome`.

    Raises:
        InputError: A case, a file, an option or the folder cannot be used. All are checked before the first run.
        MissingDependencyError: An extra, or Julia, is not installed.
        SolverError: The cluster was lost. The finished runs are kept.
    """
    jobs = whole_number("number of jobs", jobs, 1)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"The scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}.")
    gigabytes = math.inf if memory_limit is None else positive_number("memory limit", memory_limit)
    allowance = Allowance(positive_number("grace", grace), gigabytes)
    store = StudyFolder(folder)
    with interruptible():
        runs = plan_runs(cases, methods, load_scales, jobs_per_run, options, pglib_dir)
        store.create(inputs={file for run in runs for file in run.inputs.files})
        store.write_table()
        log = bool(options.get("log"))
        queue = RunQueue(store, runs, retry=retry, progress=progress, log=log)
        if queue.waiting:
            try:
                queue.complete(
                    _start_executor(scheduler, jobs, progress or log, splits=options.get("splittable") is not None),
                    allowance,
                )
            finally:
                with uninterrupted():
                    store.write_table()
    return tidy_table(queue.records[run.key] for run in runs)


def load_study(folder: PathLike) -> "DataFrame":
    """Read the table of a study, which may still be running.

    Args:
        folder: One that `run_study` has used.

    Returns:
        A row for every run in it, whatever its settings, with the columns of `run_study`.

    Raises:
        InputError: It is not a study's folder, or a run's record is damaged.
    """
    store = StudyFolder(folder)
    store.require()
    return tidy_table(store.records())


def _start_executor(scheduler: str | None, jobs: int, announce: bool, *, splits: bool) -> Executor:
    if scheduler is not None:
        return ClusterExecutor(scheduler)
    from pydcots.operation.warm_up import ensure_compiled

    ensure_compiled(announce=announce, splits=splits)  # here, where it counts against no run's time or memory
    return LocalExecutor(jobs)
