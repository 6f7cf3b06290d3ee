import json
from dataclasses import replace

import numpy as np
import pytest
from feature_cases import FEATURES, matpower_costs
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sample_case import CLEAN, DC_LINE, edited, load_text, solve_ac

from pydcots import InputError, evaluate, load_case
from pydcots.formats.matpower.writer import case_text, matpower_text
from pydcots.formats.matpower.written_case import writing_notes
from pydcots.formats.stored import decode_case, encode_case
from pydcots.network.build import build_network
from pydcots.network.case_data import Branch, Bus, DcLine, Gen

EXTRAS = """mpc.bus_name = {'A'; 'it''s'; '% ;'; 'Ü'};
mpc.genfuel = {'coal'; 'wind'};
mpc.areas = [1 1];
mpc.about.author = 'me';
%column_names% owner share
mpc.gen_owner = {'x' 0.5; 'y' Inf};
"""


def switched(network, rows, folder):
    closed = ~network.select_branches(rows)
    point = solve_ac(network, closed)
    return point, load_text(folder, matpower_text(network, closed, point.vm, point.va, point.p, point.q), "out.m")


def as_pypower(text):
    """Read with NumPy alone, so that our reader cannot hide a fault of our writer."""
    case = {"version": "2", "baseMVA": float(text.split("mpc.baseMVA = ")[1].split(";")[0])}
    for table in ("bus", "gen", "branch", "gencost"):
        case[table] = np.loadtxt(text.split(f"mpc.{table} = [")[1].split("]")[0].replace(";", "").splitlines(), ndmin=2)
    return case


@pytest.mark.parametrize(("name", "rows"), [("case5_pjm", [5]), ("case24_ieee_rts", [2, 14]), ("case30_as", [11])])
def test_pypower_finds_the_same_cost_and_the_same_power_flow(tmp_path, name, rows):
    pypower = pytest.importorskip("pypower.api")
    point, written = switched(load_case(name), rows, tmp_path)
    text, quiet = written.source.path.read_text(), pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    solved = pypower.runopf(as_pypower(text), quiet)
    assert solved["success"]
    assert solved["f"] == pytest.approx(point.cost, rel=1e-5)
    flow, converged = pypower.runpf(as_pypower(text), quiet)
    assert converged
    np.testing.assert_allclose(flow["bus"][:, Bus.VM], point.vm, atol=1e-5)
    np.testing.assert_allclose(flow["bus"][:, Bus.VA], np.degrees(point.va), atol=1e-3)


def test_lines_dispatch_names_and_other_fields(tmp_path):
    network = load_text(tmp_path, edited(" 1 3 0 0", " 1 2 0 0") + DC_LINE + EXTRAS)
    point, written = switched(network, [5], tmp_path)
    case = written.source
    assert case.branch[:, Branch.STATUS].tolist() == [1, 1, 1, 1, 0]
    assert case.bus[:, Bus.TYPE].tolist() == [3, 1, 2, 1]
    np.testing.assert_array_equal(case.gen[:, Gen.PG], 100 * point.p[:2])
    assert case.dcline[0, DcLine.PT] == pytest.approx(0.98 * case.dcline[0, DcLine.PF] - 1)
    for key in ("labels", "other_fields", "column_names"):
        assert encode_case(case)[key] == encode_case(network.source)[key] != {}
    assert solve_ac(written).cost == pytest.approx(point.cost)


def test_branch_shunts_move_to_the_buses(tmp_path):
    source = load_text(tmp_path, edited(" 80 ", " 0 ", " 1 3 0.03", " 4 3 0.03")).source
    network = build_network(replace(source, branch_shunts=np.random.default_rng(0).uniform(0, 0.05, (5, 4))))
    point, written = switched(network, [2], tmp_path)
    assert solve_ac(written).cost == pytest.approx(point.cost, rel=1e-7)


def test_a_rating_that_binds_moves_with_the_shunts(tmp_path):
    network = build_network(replace(load_text(tmp_path, CLEAN).source, branch_shunts=np.full((5, 4), 0.02)))
    point, written = switched(network, [], tmp_path)
    assert abs(point.s_from[0]) == pytest.approx(0.8)
    assert solve_ac(written).cost == pytest.approx(point.cost, rel=1e-5)


def test_matpower_and_pydcots_find_the_same_cost_in_every_written_case(tmp_path):
    texts = {name: text for name, text in FEATURES.items() if name != "shallow_slopes"}  # too small for its tolerances
    texts["bus_zero"] = edited(" 4 1 60", " 0 1 60", " 3 4 0.015", " 3 0 0.015", " 4 1 0.012", " 0 1 0.012")
    networks = {name: load_text(tmp_path, text) for name, text in texts.items()}
    for name in ("two_references", "inductive_load", "reactive_curve", "wide_angle", "lopsided_dc_line"):
        networks[f"{name}_as_powermodels"] = load_case(networks[name], conventions="powermodels")
    costs = {}
    for name, network in networks.items():
        point, written = switched(network, [5], tmp_path)
        costs[name] = point.cost
        assert solve_ac(written).cost == pytest.approx(point.cost, rel=1e-7), name
        (tmp_path / "out.m").rename(tmp_path / f"{name}.m")
    plan = evaluate(
        "case24_ieee_rts__api", opened=[34], splits=["16=24,29,gen 22,load", "21=26,32,gen 24"], audit="off"
    )
    plan.write_case(tmp_path / "split.m")
    costs["split"] = plan.cost
    assert "bus 0 is now 4" in writing_notes(networks["bus_zero"])[0]
    assert "bus 0 is now 4" in (tmp_path / "bus_zero.m").read_text()
    # Its older core solves the same problem in a fraction of the time.
    assert matpower_costs(tmp_path, list(costs), ", 'exp.use_legacy_core', 1") == pytest.approx(costs, rel=1e-5)


def test_a_name_cannot_become_code(tmp_path):
    hostile = "x';\nsystem('y');\r%{"
    source = replace(load_text(tmp_path, CLEAN).source, name=hostile, labels={"gen": (hostile, "b")})
    network = build_network(source)
    written = load_text(tmp_path, matpower_text(network, network.all_closed()))
    assert written.source.labels["gen"][0] == "x'; system('y'); %{"
    assert written.checksum == network.checksum


@settings(max_examples=25)
@given(
    loads=arrays(float, (4, 4), elements=st.floats(-1e12, 1e12)),
    upper=arrays(float, 2, elements=st.floats(min_value=10)),
    names=st.lists(st.text(st.characters(categories="LNPS") | st.sampled_from("'\"%;]}")), min_size=4, max_size=4),
)
def test_round_trips_lose_nothing(tmp_path_factory, loads, upper, names):
    folder = tmp_path_factory.getbasetemp()
    case = replace(load_text(folder, CLEAN + DC_LINE + EXTRAS).source, labels={"bus": tuple(names)})
    case.bus[:, Bus.PD : Bus.BS + 1], case.gen[:, Gen.QMAX], case.gen[:, Gen.QMIN] = loads, upper, -upper
    case.gen[0, Gen.MBASE] = np.nan
    stored = decode_case(json.loads(json.dumps(encode_case(case), allow_nan=False)))
    for copy in (stored, load_text(folder, case_text(case, [])).source):
        for table in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
            np.testing.assert_array_equal(getattr(copy, table), getattr(case, table))
        assert copy.labels == case.labels
        assert copy.other_fields["gen_owner"] == (("x", 0.5), ("y", np.inf))
    assert encode_case(stored) == encode_case(case)


@pytest.mark.parametrize(
    "damage", [{"bus": None}, {"gen": {"columns": 2, "rows": [[1, 2]]}}, {"labels": {"bus": ["one"]}}, {"base_mva": 0}]
)
def test_a_damaged_stored_grid_is_refused(tmp_path, damage):
    with pytest.raises(InputError, match="stored grid"):
        decode_case({**encode_case(load_text(tmp_path, CLEAN).source), **damage})
