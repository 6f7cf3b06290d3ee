"""Ipopt's warm start, its silence, and the shortfall of a grid that has no solution."""

from dataclasses import replace

import numpy as np
import pytest
from feature_cases import FEATURES
from sample_case import CLEAN, edited, load_text, solve_ac

from pydcots import load_case
from pydcots.engines.embedded.ac_opf import IpoptOpf
from pydcots.engines.shortfall import find_shortfall
from pydcots.network.build import scale_load


@pytest.mark.parametrize("name", ["case30_as__api", "reactive_curve", "inductive_load"])
def test_an_optimum_is_confirmed_at_once(tmp_path, name):
    network = load_text(tmp_path, FEATURES[name]) if name in FEATURES else load_case(name)
    opf, closed = IpoptOpf(network), network.all_closed()
    optimum = opf.solve(closed).solution
    assert opf.iterations > 6
    again = opf.solve(closed, start=replace(optimum, price=0 * optimum.price)).solution
    assert opf.iterations <= 2
    assert again.cost == pytest.approx(optimum.cost, rel=1e-7)
    np.testing.assert_allclose(again.price, optimum.price, rtol=1e-3)


def test_a_start_that_is_no_optimum_is_not_taken_for_one(tmp_path):
    network = load_text(tmp_path, CLEAN)
    other_costs = solve_ac(load_text(tmp_path, edited("0.02 25", "0.02 13")))
    for start in (other_costs, solve_ac(scale_load(network, 0.9))):
        found = IpoptOpf(network).solve(network.all_closed(), start=start).solution
        assert found.cost == pytest.approx(solve_ac(network).cost, rel=1e-6)


@pytest.mark.parametrize("spurs", [1, 2, 3])
def test_fixed_voltages_leave_the_dispatch_optimal_and_print_nothing(tmp_path, capfd, spurs):
    """Each unloaded spur at its neighbour's voltage takes a variable away, and makes an equation redundant."""
    fixed = edited(
        *("0 0 1 1 0 230 1 1.1 0.9;\n 2", "0 0 1 1 0 230 1 1.05 1.05;\n 2"),
        *("0.5 0 1 1 0 230 1 1.1 0.9", "0.5 0 1 1 0 230 1 1.05 1.05"),
    )
    numbers = range(5, 5 + spurs)
    text = edited(
        *("];\nmpc.gen =", "".join(f" {bus} 1 0 0 0 0 1 1 0 230 1 1.05 1.05;\n" for bus in numbers) + "];\nmpc.gen ="),
        "];\nmpc.gencost",
        "".join(f" 1 {bus} 0.01 0.05 0 0 0 0 0 0 1 -30 30;\n" for bus in numbers) + "];\nmpc.gencost",
        text=fixed,
    )
    expected, found = solve_ac(load_text(tmp_path, fixed)), solve_ac(load_text(tmp_path, text))
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    np.testing.assert_allclose(found.price[:4], expected.price, rtol=1e-3)
    assert capfd.readouterr() == ("", "")


def test_unlimited_units_at_one_bus_do_not_drift_apart(tmp_path):
    text = edited("150 -150", "Inf -Inf", " 3 0 0 120 -120", " 1 0 0 Inf -Inf", " 80 ", " 0 ")
    found, expected = (solve_ac(load_text(tmp_path, each)) for each in (text, text.replace("Inf", "500")))
    assert found.cost == pytest.approx(expected.cost)
    assert found.q == pytest.approx([expected.q.sum(), 0], abs=1e-4)


def shortfall(folder, *edits, opened=()):
    network = load_text(folder, edited(*edits))
    return find_shortfall(network, ~network.select_branches(opened))


def test_the_shortfall_is_sized_and_placed(tmp_path):
    assert shortfall(tmp_path) is None
    found = shortfall(tmp_path, " 90 30", " 120 0", opened=[2])  # through one line of 80 MVA, which loses 0.5 MW
    assert found.mw == pytest.approx(40.6, abs=0.3)
    assert found.buses[0].bus == 2
    assert f"the shortfall is {found.mw:.1f} MW" in str(found)

    found = shortfall(tmp_path, "150 -150", "0 0", "120 -120", "0 0")  # 60 Mvar of load, 18 from shunts at 1.1 p.u.
    assert found.mw == 0
    assert 42 < found.mvar < 60

    found = shortfall(tmp_path, opened=[3, 4])
    assert str(found) == "The load cannot be served in full: the shortfall is 60.0 MW and 20.0 Mvar, at bus 4."


def test_a_surplus_is_not_called_a_shortfall(tmp_path):
    found = shortfall(tmp_path, "250 10", "250 250", " 80 ", " 0 ")
    assert found.mw == 0
    assert "the surplus is" in str(found)
    assert found.buses[0].bus == 1
