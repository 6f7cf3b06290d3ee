"""A run from its checked inputs to its result: baseline, method, lower bound, review.

Once there is a plan, an interrupt ends only the stage that is under way, and `conclude` notes what is missing.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from pydcots.api.conclusion import Findings, conclude, no_baseline
from pydcots.api.inputs import Inputs
from pydcots.api.result import Result
from pydcots.bounds.records import LowerBound
from pydcots.engines import start_engine
from pydcots.engines.protocol import AcSolver, Engine
from pydcots.methods.run import Plan, Run
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch, Operation
from pydcots.operation.secure import audited_point
from pydcots.options.combinations import solves_outages
from pydcots.options.settings import Settings
from pydcots.outcome.congestion import CongestionReport
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.interrupts import interruptible, uninterrupted, was_interrupted
from pydcots.runtime.progress import STARTING_JULIA, Progress

_SIDE_SHARE = 0.1  # Of the time limit, each for the bound, the shortfall and the congestion.
_CONGESTION_SECONDS_A_BUS = 5e-4  # For its four AC-OPFs. It is fixed, so that runs repeat.
_LIMIT_AFTER_INTERRUPT = 20.0  # The review takes a tenth of it: time for a small grid's, yet a prompt answer.
_NO_BOUND_FOR_SPLITS = LowerBound(
    None, "There is no lower bound: the relaxation covers switched lines, but not splits."
)


def run_solve(inputs: Inputs, *, progress: bool = False) -> Result:
    settings = inputs.settings
    searches = settings.method == "auto" or settings.function is not None
    method = _import_method(settings)
    with _started(inputs, "solve", progress, for_search=searches) as stages:
        baseline, deadline = stages.found.baseline, Deadline(settings.time_limit)
        stages.size_shortfall(baseline)
        if not searches:
            if baseline.check.solution is None:
                raise no_baseline(inputs.network, baseline.check, stages.found.shortfall)
            stages.lower_bound()  # first, since these methods use all the time that they are given
        deadline = deadline.shifted(-min(stages.seconds_to_finish(), deadline.remaining / 2))
        plan = method(
            Run(
                network=inputs.network,
                engine=stages.engine,
                operation=stages.operation,
                settings=settings,
                rules=inputs.rules,
                progress=stages.clock,
                deadline=deadline,
                baseline=baseline,
                lower_bound=partial(stages.lower_bound, deadline),
                trained=inputs.trained,
                start_from=inputs.topology,
                start_splits=inputs.splits,
                criteria=inputs.criteria,
            )
        )
        with suppress(KeyboardInterrupt):
            if plan.termination != "interrupted" and not was_interrupted():
                stages.lower_bound(deadline)
        return stages.finish(plan)


def run_evaluate(inputs: Inputs, *, progress: bool = False) -> Result:
    assert inputs.topology is not None
    with _started(inputs, "evaluate", progress, for_search=False) as stages:
        dispatch = stages.found.baseline
        if inputs.splits or (inputs.topology != dispatch.closed).any():
            operation = stages.operation.with_splits(inputs.splits) if inputs.splits else stages.operation
            with stages.clock.phase("AC check"):
                dispatch = operation.dispatch(inputs.topology, Deadline())
        with suppress(KeyboardInterrupt):
            stages.size_shortfall(stages.found.baseline if stages.found.baseline.check.solution is None else dispatch)
        return stages.finish(Plan(dispatch=dispatch))


def describe_shortfall(network: Network, closed: Mask, time_limit: float, clock: Progress) -> str:
    """How much load cannot be served, and where. Empty if that is not found in time."""
    from pydcots.engines.shortfall import find_shortfall

    with clock.phase("shortfall"):
        return str(find_shortfall(network, closed, _SIDE_SHARE * time_limit) or "")


def _congestion(baseline: Dispatch, plan: Dispatch | None, deadline: Deadline) -> CongestionReport:
    from pydcots.operation.congestion import congestion_of

    after = congestion_of(plan, deadline) if plan else None
    return CongestionReport(before=after if plan is baseline else congestion_of(baseline, deadline), after=after)


def _import_method(settings: Settings) -> Callable[[Run[Any]], Plan]:
    """Only the one that is needed, and before the clock starts."""
    if settings.function:
        from pydcots.methods.own_plans import solve_with_function

        return solve_with_function
    if settings.method == "auto":
        from pydcots.methods.auto import solve_auto

        return solve_auto
    from pydcots.methods.paper_methods import solve_paper_method

    return solve_paper_method


@contextmanager
def _started(inputs: Inputs, command: str, progress: bool, *, for_search: bool) -> Iterator["_Stages"]:
    """Starting Julia and compiling come before the clock, and the baseline before the time limit."""
    settings = inputs.settings
    with interruptible(), ExitStack() as stack:
        waiting = Progress()
        method = settings.method if command == "solve" and not settings.function else None
        engine = start_engine(settings.engine, method=method, progress=progress, log=settings.log)
        waited = {STARTING_JULIA: waiting.elapsed} if engine.name == "powermodels" else {}
        from pydcots.operation.warm_up import ensure_compiled

        ensure_compiled(announce=progress or settings.log, splits=settings.splittable is not None)
        stack.enter_context(threadpool_limits(1))
        clock = Progress(show=progress, log=settings.log)
        clock.phase_seconds |= waited
        with clock.phase("baseline"):
            operation = open_operation(inputs, command, engine, clock, for_search=for_search)
            baseline = operation.baseline(for_search=for_search)
        yield _Stages(inputs, engine, operation, clock, Findings(command, baseline))


def open_operation(
    inputs: Inputs, command: str, engine: AcSolver, clock: Progress, *, for_search: bool = False
) -> Operation[Any]:
    network, settings, criteria = inputs.network, inputs.settings, inputs.criteria
    if inputs.profile is None:
        return audited_point(network, engine, criteria, clock, settings.jobs)
    from pydcots.periods.operation import Periods, solve_baseline

    base = solve_baseline(
        network, inputs.profile, engine, criteria, clock, settings.jobs, settings.time_limit, for_search=for_search
    )
    return Periods(base, settings.time_limit if command == "solve" else math.inf, inputs.shown_period)


@dataclass
class _Stages:
    """The work around the method."""

    inputs: Inputs
    engine: Engine
    operation: Operation[Any]
    clock: Progress
    found: Findings

    @property
    def _time_limit(self) -> float:
        return self.inputs.settings.time_limit

    def size_shortfall(self, dispatch: Dispatch) -> None:
        if dispatch.check.solution is None:
            self.found.shortfall = describe_shortfall(dispatch.network, dispatch.closed, self._time_limit, self.clock)

    def lower_bound(self, deadline: Deadline | None = None) -> float | None:
        splittable = self.inputs.rules.splittable
        if splittable is not None and splittable.any() and self.inputs.rules.max_splits != 0:
            self.found.lower_bound = _NO_BOUND_FOR_SPLITS
        if self.found.lower_bound is None:
            seconds = min(_SIDE_SHARE * self._time_limit, (deadline or Deadline()).remaining)
            with self.clock.phase("lower bound"):
                self.found.lower_bound = self.operation.lower_bound(self.inputs.rules, seconds)
        return self.found.lower_bound.cost

    def seconds_to_finish(self) -> float:
        congestion = min(_CONGESTION_SECONDS_A_BUS * len(self.inputs.network.buses), _SIDE_SHARE * self._time_limit)
        return self.operation.review_seconds(self._time_limit) + (congestion if self.inputs.profile is None else 0.0)

    def finish(self, plan: Plan) -> Result:
        hurried = was_interrupted() or plan.termination == "interrupted"
        limit = min(self._time_limit, _LIMIT_AFTER_INTERRUPT) if hurried else self._time_limit
        phase = self.clock.phase("audit") if solves_outages(self.inputs.settings) else nullcontext()
        with suppress(KeyboardInterrupt), phase:
            self.found.review = self.operation.review(plan.dispatch, limit)
        if self.found.review and self.inputs.profile is None:
            with suppress(KeyboardInterrupt), self.clock.phase("congestion"):
                congestion = _congestion(self.found.baseline, plan.dispatch, Deadline(_SIDE_SHARE * limit))
                self.found.review = replace(self.found.review, congestion=congestion)
        with uninterrupted():
            return conclude(self.inputs, self.engine, self.clock, self.found, plan)
