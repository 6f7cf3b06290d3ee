"""A program or script written for a release keeps working. The record scripts had each release describe itself."""

import json
import shutil
from inspect import Parameter

import pytest
from released_calls import FILES, LATER_FILES, interface

import pydcots


@pytest.fixture(scope="module", params=[FILES, LATER_FILES], ids=["b63f2dc", "391cf31"])
def release(request):
    return json.loads((request.param / "interface.json").read_text())


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    return interface(shutil.copytree(FILES / "study", tmp_path_factory.mktemp("released") / "study"))


def missing(released, today):
    lost = {owner: set(names) - set(today.get(owner, ())) for owner, names in released.items()}
    return {owner: names for owner, names in lost.items() if names}


def test_every_public_name_is_still_there(release, now):
    assert missing(release["members"], now["members"]) == {}
    assert set(release["members"]["pydcots"]) <= set(pydcots.__all__)


def test_every_call_still_binds_with_the_same_defaults(release, now):
    today = now["signatures"]
    for function, released in release["signatures"].items():
        named = [each for each in released if each[1] != "VAR_KEYWORD"]
        assert [each for each in named if each not in today[function]] == [], function
        positional = [each for each in named if each[1] != "KEYWORD_ONLY"]
        assert today[function][: len(positional)] == positional, function
        required = [each for each in today[function] if each[2] == repr(Parameter.empty) and each[1] != "VAR_KEYWORD"]
        assert [each for each in required if each not in released] == [], function


def test_every_flag_still_takes_what_it_took(release, now):
    today = now["flags"]
    assert missing(release["flags"], today) == {}
    for command, flags in release["flags"].items():
        for flag, (takes_a_value, repeats) in flags.items():
            assert today[command][flag] in ([takes_a_value, repeats], [takes_a_value, True]), f"{command} {flag}"


def test_every_json_answer_keeps_its_keys(release, now):
    assert missing(release["json"], now["json"]) == {}


def test_the_errors_keep_their_bases():
    for error in (pydcots.InputError, pydcots.MissingDependencyError, pydcots.SolverError):
        assert issubclass(error, pydcots.PydcotsError)
    assert issubclass(pydcots.InputError, ValueError)
