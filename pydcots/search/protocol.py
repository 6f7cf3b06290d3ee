"""All that the search asks of a solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from pydcots.network.splits import Split
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline


class Optimum(Protocol):
    """A topology that was solved. Whatever else it holds, its solver starts the neighbours from."""

    @property
    def closed(self) -> Mask: ...

    @property
    def cost(self) -> float: ...


Solved = TypeVar("Solved", bound=Optimum)
"""The kind of optimum that one solver makes, and takes back."""


class TopologySolver(Protocol[Solved]):
    """It and its optima are pickled for worker processes, and an answer depends on the arguments alone."""

    @property
    def effort(self) -> float:
        """The work of a typical `solve`, as the buses of a grid whose plain AC-OPF takes as long. Never timed."""

    def solve(
        self, closed: Mask, start: Solved, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> Solved | None:
        """The topology's optimum, found from a neighbour's. None if none was found in time below `cutoff`, in $/h."""

    def flip_savings(self, optimum: Solved) -> Array:
        """For each line, what flipping it alone is expected to save, in $/h. It errs on the hopeful side.

        It is minus infinity for a flip that `solve` would refuse, as it does any that splits an island.
        """


class SplittingSolver(TopologySolver[Solved], Protocol[Solved]):
    """The methods for splits are called only where a bus may be split."""

    def solve_afresh(self, closed: Mask, near: Solved | None = None, deadline: Deadline | None = None) -> Solved | None:
        """Slower and surer than `solve`."""

    def with_splits(self, splits: tuple[Split, ...]) -> Self:
        """A solver for the unsplit grid with these splits."""

    def carried(self, optimum: Solved, source: Self) -> Solved:
        """An optimum of `source`, which has other splits, as a start for this solver. It is not solved."""

    def split_savings(self, optimum: Solved, candidates: Sequence[Split]) -> Array:
        """What each further split alone is expected to save, in $/h. It errs on the hopeful side."""


@dataclass(frozen=True, eq=False)
class SolvedPlan(Generic[Solved]):
    """What the moves pass around: an optimum, and the splits of the grid that it is an optimum of."""

    optimum: Solved
    size: int
    """How many actions it takes."""
    splits: tuple[Split, ...] = ()
    """In the order of their buses."""

    @property
    def closed(self) -> Mask:
        return self.optimum.closed

    @property
    def cost(self) -> float:
        return self.optimum.cost
