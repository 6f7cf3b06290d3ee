"""What the limits after outages are worth at an optimum, and what they add to the buses' prices."""

from collections.abc import Iterable

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.network import Network
from pydcots.outcome.congestion import Constraint
from pydcots.outcome.security import OutageLimit
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array
from pydcots.scopf.cuts import Pairs, linearise, solve_pairs
from pydcots.scopf.optimum import SecureOptimum
from pydcots.security.limits import Limits, quantity_record
from pydcots.security.study import OutageStudy, Sweep

_WORTH_NAMING = 1e-6  # What easing a limit by 1% must save, as a share of the cost. Below that, a price is rounding.


def binding_limits(
    study: OutageStudy, limits: Limits, found: SecureOptimum, setpoints: Setpoints
) -> tuple[OutageLimit, ...]:
    """Those for which 1% more saves most come first."""
    pairs = found.binding.at_busier_ends()
    worth = pairs.multiplier * abs(limits.ceiling[pairs.quantity]) / 100
    values = solve_pairs(study.flow, found.closed, setpoints, pairs)[0].values
    least = _WORTH_NAMING * abs(found.optimum.cost - found.optimum.cut_charge)
    return tuple(
        quantity_record(
            study.network,
            study.criteria,
            pairs.outage[k],
            pairs.quantity[k],
            values[k],
            limits.ceiling[pairs.quantity[k]],
            pairs.multiplier[k],
        )
        for k in np.argsort(-worth)
        if worth[k] > least
    )


def outage_constraints(binding: Iterable[OutageLimit]) -> tuple[Constraint, ...]:
    """Those that are on lines."""
    return tuple(
        Constraint(
            line=limit.line,
            outage=limit.outage,
            marginal_cost=limit.marginal_cost or 0.0,
            flow_mva=limit.value or 0.0,
            limit_mva=limit.limit or 0.0,
            rating_mva=limit.rating or limit.limit or 0.0,
        )
        for limit in binding
        if limit.line is not None
    )


def eased_limits(study: OutageStudy, limits: Limits, network: Network, binding: Pairs) -> Pairs:
    """The limits of the unsplit `study` that the baseline has eased, and that bind on `network`."""
    pairs = binding[binding.multiplier > 0].carried(network, study.network)
    is_eased = np.isfinite(limits.ceiling) & (limits.ceiling > study.hard.ceiling)
    return pairs[is_eased[pairs.quantity]]


def price_drift(study: OutageStudy, opf: AcOpf, baseline: OpfOptimum, sweep: Sweep, eased: Pairs) -> Array:
    """By bus: what one more unit of load costs by moving the `eased` limits, which follow the baseline's optimum (S8).

    `sweep` has the outages at that optimum.
    """
    sources = Pairs(sweep.worst_outage[eased.quantity], eased.quantity, eased.end, eased.multiplier).at_busier_ends()
    tangents, solved = linearise(study.flow, baseline.closed, sweep.setpoints, sources)
    tangents = tangents[solved]
    on_p, on_vm, on_load = (tangents.multiplier @ part for part in (tangents.on_p, tangents.on_vm, tangents.on_load))
    return -(on_load + opf.load_response(baseline, on_p, on_vm))
