"""The solvers behind one interface."""

from typing import TYPE_CHECKING

from pydcots.defaults import ENGINES
from pydcots.errors import require_choice

if TYPE_CHECKING:
    from pydcots.engines.protocol import Engine


def start_engine(name: str) -> "Engine":
    require_choice("engine", name, ENGINES)
    engine: Engine
    if name == "powermodels":
        from pydcots.engines.powermodels import PowerModelsEngine

        engine = PowerModelsEngine()
    else:
        from pydcots.engines.embedded import EmbeddedEngine

        engine = EmbeddedEngine()
    engine.start()
    return engine
