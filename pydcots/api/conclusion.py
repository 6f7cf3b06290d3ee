"""The verdict on a plan, and the Result that holds it."""

import platform
from dataclasses import dataclass
from importlib import metadata
from typing import cast

from pydcots import __version__
from pydcots.api.inputs import Inputs
from pydcots.api.result import Result
from pydcots.bounds.records import LowerBound
from pydcots.engines.protocol import SAME_COST, SAME_OPTIMUM, AcOutcome, Engine
from pydcots.engines.verification import largest_violation
from pydcots.methods.run import Plan
from pydcots.network import Network
from pydcots.network.case_data import in_service
from pydcots.network.caveats import rests_on_unset_angle_limit
from pydcots.network.splits import apply_splits
from pydcots.network.topology import count_islands, splits_an_island
from pydcots.operation.protocol import Dispatch, Review
from pydcots.outcome.outcome import Detail
from pydcots.outcome.records import Status, split_records
from pydcots.runtime.errors import InputError
from pydcots.runtime.progress import Progress

_LIBRARIES = ("numpy", "scipy", "numba", "piqp", "clarabel")
_UNSET_LIMIT_BINDS = (
    "An angle limit of ±60° binds, which PowerModels' conventions set and the file did not. "
    "--conventions matpower leaves it out."
)


@dataclass
class Findings:
    """What a run has besides its plan. `lower_bound` and `review` stay None where an interrupt came first."""

    command: str
    baseline: Dispatch
    shortfall: str = ""
    """Of the first of the baseline and the plan that has no AC solution, as a sentence."""
    lower_bound: LowerBound | None = None
    review: Review | None = None


def conclude(inputs: Inputs, engine: Engine, clock: Progress, found: Findings, plan: Plan) -> Result:
    network, dispatch, review = inputs.network, plan.dispatch, found.review or Review()
    baseline = found.baseline
    shown_before, shown_after = _shown(baseline, dispatch, review)
    before, after = (side.check.solution if side else None for side in (shown_before, shown_after))
    shown = shown_after or shown_before or baseline
    planned = apply_splits(network, dispatch.splits) if dispatch and dispatch.splits else network
    closed = dispatch.closed if dispatch else network.as_given()
    cost = dispatch.cost if dispatch else None
    islanded = dispatch is not None and is_islanded(network, dispatch)
    lower_bound, bound_notes = _settle_bound(found, cost) if found.command == "solve" else (None, ())
    notes = (*network.notes, *inputs.notes, *baseline.notes, *plan.notes, *(dispatch.notes if dispatch else ()))
    notes += (*_failures(network, found, dispatch), *bound_notes, *review.notes)
    solved = [(grid, solution) for grid, solution in ((network, before), (planned, after)) if solution]
    if any(rests_on_unset_angle_limit(grid, solution.closed, solution.va) for grid, solution in solved):
        notes += (_UNSET_LIMIT_BINDS,)
    if found.review is None:
        periods = "" if inputs.profile is None else " and no table of periods"
        notes += (f"The run was interrupted, so this result has no outage audit{periods}.",)
    return Result(
        status=verdict_on(baseline, dispatch, islanded),
        opened=network.opened_rows(closed),
        closed=network.closed_rows(closed),
        splits=split_records(planned),
        cost=cost,
        base_cost=baseline.cost,
        lower_bound=lower_bound,
        method=inputs.settings.method if found.command == "solve" else None,
        command=found.command,
        out_of_service=cast(tuple[int, ...], inputs.settings.out_of_service),
        engine=engine.name,
        islands=count_islands(planned, closed),
        islanded=islanded,
        termination=plan.termination,
        objective=plan.objective,
        bound=plan.bound,
        switch_penalty=plan.switch_penalty,
        steps=plan.steps,
        candidates=plan.candidates,
        alternatives=plan.alternatives,
        rejected=plan.rejected,
        violation=largest_violation(shown.network, after) if after else None,
        security=review.security,
        priced=review.priced,
        congestion=review.congestion,
        periods=review.periods,
        training=plan.training,
        notes=tuple(dict.fromkeys(notes)),
        settings=inputs.settings.to_dict(found.command),
        versions=software_versions(engine),
        network=network,
        detail=Detail(
            before=before,
            after=after,
            point=None if shown.network.unsplit is network else shown.network.unsplit,
            inputs=inputs.files,
        ),
        phase_seconds=dict(clock.phase_seconds),
        seconds=clock.elapsed,
    )


def no_baseline(network: Network, check: AcOutcome, shortfall: str) -> InputError:
    cause = f"No AC solution found for {network.name} without switching: {check.detail}. {shortfall}".rstrip()
    return InputError(
        f"{cause} Check its loads and limits, or solve with the method 'auto', which looks for a topology that has one."
    )


def software_versions(engine: Engine | None = None) -> dict[str, str]:
    libraries = {package: metadata.version(package) for package in _LIBRARIES}
    return {
        "pydcots": __version__,
        "python": platform.python_version(),
        **libraries,
        **(engine.versions() if engine else {}),
    }


def _shown(baseline: Dispatch, dispatch: Dispatch | None, review: Review) -> tuple[Dispatch | None, Dispatch | None]:
    """The baseline and the plan at one operating point. An interrupt may have left them in different periods."""
    if review.shown:
        return review.shown
    return baseline if dispatch is None or dispatch.network.unsplit is baseline.network else None, dispatch


def is_islanded(network: Network, plan: Dispatch) -> bool:
    """Whether its lines, or its splits, part what the grid as given connects."""
    if plan.splits and count_islands(apply_splits(network, plan.splits), plan.closed) > count_islands(
        network, plan.closed
    ):
        return True
    return splits_an_island(network, plan.closed)


def verdict_on(baseline: Dispatch, dispatch: Dispatch | None, islanded: bool) -> Status:
    if dispatch is None:
        return Status.NO_PLAN
    if dispatch.cost is None:
        return Status.NO_AC_SOLUTION if dispatch.check.solution is None else Status.INSECURE
    if islanded:
        return Status.ISLANDED
    if baseline.cost is None:
        return Status.RESTORED
    if abs(dispatch.cost - baseline.cost) <= SAME_COST * abs(baseline.cost):
        return Status.UNCHANGED
    return Status.IMPROVED if dispatch.cost < baseline.cost else Status.DEARER


def _failures(network: Network, found: Findings, dispatch: Dispatch | None) -> list[str]:
    notes, shortfall = [], found.shortfall
    if found.baseline.check.solution is None:
        grid = "without switching" if not in_service(network.source, "branch").all() else "with all lines closed"
        notes.append(f"No AC solution found {grid}: {found.baseline.check.detail}. {shortfall}".rstrip())
        shortfall = ""
    if (
        dispatch
        and dispatch.check.solution is None
        and (dispatch.splits or (dispatch.closed != network.as_given()).any())
    ):
        notes.append(f"No AC solution found for the plan: {dispatch.check.detail}. {shortfall}".rstrip())
    return notes


def _settle_bound(found: Findings, cost: float | None) -> tuple[float | None, tuple[str, ...]]:
    bound = found.lower_bound
    if bound is None:
        return None, ("There is no lower bound: the run was interrupted before it was found.",)
    if bound.cost is None:
        return None, (bound.reason,)
    if cost is None or bound.cost <= cost:
        return bound.cost, ()
    if bound.cost - cost <= SAME_OPTIMUM * abs(cost):  # the AC-OPF meets its limits only to a tolerance
        return cost, ()
    return None, (f"There is no lower bound: the relaxation's {bound.cost:,.2f} $/h is above this plan's cost.",)
