"""The HTML page, and the card that a notebook shows. Neither holds a script or refers to another file."""

import base64
import io
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pydcots.outcome.outcome import Outcome, audit_of, is_switched, protected_files
from pydcots.outcome.records import Status
from pydcots.report.escaping import plain
from pydcots.report.wording import congestion, outages, periods, plan, run_facts, security, text, verdict
from pydcots.runtime.files import PathLike, check_output_path, write_atomically

_TONES = {
    Status.IMPROVED: "good",
    Status.RESTORED: "good",
    Status.UNCHANGED: "neutral",
    Status.AUDITED: "neutral",
    Status.DEARER: "warning",
    Status.ISLANDED: "warning",
    Status.NO_PLAN: "warning",
    Status.NO_AC_SOLUTION: "bad",
    Status.INSECURE: "bad",
}
_RASTER_DPI = 160  # sharp on a dense screen, without a page of many megabytes
_MOST_ROWS = 10  # of a listing. The tables have the rest.
_MOST_CORRECTIONS = 300  # An operator looks an outage up here, so it has room for far more than the worst.
_MOST_ACTIONS = 3  # for each of those


def write_page(result: Outcome, path: PathLike) -> None:
    check_output_path(path, inputs=protected_files(result))
    write_atomically(path, render_page(result))


def render_page(result: Outcome) -> str:
    # These load pandas and Matplotlib, which a notebook's card does not need.
    from pydcots.report.measures import CONGESTED_PERCENT
    from pydcots.report.page import highlights
    from pydcots.report.plots import drawing, substation

    outage_listings = [make(result, _MOST_ROWS) for make in (outages.overloads, outages.voltages, outages.failures)]
    return _render(
        "page.html",
        result,
        picture_of=partial(_picture, result),
        highlights=highlights,
        switched=is_switched(result),
        audit=audit_of(result),
        constraints=congestion.constraints(result, _MOST_ROWS),
        outage_listings=list(filter(None, outages.broken_limits(result, _MOST_ROWS) + outage_listings)),
        corrective=outages.corrective(result, _MOST_CORRECTIONS, _MOST_ACTIONS),
        close_ups=drawing.MOST_CLOSE_UPS if len(result.network.buses) > drawing.MOST_NUMBERED_BUSES else 0,
        most_substations=substation.MOST_SUBSTATIONS,
        congested_percent=CONGESTED_PERCENT,
    )


def render_card(result: Outcome) -> str:
    return _render("card.html", result, facts=text.all_facts(result), listings=text.listings(result))


def _picture(result: Outcome, kind: str) -> str:
    """A plot as a data URL. Empty where it has nothing to show, and would hold only a sentence."""
    from matplotlib import style

    from pydcots.report.plots.kinds import PLOTS

    picture = io.BytesIO()
    # The user's own Matplotlib style must not change the page, and a fixed salt makes it repeatable.
    with style.context(["default", {"svg.hashsalt": "pydcots"}]):
        figure = PLOTS[kind](result)
        if not figure.axes:
            return ""
        figure.savefig(picture, format="svg", dpi=_RASTER_DPI, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _render(template: str, result: Outcome, **more: Any) -> str:
    environment = Environment(
        loader=PackageLoader("pydcots.report.page"),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    wording = (congestion, outages, periods, plan, run_facts, security, verdict)
    environment.globals.update({module.__name__.rpartition(".")[2]: module for module in wording})
    environment.globals.update(result=result, tone=_tone(result))
    return environment.get_template(template).render(**more)


def _tone(result: Outcome) -> str:
    """A saving that weakens the grid, or an audit that finds a broken limit, is no good news."""
    weakens = result.security is not None and result.security.worse and not result.priced
    if _TONES[result.status] != "bad" and (weakens or (result.command == "audit" and security.breaches(result))):
        return "warning"
    return _TONES[result.status]


def _printable(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value
