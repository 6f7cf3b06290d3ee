"""The labels of a profile's periods: how they are put together, and whether those of two files agree."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from pydcots.formats.profiles.columns import LABELS
from pydcots.formats.tables.cells import Sheet, printable

_WHOLE = re.compile(r"(\d{1,15})(?:[.,]0+)?", re.ASCII)
_DATE = ("year", "month", "day")


class LabelColumns(NamedTuple):
    sheet: Sheet
    columns: Mapping[str, int]
    """From the names in LABELS to the sheet's columns."""

    def text(self, row: int, name: str) -> str:
        return self.sheet.rows[row][self.columns[name]]

    def label(self, row: int) -> str:
        """Such as "2020-08-26 period 14": a number among other parts is given its column's name."""
        texts = {name: _tidy(self.text(row, name)) for name in LABELS if name in self.columns}
        parts = {name: text for name, text in texts.items() if text}
        if len(parts) > 1:
            parts.pop("index", None)
        if len(parts) == 1:
            return next(iter(parts.values()))
        if all(parts.get(name, "").isdecimal() for name in _DATE):
            parts["day"] = f"{parts.pop('year')}-{parts.pop('month'):0>2}-{parts['day']:0>2}"
        return " ".join(f"{name} {text}" if text.isdecimal() else text for name, text in parts.items())


def require_agreement(first: LabelColumns, second: LabelColumns) -> None:
    """Compare the label columns that both have, or failing those the whole labels. A file may have none."""
    if not first.columns or not second.columns:
        return
    shared = [name for name in first.columns if name in second.columns]
    for row in range(len(first.sheet.rows)):
        pairs = [(second.columns[name], first.text(row, name), second.text(row, name)) for name in shared]
        for column, one, other in pairs or [(min(second.columns.values()), first.label(row), second.label(row))]:
            if one != other and _meaning(one) != _meaning(other):
                raise second.sheet.error(
                    row,
                    column,
                    f"period {row + 1} is {other!r:.60} here and {one!r:.60} in {first.sheet.origin}. "
                    "The files of a profile must list the same periods in the same order, and label them alike.",
                )


def _tidy(text: str) -> str:
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1])) if whole else printable(re.sub(r"(?<=-\d\d)T(?=\d\d:)", " ", text))


def _meaning(text: str) -> datetime | str:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _tidy(text).casefold()
