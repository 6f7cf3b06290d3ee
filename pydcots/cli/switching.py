"""`solve`, `evaluate`, `train` and `report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pydcots.cli import options as flags
from pydcots.cli.console import print_json, print_text, stdout_reserved
from pydcots.cli.outputs import Outputs
from pydcots.options.option import Group
from pydcots.options.settings import make_settings
from pydcots.runtime.files import check_output_path
from pydcots.runtime.interrupts import uninterrupted


@flags.with_declared_options
def solve(
    case: flags.Case,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
    write_case: flags.WriteCase = None,
    report: flags.Report = None,
    tables: flags.Tables = None,
    **options: Any,
) -> None:
    """Find lines to switch, check the plan on AC, and audit it for outages."""
    settings = make_settings(**flags.given(options))
    outputs = Outputs(as_json=as_json, output=output, write_case=write_case, report=report, tables=tables)
    with stdout_reserved():
        from pydcots.api.inputs import load_grid, solve_inputs
        from pydcots.api.pipeline import run_solve

        inputs = solve_inputs(load_grid(case, settings, pglib_dir), settings)
        outputs.check_for_run(inputs)
        result = run_solve(inputs, progress=True)
    outputs.deliver(result)


@flags.with_declared_options
def evaluate(
    case: flags.Case,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
    write_case: flags.WriteCase = None,
    report: flags.Report = None,
    tables: flags.Tables = None,
    **options: Any,
) -> None:
    """Find the AC cost of a plan of your own, and audit it for outages."""
    settings = make_settings(**flags.given(options))
    outputs = Outputs(as_json=as_json, output=output, write_case=write_case, report=report, tables=tables)
    with stdout_reserved():
        from pydcots.api.inputs import evaluate_inputs, load_grid
        from pydcots.api.pipeline import run_evaluate

        inputs = evaluate_inputs(load_grid(case, settings, pglib_dir), settings)
        outputs.check_for_run(inputs)
        result = run_evaluate(inputs, progress=True)
    outputs.deliver(result)


@flags.with_declared_options
def train(
    case: flags.Case,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    output: Annotated[
        Path | None, flags.flag(Group.OUTPUT, "FILE", "Save the parameters, for 'pydcots solve --parameters'.")
    ] = None,
    **options: Any,
) -> None:
    """Fit the DC model's parameters to the AC-OPF."""
    settings = make_settings(**flags.given(options))
    with stdout_reserved():
        from pydcots.api.inputs import input_files, load_grid
        from pydcots.api.training import run_train
        from pydcots.report.wording.text import describe_training

        grid = load_grid(case, settings, pglib_dir)
        if output:
            check_output_path(output, inputs=input_files(grid, settings))
        training = run_train(grid, settings, progress=True)
    with uninterrupted():
        if output:
            training.save(output)
        if as_json:
            print_json(training.to_dict())
        else:
            print_text(describe_training(training))


def report(
    saved: Annotated[Path, typer.Argument(metavar="RESULT", help="A file that --output wrote.")],
    as_json: flags.Json = False,
    write_case: flags.WriteCase = None,
    report: flags.Report = None,
    tables: flags.Tables = None,
) -> None:
    """Show a saved result, or turn it into other files."""
    from pydcots.api.result import load_result
    from pydcots.outcome.outcome import protected_files

    outputs = Outputs(as_json=as_json, write_case=write_case, report=report, tables=tables)
    result = load_result(saved)
    outputs.check(result.network, inputs=[saved, *protected_files(result)])
    outputs.deliver(result)
