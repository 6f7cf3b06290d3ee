"""Replies that Julia really gave, so that the PowerModels engine is tested where there is no Julia.

A request that has changed has no reply, and fails. With Julia set up, record them all again:

    PYDCOTS_RECORD=1 python -m pytest tests/engines/test_both_engines.py -k recorded
"""

import copy
import hashlib
import json
import os
from functools import cache
from pathlib import Path

import pytest

from pydcots.engines.powermodels import PowerModelsEngine
from pydcots.engines.powermodels.improving_solutions import FILE_OPTION
from pydcots.engines.powermodels.installation import julia_project
from pydcots.engines.powermodels.process import shared_process
from pydcots.engines.powermodels.tiny_case import workload

RECORDING = Path(__file__).parent / "engines" / "powermodels" / "replies.jsonl"
RECORD_AGAIN = "Record the replies again, as tests/recorded_julia.py says."


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def julia_source_digest():
    return digest((julia_project() / "src" / "Pydcots.jl").read_text(encoding="utf-8"))


def comparable(value, name=""):
    """Without what differs between runs or machines: the seconds that are left, and a number's last digits."""
    if isinstance(value, dict):
        return {key: comparable(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return [comparable(each) for each in value]
    if not isinstance(value, float):
        return value
    if name.endswith(("time_limit", "wall_time")):
        return "some time" if value > 0.01 else "no time"
    return float(f"{round(value, 12):.9g}") + 0.0


def key_of(request):
    return digest(json.dumps(comparable(request), sort_keys=True))


@cache
def recording():
    """The heading, and the entries by their requests' keys."""
    heading, *entries = map(json.loads, RECORDING.read_text(encoding="utf-8").splitlines())
    return heading, {entry["request"]: entry for entry in entries}


def recorded(request):
    entry = recording()[1].get(key_of(request))
    if entry is None:
        pytest.fail(f"Julia has not answered this {request['problem']} request. {RECORD_AGAIN}", pytrace=False)
    return copy.deepcopy(entry)


class Replay:
    """Takes the place of Julia's process."""

    def start(self, warm_ups=None):
        pass

    def versions(self):
        return recording()[0]["versions"]

    def solve(self, request, *, timeout, folder):
        entry = recorded(request)
        if "incumbents" in entry:
            Path(folder, request["options"]["highs"][FILE_OPTION]).write_text(entry["incumbents"], encoding="utf-8")
        return entry["reply"]


class Recorder:
    """Passes each request on to Julia's process, and keeps its first reply. It also renews what Julia compiles for."""

    def __init__(self):
        lines = (f"{json.dumps(problem)}: {json.dumps(request)}" for problem, request in workload().items())
        text, file = "{\n" + ",\n".join(lines) + "\n}\n", julia_project() / "src" / "workload.json"
        if file.read_text(encoding="utf-8") != text:  # touching it makes Julia compile again
            file.write_text(text, encoding="utf-8")
        self._process, self._entries = shared_process(), {}
        self.start, self.versions = self._process.start, self._process.versions

    def solve(self, request, *, timeout, folder):
        key = key_of(request)
        entry = {"request": key, "reply": self._process.solve(request, timeout=timeout, folder=folder)}
        if folder and (file := Path(folder, request["options"]["highs"][FILE_OPTION])).exists():
            entry["incumbents"] = file.read_text(encoding="utf-8")
        self._entries.setdefault(key, entry)
        heading = {"versions": self.versions(), "source": julia_source_digest()}
        lines = [heading, *(self._entries[each] for each in sorted(self._entries))]
        text = "".join(json.dumps(line, sort_keys=True, separators=(",", ":")) + "\n" for line in lines)
        RECORDING.write_text(text, encoding="utf-8")
        recording.cache_clear()
        return Replay().solve(request, timeout=timeout, folder=folder)


@cache
def _process():
    return Recorder() if os.environ.get("PYDCOTS_RECORD") == "1" else Replay()


def recorded_engine(monkeypatch):
    """Every PowerModels engine that the test makes gets the recorded replies too."""
    monkeypatch.setattr("pydcots.engines.powermodels.engine.shared_process", _process)
    return PowerModelsEngine()
