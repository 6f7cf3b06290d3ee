"""Safe writing, and the envelope of every JSON file that pydcots stores."""

import json
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydcots.runtime.errors import InputError

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 1
MOST_DOCUMENT_BYTES = 500_000_000
"""Reading a file takes some ten times its size in memory."""


def check_output_path(path: PathLike, *, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a path that cannot be written or that is one of `inputs`. Call it before long work."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file to write.")
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file. Name a file to write.")
        folder = target.resolve().parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
        if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {target}: permission denied.")
        for source in inputs:
            if source is not None and target.exists() and Path(source).exists() and target.samefile(source):
                raise InputError(f"{target} is an input of this run and will not be overwritten. Choose another name.")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return target


def write_atomically(path: PathLike, content: str | bytes, *, inputs: Iterable[PathLike | None] = ()) -> None:
    """Leave either the old file or the whole new one, whenever the process dies."""
    target = check_output_path(path, inputs=inputs).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_document(
    path: PathLike, kind: str, body: Mapping[str, Any], *, inputs: Iterable[PathLike | None] = ()
) -> None:
    document = {"format_version": FORMAT_VERSION, "kind": kind, **body}
    text = json.dumps(document, allow_nan=False) + "\n"
    if len(text) > MOST_DOCUMENT_BYTES:
        raise InputError(f"Cannot write {path}: it would have {len(text) / 1e6:,.0f} MB, and {_size_limit(kind)}.")
    write_atomically(path, text, inputs=inputs)


def read_document(path: PathLike, kind: str) -> dict[str, Any]:
    """Read what `write_document` stored. Migrations from older format versions belong here."""
    content = _read_within_limit(path, kind)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a pydcots {kind} file: it is not valid JSON ({error}).") from None
    if not isinstance(document, dict) or not isinstance(document.get("format_version"), int):
        raise InputError(f"{path} is not a pydcots {kind} file: it has no format_version.")
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {document['format_version']}, and this pydcots reads up to "
            f"{FORMAT_VERSION}. Upgrade pydcots."
        )
    if document.get("kind") != kind:
        raise InputError(f"{path} is not a pydcots {kind} file: its kind is {document.get('kind')!r}.")
    return document


def _read_within_limit(path: PathLike, kind: str) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe has no size to go by.
            content = b"" if size > MOST_DOCUMENT_BYTES else stream.read(size or MOST_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(content)) > MOST_DOCUMENT_BYTES:
        raise InputError(f"{path} is too large: {_size_limit(kind)}.")
    return content


def _size_limit(kind: str) -> str:
    return f"a pydcots {kind} file may have at most {MOST_DOCUMENT_BYTES / 1e6:,.0f} MB"
