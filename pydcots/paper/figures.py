"""The figures of a case study and of a penalty sweep."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pydcots.paper.cells import TITLES
from pydcots.report.escaping import plain
from pydcots.runtime import plot_style as style
from pydcots.runtime.files import write_atomically
from pydcots.training.result import Training

_METHOD_COLOURS = {"c-dc": style.BEFORE, "o-dc": style.AFTER}


def save_figure(figure: Figure, path: Path, case: str) -> None:
    figure.suptitle(plain(case), color=style.MUTED, size=style.FONT_SIZE + 1, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    write_atomically(path, picture.getvalue())


def loss_figure(training: Training) -> Figure:
    figure = style.new_figure(3.4)
    axes = figure.add_subplot()
    axes.plot(training.losses, color=style.AFTER, marker="o" if len(training.losses) < 30 else "", markersize=4)
    if 0 < 10 * min(training.losses) < max(training.losses):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.finish(axes, "Training loss", "Iteration", "Loss (8), per unit squared")
    return figure


def flows_figure(training: Training) -> Figure:
    figure = style.new_figure(4.8)
    target = training.target_flow * training.base_mva
    sides = (("Before", style.BEFORE, training.initial_flow), ("After", style.AFTER, training.flow))
    for axes, (side, colour, flow) in zip(figure.subplots(1, 2, sharex=True, sharey=True), sides, strict=True):
        flow = flow * training.base_mva
        axes.axline((0, 0), slope=1, color=style.WIRE, linewidth=0.8, zorder=1)
        axes.scatter(target, flow, 24 if len(target) < 200 else 8, colour, linewidths=0, zorder=2)
        title = f"{side} training: RMS error {np.sqrt(np.mean((flow - target) ** 2)):.3g} MVA"
        style.finish(axes, title, "AC flow, MVA, with the sign of its active power", "DC flow, MW")
    return figure


def costs_figure(runs: pd.DataFrame) -> Figure:
    """A bar from zero for each method's AC cost, under that of no switching."""
    base = runs["base_cost"].max()
    figure = style.new_figure(1.3 + 0.36 * (len(runs) + 1))
    axes = figure.add_subplot()
    costs = np.array([base, *runs["cost"]], dtype=float)
    colours = [style.BEFORE, *np.where(costs[1:] > base + 1e-6 * abs(base), style.CONGESTED, style.AFTER)]
    bars = axes.barh(np.arange(len(costs)), np.nan_to_num(costs), 0.62, color=colours)
    labels = [f"{base:,.0f}" if np.isfinite(base) else "no AC solution found"]
    labels += [_verdict(run) for _, run in runs.iterrows()]
    axes.bar_label(bars, labels, padding=5, color=style.INK, fontsize=style.FONT_SIZE)
    axes.set_yticks(np.arange(len(costs)), ["No switching", *(TITLES[method] for method in runs["method"])])
    axes.invert_yaxis()
    axes.margins(x=0.55)
    axes.xaxis.set_major_formatter(style.THOUSANDS)
    style.finish(axes, "AC cost of each method's plan", "$/h", "")
    axes.grid(False, axis="y")
    return figure


def sweep_figure(sweep: pd.DataFrame) -> Figure:
    """Penalties are evenly spaced in their order, so that zero has a place."""
    figure = style.new_figure(5.6)
    counts, costs = figure.subplots(2, 1, sharex=True)
    penalties = sweep.drop_duplicates("penalty").sort_values("penalty_dollars")["penalty"].tolist()
    base = sweep["base_cost"].iloc[0]
    costs.axhline(base, color=style.MUTED, linewidth=0.8, linestyle="--", label="No switching")
    for order, (method, runs) in enumerate(sweep.sort_values("penalty_dollars").groupby("method")):
        places = runs["penalty"].map(penalties.index).to_numpy() + 0.16 * (order - 0.5)  # apart, as they often agree
        look = {"color": _METHOD_COLOURS[str(method)], "label": TITLES[str(method)], "marker": "o", "markersize": 5}
        counts.plot(places, runs["lines_opened"], **look)
        costs.plot(places, runs["cost"], **look)
        unsolved = (runs["cost"].isna() & runs["lines_opened"].notna()).to_numpy()
        if unsolved.any():
            label = "" if "No AC solution found" in counts.get_legend_handles_labels()[1] else "No AC solution found"
            opened = runs["lines_opened"][unsolved]
            counts.plot(places[unsolved], opened, "x", color=style.CONGESTED, mew=1.5, ms=9, zorder=3, label=label)
    counts.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    costs.set_xticks(np.arange(len(penalties)), penalties)
    costs.yaxis.set_major_formatter(style.THOUSANDS)
    style.finish(counts, "Lines that the MILP opens", "", "Lines")
    style.finish(costs, "AC cost of that plan", "Switch penalty c_prof, in $/h or percent of the base cost", "$/h")
    style.add_legend(counts)
    style.add_legend(costs)
    return figure


def _verdict(run: pd.Series) -> str:
    if run["outcome"] != "finished":
        return str(run["outcome"]).replace("_", " ")
    limit = ", at the time limit" if run["termination"] == "time_limit" else ""
    if run["status"] == "no_plan":
        return f"no plan{limit}"
    lines = f"{run['lines_opened']} open{limit}"
    if pd.isna(run["cost"]):
        return f"no AC solution found, {lines}"
    change = "" if pd.isna(run["saving_percent"]) else f" ({-run['saving_percent']:+z.2f}%)"
    return f"{run['cost']:,.0f}{change}, {lines}"
