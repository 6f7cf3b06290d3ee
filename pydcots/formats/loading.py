"""From anything that names a grid to a checked Network."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from pydcots.formats import pglib
from pydcots.formats.fields import COST_TABLES, Fields, assemble_case
from pydcots.formats.matpower.structs import read_struct
from pydcots.formats.pandapower.net import is_pandapower, read_pandapower
from pydcots.formats.powermodels_json import is_powermodels, read_powermodels
from pydcots.formats.reading import read_file
from pydcots.formats.tables.costs import NO_COSTS, supply_costs
from pydcots.network import CaseData, Network
from pydcots.network.build import build_network, with_closable, with_solvable_jumpers, with_working_base
from pydcots.network.case_data import Conventions, Cost, Value
from pydcots.network.caveats import caveats
from pydcots.network.cost_rows import cost_complaint
from pydcots.network.problems import Problems
from pydcots.network.summary import CaseSummary, summarise
from pydcots.network.validation import validate
from pydcots.runtime.errors import InputError, require_choice
from pydcots.runtime.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

CaseLike = str | os.PathLike[str] | Mapping[str, Any] | Network
CostsLike: TypeAlias = "PathLike | pd.DataFrame | None"


class _Need(Enum):
    """What a grid must have. A power flow needs only a dispatch, and an OPF needs limits and costs."""

    DISPATCH = auto()
    LIMITS = auto()
    COSTS = auto()


class _Source(NamedTuple):
    fields: Fields
    name: str
    problems: Problems
    path: Path | None = None
    release: str | None = None


def load_case(
    case: CaseLike, *, pglib_dir: PathLike | None = None, conventions: str | None = None, costs: CostsLike = None
) -> Network:
    """Read and check a grid. Nothing in a file is run or imported.

    Args:
        case: A PGLib name such as "case14_ieee" or "case14_ieee__api@21.07"; the path of a MATPOWER .m or .mat file,
            a PSS/E .raw or .rawx file, or PowerModels' or pandapower's JSON; a PYPOWER or PowerModels dict; a
            pandapower net; or a Network, which comes back as it is unless `conventions` or `costs` changes it.
        pglib_dir: A folder of PGLib v21.07 files to use in place of a download. Defaults to PYDCOTS_PGLIB_DIR.
        conventions: "matpower", "pandapower" or "powermodels": whose reading holds where the tools differ. By default
            it is that of the format's own tool, and PowerModels' for PGLib.
        costs: A CSV file or DataFrame with the columns bus, id, c2, c1 and c0, in $/h and MW, in place of the grid's.

    Returns:
        The grid. Its `notes` hold the warnings.

    Raises:
        InputError: With all of the grid's problems.
        MissingDependencyError: The format needs an extra that is not installed.
    """
    network = _load(case, pglib_dir, conventions, costs, _Need.COSTS)
    if NO_COSTS in network.source.notes:
        raise InputError(f"{network.name}: {NO_COSTS}")
    return network


def check_case(
    case: CaseLike, *, pglib_dir: PathLike | None = None, conventions: str | None = None, costs: CostsLike = None
) -> CaseSummary:
    """Read a grid and summarise it. Nothing is solved, so it need have no costs.

    Args:
        case, pglib_dir, conventions, costs: As for `load_case`.

    Returns:
        Its size, its load and capacity in MW and Mvar, and the warnings.

    Raises:
        InputError: With all of the grid's problems.
        MissingDependencyError: The format needs an extra that is not installed.
    """
    network = load_without_costs(case, pglib_dir=pglib_dir, conventions=conventions, costs=costs)
    return summarise(network, has_costs=NO_COSTS not in network.source.notes)


def load_without_costs(
    case: CaseLike, *, pglib_dir: PathLike | None = None, conventions: str | None = None, costs: CostsLike = None
) -> Network:
    """As `load_case`, but a grid with no costs gets zeros and a note. It is for looking at, not for solving."""
    return _load(case, pglib_dir, conventions, costs, _Need.LIMITS)


def load_for_power_flow(
    case: CaseLike, *, pglib_dir: PathLike | None = None, conventions: str | None = None, costs: CostsLike = None
) -> Network:
    """The grid with the file's own dispatch. It need have nothing that only an OPF reads, such as costs."""
    network = _load(case, pglib_dir, conventions, costs, _Need.DISPATCH)
    return replace(network, notes=tuple(note for note in network.notes if note != NO_COSTS))


def _load(
    case: CaseLike, pglib_dir: PathLike | None, conventions: str | None, costs: CostsLike, need: _Need
) -> Network:
    if conventions is not None:
        require_choice("conventions", str(conventions), [each.value for each in Conventions])
    if isinstance(case, Network):
        return _read_again(case, Conventions(conventions or case.conventions), costs)
    fields, name, problems, path, release = _read(case, pglib_dir, for_power_flow=need is _Need.DISPATCH)
    if conventions or release:
        fields.conventions = Conventions(conventions or Conventions.POWERMODELS)
    if need is _Need.DISPATCH and costs is None and not _has_usable_costs(fields):
        fields.values = {name: value for name, value in fields.values.items() if name not in COST_TABLES}
    supply_costs(fields, costs, problems, required=need is _Need.COSTS)
    return _finish(replace(assemble_case(fields, name, problems), path=path, release=release), problems)


def _has_usable_costs(fields: Fields) -> bool:
    gen, table = fields.values.get("gen", ()), fields.values.get("gencost")
    if not isinstance(table, np.ndarray) or table.shape[1] < len(Cost) or len(table) not in (len(gen), 2 * len(gen)):
        return False
    return not any(map(cost_complaint, table[: len(gen)]))


def _read(case: CaseLike, pglib_dir: PathLike | None, *, for_power_flow: bool) -> _Source:
    if isinstance(case, Mapping):
        return _read_object(case, for_power_flow)
    if not isinstance(case, str | os.PathLike):
        raise InputError(
            f"A case is a path, a PGLib name, a PYPOWER dict, a pandapower net or a Network, not {type(case).__name__}."
        )
    path = _locate(os.fspath(case), pglib_dir)
    problems = Problems(str(path))
    fields, release = read_file(path, problems, for_power_flow=for_power_flow)
    return _Source(fields, path.stem.removeprefix(pglib.PREFIX), problems, path.resolve(), release)


def _locate(text: str, pglib_dir: PathLike | None) -> Path:
    if not text.strip():
        raise InputError("The case is empty. Give a file, or a PGLib name from `pydcots cases`.")
    # Unlike pathlib's, these two never raise, whatever the text.
    if pglib.is_name(text) and not os.path.isfile(text):  # noqa: PTH113
        return pglib.find_case(text, pglib_dir)
    return Path(os.path.expanduser(text))  # noqa: PTH111


def _read_object(case: Mapping[str, Any], for_power_flow: bool) -> _Source:
    read: Callable[[Any, Problems], Fields]
    if is_pandapower(case):
        tool, read = "pandapower net", partial(read_pandapower, for_power_flow=for_power_flow)
    elif is_powermodels(case):
        tool, read = "PowerModels dict", read_powermodels
    else:
        tool, read = "PYPOWER dict", read_struct
    name, problems = case.get("name"), Problems(f"The {tool}")
    fields = read(case, problems)
    fields.values.pop("name", None)
    return _Source(fields, name if isinstance(name, str) and name else "grid", problems)


def _finish(case: CaseData, problems: Problems) -> Network:
    validate(case, problems)
    case = with_solvable_jumpers(with_working_base(case), problems)
    network = build_network(case)
    # The warnings go into the source, so that a grid which is stored or scaled keeps them.
    found = caveats(network, problems)
    repairs = network.notes[: len(network.notes) - len(case.notes)]
    return replace(network, source=replace(case, notes=case.notes + found), notes=repairs + case.notes + found)


def _read_again(network: Network, conventions: Conventions, costs: CostsLike) -> Network:
    case, problems = network.source, Problems(network.name)
    if conventions == case.conventions and costs is None:
        return network
    # The old warnings go. Each is matched by its text up to the colon, as the reader names elements its own way.
    outdated = {note.partition(": ")[0] for note in caveats(network, problems)}
    notes = [note for note in case.notes if note.partition(": ")[0] not in outdated]
    if costs is not None:
        values: dict[str, Value] = {table: getattr(case, table) for table in ("bus", "gen", "branch", "gencost")}
        if NO_COSTS in notes:
            del values["gencost"]
        values |= {f"{table}_name": tuple(zip(names)) for table, names in case.labels.items()}
        fields = Fields({**values, "baseMVA": np.array([[case.base_mva]])})
        supply_costs(fields, costs, problems, required=True)
        case = replace(case, gencost=assemble_case(fields, case.name, problems).gencost)
        notes = [note for note in dict.fromkeys(notes + fields.notes) if note != NO_COSTS]
    again = _finish(replace(case, conventions=conventions, notes=tuple(notes)), problems)
    return with_closable(again, network.closed_rows(network.all_closed()))
