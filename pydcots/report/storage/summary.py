"""A result as the JSON object that `--json` prints. Scripts rely on its keys, so none may go or change meaning."""

from collections.abc import Iterable
from typing import Any

from pydcots.formats.lines.names import circuit_id
from pydcots.network import Network
from pydcots.outcome.outcome import Outcome
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.records import Step
from pydcots.outcome.security import SecurityReport
from pydcots.report.actions import PlanAction, actions_of
from pydcots.report.names import name_lines
from pydcots.report.storage.json_values import to_json, values_of
from pydcots.report.wording.verdict import verdict
from pydcots.runtime.files import FORMAT_VERSION

AUDIT_DETAILS = ("by_outage", "by_line")
"""These run to megabytes on a large grid, so only the tables and the saved file have them."""
_DERIVED = ("saving", "saving_percent", "total_saving", "optimality_gap_percent")
_NOT_PRINTED = ("network", "detail")


def summarise(result: Outcome, *, exact: bool = False) -> dict[str, Any]:
    """Every public field of the result, and what follows from them."""
    network = result.network
    first = {
        "format_version": FORMAT_VERSION,
        "status": result.status,
        "verdict": str(verdict(result)),
        "case": network.name,
        "release": network.release,
        "checksum": network.checksum,
        "lines": _lines(network, result.opened),
        "closed_lines": _lines(network, result.closed),
        **{key: getattr(result, key) for key in _DERIVED},
    }
    public = {key: value for key, value in values_of(result).items() if key not in _NOT_PRINTED}
    rewritten = {
        "steps": [_step(action.step, action) for action in actions_of(result) if action.step],
        "security": _security(result.security) if result.security else None,
        "periods": _periods(result.periods) if result.periods else None,
        "training": result.training.to_dict() if result.training else None,
    }
    return to_json(first | public | rewritten, exact=exact)


def _lines(network: Network, rows: Iterable[int]) -> list[dict[str, Any]]:
    return [values_of(line) | {"circuit": circuit_id(network, line.line)} for line in name_lines(network, rows)]


def _step(step: Step, action: PlanAction) -> dict[str, Any]:
    return values_of(step) | {"from_bus": action.from_bus, "to_bus": action.to_bus, "saving": action.saving}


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
