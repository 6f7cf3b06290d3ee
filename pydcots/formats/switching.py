"""A plan and its dispatch, beside the grid as its file has it. The writers turn the difference into edits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pydcots.network import CaseData, Network
from pydcots.network.case_data import Branch, Bus, Coupler, Gen, gross_demand
from pydcots.runtime.arrays import Array

_EQUIPMENT: dict[str, list[int]] = {
    "bus": [Bus.NUMBER, Bus.GS, Bus.BS],
    "gen": [Gen.BUS],
    "branch": [Branch.FROM, Branch.TO, Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT],
}


class MovedElements(NamedTuple):
    """A split, in bus numbers and 0-based rows of the file's tables."""

    bus: int
    new_bus: int
    new_type: int
    lines: tuple[int, ...]
    generators: tuple[int, ...]
    load: bool
    shunt: bool
    coupler: Coupler | None


@dataclass(frozen=True, kw_only=True)
class Switching:
    given: CaseData
    """The file or net, as it is now."""
    point: Network
    """The grid that was solved: with the splits, the period's loads, and the lines that were taken out first."""
    after: CaseData
    """Its tables with the plan's statuses and bus types, and with the solution if there is one."""
    is_solved: bool

    def is_same_grid(self) -> bool:
        """Whether `given` still has the solved grid's equipment. Statuses, loads and set points may differ."""
        given, solved = self.given, self.point.unsplit.source
        pairs = [(getattr(given, name)[:, kept], getattr(solved, name)[:, kept]) for name, kept in _EQUIPMENT.items()]
        return (
            all(given.labels.get(name) == solved.labels.get(name) for name in ("gen", "branch"))
            and len(given.dcline) == len(solved.dcline)
            and all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-12, equal_nan=True) for a, b in pairs)
        )

    @cached_property
    def dispatched_rows(self) -> frozenset[int]:
        """The 0-based rows of the generators that `after` has a solution for."""
        return frozenset((self.point.generators.row - 1).tolist() if self.is_solved else ())

    def switched_rows(self) -> list[int]:
        """The 0-based rows of the branches whose status changes."""
        before, after = (case.branch[:, Branch.STATUS] > 0 for case in (self.given, self.after))
        return np.flatnonzero(before != after).tolist()

    def changed_demand(self) -> Iterator[tuple[int, Array, Array]]:
        """Each bus whose loads differ before any split: its number, and its (MW, Mvar) as given and as solved."""
        given, solved = gross_demand(self.given), gross_demand(self.point.unsplit.source)
        for row in np.flatnonzero(~np.isclose(given, solved, rtol=1e-9, atol=1e-9).all(axis=1)):
            yield int(self.given.bus[row, Bus.NUMBER]), np.where(abs(given[row]) > 1e-9, given[row], 0.0), solved[row]

    def moved(self) -> Iterator[MovedElements]:
        grid, whole = self.point, self.point.unsplit
        for new, split in enumerate(grid.splits, start=len(whole.buses)):
            yield MovedElements(
                bus=int(grid.buses.number[split.bus]),
                new_bus=int(grid.buses.number[new]),
                new_type=int(self.after.bus[grid.buses.row[new] - 1, Bus.TYPE]),
                lines=tuple((grid.branches.row[list(split.lines)] - 1).tolist()),
                generators=tuple((grid.generators.row[list(split.generators)] - 1).tolist()),
                load=split.load,
                shunt=split.shunt,
                coupler=None if split.coupler is None else whole.source.couplers[split.coupler],
            )
