"""What LPAC-OTS and QC-OTS share: statuses, angles, dispatch, flows and balance.

PowerModels switches the cosine and sine envelopes off with a big-M. Here an open branch's angle variable is zero
and the envelopes scale with its status, which allows the same plans at the same costs and bounds them more tightly.
"""

import numpy as np
from scipy import sparse

from pydcots.engines.embedded.scip.program import Program
from pydcots.engines.embedded.scip.search import solve_program
from pydcots.engines.protocol import Incumbent, SolverLimits, SwitchingOutcome, SwitchingRules
from pydcots.network import Network
from pydcots.network.topology import energise
from pydcots.runtime.affine import Affine
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline

_TYPICAL_PRICE = 3e3
"""30 $/MWh. SCIP's tolerances are absolute, so costs are shown to it in the power of 1,000 that comes nearest this."""


class OnOffModel(Program):
    def __init__(self, network: Network, rules: SwitchingRules, open_angles: tuple[float, float]) -> None:
        """`open_angles` limits the angle across an open branch."""
        super().__init__()
        self.network = network
        self._money_unit = 1000.0 ** round(np.log10(network.price_scale / _TYPICAL_PRICE) / 3)
        lines, units = network.branches, network.units
        self._energised = energise(network, network.all_closed())
        may_open = rules.switchable & self._energised.live_branches
        self.z = self.variables(np.where(may_open, 0.0, 1.0), 1.0, binary=True)
        if rules.max_open is not None:
            self.at_most((1.0 - self.z).sum(), rules.max_open)
        self.p, self.q = self.variables(units.pmin, units.pmax), self.variables(units.qmin, units.qmax)
        self.p_from, self.q_from, self.p_to, self.q_to = (self.variables(-lines.rating, lines.rating) for _ in range(4))
        self.equal(self.p.mapped(units.coupling), units.coupling_target)
        self._add_costs()

        reach = np.where(network.buses.is_reference, 0.0, np.inf)
        self.bus_angle_difference = self.variables(-reach, reach).mapped(network.incidence)
        self.widest_angle = np.maximum(-lines.angle_min, lines.angle_max)
        self.angle = self.switched(np.minimum(lines.angle_min, 0), np.maximum(lines.angle_max, 0))
        low, high = open_angles
        self.between(low * (1.0 - self.z), self.bus_angle_difference - self.angle, high * (1.0 - self.z))

        self.highest_cosine = np.cos(np.clip(0.0, lines.angle_min, lines.angle_max))
        self.cosine = self.switched(np.cos(self.widest_angle), self.highest_cosine)
        curvature = 0.5 * np.sinc(self.widest_angle / (2 * np.pi)) ** 2  # (1 − cos a)/a², also at a = 0
        self.squares_at_most([np.sqrt(curvature) * self.angle], self.z - self.cosine)

    def switched(self, lower: Array, upper: Array) -> Affine:
        """A variable for each branch: within these limits while it is closed, and zero while it is open."""
        variable = self.variables(np.minimum(lower, 0), np.maximum(upper, 0))
        self.between(lower * self.z, variable, upper * self.z)
        return variable

    def at_branch_ends(self, value: Affine, lower: Array, upper: Array) -> tuple[Affine, Affine]:
        """A bus quantity at each branch's from and to end, times the branch's status."""
        copies = []
        for bus in (self.network.branches.from_bus, self.network.branches.to_bus):
            copies.append(self.switched(lower[bus], upper[bus]))
            self.between(lower[bus] * (1.0 - self.z), value[bus] - copies[-1], upper[bus] * (1.0 - self.z))
        return copies[0], copies[1]

    def add_power_flow(self, w: Affine, w_from: Affine, w_to: Affine, real: Affine, imaginary: Affine) -> None:
        """The AC equations, which are linear in w = |V|² and in real + j·imaginary = V_from·conj(V_to)."""
        network = self.network
        buses, lines, y = network.buses, network.branches, network.branches.admittances
        self.equal(self.p_from, y.ff.real * w_from + y.ft.real * real + y.ft.imag * imaginary)
        self.equal(self.q_from, y.ft.real * imaginary - y.ff.imag * w_from - y.ft.imag * real)
        self.equal(self.p_to, y.tt.real * w_to + y.tf.real * real - y.tf.imag * imaginary)
        self.equal(self.q_to, -(y.tf.real * imaginary + y.tt.imag * w_to + y.tf.imag * real))
        for p, q in ((self.p_from, self.q_from), (self.p_to, self.q_to)):
            self.squares_at_most([(1 / lines.rating) * p, (1 / lines.rating) * q], self.z, self.z)

        # As in the AC-OPF, an island with neither load nor generation has no balance to keep.
        balanced = np.flatnonzero(self._energised.live_buses | self._energised.unserved_buses)
        at_bus = sparse.eye_array(len(buses), format="csc")
        at_from, at_to = at_bus[:, lines.from_bus], at_bus[:, lines.to_bus]
        for supply, flow_from, flow_to, demand in (
            (self.p, self.p_from, self.p_to, buses.pd + buses.gs * w),
            (self.q, self.q_from, self.q_to, buses.qd - buses.bs * w),
        ):
            outflow = flow_from.mapped(at_from) + flow_to.mapped(at_to)
            self.equal((supply.mapped(network.units.incidence) - demand - outflow)[balanced], 0.0)

    def solve(self, limits: SolverLimits, deadline: Deadline) -> SwitchingOutcome:
        status, points, bound = solve_program(self, limits, deadline)
        bound = None if bound is None else bound * self._money_unit
        if not points:
            return SwitchingOutcome(status, bound=bound)
        point = points[0]
        p, closed = self.p.at(point), self.z.at(point) > 0.5
        objective = self.network.units.costs.total(p)
        incumbent = Incumbent(closed=closed, p=p, flow=self.p_from.at(point) * closed, objective=objective)
        return SwitchingOutcome(status, (incumbent,), None if bound is None else min(bound, objective))

    def _add_costs(self) -> None:
        costs = self.network.units.costs
        curved = np.flatnonzero(costs.quadratic)
        size = np.clip(self.network.units.pmax[curved], 1.0, max(self.network.buses.pd.sum(), 1.0))  # evens the cone
        square = self.variables(np.zeros(len(curved)), np.inf)
        self.squares_at_most([self.p[curved]], square, size)
        curve_cost, segments = self.variables(np.full(len(costs.curves), -np.inf), np.inf), costs.segments
        per_unit = 1 / self._money_unit
        self.at_most(
            per_unit * (segments.slope * self.p[segments.unit] + segments.intercept), curve_cost[segments.curve]
        )
        quadratic, linear = costs.quadratic[curved] * size * square, costs.linear * self.p + costs.constant
        self.objective = per_unit * (quadratic.sum() + linear.sum()) + curve_cost.sum()
