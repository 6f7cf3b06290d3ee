"""A convex program that holds every AC solution of every topology within the rules.

A bus has e, which is 1 if it is energised, and w = V². A branch has u, which is 1 if it is closed and energised, and
w_from, w_to, w_real, w_imag, which stand for u·V_f², u·V_t², u·V_f·V_t·cos Δ and u·V_f·V_t·sin Δ. Flows and balances
are linear in these. The relaxation lets e and u take fractions, and keeps only ≤ of w_real² + w_imag² = w_from·w_to.
"""

import numpy as np

from pydcots.bounds.program import ProgramBuilder
from pydcots.engines.protocol import SwitchingRules
from pydcots.network import Network
from pydcots.network.costs import Costs
from pydcots.network.topology import energise, island_labels
from pydcots.runtime.affine import Affine
from pydcots.runtime.arrays import Array, ComplexArray, Mask

_NO_REAL_LIMIT = 100  # Times the whole load. Files write 9999 or 1e9 MW for "any", which says nothing of a grid's size.


class Relaxation:
    """Power is counted in `power_unit` and money in `money_unit`, both typical of the grid, so that the solver sees
    the same numbers whatever the file's baseMVA and currency."""

    def __init__(self, network: Network, rules: SwitchingRules) -> None:
        self._network, self._model = network, ProgramBuilder()
        self.power_unit, self.money_unit = _typical_sizes(network)
        self._switchable = _switchable(network, rules)
        self._fixed_closed = network.as_given() & ~self._switchable
        self._add_variables()
        self._add_voltage_limits()
        self._add_cones()
        self._add_angle_limits()
        self._add_parallel_lines()
        self._add_current_limits()
        self._add_flows_and_balances()
        self._add_unit_limits()
        self._add_operation_limits(rules)
        self._add_costs(self.p, network.units.costs)
        self._add_costs(self.q, network.units.reactive_costs)
        self.program = self._model.finish()

    def _add_variables(self) -> None:
        network, model = self._network, self._model
        buses, lines, units = network.buses, network.branches, network.units
        reach = energise(network, self._fixed_closed | self._switchable)
        # A plan may leave a bus dead only if no line that must stay closed ties it to a load or a unit.
        island = island_labels(network, self._fixed_closed)
        is_live = np.isin(island, np.append(island[units.bus], island[(buses.pd != 0) | (buses.qd != 0)]))
        self._carries = reach.live_branches
        self._vmin, self._vmax = np.maximum(buses.vmin, 0.0), buses.vmax * reach.live_buses

        must_carry = self._carries & self._fixed_closed & is_live[lines.from_bus]
        self.e = model.variables((is_live & reach.live_buses).astype(float), reach.live_buses.astype(float))
        self.u = model.variables(must_carry.astype(float), self._carries.astype(float))
        self.w = model.variables(np.zeros(len(buses)), self._vmax**2, implied=True)
        v_from, v_to = self._vmax[lines.from_bus] * self._carries, self._vmax[lines.to_bus] * self._carries
        self.w_from = model.variables(np.zeros(len(lines)), v_from**2, implied=True)
        self.w_to = model.variables(np.zeros(len(lines)), v_to**2, implied=True)
        self.w_real = model.variables(-v_from * v_to, v_from * v_to, implied=True)
        self.w_imag = model.variables(-v_from * v_to, v_from * v_to, implied=True)
        self.p = model.variables(units.pmin / self.power_unit, units.pmax / self.power_unit)
        self.q = model.variables(units.qmin / self.power_unit, units.qmax / self.power_unit)

    def _add_voltage_limits(self) -> None:
        """e·Vmin² ≤ w ≤ e·Vmax², and at each end of a branch

        u·Vmin² ≤ w_end ≤ u·Vmax²,    (e − u)·Vmin² ≤ w − w_end ≤ (e − u)·Vmax².

        A line that may not open has u = e, and so w_end = w.
        """
        model, lines, low, high = self._model, self._network.branches, self._vmin**2, self._vmax**2
        ends = np.append(lines.from_bus[self._carries], lines.to_bus[self._carries])
        alone = ~np.isin(np.arange(len(low)), ends)  # at any other bus, the limits of a branch add up to its own
        model.between((self.e * low)[alone], self.w[alone], (self.e * high)[alone], equal=(low == high)[alone])
        on, fixed = self._carries, self._fixed_closed[self._carries]
        for bus, w_end in ((lines.from_bus[on], self.w_from[on]), (lines.to_bus[on], self.w_to[on])):
            u, is_held = self.u[on], (low == high)[bus]
            opened = self.e[bus] - u
            model.between(u * low[bus], w_end, u * high[bus], equal=is_held)
            model.between(opened * low[bus], self.w[bus] - w_end, opened * high[bus], equal=is_held | fixed)
            model.zero(opened[fixed])
            model.non_negative(opened[is_held & ~fixed])

    def _add_cones(self) -> None:
        """w_real² + w_imag² ≤ w_from·w_to, as |(2·w_real, 2·w_imag, w_from − w_to)| ≤ w_from + w_to."""
        parts = self.w_from + self.w_to, 2.0 * self.w_real, 2.0 * self.w_imag, self.w_from - self.w_to
        self._model.norm_at_most(*(part[self._carries] for part in parts))

    def _add_angle_limits(self) -> None:
        """For limits up to 180° apart, sin(Δ − Δmin) ≥ 0 and sin(Δmax − Δ) ≥ 0.

        For limits under 360° apart, V_f·V_t·cos(Δ − middle) is at least its least value within the voltage limits.
        """
        lines = self._network.branches
        limited = np.flatnonzero(self._carries & (lines.angle_max - lines.angle_min < 2 * np.pi))
        low, high = lines.angle_min[limited], lines.angle_max[limited]
        real, imag, middle, half = self.w_real[limited], self.w_imag[limited], (low + high) / 2, (high - low) / 2
        self._model.non_negative((imag * np.cos(low) - real * np.sin(low))[half <= np.pi / 2])
        self._model.non_negative((real * np.sin(high) - imag * np.cos(high))[half <= np.pi / 2])
        start, end = lines.from_bus[limited], lines.to_bus[limited]
        least = np.minimum(*(v[start] * v[end] * np.cos(half) for v in (self._vmin, self._vmax)))
        self._model.non_negative(real * np.cos(middle) + imag * np.sin(middle) - self.u[limited] * least)

    def _add_parallel_lines(self) -> None:
        """Lines that may not open, from one bus to another, have the same w_real and w_imag."""
        lines, fixed = self._network.branches, np.flatnonzero(self._fixed_closed & self._carries)
        pairs = lines.from_bus[fixed] * len(self._network.buses) + lines.to_bus[fixed]
        _, first, group = np.unique(pairs, return_index=True, return_inverse=True)
        leader = fixed[first[group]]
        for product in (self.w_real, self.w_imag):
            self._model.zero((product[fixed] - product[leader])[fixed != leader])

    def _add_current_limits(self) -> None:
        """|V_f/ratio − V_t|² ≤ u·(|z|·the most current that the rating allows)², where the resistance is negative.

        Slack in a cone is a current that does not flow. It only wastes power, but in such a branch it would make some.
        Star equivalents of three-winding transformers often have one.
        """
        lines = self._network.branches
        ends = (lines.from_bus, lines.tap, lines.g_from, lines.b_from), (lines.to_bus, 1.0, lines.g_to, lines.b_to)
        with np.errstate(divide="ignore"):
            at_ends = [
                lines.rating * tap / self._vmin[i] + np.hypot(g, b) * self._vmax[i] / tap for i, tap, g, b in ends
            ]
        most = np.hypot(lines.r, lines.x) * np.minimum(*at_ends)
        chosen = self._carries & (lines.r < 0) & np.isfinite(most)
        aligned = (self.w_real * np.cos(lines.shift) + self.w_imag * np.sin(lines.shift)) * (1 / lines.tap)
        drop = self.w_from * (1 / lines.tap**2) + self.w_to - 2.0 * aligned
        self._model.non_negative(self.u[chosen] * most[chosen] ** 2 - drop[chosen])

    def _add_flows_and_balances(self) -> None:
        """At each bus, what the units supply = the load + the shunt's (gs − j·bs)·w + what enters the branches."""
        buses, lines, units = self._network.buses, self._network.branches, self._network.units
        y, unit, size = lines.admittances, self.power_unit, len(buses)
        supply = units.incidence.sum(axis=0)
        active = (self.p * supply).sum_by(units.bus, size) - buses.pd / unit - self.w * (buses.gs / unit)
        reactive = (self.q * supply).sum_by(units.bus, size) - buses.qd / unit + self.w * (buses.bs / unit)
        for bus, other_bus, own, mutual, w_end, w_imag in (
            (lines.from_bus, lines.to_bus, y.ff / unit, y.ft / unit, self.w_from, self.w_imag),
            (lines.to_bus, lines.from_bus, y.tt / unit, y.tf / unit, self.w_to, -self.w_imag),
        ):
            p, q = _flow(own, mutual, w_end, self.w_real, w_imag)
            most = self._vmax[bus] * (abs(own) * self._vmax[bus] + abs(mutual) * self._vmax[other_bus])
            self._add_thermal_limits(p, q, can_bind=self._carries & (lines.rating / unit < most))
            active, reactive = active - p.sum_by(bus, size), reactive - q.sum_by(bus, size)
        self._model.zero(active)
        self._model.zero(reactive)

    def _add_thermal_limits(self, p: Affine, q: Affine, can_bind: Mask) -> None:
        """|S| ≤ u·rating."""
        rating = self._network.branches.rating[can_bind] / self.power_unit
        self._model.norm_at_most(self.u[can_bind] * rating, p[can_bind], q[can_bind])

    def _add_unit_limits(self) -> None:
        """The DC lines' losses, capability curves and constant power factors."""
        units, unit = self._network.units, self.power_unit
        links, limits = units.coupling.tocoo(), units.pq_limits
        sent = (self.p[links.col] * links.data).sum_by(links.row, links.shape[0])
        self._model.zero(sent - units.coupling_target / unit)
        mix = self.p[limits.unit] * limits.on_p + self.q[limits.unit] * limits.on_q
        self._model.between(limits.lower / unit, mix, limits.upper / unit, equal=limits.lower == limits.upper)

    def _add_operation_limits(self, rules: SwitchingRules) -> None:
        """A line that carries nothing though an end is energised is open: opened ≥ e − u at both ends."""
        if rules.max_open is None and rules.max_operations is None:
            return
        lines, model = self._network.branches, self._model
        may_open = np.flatnonzero(self._switchable & ~lines.closable)
        opened = model.variables(np.zeros(len(may_open)), np.ones(len(may_open)))
        for bus in (lines.from_bus, lines.to_bus):
            model.non_negative(opened - self.e[bus[may_open]] + self.u[may_open])
        if rules.max_open is not None:
            model.non_negative(min(rules.max_open, len(lines)) - opened.sum())
        if rules.max_operations is not None:
            model.non_negative(min(rules.max_operations, len(lines)) - opened.sum() - self.u[lines.closable].sum())

    def _add_costs(self, power: Affine, costs: Costs) -> None:
        """The polynomials but for their constants, and for each curve a variable above all of its segments."""
        model, per_power = self._model, self.power_unit / self.money_unit
        model.add_cost(power, costs.linear * per_power, costs.quadratic * self.power_unit * per_power)
        if costs.curves:
            segments, count = costs.segments, len(costs.curves)
            curve = model.variables(np.full(count, -np.inf), np.full(count, np.inf))
            line = power[segments.unit] * (segments.slope * per_power) + segments.intercept / self.money_unit
            model.non_negative(curve[segments.curve] - line)
            model.add_cost(curve, np.ones(count), np.zeros(count))


def _flow(own: ComplexArray, mutual: ComplexArray, w_end: Affine, real: Affine, imag: Affine) -> tuple[Affine, Affine]:
    """p + jq = conj(own)·w_end + conj(mutual)·(real + j·imag)."""
    p = w_end * own.real + real * mutual.real + imag * mutual.imag
    q = imag * mutual.real - w_end * own.imag - real * mutual.imag
    return p, q


def _switchable(network: Network, rules: SwitchingRules) -> Mask:
    """A limit of none is better stated by fixing the lines: a constraint with no slack hampers the solver."""
    if rules.max_operations == 0:
        return np.zeros_like(rules.switchable)
    return rules.switchable & network.branches.closable if rules.max_open == 0 else rules.switchable


def _typical_sizes(network: Network) -> tuple[float, float]:
    """A power in per unit, and what it costs in $/h."""
    buses, units = network.buses, network.units
    loads, limits = np.hypot(buses.pd, buses.qd), abs(np.append(units.pmax, units.pmin))
    power = _typical(np.append(loads, limits[limits < _NO_REAL_LIMIT * (loads.sum() or 1.0)]))
    slopes = [
        np.append(abs(costs.linear) + costs.quadratic * power, costs.segments.slope)
        for costs in (units.costs, units.reactive_costs)
    ]
    return power, power * _typical(np.concatenate(slopes))


def _typical(values: Array) -> float:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 1.0
