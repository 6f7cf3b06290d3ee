"""Loss (8) and its gradient (11)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.switching_grid import for_switching_model
from pydcots.options.user_function import UserFunction
from pydcots.runtime.arrays import Array
from pydcots.training.dc_opf import DcOpf
from pydcots.training.gradients import make_differentiator
from pydcots.training.parameters import DcParameters, choose_angle_limit, starting_parameters


class LossAndGradient(NamedTuple):
    loss: float
    by_b: Array
    by_psi: Array
    flow: Array
    """With psi."""
    angle: Array


class FlowLoss:
    """How far the DC-OPF's flows are from those of an AC solution, on that solution's topology.

    `loss.evaluate(loss.start.b, loss.start.psi)` is one loss and gradient. The first call also builds the problem.
    """

    def __init__(
        self,
        network: Network,
        solution: AcSolution,
        gradient: str,
        *,
        bus_angle_limit: float | None = None,
        as_published: bool = False,
        measure: UserFunction | None = None,
        start: DcParameters | None = None,
    ) -> None:
        """`measure` takes the place of (8). `start` has the gamma and rho, which are not trained."""
        self.start, self._measure = start or starting_parameters(network, solution), measure
        # The paper names no end. With the larger, a line is at its rating in the target wherever it is on AC.
        apparent = np.maximum(abs(solution.s_from), abs(solution.s_to)) if as_published else abs(solution.s_from)
        self.target = np.copysign(apparent, solution.s_from.real)
        self._closed, self._incidence = solution.closed, network.incidence
        self._differentiator = make_differentiator(gradient)
        limit = choose_angle_limit(solution, bus_angle_limit, as_published=as_published)
        self._opf = DcOpf(for_switching_model(network)[0], self.start, solution, limit)

    def evaluate(self, b: Array, psi: Array) -> LossAndGradient:
        solution = self._opf.solve(b, psi, self._differentiator.forward)
        flow, across = (solution.flow + psi) * self._closed, self._opf.program.across
        loss, by_flow = (
            _measured(self._measure, flow, self.target) if self._measure else _mean_square(flow, self.target)
        )
        by_flow = by_flow * self._closed
        through_b, through_psi = self._differentiator.backward(across.T @ (b * by_flow))
        by_b = by_flow * (self._incidence @ solution.angle) + through_b
        return LossAndGradient(loss, by_b, by_flow + through_psi, flow, solution.angle)


class MeanLoss:
    """The weighted mean over several operating points, Model 6's "for all m". The flows are those of the first."""

    def __init__(self, losses: Sequence[FlowLoss], weights: Sequence[float]) -> None:
        self.first, self._losses, self._weights = losses[0], losses, np.array(weights) / sum(weights)

    def evaluate(self, b: Array, psi: Array) -> LossAndGradient:
        found = [loss.evaluate(b, psi) for loss in self._losses]
        parts = np.array([(each.by_b, each.by_psi) for each in found])
        by_b, by_psi = np.tensordot(self._weights, parts, axes=1)
        loss = self._weights @ np.array([each.loss for each in found])
        return found[0]._replace(loss=float(loss), by_b=by_b, by_psi=by_psi)


def _mean_square(flow: Array, target: Array) -> tuple[float, Array]:
    """(8), and its gradient."""
    error, count = flow - target, max(len(flow), 1)
    return float(error @ error) / count, 2 * error / count


def _measured(measure: UserFunction, flow: Array, target: Array) -> tuple[float, Array]:
    returned = measure(flow.copy(), target.copy())
    try:
        loss, gradient = (np.asarray(part, dtype=float) for part in returned)
    except (TypeError, ValueError, RuntimeError):
        raise measure.error(f"must return the loss and its gradient by flow, and returned {returned!r:.60}.") from None
    if loss.size != 1 or gradient.shape != flow.shape:
        raise measure.error(
            f"must return one number and a gradient of shape {flow.shape}, and returned the shapes {loss.shape} and "
            f"{gradient.shape}."
        )
    if not np.isfinite(loss) or not np.isfinite(gradient).all():
        raise measure.error("returned a loss or a gradient that is not finite.")
    return loss.item(), gradient
