from dataclasses import replace

import numpy as np
import pytest
from sample_case import CLEAN, DC_LINE, edited, load_text, solve_ac
from security.referees import bridges, grid, pieces, pypower_outage

from pydcots.acopf.opf import AcOpf
from pydcots.engines.ac_common import branch_flows
from pydcots.network.build import scale_load
from pydcots.network.outage import Outage
from pydcots.powerflow.flow import PowerFlow
from pydcots.scopf.cuts import linearise
from pydcots.security.study import setpoints_of
from pydcots.security.verification import CheckedFlow


def optimum(network):
    opf = AcOpf(network)
    return opf.solution(opf.solve_afresh(network.as_given()))


def losing(*rows):
    return Outage("", tuple(row - 1 for row in rows))


def solve(network, solution, outages):
    lost = [losing(*rows) for rows in outages]
    flow = PowerFlow(network, lost, network.branches.rating)
    return flow, flow.solve(solution.closed, setpoints_of(solution), np.arange(len(lost)), keep_voltages=True)


def mva(network, rows, voltage):
    ends = branch_flows(network, ~network.select_branches(rows), abs(voltage), np.angle(voltage))
    return np.maximum(*map(abs, ends)) * network.base_mva


@pytest.mark.parametrize(
    ("name", "outages"),
    [
        ("case14_ieee__api", [(2,), (3,), (10,), (4, 9), (5, 18, 19)]),
        ("case14_ieee__api", [(14,), (17, 20), (5,)]),  # the first two cut off a bus
        ("case89_pegase__api", [(9,), (85,), (174,), (205,), (210,)]),  # phase shifters and tiny impedances
    ],
)
def test_both_power_flows_match_pypower(name, outages):
    network = grid(name)
    solution = optimum(network)
    _, flows = solve(network, solution, outages)
    check, count, expected_worst = CheckedFlow(network, solution), len(network.branches), 0.0
    for rows, voltage in zip(outages, flows.voltages, strict=True):
        expected, vm = pypower_outage(network.source, 100 * solution.p, solution.vm, solution.va, rows)
        np.testing.assert_allclose(mva(network, rows, voltage), expected, atol=1e-3)
        np.testing.assert_allclose(abs(voltage)[np.isfinite(vm)], vm[np.isfinite(vm)], atol=1e-6)
        checked = check.quantities(losing(*rows))
        np.testing.assert_allclose(100 * checked[:count].clip(0), expected, atol=1e-3)
        expected_worst = np.maximum(expected_worst, expected)
    np.testing.assert_allclose(100 * flows.worst[:count], expected_worst, atol=1e-3)


def test_an_outage_is_unsolved_only_where_pypower_fails_too():
    network = grid("case30_ieee__api")
    solution = optimum(network)
    outages = [(36,), (1,), (36, 37)]
    _, flows = solve(network, solution, outages)
    expected = [pypower_outage(network.source, 100 * solution.p, solution.vm, solution.va, rows) for rows in outages]
    assert flows.solved.tolist() == [each is not None for each in expected]
    assert set(flows.solved) == {True, False}
    assert CheckedFlow(network, solution).quantities(losing(36, 37)) is None


def test_a_solution_is_found_right_up_to_collapse(tmp_path):
    """A lossless line of reactance x carries at most V²/2x to a load with no reactive demand."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1 1; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 900 -900 1 100 1 900 0];
    mpc.branch = [1 2 0 0.001 0 0 0 0 0 0 1 -60 60; 1 2 0 0.5 0 0 0 0 0 0 1 -60 60];
    mpc.gencost = [2 0 0 2 10 0];"""
    for load, has_solution in ((0.9999, True), (1.0001, False)):
        network = scale_load(load_text(tmp_path, text), load)
        _, flows = solve(network, solve_ac(network), [(1,)])
        assert flows.solved[0] == has_solution
        if has_solution:
            assert abs(flows.voltages[0, 1]) ** 2 == pytest.approx((1 + np.sqrt(1 - load**2)) / 2, abs=1e-4)


def test_the_independent_flow_corrects_a_wrong_hint():
    network = grid("case14_ieee__api")
    solution = optimum(network)
    check, (_, flows) = CheckedFlow(network, solution), solve(network, solution, [(3,), (7,)])
    np.testing.assert_allclose(
        check.quantities(losing(3), 1.02 * flows.voltages[1]), check.quantities(losing(3)), atol=1e-5
    )


def test_each_island_shares_its_own_slack_and_dc_lines_hold_their_power(tmp_path):
    more = {
        "];\nmpc.gen =": " 5 1 20 5 0 0 1 1 0 230 1 1.1 0.9;\n 6 2 0 0 0 0 1 1 0 230 1 1.1 0.9;\n];\nmpc.gen =",
        "];\nmpc.branch": " 6 0 0 50 -50 1 100 1 50 0;\n];\nmpc.branch",
        "];\nmpc.gencost": " 5 6 0.1 0.2 0 0 0 0 0 0 1 -30 30;\n" * 2 + "];\nmpc.gencost",
        "25 0;\n": "25 0;\n 2 0 0 3 0.3 10 0;\n",
    }
    network = load_text(tmp_path, edited(*sum(more.items(), ())) + DC_LINE.replace("1 4 1", "2 5 1"))
    solution = solve_ac(network)
    _, flows = solve(network, solution, [(1,), (6,)])
    given = network.units.incidence @ solution.p - network.buses.pd
    for rows, voltage, moving in zip([(1,), (6,)], flows.voltages, [{0: 250 / 450, 2: 200 / 450}, {5: 1}], strict=True):
        lines = network.branches
        s_from, s_to = branch_flows(network, ~network.select_branches(rows), abs(voltage), np.angle(voltage))
        drawn = np.bincount(lines.from_bus, s_from.real, 6) + np.bincount(lines.to_bus, s_to.real, 6)
        change = drawn + network.buses.gs * abs(voltage) ** 2 - given
        assert change.sum() > 1e-4
        np.testing.assert_allclose(change / change.sum(), [moving.get(bus, 0) for bus in range(6)], atol=2e-3)
        checked = CheckedFlow(network, solution).quantities(losing(*rows))
        np.testing.assert_allclose(checked[-6:], abs(voltage), atol=1e-6)


def test_the_buses_that_are_cut_off_match_scipy():
    network, random = grid("case57_ieee"), np.random.default_rng(0)
    flow = PowerFlow(network, [], network.branches.rating)
    samples = [random.choice(80, 12, replace=False) for _ in range(20)] + [np.array(bridges(network.source)) - 1]
    for lost in samples:
        island = pieces(network.source, set(lost + 1))
        assert (flow.cut_off(network.all_closed(), lost) == (island != np.bincount(island).argmax())).all()


@pytest.mark.parametrize("has_dc_line", [False, True])
def test_a_tangent_predicts_a_nearby_dispatch(tmp_path, has_dc_line):
    """The error is of second order in the distance."""
    network = load_text(tmp_path, CLEAN + DC_LINE * has_dc_line)
    solution = solve_ac(network)
    flow = PowerFlow(network, [losing(2), losing(4)], network.branches.rating)
    moved = replace(solution, p=solution.p + 1e-3 * np.array([-1, 1, 2, -1.96][: len(solution.p)]))
    moved = replace(moved, q=solution.q + 2e-3, vm=solution.vm - 1e-4 * np.array([1, 0, 3, 0]))
    voltage = flow.solve(solution.closed, setpoints_of(moved), np.array([flow.no_outage]), keep_voltages=True).voltages
    moved = replace(moved, vm=abs(voltage[0]), va=np.angle(voltage[0]))
    outage, quantity = np.array([0, 0, 1, 1, 1]), np.array([0, 5 + 1, 2, 5 + 3, 9 + 3])
    here, there = (linearise(flow, solution.closed, setpoints_of(at), outage, quantity)[0] for at in (solution, moved))
    change = there.at(setpoints_of(moved)) - here.at(setpoints_of(solution))
    np.testing.assert_allclose(here.at(setpoints_of(moved)) - here.at(setpoints_of(solution)), change, rtol=0.02)
    assert abs(change).min() > 1e-5
