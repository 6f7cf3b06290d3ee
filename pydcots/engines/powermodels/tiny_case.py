"""A three-bus grid, and every problem posed on it: for Julia to compile, and to check against the embedded engine."""

from functools import cache
from typing import get_args

import numpy as np

from pydcots.engines.powermodels.network_data import Json
from pydcots.engines.powermodels.requests import ac_opf_request, custom_dc_request, switching_request
from pydcots.engines.protocol import CustomDcModel, Formulation, SolverLimits, SwitchingRules
from pydcots.network import CaseData, Network
from pydcots.network.build import build_network
from pydcots.network.linearisation import linearise_costs
from pydcots.network.topology import energise

FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
AC_OPF, CUSTOM_DC = "AC-OPF", "C-DC-OTS"
RULES = SwitchingRules(np.array([False, True, True]), max_open=1)
LIMITS = SolverLimits(time_limit=600.0)  # Generous, as a solver's clock also runs while Julia compiles.


@cache
def tiny_network() -> Network:
    """Line 1 is weak, and holds back the cheap generator at bus 1. Opening line 3 takes the through flow off it."""
    case = CaseData(
        name="three buses",
        base_mva=100.0,
        bus=np.array(
            [
                [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
                [2, 1, 20, 5, 1, 4, 1, 1, 0, 230, 1, 1.1, 0.9],
                [3, 2, 150, 30, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
            ]
        ),
        gen=np.array([[1, 0, 0, 150, -150, 1, 100, 1, 300, 0], [3, 0, 0, 150, -150, 1, 100, 1, 200, 0]], dtype=float),
        gencost=np.array([[2, 0, 0, 3, 0.01, 10, 100], [2, 0, 0, 3, 0, 40, 0]]),
        branch=np.array(
            [
                [1, 2, 0.01, 0.1, 0.02, 40, 0, 0, 0, 0, 1, -30, 30],
                [1, 3, 0.01, 0.1, 0.02, 250, 0, 0, 0, 0, 1, -30, 30],
                [2, 3, 0.01, 0.1, 0.02, 250, 0, 0, 0.98, 0, 1, -30, 30],
            ]
        ),
    )
    return build_network(case)


def network_for(formulation: Formulation) -> Network:
    return linearise_costs(tiny_network()).network if formulation == "dc" else tiny_network()


def custom_model() -> CustomDcModel:
    """Arbitrary parameters, none of them zero."""
    network = tiny_network()
    return CustomDcModel(
        b=np.array([11.0, 10.0, 9.0]),
        psi=np.array([0.03, 1.1, 0.02]),
        rho=np.array([0.03, -0.02, 0.01]),
        gamma=np.array([0.01, 0.02, 0.03]),
        rating=network.branches.rating,
        open_angle=np.full(3, 1.2),
        bus_angle_limit=0.6,
        references=network.buses.is_reference,
        penalty=50.0,
        start=network.all_closed(),
        local_search=False,
    )


def switching_name(formulation: Formulation) -> str:
    return f"{formulation.upper()}-OTS"


def workload() -> dict[str, Json]:
    """A request for each problem. Julia solves the copy in julia_env/src/workload.json as it compiles the package."""
    network = tiny_network()
    return {
        AC_OPF: ac_opf_request(network, energise(network, network.as_given()), None, LIMITS.time_limit),
        **{switching_name(each): switching_request(network_for(each), each, RULES, LIMITS) for each in FORMULATIONS},
        CUSTOM_DC: custom_dc_request(network_for("dc"), custom_model(), RULES, LIMITS),
    }


def problems_of(method: str | None) -> list[str]:
    """Those that a run poses. Every run solves an AC-OPF, and one with no method nothing else."""
    by_formulation = {str(each): switching_name(each) for each in FORMULATIONS}
    return [AC_OPF] if method is None else [AC_OPF, by_formulation.get(method, CUSTOM_DC)]
