"""`auto` against published plans, against branch and bound, and against its own promises."""

import csv
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import measuring
from measuring import Measured, Row, chosen, isolated, load, money

from pydcots.network import Network
from pydcots.runtime.errors import InputError

RACE = ("case73_ieee_rts__api@21.07", "case89_pegase__api@21.07")
STAGE_CASES = (*RACE, "case118_ieee__api@21.07")
OTHER_CASES = (
    "case2869_pegase__api",
    "case2000_goc__api",
    "case1888_rte",
    "case588_sdet__sad",
    "case300_ieee__sad",
    "case118_ieee__sad",
    "case57_ieee__sad",
)
LARGEST = "case30000_goc"
_SAME_COST = 1e-6  # Bonmin's own tolerance.

Cases = Collection[str] | None


def defaults(grids: Path | None, cases: Cases, best_known: Path, jobs: int | None, keep: Path | None) -> Iterator[Row]:
    """`auto` with its defaults, against the paper's O-DC-OTS."""
    return _against("paper_o_dc", best_known, grids, cases, keep, jobs=jobs)


def thorough(
    grids: Path | None, cases: Cases, best_known: Path, jobs: int | None, keep: Path | None, time_limit: float = 600
) -> Iterator[Row]:
    """With no minimum saving, against the best known."""
    return _against("best_known", best_known, grids, cases, keep, jobs=jobs, min_saving=0, time_limit=time_limit)


def bonmin(grids: Path | None, cases: Cases, time_limit: float = 600) -> Iterator[Row]:
    """How soon each reaches the cost that Bonmin has at the limit, on one core."""
    for case in chosen(RACE, cases):
        network = load(case, grids)
        cost, seconds = isolated(measuring.last_bonmin_plan, network, time_limit)[0]
        matches = _matches(network, cost, time_limit)
        yield {
            "Case": network.name,
            "Bonmin": money(cost),
            "Bonmin, s": f"{seconds:.0f}" if cost else "no plan",
            "`auto` to match it, s": f"{matches[0]:.2f}" if matches else "never" if cost else "",
            "Times sooner": f"{seconds / matches[0]:.0f}" if matches else "",
        }


def juniper(grids: Path | None, cases: Cases, time_limit: float = 600) -> Iterator[Row]:
    """How soon `auto` reaches the cost that Juniper has at the limit, on one core. It needs Julia."""
    options = {"method": "ac", "engine": "powermodels", "audit": "off", "time_limit": time_limit}
    for case in chosen(RACE, cases):
        network = load(case, grids)
        result = measuring.measured_solve(network, options).result
        matches = _matches(network, result.cost, time_limit)
        yield {
            "Case": network.name,
            "Juniper": money(result.cost),
            "Juniper ran, s": f"{result.phase_seconds['switching']:.0f}",
            "`auto` to match it, s": f"{matches[0]:.2f}" if matches else "never" if result.cost else "",
        }


def _matches(network: Network, cost: float | None, time_limit: float) -> list[float]:
    """The seconds after which `auto` had each plan that costs no more."""
    auto = measuring.measured_solve(network, {"min_saving": 0, "time_limit": time_limit / 20, "jobs": 1}).result
    target = (cost or -math.inf) * (1 + _SAME_COST)
    return [found.seconds for found in auto.candidates if found.cost and found.cost <= target]


def stages(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 15) -> Iterator[Row]:
    """The cost with no minimum saving, when stages are left out."""
    variants = {"Descent alone": (), "With kicks": ("kicks",), "With annealing": ("annealing",)}
    variants["With both"] = ("kicks", "annealing")
    options = {"min_saving": 0, "time_limit": time_limit, "jobs": jobs}
    for case in chosen(STAGE_CASES, cases):
        network = load(case, grids)
        costs = (isolated(measuring.cost_with_stages, network, stages, options)[0] for stages in variants.values())
        yield {"Case": network.name, **dict(zip(variants, map(money, costs), strict=True))}


def others(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 30) -> Iterator[Row]:
    """The promises, on PGLib v23.07 grids that are not the paper's."""
    return (_promises(case, grids, jobs=jobs, time_limit=time_limit) for case in chosen(OTHER_CASES, cases))


def largest(grids: Path | None, cases: Cases, jobs: int | None, time_limit: float = 300) -> Iterator[Row]:
    """The promises at 30,000 buses."""
    return (_promises(case, grids, jobs=jobs, time_limit=time_limit) for case in chosen([LARGEST], cases))


def gradient(grids: Path | None, cases: Cases) -> Iterator[Row]:
    """Seconds for one loss and gradient, once the problem is built."""
    for case in chosen(["case500_goc__api@21.07", "case1354_pegase__api@21.07"], cases):
        network = load(case, grids)
        kkt, layers = (isolated(measuring.time_gradient, network, name)[0] for name in ("kkt", "cvxpylayers"))
        ratio = f"{layers / kkt:,.0f}"
        yield {"Case": network.name, "`kkt`": f"{kkt:.3f}", "`cvxpylayers`": f"{layers:.1f}", "Times faster": ratio}


PARTS = (defaults, thorough, bonmin, juniper, stages, others, largest, gradient)


def _against(
    column: str, best_known: Path, grids: Path | None, cases: Cases, keep: Path | None, **options: Any
) -> Iterator[Row]:
    try:
        known = {
            f"{row['case']}@21.07": float(row[column]) for row in csv.DictReader(best_known.read_text().splitlines())
        }
    except OSError as error:
        raise InputError(f"Cannot read {best_known}: {error.strerror}. Give --best-known.") from None
    for case in chosen(known, cases):
        run = measuring.measured_solve(load(case, grids), options)
        result, gap = run.result, run.result.optimality_gap_percent
        assert result.cost is not None
        if keep:
            result.save(keep / f"{result.network.name}-{result.settings['min_saving'].rstrip('%')}.json")
        yield {
            "Case": result.network.name,
            "No switching": money(result.base_cost),
            f"`{column}`": money(known[case]),
            "`auto`": money(result.cost),
            "Difference": f"{result.cost / known[case] - 1:+z.3%}",
            "Proven gap": "" if gap is None else f"{gap:.2f}%",
            **_effort(run),
        }


def _promises(case: str, grids: Path | None, **options: Any) -> Row:
    run = measuring.measured_solve(load(case, grids), options)
    broken = isolated(measuring.broken_promises, run.result)[0]
    costs = {"No switching": money(run.result.base_cost), "`auto`": money(run.result.cost)}
    return {"Case": case, **costs, **_effort(run), "Promises": "; ".join(broken) or "kept"}


def _effort(run: Measured) -> Row:
    result = run.result
    return {
        "Lines": len(result.opened),
        "Found at, s": f"{result.candidates[-1].seconds:.0f}" if result.candidates else "",
        "Ended at, s": f"{result.seconds:.0f}{'†' if result.termination == 'time_limit' else ''}",
        "GB": f"{run.gigabytes:.2f}",
    }
