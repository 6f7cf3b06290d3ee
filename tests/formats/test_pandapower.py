import copy
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sample_case import load_text, solve_ac

from pydcots import InputError, load_case
from pydcots.formats.matpower.writer import matpower_text
from pydcots.formats.matpower.written_case import writing_notes

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def net():
    """A 110 kV ring with a Dyn5 transformer, gaps in its indices, and equipment out of service."""
    net = pp.create_empty_network(sn_mva=100)
    for index, kv in [(10, 110), (3, 110), (7, 110), (20, 20), (21, 20)]:
        pp.create_bus(net, kv, index=index, name=f"B{index}", min_vm_pu=0.9, max_vm_pu=1.1)
    for index, (start, end) in {5: (10, 3), 2: (3, 7), 8: (10, 7), 9: (10, 7), 11: (3, 7)}.items():
        pp.create_line(net, start, end, 30, "149-AL1/24-ST1A 110.0", index=index, in_service=index != 8)
    pp.create_transformer(net, 7, 20, "40 MVA 110/20 kV", index=4, tap_pos=-2)
    pp.create_switch(net, 20, 21, "b")
    pp.create_switch(net, 7, 11, "l", closed=False)
    pp.create_load(net, 21, 25, 5)
    pp.create_load(net, 3, 30, 8)
    limits = {"min_p_mw": 0, "max_p_mw": 40, "min_q_mvar": -20, "max_q_mvar": 20, "controllable": True}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 10), "ext_grid", 20, cp2_eur_per_mw2=0.1)
    pp.create_gen(net, 7, 0, in_service=False, index=0, **limits)
    pp.create_poly_cost(net, pp.create_gen(net, 3, 0, index=6, **limits), "gen", 22, cp2_eur_per_mw2=0.2)
    return net


def test_the_cost_and_voltages_are_pandapowers(net):
    network = load_case(net)
    assert net._ppc is None
    point = solve_ac(network)
    pp.runopp(net, calculate_voltage_angles=False, numba=False)
    assert point.cost == pytest.approx(net.res_cost, rel=1e-5)
    np.testing.assert_allclose(point.vm[:4], net.res_bus.vm_pu[network.buses.number[:4]], atol=2e-3)


def test_elements_keep_their_indices(net):
    network = load_case(net)
    labels = network.source.labels
    assert labels["branch"] == ("line 5", "line 2", "line 8", "line 9", "line 11", "trafo 4", "switch 1")
    assert labels["gen"] == ("ext_grid 0", "gen 6")
    assert network.branches.row.tolist() == [1, 2, 4, 5, 6]
    assert network.buses.number[network.branches.to_bus].tolist() == [3, 7, 7, 22, 20]


def test_three_winding_transformers_and_impedances(net):
    medium, low = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (20, 10))
    pp.create_transformer3w(net, 3, medium, low, "63/25/38 MVA 110/20/10 kV", index=2)
    pp.create_impedance(net, 10, 3, 0.02, 0.2, 100)
    pp.create_switch(net, 10, 7, "b", z_ohm=30)
    pp.create_load(net, low, 5, 1)
    network = load_case(net)
    assert network.source.labels["branch"][6:] == (
        "trafo3w 2 hv",
        "trafo3w 2 mv",
        "trafo3w 2 lv",
        "impedance 0",
        "switch 2",
        "switch 1",
    )
    pp.runopp(net, calculate_voltage_angles=False, numba=False)
    assert solve_ac(network).cost == pytest.approx(net.res_cost, rel=1e-5)


def test_an_idle_generators_cost_lands_on_no_other(net):
    before = load_case(net)
    pp.create_poly_cost(net, 0, "gen", 999)
    assert load_case(net).checksum == before.checksum


def test_its_own_case_and_mat_export(tmp_path):
    from pandapower.converter.matpower import to_mpc
    from pandapower.networks import case14

    net = case14()
    with warnings.catch_warnings(action="error"):
        assert load_case(net).source.labels["bus"][:2] == ("1", "2")
    to_mpc(net, str(tmp_path / "net.mat"), init="flat")
    costs = [solve_ac(load_case(case)).cost for case in (net, tmp_path / "net.mat")]
    pp.runopp(net, numba=False)
    assert costs == pytest.approx([net.res_cost] * 2, rel=1e-5)


def test_what_is_not_modelled_is_refused_by_name(net):
    pp.create_svc(net, 3, 1, -10, 1, 90)
    net.load.loc[1, net.load.columns.str.startswith("const_z")] = 50
    net.trafo.in_service = False
    with pytest.raises(InputError) as caught:
        load_case(net)
    for cause in ("svc 0", "voltage-dependent load: load 1"):
        assert cause in str(caught.value)


def test_unsupplied_load_and_missing_costs(net):
    net.trafo.in_service = False
    net.poly_cost = net.poly_cost[:0]
    with pytest.raises(InputError, match=r"(?s)cost.*bus 20 is in an island with load"):
        load_case(net)


def opf_cost(net):
    pp.runopp(net, calculate_voltage_angles=False, numba=False)
    return net.res_cost


def test_only_the_first_external_grid_holds_its_angle(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 7, va_degree=3, min_p_mw=0, max_p_mw=50), "ext_grid", 60)
    network = load_case(net)
    cost = solve_ac(network).cost
    assert cost == pytest.approx(opf_cost(net), rel=1e-5)
    assert solve_ac(load_case(net, conventions="powermodels")).cost > 1.1 * cost
    net.ext_grid.index = net.poly_cost.loc[net.poly_cost.et == "ext_grid", "element"] = [5, 9]
    assert solve_ac(load_case(net)).cost == pytest.approx(cost)


@pytest.mark.parametrize("table", ["load", "storage"])
@pytest.mark.parametrize("is_piecewise", [False, True])
def test_the_cost_of_what_draws_power_is_as_the_net_states_it(net, tmp_path, table, is_piecewise):
    """Against pandapower's OPF on a mirror image that generates, whose cost its converter gets right."""
    mirror, limits = copy.deepcopy(net), {"controllable": True, "min_q_mvar": 0, "max_q_mvar": 4}
    create = pp.create_load if table == "load" else partial(pp.create_storage, max_e_mwh=9)
    element = create(net, 3, 0, min_p_mw=0, max_p_mw=30, **limits)
    pp.create_sgen(mirror, 3, 0, min_p_mw=-30, max_p_mw=0, controllable=True, min_q_mvar=-4, max_q_mvar=0)
    if is_piecewise:
        pp.create_pwl_cost(net, element, table, [[0, 12, -60], [12, 30, -10]])
        pp.create_poly_cost(net, element, table, 0, cp0_eur=400, cq1_eur_per_mvar=-2, check=False)
        mirror.sgen.min_p_mw = -12.0  # more than that is not worth its price
        pp.create_poly_cost(mirror, 0, "sgen", 60, cp0_eur=400, cq1_eur_per_mvar=2)
    else:
        pp.create_poly_cost(net, element, table, -60, cp0_eur=400, cp2_eur_per_mw2=1, cq1_eur_per_mvar=-2, cq0_eur=5)
        pp.create_poly_cost(mirror, 0, "sgen", 60, cp0_eur=400, cp2_eur_per_mw2=1, cq1_eur_per_mvar=2, cq0_eur=5)
    network = load_case(net)
    point = solve_ac(network)
    assert point.cost == pytest.approx(opf_cost(mirror), rel=1e-5)
    written = load_text(tmp_path, matpower_text(network, network.all_closed(), point.vm, point.va, point.p, point.q))
    assert solve_ac(written).cost == pytest.approx(point.cost, rel=1e-7)


def test_a_constant_beside_a_piecewise_cost(net):
    net.poly_cost = net.poly_cost[:0]
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp0_eur=300)
    pp.create_pwl_cost(net, 6, "gen", [[0, 25, 12], [25, 40, 35]])
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 100.0
    assert solve_ac(load_case(net)).cost == pytest.approx(opf_cost(net) + 300, rel=1e-5)


@pytest.mark.parametrize("is_piecewise", [False, True])
def test_where_its_converter_is_right_the_rows_are_the_same(net, is_piecewise):
    """So that such a net keeps the checksum that it had when the converter made them."""
    from pandapower.converter.pypower import to_ppc

    pp.create_sgen(net, 3, 0, min_p_mw=0, max_p_mw=3, min_q_mvar=0, max_q_mvar=0, controllable=True)
    if is_piecewise:
        net.poly_cost = net.poly_cost[:1].assign(cp2_eur_per_mw2=0.0)
        pp.create_pwl_cost(net, 6, "gen", [[0.1, 25.3, 12.7], [25.3, 40, 35.1]])
    rows = load_case(net).source.gencost
    np.testing.assert_array_equal(rows, to_ppc(net, init="flat", mode="opf")["gencost"][:, : rows.shape[1]])


def test_a_json_file_is_the_same_grid_and_what_it_names_is_not_imported(net, tmp_path, capfd):
    pp.create_pwl_cost(net, 6, "gen", np.array([[-20, 0, -1], [0, 20, 1]]), "q", check=False)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    net.line.loc[2, "name"] = "North"
    document = json.loads(pp.to_json(net))
    named = {"_module": "colorsys", "_class": "rgb_to_hsv", "_object": "{}"}
    document["_object"]["extra"] = document["_object"]["std_types"] = named
    document["_object"]["bus"]["_module"] = "colorsys"
    sys.modules.pop("colorsys", None)
    network = load_text(tmp_path, json.dumps(document).encode("utf-16"), "net.json")
    assert "colorsys" not in sys.modules
    assert network.checksum == load_case(net).checksum
    assert network.source.other_fields["branch_alias"][1] == ("North",)
    assert writing_notes(network) == ()
    assert capfd.readouterr() == ("", "")

    document["_object"]["line"]["_object"] = str(tmp_path / "net.json")  # pandapower would open that path
    with pytest.raises(InputError, match="cannot be read, at line"):
        load_text(tmp_path, json.dumps(document), "net.json")


def test_a_json_file_of_an_older_format():
    path = Path(pp.__file__).parent / "networks" / "power_system_test_case_jsons" / "case9.json"
    assert solve_ac(load_case(path)).cost == pytest.approx(5311.91, rel=1e-5)  # as pandapower's OPF finds
