"""The network, with its switched and congested lines: the whole of it, and close-ups of the switched lines."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.sparse.csgraph import dijkstra

from pydcots.outcome.outcome import Outcome, shown_network
from pydcots.report.actions import actions_of
from pydcots.report.measures import congested
from pydcots.report.names import Names
from pydcots.report.plots.layout import adjacency, place_buses
from pydcots.report.plots.sketch import draw_lines, ends, frame, places_of, tag_lines
from pydcots.runtime import plot_style as style
from pydcots.runtime.arrays import ComplexArray, Mask

MOST_NUMBERED_BUSES = 75  # With more, the numbers would cover the lines.
MOST_CLOSE_UPS = 6  # one screen of them
_MOST_TAGS = 40  # With more, the tags would cover the network.
_CLOSE_UP_BUSES = 14  # Enough to show the loop that a line is in, and few enough to number in half a page's width.
_TITLE_CHARACTERS = 55  # What fits over a close-up.
_MOST_STRETCH = 1.6  # More would fill the page better, and flatten the network out of recognition.


@dataclass(frozen=True)
class _Layer:
    name: str
    lines: Mask
    look: dict[str, Any]
    width: float = 1.0
    """Relative to the other marked lines."""


def plot_network(result: Outcome) -> Figure:
    network, places = result.network, places_of(result.network)
    tallest = min(3.2 + 0.4 * math.sqrt(len(places)), 8.5)
    height = float(np.clip(style.WIDTH * np.ptp(places.imag) / max(np.ptp(places.real), 1), 2.5, tallest))
    figure = style.new_figure(height + 0.6)
    layers = _layers(result)
    _draw(figure.add_subplot(), (style.WIDTH, height), result, layers, places, _switched_in_order(result)[:_MOST_TAGS])

    handles = [
        Line2D([], [], label=f"{layer.name} ({layer.lines.sum():,})", linewidth=2.4 * layer.width, **layer.look)
        for layer in reversed(layers)
        if layer.lines.any()
    ]
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 6, "markeredgecolor": style.MUTED}
    numbered = len(network.buses) <= MOST_NUMBERED_BUSES
    handles.append(Line2D([], [], label="Bus with a generator", color=style.INK if numbered else style.MUTED, **dot))
    if numbered:
        handles.append(Line2D([], [], label="Other bus", color="white", **dot))
    if result.splits:
        ring: dict[str, Any] = {"markersize": 11, "markeredgecolor": style.SPLIT, "markeredgewidth": 2}
        handles.insert(0, Line2D([], [], label=f"Split bus ({len(result.splits):,})", color="white", **dot | ring))
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=4 if len(handles) > 5 else 5,
        frameon=False,
        fontsize=style.FONT_SIZE - 0.5,
    )
    return figure


def plot_close_ups(result: Outcome) -> Figure:
    network, switched = result.network, _switched_in_order(result)[:MOST_CLOSE_UPS]
    if not switched:
        return style.message_figure("No line is switched.")
    columns = min(len(switched), 2)
    rows, size = math.ceil(len(switched) / columns), (style.WIDTH / columns, 3.0)
    figure = style.new_figure(rows * (size[1] + 0.3))
    (start, end), layers = ends(network), _layers(result)
    graph = adjacency(len(network.buses), start, end)
    for panel, line in enumerate(switched, start=1):
        hops = dijkstra(graph, unweighted=True, indices=[start[line], end[line]], min_only=True)
        near = np.argsort(hops, kind="stable")[: min(_CLOSE_UP_BUSES, np.isfinite(hops).sum())]
        places = np.full(len(hops), complex(np.nan))
        places[near] = place_buses(graph[near][:, near])
        axes = figure.add_subplot(rows, columns, panel)
        _draw(axes, size, result, layers, places, [line])
        style.set_title(axes, textwrap.fill(Names(result).line(network.branches.row[line]), _TITLE_CHARACTERS))
    return figure


def _switched_in_order(result: Outcome) -> list[int]:
    rows = [action.line for action in actions_of(result) if action.line is not None]
    return np.searchsorted(result.network.branches.row, rows).tolist()


def _layers(result: Outcome) -> list[_Layer]:
    """From the bottom up."""
    network = result.network
    opened = network.select_branches(result.opened)
    before, after = congested(network, result.detail.before), congested(network, result.detail.after)
    open_layer = _Layer("Opened", opened, {"color": style.OPENED, "linestyle": (0, (1.8, 1.1))})
    closed = network.select_branches(result.closed)
    switched = [
        _Layer(
            "Left open", network.branches.closable & ~closed, {"color": style.MUTED, "linestyle": (0, (1, 3))}, 0.45
        ),
        _Layer("Closed", closed, {"color": style.CLOSED}),
        open_layer,
    ]
    if result.detail.after is None:
        return [_Layer("Congested before switching", before & ~opened, {"color": style.CONGESTED}), *switched]
    new_bridges = network.select_branches(result.security.new_bridges if result.security else ())
    return [
        _Layer("New bridge", new_bridges, {"color": style.BRIDGE}, 2.6),  # wide, to show under any other mark
        _Layer("No longer congested", before & ~after & ~opened, {"color": style.RELIEVED}),
        _Layer("Congested", after, {"color": style.CONGESTED}),
        *switched,
    ]


def _widen(places: ComplexArray, aspect: float) -> ComplexArray:
    """Use more of a wide page, since numbers are wider than tall."""
    width, height = (max(np.ptp(side[np.isfinite(places)]), 1) for side in (places.real, places.imag))
    return places.real * np.clip(aspect * height / width, 1, _MOST_STRETCH) + 1j * places.imag


def _draw(
    axes: Axes,
    size: tuple[float, float],
    result: Outcome,
    layers: list[_Layer],
    places: ComplexArray,
    tagged: list[int],
) -> None:
    """Buses whose place is NaN are left out, with their lines."""
    network, shown = shown_network(result), np.isfinite(places)
    places = _widen(places, size[0] / size[1])
    scale = frame(axes, size, places[shown])
    start, end = ends(network)
    inside = shown[start] & shown[end]
    marked = np.any([layer.lines for layer in layers], axis=0)
    thin, thick = np.clip(scale / 25, 0.3, 1.3), np.clip(scale / 7, 2.0, 3.0)
    draw_lines(axes, network, places, inside & ~marked, color=style.WIRE, linewidth=thin, zorder=1)
    numbered = shown.sum() <= MOST_NUMBERED_BUSES
    for layer in layers:
        draw_lines(axes, network, places, inside & layer.lines, linewidth=thick * layer.width, zorder=2.5, **layer.look)

    generates = np.isin(np.arange(len(places)), network.generators.bus)
    if numbered:
        for bus in np.flatnonzero(shown):
            _number_bus(axes, places[bus], network.buses.number[bus], generates[bus], np.clip(scale / 5.5, 6.5, 9.5))
    else:
        diameter = np.clip(scale / 6, 0.8, 4.5)
        for buses, colour, area in ((~generates, style.WIRE, diameter**2), (generates, style.MUTED, 1.7 * diameter**2)):
            dots = places[buses]
            raster = len(dots) > style.MOST_VECTOR_MARKS
            axes.scatter(dots.real, dots.imag, area, colour, linewidths=0, zorder=2, rasterized=raster)
    split = places[shown & np.isin(network.buses.number, [each.bus for each in result.splits])]
    ring = 620 if numbered else 160  # square points: wide enough to go round a bus's number
    axes.scatter(split.real, split.imag, ring, facecolors="none", edgecolors=style.SPLIT, linewidths=2, zorder=3.5)
    tag_lines(axes, network, places, tagged, scale)


def _number_bus(axes: Axes, place: complex, number: int, generates: bool, font_size: float) -> None:
    fill, ink = (style.INK, "white") if generates else ("white", style.INK)
    box = {"boxstyle": "round,pad=0.3,rounding_size=0.6", "facecolor": fill, "edgecolor": style.MUTED, "lw": 0.7}
    text = f"{number:^3}" if number < 10 else str(number)
    axes.text(place.real, place.imag, text, ha="center", va="center", color=ink, size=font_size, bbox=box, zorder=3)
