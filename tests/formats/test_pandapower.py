import warnings

import numpy as np
import pytest
from sample_case import solve_ac

from pydcots import InputError, load_case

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
    assert labels["branch"] == ("line 5", "line 2", "line 8", "line 9", "line 11", "trafo 4")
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


def test_what_is_not_modelled_is_refused_by_name(net, tmp_path):
    pp.create_storage(net, 3, 1, 5)
    pp.create_dcline(net, 3, 7, 5, 1, 0, 1, 1, max_p_mw=9, min_q_from_mvar=0, max_q_from_mvar=1)
    net.load.loc[1, net.load.columns.str.startswith("const_z")] = 50
    net.trafo.in_service = False
    with pytest.raises(InputError) as caught:
        load_case(net)
    for cause in ("storage 0", "dcline 0", "voltage-dependent load: load 1"):
        assert cause in str(caught.value)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match=r"pandapower\.from_json"):
        load_case(tmp_path / "net.json")


def test_unsupplied_load_and_missing_costs(net):
    net.trafo.in_service = False
    net.poly_cost = net.poly_cost[:0]
    with pytest.raises(InputError, match=r"(?s)no costs.*bus 20 is in an island with load"):
        load_case(net)
