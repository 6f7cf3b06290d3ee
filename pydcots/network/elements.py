"""The tables of a Network, in per unit and radians.

Arrays hold in-service equipment only. `row` is each element's 1-based row in the file, and a `bus` field is a
position in `Buses`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydcots.network.costs import Costs
from pydcots.network.pq_limits import PqLimits
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask


@dataclass(frozen=True, eq=False)
class _ElementTable:
    row: Indices

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Buses(_ElementTable):
    number: Indices
    is_reference: Mask
    pd: Array
    qd: Array
    gs: Array
    bs: Array
    vmin: Array
    vmax: Array
    reference_angle: Array
    """The angle at which a bus is held when it is a reference."""
    angle_offset: Array
    """Added to a solution's angles, it gives the file's. The models leave out vector groups such as Dyn5's 150°."""


@dataclass(frozen=True, eq=False)
class Generators(_ElementTable):
    bus: Indices
    pmin: Array
    pmax: Array
    qmin: Array
    qmax: Array
    costs: Costs
    reactive_costs: Costs
    pq_limits: PqLimits


class Split(NamedTuple):
    """What moves from `bus` to a second busbar. All are positions in the unsplit Network, in rising order."""

    bus: int
    lines: tuple[int, ...]
    generators: tuple[int, ...] = ()
    load: bool = False
    shunt: bool = False
    coupler: int | None = None
    """Its place in `source.couplers`, if it opens a real one. Then only the load and shunt beyond that move."""


class Admittances(NamedTuple):
    """I_from = ff·V_from + ft·V_to, and I_to = tf·V_from + tt·V_to."""

    ff: ComplexArray
    ft: ComplexArray
    tf: ComplexArray
    tt: ComplexArray


@dataclass(frozen=True, eq=False)
class Branches(_ElementTable):
    from_bus: Indices
    to_bus: Indices
    flipped: Mask
    """The ends are the reverse of the file's, so that parallel branches all point the same way."""
    r: Array
    x: Array
    g_from: Array
    b_from: Array
    g_to: Array
    b_to: Array
    tap: Array
    shift: Array
    rating: Array
    """Infinite where the file gives none."""
    angle_min: Array
    """Either angle limit may be infinite."""
    angle_max: Array
    closable: Mask
    """Out of service in the file, and here only because a plan may close it."""

    @cached_property
    def series_admittance(self) -> ComplexArray:
        return np.reciprocal(self.r + 1j * self.x, dtype=complex)

    @cached_property
    def admittances(self) -> Admittances:
        y, ratio = self.series_admittance, self.tap * np.exp(1j * self.shift)
        return Admittances(
            ff=np.divide(y + self.g_from + 1j * self.b_from, self.tap**2, dtype=complex),
            ft=-y / ratio.conj(),
            tf=-y / ratio,
            tt=y + self.g_to + 1j * self.b_to,
        )


@dataclass(frozen=True, eq=False)
class DcLines(_ElementTable):
    """Power counts out of the bus at both ends: (1 − loss1)·p_from + p_to = loss0. The cost is on p_from."""

    from_bus: Indices
    to_bus: Indices
    pmin_from: Array
    pmax_from: Array
    pmin_to: Array
    pmax_to: Array
    qmin_from: Array
    qmax_from: Array
    qmin_to: Array
    qmax_to: Array
    loss0: Array
    loss1: Array
    costs: Costs


@dataclass(frozen=True, eq=False)
class Units:
    """All that is dispatched, as one vector: generators, then DC lines' from ends, then their to ends.

    Buses receive `incidence @ p` and `incidence @ q`, and the DC lines require `coupling @ p = coupling_target`.
    """

    bus: Indices
    pmin: Array
    pmax: Array
    qmin: Array
    qmax: Array
    costs: Costs
    reactive_costs: Costs
    pq_limits: PqLimits
    incidence: sparse.csr_array
    coupling: sparse.csr_array
    coupling_target: Array

    def __len__(self) -> int:
        return len(self.bus)

    def cost(self, p: Array, q: Array) -> float:
        return self.costs.total(p) + self.reactive_costs.total(q)
