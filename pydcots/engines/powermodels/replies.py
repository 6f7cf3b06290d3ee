"""PowerModels' results as the engines' outcomes. Each solver's statuses claim no more than that solver proves."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pydcots.engines.ac_common import branch_flows
from pydcots.engines.powermodels.network_data import Json
from pydcots.engines.protocol import AcOutcome, AcSolution, Incumbent, SolverStatus, SwitchingOutcome
from pydcots.network import Network
from pydcots.network.topology import Energisation
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.errors import SolverError

_LARGEST_VIOLATION = 1e-5
"""Ten times what Ipopt and Juniper are allowed. Juniper's pump loosens its own tolerance when it is stuck."""
_CONVERGED = ("LOCALLY_SOLVED", "ALMOST_LOCALLY_SOLVED")
_IPOPT_GAVE_UP = {
    "LOCALLY_INFEASIBLE": "Ipopt converged to a point that violates the constraints",
    "ITERATION_LIMIT": "Ipopt reached its iteration limit",
    # For the rest, Ipopt's own status says more.
    **dict.fromkeys(("SLOW_PROGRESS", "NORM_LIMIT", "NUMERICAL_ERROR", "INVALID_MODEL", "OTHER_ERROR"), ""),
}
_HIGHS = {
    "OPTIMAL": SolverStatus.OPTIMAL,
    "INFEASIBLE": SolverStatus.INFEASIBLE,
    "TIME_LIMIT": SolverStatus.TIME_LIMIT,
    "SOLUTION_LIMIT": SolverStatus.NODE_LIMIT,  # what HiGHS reports at mip_max_nodes
    "INTERRUPTED": SolverStatus.INTERRUPTED,
}
_JUNIPER = {
    # Juniper drops every node on which Ipopt fails, so it proves neither optimality nor infeasibility.
    **dict.fromkeys((*_CONVERGED, "OPTIMAL", "ALMOST_OPTIMAL"), SolverStatus.LOCALLY_OPTIMAL),
    "OBJECTIVE_LIMIT": SolverStatus.LOCALLY_OPTIMAL,  # it closed a gap that is looser than its default
    **dict.fromkeys((*_IPOPT_GAVE_UP, "INFEASIBLE"), SolverStatus.NO_SOLUTION_FOUND),
    "TIME_LIMIT": SolverStatus.TIME_LIMIT,
    "INTERRUPTED": SolverStatus.INTERRUPTED,
}


def read_ac_opf(reply: Json, network: Network, closed: Mask, energised: Energisation) -> AcOutcome:
    ending = reply["termination_status"]
    if ending == "TIME_LIMIT":
        return AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
    if ending == "INTERRUPTED":
        return AcOutcome(SolverStatus.INTERRUPTED, detail="Ipopt was interrupted")
    if ending in _IPOPT_GAVE_UP:
        detail = _IPOPT_GAVE_UP[ending] or f"Ipopt ended with {reply['raw_status']}"
        return AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail=detail)
    if ending not in _CONVERGED:
        raise _failure("Ipopt", reply)

    live = energised.live_buses
    vm, va, balance_dual = np.zeros((3, len(live)))
    for values, key in ((vm, "vm"), (va, "va"), (balance_dual, "lam_kcl_r")):
        values[live] = _column(reply, "bus", network.buses.number[live], key)
    p, q = _dispatch(reply, network, "p"), _dispatch(reply, network, "q")
    s_from, s_to = branch_flows(network, energised.live_branches, vm, va)
    solution = AcSolution(
        closed=closed.copy(),
        cost=network.units.cost(p, q),
        vm=vm,
        va=va,
        p=p,
        q=q,
        s_from=s_from,
        s_to=s_to,
        price=0.0 - balance_dual,  # the load enters PowerModels' balance as −pd
    )
    return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)


def read_highs(reply: Json, network: Network, improving: Sequence[tuple[float, Array]] = ()) -> SwitchingOutcome:
    """`improving` is the search's incumbents, as objectives and values by column."""
    ending, units = reply["termination_status"], network.units
    if ending == "INFEASIBLE_OR_UNBOUNDED" and np.isfinite([units.pmin, units.pmax]).all():
        ending = "INFEASIBLE"  # a bounded dispatch has a bounded cost
    if ending not in _HIGHS:
        raise _failure("HiGHS", reply)
    if ending != "OPTIMAL" and reply["primal_status"] != "FEASIBLE_POINT":
        return SwitchingOutcome(_HIGHS[ending])  # HiGHS.jl's bound may be unset, too
    best = _incumbent(reply, network)
    plans = {best.closed.tobytes(): best}
    for earlier in _earlier_incumbents(reply, network, improving):
        plans.setdefault(earlier.closed.tobytes(), earlier)
    # With a dual solution at hand, HiGHS.jl reports that LP's bound, and the LP may be the start's alone.
    proven = reply.get("objective_lb") is not None and reply["dual_status"] == "NO_SOLUTION"
    bound = min(reply["objective_lb"], best.objective) if proven else None
    return SwitchingOutcome(_HIGHS[ending], tuple(plans.values()), bound)


def read_juniper(reply: Json, network: Network, time_limit: float) -> SwitchingOutcome:
    """There is never a bound: Juniper's leaves out the nodes that failed, and at the time limit its best node."""
    if reply["termination_status"] not in _JUNIPER:
        raise _failure("Juniper", reply)
    status = _JUNIPER[reply["termination_status"]]
    if reply["solve_time"] >= time_limit:
        status = SolverStatus.TIME_LIMIT  # solves that ran out of time empty the tree, which then looks finished
    # At the time limit the primal status is unknown even with an incumbent. Only the objective tells.
    without_plan = SolverStatus.NO_SOLUTION_FOUND if status == SolverStatus.LOCALLY_OPTIMAL else status
    if reply.get("objective") is None:
        return SwitchingOutcome(without_plan)
    violation = math.inf if reply["violation"] is None else reply["violation"]
    if violation > _LARGEST_VIOLATION:
        detail = f"Juniper's solution breaks its own model by {violation:.1e}, so it is no plan."
        return SwitchingOutcome(without_plan, detail=detail)
    return SwitchingOutcome(status, (_incumbent(reply, network),))


def _incumbent(reply: Json, network: Network) -> Incumbent:
    rows = network.branches.row
    closed = _column(reply, "branch", rows, "br_status") > 0.5
    flow = _column(reply, "branch", rows, "pf") * closed
    return Incumbent(closed=closed, p=_dispatch(reply, network, "p"), flow=flow, objective=float(reply["objective"]))


def _earlier_incumbents(reply: Json, network: Network, improving: Sequence[tuple[float, Array]]) -> Iterator[Incumbent]:
    if not improving:
        return
    layout, rows = {"solution": reply["columns"]}, network.branches.row
    status, flow = (_column(layout, "branch", rows, key).astype(int) for key in ("br_status", "pf"))
    power = _dispatch(layout, network, "p").astype(int)
    for objective, point in sorted(improving, key=lambda found: found[0]):
        closed = point[status] > 0.5
        yield Incumbent(closed=closed, p=point[power], flow=point[flow] * closed, objective=objective)


def _dispatch(reply: Json, network: Network, kind: str) -> Array:
    """Active ("p") or reactive ("q") power in the order of `Network.units`."""
    generation = _column(reply, "gen", network.generators.row, f"{kind}g")
    ends = [_column(reply, "dcline", network.dc_lines.row, kind + end) for end in "ft"]
    return np.concatenate([generation, *ends])


def _column(reply: Json, table: str, ids: Indices, key: str) -> Array:
    rows = reply["solution"].get(table, {})
    values = np.array([rows.get(str(index), {}).get(key) for index in ids.tolist()], dtype=float)
    if np.isnan(values).any():
        raise SolverError(f"PowerModels' solution has no {key!r} for {table} {ids[np.isnan(values)][0]}.")
    return values


def _failure(solver: str, reply: Json) -> SolverError:
    return SolverError(
        f"{solver}, run by PowerModels, ended with {reply['termination_status']} ({reply['raw_status']})."
    )
