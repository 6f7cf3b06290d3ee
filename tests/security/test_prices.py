"""Bus prices, shadow prices and congestion costs, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from grids import paper_grid
from sample_case import DC_LINE, edited, load_text
from security.referees import grid

import pydcots
from pydcots.network.build import build_network
from pydcots.network.case_data import Branch, Bus
from pydcots.operation.secure import audited_point
from pydcots.periods.ac_solvers import CompiledFirst
from pydcots.runtime.deadline import Deadline
from pydcots.security.criteria import read_criteria


def changed(network, table, row, column, amount):
    values = getattr(network.source, table).copy()
    values[row - 1, column] += amount
    return build_network(replace(network.source, **{table: values}))


def cost(network, opened=(), security="none", **options):
    """As `evaluate` finds it, in a fraction of the time."""
    operation = audited_point(network, CompiledFirst(), read_criteria(network, level=security, **options))
    operation.baseline()
    return operation.dispatch(~network.select_branches(opened), Deadline()).cost


def slope(network, table, row, column, step, **options):
    above, below = (cost(changed(network, table, row, column, amount), **options) for amount in (step, -step))
    return (above - below) / (2 * step)


@pytest.mark.parametrize(
    ("name", "buses", "options"),
    [
        ("case5_pjm", [2, 4], {"security": "connected"}),
        ("case5_pjm", [1, 2, 4], {"security": "n-1", "emergency_rating": 1.25}),
        ("case5_pjm", [2, 4], {"security": "priced", "emergency_rating": 0.6}),
        ("case24_ieee_rts__api", [3, 8, 14], {"security": "no-worse", "opened": [34]}),
        ("case24_ieee_rts__api", [3, 8, 14], {"security": "priced", "opened": [34]}),
        ("case24_ieee_rts__api", [3, 14], {"security": "priced", "generator_outages": True, "reactive_limits": True}),
    ],
)
def test_a_bus_price_is_what_one_more_mw_costs(name, buses, options):
    network = paper_grid(name) if name.endswith("api") else grid(name)
    prices = pydcots.evaluate(network, **options).bus_table()["price_after"]
    expected = [slope(network, "bus", bus, Bus.PD, 0.5, **options) for bus in buses]
    assert prices[buses].tolist() == pytest.approx(expected, rel=0.01)


def test_bus_prices_are_right_beside_a_dc_line(tmp_path):
    network = load_text(tmp_path, edited("0.12 0.03 1000", "0.12 0.03 70") + DC_LINE)
    options = {"security": "n-1", "emergency_rating": 1.3, "voltage_margin": 0, "outages": [2, 3, 4, 5]}
    result = pydcots.evaluate(network, **options)
    expected = [slope(network, "bus", row, Bus.PD, 0.2, **options) for row in range(1, len(network.buses) + 1)]
    assert result.security.binding
    assert result.bus_table()["price_after"].tolist() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case5_pjm", {}),
        ("case5_pjm", {"security": "n-1"}),
        ("case24_ieee_rts__api", {"security": "priced", "opened": [34]}),
    ],
)
def test_a_shadow_price_is_what_one_more_mva_saves(name, options):
    """A higher emergency rating eases the line's limit after every outage, so it saves the sum of their prices."""
    network, saved = paper_grid(name) if name.endswith("api") else grid(name), {}
    constraints = pydcots.evaluate(network, **options).congestion.after.constraints
    for each in constraints:
        key = each.line, Branch.RATE_A if each.outage is None else Branch.RATE_C
        saved[key] = saved.get(key, 0.0) + each.marginal_cost
    assert [each.marginal_cost for each in constraints] == sorted(each.marginal_cost for each in constraints)[::-1]
    assert saved
    for (line, column), price in list(saved.items())[:: 1 + len(saved) // 4]:
        assert price == pytest.approx(-slope(network, "branch", line, column, 0.05, **options), rel=0.01)


def test_the_congestion_of_a_separate_study():
    congestion = pydcots.evaluate(grid("case118_ieee"), audit="off").congestion.before
    assert congestion.cost == pytest.approx(332.1, abs=0.05)
    assert [(each.line, each.outage) for each in congestion.constraints] == [(106, None), (163, None)]
    assert [each.marginal_cost for each in congestion.constraints] == pytest.approx([31.4, 3.4], rel=0.01)


@pytest.mark.parametrize(
    "options",
    [{"opened": [5]}, {"opened": [1, 4]}, {"security": "n-1"}, {"security": "priced", "emergency_rating": 0.6}],
)
def test_the_congestion_cost_is_what_the_same_topology_saves_without_limits(options):
    network = grid("case5_pjm")
    if options.get("opened") == [1, 4]:  # bus 2 is cut off, so it must have no load
        network = changed(changed(network, "bus", 2, Bus.PD, -300), "bus", 2, Bus.QD, -98.61)
    branch = network.source.branch.copy()
    branch[:, [Branch.RATE_A, Branch.RATE_B, Branch.RATE_C]] = 0
    unrated = pydcots.evaluate(build_network(replace(network.source, branch=branch)), opened=options.get("opened", ()))
    result = pydcots.evaluate(network, **options)
    assert result.congestion.after.cost == pytest.approx(result.cost - unrated.cost, abs=0.05)
    assert np.sign(result.congestion.after.cost) == 1
