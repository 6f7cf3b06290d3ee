from dataclasses import replace

import numpy as np
import pytest
from dc_grids import dc_cost, tiny_grid
from grids import paper_grid, powermodels_grid, shared_rows

from pydcots import SolverError
from pydcots.engines import start_engine
from pydcots.training import dc_opf, qp
from pydcots.training.parameters import cold_start, hot_start

EXPECTED = [
    row
    for row in shared_rows("powermodels/expected.csv")
    if (row["problem"], row["formulation"]) == ("opf", "DCPPowerModel")
]


@pytest.fixture
def solve_dc_opf(monkeypatch):
    """Training's DC-OPF with its limits all but hard and its tie-break off, which is Model 4."""
    monkeypatch.setattr(dc_opf, "SLACK_PENALTY", 1e9)
    monkeypatch.setattr(dc_opf, "TIE_BREAK", 0.0)

    def solve(network, parameters, angle_limit=np.inf):
        near = start_engine("embedded").ac_opf(network, network.all_closed()).solution
        opf = dc_opf.DcOpf(network, parameters, near, angle_limit)
        return opf.solve(parameters.b, parameters.psi, lambda program, b, psi: qp.solve_qp(program.at(b, psi)).x)

    return solve


@pytest.mark.parametrize("piqp_fails", [False, True])
@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["case"])
def test_the_cold_start_gives_the_cost_that_powermodels_expects(row, piqp_fails, monkeypatch, solve_dc_opf):
    if piqp_fails:
        monkeypatch.setattr(qp, "_solve_with_piqp", lambda _: None)
    network = powermodels_grid(row["case"])
    cost = network.units.costs.total(solve_dc_opf(network, cold_start(network)).p)
    assert cost == pytest.approx(float(row["objective"]), abs=float(row["atol"]))


@pytest.mark.parametrize("seed", range(4))
def test_all_four_parameters_agree_with_a_plain_lp(seed, solve_dc_opf):
    network, rng = tiny_grid(seed), np.random.default_rng(seed)
    biases = {"psi": rng.uniform(-0.1, 0.1, 7), "rho": rng.uniform(-0.05, 0.05, 7), "gamma": rng.uniform(0, 0.1, 4)}
    parameters = replace(cold_start(network), b=rng.uniform(3, 20, 7), **biases)
    expected = dc_cost(network, network.all_closed(), parameters.b, angle_limit=0.04, **biases)
    assert network.units.costs.total(solve_dc_opf(network, parameters, angle_limit=0.04).p) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["case5_pjm__api", "case14_ieee__api", "case89_pegase__api"])
def test_the_hot_start_returns_the_ac_flows_at_the_ac_dispatch(name):
    network = paper_grid(name)
    ac = start_engine("embedded").ac_opf(network, network.all_closed()).solution
    hot, a = hot_start(network, ac), network.incidence.toarray()
    injection = network.units.incidence @ ac.p - network.buses.pd - hot.gamma - a.T @ hot.rho
    angle = np.linalg.lstsq(a.T @ (hot.b[:, None] * a), injection)[0]
    assert injection.sum() == pytest.approx(0, abs=1e-5)
    assert hot.b * (a @ angle) + hot.rho == pytest.approx(ac.s_from.real, abs=1e-5)

    lines, across = network.branches, a @ ac.va
    plain, v_from, v_to = (lines.tap == 1) & (lines.shift == 0), ac.vm[lines.from_bus], ac.vm[lines.to_bus]
    printed_rho = lines.series_admittance.real * v_from * (v_from - v_to * np.cos(across))  # (5c)
    assert hot.rho[plain] == pytest.approx(printed_rho[plain], abs=1e-8)


def test_an_infeasible_dc_opf_is_an_error(solve_dc_opf):
    network = tiny_grid(0)
    with pytest.raises(SolverError, match="Infeasible"):
        solve_dc_opf(network, replace(cold_start(network), gamma=np.full(4, 10.0)))
