"""`train` and `make_parameters`: the baseline AC-OPF and Model 6, with no switching."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from pydcots.api.conclusion import no_baseline
from pydcots.api.inputs import load_grid
from pydcots.api.lines import with_closable_lines
from pydcots.api.pipeline import describe_shortfall
from pydcots.engines import start_engine
from pydcots.engines.protocol import Engine
from pydcots.formats import CaseLike
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.options.combinations import check_combination
from pydcots.options.reference import with_documented_options
from pydcots.options.settings import Settings, settings_among
from pydcots.options.values import Loss
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import InputError, SolverError
from pydcots.runtime.files import PathLike
from pydcots.runtime.interrupts import interruptible
from pydcots.runtime.progress import Progress
from pydcots.training.fit import TrainingPoint, assess_parameters, train_parameters
from pydcots.training.gradients import require_gradient
from pydcots.training.parameters import DcParameters, starting_parameters
from pydcots.training.result import Training

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from pydcots.formats.profiles.profile import Profile

_MOST_PERIODS = 500  # Each holds a DC-OPF of its own.


@with_documented_options
def train(
    case: CaseLike,
    *,
    time_limit: float | None = defaults.TIME_LIMIT,
    profile: "PathLike | DataFrame | Sequence[PathLike | DataFrame] | None" = None,
    periods: str | int | Iterable[int | str] | None = None,
    as_published: bool = False,
    gradient: str = defaults.GRADIENT,
    max_iter: int = defaults.MAX_ITER,
    loss: Loss | None = None,
    costs: "PathLike | DataFrame | None" = None,
    conventions: str | None = None,
    engine: str = defaults.ENGINE,
    log: bool = False,
    progress: bool = False,
) -> Training:
    """Fit the DC model's parameters b and psi to the grid's AC-OPF, or to those of a profile's periods.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        {options}
        progress: Show each phase on stderr, when that is a terminal.

    Returns:
        The parameters in per unit, which `solve` takes as `parameters` at any load on the same branches.

    Raises:
        InputError: The grid, a file or an option cannot be used, or no AC solution is found to fit.
        MissingDependencyError: An extra, or Julia, is not installed.
        SolverError: A solver or its process failed.
    """
    settings = settings_among(locals(), "train")
    return run_train(load_grid(case, settings), settings, progress=progress)


def run_train(grid: Network, settings: Settings, *, progress: bool = False) -> Training:
    require_gradient(settings.gradient)
    check_combination(settings, "train")
    network = with_closable_lines(grid, settings, [])
    profile = None if settings.profile is None else _read_profile(network, settings)
    with interruptible():
        engine = start_engine(settings.engine, progress=progress, log=settings.log)
        clock = Progress(show=progress, log=settings.log)
        with threadpool_limits(1):
            peak, *others = (
                _solve_periods(network, profile, engine, clock) if profile else [_solve(network, engine, clock)]
            )
            with clock.phase("training"):
                training = train_parameters(
                    peak.network,
                    peak.solution,
                    weight=peak.weight,
                    others=others,
                    gradient=settings.gradient,
                    max_iter=settings.max_iter,
                    deadline=Deadline(settings.time_limit),
                    as_published=settings.as_published,
                    measure=settings.loss,
                    report=clock.update,
                )
    if profile:
        training = replace(training, trained_on=_describe_periods(profile, [peak, *others]))
    return replace(training, seconds=clock.elapsed)


def make_parameters(
    case: CaseLike,
    *,
    b: "ArrayLike",
    psi: "ArrayLike" = 0.0,
    gamma: "ArrayLike | None" = None,
    rho: "ArrayLike" = 0.0,
) -> Training:
    """Take DC parameters from elsewhere, such as a hot start or a neural network, and find their loss on this grid.

    They are in per unit and in order, as those of a Training of this grid are. A pandas Series is matched by its index
    instead, which holds branch rows or bus numbers. A single number stands for all.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        b: The susceptance of each branch in service.
        psi: Added to each flow where it is compared with the rating.
        gamma: Added to the load of each bus in service. None for what its shunt draws.
        rho: Added to each flow.

    Returns:
        The parameters, with the status "given". `loss` is theirs, and `initial_loss` that of the cold ones.

    Raises:
        InputError: The grid or a parameter cannot be used, or no AC solution is found to compare with.
    """
    network = with_closable_lines(load_grid(case, Settings()), Settings(), [])
    rows, numbers = network.branches.row, network.buses.number
    given = {name: _one_each(name, values, rows, "line") for name, values in (("b", b), ("psi", psi), ("rho", rho))}
    by_bus = None if gamma is None else _one_each("gamma", gamma, numbers, "bus")
    clock = Progress()
    with threadpool_limits(1):
        solution = _solve(network, start_engine(defaults.ENGINE), clock).solution
        by_bus = starting_parameters(network, solution).gamma if by_bus is None else by_bus
        try:
            return replace(
                assess_parameters(network, solution, DcParameters(gamma=by_bus, **given)), seconds=clock.elapsed
            )
        except SolverError as error:
            raise InputError(f"With these parameters, the DC-OPF of {network.name} has no solution. {error}") from None


def _solve(network: Network, engine: Engine, clock: Progress) -> TrainingPoint:
    with clock.phase("baseline"):
        baseline = engine.ac_opf(network, network.as_given())
    if baseline.solution is None:
        raise no_baseline(
            network, baseline, describe_shortfall(network, network.as_given(), defaults.TIME_LIMIT, clock)
        )
    return TrainingPoint(network, baseline.solution, 1.0)


def _read_profile(network: Network, settings: Settings) -> "Profile":
    from pydcots.formats.profiles.reader import read_profile

    profile = read_profile(network, settings.profile, settings.periods)
    if len(profile) > _MOST_PERIODS:
        raise InputError(
            f"Each step of training solves every period, so it takes at most {_MOST_PERIODS}, and the profile has "
            f"{len(profile):,}. Choose some with --periods."
        )
    return profile


def _solve_periods(network: Network, profile: "Profile", engine: Engine, clock: Progress) -> list[TrainingPoint]:
    """Those that have hours and an AC solution, the highest load first."""
    points = []
    with clock.phase("baseline"):
        for done, period in enumerate(np.argsort(-profile.load_mw(network.source), kind="stable").tolist()):
            clock.advance(done, len(profile))
            point, hours = profile.network_at(network, period), float(profile.hours[period])
            if hours > 0 and (solution := engine.ac_opf(point, point.as_given()).solution):
                points.append(TrainingPoint(point, solution, hours))
    if not points:
        raise InputError(f"No AC solution was found for {network.name} in any period, so there is nothing to train on.")
    return points


def _describe_periods(profile: "Profile", points: list[TrainingPoint]) -> str:
    loads = [point.network.buses.pd.sum() * point.network.base_mva for point in points]
    count = f"{len(points)}" + (f" of the {len(profile)}" if len(points) < len(profile) else "")
    left_out = " (the others have no hours or no AC solution)" * (len(points) < len(profile))
    return f"{min(loads):,.6g} to {max(loads):,.6g} MW of load, in {count} period{'s' * (len(profile) > 1)}{left_out}"


def _one_each(name: str, given: Any, keys: Indices, kind: str) -> Array:
    if hasattr(given, "reindex") and given.index.is_unique:
        if missing := sorted(set(keys.tolist()) - set(given.index)):
            raise InputError(
                f"The Series {name} has no entry for {kind} {missing[0]}. Index it by {kind}, or give an array."
            )
        given = given.reindex(keys)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be numbers, not {given!r:.60}.") from None
    if values.shape not in ((), keys.shape):
        raise InputError(
            f"{name} has the shape {values.shape}, and needs {len(keys):,} entries: one for each {kind} in service."
        )
    values = np.broadcast_to(values, keys.shape).copy()
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not finite at {kind} {keys[~np.isfinite(values)][0]}.")
    return values
