import json
import os
import sys
from pathlib import Path

import pytest

from pydcots.engines.powermodels import process


class StandIn:
    """Controls stand_in/juliacall.py."""

    def __init__(self, folder):
        self.folder = folder
        self.behave("answer")

    def behave(self, behaviour):
        (self.folder / "behaviour").write_text(behaviour)

    def calls(self):
        log = self.folder / "calls"
        return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


@pytest.fixture
def no_julia(tmp_path, monkeypatch):
    """Hides any Julia that is set up, and gives the test a shared process of its own."""
    for name in [name for name in os.environ if name.startswith(("PYTHON_JULIACALL_", "PYTHON_JULIAPKG_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PYTHON_JULIAPKG_PROJECT", str(tmp_path / "julia"))
    monkeypatch.setenv("PYTHON_JULIAPKG_OFFLINE", "yes")
    own = process.JuliaProcess()
    monkeypatch.setattr(process, "_process_of", lambda pid: own)
    yield
    own.close()


@pytest.fixture
def stand_in(no_julia, tmp_path, monkeypatch):
    """Puts the stand-in where the worker, and any script that a test starts, look for juliacall."""
    folder = Path(__file__).with_name("stand_in")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("STAND_IN_FOLDER", str(tmp_path))
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", sys.executable)
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    return StandIn(tmp_path)
