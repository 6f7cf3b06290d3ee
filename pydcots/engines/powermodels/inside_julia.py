"""What runs inside Julia's process. Nothing else imports juliacall, and only text crosses to it."""

import os
from contextlib import chdir
from functools import cache
from typing import Any

from pydcots.engines.powermodels.installation import julia_project
from pydcots.runtime.errors import PydcotsError

ENVIRONMENT = {
    "PYTHON_JULIACALL_THREADS": "1",
    # Julia needs its own signal handlers, and this process is ended only by being killed.
    "PYTHON_JULIACALL_HANDLE_SIGNALS": "yes",
    "PYTHON_JULIACALL_STARTUP_FILE": "no",
    "JULIA_PKG_OFFLINE": "true",
}


class LoadError(PydcotsError):
    """Julia or a package did not load."""


def load(variables: dict[str, str]) -> str:
    """Returns the versions. Without `juliacall_variables()`, importing juliacall would download Julia."""
    os.environ.update(variables)
    return str(_module().versions())


def solve(request: str, folder: str | None = None) -> str:
    """Files that the request names are in `folder`, whose own name may be one that a solver cannot open."""
    module = _module()
    if folder is None:
        return str(module.solve(request))
    with chdir(folder):
        return str(module.solve(request))


@cache
def _module() -> Any:
    try:
        from juliacall import Main

        # Last on the load path, it finds its dependencies in juliacall's environment, and Julia keeps it compiled.
        Main.Base.push_b(Main.Base.LOAD_PATH, str(julia_project()))
        return Main.seval("import Pydcots; Pydcots")
    except Exception as error:
        raise LoadError(str(error).partition("\nStacktrace:")[0].strip()) from None
