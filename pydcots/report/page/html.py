"""The HTML page, and the card that a notebook shows. Neither holds a script or refers to another file."""

import base64
import io
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pydcots.outcome.outcome import Outcome, audit_of, protected_files
from pydcots.outcome.records import Status
from pydcots.report.amounts import Money
from pydcots.report.escaping import plain
from pydcots.report.lines import plan_rows
from pydcots.report.wording import periods as period_wording
from pydcots.report.wording import run_facts, text
from pydcots.report.wording import security as security_wording
from pydcots.report.wording import verdict as wording
from pydcots.runtime.files import PathLike, check_output_path, write_atomically

_TONES = {
    Status.IMPROVED: "good",
    Status.RESTORED: "good",
    Status.UNCHANGED: "neutral",
    Status.DEARER: "warning",
    Status.ISLANDED: "warning",
    Status.NO_PLAN: "warning",
    Status.NO_AC_SOLUTION: "bad",
    Status.INSECURE: "bad",
}
_RASTER_DPI = 160  # sharp on a dense screen, without a page of many megabytes
_MOST_LIMITS = 20  # The outage table marks the rest.


@dataclass(frozen=True)
class _Pictures:
    """Draws a plot when the template asks for it."""

    result: Outcome

    def __getitem__(self, kind: str) -> str:
        from matplotlib import style

        from pydcots.report.plots.kinds import PLOTS

        picture = io.BytesIO()
        # The user's own Matplotlib style must not change the page, and a fixed salt makes it repeatable.
        with style.context(["default", {"svg.hashsalt": "pydcots"}]):
            figure = PLOTS[kind](self.result)
            figure.savefig(picture, format="svg", dpi=_RASTER_DPI, metadata={"Date": None, "Creator": None})
        return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def write_page(result: Outcome, path: PathLike) -> None:
    check_output_path(path, inputs=protected_files(result))
    write_atomically(path, render_page(result))


def render_page(result: Outcome) -> str:
    from pydcots.report import measures
    from pydcots.report.page import highlights
    from pydcots.report.plots import drawing

    return _render(
        "page.html",
        result,
        pictures=_Pictures(result),
        overview=highlights.overview(result),
        flows=None if result.steps else highlights.switched_flows(result),
        congested_lines=highlights.congested_lines(result),
        redispatch=highlights.redispatch(result),
        alternatives=highlights.alternatives(result),
        worst_outages=highlights.worst_outages(result),
        limits=security_wording.limit_lists(result, _MOST_LIMITS),
        settings=highlights.settings(result),
        close_ups=drawing.MOST_CLOSE_UPS if len(result.network.buses) > drawing.MOST_NUMBERED_BUSES else 0,
        congested_percent=measures.CONGESTED_PERCENT,
    )


def render_card(result: Outcome) -> str:
    limits = security_wording.limit_lists(result, text.MOST_LIMITS)
    return _render("card.html", result, facts=text.all_facts(result), limits=limits)


def _render(template: str, result: Outcome, **more: Any) -> str:
    environment = Environment(
        loader=PackageLoader("pydcots.report.page"),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        result=result,
        audit=audit_of(result),
        plan=plan_rows(result),
        tone=_TONES[result.status],
        money=Money.of(result),
        wording=wording,
        periods=period_wording,
        security=security_wording,
        run=run_facts,
    )
    return environment.get_template(template).render(**more)


def _printable(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value
