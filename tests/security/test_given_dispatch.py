"""`audit`, against the power flows of other tools."""

import json

import numpy as np
import pytest
from sample_case import CLEAN, DC_LINE, load_text
from scipy.io import savemat
from security.referees import grid
from typer.testing import CliRunner

import pydcots
from pydcots.cli.app import app
from pydcots.security.criteria import read_criteria
from pydcots.security.study import OutageStudy, setpoints_of


def tables(network):
    """Without costs."""
    case = network.source
    return {"version": "2", "baseMVA": case.base_mva} | {
        name: getattr(case, name).copy() for name in ("bus", "gen", "branch")
    }


def at_optimum(name, folder):
    result = pydcots.evaluate(grid(name))
    result.write_case(folder / "optimum.m")
    return result, pydcots.load_case(folder / "optimum.m")


@pytest.mark.parametrize(("name", "opened"), [("case24_ieee_rts", []), ("case30_as", [5]), ("case89_pegase", [])])
def test_the_intact_grid_is_pypowers(name, opened):
    """These have several units at a bus, units at buses of type 1, and phase shifters."""
    pytest.importorskip("pypower")
    from pypower.ppoption import ppoption
    from pypower.runpf import runpf

    case = tables(grid(name))
    result = pydcots.audit(case, opened=opened)
    case["branch"][[row - 1 for row in opened], 10] = 0
    expected, solved = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert (solved, result.status, result.cost) == (True, "audited", None)
    buses, units = result.bus_table(), result.generator_table()
    np.testing.assert_allclose(buses["voltage_pu_after"], expected["bus"][:, 7], atol=1e-6)
    np.testing.assert_allclose(buses["angle_deg_after"], expected["bus"][:, 8], atol=1e-5)
    np.testing.assert_allclose(units["p_mw_after"], expected["gen"][:, 1], atol=1e-4)
    branch, intact = expected["branch"], result.security.after.intact
    mva = np.maximum(np.hypot(branch[:, 13], branch[:, 14]), np.hypot(branch[:, 15], branch[:, 16]))
    assert {each.line for each in intact.overloads} == set(np.flatnonzero(mva > branch[:, 5]) + 1)
    assert intact.worst_loading_percent == pytest.approx(100 * (mva / branch[:, 5]).max())
    assert intact.balance_mw == pytest.approx((expected["gen"][:, 1] - grid(name).source.gen[:, 1]).sum())
    outside = (expected["bus"][:, 7] > case["bus"][:, 11] + 1e-5) | (expected["bus"][:, 7] < case["bus"][:, 12] - 1e-5)
    assert {each.bus for each in intact.voltages} == set(case["bus"][outside, 0])


@pytest.mark.parametrize("has_dc_line", [False, True])
def test_a_secure_dispatch_that_is_written_and_read_back_is_still_secure(tmp_path, has_dc_line):
    network = load_text(tmp_path, CLEAN + DC_LINE) if has_dc_line else grid("case5_pjm")
    secure = pydcots.evaluate(network, security="n-1", emergency_rating=1.5)
    secure.write_case(tmp_path / "secure.m")
    audit = pydcots.audit(tmp_path / "secure.m", emergency_rating=1.5).security.after
    assert (audit.overloaded, audit.intact.overloads, audit.intact.voltages) == ((), (), ())
    assert audit.worst_loading_percent == pytest.approx(secure.security.after.worst_loading_percent, abs=1e-3)


def test_without_a_solution_it_says_where_the_mismatch_is_largest():
    case = tables(grid("case14_ieee"))
    case["bus"][13, 2:4] = 150, 90
    result = pydcots.audit(case)
    assert (result.status, result.security) == ("no_ac_solution", None)
    assert "mismatch is largest at bus 14 " in str(result)


def test_a_plan_that_cuts_off_load_is_compared_with_nothing():
    result = pydcots.audit(grid("case14_ieee"), opened=[17, 20])
    assert (result.status, result.security.after, result.security.before.solved) == ("no_ac_solution", None, 19)
    assert any("load at bus 14 is cut off" in note for note in result.notes)


def test_a_missing_set_point_is_named():
    case = tables(grid("case14_ieee"))
    case["gen"][1, 5] = 0
    with pytest.raises(pydcots.InputError, match=r"gen 2 of .* has VG = 0"):
        pydcots.audit(case)


def test_closing_a_switch_gives_the_high_voltage_solution():
    """The voltages on its two sides differ beforehand, and it has next to no impedance."""
    lines = [(1, 2, 0.4, 1), (1, 3, 0.1, 1), (2, 3, 1e-6, 0)]
    case = {
        "baseMVA": 100,
        "bus": [
            [k, 3 if k == 1 else 1, 60 * (k == 2), 20 * (k == 2), 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for k in (1, 2, 3)
        ],
        "gen": [[1, 0, 0, 99, -99, 1, 100, 1, 99, 0]],
        "branch": [[a, b, x / 2, x, 0, 0, 0, 0, 0, 0, on, -360, 360] for a, b, x, on in lines],
    }
    assert pydcots.audit(case, closed=[3]).security.after.intact.lowest_voltage > 0.95


def test_the_command_saves_a_result_that_opens_again(tmp_path):
    saved = tmp_path / "audit.json"
    arguments = ["audit", "case14_ieee", "--split", "4=4,6", "--corrective", "--json", "--output", str(saved)]
    printed = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert (printed["status"], printed["cost"], printed["splits"][0]["bus"]) == ("audited", None, 4)
    assert pydcots.load_result(saved).to_dict() == printed


def test_outages_with_both_options_match_pypowsybl(tmp_path):
    """It lets units stop at their limits after any outage, so that is turned off for those of lines."""
    powsybl = pytest.importorskip("pypowsybl")
    network = at_optimum("case39_epri", tmp_path)[1]
    solution, case = pydcots.audit(network).detail.after, tables(network)
    savemat(tmp_path / "case.mat", {"mpc": case})
    criteria = read_criteria(network, outages="1,3,10,23,35,gen 1,gen 3,gen 5,gen 9", reactive_limits=True)
    flows = OutageStudy(network, criteria).flow.solve(
        solution.closed, setpoints_of(solution), np.arange(9), keep_values=True
    )
    assert flows.solved.all()
    assert flows.limited_plants.all()
    for outage, mva, voltages in zip(criteria.outages, 100 * flows.line_flows.clip(0), flows.voltages, strict=True):
        model = powsybl.network.load(str(tmp_path / "case.mat"))
        by_ends = {name.split("-", 1)[1]: name for name in model.get_branches().index}
        lines = [by_ends[f"{start:.0f}-{end:.0f}"] for start, end in case["branch"][:, :2]]
        units = [f"GEN-{bus:.0f}" for bus in case["gen"][:, 0]]
        model.remove_elements([lines[k] for k in outage.branches] + [units[k] for k in outage.generators])
        settings = {"slackBusPMaxMismatch": 1e-4, "newtonRaphsonConvEpsPerEq": 1e-8, "maxOuterLoopIterations": 99}
        parameters = powsybl.loadflow.Parameters(
            balance_type=powsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
            provider_parameters={key: str(value) for key, value in settings.items()}
            | {"useActiveLimits": str(bool(outage.generators)).lower()},
        )
        assert powsybl.loadflow.run_ac(model, parameters)[0].status.name == "CONVERGED"
        ends = model.get_branches().reindex(lines)[["p1", "q1", "p2", "q2"]].fillna(0).to_numpy().T
        np.testing.assert_allclose(mva, np.maximum(np.hypot(*ends[:2]), np.hypot(*ends[2:])), atol=0.01)
        buses = model.get_bus_breaker_view_buses().loc[[f"BUS-{bus:.0f}" for bus in case["bus"][:, 0]]]
        nominal = model.get_voltage_levels().loc[buses["voltage_level_id"], "nominal_v"].to_numpy()
        np.testing.assert_allclose(abs(voltages), buses["v_mag"] / nominal, atol=1e-5)
