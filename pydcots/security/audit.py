"""The outages at one dispatch: solved as far as time allows, and set down as records."""

import math
from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.case_data import embedded_generation
from pydcots.network.outage import is_load
from pydcots.network.quantities import Quantities
from pydcots.outcome.security import Audit, BusResult, LineResult, OutageResult, OutageStatus
from pydcots.powerflow.flow import Flows, parted
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.runtime.progress import Progress
from pydcots.runtime.threads import map_in_threads
from pydcots.security.connection import cut_off_mw
from pydcots.security.criteria import Criteria
from pydcots.security.limits import ROUNDING, Limits, elements, no_worse_limits, unsolved_cause
from pydcots.security.screening import worst_first
from pydcots.security.study import OutageStudy, setpoints_of

_SCREENED_SHARE = 1 / 3  # The most that `--audit screened` solves. More would hardly be quicker than all of them.


class CutOff(NamedTuple):
    """What an outage parts from the largest piece of its island."""

    buses: int = 0
    load_mw: float = 0.0
    generation_mw: float = 0.0
    lost_load_mw: float = 0.0
    """The load of each piece that has no generation, and of the others what their units could not supply."""


class Batch(NamedTuple):
    outages: Indices
    counted: bool
    flows: Flows
    overloaded: tuple[Indices, ...]
    """Pairs of a position in `outages` and a line."""


class DispatchAudit:
    """It keeps what it has solved, so no outage is solved twice."""

    def __init__(self, study: OutageStudy, solution: AcSolution) -> None:
        self.study, self.solution = study, solution
        self.sweep = study.begin(solution.closed, setpoints_of(solution))
        self.applicable = study.applicable(solution.closed)
        self.overload = np.zeros(len(self.applicable))
        """By outage: the sum, over lines, of the flow past the emergency rating."""
        self._rating = study.flow.quantities.parts(study.hard.ceiling).flow
        self._limited_plants = np.zeros(len(self.applicable), dtype=np.int64)
        self._pairs = [np.zeros(0, dtype=np.int64)]

    @cached_property
    def splitting(self) -> Mask:
        """The outages that cut off buses only because of the plan. That is what they count as, whatever follows."""
        study, closed = self.study, self.solution.closed
        splitting = study.flow.takes(study.new_bridges(closed))
        if study.network.splits or (closed != study.network.as_given()).any():
            splitting[study.newly_splitting(closed)] = True
        return splitting

    def solve_all(self, jobs: int | None = 1) -> Self:
        solve_together([self], jobs=jobs)
        return self

    def no_worse(self) -> Limits:
        """The limits that the unswitched grid's AC-OPF optimum sets, as far as its outages are solved."""
        return no_worse_limits(self.study.network, self.study.hard, self.sweep.worst, self.sweep.unsolved)

    def breaking(self, limits: Limits) -> Mask:
        """The quantities that pass these limits. What follows an excused outage is not held against them."""
        study, sweep = self.study, self.sweep
        if (sweep.solved & limits.excused).any():
            sweep = study.begin(sweep.closed, sweep.setpoints)
            study.extend(sweep, np.flatnonzero(self.sweep.solved & ~limits.excused & ~self.splitting))
        return limits.on(study.network).broken_by(sweep.worst)

    def overloaded_pairs(self) -> Indices:
        """Each pair of an outage and a line that it overloads, as outage · lines + line."""
        return np.concatenate(self._pairs)

    def count_new_overloads(self, before: "DispatchAudit") -> int:
        """The pairs of an outage and a line that are overloaded here and not there, where both are known."""
        pairs = np.setdiff1d(self.overloaded_pairs(), before.overloaded_pairs(), assume_unique=True)
        return int((before.sweep.solved | ~before.applicable)[pairs // len(self._rating)].sum())

    def figures(self) -> tuple[float | None, float]:
        """The worst loading in percent, and the total overload in MVA."""
        worst = self.study.flow.quantities.parts(self.sweep.worst).flow
        rated = np.isfinite(self._rating) & np.isfinite(worst)
        worst, rating = worst[rated], self._rating[rated]
        overload = (worst - rating)[worst > rating + ROUNDING].sum() * self.study.network.base_mva
        return float(100 * (worst / rating).max()) if rated.any() else None, float(overload)

    @cached_property
    def cut_off(self) -> dict[int, CutOff]:
        """For each outage that cuts off buses."""
        study, closed = self.study, self.solution.closed
        whole, found = study.flow.islands(closed), {}
        for outage, islands in study.flow.splitting(closed, np.flatnonzero(study.may_split(closed) & self.applicable)):
            buses = parted(whole, islands)
            load, generation = cut_off_mw(study.network, self.solution, buses)
            found[outage] = CutOff(int(buses.sum()), load, generation, self._lost_load_mw(outage, islands))
        return found

    def record(self, listed: Indices) -> Audit:
        """With a result for each of the `listed` outages."""
        study, sweep = self.study, self.sweep
        network, outages, rows = study.network, study.criteria.outages, study.network.branches.row
        by_line, broken = self._by_line(), study.hard.broken_by(sweep.worst)
        heaviest = max(by_line, key=lambda line: line.worst_loading_percent, default=None)
        overloaded, off_voltage = elements(network, broken)
        worst = study.flow.quantities.parts(sweep.worst)
        low, high = float(worst.low_voltage.max()), float(worst.high_voltage.max())
        unsolved = [outages[k] for k in np.flatnonzero(sweep.unsolved & ~self.splitting)]
        limited = np.count_nonzero(self._limited_plants[~self.splitting])
        return Audit(
            worst_loading_percent=heaviest.worst_loading_percent if heaviest else None,
            overloaded=overloaded,
            splitting=tuple(rows[study.bridges(self.solution.closed)].tolist()),
            unsolved=tuple(sorted({int(rows[line]) for outage in unsolved for line in outage.branches})),
            unsolved_generators=tuple(
                sorted({int(network.generators.row[unit]) for outage in unsolved for unit in outage.generators})
            ),
            outside_voltage_limits=off_voltage,
            worst_line=heaviest.line if heaviest else None,
            worst_outage=heaviest.outage if heaviest else None,
            lowest_voltage=-low if math.isfinite(low) else None,
            highest_voltage=high if math.isfinite(high) else None,
            solved=int(sweep.solved.sum()),
            screened=int((self.applicable & ~sweep.tried).sum()),
            total_overload_mva=self.figures()[1],
            past_reactive_limits=0 if study.criteria.reactive_limits else int(limited),
            by_outage=self._by_outage(listed),
            by_line=by_line,
            by_bus=self._by_bus(broken),
        )

    def solve_batch(self, outages: Indices) -> list[Batch]:
        """It changes nothing, so that threads may call it."""
        sweep, parts = self.sweep, []
        for counted in (True, False):
            if len(chosen := outages[self.splitting[outages] != counted]):
                flows = self.study.flow.solve(sweep.closed, sweep.setpoints, chosen, keep_flows=True)
                over = np.flatnonzero(flows.line_flows > self._rating + ROUNDING)
                parts.append(Batch(chosen, counted, flows, np.divmod(over, len(self._rating))))
        return parts

    def keep(self, solved: Batch) -> None:
        outages, (position, line) = solved.outages, solved.overloaded
        excess = solved.flows.line_flows[position, line] - self._rating[line]
        self.overload[outages] = np.bincount(position, excess, len(outages))
        self._limited_plants[outages] = solved.flows.limited_plants
        if solved.counted:
            self._pairs.append(outages[position] * len(self._rating) + line)
        self.sweep.add(outages, solved.flows, counted=solved.counted)

    @cached_property
    def _balance(self) -> tuple[Array, Array, Array]:
        """By bus: the customers' load, and what is left for the generators to supply. By unit: what it could."""
        network, p = self.study.network, self.solution.p
        gens, units, count = network.generators, network.units, len(network.buses)
        taken = np.bincount(gens.bus, -p[: len(gens)] * is_load(network), count) + network.buses.pd
        embedded = embedded_generation(network.source)[network.buses.row - 1, 0] / network.base_mva
        sent = np.bincount(units.bus[len(gens) :], p[len(gens) :], count)
        return (taken + embedded).clip(0), taken + sent, gens.pmax.clip(0)

    def _lost_load_mw(self, outage: int, islands: Indices) -> float:
        network, (load, demand, capacity) = self.study.network, self._balance
        capacity = capacity.copy()
        capacity[list(self.study.criteria.outages[outage].generators)] = 0.0
        supply = np.bincount(islands[network.generators.bus], capacity, len(islands))
        load, demand = (np.bincount(islands, each, len(islands)).astype(float) for each in (load, demand))
        is_dark = (supply == 0) & (abs(demand) > ROUNDING)
        if len(network.dc_lines):  # an island that DC lines alone fed before the outage may still be fed by them
            whole, ends = self.study.flow.islands(self.solution.closed), network.units.bus[len(capacity) :]
            is_dark[islands[ends[~np.isin(whole[ends], whole[network.generators.bus[self._balance[2] > 0]])]]] = False
        return float(np.where(is_dark, load, (demand - supply).clip(0)).sum() * network.base_mva)

    def _by_line(self) -> tuple[LineResult, ...]:
        network, outages = self.study.network, self.study.criteria.outages
        worst, cause = (Quantities.of(network).parts(each).flow for each in (self.sweep.worst, self.sweep.worst_outage))
        rated = np.flatnonzero(np.isfinite(self._rating) & (cause >= 0))
        loading, flow = 100 * worst[rated] / self._rating[rated], worst[rated] * network.base_mva
        columns = (network.branches.row[rated], loading, cause[rated], flow, self.study.criteria.rating_mva[rated])
        return tuple(
            LineResult(line=row, worst_loading_percent=percent, outage=outages[k].name, flow_mva=mva, rating_mva=rating)
            for row, percent, k, mva, rating in zip(*(column.tolist() for column in columns), strict=True)
        )

    def _by_bus(self, broken: Mask) -> tuple[BusResult, ...]:
        study, worst, ceiling = self.study, self.sweep.worst, self.study.hard.ceiling
        quantities, chosen = study.flow.quantities, np.flatnonzero(broken)
        chosen = chosen[~quantities.is_flow(chosen)]
        return tuple(
            BusResult(
                bus=int(study.network.buses.number[quantities.bus(k)]),
                voltage=float(quantities.sign(k) * worst[k]),
                limit=float(quantities.sign(k) * ceiling[k]),
                outage=study.criteria.outages[self.sweep.worst_outage[k]].name,
            )
            for k in chosen[np.argsort(ceiling[chosen] - worst[chosen], kind="stable")].tolist()
        )

    def _by_outage(self, listed: Indices) -> tuple[OutageResult, ...]:
        study, sweep, network = self.study, self.sweep, self.study.network
        rows, unit_rows, numbers = (
            each.tolist() for each in (network.branches.row, network.generators.row, network.buses.number)
        )
        statuses = np.select(
            [sweep.solved, sweep.tried, self.applicable, study.flow.takes(self.solution.closed)],
            [OutageStatus.SOLVED, OutageStatus.UNSOLVED, OutageStatus.SCREENED, OutageStatus.RADIAL],
            OutageStatus.OPEN,
        ).tolist()
        limit_field = "at_reactive_limits" if study.criteria.reactive_limits else "past_reactive_limits"

        def result(k: int) -> OutageResult:
            outage, status, cut_off = (
                study.criteria.outages[k],
                OutageStatus(statuses[k]),
                self.cut_off.get(k, CutOff()),
            )
            found: dict[str, Any] = {}
            if status is OutageStatus.SOLVED:
                (loading, low, high), (line, low_at, high_at) = (
                    sweep.extremes[k].tolist(),
                    sweep.extremes_at[k].tolist(),
                )
                found = {
                    "worst_loading_percent": 100 * loading if line >= 0 else None,
                    "worst_line": rows[line] if line >= 0 else None,
                    "lowest_voltage": low,
                    "lowest_voltage_bus": numbers[low_at],
                    "highest_voltage": high,
                    "highest_voltage_bus": numbers[high_at],
                    "overload_mva": float(self.overload[k]) * network.base_mva,
                    limit_field: int(self._limited_plants[k]),
                }
            elif status is OutageStatus.UNSOLVED:
                shortfall = float(sweep.shortfall[k]) * network.base_mva
                found = {"shortfall_mw": shortfall, "cause": unsolved_cause(shortfall)}
            return OutageResult(
                name=outage.name,
                lines=tuple(rows[line] for line in outage.branches),
                generators=tuple(unit_rows[unit] for unit in outage.generators),
                status=status,
                cut_off_buses=cut_off.buses,
                cut_off_load_mw=cut_off.load_mw,
                cut_off_generation_mw=cut_off.generation_mw,
                lost_load_mw=cut_off.lost_load_mw,
                **found,
            )

        return tuple(map(result, listed.tolist()))


def solve_together(
    audits: Sequence[DispatchAudit],
    most: float = math.inf,
    deadline: Deadline | None = None,
    *,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> None:
    """The same outages at each dispatch, the worst-looking first, and at most this many."""
    study, criteria = audits[0].study, audits[0].study.criteria
    wanted = [audit.applicable & ~audit.sweep.tried for audit in audits]
    if not np.any(wanted):
        return
    order = worst_first(criteria, [(audit.study.network, audit.solution) for audit in audits])
    if criteria.audit == "screened" and not criteria.level.limits_dispatch:
        most = min(most, math.ceil(_SCREENED_SHARE * len(order)))
    order = order[np.logical_or.reduce([audit.applicable for audit in audits])[order]]
    order = order[: int(min(most, len(order)))]

    def solve(batch: Indices) -> list[list[Batch]]:
        return [audit.solve_batch(batch[mask[batch]]) for audit, mask in zip(audits, wanted, strict=True)]

    batches, done = list(study.batches(order)), 0
    with closing(map_in_threads(solve, batches, jobs)) as answers:
        for batch, sides in zip(batches, answers, strict=True):
            for audit, parts in zip(audits, sides, strict=True):
                for part in parts:
                    audit.keep(part)
            done += len(batch)
            if progress:
                progress.advance(done, len(order))
            if deadline and deadline.passed:
                break


def outage_figures(network: Network, criteria: Criteria, solution: AcSolution) -> tuple[float | None, float]:
    """Over all outages: the worst loading in percent, and the total overload in MVA."""
    audit = DispatchAudit(OutageStudy(network, criteria), solution)
    audit.study.extend(audit.sweep, np.flatnonzero(audit.applicable & ~audit.splitting))
    return audit.figures()
