"""`train`: the baseline AC-OPF and Model 6, with no switching."""

from dataclasses import replace
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from pydcots.api.conclusion import no_baseline
from pydcots.api.inputs import load_grid
from pydcots.api.lines import with_closable_lines
from pydcots.api.pipeline import describe_shortfall
from pydcots.engines import start_engine
from pydcots.formats import CaseLike
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.options.reference import with_documented_options
from pydcots.options.settings import Settings, settings_among
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.files import PathLike
from pydcots.runtime.interrupts import interruptible
from pydcots.runtime.progress import Progress
from pydcots.training.fit import train_parameters
from pydcots.training.gradients import require_gradient
from pydcots.training.result import Training

if TYPE_CHECKING:
    from pandas import DataFrame


@with_documented_options
def train(
    case: CaseLike,
    *,
    time_limit: float | None = defaults.TIME_LIMIT,
    as_published: bool = False,
    gradient: str = defaults.GRADIENT,
    max_iter: int = defaults.MAX_ITER,
    costs: "PathLike | DataFrame | None" = None,
    conventions: str | None = None,
    engine: str = defaults.ENGINE,
    log: bool = False,
    progress: bool = False,
) -> Training:
    """Fit the DC model's parameters b and psi to the grid's AC-OPF.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        {options}
        progress: Show each phase on stderr, when that is a terminal.

    Returns:
        The parameters in per unit, which fit this grid at this load. `solve` takes them, or their file, as
        `parameters`.

    Raises:
        InputError: The grid, a file or an option cannot be used, or no AC solution is found to fit.
        MissingDependencyError: An extra, or Julia, is not installed.
        SolverError: A solver or its process failed.
    """
    settings = settings_among(locals(), "train")
    return run_train(load_grid(case, settings), settings, progress=progress)


def run_train(grid: Network, settings: Settings, *, progress: bool = False) -> Training:
    require_gradient(settings.gradient)
    network = with_closable_lines(grid, settings, [])
    with interruptible():
        engine = start_engine(settings.engine, progress=progress, log=settings.log)
        clock = Progress(show=progress, log=settings.log)
        with threadpool_limits(1):
            with clock.phase("baseline"):
                baseline = engine.ac_opf(network, network.as_given())
            if baseline.solution is None:
                shortfall = describe_shortfall(network, network.as_given(), settings.time_limit, clock)
                raise no_baseline(network, baseline, shortfall)
            with clock.phase("training"):
                training = train_parameters(
                    network,
                    baseline.solution,
                    gradient=settings.gradient,
                    max_iter=settings.max_iter,
                    deadline=Deadline(settings.time_limit),
                    as_published=settings.as_published,
                    report=clock.update,
                )
    return replace(training, seconds=clock.elapsed)
