"""The grid's tables in the user's units, with a row for every row of the file.

What does not exist is NaN: the state of equipment out of service, of a dead bus, or of a side with no AC solution.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus, DcLine, Gen
from pydcots.outcome.outcome import Outcome, after_network, shown_network
from pydcots.report import measures
from pydcots.report.names import label_of
from pydcots.report.tables.frames import SIDES, with_period
from pydcots.runtime.arrays import Array

_State = Callable[[Network, AcSolution], np.ndarray]
_ELEMENTS = {"bus": "buses", "gen": "generators", "branch": "branches", "dcline": "dc_lines"}


def bus_table(result: Outcome) -> pd.DataFrame:
    """A split's new bus is a last row. Before the plan it is not in service, and its load is at the old bus."""
    whole, split = shown_network(result).source.bus, after_network(result).source.bus
    load = np.pad(whole[:, [Bus.PD, Bus.QD]], [(0, len(split) - len(whole)), (0, 0)])
    facts = {
        "base_kv": split[:, Bus.BASE_KV],
        "load_mw": load[:, 0],
        "load_mvar": load[:, 1],
        "vmin_pu": split[:, Bus.VMIN],
        "vmax_pu": split[:, Bus.VMAX],
    }

    def generation(grid: Network, state: AcSolution) -> np.ndarray:
        return grid.base_mva * np.bincount(grid.generators.bus, state.p[: len(grid.generators)], len(grid.buses))

    states: dict[str, _State] = {
        "price": measures.prices,
        "voltage_pu": lambda _, state: measures.where_live(state, state.vm),
        "angle_deg": measures.angles,
        "generation_mw": generation,
    }
    index = pd.Index(split[:, Bus.NUMBER].astype(np.int64), name="bus")
    table = _table(result, "bus", index, facts, states)
    if result.splits:
        origins = {each.new_bus: each.bus for each in result.splits}
        table["split_from"] = pd.array([origins.get(bus) for bus in index], dtype="Int64")
        table = table.assign(load_mw_after=split[:, Bus.PD], load_mvar_after=split[:, Bus.QD])
    return with_period(result, table)


def generator_table(result: Outcome) -> pd.DataFrame:
    network = shown_network(result)
    given, generators, base = network.source.gen, network.generators, network.base_mva
    units = slice(len(generators))
    known = np.nan if result.command == "audit" else 1.0  # An audit's grid need have no costs.
    facts = {
        "bus": given[:, Gen.BUS].astype(np.int64),
        "pmin_mw": given[:, Gen.PMIN],
        "pmax_mw": given[:, Gen.PMAX],
    }

    def reactive_cost(_: Network, state: AcSolution) -> Array:
        return known * generators.reactive_costs.by_unit(state.q[units])

    states: dict[str, _State] = {
        "p_mw": lambda _, state: state.p[units] * base,
        "q_mvar": lambda _, state: state.q[units] * base,
        "cost": lambda grid, state: generators.costs.by_unit(state.p[units]) + reactive_cost(grid, state),
        "reactive_cost": reactive_cost,
        "voltage_pu": lambda grid, state: state.vm[grid.generators.bus],
    }
    table = _table(result, "gen", pd.RangeIndex(1, len(given) + 1, name="generator"), facts, states)
    if result.splits:
        table["bus_after"] = after_network(result).source.gen[:, Gen.BUS].astype(np.int64)
    return with_period(result, table)


def branch_table(result: Outcome) -> pd.DataFrame:
    network = shown_network(result)
    given, lines, base = network.source.branch, network.branches, network.base_mva
    index = pd.RangeIndex(1, len(given) + 1, name="line")
    facts = {
        "from_bus": given[:, Branch.FROM].astype(np.int64),
        "to_bus": given[:, Branch.TO].astype(np.int64),
        "opened": index.isin(result.opened),
        "rating_mva": _rated(given[:, Branch.RATE_A]),
    }
    states: dict[str, _State] = {
        "p_from_mw": lambda _, state: np.where(lines.flipped, state.s_to, state.s_from).real * base,
        "q_from_mvar": lambda _, state: np.where(lines.flipped, state.s_to, state.s_from).imag * base,
        "loss_mw": lambda _, state: (state.s_from + state.s_to).real * base,
        "flow_mva": lambda _, state: measures.apparent_flow(state) * base,
        "loading_percent": measures.loading,
        "angle_deg": measures.angle_across,
    }
    table = _table(result, "branch", index, facts, states)
    table["in_service"] = index.isin(lines.row[network.as_given()])
    table = table.assign(closed=index.isin(result.closed), **_after_outages(result, index))
    if result.splits:
        ends = after_network(result).source.branch[:, [Branch.FROM, Branch.TO]].astype(np.int64)
        table = table.assign(from_bus_after=ends[:, 0], to_bus_after=ends[:, 1])
    return with_period(result, table)


def dc_line_table(result: Outcome) -> pd.DataFrame:
    """Signs are MATPOWER's: active power counts from the from bus to the to bus, and reactive power into each bus."""
    network = shown_network(result)
    given, links, first, base = network.source.dcline, network.dc_lines, len(network.generators), network.base_mva
    start, end = slice(first, first + len(links)), slice(first + len(links), None)
    known = np.nan if result.command == "audit" else 1.0
    facts = {
        "from_bus": given[:, DcLine.FROM].astype(np.int64),
        "to_bus": given[:, DcLine.TO].astype(np.int64),
        "pmin_mw": given[:, DcLine.PMIN],
        "pmax_mw": given[:, DcLine.PMAX],
    }
    states: dict[str, _State] = {
        "p_from_mw": lambda _, state: state.p[start] * base,
        "p_to_mw": lambda _, state: -state.p[end] * base,
        "q_from_mvar": lambda _, state: -state.q[start] * base,
        "q_to_mvar": lambda _, state: -state.q[end] * base,
        "loss_mw": lambda _, state: (state.p[start] + state.p[end]) * base,
        "cost": lambda _, state: known * links.costs.by_unit(state.p[start]),
    }
    index = pd.RangeIndex(1, len(given) + 1, name="dc_line")
    return with_period(result, _table(result, "dcline", index, facts, states))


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
    result: Outcome, kind: str, index: pd.Index, facts: Mapping[str, Any], states: Mapping[str, _State]
) -> pd.DataFrame:
    """`kind` is the file's name for the table. Each of `states` gives a value for each element in service."""
    file_rows, labelled, solved = np.arange(1, len(index) + 1), after_network(result), measures.solved_sides(result)
    columns = {
        "label": [label_of(labelled, kind, row) or "" for row in file_rows.tolist()],
        "in_service": np.isin(file_rows, getattr(shown_network(result), _ELEMENTS[kind]).row),
        **facts,
    }
    for name, measure in states.items():
        for side in SIDES:
            column = columns[f"{name}_{side}"] = np.full(len(index), np.nan)
            if side in solved:
                grid, state = solved[side]
                column[getattr(grid, _ELEMENTS[kind]).row - 1] = measure(grid, state) + 0.0  # Adding 0 turns -0 into 0.
    return pd.DataFrame(columns, index=index, copy=True)
