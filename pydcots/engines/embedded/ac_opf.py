"""Model 1 on Ipopt: built once for a grid, and solved for any topology."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from pydcots.arrays import Mask
from pydcots.engines.ac_common import branch_flows, unserved_load
from pydcots.engines.embedded.ac_model import AcModel
from pydcots.engines.protocol import AcOutcome, AcSolution, SolverStatus
from pydcots.interrupts import DeferredInterrupt
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.progress import Deadline

QUIET_IPOPT = {"print_level": 0, "sb": "yes"}
_TUNING = {
    "tol": 1e-6,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 600,
    # Ipopt otherwise solves with widened bounds, and tiny impedances magnify the excess.
    "bound_relax_factor": 1e-10,
}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_FAILURES = {
    "Infeasible_Problem_Detected": "Ipopt converged to a point that violates the constraints",
    "Maximum_Iterations_Exceeded": "Ipopt reached its iteration limit",
}


class AcOpf:
    def __init__(self, network: Network, tuning: Mapping[str, Any] = _TUNING) -> None:
        self.network = network
        self._model = model = AcModel(network)
        self._rated = np.flatnonzero(np.isfinite(network.branches.rating))
        thermal = [flow[self._rated.tolist(), 0] for flow in model.squared_flows] if len(self._rated) else []
        constraints = ca.vertcat(model.balance, model.coupling, model.epigraph, model.angle, *thermal)
        self._stopper = _Stopper()
        self._solver = ca.nlpsol(
            "ac_opf",
            "ipopt",
            {"x": model.variables, "p": model.status, "f": ca.densify(model.cost), "g": ca.densify(constraints)},
            {
                "ipopt": {**QUIET_IPOPT, **tuning},
                "iteration_callback": self._stopper,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            },
        )

    def solve(self, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf) -> AcOutcome:
        network, model, lines = self.network, self._model, self.network.branches
        energised = energise(network, closed)
        if verdict := unserved_load(network, energised):
            return verdict
        live_buses, live = energised.live_buses, energised.live_branches
        mismatch = np.tile(np.where(live_buses, 0.0, np.inf), 2)
        coupling, epigraph = np.zeros(model.coupling.numel()), np.zeros(model.epigraph.numel())
        thermal = np.tile(lines.rating[self._rated] ** 2, 2)
        angle_min, angle_max = np.where(live, lines.angle_min, -np.inf), np.where(live, lines.angle_max, np.inf)
        lower, upper = model.bounds(energised)

        with DeferredInterrupt() as interrupt:
            self._stopper.interrupt, self._stopper.deadline = interrupt, Deadline(time_limit)
            answer = self._solver(
                x0=model.initial_point(start),
                p=live.astype(float),
                lbx=lower,
                ubx=upper,
                lbg=np.concatenate([-mismatch, coupling, epigraph - np.inf, angle_min, thermal - np.inf]),
                ubg=np.concatenate([mismatch, coupling, epigraph, angle_max, thermal]),
            )
        ending = self._solver.stats()["return_status"]
        if ending == "User_Requested_Stop":
            return AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
        if ending not in _CONVERGED:
            return AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail=_FAILURES.get(ending, f"Ipopt ended with {ending}"))

        point = model.unpack(answer["x"].full().ravel())
        s_from, s_to = branch_flows(network, live, point.vm, point.va)
        solution = AcSolution(
            closed=closed.copy(),
            cost=network.units.costs.total(point.p),
            vm=point.vm * live_buses,
            va=point.va,
            p=point.p,
            q=point.q,
            s_from=s_from,
            s_to=s_to,
            price=answer["lam_g"].full().ravel()[: len(live_buses)] * live_buses,
        )
        return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, solution)


class _Stopper(ca.Callback):
    """Asked after every iteration. Ipopt's own time limit is fixed when the solver is built."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = Deadline()
        self.interrupt = DeferredInterrupt()
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: list[ca.DM]) -> list[int]:
        return [int(self.deadline.passed or self.interrupt.requested)]
