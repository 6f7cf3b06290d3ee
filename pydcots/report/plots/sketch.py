"""Lines and their tags on a drawing of the network."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from pydcots.network import Network
from pydcots.report.names import line_tag
from pydcots.report.plots.layout import adjacency, place_buses
from pydcots.runtime import plot_style as style
from pydcots.runtime.arrays import ComplexArray, Indices, Mask

_MARGIN = 0.35  # inches, for the tags of lines at the edge
_POINTS = 72  # to the inch
_SHORT_LINE = 22  # points. A switched line shorter than this needs a halo to be seen.
_TAG_ALONG = 0.33  # Lines often cross at their middles, where a tag could belong to either.

_places: WeakKeyDictionary[Network, ComplexArray] = WeakKeyDictionary()


def places_of(network: Network) -> ComplexArray:
    if network not in _places:
        _places[network] = place_buses(adjacency(len(network.buses), *ends(network)))
    return _places[network]


def frame(axes: Axes, size: tuple[float, float], places: ComplexArray, margin: float = _MARGIN) -> float:
    """Centre the places in axes of about this size in inches. Returns the points that one unit then takes."""
    low, high = complex(places.real.min(), places.imag.min()), complex(places.real.max(), places.imag.max())
    span, centre = high - low, (high + low) / 2
    inches = min((size[0] - 2 * margin) / max(span.real, 1), (size[1] - 2 * margin) / max(span.imag, 1))
    axes.set_xlim(centre.real - size[0] / inches / 2, centre.real + size[0] / inches / 2)
    axes.set_ylim(centre.imag - size[1] / inches / 2, centre.imag + size[1] / inches / 2)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return inches * _POINTS


def draw_lines(axes: Axes, network: Network, places: ComplexArray, chosen: Mask, **look: Any) -> None:
    """As one path with gaps, which is far smaller and quicker than a path for each line."""
    start, end = (places[buses][chosen] for buses in ends(network))
    bow = _bows(network)[chosen]
    strokes = [
        _curve(start[kind, None], end[kind, None], bow[kind, None], np.append(np.linspace(0, 1, points), np.nan))
        for kind, points in ((bow == 0, 2), (bow != 0, 9))
    ]
    path = np.concatenate([stroke.ravel() for stroke in strokes])
    axes.plot(path.real, path.imag, solid_capstyle="round", **look)


def ends(network: Network) -> tuple[Indices, Indices]:
    return network.branches.from_bus, network.branches.to_bus


def _bows(network: Network) -> Any:
    """How far each line bends from straight, so that parallel lines fan out."""
    start, end = ends(network)
    _, group, members = np.unique(start * len(network.buses) + end, return_inverse=True, return_counts=True)
    rank = np.empty(len(group))
    order = np.argsort(group, kind="stable")
    rank[order] = np.arange(len(group)) - (np.cumsum(members) - members)[group[order]]
    return (rank - (members[group] - 1) / 2) * np.minimum(0.16, 0.6 / members[group])


def _curve(start: Any, end: Any, bow: Any, along: Any) -> Any:
    return start + (end - start) * (along + 4j * bow * along * (1 - along))


def tag_lines(axes: Axes, network: Network, places: ComplexArray, lines: list[int], scale: float) -> None:
    """Each tag takes the clearest spot beside its line, or is left out if other tags have taken them all."""
    start, end = (places[buses[lines]] for buses in ends(network))
    middles, buses = _curve(start, end, _bows(network)[lines], _TAG_ALONG), places[np.isfinite(places)]
    colours = [style.CLOSED if network.branches.closable[line] else style.OPENED for line in lines]
    if lines and scale < _SHORT_LINE:
        axes.scatter(middles.real, middles.imag, 520, colours, alpha=0.2, linewidths=0, zorder=1.5)
    offsets = np.outer([20, 30, 42, 56], np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    tree = KDTree(np.column_stack([buses.real, buses.imag]) * scale)
    (left, right), (bottom, top) = np.multiply(axes.get_xlim(), scale), np.multiply(axes.get_ylim(), scale)
    taken = list(middles * scale)
    rows, headings = network.branches.row[lines], np.angle(end - start)
    for row, middle, heading, colour in zip(rows, middles, headings, colours, strict=True):
        spots = middle * scale + offsets
        from_buses = tree.query(np.column_stack([spots.real, spots.imag]))[0]
        from_tags = abs(spots[:, None] - np.array(taken)).min(axis=1)
        from_edge = np.min([spots.real - left, right - spots.real, spots.imag - bottom, top - spots.imag], axis=0)
        score = np.minimum(from_buses, 24) + 2 * np.minimum(from_tags, 30) + 4 * np.minimum(from_edge, 16)
        best = np.argmax(score - 0.3 * abs(offsets) + 15 * abs(np.sin(np.angle(offsets) - heading)))
        if from_tags[best] < 20:
            continue
        taken.append(spots[best])
        axes.annotate(
            line_tag(network, row),
            (middle.real, middle.imag),
            (offsets[best].real, offsets[best].imag),
            textcoords="offset points",
            ha="center",
            va="center",
            color="white",
            size=style.FONT_SIZE - 1,
            weight="bold",
            bbox={"boxstyle": "square,pad=0.25", "facecolor": colour, "edgecolor": "white", "lw": 0.8},
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.8, "shrinkA": 0, "shrinkB": 0},
            zorder=4,
            **style.AS_TEXT,
        ).set_in_layout(False)
