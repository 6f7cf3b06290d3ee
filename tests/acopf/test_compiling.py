import errno
import gc
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from numba.core.registry import cpu_target

import pydcots
from pydcots.kernels import compiling
from pydcots.operation import warm_up

_LOAD = """
import json
from numba.core import event
from pydcots.operation.warm_up import ensure_compiled
with event.install_recorder("numba:compile") as compiled:
    ensure_compiled(announce=True, splits=True)
print(json.dumps(len(compiled.buffer)))
"""


@pytest.fixture
def no_known_folder():
    compiling.cache_folder.cache_clear()
    yield
    compiling.cache_folder.cache_clear()


def test_a_later_process_compiles_nothing_and_says_nothing():
    warm_up.ensure_compiled(splits=True)
    later = subprocess.run([sys.executable, "-c", _LOAD], capture_output=True, text=True, check=True)
    assert (json.loads(later.stdout), later.stderr) == (0, "")


def test_the_first_process_says_so_and_leaves_a_mark(monkeypatch, tmp_path, capsys):
    warm_up.ensure_compiled()
    compilations = []
    warm_up._run_each_kernel.cache_clear()
    monkeypatch.setattr(warm_up, "_mark", lambda: tmp_path / "mark")
    monkeypatch.setattr(
        warm_up, "_compile_side_by_side", lambda: compilations.append((tmp_path / "mark.lock").exists())
    )
    for _ in range(2):
        warm_up.ensure_compiled(announce=True)
    assert compilations == [True]
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.usefixtures("no_known_folder")
def test_a_home_that_cannot_be_written_gives_way_to_the_temporary_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(compiling.platformdirs, "user_cache_path", lambda _: tmp_path / "file")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert compiling.cache_folder().parent == tmp_path


@pytest.mark.usefixtures("no_known_folder")
def test_the_cache_needs_no_temporary_folder(monkeypatch, tmp_path):
    def none_usable():
        raise FileNotFoundError(errno.ENOENT, "No usable temporary directory found")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "gettempdir", none_usable)
    assert compiling.cache_folder() == tmp_path / "pydcots"


def test_no_grid_makes_a_kernel_compile_again():
    warm_up.ensure_compiled(splits=True)
    pydcots.solve("case14_ieee", splittable="all", max_operations=1)
    pydcots.solve("case5_pjm", security="n-1", emergency_rating=1.25, max_open=1)
    cached = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher" and each.stats.cache_path]
    kernels = [each for each in cached if each.__module__.startswith("pydcots.")]
    assert len(kernels) > 3
    assert {each.__name__ for each in kernels if len(each.signatures) != 1} == set()


def test_a_kernel_is_filed_under_the_files_that_it_calls():
    sources = {path.stem for path in compiling.source_files("pydcots.acopf.interior_point")}
    assert sources >= {"newton", "branch", "block_ldl", "quads", "schur", "layout"}
    assert "opf" not in sources


def _double(number):
    return 2 * number


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Runs a small kernel as a new process would, with its cache in `tmp_path`, and says how often it was compiled."""
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)

    def run():
        kernel = compiling.compiled(_double)
        assert kernel(21) == 42
        return sum(kernel.stats.cache_misses.values())

    return run


@pytest.mark.parametrize(
    "damage",
    [
        lambda code: b"",
        lambda code: code[: len(code) // 2],
        lambda code: bytes(len(code)),
        lambda code: code.replace(b"\x7fELF", b"\x7fELK")[:-1] + b"!",
    ],
    ids=["empty", "cut short", "zeroed", "altered"],
)
def test_damaged_code_is_compiled_again_and_replaced(compilations, tmp_path, damage):
    assert compilations() == 1
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (compilations(), compilations()) == (1, 0)


def test_a_full_disk_costs_a_compilation_and_leaves_no_litter(compilations, tmp_path, monkeypatch):
    def fill(path, content):
        path.write_text("a part")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert (compilations(), compilations()) == (1, 1)
    assert not list(tmp_path.iterdir())


def test_machines_that_share_a_folder_keep_their_own_code(compilations, tmp_path, monkeypatch):
    assert compilations() == 1
    (ours,) = tmp_path.iterdir()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(type(cpu_target.target_context.codegen()), "magic_tuple", lambda _: ("another", "CPU", ""))
        assert (compilations(), compilations()) == (1, 0)
    assert compilations() == 0
    (theirs,) = set(tmp_path.iterdir()) - {ours}
    theirs.replace(ours)
    assert compilations() == 1


def test_a_second_process_that_cannot_start_leaves_the_compiling_to_this_one(monkeypatch):
    def refuse(*_):
        refusals.append(OSError(errno.ENOSPC, "No space left on device"))
        raise refusals[-1]

    refusals = []
    monkeypatch.setattr(warm_up.Worker, "submit", refuse)
    warm_up._compile_side_by_side()
    assert len(refusals) == 1
