"""Whether a dispatch keeps its limits, by the independent power flow; and what binds, or defeats it."""

from dataclasses import replace

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.outcome.security import LimitKind, OutageLimit
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.cuts import solve_pairs
from pydcots.scopf.rounds import SecureOptimum, setpoints_at
from pydcots.scopf.solver import SecureSolver
from pydcots.security.connection import cut_off_mw
from pydcots.security.limits import Limits, limit_record, quantity_record
from pydcots.security.study import OutageStudy, setpoints_of
from pydcots.security.verification import CheckedFlow

_MOST_SET_ASIDE = 12  # Times that the worst outage is set aside. Each takes a secure AC-OPF, and may clear others.
_WORTH_NAMING = 1e-6  # What easing a limit by 1% must save, as a share of the cost. Below that, a price is rounding.


def breaches(
    study: OutageStudy, limits: Limits, solution: AcSolution, deadline: Deadline, *, first_only: bool = False
) -> dict[int, OutageLimit] | None:
    """The outages that break a limit, each with its worst, and the worst first. None if time ran out."""
    network, criteria, check = study.network, study.criteria, CheckedFlow(study.network, solution)
    found: list[tuple[float, int, OutageLimit]] = []
    applicable = np.flatnonzero(study.flow.in_effect(solution.closed) & ~limits.excused)
    for number, batch in enumerate(study.batches(applicable)):
        if number and deadline.passed:
            return None
        hints = study.flow.solve(solution.closed, setpoints_of(solution), batch, keep_voltages=True)
        for outage, voltage, solved in zip(batch.tolist(), hints.voltages, hints.solved, strict=True):
            values = check.quantities(criteria.outages[outage].branches, voltage) if solved else None
            if values is None:
                found.append((np.inf, outage, limit_record(network, criteria, outage, LimitKind.UNSOLVED)))
            elif limits.broken_by(values).any():
                past = (values - limits.ceiling) / limits.scale
                worst = int(past.argmax())
                record = quantity_record(network, criteria, outage, worst, values[worst], limits.ceiling[worst])
                found.append((past[worst], outage, record))
            if found and first_only:
                return {outage: found[0][2]}
    return {outage: record for _, outage, record in sorted(found, key=lambda breach: -breach[0])}


def splits(study: OutageStudy, solution: AcSolution) -> list[OutageLimit]:
    """The outages of several lines that cut off more than they did."""
    network, records = study.network, []
    for outage in study.newly_splitting(solution.closed):
        load, _ = cut_off_mw(
            network, solution, study.flow.cut_off(solution.closed, study.criteria.outages[outage].branches)
        )
        records.append(limit_record(network, study.criteria, outage, LimitKind.SPLITTING, load))
    return records


def binding(study: OutageStudy, solver: SecureSolver, found: SecureOptimum) -> tuple[OutageLimit, ...]:
    ceiling = solver.limits.ceiling[found.binding.quantity]
    worth = found.binding.multiplier * abs(ceiling) / 100
    setpoints = setpoints_at(solver.opf, found.optimum)
    values = solve_pairs(study.flow, found.closed, setpoints, found.binding)[0].values
    return tuple(
        quantity_record(
            study.network,
            study.criteria,
            found.binding.outage[k],
            found.binding.quantity[k],
            values[k],
            ceiling[k],
            found.binding.multiplier[k],
        )
        for k in np.argsort(-worth)
        if worth[k] > _WORTH_NAMING * abs(found.cost)
    )


def defeating(
    study: OutageStudy, solver: SecureSolver, solution: AcSolution, nearest: SecureOptimum | None, deadline: Deadline
) -> tuple[OutageLimit, ...]:
    """Outages without which a dispatch that was found is secure.

    The dispatch that comes nearest may sacrifice harmless outages to a hopeless one, so the worst is set aside and the
    rest are tried again. `solution` is the AC-OPF's, for when there is no `nearest`.
    """
    limits, aside, fewest = solver.limits, dict[int, OutageLimit](), None
    for _ in range(_MOST_SET_ASIDE):
        dispatch = solver.opf.solution(nearest.optimum) if nearest else solution
        broken = breaches(study, limits, dispatch, Deadline() if fewest is None else deadline)
        if broken is None:
            break
        if fewest is None or len(aside) + len(broken) < len(fewest):
            fewest = aside | broken
        if len(aside) + 1 >= len(fewest) or not broken:
            break
        worst = next(iter(broken))
        aside[worst] = broken[worst]
        limits = replace(limits, excused=limits.excused | (np.arange(len(limits.excused)) == worst))
        nearest = SecureSolver(solver.opf, study, limits).nearest(solution.closed, nearest or solution, deadline)
        if nearest is None:
            break
    return tuple((fewest or {}).values())
