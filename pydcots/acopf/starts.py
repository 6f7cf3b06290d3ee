"""Where the method starts when a neighbour's optimum is missing, or will not do as it is."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pydcots.acopf.injections import from_outputs
from pydcots.acopf.layout import LINE, NODE, PAIR, PRIMAL_DAMPING, P, T, V
from pydcots.acopf.problem import Problem
from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.runtime.arrays import Array, Indices, Mask

# The weight that keeps a cold start's voltages near 1 p.u. A transformer with a larger admittance sets its own ratio.
_FLAT_WEIGHT = 10.0


def cold_start(network: Network, problem: Problem) -> Array:
    """Voltages at which little flows, and all units at the same share of their range, which serves the demand."""
    nodes, supply, lines = problem.nodes, problem.supply, network.branches
    x, at = np.zeros(len(nodes.diagonal) + len(supply.lower)), NODE * problem.bus_node
    if lines.shift.any() or (lines.tap != 1).any():
        weighted = network.incidence.T @ sparse.diags_array(abs(lines.series_admittance) * problem.topology)
        laplacian, held = weighted @ network.incidence, np.where(problem.references, 1e12, 1e-6)
        x[at + T] = spsolve(sparse.csc_matrix(laplacian + sparse.diags_array(held)), weighted @ lines.shift)
        flat = _FLAT_WEIGHT * sparse.eye_array(len(at))
        x[at + V] = spsolve(sparse.csc_matrix(laplacian + flat), weighted @ np.log(lines.tap))
    x[at[problem.references] + T], x[at + P] = network.buses.reference_angle[problem.references], 1.0
    active = np.flatnonzero(problem.injections.owner < len(network.units))
    low, high = supply.lower[active], supply.upper[active]
    demand = nodes.demand[PAIR * problem.bus_node].sum()
    low, high = np.maximum(low, -abs(demand)), np.minimum(high, abs(demand))
    share = np.clip((demand - low.sum()) / ((high - low).sum() or 1.0), 0, 1)
    x[len(nodes.diagonal) + active] = low + share * (high - low)
    return x


def start_at(network: Network, problem: Problem, near: AcSolution) -> Array:
    """Another solver's solution on these buses. Its dispatch is taken only if it has the same units."""
    same_units = len(near.p) == len(network.units)
    nodes, at = len(problem.nodes.diagonal), NODE * problem.bus_node
    x = np.zeros(nodes + len(problem.supply.lower)) if same_units else cold_start(network, problem)
    x[at + T], x[at + V] = near.va, np.log(np.where(near.vm > 0, near.vm, 1.0))
    x[at + P] = near.price / problem.money
    if same_units:
        x[nodes : nodes + len(problem.injections.owner)] = from_outputs(problem.injections, near.p, near.q)
    return x


def carry_over(
    network: Network, problem: Problem, source: Network, old: Problem, x: Array, z: Array
) -> tuple[Array, Array]:
    """The x and z of a `source` with other splits, for this grid. A new busbar starts as a copy of its bus.

    One that `source` has too, with much the same lines, keeps its own values.
    """
    count, nodes, old_nodes = len(network.unsplit.buses), len(problem.nodes.lowest), len(old.nodes.lowest)
    twins = {split.bus: (twin, split) for twin, split in enumerate(source.splits, start=count)}
    like = network.bus_origin.copy()
    for bus, split in enumerate(network.splits, start=count):
        twin, former = twins.get(split.bus, (split.bus, split))
        if len(set(former.lines) ^ set(split.lines)) < min(len(former.lines), len(split.lines)):
            like[bus] = twin
    node = np.empty(nodes, dtype=np.int64)
    node[problem.bus_node], node[problem.limit_node] = old.bus_node[like], old.limit_node

    # Only an elastic problem has variables for each new busbar. They come last, and start from nothing.
    shared = len(old.supply.lower) - len(source.splits) * old.variables_a_bus
    lines, new = LINE * len(network.branches), len(problem.supply.lower) - shared
    by_node, of_voltages = x[: NODE * old_nodes].reshape(-1, NODE)[node], z[lines : lines + PAIR * old_nodes]
    if source.splits:  # a reference may have gone to the other busbar
        angle = np.zeros(count)
        angle[source.bus_origin[old.references]] = x[NODE * old.bus_node[old.references] + T]
        by_node[problem.bus_node[problem.references], T] = angle[network.bus_origin[problem.references]]
    of_voltages, of_dispatch = (
        of_voltages.reshape(-1, PAIR)[node].ravel(),
        z[lines + PAIR * old_nodes :][: PAIR * shared],
    )
    return (
        np.concatenate([by_node.ravel(), x[NODE * old_nodes :][:shared], np.zeros(new)]),
        np.concatenate([z[:lines], of_voltages, of_dispatch, np.zeros(PAIR * new)]),
    )


def draw_together(network: Network, problem: Problem, x: Array, closed: Mask, closing: Indices) -> Array:
    """Voltages at which these lines are idle. The end with less admittance to the lines in `closed` moves further."""
    lines, x = network.branches, x.copy()
    admittance = abs(network.incidence).T @ (abs(lines.series_admittance) * closed) + PRIMAL_DAMPING
    for line in closing:
        buses = [lines.from_bus[line], lines.to_bus[line]]
        at, impedance = NODE * problem.bus_node[buses], 1 / admittance[buses]
        for part, idle in ((T, lines.shift[line]), (V, np.log(lines.tap[line]))):
            shares = impedance if part == V else impedance * ~problem.references[buses]
            if shares.any():
                excess = (x[at[0] + part] - x[at[1] + part] - idle + np.pi) % (2 * np.pi) - np.pi
                x[at + part] += np.array([-excess, excess]) * shares / shares.sum()
    return x
