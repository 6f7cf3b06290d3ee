"""The numbers of Model 5, worked out once for both engines."""

from dataclasses import replace

import numpy as np

from pydcots.engines.protocol import (
    AcSolution,
    CustomDcModel,
    Engine,
    Incumbent,
    SolverLimits,
    SwitchingOutcome,
    SwitchingRules,
)
from pydcots.network import Network
from pydcots.network.linearisation import linearise_costs
from pydcots.network.switching_grid import for_switching_model
from pydcots.network.topology import energise, find_bridges
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.interrupts import DeferredInterrupt
from pydcots.training.parameters import choose_angle_limit, starting_parameters
from pydcots.training.result import Training

_MARGIN = 1e-6  # per unit and radians: above the solvers' tolerance, so that a widened limit does hold its flow
_LOADING_DIGITS = 5  # fewer than the solvers keep, so that lines at their ratings count as equally loaded


class CustomDcSwitching:
    """Model 5 on one grid, with trained parameters or else cold ones, ready to be solved for any penalty."""

    def __init__(
        self,
        network: Network,
        engine: Engine,
        rules: SwitchingRules,
        solution: AcSolution,
        training: Training | None = None,
        *,
        bus_angle_limit: float | None = None,
        as_published: bool = False,
    ) -> None:
        self._engine = engine
        grid = linearise_costs(for_switching_model(network)[0]).network
        lines, limit = grid.branches, choose_angle_limit(solution, bus_angle_limit, as_published=as_published)
        rating = lines.rating
        if training:
            from pydcots.training.fit import at_this_load

            training = at_this_load(
                training, network, solution, bus_angle_limit=bus_angle_limit, as_published=as_published
            )
            # Training's limits are soft. What they still give way by is kept, or its own optimum would be cut off.
            across, was_closed = network.incidence @ training.angle, training.flow != 0
            rating = np.maximum(rating, abs(training.flow) + _MARGIN)
            angle_min = np.minimum(lines.angle_min, np.where(was_closed, across - _MARGIN, np.inf))
            angle_max = np.maximum(lines.angle_max, np.where(was_closed, across + _MARGIN, -np.inf))
            grid = replace(grid, branches=replace(lines, angle_min=angle_min, angle_max=angle_max))
            if bus_angle_limit is None:
                limit = max(limit, abs(training.angle).max() + _MARGIN)
        energised = energise(grid, network.all_closed())
        widest = np.where(energised.references, 0.0, limit)
        parameters = training or starting_parameters(network, solution)
        self._grid = grid
        self._model = CustomDcModel(
            b=parameters.b,
            psi=parameters.psi,
            rho=parameters.rho,
            gamma=parameters.gamma,
            rating=rating,
            open_angle=widest[lines.from_bus] + widest[lines.to_bus],
            bus_angle_limit=limit,
            references=energised.references,
            penalty=0.0,
            only_best=as_published,
        )
        useful = energised.live_branches & ~find_bridges(network, network.all_closed())
        self._rules = replace(rules, switchable=rules.switchable & useful)

    def solve(
        self, penalty: float, limits: SolverLimits, *, start: Mask | None = None, among: Mask | None = None
    ) -> SwitchingOutcome:
        """`penalty` is in $/h. With `among`, only those lines may open, and the bound holds for them alone."""
        rules = self._rules if among is None else replace(self._rules, switchable=self._rules.switchable & among)
        model = replace(self._model, penalty=penalty, start=start)
        outcome = self._engine.custom_dc_switching(self._grid, model, rules, limits)
        return self._with_least_loaded_first(outcome) if model.only_best and outcome.incumbents else outcome

    def cost_of(self, closed: Mask) -> float | None:
        """The model's cost of generation on one topology, in $/h, or None where it is infeasible."""
        from pydcots.engines.embedded.dc_topology import TopologyLp

        optimum = TopologyLp(self._grid, self._model, Deadline(), DeferredInterrupt()).solve(closed)
        return optimum.incumbent.objective if optimum else None

    def as_text(self, penalty: float, suffix: str) -> bytes:
        """The MILP that either engine is given, as the content of an ".lp" or ".mps" file."""
        from pydcots.engines.embedded.model5 import build_model5

        return build_model5(self._grid, replace(self._model, penalty=penalty), self._rules).milp.as_text(suffix)

    def _with_least_loaded_first(self, outcome: SwitchingOutcome) -> SwitchingOutcome:
        """Plans that end the congestion all cost the same. The one with the most room is likeliest to hold on AC."""

        def loadings(found: Incumbent) -> list[float]:
            shares = abs(found.flow + self._model.psi) / self._grid.branches.rating
            return np.sort(shares[found.closed])[::-1].round(_LOADING_DIGITS).tolist()

        best = min((found for found in outcome.incumbents if found.ties_with(outcome.incumbents[0])), key=loadings)
        return replace(outcome, incumbents=(best, *(found for found in outcome.incumbents if found is not best)))
