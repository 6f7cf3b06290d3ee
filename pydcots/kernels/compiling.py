"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
import platformdirs
from numba.core import caching

F = TypeVar("F", bound=Callable[..., Any])

PACKAGES = ("kernels", "acopf", "powerflow")
"""Those that hold kernels."""

# NaN keeps its meaning, so that a solve that diverges is seen to.
_ARITHMETIC = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: F) -> F:
    """A kernel that Python calls. No kernel allocates, which spares it the counting of references to its arrays."""
    kernel: Any = numba.njit(function, fastmath=_ARITHMETIC, nogil=True, **_OPTIONS)
    if cache_folder():
        kernel._cache = _Cache(function)
    return cast(F, kernel)


def inner(function: F) -> F:
    """A kernel that only other kernels call. It may assume finite numbers, which lets its maxima be vectorised.

    It is copied into each caller. Were it shared, its rounding would depend on which caller a process loaded first.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(function, fastmath=True, forceinline=True, **options))


@cache
def cache_folder() -> Path | None:
    """The first that can be written. It is never in the package, whose folder may be read-only."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    homes = [*([Path(chosen) / "pydcots"] if chosen else []), platformdirs.user_cache_path("pydcots") / "kernels"]
    user = os.getuid() if sys.platform != "win32" else None
    for folder in [*homes, Path(tempfile.gettempdir()) / f"pydcots-kernels-{user}"]:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder in homes or user in (None, folder.lstat().st_uid):  # nobody else may plant code for us to run
                return folder
    return None


def digest(paths: Iterable[Path], *more: str) -> str:
    parts = [*(path.read_bytes() for path in sorted(paths)), *map(str.encode, (numba.__version__, *more))]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def _sources(module: str, found: set[str]) -> set[str]:
    """This module, and those with kernels from which it draws."""
    found.add(module)
    for value in list(vars(sys.modules[module]).values()):
        home = getattr(value, "__module__", None)
        if (
            isinstance(home, str)
            and home.startswith(tuple(f"pydcots.{each}." for each in PACKAGES))
            and home not in found
        ):
            _sources(home, found)
    return found


class _Locator:
    """Files a kernel under a digest of all its sources. Numba's own locators miss a change in a file that it calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = function.__code__.co_filename
        self._stamp = digest(Path(str(sys.modules[name].__file__)) for name in _sources(function.__module__, set()))

    @classmethod
    def from_function(cls, function: Callable[..., Any], _: str) -> Self:
        return cls(function)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}{os.sep}{self._stamp}"

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return "0"


class _Filing(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # type: ignore[list-item]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Filing

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile. That takes half a second, and loading needs none of it."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
