"""Seeded tiny grids, and DC switching by brute force with nothing of pydcots' models in it."""

import itertools

import numpy as np
from scipy.optimize import linprog

from pydcots.network import CaseData
from pydcots.network.build import build_network

ENDS = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4), (3, 1)]


def tiny_grid(seed, *, quadratic=0.0, edit=lambda tables: None):
    """Four meshed buses with tight ratings. `edit` may change the MATPOWER tables in place."""
    rng = np.random.default_rng(seed)
    bus = [[i + 1, 3 if i == 0 else 2, rng.uniform(30, 90), 10, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for i in range(4)]
    gen = [[i + 1, 0, 0, 200, -200, 1, 100, 1, 300, 0] for i in range(4)]
    gencost = [[2, 0, 0, 3, quadratic, price + rng.uniform(0, 5), 7] for price in (10, 25, 40, 60)]
    branch = [
        [*ends, rng.uniform(0.002, 0.02), rng.uniform(0.04, 0.3), 0.02, rng.uniform(20, 110), 0, 0, 0, 0, 1, -30, 30]
        for ends in ENDS
    ]
    tables = {"bus": bus, "gen": gen, "gencost": gencost, "branch": branch}
    tables = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
    edit(tables)
    return build_network(CaseData(name=f"tiny{seed}", base_mva=100.0, **tables))


def dc_cost(network, closed, b, *, psi=0.0, rho=0.0, gamma=0.0, angle_limit=None):
    """The DC-OPF's cost on one topology, for linear costs, or infinity."""
    lines, gens, size = network.branches, network.generators, len(network.buses)
    a = network.incidence.toarray()[closed]
    b, psi, rho = (np.broadcast_to(values, len(lines))[closed] for values in (b, psi, rho))
    across = np.hstack([np.zeros((len(a), len(gens))), a])
    flow = b[:, None] * across
    rating = lines.rating[closed]
    box = (None, None) if angle_limit is None else (-angle_limit, angle_limit)
    answer = linprog(
        np.append(gens.costs.linear, np.zeros(size)),
        np.vstack([flow, -flow, across, -across]),
        np.concatenate([rating - psi - rho, rating + psi + rho, lines.angle_max[closed], -lines.angle_min[closed]]),
        np.hstack([np.eye(size)[:, gens.bus], np.zeros((size, size))]) - a.T @ flow,
        network.buses.pd + gamma + a.T @ rho,
        [*zip(gens.pmin, gens.pmax, strict=True), *((0, 0) if ref else box for ref in network.buses.is_reference)],
    )
    return answer.fun + gens.costs.constant.sum() if answer.success else np.inf


def topologies(network):
    return [np.array(closed) for closed in itertools.product([True, False], repeat=len(network.branches))]
