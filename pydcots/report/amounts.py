"""Numbers as people read them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from pydcots.outcome.outcome import Outcome

_COST_DIGITS = 5  # Significant digits, as in 803.13. Fewer would hide a saving of 0.01%, and more would be noise.
_MOST_DECIMALS = 15  # An amount that needs more is a solver's zero.
_MOST_RUNS = 8  # Keeps a list of periods on one line; the tables have them all.


@dataclass(frozen=True)
class Money:
    """A format for amounts of one size. A file's costs may be in k$ or M$, where two decimals show nothing."""

    decimals: int = 2

    @classmethod
    def fitting(cls, amounts: Iterable[float | None], digits: int = _COST_DIGITS) -> "Money":
        """Two decimals, or as many as give the largest amount this many significant digits."""
        largest = max((abs(amount) for amount in amounts if amount and math.isfinite(amount)), default=0.0)
        needed = digits - 1 - math.floor(math.log10(largest)) if largest else 0
        return cls(needed if 2 < needed <= _MOST_DECIMALS else 2)

    @classmethod
    def of(cls, result: Outcome) -> "Money":
        states = (state.cost for state in (result.detail.before, result.detail.after) if state)
        return cls.fitting([result.base_cost, result.cost, result.lower_bound, *states])

    def __call__(self, amount: float) -> str:
        return f"{amount:z,.{self.decimals}f}"

    def rate(self, amount: float) -> str:
        return f"{self(amount)} $/h"

    def nonzero(self, amount: float) -> str:
        """With more decimals where the usual ones would round a real difference away."""
        return Money(max(self.decimals, Money.fitting([amount], 1).decimals))(amount)

    def brief(self, amount: float) -> str:
        """Without the decimals where three digits stand before them."""
        return f"{amount:z,.0f}" if abs(amount) >= 100 or not amount else self.nonzero(amount)

    def rounded_down(self, amount: float) -> str:
        """For a lower bound, which must stay one. Cents are left out from five digits on."""
        decimals = 0 if abs(amount) >= 10 ** (_COST_DIGITS - 1) else self.decimals
        return _rounded(amount, decimals, ROUND_FLOOR)


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    return f"{share:.2g}%" if 1e-4 <= abs(share) < 0.01 else f"{share:z.2f}%"


def percent_rounded_up(share: float) -> str:
    """For a gap, which must not look smaller than it is."""
    return _rounded(max(share, 0.01), 1 if share > 0.09 else 2, ROUND_CEILING) + "%"


def megawatts(power: float) -> str:
    return f"{power:,.0f} MW" if abs(power) >= 10 else f"{power:z.2g} MW".replace("1e+01", "10")


def megavoltamperes(power: float) -> str:
    return f"{power:,.0f} MVA" if abs(power) >= 100 else f"{power:z.{1 if abs(power) >= 0.1 else 2}f} MVA"


def change_in_mva(before: float, after: float) -> str:
    """Such as "fall from 193 to 183 MVA", with a decimal where whole numbers would hide the change."""
    decimals = 0 if abs(after - before) >= 2 and max(before, after) >= 100 else 1
    start, end = f"{before:z,.{decimals}f}", f"{after:z,.{decimals}f}"
    if start == end:
        return f"stay at {end} MVA"
    return f"{'rise' if after > before else 'fall'} from {start} to {end} MVA"


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:,.1f} s"


def listed(parts: Sequence[str], *, brief: bool = False) -> str:
    """Such as "a, b, and c". Two `brief` parts, which are no clauses, need no comma."""
    if len(parts) < 2 or (brief and len(parts) == 2):
        return " and ".join(parts)
    return f"{', '.join(parts[:-1])}, and {parts[-1]}"


def ranges(numbers: Iterable[int]) -> str:
    """Such as "3, 7-9, and 40 more"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    shown = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RUNS])
    more = sum(map(len, runs[_MOST_RUNS:]))
    return f"{shown}, and {more:,} more" if more else shown


def _rounded(number: float, decimals: int, direction: str) -> str:
    units = Decimal(repr(float(number))).scaleb(decimals).to_integral_value(direction)
    return f"{units.scaleb(-decimals):z,.{decimals}f}"
