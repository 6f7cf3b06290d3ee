"""What the lines' limits add to the cost of a dispatch, and which of them bind."""

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.engines.protocol import SAME_OPTIMUM, AcSolution
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.congestion import Congestion, Constraint
from pydcots.runtime.deadline import Deadline

_FULL = 0.999  # The share of its rating from which a line may bind. Either engine leaves far less than the rest.


def congestion_of(dispatch: Dispatch, deadline: Deadline | None = None) -> Congestion | None:
    """For one operating point, at any level and from either engine. None for a dispatch without a cost."""
    solution, cost, constraints = dispatch.check.solution, dispatch.cost, dispatch.constraints
    if solution is None or cost is None:
        return None
    full_lines = _full_lines(dispatch.network, solution)
    if constraints is None and not full_lines:
        return Congestion(cost=0.0)

    opf = AcOpf(dispatch.network, topology=solution.closed)
    rated = opf.solve_afresh(solution.closed, solution, deadline) if constraints is None else None
    if constraints is None:
        # The engines give no multipliers, so the optimum is found once more. It could be another local one.
        constraints = tuple(each for each in opf.constraints(rated) if each.line in full_lines) if rated else ()
    unrated = _solve_unrated(opf.without_ratings(), rated, solution, deadline)
    return _congestion(cost, unrated, constraints)


def _full_lines(network: Network, solution: AcSolution) -> set[int]:
    flow = np.maximum(abs(solution.s_from), abs(solution.s_to))
    return set(network.branches.row[flow > _FULL * network.branches.rating].tolist())


def _solve_unrated(
    opf: AcOpf, rated: OpfOptimum | None, solution: AcSolution, deadline: Deadline | None
) -> OpfOptimum | None:
    warm = opf.solve(solution.closed, rated, deadline=deadline) if rated else None
    return warm or opf.solve_afresh(solution.closed, solution, deadline)


def _congestion(cost: float, unrated: OpfOptimum | None, constraints: tuple[Constraint, ...]) -> Congestion:
    """Without ratings the cost cannot rise, so a dearer optimum is a poor local one, and tells nothing."""
    is_known = unrated is not None and unrated.cost <= cost + SAME_OPTIMUM * abs(cost)
    return Congestion(cost=max(cost - unrated.cost, 0.0) if unrated and is_known else None, constraints=constraints)
