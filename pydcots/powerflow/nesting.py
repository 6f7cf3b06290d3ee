"""Two more kinds of kernel, which keep the time to compile the power flow down."""

from typing import cast

import numba

from pydcots.kernels.compiling import _ARITHMETIC, _OPTIONS, F


def called(function: F) -> F:
    return cast(F, numba.njit(function, fastmath=_ARITHMETIC, no_cpython_wrapper=True, **_OPTIONS))


def phase(function: F) -> F:
    return cast(F, numba.njit(function, inline="always"))
