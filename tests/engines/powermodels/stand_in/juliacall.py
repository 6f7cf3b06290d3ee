"""A STAND-IN for juliacall. It is not Julia, solves nothing, and never returns a solution.

It lives in the real worker process. In the folder that STAND_IN_FOLDER names, it reads what to do from `behaviour`
and adds a line for each call to `calls`. A behaviour such as "crash on qc" holds only for the calls with that word.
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
    heavy = sorted({"numpy", "scipy", "torch", "casadi", "highspy", "ssl"} & set(sys.modules))
    with (_FOLDER / "calls").open("a") as calls:
        print(json.dumps({"call": call, "pid": os.getpid(), "heavy_modules": heavy}), file=calls)
    behaviour, _, word = (_FOLDER / "behaviour").read_text().partition(" on ")
    return behaviour if not word or word in call.split() else "answer"


def _import(code):
    assert code == "import Pydcots; Pydcots"
    assert Path(Main.Base.LOAD_PATH[-1], "src", "Pydcots.jl").is_file()
    behaviour = _record("import")
    if behaviour == "hang":
        time.sleep(600)
    if behaviour == "fail to load":
        raise RuntimeError("the stand-in has no packages\nStacktrace:\n [1] noise")
    return _MODULE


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
    if name := request["options"].get("highs", {}).get("mip_improving_solution_file"):
        assert name.isascii(), "HiGHS could not open this on Windows"
        (_FOLDER / "file of incumbents").write_bytes(os.fsencode(Path(name).resolve()))
    ending = "INFEASIBLE" if request["solver"] == "highs" else "ITERATION_LIMIT"
    return json.dumps(
        {"termination_status": ending, "primal_status": "NO_SOLUTION", "objective": None, "solve_time": 0.0}
    )


_MODULE = SimpleNamespace(solve=_solve, versions=lambda: json.dumps({"julia": "stand-in"}))
Main = SimpleNamespace(Base=SimpleNamespace(LOAD_PATH=[], push_b=list.append), seval=_import)

if (_FOLDER / "behaviour").read_text() == "lack PythonCall":
    # What juliacall 0.9.34 does then, with Julia's lines cut short.
    sys.stderr.write("ERROR: ArgumentError: Package PythonCall not found in current path.\nStacktrace:\n [1] require\n")
    sys.stderr.flush()
    raise Exception("PythonCall.jl did not start properly")
