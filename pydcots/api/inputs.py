"""All that a run is given, read and checked before any long work. Nothing after this opens a user's file."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydcots.api.lines import (
    plan_splits,
    plan_topology,
    resolve_rules,
    resolve_splittable_buses,
    switching_rules,
    take_out_of_service,
    with_closable_lines,
)
from pydcots.engines.protocol import SwitchingRules
from pydcots.formats import CaseLike, load_case
from pydcots.formats.lines.names import line_files
from pydcots.formats.splits import split_text
from pydcots.network import Network
from pydcots.network.splits import Split
from pydcots.options.combinations import check_combination
from pydcots.options.settings import OPTIONS, Settings
from pydcots.outcome.outcome import Outcome
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, check_output_path
from pydcots.security.criteria import Criteria, read_criteria

if TYPE_CHECKING:
    from pydcots.formats.profiles.reader import Profile
    from pydcots.training.result import Training


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """It can be pickled, and sent to a machine that has none of the files."""

    network: Network
    """With its closable lines."""
    settings: Settings
    """With rows for names and files of lines."""
    rules: SwitchingRules
    criteria: Criteria
    profile: "Profile | None"
    trained: "Training | None" = None
    topology: Mask | None
    """The plan to evaluate, or the one to start the search from."""
    splits: tuple[Split, ...] = ()
    """Of that plan."""
    shown_period: int | None = None
    """The position in the profile of the one that the user asked to see."""
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    """Those that were read, which no output may replace."""


def load_grid(case: CaseLike, settings: Settings, pglib_dir: PathLike | None = None) -> Network:
    conventions = settings.conventions
    if settings.engine == "powermodels":
        if conventions not in (None, "powermodels"):
            raise InputError(f"The engine 'powermodels' reads a grid by its own conventions, not {conventions!r}.")
        conventions = "powermodels"
    return load_case(case, pglib_dir=pglib_dir, conventions=conventions, costs=settings.costs)


def solve_inputs(grid: Network, given: Settings) -> Inputs:
    from pydcots.methods.paper_methods import prepare_training

    notes = list(check_combination(given, "solve"))
    grid, settings = take_out_of_service(grid, given, notes)
    network = with_closable_lines(grid, settings, notes)
    settings, splittable = resolve_splittable_buses(network, resolve_rules(network, settings, notes), notes)
    rules = switching_rules(network, settings, splittable, notes)
    topology: Mask | None = None
    splits: tuple[Split, ...] = ()
    if given.start_from is not None:
        from pydcots.api.earlier_plan import earlier_plan

        topology, splits = earlier_plan(network, given.start_from, rules, notes)
        switched = network.branches.row[topology != network.as_given()].tolist()
        settings = replace(settings, start_from=(*switched, *(split_text(network, split) for split in splits)))
    trained = prepare_training(network, given, given.parameters, notes)
    inputs = _gather(network, given, replace(settings, parameters=None), rules, topology, notes)
    if given.write_model:
        check_output_path(given.write_model, inputs=inputs.files)
    return replace(inputs, splits=splits, trained=trained)


def evaluate_inputs(grid: Network, given: Settings, command: str = "evaluate") -> Inputs:
    """For `audit` too."""
    notes = list(check_combination(given, command))
    grid, settings = take_out_of_service(grid, given, notes)
    network, topology = plan_topology(grid, settings, notes)
    settings, splittable = resolve_splittable_buses(network, settings, notes)
    splits = plan_splits(network, given.splits, topology)
    inputs = _gather(
        network, given, settings, SwitchingRules(network.all_closed(), splittable=splittable), topology, notes
    )
    return replace(inputs, splits=splits)


def input_files(network: Network, given: Settings) -> tuple[Path, ...]:
    named: list[Any] = [network.source.path]
    for name, option in OPTIONS.items():
        if option.reads_files:
            value = getattr(given, name)
            named += value if isinstance(value, tuple) else [value]
    files = line_files([each for each in named if isinstance(each, str | os.PathLike)])
    earlier = given.start_from.detail.inputs if isinstance(given.start_from, Outcome) else ()
    return tuple(dict.fromkeys(file.resolve() for file in (*files, *earlier)))


def _gather(
    network: Network,
    given: Settings,
    resolved: Settings,
    rules: SwitchingRules,
    topology: Mask | None,
    notes: list[str],
) -> Inputs:
    profile, shown_period = None, None
    if given.profile is not None:
        from pydcots.formats.profiles.reader import read_profile
        from pydcots.formats.profiles.selection import find_period

        profile = read_profile(network, given.profile, given.periods)
        shown_period = None if given.show_period is None else find_period(profile, given.show_period)
    criteria = read_criteria(
        profile.with_every_unit(network) if profile else network,
        level=given.security,
        emergency_rating=given.emergency_rating,
        voltage_margin=given.voltage_margin,
        outages=given.outages,
        skip_outages=given.skip_outages or None,
        audit=given.audit,
        generator_outages=given.generator_outages,
        reactive_limits=given.reactive_limits,
        monitored=given.monitored,
        corrective=given.corrective,
        overload_price=given.overload_price,
        may_open=rules.switchable,
        may_split=rules.splittable,
    )
    return Inputs(
        network=network,
        settings=replace(
            resolved, skip_outages=(*criteria.skipped, *criteria.skipped_by_name), monitored=criteria.monitored
        ),
        rules=rules,
        criteria=criteria,
        profile=profile,
        topology=topology,
        shown_period=shown_period,
        notes=(*notes, *criteria.notes),
        files=input_files(network, given),
    )
