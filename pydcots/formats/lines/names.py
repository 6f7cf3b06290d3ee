"""Lines as people name them: rows and ranges, the file's names, bus pairs, and files of these."""

import math
import os
import re
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from pydcots.formats.lines.files import read_line_list
from pydcots.formats.lines.index import LineIndex
from pydcots.formats.lines.text import LineText, is_rows
from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import InputError

Line = int | str | os.PathLike[str]
Lines = Line | Iterable[Line]


def resolve_lines(network: Network, given: Lines, what: str, notes: list[str] | None = None) -> tuple[int, ...]:
    """The 1-based branch rows that `given` names, in order and each once. Rows out of service are among them.

    An item is a row, a Path to a file of lines, or text as on the command line: rows and ranges ("3,10-20"), names,
    bus pairs ("101:102", "101:102:2") and file names. `what` is the option, with which messages start.
    What a file has that is passed over is added to `notes`.

    Raises InputError for an item that names no line, or that could mean several.
    """

    def read_file(path: Path) -> list[int]:
        return sorted(read_line_list(path, LineText(network), what, [] if notes is None else notes))

    text = LineText(network, read_file)
    rows: list[int] = []
    for item in _items(given, what):
        if isinstance(item, os.PathLike):
            rows += read_file(Path(item))
        elif isinstance(item, str):
            rows += text.rows(item, what)
        elif isinstance(item, bool) or not isinstance(item, Integral) or item < 1:
            raise InputError(f"The number of a line must be a whole number, 1 or more, not {item!r}.")
        else:
            rows.append(int(item))
    network.select_branches(rows)  # refuses a row that the file does not have
    return tuple(sorted(set(rows)))


def line_files(given: Lines | None) -> list[Path]:
    """The files that `resolve_lines` may read for `given`, so that a run does not write over them."""
    found = []
    for item in () if given is None else _items(given, "The option"):
        if isinstance(item, os.PathLike):
            found.append(os.fspath(item))
        elif isinstance(item, str) and not is_rows(item):
            found += [item.strip(), *(piece.strip() for piece in item.split(",")), *re.split(r"[,\s]+", item)]
    # Unlike pathlib's, these two never raise, whatever the text.
    paths = map(os.path.expanduser, dict.fromkeys(found))
    return [Path(path) for path in paths if os.path.isfile(path)]  # noqa: PTH113


def circuit_id(network: Network, row: int) -> str:
    """A RAW file's own id for the 1-based `row`. In other files, its place among its parallel lines: "1", "2"."""
    return LineIndex(network).circuit(row)


def bus_pair(network: Network, row: int) -> str:
    """The 1-based `row` as from bus, to bus and circuit id, such as "101:102:1". `resolve_lines` takes it back."""
    return LineIndex(network).pair(row)


def filter_lines(
    network: Network, min_kv: float | None = None, max_kv: float | None = None, no_transformers: bool = False
) -> Mask:
    """Mark the branches whose ends both have a base voltage from `min_kv` to `max_kv`, inclusive.

    With `no_transformers`, leave out those with a tap ratio or a shift, or between two base voltages.

    Raises InputError if the range is empty, or if the grid's file gives no base voltage at some branch.
    """
    for kv in (min_kv, max_kv):
        if kv is not None and (isinstance(kv, bool) or not isinstance(kv, Real) or not kv >= 0):
            raise InputError(f"A voltage must be a number of kV, zero or more, not {kv!r}.")
    low, high = min_kv or 0.0, math.inf if max_kv is None else max_kv
    if low > high:
        raise InputError(f"The lowest voltage to switch, {low:g} kV, is above the highest, {high:g} kV.")
    lines = network.branches
    ends = np.stack([lines.from_bus, lines.to_bus])
    kv_at_ends = network.source.bus[network.buses.row - 1, Bus.BASE_KV][ends]
    known = kv_at_ends > 0
    allowed = network.all_closed()
    if min_kv is not None or max_kv is not None:
        if not known.all():
            bus = network.buses.number[ends[~known]].min()
            raise InputError(
                f"Lines cannot be chosen by voltage: {network.name} gives no base voltage for bus {bus}. "
                "Fill in the buses' baseKV, or name the lines with --switchable."
            )
        allowed &= ((low <= kv_at_ends) & (kv_at_ends <= high)).all(axis=0)
    if no_transformers:
        allowed &= ~_has_ratio(network) & ~(known.all(axis=0) & (kv_at_ends[0] != kv_at_ends[1]))
    return allowed


def _has_ratio(network: Network) -> Mask:
    """MATPOWER gives a line the ratio 0, but converters give it 1: then no ratio is 0, and 1 marks nothing."""
    table = network.source.branch
    tap, shift = table[network.branches.row - 1][:, [Branch.TAP, Branch.SHIFT]].T
    return (shift != 0) | (tap != (0 if (table[:, Branch.TAP] == 0).any() else 1))


def _items(given: Lines, what: str) -> list[Line]:
    if isinstance(given, str | os.PathLike | Integral):
        return [given]
    if isinstance(given, bytes) or not isinstance(given, Iterable):
        raise InputError(f"{what} must be a list of 1-based branch rows or names, such as [11, 22], not {given!r}.")
    return list(given)
