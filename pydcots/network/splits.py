"""Splitting a bus: some of its elements move to a second busbar, which becomes a new bus."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import combinations, count
from typing import Any, NamedTuple

import numpy as np

from pydcots.network.case_data import Branch, Bus, BusType, CaseData, Gen, Value, beyond_coupler
from pydcots.network.elements import Buses, Split
from pydcots.network.model import Network
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.errors import InputError

__all__ = [
    "FEWEST_LINES",
    "Split",
    "Substation",
    "apply_splits",
    "check_splits",
    "count_closed_lines",
    "coupler_splits",
    "keeps_two_lines",
    "splittable_buses",
    "substation",
]

FEWEST_LINES = 2
"""Closed lines that each busbar keeps, so that neither hangs on a single one."""


class Substation(NamedTuple):
    """The elements at a bus that a split may move, as positions in the Network. A DC line's end always stays."""

    bus: int
    lines: tuple[int, ...]
    generators: tuple[int, ...]
    load: bool
    shunt: bool
    is_symmetric: bool
    """Nothing else is at the bus, so moving some elements gives the same grid as moving all the others."""

    def count_splits(self) -> int:
        """How many `splits` yields."""
        lines = len(self.lines)
        if lines < 2 * FEWEST_LINES:
            return 0
        ways = (2**lines - 2 - 2 * lines) * 2 ** (len(self.generators) + self.load + self.shunt)
        return ways // 2 if self.is_symmetric else ways

    def splits(self) -> Iterator[Split]:
        """Every split that keeps the rules, each grid once, and those that move the fewest lines first."""
        generators = [some for size in range(len(self.generators) + 1) for some in combinations(self.generators, size)]
        for size in range(FEWEST_LINES, len(self.lines) - FEWEST_LINES + 1):
            for lines in combinations(self.lines, size):
                if self._is_usual_side(lines):
                    for moved in generators:
                        for load in (False, True)[: 1 + self.load]:
                            for shunt in (False, True)[: 1 + self.shunt]:
                                yield Split(self.bus, lines, moved, load, shunt)

    def one_element_away(self, split: Split) -> list[Split]:
        """The splits that keep the rules, and have one element on the other busbar than `split` has."""
        others = [split._replace(lines=_toggled(split.lines, line)) for line in self.lines]
        others += [split._replace(generators=_toggled(split.generators, unit)) for unit in self.generators]
        others += [split._replace(load=not split.load)] * self.load
        others += [split._replace(shunt=not split.shunt)] * self.shunt
        most = len(self.lines) - FEWEST_LINES
        return [self.usual_form(other) for other in others if FEWEST_LINES <= len(other.lines) <= most]

    def usual_form(self, split: Split) -> Split:
        """The same grid as `splits` yields it: the side with fewer lines moves."""
        return split if self._is_usual_side(split.lines) else self.mirrored(split)

    def mirrored(self, split: Split) -> Split:
        """The split that moves what `split` leaves."""
        lines = tuple(line for line in self.lines if line not in split.lines)
        generators = tuple(unit for unit in self.generators if unit not in split.generators)
        return Split(self.bus, lines, generators, self.load and not split.load, self.shunt and not split.shunt)

    def _is_usual_side(self, lines: tuple[int, ...]) -> bool:
        staying = len(self.lines) - len(lines)
        return not self.is_symmetric or len(lines) < staying or (len(lines) == staying and self.lines[0] not in lines)


def substation(network: Network, bus: int, closed: Mask | None = None) -> Substation:
    """The bus at this position, with the lines in `closed`, or else those in service. Other lines do not move."""
    lines, buses, links = network.branches, network.buses, network.dc_lines
    attached = (lines.from_bus == bus) | (lines.to_bus == bus)
    movable = attached & (network.as_given() if closed is None else closed)
    return Substation(
        bus=int(bus),
        lines=tuple(np.flatnonzero(movable).tolist()),
        generators=tuple(np.flatnonzero(network.generators.bus == bus).tolist()),
        load=bool(buses.pd[bus] or buses.qd[bus]),
        shunt=bool(buses.gs[bus] or buses.bs[bus]),
        is_symmetric=bool((attached == movable).all()) and bus not in links.from_bus and bus not in links.to_bus,
    )


def coupler_splits(network: Network) -> list[Split]:
    """What opening each of the file's real couplers does, whether or not that keeps the rules."""
    case, position = network.source, {number: bus for bus, number in enumerate(network.buses.number.tolist())}
    return [
        Split(
            bus=position[coupler.bus],
            lines=tuple(np.flatnonzero(np.isin(network.branches.row, coupler.lines)).tolist()),
            generators=tuple(np.flatnonzero(np.isin(network.generators.row, coupler.generators)).tolist()),
            load=any((*coupler.load_shares, *coupler.embedded)),
            shunt=any(coupler.shunt),
            coupler=place,
        )
        for place, coupler in enumerate(case.couplers)
        if coupler.bus in position
    ]


def splittable_buses(network: Network, closed: Mask | None = None) -> Mask:
    """The buses with enough closed lines for two busbars."""
    return count_closed_lines(network, network.as_given() if closed is None else closed) >= 2 * FEWEST_LINES


def keeps_two_lines(network: Network, split: Split, closed: Mask) -> bool:
    """Whether each busbar has enough of the lines in `closed`."""
    lines = network.branches
    total = np.count_nonzero(closed & ((lines.from_bus == split.bus) | (lines.to_bus == split.bus)))
    return bool(FEWEST_LINES <= np.count_nonzero(closed[list(split.lines)]) <= total - FEWEST_LINES)


def count_closed_lines(network: Network, closed: Mask) -> Indices:
    """At each bus."""
    lines = network.branches
    return np.bincount(np.append(lines.from_bus[closed], lines.to_bus[closed]), minlength=len(network.buses))


def check_splits(network: Network, splits: Sequence[Split], closed: Mask | None = None) -> None:
    """Raises InputError, naming the rule, unless these splits may be made with the lines in `closed` closed."""
    network = network.unsplit
    closed, seen = network.as_given() if closed is None else closed, set()
    for split in splits:
        if (
            fault := "it is split twice, and has only two busbars"
            if split.bus in seen
            else _fault(network, split, closed)
        ):
            raise InputError(f"Bus {network.buses.number[split.bus]} cannot be split like this: {fault}.")
        seen.add(split.bus)


def apply_splits(network: Network, splits: Sequence[Split]) -> Network:
    """`network.unsplit` with these splits, which are not checked. Without any, it is `network.unsplit` itself.

    Branches and generators keep their positions, rows and directions. Each split appends a bus, numbered on from the
    file's highest unless a real coupler's far busbar has a number.
    A reference goes with its generators if they all move.
    """
    network, splits = network.unsplit, tuple(splits)
    if not splits:
        return network
    lines = network.branches
    from_bus, to_bus, generator_bus = lines.from_bus.copy(), lines.to_bus.copy(), network.generators.bus.copy()
    for new_bus, split in enumerate(splits, start=len(network.buses)):
        for line in split.lines:
            (from_bus if lines.from_bus[line] == split.bus else to_bus)[line] = new_bus
        generator_bus[list(split.generators)] = new_bus
    emptied = [bool(split.generators) and split.bus not in generator_bus for split in splits]
    grid = replace(
        network,
        buses=_split_buses(network, splits, emptied),
        branches=replace(lines, from_bus=from_bus, to_bus=to_bus),
        generators=replace(network.generators, bus=generator_bus),
        splits=splits,
        before_splits=network,
    )
    return replace(grid, source=_split_tables(grid, emptied))


def _toggled(members: tuple[int, ...], member: int) -> tuple[int, ...]:
    return tuple(sorted(set(members) ^ {member}))


def _fault(network: Network, split: Split, closed: Mask) -> str | None:
    """The rule that the split breaks, as a clause."""
    here, numbers, lines = substation(network, split.bus, network.all_closed()), network.buses.number, network.branches
    for line in split.lines:
        if line not in here.lines:
            ends = sorted(numbers[[lines.from_bus[line], lines.to_bus[line]]])
            return f"line {lines.row[line]} does not end there, but joins buses {ends[0]} and {ends[1]}"
    for unit in split.generators:
        if unit not in here.generators:
            return f"gen {network.generators.row[unit]} is at bus {numbers[network.generators.bus[unit]]}"
    if split.load and not here.load and split.coupler is None:
        return "it has no load to move"
    if split.shunt and not here.shunt and split.coupler is None:
        return "it has no shunt to move"
    total, moved = np.count_nonzero(closed[list(here.lines)]), np.count_nonzero(closed[list(split.lines)])
    rule = "each busbar must keep at least two closed lines"
    if total < 2 * FEWEST_LINES:
        return f"{rule}, so a bus needs four, and it has {total}"
    if min(moved, total - moved) < FEWEST_LINES:
        return f"{rule}, but of its {total} closed lines, {moved} would move and {total - moved} would stay"
    return None


def _split_buses(network: Network, splits: tuple[Split, ...], emptied: list[bool]) -> Buses:
    """`emptied` marks the splits that move all of their bus's generators."""
    old, case, at = network.buses, network.source, np.array([split.bus for split in splits])
    columns: dict[str, Any] = {field.name: _with_copies(getattr(old, field.name), at) for field in fields(old)}
    columns["row"][len(old) :] = len(case.bus) + 1 + np.arange(len(splits))
    columns["number"][len(old) :] = _new_numbers(case, splits)
    columns["is_reference"][np.where(emptied, at, len(old) + np.arange(len(at)))] = False
    powers = _divided(np.column_stack([old.pd, old.qd, old.gs, old.bs]), at, case, splits, network.base_mva)
    return Buses(**columns | dict(zip(("pd", "qd", "gs", "bs"), powers.T.copy(), strict=True)))


def _new_numbers(case: CaseData, splits: tuple[Split, ...]) -> list[int]:
    free = count(int(max([case.bus[:, Bus.NUMBER].max(), *(coupler.far_bus for coupler in case.couplers)])) + 1)
    return [next(free) if split.coupler is None else case.couplers[split.coupler].far_bus for split in splits]


def _with_copies(values: Array, at: Indices) -> Array:
    return np.concatenate([values, values[at]])


def _divided(powers: Array, at: Indices, case: CaseData, splits: tuple[Split, ...], base_mva: float = 1.0) -> Array:
    """Each bus's PD, QD, GS and BS, with a new row for what each split takes from the row `at` its bus."""
    moved = powers[at] * [(split.load, split.load, split.shunt, split.shunt) for split in splits]
    for place, split in enumerate(splits):
        if split.coupler is not None:
            moved[place] = beyond_coupler(case, case.couplers[split.coupler]) / base_mva
    return _moving(powers, at, moved)


def _moving(values: Array, at: Indices, moved: Array) -> Array:
    result = np.concatenate([values, moved])
    result[at] -= moved
    return result


def _split_tables(grid: Network, emptied: list[bool]) -> CaseData:
    """The file's tables, rewritten to match a split grid's arrays."""
    case, splits, buses, lines = grid.unsplit.source, grid.splits, grid.buses, grid.branches
    at, size = buses.row[[split.bus for split in splits]] - 1, len(case.bus)
    bus, gen, branch = _with_copies(case.bus, at), case.gen.copy(), case.branch.copy()
    bus[size:, Bus.NUMBER] = buses.number[-len(splits) :]
    bus[:, Bus.PD : Bus.BS + 1] = _divided(case.bus[:, Bus.PD : Bus.BS + 1], at, case, splits)
    for new, (old, split, is_emptied) in enumerate(zip(at, splits, emptied, strict=True), start=size):
        if is_emptied:
            bus[old, Bus.TYPE] = BusType.PQ
        else:
            bus[new, Bus.TYPE] = min(bus[old, Bus.TYPE], BusType.PV) if split.generators else BusType.PQ
    gen[grid.generators.row - 1, Gen.BUS] = buses.number[grid.generators.bus]
    branch[lines.row - 1, Branch.FROM] = buses.number[np.where(lines.flipped, lines.to_bus, lines.from_bus)]
    branch[lines.row - 1, Branch.TO] = buses.number[np.where(lines.flipped, lines.from_bus, lines.to_bus)]

    labels = dict(case.labels)
    if len(names := labels.get("bus", ())) == size:
        labels["bus"] = (*names, *(names[row] and f"{names[row]} (busbar 2)" for row in at))
    others = {name: _with_new_buses(name, value, at, size) for name, value in case.other_fields.items()}
    return replace(
        case,
        bus=bus,
        gen=gen,
        branch=branch,
        embedded=_split_embedded(case, at, splits),
        couplers=tuple(coupler for coupler in case.couplers if coupler.bus not in case.bus[at, Bus.NUMBER]),
        labels=labels,
        other_fields=others,
    )


def _split_embedded(case: CaseData, at: Indices, splits: tuple[Split, ...]) -> Array | None:
    """Embedded generation is part of the load, and moves with it."""
    if case.embedded is None:
        return None
    moved = [
        case.embedded[row] * split.load if split.coupler is None else case.couplers[split.coupler].embedded
        for row, split in zip(at, splits, strict=True)
    ]
    return _moving(case.embedded, at, np.array(moved))


def _with_new_buses(name: str, value: Value, at: Indices, size: int) -> Value:
    """A field with a row for each bus, such as its coordinates, must go on having one."""
    if not name.startswith("bus") or isinstance(value, str) or len(value) != size:
        return value
    return _with_copies(value, at) if isinstance(value, np.ndarray) else (*value, *(value[row] for row in at))
