"""What a plan costs in each period of a profile, as plain data."""

from dataclasses import dataclass
from enum import StrEnum

from pydcots.engines.protocol import SAME_OPTIMUM


class PeriodStatus(StrEnum):
    """What is known of one topology in one period."""

    SOLVED = "solved"
    NO_AC_SOLUTION = "no_ac_solution"
    """None was found, which is no proof."""
    INSECURE = "insecure"
    """No dispatch was found that keeps the security level."""
    AC_ONLY = "ac_only"
    """It has an AC solution. The level was not tried, since the unswitched grid cannot keep it there."""
    NOT_SOLVED = "not_solved"
    """It was not tried: the period is left out, time ran out, or there is no plan."""


@dataclass(frozen=True, kw_only=True)
class Period:
    number: int
    """Its 1-based row among the profile's data rows, as `--periods` counts them."""
    label: str
    """The user's text, such as "2020-08-26 14:00". Empty where the profile has no label column."""
    hours: float
    load_mw: float
    base_cost: float | None
    """In $/h, as is `cost`. Each is None where its status says why."""
    cost: float | None
    base_status: PeriodStatus = PeriodStatus.SOLVED
    status: PeriodStatus = PeriodStatus.SOLVED
    counted: bool = True
    """False where the period is left out of both means, because the unswitched grid has no dispatch in it."""
    cause: str = ""
    """Why there is no AC solution, as a clause: for the unswitched grid, or else for the plan."""
    worst_loading_percent_before: float | None = None
    """After any outage, of the emergency rating. It is None where the period was not examined, as are the rest."""
    worst_loading_percent_after: float | None = None
    total_overload_mva_before: float | None = None
    """The sum over the lines of what each one's worst flow after an outage passes its emergency rating by."""
    total_overload_mva_after: float | None = None
    congestion_cost_before: float | None = None
    """In $/h."""
    congestion_cost_after: float | None = None

    @property
    def name(self) -> str:
        """Such as "5727 (2020-08-26 14:00)", to follow the word "period"."""
        return f"{self.number} ({self.label})" if self.label else str(self.number)

    @property
    def saving(self) -> float | None:
        """In $/h."""
        return None if self.base_cost is None or self.cost is None else self.base_cost - self.cost

    @property
    def total_saving(self) -> float | None:
        """In $, over the period's hours."""
        return None if self.saving is None else self.saving * self.hours

    @property
    def dearer(self) -> bool:
        """Whether the plan costs more here, by more than the solvers' accuracy."""
        return self.saving is not None and -self.saving > SAME_OPTIMUM * abs(self.base_cost or 0.0)


@dataclass(frozen=True, kw_only=True)
class PeriodReport:
    """Where the unswitched grid has a dispatch in no period at all, every period counts and none has a base cost."""

    periods: tuple[Period, ...]
    shown: int
    """The `number` of the period that the other tables, the written case and the audit show."""
    shown_reason: str = ""
    """Why that one, such as "the one with the highest load"."""
    sources: tuple[str, ...] = ()
    """The names of the profile's files."""
    checksum: str = ""
    worst: int | None = None
    """The `number` of the period with the highest loading after an outage, of those that count and were examined."""
    examined: int = 0
    """How many periods have their outages and congestion worked out. Of a long profile, that is a sample."""

    @property
    def shown_period(self) -> Period:
        return next(period for period in self.periods if period.number == self.shown)

    @property
    def counted(self) -> tuple[Period, ...]:
        return tuple(period for period in self.periods if period.counted)

    @property
    def left_out(self) -> tuple[Period, ...]:
        return tuple(period for period in self.periods if not period.counted)

    @property
    def dearer(self) -> tuple[Period, ...]:
        return tuple(period for period in self.counted if period.dearer)

    @property
    def failed(self) -> tuple[Period, ...]:
        """Those in which the plan was found no dispatch. Of those left out, only one with no AC solution fails."""
        failures = (PeriodStatus.NO_AC_SOLUTION, PeriodStatus.INSECURE)
        return tuple(period for period in self.periods if period.status in failures)

    @property
    def hours(self) -> float:
        """Of the periods that count."""
        return sum(period.hours for period in self.counted)

    @property
    def total_base_cost(self) -> float | None:
        """In $ over the periods that count, as are `total_cost` and `total_saving`. None if one of them has none."""
        return _total([(period.hours, period.base_cost) for period in self.counted])

    @property
    def total_cost(self) -> float | None:
        return _total([(period.hours, period.cost) for period in self.counted])

    @property
    def total_saving(self) -> float | None:
        return _total([(period.hours, period.saving) for period in self.counted])


def _total(rates: list[tuple[float, float | None]]) -> float | None:
    amounts = [hours * rate for hours, rate in rates if rate is not None]
    return sum(amounts) if amounts and len(amounts) == len(rates) else None
