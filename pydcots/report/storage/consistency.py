"""Whether the parts of a stored result belong together, so that no table or plot trips over it later."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pydcots.engines.protocol import SAME_OPTIMUM
from pydcots.options.levels import LEVELS
from pydcots.outcome.congestion import PricedReport
from pydcots.outcome.outcome import Outcome, shown_network, topology_of
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.records import Status
from pydcots.outcome.security import SecurityReport
from pydcots.report.storage.json_values import DamageError
from pydcots.report.wording.security import level_of

_RECORDS_WITH_ROWS = ("out_of_service", "steps", "candidates", "alternatives", "rejected")
_REPORTS_WITH_ROWS = ("security", "priced", "congestion")
# The fields, in any of those, that hold a row or several rows of the file's tables.
_GENERATOR_FIELDS = {"generators", "unsolved_generators"}
_LINE_FIELDS = {
    *("line", "lines", "open", "opened", "closed", "out_of_service", "without", "skipped", "splitting", "new_bridges"),
    *("overloaded", "worst_line", "worsened_lines", "newly_overloaded", "newly_overloaded_lines"),
}


def require_consistency(result: Outcome) -> None:
    if level_of(result) not in LEVELS:
        raise DamageError(f"'level' holds {level_of(result)!r:.40}")
    _require_plan(result)
    _require_rows(result)
    _require_verdict(result)
    if result.priced:
        _require_priced_costs(result, result.priced)
    if result.periods:
        _require_mean_costs(result, result.periods)
    elif result.detail.point is None:  # An interrupted run can have mean costs without their periods.
        _require_costs(result)
    if result.security:
        _require_audits(result.security)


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
    plan: list[tuple[str, int | None, int | None]] = [("open", line, None) for line in result.opened]
    plan += [("close", line, None) for line in result.closed] + [("split", None, split.bus) for split in result.splits]
    steps = [(step.action, step.line, step.split and step.split.bus) for step in result.steps]
    if steps and Counter(steps) != Counter(plan):
        raise DamageError("'steps' does not match 'opened', 'closed' and 'splits'")


def _require_rows(result: Outcome) -> None:
    """Every line and generator that a record names is in the grid's file."""
    case = result.network.source
    for key in (*_RECORDS_WITH_ROWS, *_REPORTS_WITH_ROWS):
        for field, row in _whole_numbers(key, getattr(result, key)):
            if field in _LINE_FIELDS and not 1 <= row <= len(case.branch):
                raise DamageError(f"{key!r} names line {row}, which its grid does not have")
            if field in _GENERATOR_FIELDS and not 1 <= row <= len(case.gen):
                raise DamageError(f"{key!r} names gen {row}, which its grid does not have")


def _whole_numbers(name: str, value: Any) -> Iterator[tuple[str, int]]:
    """Each one in a record, at any depth, with the name of its field."""
    if type(value) is int:
        yield name, value
    elif isinstance(value, tuple):
        for item in value:
            yield from _whole_numbers(name, item)
    elif is_dataclass(value):
        for field in fields(value):
            yield from _whole_numbers(field.name, getattr(value, field.name))


def _require_verdict(result: Outcome) -> None:
    if result.command == "audit":
        matches = result.cost is None and result.base_cost is None
        matches &= result.status in (Status.AUDITED, Status.ISLANDED, Status.NO_AC_SOLUTION)
    else:
        has_no_cost = result.status in (Status.NO_AC_SOLUTION, Status.INSECURE, Status.NO_PLAN)
        compares = result.status in (Status.IMPROVED, Status.UNCHANGED, Status.DEARER)
        matches = (result.cost is None) == has_no_cost and not (compares and result.base_cost is None)
        matches &= result.status != Status.AUDITED
    if not matches:
        raise DamageError("'status' does not match its costs")


def _require_costs(result: Outcome) -> None:
    """There is a solution without a cost in an audit, and where a security level is not met."""
    may_lack_cost = result.command == "audit" or level_of(result) != "none"
    is_priced = LEVELS[level_of(result)].prices_overloads
    for key, cost, solution in (
        ("cost", result.cost, result.detail.after),
        ("base_cost", result.base_cost, result.detail.before),
    ):
        if cost is None:
            matches = solution is None or may_lack_cost
        else:
            # A solution's cost is that of generation, and leaves out the charge for overloads.
            matches = solution is not None and (cost >= solution.cost if is_priced else cost == solution.cost)
        if not matches:
            raise DamageError(f"{key!r} does not match its solution")


def _require_priced_costs(result: Outcome, report: PricedReport) -> None:
    for key, cost, parts in (("cost", result.cost, report.after), ("base_cost", result.base_cost, report.before)):
        if cost is not None and parts is not None:
            total = parts.generation_cost + report.overload_price * parts.overload_mva
            if not math.isclose(cost, total, rel_tol=SAME_OPTIMUM):
                raise DamageError(f"{key!r} is not the sum of its parts in 'priced'")


def _require_mean_costs(result: Outcome, report: PeriodReport) -> None:
    numbers = {period.number for period in report.periods}
    if report.shown not in numbers or report.worst not in {None, *numbers}:
        raise DamageError("'shown' or 'worst' is none of its periods")
    totals = {"cost": (result.cost, report.total_cost), "base_cost": (result.base_cost, report.total_base_cost)}
    for key, (mean, total) in totals.items():
        if mean is not None and (total is None or not math.isclose(mean * report.hours, total, rel_tol=SAME_OPTIMUM)):
            raise DamageError(f"{key!r} does not match its periods")


def _require_audits(report: SecurityReport) -> None:
    if not re.fullmatch(r"[ABC]|\d+(\.\d+)?(e[-+]\d+)?", report.emergency_rating):
        raise DamageError(f"'emergency_rating' holds {report.emergency_rating!r:.40}")
    if len({tuple(outage.name for outage in audit.by_outage) for audit in (report.before, report.after) if audit}) > 1:
        raise DamageError("'audit_details' has other outages after the plan than before")
