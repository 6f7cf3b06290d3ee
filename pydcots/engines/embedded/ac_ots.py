"""Model 2 on Bonmin's branch and bound.

Bonmin prints whatever it is told, overruns its time limit and shows its plan only at the end. So it runs in a
worker that is killed on time, and each feasible plan that it evaluates is sent home at once.
"""

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from pydcots.engines.embedded.ac_model import QUIET, AcModel
from pydcots.engines.open_angles import longest_path_angle
from pydcots.engines.protocol import Incumbent, SolverLimits, SolverStatus, SwitchingOutcome, SwitchingRules
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import MissingDependencyError
from pydcots.runtime.worker import Worker, WorkerCrashError, WorkerTimeoutError, emit

_TOLERANCE = 1e-6  # Bonmin's own for a whole status. Tighter would miss its plans; each is checked on AC anyway.
_NO_CUTOFF = 1e100  # Bonmin's infinity
_BONMIN = {
    "algorithm": "B-BB",
    "nlp_failure_behavior": "fathom",  # by default, one node that Ipopt cannot solve ends the whole search
    "bb_log_level": 0,
    "nlp_log_level": 0,
}
_ATTEMPTS: tuple[dict[str, str], ...] = (
    {},
    {"mu_strategy": "monotone"},
    {"variable_selection": "osi-simple"},  # "most-fractional" can crash the process
    {"mu_strategy": "monotone", "variable_selection": "osi-simple"},
)
"""Some faults of Ipopt end the search even so. It then starts again on another path, with its best cost as a cutoff."""


def solve_ac_ots(
    network: Network,
    rules: SwitchingRules,
    limits: SolverLimits,
    on_incumbent: Callable[[Incumbent], None] | None = None,
) -> SwitchingOutcome:
    if not ca.has_nlpsol("bonmin"):
        raise MissingDependencyError(
            "The method 'ac' needs Bonmin, which this build of CasADi lacks, as its wheel for Linux on Arm does. "
            "Use --engine powermodels, which solves the same model with Juniper, or --method auto."
        )
    found: dict[bytes, Incumbent] = {}

    def keep(incumbent: Incumbent) -> None:
        found[incumbent.closed.tobytes()] = incumbent
        if on_incumbent:
            on_incumbent(incumbent)

    detail = ""
    with Worker("Bonmin") as worker:
        try:
            error = worker.call(
                _branch_and_bound, network, rules, limits.gap, timeout=limits.time_limit, on_message=keep
            )
            detail = error and f"Bonmin failed on each of {len(_ATTEMPTS)} attempts. Its last error: {error}"
            status = SolverStatus.SOLVER_ERROR if error else SolverStatus.LOCALLY_OPTIMAL
            status = status if found else SolverStatus.NO_SOLUTION_FOUND
        except WorkerTimeoutError:
            status = SolverStatus.TIME_LIMIT
        except WorkerCrashError as crash:
            if not found:
                raise
            status, detail = SolverStatus.SOLVER_ERROR, str(crash)
        except KeyboardInterrupt:
            if not found:
                raise
            status = SolverStatus.INTERRUPTED
    incumbents = tuple(sorted(found.values(), key=lambda incumbent: incumbent.objective))
    return SwitchingOutcome(status, incumbents, detail=detail)


def _branch_and_bound(network: Network, rules: SwitchingRules, gap: float) -> str:
    """The solver's last error if every attempt ended in one, and otherwise nothing."""
    model, lines = AcModel(network), network.branches
    energised = energise(network, network.all_closed())
    count, status = len(lines), model.status
    widest = longest_path_angle(network)
    switching = ca.vertcat(
        model.angle - status * lines.angle_max - (1 - status) * widest,
        status * lines.angle_min - (1 - status) * widest - model.angle,
        count - ca.sum1(status) - (count if rules.max_open is None else rules.max_open + 0.5),
    )
    variables, constraints = ca.vertcat(model.variables, status), ca.vertcat(model.constraints, switching)
    lower, upper = model.bounds(energised)
    floor, ceiling = model.constraint_bounds(energised)
    floor, ceiling = np.append(floor, np.full(switching.numel(), -np.inf)), np.append(ceiling, np.zeros(2 * count + 1))
    measure = ca.Function("measure", [variables], [constraints, model.cost, model.p_from])
    cheapest = math.inf

    def inspect(point: Array) -> None:
        nonlocal cheapest
        continuous, statuses = point[: len(lower)], point[len(lower) :]
        if not np.allclose(statuses, statuses.round(), rtol=0, atol=_TOLERANCE):
            return
        values, cost, flow = (value.full().ravel() for value in measure(point))
        if cost[0] < cheapest and np.all(np.maximum(floor - values, values - ceiling) <= 10 * _TOLERANCE):
            cheapest = float(cost[0])
            emit(Incumbent(closed=statuses > 0.5, p=model.unpack(continuous).p, flow=flow, objective=cheapest))

    watcher, objective = _Watcher(variables.numel(), inspect), model.cost / model.cost_scale
    watched_cost = ca.Function("nlp_f", [variables, ca.MX.sym("none", 0)], [objective + watcher(variables)])
    problem = {"x": variables, "f": objective, "g": constraints}
    options = {"cache": {"nlp_f": watched_cost}, "discrete": [False] * len(lower) + [True] * count, **QUIET}
    for attempt in _ATTEMPTS:
        cutoff = min(cheapest / model.cost_scale, _NO_CUTOFF)
        bonmin = {**_BONMIN, **attempt, "allowable_fraction_gap": gap, "cutoff": cutoff}
        solver = ca.nlpsol("ac_ots", "bonmin", problem, {**options, "bonmin": bonmin})
        try:
            solver(
                x0=np.append(model.initial_point(), np.ones(count)),
                lbx=np.append(lower, ~(rules.switchable & energised.live_branches)),
                ubx=np.append(upper, np.ones(count)),
                lbg=floor,
                ubg=ceiling,
            )
            return ""
        except RuntimeError as error:
            failure = str(error).strip().rpartition("\n")[2] or repr(error)  # CasADi puts its call stack first
    return failure


class _Watcher(ca.Callback):
    """A zero in the objective that sees every point that Bonmin evaluates, since Bonmin has no callback."""

    def __init__(self, size: int, inspect: Callable[[Array], None]) -> None:
        super().__init__()
        self._size, self._inspect = size, inspect
        self.construct("watcher", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def eval(self, arguments: list[ca.DM]) -> list[float]:
        self._inspect(arguments[0].full().ravel())
        return [0.0]
