"""The look of every plot. It is set on each figure, never in Matplotlib's global settings."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pydcots.runtime.arrays import Array

INK = "#1c2430"
MUTED = "#5f6b7c"
FAINT = "#e6e9ee"
WIRE = "#a9b3c1"
BEFORE = "#98a2b3"
AFTER = OPENED = "#1a5fd0"
CONGESTED = "#dc3d1b"
RELIEVED = "#00a383"
CLOSED = "#8a2fc9"
SPLIT = "#b35c00"
BRIDGE = "#ffc53d"
SIDES = {"before": BEFORE, "after": AFTER, "": AFTER}
"""The empty key is the grid with no switching, where there is nothing to compare it with."""

WIDTH = 10.0
"""In inches. The page shows a figure at about its natural size."""
FONT_SIZE = 9.5
MOST_VECTOR_MARKS = 2000
"""More dots than this are stored as a picture, to keep a page small."""

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For the user's names, which Matplotlib must not read as mathematics."""

THOUSANDS = FuncFormatter(lambda value, _: f"{round(value, 12):z,.10g}".replace("-", "−"))


class NotebookFigure(Figure):
    """A plain Figure shows in a notebook only after pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def new_figure(height: float) -> Figure:
    return NotebookFigure(figsize=(WIDTH, height), layout="constrained", facecolor="white")


def message_figure(message: str) -> Figure:
    figure = new_figure(1.2)
    figure.text(0.5, 0.4, message, ha="center", va="center", color=MUTED, fontsize=FONT_SIZE + 1)
    return figure


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", color=INK, fontsize=FONT_SIZE + 0.5, fontweight="bold", parse_math=False)


def finish(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    set_title(axes, title)
    axes.set_xlabel(x_label, color=MUTED, fontsize=FONT_SIZE, parse_math=False)
    axes.set_ylabel(y_label, color=MUTED, fontsize=FONT_SIZE, parse_math=False)
    axes.tick_params(which="both", colors=MUTED, labelsize=FONT_SIZE - 0.5, length=0, pad=5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(WIRE)
    axes.grid(axis="y", color=FAINT)
    axes.set_axisbelow(True)


def sorted_curves(axes: Axes, sides: dict[str, Array]) -> None:
    for side, values in sides.items():
        ordered = np.sort(values[np.isfinite(values)])[::-1]
        marker, width = "o" if len(ordered) <= 60 else "", 3 if side == "before" else 1.5
        ranks = np.arange(1, len(ordered) + 1)
        label = side.capitalize()
        axes.plot(ranks, ordered, color=SIDES[side], linewidth=width, marker=marker, ms=width + 2, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(THOUSANDS)
    axes.yaxis.set_major_formatter(THOUSANDS)
    axes.margins(x=0.02)
    add_legend(axes)


def add_legend(axes: Axes, markerscale: float = 1) -> None:
    """Above the plot, where it hides nothing."""
    if not axes.get_legend_handles_labels()[0]:
        return
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        markerscale=markerscale,
        frameon=False,
        fontsize=FONT_SIZE - 0.5,
        labelcolor=MUTED,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )
