"""A row for each period of a profile."""

import pandas as pd

from pydcots.outcome.outcome import Outcome
from pydcots.report.tables.frames import SIDES
from pydcots.runtime.errors import InputError

_OF_A_PERIOD = ("hours", "load_mw", "base_cost", "cost", "saving")
_OF_AN_EXAMINED_PERIOD = ("worst_loading_percent", "total_overload_mva", "congestion_cost")


def period_table(result: Outcome) -> pd.DataFrame:
    if result.periods is None:
        raise InputError("This result is of one operating point. Give `solve` or `evaluate` a profile for periods.")
    periods = result.periods.periods
    index = pd.Index([period.number for period in periods], name="period")

    def numbers(name: str) -> pd.Series:
        return pd.Series([getattr(period, name) for period in periods], index=index, dtype=float)

    table = pd.DataFrame({"label": [period.label for period in periods]}, index=index)
    table = table.assign(**{name: numbers(name) for name in _OF_A_PERIOD})
    return table.assign(
        saving_percent=100 * table["saving"] / table["base_cost"].abs().where(table["base_cost"] != 0),
        total_saving=numbers("total_saving"),
        base_status=[period.base_status.value for period in periods],
        status=[period.status.value for period in periods],
        counted=[period.counted for period in periods],
        shown=index == result.periods.shown,
        **{f"{name}_{side}": numbers(f"{name}_{side}") for name in _OF_AN_EXAMINED_PERIOD for side in SIDES},
        worst=index == result.periods.worst,
        cause=[period.cause for period in periods],
    )
