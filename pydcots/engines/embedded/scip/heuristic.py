"""The search's source of plans: topologies that SCIP's relaxation suggests, each solved on Clarabel."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyscipopt as scip

from pydcots.engines.embedded.scip.fixed import solve_fixed
from pydcots.engines.embedded.scip.program import Program
from pydcots.runtime.arrays import Array, Mask

_TIME_SHARE = 0.4  # More finds plans sooner, and leaves SCIP less time to prove a bound.
_TRIES_PER_CALL = 20  # Then SCIP moves on, and its next relaxation suggests other topologies.
_LEAST_GAIN = 1e-6  # A smaller share of the cost is within Clarabel's accuracy.


class TopologyHeuristic(scip.Heur):
    """Keeps the best point, from `start` on. Every point that it keeps is the cheapest on its topology."""

    def __init__(
        self, program: Program, x: list[scip.Variable], start: Array | None, should_stop: Callable[[], bool]
    ) -> None:
        self.best = start
        self._program, self._x, self._should_stop = program, x, should_stop
        self._binaries = [x[column] for column in program.binary]
        self._tried = {np.ones(len(program.binary), dtype=bool).tobytes()}
        self._began, self._spent = time.monotonic(), 0.0

    def heurexec(self, *_: object) -> dict[str, Any]:
        found = False
        if self.model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OPTIMAL and self._has_time():
            relaxed = np.array([self.model.getSolVal(None, variable) for variable in self._binaries])
            for _try, closed in zip(range(_TRIES_PER_CALL), self._suggestions(relaxed), strict=False):
                if self._improve(closed):
                    found |= self.model.trySol(self.as_solution(), printreason=False)
                if not self._has_time():
                    break
        return {"result": scip.SCIP_RESULT.FOUNDSOL if found else scip.SCIP_RESULT.DIDNOTFIND}

    def as_solution(self) -> scip.scip.Solution:
        assert self.best is not None
        solution = self.model.createOrigSol(self)
        for variable, value in zip(self._x, self.best.tolist(), strict=True):
            self.model.setSolVal(solution, variable, value)
        return solution

    def _has_time(self) -> bool:
        return self._spent <= _TIME_SHARE * (time.monotonic() - self._began) and not self._should_stop()

    def _suggestions(self, relaxed: Array) -> Iterator[Mask]:
        """The relaxation rounded, then the best topology with one change, where they disagree the most."""
        if (relaxed > 0.5).tobytes() not in self._tried:
            yield relaxed > 0.5
        for line in np.argsort(-abs(relaxed - self._best_topology()), kind="stable"):
            closed = self._best_topology()
            if abs(relaxed[line] - closed[line]) > 1e-3:
                closed[line] ^= True
                if closed.tobytes() not in self._tried:
                    yield closed

    def _best_topology(self) -> Mask:
        return np.ones(len(self._binaries), bool) if self.best is None else self.best[self._program.binary] > 0.5

    def _improve(self, closed: Mask) -> bool:
        began = time.monotonic()
        self._tried.add(closed.tobytes())
        point = solve_fixed(self._program, closed, self._should_stop)
        self._spent += time.monotonic() - began
        if point is None:
            return False
        cost = self._program.cost
        if self.best is not None and cost(point) > cost(self.best) - _LEAST_GAIN * abs(cost(self.best)):
            return False
        self.best = point
        return True
