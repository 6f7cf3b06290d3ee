"""Corrective switching: for each outage that overloads, the single operations that relieve it most.

Estimates only decide the order in which actions are tried. Each one that is reported was solved on AC.
"""

from contextlib import closing
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from pydcots.network import Network
from pydcots.network.quantities import Parts
from pydcots.network.splits import Split, coupler_splits, splittable_buses, substation
from pydcots.outcome.records import split_records
from pydcots.outcome.security import Correction, CorrectiveAction
from pydcots.powerflow.flow import Flows
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.runtime.threads import map_in_threads
from pydcots.security.audit import DispatchAudit
from pydcots.security.limits import ROUNDING, easing
from pydcots.security.relief import ReliefEstimates
from pydcots.security.study import OutageStudy

_BEST = 3  # The actions that are kept for each outage.
_USEFUL = 5e-4  # Per unit of relief, unless it halves the overload. Any less would not show in a table.
# Openings times buses that are solved whatever their estimates: for each outage, and for all of them together, which
# share it by their overloads. The second is some seconds' work, and tries everything on a few hundred buses.
_WORK_AN_OUTAGE, _WORK_IN_ALL = 25_000, 40_000_000
_MOST_OPENINGS, _MOST_SPLITS = 240, 80  # Tried for their estimates, after an overload of the mean size or more.
_SMALLEST_SHARE = 1 / 8  # Of those, after a small one. Where a line is at its limit already, most overloads are tiny.
_WORK_A_SPLIT, _OPENINGS_A_SPLIT = 4_000, 20  # Together, what it takes to set up and solve a split grid.
_WORK_A_CALL, _FEWEST_A_CALL = 25_000, 8  # More share the power flow's set-up, and overshoot the last that is needed.
_HOPE = 1.5  # An action is tried while this many times its estimate would put it among the best.
_MOST_LINEARISED = 40  # Of an outage's overloads, the largest, which the estimates go by.
_MOST_SPLITS_A_BUS = 2_000  # Those that move the fewest lines. Their number doubles with each element.
_BUSES_KEPT = 300_000  # In all the split grids that are kept for the next outage: some 150 MB.


def find_corrections(
    audit: DispatchAudit, deadline: Deadline, *, jobs: int | None = 1, progress: Progress | None = None
) -> tuple[tuple[Correction, ...], tuple[str, ...]]:
    """One for each solved outage with an overload, the worst first; and notes. Ctrl-C keeps what was found."""
    outages = np.argsort(-audit.overload, kind="stable")[: np.count_nonzero(audit.overload)].tolist()
    found: list[Correction] = []
    if not outages:
        return (), ()
    search, why = _Search(audit), "Time ran out"
    try:
        with closing(map_in_threads(search.correct, outages, jobs)) as corrections:
            for correction in corrections:
                found.append(correction)
                if progress:
                    progress.advance(len(found), len(outages))
                if deadline.passed:
                    break
    except KeyboardInterrupt:
        why = "The run was interrupted"
    if not (left := outages[len(found) :]):
        return tuple(found), ()
    note = f"{why} before corrective actions were sought for the {len(left):,} smallest of {len(outages):,} overloads."
    advice = " With --audit full, there is no limit on that time." if deadline.passed else ""
    return (*found, *map(search.untried, left)), (note + advice,)


class _Action(NamedTuple):
    overload: float
    loading: float
    line: int | None = None
    split: Split | None = None


class _Contest:
    """The actions that were tried after one outage, and the best that qualify."""

    def __init__(self, study: OutageStudy, values: Array) -> None:
        self._rating = study.flow.quantities.parts(study.hard.ceiling).flow
        self.overload = float(self._overloads(values[None, : len(self._rating)])[0])
        self.allowed = study.flow.quantities.parts(np.maximum(study.hard.ceiling, values) + easing(study.network))
        """What each quantity may reach."""
        self._least_relief = min(_USEFUL, self.overload / 2)
        self.best: list[_Action] = []
        self.tried = 0

    def is_worth_trying(self, estimate: float) -> bool:
        to_beat = self.overload - self.best[-1].overload if len(self.best) == _BEST else self._least_relief
        return min(_HOPE * estimate, self.overload) > to_beat

    def qualifying(self, flows: Flows, allowed: Parts) -> list[tuple[int, float, float]]:
        """The position, overload and worst loading of each action that helps, and makes nothing worse."""
        self.tried += len(flows.solved)
        overloads = self._overloads(flows.line_flows)
        helps = flows.solved & (overloads <= self.overload - self._least_relief)
        helps &= (flows.line_flows <= allowed.flow).all(axis=1)
        size, (_, low, high) = abs(flows.voltages[helps]), allowed
        helps[helps] = ((size == 0) | ((-size <= low) & (size <= high))).all(axis=1)
        return [(k, float(overloads[k]), float(flows.extremes[k, 0])) for k in np.flatnonzero(helps).tolist()]

    def enter(self, action: _Action) -> None:
        self.best = sorted([*self.best, action], key=lambda each: (each.overload, each.loading))[:_BEST]

    def _overloads(self, flows: Array) -> Array:
        excess = flows - self._rating
        return np.where(excess > ROUNDING, excess, 0.0).sum(axis=1)


class _Search:
    def __init__(self, audit: DispatchAudit) -> None:
        self._audit, self._study, self._closed = audit, audit.study, audit.solution.closed
        network, criteria = audit.study.network, audit.study.criteria
        self._may_open = self._closed if criteria.may_open is None else self._closed & criteria.may_open
        self._splits = _candidate_splits(network, self._closed, criteria.may_split)
        work = np.maximum(_WORK_IN_ALL * audit.overload / audit.overload.sum(), _WORK_AN_OUTAGE)
        self._fewest_openings = work // len(network.buses)
        self._share = np.clip(audit.overload / audit.overload[audit.overload > 0].mean(), _SMALLEST_SHARE, 1.0)
        self._fewest_splits = work // (_WORK_A_SPLIT + _OPENINGS_A_SPLIT * len(network.buses))
        self._estimates = ReliefEstimates(network, audit.solution, self._splits)
        self._split_study = lru_cache(_BUSES_KEPT // len(network.buses))(self._make_split_study)

    def correct(self, outage: int) -> Correction:
        study, sweep, only = self._study, self._audit.sweep, np.array([outage])
        values = study.flow.solve(self._closed, sweep.setpoints, only, keep_values=True).all_values[0]
        overloaded, excess = self._overloaded(values)
        watched = overloaded[:_MOST_LINEARISED]
        flows = study.flow.solve(
            self._closed, sweep.setpoints, only, linearise=(0 * watched, watched), keep_voltages=True
        )
        lost, contest = study.criteria.outages[outage], _Contest(study, values)
        by_line, by_split = self._estimates.after(lost, flows, watched, excess[:_MOST_LINEARISED], contest.allowed.flow)
        remaining = self._closed.copy()
        remaining[list(lost.branches)] = False
        bridges, islands = study.graph.bridges(remaining)
        is_live = np.isfinite(values[: len(remaining)])
        self._try_openings(outage, contest, np.flatnonzero(self._may_open & is_live & ~bridges), by_line)
        self._try_splits(outage, contest, by_split, remaining, islands)
        return self._record(outage, overloaded, contest)

    def untried(self, outage: int) -> Correction:
        return self._record(outage, np.zeros(0, dtype=int), None)

    def _overloaded(self, values: Array) -> tuple[Indices, Array]:
        """The lines, the furthest past their rating first, and by how much."""
        excess = self._study.flow.quantities.parts(values - self._study.hard.ceiling).flow
        lines = np.flatnonzero(excess > ROUNDING)
        lines = lines[np.argsort(-excess[lines], kind="stable")]
        return lines, excess[lines]

    def _try_openings(self, outage: int, contest: _Contest, lines: Indices, estimate: Array) -> None:
        lines, fewest = lines[np.argsort(-estimate[lines], kind="stable")], self._fewest_openings[outage]
        size, done = max(_WORK_A_CALL // len(self._study.network.buses), _FEWEST_A_CALL), 0
        while done < len(lines):
            is_promising = done < _MOST_OPENINGS * self._share[outage] and contest.is_worth_trying(
                estimate[lines[done]]
            )
            if done >= fewest and not is_promising:
                break
            batch, setpoints = lines[done : done + size], self._audit.sweep.setpoints
            done += len(batch)
            cases = np.full(len(batch), outage)
            flows = self._study.flow.solve(self._closed, setpoints, cases, opened=batch, keep_values=True)
            for k, overload, loading in contest.qualifying(flows, contest.allowed):
                contest.enter(_Action(overload, loading, line=int(batch[k])))

    def _try_splits(self, outage: int, contest: _Contest, estimate: Array, remaining: Mask, islands: int) -> None:
        network, setpoints = self._study.network, self._audit.sweep.setpoints
        ranked = np.argsort(-estimate, kind="stable")[: np.isfinite(estimate).sum()]
        for done, candidate in enumerate(ranked.tolist()):
            is_promising = done < _MOST_SPLITS * self._share[outage] and contest.is_worth_trying(estimate[candidate])
            if done >= self._fewest_splits[outage] and not is_promising:
                break
            split = self._splits[candidate]
            study = self._split_study(split)
            if study.graph.bridges(remaining)[1] > islands:
                continue
            origin = np.append(np.arange(len(network.buses)), split.bus)
            start = setpoints._replace(vm=setpoints.vm[origin], va=setpoints.va[origin])
            flows = study.flow.solve(self._closed, start, np.array([outage]), keep_values=True)
            lines, low, high = contest.allowed
            for _, overload, loading in contest.qualifying(flows, Parts(lines, low[origin], high[origin])):
                contest.enter(_Action(overload, loading, split=split))

    def _make_split_study(self, split: Split) -> OutageStudy:
        return self._study.with_splits((*self._study.network.splits, split))

    def _record(self, outage: int, overloaded: Indices, contest: _Contest | None) -> Correction:
        network, sweep, lost = self._study.network, self._audit.sweep, self._study.criteria.outages[outage]
        rows = network.branches.row
        actions = tuple(
            CorrectiveAction(
                open=None if action.line is None else int(rows[action.line]),
                split=None if action.split is None else split_records(self._split_study(action.split).network)[-1],
                overload_mva=action.overload * network.base_mva,
                worst_loading_percent=100 * max(action.loading, 0.0),
            )
            for action in (contest.best if contest else ())
        )
        return Correction(
            outage=lost.name,
            lines=tuple(rows[list(lost.branches)].tolist()),
            generators=tuple(network.generators.row[list(lost.generators)].tolist()),
            overload_mva=float(self._audit.overload[outage] * network.base_mva),
            overloaded=tuple(rows[overloaded].tolist()),
            worst_line=int(rows[sweep.extremes_at[outage, 0]]),
            worst_loading_percent=float(100 * sweep.extremes[outage, 0]),
            actions=actions,
            tried=contest.tried if contest else None,
        )


def _candidate_splits(network: Network, closed: Mask, may_split: Mask | None) -> list[Split]:
    """Of the buses that the plan has not split. Where the file has real couplers, only those."""
    if may_split is None:
        return []
    unsplit = network.unsplit
    allowed = may_split & splittable_buses(unsplit, closed)
    allowed[[split.bus for split in network.splits]] = False
    if unsplit.source.couplers:
        return [split for split in coupler_splits(unsplit) if allowed[split.bus]]
    stations = (substation(unsplit, bus, closed) for bus in np.flatnonzero(allowed).tolist())
    return [split for station in stations for split in islice(station.splits(), _MOST_SPLITS_A_BUS)]
