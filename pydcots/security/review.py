"""The whole study of a plan: solve the outages with and without it, compare them, and look for corrective actions."""

import math
from dataclasses import replace

from pydcots.outcome.security import SecurityReport
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.security.audit import DispatchAudit, solve_together
from pydcots.security.corrective import find_corrections
from pydcots.security.limits import Limits
from pydcots.security.report import with_audits
from pydcots.security.timing import AUDIT_SHARE, corrective_limit, most_outages


def review_plan(
    outline: SecurityReport,
    before: DispatchAudit | None,
    after: DispatchAudit | None,
    standard: Limits | DispatchAudit | None,
    *,
    time_limit: float = math.inf,
    jobs: int | None,
    progress: Progress,
) -> tuple[SecurityReport, tuple[str, ...]]:
    """Fill in the `connection_report` of a run with this time limit, and return it with notes.

    The plan is judged by `standard`: limits, or a dispatch to be no worse than. Ctrl-C keeps what is solved.
    """
    shown = after or before
    assert shown
    network, criteria = shown.study.network, shown.study.criteria
    reference = standard if isinstance(standard, DispatchAudit) else None
    sides = [side for side in dict.fromkeys((before, after, reference)) if side]
    most = most_outages(network.unsplit, criteria, time_limit, len(sides))
    deadline = Deadline(AUDIT_SHARE * time_limit if most < math.inf else math.inf)
    notes: tuple[str, ...] = ()
    try:
        solve_together(sides, most, deadline, jobs=jobs, progress=progress)
    except KeyboardInterrupt:
        notes = ("The audit was interrupted, so some outages were not solved.",)
    report = with_audits(
        outline, before, after, standard.no_worse() if isinstance(standard, DispatchAudit) else standard
    )
    if notes or not criteria.corrective:
        return report, notes
    with progress.phase("corrective actions"):
        deadline = Deadline(corrective_limit(criteria, time_limit))
        corrections, notes = find_corrections(shown, deadline, jobs=jobs, progress=progress)
    return replace(report, corrective=corrections), notes
