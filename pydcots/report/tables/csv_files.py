"""A result's tables as CSV files."""

import pandas as pd

from pydcots.outcome.outcome import Outcome, audit_of, protected_files
from pydcots.report.escaping import for_csv
from pydcots.report.tables import grid, outages, periods, plan
from pydcots.report.tables.folders import OPTIONAL_TABLES, check_table_folder, make_folder, remove_stale, table_paths
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, write_atomically


def write_tables(result: Outcome, path: PathLike) -> None:
    """A file that is in the way of one optional table does not cost the user the others."""
    folder = check_table_folder(path, inputs=protected_files(result))
    makers = {
        "buses": grid.bus_table,
        "generators": grid.generator_table,
        "branches": grid.branch_table,
        "actions": plan.action_table,
        "constraints": plan.constraint_table,
    }
    if len(result.network.source.dcline):
        makers["dc_lines"] = grid.dc_line_table
    if audit_of(result):
        makers["outages"] = outages.outage_table
    if result.security and result.security.corrective is not None:
        makers["corrective"] = outages.corrective_table
    if result.periods:
        makers["periods"] = periods.period_table
    make_folder(folder)
    failures = []
    for name, target in table_paths(folder).items():
        try:
            if name not in makers:
                remove_stale(target, inputs=protected_files(result))
                continue
            if name in OPTIONAL_TABLES:
                check_table_folder(folder, inputs=protected_files(result), optional=[name])
            write_atomically(target, _csv(makers[name](result)))
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("\n".join(failures))


def _csv(table: pd.DataFrame) -> str:
    table = table.reset_index()
    texts = {
        name: column.map(lambda cell: for_csv(cell) if isinstance(cell, str) else cell)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**texts).to_csv(index=False, float_format="%.10g", lineterminator="\n")
