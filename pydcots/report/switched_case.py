"""The grid after switching, as a MATPOWER file."""

from collections.abc import Iterator
from pathlib import Path

from pydcots.formats.matpower.writer import matpower_text
from pydcots.outcome.outcome import Outcome, protected_files, shown_network, topology_of
from pydcots.report.escaping import plain
from pydcots.report.wording import periods as period_wording
from pydcots.report.wording import security as security_wording
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, write_atomically


def require_text_name(path: PathLike) -> None:
    """Other tools, and `load_case`, would take a file with these endings for another format."""
    if Path(path).suffix.lower() in (".mat", ".json"):
        raise InputError(f"A case is written as MATPOWER text, so name it {Path(path).with_suffix('.m')}, not {path}.")


def write_switched_case(result: Outcome, path: PathLike) -> None:
    """Without an AC solution the dispatch stays the original's, and the file says so."""
    require_text_name(path)
    solution = result.detail.after
    state = (solution.vm, solution.va, solution.p, solution.q) if solution else ()
    signature, rest = matpower_text(shown_network(result), topology_of(result), *state, name=Path(path).stem).split(
        "\n", 1
    )
    comments = [f"% {plain(comment)}" for comment in _comments(result)]
    write_atomically(path, "\n".join([signature, *comments, rest]), inputs=protected_files(result))


def _comments(result: Outcome) -> Iterator[str]:
    if result.periods:
        yield f"Loads and dispatch are those of {period_wording.shown(result)}."
    level = security_wording.level_of(result)
    if level != "none" and result.detail.after:
        if result.cost is None:
            yield f"The plan was NOT found to keep the security level {level}."
        else:
            yield f"The dispatch keeps the security level {level}. A plain OPF may cost less, and not keep it."
