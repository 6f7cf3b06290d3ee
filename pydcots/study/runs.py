"""The runs that a study asks for, all checked before the first one starts."""

import hashlib
import json
import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

from pydcots.api.inputs import Inputs, load_grid, solve_inputs
from pydcots.formats import CaseLike
from pydcots.network.build import scale_load
from pydcots.options.option import one_of
from pydcots.options.settings import OPTIONS, Settings, make_settings, options_of
from pydcots.options.values import positive_number
from pydcots.runtime.errors import InputError, require_choice
from pydcots.runtime.files import PathLike

if TYPE_CHECKING:
    from pydcots.training.result import Training

# These go only to the methods that take them. A security level or a profile changes the question that is asked, so
# a method that cannot take one is refused.
_FOR_SOME_METHODS = {
    "parameters": "trained parameters",
    "as_published": "--as-published",
    "start_from": "--start-from",
    "loss": "a loss",
}


@dataclass(frozen=True, eq=False)
class StudyRun:
    """All that one run needs, so that it can be sent to a machine with none of our files."""

    inputs: Inputs
    """With the load scaled."""
    load_scale: float

    @cached_property
    def identity(self) -> dict[str, Any]:
        """A stored run is reused only if all of this is the same. A file counts by what it says, not by its name."""
        network, profile, trained = self.inputs.network, self.inputs.profile, self.inputs.trained
        settings = self.inputs.settings.to_dict()
        settings.pop("costs", None)  # they are in the grid's checksum
        if profile is not None:
            settings["profile"] = profile.checksum
        if "outages" in settings:
            settings["outages"] = self.inputs.criteria.checksum
        for function in filter(None, (self.inputs.settings.function, self.inputs.settings.loss)):
            settings[f"{function.role}_code"] = function.checksum
        return {
            "case": network.name,
            "release": network.release,
            "checksum": network.checksum,
            "load_scale": self.load_scale,
            "settings": settings,
            "parameters": _parameters_checksum(trained) if trained else None,
        }

    @cached_property
    def key(self) -> str:
        return _digest(self.identity)[:20]

    def __str__(self) -> str:
        scale = "" if self.load_scale == 1 else f" at load ×{self.load_scale:g}"
        return f"{self.inputs.network.name}{scale}, {self.inputs.settings.method}"


def plan_runs(
    cases: CaseLike | Iterable[CaseLike],
    methods: Any,
    load_scales: float | Iterable[float],
    jobs_per_run: int,
    options: Mapping[str, Any],
    pglib_dir: PathLike | None = None,
) -> list[StudyRun]:
    """In the order given, with each run once."""
    if "write_model" in options:
        raise InputError("A study writes no models, since its runs may be made elsewhere. Give write_model to solve.")
    for name in options:
        require_choice("option", name, [*options_of("study"), "methods", "load_scales"])
    # Read once and then copied, since an option may be an iterator.
    common = replace(make_settings(jobs=jobs_per_run, **options), log=False)
    settings = _for_each_method(
        common, _distinct_methods(methods), own_penalties=options.get("switch_penalty") is not None
    )
    scales = [positive_number("load scale", scale) for scale in _listed("load scale", load_scales)]
    if math.inf in scales:
        raise InputError("The load scale must be finite.")

    runs: dict[str, StudyRun] = {}
    for grid, scale in product([load_grid(case, common, pglib_dir) for case in _listed("case", cases)], scales):
        network = grid if scale == 1 else scale_load(grid, scale)
        for each in settings:
            run = StudyRun(solve_inputs(network, each), scale)
            if scale != 1 and (profile := run.inputs.profile) is not None and (profile.areas or profile.buses):
                raise InputError(
                    "A load scale would not change the demand that the profile sets in MW. Give the demand as a "
                    "'load' column, or make a study for each profile."
                )
            if each.function or each.loss:
                pickle.dumps((each.function, each.loss))  # fails now, and not once the other runs are made
            runs.setdefault(run.key, run)
    return list(runs.values())


def _distinct_methods(given: Any) -> list[Settings]:
    """Settings that hold nothing but each method."""
    methods = [make_settings(method=each) for each in _listed("method", given)]
    codes: dict[str, str] = {}
    for function in (each.function for each in methods if each.function):
        if codes.setdefault(function.name, function.checksum) != function.checksum:
            raise InputError(f"Two methods are both called {function.name!r}. Give each function a name of its own.")
    return methods


def _for_each_method(common: Settings, methods: list[Settings], *, own_penalties: bool) -> list[Settings]:
    given = {name: OPTIONS[name].methods for name in _FOR_SOME_METHODS if common.is_set(name)}
    for name, takers in given.items():
        if not set(takers) & {each.method for each in methods}:
            choices = one_of(tuple(map(repr, takers)))
            raise InputError(f"None of these methods uses {_FOR_SOME_METHODS[name]}. Add {choices}.")
    settings = []
    for each in methods:
        withheld = [name for name, takers in given.items() if each.method not in takers]
        if "as_published" in withheld and not own_penalties:
            withheld.append("switch_penalty")  # the published sweep came with that option
        settings.append(
            replace(
                common,
                method=each.method,
                function=each.function,
                **{name: getattr(Settings, name) for name in withheld},
            )
        )
    return settings


def _listed(what: str, given: Any) -> list[Any]:
    """A path is one case, and so is a PYPOWER dict or a pandapower net."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) else [given]
    if not values:
        raise InputError(f"A study needs at least one {what}.")
    return values


def _parameters_checksum(training: "Training") -> str:
    return _digest([part.tolist() for part in (training.b, training.psi, training.gamma, training.rho, training.angle)])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
