"""A switched grid in the format that its file name asks for: MATPOWER text, or the input's own format."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from pydcots.formats.loading import CaseLike, load_for_power_flow
from pydcots.formats.matpower.writer import matpower_text
from pydcots.formats.matpower.written_case import dispatched, switched_case, writing_notes
from pydcots.formats.other_formats import UNREAD_SUFFIXES
from pydcots.formats.pandapower.json_file import decode_net, encode_net, is_pandapower_json
from pydcots.formats.pandapower.net import is_pandapower
from pydcots.formats.pandapower.writer import switched_net
from pydcots.formats.psse.checks import check_records
from pydcots.formats.psse.raw import is_psse
from pydcots.formats.psse.records import is_rawx, read_rawx_records, read_records
from pydcots.formats.psse.writer import edit_rawx, edited_raw, plan_edits
from pydcots.formats.reading import decode_text, parse_json, read_bytes, wide_encoding
from pydcots.formats.switching import Switching
from pydcots.network import Network
from pydcots.network.problems import Problems
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import InputError

_OWN_FORMATS = {".raw": "a PSS/E RAW file", ".rawx": "a PSS/E RAWX file", ".json": "a pandapower net's JSON file"}


class SwitchedGrid(NamedTuple):
    network: Network
    """With its splits."""
    closed: Mask
    solution: tuple[Array, Array, Array, Array] | None
    """vm, va, p and q, as `matpower_text` takes them."""


def check_case_format(path: Path, network: Network) -> None:
    """Raise InputError unless this grid can be written in the format that the suffix names."""
    suffix, source, instead = path.suffix.lower(), network.source.path, path.with_suffix(".m")
    if suffix == ".mat" or suffix in UNREAD_SUFFIXES:
        raise InputError(f"A case is not written as a {suffix} file. For MATPOWER text, name it {instead}, not {path}.")
    if suffix not in _OWN_FORMATS:
        return
    rule = f"{path} can be written only where the input is {_OWN_FORMATS[suffix]}, since it is a changed copy of that"
    if source is None:
        way = " For a net in Python, use result.to_pandapower(net)." if suffix == ".json" else ""
        raise InputError(f"{rule}. {network.name} was not read from a file.{way} For MATPOWER text, name it {instead}.")
    try:
        own = _suffix_of(source)
    except InputError as error:
        raise InputError(f"{rule}. {error}") from None
    if own != suffix:
        way = f", or {path.with_suffix(own)} for the input's format" if own else ""
        raise InputError(f"{rule}. {source} is not. Name it {instead} for MATPOWER text{way}.")


def case_file(path: Path, grid: SwitchedGrid, comments: list[str]) -> tuple[bytes, tuple[str, ...]]:
    """The content for `path`, and warnings. MATPOWER text holds the `comments`. Elsewhere they are warnings too."""
    check_case_format(path, grid.network)
    suffix, source = path.suffix.lower(), grid.network.source.path
    if suffix not in _OWN_FORMATS or source is None:
        text = matpower_text(grid.network, grid.closed, *grid.solution or (), name=path.stem, comments=comments)
        return text.encode(), writing_notes(grid.network)
    switching = _switching(source, grid, f"{source} has changed since {grid.network.name} was solved.")
    write = {".raw": _raw_file, ".rawx": _rawx_file, ".json": _net_file}[suffix]
    content, notes = write(read_bytes(source), switching, Problems(str(source)))
    unsolved = [] if grid.solution else ["The plan has no AC solution, so the file's dispatch is left as it was."]
    return content, (*comments, *unsolved, *notes)


def applied_to_net(net: Any, grid: SwitchedGrid) -> Any:
    """A copy of the pandapower net with the plan and the dispatch. Raises InputError if it is another grid."""
    if not is_pandapower(net):
        raise InputError(f"to_pandapower takes the pandapower net that was solved, not {type(net).__name__}.")
    return switched_net(net, _switching(net, grid, f"This net is not the one that {grid.network.name} was read from."))


def _suffix_of(source: Path) -> str | None:
    """That of the file's format, if it can be written."""
    text, _ = decode_text(read_bytes(source))
    if is_psse(source, text):
        return ".raw"
    data = parse_json(text, Problems(str(source))) if text.lstrip().startswith("{") else None
    return ".json" if is_pandapower_json(data) else ".rawx" if is_rawx(data) else None


def _switching(given: CaseLike, grid: SwitchedGrid, complaint: str) -> Switching:
    after = switched_case(grid.network, grid.closed)
    switching = Switching(
        given=load_for_power_flow(given).source,
        point=grid.network,
        after=dispatched(after, grid.network, *grid.solution) if grid.solution else after,
        is_solved=grid.solution is not None,
    )
    if not switching.is_same_grid():
        raise InputError(f"{complaint} Its buses, generators or branches differ, so the plan cannot be applied to it.")
    return switching


def _raw_file(content: bytes, switching: Switching, problems: Problems) -> tuple[bytes, list[str]]:
    """Names keep their bytes, whatever their encoding."""
    encoding, errors = (wide, "surrogatepass") if (wide := wide_encoding(content)) else ("utf-8", "surrogateescape")
    text = content.decode(encoding, errors)
    raw = read_records(text.replace("\ufeff", " ").rstrip("\x1a\0"), problems)
    check_records(raw, problems)
    edits = plan_edits(raw, switching)
    return edited_raw(text, raw, edits).encode(encoding, errors), edits.notes


def _rawx_file(content: bytes, switching: Switching, problems: Problems) -> tuple[bytes, list[str]]:
    data = parse_json(decode_text(content)[0], problems)
    raw = read_rawx_records(data, problems)
    check_records(raw, problems)
    edits = plan_edits(raw, switching)
    edit_rawx(data, edits)
    return json.dumps(data, indent=1).encode(), edits.notes


def _net_file(content: bytes, switching: Switching, problems: Problems) -> tuple[bytes, list[str]]:
    data = parse_json(decode_text(content)[0], problems)
    return encode_net(switched_net(decode_net(data, problems), switching), data).encode(), []
