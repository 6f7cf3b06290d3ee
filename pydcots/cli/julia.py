"""`pydcots julia`: set up and check the engine 'powermodels'."""

from typing import TYPE_CHECKING

import typer

from pydcots.cli.console import print_text
from pydcots.runtime.errors import SolverError

if TYPE_CHECKING:
    from pydcots.engines.protocol import Engine

app = typer.Typer(help="Set up and check Julia, for --engine powermodels.", no_args_is_help=True)


@app.command()
def install() -> None:
    """Download Julia and PowerModels with its solvers, and compile the models. Run it again to repair them."""
    from pydcots.engines.powermodels import installation

    installation.install()
    print_text("Compiling the models. This takes a few minutes, once.")
    _start_and_print_versions()
    print_text("Julia is set up. Confirm its results with `pydcots julia check`.")


@app.command()
def check() -> None:
    """Print the versions, and solve a tiny case with every formulation against the embedded engine's values."""
    engine = _start_and_print_versions()
    from pydcots.engines.powermodels.check import TOLERANCE, compare_with_embedded

    print_text("\nA three-bus case, in $/h (the price in $/MWh). The embedded engine computes the known values now.")
    print_text(f"{'Problem':<24}{'Known':>12}{'PowerModels':>14}")
    failed = []
    for comparison in compare_with_embedded(engine):
        known, found = ("-" if value is None else f"{value:.2f}" for value in (comparison.known, comparison.found))
        verdict = "ok" if comparison.agrees else "FAILED"
        print_text(f"{comparison.problem:<24}{known:>12}{found:>14}  {verdict}")
        if not comparison.agrees:
            failed.append(comparison)
    if failed:
        names = ", ".join(each.problem for each in failed)
        causes = "".join(f"\n\n{each.problem}: {each.failure}" for each in failed if each.failure)
        raise SolverError(f"PowerModels did not give the known value, within {TOLERANCE:.1%}, for {names}.{causes}")
    print_text(f"All agree within {TOLERANCE:.1%}.")


def _start_and_print_versions() -> "Engine":
    from pydcots.engines import start_engine

    engine = start_engine("powermodels", progress=True)
    for name, version in sorted(engine.versions().items()):
        print_text(f"{name} {version}")
    return engine
