"""The grid after switching, as a MATPOWER file."""

from pathlib import Path

from pydcots.files import PathLike, write_atomically
from pydcots.formats.writer import matpower_text
from pydcots.switching.result import Result


def write_switched_case(result: Result, path: PathLike) -> None:
    """Without an AC solution the dispatch stays the original's, and the file says so."""
    network, solution = result.network, result._after
    state = (solution.vm, solution.va, solution.p, solution.q) if solution else ()
    text = matpower_text(network, ~network.select_branches(result.opened), *state, name=Path(path).stem)
    write_atomically(path, text, inputs=result._protected)
