"""The worst loading after an outage, before against after the plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pydcots.network import Network
from pydcots.network.names import line_name
from pydcots.outcome.outcome import Outcome, audit_of
from pydcots.outcome.security import Audit, SecurityReport
from pydcots.report.wording.listing import compared
from pydcots.report.wording.outages import audits_to_show
from pydcots.report.wording.security import unsolved
from pydcots.runtime import plot_style as style

_NAMED_LINES = 4  # The lines that the plan overloads most get their names; more would hide the dots.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.2, 0.05  # As shares of the axes. Two names any nearer would overlap.


def plot_security(result: Outcome) -> Figure:
    report, audits = audit_of(result), audits_to_show(result)
    if report is None:
        return style.message_figure("This result has no outage audit.")
    sides = {
        side: np.array([outage.worst_loading_percent for outage in audit.by_outage], dtype=float)
        for side, audit in audits.items()
    }
    sides = {side: loadings for side, loadings in sides.items() if np.isfinite(loadings).any()}
    if not sides:
        return style.message_figure("There is no loading to show: it needs a solved outage and rated lines.")
    figure = style.new_figure(4.0 if len(sides) == 2 else 3.0)
    panels = figure.subplots(1, len(sides), squeeze=False)[0]
    if len(sides) == 2:
        _line_by_line(panels[0], result.network, report, audits["before"], audits["after"])
    outages = panels[-1]
    style.sorted_curves(outages, sides)
    outages.axhline(100, color=style.CONGESTED, linewidth=0.8, zorder=1)
    outages.set_ylim(0, 1.08 * max(100, *map(np.nanmax, sides.values())))
    which = f"{'Outages' if report.complete else 'Outages solved on AC'}, from the worst"
    if any(map(unsolved, audits.values())):
        which += f"\nNot shown, with no solution: {compared(audits, lambda audit: f'{unsolved(audit):,}')}"
    style.finish(outages, "Worst loading of each outage", which, "% of emergency rating")
    return figure


def _line_by_line(axes: Axes, network: Network, report: SecurityReport, before: Audit, after: Audit) -> None:
    """A line that is open on one side carries nothing there."""
    worst = [{line.line: line.worst_loading_percent for line in audit.by_line} for audit in (before, after)]
    rows = np.array(sorted(worst[0] | worst[1]), dtype=int)
    x, y = (np.array([side.get(row, 0.0) for row in rows.tolist()]) for side in worst)
    worsened = np.isin(rows, report.worsened_lines)
    top = 1.08 * max(100.0, x.max(initial=0), y.max(initial=0))
    axes.plot([0, top], [0, top], color=style.WIRE, linewidth=0.8, zorder=1)
    for draw_limit in (axes.axhline, axes.axvline):
        draw_limit(100, color=style.CONGESTED, linewidth=0.8, zorder=1)
    area, raster = 24 if len(rows) < 200 else 9, len(rows) > style.MOST_VECTOR_MARKS / 4
    axes.scatter(x[~worsened], y[~worsened], area, style.AFTER, linewidths=0, alpha=0.6, rasterized=raster)
    if worsened.any():
        label = f"Newly or further overloaded ({worsened.sum():,})"
        axes.scatter(x[worsened], y[worsened], area, style.CONGESTED, linewidths=0, label=label, rasterized=raster)
        style.add_legend(axes)
    named: list[complex] = []
    for line in np.flatnonzero(worsened)[np.argsort(-y[worsened])][:_NAMED_LINES]:
        place = complex(x[line], y[line])
        gaps = [(place - other) / top for other in named]
        if all(abs(gap.real) > _LABEL_WIDTH or abs(gap.imag) > _LABEL_HEIGHT for gap in gaps):
            named.append(place)
            look: dict[str, Any] = {
                "ha": "right",
                "color": style.CONGESTED,
                "size": style.FONT_SIZE - 1,
            } | style.AS_TEXT
            name = line_name(network, rows[line])
            axes.annotate(name, (x[line], y[line]), (-4, 3), textcoords="offset points", **look)
    axes.set(xlim=(-0.02 * top, top), ylim=(-0.02 * top, top))
    style.finish(axes, "Worst of each line", "Before, % of emergency rating", "After, % of emergency rating")
