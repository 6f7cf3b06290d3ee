"""Flags made from the declarations in `options.settings`, and the few that only the command line has."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer
from typer.core import TyperCommand

from pydcots.options.option import Group, Option
from pydcots.options.settings import flag_of, options_of

Command = Callable[..., None]


def flag(group: Group, metavar: str | None, help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_text, rich_help_panel=group)


Case = Annotated[str, typer.Argument(metavar="CASE", help="A grid file, or a PGLib name such as case24_ieee_rts__api.")]
PglibDir = Annotated[
    Path | None, flag(Group.GRID, "FOLDER", "Take NAME@21.07 from this folder, instead of downloading it.")
]
Json = Annotated[bool, flag(Group.OUTPUT, None, "Print one JSON object instead of text.", "--json")]
Output = Annotated[Path | None, flag(Group.OUTPUT, "FILE", "Save the whole result, to load or report later.")]
WriteCase = Annotated[
    Path | None,
    flag(
        Group.OUTPUT, "FILE", "Write the switched grid: as .m, or as the input's own .raw, .rawx or pandapower .json."
    ),
]
Report = Annotated[Path | None, flag(Group.OUTPUT, "FILE", "Write a self-contained HTML page.")]
Tables = Annotated[Path | None, flag(Group.OUTPUT, "FOLDER", "Write the result's tables there, as CSV files.")]


def with_declared_options(command: Command) -> Command:
    """Give a command the options that are declared for its name. They reach it as `**options`."""
    own = [each for each in inspect.signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
    declared = [
        _parameter(name, option, command.__name__)
        for name, option in options_of(command.__name__).items()
        if option.typed_as
    ]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *declared)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the flags that were left out and have no default of their own to show."""
    return {name: value for name, value in options.items() if value is not None}


class GroupedCommand(TyperCommand):
    """Lists its flags under their headings. Typer does that only with Rich, which would double the time of --help."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *Group)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                unplaced = "Arguments" if parameter.param_type_name == "argument" else Group.OUTPUT
                sections[getattr(parameter, "rich_help_panel", None) or unplaced].append(record)
        width = max(len(name) for records in sections.values() for name, _ in records)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl([(name.ljust(width), text) for name, text in records], col_max=width)


def _parameter(name: str, option: Option, command: str) -> inspect.Parameter:
    default = None if get_origin(option.typed_as) is list else option.default
    kind = option.typed_as | None if default is None else option.typed_as
    text = option.help_in.get(command, option.help) + (f"  [default: {option.unset}]" if option.unset else "")
    info = flag(option.group, option.metavar, text, flag_of(name))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info])
