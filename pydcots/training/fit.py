"""Model 6's upper level: Algorithm 1, by SciPy's conjugate gradients."""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.training.loss import FlowLoss
from pydcots.training.result import Training

GRADIENT_TOLERANCE = 1e-4
"""On half the sum of squared errors, whose derivative in psi is a flow error: 0.01 MW on a 100 MVA base.

Tighter takes more iterations, to fit errors that the switched grid dwarfs.
"""
_WORTH_A_RESTART = 0.99  # The share of its loss that a run must get below. Nearer one spends more time on kinks.
_POOR_FIT = 0.05
"""A stall above this share of the first loss calls for the cold start.

Lower calls on it more often. It then often wins on loss, but with a psi that hides errors of dispatch.
"""


def train_parameters(
    network: Network,
    solution: AcSolution,
    *,
    gradient: str = defaults.GRADIENT,
    max_iter: int = defaults.MAX_ITER,
    deadline: Deadline | None = None,
    bus_angle_limit: float | None = None,
    as_published: bool = False,
    report: Callable[[str], None] = lambda _: None,
) -> Training:
    """Fit b and psi to an AC solution of any topology. Its open lines keep their cold parameters.

    It starts from the cold parameters. As published, it starts with psi at each line's reactive share. If that
    stalls early it tries the cold start too, and keeps the lower loss. The first start is always evaluated. After
    that, the deadline ends training with the best parameters so far.
    """
    started = time.monotonic()
    loss = FlowLoss(network, solution, gradient, bus_angle_limit=bus_angle_limit, as_published=as_published)
    deadline, reactive_share = deadline or Deadline(), loss.target - solution.s_from.real
    search = _Search(loss, reactive_share if as_published else loss.start.psi, deadline, report)
    status, evaluations = search.run(max_iter), search.evaluations
    if (
        as_published
        and status == "stalled"
        and search.best.loss > _POOR_FIT * search.first.loss
        and not deadline.passed
    ):
        cold = _Search(loss, loss.start.psi, deadline, report)
        cold_status, evaluations = cold.run(max_iter), evaluations + cold.evaluations
        if cold.best.loss < search.best.loss:
            search, status = cold, cold_status
        elif cold_status == "time_limit":  # with more time it might have won
            status = cold_status
    b, psi = np.split(search.best_point, 2)
    seconds = time.monotonic() - started
    return Training(
        case=network.name,
        as_published=as_published,
        release=network.release,
        checksum=network.checksum,
        base_mva=float(network.base_mva),
        lines=tuple(network.branches.row.tolist()),
        b=b,
        psi=psi,
        gamma=loss.start.gamma,
        rho=loss.start.rho,
        target_flow=loss.target,
        initial_flow=search.first.flow,
        flow=search.best.flow,
        angle=search.best.angle,
        losses=tuple(search.losses),
        evaluations=evaluations,
        gradient=gradient,
        status=status,
        training_seconds=seconds,
        seconds=seconds,
        _grid_file=network.source.path,
    )


class _OutOfTime(Exception):
    pass


class _Search:
    def __init__(self, loss: FlowLoss, psi: Array, deadline: Deadline, report: Callable[[str], None]) -> None:
        self._loss, self._deadline, self._report = loss, deadline, report
        self.best_point = np.append(loss.start.b, psi)
        self.first = self.best = loss.evaluate(loss.start.b, psi)
        self.losses, self.evaluations = [self.first.loss], 1

    def run(self, max_iter: int) -> str:
        """The loss has a kink wherever a limit starts to bind. A line search that fails at one is started afresh."""
        while (left := max_iter + 1 - len(self.losses)) > 0:
            before = self.best.loss
            options = {"maxiter": left, "gtol": GRADIENT_TOLERANCE}
            try:
                ending = minimize(
                    self._objective, self.best_point, jac=True, method="CG", callback=self._note, options=options
                )
            except _OutOfTime:
                return "time_limit"
            finally:
                self._keep_last_trial(max_iter)
            if ending.success:
                return "converged"
            if ending.nit < left and self.best.loss >= _WORTH_A_RESTART * before:
                return "stalled"
        return "iteration_limit"

    def _objective(self, point: Array) -> tuple[float, Array]:
        scale = len(point) / 4  # to half the sum of squares, on which a step of 1 is natural at any grid size
        found = self.best
        if not np.array_equal(point, self.best_point):
            if self._deadline.passed:
                raise _OutOfTime
            self.evaluations += 1
            try:
                found = self._loss.evaluate(*np.split(point, 2))
            except SolverError:  # a wild trial step: a high loss sends the line search back
                return scale * (10 * self.first.loss + 1), np.zeros(len(point))
            if found.loss < self.best.loss:
                self.best, self.best_point = found, point.copy()
        return scale * found.loss, scale * np.append(found.by_b, found.by_psi)

    def _note(self, intermediate_result: OptimizeResult) -> None:
        self.losses.append(self.best.loss)
        self._report(f"iteration {len(self.losses) - 1}, loss {self.best.loss:.3g}")

    def _keep_last_trial(self, max_iter: int) -> None:
        """An unfinished line search may have found a better point, which then counts as an iteration."""
        if self.best.loss < self.losses[-1]:
            self.losses[max_iter:] = []
            self.losses.append(self.best.loss)
