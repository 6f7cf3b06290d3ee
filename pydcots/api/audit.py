"""`audit`: the outages of a grid at its own dispatch, which is not optimised."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

from threadpoolctl import threadpool_limits

from pydcots.api.conclusion import software_versions
from pydcots.api.inputs import Inputs, evaluate_inputs
from pydcots.api.result import Result
from pydcots.engines.protocol import AcOutcome, AcSolution
from pydcots.formats import CaseLike, load_for_power_flow
from pydcots.network import Network
from pydcots.network.splits import apply_splits
from pydcots.network.topology import count_islands, splits_an_island
from pydcots.options import defaults
from pydcots.options.reference import with_documented_options
from pydcots.options.settings import Settings, settings_among
from pydcots.options.values import Lines
from pydcots.outcome.outcome import Detail
from pydcots.outcome.records import Status, split_records
from pydcots.outcome.security import SecurityReport
from pydcots.powerflow.intact import GivenDispatch, read_given_dispatch, solve_intact
from pydcots.runtime.files import PathLike
from pydcots.runtime.interrupts import interruptible, uninterrupted
from pydcots.runtime.progress import Progress
from pydcots.security.intact import intact_record, unit_notes
from pydcots.security.report import connection_report


@with_documented_options
def audit(
    case: CaseLike,
    *,
    opened: Lines = (),
    closed: Lines = (),
    splits: str | Iterable[Any] = (),
    jobs: int | None = None,
    splittable: Lines | None = None,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Lines | None = None,
    skip_outages: Lines = (),
    generator_outages: bool = False,
    reactive_limits: bool = False,
    monitored: Lines | None = None,
    corrective: bool = False,
    out_of_service: Lines = (),
    conventions: str | None = None,
    log: bool = False,
    progress: bool = False,
) -> Result:
    """Run a power flow at the grid's own dispatch, and then every outage. A plan is compared at that same dispatch.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network. It needs no costs.
        {options}
        progress: Show each phase on stderr, when that is a terminal.

    Returns:
        A result with no cost, whose `security` has the findings. Where the intact grid has no power flow solution, its
        `status` says so, and its `notes` say where the mismatch is largest.

    Raises:
        InputError: The grid, a file or an option cannot be used.
    """
    settings = settings_among(locals(), "audit")
    return run_audit(audit_inputs(case, settings), progress=progress)


def audit_inputs(case: CaseLike, settings: Settings, pglib_dir: PathLike | None = None) -> Inputs:
    grid = load_for_power_flow(case, pglib_dir=pglib_dir, conventions=settings.conventions)
    return evaluate_inputs(grid, settings, "audit")


def run_audit(inputs: Inputs, *, progress: bool = False) -> Result:
    from pydcots.operation.warm_up import ensure_compiled

    network, closed, settings = inputs.network, inputs.topology, inputs.settings
    assert closed is not None
    planned, schedule = apply_splits(network, inputs.splits), read_given_dispatch(network)
    has_plan = bool(inputs.splits) or bool((closed != network.as_given()).any())
    with interruptible():
        ensure_compiled(announce=progress or settings.log)
        with threadpool_limits(1):
            clock = Progress(show=progress, log=settings.log)
            with clock.phase("power flow"):
                before = after = solve_intact(network, network.as_given(), schedule)
                if has_plan:
                    same = schedule._replace(p=before.solution.p) if before.solution else schedule
                    after = solve_intact(planned, closed, same, near=before.solution)
            with clock.phase("audit"):
                report, notes = _study_outages(inputs, planned, before.solution, after.solution, schedule, clock)
        with uninterrupted():
            islanded = splits_an_island(planned, closed)
            found = _power_flow_notes(network, before, "as given") + has_plan * _power_flow_notes(
                planned, after, "with the plan"
            )
            return Result(
                command="audit",
                status=Status.NO_AC_SOLUTION if not after.solution else Status.ISLANDED if islanded else Status.AUDITED,
                opened=network.opened_rows(closed),
                closed=network.closed_rows(closed),
                splits=split_records(planned),
                out_of_service=cast(tuple[int, ...], settings.out_of_service),
                cost=None,
                base_cost=None,
                method=None,
                engine="embedded",
                islands=count_islands(planned, closed),
                islanded=islanded,
                security=report,
                notes=tuple(dict.fromkeys((*network.notes, *inputs.notes, *found, *notes))),
                settings=settings.to_dict("audit"),
                versions=software_versions(),
                network=network,
                detail=Detail(before=before.solution, after=after.solution, inputs=inputs.files),
                phase_seconds=dict(clock.phase_seconds),
                seconds=clock.elapsed,
            )


def _study_outages(
    inputs: Inputs,
    planned: Network,
    given: AcSolution | None,
    plan: AcSolution | None,
    schedule: GivenDispatch,
    clock: Progress,
) -> tuple[SecurityReport | None, tuple[str, ...]]:
    from pydcots.security.audit import DispatchAudit
    from pydcots.security.review import review_plan
    from pydcots.security.study import OutageStudy

    if not (given or plan):
        return None, ()
    study = OutageStudy(inputs.network, inputs.criteria)
    before = DispatchAudit(study, given) if given else None
    after = before if plan is given else DispatchAudit(study.on(planned), plan) if plan else None
    outline = connection_report(inputs.criteria, planned, plan, met=False)
    report, notes = review_plan(outline, before, after, before, jobs=inputs.settings.jobs, progress=clock)
    for side, solved, record in (("before", before, report.before), ("after", after, report.after)):
        if solved and record:
            intact = intact_record(solved.study.network, solved.solution, schedule)
            report = replace(report, **{side: replace(record, intact=intact)})  # type: ignore[arg-type]
    return report, notes


def _power_flow_notes(network: Network, outcome: AcOutcome, which: str) -> list[str]:
    if outcome.solution is None:
        return [f"No AC solution found for the intact grid {which}: {outcome.detail}."]
    return unit_notes(network, outcome.solution, f"In the intact grid {which}")
