"""Each outage before and after the plan, and the actions that relieve those that overload."""

from typing import Any

import pandas as pd

from pydcots.formats.lines.index import LineIndex
from pydcots.network.names import bus_name, line_name
from pydcots.outcome.outcome import Outcome, audit_of
from pydcots.outcome.security import CorrectiveAction
from pydcots.report.names import moved_elements, name_lines
from pydcots.report.tables.frames import frame_of, line_columns, with_period
from pydcots.report.wording.outages import NO_USEFUL_ACTION, NOT_TRIED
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
_LAST_COLUMNS = {
    "overload_mva": ("overload_mva", "float"),
    "lost_load_mw": ("lost_load_mw", "float"),
    "past_reactive_limits": ("past_reactive_limits", "Int64"),
    "at_reactive_limits": ("at_reactive_limits", "Int64"),
    "cause": ("cause", "object"),
}
_CORRECTIVE_COLUMNS = {
    **dict.fromkeys(("outage", "lines", "generators", "overloaded"), "object"),
    "overload_mva": "float",
    "worst_loading_percent": "float",
    "rank": "Int64",
    "action": "object",
    "name": "object",
    **dict.fromkeys(("line", "from_bus", "to_bus"), "Int64"),
    "circuit": "object",
    "moves": "object",
    "overload_mva_after": "float",
    "worst_loading_percent_after": "float",
}


def outage_table(result: Outcome) -> pd.DataFrame:
    report = audit_of(result)
    if report is None:
        raise InputError("This result has no outage audit. Give its plan to `evaluate`, with the audit on, for one.")
    audits = {"before": report.before, "after": report.after}
    outages = next((audit.by_outage for audit in audits.values() if audit), ())
    singles = {line.line: line for line in name_lines(result.network, {row for o in outages for row in o.lines})}
    lines = [
        singles[outage.lines[0]] if len(outage.lines) == 1 and not outage.generators else None for outage in outages
    ]
    index = pd.Index([outage.name for outage in outages], name="outage")
    columns: dict[str, Any] = {
        "lines": [_spaced(outage.lines) for outage in outages],
        "label": [(line and line.label) or "" for line in lines],
        "from_bus": pd.array([line and line.from_bus for line in lines], dtype="Int64"),
        "to_bus": pd.array([line and line.to_bus for line in lines], dtype="Int64"),
    }

    def by_side(wanted: dict[str, tuple[str, str]]) -> None:
        for name, (field, kind) in wanted.items():
            for side, audit in audits.items():
                values = [getattr(outage, field) for outage in audit.by_outage] if audit else [None] * len(outages)
                if field == "status":
                    values = [status and status.value for status in values]
                columns[f"{name}_{side}"] = pd.Series(values, index=index, dtype=kind)

    by_side(_COLUMNS)
    columns["binding"] = index.isin([limit.outage for limit in report.binding])
    columns["defeating"] = index.isin([limit.outage for limit in report.defeating])
    columns["generators"] = [_spaced(outage.generators) for outage in outages]
    by_side(_LAST_COLUMNS)
    return with_period(result, pd.DataFrame(columns, index=index))


def corrective_table(result: Outcome) -> pd.DataFrame:
    """A row for each action. An outage that has none has one row, which says so."""
    corrections = result.security.corrective if result.security else None
    if corrections is None:
        raise InputError("This result has no corrective actions. Run again with corrective=True, or --corrective.")
    index, rows = LineIndex(result.network), []
    for correction in corrections:
        outage = {
            "outage": correction.outage,
            "lines": _spaced(correction.lines),
            "generators": _spaced(correction.generators),
            "overloaded": "; ".join(line_name(result.network, row) for row in correction.overloaded),
            "overload_mva": correction.overload_mva,
            "worst_loading_percent": correction.worst_loading_percent,
        }
        actions = [{"rank": rank} | _action(result, index, each) for rank, each in enumerate(correction.actions, 1)]
        none: dict[str, Any] = {"action": NOT_TRIED if correction.tried is None else NO_USEFUL_ACTION}
        rows += [outage | action for action in actions or [none]]
    return with_period(result, frame_of(rows, _CORRECTIVE_COLUMNS))


def _action(result: Outcome, index: LineIndex, action: CorrectiveAction) -> dict[str, Any]:
    network = result.network
    row: dict[str, Any] = {
        "overload_mva_after": action.overload_mva,
        "worst_loading_percent_after": action.worst_loading_percent,
    }
    if action.open is not None:
        row |= {"action": "open", **line_columns(network, index, action.open)}
    if split := action.split:
        row |= {"action": "split", "name": split.coupler or bus_name(network, split.bus)}
        row |= {"from_bus": split.bus, "to_bus": split.new_bus, "moves": "; ".join(moved_elements(network, split))}
    return row


def _spaced(rows: tuple[int, ...]) -> str:
    return " ".join(map(str, rows))
