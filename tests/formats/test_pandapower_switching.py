"""Switches and DC lines of pandapower nets, and plans applied to a net. pandapower's power flow is the referee."""

import copy
import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_case import solve_ac

import pydcots
from pydcots import InputError, load_case
from pydcots.formats import load_for_power_flow
from pydcots.formats.pandapower.switches import _cuts
from pydcots.formats.stored import decode_case, encode_case
from pydcots.network.build import scale_load
from pydcots.network.case_data import Branch, Bus, beyond_coupler
from pydcots.network.names import three_winding_transformers
from pydcots.outcome.outcome import after_network

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")

LINES = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (1, 4), (2, 4), (3, 4), (2, 3)]
LIMITS = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -30, "max_q_mvar": 30, "controllable": True}


@pytest.fixture(scope="module")
def template():
    """Five meshed 110 kV buses. Line 8 is out of service, and a Dyn5 transformer leads to a second external grid."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 7, [110] * 5 + [20, 10], min_vm_pu=0.9, max_vm_pu=1.1, name=list("ABCDEFG"))
    starts, ends = zip(*LINES, strict=True)
    pp.create_lines(net, starts, ends, 20 + 3.0 * np.arange(9), "149-AL1/24-ST1A 110.0", max_loading_percent=100)
    net.line.loc[8, "in_service"] = False
    pp.create_transformer(net, 2, 5, "40 MVA 110/20 kV")
    pp.create_transformer3w(net, 4, 5, 6, "63/25/38 MVA 110/20/10 kV", shift_mv_degree=150)
    net.trafo3w["shift_mv_degree"], net.trafo3w["pfe_kw"], net.trafo3w["i0_percent"] = 150.0, 0.0, 0.0
    pp.create_loads(net, [1, 1, 2, 4, 5], [30, 10, 40, 35, 12], [8, 2, 9, 7, 3], scaling=0.9)
    pp.create_sgen(net, 1, 12, 1)
    pp.create_shunt(net, 1, -4)
    pp.create_ward(net, 1, 3, 1, 2, -1)
    pp.create_switch(net, 1, 3, "l")
    costs = {
        "ext_grid": [pp.create_ext_grid(net, bus, 1.02, min_p_mw=0, max_p_mw=200) for bus in (0, 5)],
        "gen": [pp.create_gen(net, 1, 5, scaling=0.5, **LIMITS)],
        "sgen": [pp.create_sgen(net, 3, 0, **LIMITS)],
    }
    for table, elements in costs.items():
        for element in elements:
            pp.create_poly_cost(net, element, table, 20 + 8 * element + len(table), cp2_eur_per_mw2=0.2)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def with_second_busbar(net):
    """Bus 1's lines to buses 3 and 4, a load, the static generator and the generator go behind a closed coupler."""
    far = pp.create_bus(net, 110, index=9, min_vm_pu=0.95, max_vm_pu=1.12)
    net.line.loc[[4, 5], "from_bus"] = net.load.loc[1, "bus"] = net.gen.loc[0, "bus"] = net.sgen.loc[0, "bus"] = far
    return pp.create_switch(net, 1, far, "b", type="CB")


def assert_same_flows(net, result, tolerance=1e-4):
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    grid, solution = after_network(result), result.detail.after
    ours = pd.Series(solution.vm, grid.buses.number)
    buses = ours.index.intersection(net.res_bus.dropna().index)
    assert len(buses) >= 6
    np.testing.assert_allclose(net.res_bus.vm_pu[buses], ours[buses], atol=tolerance / 100)
    flows = result.branch_table()["p_from_mw_after"].fillna(0).to_numpy()[: len(LINES)]
    np.testing.assert_allclose(net.res_line.p_from_mw, flows, atol=tolerance)


@pytest.mark.parametrize(
    "plan",
    [
        {"opened": ["line 3"], "closed": ["line 8"], "out_of_service": ["line 2"]},
        {"opened": ["trafo3w 0 mv"]},
        {"opened": ["trafo 0", "trafo3w 0 hv"]},
        {"splits": ["1=line 3,line 4,gen 0,load"]},
        {"splits": ["1=line 0,line 5,shunt"], "opened": ["line 7"]},
        {"profile": pd.DataFrame({"load": [0.5], "gen 0": [4.0], "bus 3": [6.0]}), "splits": ["1=line 3,line 4,load"]},
    ],
    ids=["lines", "a winding", "an island", "a split with the load", "a split with the shunt", "a period"],
)
def test_pandapowers_power_flow_on_the_switched_net_gives_our_flows(net, template, plan):
    result = pydcots.evaluate(net, audit="off", **plan)
    assert_same_flows(result.to_pandapower(net), result)
    assert all(net[table].equals(template[table]) for table in ("line", "bus", "gen", "load", "switch"))


def test_another_net_is_refused(net):
    result = pydcots.evaluate(net, audit="off")
    net.line.loc[2, "length_km"] += 1
    with pytest.raises(InputError, match="not the one"):
        result.to_pandapower(net)
    with pytest.raises(InputError, match="not dict"):
        result.to_pandapower({})
    with pytest.raises(InputError, match="to_pandapower"):
        result.write_case("net.json")


def test_a_written_json_file_keeps_what_pydcots_does_not_read(net, tmp_path):
    pp.control.ConstControl(net, "load", "p_mw", 0)
    pp.create_std_type(net, {"c_nf_per_km": 1, "r_ohm_per_km": 1, "x_ohm_per_km": 1, "max_i_ka": 1}, "ours")
    net.bus.loc[0, "geo"] = place = json.dumps({"type": "Point", "coordinates": [1, 2]})
    pp.to_json(net, str(tmp_path / "net.json"))
    result = pydcots.evaluate(tmp_path / "net.json", opened=["line 3"], audit="off")
    result.write_case(tmp_path / "switched.json")
    written = pp.from_json(str(tmp_path / "switched.json"))
    assert (len(written.controller), "ours" in written.std_types["line"], written.bus.geo[0]) == (1, True, place)
    assert_same_flows(written, result)
    with pytest.raises(InputError, match=r"PSS/E RAW.*x\.m for MATPOWER text, or .*x\.json"):
        result.write_case(tmp_path / "x.raw")


@pytest.mark.parametrize("name", ["switch 1", "line 7"])
def test_a_line_with_an_open_switch_is_closed_by_either_name(net, name):
    whole = pydcots.evaluate(net, audit="off")
    pp.create_switch(net, 4, 7, "l", closed=False)
    pp.create_switch(net, 4, 7, "l", closed=False)
    result = pydcots.evaluate(net, closed=[name], audit="off")
    assert result.cost == pytest.approx(whole.cost, rel=1e-6)
    assert result.base_cost > whole.cost + 1
    assert_same_flows(result.to_pandapower(net), result, tolerance=1e-2)


def test_an_open_coupler_may_be_closed(net):
    coupler = with_second_busbar(net)
    merged = solve_ac(load_case(net)).cost
    net.switch.loc[coupler, "closed"] = False
    result = pydcots.evaluate(net, closed=[f"switch {coupler}"], audit="off")
    assert result.cost == pytest.approx(merged, rel=1e-6)
    assert result.to_pandapower(net).switch.closed.all()


def test_merged_buses_keep_the_tightest_limits_and_know_their_coupler(net):
    with_second_busbar(net)
    case = decode_case(json.loads(json.dumps(encode_case(load_case(net).source))))
    assert case.bus[case.bus[:, Bus.NUMBER] == 1][0, [Bus.VMIN, Bus.VMAX]].tolist() == [0.95, 1.1]
    (coupler,) = case.couplers
    assert coupler[:6] == ("switch 1", (1,), 1, 9, (5, 6), (3,))
    np.testing.assert_allclose(beyond_coupler(case, coupler), [9 - 12, 1.8 - 1, 0, 0])
    np.testing.assert_allclose(beyond_coupler(scale_load(load_case(net), 2).source, coupler), [18 - 12, 3.6 - 1, 0, 0])


def test_a_split_at_a_real_coupler_opens_its_switch(net):
    coupler = with_second_busbar(net)
    result = pydcots.evaluate(net, splits=[f"1=switch {coupler}"], audit="off")
    switched = result.to_pandapower(net)
    assert (switched.switch.closed.tolist(), len(switched.bus)) == ([True, False], len(net.bus))
    assert_same_flows(switched, result)


def test_the_search_splits_a_net_only_at_its_real_coupler(net):
    coupler = with_second_busbar(net)
    net.line.loc[3, "max_loading_percent"] = 11.0
    result = pydcots.solve(net, splittable="all", max_open=0, min_saving=0, audit="off", jobs=1)
    by_hand = pydcots.evaluate(net, splits=[f"1=switch {coupler}"], audit="off")
    assert [split.coupler for split in result.splits] == [f"switch {coupler}"]
    assert result.cost == pytest.approx(by_hand.cost, rel=1e-6)
    assert_same_flows(result.to_pandapower(net), result)


@given(
    st.lists(st.integers(0, 99), min_size=1, max_size=6),
    st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=3),
)
def test_the_cuts_of_a_substation_are_those_found_by_trying_all(parents, more):
    nodes = set(range(len(parents) + 1))
    pairs = {(parent % child, child) for child, parent in enumerate(parents, 1)}
    pairs |= {(a, b) for a, b in more if a < b and b in nodes}

    def cut_off(removed):
        reached = {0}
        for _ in nodes:
            reached |= {node for pair in pairs - set(removed) if reached & set(pair) for node in pair}
        return frozenset(nodes - reached)

    bridges = {pair for pair in pairs if cut_off([pair])}
    cuts = [*zip(bridges), *combinations(pairs - bridges, 2)]
    expected = {frozenset(cut): cut_off(cut) for cut in cuts if cut_off(cut)}
    assert {frozenset(cut): far for cut, far in _cuts(0, sorted(pairs))} == expected


@pytest.mark.parametrize(("ends", "p_mw"), [((0, 4), 10), ((4, 0), -10)], ids=["forwards", "backwards"])
def test_a_dc_line_costs_what_pandapowers_opf_finds(net, ends, p_mw):
    """Its OPF is right only on a base of 1 MVA, and only forwards."""

    def with_link(net, ends, p_mw):
        mvar = {
            f"{limit}_q_{end}_mvar": sign * 5 for end in ("from", "to") for limit, sign in (("min", -1), ("max", 1))
        }
        pp.create_dcline(net, *ends, p_mw, 0.3, 0.2, 1.02, 1.0, max_p_mw=40, **mvar)
        return net

    net.sn_mva, net.line["max_loading_percent"], net.ext_grid["in_service"] = 1, 300.0, [True, False]
    forwards = with_link(copy.deepcopy(net), (0, 4), 10)
    pp.runopp(forwards, numba=False, calculate_voltage_angles=False)
    assert forwards.res_dcline.p_from_mw[0] > 5
    result = pydcots.evaluate(with_link(net, ends, p_mw), audit="off")
    assert result.cost == pytest.approx(forwards.res_cost, rel=1e-5)
    assert_same_flows(result.to_pandapower(net), result, tolerance=1e-2)


def test_the_limits_after_an_outage_are_the_nets_own(net):
    net.line["max_loading_percent_nminus1"] = [130.0] * 8 + [np.nan]
    net.trafo3w["max_loading_percent_nminus1"] = 120.0
    network = load_case(net)
    ratings = network.source.branch[:, [Branch.RATE_A, Branch.RATE_C]]
    np.testing.assert_allclose(ratings[:8, 1], 1.3 * ratings[:8, 0])
    np.testing.assert_allclose(ratings[8:, 1], [0, 0, 1.2 * 63, 1.2 * 25, 1.2 * 38])
    assert three_winding_transformers(network) == {"trafo3w 0": (11, 12, 13)}


def test_a_power_flow_needs_no_costs_and_no_limits(net):
    net.gen = net.gen.drop(columns=["min_p_mw", "max_q_mvar"])
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 9], [7, 9, 1]], check=False)
    with pytest.raises(InputError, match="needs min_p_mw"):
        load_case(net)
    network = load_for_power_flow(net)
    assert network.source.branch[9, Branch.RATE_A] == 40
    assert any("100%: trafo 0" in note for note in network.notes)
