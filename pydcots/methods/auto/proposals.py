"""O-DC-OTS as a source of starting plans, with its effort counted in nodes so that it repeats."""

from typing import Any

import numpy as np

from pydcots.engines.protocol import SolverLimits, SolverStatus
from pydcots.methods.run import Run
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline

_LINES = 24  # Those with the most at stake. The MILP's time grows steeply with more.
_NODES = 100  # Its good plans come early, and the proof is of no use here.
_POOL = 3  # Each costs a descent.


def propose(run: Run[Any], stakes: Array, deadline: Deadline) -> list[Mask]:
    """The best plans of Model 5 with the run's parameters, at the first penalty for which it opens a line."""
    from pydcots.methods.custom_dc import CustomDcSwitching

    assert run.base
    settings, among = run.settings, np.isin(np.arange(len(stakes)), np.argsort(-stakes, kind="stable")[:_LINES])
    model = CustomDcSwitching(
        run.network, run.engine, run.rules, run.base, run.trained, bus_angle_limit=settings.bus_angle_limit
    )
    for penalty in settings.switch_penalty:
        if deadline.passed:
            break
        limits = SolverLimits(time_limit=deadline.remaining, gap=settings.gap, node_limit=_NODES)
        outcome = model.solve(penalty.dollars(run.base.cost), limits, among=among)
        if outcome.status is SolverStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if plans := [found.closed for found in outcome.incumbents[:_POOL] if not found.closed.all()]:
            return plans
    return []
