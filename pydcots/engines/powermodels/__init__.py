"""The paper's own toolchain: PowerModels.jl, in a process of its own."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydcots.engines.powermodels.engine import PowerModelsEngine

__all__ = ["PowerModelsEngine"]


def __getattr__(name: str) -> Any:
    # Julia's process imports this package too, and must not load NumPy's BLAS or C++ runtime ahead of Julia's own.
    if name != "PowerModelsEngine":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pydcots.engines.powermodels.engine import PowerModelsEngine

    return PowerModelsEngine
