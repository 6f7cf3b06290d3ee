"""`compare`: many plans of the user's own against one baseline."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

from pydcots.api.conclusion import is_islanded, verdict_on
from pydcots.api.inputs import evaluate_inputs, load_grid
from pydcots.api.pipeline import open_operation
from pydcots.formats import CaseLike
from pydcots.formats.splits import split_text
from pydcots.methods.own_plans import is_list_of_plans, read_plan
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch
from pydcots.options import defaults
from pydcots.options.reference import with_documented_options
from pydcots.options.settings import settings_among
from pydcots.options.values import Lines
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike
from pydcots.runtime.progress import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

Read = TypeVar("Read")

_AMOUNTS = ("cost", "base_cost", "saving", "saving_percent")
_PRICED = ("generation_cost", "overload_mva")


@with_documented_options
def compare(
    case: CaseLike,
    plans: Iterable[Any],
    *,
    jobs: int | None = None,
    security: str = defaults.SECURITY,
    overload_price: float = defaults.OVERLOAD_PRICE,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Lines | None = None,
    skip_outages: Lines = (),
    generator_outages: bool = False,
    reactive_limits: bool = False,
    monitored: Lines | None = None,
    profile: "PathLike | DataFrame | Sequence[PathLike | DataFrame] | None" = None,
    periods: str | int | Iterable[int | str] | None = None,
    out_of_service: Lines = (),
    costs: "PathLike | DataFrame | None" = None,
    conventions: str | None = None,
    progress: bool = False,
) -> "DataFrame":
    """Find the AC cost of each of many plans, with the compiled solver and one baseline.

    Each solution passes the independent check. There is no audit, and no second opinion from Ipopt where no solution is
    found: `evaluate` gives both.

    Args:
        case: A grid's file, a PGLib name, a PYPOWER dict, a pandapower net or a Network.
        plans: Each is the lines to open, a dict with any of "opened", "closed" and "splits", or a Result.
        {options}
        progress: Show how far it is on stderr, when that is a terminal.

    Returns:
        A row for each plan, in order, with `status` and `cost` in $/h. A plan without a cost has NaN there. The table's
        `attrs["notes"]` holds what else to know about the grid and the options.

    Raises:
        InputError: The grid, a plan, a file or an option cannot be used. All are checked before the first solve.
    """
    settings = settings_among(locals(), "compare")
    from pandas import DataFrame

    from pydcots.operation.warm_up import ensure_compiled
    from pydcots.periods.ac_solvers import FromBaseline

    if not is_list_of_plans(plans):
        raise InputError(f"The plans must be a list with an entry for each, such as [[3, 5], [7]], not {plans!r:.60}.")
    grid = load_grid(case, settings)
    given = [_about(number, read_plan, grid, plan) for number, plan in enumerate(plans)]
    to_close = {row for plan in given for row in plan.closed}
    inputs = evaluate_inputs(grid, replace(settings, closed=tuple(sorted(to_close))), "compare")
    network = inputs.network
    topologies = [_about(number, plan.on, network) for number, plan in enumerate(given)]

    ensure_compiled(announce=progress)
    clock, rows = Progress(show=progress), []
    with threadpool_limits(1):
        with clock.phase("baseline"):
            operation = open_operation(inputs, "compare", FromBaseline(), Progress())
            baseline = operation.baseline()
        with clock.phase("plans"):
            for closed, splits in topologies:
                rows.append(_row(network, baseline, operation.with_splits(splits).dispatch(closed, Deadline())))
                clock.advance(len(rows), len(topologies))
    amounts = (*_AMOUNTS, *(_PRICED if inputs.criteria.level.prices_overloads else ()))
    table = DataFrame(rows, columns=["opened", "closed", "splits", "status", *amounts]).rename_axis("plan")
    table = table.astype(dict.fromkeys(amounts, "float64"))
    table.attrs["notes"] = list(dict.fromkeys((*network.notes, *inputs.notes, *baseline.notes)))
    return table


def _about(number: int, function: Callable[..., Read], *arguments: Any) -> Read:
    try:
        return function(*arguments)
    except InputError as error:
        raise InputError(f"plans[{number}] cannot be used. {error}") from None


def _row(network: Network, baseline: Dispatch, plan: Dispatch) -> dict[str, Any]:
    saving = None if plan.cost is None or baseline.cost is None else baseline.cost - plan.cost
    return {
        "opened": network.opened_rows(plan.closed),
        "closed": network.closed_rows(plan.closed),
        "splits": tuple(split_text(network, split) for split in plan.splits),
        "status": verdict_on(baseline, plan, plan.cost is not None and is_islanded(network, plan)).value,
        "cost": plan.cost,
        "base_cost": baseline.cost,
        "saving": saving,
        "saving_percent": 100 * saving / abs(baseline.cost) if saving is not None and baseline.cost else None,
        **{name: getattr(plan.priced, name, None) for name in _PRICED},
    }
