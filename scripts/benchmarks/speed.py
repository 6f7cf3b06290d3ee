"""How long the compiled AC-OPF takes beside Ipopt, and whole commands from the start of their process."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import Row, chosen, load

from pydcots import compare
from pydcots.acopf.opf import AcOpf
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import SAME_OPTIMUM, AcSolution
from pydcots.network.topology import find_bridges
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import SolverError
from pydcots.runtime.worker import ONE_THREAD
from pydcots.search.protocol import Optimum

NEIGHBOURS = {"case118_ieee__api@21.07": 50, "case1354_pegase__api@21.07": 20, "case9241_pegase__api": 3}
LARGE = "case9241_pegase__api"
_STARTS = 5


def neighbours(grids: Path | None, cases: Collection[str] | None) -> Iterator[Row]:
    """Mean milliseconds to solve a topology with one random line open, from the optimum of the grid as given."""
    for case in chosen(NEIGHBOURS, cases):
        yield _neighbours(case, grids)


def comparing(grids: Path | None) -> Iterator[Row]:
    """Seconds for `compare` on 1,000 random plans of case118_ieee__api, baseline included."""
    network, random = load("case118_ieee__api@21.07", grids), np.random.default_rng(0)
    for size in (1, 3, 10):
        plans = [random.choice(network.branches.row, size, replace=False) for _ in range(1000)]
        started = time.monotonic()
        costs = compare(network, plans)["cost"]
        yield {"Lines a plan": size, "Plans with a cost": costs.count(), "Seconds": f"{time.monotonic() - started:.1f}"}


def large(grids: Path | None, cases: Collection[str] | None) -> Iterator[Row]:
    """From the start of the process to a checked plan at 9,241 buses, on one core."""
    for case in chosen([LARGE], cases):
        output, seconds = _timed(["solve", str(load(case, grids).source.path), "--jobs", "1", "--json"])
        result = json.loads(output)
        yield {
            "Case": case,
            "Saving": f"{result['saving_percent']:.2f}%",
            "Lines": len(result["opened"]),
            "Baseline, s": f"{result['phase_seconds']['baseline']:.0f}",
            "In all, s": f"{seconds:.0f}",
        }


def commands() -> Iterator[Row]:
    """Median seconds of five, from the start of the process to its end. The last row compiles, and is run once."""
    for command in ("--help", "solve case5_pjm", "solve case14_ieee__api", "evaluate case5_pjm --open 5"):
        seconds = statistics.median(_timed(command.split())[1] for _ in range(_STARTS))
        yield {"Command": f"`pydcots {command}`", "Seconds": f"{seconds:.2f}"}
    with tempfile.TemporaryDirectory() as cache:
        seconds = _timed(["solve", "case5_pjm"], NUMBA_CACHE_DIR=cache)[1]
    yield {"Command": "`pydcots solve case5_pjm`, the first time", "Seconds": f"{seconds:.0f}"}


PARTS = (neighbours, comparing, large, commands)


def _neighbours(case: str, grids: Path | None) -> Row:
    network, engine = load(case, grids), EmbeddedEngine()
    given, opf = network.all_closed(), AcOpf(network)
    start = opf.solve_afresh(given)
    assert start
    base = engine.ac_opf(network, given, start=opf.solution(start)).solution
    lines = np.random.default_rng(0).permutation(np.flatnonzero(~find_bridges(network, given)))[: NEIGHBOURS[case]]
    topologies = [np.arange(len(given)) != line for line in lines]
    ours, our_costs = _each(partial(opf.solve, start=start), topologies)
    theirs, their_costs = _each(lambda closed: engine.ac_opf(network, closed, start=base).solution, topologies)
    solved = ~np.isnan(our_costs + their_costs)
    same = abs(our_costs[solved] / their_costs[solved] - 1) < SAME_OPTIMUM
    return {
        "Buses": f"{len(network.buses):,}",
        "pydcots": f"{1e3 * ours[solved].mean():.2f}",
        "Ipopt": f"{1e3 * theirs[solved].mean():,.0f}",
        "Times faster": f"{theirs[solved].mean() / ours[solved].mean():.0f}",
        "Same cost": f"{same.sum()} of {solved.sum()}",
        "Solved by each": f"{(~np.isnan(our_costs)).sum()} / {(~np.isnan(their_costs)).sum()}",
    }


def _each(solve: Callable[[Mask], Optimum | AcSolution | None], topologies: list[Mask]) -> tuple[Array, Array]:
    """The seconds and the cost of each, which is NaN without a solution."""
    seconds, costs = [], []
    for closed in topologies:
        started = time.process_time()
        found = solve(closed)
        seconds.append(time.process_time() - started)
        costs.append(found.cost if found else np.nan)
    return np.array(seconds), np.array(costs)


def _timed(arguments: list[str], **environment: str) -> tuple[str, float]:
    started = time.monotonic()
    ended = subprocess.run(
        [sys.executable, "-m", "pydcots", *arguments],
        capture_output=True,
        text=True,
        env=os.environ | ONE_THREAD | environment,
    )
    if ended.returncode:
        raise SolverError(f"pydcots {' '.join(arguments)} failed: {ended.stderr.strip()}")
    return ended.stdout, time.monotonic() - started
