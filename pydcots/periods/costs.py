"""The costs that were found in each period: which periods count, their mean, and why one has none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pydcots.engines.protocol import AcSolution, SolverStatus
from pydcots.formats.profiles.profile import Profile
from pydcots.network import Network
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.congestion import Constraint, PricedCost
from pydcots.outcome.periods import Period, PeriodStatus
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline

_AT_MINIMUM = 1e-4  # Per unit. An interior-point method stops just short of a bound.


@dataclass(frozen=True)
class PeriodCost:
    """What is known of one topology in one period."""

    cost: float | None = None
    status: PeriodStatus = PeriodStatus.NOT_SOLVED
    cause: str = ""
    """Why it has no AC solution, as a clause."""
    priced: PricedCost | None = None
    available_mw: float = 0.0
    """With `made_mw`: of the units whose power the profile sets."""
    made_mw: float = 0.0
    is_at_minimum: bool = False
    """Every unit that costs money to run is at its minimum."""
    solution: AcSolution | None = None
    """Kept only for the periods that will be examined, as is `constraints`. A year of them would fill the memory."""
    constraints: tuple[Constraint, ...] | None = None

    @property
    def failed(self) -> bool:
        return self.status in (PeriodStatus.NO_AC_SOLUTION, PeriodStatus.INSECURE)

    @property
    def has_solution(self) -> bool:
        """Whether it has what was asked of it: a cost or, in a period that is left out, an AC solution."""
        return self.status in (PeriodStatus.SOLVED, PeriodStatus.AC_ONLY)


Costs = Mapping[int, PeriodCost]
"""By 0-based position in the profile. A period that is missing was not solved."""


def period_cost(
    dispatch: Dispatch, profile: Profile, deadline: Deadline, *, keep: bool, counts: bool = True
) -> PeriodCost:
    """A period that does not count gets no cost, since its `dispatch` ignores the level."""
    network, solution = dispatch.network, dispatch.check.solution
    if dispatch.cost is None and (deadline.passed or dispatch.check.status == SolverStatus.TIME_LIMIT):
        return PeriodCost()
    if solution is None:
        return PeriodCost(None, PeriodStatus.NO_AC_SOLUTION, _plain_cause(network) or dispatch.check.detail)
    kept = solution if keep else None
    if dispatch.cost is None or not counts:
        return PeriodCost(None, PeriodStatus.INSECURE if counts else PeriodStatus.AC_ONLY, solution=kept)
    gens = network.generators
    power, is_set = solution.p[: len(gens)], np.isin(gens.row - 1, list(profile.generators))
    fuelled = (gens.costs.typical_slopes(gens.pmin, gens.pmax) > 0) & (gens.pmax > np.maximum(gens.pmin, 0))
    return PeriodCost(
        float(dispatch.cost),
        PeriodStatus.SOLVED,
        priced=dispatch.priced and replace(dispatch.priced, overloads=()),
        available_mw=float(gens.pmax[is_set].sum() * network.base_mva),
        made_mw=float(power[is_set].sum() * network.base_mva),
        is_at_minimum=bool((gens.pmin[fuelled] > 0).any() and (power < gens.pmin + _AT_MINIMUM)[fuelled].all()),
        solution=kept,
        constraints=dispatch.constraints if keep else None,
    )


def _plain_cause(network: Network) -> str:
    """A cause that shows in the totals, or else nothing."""
    gens, base = network.generators, network.base_mva
    load, least, most = (float(values.sum() * base) for values in (network.buses.pd, gens.pmin, gens.pmax))
    if least > load:
        return f"the units' minimum generation, {least:,.0f} MW, is more than the load of {load:,.0f} MW"
    return f"the units can make {most:,.0f} MW, which is less than the load of {load:,.0f} MW" if most < load else ""


class CostTable:
    """The periods in which the baseline has a dispatch count. If it has none at all, a plan must serve every one.

    A period in which the baseline has an AC solution, but none that keeps the level, is `guarded`. It has no cost to
    compare with, yet a plan must keep an AC solution there.
    """

    def __init__(self, profile: Profile, load_mw: Array, base: Costs) -> None:
        self._profile, self._load_mw, self.base = profile, load_mw, base
        solved = [period for period in range(len(profile)) if base[period].cost is not None]
        self.has_baseline = bool(solved)
        self.counted: Indices = np.array(solved or range(len(profile)))
        insecure = [period for period in range(len(profile)) if base[period].status is PeriodStatus.INSECURE]
        self.guarded: Indices = np.setdiff1d(insecure, self.counted).astype(np.int64)
        self.served: Indices = np.union1d(self.counted, self.guarded)
        hours = profile.hours[self.counted]
        self.weights: Array = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
        """Of the periods that count, as are `base_costs`. They add up to one."""
        self.base_costs = np.array([base[period].cost for period in solved]) if solved else None
        self.peak = int(self.counted[np.argmax(load_mw[self.counted])])

    def mean(self, costs: Costs) -> float | None:
        """None unless every period that must be served is."""
        periods = self.counted if costs is self.base else self.served
        if not all(period in costs and costs[period].has_solution for period in periods.tolist()):
            return None
        return float(self.weights @ np.array([costs[period].cost for period in self.counted.tolist()]))

    def mean_priced(self, costs: Costs) -> PricedCost | None:
        parts = [part for period in self.counted.tolist() if period in costs and (part := costs[period].priced)]
        if len(parts) < len(self.counted) or self.mean(costs) is None:
            return None
        generation, overload = self.weights @ np.array([(each.generation_cost, each.overload_mva) for each in parts])
        return PricedCost(generation_cost=float(generation), overload_mva=float(overload))

    def hardest_first(self, periods: Indices) -> Indices:
        """By load, from both ends inwards in a few runs, so that neighbours stay alike."""
        rank = np.argsort(np.argsort(self._load_mw[periods], kind="stable")) / len(periods)
        tier = np.digitize(abs(rank - 0.5), [0.4, 0.48])
        return periods[np.lexsort((-rank, -tier))]

    def worst_failure(self, costs: Costs) -> int | None:
        """A period with no AC solution before one that is only insecure, and then the one with the highest load."""
        return max(
            self._failures(costs),
            key=lambda period: (costs[period].status == PeriodStatus.NO_AC_SOLUTION, self._load_mw[period]),
            default=None,
        )

    def why_not(self, costs: Costs) -> str:
        """Why these costs have no mean, as a clause."""
        worst = self.worst_failure(costs)
        if worst is None:
            return "time ran out before it was solved in every period"
        others = len(self._failures(costs)) - 1
        more = f", and in {others:,} more" if others else ""
        return f"it fails in period {self.record(worst, costs, counted=True).name}{more}"

    def record(self, period: int, costs: Costs, *, counted: bool) -> Period:
        base, plan = self.base[period], costs.get(period, PeriodCost())
        return Period(
            number=int(self._profile.numbers[period]),
            label=self._profile.labels[period],
            hours=float(self._profile.hours[period]),
            load_mw=float(self._load_mw[period]),
            base_cost=base.cost,
            cost=plan.cost,
            base_status=base.status,
            status=plan.status if counted or costs is not self.base else PeriodStatus.NOT_SOLVED,
            counted=counted,
            cause=base.cause or plan.cause,
        )

    def _failures(self, costs: Costs) -> list[int]:
        return [period for period in self.served.tolist() if period in costs and costs[period].failed]
