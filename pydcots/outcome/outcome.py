"""All that a run found. `api.result.Result` adds the methods, and documents the fields for users."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydcots.engines.protocol import AcSolution
from pydcots.engines.verification import Violation
from pydcots.network import Network
from pydcots.network.period_splits import splits_in_period
from pydcots.network.splits import apply_splits
from pydcots.outcome.congestion import CongestionReport, PricedReport
from pydcots.outcome.periods import PeriodReport
from pydcots.outcome.records import Alternative, BusSplit, Candidate, Rejected, Status, Step, split_network
from pydcots.outcome.security import SecurityReport
from pydcots.runtime.arrays import Mask
from pydcots.training.result import Training


@dataclass(frozen=True, eq=False, kw_only=True)
class Detail:
    """What the tables, plots and files are made from, in the solvers' own terms. It is not public."""

    before: AcSolution | None
    after: AcSolution | None
    point: Network | None = None
    """The operating point of both solutions, where that is not the outcome's `network`. It has the same branches."""
    inputs: tuple[Path, ...] = ()
    """The files that the run read, beside the grid's."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    status: Status
    opened: tuple[int, ...]
    closed: tuple[int, ...] = ()
    splits: tuple[BusSplit, ...] = ()
    cost: float | None
    """That of `detail.after`, except that with periods it is a mean, and without a secure dispatch it is None."""
    base_cost: float | None
    lower_bound: float | None = None
    command: str = ""
    """"solve", "evaluate" or "audit"."""
    out_of_service: tuple[int, ...] = ()
    method: str | None
    engine: str
    seconds: float
    phase_seconds: Mapping[str, float]
    islands: int
    islanded: bool
    termination: str | None = None
    objective: float | None = None
    bound: float | None = None
    switch_penalty: float | None = None
    steps: tuple[Step, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    rejected: tuple[Rejected, ...] = ()
    violation: Violation | None = None
    security: SecurityReport | None = None
    priced: PricedReport | None = None
    congestion: CongestionReport | None = None
    periods: PeriodReport | None = None
    training: Training | None = None
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    network: Network
    detail: Detail

    def __post_init__(self) -> None:
        if not self.command:  # a stored file need not say
            object.__setattr__(self, "command", "evaluate" if self.method is None else "solve")

    @property
    def saving(self) -> float | None:
        """`base_cost - cost` in $/h, or None without both."""
        return None if self.cost is None or self.base_cost is None else self.base_cost - self.cost

    @property
    def saving_percent(self) -> float | None:
        """The saving in percent of the base cost, or None where that is zero or missing."""
        return 100 * self.saving / abs(self.base_cost) if self.saving is not None and self.base_cost else None

    @property
    def total_saving(self) -> float | None:
        """The saving over all periods in $, or None without a profile."""
        return None if self.periods is None or self.saving is None else self.saving * self.periods.hours

    @property
    def optimality_gap_percent(self) -> float | None:
        """`cost - lower_bound` in percent of the cost, or None without both or where the cost is zero."""
        if not self.cost or self.lower_bound is None or not math.isfinite(self.lower_bound):
            return None
        return max(0.0, 100 * (self.cost - self.lower_bound) / abs(self.cost))


def shown_network(outcome: Outcome) -> Network:
    """The operating point that tables and plots show."""
    return outcome.detail.point or outcome.network


def after_network(outcome: Outcome) -> Network:
    """That operating point with the plan's splits, which `detail.after` is a solution of."""
    shown = shown_network(outcome)
    if not outcome.splits:
        return shown
    splits = split_network(outcome.network, outcome.splits).splits
    return apply_splits(shown, splits_in_period(splits, outcome.network.generators.row, shown.generators.row))


def is_switched(outcome: Outcome) -> bool:
    return bool(outcome.opened or outcome.closed or outcome.splits)


def audit_of(outcome: Outcome) -> SecurityReport | None:
    """`security` if outages were solved for it. The level "connected" has a report even with the audit off."""
    report = outcome.security
    return report if report and (report.before or report.after) else None


def topology_of(outcome: Outcome) -> Mask:
    """The branches that are closed with the plan."""
    return outcome.network.as_given() ^ outcome.network.select_branches((*outcome.opened, *outcome.closed))


def protected_files(outcome: Outcome) -> tuple[Path | None, ...]:
    """Those that it came from. No output may replace them."""
    return outcome.network.source.path, *outcome.detail.inputs
