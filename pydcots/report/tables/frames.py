"""What several tables have in common."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pydcots.formats.lines.index import LineIndex
from pydcots.network import Network
from pydcots.network.names import line_name
from pydcots.outcome.outcome import Outcome

SIDES = ("before", "after")


def frame_of(rows: Sequence[Mapping[str, Any]], kinds: Mapping[str, str]) -> pd.DataFrame:
    """These columns and types even without a row. The first is the index, and missing text is empty."""
    columns = {
        name: pd.Series([row.get(name) or "" if kind == "object" else row.get(name) for row in rows], dtype=kind)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(columns).set_index(next(iter(kinds)))


def line_columns(network: Network, index: LineIndex, row: int) -> dict[str, Any]:
    """Every way in which another tool might know this line."""
    start, end = index.ends(row)
    return {
        "line": row,
        "name": line_name(network, row),
        "from_bus": start,
        "to_bus": end,
        "circuit": index.circuit(row),
    }


def with_period(result: Outcome, table: pd.DataFrame) -> pd.DataFrame:
    """A column rather than a title, so that a CSV file says it too."""
    return table.assign(period=result.periods.shown) if result.periods else table
