"""What an outage study found, as plain values. Lines are 1-based branch rows, and buses go by their numbers."""

from dataclasses import dataclass
from enum import StrEnum

from pydcots.outcome.records import BusSplit


class OutageStatus(StrEnum):
    SOLVED = "solved"
    UNSOLVED = "unsolved"
    """No power flow solution was found. It never counts as safe."""
    SCREENED = "screened"
    """Not solved on AC, since others looked worse or time ran out. It does not count as safe either."""
    OPEN = "open"
    """All of its lines are open already, so there is nothing to lose."""
    RADIAL = "radial"
    """Not studied in this topology, where its line is still a bridge. It is listed since the plan meshes that line."""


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
    generators: tuple[int, ...] = ()
    """The 1-based rows of the units that it takes."""
    cause: str = ""
    """Why it is unsolved, as a clause."""
    shortfall_mw: float = 0.0
    """What the remaining units cannot make up. It is negative where they cannot come down far enough."""
    lost_load_mw: float = 0.0
    """The load that it leaves with no generation."""
    overload_mva: float | None = None
    """The sum, over lines, of the MVA past the emergency rating."""
    past_reactive_limits: int = 0
    """At how many buses holding the voltage takes the units past those limits. 0 where they are enforced."""
    at_reactive_limits: int = 0
    """Where they are enforced: how many buses stop holding their voltage."""


@dataclass(frozen=True, kw_only=True)
class LineResult:
    """The worst that a closed, rated line carries after any solved outage."""

    line: int
    worst_loading_percent: float
    """Of the emergency rating."""
    outage: str
    """The name of the outage that causes it."""
    flow_mva: float | None = None
    rating_mva: float | None = None
    """The emergency rating."""


@dataclass(frozen=True, kw_only=True)
class BusResult:
    """A voltage outside its limits, in per unit."""

    bus: int
    voltage: float
    limit: float
    """The one that it passes. After an outage, that is widened by the margin."""
    outage: str | None = None
    """The name of the outage that takes it furthest, or None in the intact grid."""


@dataclass(frozen=True, kw_only=True)
class IntactOverload:
    """A line past RATE_A before any outage."""

    line: int
    loading_percent: float
    flow_mva: float
    rating_mva: float


@dataclass(frozen=True, kw_only=True)
class IntactGrid:
    """A given dispatch before any outage, against RATE_A and the buses' own voltage limits."""

    worst_loading_percent: float | None
    worst_line: int | None
    lowest_voltage: float
    highest_voltage: float
    overloads: tuple[IntactOverload, ...] = ()
    """The worst first, as are `voltages`."""
    voltages: tuple[BusResult, ...] = ()
    balance_mw: float = 0.0
    """What the reference buses generate beyond the file's dispatch."""
    losses_mw: float = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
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
    by_bus: tuple[BusResult, ...] = ()
    """The voltages that leave their limits after some outage, the furthest first."""
    total_overload_mva: float | None = None
    """The sum, over lines, of the MVA by which each line's worst flow passes its emergency rating."""
    unsolved_generators: tuple[int, ...] = ()
    """The units of the outages for which no power flow solution was found."""
    past_reactive_limits: int = 0
    """How many outages take some bus's units past their reactive limits. 0 where those are enforced."""
    intact: IntactGrid | None = None
    """Only for a given dispatch, since an AC-OPF's keeps every limit of the intact grid."""

    def __repr__(self) -> str:
        worst = None if self.worst_loading_percent is None else round(self.worst_loading_percent, 1)
        counts = f"{len(self.overloaded)} lines overloaded, {self.solved} outages solved"
        return f"Audit(worst_loading_percent={worst}, worst_outage={self.worst_outage!r}, {counts})"


@dataclass(frozen=True, kw_only=True)
class CorrectiveAction:
    """One operation after an outage, with no redispatch. It was solved on AC, and makes nothing worse."""

    open: int | None = None
    """The line to open, or None for a split."""
    split: BusSplit | None = None
    overload_mva: float
    """What is left of the outage's overload."""
    worst_loading_percent: float | None = None


@dataclass(frozen=True, kw_only=True)
class Correction:
    """An outage that overloads, and what relieves it."""

    outage: str
    lines: tuple[int, ...]
    generators: tuple[int, ...] = ()
    overload_mva: float
    """The sum, over lines, of the MVA past the emergency rating."""
    overloaded: tuple[int, ...] = ()
    """Those lines, the furthest past first."""
    worst_line: int | None = None
    worst_loading_percent: float | None = None
    actions: tuple[CorrectiveAction, ...] = ()
    """The best first. Empty where none that was tried is of use."""
    tried: int | None = None
    """How many actions were solved on AC. None where time ran out before this outage's turn."""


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
    rating: float | None = None
    """The hard limit, where `no-worse` has relaxed `limit` beyond it."""
    generators: tuple[int, ...] = ()
    """The units that the outage takes."""
    shortfall_mw: float = 0.0
    """Of an unsolved outage: what the remaining units cannot make up."""

    def __str__(self) -> str:
        match self.kind:
            case LimitKind.UNSOLVED if self.shortfall_mw:
                what = f"the other units' limits leave {abs(self.shortfall_mw):,.1f} MW unbalanced"
            case LimitKind.UNSOLVED:
                what = "no power flow solution is found"
            case LimitKind.SPLITTING:
                what = "buses are cut off" + (f", with {self.value:,.0f} MW of load" if self.value else "")
            case LimitKind.LOADING:
                rated = "" if self.rating is None else f", rated {self.rating:,.1f}"
                what = f"line {self.line} carries {self.value:,.1f} MVA (limit {self.limit:,.1f}{rated})"
            case _:
                relaxed = "" if self.rating is None else f", relaxed from {self.rating:.3f}"
                what = f"bus {self.bus} is at {self.value:.3f} p.u. (limit {self.limit:.3f}{relaxed})"
        return f"after the loss of {self.outage}, {what}"


@dataclass(frozen=True, kw_only=True, repr=False)
class SecurityReport:
    """What outages do to the grid, before and after a plan."""

    level: str
    """"none", "connected", "no-worse", "priced" or "n-1"."""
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
    skipped_by_name: tuple[str, ...] = ()
    """The outages that the user left out by their names, such as "gen 4"."""
    rating_name: str = ""
    """Where the emergency ratings really came from, such as "RATE_A" where the file leaves RATE_C empty."""
    radial: int = 0
    """How many bridges no studied outage takes, with the plan."""
    lost_load_mw: float = 0.0
    """The most load that a listed outage leaves with no generation, of those that do so without the plan too."""
    lost_load_outage: str | None = None
    outages_losing_load: int = 0
    reactive_limits: bool = False
    """Whether they were enforced after an outage."""
    generator_outages: int = 0
    """How many of the listed outages take a unit."""
    monitored: tuple[int, ...] | None = None
    """The lines whose limits count after an outage. None for all."""
    unmonitored: int = 0
    """How many rated lines that leaves out."""
    newly_overloaded_pairs: int | None = None
    """The pairs of an outage and a line that pass the emergency rating with the plan, and did not without it."""
    newly_overloaded_lines: tuple[int, ...] = ()
    """The lines in `after.overloaded` that are not in `before.overloaded`."""
    overload_price: float | None = None
    """At the level "priced", in $/MVAh."""
    corrective: tuple[Correction, ...] | None = None
    """With the plan, or else without one: the outages that overload, the worst first. None unless asked for."""

    def __repr__(self) -> str:
        shown = ("level", "met", "outages", "complete", "worse", "before", "after")
        return f"SecurityReport({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def defeating_lines(self) -> tuple[int, ...]:
        """What `skip_outages` would have to take, besides what it has, to set the defeating outages aside."""
        return tuple(sorted({line for limit in self.defeating if not limit.generators for line in limit.lines}))
