"""Ipopt through CasADi: silent, stopped by a deadline or Ctrl-C, and with one set of derivatives for all settings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from pydcots.engines.embedded.ac_model import QUIET
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.interrupts import DeferredInterrupt

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
INFEASIBLE = "Infeasible_Problem_Detected"
STOPPED = "User_Requested_Stop"


class IpoptEnding(NamedTuple):
    status: str
    """Ipopt's own word."""
    iterations: int
    x: Array
    multipliers: Array
    """Of the constraints."""


class Ipopt:
    def __init__(self, problem: Mapping[str, ca.MX]) -> None:
        self._problem, self._stopper = dict(problem), _Stopper()
        self._solvers: dict[tuple[tuple[str, Any], ...], ca.Function] = {}
        self._functions: dict[str, ca.Function] = {}

    def solve(self, options: Mapping[str, Any], deadline: Deadline, **inputs: Array) -> IpoptEnding:
        """`inputs` are those of CasADi's `nlpsol`."""
        self._stopper.deadline = deadline
        with DeferredInterrupt() as self._stopper.interrupt:
            solver = self.solver(options)
            answer = solver(**inputs)
        stats = solver.stats()
        x, multipliers = answer["x"].full().ravel(), answer["lam_g"].full().ravel()
        return IpoptEnding(stats["return_status"], stats.get("iter_count", 0), x, multipliers)

    def solver(self, options: Mapping[str, Any]) -> ca.Function:
        key = tuple(sorted(options.items()))
        if key not in self._solvers:
            settings = {"ipopt": {"print_level": 0, "sb": "yes", **options}, "iteration_callback": self._stopper}
            solver = ca.nlpsol("ac_opf", "ipopt", self._problem, {**settings, "cache": self._functions, **QUIET})
            self._solvers[key] = solver
            self._functions = {name: solver.get_function(name) for name in solver.get_function()}
        return self._solvers[key]


class _Stopper(ca.Callback):
    """Asked after every iteration. Ipopt's own time limit is fixed when the solver is built."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = Deadline()
        self.interrupt = DeferredInterrupt()
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: list[ca.DM]) -> list[int]:
        return [int(self.deadline.passed or self.interrupt.requested)]
