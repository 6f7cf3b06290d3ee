"""Whether the parts of a stored result belong together, so that no table or plot trips over it later."""

import math
import re

import numpy as np

from pydcots.engines.protocol import SAME_OPTIMUM
from pydcots.outcome.outcome import Outcome, shown_network, topology_of
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.records import Status
from pydcots.outcome.security import SecurityReport
from pydcots.report.storage.json_values import DamageError
from pydcots.report.wording.security import level_of


def require_consistency(result: Outcome) -> None:
    _require_plan(result)
    _require_verdict(result)
    if result.periods:
        _require_mean_costs(result, result.periods)
    elif result.detail.point is None:  # else it was interrupted, and has mean costs without their periods
        _require_costs(result)
    if result.security:
        _require_audits(result, result.security)


def _require_plan(result: Outcome) -> None:
    network, closed = result.network, topology_of(result)
    if not np.array_equal(network.branches.row, shown_network(result).branches.row):
        raise DamageError("'shown_period' does not match its grid")
    if network.closed_rows(closed) != result.closed:
        raise DamageError("'closed' does not match its grid")
    if network.opened_rows(closed) != result.opened or (
        result.detail.after and any(closed != result.detail.after.closed)
    ):
        raise DamageError("'opened' does not match its grid and solution")
    actions = [(line, "open") for line in result.opened] + [(line, "close") for line in result.closed]
    if result.steps and sorted((step.line, step.action) for step in result.steps) != sorted(actions):
        raise DamageError("'steps' does not match 'opened' and 'closed'")


def _require_verdict(result: Outcome) -> None:
    has_no_cost = result.status in (Status.NO_AC_SOLUTION, Status.INSECURE, Status.NO_PLAN)
    compares = result.status in (Status.IMPROVED, Status.UNCHANGED, Status.DEARER)
    if (result.cost is None) != has_no_cost or (compares and result.base_cost is None):
        raise DamageError("'status' does not match its costs")


def _require_costs(result: Outcome) -> None:
    """Where a security level is not met there is no cost, though there may be an AC solution."""
    for key, cost, solution in (
        ("cost", result.cost, result.detail.after),
        ("base_cost", result.base_cost, result.detail.before),
    ):
        if cost != (solution.cost if solution else None) and not (cost is None and level_of(result) != "none"):
            raise DamageError(f"{key!r} does not match its solution")


def _require_mean_costs(result: Outcome, report: PeriodReport) -> None:
    if report.shown not in (period.number for period in report.periods):
        raise DamageError("'shown' is none of its periods")
    totals = {"cost": (result.cost, report.total_cost), "base_cost": (result.base_cost, report.total_base_cost)}
    for key, (mean, total) in totals.items():
        if mean is not None and (total is None or not math.isclose(mean * report.hours, total, rel_tol=SAME_OPTIMUM)):
            raise DamageError(f"{key!r} does not match its periods")


def _require_audits(result: Outcome, report: SecurityReport) -> None:
    audits, limits = [audit for audit in (report.before, report.after) if audit], report.binding + report.defeating
    if not re.fullmatch(r"[ABC]|\d+(\.\d+)?(e[-+]\d+)?", report.emergency_rating):
        raise DamageError(f"'emergency_rating' holds {report.emergency_rating!r:.40}")
    if len({tuple(outage.name for outage in audit.by_outage) for audit in audits}) > 1:
        raise DamageError("'audit_details' has other outages after the plan than before")
    rows = {*report.new_bridges, *report.worsened_lines, *(limit.line for limit in limits if limit.line is not None)}
    rows.update(*(limit.lines for limit in limits))
    for audit in audits:
        rows.update((line.line for line in audit.by_line), *(outage.lines for outage in audit.by_outage))
    result.network.select_branches(rows)
