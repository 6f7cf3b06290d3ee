"""How kernels are compiled, and where the machine code is kept.

The cache stands in for Numba's own, which misses a change in a file that a kernel calls, loads damaged code, and lets
two kinds of processor overwrite each other's. It uses private parts of Numba, so pyproject.toml caps Numba's version.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import platformdirs
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

F = TypeVar("F", bound=Callable[..., Any])

PACKAGES = ("kernels", "acopf", "powerflow")
"""Those that hold kernels."""

# NaN keeps its meaning, so that a solve that diverges is seen to.
_ARITHMETIC = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_IMPORT = re.compile(rf"^from (pydcots\.(?:{'|'.join(PACKAGES)})\b[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def compiled(function: F) -> F:
    """A kernel that Python calls. No kernel allocates, which spares it the counting of references to its arrays."""
    kernel: Any = numba.njit(function, fastmath=_ARITHMETIC, nogil=True, **_OPTIONS)
    if folder := cache_folder():
        kernel._cache = KernelCache(function, folder)
    return cast(F, kernel)


def inner(function: F) -> F:
    """A kernel that only other kernels call. It may assume finite numbers, which lets its maxima be vectorised.

    It is copied into each caller. Were it shared, its rounding would depend on which caller a process loaded first.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(function, fastmath=True, forceinline=True, **options))


def called(function: F) -> F:
    """A large kernel that others call from several places. It is not copied into them, and NaN keeps its meaning.

    All of its callers must lie under one `compiled` kernel, for the reason that `inner` gives.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(function, fastmath=_ARITHMETIC, **options))


def phase(function: F) -> F:
    """A named part of one kernel. It is compiled only as part of that, which saves compiling its callees twice."""
    return cast(F, numba.njit(function, inline="always"))


@cache
def cache_folder() -> Path | None:
    """The first that can be written. It is never in the package, whose folder may be read-only."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    homes = [*([Path(chosen) / "pydcots"] if chosen else []), platformdirs.user_cache_path("pydcots") / "kernels"]
    user = os.getuid() if sys.platform != "win32" else None
    folders = homes.copy()
    with suppress(OSError):  # on a full disk, Python finds no temporary folder
        folders.append(Path(tempfile.gettempdir()) / f"pydcots-kernels-{user}")
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder in homes or user in (None, folder.lstat().st_uid):  # nobody else may plant code for us to run
                return folder
    return None


def machine() -> tuple[str, ...]:
    """All that machine code depends on, apart from its source. The nodes of a cluster may differ, and share a home."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return (*map(str, processor), sys.version, numba.__version__, llvmlite.__version__)


def digest(paths: Iterable[Path], *more: str) -> str:
    parts = [*(path.read_bytes() for path in sorted(paths)), *map(str.encode, more)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def source_files(module: str) -> set[Path]:
    """This module's file, and those in `PACKAGES` that it imports from, directly or not."""
    found, waiting = set[Path](), [module]
    while waiting:
        name = getattr(sys.modules.get(waiting.pop()), "__file__", None)
        if name and Path(name) not in found:
            found.add(Path(name))
            for home, names in _IMPORT.findall(Path(name).read_text(encoding="utf-8")):
                waiting += [home, *(f"{home}.{each}" for each in re.findall(r"\w+", names))]
    return found


class KernelCache:
    """One file for each kernel, source, machine and signature. A file that cannot be read or written is a miss.

    A file opens with a checksum, because LLVM ends the process when it is given damaged code.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self.cache_path = str(folder)
        self._name, self._sources = function.__qualname__, digest(source_files(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, code):
            return None
        return CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # such code holds addresses in this process
            return
        path, code = self._path(signature), serialize.dumps(result._reduce())
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        with suppress(OSError):
            try:
                draft.write_bytes(_checksum(path, code) + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any) -> Path:
        key = digest((), self._sources, *machine(), *map(str, signature))
        return Path(self.cache_path) / f"{self._name}-{key}.kernel"


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the file's name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()
