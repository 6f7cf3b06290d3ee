"""The level `priced`: against a full-size Ipopt model, against a greedy search, and on public grids."""

import statistics
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from full_model import full_cost
from measuring import Row, chosen, isolated, load, measured_solve, money

import pydcots
from benchmarks.grids import activsg_files, paper_cases
from benchmarks.splits import SURVIVAL_SECONDS, survival_run
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import SAME_OPTIMUM
from pydcots.network import Network
from pydcots.operation.secure import audited_point
from pydcots.operation.warm_up import ensure_compiled
from pydcots.runtime.deadline import Deadline
from pydcots.security.criteria import read_criteria

Cases = Collection[str] | None

FLOORS = (("case24_ieee_rts__api@21.07", (34,), 519_431), ("case73_ieee_rts__api@21.07", (32, 71, 109, 113), 1_498_297))
"""Plans from a separate prototype's greedy search, with their costs in $/h."""
RACE = "case118_ieee__api@21.07"
LARGE = "ACTIVSg2000"
_RACED = 3  # Topologies at each level. Ipopt takes up to half a minute for each.


def priced_costs(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 30.0) -> Iterator[Row]:
    """The costs of `evaluate` against the full-size model's, and `auto` against a greedy search."""
    for case, opened, floor in FLOORS:
        if chosen([case], cases):
            network = load(case, grids)
            given, criteria = (
                pydcots.evaluate(network, opened=opened, security="priced"),
                read_criteria(network, level="priced"),
            )
            before, after = (full_cost(network, ~network.select_branches(plan), criteria) for plan in ((), opened))
            result = measured_solve(network, {"security": "priced", "time_limit": time_limit, "jobs": jobs}).result
            beaten = [
                found.seconds for found in result.candidates if found.cost and found.cost <= floor * (1 + SAME_OPTIMUM)
            ]
            yield {
                "Case": network.name,
                "Unswitched": money(given.base_cost),
                "Against Ipopt": _against(given.base_cost, before.cost),
                "Greedy plan": money(given.cost),
                "Plan against Ipopt": _against(given.cost, after.cost),
                "`auto`": money(result.cost),
                "Lines": len(result.opened),
                "Matched at, s": f"{beaten[0]:.1f}" if beaten else "never",
            }


def secure_speed(grids: Path | None, cases: Cases) -> Iterator[Row]:
    """CPU time for one topology at 118 buses, as the search solves it and as the full-size model does."""
    for case in chosen([RACE], cases):
        for level in ("no-worse", "priced"):
            yield isolated(race, load(case, grids), level)[0]


def priced_savings(grids: Path | None, cases: Cases, time_limit: float = SURVIVAL_SECONDS) -> Iterator[Row]:
    """Generation cost and total overload, before and after a plan of lines. Each run has one core."""
    for case in chosen(paper_cases(), cases):
        yield _parts(survival_run(case, grids, "priced", False, time_limit))
    options: dict[str, Any] = {"security": "priced", "time_limit": 3 * time_limit, "jobs": 1}
    if grids and chosen(["RTS_GMLC"], cases):
        yield _parts(pydcots.solve(grids.parent / "rts-gmlc" / "RTS_GMLC.m", **options))
    for name in chosen(["ACTIVSg200", "ACTIVSg500"], cases):
        case_file, change_table = activsg_files(name)
        yield _parts(pydcots.solve(case_file, outages=change_table, **options))


def priced_large(cases: Cases, jobs: int | None, time_limit: float = 220.0) -> Iterator[Row]:
    """ACTIVSg2000 with its whole change table. The seconds include the baseline, which the time limit does not."""
    for name in chosen([LARGE], cases):
        case_file, change_table = activsg_files(name)
        options = {"security": "priced", "outages": change_table, "time_limit": time_limit, "jobs": jobs}
        result, gigabytes = measured_solve(pydcots.load_case(case_file), options)
        assert result.security
        yield {
            **_parts(result),
            "Outages": f"{result.security.outages:,}",
            "All solved on AC": "yes" if result.security.complete else "no",
            "Seconds": f"{result.seconds:.0f}",
            "GB": f"{gigabytes:.2f}",
        }


def race(network: Network, level: str) -> dict[str, str]:
    """On the most promising openings that have a dispatch, from the unswitched grid's, and with no cutoff."""
    ensure_compiled()
    criteria = read_criteria(network, level=level)
    operation = audited_point(network, EmbeddedEngine(), criteria)
    solver, start = operation.solver(), operation.start(Deadline())
    assert start
    own, whole, last, apart = list[float](), list[float](), list[float](), list[float]()
    for line in np.argsort(-solver.flip_savings(start)):
        closed, started = np.arange(len(network.branches)) != line, time.process_time()
        if len(own) < _RACED and (found := solver.solve(closed, start)):
            solved = time.process_time()
            refereed = full_cost(network, closed, criteria)
            own.append(solved - started)
            whole.append(time.process_time() - solved)
            last.append(refereed.last_seconds)
            apart.append(abs(found.cost / refereed.cost - 1))
    return {
        "Level": f"`{level}`",
        "pydcots, ms": f"{1e3 * statistics.fmean(own):.0f}",
        "Ipopt, s": f"{statistics.fmean(whole):.1f}",
        "Times faster": f"{sum(whole) / sum(own):.0f}",
        "Ipopt's last solve alone, s": f"{statistics.fmean(last):.1f}",
        "Costs apart, at most": f"{max(apart):.4%}",
    }


def _parts(result: pydcots.Result) -> dict[str, Any]:
    before, after = (result.priced.before, result.priced.after) if result.priced else (None, None)
    return {
        "Case": result.network.name,
        "Generation before, $/h": money(before.generation_cost if before else None),
        "Generation after": money(after.generation_cost if after else None),
        "Overload before, MVA": f"{before.overload_mva:,.1f}" if before else "none",
        "Overload after": f"{after.overload_mva:,.1f}" if after else "none",
        "Lines": f"{len(result.opened)}{'†' if result.termination == 'time_limit' else ''}",
    }


def _against(cost: float | None, reference: float) -> str:
    return "none" if cost is None else f"{cost / reference - 1:+z.4%}"


PARTS = (priced_costs, secure_speed, priced_savings, priced_large)
