"""AC-informed optimal transmission switching. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pydcots.runtime.errors import InputError, MissingDependencyError, PydcotsError, SolverError

if TYPE_CHECKING:
    from pydcots.api.audit import audit
    from pydcots.api.comparison import compare
    from pydcots.api.result import Result, load_result
    from pydcots.api.switching import evaluate, solve
    from pydcots.api.training import make_parameters, train
    from pydcots.formats import check_case, list_cases, load_case
    from pydcots.network import Network
    from pydcots.outcome.records import Status
    from pydcots.study import load_study, run_study
    from pydcots.study.plot import plot_study
    from pydcots.training.result import Training, load_parameters

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "MissingDependencyError",
    "Network",
    "PydcotsError",
    "Result",
    "SolverError",
    "Status",
    "Training",
    "audit",
    "check_case",
    "compare",
    "evaluate",
    "list_cases",
    "load_case",
    "load_parameters",
    "load_result",
    "load_study",
    "make_parameters",
    "plot_study",
    "run_study",
    "solve",
    "train",
]

# Resolved on first use, so that importing the package loads neither NumPy nor a solver.
_HOMES = {
    "Network": "network",
    "Result": "api.result",
    "Status": "outcome.records",
    "Training": "training.result",
    "audit": "api.audit",
    "check_case": "formats",
    "compare": "api.comparison",
    "evaluate": "api.switching",
    "list_cases": "formats",
    "load_case": "formats",
    "load_parameters": "training.result",
    "load_result": "api.result",
    "load_study": "study",
    "make_parameters": "api.training",
    "plot_study": "study.plot",
    "run_study": "study",
    "solve": "api.switching",
    "train": "api.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pydcots' has no attribute {name!r}")
    return getattr(import_module(f"pydcots.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
