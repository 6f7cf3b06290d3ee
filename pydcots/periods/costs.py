"""The costs that were found in each period: which periods count, their mean, and the report of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pydcots.engines.protocol import SolverStatus
from pydcots.formats.profiles.reader import Profile
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.periods import Period, PeriodReport, PeriodStatus
from pydcots.runtime.arrays import Array, Indices
from pydcots.runtime.deadline import Deadline


class PeriodCost(NamedTuple):
    cost: float | None = None
    status: PeriodStatus = PeriodStatus.NOT_SOLVED

    @classmethod
    def of(cls, dispatch: Dispatch, deadline: Deadline) -> "PeriodCost":
        if dispatch.cost is not None:
            return cls(float(dispatch.cost), PeriodStatus.SOLVED)
        if deadline.passed or dispatch.check.status == SolverStatus.TIME_LIMIT:
            return cls()
        return cls(None, PeriodStatus.INSECURE if dispatch.check.solution else PeriodStatus.NO_AC_SOLUTION)

    @property
    def failed(self) -> bool:
        return self.status in (PeriodStatus.NO_AC_SOLUTION, PeriodStatus.INSECURE)


Costs = Mapping[int, PeriodCost]
"""By 0-based position in the profile. A period that is missing was not solved."""


class CostTable:
    """The periods in which the baseline has a dispatch count. If it has none at all, a plan must serve every one."""

    def __init__(self, profile: Profile, load_mw: Array, base: dict[int, PeriodCost]) -> None:
        self._profile, self._load_mw, self.base = profile, load_mw, base
        self.plans: dict[bytes, dict[int, PeriodCost]] = {}
        """By the bytes of each topology that was solved."""
        solved = [period for period in range(len(profile)) if base[period].cost is not None]
        self.has_baseline = bool(solved)
        self.counted: Indices = np.array(solved or range(len(profile)))
        hours = profile.hours[self.counted]
        self.weights: Array = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
        """Of the periods that count, as are `base_costs`. They add up to one."""
        self.base_costs = np.array([base[period].cost for period in solved]) if solved else None
        self.peak = int(self.counted[np.argmax(load_mw[self.counted])])

    def mean(self, costs: Costs) -> float | None:
        values = [costs.get(period, PeriodCost()).cost for period in self.counted.tolist()]
        return None if None in values else float(self.weights @ np.array(values))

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
        return f"it fails in period {self._period(worst, costs, counted=True).name}{more}"

    def report(self, costs: Costs, shown: int) -> PeriodReport:
        counted, profile = set(self.counted.tolist()), self._profile
        reason = "the one with the highest load"
        if shown != self.peak:
            reason += " among those in which the plan fails"
        elif len(counted) < len(profile):
            reason += " among those that count"
        return PeriodReport(
            periods=tuple(self._period(period, costs, counted=period in counted) for period in range(len(profile))),
            shown=int(profile.numbers[shown]),
            shown_reason=reason,
            sources=profile.sources,
            checksum=profile.checksum,
        )

    def _failures(self, costs: Costs) -> list[int]:
        return [period for period in self.counted.tolist() if period in costs and costs[period].failed]

    def _period(self, period: int, costs: Costs, *, counted: bool) -> Period:
        base, plan = self.base[period], costs.get(period, PeriodCost())
        return Period(
            number=int(self._profile.numbers[period]),
            label=self._profile.labels[period],
            hours=float(self._profile.hours[period]),
            load_mw=float(self._load_mw[period]),
            base_cost=base.cost,
            cost=plan.cost,
            base_status=base.status,
            status=plan.status,
            counted=counted,
        )
