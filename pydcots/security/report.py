"""A plan beside the grid as given: what is known without a power flow, and what the two audits add."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.topology import find_bridges, splits_an_island
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Indices
from pydcots.security.connection import bridge_records
from pydcots.security.criteria import Criteria
from pydcots.security.limits import Limits, elements

if TYPE_CHECKING:
    from pydcots.security.audit import DispatchAudit

_LEAST_LOAD = 1e-6  # Per unit. Any less that an outage loses is rounding.


def connection_report(criteria: Criteria, network: Network, plan: AcSolution | None, *, met: bool) -> SecurityReport:
    """What is known without a power flow. `network` is the plan's, with its splits."""
    bridges, most_cut_off = bridge_records(network, plan) if plan else ([], 0.0)
    is_weaker = bool(bridges) or (plan is not None and splits_an_island(network, plan.closed))
    listed, level = _listed(criteria, network, plan), criteria.level
    return SecurityReport(
        level=level.name,
        outages=len(listed),
        generator_outages=sum(bool(criteria.outages[outage].generators) for outage in listed.tolist()),
        complete=False,
        worse=is_weaker or None,
        before=None,
        after=None,
        met=met if level.keeps_connected else None,
        emergency_rating=criteria.emergency_rating,
        rating_name=criteria.rating_name,
        voltage_margin=criteria.voltage_margin,
        reactive_limits=criteria.reactive_limits,
        monitored=criteria.monitored,
        unmonitored=criteria.unmonitored,
        overload_price=criteria.overload_price if level.prices_overloads else None,
        skipped=criteria.skipped,
        skipped_by_name=criteria.skipped_by_name,
        new_bridges=tuple(record.lines[0] for record in bridges),
        most_cut_off_mw=most_cut_off,
        defeating=tuple(bridges) if level.keeps_connected else (),
    )


def with_audits(
    report: SecurityReport, before: "DispatchAudit | None", after: "DispatchAudit | None", limits: Limits | None
) -> SecurityReport:
    """Add one audit or both, as far as they are solved. The plan is `worse` if it breaks the `limits`."""
    shown = after or before
    assert shown
    study, closed = shown.study, shown.solution.closed
    listed = _listed(study.criteria, study.network, after.solution if after else None)
    records = {audit: audit.record(listed) for audit in dict.fromkeys((before, after)) if audit}
    losses = {
        study.criteria.outages[outage].name: cut_off.lost_load_mw
        for outage, cut_off in shown.cut_off.items()
        if cut_off.lost_load_mw > _LEAST_LOAD * study.network.base_mva and not shown.splitting[outage]
    }
    studied = [line for outage in np.flatnonzero(shown.applicable) for line in study.criteria.outages[outage].branches]
    report = replace(
        report,
        complete=not any(record.screened for record in records.values()),
        before=records[before] if before else None,
        after=records[after] if after else None,
        radial=len(np.setdiff1d(np.flatnonzero(study.bridges(closed)), studied)),
        lost_load_mw=max(losses.values(), default=0.0),
        lost_load_outage=max(losses, key=losses.__getitem__, default=None),
        outages_losing_load=len(losses),
    )
    if before and after:
        new_lines = sorted(set(records[after].overloaded) - set(records[before].overloaded))
        report = replace(
            report, newly_overloaded_pairs=after.count_new_overloads(before), newly_overloaded_lines=tuple(new_lines)
        )
    return _judged(report, after, limits) if after and limits else report


def _judged(report: SecurityReport, plan: "DispatchAudit", limits: Limits) -> SecurityReport:
    lines, buses = elements(plan.study.network, plan.breaking(limits))
    unsolved = np.flatnonzero(plan.sweep.unsolved & ~limits.excused & ~plan.splitting)
    return replace(
        report,
        worse=bool(report.worse or lines or buses or len(unsolved) or plan.splitting.any()),
        worsened_lines=lines,
        worsened_buses=buses,
        newly_unsolved=tuple(plan.study.criteria.outages[outage].name for outage in unsolved),
    )


def _listed(criteria: Criteria, network: Network, plan: AcSolution | None) -> Indices:
    """All outages but those of closable lines that the plan leaves open, and of bridges that it leaves so."""
    if not network.branches.closable.any():
        return np.arange(len(criteria.outages))
    closed = plan.closed if plan else network.as_given()
    is_there, is_meshed = (network.as_given() | closed).tolist(), (closed & ~find_bridges(network, closed)).tolist()
    radial = set(criteria.only_if_meshed)
    return np.flatnonzero(
        [
            bool(outage.generators) or any((is_meshed if k in radial else is_there)[line] for line in outage.branches)
            for k, outage in enumerate(criteria.outages)
        ]
    )
