"""Many operating points of one grid, kept as the few numbers by which they differ."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pydcots.formats.profiles.stamps import Stamp
from pydcots.network import Network
from pydcots.network.build import build_network
from pydcots.network.case_data import Bus, CaseData, Gen, embedded_generation, gross_demand, in_service
from pydcots.runtime.arrays import Array, Indices, Mask

NO_DEMAND = 1e-9
"""In MW. Rounding leaves less than this where a bus has embedded generation and no load."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """Every array has an entry for each period. The methods take a period's 0-based position among them.

    Demand is what the loads draw. Embedded generation is subtracted from it afterwards, and stays as in the case.
    """

    numbers: Indices
    """1-based rows of the sources."""
    labels: tuple[str, ...]
    hours: Array
    load: Array
    """The factor on the demand that `areas` and `buses` do not set."""
    areas: Mapping[int, Array]
    """MW by area number. It includes the area's buses that are in `buses`."""
    buses: Mapping[int, Array]
    """MW by 0-based row of the bus table."""
    generators: Mapping[int, Array]
    """MW available by 0-based row of the generator table."""
    stamps: tuple[Stamp, ...] = ()
    """Empty where the labels are no dates or times."""
    sources: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the periods' rows, labels and numbers, whatever the files' layout."""
        groups = [sorted(group) for group in (self.areas, self.buses, self.generators)]
        digest = hashlib.sha256(json.dumps([self.numbers.tolist(), self.labels, groups]).encode())
        for values in (self.hours, self.load, *self._in_mw):
            digest.update((values + 0.0).astype("<f8").tobytes())  # adding zero turns -0 into 0
        return digest.hexdigest()

    def take(self, periods: Indices) -> "Profile":
        """Only these periods, in this order."""
        return replace(
            self,
            numbers=self.numbers[periods],
            labels=tuple(self.labels[period] for period in periods),
            stamps=tuple(self.stamps[period] for period in periods) if self.stamps else (),
            hours=self.hours[periods],
            load=self.load[periods],
            areas={area: mw[periods] for area, mw in self.areas.items()},
            buses={row: mw[periods] for row, mw in self.buses.items()},
            generators={row: mw[periods] for row, mw in self.generators.items()},
        )

    def network_at(self, network: Network, period: int) -> Network:
        """The grid in that period. It has the same buses and branches, but perhaps other generators in service."""
        case = network.source
        changed = replace(case, bus=self.bus_table(case, period), gen=self.gen_table(case, period))
        if self.generators:
            return build_network(changed, network.closed_rows(network.all_closed()))
        pd, qd = changed.bus[network.buses.row - 1][:, [Bus.PD, Bus.QD]].T / network.base_mva
        return replace(network, source=changed, buses=replace(network.buses, pd=pd, qd=qd))

    def with_every_unit(self, network: Network) -> Network:
        """A grid that has each generator which runs in some period, so that a list of outages can name it."""
        if not self.generators:
            return network
        most = {row: mw.max(keepdims=True) for row, mw in self.generators.items()}
        return replace(self, generators=most).network_at(network, 0)

    def load_mw(self, case: CaseData) -> Array:
        """The total demand in each period."""
        total = self._scaled_mw(case) + sum(self.areas.values())
        return total + sum(mw for row, mw in self.buses.items() if case.bus[row, Bus.AREA] not in self.areas)

    def features(self, case: CaseData) -> Array:
        """Periods × quantities in MW: two periods that are near in these are near as operating points."""
        return np.column_stack([self._scaled_mw(case), *self._in_mw])

    def following_load(self, case: CaseData) -> Mask:
        """The rows of the bus table that `load` acts on."""
        return self._unnamed(case) & ~np.isin(case.bus[:, Bus.AREA], list(self.areas))

    def area_remainder(self, case: CaseData, area: int) -> tuple[Mask, Array]:
        """The area's buses that have no column of their own, and the MW that they share in each period."""
        inside = case.bus[:, Bus.AREA] == area
        return inside & self._unnamed(case), self.areas[area] - sum(mw for row, mw in self.buses.items() if inside[row])

    def bus_table(self, case: CaseData, period: int) -> Array:
        bus, unnamed = case.bus.copy(), self._unnamed(case)
        demand, factor = gross_demand(case), np.full(len(bus), self.load[period])
        usual = demand[:, 0].copy()
        given = np.zeros(len(bus))
        rows = list(self.buses)
        given[rows] = [mw[period] for mw in self.buses.values()]
        for area, mw in self.areas.items():
            inside = bus[:, Bus.AREA] == area
            shared = usual[inside & unnamed].sum()
            factor[inside] = (mw[period] - given[inside].sum()) / shared if abs(shared) > NO_DEMAND else 1.0
        # A bus with no active demand has no power factor to keep, so its reactive demand stays.
        factor[rows] = np.divide(given[rows], usual[rows], out=np.ones(len(rows)), where=abs(usual[rows]) > NO_DEMAND)
        demand *= factor[:, None]
        demand[rows, 0] = given[rows]
        bus[:, [Bus.PD, Bus.QD]] = demand - embedded_generation(case)
        return bus

    def gen_table(self, case: CaseData, period: int) -> Array:
        gen, rows = case.gen.copy(), list(self.generators)
        available = np.array([mw[period] for mw in self.generators.values()])
        gen[rows, Gen.STATUS], gen[rows, Gen.PMAX] = available > 0, available
        gen[rows, Gen.PMIN] = np.minimum(gen[rows, Gen.PMIN], available)
        if rows and not in_service(replace(case, gen=gen), "gen").any():
            # A grid needs a generator to hold its reference, if only one that can do nothing.
            gen[rows[0], [Gen.STATUS, Gen.PMIN, Gen.QMIN, Gen.QMAX]] = 1, 0, 0, 0
        return gen

    @property
    def _in_mw(self) -> list[Array]:
        return [group[key] for group in (self.areas, self.buses, self.generators) for key in sorted(group)]

    def _scaled_mw(self, case: CaseData) -> Array:
        return np.asarray(self.load * gross_demand(case)[self.following_load(case), 0].sum())

    def _unnamed(self, case: CaseData) -> Mask:
        unnamed = in_service(case, "bus")
        unnamed[list(self.buses)] = False
        return unnamed
