"""The `check` and `cases` commands."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pydcots.cli import options as flags
from pydcots.cli.console import print_json, print_text, stdout_reserved
from pydcots.options.option import Group
from pydcots.options.settings import make_settings
from pydcots.runtime.files import FORMAT_VERSION

if TYPE_CHECKING:
    from pydcots.network.summary import CaseSummary


@flags.with_declared_options
def check(
    case: flags.Case,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    write_costs: Annotated[
        Path | None, flags.flag(Group.OUTPUT, "FILE", "Write a CSV file of the generators, to fill in for --costs.")
    ] = None,
    **options: Any,
) -> None:
    """Read a grid and summarise it, or list all of its problems. It needs no costs, and solves nothing."""
    from pydcots.formats import check_case, load_without_costs

    started = time.perf_counter()
    settings = make_settings(**flags.given(options))
    with stdout_reserved():
        grid = load_without_costs(case, pglib_dir=pglib_dir, conventions=settings.conventions, costs=settings.costs)
        summary = check_case(grid)
        if write_costs:
            from pydcots.formats.tables.costs import write_cost_template

            write_cost_template(grid, write_costs)
    if as_json:
        print_json({**_envelope(started), **asdict(summary)})
        return
    print_text(_describe(summary))
    if write_costs:
        print_text(f"Wrote {write_costs}. Fill in the costs, in $/h of power in MW, and give it as --costs.")


def cases(
    containing: Annotated[str, typer.Argument(metavar="[TEXT]", help="List only the names with this in them.")] = "",
    as_json: flags.Json = False,
) -> None:
    """List the PGLib-OPF grids that can be named as CASE, with their sizes."""
    from pydcots.formats.pglib import BUNDLED_RELEASE, list_cases

    started = time.perf_counter()
    found = [case for case in list_cases() if containing.lower() in case.name]
    if as_json:
        print_json({**_envelope(started), "release": BUNDLED_RELEASE, "cases": [asdict(case) for case in found]})
    elif found:
        heading = f"{f'PGLib-OPF v{BUNDLED_RELEASE}':<28}{'buses':>7}{'branches':>10}"
        print_text("\n".join([heading, *(f"{case.name:<28}{case.buses:>7}{case.branches:>10}" for case in found)]))
    else:
        print_text(f"No PGLib name contains {containing!r}.")


def _envelope(started: float) -> dict[str, object]:
    return {"format_version": FORMAT_VERSION, "status": "ok", "seconds": time.perf_counter() - started}


def _describe(grid: "CaseSummary") -> str:
    def in_service(kind: str) -> str:
        idle = grid.out_of_service[kind]
        return f"{getattr(grid, kind):,}" + (f", and {idle:,} out of service" if idle else "")

    rows = {
        "Buses": in_service("buses"),
        "Generators": in_service("generators"),
        "Branches": in_service("branches"),
        "Unrated": f"{grid.unrated_branches:,} of the branches" if grid.unrated_branches else "",
        "DC lines": in_service("dc_lines") if grid.dc_lines or grid.out_of_service["dc_lines"] else "",
        "Islands": f"{grid.islands:,}",
        "Load": f"{grid.load_mw:,.1f} MW, {grid.load_mvar:,.1f} MVAr",
        "Capacity": "unlimited" if grid.capacity_mw is None else f"{grid.capacity_mw:,.1f} MW",
        "Base": f"{grid.base_mva:g} MVA",
    }
    warnings = f"{len(grid.notes)} warning{'s' * (len(grid.notes) > 1)}"
    return "\n".join(
        [
            " ".join(grid.name.split()) + (f" (PGLib-OPF v{grid.release})" if grid.release else ""),
            *(f"  {label:<12}{value}" for label, value in rows.items() if value),
            f"The grid {'can be used' if grid.has_costs else 'was read'}, with {warnings}:"
            if grid.notes
            else "No problems found.",
            *(f"  - {note}" for note in grid.notes),
        ]
    )
