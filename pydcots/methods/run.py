"""What every method is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

from pydcots.engines.protocol import AcSolution, Engine, SwitchingRules
from pydcots.network import Network
from pydcots.network.splits import Split
from pydcots.operation.protocol import Dispatch, Operation
from pydcots.options.settings import Settings
from pydcots.outcome.records import Alternative, Candidate, Rejected, Step
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.search.protocol import Solved

if TYPE_CHECKING:
    from pydcots.security.criteria import Criteria
    from pydcots.training.result import Training


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Generic[Solved]):
    network: Network
    engine: Engine
    operation: Operation[Solved]
    settings: Settings
    rules: SwitchingRules
    progress: Progress
    deadline: Deadline
    """For the method, its own checks included. The time for the review is already taken off."""
    baseline: Dispatch
    """Only `auto` is run on one that has no cost."""
    lower_bound: Callable[[], float | None] = lambda: None
    """Works the bound out on the first call, which is made outside any phase."""
    trained: "Training | None" = None
    """Parameters to reuse instead of training."""
    start_from: Mask | None = None
    """An earlier plan's topology."""
    start_splits: tuple[Split, ...] = ()
    """That plan's splits."""
    criteria: "Criteria | None" = None
    """The outages and the security level."""

    @property
    def base(self) -> AcSolution | None:
        return self.baseline.check.solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    dispatch: Dispatch | None
    """None when the method found no plan. Its network has the plan's splits."""
    termination: str | None = None
    objective: float | None = None
    bound: float | None = None
    switch_penalty: float | None = None
    steps: tuple[Step, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    rejected: tuple[Rejected, ...] = ()
    training: "Training | None" = None
    notes: tuple[str, ...] = ()
