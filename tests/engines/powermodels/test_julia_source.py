"""What can be checked of the Julia side without Julia."""

import json
import re
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest
from recorded_julia import RECORD_AGAIN, comparable, julia_source_digest, recording

import pydcots
from pydcots.engines.powermodels.installation import julia_project
from pydcots.engines.powermodels.tiny_case import workload

SOURCE = (julia_project() / "src" / "Pydcots.jl").read_text(encoding="utf-8")


def lint(source, folder):
    fatou = shutil.which("fatou", path=sysconfig.get_path("scripts"))
    if fatou is None:
        pytest.skip("fatou is not installed")
    copy = shutil.copytree(julia_project(), folder / "julia_env")
    (copy / "src" / "Pydcots.jl").write_text(source, encoding="utf-8")
    command = [fatou, "lint", "--config", copy / "fatou.toml", "--output", "concise", copy / "src"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def without_macros(source):
    """fatou does not look inside a macro call."""
    source = source.replace("@compile_workload begin", "run() do").replace("@__DIR__", '"."')
    return source.replace("JuMP.@constraint(", "JuMP.add_constraint(")


def test_the_module_is_clean_inside_its_macros_too(tmp_path):
    assert "@" not in without_macros(SOURCE)
    status, output = lint(without_macros(SOURCE), tmp_path)
    assert status == 0, output


@pytest.mark.parametrize(
    ("right", "wrong", "finding"),
    [
        ("JSON.json(plain(result))", "JSON.json(plain(reslt))", "undefined-name"),
        ("f + psi * u <=", "f + phi * u <=", "undefined-name"),
        ("        add_custom_dc_branch(pm, l)", "        add_custom_dc_branch(pm)", "call-arity"),
        ("PM.silence()", "PM.silence(", "parse"),
    ],
)
def test_the_lint_can_fail(tmp_path, right, wrong, finding):
    assert right in SOURCE
    status, output = lint(without_macros(SOURCE.replace(right, wrong)), tmp_path)
    assert status == 1
    assert finding in output


def test_juliapkg_installs_what_the_project_declares_and_the_module_imports():
    project = tomllib.loads((julia_project() / "Project.toml").read_text())
    declared = {name: {"uuid": uuid, "version": project["compat"][name]} for name, uuid in project["deps"].items()}
    installed = json.loads(Path(pydcots.__file__).with_name("juliapkg.json").read_text())
    assert installed == {"julia": project["compat"]["julia"], "packages": declared}
    assert set(re.findall(r"(?m)^import (\w+)", SOURCE)) == declared.keys()


def test_the_recorded_replies_are_those_of_this_module():
    assert recording()[0]["source"] == julia_source_digest(), RECORD_AGAIN


def test_julia_compiles_for_the_requests_that_are_sent():
    shipped = json.loads((julia_project() / "src" / "workload.json").read_text(encoding="utf-8"))
    assert comparable(shipped) == comparable(workload()), RECORD_AGAIN


def test_every_key_and_name_that_the_module_looks_up_is_sent():
    looked_up = set(re.findall(r'(?:job|network|unit|branch|options|data)\["(\w+)"\]', SOURCE))
    looked_up |= set(re.findall(r'(?:haskey|get)\([\w.]+, "(\w+)"', SOURCE))
    looked_up |= set(re.findall(r"PM\.ref\(pm, :(\w+)", SOURCE))
    looked_up |= set(re.findall(r'(?:problem|solver) == "(\w+)"', SOURCE))
    assert len(looked_up) > 25
    assert looked_up <= set(re.findall(r'"(\w+)"', json.dumps(workload())))


def test_a_line_kept_closed_has_both_bounds_for_junipers_pump():
    assert re.findall(r"set_(\w+)_bound\(PM\.var\(pm, :z_branch, l\), 1\.0\)", SOURCE) == ["lower", "upper"]
