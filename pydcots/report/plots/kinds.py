"""The plots of a result, each a Matplotlib Figure that pyplot does not know of."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pydcots.outcome.outcome import Outcome
from pydcots.outcome.records import StepStatus
from pydcots.report.actions import PlanAction, actions_of
from pydcots.report.escaping import plain
from pydcots.report.measures import CONGESTED_PERCENT, by_side, loading
from pydcots.report.names import line_tag, name_lines
from pydcots.report.plots import drawing
from pydcots.report.plots.periods import plot_periods
from pydcots.report.plots.prices import plot_prices
from pydcots.report.plots.security import plot_security
from pydcots.report.plots.substation import plot_splits
from pydcots.report.wording import plan, verdict
from pydcots.runtime import plot_style as style
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import require_choice
from pydcots.training.plot import plot_fit

_BUSIEST_LINES = 12  # as many as have room for their names
_TICK_CHARACTERS = 120  # What fits along the axis.
_OF_ONE_PERIOD = ("network", "close-ups", "splits", "loading", "prices", "security")


def plot(result: Outcome, kind: str) -> Figure:
    require_choice("plot", kind, PLOTS)
    figure = PLOTS[kind](result)
    period = f", period {result.periods.shown_period.name}" if result.periods and kind in _OF_ONE_PERIOD else ""
    figure.suptitle(plain(result.network.name + period), color=style.MUTED, size=style.FONT_SIZE + 1, **style.AS_TEXT)
    return figure


def plot_steps(result: Outcome) -> Figure:
    rows, only_opens = actions_of(result), not (result.closed or result.splits)
    names = [("" if only_opens else f"{row.verb}\n") + _tag(result, row) for row in rows]
    stops = [(name, row.step.cost) for name, row in zip(names, rows, strict=True) if row.step]
    if rows and not stops:
        stops = [(names[0] if len(rows) == 1 else f"all {len(rows)}", result.cost)]
    ticks, values = zip(("none", result.base_cost), *stops, strict=True)
    costs, places = np.array(values, dtype=float), np.arange(len(values))
    solved = np.isfinite(costs)
    if not solved.any():
        return style.message_figure("This result has no cost to show.")
    figure = style.new_figure(2.9)
    axes = figure.add_subplot()
    axes.plot(places[solved], costs[solved], "o-", color=style.AFTER, markersize=5 if len(costs) < 60 else 2)
    axes.fill_between(places[solved], costs[solved], costs[solved][0], color=style.AFTER, alpha=0.08, linewidth=0)
    without_cost = verdict.costs(result)
    problems = [plan.STEP_PROBLEMS.get(step.status) for step in result.steps] or [without_cost["Cost after"]]
    reasons = np.array([without_cost["Cost before"], *problems][: len(places)], dtype=object)
    for reason in dict.fromkeys(reasons[~solved]):
        gaps, label = places[~solved & (reasons == reason)], reason[0].upper() + reason[1:]
        colour = style.MUTED if reason == plan.STEP_PROBLEMS[StepStatus.OUT_OF_TIME] else style.CONGESTED
        dashes: Literal["dotted", "dashed"] = "dotted" if reason == plan.NO_SOLUTION else "dashed"
        axes.vlines(gaps, 0, 1, colour, dashes, label=label, transform=axes.get_xaxis_transform())
        style.add_legend(axes)
    every = math.ceil(len(places) * max(len(tick.rpartition("\n")[2]) + 2 for tick in ticks) / _TICK_CHARACTERS)
    axes.set_xticks(places[::every], ticks[::every], **style.AS_TEXT)
    axes.yaxis.set_major_formatter(style.THOUSANDS)
    axes.margins(y=0.12)
    axes.set_xlim(-0.3, len(places) - 0.7)
    title = "AC cost after each step" + ", with the charge for overloads" * (result.priced is not None)
    style.finish(axes, title, "Line opened" if only_opens else "Step", "$/h")
    return figure


def plot_loading(result: Outcome) -> Figure:
    sides = by_side(result, loading)
    if not sides:
        return style.message_figure("There is no loading to show: it needs an AC solution and rated lines.")
    figure = style.new_figure(3.7)
    busiest, overall = figure.subplots(1, 2)
    _busiest_lines(busiest, result, sides)
    style.sorted_curves(overall, sides)
    overall.axhline(100, color=style.CONGESTED, linewidth=0.8, zorder=1)
    overall.set_ylim(0, 5 + max(100, *map(np.nanmax, sides.values())))
    style.finish(overall, "All rated lines", "Lines, from the most loaded to the least", "% of rating")
    return figure


def plot_training(result: Outcome) -> Figure:
    training = result.training
    if training is None:
        return style.message_figure("This result has no training.")
    flows = (training.target_flow, training.initial_flow, training.flow)
    return plot_fit(training.losses, *(flow * training.base_mva for flow in flows))


def _tag(result: Outcome, action: PlanAction) -> str:
    return f"bus {action.from_bus}" if action.line is None else plain(line_tag(result.network, action.line))


def _busiest_lines(axes: Axes, result: Outcome, sides: dict[str, Array]) -> None:
    values = np.array(list(sides.values()))
    low, high = values.min(axis=0), values.max(axis=0)
    # Among the many lines at their limit, those that the plan changes most come first.
    chosen = np.lexsort((low, -np.where(abs(high - 100) <= 100 - CONGESTED_PERCENT, 100, high)))[
        : min(_BUSIEST_LINES, np.isfinite(high).sum())
    ]
    heights = -np.arange(len(chosen))
    axes.axvline(100, color=style.CONGESTED, linewidth=0.8, zorder=1)
    axes.hlines(heights, low[chosen], high[chosen], color=style.BEFORE, linewidth=1.6, zorder=2)
    for side, series in sides.items():
        axes.scatter(
            series[chosen],
            heights,
            75 if side == "before" else 32,
            style.SIDES[side],
            lw=0,
            label=side.capitalize(),
            zorder=3,
        )
    style.finish(axes, "Most loaded lines", "% of rating", "Line (buses)")
    lines = name_lines(result.network, result.network.branches.row[chosen].tolist())
    ticks = [f"{plain(line_tag(result.network, line.line))} ({line.from_bus} to {line.to_bus})" for line in lines]
    axes.set_yticks(heights, ticks, **style.AS_TEXT)
    for label, line in zip(axes.get_yticklabels(), lines, strict=True):
        if line.line in result.opened + result.closed:
            label.set(color=style.OPENED if line.line in result.opened else style.CLOSED, fontweight="bold")
    axes.set_xlim(min(low[chosen].min(), 90) - 4, max(high[chosen].max(), 100) + 4)
    style.add_legend(axes)


PLOTS: dict[str, Callable[[Outcome], Figure]] = {
    "steps": plot_steps,
    "network": drawing.plot_network,
    "close-ups": drawing.plot_close_ups,
    "splits": plot_splits,
    "loading": plot_loading,
    "prices": plot_prices,
    "security": plot_security,
    "periods": plot_periods,
    "training": plot_training,
}
