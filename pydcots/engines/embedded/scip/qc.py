"""QC-OTS: PowerModels' QCRMPowerModel, a convex relaxation of the AC model on every topology.

It departs from PowerModels in the two places where that can cut off an AC solution: the angle across an open
branch, and the limits of a branch whose parallel neighbour is open.
"""

from typing import NamedTuple

import numpy as np

from pydcots.engines.embedded.scip.on_off import OnOffModel
from pydcots.engines.embedded.scip.program import Numbers
from pydcots.engines.open_angles import longest_path_angle
from pydcots.engines.protocol import SolverLimits, SwitchingOutcome, SwitchingRules
from pydcots.network import Network
from pydcots.runtime.affine import Affine
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline

_HEAVY_ANGLE = 0.2  # Radians across a heavily loaded branch. It only scales a cone, for accuracy.


class _Factor(NamedTuple):
    """The range holds zero, as in PowerModels."""

    value: Affine
    lower: Numbers
    upper: Array


def solve_qc_ots(network: Network, rules: SwitchingRules, limits: SolverLimits) -> SwitchingOutcome:
    deadline = Deadline(limits.time_limit)
    buses, lines = network.buses, network.branches
    span = longest_path_angle(network)
    model = OnOffModel(network, rules, (-span, span))

    v, w = model.variables(buses.vmin, buses.vmax), model.variables(buses.vmin**2, buses.vmax**2)
    model.squares_at_most([v], w)
    model.at_most(w, (buses.vmin + buses.vmax) * v - buses.vmin * buses.vmax)
    v_from, v_to = model.at_branch_ends(v, buses.vmin, buses.vmax)
    w_from, w_to = model.at_branch_ends(w, buses.vmin**2, buses.vmax**2)

    vmax_from, vmax_to = buses.vmax[lines.from_bus], buses.vmax[lines.to_bus]
    least, most = buses.vmin[lines.from_bus] * buses.vmin[lines.to_bus], vmax_from * vmax_to
    product = _Factor(model.variables(np.zeros(len(lines)), most), 0.0, most)
    # By each branch's own angle limits: PowerModels also applies those of its parallel branches, open or not.
    real = model.switched(least * np.cos(model.widest_angle), most * model.highest_cosine)
    sin_min, sin_max = np.sin(lines.angle_min), np.sin(lines.angle_max)
    imaginary = model.switched(np.minimum(least * sin_min, most * sin_min), np.maximum(least * sin_max, most * sin_max))
    model.between(np.tan(lines.angle_min) * real, imaginary, np.tan(lines.angle_max) * real)
    _add_mccormick(model, product.value, _Factor(v_from, 0.0, vmax_from), _Factor(v_to, 0.0, vmax_to))
    _add_mccormick(model, real, product, _Factor(model.cosine, 0.0, model.highest_cosine))
    _add_mccormick(model, imaginary, product, _sine(model))

    model.add_power_flow(w, w_from, w_to, real, imaginary)
    _add_current(model, w_from, w_to, real, imaginary)
    return model.solve(limits, deadline)


def _sine(model: OnOffModel) -> _Factor:
    lines, half = model.network.branches, model.widest_angle / 2
    lower, upper = np.sin(np.minimum(lines.angle_min, 0)), np.sin(np.maximum(lines.angle_max, 0))
    sine = model.switched(lower, upper)
    margin = (np.sin(half) - np.cos(half) * half) * model.z
    model.between(-margin, sine - np.cos(half) * model.angle, margin)
    return _Factor(sine, lower, upper)


def _add_mccormick(model: OnOffModel, product: Affine, x: _Factor, y: _Factor) -> None:
    def plane(x_corner: Numbers, y_corner: Numbers) -> Affine:
        return y.value * x_corner + x.value * y_corner - model.z * (x_corner * y_corner)

    model.between(plane(x.lower, y.lower), product, plane(x.lower, y.upper))
    model.between(plane(x.upper, y.upper), product, plane(x.upper, y.lower))


def _add_current(model: OnOffModel, w_from: Affine, w_to: Affine, real: Affine, imaginary: Affine) -> None:
    """The squared current behind the transformer. For a whole status, its one cone implies PowerModels' three."""
    lines = model.network.branches
    with np.errstate(divide="ignore"):
        ceiling = (lines.rating * lines.tap / model.network.buses.vmin[lines.from_bus]) ** 2
    w_inner, y = w_from * lines.tap**-2, abs(lines.series_admittance)
    # In units of a heavy flow on the branch. A cone whose sides differ by orders of magnitude is solved inaccurately.
    unit = np.maximum(np.minimum(lines.rating, _HEAVY_ANGLE * y), 1.0)
    current = model.variables(np.zeros(len(lines)), ceiling / unit**2)
    model.squares_at_most([model.p_from * (1 / unit), model.q_from * (1 / unit)], w_inner, current)
    drop = w_inner + w_to - (2 / lines.tap) * (np.cos(lines.shift) * real + np.sin(lines.shift) * imaginary)
    shunt = 2.0 * (lines.g_from * model.p_from - lines.b_from * model.q_from)
    shunt -= (lines.g_from**2 + lines.b_from**2) * w_inner
    model.equal((unit**2 * current - shunt) * (1 / (y * unit)), (y / unit) * drop)
