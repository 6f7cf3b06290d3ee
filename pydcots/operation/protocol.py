"""What the methods and the public functions ask of the conditions that a topology must serve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self

from pydcots.engines.protocol import AcOutcome, AcSolution, SwitchingRules
from pydcots.network import Network
from pydcots.network.elements import Split
from pydcots.outcome.congestion import CongestionReport, Constraint, PricedCost, PricedReport
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.search.protocol import Solved, TopologySolver

if TYPE_CHECKING:
    from pydcots.bounds.records import LowerBound
    from pydcots.outcome.periods import PeriodReport
    from pydcots.outcome.security import SecurityReport


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatch:
    """How a topology is run, as far as that was found and checked."""

    closed: Mask
    cost: float | None
    """In $/h. None when no dispatch was found that meets the conditions."""
    network: Network
    """The operating point that `check` is of: with many periods, the one that the tables show."""
    check: AcOutcome
    notes: tuple[str, ...] = ()
    priced: PricedCost | None = None
    """The two parts of `cost` at the level "priced". The cost of `check`'s solution is the generation alone."""
    constraints: tuple[Constraint, ...] | None = None
    """The limits that bind, where the solver that made the dispatch knows them."""

    @property
    def splits(self) -> tuple[Split, ...]:
        """By the positions of the operation's own unsplit grid."""
        return self.network.splits

    @classmethod
    def of(cls, network: Network, closed: Mask, check: AcOutcome, notes: tuple[str, ...] = ()) -> "Dispatch":
        cost = check.solution.cost if check.solution else None
        return cls(closed=closed, cost=cost, network=network, check=check, notes=notes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Review:
    """What a plan changes besides the cost."""

    security: "SecurityReport | None" = None
    priced: PricedReport | None = None
    congestion: CongestionReport | None = None
    periods: "PeriodReport | None" = None
    shown: tuple[Dispatch, Dispatch | None] | None = None
    """With periods: the baseline and the plan in the one period that the tables show."""
    notes: tuple[str, ...] = ()


class DispatchSolver(TopologySolver[Solved], Protocol[Solved]):
    def solve_afresh(self, closed: Mask, near: Solved | None = None, deadline: Deadline | None = None) -> Solved | None:
        """Slower and surer than `solve`. `near` is an optimum of any solver of the same operation, elastic or not."""

    def solution(self, optimum: Solved) -> AcSolution | None:
        """Of the intact grid, where there is just one."""

    def constraints(self, optimum: Solved) -> tuple[Constraint, ...]:
        """The lines' limits that bind, dearest first."""

    def with_splits(self, splits: tuple[Split, ...]) -> Self:
        """A solver for the unsplit grid with these splits, at the same level and against the same baseline."""

    def carried(self, optimum: Solved, source: Self) -> Solved:
        """An optimum of `source`, which has other splits, as a start for this solver. It is not solved."""

    def split_savings(self, optimum: Solved, candidates: Sequence[Split]) -> Array:
        """What each further split alone is expected to save, in $/h. It errs on the hopeful side."""


class Operation(Protocol[Solved]):
    """One operating point, a secure one, or many periods. `baseline` is called before anything else."""

    @property
    def network(self) -> Network: ...

    @property
    def revision(self) -> int:
        """Rises when a failed `confirm` has made `solver` stricter, so that earlier optima no longer fit it."""

    def baseline(self, *, for_search: bool = False) -> Dispatch:
        """The grid as given, whose cost is the base cost. `for_search` allows the search's solver to lead the way."""

    def dispatch(self, closed: Mask, deadline: Deadline) -> Dispatch:
        """The cheapest dispatch of any topology, islanded ones too, as `evaluate` reports it."""

    def with_splits(self, splits: tuple[Split, ...]) -> "Operation[Solved]":
        """The same conditions and baseline for the split grid. Only the unsplit operation is asked for a `review`."""

    def solver(self) -> DispatchSolver[Solved]:
        """For topologies that split no island. Without a base cost, it still tells which topologies have a dispatch."""

    def elastic_solver(self) -> DispatchSolver[Solved]:
        """Its cost is how far a topology is from having a dispatch, in per unit, and about zero when it has one."""

    def start(self, deadline: Deadline) -> Solved | None:
        """The baseline as an optimum of `solver`."""

    def confirm(self, found: Solved, deadline: Deadline) -> Dispatch:
        """Check an optimum of `solver` with code that the search does not share. It has no cost if that fails."""

    def confirm_seconds(self) -> float:
        """What `confirm` is expected to take."""

    def lower_bound(self, rules: SwitchingRules, seconds: float) -> "LowerBound": ...

    def review_seconds(self, time_limit: float) -> float:
        """What `review` is expected to take, in a run with this time limit."""

    def review(self, after: Dispatch | None, time_limit: float) -> Review:
        """Compare a plan's dispatch, if there is one, with the baseline. `time_limit` is that of the whole run."""
