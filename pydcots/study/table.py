"""Runs as one tidy table: a row for each run, and the same columns whatever became of it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pydcots.report.escaping import for_csv

if TYPE_CHECKING:
    from pandas import DataFrame

_RECORD: dict[str, Any] = {
    "run": str,
    "case": str,
    "release": str | None,
    "checksum": str,
    "load_scale": int | float,
    "settings": dict,
    "parameters": str | None,
    "outcome": str,
    "seconds": int | float,
    "message": str,
    "versions": dict,
    "summary": dict,
    "result_file": str | None,
}
_COLUMNS = (
    *("case", "release", "load_scale", "method", "engine", "gradient", "outcome", "status", "termination"),
    *("cost", "base_cost", "saving", "saving_percent", "lines_opened", "opened", "islands", "objective", "bound"),
    *("chosen_penalty", "seconds", "baseline_seconds", "training_seconds", "switching_seconds"),
    *("time_limit", "gap", "switch_penalty", "max_iter", "bus_angle_limit", "min_saving", "max_open", "switchable"),
    *("keep_closed", "seed", "jobs_per_run", "parameters"),
    *("message", "checksum", "versions", "run", "result_file", "format_version"),
)
_COUNTS = ("lines_opened", "islands", "max_open")
_AMOUNTS = ("cost", "base_cost", "saving", "saving_percent", "objective", "bound", "chosen_penalty", "time_limit")
_TIMED_PHASES = ("baseline", "training", "switching")


def is_record(record: Mapping[str, Any]) -> bool:
    if not all(name in record and isinstance(record[name], kind) for name, kind in _RECORD.items()):
        return False
    has_result = record["outcome"] != "finished" or bool(record["result_file"] and "status" in record["summary"])
    return has_result and isinstance(record["settings"].get("method"), str)


def tidy_table(records: Iterable[Mapping[str, Any]]) -> "DataFrame":
    from pandas import DataFrame  # here, so that no run's own process loads it

    table = DataFrame([_row(record) for record in records], columns=list(_COLUMNS))
    amounts = (*_AMOUNTS, "bus_angle_limit", *(f"{phase}_seconds" for phase in _TIMED_PHASES))
    return table.astype(dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(amounts, "float64"))


def csv_text(table: "DataFrame") -> str:
    safe = table.copy()
    for column in table.select_dtypes(exclude="number"):
        safe[column] = table[column].map(lambda cell: for_csv(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


def _row(record: Mapping[str, Any]) -> dict[str, Any]:
    summary, phases = record["summary"], record["summary"].get("phase_seconds", {})
    row = {**record, **record["settings"], **summary}
    row |= {f"{phase}_seconds": phases.get(phase) for phase in _TIMED_PHASES}
    row["jobs_per_run"] = row.get("jobs")
    row["versions"] = [f"{name}={version}" for name, version in record["versions"].items()]
    if "opened" in summary:
        row["lines_opened"] = len(summary["opened"])
    if summary.get("saving") is not None and summary.get("base_cost"):
        row["saving_percent"] = 100 * summary["saving"] / abs(summary["base_cost"])
    return {name: " ".join(map(str, value)) if isinstance(value, list) else value for name, value in row.items()}
