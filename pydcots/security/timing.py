"""How much of a run's time limit the outages get. The estimates are fixed, so that runs repeat."""

import math

from pydcots.network import Network
from pydcots.security.criteria import Criteria

AUDIT_SHARE = 0.1
"""Of the time limit. More audits larger grids in full, and leaves less for the search."""
_CORRECTIVE_SHARE = 0.3  # The same, for corrective actions.
# What one outage is taken to need for each bus. Too low a figure lets the clock cut the audit short instead; too high
# a one screens outages that there was time for.
_SECONDS_A_BUS = 3e-7
_WITH_REACTIVE_LIMITS = 2  # Times as long.
_SECONDS_A_RECORD = 2e-5  # To set down an outage's result, whether or not it was solved.
_OPENINGS_AN_OUTAGE, _SECONDS_FOR_SPLITS = 150, 0.05  # What correcting one outage is taken to need.


def outage_seconds(network: Network, criteria: Criteria) -> float:
    return _SECONDS_A_BUS * len(network.buses) * (_WITH_REACTIVE_LIMITS if criteria.reactive_limits else 1)


def most_outages(network: Network, criteria: Criteria, time_limit: float, dispatches: int) -> float:
    """That are solved at each of these many dispatches."""
    if criteria.audit == "full" or criteria.level.limits_dispatch:
        return math.inf
    return max(AUDIT_SHARE * time_limit / (dispatches * outage_seconds(network, criteria)), 1)


def audit_seconds(network: Network, criteria: Criteria, time_limit: float) -> float:
    """For the grid as given and a plan."""
    solved = min(len(criteria.outages), most_outages(network, criteria, time_limit, 2))
    return 2 * (solved * outage_seconds(network, criteria) + len(criteria.outages) * _SECONDS_A_RECORD)


def corrective_limit(criteria: Criteria, time_limit: float) -> float:
    return math.inf if criteria.audit == "full" else _CORRECTIVE_SHARE * time_limit


def corrective_seconds(network: Network, criteria: Criteria, time_limit: float) -> float:
    if not criteria.corrective:
        return 0.0
    may_split = criteria.may_split is not None and criteria.may_split.any()
    each = _OPENINGS_AN_OUTAGE * outage_seconds(network, criteria) + _SECONDS_FOR_SPLITS * may_split
    return min(each * len(criteria.outages), _CORRECTIVE_SHARE * time_limit)
