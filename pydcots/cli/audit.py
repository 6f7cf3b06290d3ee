"""`audit`."""

from typing import Any

from pydcots.cli import options as flags
from pydcots.cli.console import stdout_reserved
from pydcots.cli.outputs import Outputs
from pydcots.options.settings import make_settings


@flags.with_declared_options
def audit(
    case: flags.Case,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
    write_case: flags.WriteCase = None,
    report: flags.Report = None,
    tables: flags.Tables = None,
    **options: Any,
) -> None:
    """Study the outages of a grid at its own dispatch. It needs no costs."""
    settings = make_settings(**flags.given(options))
    outputs = Outputs(as_json=as_json, output=output, write_case=write_case, report=report, tables=tables)
    with stdout_reserved():
        from pydcots.api.audit import audit_inputs, run_audit

        inputs = audit_inputs(case, settings, pglib_dir)
        outputs.check_for_run(inputs)
        result = run_audit(inputs, progress=True)
    outputs.deliver(result)
