"""The plan's actions, and the limits that bind before and after them."""

from typing import Any

import pandas as pd

from pydcots.formats.lines.index import LineIndex
from pydcots.network.names import bus_name, line_name
from pydcots.outcome.congestion import Congestion
from pydcots.outcome.outcome import Outcome
from pydcots.outcome.records import Relief
from pydcots.report.actions import actions_of
from pydcots.report.measures import ranked_constraints
from pydcots.report.names import moved_elements, name_lines
from pydcots.report.tables.frames import SIDES, frame_of, line_columns

_ACTION_COLUMNS = {
    "step": "int64",
    "action": "object",
    "name": "object",
    "line": "Int64",
    "from_bus": "Int64",
    "to_bus": "Int64",
    **dict.fromkeys(("circuit", "from_label", "to_label", "moves", "moves_circuits", "coupler"), "object"),
    "cost": "float",
    "saving": "float",
    "status": "object",
    "relieves": "object",
}
_BY_SIDE = ("marginal_cost", "flow_mva", "limit_mva", "hours", "total_cost")
_CONSTRAINT_COLUMNS = {
    "rank": "int64",
    "line": "int64",
    "name": "object",
    "from_bus": "int64",
    "to_bus": "int64",
    "circuit": "object",
    "outage": "object",
    "rating_mva": "float",
    **{f"{name}_{side}": "float" for name in _BY_SIDE for side in SIDES},
}


def action_table(result: Outcome) -> pd.DataFrame:
    network, index, actions = result.network, LineIndex(result.network), actions_of(result)
    named = {line.line: line for line in name_lines(network, (*result.opened, *result.closed))}
    rows = []
    for number, action in enumerate(actions, start=1):
        row: dict[str, Any] = {"step": number, "action": action.verb, "saving": action.saving}
        if action.line is not None:
            line = named[action.line]
            row |= line_columns(network, index, line.line) | {"from_label": line.from_label, "to_label": line.to_label}
        if split := action.split:
            row |= {"name": bus_name(network, split.bus), "from_bus": split.bus, "to_bus": split.new_bus}
            row |= {"moves": "; ".join(moved_elements(network, split)), "coupler": split.coupler}
            row["moves_circuits"] = "; ".join(map(index.pair, split.lines))
        if step := action.step:
            row |= {"cost": step.cost, "status": step.status.value}
            row["relieves"] = "; ".join(_relief(result, relief) for relief in step.relieves)
        elif number == len(actions):
            row |= {"cost": result.cost, "saving": result.saving}
        rows.append(row)
    return frame_of(rows, _ACTION_COLUMNS)


def constraint_table(result: Outcome) -> pd.DataFrame:
    report, index = result.congestion, LineIndex(result.network)
    sides: dict[str, Congestion] = {name: side for name in SIDES if report and (side := getattr(report, name))}
    slack = dict.fromkeys(("marginal_cost", "hours", "total_cost") if result.periods else ("marginal_cost",), 0.0)
    rows = []
    for rank, pair in enumerate(ranked_constraints(sides), start=1):
        limit = next(iter(pair.values()))
        row = {"rank": rank, **line_columns(result.network, index, limit.line)}
        row |= {"outage": limit.outage, "rating_mva": limit.rating_mva}
        for side in sides:
            values = {name: getattr(pair[side], name) for name in _BY_SIDE} if side in pair else slack
            row |= {f"{name}_{side}": value for name, value in values.items()}
        rows.append(row)
    return frame_of(rows, _CONSTRAINT_COLUMNS)


def _relief(result: Outcome, relief: Relief) -> str:
    amount = "" if relief.mva is None else f" by {relief.mva:z.1f} MVA"
    when = "" if relief.outage is None else f" after the loss of {relief.outage}"
    return f"{line_name(result.network, relief.line)}{amount}{when}"
