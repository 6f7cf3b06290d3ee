"""The folder that a result's CSV files go into."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, check_output_path

TABLES = ("buses", "generators", "branches")
OPTIONAL_TABLES = {
    "dc_lines": rb"dc_line,label,in_service,from_bus,to_bus,pmin_mw,.*,cost_before,cost_after(,period)?",
    "outages": rb"outage,lines,label,from_bus,to_bus,status_before,.*,binding,defeating(,.*)?",
    "periods": rb"period,label,hours,load_mw,base_cost,.*,counted,shown(,.*)?",
    "actions": rb"step,action,name,line,from_bus,to_bus,circuit,.*,moves_circuits,coupler,.*",
    "constraints": rb"rank,line,name,from_bus,to_bus,circuit,outage,rating_mva,marginal_cost_before,.*",
    "corrective": rb"outage,lines,generators,overloaded,overload_mva,.*,worst_loading_percent_after(,.*)?",
}
"""Users give such names to lists of their own, so the header tells ours from theirs. Not every result has all."""
_LONGEST_HEADER = 4096  # bytes; several times any of ours


def table_paths(folder: Path) -> dict[str, Path]:
    return {name: folder / f"{name}.csv" for name in (*TABLES, *OPTIONAL_TABLES)}


def check_table_folder(path: PathLike, *, inputs: Sequence[PathLike | None], optional: Collection[str] = ()) -> Path:
    """The folder need not exist yet, but its parent must. `optional` names the optional tables to be written."""
    folder = Path(path).expanduser()
    if os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        for name, table in table_paths(folder).items():
            if name in TABLES or name in optional:
                check_output_path(table, inputs=inputs)
            if name in optional and table.exists() and table.stat().st_size and not _is_ours(table):
                raise InputError(
                    f"{table} is not a table that pydcots wrote, and will not be overwritten. "
                    "Move it, or name another folder for the tables."
                )
    elif os.path.lexists(folder):
        raise InputError(f"{folder} is a file. Name a folder for the tables.")
    else:
        check_output_path(folder)
    return folder


def remove_stale(table: Path, *, inputs: Sequence[PathLike | None]) -> None:
    """An earlier run's optional table would pass for this run's. Any other file of that name stays."""
    if _is_ours(table) and not any(source and same_place(table, Path(source)) for source in inputs):
        try:
            table.unlink()
        except OSError as error:
            raise InputError(f"{table} is from an earlier run, and cannot be removed: {error.strerror}.") from None


def make_folder(path: Path) -> None:
    try:
        path.expanduser().mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None


def same_place(first: Path, second: Path) -> bool:
    """Whether or not they exist. Case is ignored, as the usual disks of macOS and Windows ignore it."""
    return os.path.realpath(first.expanduser()).casefold() == os.path.realpath(second.expanduser()).casefold()


def _is_ours(table: Path) -> bool:
    try:
        if not table.is_file():
            return False
        with table.open("rb") as stream:
            header = stream.readline(_LONGEST_HEADER)
    except OSError:
        return False
    return re.fullmatch(OPTIONAL_TABLES[table.stem], header.rstrip()) is not None
