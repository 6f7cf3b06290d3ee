"""The grid after switching, for the user's own tool."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydcots.formats.writing import SwitchedGrid, applied_to_net, case_file
from pydcots.outcome.outcome import Outcome, after_network, protected_files, topology_of
from pydcots.report.escaping import plain
from pydcots.report.wording import periods, security
from pydcots.runtime.files import PathLike, write_atomically


def write_switched_case(result: Outcome, path: PathLike) -> tuple[str, ...]:
    """Write it in the format that the suffix names, and return warnings about the file."""
    content, notes = case_file(Path(path), _switched_grid(result), [plain(comment) for comment in _comments(result)])
    write_atomically(path, content, inputs=protected_files(result))
    return notes


def to_pandapower(result: Outcome, net: Any) -> Any:
    """A copy of `net` with the plan applied, and the dispatch if there is an AC solution."""
    return applied_to_net(net, _switched_grid(result))


def _switched_grid(result: Outcome) -> SwitchedGrid:
    after = result.detail.after
    solution = (after.vm, after.va, after.p, after.q) if after else None
    return SwitchedGrid(after_network(result), topology_of(result), solution)


def _comments(result: Outcome) -> Iterator[str]:
    if result.periods:
        yield f"Loads and dispatch are those of {periods.shown(result)}."
    level = security.level_of(result)
    if level == "none" or not result.detail.after or result.command == "audit":
        return
    if result.cost is None:
        yield f"The plan was NOT found to keep the security level {level}."
    elif level == "priced":
        yield "The dispatch pays for overloads after outages, and some may remain. A plain OPF may cost less."
    elif level != "connected":  # which limits the plan, and not the dispatch
        yield f"The dispatch keeps the security level {level}. A plain OPF may cost less, and not keep it."
