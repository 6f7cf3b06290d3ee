"""From the user's words for lines and buses to the rules of a search, or to the topology of a plan."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, replace
from typing import Any, cast

from pydcots.engines.protocol import SwitchingRules
from pydcots.formats.lines.names import filter_lines, resolve_lines
from pydcots.formats.splits import resolve_splits, resolve_splittable
from pydcots.network import Network
from pydcots.network.build import build_network, with_closable, with_their_switches
from pydcots.network.case_data import Branch
from pydcots.network.problems import Problems
from pydcots.network.splits import Split
from pydcots.network.validation import validate
from pydcots.options.settings import Settings
from pydcots.options.values import LineLike
from pydcots.outcome.records import BusSplit
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import InputError

Rows = tuple[int, ...]

_MOST_LISTED = 12  # Keeps a note to a line or two; a range can hold thousands.


def take_out_of_service(grid: Network, given: Settings, notes: list[str]) -> tuple[Network, Settings]:
    """The grid without the lines of `out_of_service`, and the settings with their rows."""
    if not (rows := resolve_lines(grid, given.out_of_service, "--out-of-service", notes)):
        return grid, replace(given, out_of_service=())
    if already_out := set(rows) - set(grid.branches.row[grid.as_given()].tolist()):
        notes.append(f"{lines_are(already_out)} already out of service.")
    branch = grid.source.branch.copy()
    branch[[row - 1 for row in rows], Branch.STATUS] = 0
    case = replace(grid.source, branch=branch)
    validate(case, Problems(f"{grid.name}, without the lines of --out-of-service"))
    return build_network(case), replace(given, out_of_service=rows)


def with_closable_lines(grid: Network, settings: Settings, notes: list[str]) -> Network:
    given = settings.closable
    if given is not None and _says_all(given):
        network = with_closable(grid, "all")
        if settings.out_of_service:
            network = with_closable(
                grid, set(network.closed_rows(network.all_closed())) - set(cast(Rows, settings.out_of_service))
            )
        if not network.branches.closable.any():
            notes.append("--closable has no effect: no line that could be closed is out of service.")
        return network
    rows = resolve_lines(grid, given or (), "--closable", notes)
    _refuse_out_of_service(rows, settings, "--closable")
    return _with_closable(grid, rows, notes)


def resolve_rules(network: Network, given: Settings, notes: list[str]) -> Settings:
    """The same settings with rows, so that a run's identity depends on no spelling and no file's name."""
    return replace(
        given,
        switchable=None
        if given.switchable is None
        else resolve_lines(network, given.switchable, "--switchable", notes),
        keep_closed=resolve_lines(network, given.keep_closed, "--keep-closed", notes),
        closable=network.closed_rows(network.all_closed()) or None,
    )


def resolve_splittable_buses(network: Network, given: Settings, notes: list[str]) -> tuple[Settings, Mask | None]:
    """The same settings with bus numbers, unless they say "all", and the buses that may be split."""
    if given.splittable is None:
        return given, None
    splittable = resolve_splittable(network, given.splittable, given.min_kv, given.max_kv, notes)
    named = ("all",) if _says_all(given.splittable) else tuple(network.buses.number[splittable].tolist())
    return replace(given, splittable=named), splittable


def plan_splits(network: Network, given: Iterable[Any], closed: Mask) -> tuple[Split, ...]:
    return resolve_splits(network, [asdict(each) if isinstance(each, BusSplit) else each for each in given], closed)


def switching_rules(network: Network, settings: Settings, splittable: Mask | None, notes: list[str]) -> SwitchingRules:
    """Of resolved settings. `switchable` says what may open, `closable` what may close; the rest hold both back."""
    closable = network.branches.closable
    allowed = network.all_closed()
    if settings.switchable is not None:
        switchable = cast(Rows, settings.switchable)
        allowed = network.select_branches(switchable) | closable
        if absent := set(switchable) - set(network.branches.row.tolist()):
            notes.append(f"{lines_are(absent)} out of service, so --switchable does not apply. See --closable.")
    allowed &= ~network.select_branches(cast(Rows, settings.keep_closed))
    allowed &= filter_lines(network, settings.min_kv, settings.max_kv, settings.no_transformers)
    if held_open := network.closed_rows(~allowed):
        notes.append(f"{lines_are(held_open)} closable, but left open by the other limits on what may be switched.")
    if len(allowed) and not allowed.any() and splittable is None:
        notes.append("The options leave no line that may be switched.")
    limits = [limit for limit in (settings.max_open, settings.max_operations) if limit is not None]
    return SwitchingRules(allowed, min(limits, default=None), settings.max_operations, splittable, settings.max_splits)


def plan_topology(grid: Network, given: Settings, notes: list[str]) -> tuple[Network, Mask]:
    """The grid with the lines that the plan closes, and the plan's topology on it."""
    to_open, to_close = (
        resolve_lines(grid, given.opened, "--open", notes),
        resolve_lines(grid, given.closed, "--close", notes),
    )
    if both := set(to_open) & set(to_close):
        raise InputError(f"{lines_are(both)} given both to open and to close. Choose one.")
    _refuse_out_of_service(to_close, given, "--close")
    network = _with_closable(grid, to_close, notes)
    topology = ~network.select_branches(to_open)
    if already_out := set(to_open) - set(network.opened_rows(topology)):
        notes += [f"Line {row} is already out of service." for row in sorted(already_out)]
    return network, topology


def lines_are(rows: Iterable[int]) -> str:
    """Such as "Lines 3, 7 are", to start a sentence."""
    rows = sorted(rows)
    more = f" and {len(rows) - _MOST_LISTED:,} more" if len(rows) > _MOST_LISTED else ""
    return f"Lines {', '.join(map(str, rows[:_MOST_LISTED]))}{more} are" if rows[1:] else f"Line {rows[0]} is"


def _says_all(given: Iterable[LineLike]) -> bool:
    return any(isinstance(each, str) and each.strip().lower() == "all" for each in given)


def _refuse_out_of_service(rows: Collection[int], settings: Settings, flag: str) -> None:
    if both := set(rows) & set(cast(Rows, settings.out_of_service)):
        raise InputError(f"{lines_are(both)} given both to --out-of-service and to {flag}. Choose one.")


def _with_closable(grid: Network, rows: Collection[int], notes: list[str]) -> Network:
    """A line that an open switch holds out is closed by closing that switch."""
    wanted = set(with_their_switches(grid, rows))
    in_service = wanted & set(grid.branches.row[grid.as_given()].tolist())
    if idle := {row for row in in_service if with_their_switches(grid, [row]) == (row,)}:
        notes.append(f"{lines_are(idle)} already in service.")
    if not rows and not grid.branches.closable.any():  # the grid of an earlier result may have some
        return grid
    return with_closable(grid, sorted(wanted - in_service))
