"""The small tables of the page, as text."""

from typing import Any, NamedTuple

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.outcome.outcome import Outcome, shown_network
from pydcots.outcome.records import Candidate
from pydcots.outcome.security import OutageResult, OutageStatus
from pydcots.report.amounts import Money, count, megawatts
from pydcots.report.lines import Line, LineNames, name_lines
from pydcots.report.measures import congested, prices
from pydcots.report.tables.grid import branch_table, generator_table

_MOST_GENERATORS = 8  # about as tall as the table beside it
_MOST_ALTERNATIVES = 10  # `candidates` has them all
_MOST_OUTAGES = 10  # and the outage table these
_LEAST_REDISPATCH_MW = 0.05  # Less would print as 0.0.
_NOTHING = "–"
_UNSOLVED = {
    OutageStatus.UNSOLVED: "no power flow solution found",
    OutageStatus.SCREENED: "only screened",
    OutageStatus.OPEN: "already open",
}


class Comparison(NamedTuple):
    name: str
    before: str
    after: str


def overview(result: Outcome) -> list[Comparison]:
    before, after = (
        _measures(shown_network(result), state) if state else {}
        for state in (result.detail.before, result.detail.after)
    )
    return [Comparison(name, before.get(name, _NOTHING), after.get(name, _NOTHING)) for name in before | after]


def switched_flows(result: Outcome) -> dict[int, tuple[str, str]]:
    """What each opened line carried before, or each closed one carries after, in MVA and as a share of its rating."""
    table, flows = branch_table(result), {}
    for rows, side in ((result.opened, "before"), (result.closed, "after")):
        for line, flow, share in table.loc[list(rows), [f"flow_mva_{side}", f"loading_percent_{side}"]].itertuples():
            flows[line] = (_NOTHING if np.isnan(flow) else f"{flow:,.1f}", _share(share))
    return flows if result.detail.before or result.detail.after else {}


def congested_lines(result: Outcome) -> list[tuple[Line, str, str, str]]:
    """With the rating, and the loading before and after."""
    network = result.network
    rows = network.branches.row[
        congested(network, result.detail.before) | congested(network, result.detail.after)
    ].tolist()
    table = branch_table(result).loc[rows, ["rating_mva", "loading_percent_before", "loading_percent_after"]]
    return [
        (line, f"{rating:,.1f}", _share(before), "opened" if line.line in result.opened else _share(after))
        for line, (rating, before, after) in zip(name_lines(network, rows), table.to_numpy(), strict=True)
    ]


def redispatch(result: Outcome) -> list[Any]:
    """The generators whose output changes most."""
    table = generator_table(result)
    table["change"] = table["p_mw_after"] - table["p_mw_before"]
    size = table["change"].abs()
    largest = size[size >= _LEAST_REDISPATCH_MW].nlargest(_MOST_GENERATORS).index
    return list(table.loc[largest].sort_values("change", ascending=False, kind="stable").itertuples())


def alternatives(result: Outcome) -> list[Candidate]:
    """The cheapest other plans that were solved, each once."""
    others = {(plan.opened, plan.closed): plan for plan in reversed(result.candidates)}
    for known in (((), ()), (result.opened, result.closed)):
        others.pop(known, None)
    ranked = sorted(others.values(), key=lambda plan: (plan.cost is None, plan.cost or 0, plan.opened))
    return ranked[:_MOST_ALTERNATIVES]


def worst_outages(result: Outcome) -> list[tuple[str, str, str, str]]:
    """The outages that are worst with the plan, and what each does before and after it."""
    report = result.security
    audit = report and (report.after or report.before)
    if not (report and audit):
        return []

    def badness(place: int) -> tuple[bool, bool, float]:
        outage = audit.by_outage[place]
        return outage.status == OutageStatus.UNSOLVED, outage.cut_off_buses > 0, outage.worst_loading_percent or 0.0

    # New bridges or outages without a solution could fill the list, and leave no room for the overloads.
    ranked = sorted(range(len(audit.by_outage)), key=badness, reverse=True)
    kinds = ([place for place in ranked if badness(place)[kind]] for kind in (0, 1))
    passed_over = {place for places in kinds for place in places[_MOST_OUTAGES // 3 :]}
    names, rows = LineNames(result.network), []
    for place in [place for place in ranked if place not in passed_over][:_MOST_OUTAGES]:
        outage = audit.by_outage[place]
        before, after = (_effect(side.by_outage[place]) if side else _NOTHING for side in (report.before, report.after))
        voltages = f"{outage.lowest_voltage:.3f} to {outage.highest_voltage:.3f}" if outage.lowest_voltage else _NOTHING
        rows.append((names.outage(outage.name, outage.lines), before, after, voltages))
    return rows


def settings(result: Outcome) -> dict[str, str]:
    return {name: _setting(value) for name, value in result.settings.items()}


def _effect(outage: OutageResult) -> str:
    effects = []
    if outage.cut_off_buses:
        power = max(outage.cut_off_load_mw, outage.cut_off_generation_mw)
        effects.append(f"cuts off {count(outage.cut_off_buses, 'bus', 'buses')} ({megawatts(power)})")
    if outage.status != OutageStatus.SOLVED:
        effects.append(_UNSOLVED[outage.status])
    elif outage.worst_loading_percent is not None:
        effects.append(f"{outage.worst_loading_percent:,.1f}% on line {outage.worst_line}")
    return "; ".join(effects) or _NOTHING


def _share(percent: float) -> str:
    return _NOTHING if np.isnan(percent) else f"{percent:.1f}%"


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    return "not set" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _measures(network: Network, state: AcSolution) -> dict[str, str]:
    live, price = state.vm > 0, prices(network, state)
    measures = {
        "Congested lines": f"{congested(network, state).sum():,}",
        "Generation, MW": f"{state.p[: len(network.generators)].sum() * network.base_mva:z,.1f}",
        "Line losses, MW": f"{(state.s_from + state.s_to).real.sum() * network.base_mva:z,.1f}",
        "Voltages, p.u.": f"{state.vm[live].min():.3f} to {state.vm[live].max():.3f}",
    }
    priced = np.isfinite(price)
    money = Money.fitting(price[priced].tolist(), digits=3)
    if priced.any():
        lowest, highest = price[priced].min(), price[priced].max()
        measures["Prices, $/MWh"] = f"{money(lowest)} to {money(highest)}"
    load = np.maximum(network.buses.pd[priced], 0)
    if load.any():
        measures["Mean by load, $/MWh"] = money(np.average(price[priced], weights=load))
    return measures
