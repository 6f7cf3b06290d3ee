"""What an engine does, and the plain data that it takes and returns. All is per unit, radians and $/h."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Protocol

from pydcots.network import Network
from pydcots.runtime.arrays import Array, ComplexArray, Mask

Formulation = Literal["dc", "lpac", "qc", "ac"]

SAME_COST = 1e-7
"""Costs that differ by less than this fraction are the same, to the solvers' accuracy."""
SAME_OPTIMUM = 1e-5
"""Two solvers whose costs differ by less than this fraction found the same local optimum."""
_TIE = 1e-6  # A MILP's objectives this close differ by its tolerances alone. Wider puts more plans in the pool.


def significant(objective: float) -> float:
    """A key to sort by, without the last digits: they are rounding, which would break ties by the unit of money."""
    return float(f"{objective:.9g}")


class SolverStatus(StrEnum):
    OPTIMAL = "optimal"
    """Proven, within the gap."""
    LOCALLY_OPTIMAL = "locally_optimal"
    INFEASIBLE = "infeasible"
    """Proven."""
    NO_SOLUTION_FOUND = "no_solution_found"
    """A local solver gave up, which proves nothing."""
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    INTERRUPTED = "interrupted"
    SOLVER_ERROR = "solver_error"
    """The solver broke down after it had found a plan."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AcSolution:
    """A converged AC-OPF. Dead buses have zero voltage, and open branches zero flow."""

    closed: Mask
    cost: float
    vm: Array
    va: Array
    p: Array
    """By `Network.units`, as is `q`."""
    q: Array
    s_from: ComplexArray
    """Into the branch at its from end, as the Network orients it."""
    s_to: ComplexArray
    price: Array
    """The marginal cost of active load at each bus."""


@dataclass(frozen=True, eq=False)
class AcOutcome:
    status: SolverStatus
    solution: AcSolution | None = None
    detail: str = ""
    """Why there is no solution, in words for the user."""


@dataclass(frozen=True, eq=False)
class SwitchingRules:
    switchable: Mask
    """The lines that may change from `Network.as_given()`: open if closed there, and close if not."""
    max_open: int | None = None
    max_operations: int | None = None
    """Counts the lines opened, the lines closed and the buses split."""
    splittable: Mask | None = None
    """By bus. Only `auto` splits any."""
    max_splits: int | None = None


@dataclass(frozen=True, kw_only=True)
class SolverLimits:
    time_limit: float = math.inf
    gap: float = 1e-4
    node_limit: int | None = None
    """For the MILPs only. Unlike a time limit, it stops at the same point on every run."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomDcModel:
    """The numbers of Model 5. With u the status, f the flow and Δ = θ_from − θ_to, it reads:

    minimise    cost(p) + penalty·Σ(1 − u)
    subject to  units.incidence·p − pd − gamma = Aᵀf,  the units' bounds and coupling
                |f − bΔ − rho·u| ≤ |b|·open_angle·(1 − u)
                |f + psi·u| ≤ rating·u
                angle_min·u − open_angle·(1 − u) ≤ Δ ≤ angle_max·u + open_angle·(1 − u)
                |θ| ≤ bus_angle_limit,  θ = 0 at `references`
    """

    b: Array
    psi: Array
    rho: Array
    gamma: Array
    rating: Array
    open_angle: Array
    """Per branch, the big-M: how far apart the ends' angles may be while it is open."""
    bus_angle_limit: float
    references: Mask
    penalty: float
    start: Mask | None = None
    """A topology to offer the solver as its first incumbent."""
    only_best: bool = False
    """No pool is wanted, so an engine may spend all its time on the best solution."""
    local_search: bool = True
    """Both engines share that search. Without it, every solution comes from the engine's own statement of the model."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Incumbent:
    closed: Mask
    p: Array
    """By `Network.units`."""
    flow: Array
    """Active power into each branch at its from end."""
    objective: float
    """As the solver saw it, with any penalty."""

    def ties_with(self, other: "Incumbent") -> bool:
        return math.isclose(self.objective, other.objective, rel_tol=_TIE)


@dataclass(frozen=True, eq=False)
class SwitchingOutcome:
    status: SolverStatus
    incumbents: tuple[Incumbent, ...] = ()
    """Best first. Earlier incumbents follow where the solver gives them."""
    bound: float | None = None
    """A proven lower bound on the model's objective."""
    detail: str = ""
    """Where the solver failed, a sentence for the user with the solver's own words."""


class AcSolver(Protocol):
    @property
    def name(self) -> str: ...

    def ac_opf(
        self, network: Network, closed: Mask, *, start: AcSolution | None = None, time_limit: float = math.inf
    ) -> AcOutcome:
        """Model 1 on any topology, islanded ones as `topology.energise` says. From a flat start by default."""


class Engine(AcSolver, Protocol):
    """The switching calls take a Network from `for_switching_model` with, for the MILPs, no quadratic cost."""

    def start(self, method: str | None = None) -> None:
        """Get ready for AC-OPFs and this method's models, before anything is timed, or raise MissingDependencyError."""

    def versions(self) -> dict[str, str]: ...

    def switching(
        self, network: Network, formulation: Formulation, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        """PowerModels' OTS problem in one of its formulations."""

    def custom_dc_switching(
        self, network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits
    ) -> SwitchingOutcome:
        """Model 5."""
