"""Model 1 on Ipopt: built once for a grid, and solved for any topology."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from pydcots.engines.ac_common import branch_flows, unserved_load
from pydcots.engines.embedded.ac_model import TYPICAL_SLOPE, AcModel
from pydcots.engines.embedded.ipopt import CONVERGED, INFEASIBLE, STOPPED, Ipopt, IpoptEnding
from pydcots.engines.embedded.multipliers import estimate_multipliers
from pydcots.engines.protocol import AcOutcome, AcSolution, SolverStatus
from pydcots.network import Network
from pydcots.network.topology import Energisation, energise
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline

_TUNING = {
    # Costs then agree to about seven digits. Tighter, and large grids stall short of it.
    "tol": 1e-6,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 400,  # More rescues few solves, and makes each topology that has no solution dearer.
    # Ipopt otherwise solves with widened bounds, and tiny impedances magnify the excess.
    "bound_relax_factor": 1e-10,
}
_ATTEMPTS = (_TUNING | {"mu_strategy": "adaptive"}, _TUNING | {"mu_strategy": "monotone"})
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_FROM_AN_OPTIMUM = _TUNING | {
    "warm_start_init_point": "yes",
    # Ipopt would move the point 1e-3 inside its limits and start with a barrier of 0.1, which throws the optimum away.
    **{f"warm_start_{name}": 1e-9 for name in _PUSHES},
    "warm_start_mult_init_max": 1e20,  # Prices near the edge of feasibility exceed the default cap of 1e6.
    "mu_init": 1e-7,
    # The point is optimal once it is feasible and the optimality conditions hold to 1e-3 of a typical marginal cost.
    # To polish it further takes 20 iterations on a large grid that is heavily loaded, and moves its cost by 1e-6.
    "acceptable_iter": 1,
    "acceptable_obj_change_tol": 1e300,  # The default rules out the start itself.
    "acceptable_tol": 1.0,  # It is on the scaled problem; the next two decide.
    "acceptable_dual_inf_tol": 1e-3 * TYPICAL_SLOPE,
    "acceptable_compl_inf_tol": 1e-5 * TYPICAL_SLOPE,
    "max_iter": 30,  # About half of a flat start's. By then the start has proved no optimum.
    "mumps_pivot_order": 0,  # AMD orders in a fraction of METIS's time, which a few iterations would not win back.
    "mumps_permuting_scaling": 0,  # Nor would they the matching, which slows the factorisation near an optimum.
}
_FEASIBLE = 1e-4  # Per unit. A start that breaks a constraint by more is the optimum of some other problem.
_FAILURES = {
    INFEASIBLE: "Ipopt converged to a point that violates the constraints",
    "Maximum_Iterations_Exceeded": "Ipopt reached its iteration limit",
}


class IpoptOpf:
    """`attempts` holds Ipopt's options for the first try, and for those that follow a numerical failure."""

    def __init__(self, network: Network, attempts: Sequence[Mapping[str, Any]] = _ATTEMPTS) -> None:
        self.network, self._attempts = network, attempts
        self._model = model = AcModel(network)
        cost, constraints = model.cost / model.cost_scale, ca.vertcat(model.constraints, model.angle)
        self._ipopt = Ipopt(
            {"x": model.variables, "p": model.status, "f": ca.densify(cost), "g": ca.densify(constraints)}
        )
        self.iterations = 0
        """Ipopt's, over all attempts of the last solve."""

    def solve(self, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf) -> AcOutcome:
        """A `start` that is an optimum of this very problem is confirmed in a few iterations."""
        deadline, energised = Deadline(time_limit), energise(self.network, closed)
        if verdict := unserved_load(self.network, energised):
            return verdict
        is_switched, self.iterations = (closed != self.network.as_given()).any(), 0
        for options, inputs in self._tries(closed, energised, start):
            ending = self._ipopt.solve(options, deadline, **inputs)
            self.iterations += ending.iterations
            if ending.status in CONVERGED:
                return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, self._solution(closed, energised, ending))
            if ending.status == STOPPED:
                return AcOutcome(SolverStatus.TIME_LIMIT, detail="the time limit was reached")
            # Many switched topologies are infeasible, but that verdict on the grid as given earns a second opinion.
            if ending.status == INFEASIBLE and is_switched and options is not _FROM_AN_OPTIMUM:
                break
        detail = _FAILURES.get(ending.status, f"Ipopt ended with {ending.status}")
        return AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail=detail)

    def _tries(
        self, closed: Mask, energised: Energisation, start: AcSolution | None
    ) -> Iterator[tuple[Mapping[str, Any], dict[str, Array]]]:
        model, lines, live = self._model, self.network.branches, energised.live_branches
        (lower, upper), (floor, ceiling) = model.bounds(energised), model.constraint_bounds(energised)
        inputs = {
            "x0": model.initial_point(start),
            "p": live.astype(float),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.append(floor, np.where(live, lines.angle_min, -np.inf)),
            "ubg": np.append(ceiling, np.where(live, lines.angle_max, np.inf)),
        }
        if start and np.array_equal(start.closed, closed) and (multipliers := self._multipliers(**inputs)):
            yield _FROM_AN_OPTIMUM, inputs | multipliers
        for options in self._attempts:
            yield options, inputs

    def _multipliers(self, x0: Array, p: Array, lbx: Array, ubx: Array, lbg: Array, ubg: Array) -> dict[str, Array]:
        """Nothing, if the point is not feasible."""
        function = self._ipopt.solver(_FROM_AN_OPTIMUM).get_function
        gradient, (values, jacobian) = function("nlp_grad_f")(x0, p)[1], function("nlp_jac_g")(x0, p)
        values = values.full().ravel()
        slacks = np.minimum(x0 - lbx, ubx - x0), np.minimum(values - lbg, ubg - values)
        if not np.concatenate(slacks).min() > -_FEASIBLE:
            return {}
        bound_slack, constraint_slack = (np.maximum(slack, 0) for slack in slacks)
        y, z = estimate_multipliers(
            gradient.full().ravel(), sparse.csc_array(jacobian.sparse()), bound_slack, constraint_slack
        )
        return {"lam_g0": y, "lam_x0": z}

    def _solution(self, closed: Mask, energised: Energisation, ending: IpoptEnding) -> AcSolution:
        point, live = self._model.unpack(ending.x), energised.live_buses
        s_from, s_to = branch_flows(self.network, energised.live_branches, point.vm, point.va)
        return AcSolution(
            closed=closed.copy(),
            cost=self.network.units.cost(point.p, point.q),
            vm=point.vm * live,
            va=point.va,
            p=point.p,
            q=point.q,
            s_from=s_from,
            s_to=s_to,
            price=ending.multipliers[: len(live)] * live * self._model.cost_scale,
        )
