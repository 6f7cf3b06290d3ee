"""How well the DC flows fit the AC ones, before and after training."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pydcots.runtime import plot_style as style
from pydcots.runtime.arrays import Array


def plot_fit(losses: Sequence[float], target_mva: Array, untrained_mva: Array, trained_mva: Array) -> Figure:
    """The loss by iteration, beside each line's error."""
    figure = style.new_figure(3.2)
    loss, fit = figure.subplots(1, 2)
    loss.plot(losses, color=style.AFTER, marker="o" if len(losses) < 30 else "", markersize=4)
    if 0 < 10 * min(losses) < max(losses):
        loss.set_yscale("log")
        loss.yaxis.set_major_formatter("{x:g}")
        loss.yaxis.set_minor_formatter("")
    loss.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.finish(loss, "Loss", "Iteration", "")
    area, raster = 22 if len(target_mva) < 200 else 7, len(target_mva) > style.MOST_VECTOR_MARKS / 4
    for name, colour, flow in (("Untrained", style.BEFORE, untrained_mva), ("Trained", style.AFTER, trained_mva)):
        fit.scatter(
            target_mva, flow - target_mva, area, colour, linewidths=0, alpha=0.85, label=name, rasterized=raster
        )
    fit.xaxis.set_major_formatter(style.THOUSANDS)
    style.finish(fit, "DC flow minus AC flow", "AC flow of each line, MVA", "MVA")
    style.add_legend(fit)
    return figure
