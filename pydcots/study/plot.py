"""A study at a glance: saving against time, by method and grid."""

import math
import os
from itertools import cycle
from typing import TYPE_CHECKING, Any

from pydcots.report.escaping import plain
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike
from pydcots.study.api import load_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_NEEDED = ("case", "method", "seconds", "saving_percent")
_ACROSS, _MOST_GRIDS = 3, 60
_MARKERS = "osD^vPX"  # Seven, against ten colours, so that 70 methods all look different.
_QUICKEST = 1e-3  # Seconds. A logarithmic axis has no zero.


def plot_study(study: "PathLike | DataFrame") -> "Figure":
    """Draw each run's saving against its time, with a panel for each grid and a mark for each method.

    Args:
        study: A study's folder, or the table from `run_study` or `load_study`, whole or in part.

    Returns:
        A Matplotlib figure, made without pyplot. Under each panel stand the methods that had a run without a saving.

    Raises:
        InputError: It is not a study, or has more than 60 grids.
    """
    from matplotlib import colormaps
    from matplotlib.lines import Line2D

    from pydcots.runtime import plot_style as style

    runs = load_study(study) if isinstance(study, str | os.PathLike) else study
    if missing := [name for name in _NEEDED if name not in getattr(runs, "columns", ())]:
        raise InputError(f"A study's folder or table is needed, and this has no column {missing[0]!r}.")
    grids = list(runs.groupby("case", sort=False))
    if not grids:
        return style.message_figure("This study has no run.")
    if len(grids) > _MOST_GRIDS:
        raise InputError(f"The study has {len(grids)} grids. Give the rows of at most {_MOST_GRIDS}.")
    looks = zip(runs["method"].unique(), cycle(range(10)), cycle(_MARKERS))
    marks: dict[str, dict[str, Any]] = {
        method: {"color": colormaps["tab10"](colour), "marker": marker} for method, colour, marker in looks
    }
    across = min(len(grids), _ACROSS)
    down = math.ceil(len(grids) / across)
    figure = style.new_figure(0.5 + 2.7 * down)
    for place, (grid, its_runs) in enumerate(grids, start=1):
        axes = figure.add_subplot(down, across, place)
        style.finish(
            axes, plain(str(grid)), _draw(axes, its_runs, marks), "Saving, %" if (place - 1) % across == 0 else ""
        )
    handles = [Line2D([], [], linestyle="", **mark) for mark in marks.values()]
    legend = figure.legend(
        handles, [plain(str(method)) for method in marks], loc="outside upper center", ncols=7, frameon=False
    )
    for text in legend.get_texts():
        text.set(**style.AS_TEXT)
    return figure


def _draw(axes: "Axes", runs: "DataFrame", marks: dict[str, dict[str, Any]]) -> str:
    """Returns the label of the time axis, which names what could not be drawn."""
    drawn = runs.dropna(subset=["saving_percent", "seconds"])
    for method, its in drawn.groupby("method", sort=False):
        axes.plot(
            its["seconds"].clip(lower=_QUICKEST), its["saving_percent"], linestyle="", alpha=0.85, **marks[method]
        )
    axes.axhline(0, color="grey", linewidth=0.8, zorder=1)
    seconds = drawn["seconds"].clip(lower=_QUICKEST) if len(drawn) else [1.0]
    axes.set_xscale("log")
    axes.set_xlim(10 ** math.floor(math.log10(min(seconds)) - 0.05), 10 ** math.ceil(math.log10(max(seconds)) + 0.05))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    without = ", ".join(plain(str(method)) for method in runs.loc[runs["saving_percent"].isna(), "method"].unique())
    return "Seconds" + (f"\nNo saving to show: {without}" if without else "")
