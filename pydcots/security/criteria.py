"""Which outages a grid must survive, and within which limits."""

import hashlib
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pydcots.formats.lines.names import resolve_lines
from pydcots.formats.outages.lists import line_outage, read_outages
from pydcots.network import Network
from pydcots.network.case_data import Branch
from pydcots.network.outage import Outage
from pydcots.network.problems import some_of
from pydcots.network.topology import find_bridges, island_labels
from pydcots.options import defaults, values
from pydcots.options.levels import LEVELS, Level
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError, require_choice


@dataclass(frozen=True, eq=False, kw_only=True)
class Criteria:
    """It holds for any load on the branches of the grid that it was read for."""

    level: Level
    audit: str | None
    """None leaves the choice between "full" and "screened" to the time limit."""
    outages: tuple[Outage, ...]
    skipped: tuple[int, ...]
    emergency_rating: str
    rating_mva: Array
    """Infinite where a line has none."""
    voltage_margin: float
    notes: tuple[str, ...] = ()

    @property
    def checksum(self) -> str:
        """Stored studies rely on it."""
        names, branches = (tuple(each.name for each in self.outages), tuple(each.branches for each in self.outages))
        return hashlib.sha256(ascii((names, branches)).encode()).hexdigest()


def read_criteria(
    network: Network,
    *,
    level: str = defaults.SECURITY,
    emergency_rating: str | float = defaults.EMERGENCY_RATING,
    voltage_margin: float = defaults.VOLTAGE_MARGIN,
    outages: Any = None,
    skip_outages: Any = None,
    audit: str | None = None,
) -> Criteria:
    """Check the options, and resolve their lines and files. Raises InputError."""
    require_choice("security level", level, defaults.SECURITY_LEVELS)
    if audit is not None:
        require_choice("kind of audit", audit, defaults.AUDITS)
    if isinstance(voltage_margin, bool) or not isinstance(voltage_margin, Real) or not 0 <= voltage_margin < math.inf:
        raise InputError(f"The voltage margin must be zero or more, in per unit, not {voltage_margin!r}.")
    rating = values.rating("emergency rating", emergency_rating)

    listed, notes = (_every_line(network), []) if outages is None else read_outages(network, outages)
    position = {row: line for line, row in enumerate(network.branches.row.tolist())}
    listed_here = {name: tuple(row for row in rows if row in position) for name, rows in listed.items()}
    if idle := [name for name, rows in listed_here.items() if not rows]:
        notes.append(f"Outages that take only lines out of service are left out: {some_of(idle)}.")
        if len(idle) == len(listed):
            raise InputError(f"Every listed outage takes only lines that are out of service: {some_of(idle)}.")
    skipped = () if skip_outages is None else resolve_lines(network, skip_outages, "--skip-outages")
    skipping = frozenset(skipped)
    kept = {name: rows for name, rows in listed_here.items() if not skipping.issuperset(rows)}
    dropped = {row for name, rows in listed_here.items() if name not in kept for row in rows}
    if unused := [str(row) for row in skipped if row not in dropped]:
        notes.append(f"--skip-outages has no effect on line {some_of(unused)}: no listed outage takes only such lines.")
    if audit == "screened" and LEVELS[level].limits_dispatch:
        notes.append(f"The level {level} needs every outage solved, so the audit is not screened.")
    return Criteria(
        level=LEVELS[level],
        audit=audit,
        outages=tuple(Outage(name, tuple(position[row] for row in rows)) for name, rows in kept.items()),
        skipped=skipped,
        emergency_rating=rating if isinstance(rating, str) else f"{rating:.15g}",
        rating_mva=_emergency_ratings(network, rating),
        voltage_margin=float(voltage_margin),
        notes=tuple(notes),
    )


def _every_line(network: Network) -> dict[str, tuple[int, ...]]:
    """But for the bridges of the grid as given. A closable line has an outage too, in case a plan closes it."""
    lines, given = network.branches, network.as_given()
    island = island_labels(network, given)
    meshed = ~find_bridges(network, given) & (island[lines.from_bus] == island[lines.to_bus])
    return {line_outage(row): (row,) for row in lines.row[meshed].tolist()}


def _emergency_ratings(network: Network, rating: str | float) -> Array:
    table = network.source.branch[network.branches.row - 1]
    normal = np.where(table[:, Branch.RATE_A] > 0, table[:, Branch.RATE_A], np.inf)
    if not isinstance(rating, str):
        return rating * normal
    column = table[:, Branch[f"RATE_{rating}"]]
    return np.where(column > 0, column, normal)
