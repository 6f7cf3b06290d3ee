"""Each split substation as a one-line diagram: two busbars, the open coupler, and what is on each."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pydcots.network import Network
from pydcots.network.names import bus_name, generator_name, line_name
from pydcots.outcome.outcome import Outcome, after_network, topology_of
from pydcots.outcome.records import BusSplit
from pydcots.report.actions import actions_of
from pydcots.report.escaping import plain
from pydcots.runtime import plot_style as style

MOST_SUBSTATIONS = 8  # about two screens of them
_ROW = 0.3  # inches for each element
_BUSBAR, _FEEDER = 0.07, 0.17  # Where they end, as shares of the width on either side of the middle.
_LABEL_CHARACTERS = 52  # What fits beside a feeder.
_MARKERS = {"line": "", "generator": "o", "load": "v", "shunt": "s", "dc line": "D"}


class _Element(NamedTuple):
    kind: str
    label: str
    is_open: bool = False


def plot_splits(result: Outcome) -> Figure:
    splits = [action.split for action in actions_of(result) if action.split][:MOST_SUBSTATIONS]
    if not splits:
        return style.message_figure("No bus is split.")
    grid = after_network(result)
    busbars = [[_elements(result, grid, number) for number in (split.bus, split.new_bus)] for split in splits]
    heights = [max(map(len, pair)) + 3.2 for pair in busbars]
    figure = style.new_figure(_ROW * sum(heights) + 0.3)
    panels = figure.subplots(len(splits), 1, squeeze=False, height_ratios=heights)[:, 0]
    for axes, split, pair in zip(panels, splits, busbars, strict=True):
        _draw(axes, split, pair)
        name = bus_name(result.network, split.bus)
        style.set_title(axes, plain(name[0].upper() + name[1:]))
    return figure


def _elements(result: Outcome, grid: Network, number: int) -> list[_Element]:
    """All that is on one busbar of the split grid."""
    buses, lines, links, closed = grid.buses, grid.branches, grid.dc_lines, topology_of(result)
    (bus,) = np.flatnonzero(buses.number == number)
    found = []
    for line in np.flatnonzero(((lines.from_bus == bus) | (lines.to_bus == bus)) & (closed | grid.as_given())):
        # The far end goes by the number that the user knows, even if that bus is split too.
        far = buses.number[grid.bus_origin[lines.from_bus[line] + lines.to_bus[line] - bus]]
        label = f"{line_name(grid, lines.row[line])} to {bus_name(result.network, int(far))}"
        found.append(_Element("line", label if closed[line] else f"open: {label}", not closed[line]))
    for row in links.row[(links.from_bus == bus) | (links.to_bus == bus)]:
        found.append(_Element("dc line", f"DC line {row}"))
    for row in grid.generators.row[grid.generators.bus == bus]:
        found.append(_Element("generator", generator_name(grid, row)))
    if buses.pd[bus] or buses.qd[bus]:
        found.append(_Element("load", f"load, {buses.pd[bus] * grid.base_mva:z,.1f} MW"))
    if buses.gs[bus] or buses.bs[bus]:
        found.append(_Element("shunt", f"shunt, {buses.bs[bus] * grid.base_mva:z,.1f} Mvar"))
    return found


def _draw(axes: Axes, split: BusSplit, busbars: list[list[_Element]]) -> None:
    """The first busbar has its feeders to the left, and the second to the right."""
    rows = max(map(len, busbars))
    headings = ("Busbar 1", f"Busbar 2 (bus {split.new_bus})")
    for side, colour, heading, elements in zip((-1, 1), (style.INK, style.SPLIT), headings, busbars, strict=True):
        outwards = "right" if side < 0 else "left"
        axes.plot([side * _BUSBAR] * 2, [0.5, -rows - 0.3], color=colour, linewidth=5, solid_capstyle="butt")
        _write(axes, side * (_BUSBAR - 0.005), 1.0, heading, ha=outwards, color=colour, weight="bold")
        for row, element in enumerate(elements):
            wire, dashes = (style.OPENED, "dashed") if element.is_open else (colour, "solid")
            axes.plot([side * _BUSBAR, side * _FEEDER], [-row, -row], color=wire, linewidth=1.3, linestyle=dashes)
            axes.plot(side * _FEEDER, -row, marker=_MARKERS[element.kind], ms=9, mfc="white", mec=wire, mew=1.3)
            label = textwrap.shorten(element.label, _LABEL_CHARACTERS, placeholder=" …")
            _write(axes, side * (_FEEDER + 0.025), -row, label, ha=outwards, color=style.INK)
    # The coupler, as an open switch.
    axes.plot([-_BUSBAR, -0.025, 0.02], [-rows, -rows, 0.55 - rows], color=style.MUTED, linewidth=1.3)
    axes.plot([0.025, _BUSBAR], [-rows, -rows], color=style.MUTED, linewidth=1.3)
    _write(axes, 0, -rows - 0.8, f"{split.coupler or 'coupler'}, open", ha="center", color=style.MUTED)
    axes.set(xlim=(-1, 1), ylim=(-rows - 1.2, 1.4))
    axes.set_axis_off()


def _write(axes: Axes, x: float, y: float, text: str, **look: Any) -> None:
    axes.text(x, y, plain(text), va="center", size=style.FONT_SIZE, **style.AS_TEXT, **look)
