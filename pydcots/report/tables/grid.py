"""The grid's tables in the user's units, with a row for every row of the file.

What does not exist is NaN: the state of equipment out of service, of a dead bus, or of a side with no AC solution.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydcots.engines.protocol import AcSolution
from pydcots.network.case_data import Branch, Bus, DcLine, Gen
from pydcots.outcome.outcome import Outcome, shown_network
from pydcots.report import measures
from pydcots.report.lines import label_of
from pydcots.runtime.arrays import Array, Indices

_State = Callable[[AcSolution], np.ndarray]


def bus_table(result: Outcome) -> pd.DataFrame:
    network, base = shown_network(result), shown_network(result).base_mva
    given = network.source.bus
    facts = {
        "base_kv": given[:, Bus.BASE_KV],
        "load_mw": given[:, Bus.PD],
        "load_mvar": given[:, Bus.QD],
        "vmin_pu": given[:, Bus.VMIN],
        "vmax_pu": given[:, Bus.VMAX],
    }
    states: dict[str, _State] = {
        "price": lambda state: measures.prices(network, state),
        "voltage_pu": lambda state: measures.where_live(state, state.vm),
        "angle_deg": lambda state: measures.angles(network, state),
        "generation_mw": lambda state: (
            base * np.bincount(network.generators.bus, state.p[: len(network.generators)], len(network.buses))
        ),
    }
    index = pd.Index(given[:, Bus.NUMBER].astype(np.int64), name="bus")
    return with_period(result, _table(result, "bus", index, network.buses.row, facts, states))


def generator_table(result: Outcome) -> pd.DataFrame:
    network, base = shown_network(result), shown_network(result).base_mva
    given, generators = network.source.gen, network.generators
    units = slice(len(generators))
    facts = {
        "bus": given[:, Gen.BUS].astype(np.int64),
        "pmin_mw": given[:, Gen.PMIN],
        "pmax_mw": given[:, Gen.PMAX],
    }

    def reactive_cost(state: AcSolution) -> Array:
        return generators.reactive_costs.by_unit(state.q[units])

    states: dict[str, _State] = {
        "p_mw": lambda state: state.p[units] * base,
        "q_mvar": lambda state: state.q[units] * base,
        "cost": lambda state: generators.costs.by_unit(state.p[units]) + reactive_cost(state),
        "reactive_cost": reactive_cost,
        "voltage_pu": lambda state: state.vm[generators.bus],
    }
    index = pd.RangeIndex(1, len(given) + 1, name="generator")
    return with_period(result, _table(result, "gen", index, generators.row, facts, states))


def branch_table(result: Outcome) -> pd.DataFrame:
    network, base = shown_network(result), shown_network(result).base_mva
    given, lines = network.source.branch, network.branches
    index = pd.RangeIndex(1, len(given) + 1, name="line")
    facts = {
        "from_bus": given[:, Branch.FROM].astype(np.int64),
        "to_bus": given[:, Branch.TO].astype(np.int64),
        "opened": index.isin(result.opened),
        "rating_mva": _rated(given[:, Branch.RATE_A]),
    }
    states: dict[str, _State] = {
        "p_from_mw": lambda state: np.where(lines.flipped, state.s_to, state.s_from).real * base,
        "q_from_mvar": lambda state: np.where(lines.flipped, state.s_to, state.s_from).imag * base,
        "loss_mw": lambda state: (state.s_from + state.s_to).real * base,
        "flow_mva": lambda state: measures.apparent_flow(state) * base,
        "loading_percent": lambda state: measures.loading(network, state),
        "angle_deg": lambda state: measures.angle_across(network, state),
    }
    table = _table(result, "branch", index, lines.row, facts, states)
    table["in_service"] = index.isin(lines.row[network.as_given()])
    return with_period(result, table.assign(closed=index.isin(result.closed), **_after_outages(result, index)))


def dc_line_table(result: Outcome) -> pd.DataFrame:
    """Signs are MATPOWER's: active power counts from the from bus to the to bus, and reactive power into each bus."""
    network, base = shown_network(result), shown_network(result).base_mva
    given, links, first = network.source.dcline, network.dc_lines, len(network.generators)
    start, end = slice(first, first + len(links)), slice(first + len(links), None)
    facts = {
        "from_bus": given[:, DcLine.FROM].astype(np.int64),
        "to_bus": given[:, DcLine.TO].astype(np.int64),
        "pmin_mw": given[:, DcLine.PMIN],
        "pmax_mw": given[:, DcLine.PMAX],
    }
    states: dict[str, _State] = {
        "p_from_mw": lambda state: state.p[start] * base,
        "p_to_mw": lambda state: -state.p[end] * base,
        "q_from_mvar": lambda state: -state.q[start] * base,
        "q_to_mvar": lambda state: -state.q[end] * base,
        "loss_mw": lambda state: (state.p[start] + state.p[end]) * base,
        "cost": lambda state: links.costs.by_unit(state.p[start]),
    }
    index = pd.RangeIndex(1, len(given) + 1, name="dc_line")
    return with_period(result, _table(result, "dcline", index, links.row, facts, states))


def with_period(result: Outcome, table: pd.DataFrame) -> pd.DataFrame:
    """A column rather than a title, so that a CSV file says it too."""
    return table.assign(period=result.periods.shown) if result.periods else table


def _after_outages(result: Outcome, index: pd.Index) -> dict[str, Any]:
    report = result.security
    audits = {"before": report and report.before, "after": report and report.after}
    worst = {side: {line.line: line for line in audit.by_line} if audit else {} for side, audit in audits.items()}
    rating = _emergency_ratings(result.network.source.branch, report.emergency_rating) if report else np.nan
    columns: dict[str, Any] = {"emergency_rating_mva": rating}
    for name, field in (("worst_loading_percent", "worst_loading_percent"), ("worst_outage", "outage")):
        for side, lines in worst.items():
            columns[f"{name}_{side}"] = [getattr(lines[row], field) if row in lines else np.nan for row in index]
    return columns


def _emergency_ratings(branch: Array, choice: str) -> Array:
    normal = branch[:, Branch.RATE_A]
    if choice.isalpha():
        column = branch[:, Branch[f"RATE_{choice}"]]
        return _rated(np.where(column > 0, column, normal))
    return _rated(float(choice) * normal)


def _rated(rating: Array) -> Array:
    return np.where((rating > 0) & np.isfinite(rating), rating, np.nan)


def _table(
    result: Outcome, kind: str, index: pd.Index, rows: Indices, facts: Mapping[str, Any], states: Mapping[str, _State]
) -> pd.DataFrame:
    file_rows = np.arange(1, len(index) + 1)
    columns = {
        "label": [label_of(result.network, kind, row) or "" for row in file_rows.tolist()],
        "in_service": np.isin(file_rows, rows),
        **facts,
    }
    for name, measure in states.items():
        for side, state in (("before", result.detail.before), ("after", result.detail.after)):
            column = columns[f"{name}_{side}"] = np.full(len(index), np.nan)
            if state:
                column[rows - 1] = measure(state) + 0.0  # adding zero turns -0 into 0
    return pd.DataFrame(columns, index=index, copy=True)
