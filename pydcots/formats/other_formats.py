"""Formats that pydcots does not read: how to tell each, and how to convert it."""

import io
import zipfile
import zlib
from pathlib import Path

_HEAD = 8000  # Bytes or characters in which a format names itself; a licence comment may come first.
_MOST_ENTRIES = 20  # Of an archive. A CGMES model has a file for each of a handful of profiles.
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_POWSYBL = (
    "pypowsybl.network.load({}).save('grid.mat', format='MATPOWER'). "
    "Such a model has no costs, so then give them with --costs."
)
CGMES = (
    "this is a CGMES (CIM) model, which pydcots does not read. Put its profiles (EQ, TP, SSH and any boundary files) "
    "in one zip, and convert that in Python with " + _POWSYBL.format("'model.zip'")
)
XIIDM = "this is PowSyBl's XIIDM (IIDM), which pydcots does not read. Convert it in Python with " + _POWSYBL.format(
    "path"
)
_PICKLE = "pydcots never opens a pickle, since one can run code. Save a pandapower net with pandapower.to_json."
_BY_SUFFIX = {
    ".py": "pydcots never runs a file. In Python, pass the dict that it returns to load_case.",
    ".xlsx": "spreadsheets are not read. If it is a pandapower net, pass pandapower.from_excel(path) to load_case.",
    ".sav": "this is PSS/E's binary SAV format, which pydcots does not read. Save it from PSS/E as a RAW file.",
    ".epc": "this is PSLF's EPC format, which pydcots does not read. Save it from PSLF as a PSS/E RAW file.",
    ".pwb": "this is a PowerWorld case, which pydcots does not read. Save it from PowerWorld as a PSS/E RAW file.",
    ".con": "this is a PSS/E list of outages, not a grid. Give the RAW file as the case, and this one as --outages.",
    ".uct": "this is UCTE-DEF, which pydcots does not read. Convert it in Python with " + _POWSYBL.format("path"),
    **dict.fromkeys([".p", ".pkl", ".pickle"], _PICKLE),
    **dict.fromkeys([".xiidm", ".iidm", ".jiidm", ".biidm"], XIIDM),
}
UNREAD_SUFFIXES = frozenset(_BY_SUFFIX)


def complaint_about_file(path: Path, content: bytes) -> str | None:
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    if content.startswith(_ARCHIVES):
        inside = XIIDM if "iidm" in Path(path.stem).suffix.lower() else _named_in(_archive_heads(content))
        return inside or "this is a compressed archive. Unpack it first."
    return None


def complaint_about_text(text: str) -> str | None:
    head = text.lstrip()[:_HEAD]
    if head.startswith("<"):
        return _named_in(head) or "this is HTML or XML, not a grid. If it was downloaded, download the raw file."
    return XIIDM if head.startswith("{") and '"caseDate"' in head and '"sourceFormat"' in head else None


def _named_in(head: str) -> str | None:
    if "/schema/iidm/" in head:
        return XIIDM
    return CGMES if any(space in head for space in ("iec.ch/TC57", "cim.ucaiug.io")) else None


def _archive_heads(content: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()[:_MOST_ENTRIES]
            return "".join(archive.open(entry).read(_HEAD).decode("latin-1") for entry in entries)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        return ""
