"""Splits in a period that has other generators in service than the file."""

from collections.abc import Iterable

from pydcots.network.elements import Split
from pydcots.runtime.arrays import Indices


def splits_in_period(splits: Iterable[Split], rows: Indices, period_rows: Indices) -> tuple[Split, ...]:
    """`rows` and `period_rows` are those of the generators in service. One that only the period has stays put."""
    if rows is period_rows:
        return tuple(splits)
    position = {row: unit for unit, row in enumerate(period_rows.tolist())}
    now = [position.get(row) for row in rows.tolist()]
    return tuple(
        split._replace(generators=tuple(moved for unit in split.generators if (moved := now[unit]) is not None))
        for split in splits
    )
