"""A result as the JSON object that `--json` prints. Scripts rely on its keys, so none may go or change meaning."""

from collections.abc import Iterable
from typing import Any

from pydcots.formats.lines.names import circuit_id
from pydcots.network import Network
from pydcots.outcome.outcome import Outcome
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.security import SecurityReport
from pydcots.report.lines import name_lines, plan_rows
from pydcots.report.storage.json_values import to_json, values_of
from pydcots.report.wording.verdict import verdict
from pydcots.runtime.files import FORMAT_VERSION

AUDIT_DETAILS = ("by_outage", "by_line")
"""These run to megabytes on a large grid, so only the tables and the saved file have them."""


def summarise(result: Outcome, *, exact: bool = False) -> dict[str, Any]:
    network = result.network
    steps = [
        values_of(row.step) | {"from_bus": row.line.from_bus, "to_bus": row.line.to_bus, "saving": row.saving}
        for row in plan_rows(result)
        if row.step
    ]
    return to_json(
        {
            "format_version": FORMAT_VERSION,
            "status": result.status,
            "verdict": verdict(result),
            "case": network.name,
            "release": network.release,
            "checksum": network.checksum,
            "method": result.method,
            "engine": result.engine,
            "opened": result.opened,
            "lines": _lines(network, result.opened),
            "closed": result.closed,
            "closed_lines": _lines(network, result.closed),
            "cost": result.cost,
            "base_cost": result.base_cost,
            "saving": result.saving,
            "saving_percent": result.saving_percent,
            "total_saving": result.total_saving,
            "lower_bound": result.lower_bound,
            "optimality_gap_percent": result.optimality_gap_percent,
            "islands": result.islands,
            "islanded": result.islanded,
            "termination": result.termination,
            "objective": result.objective,
            "bound": result.bound,
            "switch_penalty": result.switch_penalty,
            "steps": steps,
            "candidates": result.candidates,
            "violation": result.violation,
            "security": _security(result.security) if result.security else None,
            "periods": _periods(result.periods) if result.periods else None,
            "training": result.training.to_dict() if result.training else None,
            "notes": result.notes,
            "seconds": result.seconds,
            "phase_seconds": result.phase_seconds,
            "settings": result.settings,
            "versions": result.versions,
        },
        exact=exact,
    )


def _lines(network: Network, rows: Iterable[int]) -> list[dict[str, Any]]:
    return [values_of(line) | {"circuit": circuit_id(network, line.line)} for line in name_lines(network, rows)]


def _security(report: SecurityReport) -> dict[str, Any]:
    values = values_of(report)
    for side in ("before", "after"):
        if values[side]:
            values[side] = {key: value for key, value in values_of(values[side]).items() if key not in AUDIT_DETAILS}
    return values


def _periods(report: PeriodReport) -> dict[str, Any]:
    totals = {key: getattr(report, key) for key in ("hours", "total_base_cost", "total_cost", "total_saving")}
    numbers = {key: [period.number for period in getattr(report, key)] for key in ("dearer", "failed", "left_out")}
    return totals | numbers | values_of(report)
