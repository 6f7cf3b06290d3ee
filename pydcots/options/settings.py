"""Every option, declared once as a field of `Settings`. The command line, the functions and studies draw on these."""
# ruff: noqa: RUF009 (`declare` returns a dataclass field)

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from pydcots.options import defaults, values
from pydcots.options.option import Group, Option, Stored, declare, one_of
from pydcots.options.user_function import UserFunction
from pydcots.options.values import Amount, LineLike, positive_number, whole_number
from pydcots.runtime.errors import InputError, require_choice

_DISPATCHING = ("solve", "study", "evaluate", "train")
_EVERY_COMMAND = (*_DISPATCHING, "audit")
_WITH_AUDIT = ("solve", "study", "evaluate", "audit")
_WITH_EVALUATE = ("solve", "study", "evaluate")
_ON_OUTAGES = (*_WITH_AUDIT, "compare")
_ON_DISPATCH = (*_WITH_EVALUATE, "compare")
_WITH_TRAIN = ("solve", "study", "train")
_AUTO = ("auto",)
_AUTO_OR_OWN = ("auto", defaults.OWN_METHOD)
_MODEL_5 = ("o-dc", "c-dc")
_count = partial(whole_number, least=0)


# Each declaration is laid out by hand: name in messages, check and default; type and word on the command line; help.
# fmt: off
@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked options. Lines are as the user gave them, until `api.inputs` has made rows of them."""

    opened: tuple[LineLike, ...] = declare(
        "lines to open", values.lines, (), list[str], "LINES", Group.PLAN,
        "The lines to open, such as 11,22 or 101:102.",
        flag="--open", commands=("evaluate", "audit"), stored=Stored.NEVER,
    )
    closed: tuple[LineLike, ...] = declare(
        "lines to close", values.lines, (), list[str], "LINES", Group.PLAN,
        "The lines to close, of those that are out of service in the file.",
        flag="--close", commands=("evaluate", "audit"), stored=Stored.NEVER,
    )
    splits: tuple[Any, ...] = declare(
        "splits", values.texts, (), list[str], "BUS=ELEMENTS", Group.PLAN,
        "Split a bus, and move these to its second busbar, such as '16=24,29,gen 22,load'. Repeat it for more buses.",
        in_python="A result's `splits` will do too.", page="splits.md",
        flag="--split", commands=("evaluate", "audit"), stored=Stored.NEVER,
    )

    method: str = declare(
        "method", partial(values.choice, choices=defaults.METHODS), defaults.METHOD, str, "NAME", Group.SEARCH,
        f"How to search: {one_of(defaults.METHODS)}.",
        in_python="Or a function of your own, from a Network to a list of plans.", page="method.md",
        commands=("solve",), stored=Stored.ALWAYS,
    )
    time_limit: float = declare(
        "time limit", positive_number, defaults.TIME_LIMIT, float, "SECONDS", Group.SEARCH,
        "When to stop and take the best so far, counted from the end of the baseline AC-OPF; inf for never.",
        help_in={"evaluate": "Outages are screened where solving them all would take over a tenth of this."},
        in_python="None is no limit.", commands=_DISPATCHING, stored=Stored.ALWAYS, none_means=math.inf,
    )
    min_saving: Amount = declare(
        "minimum saving", Amount.parse, defaults.MIN_SAVING, str, "AMOUNT", Group.SEARCH,
        "For auto, the least that each operation must save, in $/h (50) or percent (0.1%).",
        page="auto.md", methods=_AUTO, stored=Stored.ALWAYS, others_ignore=True,
    )
    start_from: Any = declare(
        "plan to start from", values.earlier_plan, None, list[str], "RESULT|LINES", Group.SEARCH,
        "For auto, search from an earlier plan: a file from --output or --json, or the lines that it switches.",
        in_python="A Result or its `to_dict()` will do too.", page="cli.md#starting-from-an-earlier-plan",
        methods=_AUTO,
    )
    seed: int = declare(
        "seed", _count, 0, int, "N", Group.SEARCH,
        "For auto, the seed of its random choices.",
        stored=Stored.ALWAYS,
    )
    jobs: int | None = declare(
        "number of jobs", partial(whole_number, least=1), None, int, "N", Group.SEARCH,
        "How many cores share auto's search, the outages and a profile's periods.",
        unset="by the cores and the grid's size", commands=("solve", "evaluate", "audit", "compare"),
        stored=Stored.ALWAYS,
    )

    max_open: int | None = declare(
        "most lines to open", _count, None, int, "K", Group.LINES,
        "Open at most this many lines.",
        stored=Stored.ALWAYS,
    )
    max_operations: int | None = declare(
        "most lines to switch", _count, None, int, "K", Group.LINES,
        "Make at most this many operations in all: lines opened, lines closed and buses split.",
    )
    max_splits: int | None = declare(
        "most buses to split", _count, None, int, "K", Group.LINES,
        "For auto, split at most this many buses.",
        methods=_AUTO_OR_OWN,
    )
    switchable: tuple[LineLike, ...] | None = declare(
        "switchable lines", values.lines, None, list[str], "LINES", Group.LINES,
        "Open only among these lines, such as 3,10-20 or 101:102.",
        unset="all", page="lines.md", stored=Stored.ALWAYS,
    )
    keep_closed: tuple[LineLike, ...] = declare(
        "lines to keep closed", values.lines, (), list[str], "LINES", Group.LINES,
        "Never open these lines.",
        stored=Stored.ALWAYS,
    )
    closable: tuple[LineLike, ...] | None = declare(
        "closable lines", values.lines, None, list[str], "LINES|all", Group.LINES,
        "For auto, lines that are out of service in the file and may be closed.",
        page="lines.md", methods=_AUTO_OR_OWN,
    )
    splittable: tuple[LineLike, ...] | None = declare(
        "splittable buses", values.buses, None, list[str], "BUSES|all", Group.LINES,
        "Buses that may be split into two busbars: by auto, and as a corrective action.",
        unset="none", page="splits.md", commands=_WITH_AUDIT, methods=_AUTO_OR_OWN,
    )
    min_kv: float | None = declare(
        "lowest voltage to switch", values.finite_number, None, float, "KV", Group.LINES,
        "Switch no line with an end below this voltage, and split no such bus.",
    )
    max_kv: float | None = declare(
        "highest voltage to switch", values.finite_number, None, float, "KV", Group.LINES,
        "Switch no line with an end above this voltage, and split no such bus.",
    )
    no_transformers: bool = declare(
        "option no_transformers", values.switch, False, bool, None, Group.LINES,
        "Switch no transformer.",
    )

    security: str = declare(
        "security level", partial(values.choice, choices=defaults.SECURITY_LEVELS), defaults.SECURITY, str, "LEVEL",
        Group.SECURITY,
        f"What must hold after an outage: {one_of(defaults.SECURITY_LEVELS)}.",
        page="security.md#levels", commands=_ON_DISPATCH, methods=_AUTO_OR_OWN,
    )
    overload_price: float = declare(
        "overload price", values.price, defaults.OVERLOAD_PRICE, float, "PRICE", Group.SECURITY,
        "At the level priced, the charge for each MVA of overload after an outage, in $/MVAh.",
        page="congestion.md", commands=_ON_DISPATCH, methods=_AUTO_OR_OWN,
    )
    emergency_rating: str | float = declare(
        "emergency rating", values.rating, defaults.EMERGENCY_RATING, str, "A|B|C|FACTOR", Group.SECURITY,
        "The limit on flows after an outage: a column of ratings, or a factor on RATE_A.",
        commands=_ON_OUTAGES,
    )
    voltage_margin: float = declare(
        "voltage margin", values.fraction, defaults.VOLTAGE_MARGIN, float, "PU", Group.SECURITY,
        "How far voltages may pass their limits after an outage, in per unit.",
        commands=_ON_OUTAGES,
    )
    outages: tuple[LineLike, ...] | None = declare(
        "outages", values.lines, None, list[str], "LINES|FILE", Group.SECURITY,
        "The outages to study: lines, a CSV file, a MATPOWER change table or a PSS/E .con file.",
        unset="each line whose loss cuts off no bus", page="outages.md", commands=_ON_OUTAGES,
    )
    skip_outages: tuple[LineLike, ...] = declare(
        "outages to skip", values.lines, (), list[str], "LINES", Group.SECURITY,
        "Leave the outages of these lines out.",
        commands=_ON_OUTAGES,
    )
    generator_outages: bool = declare(
        "option generator_outages", values.switch, False, bool, None, Group.SECURITY,
        "Add the outage of each generator to the list.",
        page="security.md", commands=_ON_OUTAGES,
    )
    reactive_limits: bool = declare(
        "option reactive_limits", values.switch, False, bool, None, Group.SECURITY,
        "Keep generators within their reactive limits after an outage.",
        page="security.md", commands=_ON_OUTAGES,
    )
    monitored: tuple[LineLike, ...] | None = declare(
        "monitored lines", values.lines, None, list[str], "LINES", Group.SECURITY,
        "The lines whose ratings count after an outage.",
        unset="all", commands=_ON_OUTAGES,
    )
    corrective: bool = declare(
        "option corrective", values.switch, False, bool, None, Group.SECURITY,
        "For each outage that overloads a line, find what to switch afterwards.",
        page="security.md", commands=_WITH_AUDIT,
    )
    audit: str | None = declare(
        "kind of audit", partial(values.choice, choices=defaults.AUDITS), None, str, "KIND", Group.SECURITY,
        f"The outage study of the result: {one_of(defaults.AUDITS)}.",
        unset="full, unless that would take over a tenth of the time limit", page="security.md#screening",
        commands=_WITH_EVALUATE,
    )

    profile: tuple[Any, ...] | None = declare(
        "profile", values.tables, None, list[Path], "FILE", Group.PERIODS,
        "A CSV file with a row for each period that the one plan must serve. Repeat it for more columns.",
        help_in={"train": "A CSV file with a row for each period to train over. The loss is their mean, by hours."},
        in_python="A DataFrame will do too, or a list of either.", page="profiles.md",
        commands=(*_ON_DISPATCH, "train"), methods=_AUTO_OR_OWN,
    )
    periods: str | None = declare(
        "periods", values.rows, None, list[str], "ROWS|DATES", Group.PERIODS,
        "The profile's 1-based rows to use, such as 5713-5736, or dates, such as 2020-08-26.",
        unset="all", page="profiles.md", commands=(*_ON_DISPATCH, "train"), methods=_AUTO_OR_OWN,
    )
    show_period: str | None = declare(
        "period to show", values.period, None, str, "ROW|LABEL", Group.PERIODS,
        "The period that the tables, the written case and the audit show.",
        unset="the worst", page="profiles.md", commands=_WITH_EVALUATE, methods=_AUTO_OR_OWN,
    )

    as_published: bool = declare(
        "option as_published", values.switch, False, bool, None, Group.MODELS,
        "For o-dc and c-dc, follow the paper: train as it does, and check only each MILP's best solution on AC.",
        help_in={"train": "Train as the paper does, for 'pydcots solve --as-published'."},
        page="method.md#as-published", commands=_WITH_TRAIN, methods=_MODEL_5,
    )
    switch_penalty: tuple[Amount, ...] = declare(
        "switch penalty", values.penalties, None, list[str], "AMOUNT", Group.MODELS,
        "The MILP's charge for opening a line, in $/h (50) or percent of the base cost (0.1%). Repeat it to try "
        "several.",
        unset=f"{', '.join(defaults.SWITCH_PENALTIES)}; as published, {', '.join(defaults.PUBLISHED_PENALTIES)}",
        page="method.md#penalties",
        methods=_AUTO + _MODEL_5, stored=Stored.ALWAYS, others_ignore=True, none_means=defaults.SWITCH_PENALTIES,
    )
    gap: float = declare(
        "gap", values.fraction, defaults.GAP, float, "FRACTION", Group.MODELS,
        "The relative gap at which a switching solver stops.",
        stored=Stored.ALWAYS,
    )
    bus_angle_limit: float | None = declare(
        "bus angle limit", values.angle, None, float, "DEGREES", Group.MODELS,
        "The DC model's limit on bus angles.",
        unset="the paper's, widened to hold the AC angles",
        methods=_AUTO + _MODEL_5, stored=Stored.ALWAYS, others_ignore=True,
    )
    gradient: str = declare(
        "gradient", partial(values.choice, choices=defaults.GRADIENTS), defaults.GRADIENT, str, "NAME", Group.MODELS,
        f"How training differentiates: {one_of(defaults.GRADIENTS)}.",
        commands=_WITH_TRAIN, methods=("o-dc",), stored=Stored.ALWAYS, others_ignore=True,
    )
    max_iter: int = declare(
        "iteration limit", _count, defaults.MAX_ITER, int, "N", Group.MODELS,
        "The most iterations of training.",
        commands=_WITH_TRAIN, methods=("o-dc",), stored=Stored.ALWAYS, others_ignore=True,
    )
    loss: UserFunction | None = declare(
        "loss", UserFunction, None, None, None, Group.MODELS,
        "A function to train by. f(flow, target) returns the loss and its gradient by flow, all in per unit.",
        unset="the paper's mean squared error", page="extending.md", commands=_WITH_TRAIN, methods=("o-dc",),
    )
    parameters: Any = declare(
        "parameters", lambda _, given: given, None, Path, "FILE", Group.MODELS,
        "What 'pydcots train --output' saved. With it o-dc does not train, and auto tries o-dc's plans too.",
        in_python="A Training will do too.", methods=("o-dc", "auto"), stored=Stored.NEVER,
    )

    out_of_service: tuple[LineLike, ...] = declare(
        "lines out of service", values.lines, (), list[str], "LINES", Group.GRID,
        "Take these lines out before anything else, as for maintenance. The baseline is then that grid.",
        commands=_ON_OUTAGES,
    )
    costs: Any = declare(
        "costs", values.table, None, Path, "FILE", Group.GRID,
        "The generators' costs, as a CSV file with the columns bus,id,c2,c1,c0.",
        unset="the grid's own", in_python="A DataFrame will do too.", page="psse.md",
        commands=(*_DISPATCHING, "check", "compare"),
    )
    conventions: str | None = declare(
        "conventions", partial(values.choice, choices=defaults.CONVENTIONS), None, str, "TOOL", Group.GRID,
        f"Read the grid as this tool would: {one_of(defaults.CONVENTIONS)}.",
        unset="the file's own", page="input.md#conventions", commands=(*_EVERY_COMMAND, "check", "compare"),
    )
    engine: str = declare(
        "engine", partial(values.choice, choices=defaults.ENGINES), defaults.ENGINE, str, "NAME", Group.GRID,
        f"The solvers: {one_of(defaults.ENGINES)}. The second implies its own conventions.",
        page="engines.md", commands=_DISPATCHING, stored=Stored.ALWAYS,
    )

    write_model: Path | None = declare(
        "file for the model", values.path, None, Path, "FILE", Group.OUTPUT,
        "For o-dc and c-dc, write the MILP as an .lp or .mps file.",
        commands=("solve",), methods=_MODEL_5, stored=Stored.NEVER,
    )
    log: bool = declare(
        "option log", values.switch, False, bool, None, Group.OUTPUT,
        "Write a plain line on stderr for each phase and each gain.",
        help_in={"study": "Write a plain line on stderr as each run starts, too."},
        commands=_EVERY_COMMAND, stored=Stored.NEVER,
    )
    # fmt: on

    function: UserFunction | None = None
    """The user's own method, whose name is then `method`."""

    def is_set(self, name: str) -> bool:
        """Whether the option differs from its default."""
        value, default = getattr(self, name), getattr(Settings, name)
        return value is not None if default is None else bool(value != default)

    def to_dict(self, command: str = "solve") -> dict[str, Any]:
        """Plain JSON values that the command's function accepts again, but for a table that was no file."""
        return {
            name: _plain(getattr(self, name))
            for name, option in options_of(command).items()
            if option.stored is Stored.ALWAYS or (option.stored is Stored.IF_SET and self.is_set(name))
        }


OPTIONS: Mapping[str, Option] = {each.name: each.metadata["option"] for each in fields(Settings) if each.metadata}


def options_of(command: str) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if command in option.commands}


def flag_of(name: str) -> str:
    return OPTIONS[name].flag or f"--{name.replace('_', '-')}"


def make_settings(**given: Any) -> Settings:
    """Check each option by itself. `options.combinations` checks them together."""
    for name in given:
        require_choice("option", name, OPTIONS)
    function = UserFunction("method", given.pop("method")) if callable(given.get("method")) else None
    settled = {name: OPTIONS[name].settle(value) for name, value in given.items()}
    if function:
        if function.name in defaults.METHODS:
            raise InputError(f"The function {function.name!r} has the name of one of pydcots' methods. Rename it.")
        settled |= {"method": function.name, "function": function}
    if settled.get("as_published") and given.get("switch_penalty") is None:
        settled["switch_penalty"] = OPTIONS["switch_penalty"].settle(defaults.PUBLISHED_PENALTIES)
    return Settings(**settled)


def settings_among(arguments: Mapping[str, Any], command: str) -> Settings:
    """For a public function to call with its `locals()`, so that it need not list its options again."""
    return make_settings(**{name: arguments[name] for name in options_of(command)})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Amount | UserFunction | os.PathLike):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return int(value) if hasattr(value, "__index__") else f"<{type(value).__name__}>"
