"""Compiles the kernels once for an installation, and loads them before any clock starts."""

import sys
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np
from numba.core import event

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.kernels.compiling import PACKAGES, cache_folder, digest, machine
from pydcots.network import CaseData, Network
from pydcots.network.build import build_network
from pydcots.network.elements import Split
from pydcots.powerflow import flow as power_flow
from pydcots.runtime.errors import SolverError
from pydcots.runtime.worker import Worker

_NEWS = "Compiling the AC solvers for this machine. That takes up to half a minute, once."


class _Announcer(event.Listener):
    """Explains the wait, once. It listens to Numba, since code that was compiled before may be lost or damaged."""

    def __init__(self, is_due: bool) -> None:
        self._is_due = is_due

    def announce(self) -> None:
        if self._is_due:
            print(_NEWS, file=sys.stderr, flush=True)
        self._is_due = False

    def on_start(self, event: object) -> None:
        self.announce()

    def on_end(self, event: object) -> None:
        pass


def ensure_compiled(announce: bool = False, *, splits: bool = False) -> None:
    """With `splits`, also the estimate of splits, which most installations never need."""
    announcer, mark = _Announcer(announce), _mark()
    with event.install_listener("numba:compile", announcer):
        if not (mark and mark.exists()) and not _run_each_kernel.cache_info().currsize:
            announcer.announce()
            _compile_once(mark)
        _run_each_kernel()
        if splits:
            opf, optimum = _solve_two_buses()
            opf.split_savings(optimum, [Split(0, (0,))])


def _compile_once(mark: Path | None) -> None:
    """Of processes that start together, one compiles while the others wait for its code."""
    with ExitStack() as held:
        if mark:
            from filelock import FileLock

            with suppress(OSError, NotImplementedError):  # where files cannot be locked, each process compiles
                held.enter_context(FileLock(mark.with_suffix(".lock")))
        if mark and not mark.exists():
            _compile_side_by_side()
        _run_each_kernel()
        if mark:
            with suppress(OSError):
                mark.touch()


@cache
def _mark() -> Path | None:
    """A file that says that this machine's kernels have been compiled before."""
    folder = cache_folder()
    sources = (path for package in PACKAGES for path in (Path(__file__).parents[1] / package).glob("*.py"))
    return folder and folder / f"{digest(sources, *machine())}.compiled"


def _compile_side_by_side() -> None:
    """A second process compiles the power flow into the cache. If it fails, this one does so afterwards."""
    with Worker("compiler") as worker, suppress(SolverError, OSError):
        worker.submit(power_flow.warm_up, _two_buses())
        _run_the_opf()
        worker.result()


@cache
def _run_each_kernel() -> None:
    _run_the_opf()
    power_flow.warm_up(_two_buses())


def _run_the_opf() -> None:
    opf, optimum = _solve_two_buses()
    opf.flip_savings(optimum)
    opf.load_response(optimum, np.ones(1), np.zeros(2))


def _solve_two_buses() -> tuple[AcOpf, OpfOptimum]:
    opf = AcOpf(_two_buses())
    optimum = opf.solve_afresh(opf.network.all_closed())
    assert optimum
    return opf, optimum


def _two_buses() -> Network:
    bus = [[number, kind, 50, 10, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for number, kind in ((1, 3), (2, 1))]
    tables = {
        "bus": bus,
        "gen": [[1, 0, 0, 100, -100, 1, 100, 1, 200, 0]],
        "branch": [[1, 2, 0.01, 0.1, 0, 100, 100, 100, 0, 0, 1, -30, 30]] * 2,
        "gencost": [[2, 0, 0, 2, 10, 0]],
    }
    bus_table, gen, branch, gencost = (np.array(rows, dtype=float) for rows in tables.values())
    return build_network(CaseData(name="", base_mva=100.0, bus=bus_table, gen=gen, branch=branch, gencost=gencost))
