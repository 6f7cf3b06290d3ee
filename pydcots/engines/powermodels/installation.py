"""Where the Julia side lives, whether it is set up, and the one function that downloads it."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

from pydcots.runtime.errors import MissingDependencyError, PydcotsError
from pydcots.runtime.worker import Worker

INSTALL = "pydcots julia install"
_PACKAGE = Path(__file__).parents[2]
_PYTHON_LIBRARIES = (Path(os.__file__).parent, Path(sys.base_prefix, "DLLs"))
_OWN_JULIA = ("PYTHON_JULIACALL_EXE", "PYTHON_JULIACALL_PROJECT")
_ELSEWHERE = f"Have its owner run `{INSTALL}`, or first set PYTHON_JULIAPKG_PROJECT to a folder of your own."


def julia_project() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    shipped = _PACKAGE / "julia_env"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "julia_env"


def require_juliacall() -> None:
    if find_spec("juliacall") is None:
        raise MissingDependencyError(
            "The engine 'powermodels' needs juliacall and Julia. "
            f"Run `pip install juliacall` (or install pydcots with its `julia` extra), then `{INSTALL}`."
        )


def require_julia() -> None:
    """Downloads nothing."""
    require_juliacall()
    if _uses_own_julia():
        return
    try:
        with _installed_packages_only():
            advice = None if _find_set_up() else _advice_on_setting_up()
    except Exception as error:  # juliapkg raises plain exceptions
        raise MissingDependencyError(f"Julia's set-up cannot be read: {error}. Run `{INSTALL}`.") from error
    if advice:
        raise MissingDependencyError(advice)


def juliacall_variables() -> dict[str, str]:
    """What tells juliacall where Julia and its packages are, so that it neither asks juliapkg nor downloads.

    juliapkg runs in a process of its own. It loads Python's OpenSSL, which can keep Julia from loading a newer one.
    """
    require_juliacall()
    if _uses_own_julia():
        return {name: os.environ[name] for name in _OWN_JULIA}
    with Worker("juliapkg") as worker:
        return worker.call(_ask_juliapkg)


def _ask_juliapkg() -> dict[str, str]:
    require_julia()
    if _uses_own_julia():  # as a read-only environment has come to be
        return juliacall_variables()
    import juliapkg

    return dict(zip(_OWN_JULIA, (juliapkg.executable(), juliapkg.project()), strict=True))


def install() -> None:
    """Have juliapkg find or get Julia, and the packages of juliapkg.json. Both print their progress."""
    require_juliacall()
    if _uses_own_julia():
        raise MissingDependencyError(advice_on_repair())
    try:
        import juliapkg  # which reads its variables, and may refuse one

        with _installed_packages_only():
            juliapkg.resolve(force=True)  # so that running it again repairs a damaged set-up
    except Exception as error:
        if _is_read_only(error):
            raise MissingDependencyError(f"Julia could not be set up: {error}. {_ELSEWHERE}") from error
        # A failed command's own text is the whole script that Julia was given.
        cause = "Julia's package manager failed, as shown above" if hasattr(error, "returncode") else str(error)
        raise PydcotsError(
            f"Julia could not be set up: {cause}. Check that, and the network, and run `{INSTALL}` again."
        ) from error


def advice_on_repair() -> str:
    if not _uses_own_julia():
        return f"Run `{INSTALL}` to repair them."
    version = next((f" ({each.version})" for each in metadata.distributions(name="juliacall")), "")
    return (
        f"{' and '.join(_OWN_JULIA)} select a Julia environment that you manage. It needs PythonCall in juliacall's "
        f"version{version}, and the packages of {julia_project() / 'Project.toml'}. Add them yourself, "
        f"or unset both variables and run `{INSTALL}`."
    )


def _find_set_up() -> bool:
    import juliapkg

    try:
        return juliapkg.resolve(dry_run=True)
    except OSError as error:
        if not _is_read_only(error):
            raise
    # juliapkg takes a lock in the environment even to read it. So make its check without, and let juliacall skip it.
    set_up = juliapkg.deps.can_skip_resolve()
    if set_up:
        os.environ.update(zip(_OWN_JULIA, (set_up["executable"], juliapkg.state.STATE["project"]), strict=True))
    return bool(set_up)


def _advice_on_setting_up() -> str:
    from juliapkg.deps import load_meta
    from juliapkg.state import STATE

    recorded, project = load_meta(), Path(STATE["project"])
    if recorded and recorded["override_executable"] != STATE["override_executable"]:
        given = recorded["override_executable"]
        setting = f"PYTHON_JULIAPKG_EXE={given}" if given else "PYTHON_JULIAPKG_EXE unset"
        advice = f"Julia was set up with {setting}, which must stay so. Restore that, or run `{INSTALL}` again."
    elif recorded and recorded["offline"] and not STATE["offline"]:
        advice = (
            "Julia was set up with PYTHON_JULIAPKG_OFFLINE=yes, which must stay so. "
            f"Restore that, or run `{INSTALL}` again."
        )
    else:
        state = "out of date" if recorded else "not set up"
        advice = f"Julia and its packages, which this engine needs, are {state} in {project}. Run `{INSTALL}`."
    nearest = next(folder for folder in (project, *project.parents) if folder.exists())
    return advice if os.access(nearest, os.W_OK) else f"{advice} But {nearest} is read-only. {_ELSEWHERE}"


def _is_read_only(error: Exception) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EROFS


def _uses_own_julia() -> bool:
    """With both variables set, juliacall leaves juliapkg out."""
    given = [name in os.environ for name in _OWN_JULIA]
    if any(given) and not all(given):
        raise MissingDependencyError(f"Set both {' and '.join(_OWN_JULIA)}, or neither.")
    return all(given)


@contextmanager
def _installed_packages_only() -> Iterator[None]:
    """juliapkg searches all of sys.path, so that its verdict would depend on the folder of the user's script."""
    import_module("juliapkg")  # while it can be found: it need not lie beside juliacall
    original = sys.path[:]
    juliacall = find_spec("juliacall")
    assert juliacall
    homes = {_PACKAGE.parent, Path(str(juliacall.origin)).parents[1]}
    pythons_own = [entry for entry in original if any(map(Path(entry).is_relative_to, _PYTHON_LIBRARIES))]
    sys.path[:] = [*pythons_own, *map(str, sorted(homes))]
    try:
        yield
    finally:
        sys.path[:] = original
