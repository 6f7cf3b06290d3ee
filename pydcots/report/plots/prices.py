"""Bus prices before and after, on the network and in order."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pydcots.outcome.outcome import Outcome, topology_of
from pydcots.report.amounts import Money
from pydcots.report.measures import by_side, prices
from pydcots.report.plots import sketch
from pydcots.runtime import plot_style as style

_LEAST_SPREAD = 1e-3  # of the prices' size. Below it, the colours would show only the solver's noise.


def plot_prices(result: Outcome) -> Figure:
    sides = by_side(result, prices)
    if not sides:
        return style.message_figure("There are no prices to show: they need an optimal power flow's solution.")
    figure = style.new_figure(6.0)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.5, 2.5])[:, 0]
    maps = list(upper.subplots(1, len(sides), squeeze=False)[0])
    everything = np.concatenate(list(sides.values()))
    # A few extreme prices would wash out the colours of all the rest.
    low, high = np.nanpercentile(everything, [2, 98], method="nearest")
    least = _LEAST_SPREAD * (max(abs(low), abs(high)) or 1.0)
    scale = Normalize(low, max(high, low + least))
    network, places = result.network, sketch.places_of(result.network)
    for axes, (side, values) in zip(maps, sides.items(), strict=True):
        shown = values[: len(places)]  # A split bus shows its first busbar.
        unit = sketch.frame(axes, (9 / len(sides), 3.2), places, margin=0.12)
        closed = topology_of(result) if side == "after" else network.as_given()
        area, raster = np.clip(unit / 1.8, 1.2, 12) ** 2, len(places) > style.MOST_VECTOR_MARKS / 4
        wires = {"color": style.WIRE, "linewidth": np.clip(unit / 25, 0.2, 1), "zorder": 0, "rasterized": raster}
        sketch.draw_lines(axes, network, places, closed, **wires)
        dots = axes.scatter(
            places.real, places.imag, area, shown, cmap="plasma_r", norm=scale, linewidths=0, rasterized=raster
        )
        style.set_title(axes, side.capitalize())
    beyond = ("neither", "min", "max", "both")[(np.nanmin(everything) < low) + 2 * (np.nanmax(everything) > high)]
    bar = upper.colorbar(dots, ax=maps, shrink=0.85, aspect=25, pad=0.01, extend=beyond, format=style.THOUSANDS)
    bar.set_label("$/MWh", color=style.MUTED, size=style.FONT_SIZE)
    bar.ax.tick_params(colors=style.MUTED, labelsize=style.FONT_SIZE - 0.5, length=0)
    bar.ax.spines[:].set_visible(False)
    curves = lower.add_subplot()
    style.sorted_curves(curves, sides)
    title = "All buses"
    if np.nanmax(everything) - np.nanmin(everything) > 5 * (high - low) > 5 * least:
        curves.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
        money = Money.fitting([high], digits=3)
        title += f" (the scale leaves out extremes: {money(np.nanmin(everything))} to {money(np.nanmax(everything))})"
    style.finish(curves, title, "Buses, from the dearest to the cheapest", "$/MWh")
    return figure
