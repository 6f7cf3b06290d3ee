"""The secure AC-OPF at full size, on Ipopt: the referee for the cuts, in tests and benchmarks.

Each outage that binds has an AC copy of the whole grid. It takes a grid in one piece, with polynomial costs, no DC
lines and no reactive limits after an outage. Only the choice of those outages uses the package's power flow.
"""

import time
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.outage import Outage
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array, ComplexArray, Mask
from pydcots.security.audit import DispatchAudit
from pydcots.security.criteria import Criteria
from pydcots.security.study import OutageStudy

_BROKEN = 1e-5  # Per unit past what the model allows. An outage that shows more joins the model.
_MOST_SOLVES = 20
_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-7, "mu_strategy": "adaptive", "max_iter": 1000}


@dataclass(frozen=True)
class Refereed:
    cost: float
    """In $/h, with any charge for overloads."""
    copies: int
    solves: int
    last_seconds: float
    """Of CPU, inside Ipopt, for the model that had all the outages that bind."""


def full_cost(network: Network, closed: Mask, criteria: Criteria) -> Refereed:
    """From the AC-OPF: add each outage that is the worst for a broken limit, and solve again, until there is none."""
    study, engine, unsplit = OutageStudy(network, criteria), EmbeddedEngine(), network.unsplit
    limits, lines = study.hard, len(closed)
    if criteria.level.eases_limits:
        baseline = engine.ac_opf(unsplit, unsplit.as_given()).solution
        assert baseline
        limits = DispatchAudit(study.on(unsplit), baseline).solve_all().no_worse().on(network)
    ceiling, price = limits.ceiling.copy(), None
    if criteria.level.prices_overloads:
        ceiling[:lines], price = study.hard.ceiling[:lines], criteria.overload_price * network.base_mva

    plain = engine.ac_opf(network, closed).solution
    assert plain
    model = _Model(network, closed, ceiling, price, plain)
    setpoints, overload = Setpoints(plain.p, plain.q, plain.vm, plain.va), np.zeros(lines)
    cost, seconds, copied = plain.cost, 0.0, set[int]()
    for solves in range(_MOST_SOLVES):
        sweep = study.begin(closed, setpoints)
        study.extend(sweep, np.flatnonzero(study.applicable(closed) & ~limits.excused))
        broken = sweep.worst > ceiling + np.pad(overload, (0, len(ceiling) - lines)) + _BROKEN
        new = np.array(sorted({*sweep.worst_outage[broken], *np.flatnonzero(sweep.unsolved)} - copied), dtype=int)
        if not len(new):
            return Refereed(cost, len(copied), solves, seconds)
        starts = study.flow.solve(closed, setpoints, new, keep_voltages=True).voltages
        for outage, voltage in zip(new, starts, strict=True):
            model.add_outage(criteria.outages[outage], voltage)
        copied.update(new)
        cost, setpoints, overload, seconds = model.solve(np.maximum(sweep.worst - ceiling, 0.0)[:lines])
    raise RuntimeError("Outages still join the full model.")


class _Model:
    """`price` is in $/h for each per unit of overload, and None where there may be none."""

    def __init__(self, network: Network, closed: Mask, ceiling: Array, price: float | None, plain: AcSolution) -> None:
        self._network, self._closed, self._price = network, closed, price
        buses, gens, lines = network.buses, network.generators, network.branches
        self._rating, self._low, self._high = np.split(ceiling, [len(lines), len(lines) + len(buses)])
        self._variables: list[tuple[ca.MX, Array, Array]] = []
        self._start: list[Array] = []
        self._rows: list[tuple[ca.MX, Array, Array]] = []
        self._overload = self._variable(0.0, np.inf if price else 0.0, np.zeros(len(lines)))
        self._p, q = self._variable(gens.pmin, gens.pmax, plain.p), self._variable(gens.qmin, gens.qmax, plain.q)
        self._vm, va = self._variable(buses.vmin, buses.vmax, plain.vm), self._angles(plain.va)
        self._at_bus = _matrix(gens.bus, len(buses))
        drawn_p, drawn_q = self._grid(closed, self._vm, va, lines.rating, ca.MX.zeros(len(lines)))
        self._require(0.0, ca.vertcat(drawn_p - self._at_bus @ self._p, drawn_q - self._at_bus @ q), 0.0)
        on = np.flatnonzero(closed)
        across = _take(va, lines.from_bus[on]) - _take(va, lines.to_bus[on])
        self._require(lines.angle_min[on], across, lines.angle_max[on])

    def add_outage(self, outage: Outage, voltage: ComplexArray) -> None:
        """The generators that are left hold their voltages, and share the missing power by their size."""
        gens, closed = self._network.generators, self._closed.copy()
        closed[list(outage.branches)] = False
        running = ~np.isin(np.arange(len(gens)), outage.generators)
        held = np.isin(np.arange(len(voltage)), gens.bus[running])
        vm = self._variable(np.where(held, 0.0, -self._low), np.where(held, np.inf, self._high), np.abs(voltage))
        self._require(0.0, _take(vm - self._vm, np.flatnonzero(held)), 0.0)
        drawn_p, drawn_q = self._grid(closed, vm, self._angles(np.angle(voltage)), self._rating, self._overload)
        weight = np.maximum(gens.pmax, 0.0) * running
        made = self._p + self._variable(-np.inf, np.inf, np.zeros(1)) * (weight / weight.sum())
        if outage.generators:
            made = ca.fmin(ca.fmax(made, gens.pmin), gens.pmax) * running.astype(float)
        self._require(0.0, ca.vertcat(drawn_p - self._at_bus @ made, _take(drawn_q, np.flatnonzero(~held))), 0.0)

    def solve(self, overload: Array) -> tuple[float, Setpoints, Array, float]:
        """From the last solution and these overloads. Returns the cost, the dispatch, the overloads and the time."""
        costs, self._start[0] = self._network.generators.costs, overload * bool(self._price)
        assert not len(costs.curves)
        cost = ca.sum1((self._p * costs.quadratic + costs.linear) * self._p) + costs.constant.sum()
        cost += (self._price or 0.0) * ca.sum1(self._overload)
        (x, lower, upper), (rows, floor, ceiling) = zip(*self._variables, strict=True), zip(*self._rows, strict=True)
        scale = self._price or self._network.price_scale
        problem = {"x": ca.vertcat(*x), "f": cost / scale, "g": ca.vertcat(*rows)}
        solver = ca.nlpsol("referee", "ipopt", problem, {"print_time": False, "ipopt": _OPTIONS})
        given = {"x0": self._start, "lbx": lower, "ubx": upper, "lbg": floor, "ubg": ceiling}
        started = time.process_time()
        answer = solver(**{name: np.concatenate(parts) for name, parts in given.items()})
        seconds = time.process_time() - started
        if not solver.stats()["success"]:
            raise RuntimeError(f"Ipopt ended with {solver.stats()['return_status']}.")
        self._start = np.split(answer["x"].full().ravel(), np.cumsum([len(part) for part in self._start])[:-1])
        overload, p, q, vm, va = self._start[:5]
        return float(answer["f"]) * scale, Setpoints(p, q, vm, va), overload, seconds

    def _grid(self, closed: Mask, vm: ca.MX, va: ca.MX, rating: Array, overload: ca.MX) -> tuple[ca.MX, ca.MX]:
        """Limit the flows. Returns the active and reactive power that each bus needs from its generators."""
        buses, lines, on = self._network.buses, self._network.branches, np.flatnonzero(closed)
        p, q = buses.pd + vm**2 * buses.gs, buses.qd - vm**2 * buses.bs
        y, rated = lines.admittances, np.flatnonzero(np.isfinite(rating[on]))
        for here, there, own, mutual in (
            (lines.from_bus[on], lines.to_bus[on], y.ff[on], y.ft[on]),
            (lines.to_bus[on], lines.from_bus[on], y.tt[on], y.tf[on]),
        ):
            angle = _take(va, here) - _take(va, there) - np.angle(mutual)
            square, product = _take(vm, here) ** 2, _take(vm, here) * _take(vm, there) * abs(mutual)
            active, reactive = square * own.real + product * ca.cos(angle), product * ca.sin(angle) - square * own.imag
            p, q = p + _matrix(here, len(buses)) @ active, q + _matrix(here, len(buses)) @ reactive
            limit = rating[on[rated]]
            room = (_take(overload, on[rated]) + limit) ** 2 - _take(active**2 + reactive**2, rated)
            self._require(0.0, room / limit**2, np.inf)
        return p, q

    def _angles(self, start: Array) -> ca.MX:
        reach = np.where(np.arange(len(start)) == self._network.buses.is_reference.argmax(), 0.0, np.inf)
        return self._variable(start - reach, start + reach, start)

    def _variable(self, lower: Array | float, upper: Array | float, start: Array) -> ca.MX:
        self._variables.append((ca.MX.sym("x", len(start)), lower + 0 * start, upper + 0 * start))
        self._start.append(start)
        return self._variables[-1][0]

    def _require(self, lower: Array | float, rows: ca.MX, upper: Array | float) -> None:
        self._rows.append((rows, lower + np.zeros(rows.numel()), upper + np.zeros(rows.numel())))


def _take(vector: ca.MX, positions: np.ndarray) -> ca.MX:
    return vector[positions.tolist(), 0] if len(positions) else ca.MX(0, 1)


def _matrix(bus: np.ndarray, buses: int) -> ca.DM:
    """Buses × elements, with a one where the element is at the bus."""
    return ca.DM(sparse.csc_matrix((np.ones(len(bus)), (bus, np.arange(len(bus)))), (buses, len(bus))))
