"""A file's bytes, its text and its format, whatever it is called and however it was saved."""

import codecs
import json
from collections import Counter
from pathlib import Path
from typing import Any

from pydcots.formats import pglib
from pydcots.formats.fields import Fields
from pydcots.formats.matpower.m_file import read_matpower
from pydcots.formats.matpower.mat_file import read_mat
from pydcots.formats.matpower.structs import read_struct
from pydcots.formats.other_formats import complaint_about_file, complaint_about_text
from pydcots.formats.pandapower.json_file import decode_net, is_pandapower_json
from pydcots.formats.pandapower.net import read_pandapower
from pydcots.formats.powermodels_json import is_powermodels, read_powermodels
from pydcots.formats.psse.raw import is_psse, read_psse
from pydcots.formats.psse.records import is_rawx, read_rawx_records, read_records
from pydcots.network.problems import Problems
from pydcots.runtime.errors import InputError

MAX_BYTES = 200_000_000  # Seven times the largest PGLib file. Reading takes some ten times a file's size in memory.

_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # UTF-32's mark starts with UTF-16's
# Latin-1 becomes Windows-1252, but for the five bytes that only Latin-1 defines.
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}


def read_file(path: Path, problems: Problems, *, for_power_flow: bool = False) -> tuple[Fields, str | None]:
    """The file's fields, and the PGLib release that its header names."""
    content = read_bytes(path)
    if content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI", b""):
        return read_mat(content, problems), None
    if complaint := complaint_about_file(path, content):
        problems.stop(complaint)
    if path.suffix.lower() == ".mat" and content:
        problems.stop("this is not a MAT-file of version 5 to 7. Save it with save('grid.mat', 'mpc', '-v7').")
    text, is_guessed = decode_text(content)
    if not text.strip():
        problems.stop("the file is empty.")
    if "\0" in text:
        problems.stop("this is binary data, not a grid. pydcots reads .m, .mat, .raw, .rawx and .json grids.")
    if complaint := complaint_about_text(text):
        problems.stop(complaint)
    if is_psse(path, text):
        fields = read_psse(read_records(text, problems), problems, for_power_flow=for_power_flow)
    elif path.suffix.lower() in (".json", ".rawx") or text.lstrip().startswith("{"):
        fields = _read_json(text, problems, for_power_flow)
    else:
        fields = read_matpower(text, path.stem, problems)
    if is_guessed and not all(str(value).isascii() for value in fields.values.values()):
        fields.notes.append("Names that are not UTF-8 were read as Windows-1252. If they look wrong, save as UTF-8.")
    return fields, pglib.release_in_header(text)


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}. Name a grid's file.")
        if size > MAX_BYTES:
            raise InputError(
                f"{path} is too large: it has {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:g} MB."
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"Cannot read {path}: there is no such file.{pglib.suggestion(path.stem)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error}.") from None


def decode_text(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess. The numbers are the same whichever it is."""
    encoding, is_guessed = wide_encoding(content), False
    try:
        text = content.decode(encoding, "replace") if encoding else content.decode()
    except UnicodeDecodeError:  # line by line, as a file that went through two editors has both encodings
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text, is_guessed = "".join(map(_decode_line, lines)), True
    return text.replace("\ufeff", "").rstrip("\x1a\0"), is_guessed


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by the file's byte order mark or by its zeros. None for an encoding that extends ASCII."""
    for encoding in _WIDE_ENCODINGS:
        if content.startswith("\ufeff".encode(encoding)):
            return encoding
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_WINDOWS_1252)


def parse_json(text: str, problems: Problems) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            problems.add(f"the key {key[:40]!r} is a duplicate: one object has it twice.", kind="key")
        return members

    try:
        return json.loads(text.replace("\r\n", "\n").replace("\r", "\n"), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        problems.stop(f"this is not valid JSON, or it is truncated ({error.msg}, column {error.colno}).", error.lineno)
    except (RecursionError, ValueError):
        problems.stop("this JSON is nested too deeply, or holds a number that is too long.")


def _read_json(text: str, problems: Problems, for_power_flow: bool) -> Fields:
    data = parse_json(text, problems)
    if is_pandapower_json(data):
        return read_pandapower(decode_net(data, problems), problems, for_power_flow=for_power_flow)
    if is_rawx(data):
        return read_psse(read_rawx_records(data, problems), problems, for_power_flow=for_power_flow)
    if isinstance(data, dict) and "format_version" in data and "bus" not in data:
        problems.stop("this is output of pydcots, not a grid.")
    if not isinstance(data, dict) or not ("bus" in data or "nw" in data):
        problems.stop("this JSON is not PowerModels network data, a pandapower net or RAWX: it has no bus table.")
    return read_powermodels(data, problems) if is_powermodels(data) else read_struct(data, problems)
