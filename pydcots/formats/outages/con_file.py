"""PSS/E contingency files (.con), and the subsystems (.sub) that their SINGLE and DOUBLE statements range over.

powerio reads both. What they name is then looked up in the grid's own tables, so they serve a grid of any format.
"""

import io
import json
import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from pydcots.formats.outages.entries import Entry, EquipmentText, outage_name
from pydcots.formats.tables.cells import printable
from pydcots.formats.tables.sheet import LISTS, read_text
from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus, Gen, bus_rows, in_service
from pydcots.network.names import three_winding_transformers
from pydcots.network.problems import Problems, some_of
from pydcots.runtime.errors import InputError, MissingDependencyError

_CASE = re.compile(r"^[ \t]*CONTINGENCY[ \t]", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"^[ \t]*END[ \t]*$", re.IGNORECASE | re.MULTILINE)
_AUTOMATIC = re.compile(r"^[ \t]*(SINGLE|DOUBLE)[ \t]+\w+[ \t]+(IN|FROM)[ \t]+SUBSYSTEM", re.IGNORECASE | re.MULTILINE)
_QUOTED_BUS = re.compile(r"""\b(BUS[ \t]+)(['"])([^'"\n]*)\2""", re.IGNORECASE)
# A statement that powerio does not know, and that may be a misspelled outage. Leaving that out would hide it.
_TAKES_EQUIPMENT = re.compile(
    r"(?!(CLOSE|ADD|SET|CHANGE|ALTER|MODIFY|INCREASE|DECREASE|RAISE|REDUCE|MOVE)\s)"
    r"(\S+\s+(BRANCH|LINE|THREEWINDING|MACHINE|UNIT|GEN\w*|BUS|[0-9]+)\b|.*\sFROM\s+BUS\s.*\sTO\s+BUS\s)",
    re.IGNORECASE,
)
# Other programs' wordings, in those that powerio knows. A bus may be a number or a name, whichever the file announces.
_WORDINGS = (
    (re.compile(r"^[ \t]*(OPEN|TRIP)(?=[ \t]+BUS[ \t])", re.IGNORECASE | re.MULTILINE), "DISCONNECT"),
    (re.compile(r"^[ \t]*DISCONNECT(?=[ \t]+(MACHINE|UNIT)[ \t])", re.IGNORECASE | re.MULTILINE), "REMOVE"),
    (re.compile(r"^[ \t]*BUS(NUMBERS|NAMES)[ \t]*$", re.IGNORECASE | re.MULTILINE), ""),
)
_OWN_DISPATCH = re.compile(r"\s+DISPATCH\b.*", re.IGNORECASE | re.DOTALL)


def is_con_file(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".con" or bool((_CASE.search(text) and _END.search(text)) or _AUTOMATIC.search(text))


def is_subsystem_file(path: Path) -> bool:
    return path.suffix.lower() == ".sub"


def read_con_file(
    network: Network, path: Path, content: str, subsystems: Sequence[Path], notes: list[str]
) -> Iterator[Entry]:
    """The entries of a .con file. Raises InputError with all that the grid lacks, and MissingDependencyError."""
    reader, problems = _Reader(network, path), Problems(str(path))
    content = content.replace("\xa0", " ")
    for wording, known in _WORDINGS:
        content = wording.sub(known, content)
    data = reader.parse(reader.with_bus_numbers(content))
    seen: set[str] = set()
    for case in data.get("cases", ()):
        name = outage_name(case["name"])
        if not name or name in seen:
            fault = f"two contingencies are called {name!r:.60}" if name else "a contingency has no name"
            problems.add(f"{fault}. Give each a name of its own.", kind="name")
        seen.add(name)
        for action in case.get("actions", [{"kind": "empty contingency"}]):
            try:
                yield from reader.entries(name, action)
            except InputError as error:
                problems.add(str(error), kind="equipment")
    if problems:
        raise problems.error()
    for rule in data.get("automatic", ()):
        yield from reader.expand(rule, data.get("skips", ()), subsystems)
    for after_end, what in ((True, "text after the file's last END is"), (False, "these statements are")):
        if kept := [each for each in data.get("retained", ()) if each["after_end"] == after_end]:
            listed = some_of(f"{each['text']!r:.50} (line {each['line']})" for each in kept)
            notes.append(f"{path}: {what} not read: {listed}.")


def _powerio(path: Path) -> ModuleType:
    try:
        import powerio
    except ImportError:
        raise MissingDependencyError(
            f"{path} is a PSS/E contingency file, which needs the psse extra: pip install 'pydcots[psse]'."
        ) from None
    return powerio


class _Reader:
    def __init__(self, network: Network, path: Path) -> None:
        self._network, self._path, self._powerio = network, path, _powerio(path)
        self._text = EquipmentText(network)

    def parse(self, content: str) -> dict[str, Any]:
        try:
            module = self._powerio.parse(io.StringIO(content), format="psse-con")
            return dict(json.loads(self._powerio.serialize(module).text)["value"]["data"])
        except self._powerio.PowerIOError as error:
            raise InputError(
                f"{self._path} cannot be read as a PSS/E contingency file: {printable(str(error))}."
            ) from None

    def with_bus_numbers(self, content: str) -> str:
        """powerio takes only numbers, and PSS/E also a name in quotes, with or without the base voltage after it."""
        case, index = self._network.source, self._text.lines.index
        base_kv = dict(zip(case.bus[:, Bus.NUMBER].tolist(), case.bus[:, Bus.BASE_KV].tolist(), strict=True))

        def number(found: re.Match[str]) -> str:
            name = found[3].strip()
            buses = index.buses(name)
            for cut in range(1, len(name)):
                if not buses and re.fullmatch(r"[0-9]+\.?[0-9]*", name[cut:]):
                    buses = [bus for bus in index.buses(name[:cut]) if abs(base_kv[bus] - float(name[cut:])) < 0.05]
            return f"{found[1]}{buses[0]}" if len(buses) == 1 else found[0]

        return _QUOTED_BUS.sub(lambda found: number(found) if len(found[3]) < 100 else found[0], content)

    def entries(self, name: str, action: dict[str, Any]) -> Iterator[Entry]:
        where, lines = f"contingency {name.removeprefix('contingency ')!r:.60}", self._text.lines
        match action["kind"]:
            case "open_branch" | "open_three_winding":
                buses = action.get("buses") or [action["from"], action["to"]]
                yield Entry(name, lines=lines.pair(list(map(str, buses)), action["circuit"] or "1", where))
            case "remove_machine":
                yield Entry(name, generators=[self._text.generators.one(f"gen {action['bus']}:{action['id']}", where)])
            case "disconnect_bus":
                if not lines.index.buses(str(bus := action["bus"])):
                    raise InputError(f"{where} disconnects bus {bus}, which {self._network.name} does not have.")
                yield Entry(name, lines.index.at([bus]), self._text.generators.at_bus(bus, ""))
            case "unrecognized":
                yield from self._unrecognised(name, action["text"], where)
            case other:
                yield Entry(name, unmodelled=other.replace("_", " "))

    def _unrecognised(self, name: str, statement: str, where: str) -> Iterator[Entry]:
        """The units that make up for a lost one are chosen by pydcots' own rule, whatever DISPATCH says."""
        if (plain := _OWN_DISPATCH.sub("", statement)) != statement:
            for action in self.parse(f"CONTINGENCY 'A'\n{plain}\nEND\nEND\n")["cases"][0].get("actions", ()):
                yield from self.entries(name, action)
            yield Entry(name, unmodelled="DISPATCH")
        elif _TAKES_EQUIPMENT.match(statement):
            hint = "No one bus has that name" if _QUOTED_BUS.search(statement) else "Check its wording"
            raise InputError(f"{where} has {statement!r:.100}, which is not understood. {hint}.")
        else:
            yield Entry(name, unmodelled=f"{' '.join(statement.split()[:2])!r:.40}")

    def expand(self, rule: dict[str, Any], skips: Sequence[dict[str, Any]], files: Sequence[Path]) -> Iterator[Entry]:
        """Such as SINGLE BRANCH IN SUBSYSTEM 'A'. A tie has ends on both sides of the subsystem's border."""
        case, inside = self._network.source, self._subsystem(rule["subsystem"], files)
        if rule["target"] == "unit":
            units = [row + 1 for row, bus in enumerate(case.gen[:, Gen.BUS].tolist()) if bus in inside]
            running = in_service(case, "gen")
            singles = [Entry("", generators=[row]) for row in units if running[row - 1]]
        else:
            skipped = {row for skip in skips for row in self._skipped(skip)}
            singles = [
                Entry("", lines=rows)
                for rows, ends in self._branches()
                if skipped.isdisjoint(rows) and self._belongs(ends, inside, rule)
            ]
        if rule["order"] == "single":
            yield from singles
            return
        LISTS.require(f"DOUBLE in the subsystem {rule['subsystem']!r:.40}", len(singles) * (len(singles) - 1) // 2, 1)
        for one, other in combinations(singles, 2):
            yield Entry("", [*one.lines, *other.lines], [*one.generators, *other.generators])

    def _skipped(self, skip: dict[str, Any]) -> list[int]:
        buses = [str(skip["from"]), str(skip["to"])]
        return self._text.lines.pair(buses, skip["circuit"] or "1", f"{self._path}: SKIP")

    def _branches(self) -> Iterator[tuple[list[int], list[float]]]:
        """The rows and the buses of each branch in service. A three-winding transformer is one, with three buses."""
        case = self._network.source
        ends, closed = case.branch[:, [Branch.FROM, Branch.TO]].tolist(), in_service(case, "branch")
        transformers = three_winding_transformers(self._network).values()
        windings = {row for rows in transformers for row in rows}
        yield from (
            ([row], ends[row - 1]) for row in range(1, len(ends) + 1) if closed[row - 1] and row not in windings
        )
        for rows in transformers:
            if live := [row for row in rows if closed[row - 1]]:
                star = set.intersection(*(set(ends[row - 1]) for row in rows))
                yield live, [bus for row in rows for bus in ends[row - 1] if bus not in star]

    def _belongs(self, ends: list[float], inside: set[int], rule: dict[str, Any]) -> bool:
        count = sum(bus in inside for bus in ends)
        if rule["target"] == "tie":
            return 0 < count < len(ends)
        if len(ends) == 3 and rule["low_voltage_3w"]:
            case = self._network.source
            return ends[int(case.bus[bus_rows(case, np.array(ends)), Bus.BASE_KV].argmin())] in inside
        return count == len(ends)

    def _subsystem(self, name: str, files: Sequence[Path]) -> set[int]:
        case = self._network.source
        grid = self._powerio.from_ppc({"baseMVA": case.base_mva, "bus": case.bus, "gen": [], "branch": []})
        for path in files:
            content, _ = read_text(path, "file of subsystems", LISTS)
            if re.search(r"^[^/\n]*\bOWNERS?[ \t]+[0-9]", content, re.IGNORECASE | re.MULTILINE):
                raise InputError(f"{path} chooses buses by their owner, which pydcots does not keep. List the buses.")
            try:
                module = self._powerio.parse(io.StringIO(content), format="psse-sub")
                if module.diagnostics:
                    raise InputError(f"{path} is not understood: {printable(module.diagnostics[0].message):.200}.")
                buses = set(grid.select_subsystem_buses(content, name))
            except InputError:
                raise
            except self._powerio.PowerIOError as error:
                raise InputError(f"{path} cannot be read as a PSS/E subsystem file: {error}.") from None
            except ValueError:  # it has no subsystem of this name
                continue
            if not buses:
                raise InputError(f"{path}: the subsystem {name!r:.40} has no bus of {self._network.name}.")
            return buses
        raise InputError(
            f"{self._path} takes outages from the subsystem {name!r:.40}. "
            "Give the .sub file that defines it as well, with another --outages."
        )
