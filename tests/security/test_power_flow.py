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


def every_outage(network):
    """Of each line and each unit, and of a few of both together."""
    lines, units = range(len(network.branches)), range(len(network.generators))
    random = np.random.default_rng(1)
    mixed = [Outage("", tuple(random.choice(lines, 2, replace=False)), (random.choice(units),)) for _ in range(10)]
    return [*(Outage("", (line,)) for line in lines), *(Outage("", (), (unit,)) for unit in units), *mixed]


@pytest.mark.parametrize("reactive_limits", [False, True])
def test_the_two_power_flows_agree_on_lost_units_and_limits(reactive_limits):
    """The check gets no hint. A radial line and a shortfall are among the outages."""
    network = grid("case14_ieee")
    solution, outages = optimum(network), every_outage(network)
    flow = PowerFlow(network, outages, network.branches.rating, reactive_limits=reactive_limits)
    flows = flow.solve(solution.closed, setpoints_of(solution), np.arange(len(outages)), keep_values=True)
    check = CheckedFlow(network, solution, reactive_limits=reactive_limits)
    for outage, solved, values in zip(outages, flows.solved, flows.all_values, strict=True):
        expected = check.quantities(outage)
        assert solved == (expected is not None)
        if solved:
            np.testing.assert_allclose(values, expected, atol=1e-5)
    assert flows.shortfall.any()
    assert flows.limited_plants.any()


def test_an_outage_does_not_depend_on_those_solved_before_it():
    network = grid("case24_ieee_rts__api")
    solution, outages = optimum(network), every_outage(network)
    flow, order = PowerFlow(network, outages, network.branches.rating, reactive_limits=True), np.arange(len(outages))
    forward, backward = (
        flow.solve(solution.closed, setpoints_of(solution), each, keep_values=True) for each in (order, order[::-1])
    )
    np.testing.assert_array_equal(forward.all_values, backward.all_values[::-1])


def test_each_bus_keeps_the_rule_for_reactive_limits():
    """The set-points are scattered, so that buses start at limits, and some must come back off them."""
    network = grid("case57_ieee")
    solution, gens, lines = optimum(network), network.generators, network.branches
    solution = replace(solution, vm=solution.vm + np.random.default_rng(0).normal(0, 0.01, 57))
    outages = [Outage("", (line,)) for line in range(30)]
    flow = PowerFlow(network, outages, lines.rating, reactive_limits=True)
    flows = flow.solve(solution.closed, setpoints_of(solution), np.arange(31), keep_voltages=True)
    rise = (abs(flows.voltages) - solution.vm)[:, gens.bus]
    for outage in np.flatnonzero(flows.solved):
        voltage = flows.voltages[outage]
        closed = (np.arange(80) != outage) | (outage == flow.no_outage)
        s_from, s_to = branch_flows(network, closed, abs(voltage), np.angle(voltage))
        q = np.bincount(lines.from_bus, s_from.imag, 57) + np.bincount(lines.to_bus, s_to.imag, 57)
        q = (q + network.buses.qd - network.buses.bs * abs(voltage) ** 2)[gens.bus]
        assert ((gens.qmin - 1e-5 < q) & (q < gens.qmax + 1e-5)).all()
        np.testing.assert_allclose(q[rise[outage] < -1e-7], gens.qmax[rise[outage] < -1e-7], atol=1e-5)
        np.testing.assert_allclose(q[rise[outage] > 1e-7], gens.qmin[rise[outage] > 1e-7], atol=1e-5)
    is_held = abs(rise) < 1e-9
    assert (is_held[flows.solved] & ~is_held[flow.no_outage]).any()


def test_a_generator_that_is_cut_off_with_no_load_fails_no_outage(tmp_path):
    """Alone, it can make neither its least active power nor its least reactive."""
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 90 30 0 0 1 1 0 230 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 230 1 1.1 0.9];
    mpc.gen = [1 0 0 90 -90 1 100 1 200 0; 2 0 0 20 10 1 100 1 50 20; 1 0 0 9 -9 1 100 1 9 0];
    mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -60 60];
    mpc.gencost = [2 0 0 2 30 0; 2 0 0 2 10 0; 2 0 0 2 10 0];"""
    network, outages = load_text(tmp_path, text), [losing(1), Outage("", (0,), (2,))]
    solution = solve_ac(network)
    flow = PowerFlow(network, outages, network.branches.rating, reactive_limits=True)
    assert flow.solve(solution.closed, setpoints_of(solution), np.arange(2)).solved.all()
    assert all(CheckedFlow(network, solution, reactive_limits=True).quantities(each) is not None for each in outages)


@pytest.mark.parametrize(
    ("name", "outage", "reactive_limits"),
    [
        ("dc line", losing(2), False),
        ("case24_ieee_rts", Outage("", (), (22,)), False),  # its bus stops holding a voltage
        ("case39_epri", Outage("", (6,), (4,)), True),
        ("case39_epri", losing(35), True),
    ],
)
def test_the_derivatives_match_finite_differences(tmp_path, name, outage, reactive_limits):
    network = load_text(tmp_path, CLEAN + DC_LINE) if name == "dc line" else grid(name)
    solution, random = optimum(network), np.random.default_rng(0)
    start, count = setpoints_of(solution), len(network.buses)
    start = start._replace(p=start.p - 1e-3)  # off the kink that a unit right on its limit makes
    quantities = np.arange(len(network.branches) + 2 * count)

    def solved(grid, setpoints):
        flow = PowerFlow(grid, [outage], grid.branches.rating, reactive_limits=reactive_limits)
        flows = flow.solve(solution.closed, setpoints, np.array([0]), linearise=(0 * quantities, quantities))
        assert flows.solved[0]
        return flows

    def change(**moves):
        sides = []
        for sign in (1, -1):
            load = sign * moves.get("load", np.zeros(count))
            buses = replace(network.buses, pd=network.buses.pd + load.real, qd=network.buses.qd + load.imag)
            moved = {key: getattr(start, key) + sign * move for key, move in moves.items() if key != "load"}
            sides.append(solved(replace(network, buses=buses), start._replace(**moved)).values)
        return (sides[0] - sides[1]) / 2

    quantities = quantities[abs(solved(network, start).values) > 1e-3]  # a flow of zero is a kink too
    flows = solved(network, start)
    p, q, vm, pd, qd = (random.normal(0, 1e-4, size) for size in [len(start.p)] * 2 + [count] * 3)
    by_load = -(flows.on_injection.real @ pd + flows.on_injection.imag @ qd)
    np.testing.assert_allclose(flows.on_p @ p, change(p=p), atol=1e-6)
    np.testing.assert_allclose(flows.on_q @ q, change(q=q), atol=1e-6)
    np.testing.assert_allclose(flows.on_vm @ (vm / 10), change(vm=vm / 10), atol=1e-6)
    np.testing.assert_allclose(by_load, change(load=pd + 1j * qd), atol=1e-6)
    assert min(abs(each).max() for each in (flows.on_p @ p, flows.on_vm @ vm, by_load)) > 1e-5
    assert flows.limited_plants[0] or not reactive_limits
