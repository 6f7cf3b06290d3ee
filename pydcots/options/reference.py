"""The declarations as text: the arguments in a function's docstring, and the manual's page of options."""

import textwrap
from collections.abc import Callable
from typing import TypeVar

from pydcots.options.option import Group, Option
from pydcots.options.settings import OPTIONS, flag_of, options_of

Function = TypeVar("Function", bound=Callable[..., object])

_MARK = "        {options}\n"


def with_documented_options(function: Function) -> Function:
    """Put the options that are declared for the function's name where its docstring says {options}."""
    command = function.__name__
    entries = (f"{name}: {_for_python(option, command)}" for name, option in options_of(command).items())
    text = "".join(
        f"{textwrap.fill(entry, 116, initial_indent=' ' * 8, subsequent_indent=' ' * 12)}\n" for entry in entries
    )
    if function.__doc__:  # `python -OO` drops docstrings, and Python 3.13 takes their indent away
        is_indented = _MARK in function.__doc__
        mark, text = (_MARK, text) if is_indented else (_MARK[4:], textwrap.indent(textwrap.dedent(text), " " * 4))
        function.__doc__ = function.__doc__.replace(mark, text)
    return function


def options_as_markdown() -> str:
    sections = []
    for group in Group:
        if rows := [_row(name, option) for name, option in OPTIONS.items() if option.group is group]:
            header = ["| Flag | In Python | Default | Meaning | Commands |", "|---|---|---|---|---|"]
            sections.append("\n".join([f"## {group}", "", *header, *rows]))
    return "\n\n".join(sections) + "\n"


def _for_python(option: Option, command: str) -> str:
    unset = f" By default, {option.unset}." if option.unset else ""
    return " ".join(filter(None, (option.help_in.get(command, option.help) + unset, option.in_python)))


def _row(name: str, option: Option) -> str:
    flag = " ".join(filter(None, (flag_of(name), option.metavar)))
    has_value = option.default not in (None, ()) and option.typed_as is not bool
    default = option.unset or (f"`{option.default}`" if has_value else "")
    meaning = [option.help, *(f"In `{command}`: {text}" for command, text in option.help_in.items())]
    meaning += [option.in_python] * bool(option.in_python)
    meaning += [f"[More]({option.page})"] * bool(option.page)
    cells = (
        f"`{flag}`" if option.typed_as else "",
        f"`{name}`",
        default,
        " ".join(meaning),
        ", ".join(option.commands),
    )
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
