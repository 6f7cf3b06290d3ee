"""Whether a dispatch keeps its limits and what it overloads, by the independent power flow; or what defeats it."""

from dataclasses import dataclass, replace

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.outcome.congestion import LEAST_OVERLOAD_MVA, LineOverload, PricedCost
from pydcots.outcome.security import LimitKind, OutageLimit
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.optimum import SecureOptimum
from pydcots.scopf.solver import SecureSolver
from pydcots.security.connection import cut_off_mw
from pydcots.security.limits import Limits, limit_record, quantity_record
from pydcots.security.study import OutageStudy, setpoints_of
from pydcots.security.verification import checked_outages

_MOST_SET_ASIDE = 12  # Times that the worst outage is set aside. Each takes a secure AC-OPF, and may clear others.


@dataclass(frozen=True, eq=False)
class Verdict:
    breaches: dict[int, OutageLimit]
    """The outages that break a limit, each with its worst, and the worst first."""
    worst_flow: Array
    """By line, over the outages that were checked, as is `worst_outage`."""
    worst_outage: Indices


def check(
    study: OutageStudy, limits: Limits, solution: AcSolution, deadline: Deadline, *, first_only: bool = False
) -> Verdict | None:
    """Of every outage that is not excused or, with `first_only`, up to the first breach. None if time ran out."""
    outages, lines = np.flatnonzero(study.applicable(solution.closed) & ~limits.excused), len(solution.closed)
    worst_flow, worst_outage, waiting = np.zeros(lines), np.full(lines, -1), set(outages.tolist())
    found: list[tuple[float, int, OutageLimit]] = []
    for outage, values in checked_outages(study, solution, outages, deadline):
        waiting.remove(outage)
        if values is None:
            found.append((np.inf, outage, _unsolved(study, solution, outage)))
        else:
            is_worse = values[:lines] > worst_flow
            worst_flow[is_worse], worst_outage[is_worse] = values[:lines][is_worse], outage
            if limits.broken_by(values).any():
                past = (values - limits.ceiling) / limits.scale
                at = int(past.argmax())
                record = quantity_record(study.network, study.criteria, outage, at, values[at], limits.ceiling[at])
                found.append((past[at], outage, record))
        if found and first_only:
            break
    else:
        if waiting:
            return None
    breaches = {outage: record for _, outage, record in sorted(found, key=lambda breach: -breach[0])}
    return Verdict(breaches, worst_flow, worst_outage)


def priced_cost(study: OutageStudy, solution: AcSolution, verdict: Verdict) -> PricedCost:
    """(S9), from the verdict on every outage."""
    network, rating = study.network, study.criteria.rating_mva
    flow = verdict.worst_flow * network.base_mva
    overload = np.maximum(flow - rating, 0.0)
    overloads = tuple(
        LineOverload(
            line=int(network.branches.row[line]),
            outage=study.criteria.outages[verdict.worst_outage[line]].name,
            flow_mva=float(flow[line]),
            rating_mva=float(rating[line]),
        )
        for line in np.argsort(-overload, kind="stable")
        if overload[line] >= LEAST_OVERLOAD_MVA
    )
    return PricedCost(generation_cost=solution.cost, overload_mva=float(overload.sum()), overloads=overloads)


def splitting(study: OutageStudy, solution: AcSolution) -> list[OutageLimit]:
    """The outages that cut off more than they did, new bridges apart."""
    network, records = study.network, []
    for outage in study.newly_splitting(solution.closed):
        buses = study.flow.cut_off(solution.closed, study.criteria.outages[outage].branches)
        load, _ = cut_off_mw(network, solution, buses)
        records.append(limit_record(network, study.criteria, outage, LimitKind.SPLITTING, load))
    return records


def defeating(
    solver: SecureSolver, solution: AcSolution, nearest: SecureOptimum | None, deadline: Deadline
) -> tuple[OutageLimit, ...]:
    """Outages without which a dispatch that was found is secure.

    The dispatch that comes nearest may sacrifice harmless outages to a hopeless one, so the worst is set aside and the
    rest are tried again. `solution` is the AC-OPF's, for when there is no `nearest`.
    """
    study, limits, aside, fewest = solver.study, solver.limits, dict[int, OutageLimit](), None
    for _ in range(_MOST_SET_ASIDE):
        dispatch = solver.solution(nearest) if nearest else solution
        if (verdict := check(study, limits, dispatch, Deadline() if fewest is None else deadline)) is None:
            break
        broken = verdict.breaches
        if fewest is None or len(aside) + len(broken) < len(fewest):
            fewest = aside | broken
        if len(aside) + 1 >= len(fewest) or not broken:
            break
        # No dispatch makes up for missing power, so those outages need no attempt each.
        worst = [outage for outage, limit in broken.items() if limit.shortfall_mw] or [next(iter(broken))]
        aside |= {outage: broken[outage] for outage in worst}
        limits = replace(limits, excused=limits.excused | np.isin(np.arange(len(limits.excused)), worst))
        nearest = SecureSolver(solver.opf, study, limits).nearest(solution.closed, nearest or solution, deadline)
        if nearest is None:
            break
    return tuple((fewest or {}).values())


def _unsolved(study: OutageStudy, solution: AcSolution, outage: int) -> OutageLimit:
    shortfall = 0.0
    if study.flow.takes_units[outage]:
        shortfall = study.flow.solve(solution.closed, setpoints_of(solution), np.array([outage])).shortfall[0]
    return limit_record(study.network, study.criteria, outage, LimitKind.UNSOLVED, shortfall=shortfall)
