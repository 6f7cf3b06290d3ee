"""Which outages a grid must survive, and within which limits."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pydcots.formats.lines.names import resolve_lines
from pydcots.formats.outages.lists import read_outages
from pydcots.network import Network
from pydcots.network.case_data import Branch
from pydcots.network.names import generator_name, line_name, three_winding_transformers
from pydcots.network.outage import Outage
from pydcots.network.problems import some_of
from pydcots.network.topology import find_bridges
from pydcots.options import defaults, values
from pydcots.options.levels import LEVELS, Level
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.errors import InputError, require_choice


@dataclass(frozen=True, eq=False, kw_only=True)
class Criteria:
    """It holds for any load on the branches of the grid that it was read for, and with any buses split."""

    level: Level
    audit: str | None
    """None leaves the choice between "full" and "screened" to the time limit."""
    outages: tuple[Outage, ...]
    only_if_meshed: tuple[int, ...] = ()
    """The positions in `outages` of bridges, which are studied only once a plan has closed a way round them."""
    generator_rows: tuple[int, ...] = ()
    """Of the grid that it was read for, to which the outages' positions refer."""
    takes_every_generator: bool = False
    skipped: tuple[int, ...]
    """The rows of the lines whose outages are left out."""
    skipped_by_name: tuple[str, ...] = ()
    emergency_rating: str
    rating_name: str = ""
    """Where the ratings really came from."""
    rating_mva: Array
    """Infinite where a line has none, or is not monitored."""
    monitored: tuple[int, ...] | None = None
    """Rows, or None for all."""
    unmonitored: int = 0
    """How many rated lines that leaves out."""
    voltage_margin: float
    reactive_limits: bool = False
    overload_price: float = 2000.0
    """In $/MVAh."""
    corrective: bool = False
    may_open: Mask | None = None
    """The lines that a corrective action may open. None for all."""
    may_split: Mask | None = None
    """The buses that a corrective action may split. None for none."""
    notes: tuple[str, ...] = ()

    @property
    def checksum(self) -> str:
        """Stored studies rely on it."""
        parts: list[tuple[Any, ...]] = [(each.name, each.branches, each.generators) for each in self.outages]
        names, branches, generators = zip(*parts, strict=True) if parts else ((), (), ())
        listed = (names, branches, generators) if any(generators) else (names, branches)
        return hashlib.sha256(ascii(listed).encode()).hexdigest()

    def at(self, point: Network) -> "Criteria":
        """For a period of the same grid, in which other generators may be in service."""
        if not (self.takes_every_generator or any(outage.generators for outage in self.outages)):
            return self
        rows = tuple(point.generators.row.tolist())
        position = {row: unit for unit, row in enumerate(rows)}

        def moved(outage: Outage) -> Outage:
            lost = (self.generator_rows[unit] for unit in outage.generators)
            return replace(outage, generators=tuple(position[row] for row in lost if row in position))

        outages = [moved(outage) if outage.generators else outage for outage in self.outages]
        outages = [outage for outage in outages if outage.branches or outage.generators]
        if self.takes_every_generator:
            outages += [each for each in _other_generators(point, outages) if each.name not in self.skipped_by_name]
        is_same = rows == self.generator_rows and tuple(outages) == self.outages
        return self if is_same else replace(self, outages=tuple(outages), generator_rows=rows)


def read_criteria(
    network: Network,
    *,
    level: str = defaults.SECURITY,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Any = None,
    skip_outages: Any = None,
    audit: str | None = None,
    generator_outages: bool = False,
    reactive_limits: bool = False,
    monitored: Any = None,
    overload_price: float = Criteria.overload_price,
    corrective: bool = False,
    may_open: Mask | None = None,
    may_split: Mask | None = None,
) -> Criteria:
    """Check the options, and resolve their lines and files. Raises InputError."""
    require_choice("security level", level, tuple(LEVELS))
    if audit is not None:
        require_choice("kind of audit", audit, defaults.AUDITS)
    if isinstance(voltage_margin, bool) or not isinstance(voltage_margin, Real) or not 0 <= voltage_margin < math.inf:
        raise InputError(f"The voltage margin must be zero or more, in per unit, not {voltage_margin!r}.")
    if corrective and audit == "off":
        raise InputError("--corrective needs the outages solved, which --audit off prevents. Leave out one of them.")
    rating = values.rating("emergency rating", emergency_rating)

    listed, notes = (_every_line(network), []) if outages is None else read_outages(network, outages)
    if generator_outages:
        listed += _other_generators(network, listed)
    listed, skipped, skipped_by_name = _skip(network, listed, skip_outages, notes)
    if audit == "screened" and LEVELS[level].limits_dispatch:
        notes.append(f"The level {level} needs every outage solved, so the audit is not screened.")
    rating_mva, rating_name = _emergency_ratings(network, rating)
    rows = None if monitored is None else _monitored_rows(network, monitored, rating_mva, notes)
    counts = network.all_closed() if rows is None else network.select_branches(rows)
    return Criteria(
        level=LEVELS[level],
        audit=audit,
        outages=tuple(listed),
        only_if_meshed=_radial(network, listed) if outages is None else (),
        generator_rows=tuple(network.generators.row.tolist()),
        takes_every_generator=generator_outages,
        skipped=skipped,
        skipped_by_name=skipped_by_name,
        emergency_rating=rating if isinstance(rating, str) else f"{rating:.15g}",
        rating_name=rating_name,
        rating_mva=np.where(counts, rating_mva, np.inf),
        monitored=rows,
        unmonitored=int((np.isfinite(rating_mva) & ~counts).sum()),
        voltage_margin=float(voltage_margin),
        reactive_limits=reactive_limits,
        overload_price=overload_price,
        corrective=corrective,
        may_open=may_open,
        may_split=may_split,
        notes=tuple(notes),
    )


def _every_line(network: Network) -> list[Outage]:
    """Each line that some plan could mesh or close. The windings of a transformer make one outage."""
    wanted = ~find_bridges(network, network.all_closed()) | network.branches.closable
    transformer = {row: name for name, rows in three_winding_transformers(network).items() for row in rows}
    together: dict[str, list[int]] = {}
    for line, row in enumerate(network.branches.row.tolist()):
        together.setdefault(transformer.get(row) or line_name(network, row), []).append(line)
    is_wanted = wanted.tolist()
    return [Outage(name, tuple(lines)) for name, lines in together.items() if any(is_wanted[line] for line in lines)]


def _radial(network: Network, outages: list[Outage]) -> tuple[int, ...]:
    """Those that take only bridges of the grid as given."""
    if not network.branches.closable.any():
        return ()
    is_bridge = find_bridges(network, network.as_given()).tolist()
    return tuple(k for k, each in enumerate(outages) if each.branches and all(is_bridge[b] for b in each.branches))


def _other_generators(network: Network, listed: list[Outage]) -> list[Outage]:
    """An outage for each unit that can generate, unless the list has one of that unit alone."""
    gens, names = network.generators, {outage.name for outage in listed}
    alone = {outage.generators for outage in listed if not outage.branches}
    units = [unit for unit in np.flatnonzero(gens.pmax > 0).tolist() if (unit,) not in alone]
    added = [Outage(generator_name(network, int(gens.row[unit])), generators=(unit,)) for unit in units]
    if taken := [outage.name for outage in added if outage.name in names]:
        raise InputError(
            f"--generator-outages names an outage after its unit, but the list already gives {some_of(taken)} "
            "other equipment. Rename that in the list."
        )
    return added


def _skip(
    network: Network, listed: list[Outage], given: Any, notes: list[str]
) -> tuple[list[Outage], tuple[int, ...], tuple[str, ...]]:
    """The outages that are left, the rows that were named, and the outages that were named."""
    if given is None:
        return listed, (), ()
    rows = network.branches.row.tolist()
    by_name = {
        outage.name.casefold(): outage.name
        for outage in listed
        if outage.generators or len(outage.branches) > 1 or outage.name != line_name(network, rows[outage.branches[0]])
    }
    named, lines = _take_names(given, by_name)
    skipped = resolve_lines(network, lines, "--skip-outages", notes)
    skipping = set(skipped)
    for windings in three_winding_transformers(network).values():
        skipping.update(windings if skipping.intersection(windings) else ())

    def takes_only_skipped_lines(outage: Outage) -> bool:
        return not outage.generators and all(rows[line] in skipping for line in outage.branches)

    dropped = {rows[line] for outage in listed if takes_only_skipped_lines(outage) for line in outage.branches}
    if unused := [str(row) for row in skipped if row not in dropped]:
        notes.append(f"--skip-outages has no effect on line {some_of(unused)}: no listed outage takes only such lines.")
    kept = [outage for outage in listed if outage.name not in named and not takes_only_skipped_lines(outage)]
    return kept, skipped, tuple(outage.name for outage in listed if outage.name in named)


def _take_names(given: Any, names: dict[str, str]) -> tuple[set[str], list[Any]]:
    """The items, or their parts between commas, that are among these names; and all else."""
    named, others = set[str](), list[Any]()
    for item in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        parts = [] if not isinstance(item, str) else [item] if item.strip().casefold() in names else item.split(",")
        found = {part: names[key] for part in parts if (key := part.strip().casefold()) in names}
        named.update(found.values())
        others += [part for part in parts if part not in found] if found else [item]
    return named, others


def _emergency_ratings(network: Network, rating: str | float) -> tuple[Array, str]:
    table = network.source.branch[network.branches.row - 1]
    normal = np.where(table[:, Branch.RATE_A] > 0, table[:, Branch.RATE_A], np.inf)
    if not isinstance(rating, str):
        return rating * normal, f"{rating:.15g} times RATE_A"
    name = f"RATE_{rating}"
    is_given = table[:, Branch[name]] > 0
    ratings = np.where(is_given, table[:, Branch[name]], normal)
    if np.isfinite(normal[~is_given]).any():
        name = f"{name}, or RATE_A where that is 0" if is_given.any() else "RATE_A"
    return ratings, name


def _monitored_rows(network: Network, given: Any, rating_mva: Array, notes: list[str]) -> tuple[int, ...]:
    rows = resolve_lines(network, given, "--monitored", notes)
    rated = set(network.branches.row[np.isfinite(rating_mva)].tolist())
    if not rated.intersection(rows):
        raise InputError("--monitored names no line that is in service and has a rating, so no flow would be checked.")
    if idle := [str(row) for row in rows if row not in rated]:
        notes.append(f"--monitored has no effect on line {some_of(idle)}: it is out of service, or has no rating.")
    return rows
