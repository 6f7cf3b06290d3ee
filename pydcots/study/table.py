"""Runs as one tidy table: a row for each run, and the same columns whatever became of it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pydcots.options.option import Stored
from pydcots.options.settings import options_of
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
_TIMED_PHASES = ("baseline", "training", "switching")
_OPTIONS = {
    name: option
    for name, option in options_of("study").items()
    if option.stored is not Stored.NEVER and name != "costs"  # those are in the checksum
}
_AMOUNT, _COUNT, _YES_OR_NO = "float64", "Int64", "boolean"
_GROUPS: tuple[tuple[str | None, str], ...] = (
    (None, "case release load_scale method engine gradient outcome status termination"),
    (_AMOUNT, "cost base_cost saving saving_percent"),
    (_COUNT, "lines_opened"),
    (None, "opened"),
    (_COUNT, "islands"),
    (_AMOUNT, "objective bound chosen_penalty seconds baseline_seconds training_seconds switching_seconds"),
    (_COUNT, "lines_closed"),
    (None, "closed"),
    (_AMOUNT, "lower_bound optimality_gap_percent worst_loading_percent_before worst_loading_percent_after"),
    (_YES_OR_NO, "less_secure level_met audit_complete"),
    (_COUNT, "outages_listed new_bridges overloaded_before overloaded_after splitting_before splitting_after"),
    (_COUNT, "unsolved_before unsolved_after periods_counted periods_left_out periods_dearer"),
    (_AMOUNT, "hours total_base_cost total_cost total_saving"),
    (_AMOUNT, "generation_cost_before generation_cost_after overload_mva_before overload_mva_after"),
    (_AMOUNT, "congestion_cost_before congestion_cost_after"),
    (_COUNT, "buses_split"),
    (None, "splits"),
    *(
        ({float: _AMOUNT, int: _COUNT if option.default is None else None}.get(option.typed_as), name)
        for name, option in _OPTIONS.items()
    ),
    (None, "jobs_per_run parameters message checksum versions run result_file format_version"),
)
"""The columns in order. With a type, a column is the same whether or not any run fills it."""
_COLUMNS = {name: kind for kind, names in _GROUPS for name in names.split()}
_LEFT_OUT = {name: option.default for name, option in _OPTIONS.items() if option.stored is Stored.IF_SET}


def is_record(record: Mapping[str, Any]) -> bool:
    if not all(name in record and isinstance(record[name], kind) for name, kind in _RECORD.items()):
        return False
    has_result = record["outcome"] != "finished" or bool(record["result_file"] and "status" in record["summary"])
    return has_result and isinstance(record["settings"].get("method"), str)


def tidy_table(records: Iterable[Mapping[str, Any]]) -> "DataFrame":
    from pandas import DataFrame  # here, so that no run's own process loads it

    table = DataFrame([_row(record) for record in records], columns=list(_COLUMNS))
    return table.astype({name: kind for name, kind in _COLUMNS.items() if kind})


def csv_text(table: "DataFrame") -> str:
    safe = table.copy()
    for column in table.select_dtypes(exclude="number"):
        safe[column] = table[column].map(lambda cell: for_csv(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


def _row(record: Mapping[str, Any]) -> dict[str, Any]:
    summary, phases = record["summary"], record["summary"].get("phase_seconds", {})
    row = {**record, **_LEFT_OUT, **record["settings"], **summary}
    row |= {f"{phase}_seconds": phases.get(phase) for phase in _TIMED_PHASES}
    row["jobs_per_run"] = row.get("jobs")
    row["versions"] = [f"{name}={version}" for name, version in record["versions"].items()]
    if "opened" in summary:
        row["closed"] = summary.get("closed", [])  # the first release closed none
        row |= {f"lines_{action}": len(row[action]) for action in ("opened", "closed")}
        row["buses_split"] = len(summary.get("splits", []))
    if summary.get("saving") is not None and summary.get("base_cost"):
        row["saving_percent"] = 100 * summary["saving"] / abs(summary["base_cost"])
    return {name: " ".join(map(str, cell)) if isinstance(cell, list | tuple) else cell for name, cell in row.items()}
