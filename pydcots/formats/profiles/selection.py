"""Periods as people choose them: by their rows, their dates and times, or their labels."""

import calendar
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np

from pydcots.formats.profiles.profile import Profile
from pydcots.formats.profiles.stamps import DAY, Stamp, parse_stamp
from pydcots.network.problems import some_of
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.errors import InputError

_ROWS = re.compile(r"([0-9]{1,15})(?:-([0-9]{1,15}))?")
_MONTH = re.compile(r"([12][0-9]{3})-(0[1-9]|1[0-2])")
_THROUGH = re.compile(r" ?\.\. ?| to | ?[-–—/:] ?(?=[0-9]{4}-[0-9]{2}-)| ?[-–—] ?(?=[0-9]{1,2}:[0-9]{2}$)")


def select_periods(periods: Any, count: int, stamps: Sequence[Stamp], label: Callable[[int], str]) -> Indices:
    """The 0-based rows, in order, that `periods` names. None names all.

    It is text such as "1-24,49" or "2020-08-26..2020-08-28", or a list of such texts, 1-based rows and dates.
    """
    if periods is None:
        return np.arange(count)
    chosen = np.zeros(count, dtype=bool)
    for item in periods if isinstance(periods, Iterable) and not isinstance(periods, str) else [periods]:
        for part in filter(None, (" ".join(part.split()) for part in str(item).split(","))):
            words = re.sub(r" ?([-–—]|\.\.) ?", "-", part).split()
            if all(_ROWS.fullmatch(word) and not _MONTH.fullmatch(word) for word in words):
                for word in words:
                    chosen[_rows(word, count)] = True
            else:
                chosen |= _named(part, count, stamps, label)
    if not chosen.any():
        raise InputError("No period is selected. Give rows such as 1-24, or leave the periods out to use all.")
    return np.flatnonzero(chosen)


def find_period(profile: Profile, given: int | str | date) -> int:
    """The 0-based position in `profile` of the one period with this row number, label or time stamp.

    Raises InputError if there is none, or several.
    """
    text, numbers = " ".join(str(given).split()), profile.numbers.tolist()
    if re.fullmatch("[0-9]{1,15}", text):
        if int(text) not in numbers:
            raise InputError(f"There is no period {text} to show. The periods are rows {some_of(map(str, numbers))}.")
        return numbers.index(int(text))
    found = np.flatnonzero(_named(text, len(profile), profile.stamps, profile.labels.__getitem__)).tolist()
    if len(found) > 1:
        choices = some_of(f"{numbers[period]} ({profile.labels[period]:.40})" for period in found)
        raise InputError(f"{text!r:.60} fits {len(found):,} periods, and one can be shown. Give its row: {choices}.")
    return int(found[0])


def _rows(word: str, count: int) -> slice:
    first, _, last = word.partition("-")
    start, end = int(first), int(last or first)
    if start > end:
        raise InputError(f"The periods {word} run backwards. Write {end}-{start}.")
    if start < 1 or end > count:
        raise InputError(
            f"There is no period {start if start < 1 else end}: "
            f"the profile's rows are numbered 1 to {count}, not counting its header."
        )
    return slice(start - 1, end)


def _named(text: str, count: int, stamps: Sequence[Stamp], label: Callable[[int], str]) -> Mask:
    """Mark the periods of a date, a time or a range of them, or else those with this label. There is at least one."""
    ends = _ends(text)
    if ends and stamps and (stamps[0].day or not ends[0].day) and (stamps[0].time is not None or ends[0].day):
        return _between(text, *ends, stamps, label)
    found = np.array([label(row).casefold() == text.casefold() for row in range(count)])
    if found.any():
        return found
    if ends:
        example = f" Its first label is {label(0)!r:.60}." if label(0) else ""
        lacking = "dates" if ends[0].day else "times"
        raise InputError(f"The profile has no {lacking}, so {text!r:.60} selects nothing. Give rows instead.{example}")
    raise InputError(
        "Periods are 1-based rows of the profile, such as 1-24 or 3,7,12, dates such as 2020-08-26 or "
        f"2020-08-26..2020-08-28, times such as 2020-08-26 14:00, or labels, not {text!r:.60}."
    )


def _ends(text: str) -> tuple[Stamp, Stamp] | None:
    """The first and the last moment of a range, which are the same for one date or time."""
    # Tried as a range first, since the end of "2020-08-26 14:00-18:00" could be a time zone.
    for parts in (_THROUGH.split(text), [text]):
        if len(parts) <= 2 and (first := _end(parts[0], is_last=False)) and (last := _end(parts[-1], is_last=True)):
            if first.day and not last.day:
                last = last._replace(day=first.day)
                if last.local < first.local:
                    continue
            if first.day or not last.day:
                return first, last
    return None


def _end(text: str, *, is_last: bool) -> Stamp | None:
    if month := _MONTH.fullmatch(text):
        year, number = int(month[1]), int(month[2])
        return Stamp(date(year, number, calendar.monthrange(year, number)[1] if is_last else 1), None)
    return parse_stamp(text)


def _between(text: str, first: Stamp, last: Stamp, stamps: Sequence[Stamp], label: Callable[[int], str]) -> Mask:
    """Both ends count. Times are those of the profile's own clock, and a time with no date is that of every day."""
    times = np.array([each.time or 0 for each in stamps])
    if not first.day:
        after, before = times >= (first.time or 0), times <= (last.time or 0)
        found = after & before if first.local <= last.local else after | before
    else:
        moments = np.array([each.local for each in stamps])
        days = moments - times
        if first.local >= last.local + (DAY if last.time is None else 1):
            raise InputError(f"The periods {text!r:.60} run backwards. Write the earlier one first.")
        found = ((days if first.time is None else moments) >= first.local) & (
            (days if last.time is None else moments) <= last.local
        )
        # Such a range would be cut short in silence. A month may be taken for as much of it as there is.
        is_beyond = first.local < days.min() or last.local > days.max() + DAY - (last.time is None)
        if found.any() and is_beyond and not _MONTH.fullmatch(text[-7:]):
            raise InputError(f"The periods {text!r:.60} reach beyond the profile. {_extent(stamps, label)}")
    if not found.any():
        raise InputError(f"The profile has no period at {text!r:.60}. {_extent(stamps, label)}")
    return np.asarray(found)


def _extent(stamps: Sequence[Stamp], label: Callable[[int], str]) -> str:
    moments = [each.local for each in stamps]
    first, last = (label(moments.index(pick(moments))) for pick in (min, max))
    return f"Its periods run from {first!r:.60} to {last!r:.60}."
