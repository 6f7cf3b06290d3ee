"""A STAND-IN for juliacall. It is not Julia, solves nothing, and never returns a solution.

It lives in the real worker process. In the folder that STAND_IN_FOLDER names, it reads what to do from `behaviour`
and adds a line for each call to `calls`.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

_FOLDER = Path(os.environ["STAND_IN_FOLDER"])


def _record(call):
    heavy = sorted({"numpy", "scipy", "torch", "casadi", "highspy"} & set(sys.modules))
    with (_FOLDER / "calls").open("a") as calls:
        print(json.dumps({"call": call, "pid": os.getpid(), "heavy_modules": heavy}), file=calls)
    return (_FOLDER / "behaviour").read_text()


def _include(module, path):
    assert Path(path).is_file()
    if _record("include") == "fail to load":
        raise RuntimeError("the stand-in has no packages\nStacktrace:\n [1] noise")


def _solve(text):
    request = json.loads(text)
    behaviour = _record(f"{request['problem']} {request['formulation']} {request['solver']}")
    print("The stand-in chatters on stdout.", flush=True)
    if behaviour == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if behaviour == "raise":
        raise RuntimeError("the stand-in was told to fail")
    if behaviour == "press Ctrl-C":
        os.kill(os.getppid(), signal.SIGINT)
    if behaviour in ("hang", "press Ctrl-C"):
        time.sleep(600)
    ending = "INFEASIBLE" if request["solver"] == "highs" else "ITERATION_LIMIT"
    return json.dumps(
        {"termination_status": ending, "primal_status": "NO_SOLUTION", "objective": None, "solve_time": 0.0}
    )


_MODULE = SimpleNamespace(solve=_solve, versions=lambda: json.dumps({"julia": "stand-in"}))
Main = SimpleNamespace(Base=SimpleNamespace(include=_include), seval={"Pydcots": _MODULE}.__getitem__)
