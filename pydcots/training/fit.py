"""Model 6's upper level: Algorithm 1, by SciPy's conjugate gradients."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.options.user_function import UserFunction
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.training.loss import FlowLoss, LossAndGradient, MeanLoss
from pydcots.training.parameters import DcParameters, cold_start, starting_parameters
from pydcots.training.result import GIVEN, Training, branch_checksum, on_base

GRADIENT_TOLERANCE = 1e-4
"""On half the sum of squared errors, whose derivative in psi is a flow error: 0.01 MW on a 100 MVA base.

Tighter takes more iterations, to fit errors that the switched grid dwarfs.
"""
_WORTH_A_RESTART = 0.01  # The share of its loss that a run must get rid of. Less spends more time on kinks.
_POOR_FIT = 0.05
"""A stall above this share of the first loss calls for the cold start.

Lower calls on it more often. It then often wins on loss, but with a psi that hides errors of dispatch.
"""


class TrainingPoint(NamedTuple):
    network: Network
    solution: AcSolution
    weight: float


def train_parameters(
    network: Network,
    solution: AcSolution,
    *,
    gradient: str = defaults.GRADIENT,
    max_iter: int = defaults.MAX_ITER,
    deadline: Deadline | None = None,
    bus_angle_limit: float | None = None,
    as_published: bool = False,
    measure: UserFunction | None = None,
    weight: float = 1.0,
    others: Sequence[TrainingPoint] = (),
    report: Callable[[str], None] = lambda _: None,
) -> Training:
    """Fit b and psi to an AC solution of any topology. Its open lines keep their cold parameters.

    It starts from the cold parameters. As published, it starts with psi at each line's reactive share. If that
    stalls early it tries the cold start too, and keeps the lower loss. The first start is always evaluated. After
    that, the deadline ends training with the best parameters so far.

    With `others`, the loss is the mean over all the operating points, in which this one has `weight`.
    """
    started = time.monotonic()
    points = [TrainingPoint(network, solution, weight), *others]
    loss_at = partial(
        FlowLoss, gradient=gradient, bus_angle_limit=bus_angle_limit, as_published=as_published, measure=measure
    )
    loss = MeanLoss([loss_at(point.network, point.solution) for point in points], [point.weight for point in points])
    deadline, reactive_share = deadline or Deadline(), loss.first.target - solution.s_from.real
    search = _Descent(loss, reactive_share if as_published else loss.first.start.psi, deadline, report)
    status, evaluations = search.run(max_iter), search.evaluations
    if (
        as_published
        and status == "stalled"
        and search.best.loss > _POOR_FIT * search.first.loss
        and not deadline.passed
    ):
        cold = _Descent(loss, loss.first.start.psi, deadline, report)
        cold_status, evaluations = cold.run(max_iter), evaluations + cold.evaluations
        if cold.best.loss < search.best.loss:
            search, status = cold, cold_status
        elif cold_status == "time_limit":  # with more time it might have won
            status = cold_status
    b, psi = np.split(search.best_point, 2)
    return replace(
        _record(network, loss.first, replace(loss.first.start, b=b, psi=psi), search.first, search.best, started),
        losses=tuple(search.losses),
        evaluations=evaluations,
        gradient=gradient,
        status=status,
        as_published=as_published and not others and measure is None,
        loss_name=measure.name if measure else None,
    )


def assess_parameters(
    network: Network,
    solution: AcSolution,
    parameters: DcParameters,
    *,
    bus_angle_limit: float | None = None,
    as_published: bool = False,
) -> Training:
    """Parameters as they are, with their flows and their loss at this AC solution, beside the cold ones'."""
    started = time.monotonic()
    cold, given = (
        FlowLoss(network, solution, "kkt", bus_angle_limit=bus_angle_limit, as_published=as_published, start=start)
        for start in (None, parameters)
    )
    first, found = cold.evaluate(cold.start.b, cold.start.psi), given.evaluate(parameters.b, parameters.psi)
    return _record(network, given, parameters, first, found, started)


def at_this_load(
    training: Training, network: Network, solution: AcSolution, *, bus_angle_limit: float | None, as_published: bool
) -> Training:
    """On the network's base, and with the flows that the parameters give here, wherever they were trained."""
    training = on_base(training, network.base_mva)
    if training.checksum == network.checksum:
        return training
    gamma = training.gamma if training.status == GIVEN else starting_parameters(network, solution).gamma
    parameters = DcParameters(b=training.b, psi=training.psi, gamma=gamma, rho=training.rho)
    return assess_parameters(network, solution, parameters, bus_angle_limit=bus_angle_limit, as_published=as_published)


def _record(
    network: Network,
    loss: FlowLoss,
    parameters: DcParameters,
    first: LossAndGradient,
    last: LossAndGradient,
    started: float,
) -> Training:
    """Of parameters that were not trained. Training fills in the rest."""
    lines, numbers, seconds = network.branches, network.buses.number, time.monotonic() - started
    return Training(
        case=network.name,
        release=network.release,
        checksum=network.checksum,
        branch_checksum=branch_checksum(network),
        trained_on=f"{network.buses.pd.sum() * network.base_mva:,.6g} MW of load",
        base_mva=float(network.base_mva),
        lines=tuple(lines.row.tolist()),
        from_bus=tuple(numbers[lines.from_bus].tolist()),
        to_bus=tuple(numbers[lines.to_bus].tolist()),
        cold_b=cold_start(network).b,
        b=parameters.b,
        psi=parameters.psi,
        gamma=parameters.gamma,
        rho=parameters.rho,
        target_flow=loss.target,
        initial_flow=first.flow,
        flow=last.flow,
        angle=last.angle,
        losses=(first.loss, last.loss),
        evaluations=0,
        gradient="",
        status=GIVEN,
        as_published=False,
        training_seconds=seconds,
        seconds=seconds,
        _grid_file=network.source.path,
    )


class _OutOfTime(Exception):
    pass


class _Descent:
    def __init__(self, loss: MeanLoss, psi: Array, deadline: Deadline, report: Callable[[str], None]) -> None:
        self._loss, self._deadline, self._report = loss, deadline, report
        self.best_point = np.append(loss.first.start.b, psi)
        self.first = self.best = loss.evaluate(loss.first.start.b, psi)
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
            if ending.nit < left and before - self.best.loss <= _WORTH_A_RESTART * abs(before):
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
                return scale * (10 * abs(self.first.loss) + 1), np.zeros(len(point))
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
