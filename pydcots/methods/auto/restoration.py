"""For a grid that has no dispatch as it is: the same search, on how far each topology is from having one."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from pydcots.methods.auto.searching import Search, neighbourhood
from pydcots.methods.auto.timetable import Timetable
from pydcots.methods.run import Run
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan

_NEGLIGIBLE = 1e-5  # Per unit: the solver's noise, and so the least that an action must make up of what is lacking.
_WORTH_A_TRY = 1e-3  # Per unit. A topology that lacks less is given to the exact solver, whose failures are slow.
_MOST_STARTS = 200  # Single flips that are tried when the grid as given has no start. Each failure is slow.


@dataclass(frozen=True, eq=False, kw_only=True)
class Restoration(Generic[Solved]):
    restored: SolvedPlan[Solved] | None = None
    """With an optimum of the operation's own solver."""
    nearest: tuple[SolvedPlan[Solved], ...] = ()
    """The topologies that lacked least, the best first, with that as their cost. Empty if the search had no start."""
    in_time: bool


def restore(run: Run[Solved], timetable: Timetable, stages: Collection[str], notes: list[str]) -> Restoration[Solved]:
    elastic = neighbourhood(run, run.operation.elastic_solver(), _NEGLIGIBLE)
    elastic.begin(run.deadline)
    if (start := _find_start(elastic)) is None:
        return Restoration(in_time=not run.deadline.passed)

    def report(plan: SolvedPlan[Solved], _: str) -> None:
        run.progress.gain(f"restoration, {plan.cost * run.network.base_mva:,.2f} MVA short")

    search = Search(run, timetable, elastic, start, "restoration", report)
    checked, restored = None, None

    def is_restored() -> bool:
        nonlocal checked, restored
        if restored is None and search.plans.best is not checked:
            checked = search.plans.best
            if checked.cost < _WORTH_A_TRY:
                exact = run.operation.solver()
                exact = exact.with_splits(checked.splits) if checked.splits else exact
                found = exact.solve_afresh(checked.closed, checked.optimum, search.deadline())
                restored = replace(checked, optimum=found) if found else None
        return restored is not None

    if not is_restored():
        any(is_restored() for _ in search.descend(start, "restoration"))
    # Far from a dispatch the estimates say little, and giving up early would leave the user with nothing.
    in_time = search.explore(stages, is_restored, thorough=True)
    notes += search.notes
    nearest = tuple(found.plan for found in reversed(search.plans.latest))
    return Restoration(restored=restored if is_restored() else None, nearest=nearest, in_time=in_time)


def _find_start(elastic: Neighbourhood[Solved]) -> SolvedPlan[Solved] | None:
    """The grid as given, or else the first single flip that the elastic solver can solve.

    Buying power at the buses cannot cure a flow that a phase shift or a tap drives round a loop. So the lines that
    are overloaded by the least difference in voltage go first, and those that cause such a difference before them.
    """
    lines, nothing = elastic.problem.network.branches, np.zeros(len(elastic.actions), dtype=bool)
    if found := elastic.solve_afresh(nothing):
        return found
    drive = np.hypot(lines.shift, np.log(lines.tap))
    order = np.lexsort([lines.rating / abs(lines.series_admittance), -drive])
    for line in order[elastic.movable[order]][:_MOST_STARTS].tolist():
        switched = elastic.actions.toggled(nothing, [line])
        if elastic.out_of_time:
            break
        if elastic.allows(switched) and (found := elastic.solve_afresh(switched)):
            return found
    return None
