"""LPAC-OTS: PowerModels' LPACCPowerModel, which approximates the AC model around voltages of one per unit."""

from pydcots.engines.embedded.scip.on_off import OnOffModel
from pydcots.engines.open_angles import open_angle_range
from pydcots.engines.protocol import SolverLimits, SwitchingOutcome, SwitchingRules
from pydcots.network import Network
from pydcots.runtime.deadline import Deadline


def solve_lpac_ots(network: Network, rules: SwitchingRules, limits: SolverLimits) -> SwitchingOutcome:
    deadline = Deadline(limits.time_limit)
    buses, lines = network.buses, network.branches
    model = OnOffModel(network, rules, open_angle_range(network))
    model.between(lines.angle_min * model.z, model.angle, lines.angle_max * model.z)

    deviation = model.variables(buses.vmin - 1, buses.vmax - 1)
    at_from, at_to = model.at_branch_ends(deviation, buses.vmin - 1, buses.vmax - 1)
    model.add_power_flow(
        w=1.0 + 2.0 * deviation,
        w_from=model.z + 2.0 * at_from,
        w_to=model.z + 2.0 * at_to,
        real=model.cosine + at_from + at_to,
        imaginary=model.angle,
    )
    return model.solve(limits, deadline)
