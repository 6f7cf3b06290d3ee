"""A mixed-integer linear program, written a named block at a time and solved by HiGHS."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pydcots.engines.highs_options import PROOF_ONLY
from pydcots.engines.protocol import SolverLimits, SolverStatus
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import SolverError
from pydcots.runtime.interrupts import DeferredInterrupt

Bound = Array | float
Labels = Sequence[str]

_STATUSES = {
    "kOptimal": SolverStatus.OPTIMAL,
    "kInfeasible": SolverStatus.INFEASIBLE,
    "kTimeLimit": SolverStatus.TIME_LIMIT,
    "kSolutionLimit": SolverStatus.NODE_LIMIT,
    "kInterrupt": SolverStatus.INTERRUPTED,
    "kHighsInterrupt": SolverStatus.INTERRUPTED,
}
_LARGEST_INT = 2**31 - 1
_BITS_KEPT = 36  # 11 digits: well inside HiGHS' tolerances, and above the rounding in a cost curve's slopes
_TYPICAL_COST = 1e3
"""What HiGHS is shown for a typical marginal cost.

Its tolerances are absolute: far less blurs the optimum, and far more makes them hard to meet.
"""


@dataclass(frozen=True, eq=False)
class Variable:
    first: int
    size: int

    @property
    def columns(self) -> Indices:
        return np.arange(self.first, self.first + self.size)

    def of(self, point: Array) -> Array:
        return point[self.first : self.first + self.size]


class MilpSolution(NamedTuple):
    objective: float
    point: Array


class MilpOutcome(NamedTuple):
    status: SolverStatus
    solutions: list[MilpSolution]
    """Best first."""
    bound: float | None


class Milp:
    """Costs are given and returned in $/h. HiGHS sees them in `money_unit`, which follows `price_scale`."""

    def __init__(self, price_scale: float) -> None:
        self.money_unit, self.offset = price_scale / _TYPICAL_COST, 0.0
        self._cost, self._low, self._high, self._integer = np.empty((4, 0))
        self._column_names: list[str] = []
        self._row_names: list[str] = []
        self._row_bounds: list[Array] = []
        self._entries: list[tuple[Any, Any, Any]] = []

    def add_variable(self, name: str, labels: Labels) -> Variable:
        """A free, continuous column for each label."""
        variable = Variable(len(self._column_names), len(labels))
        self._column_names += [f"{name}_{label}" for label in labels]
        self._cost, self._low, self._high, self._integer = (
            np.append(values, np.full(len(labels), start))
            for values, start in ((self._cost, 0), (self._low, -np.inf), (self._high, np.inf), (self._integer, 0))
        )
        return variable

    def add_cost(self, variable: Variable, cost: Bound) -> None:
        self._cost[variable.columns] += cost

    def add_bounds(self, variable: Variable, low: Bound, high: Bound) -> None:
        """Bounds that were set before hold as well."""
        self._low[variable.columns] = np.maximum(variable.of(self._low), low)
        self._high[variable.columns] = np.minimum(variable.of(self._high), high)

    def make_binary(self, variable: Variable) -> None:
        self.add_bounds(variable, 0.0, 1.0)
        self._integer[variable.columns] = 1

    def add_rows(
        self, name: str, labels: Labels, terms: Mapping[Variable, Any], *, low: Bound = -np.inf, high: Bound = np.inf
    ) -> Indices:
        """low ≤ Σ coefficient·variable ≤ high. A coefficient is a sparse matrix, or a diagonal's entries."""
        first, count = len(self._row_names), len(labels)
        for variable, coefficient in terms.items():
            if not sparse.issparse(coefficient):
                coefficient = sparse.diags_array(np.broadcast_to(coefficient, variable.size).astype(float))
            block = sparse.coo_array(coefficient)
            self._entries.append((block.data, block.row + first, block.col + variable.first))
        self._row_bounds.append(np.array([np.broadcast_to(low, count), np.broadcast_to(high, count)], float))
        self._row_names += [f"{name}_{label}" for label in labels]
        return np.arange(first, first + count)

    def solve(
        self, limits: SolverLimits, deadline: Deadline, start: tuple[Variable, Array] | None = None
    ) -> MilpOutcome:
        """`start` is a good solution's integer variables. Ctrl-C ends the search as a limit does."""
        highs, unit = self.load(deadline), self.money_unit
        nodes = _LARGEST_INT if limits.node_limit is None else min(limits.node_limit, _LARGEST_INT)
        options = {"mip_improving_solution_save": True, "mip_rel_gap": float(limits.gap), "mip_max_nodes": int(nodes)}
        for name, value in (options if start is None else options | PROOF_ONLY).items():
            highs.setOptionValue(name, value)
        if start is not None:
            variable, values = start
            highs.setSolution(variable.size, variable.columns.astype(np.int32), values.astype(float))
        with DeferredInterrupt() as interrupt:
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(interrupt.requested))
            run_highs(highs)
            interrupted, interrupt.requested = interrupt.requested, False

        ending, info = highs.getModelStatus(), highs.getInfo()
        if ending.name not in _STATUSES:
            raise SolverError(f"HiGHS ended with the status {highs.modelStatusToString(ending)!r}.")
        status = SolverStatus.INTERRUPTED if interrupted else _STATUSES[ending.name]
        found = []
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found.append((info.objective_function_value, highs.getSolution().col_value))
            saved = sorted(highs.getSavedMipSolutions(), key=lambda each: each.objective)
            found += [(each.objective, each.col_value) for each in saved]
        solutions = [MilpSolution(unit * objective, np.array(point)) for objective, point in found]
        has_bound = np.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0 and ending.name != "kInfeasible"
        return MilpOutcome(status, solutions, unit * info.mip_dual_bound if has_bound else None)

    def load(self, deadline: Deadline) -> Any:
        """A silent HiGHS on one thread, whose runs together end by the deadline."""
        return _pass_to_highs(self._as_highs_lp(self.money_unit), deadline)

    def as_text(self, suffix: str) -> bytes:
        """The content of an ".lp" or ".mps" file, with its names and its costs in $/h."""
        model = self._as_highs_lp(1.0)
        model.col_names_, model.row_names_ = self._column_names, self._row_names
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"model{suffix}")
            if _pass_to_highs(model, Deadline()).writeModel(str(path)) == highspy.HighsStatus.kError:
                raise SolverError("HiGHS could not write the switching model.")
            return path.read_bytes()

    def _as_highs_lp(self, money_unit: float) -> Any:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(self._row_names), len(self._column_names)))
        matrix.eliminate_zeros()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.offset_ = _rounded(self._cost / money_unit), float(_rounded(self.offset / money_unit))
        model.col_lower_, model.col_upper_ = _rounded(self._low), _rounded(self._high)
        model.row_lower_, model.row_upper_ = _rounded(np.hstack(self._row_bounds))
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in self._integer]
        stored = model.a_matrix_
        stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, _rounded(matrix.data)
        return model


def _rounded(values: Bound) -> Array:
    """The last digits depend on the file's units, and would decide among plans that tie."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, _BITS_KEPT)), exponent - _BITS_KEPT)


def _pass_to_highs(model: Any, deadline: Deadline) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": deadline.remaining}.items():
        highs.setOptionValue(name, value)
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the switching model: its numbers are too large or not finite.")
    return highs


def run_highs(highs: Any) -> None:
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
        # HiGHS has one thread pool, and refuses to resize it if the caller's own code has started it.
        highs.setOptionValue("threads", 0)
        highs.run()
    if highs.getModelStatus().name == "kUnboundedOrInfeasible":  # presolve does not tell which
        highs.setOptionValue("presolve", "off")
        highs.run()
