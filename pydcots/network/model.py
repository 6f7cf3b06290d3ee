"""The grid as the solvers see it, in per unit and radians."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pydcots.network.angles import narrowed_limits
from pydcots.network.case_data import CaseData
from pydcots.network.conventions import departs_from_powermodels
from pydcots.network.costs import Costs
from pydcots.network.elements import Branches, Buses, DcLines, Generators, Split, Units
from pydcots.network.pq_limits import PqLimits
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Branches", "Buses", "DcLines", "Generators", "Network", "PqLimits", "Units"]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A validated grid, made by `load_case`. It cannot be changed, and every function that takes a case accepts it.

    Attributes:
        name: The file's stem, or the name in the dict or net.
        release: The PGLib release, or None for any other grid.
        conventions: Whose reading of the file holds: "matpower", "pandapower" or "powermodels".
        notes: Warnings about how the file was understood.
        checksum: Tells whether two grids pose the same problem.

    `bus_table`, `generator_table` and `branch_table` give its data. The other members are not public.
    """

    source: CaseData
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines
    notes: tuple[str, ...] = ()
    splits: tuple["Split", ...] = ()
    """Those that made this grid from `before_splits`. Each has added a bus at the end, in this order."""
    before_splits: "Network | None" = None

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.buses)} buses, {len(self.branches)} branches>"

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def unsplit(self) -> "Network":
        """The grid before any bus was split."""
        return self.before_splits or self

    @cached_property
    def bus_origin(self) -> Indices:
        """For each bus, its position in `unsplit`."""
        return np.array([*range(len(self.unsplit.buses)), *(split.bus for split in self.splits)], dtype=np.int64)

    @property
    def release(self) -> str | None:
        return self.source.release

    @property
    def base_mva(self) -> float:
        """The base of all per-unit values here. The file's own is `source.base_mva`."""
        return self.source.working_base_mva or self.source.base_mva

    @property
    def conventions(self) -> str:
        return self.source.conventions.value

    @cached_property
    def price_scale(self) -> float:
        """A typical marginal cost in $/h per unit of power, and positive. Tolerances on money are shares of it."""
        units = self.units
        slopes = np.append(
            units.costs.typical_slopes(units.pmin, units.pmax),
            [] if units.costs.varies else units.reactive_costs.typical_slopes(units.qmin, units.qmax),
        )
        return float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the file's numbers, whatever its layout, comments and names. Stored files rely on it.

        The conventions count only where they make another problem of those numbers than PowerModels' do.
        """
        case = self.source
        tables = [np.array([[case.base_mva]]), case.bus, case.gen, case.branch, case.gencost]
        tables += [table for table in (case.dcline, case.dclinecost, case.branch_shunts) if table is not None]
        digest = hashlib.sha256()
        for table in tables:
            digest.update(len(table).to_bytes(8, "little"))
            digest.update((np.nan_to_num(table) + 0.0).astype("<f8").tobytes())  # adding zero turns -0 into 0
        if departs_from_powermodels(case):
            digest.update(case.conventions.encode())
        return digest.hexdigest()

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The paper's A, branches × buses: +1 at the from end and −1 at the to end."""
        count = len(self.branches)
        ends = np.concatenate([self.branches.from_bus, self.branches.to_bus])
        entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends))
        return sparse.csr_array(entries, shape=(count, len(self.buses)))

    @cached_property
    def units(self) -> Units:
        gens, links = self.generators, self.dc_lines
        bus = np.concatenate([gens.bus, links.from_bus, links.to_bus])
        sign = np.repeat([1.0, -1.0], [len(gens), 2 * len(links)])
        ends = (np.tile(np.arange(len(links)), 2), np.arange(len(gens), len(bus)))
        return Units(
            bus=bus,
            pmin=np.concatenate([gens.pmin, links.pmin_from, links.pmin_to]),
            pmax=np.concatenate([gens.pmax, links.pmax_from, links.pmax_to]),
            qmin=np.concatenate([gens.qmin, links.qmin_from, links.qmin_to]),
            qmax=np.concatenate([gens.qmax, links.qmax_from, links.qmax_to]),
            costs=Costs.concatenate([gens.costs, links.costs, Costs.zero(len(links))]),
            reactive_costs=Costs.concatenate([gens.reactive_costs, Costs.zero(2 * len(links))]),
            pq_limits=gens.pq_limits,
            incidence=sparse.csr_array((sign, (bus, np.arange(len(bus)))), shape=(len(self.buses), len(bus))),
            coupling=sparse.csr_array((np.append(1 - links.loss1, np.ones(len(links))), ends), (len(links), len(bus))),
            coupling_target=links.loss0,
        )

    # pandas takes a while to load, so the tables import it only when they are asked for.

    def bus_table(self) -> "DataFrame":
        """Load, shunt and voltage limits, by bus number."""
        from pydcots.network.tables import bus_table

        return bus_table(self.source)

    def generator_table(self) -> "DataFrame":
        """Limits and cost, by 1-based row. The cost is c2·MW² + c1·MW + c0 in $/h, or NaN where it is piecewise."""
        from pydcots.network.tables import generator_table

        return generator_table(self.source)

    def branch_table(self) -> "DataFrame":
        """Ends, impedance and ratings, by 1-based row. Per-unit values are on the file's base, `attrs["base_mva"]`."""
        from pydcots.network.tables import branch_table

        return branch_table(self.source)

    def all_closed(self) -> Mask:
        return np.ones(len(self.branches), dtype=bool)

    def as_given(self) -> Mask:
        """The topology in the file, which every plan starts from."""
        return ~self.branches.closable

    def opened_rows(self, closed: Mask) -> tuple[int, ...]:
        return tuple(self.branches.row[~closed & self.as_given()].tolist())

    def closed_rows(self, closed: Mask) -> tuple[int, ...]:
        return tuple(self.branches.row[closed & self.branches.closable].tolist())

    def select_branches(self, rows: Iterable[int]) -> Mask:
        """Mark the branches in these 1-based rows of the file. Rows that are out of service mark nothing."""
        return np.isin(self.branches.row, self.checked_rows(rows))

    def checked_rows(self, rows: Iterable[int] | str) -> list[int]:
        """Raises InputError unless all are 1-based rows of the file's branch table."""
        if isinstance(rows, str) or not isinstance(rows, Iterable):
            raise InputError(f"Lines are given as a list of 1-based branch rows, such as [11, 22], not {rows!r}.")
        rows, last = list(rows), len(self.source.branch)
        for row in rows:
            if isinstance(row, bool) or not isinstance(row, Integral):
                raise InputError(f"Line {row!r} is not a whole number. Lines are 1-based branch rows.")
            if not 1 <= int(row) <= last:
                raise InputError(f"There is no line {row}: the branches of {self.name} are numbered 1 to {last}.")
        return rows

    def with_finite_ratings(self) -> "Network":
        """For the on/off models: angle limits as PowerModels sets them, and ratings that no flow can exceed."""
        lines, vmax = self.branches, self.buses.vmax
        low, high = narrowed_limits(lines.angle_min, lines.angle_max)
        v_from, v_to = vmax[lines.from_bus] / lines.tap, vmax[lines.to_bus]
        angle = np.minimum(np.maximum(-low, high) + abs(lines.shift), np.pi)
        highest = np.maximum(v_from, v_to)
        # The drop is convex in each magnitude, so it peaks at a corner; a corner at zero gives `highest`.
        drop = np.maximum(np.sqrt(v_from**2 + v_to**2 - 2 * v_from * v_to * np.cos(angle)), highest)
        shunt = np.maximum(np.hypot(lines.g_from, lines.b_from), np.hypot(lines.g_to, lines.b_to))
        ceiling = highest * (abs(lines.series_admittance) * drop + shunt * highest)
        ceiling = np.maximum(ceiling, abs(lines.series_admittance) * angle)  # nor can its DC flow
        rating = np.where(np.isinf(lines.rating), ceiling, lines.rating)
        limits = {"angle_min": np.minimum(low, high), "angle_max": np.maximum(low, high)}
        return replace(self, branches=replace(lines, rating=rating, **limits))
