"""A grid as its file states it: MATPOWER's tables, in MATPOWER's units, out-of-service rows included."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pydcots.runtime.arrays import Array, Indices, Mask


class Conventions(StrEnum):
    """The tool whose reading of the tables holds, where the tools differ."""

    MATPOWER = "matpower"
    PANDAPOWER = "pandapower"
    POWERMODELS = "powermodels"


class Bus(IntEnum):
    NUMBER, TYPE, PD, QD, GS, BS, AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class BusType(IntEnum):
    PQ, PV, REFERENCE, ISOLATED = range(1, 5)


class Gen(IntEnum):
    BUS, PG, QG, QMAX, QMIN, VG, MBASE, STATUS, PMAX, PMIN = range(10)


class Capability(IntEnum):
    """The optional columns of `gen` that hold a PQ capability curve."""

    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(len(Gen), len(Gen) + 6)


class Branch(IntEnum):
    FROM, TO, R, X, B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, STATUS, ANGMIN, ANGMAX = range(13)


class DcLine(IntEnum):
    FROM, TO, STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(17)


class Cost(IntEnum):
    MODEL, STARTUP, SHUTDOWN, COUNT, FIRST = range(5)


class CostModel(IntEnum):
    PIECEWISE, POLYNOMIAL = 1, 2


Cells = tuple[tuple[str | float, ...], ...]
Value = str | Array | Cells
"""What a field of a case holds: text, a matrix (a number is 1 × 1), or the rows of a cell array."""


class Coupler(NamedTuple):
    """Closed switches that make one bus of two busbars, and what would move to the far busbar if they were opened."""

    name: str
    switches: tuple[int, ...]
    """The file's own numbers for them. There are several where they are in parallel, or in a ring."""
    bus: int
    """The number of the merged bus, which the near busbar keeps."""
    far_bus: int
    """The file's own number for the far busbar. No row of the bus table has it."""
    lines: tuple[int, ...]
    """1-based rows of the branch table, in service or not, with an end on the far busbar."""
    generators: tuple[int, ...]
    """1-based rows of the generator table."""
    load_shares: tuple[float, float] = (0.0, 0.0)
    """The far busbar's shares of the bus's active and reactive demand. A profile leaves shares as they are."""
    embedded: tuple[float, float] = (0.0, 0.0)
    """Its embedded generation, in MW and Mvar."""
    shunt: tuple[float, float] = (0.0, 0.0)
    """Its GS and BS."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseData:
    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array
    """A row for each generator, and then perhaps as many again for reactive power."""
    conventions: Conventions = Conventions.MATPOWER
    working_base_mva: float | None = None
    """The base of the Network's per-unit values, where that is not `base_mva`."""
    dcline: Array = field(default_factory=lambda: np.empty((0, len(DcLine))))
    dclinecost: Array = field(default_factory=lambda: np.empty((0, len(Cost))))
    branch_shunts: Array | None = None
    """Per-unit (g_from, b_from, g_to, b_to) per branch, in place of the charging column, where a format has them."""
    embedded: Array | None = None
    """(MW, Mvar) per bus: generation that is not dispatched, and is already subtracted from PD and QD."""
    couplers: tuple[Coupler, ...] = ()
    """Where the file says how its substations are switched."""
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The user's name for each row of "bus", "gen" or "branch". Untrusted text."""
    other_fields: Mapping[str, Value] = field(default_factory=dict)
    """Fields that no model reads, kept so that a written case still has them."""
    column_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The `%column_names%` that PowerModels lets a file put above one of `other_fields`."""
    release: str | None = None
    """The PGLib release, when the grid is from there."""
    path: Path | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was understood."""


ENDS: dict[str, tuple[int, list[int]]] = {
    "gen": (Gen.STATUS, [Gen.BUS]),
    "branch": (Branch.STATUS, [Branch.FROM, Branch.TO]),
    "dcline": (DcLine.STATUS, [DcLine.FROM, DcLine.TO]),
}
"""The status column of each table of equipment, and the columns that hold its buses."""


def in_service(case: CaseData, name: str) -> Mask:
    """The rows of a table that are switched on and at no isolated bus."""
    isolated = case.bus[:, Bus.TYPE] == BusType.ISOLATED
    if name == "bus":
        return ~isolated
    table, (status, ends) = getattr(case, name), ENDS[name]
    return (table[:, status] > 0) & ~np.isin(table[:, ends], case.bus[isolated, Bus.NUMBER]).any(axis=1)


def bus_rows(case: CaseData, wanted: Array) -> Indices:
    """The first 0-based row of each wanted bus number, or −1."""
    numbers, first = np.unique(case.bus[:, Bus.NUMBER], return_index=True)
    position = np.searchsorted(numbers, wanted)
    return np.where(np.append(numbers, np.nan)[position] == wanted, np.append(first, -1)[position], -1)


def embedded_generation(case: CaseData) -> Array:
    """(MW, Mvar) for each row of the bus table. It stays as it is when the demand is scaled."""
    return np.zeros((len(case.bus), 2)) if case.embedded is None else case.embedded


def gross_demand(case: CaseData) -> Array:
    """(MW, Mvar) for each row of the bus table: what the loads draw, before embedded generation is subtracted."""
    return case.bus[:, [Bus.PD, Bus.QD]] + embedded_generation(case)


def beyond_coupler(case: CaseData, coupler: Coupler) -> Array:
    """The far busbar's PD, QD, GS and BS, at the demand that `case` has now."""
    demand = gross_demand(case)[bus_rows(case, np.array([coupler.bus]))[0]]
    return np.append(demand * coupler.load_shares - coupler.embedded, coupler.shunt)
