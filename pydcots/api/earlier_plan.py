"""The plan that `start_from` names, as a topology of today's grid."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydcots.api.lines import lines_are
from pydcots.engines.protocol import SwitchingRules
from pydcots.formats.lines.names import line_files, resolve_lines
from pydcots.formats.splits import resolve_splits
from pydcots.formats.tables.sheet import read_text
from pydcots.network import Network
from pydcots.network.case_data import Branch
from pydcots.network.problems import some_of
from pydcots.network.splits import Split
from pydcots.outcome.outcome import Outcome
from pydcots.report.storage.summary import summarise
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import FORMAT_VERSION

_FLAG = "--start-from"


def earlier_plan(
    network: Network, given: Any, rules: SwitchingRules, notes: list[str]
) -> tuple[Mask, tuple[Split, ...]]:
    """What the rules do not let the search switch is left as it is in the file, with a note."""
    in_service = set(network.branches.row[network.as_given()].tolist())
    if found := _find_result(given):
        opened, closed = _plan_of(*found, network)
        rows = (set(opened) & in_service) | (set(closed) - in_service)  # today's file may have the rest so already
        splits = found[0].get("splits") or []
        if not isinstance(splits, list | tuple):
            raise InputError(f"{found[1]} is damaged: its splits are not a list.")
    else:
        splits = [item for item in given if _is_split(network, item)]
        rows = set(resolve_lines(network, [item for item in given if item not in splits], _FLAG, notes))
    switched = network.select_branches(rows) & rules.switchable
    barred = rows - set(network.branches.row[switched].tolist())
    if kept_closed := barred & in_service:
        notes.append(f"{lines_are(kept_closed)} open in the plan to start from, which the options do not allow.")
    if kept_open := barred - in_service:
        notes.append(f"{lines_are(kept_open)} closed in the plan to start from, which takes --closable.")
    topology = network.as_given() ^ switched
    return topology, _allowed_splits(network, splits, topology, rules, notes)


def _is_split(network: Network, item: Any) -> bool:
    """Text with an equals sign, unless it is a line's name or a file."""
    if not isinstance(item, str) or "=" not in item:
        return False
    try:
        resolve_lines(network, [item], _FLAG)
    except InputError:
        return True
    return False


def _allowed_splits(
    network: Network, given: Sequence[Any], closed: Mask, rules: SwitchingRules, notes: list[str]
) -> tuple[Split, ...]:
    splits = resolve_splits(network, given, closed)
    allowed = tuple(split for split in splits if rules.splittable is not None and rules.splittable[split.bus])
    if barred := [str(network.buses.number[split.bus]) for split in splits if split not in allowed]:
        notes.append(f"The plan to start from splits bus {some_of(barred)}, which takes --splittable.")
    return allowed


def _find_result(given: Any) -> tuple[Any, str] | None:
    """A result's JSON, and what to call it. None where lines are given."""
    if isinstance(given, Outcome):
        return summarise(given), "The result to start from"
    if not isinstance(given, tuple):
        return given, "The result to start from"
    for item in given:
        if isinstance(item, str | os.PathLike) and (document := _read_result(item)) is not None:
            if len(given) > 1:
                raise InputError(f"{_FLAG} takes one result or some lines, but {item} is not all that was given.")
            return document, str(item)
    return None


def _read_result(name: str | os.PathLike[str]) -> Any:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (unlike pathlib's, it never raises)
    is_json = path.suffix.lower() == ".json"
    if not is_json and path not in line_files(name):
        return None
    text, _ = read_text(path, "result")  # a shell may have saved the output of --json as UTF-16
    if not is_json and not text.lstrip().startswith("{"):
        return None
    try:
        return json.loads(text) or {}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not a pydcots result: it is not valid JSON ({error}).") from None


def _plan_of(document: Any, source: str, network: Network) -> tuple[list[int], list[int]]:
    """The rows opened and closed. Loads may differ, so the grid is known by the ends of these lines."""
    if not isinstance(document, Mapping) or "opened" not in document:
        raise InputError(f"{source} is not a pydcots result. {_FLAG} takes what --output or --json wrote, or lines.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, which is too new. Upgrade pydcots.")
    opened, closed = document["opened"], document.get("closed", [])
    if not all(isinstance(rows, list | tuple) and all(type(row) is int for row in rows) for rows in (opened, closed)):
        raise InputError(f"{source} is damaged: its lines are not lists of branch rows.")
    table, ends = network.source.branch, _stored_ends(document)
    for row in (*opened, *closed):
        if not 1 <= row <= len(table):
            raise InputError(f"{source} is of another grid: it switches line {row}, which {network.name} lacks.")
        here = [int(bus) for bus in table[row - 1, [Branch.FROM, Branch.TO]]]
        if row in ends and ends[row] not in (here, here[::-1]):
            raise InputError(
                f"{source} is of another grid: its line {row} joins buses {ends[row][0]} and {ends[row][1]}, and that "
                f"of {network.name} joins {here[0]} and {here[1]}. If only the rows have moved, give the bus pairs."
            )
    return list(opened), list(closed)


def _stored_ends(document: Mapping[str, Any]) -> dict[int, list[Any]]:
    lists = [document[key] for key in ("lines", "closed_lines") if isinstance(document.get(key), list)]
    lines = [line for each in lists for line in each if isinstance(line, Mapping) and type(line.get("line")) is int]
    return {line["line"]: [line.get("from_bus"), line.get("to_bus")] for line in lines}
