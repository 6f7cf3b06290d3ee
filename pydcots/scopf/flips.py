"""What security adds to the search's estimate of each flip."""

import math
from typing import Any

import numpy as np

from pydcots.acopf.opf import AcOpf, OpfOptimum
from pydcots.engines.ac_common import branch_flows
from pydcots.powerflow.flow import Setpoints
from pydcots.runtime.arrays import Array, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.scopf.cuts import Pairs, solve_pairs
from pydcots.security.study import OutageStudy

# Opening a line moves several times its flow's first-order effect, since that flow partly came back through the line
# itself. A larger factor misses fewer good flips, and tries more poor ones.
_MAGNIFIED = 4.0
_FREED = 0.2  # The share of a limit's flow that is hoped for when the limit goes away with its line or its outage.


class ConnectedSolver:
    """A `DispatchSolver` that refuses topologies with a new bridge."""

    def __init__(self, opf: AcOpf, study: OutageStudy) -> None:
        self._opf, self._study = opf, study

    @property
    def effort(self) -> float:
        return self._opf.effort

    def solve(
        self, closed: Mask, start: OpfOptimum, cutoff: float = math.inf, deadline: Deadline | None = None
    ) -> OpfOptimum | None:
        return None if self._study.new_bridges(closed).any() else self._opf.solve(closed, start, cutoff, deadline)

    def solve_afresh(self, closed: Mask, near: Any = None, deadline: Deadline | None = None) -> OpfOptimum | None:
        return None if self._study.new_bridges(closed).any() else self._opf.solve_afresh(closed, near, deadline)

    def flip_savings(self, optimum: OpfOptimum) -> Array:
        return without_new_bridges(self._study, optimum.closed, self._opf.flip_savings(optimum))


def without_new_bridges(study: OutageStudy, closed: Mask, savings: Array) -> Array:
    """Rule out the lines at a bus with only two that are no bridges. Most flips that make a bridge are of that kind."""
    lines, count = study.network.branches, len(study.network.buses)
    meshed = closed & ~study.flow.graph.bridges(closed)[0]
    # Once a plan has closed a line, one that was a bridge may become so again.
    counted = meshed + 2.0 * (meshed & study.given_bridges)
    degree = np.bincount(lines.from_bus, counted, count) + np.bincount(lines.to_bus, counted, count)
    return np.where(meshed & ((degree[lines.from_bus] == 2) | (degree[lines.to_bus] == 2)), -np.inf, savings)


def relief(study: OutageStudy, closed: Mask, setpoints: Setpoints, binding: Pairs) -> Array:
    """For each line, what flipping it may save by easing the limits that bind after outages, in $/h."""
    network, binds = study.network, binding.multiplier > 0
    lines, direct, freed = network.branches, np.zeros(len(closed)), np.zeros(len(closed))
    if not binds.any():
        return direct
    binding = binding[binds]
    outage, quantity, price = binding.outage, binding.quantity, binding.multiplier
    flows, position = solve_pairs(study.flow, closed, setpoints, binding, voltages=True)
    gradients = flows.gradients.real + 1j * flows.gradients.imag * ~study.flow.holds_voltage
    for case, voltage in enumerate(flows.voltages):
        pairs = position == case
        lost, worth = list(study.criteria.outages[outage[pairs][0]].branches), (price[pairs] @ gradients[pairs]).conj()
        s_from, s_to = branch_flows(network, network.all_closed(), abs(voltage), np.angle(voltage))
        rise = (worth[lines.from_bus] * s_from + worth[lines.to_bus] * s_to).real
        rise[lost] = 0.0
        direct += np.where(closed, -_MAGNIFIED * rise, rise)
        freed[lost] += _FREED * price[pairs] @ abs(flows.values[pairs])
    on_line = study.flow.quantities.is_flow(quantity)
    np.add.at(freed, quantity[on_line], _FREED * (price * flows.values)[on_line])
    return np.maximum(np.nan_to_num(direct), 0.0) + freed
