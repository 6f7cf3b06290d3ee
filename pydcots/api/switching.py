"""`solve` and `evaluate`. Their options are declared in `options.settings`, and a test holds the signatures to that."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydcots.api.inputs import evaluate_inputs, load_grid, solve_inputs
from pydcots.api.pipeline import run_evaluate, run_solve
from pydcots.api.result import Result
from pydcots.formats import CaseLike
from pydcots.network import Network
from pydcots.options import defaults
from pydcots.options.reference import with_documented_options
from pydcots.options.settings import settings_among
from pydcots.options.values import AmountLike, Lines, Loss
from pydcots.runtime.files import PathLike

if TYPE_CHECKING:
    from pandas import DataFrame

    from pydcots.training.result import Training


@with_documented_options
def solve(
    case: CaseLike,
    *,
    method: str | Callable[[Network], Iterable[Any]] = defaults.METHOD,
    time_limit: float | None = defaults.TIME_LIMIT,
    min_saving: AmountLike = defaults.MIN_SAVING,
    start_from: Result | Mapping[str, Any] | Lines | None = None,
    seed: int = 0,
    jobs: int | None = None,
    max_open: int | None = None,
    max_operations: int | None = None,
    max_splits: int | None = None,
    switchable: Lines | None = None,
    keep_closed: Lines = (),
    closable: Lines | None = None,
    splittable: Lines | None = None,
    min_kv: float | None = None,
    max_kv: float | None = None,
    no_transformers: bool = False,
    security: str = defaults.SECURITY,
    overload_price: float = defaults.OVERLOAD_PRICE,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Lines | None = None,
    skip_outages: Lines = (),
    generator_outages: bool = False,
    reactive_limits: bool = False,
    monitored: Lines | None = None,
    corrective: bool = False,
    audit: str | None = None,
    profile: "PathLike | DataFrame | Sequence[PathLike | DataFrame] | None" = None,
    periods: str | int | Iterable[int | str] | None = None,
    show_period: str | int | None = None,
    as_published: bool = False,
    switch_penalty: AmountLike | Iterable[AmountLike] | None = None,
    gap: float = defaults.GAP,
    bus_angle_limit: float | None = None,
    gradient: str = defaults.GRADIENT,
    max_iter: int = defaults.MAX_ITER,
    loss: Loss | None = None,
    parameters: "Training | PathLike | None" = None,
    out_of_service: Lines = (),
    costs: "PathLike | DataFrame | None" = None,
    conventions: str | None = None,
    engine: str = defaults.ENGINE,
    write_model: PathLike | None = None,
    log: bool = False,
    progress: bool = False,
) -> Result:
    """Find lines to switch, check the plan on AC, and audit it for the loss of each line.

    Lines are given as 1-based branch rows, ranges ("10-20"), the file's names, bus pairs ("101:102", or "101:102:2"
    with a circuit) or files of these: one string or path, or a list. An amount is $/h (50), or a percentage of the
    base cost ("0.1%").

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        {options}
        progress: Show each phase on stderr, when that is a terminal.

    Returns:
        The plan, with costs in $/h. A bad verdict is no error: read its `status`. Once there is a plan, Ctrl-C or
        SIGTERM ends the run early and still returns it.

    Raises:
        InputError: The grid, a file or an option cannot be used, or one of the paper's methods is given a grid that
            has no AC solution.
        MissingDependencyError: An extra, or Julia, is not installed.
        SolverError: A solver or its process failed.
    """
    settings = settings_among(locals(), "solve")
    return run_solve(solve_inputs(load_grid(case, settings), settings), progress=progress)


@with_documented_options
def evaluate(
    case: CaseLike,
    *,
    opened: Lines = (),
    closed: Lines = (),
    splits: str | Iterable[Any] = (),
    time_limit: float | None = defaults.TIME_LIMIT,
    jobs: int | None = None,
    splittable: Lines | None = None,
    security: str = defaults.SECURITY,
    overload_price: float = defaults.OVERLOAD_PRICE,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Lines | None = None,
    skip_outages: Lines = (),
    generator_outages: bool = False,
    reactive_limits: bool = False,
    monitored: Lines | None = None,
    corrective: bool = False,
    audit: str | None = None,
    profile: "PathLike | DataFrame | Sequence[PathLike | DataFrame] | None" = None,
    periods: str | int | Iterable[int | str] | None = None,
    show_period: str | int | None = None,
    out_of_service: Lines = (),
    costs: "PathLike | DataFrame | None" = None,
    conventions: str | None = None,
    engine: str = defaults.ENGINE,
    log: bool = False,
    progress: bool = False,
) -> Result:
    """Find the cheapest AC dispatch of a plan of your own, and audit it for the loss of each line.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        {options}
        progress: Show each phase on stderr, when that is a terminal.

    Returns:
        The plan and the grid as given, with costs in $/h. A bad verdict is no error: read its `status`.

    Raises:
        InputError: The grid, a file or an option cannot be used.
        MissingDependencyError: An extra, or Julia, is not installed.
        SolverError: A solver or its process failed.
    """
    settings = settings_among(locals(), "evaluate")
    return run_evaluate(evaluate_inputs(load_grid(case, settings), settings), progress=progress)
