"""The commands under one name. Each imports the library only when it runs, so that `--help` is quick."""

import os
from typing import Annotated

import typer

from pydcots import __version__
from pydcots.cli import audit, grids, julia, study, switching
from pydcots.cli.options import GroupedCommand

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # loading Rich would double the time of --help
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Try: pydcots solve case24_ieee_rts__api --report report.html",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pydcots {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """AC-informed optimal transmission switching: which lines to switch, and what that saves."""
    from pydcots.runtime.worker import ONE_THREAD

    # BLAS reads these as it loads. Its threads only slow sparse work down, and take cores from the search.
    os.environ.update(ONE_THREAD)


app.command(cls=GroupedCommand)(switching.solve)
app.command(cls=GroupedCommand)(switching.evaluate)
app.command(cls=GroupedCommand)(audit.audit)
app.command(cls=GroupedCommand)(switching.train)
app.command(cls=GroupedCommand)(switching.report)
app.command(cls=GroupedCommand)(grids.check)
app.command(cls=GroupedCommand)(grids.cases)
app.command(cls=GroupedCommand)(study.study)
app.add_typer(julia.app, name="julia")
