"""What an outage study found, as plain values. Lines are 1-based branch rows, and buses go by their numbers."""

from dataclasses import dataclass
from enum import StrEnum


class OutageStatus(StrEnum):
    SOLVED = "solved"
    UNSOLVED = "unsolved"
    """No power flow solution was found. It never counts as safe."""
    SCREENED = "screened"
    """Not solved on AC, since others looked worse or time ran out. It does not count as safe either."""
    OPEN = "open"
    """All of its lines are open already, so there is nothing to lose."""


class LimitKind(StrEnum):
    LOADING = "loading"
    LOW_VOLTAGE = "low_voltage"
    HIGH_VOLTAGE = "high_voltage"
    UNSOLVED = "unsolved"
    """The power flow must converge."""
    SPLITTING = "splitting"
    """No outage may cut off buses that it leaves connected in the unswitched grid."""


@dataclass(frozen=True, kw_only=True)
class OutageResult:
    """The grid after one outage. Loadings and voltages are None unless it was solved."""

    name: str
    """Unique. "line 12", or the name that the user's list gives it."""
    lines: tuple[int, ...]
    status: OutageStatus
    cut_off_buses: int = 0
    """How many buses it parts from the largest piece of their island."""
    cut_off_load_mw: float = 0.0
    cut_off_generation_mw: float = 0.0
    worst_loading_percent: float | None = None
    """Of the emergency rating. None also where no line has a rating."""
    worst_line: int | None = None
    lowest_voltage: float | None = None
    """In per unit."""
    lowest_voltage_bus: int | None = None
    highest_voltage: float | None = None
    highest_voltage_bus: int | None = None


@dataclass(frozen=True, kw_only=True)
class LineResult:
    """The worst that a closed, rated line carries after any solved outage."""

    line: int
    worst_loading_percent: float
    """Of the emergency rating."""
    outage: str
    """The name of the outage that causes it."""


@dataclass(frozen=True, kw_only=True)
class Audit:
    """All outages of one topology, at one dispatch."""

    worst_loading_percent: float | None
    """Of the emergency rating. None where no outage was solved, or no line has a rating."""
    overloaded: tuple[int, ...]
    """The lines that pass their emergency rating after some outage."""
    splitting: tuple[int, ...]
    """All bridges: the lines whose loss alone cuts off buses."""
    unsolved: tuple[int, ...]
    """The lines of the outages for which no power flow solution was found."""
    outside_voltage_limits: tuple[int, ...] = ()
    """The buses that leave their limits, widened by the margin, after some outage."""
    worst_line: int | None = None
    worst_outage: str | None = None
    lowest_voltage: float | None = None
    """In per unit."""
    highest_voltage: float | None = None
    solved: int = 0
    """How many outages were solved on AC."""
    screened: int = 0
    """How many were not tried on AC."""
    by_outage: tuple[OutageResult, ...] = ()
    """The same outages in the same order, before and after."""
    by_line: tuple[LineResult, ...] = ()


@dataclass(frozen=True, kw_only=True)
class OutageLimit:
    """A limit after an outage, which binds or is broken."""

    outage: str
    lines: tuple[int, ...]
    """The lines that the outage takes."""
    kind: LimitKind
    line: int | None = None
    """The line that is loaded."""
    bus: int | None = None
    """The bus whose voltage is low or high."""
    value: float | None = None
    """In MVA for a loading and per unit for a voltage, as is `limit`. For a split, the MW of load that are cut off."""
    limit: float | None = None
    marginal_cost: float | None = None
    """Of a limit that binds: what easing it would save, in $/h per MVA or per p.u. of voltage."""

    def __str__(self) -> str:
        match self.kind:
            case LimitKind.UNSOLVED:
                what = "no power flow solution is found"
            case LimitKind.SPLITTING:
                what = "buses are cut off" + (f", with {self.value:,.0f} MW of load" if self.value else "")
            case LimitKind.LOADING:
                what = f"line {self.line} carries {self.value:,.1f} MVA (limit {self.limit:,.1f})"
            case _:
                what = f"bus {self.bus} is at {self.value:.3f} p.u. (limit {self.limit:.3f})"
        return f"after the loss of {self.outage}, {what}"


@dataclass(frozen=True, kw_only=True)
class SecurityReport:
    """What the loss of a line does to the grid, before and after a plan."""

    level: str
    """"none", "connected", "no-worse" or "n-1"."""
    outages: int
    """How many are listed."""
    complete: bool
    """False where outages were screened rather than all solved."""
    worse: bool | None
    """Whether the plan, at its dispatch, fails the no-worse rule. None where nothing can be compared."""
    before: Audit | None
    """The unswitched grid at the dispatch of the base cost or, without one, at its AC-OPF. None without either."""
    after: Audit | None
    """None where there is no plan, or no AC solution of it."""
    met: bool | None = None
    """Whether the plan keeps `level`. None at the level "none"."""
    emergency_rating: str = "C"
    """A column's letter, or a factor on RATE_A such as "1.25"."""
    voltage_margin: float = 0.05
    skipped: tuple[int, ...] = ()
    """The lines whose outages the user left out."""
    new_bridges: tuple[int, ...] = ()
    """Lines whose loss cuts off buses after the plan, and did not before."""
    most_cut_off_mw: float = 0.0
    """The most load, or generation if that is more, that the loss of one of `new_bridges` cuts off."""
    worsened_lines: tuple[int, ...] = ()
    """Newly or further overloaded, by the no-worse rule."""
    worsened_buses: tuple[int, ...] = ()
    """Newly or further outside their voltage limits, by the no-worse rule."""
    newly_unsolved: tuple[str, ...] = ()
    """The names of the outages that have no solution after the plan, and had one before."""
    binding: tuple[OutageLimit, ...] = ()
    """The limits that raise the cost of the secure dispatch, dearest first."""
    defeating: tuple[OutageLimit, ...] = ()
    """Where `met` is false: each outage that the nearest dispatch does not survive, with its worst broken limit."""

    @property
    def defeating_lines(self) -> tuple[int, ...]:
        """What `skip_outages` would have to take, besides what it has, to set the defeating outages aside."""
        return tuple(sorted({line for limit in self.defeating for line in limit.lines}))
