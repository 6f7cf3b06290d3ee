"""The time stamps in a profile's labels, and the length of period that they give."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pydcots.formats.profiles.labels import LabelColumns
from pydcots.runtime.arrays import Array

DAY = 86_400
_HOUR, _MINUTE = 3_600, 60
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)  # As markets number them: by the hour, down to five minutes.
_EVEN_SHARE = 0.8  # Of the steps between stamps. The others are gaps between chosen days, or a change of the clocks.
_NEVER_TIMES = ("id", "name", "case", "scenario", "season")  # There, 1.2.10 is a code.
_SPREADSHEET_DAY_ZERO, _UNIX_DAY_ZERO = date(1899, 12, 30), date(1970, 1, 1)
_YEARS = range(1950, 2200)  # A number that would be a date outside these is something else.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>[0-9]{1,4}[-/. ](?:[0-9]{1,2}|[a-z]{3,9})[-/. ][0-9]{1,4}|[a-z]{3,9} [0-9]{1,2},? [0-9]{4}|[0-9]{8})?"
    r"(?:(?(date)(?:t|,? +))(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<zone>[+-][0-9]{2}(?::?[0-9]{2})?)?)?"
)


class Stamp(NamedTuple):
    """When a period is, as its labels write it. Either the day or the time may be missing."""

    day: date | None
    time: int | None
    """Seconds after midnight. The hour that ends at 24:00 belongs to its own day."""
    zone: int = 0
    """Seconds ahead of UTC."""

    @property
    def local(self) -> int:
        """Seconds on the local clock, from a fixed origin."""
        return (self.day.toordinal() * DAY if self.day else 0) + (self.time or 0)


def parse_stamp(text: str, *, day_first: bool | None = None) -> Stamp | None:
    """None if the text is no date or time. 01/02/2030 is one only where `day_first` says how to read it."""
    found = _STAMP.fullmatch(" ".join(text.casefold().split()))
    if not found or not (found["date"] or found["hour"]):
        return None
    day = _parse_date(found["date"], day_first) if found["date"] else None
    if found["date"] and day is None:
        return None
    if not found["hour"]:
        return Stamp(day, None)
    hour = int(found["hour"]) % 12 + 12 * (found["half"] == "pm") if found["half"] else int(found["hour"])
    # A spreadsheet keeps times as fractions of a day, and may write 17:14:59.99 for 17:15.
    time = hour * _HOUR + int(found["minute"]) * _MINUTE + round(float((found["second"] or "0").replace(",", ".")))
    zone = (found["zone"] or "+00").replace(":", "")
    ahead = (int(zone[1:3]) * _HOUR + int(zone[3:] or 0) * _MINUTE) * (-1 if zone[0] == "-" else 1)
    return Stamp(day, time, ahead) if time <= DAY else None


def read_stamps(labels: LabelColumns, notes: list[str]) -> list[Stamp]:
    """One for each row, from one column or from several such as date and hour. Empty if the labels have none."""
    names = sorted((name for name in labels.columns if name not in _NEVER_TIMES), key=lambda name: name == "end")
    columns = [stamps for name in names if (stamps := _parse_column(labels, name, notes))]
    if whole := [stamps for stamps in columns if all(each.day and each.time is not None for each in stamps)]:
        return whole[0]
    days = next(([each.day for each in stamps] for stamps in columns if stamps[0].day), None) or _days(labels)
    times = next(([each.time for each in stamps] for stamps in columns if not stamps[0].day), None)
    times = times or _times(labels, days)
    if not days and not times:
        return []
    count = len(labels.sheet.rows)
    return [Stamp(day, time) for day, time in zip(days or [None] * count, times or [None] * count, strict=True)]


def period_hours(labels: LabelColumns, stamps: Sequence[Stamp], notes: list[str]) -> Array:
    """Each row's length: from its start to its end, or else the even spacing of the stamps, or else one hour."""
    origin, way_out = labels.sheet.origin, "A column called hours sets other lengths."
    if (spans := _start_to_end(labels)) is not None:
        if (spans != 1).any():
            notes.append(f"{origin}: each period lasts from its start to its end. {way_out}")
        return spans
    hours = np.ones(len(labels.sheet.rows))
    if len(stamps) < 2:
        return hours
    steps = _steps(stamps)
    step, count = Counter(steps).most_common(1)[0]
    # Any two stamps are evenly spaced, but two far apart are a winter and a summer peak.
    if step == 0 or count < _EVEN_SHARE * len(steps) or (len(steps) == 1 and step > DAY):
        notes.append(f"{origin}: the time stamps are not evenly spaced, so each period counts as 1 h. {way_out}")
        return hours
    if step != _HOUR or count < len(steps):
        spacing = "the spacing of the time stamps" if count == len(steps) else "the spacing of most time stamps"
        notes.append(f"{origin}: each period counts as {step / _HOUR:.4g} h, {spacing}. {way_out}")
    return hours * step / _HOUR


def _steps(stamps: Sequence[Stamp]) -> list[int]:
    """The seconds from each stamp to the next. Times with no date may pass midnight."""
    if stamps[0].day is None:
        steps = [(later.local - earlier.local) % DAY for earlier, later in pairwise(stamps)]
        return [min(step, DAY - step) for step in steps]
    return [later - earlier for earlier, later in pairwise(sorted(each.local - each.zone for each in stamps))]


def _start_to_end(labels: LabelColumns) -> Array | None:
    starts, ends = (_parse_column(labels, name, []) if name in labels.columns else [] for name in ("start", "end"))
    if not starts or not ends or starts[0].time is None or ends[0].time is None:
        return None
    seconds = np.array(
        [end.local - end.zone - start.local + start.zone for start, end in zip(starts, ends, strict=True)]
    )
    if not (starts[0].day and ends[0].day):
        seconds = (seconds - 1) % DAY + 1
    # An end may be written as the period's last minute or second: 00:00 to 00:59.
    for last in (1, _MINUTE):
        seconds = np.where((seconds + last) % (5 * _MINUTE) == 0, seconds + last, seconds)
    for row in np.flatnonzero(seconds <= 0)[:1].tolist():
        raise labels.sheet.error(row, labels.columns["end"], "this period does not end after it starts.")
    return np.asarray(seconds / _HOUR)


def _parse_column(labels: LabelColumns, name: str, notes: list[str]) -> list[Stamp]:
    """Empty unless each cell is a stamp. The other dates of the column tell whether 01/02 is in January."""
    texts = labels.sheet.texts(labels.columns[name])
    readings = []
    for day_first in (None, False, True):
        stamps = []
        for text in texts:
            if (stamp := parse_stamp(text, day_first=day_first)) is None:
                break
            stamps.append(stamp)
        if len(stamps) == len(texts) and len({each.day is None for each in stamps}) == 1 and stamps not in readings:
            readings.append(stamps)
            if day_first is None:
                break
    if not readings:
        _note_stray_label(labels, name, notes)
        return _serial_numbers(name, texts)
    if len(readings) > 1:
        readings.sort(key=lambda stamps: max(each.local for each in stamps) - min(each.local for each in stamps))
        notes.append(
            f"{labels.sheet.origin}: a date such as {texts[-1]!r:.40} may have its day or its month first. "
            f"It is read as {readings[0][-1].day}. Write dates in that form to be sure."
        )
    # A spreadsheet leaves out the time at midnight.
    has_times = any(each.time is not None for each in readings[0])
    return [each._replace(time=each.time or 0) for each in readings[0]] if has_times else readings[0]


def _note_stray_label(labels: LabelColumns, name: str, notes: list[str]) -> None:
    """Where the column starts with time stamps, and one cell keeps it from giving the periods their length."""
    column = labels.columns[name]
    texts = labels.sheet.texts(column)

    def is_stamp(text: str) -> bool:
        return any(parse_stamp(text, day_first=day_first) for day_first in (False, True))

    if any(map(is_stamp, texts[:2])) and (stray := [row for row, text in enumerate(texts) if not is_stamp(text)]):
        place = labels.sheet.cell(stray[0], column)
        notes.append(f"{place}: {texts[stray[0]]!r:.40} is no time stamp, so this column gives no dates or lengths.")


def _parse_date(text: str, day_first: bool | None) -> date | None:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(r"[-/., ]+", text)
    if parts[0].isalpha():
        month, day, year = parts
    elif len(parts[0]) == 4:
        year, month, day = parts
    elif parts[1].isalpha() or "." in text or day_first:
        day, month, year = parts
    elif day_first is None:
        return None
    else:
        month, day, year = parts
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        found = date(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None
    return found if len(year) in (2, 4) and (found.year in _YEARS or not text.isdigit()) else None


def _serial_numbers(name: str, texts: Sequence[str]) -> list[Stamp]:
    """Dates that lost their format: a spreadsheet's days, such as 47665.75, or Unix's seconds."""
    if name not in ("date", "time", "datetime", "date time", "date/time", "timestamp", "time stamp", "snapshot"):
        return []
    if not all(re.fullmatch(r"[0-9]{5,10}([.,][0-9]+)?", text) for text in texts):
        return []
    values = [float(text.replace(",", ".")) for text in texts]
    has_times = any(value % 1 for value in values)
    if min(values) >= 1e9:
        origin, seconds, has_times = _UNIX_DAY_ZERO, [round(value) for value in values], True
    elif max(values) < 1e5 and (has_times or "date" in name):  # whole numbers under "time" may just count
        origin, seconds = _SPREADSHEET_DAY_ZERO, [round(value * DAY / _MINUTE) * _MINUTE for value in values]
    else:
        return []
    days = [origin + timedelta(days=each // DAY) for each in seconds]
    stamps = [Stamp(day, each % DAY if has_times else None) for day, each in zip(days, seconds, strict=True)]
    return stamps if all(day.year in _YEARS for day in days) else []


def _whole_numbers(labels: LabelColumns, *names: str) -> list[int] | None:
    """The first of these columns that the profile has, if it holds only whole numbers."""
    name = next((name for name in names if name in labels.columns), None)
    texts = () if name is None else labels.sheet.texts(labels.columns[name])
    found = [re.fullmatch(r"([0-9]{1,4})(?:[.,]0+)?", text) for text in texts]
    return [int(each[1]) for each in found if each] if found and all(found) else None


def _days(labels: LabelColumns) -> list[date | None] | None:
    years, months, days = (_whole_numbers(labels, name) for name in ("year", "month", "day"))
    try:
        return [date(*each) for each in zip(years, months, days, strict=True)] if years and months and days else None
    except ValueError:
        return None


def _times(labels: LabelColumns, days: list[date | None] | None) -> list[int | None] | None:
    """From hours and minutes, or from the numbers of a day's periods. With no date, an hour alone is only a label."""
    hours, minutes = (
        _whole_numbers(labels, "hour", "hour ending", "hour beginning", "he"),
        _whole_numbers(labels, "minute"),
    )
    if hours and (minutes or days) and max(hours) * _HOUR <= DAY + _HOUR:  # a day has 25 hours when clocks go back
        return [
            hour * _HOUR + minute * _MINUTE for hour, minute in zip(hours, minutes or [0] * len(hours), strict=True)
        ]
    periods = _whole_numbers(labels, "period", "interval", "step", "timestep", "time step")
    if not days or not periods:
        return None
    last = {day: period for period, day in sorted(zip(periods, days, strict=True), key=lambda pair: pair[0])}
    first = min(*periods, 1)
    count = Counter(last.values()).most_common(1)[0][0] + 1 - first
    return [(period - first) * DAY // count for period in periods] if count in _PERIODS_IN_A_DAY else None
