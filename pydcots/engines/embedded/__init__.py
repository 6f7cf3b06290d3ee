"""The default engine: the same models as PowerModels', on solvers that pip installs."""

import math
from importlib import metadata
from typing import TYPE_CHECKING

from pydcots.engines.protocol import (
    AcOutcome,
    AcSolution,
    CustomDcModel,
    Formulation,
    SolverLimits,
    SwitchingOutcome,
    SwitchingRules,
)
from pydcots.network import Network
from pydcots.runtime.arrays import Mask

if TYPE_CHECKING:
    from pydcots.engines.embedded.ac_opf import IpoptOpf


class EmbeddedEngine:
    """Each solver is imported when it is first needed."""

    name = "embedded"

    def __init__(self) -> None:
        self._ac_opf: IpoptOpf | None = None

    def start(self, method: str | None = None) -> None:
        pass

    def versions(self) -> dict[str, str]:
        return {package: metadata.version(package) for package in ("casadi", "highspy", "pyscipopt")}

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        from pydcots.engines.embedded.ac_opf import IpoptOpf

        if self._ac_opf is None or self._ac_opf.network is not network:
            self._ac_opf = IpoptOpf(network)
        return self._ac_opf.solve(closed, start=start, time_limit=time_limit)

    def switching(
        self, network: Network, formulation: Formulation, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        match formulation:
            case "dc":
                from pydcots.engines.embedded.dc import solve_dc_ots as solve
            case "lpac":
                from pydcots.engines.embedded.scip.lpac import solve_lpac_ots as solve
            case "qc":
                from pydcots.engines.embedded.scip.qc import solve_qc_ots as solve
            case "ac":
                from pydcots.engines.embedded.ac_ots import solve_ac_ots as solve
        return solve(network, rules, limits)

    def custom_dc_switching(
        self, network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        from pydcots.engines.embedded.dc import solve_custom_dc_ots

        return solve_custom_dc_ots(network, model, rules, limits)
