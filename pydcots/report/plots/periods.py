"""The saving, and the worst loading after an outage, in each period of a profile."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pydcots.outcome.outcome import Outcome, is_switched
from pydcots.outcome.periods import Period, PeriodReport
from pydcots.report.escaping import plain
from pydcots.report.measures import sides_to_show
from pydcots.runtime import plot_style as style
from pydcots.runtime.arrays import Array

_MOST_BARS = 200  # A week of hours. Beyond it bars are thinner than their gaps, and a sorted curve says more.
_TICK_CHARACTERS = 90  # What fits along the axis, with room between the labels.
_LONGEST_LABEL = 22  # a date and a time


def plot_periods(result: Outcome) -> Figure:
    report = result.periods
    if report is None:
        return style.message_figure("This result has no periods.")
    savings = np.array([period.saving if period.counted else None for period in report.periods], dtype=float)
    has_savings = is_switched(result) and np.isfinite(savings).any()
    before, after = (
        np.array([getattr(period, f"worst_loading_percent_{side}") for period in report.periods], dtype=float)
        for side in ("before", "after")
    )
    loadings = sides_to_show(result, *(side if np.isfinite(side).any() else None for side in (before, after)))
    panels: list[tuple[float, Callable[[Axes], None]]] = []
    if has_savings:
        panels.append((3.2, lambda axes: _in_time(axes, report, savings, is_priced=result.priced is not None)))
    if has_savings and len(savings) > _MOST_BARS:
        panels.append((2.2, lambda axes: _in_order(axes, report, savings)))
    if loadings:
        panels.append((2.6, lambda axes: _worst_loadings(axes, report, loadings)))
    if not panels:
        return style.message_figure("There is no saving to show: it needs a plan, and a cost with and without it.")
    heights = [height for height, _ in panels]
    figure = style.new_figure(sum(heights))
    column = figure.subplots(len(panels), 1, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (_, draw) in zip(column, panels, strict=True):
        draw(axes)
        axes.yaxis.set_major_formatter(style.THOUSANDS)
    return figure


def _worst_loadings(axes: Axes, report: PeriodReport, sides: dict[str, Array]) -> None:
    """Dots, since only a sample of a long profile's periods is audited."""
    places, many = np.arange(len(report.periods)), len(report.periods) > _MOST_BARS
    for side, loadings in sides.items():
        area = (60 if side == "before" else 24) / (5 if many else 1)
        axes.scatter(places, loadings, area, style.SIDES[side], lw=0, label=side.capitalize(), rasterized=many)
    axes.axhline(100, color=style.CONGESTED, linewidth=0.8, zorder=1)
    axes.margins(y=0.1)
    _label_periods(axes, report.periods)
    style.finish(axes, "Worst loading after an outage", "Period", "% of emergency rating")
    style.add_legend(axes)


def _in_time(axes: Axes, report: PeriodReport, savings: Array, *, is_priced: bool) -> None:
    places, many = np.arange(len(savings)), len(savings) > _MOST_BARS
    numbers = [period.number for period in report.periods]
    dearer = np.isin(numbers, [period.number for period in report.dearer])
    for label, colour, chosen in (("Saves", style.RELIEVED, ~dearer), ("Costs more", style.CONGESTED, dearer)):
        chosen = chosen & np.isfinite(savings)
        if chosen.any() and many:  # Dots, since filling between thousands of periods leaves only their envelope.
            axes.scatter(places[chosen], savings[chosen], 4, colour, linewidths=0, label=label, rasterized=True)
        elif chosen.any():
            axes.bar(places[chosen], savings[chosen], color=colour, edgecolor=colour, label=label, zorder=3)
    # Marks along the bottom, which cannot be read as amounts.
    along_bottom: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "rasterized": many}
    for label, colour, periods in (
        ("Left out", style.BEFORE, report.left_out),
        ("No dispatch with the plan", style.INK, report.failed),
    ):
        if periods:
            marked = places[np.isin(numbers, [period.number for period in periods])]
            marker = "|" if many else "x"
            axes.scatter(marked, np.full(len(marked), 0.04), 30, colour, marker=marker, label=label, **along_bottom)
    axes.use_sticky_edges = not (report.left_out or report.failed)
    axes.margins(y=0.1)
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    _label_periods(axes, report.periods)
    style.finish(axes, "Saving in each period" + ", with the charge for overloads" * is_priced, "Period", "$/h")
    style.add_legend(axes, markerscale=2.5 if many else 1)


def _in_order(axes: Axes, report: PeriodReport, savings: Array) -> None:
    order = np.argsort(-savings)[: np.isfinite(savings).sum()]
    edges = np.append(0, np.cumsum([report.periods[place].hours for place in order]))
    for colour, part in ((style.RELIEVED, np.maximum), (style.CONGESTED, np.minimum)):
        heights = part(np.append(savings[order], 0), 0)
        axes.fill_between(edges, heights, step="post", color=colour, linewidth=0, rasterized=True)
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(style.THOUSANDS)
    style.finish(axes, "The same, from the largest saving to the smallest", "Hours", "$/h")


def _label_periods(axes: Axes, periods: Sequence[Period]) -> None:
    labels = [plain(period.label)[:_LONGEST_LABEL] for period in periods]
    width = max(max(map(len, labels)), len(str(periods[-1].number))) + 1
    every = math.ceil(len(periods) / max(_TICK_CHARACTERS // width, 1))
    ticks = [f"{period.number}\n{label}".strip() for period, label in zip(periods, labels, strict=True)]
    axes.set_xlim(-0.7, len(periods) - 0.3)
    axes.set_xticks(range(0, len(periods), every), ticks[::every], **style.AS_TEXT)
