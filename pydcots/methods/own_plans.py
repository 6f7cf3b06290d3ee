"""Plans of the user's own: reading them, and the method that takes the best of a function's."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from pydcots.engines.protocol import SwitchingRules
from pydcots.formats.lines.names import resolve_lines
from pydcots.formats.splits import resolve_splits
from pydcots.methods.run import Plan, Run
from pydcots.network import Network
from pydcots.network.build import with_their_switches
from pydcots.network.splits import Split, apply_splits
from pydcots.network.topology import splits_an_island
from pydcots.operation.protocol import Dispatch
from pydcots.options.user_function import UserFunction
from pydcots.outcome.records import Candidate, split_records
from pydcots.runtime.arrays import Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.errors import InputError
from pydcots.search.protocol import Optimum

_PARTS = ("opened", "closed", "splits")
_FORM = 'A plan is a list of the lines to open, or a dict with "opened", "closed" and "splits".'
_MOST_CHECKED = 5  # Of the cheapest plans, should the first fail their final check.
_SHARE_FOR_CHECKS = 0.1  # Of the time that is left.


class GivenPlan(NamedTuple):
    """Lines are rows. Splits are still as they were given, since it takes the plan's topology to check them."""

    opened: tuple[int, ...]
    closed: tuple[int, ...]
    splits: tuple[Any, ...]

    def on(self, network: Network) -> tuple[Mask, tuple[Split, ...]]:
        """`network` must hold the lines that it closes."""
        closed = (
            network.as_given() | network.select_branches(with_their_switches(network, self.closed))
        ) & ~network.select_branches(self.opened)
        return closed, resolve_splits(network, self.splits, closed) if self.splits else ()


def is_list_of_plans(given: Any) -> bool:
    return (
        isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) and not hasattr(given, "columns")
    )


def read_plan(network: Network, given: Any) -> GivenPlan:
    """From lines to open, a dict, or anything with `opened`, such as a Result. Raises InputError."""
    if isinstance(given, Mapping):
        if not given.keys() & set(_PARTS) or ("status" not in given and given.keys() - set(_PARTS)):
            raise InputError(f"It has the keys {', '.join(map(repr, given)) or 'of nothing'}. {_FORM}")
        opened, closed, splits = (given.get(part) for part in _PARTS)
    elif hasattr(given, "opened"):
        opened, closed, splits = (getattr(given, part, None) for part in _PARTS)
    elif isinstance(given, Iterable | os.PathLike) and not isinstance(given, bytes):
        opened, closed, splits = given, None, None
    else:
        raise InputError(f"It is {given!r:.60}. {_FORM} One plan that opens lines 3 and 5 is given as [[3, 5]].")
    to_open, to_close = (
        resolve_lines(network, () if lines is None else lines, "the plan") for lines in (opened, closed)
    )
    if both := set(to_open) & set(to_close):
        raise InputError(f"It both opens and closes line {min(both)}.")
    splits = [splits] if isinstance(splits, str) or not isinstance(splits, Iterable | None) else splits or ()
    return GivenPlan(
        to_open,
        to_close,
        tuple(asdict(each) if is_dataclass(each) and not isinstance(each, type) else each for each in splits),
    )


def solve_with_function(run: Run[Any]) -> Plan:
    """The cheapest of the function's plans that passes the final check, even if it is dearer than no switching."""
    assert run.settings.function
    trials = _Trials(run, run.settings.function)
    termination = "interrupted"
    with suppress(KeyboardInterrupt), run.progress.phase("switching"):
        termination = trials.try_all()
    with run.progress.phase("AC check"):
        dispatch = trials.best()
    notes = [f"The method's plan {number:,} was passed over: {why}." for number, why in trials.barred[:1]]
    notes += [f"So were {len(trials.barred) - 1:,} more."] * (len(trials.barred) > 1)
    return Plan(
        dispatch=dispatch,
        termination=termination,
        candidates=tuple(trials.candidates),
        notes=(" ".join(notes),) if notes else (),
    )


class _Trial(NamedTuple):
    closed: Mask
    splits: tuple[Split, ...]
    optimum: Optimum | None


class _Trials:
    def __init__(self, run: Run[Any], function: UserFunction) -> None:
        self._run, self._function = run, function
        self._cheapest: list[_Trial] = []
        self._first: _Trial | None = None
        self.candidates: list[Candidate] = []
        self.barred: list[tuple[int, str]] = []
        """The number of each plan that breaks the rules, and how."""

    def try_all(self) -> str:
        """How it ended. The first plan is always tried, however long the function took over it."""
        run, seen = self._run, set()
        deadline, base = run.deadline.share(1 - _SHARE_FOR_CHECKS), run.operation.start(run.deadline)
        for number, given in self._plans():
            if self._first and deadline.passed:
                return "time_limit"
            try:
                plan = read_plan(run.network, given)
                closed, splits = plan.on(run.network)
            except InputError as error:
                raise self._function.error(
                    f"returned a plan that cannot be used, as its number {number}. {error}"
                ) from None
            if why := _broken_rule(run.network, run.rules, plan, closed, splits):
                self.barred.append((number, why))
            elif (key := (closed.tobytes(), splits)) not in seen:
                seen.add(key)
                self._try(closed, splits, base)
        return "plans_spent"

    def best(self) -> Dispatch | None:
        """Where no plan has a cost, the first is solved as `evaluate` would, to say why."""
        operation = self._run.operation
        late = Deadline() if self._run.deadline.passed else self._run.deadline  # a plan is of no use without its check
        for trial in self._cheapest:
            if (dispatch := operation.with_splits(trial.splits).confirm(trial.optimum, late)).cost is not None:
                return dispatch
        return self._first and operation.with_splits(self._first.splits).dispatch(self._first.closed, late)

    def _plans(self) -> Iterator[tuple[int, Any]]:
        returned = self._function(self._run.network)
        if not is_list_of_plans(returned):
            raise self._function.error(f"returned {returned!r:.60}, and not a list of plans. {_FORM}")
        with self._function.blamed():  # a generator runs only now
            yield from enumerate(returned, start=1)

    def _try(self, closed: Mask, splits: tuple[Split, ...], base: Optimum | None) -> None:
        run, network = self._run, self._run.network
        solver = run.operation.with_splits(splits).solver()
        deadline = run.deadline if self._first else Deadline()
        found = solver.solve(closed, base, math.inf, deadline) if base and not splits else None
        trial = _Trial(closed, splits, found or solver.solve_afresh(closed, None, deadline))
        self._first = self._first or trial
        if trial.optimum:
            self._cheapest = sorted(
                [*self._cheapest, trial], key=lambda each: each.optimum.cost if each.optimum else math.inf
            )[:_MOST_CHECKED]
        self.candidates.append(
            Candidate(
                opened=network.opened_rows(closed),
                closed=network.closed_rows(closed),
                splits=split_records(apply_splits(network, splits)) if splits else (),
                cost=trial.optimum.cost if trial.optimum else None,
                stage=self._function.name,
                seconds=run.progress.elapsed,
                islanded=splits_an_island(network, closed),
            )
        )


def _broken_rule(
    network: Network, rules: SwitchingRules, plan: GivenPlan, closed: Mask, splits: tuple[Split, ...]
) -> str:
    switched, opened = closed != network.as_given(), len(network.opened_rows(closed))
    if absent := set(plan.closed) - set(network.branches.row.tolist()):
        return f"it closes line {min(absent)}, which is not closable"
    if len(held := network.branches.row[switched & ~rules.switchable]):
        return f"it switches line {held[0]}, which the options do not allow"
    if barred := [split.bus for split in splits if rules.splittable is None or not rules.splittable[split.bus]]:
        return f"it splits bus {network.buses.number[barred[0]]}, which is not splittable"
    counts = (
        (opened, rules.max_open),
        (len(splits), rules.max_splits),
        (np.count_nonzero(switched) + len(splits), rules.max_operations),
    )
    return (
        "it has more operations than the options allow"
        if any(most is not None and count > most for count, most in counts)
        else ""
    )
