"""What only the page shows: its tiles, and its listings of the dispatch and of the settings."""

import os
import re
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.outcome.outcome import Outcome, is_switched, protected_files
from pydcots.outcome.records import Status
from pydcots.report.amounts import Money
from pydcots.report.measures import congested, prices, sides_to_show, solved_sides
from pydcots.report.names import Names
from pydcots.report.tables.grid import generator_table
from pydcots.report.wording import outages, security, verdict
from pydcots.report.wording.listing import NOTHING, Listing
from pydcots.report.wording.run_facts import run_facts

_MOST_GENERATORS = 8  # about as tall as the table beside it
_LEAST_REDISPATCH_MW = 0.05  # Less would print as 0.0.
_FILE = re.compile(r".*[/\\].*\.[A-Za-z]\w{0,4}")


class Tile(NamedTuple):
    """One of the large figures under the verdict."""

    heading: str
    value: str
    before: str = ""
    """The value without the plan, where the tile compares the two."""
    is_number: bool = True


def tiles(result: Outcome) -> list[Tile]:
    if result.command == "audit":
        return _audit_tiles(result)
    money, unit = Money.of(result), "mean $/h" if result.periods else "$/h"
    if result.priced and result.priced.after:
        parts = sides_to_show(result, result.priced.before, result.priced.after).values()
        found = [
            _comparing(f"Generation, {unit}", [money.brief(side.generation_cost) for side in parts]),
            _comparing("Overloads after outages, MVA", [f"{side.overload_mva:,.1f}" for side in parts]),
        ]
    else:
        costs = {"Cost before": result.base_cost, "Cost after": result.cost}
        found = [
            Tile(
                f"{heading}, {unit}",
                verdict.costs(result)[heading] if cost is None else money(cost),
                "",
                cost is not None,
            )
            for heading, cost in costs.items()
        ]
        if not is_switched(result) and result.cost == result.base_cost:
            found = [found[0]._replace(heading=f"Cost, {unit}")]
        elif result.saving is not None:
            heading = "Extra cost" if result.status == Status.DEARER else "Saving"
            found.append(Tile(f"{heading}, {unit}", money(abs(result.saving))))
    if result.congestion and not result.priced:
        sides = sides_to_show(result, result.congestion.before, result.congestion.after).values()
        if sides and any(side.constraints for side in sides) and all(side.cost is not None for side in sides):
            found.append(_comparing(f"Congestion, {unit}", [money.brief(side.cost or 0.0) for side in sides]))
    return found


def overview(result: Outcome) -> Listing:
    solved = {side: _measures(*each) for side, each in solved_sides(result).items()}
    sides = sides_to_show(result, solved.get("before"), solved.get("after"))
    names = dict.fromkeys(name for measures in sides.values() for name in measures)
    rows = [
        {"": name} | {side.capitalize() or "Value": measures.get(name, NOTHING) for side, measures in sides.items()}
        for name in names
    ]
    return Listing(title="The grid as a whole", rows=rows)


def redispatch(result: Outcome) -> Listing:
    """The generators whose output changes most."""
    table, names = generator_table(result), Names(result)
    change = table["p_mw_after"] - table["p_mw_before"]
    largest = change.abs()[change.abs() >= _LEAST_REDISPATCH_MW].nlargest(_MOST_GENERATORS).index
    rows = [
        {
            "Generator": names.generator(row),
            "Before": f"{table.at[row, 'p_mw_before']:z,.1f}",
            "After": f"{table.at[row, 'p_mw_after']:z,.1f}",
            "Change": f"{amount:+,.1f}",
        }
        for row, amount in change[largest].sort_values(ascending=False, kind="stable").items()
    ]
    return Listing(title="The largest changes of dispatch, in MW", rows=rows, text_columns=("Generator",))


def run(result: Outcome) -> dict[str, str]:
    """By heading."""
    facts = {"Run": verdict.run_summary(result)} | verdict.distant_bound(result) | run_facts(result)
    return facts | {"Grid checksum": result.network.checksum}


def settings(result: Outcome) -> dict[str, str]:
    return {name: _setting(value) for name, value in result.settings.items()}


def notes(result: Outcome) -> list[str]:
    """With files by their names alone, since the page leaves the machine that made it."""
    given = [
        item for value in result.settings.values() for item in (value if isinstance(value, list | tuple) else [value])
    ]
    paths = {str(path) for path in protected_files(result) if path} | set(filter(_is_path, given))
    shortened = list(result.notes)
    for path in sorted(paths, key=len, reverse=True):
        shortened = [note.replace(path, _file_name(path)) for note in shortened]
    return shortened


def _comparing(heading: str, values: list[str]) -> Tile:
    return Tile(heading, values[-1], values[0] if len(values) > 1 else "")


def _audit_tiles(result: Outcome) -> list[Tile]:
    audits = outages.audits_to_show(result).values()
    if result.security is None or result.security.after is None:
        return []
    return [
        _comparing("Worst loading", [security.worst_loading(audit) for audit in audits]),
        _comparing("Lines overloaded", [f"{len(audit.overloaded):,}" for audit in audits]),
        _comparing("Total overload, MVA", [f"{audit.total_overload_mva or 0:,.1f}" for audit in audits]),
        _comparing("Outages with no solution", [f"{security.unsolved(audit):,}" for audit in audits]),
    ]


def _is_path(value: Any) -> bool:
    """A line's name may hold a slash too, so a relative path counts only with a file's ending."""
    return isinstance(value, str) and (os.path.isabs(value) or value.startswith("~") or bool(_FILE.fullmatch(value)))  # noqa: PTH117


def _file_name(path: str) -> str:
    return PureWindowsPath(path).name  # It takes both kinds of slash, whichever system stored the result.


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value)) or "none"
    if _is_path(value):
        return _file_name(value)
    return "not set" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _measures(network: Network, state: AcSolution) -> dict[str, str]:
    live, price = state.vm > 0, prices(network, state)
    measures = {
        "Lines at or over their rating": f"{congested(network, state).sum():,}",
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
        measures["Mean price by load, $/MWh"] = money(np.average(price[priced], weights=load))
    return measures
