"""What the search asks for at each security level: a topology's cheapest dispatch, and what each action promises."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.engines.protocol import AcSolution
from pydcots.network.elements import Split
from pydcots.outcome.congestion import Constraint
from pydcots.outcome.security import OutageLimit
from pydcots.runtime.arrays import Array, Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.cuts import NO_PAIRS
from pydcots.scopf.optimum import SecureOptimum, near_a_limit, setpoints_at
from pydcots.scopf.priced import Accuracy, PricedDescent
from pydcots.scopf.prices import binding_limits, outage_constraints
from pydcots.scopf.relief import OutageRelief
from pydcots.scopf.rounds import Patience, Rounds
from pydcots.security.limits import Limits
from pydcots.security.study import OutageStudy, Sweep

# On an excess, in typical marginal costs. A limit dearer than the last counts as one that cannot be kept. The search
# starts there, which rejects a topology soonest; far from secure, the AC-OPF converges only at the lower ones.
_PENALTIES = (1e2, 1e3, 1e4)
_ELASTIC_PENALTY = 0.05  # The same, against load not served. Any dearer, and shedding load would pass for security.
_ELASTIC_DAMPING = 0.01  # An elastic AC-OPF is so flat that on a large grid its steps run away without this.
# A secure solve takes about this many plain ones, and one more for each so many outages.
_EFFORT, _OUTAGES_AN_EFFORT = 8, 50
_PRICED_EFFORT = 3  # The same, in secure solves.
_UNIT_OF_COST = 0.1  # Of the overload price. At the units' own prices, the AC-OPF's multipliers would be far from one.
# A search's cost need only be well within the least saving that it counts. Shadow prices need more.
_QUICK, _THOROUGH = Accuracy(rounds=30, tolerance=1e-5), Accuracy(rounds=150, tolerance=2e-7)
_NONE = np.zeros(0, dtype=int)

Near = SecureOptimum | OpfOptimum | AcSolution | None


class ConnectedSolver:
    """A `DispatchSolver` that refuses topologies with a new bridge."""

    def __init__(self, opf: AcOpf, study: OutageStudy) -> None:
        self.opf, self.study = opf, study

    @property
    def effort(self) -> float:
        return self.opf.effort

    def solve(
        self, closed: Mask, start: OpfOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> OpfOptimum | None:
        return None if self.study.new_bridges(closed).any() else self.opf.solve(closed, start, cutoff, deadline)

    def solve_afresh(
        self, closed: Mask, near: OpfOptimum | None = None, deadline: Deadline | None = None
    ) -> OpfOptimum | None:
        return None if self.study.new_bridges(closed).any() else self.opf.solve_afresh(closed, near, deadline)

    def flip_savings(self, optimum: OpfOptimum) -> Array:
        return _without_new_bridges(self.study, optimum.closed, self.opf.flip_savings(optimum))

    def split_savings(self, optimum: OpfOptimum, candidates: Sequence[Split]) -> Array:
        return self.opf.split_savings(optimum, candidates)

    def with_splits(self, splits: tuple[Split, ...]) -> Self:
        opf = self.opf.with_splits(splits)
        return type(self)(opf, self.study.on(opf.network))

    def carried(self, optimum: OpfOptimum, source: Self) -> OpfOptimum:
        return self.opf.carried(optimum, source.opf)

    def solution(self, optimum: OpfOptimum) -> AcSolution:
        return self.opf.solution(optimum)

    def constraints(self, optimum: OpfOptimum) -> tuple[Constraint, ...]:
        return self.opf.constraints(optimum)


class SecureSolver:
    """A `DispatchSolver` that keeps `limits`, which are the unsplit grid's, after every outage.

    An `elastic` one takes an elastic AC-OPF, and tells how far a topology is from secure.
    """

    def __init__(self, opf: AcOpf, study: OutageStudy, limits: Limits, *, elastic: bool = False) -> None:
        self.opf, self.study, self.limits = opf, study, limits.on(opf.network)
        self._unsplit_limits, self._elastic = limits, elastic
        penalties = tuple(penalty * study.network.price_scale for penalty in _PENALTIES)
        # Most solves take 2 to 8 rounds. A search's cost need only be well within the least saving that it counts.
        self._quick = Patience(
            rounds=24, exact_rounds=12, tolerance=1e-5, penalties=penalties[-1:], wants_nearest=False
        )
        self._thorough = Patience(
            rounds=60, exact_rounds=30, tolerance=1e-6, penalties=penalties, wants_nearest=True, margin_share=2e-6
        )
        if elastic:
            self._quick = Patience(
                rounds=12,
                exact_rounds=0,
                tolerance=0,
                penalties=(_ELASTIC_PENALTY,),
                wants_nearest=True,
                damping=_ELASTIC_DAMPING,
            )
            self._thorough = replace(self._quick, rounds=40, penalties=(_ELASTIC_PENALTY,) * 2)

    @property
    def effort(self) -> float:
        return self.opf.effort * (_EFFORT + len(self.limits.excused) / _OUTAGES_AN_EFFORT)

    def solve(
        self, closed: Mask, start: SecureOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> SecureOptimum | None:
        """Cheap tests come first: bridges, the cost under the start's limits, the outages that came near one."""
        if not self.keeps_connected(closed):
            return None
        rounds = self._rounds(closed, self._quick, start, self._watched(closed, start))
        optimum = self.opf.solve(closed, start.optimum, cutoff, deadline, rounds.bundle.cuts(self._quick.penalties[0]))
        found = rounds.run(optimum, cutoff, deadline) if optimum else None
        return found if found and found.cost < cutoff and (self._elastic or not found.violation) else None

    def solve_afresh(self, closed: Mask, near: Near = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        found = self.nearest(closed, near, deadline) if self.keeps_connected(closed) else None
        return found if found and (self._elastic or not found.violation) else None

    def nearest(self, closed: Mask, near: Near = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        """The secure optimum, or else the dispatch that came closest."""
        start, plain = (near, near.optimum) if isinstance(near, SecureOptimum) else (None, near)
        rounds = self._rounds(closed, self._thorough, start, start.watched if start else _NONE)
        cuts = rounds.bundle.cuts(self._thorough.penalties[0])
        optimum = self.opf.solve_afresh(closed, plain, deadline, cuts)
        if optimum is None and cuts:
            return SecureSolver.nearest(self, closed, plain, deadline)
        return rounds.run(optimum, math.inf, deadline) if optimum else None

    def polished(self, found: SecureOptimum, deadline: Deadline | None) -> SecureOptimum:
        """A search's optimum, as exact as its shadow prices need. The rounds leave it so."""
        return found

    def accept(self, optimum: OpfOptimum, sweep: Sweep) -> SecureOptimum:
        """An AC-OPF optimum that is known to be secure, with the sweep that showed it."""
        watched, no_shift = near_a_limit(sweep, self.limits), np.zeros(len(self.opf.network.buses))
        return SecureOptimum(optimum.closed, optimum.cost, optimum, NO_PAIRS, watched, no_shift)

    def keeps_connected(self, closed: Mask) -> bool:
        return self.study.keeps_connected(closed)

    def flip_savings(self, found: SecureOptimum) -> Array:
        savings = self.opf.flip_savings(found.optimum)
        return _without_new_bridges(self.study, found.closed, savings + self._relief_of_flips(found))

    def split_savings(self, found: SecureOptimum, candidates: Sequence[Split]) -> Array:
        return self.opf.split_savings(found.optimum, candidates) + self._relief(found).of_splits(candidates)

    def with_splits(self, splits: tuple[Split, ...]) -> Self:
        other = copy(self)
        other.opf = self.opf.with_splits(splits)
        other.study, other.limits = self.study.on(other.opf.network), self._unsplit_limits.on(other.opf.network)
        return other

    def carried(self, found: SecureOptimum, source: Self) -> SecureOptimum:
        """A limit on a busbar's voltage goes to every busbar of its bus, and outages at a changed bus are watched."""
        network, before = self.opf.network, source.opf.network
        changed = np.zeros(len(network.buses), dtype=bool)
        changed[[split.bus for split in set(network.splits) ^ set(before.splits)]] = True
        beside = self._outages_at(changed[network.bus_origin])
        return replace(
            found,
            optimum=self.opf.carried(found.optimum, source.opf),
            binding=found.binding.carried(before, network),
            watched=np.union1d(found.watched, beside),
            price_shift=np.zeros(len(network.buses)),
            curvature=found.curvature and found.curvature.with_buses(len(network.unsplit.buses), len(network.buses)),
        )

    def solution(self, found: SecureOptimum) -> AcSolution:
        """Of the intact grid. Its cost is the generation's, and its prices hold the limits fixed."""
        solution = self.opf.solution(found.optimum)
        return replace(solution, price=solution.price + found.price_shift)

    def binding(self, found: SecureOptimum) -> tuple[OutageLimit, ...]:
        """The limits after outages that raise the cost, dearest first."""
        setpoints = setpoints_at(self.opf, self.study.flow, found.optimum)
        return binding_limits(self.study, self._with_ratings(), found, setpoints)

    def constraints(self, found: SecureOptimum) -> tuple[Constraint, ...]:
        both = self.opf.constraints(found.optimum) + outage_constraints(self.binding(found))
        return tuple(sorted(both, key=lambda constraint: -constraint.marginal_cost))

    def _with_ratings(self) -> Limits:
        """The limits, with any that may be passed at a price."""
        return self.limits

    def _relief(self, found: SecureOptimum) -> OutageRelief:
        return OutageRelief(
            self.study, found.closed, setpoints_at(self.opf, self.study.flow, found.optimum), found.binding
        )

    def _relief_of_flips(self, found: SecureOptimum) -> Array | float:
        return self._relief(found).of_flips_roughly() if found.binding.multiplier.any() else 0.0

    def _rounds(self, closed: Mask, patience: Patience, start: SecureOptimum | None, watched: Indices) -> Rounds:
        """With the start's limits, linearised on this topology."""
        rounds = Rounds(self.opf, self.study, self.limits, closed, patience, watched)
        if start and len(binding := start.binding):
            kept = binding[rounds.applicable[binding.outage] & np.isfinite(self.limits.ceiling[binding.quantity])]
            kept = replace(kept, multiplier=np.minimum(kept.multiplier, patience.penalties[0]))
            rounds.bundle.add(setpoints_at(self.opf, self.study.flow, start.optimum), kept)
            if patience.exact_rounds and not start.violation:
                rounds.bundle.narrow(patience.margin_share * abs(start.cost))
        return rounds

    def _watched(self, closed: Mask, start: SecureOptimum) -> Indices:
        """The start's outages, and those beside the flipped lines, whose flow they take over."""
        lines, touched = self.study.network.branches, np.zeros(len(self.study.network.buses), dtype=bool)
        touched[lines.from_bus[closed != start.closed]] = touched[lines.to_bus[closed != start.closed]] = True
        return np.union1d(start.watched, self._outages_at(touched))

    def _outages_at(self, buses: Mask) -> Indices:
        lines = self.study.network.branches
        return np.flatnonzero(self.study.flow.takes(buses[lines.from_bus] | buses[lines.to_bus]))


class PricedSolver(SecureSolver):
    """Its `limits` are on the voltages alone. Each line's worst overload after an outage is part of the cost."""

    def __init__(self, opf: AcOpf, study: OutageStudy, limits: Limits) -> None:
        self._price = study.criteria.overload_price * study.network.base_mva
        super().__init__(opf.with_unit_of_cost(_UNIT_OF_COST * self._price), study, limits)

    @property
    def effort(self) -> float:
        return _PRICED_EFFORT * super().effort

    def solve(
        self, closed: Mask, start: SecureOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> SecureOptimum | None:
        found = self._from_neighbour(closed, start, _QUICK, cutoff, deadline) if self.keeps_connected(closed) else None
        return found if found and found.cost < cutoff else None

    def nearest(self, closed: Mask, near: Near = None, deadline: Deadline | None = None) -> SecureOptimum | None:
        """The priced optimum, or else the dispatch that came closest to keeping the voltages."""
        neighbour = near if isinstance(near, SecureOptimum) and near.curvature else None
        if neighbour and (found := self._from_neighbour(closed, neighbour, _THOROUGH, math.inf, deadline)):
            return found
        descent = self._descent(closed, deadline)
        plain = None if isinstance(near, SecureOptimum) else self.opf.solve_afresh(closed, near, deadline)
        if plain and descent.start_at(plain) and (found := descent.run(_THOROUGH)):
            return found
        # The descent needs a start at which every outage has a solution. The rounds on the voltages look for one.
        start = super().nearest(closed, plain or near, deadline)
        if start is None or start.violation:
            return start
        descent = self._descent(closed, deadline)
        return descent.run(_THOROUGH) if descent.start_at(start.optimum) else None

    def polished(self, found: SecureOptimum, deadline: Deadline | None) -> SecureOptimum:
        descent = self._descent(found.closed, deadline)
        descent.resume(found)
        return descent.run(_THOROUGH) or found

    def _from_neighbour(
        self, closed: Mask, start: SecureOptimum, accuracy: Accuracy, cutoff: float, deadline: Deadline | None
    ) -> SecureOptimum | None:
        descent = self._descent(closed, deadline)
        return (
            descent.run(accuracy, cutoff) if descent.start_from(start, self._watched(closed, start), cutoff) else None
        )

    def _descent(self, closed: Mask, deadline: Deadline | None) -> PricedDescent:
        return PricedDescent(self.opf, self.study, self._with_ratings(), closed, self._price, deadline)

    def _with_ratings(self) -> Limits:
        is_flow = self.study.flow.quantities.is_flow(np.arange(len(self.limits.ceiling)))
        return replace(self.limits, ceiling=np.where(is_flow, self.study.hard.ceiling, self.limits.ceiling))

    def _relief_of_flips(self, found: SecureOptimum) -> Array:
        return self._relief(found).of_flips()


def _without_new_bridges(study: OutageStudy, closed: Mask, savings: Array) -> Array:
    """Rule out the lines at a bus with only two that are no bridges. Most flips that make a bridge are of that kind."""
    lines, count = study.network.branches, len(study.network.buses)
    meshed = closed & ~study.bridges(closed)
    # Once a plan has closed a line, one that was a bridge may become so again.
    counted = meshed + 2.0 * (meshed & study.given_bridges)
    degree = np.bincount(lines.from_bus, counted, count) + np.bincount(lines.to_bus, counted, count)
    return np.where(meshed & ((degree[lines.from_bus] == 2) | (degree[lines.to_bus] == 2)), -np.inf, savings)
