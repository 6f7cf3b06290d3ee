"""The measurements behind benchmark.py, in a module that a worker process can import."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unittest import mock

from pydcots import load_case, solve
from pydcots.api.result import Result
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import AcSolution, Incumbent, SolverLimits, SwitchingRules
from pydcots.engines.verification import TOLERANCE
from pydcots.methods import auto
from pydcots.network import Network
from pydcots.network.topology import splits_an_island
from pydcots.options.values import Amount
from pydcots.runtime.worker import Worker

T = TypeVar("T")

Row = Mapping[str, Any]

_AUDITED_LINES = 2  # Each costs an AC-OPF with Ipopt.


class Measured(NamedTuple):
    result: Result
    gigabytes: float


def chosen(names: Iterable[str], cases: Collection[str] | None) -> list[str]:
    return [name for name in names if not cases or name.partition("@")[0] in cases]


def load(name: str, grids: Path | None) -> Network:
    return load_case(name, pglib_dir=grids if "@" in name else None)


def money(cost: float | None) -> str:
    return "none" if cost is None else f"{cost:,.0f}"


def isolated(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Run it in a fresh process. Also returns the most gigabytes that it and its children held at once."""
    peak = 0
    with Worker("benchmark") as worker, ThreadPoolExecutor(1) as thread:
        call = thread.submit(worker.call, function, *arguments)
        try:
            while not wait([call], timeout=0.2).done:
                peak = max(peak, worker.resident_bytes())
            return call.result(), max(peak, worker.resident_bytes()) / 1e9
        finally:
            worker.close()


def measured_solve(network: Network, options: Mapping[str, Any]) -> Measured:
    return Measured(*isolated(partial(solve, network, **options)))


def cost_with_stages(network: Network, stages: Collection[str], options: Mapping[str, Any]) -> float | None:
    with mock.patch.object(auto, "solve_auto", partial(auto.solve_auto, stages=stages)):
        return solve(network, **options).cost


def last_bonmin_plan(network: Network, time_limit: float) -> tuple[float | None, float]:
    """The cost of Bonmin's best plan at the limit, and the seconds after which it first had that cost."""
    from pydcots.engines.embedded.ac_ots import solve_ac_ots

    found: list[tuple[float, float]] = []
    started = time.monotonic()

    def note(incumbent: Incumbent) -> None:
        found.append((incumbent.objective, time.monotonic() - started))

    rules = SwitchingRules(network.all_closed())
    solve_ac_ots(network.with_finite_ratings(), rules, SolverLimits(time_limit=time_limit), note)
    if not found:
        return None, time_limit
    cost = found[-1][0]
    return cost, next(seconds for other, seconds in found if math.isclose(other, cost, rel_tol=1e-6))


def time_gradient(network: Network, gradient: str) -> float:
    from pydcots.training.loss import FlowLoss

    loss = FlowLoss(network, _baseline(network), gradient)
    loss.evaluate(loss.start.b, loss.start.psi)
    return _timed(loss.evaluate, loss.start.b, loss.start.psi)[1]


def broken_promises(result: Result) -> list[str]:
    """Those of `auto`. Ipopt solves the first step, and the plan without each of its last lines."""
    network, engine, lines = result.network, EmbeddedEngine(), [step.line for step in result.steps if step.line]
    if result.cost is None or result.violation is None:
        return ["no AC solution"]

    def cost_with(opened: Collection[int]) -> float:
        solution = engine.ac_opf(network, ~network.select_branches(opened), start=result.detail.after).solution
        return solution.cost if solution else math.inf

    base_cost = result.base_cost or math.inf
    noise = 1e-6 * abs(result.cost)
    least = Amount.parse("minimum saving", result.settings["min_saving"]).dollars(result.base_cost or result.cost)
    kept = {
        "dearer": result.cost <= base_cost,
        "islanded": not splits_an_island(network, ~network.select_branches(result.opened)),
        "violation": result.violation.amount <= TOLERANCE,
        "late": result.seconds <= 1.1 * result.settings["time_limit"] + result.phase_seconds["baseline"],
        "hurried": not any(note.startswith("Time ran out") for note in result.notes),
        "steps": tuple(sorted(lines)) == result.opened and all(step.cost for step in result.steps),
        "bound": (result.lower_bound or -math.inf) <= result.cost,
        "first step": all(
            math.isclose(cost_with(lines[:1]), step.cost or math.inf, rel_tol=1e-5) for step in result.steps[:1]
        ),
        "minimum saving": all(
            cost_with(set(lines) - {line}) >= result.cost + least - noise for line in lines[-_AUDITED_LINES:]
        ),
    }
    return [promise for promise, holds in kept.items() if not holds]


def _baseline(network: Network) -> AcSolution:
    solution = EmbeddedEngine().ac_opf(network, network.all_closed()).solution
    assert solution
    return solution


def _timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started
