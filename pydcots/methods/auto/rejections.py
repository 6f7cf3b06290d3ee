"""When the search finds no plan: the operations that looked best, and what ruled each out."""

from collections.abc import Sequence

import numpy as np

from pydcots.acopf.opf import AcOpf
from pydcots.methods.auto.alternatives import operations_of
from pydcots.methods.auto.searching import neighbourhood
from pydcots.methods.run import Run
from pydcots.network import Network
from pydcots.network.names import line_name
from pydcots.network.problems import some_of
from pydcots.network.splits import apply_splits
from pydcots.operation.protocol import DispatchSolver
from pydcots.options.levels import LEVELS
from pydcots.outcome.congestion import Constraint
from pydcots.outcome.records import Obstacle, Rejected
from pydcots.runtime.arrays import Mask
from pydcots.search.actions import Action
from pydcots.search.neighbourhood import Neighbourhood
from pydcots.search.protocol import Solved, SolvedPlan
from pydcots.search.splitting import shortlist
from pydcots.security.connection import new_bridges

_MOST_LISTED, _MOST_UNSECURED = 5, 3
_MOST_SOLVED = 12  # By their estimates, which rank the best few only roughly.
_MOST_NEAR_MISSES = 3  # Each is a step towards the next, so more would say little.


def rejected_candidates(run: Run[Solved], around: Neighbourhood[Solved], base: SolvedPlan[Solved]) -> list[Rejected]:
    """The single operations that would save most with no security level, then those that do best under the run's own.

    It stops at the search's deadline.
    """
    unsecured = _savings_without_security(run, around)
    first = list(unsecured)[:_MOST_UNSECURED]
    others = [action for action in _most_promising(around, base) if action not in first]
    found = []
    for action in first + others[: _MOST_LISTED if first else None]:
        around.consider([action.split] if action.split else [])
        switched = around.actions.toggled(around.switched(base), [around.actions.number(action)])
        rejected = _judge(run, around, base, switched, unsecured.get(action))
        if around.out_of_time:
            break
        found.append(rejected)
    found[len(first) :] = sorted(found[len(first) :], key=lambda each: np.inf if each.cost is None else each.cost)
    return found[:_MOST_LISTED]


def near_misses(run: Run[Solved], nearest: Sequence[SolvedPlan[Solved]]) -> list[Rejected]:
    """Where restoration failed, the plans that came closest. Their cost is what they lack, in per unit."""
    found, elastic = [], run.operation.elastic_solver()
    for plan in (plan for plan in nearest[:_MOST_NEAR_MISSES] if plan.size):
        if run.baseline.check.solution:
            obstacle, reason = Obstacle.INSECURE, "it comes nearer to a secure dispatch, but none was found"
        else:
            short = plan.cost * run.network.base_mva
            obstacle, reason = (
                Obstacle.NO_AC_SOLUTION,
                f"it comes nearer to an AC solution, but is {short:,.2f} MVA short",
            )
        reason += _blame(run.network, (), _constraints(elastic, plan))
        operations = operations_of(run.network, plan.closed, plan.splits)
        found.append(Rejected(**operations._asdict(), cost=None, obstacle=obstacle, reason=reason))
    return found


def _most_promising(around: Neighbourhood[Solved], base: SolvedPlan[Solved]) -> list[Action]:
    """By estimate, with one split a bus. An action that is expected to change nothing is of no interest."""
    around.consider({split.bus: split for split in reversed(shortlist(around, base))}.values())
    savings = np.where(around.with_room(base), around.savings(base), -np.inf)
    ranked = np.argsort(-savings, kind="stable")
    matter = np.isfinite(savings) & (abs(savings) > around.problem.noise * abs(base.cost))
    return [around.actions[number] for number in ranked[matter[ranked]][:_MOST_SOLVED]]


def _savings_without_security(run: Run[Solved], around: Neighbourhood[Solved]) -> dict[Action, float]:
    """Of the actions that save the minimum in the plain AC-OPF, the best first. A profile has no one AC-OPF."""
    if run.settings.security == "none" or run.settings.profile is not None:
        return {}
    solver = AcOpf(run.network)
    plain = neighbourhood(run, solver, around.penalty)
    plain.begin(around.deadline)
    if (optimum := solver.solve_afresh(run.network.as_given(), run.base, plain.deadline)) is None:
        return {}
    base, savings = SolvedPlan(optimum, size=0), {}
    for action in _most_promising(plain, base):
        if found := plain.flip(base, [plain.actions.number(action)]):
            savings[action] = base.cost - found.cost
    return dict(sorted(savings.items(), key=lambda each: -each[1]))


def _judge(
    run: Run[Solved], around: Neighbourhood[Solved], base: SolvedPlan[Solved], switched: Mask, unsecured: float | None
) -> Rejected:
    closed, splits = around.actions.topology(switched)
    grid, level = apply_splits(run.network, splits), LEVELS[run.settings.security]
    found = None
    if level.keeps_connected and (bridges := new_bridges(grid, closed)).any():
        names = some_of(line_name(run.network, row) for row in grid.branches.row[bridges].tolist())
        obstacle, reason = Obstacle.NEW_BRIDGE, f"it makes a new bridge, whose loss would cut off a bus: {names}"
    elif found := around.solve(switched, base) or around.solve_afresh(switched, base):
        obstacle, reason = _too_dear(run, around, base, found)
    elif level.keeps_connected and (unsecured is not None or level.limits_dispatch):
        obstacle, reason = Obstacle.INSECURE, f"no dispatch was found that keeps the level {level.name}"
    else:
        obstacle, reason = Obstacle.NO_AC_SOLUTION, "no AC solution was found"
    return Rejected(
        **operations_of(run.network, closed, splits)._asdict(),
        cost=found.cost if found else None,
        saving_without_security=unsecured,
        obstacle=obstacle,
        reason=reason,
    )


def _too_dear(
    run: Run[Solved], around: Neighbourhood[Solved], base: SolvedPlan[Solved], found: SolvedPlan[Solved]
) -> tuple[Obstacle, str]:
    saving = base.cost - found.cost
    if saving > around.penalty:
        return Obstacle.NOT_CONFIRMED, f"it seems to save {saving:,.2f} $/h, but no final check confirmed that"
    if saving >= 0:
        return Obstacle.SAVES_TOO_LITTLE, f"it saves {saving:,.2f} $/h, and the minimum is {around.penalty:,.2f} $/h"
    earlier, later = (_constraints(run.operation.solver(), plan) for plan in (base, found))
    return Obstacle.DEARER, f"it costs {-saving:,.2f} $/h more{_blame(run.network, earlier, later)}"


def _constraints(solver: DispatchSolver[Solved], plan: SolvedPlan[Solved]) -> tuple[Constraint, ...]:
    return (solver.with_splits(plan.splits) if plan.splits else solver).constraints(plan.optimum)


def _blame(network: Network, earlier: Sequence[Constraint], later: Sequence[Constraint]) -> str:
    """A clause on the rating whose shadow price, times its flow, rose most."""
    rents = {(each.line, each.outage): each.rent for each in earlier}
    rises = {each: each.rent - rents.get((each.line, each.outage), 0.0) for each in later}
    worst = max(rises, key=rises.__getitem__, default=None)
    if worst is None or rises[worst] <= 0:
        return ""
    when = "" if worst.outage is None else f" after the loss of {worst.outage}"
    return f", with the rating of {line_name(network, worst.line)} binding{when}"
