"""All that the search asks of a solver."""

import math
from typing import Protocol, TypeVar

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
