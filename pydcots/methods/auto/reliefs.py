"""Why a step saves: the ratings that bind before it, and the flow that it takes off them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Generic

import numpy as np

from pydcots.engines.ac_common import branch_flows
from pydcots.methods.run import Run
from pydcots.network.splits import Split, apply_splits
from pydcots.operation.protocol import DispatchSolver
from pydcots.outcome.congestion import Constraint
from pydcots.outcome.records import Relief
from pydcots.powerflow.flow import Setpoints
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.security.study import OutageStudy

_MOST_EXAMINED = 30  # Of the ratings that bind, the dearest. Each outage among them takes a power flow.
_MOST_LISTED = 5
_LEAST_MVA = 0.05  # Less rounds to nothing in the text.
_LEAST_SHARE = 0.02  # Of the worth of the step's main relief. Every step moves every flow a little.


class Reliefs(Generic[Solved]):
    """For the steps of one plan, in their order."""

    def __init__(self, run: Run[Solved], solver: DispatchSolver[Solved]) -> None:
        self._run = run
        self._solver = lru_cache(2)(lambda splits: solver.with_splits(splits) if splits else solver)
        self._constraints = lru_cache(2)(lambda plan: self._solver(plan.splits).constraints(plan.optimum))
        self._study = lru_cache(1)(self._make_study)

    def between(self, before: SolvedPlan[Solved] | None, after: SolvedPlan[Solved] | None) -> tuple[Relief, ...]:
        """The most valuable first: by the flow relieved, at its shadow price.

        Where that flow is unknown, as with a profile, they are the ratings whose shadow price falls.
        """
        if before is None or after is None or not (binding := self._constraints(before)[:_MOST_EXAMINED]):
            return ()
        later = {(each.line, each.outage): each.marginal_cost for each in self._constraints(after)}
        worth: dict[Relief, float] = {}
        for limit, flow in zip(binding, self._flows_mva(before, after, binding), strict=True):
            mva, price = None if flow is None else limit.flow_mva - flow, later.get((limit.line, limit.outage), 0.0)
            relief = Relief(
                line=limit.line,
                outage=limit.outage,
                mva=mva,
                marginal_cost_before=limit.marginal_cost,
                marginal_cost_after=price,
            )
            if mva is None or mva >= _LEAST_MVA:
                worth[relief] = limit.marginal_cost - price if mva is None else limit.marginal_cost * mva
        least = _LEAST_SHARE * max([0.0, *worth.values()])
        ranked = sorted(worth, key=worth.__getitem__, reverse=True)[:_MOST_LISTED]
        return tuple(relief for relief in ranked if worth[relief] > least)

    def _flows_mva(
        self, before: SolvedPlan[Solved], after: SolvedPlan[Solved], limits: Sequence[Constraint]
    ) -> list[float | None]:
        """What flows under each limit on the topology of `after`, at the dispatch of `before`."""
        solution, study = self._solver(before.splits).solution(before.optimum), self._study(after.splits)
        if solution is None or study is None:
            return [None] * len(limits)
        grid, whole = study.network, len(self._run.network.buses)
        was_at = grid.bus_origin.copy()
        for place, split in enumerate(before.splits):
            was_at[whole + after.splits.index(split)] = whole + place
        setpoints = Setpoints(solution.p, solution.q, solution.vm[was_at], solution.va[was_at])

        outages, wanted = study.criteria.outages, {limit.outage for limit in limits}
        number: dict[str | None, int] = {each.name: k for k, each in enumerate(outages) if each.name in wanted}
        number[None] = study.flow.no_outage
        flows = study.flow.solve(after.closed, setpoints, np.array(list(number.values())), keep_voltages=True)
        mva = {}
        for (name, k), voltage, solved in zip(number.items(), flows.voltages, flows.solved, strict=True):
            if solved:
                closed = after.closed.copy()
                closed[[] if name is None else list(outages[k].branches)] = False
                ends = branch_flows(grid, closed, abs(voltage), np.angle(voltage))
                mva[name] = np.abs(ends).max(axis=0) * grid.base_mva
        lines = np.searchsorted(grid.branches.row, [limit.line for limit in limits])
        return [
            float(mva[limit.outage][line]) if limit.outage in mva else None
            for limit, line in zip(limits, lines, strict=True)
        ]

    def _make_study(self, splits: tuple[Split, ...]) -> OutageStudy | None:
        criteria = self._run.criteria
        return OutageStudy(apply_splits(self._run.network, splits), criteria) if criteria else None
