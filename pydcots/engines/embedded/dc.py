"""The two DC switching models on HiGHS: PowerModels' DC-OTS, and the paper's Model 5."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pydcots.arrays import Array, Mask
from pydcots.engines.embedded.milp import Bound, Milp, Variable
from pydcots.engines.protocol import CustomDcModel, Incumbent, SolverLimits, SwitchingOutcome, SwitchingRules
from pydcots.network import Network
from pydcots.progress import Deadline


def solve_dc_ots(network: Network, rules: SwitchingRules, limits: SolverLimits) -> SwitchingOutcome:
    """PowerModels' DCPPowerModel: taps and shifts are ignored, and shunt conductances draw their nominal power."""
    lines, buses = network.branches, network.buses
    dc = _DcSwitching(network, rules, limits, buses.pd + buses.gs, buses.is_reference, np.inf, 0.0)
    off_min, off_max = open_angle_range(network)
    b = -lines.series_admittance.imag
    dc.limit_on_off(
        dc.ohms_law(b), (0.0, 0.0), (np.minimum(b * off_min, b * off_max), np.maximum(b * off_min, b * off_max))
    )
    dc.limit_on_off({dc.flow: 1.0}, (-lines.rating, lines.rating), (0.0, 0.0))
    dc.limit_on_off({dc.angle: network.incidence}, (lines.angle_min, lines.angle_max), (off_min, off_max))
    return dc.solve()


def solve_custom_dc_ots(
    network: Network, model: CustomDcModel, rules: SwitchingRules, limits: SolverLimits
) -> SwitchingOutcome:
    """Model 5, as `CustomDcModel` states it."""
    lines, demand = network.branches, network.buses.pd + model.gamma
    dc = _DcSwitching(network, rules, limits, demand, model.references, model.bus_angle_limit, model.penalty)
    big_m, open_angle = abs(model.b) * model.open_angle, model.open_angle
    dc.limit_on_off(dc.ohms_law(model.b), (model.rho, model.rho), (-big_m, big_m))  # (7c), (7d)
    dc.limit_on_off({dc.flow: 1.0}, (-model.rating - model.psi, model.rating - model.psi), (0.0, 0.0))  # (7f)
    dc.limit_on_off({dc.angle: network.incidence}, (lines.angle_min, lines.angle_max), (-open_angle, open_angle))
    return dc.solve(model.start)


class _DcSwitching:
    """What the models share: the variables, the cost, the power balance and the operator's rules."""

    def __init__(
        self,
        network: Network,
        rules: SwitchingRules,
        limits: SolverLimits,
        demand: Array,
        references: Mask,
        angle_limit: float,
        penalty: float,
    ) -> None:
        self._network, self._limits, self._deadline = network, limits, Deadline(limits.time_limit)
        self._milp = milp = Milp()
        units, count = network.units, len(network.branches)
        widest = np.where(references, 0.0, angle_limit)
        self.power = _add_dispatch(milp, network)
        self.angle = milp.add_variable(len(network.buses), -widest, widest)
        self.flow = milp.add_variable(count, -np.inf, np.inf)
        self.closed = milp.add_variable(count, 1.0 - rules.switchable, 1.0, cost=-penalty, integer=True)
        milp.offset += penalty * count
        milp.add_rows({self.power: units.incidence, self.flow: -network.incidence.T}, low=demand, high=demand)
        if rules.max_open is not None:
            milp.add_rows({self.closed: sparse.csr_array(np.ones((1, count)))}, low=count - min(rules.max_open, count))

    def ohms_law(self, b: Array) -> dict[Variable, object]:
        """f − bΔ."""
        return {self.flow: 1.0, self.angle: -sparse.diags_array(b) @ self._network.incidence}

    def limit_on_off(
        self, terms: dict[Variable, object], when_closed: tuple[Bound, Bound], when_open: tuple[Bound, Bound]
    ) -> None:
        """Hold an expression for each branch within one range while it is closed, and another while it is open."""
        self._milp.add_rows(terms | {self.closed: when_open[0] - when_closed[0]}, low=when_open[0])
        self._milp.add_rows(terms | {self.closed: when_open[1] - when_closed[1]}, high=when_open[1])

    def solve(self, start: Mask | None = None) -> SwitchingOutcome:
        limits = replace(self._limits, time_limit=self._deadline.remaining)
        outcome = self._milp.solve(limits, None if start is None else (self.closed, start.astype(float)))
        incumbents: dict[bytes, Incumbent] = {}
        for objective, point in outcome.solutions:
            closed = self.closed.of(point) > 0.5
            found = Incumbent(closed=closed, p=self.power.of(point), flow=self.flow.of(point), objective=objective)
            incumbents.setdefault(closed.tobytes(), found)
        return SwitchingOutcome(outcome.status, tuple(incumbents.values()), outcome.bound)


def _add_dispatch(milp: Milp, network: Network) -> Variable:
    """A cost curve is filled segment by segment, which takes one row however many segments it has."""
    units, costs = network.units, network.units.costs
    if costs.quadratic.any():
        raise ValueError("HiGHS takes no quadratic costs in a MILP: call linearise_costs first.")
    power = milp.add_variable(len(units), units.pmin, units.pmax, cost=costs.linear)
    milp.offset += costs.constant.sum()
    milp.add_rows({power: units.coupling}, low=units.coupling_target, high=units.coupling_target)
    if not costs.curves:
        return power
    curve, curves = costs.segments.curve, list(costs.curves.values())
    is_first, is_last = np.diff(curve, prepend=-1) != 0, np.diff(curve, append=-1) != 0
    widths = np.concatenate([np.diff(points[:, 0]) for points in curves])
    low, high = np.where(is_first, -np.inf, 0.0), np.where(is_last, np.inf, widths)
    fill = milp.add_variable(len(curve), low, high, cost=costs.segments.slope)
    first_power, first_cost = np.array([points[0] for points in curves]).T
    milp.offset += first_cost.sum()
    own_power = sparse.eye_array(len(units), format="csr")[list(costs.curves)]
    own_fill = sparse.csr_array((np.ones(len(curve)), (curve, np.arange(len(curve)))))
    milp.add_rows({power: own_power, fill: -own_fill}, low=first_power, high=first_power)
    return power


def open_angle_range(network: Network) -> tuple[float, float]:
    """PowerModels' big-M: the widest angle limits, added up along the longest path that a grid this size can have."""
    lines, steps = network.branches, len(network.buses) - 1
    return float(np.sort(lines.angle_min)[:steps].sum()), float(np.sort(lines.angle_max)[::-1][:steps].sum())
