"""Branch and bound on a cone program, on SCIP."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyscipopt as scip

from pydcots.engines.embedded.scip.fixed import relaxed_bound, solve_fixed
from pydcots.engines.embedded.scip.heuristic import TopologyHeuristic
from pydcots.engines.embedded.scip.program import Program
from pydcots.engines.protocol import SolverLimits, SolverStatus
from pydcots.runtime.affine import Affine, stack
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.runtime.interrupts import DeferredInterrupt

_STATUSES = {
    "optimal": SolverStatus.OPTIMAL,
    "gaplimit": SolverStatus.OPTIMAL,
    "infeasible": SolverStatus.INFEASIBLE,
    "timelimit": SolverStatus.TIME_LIMIT,
    "userinterrupt": SolverStatus.INTERRUPTED,
}
_EVENTS = scip.SCIP_EVENTTYPE
_POLLED_AT = (_EVENTS.PRESOLVEROUND, _EVENTS.LPEVENT, _EVENTS.NODEFOCUSED, _EVENTS.ROWADDEDLP)
_LAST_SOLVE_MARGIN = 1.25
"""The time kept back for solving the best topology again, as a multiple of what the start took.

Less risks that it is cut short, and more is taken from the search.
"""
_TUNING = {
    "misc/catchctrlc": False,  # its handler prints
    "lp/threads": 1,
    "nlp/disable": True,  # Clarabel does that work, and much sooner
    # These two took most of the time on small grids, for little gain.
    "propagating/obbt/freq": -1,
    "separating/aggregation/freq": -1,
}


class SearchEnd(NamedTuple):
    status: SolverStatus
    points: list[Array]
    """Best first."""
    bound: float | None = None


def solve_program(program: Program, limits: SolverLimits, deadline: Deadline) -> SearchEnd:
    """Search from all binaries at one. Ctrl-C ends the search and keeps its best point."""
    with DeferredInterrupt() as interrupt:

        def should_stop() -> bool:
            return interrupt.requested or deadline.passed

        began = time.monotonic()
        start = None if should_stop() else solve_fixed(program, np.ones(len(program.binary), bool), should_stop)
        reserve = min(_LAST_SOLVE_MARGIN * (time.monotonic() - began), deadline.remaining / 2)
        floor = None if should_stop() else relaxed_bound(program, should_stop)
        status, points, bound = _search(program, start, limits.gap, Deadline(deadline.remaining - reserve), interrupt)
        # SCIP's own points need not be the cheapest on their topology, and only that bounds the plan's AC cost.
        if points and points[0] is not start and not should_stop():
            cheapest = solve_fixed(program, points[0][program.binary] > 0.5, should_stop)
            points = points if cheapest is None else sorted([cheapest, *points], key=program.cost)
        if interrupt.requested:
            status, interrupt.requested = SolverStatus.INTERRUPTED, False
    if points and status == SolverStatus.INFEASIBLE:  # the two solvers disagree, so nothing is proven
        status = SolverStatus.LOCALLY_OPTIMAL
    bounds = [value for value in (bound, floor) if value is not None and status != SolverStatus.INFEASIBLE]
    return SearchEnd(status, points, max(bounds, default=None))


def _search(
    program: Program, start: Array | None, gap: float, deadline: Deadline, interrupt: DeferredInterrupt
) -> SearchEnd:
    def should_stop() -> bool:
        return interrupt.requested or deadline.passed

    model = scip.Model()
    model.hideOutput()
    try:
        x = _load(model, program, should_stop)
        if should_stop():
            return SearchEnd(SolverStatus.TIME_LIMIT, [] if start is None else [start])
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        heuristic = TopologyHeuristic(program, x, start, should_stop)
        timing = scip.SCIP_HEURTIMING.DURINGLPLOOP | scip.SCIP_HEURTIMING.AFTERLPNODE
        model.includeHeur(heuristic, "topologies", "solves suggested topologies", "T", timingmask=timing)
        if start is not None:
            model.addSol(heuristic.as_solution())
        model.includeEventhdlr(_StopOnEvent(lambda: interrupt.requested), "stopper", "stops on Ctrl-C")
        model.setParams({**_TUNING, "limits/gap": gap, "limits/time": min(deadline.remaining, model.infinity())})
        status = _optimise(model)
        points = [] if heuristic.best is None else [heuristic.best]
        if model.getNSols():
            best = model.getBestSol()
            points.append(np.array([model.getSolVal(best, variable) for variable in x]))
        bound = model.getDualbound()
        return SearchEnd(status, sorted(points, key=program.cost), None if model.isInfinity(abs(bound)) else bound)
    finally:
        model.free()


def _load(model: scip.Model, program: Program, should_stop: Callable[[], bool]) -> list[scip.Variable]:
    """Hand the program to SCIP, or as much of it as there is time for."""
    kinds = np.full(program.width, "C")
    kinds[program.binary] = "B"
    x: list[scip.Variable] = []
    for kind, low, high in zip(kinds.tolist(), program.lower.tolist(), program.upper.tolist(), strict=True):
        if should_stop():
            return x
        x.append(model.addVar(vtype=kind, lb=None if math.isinf(low) else low, ub=None if math.isinf(high) else high))
    model.setObjective(next(_expressions(program.objective, x)))
    for constraint in _constraints(program, x):
        if should_stop():
            break
        model.addCons(constraint)
    return x


def _optimise(model: scip.Model) -> SolverStatus:
    try:
        model.optimizeNogil()
    except MemoryError:
        raise
    except Exception as error:  # PySCIPOpt raises nothing more specific
        if not model.getNSols():
            raise SolverError(f"SCIP failed: {error}") from None
        return SolverStatus.NO_SOLUTION_FOUND
    if model.getStatus() not in _STATUSES:
        raise SolverError(f"SCIP ended with the status {model.getStatus()!r}. Check for unbounded generator limits.")
    return _STATUSES[model.getStatus()]


def _expressions(vector: Affine, x: list[scip.Variable]) -> Iterator[scip.Expr]:
    matrix = vector.matrix(len(x))
    ends, columns, values = (part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data))
    for row, constant in enumerate(vector.constant.tolist()):
        terms = {scip.scip.Term(x[columns[k]]): values[k] for k in range(ends[row], ends[row + 1])}
        yield scip.Expr(terms | {scip.scip.Term(): constant} if constant else terms)


def _constraints(program: Program, x: list[scip.Variable]) -> Iterator[scip.ExprCons]:
    yield from (row == 0 for row in _expressions(stack(program.zero), x))
    yield from (row >= 0 for row in _expressions(stack(program.nonnegative), x))
    for cones in program.cones:
        parts = (_expressions(part, x) for part in (cones.left, cones.right, *cones.squares))
        for left, right, *squares in zip(*parts, strict=True):
            yield scip.quicksum(term * term for term in squares) - left * right <= 0


class _StopOnEvent(scip.Eventhdlr):
    """Python runs a signal handler only while it runs Python code, so SCIP has to call some often."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop

    def eventinit(self) -> None:
        for event in _POLLED_AT:
            self.model.catchEvent(event, self)

    def eventexec(self, _: object) -> None:
        if self._should_stop():
            self.model.interruptSolve()
