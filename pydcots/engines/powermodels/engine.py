"""The Engine protocol on PowerModels: build a request, have Julia solve it, read the reply."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pydcots.engines.ac_common import unserved_load
from pydcots.engines.powermodels.improving_solutions import FILE_OPTION, read_improving_solutions
from pydcots.engines.powermodels.network_data import Json
from pydcots.engines.powermodels.process import shared_process
from pydcots.engines.powermodels.replies import read_ac_opf, read_highs, read_juniper
from pydcots.engines.powermodels.requests import ac_opf_request, custom_dc_request, switching_request
from pydcots.engines.powermodels.tiny_case import problems_of, workload
from pydcots.engines.protocol import (
    AcOutcome,
    AcSolution,
    CustomDcModel,
    Formulation,
    SolverLimits,
    SolverStatus,
    SwitchingOutcome,
    SwitchingRules,
)
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.worker import WorkerTimeoutError

GRACE_SECONDS = 60.0
"""Beyond the solver's own time, for building the model and reading its solution."""
GRACE_FRACTION = 0.1
"""Of the time limit. Ipopt and HiGHS look at the clock between iterations, which take longer on a larger grid."""
JUNIPER_METHODS = ("lpac", "qc", "ac")
JUNIPER_GRACE_FRACTION = 3.0
"""Juniper finishes strong branching and two Ipopt solves before it stops, and killing it would lose its incumbent."""

_log = logging.getLogger("pydcots")


class PowerModelsEngine:
    """A crash raises SolverError, and Ctrl-C KeyboardInterrupt. An overrun is a time limit with no solution."""

    name = "powermodels"

    def __init__(self) -> None:
        self._process = shared_process()

    def start(self, method: str | None = None) -> None:
        requests = workload()
        self._process.start({problem: requests[problem] for problem in problems_of(method)})

    def versions(self) -> dict[str, str]:
        return self._process.versions()

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        energised = energise(network, closed)
        if verdict := unserved_load(network, energised):
            return verdict
        reply = self._solve(ac_opf_request(network, energised, start, time_limit), time_limit)
        if reply is None:
            return AcOutcome(SolverStatus.TIME_LIMIT, detail="Julia overran the time limit and was stopped")
        return read_ac_opf(reply, network, closed, energised)

    def switching(
        self, network: Network, formulation: Formulation, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        return self._search(switching_request(network, formulation, rules, limits), network, limits)

    def custom_dc_switching(
        self, network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        from pydcots.engines.embedded.dc import with_local_search

        def branch_and_bound(start: Mask | None, deadline: Deadline) -> SwitchingOutcome:
            left = replace(limits, time_limit=deadline.remaining)
            return self._search(custom_dc_request(network, replace(model, start=start), rules, left), network, left)

        return with_local_search(branch_and_bound, network, model, rules, limits)

    def _search(self, request: Json, network: Network, limits: SolverLimits) -> SwitchingOutcome:
        if request["solver"] == "highs":
            return self._search_with_highs(request, network, limits)
        reply = self._solve(request, limits.time_limit)
        if reply is None:
            return SwitchingOutcome(SolverStatus.TIME_LIMIT)
        return read_juniper(reply, network, limits.time_limit)

    def _search_with_highs(self, request: Json, network: Network, limits: SolverLimits) -> SwitchingOutcome:
        with TemporaryDirectory(prefix="pydcots-", ignore_cleanup_errors=True) as folder:
            # The bare name: Julia passes UTF-8 to HiGHS' `fopen`, which on Windows reads it in the local code page.
            saved = Path(folder, "incumbents.sol")
            request["options"]["highs"][FILE_OPTION] = saved.name
            reply = self._solve(request, limits.time_limit, folder)
            if reply is None:
                return SwitchingOutcome(SolverStatus.TIME_LIMIT)
            return read_highs(reply, network, read_improving_solutions(saved))

    def _solve(self, request: Json, time_limit: float, folder: str | None = None) -> Json | None:
        """None after an overrun."""
        grace = JUNIPER_GRACE_FRACTION if request["solver"] == "juniper" else GRACE_FRACTION
        try:
            return self._process.solve(request, timeout=(1 + grace) * time_limit + GRACE_SECONDS, folder=folder)
        except WorkerTimeoutError as overrun:
            _log.warning("%s Whatever that solve had found is lost.", overrun)
            return None
