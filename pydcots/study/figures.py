"""The figures of a result that its run's record keeps, so that the table need not open the result."""

import math
from typing import Any

from pydcots.outcome.outcome import Outcome
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.security import SecurityReport

_AS_THEY_ARE = (
    *("status", "termination", "cost", "base_cost", "saving", "islands", "objective", "bound"),
    *("lower_bound", "optimality_gap_percent", "total_saving"),
)


def main_figures(result: Outcome) -> dict[str, Any]:
    figures = {name: getattr(result, name) for name in _AS_THEY_ARE} | {
        "opened": list(result.opened),
        "closed": list(result.closed),
        "splits": [split.bus for split in result.splits],
        "chosen_penalty": result.switch_penalty,
        "phase_seconds": dict(result.phase_seconds),
    }
    if result.security:
        figures |= _of_security(result.security)
    for when in ("before", "after"):
        if priced := result.priced and getattr(result.priced, when):
            figures |= {f"generation_cost_{when}": priced.generation_cost, f"overload_mva_{when}": priced.overload_mva}
        if congestion := result.congestion and getattr(result.congestion, when):
            figures[f"congestion_cost_{when}"] = congestion.cost
    if result.periods:
        figures |= _of_periods(result.periods)
    return {name: None if _is_unbounded(value) else value for name, value in figures.items()}


def _of_security(report: SecurityReport) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "less_secure": report.worse,
        "level_met": report.met,
        "audit_complete": report.complete,
        "outages_listed": report.outages,
        "new_bridges": len(report.new_bridges) if report.after else None,
    }
    for when, audit in (("before", report.before), ("after", report.after)):
        if audit:
            figures[f"worst_loading_percent_{when}"] = audit.worst_loading_percent
            for name in ("overloaded", "splitting", "unsolved"):
                figures[f"{name}_{when}"] = len(getattr(audit, name))
    return figures


def _of_periods(report: PeriodReport) -> dict[str, Any]:
    counts = {f"periods_{name}": len(getattr(report, name)) for name in ("counted", "left_out", "dearer")}
    return counts | {"hours": report.hours, "total_cost": report.total_cost, "total_base_cost": report.total_base_cost}


def _is_unbounded(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)
