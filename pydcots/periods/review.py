"""The report on a plan's periods: their figures, the worst of them, and the one to show."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pydcots.network.problems import some_of
from pydcots.network.splits import Split
from pydcots.outcome.congestion import CongestionReport
from pydcots.outcome.periods import Period, PeriodReport
from pydcots.periods.costs import Costs, CostTable
from pydcots.periods.examination import EXAMINATION_SHARE, Figures, PeriodFigures, examine, overall_congestion
from pydcots.periods.sweep import PeriodSweep
from pydcots.runtime.deadline import Deadline

_LEEWAY = 2  # On the examination's share of the time, which chose its periods by an estimate.


class PeriodsReview(NamedTuple):
    shown: int
    """A 0-based position in the profile."""
    report: PeriodReport
    congestion: CongestionReport
    notes: tuple[str, ...]


def review_periods(
    sweep: PeriodSweep, table: CostTable, costs: Costs, splits: tuple[Split, ...], wanted: int | None, time_limit: float
) -> PeriodsReview:
    """`costs` is empty without a plan. `wanted` is the period that the user asked to see."""
    grids, profile, counted = sweep.grids, sweep.grids.profile, set(table.counted.tolist())
    before, after = _examine_both(sweep, table, costs, splits, time_limit)
    judged = after or before
    loadings = {k: loading for k in sorted(counted & judged.keys()) if (loading := judged[k].worst_loading_percent)}
    worst = max(loadings, key=lambda period: (loadings[period], period == table.peak), default=None)
    shown, reason = _choose_shown(table, costs, wanted, worst)
    periods = tuple(
        _with_figures(table.record(period, costs, counted=period in counted), period, before, after)
        for period in range(len(profile))
    )
    examined = len(counted & judged.keys())
    report = PeriodReport(
        periods=periods,
        shown=periods[shown].number,
        shown_reason=reason,
        sources=profile.sources,
        checksum=profile.checksum,
        worst=None if worst is None else periods[worst].number,
        examined=examined,
    )
    notes = []
    if wanted is not None and wanted != shown:
        why = "the plan fails in another" if wanted in counted else "the unswitched grid has no dispatch in it"
        notes.append(f"Period {periods[wanted].name} is not the one shown, since {why}.")
    if 0 < examined < sum((costs or table.base)[k].cost is not None for k in counted & (costs or table.base).keys()):
        notes.append(
            f"Outages and congestion were worked out in {examined:,} of the {len(counted):,} periods. Another may be "
            "worse, and the hours and dollars of the limits are estimates. --audit full takes every period."
        )
    if at_minimum := [periods[period].name for period in sorted(counted) if table.base[period].is_at_minimum]:
        notes.append(
            f"Without switching, every unit that costs money to run sits at its minimum in period "
            f"{some_of(at_minimum)}. That needs fewer units committed, and no topology can make up for it."
        )
    congestion = CongestionReport(
        before=overall_congestion(grids, table, table.base, before),
        after=overall_congestion(grids, table, costs, after),
    )
    return PeriodsReview(shown, report, congestion, tuple(notes))


def _examine_both(
    sweep: PeriodSweep, table: CostTable, costs: Costs, splits: tuple[Split, ...], time_limit: float
) -> tuple[Figures, Figures]:
    seconds = _LEEWAY * EXAMINATION_SHARE * time_limit
    deadline = Deadline() if sweep.grids.criteria.audit == "full" else Deadline(seconds)
    before: Figures = {}
    after: Figures = {}
    with suppress(KeyboardInterrupt):  # the periods' costs are known, and must not go with their figures
        after = examine(sweep, costs, splits, deadline if costs is table.base else deadline.share(0.5))
        before = after if costs is table.base else examine(sweep, table.base, (), deadline)
    return before, after


def _choose_shown(table: CostTable, costs: Costs, wanted: int | None, worst: int | None) -> tuple[int, str]:
    """With the reason. A failure comes first, so that no audit of a good period stands for a plan that fails."""
    if costs is not table.base and (failure := table.worst_failure(costs)) is not None:
        return failure, "the one with the highest load among those in which the plan fails"
    if wanted is not None and wanted in table.counted:
        return wanted, "as asked"
    among = " among those that count" if len(table.counted) < len(table.base) else ""
    if worst is not None and table.mean(costs or table.base) is not None:
        return worst, f"the one with the highest loading after an outage{among}"
    return table.peak, f"the one with the highest load{among}"


def _with_figures(record: Period, period: int, before: Figures, after: Figures) -> Period:
    old, new = before.get(period, PeriodFigures()), after.get(period, PeriodFigures())
    return replace(
        record,
        worst_loading_percent_before=old.worst_loading_percent,
        worst_loading_percent_after=new.worst_loading_percent,
        total_overload_mva_before=old.total_overload_mva,
        total_overload_mva_after=new.total_overload_mva,
        congestion_cost_before=old.congestion.cost if old.congestion else None,
        congestion_cost_after=new.congestion.cost if new.congestion else None,
    )
