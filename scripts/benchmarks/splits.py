"""Splitting buses: against a prototype, against trying every split, and what survives each security level."""

import math
import statistics
import time
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Row, chosen, isolated, load, measured_solve, money

import pydcots
from benchmarks.grids import paper_cases
from pydcots.network import Network
from pydcots.network.splits import apply_splits, splittable_buses, substation

Cases = Collection[str] | None

FLOORS = (
    ("case24_ieee_rts__api@21.07", "connected", 125_744),
    ("case30_as__api@21.07", "connected", 2_790),
    ("case118_ieee__api@21.07", "connected", 209_407),
    ("case73_ieee_rts__api@21.07", "no-worse", 417_916),
    ("case118_ieee__api@21.07", "no-worse", 237_109),
    ("case24_ieee_rts__api@21.07", "priced", 495_456),
    ("case30_as__api@21.07", "priced", 411_060),
)
"""Costs in $/h from a separate prototype's greedy search, which solved with Ipopt."""

SINGLE_CASES = tuple(
    f"case{name}__api@21.07"
    for name in ("24_ieee_rts", "30_as", "39_epri", "57_ieee", "60_c", "73_ieee_rts", "118_ieee")
)
LARGE = "case1354_pegase__api@21.07"
SURVIVAL_LEVELS = ("connected", "no-worse", "priced")
SURVIVAL_SECONDS = 10.0
_IPOPT_SAMPLE = 10  # Splits that Ipopt solves, to time it. All of them would take it an hour.


def split_floors(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 30.0) -> Iterator[Row]:
    """`--splittable all`, against a prototype's greedy search."""
    for case, level, floor in FLOORS:
        if chosen([case], cases):
            options = {"security": level, "splittable": "all", "time_limit": time_limit, "jobs": jobs}
            result = measured_solve(load(case, grids), options).result
            beaten = [found.seconds for found in result.candidates if found.cost and round(found.cost) <= floor]
            yield {
                "Case": result.network.name,
                "Level": level,
                "Unswitched": money(result.base_cost),
                "Prototype": money(floor),
                "`auto`": money(result.cost),
                "Lines": len(result.opened),
                "Splits": len(result.splits),
                "Matched at, s": f"{beaten[0]:.1f}" if beaten else "never",
                "Ended at, s": f"{result.seconds:.0f}",
            }


def single_split(grids: Path | None, cases: Cases) -> Iterator[Row]:
    """The search for one split, against solving them all with its own solver and, by a sample, with Ipopt."""
    for case in chosen(SINGLE_CASES, cases):
        yield isolated(race_for_one_split, load(case, grids))[0]


def large_splits(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 110.0) -> Iterator[Row]:
    """`--security connected` at 1,354 buses, with lines alone and with `--splittable all`."""
    for case in chosen([LARGE], cases):
        for splittable in (None, "all"):
            options = {"security": "connected", "splittable": splittable, "time_limit": time_limit, "jobs": jobs}
            result, gigabytes = measured_solve(load(case, grids), options)
            yield {
                "Search": "Lines and splits" if splittable else "Lines",
                "Cost": money(result.cost),
                "Saving": f"{result.saving_percent:.2f}%",
                "Lines": len(result.opened),
                "Splits": len(result.splits),
                "Seconds": f"{result.seconds:.0f}",
                "GB": f"{gigabytes:.2f}",
            }


def survival(grids: Path | None, cases: Cases, time_limit: float = SURVIVAL_SECONDS) -> Iterator[Row]:
    """The saving on the paper's grids at each level, with lines alone and with splits. Each run has one core."""
    columns = {
        f"`{level}`{', with splits' if splits else ''}": (level, splits)
        for level in SURVIVAL_LEVELS
        for splits in (False, True)
    }
    savings: dict[str, list[float]] = {column: [] for column in columns}
    for case in chosen(paper_cases(), cases):
        row = {"Case": case.partition("@")[0]}
        for column, (level, splits) in columns.items():
            result = survival_run(case, grids, level, splits, time_limit)
            savings[column].append(result.saving_percent or 0.0)
            row[column] = f"{savings[column][-1]:.2f}%{'†' if result.termination == 'time_limit' else ''}"
        yield row
    if any(savings.values()):
        yield {"Case": "Mean", **{column: f"{statistics.fmean(each):.2f}%" for column, each in savings.items()}}


@cache
def survival_run(case: str, grids: Path | None, level: str, splits: bool, time_limit: float) -> pydcots.Result:
    """Kept, so that other parts of the same command can show more of it."""
    splittable = "all" if splits else None
    return pydcots.solve(load(case, grids), security=level, splittable=splittable, time_limit=time_limit, jobs=1)


def race_for_one_split(network: Network) -> dict[str, Any]:
    """Trying all is given every advantage: each solve starts from the unsplit grid's optimum."""
    from pydcots.acopf.opf import AcOpf
    from pydcots.engines.embedded import EmbeddedEngine

    options: dict[str, Any] = {"splittable": "all", "max_splits": 1, "max_open": 0, "min_saving": 0, "jobs": 1}
    pydcots.solve("case14_ieee", audit="off", **options)  # loads the solvers
    result, given = pydcots.solve(network, audit="off", **options), network.as_given()
    buses = np.flatnonzero(splittable_buses(network)).tolist()
    splits = [split for bus in buses for split in substation(network, bus).splits()]

    started, whole = time.perf_counter(), AcOpf(network)
    base = whole.solve_afresh(given)
    assert base
    best = base.cost
    for split in splits:
        solver = whole.with_splits((split,))
        found = solver.solve(given, solver.carried(base, whole))
        best = min(best, found.cost if found else math.inf)
    own_seconds, started = time.perf_counter() - started, time.perf_counter()
    for place in np.random.default_rng(0).choice(len(splits), _IPOPT_SAMPLE):
        EmbeddedEngine().ac_opf(apply_splits(network, [splits[place]]), given)
    ipopt_seconds = (time.perf_counter() - started) * len(splits) / _IPOPT_SAMPLE
    seconds = result.phase_seconds["search"]
    return {
        "Case": network.name,
        "Splits": f"{len(splits):,}",
        "Best of all": money(best),
        "`auto`": money(result.cost),
        "Search, s": f"{seconds:.2f}",
        "All, s": f"{own_seconds:.2f}",
        "Times faster": f"{own_seconds / seconds:.0f}",
        "All with Ipopt, s": f"{ipopt_seconds:,.0f}",
        "Times faster than that": f"{ipopt_seconds / seconds:,.0f}",
    }


PARTS = (split_floors, single_split, large_splits, survival)
