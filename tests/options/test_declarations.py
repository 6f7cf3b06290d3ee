"""The functions, the flags and the manual agree with the one declaration of each option."""

import inspect
import re
from pathlib import Path

import pytest
from typer.main import get_command

import pydcots
from pydcots.cli.app import app
from pydcots.options.reference import options_as_markdown
from pydcots.options.settings import OPTIONS, flag_of, options_of

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.mark.parametrize("command", ["solve", "evaluate", "audit", "train", "compare"])
def test_a_function_takes_its_declared_options_with_their_defaults(command):
    case, *parameters = inspect.signature(getattr(pydcots, command)).parameters.values()
    parameters = [each for each in parameters if each.name != "plans"]
    declared = {name: option.default for name, option in options_of(command).items()}
    assert {each.name: each.default for each in parameters} == declared | {"progress": False}
    assert all(each.kind is each.KEYWORD_ONLY for each in parameters)
    assert all(each.annotation is not each.empty for each in (case, *parameters))


@pytest.mark.parametrize(
    "name",
    ["solve", "evaluate", "audit", "train", "compare", "make_parameters", "run_study", "load_study", "plot_study"],
)
def test_a_docstring_gives_each_argument_in_order_with_the_result_and_errors(name):
    function = getattr(pydcots, name)
    arguments, rest = inspect.getdoc(function).split("Args:")[1].split("Returns:")
    assert re.findall(r"^    \**(\w+): ", arguments, re.M) == list(inspect.signature(function).parameters)
    assert "InputError: " in rest.split("Raises:")[1]


@pytest.mark.parametrize("command", ["solve", "evaluate", "audit", "train", "study", "check"])
def test_a_command_has_a_flag_for_each_declared_option(command):
    flags = {each.name: each for each in get_command(app).commands[command].params}
    for name, option in options_of(command).items():
        if option.typed_as is None:
            assert name not in flags
            continue
        assert flags[name].opts == [flag_of(name)]
        assert flags[name].default == (option.default if option.default != () else None)


def test_a_study_takes_every_option_of_solve_that_shapes_a_run():
    assert set(options_of("solve")) - set(options_of("study")) == {"method", "jobs", "write_model"}


def test_the_manual_has_every_option():
    page = (DOCS / "options.md").read_text(encoding="utf-8")
    assert page.endswith(options_as_markdown()), "run scripts/write_options.py"
    assert [
        name for name in OPTIONS if OPTIONS[name].typed_as and not re.search(rf"`{flag_of(name)}[` ].*`{name}`", page)
    ] == []
