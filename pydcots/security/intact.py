"""What a given dispatch breaks before any outage."""

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.names import generator_name
from pydcots.network.problems import some_of
from pydcots.outcome.security import BusResult, IntactGrid, IntactOverload
from pydcots.powerflow.intact import GivenDispatch
from pydcots.runtime.arrays import Mask

# Per unit past a limit that is put down to the digits of a file. An optimal dispatch sits right on several limits.
_ROUNDING = 1e-5
_NOTICEABLE = 1e-3  # The same, for a unit's power.


def intact_record(network: Network, solution: AcSolution, schedule: GivenDispatch) -> IntactGrid:
    lines, buses, base, vm = network.branches, network.buses, network.base_mva, solution.vm
    flow, live = np.maximum(abs(solution.s_from), abs(solution.s_to)), vm > 0
    loading, is_rated = 100 * flow / lines.rating, solution.closed & np.isfinite(lines.rating)
    by_loading = np.flatnonzero(is_rated)[np.argsort(-loading[is_rated], kind="stable")]
    outside = np.where(live, np.maximum(buses.vmin - vm, vm - buses.vmax), 0.0)
    return IntactGrid(
        worst_loading_percent=float(loading[by_loading[0]]) if len(by_loading) else None,
        worst_line=int(lines.row[by_loading[0]]) if len(by_loading) else None,
        lowest_voltage=float(vm[live].min()),
        highest_voltage=float(vm.max()),
        overloads=tuple(
            IntactOverload(
                line=int(lines.row[line]),
                loading_percent=float(loading[line]),
                flow_mva=float(flow[line] * base),
                rating_mva=float(lines.rating[line] * base),
            )
            for line in by_loading[(flow > lines.rating + _ROUNDING)[by_loading]]
        ),
        voltages=tuple(
            BusResult(
                bus=int(buses.number[bus]),
                voltage=float(vm[bus]),
                limit=float(buses.vmin[bus] if vm[bus] < buses.vmin[bus] else buses.vmax[bus]),
            )
            for bus in np.argsort(-outside, kind="stable")[: np.count_nonzero(outside > _ROUNDING)]
        ),
        balance_mw=float((solution.p - schedule.p)[: len(network.generators)].sum() * base),
        losses_mw=float((solution.s_from + solution.s_to).real.sum() * base),
    )


def unit_notes(network: Network, solution: AcSolution, when: str) -> list[str]:
    """A power flow keeps no limit on the units, so a dispatch that could not be run may pass for one that could."""
    gens, base = network.generators, network.base_mva
    p, q = solution.p[: len(gens)], solution.q[: len(gens)]

    def names(marked: Mask) -> list[str]:
        return [generator_name(network.unsplit, row) for row in gens.row[marked].tolist()]

    notes = []
    if (outside := (p > gens.pmax + _NOTICEABLE) | (p < gens.pmin - _NOTICEABLE)).any():
        ranges = zip(names(outside), *(each[outside] * base for each in (p, gens.pmin, gens.pmax)), strict=True)
        listed = [f"{name} makes {made:,.1f} MW (limits {low:,.1f} to {high:,.1f})" for name, made, low, high in ranges]
        notes.append(f"{when}, units are outside their limits on active power: {some_of(listed)}.")
    if (outside := (q > gens.qmax + _NOTICEABLE) | (q < gens.qmin - _NOTICEABLE)).any():
        notes.append(f"{when}, units are past their reactive limits: {some_of(names(outside))}.")
    return notes
