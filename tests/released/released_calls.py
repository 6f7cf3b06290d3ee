"""The calls that the record scripts made of the releases, and that the tests make of today's code."""

import inspect
import io
import json
from contextlib import redirect_stdout
from pathlib import Path

from typer.main import get_command

import pydcots
from pydcots.cli import main
from pydcots.cli.app import app

GRIDS = Path(__file__).resolve().with_name("grids")
FILES = GRIDS.with_name("files")
LATER_FILES = GRIDS.with_name("files_391cf31")
DAY, TOWER = GRIDS / "day.csv", GRIDS / "tower.csv"

STUDIES = [
    ([GRIDS / "plain.m", GRIDS / "no_angle_limits.m"], {}),
    ([GRIDS / "no_angle_limits.m"], {"methods": "dc", "load_scales": 0.9}),
    ([GRIDS / "no_angle_limits.m"], {"methods": "o-dc", "parameters": FILES / "no_angle_limits.json"}),
    (
        [GRIDS / "plain.m"],
        {"methods": "c-dc", "switch_penalty": [5, "0.1%"], "time_limit": None, "gap": 0.001, "max_iter": 7}
        | {"bus_angle_limit": 40, "min_saving": 2, "max_open": 1, "switchable": [3, 2, 5], "keep_closed": [2]}
        | {"seed": 3, "jobs_per_run": 2},
    ),
    (["case5_pjm"], {"methods": "dc", "load_scales": 10}),  # fails, and so stores no grid
]
LATER_STUDIES = [
    ([GRIDS / "plain.m"], {"security": "no-worse", "outages": TOWER, "closable": "all", "skip_outages": [1]}),
    ([GRIDS / "plain.m"], {"profile": DAY, "periods": "1-3", "max_operations": 1, "audit": "off"}),
]


def interface(study_folder):
    return {
        "signatures": signatures(),
        "members": public_members() | later_members(),
        "flags": command_flags(),
        "json": json_answers(study_folder, later=True),
    }


def later_members():
    secure, day = (pydcots.load_result(LATER_FILES / "results" / f"{name}.json") for name in ("secure", "periods"))
    audit = secure.security.after
    objects = {"security": secure.security, "audit": audit, "outage": audit.by_outage[0], "line": audit.by_line[0]}
    objects |= {"limit": secure.security.binding[0], "periods": day.periods, "period": day.periods.periods[0]}
    return {name: [each for each in dir(value) if not each.startswith("_")] for name, value in objects.items()}


def signatures():
    """For each public function and method, its parameters in order: name, kind and default."""
    owners = {"": pydcots, "Result.": pydcots.Result, "Training.": pydcots.Training}
    return {
        prefix + name: [[each.name, each.kind.name, repr(each.default)] for each in parameters.values()]
        for prefix, owner in owners.items()
        for name in dir(owner)
        if not name.startswith("_") and inspect.isfunction(getattr(owner, name))
        for parameters in [inspect.signature(getattr(owner, name)).parameters]
    }


def public_members():
    result = pydcots.load_result(FILES / "results" / "improved_by_o_dc.json")
    objects = {
        "pydcots": pydcots,
        "Result": result,
        "Training": result.training,
        "candidate": result.candidates[0],
        "violation": result.violation,
        "step": pydcots.load_result(FILES / "results" / "improved_by_auto.json").steps[0],
        "summary": pydcots.check_case(GRIDS / "plain.m"),
        "listed case": pydcots.list_cases()[0],
    }
    members = {name: [each for each in dir(value) if not each.startswith("_")] for name, value in objects.items()}
    return members | {"Status": [f"{status.name}={status.value}" for status in pydcots.Status]}


def command_flags(command=None, path="pydcots"):
    """For each command, its flags: whether each takes a value, and whether it may be repeated."""
    command = command or get_command(app)
    options = [each for each in command.params if each.param_type_name == "option"]
    flags = {path: {flag: [not each.is_flag, each.multiple] for each in options for flag in each.opts}}
    for name, inner in getattr(command, "commands", {}).items():
        flags |= command_flags(inner, f"{path} {name}")
    return flags


def json_answers(study_folder, later=False):
    """For each command, the keys of what `--json` prints."""
    grid = str(GRIDS / "plain.m")
    commands = [
        ["solve", grid, "--jobs", "1"],
        ["solve", grid, "--method", "o-dc", "--parameters", str(FILES / "plain.json")],
        ["evaluate", grid, "--open", "3"],
        ["train", grid, "--max-iter", "1"],
        ["report", str(FILES / "results" / "improved_by_auto.json")],
        ["check", grid],
        ["cases", "case5_pjm"],
        ["study", grid, "--folder", str(study_folder)],
    ]
    if later:
        commands.append(["evaluate", grid, "--security", "n-1", "--emergency-rating", "1.2"])
        commands.append(["evaluate", grid, "--close", "5", "--profile", str(DAY)])
    answers = {}
    for command in commands:
        with redirect_stdout(io.StringIO()) as printed:
            assert main([*command, "--json"]) == 0
        answers[command[0]] = sorted({*answers.get(command[0], ()), *_keys(json.loads(printed.getvalue()))})
    return answers


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            if key not in ("versions", "phase_seconds"):  # which solvers and phases there are is no promise
                yield from _keys(item, f"{prefix}{key}.")
