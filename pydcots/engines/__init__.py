"""The solvers behind one interface."""

from typing import TYPE_CHECKING

from pydcots.options.defaults import ENGINES
from pydcots.runtime.errors import require_choice
from pydcots.runtime.progress import STARTING_JULIA, Progress

if TYPE_CHECKING:
    from pydcots.engines.protocol import Engine


def start_engine(name: str, *, method: str | None = None, progress: bool = False, log: bool = False) -> "Engine":
    """The engine of this name, ready to be timed. `progress` and `log` tell the user of the wait for Julia."""
    require_choice("engine", name, ENGINES)
    engine: Engine
    if name == "powermodels":
        from pydcots.engines.powermodels import PowerModelsEngine

        engine = PowerModelsEngine()
    else:
        from pydcots.engines.embedded import EmbeddedEngine

        engine = EmbeddedEngine()
    waits = name == "powermodels"
    clock = Progress(show=progress and waits, log=log and waits)
    with clock.phase(STARTING_JULIA):
        engine.start(method)
        clock.gain("ready. The run's clock starts now")
    return engine
