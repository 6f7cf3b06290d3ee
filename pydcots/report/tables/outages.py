"""A row for each outage, before and after the plan."""

from typing import Any

import pandas as pd

from pydcots.outcome.outcome import Outcome, audit_of
from pydcots.report.lines import name_lines
from pydcots.report.tables.grid import with_period
from pydcots.runtime.errors import InputError

# Column: the field of an OutageResult, and its type. Pandas' Int64 keeps a bus number whole beside missing ones.
_COLUMNS = {
    "status": ("status", "object"),
    "cut_off_buses": ("cut_off_buses", "Int64"),
    "cut_off_load_mw": ("cut_off_load_mw", "float"),
    "cut_off_generation_mw": ("cut_off_generation_mw", "float"),
    "worst_loading_percent": ("worst_loading_percent", "float"),
    "worst_line": ("worst_line", "Int64"),
    "lowest_voltage_pu": ("lowest_voltage", "float"),
    "lowest_voltage_bus": ("lowest_voltage_bus", "Int64"),
    "highest_voltage_pu": ("highest_voltage", "float"),
    "highest_voltage_bus": ("highest_voltage_bus", "Int64"),
}


def outage_table(result: Outcome) -> pd.DataFrame:
    report = audit_of(result)
    if report is None:
        raise InputError("This result has no outage audit. Give its plan to `evaluate`, with the audit on, for one.")
    audits = {"before": report.before, "after": report.after}
    outages = next((audit.by_outage for audit in audits.values() if audit), ())
    singles = {line.line: line for line in name_lines(result.network, {row for o in outages for row in o.lines})}
    lines = [singles[outage.lines[0]] if len(outage.lines) == 1 else None for outage in outages]
    index = pd.Index([outage.name for outage in outages], name="outage")
    columns: dict[str, Any] = {
        "lines": [" ".join(map(str, outage.lines)) for outage in outages],
        "label": [(line and line.label) or "" for line in lines],
        "from_bus": pd.array([line and line.from_bus for line in lines], dtype="Int64"),
        "to_bus": pd.array([line and line.to_bus for line in lines], dtype="Int64"),
    }
    for name, (field, kind) in _COLUMNS.items():
        for side, audit in audits.items():
            values = [getattr(outage, field) for outage in audit.by_outage] if audit else [None] * len(outages)
            if field == "status":
                values = [status and status.value for status in values]
            columns[f"{name}_{side}"] = pd.Series(values, index=index, dtype=kind)
    columns["binding"] = index.isin([limit.outage for limit in report.binding])
    columns["defeating"] = index.isin([limit.outage for limit in report.defeating])
    return with_period(result, pd.DataFrame(columns, index=index))
