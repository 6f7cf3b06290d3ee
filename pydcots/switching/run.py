"""What every method is given, and what it hands back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydcots.arrays import Mask
from pydcots.engines.protocol import AcOutcome, AcSolution, Engine, SwitchingRules
from pydcots.network import Network
from pydcots.progress import Deadline, Progress
from pydcots.switching.result import Candidate, Step
from pydcots.switching.settings import Settings

if TYPE_CHECKING:
    from pydcots.training.result import Training


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    network: Network
    engine: Engine
    settings: Settings
    rules: SwitchingRules
    progress: Progress
    deadline: Deadline
    base: AcSolution | None
    """None only for `auto`, which goes on when the base grid has no AC solution."""
    trained: "Training | None" = None
    """Parameters to reuse instead of training."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    closed: Mask | None
    """None when the method found no plan."""
    check: AcOutcome | None
    """The engine's AC-OPF on `closed`."""
    termination: str | None = None
    objective: float | None = None
    bound: float | None = None
    switch_penalty: float | None = None
    steps: tuple[Step, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    training: "Training | None" = None
    notes: tuple[str, ...] = ()
