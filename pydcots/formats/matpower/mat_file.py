"""The case in a MATLAB .mat file."""

import os
import pickle
import subprocess
import sys
from typing import Any

from pydcots.formats.fields import Fields
from pydcots.formats.matpower.structs import member_names, members, read_struct
from pydcots.network.problems import Problems, some_of

_LOADER = """
import io, pickle, sys
from scipy.io import loadmat
pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""


def read_mat(content: bytes, problems: Problems) -> Fields:
    if content.startswith(b"MATLAB 7.3"):
        problems.stop("this is a v7.3 (HDF5) MAT-file. Save it again with save('grid.mat', 'mpc', '-v7').")
    variables = _load_variables(content, problems)
    cases = [key for key, value in variables.items() if "bus" in member_names(value)]
    if not cases and "bus" in variables:  # format version 1
        return read_struct({"version": "1", **variables}, problems)
    if not cases:
        problems.stop(f"this MAT-file holds no MATPOWER case. Its variables are: {some_of(variables) or 'none'}.")
    name = "mpc" if "mpc" in cases else cases[0]
    if (len(cases) > 1 and name != "mpc") or variables[name].size != 1:
        problems.stop(f"this MAT-file holds several cases ({some_of(cases)}). Save the one to solve as mpc.")
    problems.prefix = f"{name}."
    return read_struct(members(variables[name]), problems)


def _load_variables(content: bytes, problems: Problems) -> dict[str, Any]:
    """In a process of its own: one wrong byte can crash SciPy's compiled reader, and the caller with it."""
    child = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _LOADER],
        input=content,
        capture_output=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        check=False,
    )
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "SciPy's reader crashed"
        problems.stop(f"this MAT-file is damaged or truncated ({cause[:200]}).")
    return {key: value for key, value in pickle.loads(child.stdout).items() if not key.startswith("__")}
