"""The requests that julia_env's `Pydcots.solve` takes, solver options included.

An option's Python type is its Julia type: the solvers refuse an integer for a real number, and the reverse.
"""

import math

import numpy as np

from pydcots.engines.ac_common import branch_flows
from pydcots.engines.highs_options import PROOF_ONLY
from pydcots.engines.open_angles import open_angle_range
from pydcots.engines.powermodels.network_data import Json, network_data, set_columns
from pydcots.engines.protocol import AcSolution, CustomDcModel, Formulation, SolverLimits, SwitchingRules
from pydcots.network import Network
from pydcots.network.case_data import BusType
from pydcots.network.topology import Energisation
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import InputError

_QUIET_IPOPT = {"print_level": 0, "sb": "yes"}
# Tight enough for the independent check of a solution to pass, and no tighter, as Ipopt then stalls on large grids.
_OPF_IPOPT = {
    "tol": 1e-6,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 600,
    # Ipopt otherwise solves with widened bounds, and tiny impedances magnify the excess.
    "bound_relax_factor": 1e-10,
}
_JUNIPER_IPOPT = {
    "tol": 1e-4,  # as in PowerModels' own tests: an open branch makes its constraints degenerate
    # By default a model that is infeasible by less than 1e-4 passes for solved or not, as the last digits fall.
    "constr_viol_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
}
_QUIET_HIGHS = {"output_flag": False, "threads": 1}
_JUNIPER_DEFAULT_SECONDS = {"feasibility_pump_time_limit": 60.0, "strong_branching_time_limit": 100.0}
_SHORTEST_SECONDS = 1e-3  # Ipopt refuses a time limit of zero
_IPOPT_STEEPEST_SLOPE = 100.0  # its default nlp_scaling_max_gradient
_LARGEST_INT = 2**31 - 1


def ac_opf_request(network: Network, energised: Energisation, start: AcSolution | None, time_limit: float) -> Json:
    data = network_data(network, energised.references)
    set_columns(data["branch"], br_status=energised.live_branches.astype(int))
    for number in network.buses.number[~energised.live_buses]:
        data["bus"][str(number)]["bus_type"] = int(BusType.ISOLATED)
    if start is not None:
        _set_start(data, network, energised.live_branches, start)
    options = {"ipopt": _ipopt(network) | _OPF_IPOPT | _seconds("max_wall_time", time_limit)}
    return {"problem": "opf", "formulation": "ac", "network": data, "solver": "ipopt", "options": options}


def switching_request(network: Network, formulation: Formulation, rules: SwitchingRules, limits: SolverLimits) -> Json:
    if formulation == "qc":
        _require_lower_voltage_limits(network)
    data = network_data(network, network.buses.is_reference)
    data["off_angmin"], data["off_angmax"] = map(float, open_angle_range(network))
    _set_rules(data, rules)
    solver = _highs(network, limits) if formulation == "dc" else _juniper(network, limits)
    return {"problem": "ots", "formulation": formulation, "network": data, **solver}


def custom_dc_request(network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits) -> Json:
    data = network_data(network, model.references)
    data.update(switch_penalty=float(model.penalty), bus_angle_limit=float(model.bus_angle_limit))
    data["shunt"] = {}  # Model 5 leaves them to γ
    set_columns(data["load"], pd=network.buses.pd + model.gamma)
    set_columns(
        data["branch"],
        dc_b=model.b,
        dc_psi=model.psi,
        dc_rho=model.rho,
        rate_a=model.rating,
        open_angle=model.open_angle,
    )
    _set_rules(data, rules)
    solver = _highs(network, limits)
    if model.start is not None:
        set_columns(data["branch"], z_branch_start=model.start.astype(float))
        solver["options"]["highs"] |= PROOF_ONLY
    return {"problem": "custom_dc_ots", "formulation": "dc", "network": data, **solver}


def _require_lower_voltage_limits(network: Network) -> None:
    """PowerModels' QC model divides by the limit at each branch's from end, and JuMP takes no infinite coefficient."""
    ends = network.branches.from_bus
    unlimited = network.buses.number[ends[network.buses.vmin[ends] == 0]]
    if len(unlimited):
        raise InputError(
            f"PowerModels' QC model needs a lower voltage limit above zero at bus {unlimited[0]}. "
            "Set one, or use the engine 'embedded'."
        )


def _set_rules(data: Json, rules: SwitchingRules) -> None:
    set_columns(data["branch"], switchable=rules.switchable)
    if rules.max_open is not None and rules.max_open < len(data["branch"]):
        data["max_open"] = int(rules.max_open)


def _set_start(data: Json, network: Network, closed: Mask, start: AcSolution) -> None:
    vm = np.where(start.vm > 0, start.vm, 1.0)  # a bus that was dead may be live now
    s_from, s_to = branch_flows(network, closed, vm, start.va)
    sections = np.cumsum([len(network.generators), len(network.dc_lines)])
    (pg, pf, pt), (qg, qf, qt) = np.split(start.p, sections), np.split(start.q, sections)
    set_columns(data["bus"], vm_start=vm, va_start=start.va)
    set_columns(data["gen"], pg_start=pg, qg_start=qg)
    set_columns(data["dcline"], pf=pf, pt=pt, qf=qf, qt=qt)
    set_columns(data["branch"], pf_start=s_from.real, qf_start=s_from.imag, pt_start=s_to.real, qt_start=s_to.imag)


def _ipopt(network: Network) -> Json:
    """Ipopt scales a steep objective down, but never a flat one up, as that of costs in M$ is."""
    return _QUIET_IPOPT | {"obj_scaling_factor": max(_IPOPT_STEEPEST_SLOPE / network.price_scale, 1.0)}


def _highs(network: Network, limits: SolverLimits) -> Json:
    if network.units.costs.quadratic.any():
        raise ValueError("HiGHS takes no quadratic costs in a MILP: call linearise_costs first.")
    options = _QUIET_HIGHS | {"mip_rel_gap": float(limits.gap), "mip_abs_gap": 0.0}  # which is in units of money
    options |= _seconds("time_limit", limits.time_limit)
    if limits.node_limit is not None:
        options["mip_max_nodes"] = int(min(limits.node_limit, _LARGEST_INT))
    return {"solver": "highs", "options": {"highs": options}}


def _juniper(network: Network, limits: SolverLimits) -> Json:
    # Juniper looks at the clock only between solves, and not even there while strong branching restarts.
    # So each solve, the pump and strong branching need limits of their own.
    juniper = {"mip_gap": float(limits.gap)} | _seconds("time_limit", limits.time_limit)
    for option, default in _JUNIPER_DEFAULT_SECONDS.items():
        juniper |= _seconds(option, min(limits.time_limit, default))
    ipopt = _ipopt(network) | _JUNIPER_IPOPT | _seconds("max_wall_time", limits.time_limit)
    return {"solver": "juniper", "options": {"juniper": juniper, "ipopt": ipopt, "highs": dict(_QUIET_HIGHS)}}


def _seconds(option: str, seconds: float) -> Json:
    return {option: float(max(seconds, _SHORTEST_SECONDS))} if math.isfinite(seconds) else {}
