"""Each period's outages and congestion, before and after a plan, and what they add up to."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pydcots.engines.protocol import AcOutcome, SolverStatus
from pydcots.formats.profiles.profile import Profile
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits
from pydcots.operation.congestion import congestion_of
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.congestion import Congestion, Constraint
from pydcots.periods.costs import Costs, CostTable, PeriodCost
from pydcots.periods.sample import choose_sample, represented_weights
from pydcots.periods.sweep import PeriodGrids, PeriodSweep
from pydcots.runtime.arrays import Indices
from pydcots.runtime.deadline import Deadline
from pydcots.security.audit import outage_figures
from pydcots.security.criteria import Criteria

EXAMINATION_SHARE = 0.1
"""Of the time limit. More examines more periods of a long profile, and leaves less for the search."""
# What one topology in one period is taken to need. They are fixed, so that runs repeat.
_SECONDS_A_PERIOD, _SECONDS_A_BUS, _SECONDS_AN_OUTAGE_AND_BUS = 0.01, 1e-4, 3e-7
_SLOWNESS = 5  # Against solving a period.


class PeriodFigures(NamedTuple):
    """Of one topology in one period."""

    worst_loading_percent: float | None = None
    total_overload_mva: float | None = None
    congestion: Congestion | None = None


Figures = Mapping[int, PeriodFigures]


def examination_seconds(network: Network, criteria: Criteria) -> float:
    """Of one period, before and after."""
    outages = len(criteria.outages) if _solves_outages(criteria) else 0
    return 2 * (_SECONDS_A_PERIOD + len(network.buses) * (_SECONDS_A_BUS + outages * _SECONDS_AN_OUTAGE_AND_BUS))


def periods_to_examine(network: Network, profile: Profile, criteria: Criteria, time_limit: float) -> frozenset[int]:
    """All of them, or as many typical and extreme ones as the time limit allows."""
    most = (
        math.inf
        if criteria.audit == "full"
        else EXAMINATION_SHARE * time_limit / examination_seconds(network, criteria)
    )
    if len(profile) <= most:
        return frozenset(range(len(profile)))
    return frozenset(choose_sample(profile.features(network.source), np.ones(len(profile)), int(most)).tolist())


def examine(sweep: PeriodSweep, costs: Costs, splits: tuple[Split, ...], deadline: Deadline) -> Figures:
    """The periods whose solutions were kept, as far as there is time."""
    periods = np.array(sorted(period for period, found in costs.items() if found.solution), dtype=np.int64)
    chunks = sweep.share_out(
        _examine_chunk, periods, _SLOWNESS, deadline, lambda chunk: (splits, [costs[k] for k in chunk])
    )
    return {period: figures for answers in chunks for period, figures in answers.items()}


def overall_congestion(grids: PeriodGrids, table: CostTable, costs: Costs, figures: Figures) -> Congestion | None:
    """A period that was not examined counts as the examined one that is most like it."""
    found = {period: each.congestion for period, each in figures.items() if each.congestion}
    rows: Indices = np.flatnonzero(np.isin(table.counted, list(found)))
    if table.mean(costs) is None or not len(rows):
        return None
    profile, hours, weights = grids.profile, grids.profile.hours[table.counted], table.weights
    if len(rows) < len(weights):
        weights = represented_weights(profile.features(grids.network.source)[table.counted], weights, rows)
    each = [found[period] for period in table.counted[rows].tolist()]
    known = [period.cost for period in each if period.cost is not None]
    unused = [max(costs[period].available_mw - costs[period].made_mw, 0.0) for period in table.counted.tolist()]
    return Congestion(
        cost=float(weights @ np.array(known)) if len(known) == len(each) else None,
        constraints=merge_constraints(
            zip((weights * hours.sum()).tolist(), (c.constraints for c in each), strict=True)
        ),
        curtailed_mwh=float(hours @ np.array(unused)) if profile.generators else None,
    )


def merge_constraints(periods: Iterable[tuple[float, tuple[Constraint, ...]]]) -> tuple[Constraint, ...]:
    """From each period's hours and limits: each limit once, with its hours and its dollars, the dearest first."""
    by_limit: dict[tuple[int, str | None], list[tuple[float, Constraint]]] = defaultdict(list)
    for hours, constraints in periods:
        for constraint in constraints if hours > 0 else ():
            by_limit[constraint.line, constraint.outage].append((hours, constraint))
    merged = []
    for entries in by_limit.values():
        lengths = np.array([hours for hours, _ in entries])
        values = np.array([(each.marginal_cost, each.flow_mva, each.limit_mva, each.rent) for _, each in entries])
        price, flow, limit, rent = (lengths @ values / lengths.sum()).tolist()
        hours = float(lengths.sum())
        merged.append(
            replace(
                entries[0][1], marginal_cost=price, flow_mva=flow, limit_mva=limit, hours=hours, total_cost=rent * hours
            )
        )
    return tuple(sorted(merged, key=lambda each: -(each.total_cost or 0.0)))


def _solves_outages(criteria: Criteria) -> bool:
    return criteria.audit != "off" or criteria.level.limits_dispatch


def _examine_chunk(
    grids: PeriodGrids, periods: list[int], plan: tuple[tuple[Split, ...], list[PeriodCost]], deadline: Deadline
) -> dict[int, PeriodFigures]:
    (splits, costs), figures = plan, {}
    for period, found in zip(periods, costs, strict=True):
        if deadline.passed:
            break
        assert found.solution
        point = grids.at(period)
        network = apply_splits(point, grids.splits_at(point, splits)) if splits else point
        loading, overload = (
            outage_figures(network, grids.criteria.at(point), found.solution)
            if _solves_outages(grids.criteria)
            else (None, None)
        )
        check = AcOutcome(SolverStatus.LOCALLY_OPTIMAL, found.solution)
        dispatch = Dispatch(
            closed=found.solution.closed,
            cost=found.cost,
            network=network,
            check=check,
            priced=found.priced,
            constraints=found.constraints,
        )
        figures[period] = PeriodFigures(loading, overload, congestion_of(dispatch))
    return figures
