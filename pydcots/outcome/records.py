"""The verdict on a plan, its splits and steps, and the other plans that were looked at."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from pydcots.engines.protocol import SolverStatus
from pydcots.network import Network
from pydcots.network.splits import Split, apply_splits, check_splits, coupler_splits
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.errors import InputError


class Status(StrEnum):
    """The verdict on a plan. Each member equals its value, such as "improved".

    Attributes:
        IMPROVED: The plan costs less than no switching.
        UNCHANGED: No line is switched, or the cost stays the same.
        DEARER: The plan costs more than no switching.
        RESTORED: The plan has a cost, and none was found without switching: no AC solution, or no secure dispatch.
        ISLANDED: The plan has an AC solution, but splits an island.
        NO_AC_SOLUTION: None was found for the plan, which proves nothing: the solver is local. There is no cost.
        INSECURE: No dispatch was found that keeps the security level. There is no cost, and
            `Result.security.defeating` names the outages that defeat it.
        NO_PLAN: The switching model gave no plan to check, and `Result.termination` says why. There is no cost.
        AUDITED: `audit` solved the grid at its given dispatch. There is no cost, and `Result.security` has the
            findings.
    """

    IMPROVED = "improved"
    UNCHANGED = "unchanged"
    DEARER = "dearer"
    RESTORED = "restored"
    ISLANDED = "islanded"
    NO_AC_SOLUTION = "no_ac_solution"
    INSECURE = "insecure"
    NO_PLAN = "no_plan"
    AUDITED = "audited"


class StepStatus(StrEnum):
    """What is known of stopping after a step."""

    SOLVED = "solved"
    NO_AC_SOLUTION = "no_ac_solution"
    INSECURE = "insecure"
    """No dispatch was found that keeps the security level."""
    OUT_OF_TIME = "out_of_time"
    """It was not solved, so it may well have a solution."""


@dataclass(frozen=True, kw_only=True)
class BusSplit:
    """What moves from `bus` to its second busbar, `new_bus`. Lines and generators are 1-based rows of the file."""

    bus: int
    new_bus: int
    lines: tuple[int, ...]
    generators: tuple[int, ...] = ()
    load: bool = False
    shunt: bool = False
    coupler: str | None = None
    """The file's switch that makes this split, or None where two busbars are assumed. Such a switch may have load on
    both sides, and then only that on its far side moves."""


def split_records(network: Network) -> tuple[BusSplit, ...]:
    """The splits that made this grid."""
    numbers, couplers = network.buses.number.tolist(), network.unsplit.source.couplers
    return tuple(
        BusSplit(
            bus=numbers[split.bus],
            new_bus=numbers[new_bus],
            lines=tuple(network.branches.row[list(split.lines)].tolist()),
            generators=tuple(network.generators.row[list(split.generators)].tolist()),
            load=split.load,
            shunt=split.shunt,
            coupler=None if split.coupler is None else couplers[split.coupler].name,
        )
        for new_bus, split in enumerate(network.splits, start=len(network.unsplit.buses))
    )


def split_of(network: Network, record: BusSplit) -> Split:
    """A record as positions in the unsplit grid. Raises InputError if it names something that is not in service."""
    network = network.unsplit

    def positions(kind: str, known: Indices, wanted: Sequence[int]) -> tuple[int, ...]:
        position = {name: place for place, name in enumerate(known.tolist())}
        if missing := [name for name in wanted if name not in position]:
            raise InputError(f"Bus {record.bus} cannot be split: {network.name} has no {kind} {missing[0]} in service.")
        return tuple(sorted({position[name] for name in wanted}))

    (bus,) = positions("bus", network.buses.number, [record.bus])
    if record.coupler is not None:
        for split in coupler_splits(network):
            if split.bus == bus and split_records(apply_splits(network, [split]))[0].coupler == record.coupler:
                return split
        raise InputError(f"Bus {record.bus} of {network.name} has no coupler {record.coupler!r}.")
    lines = positions("line", network.branches.row, record.lines)
    return Split(bus, lines, positions("gen", network.generators.row, record.generators), record.load, record.shunt)


def split_network(network: Network, records: Sequence[BusSplit], closed: Mask | None = None) -> Network:
    """The grid with these splits. Raises InputError if one breaks a rule with `closed`, or else all lines, closed."""
    splits = [split_of(network, record) for record in records]
    check_splits(network, splits, network.all_closed() if closed is None else closed)
    return apply_splits(network, splits)


@dataclass(frozen=True, kw_only=True)
class Relief:
    """A line's rating that binds before a step, and what the step does to it."""

    line: int
    outage: str | None = None
    """The outage after which the rating binds. None in the intact grid."""
    mva: float | None = None
    """The flow that the step alone takes off the line, before any redispatch. None if that has no power flow."""
    marginal_cost_before: float
    """What one more MVA of the rating would save before the step, in $/h."""
    marginal_cost_after: float
    """The same after the step and its redispatch. Zero if the rating no longer binds."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """Open or close `line`, or split a bus, after the earlier steps."""

    line: int | None
    """None for a split."""
    from_bus: int
    to_bus: int
    """For a split, the two are its bus and its new bus."""
    cost: float | None
    """The AC cost after this step in $/h, or None where `status` says why there is none."""
    stage: str
    """The stage of the search that found this step."""
    action: str = "open"
    """Or "close", or "split"."""
    status: StepStatus = StepStatus.SOLVED
    split: BusSplit | None = None
    relieves: tuple[Relief, ...] = ()
    """The most valuable first. Empty where a step saves in other ways, such as losses or voltage limits."""

    def __post_init__(self) -> None:
        # Files of the first release have no status, and there a missing cost was read this way.
        if self.cost is None and self.status == StepStatus.SOLVED:
            object.__setattr__(self, "status", StepStatus.NO_AC_SOLUTION)


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A plan that was solved on AC on the way: one of a penalty's incumbents, or a new best of `auto`."""

    opened: tuple[int, ...]
    cost: float | None
    stage: str
    seconds: float
    """Since the start of the run."""
    closed: tuple[int, ...] = ()
    islanded: bool = False
    switch_penalty: float | None = None
    objective: float | None = None
    termination: SolverStatus | None = None
    splits: tuple[BusSplit, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """A second choice: another plan that saves, and that passed the same final check as the plan."""

    opened: tuple[int, ...]
    closed: tuple[int, ...] = ()
    splits: tuple[BusSplit, ...] = ()
    cost: float
    reason: str
    """Why it is listed, such as "best with one operation" or "best without line 7"."""
    without: int | None = None
    """The plan's line that it leaves alone."""
    without_bus: int | None = None
    """The plan's split bus that it leaves whole."""
    generation_cost: float | None = None
    """At the level "priced", the part of `cost` that is not the charge for overloads."""
    overload_mva: float | None = None
    """At the level "priced", the total overload."""


class Obstacle(StrEnum):
    """What ruled a candidate out."""

    SAVES_TOO_LITTLE = "saves_too_little"
    """It saves something, but less than the minimum."""
    DEARER = "dearer"
    NO_AC_SOLUTION = "no_ac_solution"
    NEW_BRIDGE = "new_bridge"
    """One outage would then cut off part of the grid, which the security level forbids."""
    INSECURE = "insecure"
    """No dispatch was found that keeps the security level."""
    NOT_CONFIRMED = "not_confirmed"
    """It seemed to save enough, but failed its final check, or time ran out before that."""


@dataclass(frozen=True, kw_only=True)
class Rejected:
    """A promising operation, listed when the search found no plan."""

    opened: tuple[int, ...]
    closed: tuple[int, ...] = ()
    splits: tuple[BusSplit, ...] = ()
    cost: float | None
    """Under the run's security level, in $/h. None where it has no dispatch."""
    saving_without_security: float | None = None
    """What it would save with no security level, in $/h. None if the run has no level, or it has no AC solution."""
    obstacle: Obstacle
    reason: str
    """The obstacle as a clause, with its figures and names, such as "it makes line 9 a bridge"."""
