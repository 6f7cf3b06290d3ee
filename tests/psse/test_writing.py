"""A plan written back into its RAW file. PowSyBl's reader and power flow are the referee."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sample_case import edited

import pydcots
from pydcots import InputError
from pydcots.cli import BAD_INPUT, main
from pydcots.formats import load_without_costs
from pydcots.formats.psse.layouts import SECTIONS, TEXT_FIELDS
from pydcots.formats.psse.records import read_records
from pydcots.network.case_data import Branch, Bus, Gen
from pydcots.network.problems import Problems
from pydcots.outcome.outcome import after_network

pytest.importorskip("powerio")

DATA = Path(__file__).parent / "data"
MESH = (DATA / "mesh33.raw").read_text(encoding="utf-8")
COSTS = pd.read_csv(DATA / "mesh-costs.csv")
PLANS = {
    "lines": {"opened": ["2:3:1", "3:5:1"], "closed": ["1:4:1"], "out_of_service": ["1:3:1"]},
    "a winding": {"opened": ["4:5:6:1 winding 2"]},
    "a split": {"splits": ["2=1:2:1,2:4:1,gen 2:1,load"]},
    "a split with the shunts": {"splits": ["2=2:3:1,2:5:1,shunt"], "opened": ["3:4:1"]},
    "a period": {
        "profile": pd.DataFrame({"load": [0.7], "bus 1": [9.0], "3:1": [0.0]}),
        "splits": ["2=1:2:1,2:4:1,load"],
    },
}


def as_rawx(text):
    raw, tables = read_records(text, Problems("")), {}
    for section, records in raw.sections.items():
        names = list(dict.fromkeys(name for record in records for name in record.fields))
        rows = [
            [each.text(name) if name in TEXT_FIELDS else each.value(name, None) for name in names] for each in records
        ]
        tables[SECTIONS[section].rawx] = {"fields": names, "data": rows}
    return json.dumps({"network": {"caseid": {"fields": ["sbase"], "data": [100]}, **tables}})


def written(folder, plan, content=MESH, suffix=".raw"):
    (folder / f"grid{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    result = pydcots.evaluate(folder / f"grid{suffix}", costs=COSTS, audit="off", **plan)
    result.write_case(folder / f"switched{suffix}")
    return result, folder / f"switched{suffix}"


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_powsybls_power_flow_on_the_written_file_gives_our_voltages(tmp_path, plan):
    powsybl = pytest.importorskip("pypowsybl")
    result, path = written(tmp_path, plan)
    theirs = powsybl.network.load(str(path))
    settings = {"slackBusSelectionMode": "NAME", "slackBusesIds": "VL1", "newtonRaphsonConvEpsPerEq": "1e-9"}
    rules = {"distributed_slack": False, "use_reactive_limits": False, "read_slack_bus": False}
    powsybl.loadflow.run_ac(theirs, powsybl.loadflow.Parameters(**rules, provider_parameters=settings))
    buses = theirs.get_bus_breaker_view_buses()
    vm = buses.v_mag / theirs.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    numbers, solution = after_network(result).buses.number, result.detail.after
    names = [f"B{number}" for number in numbers[numbers != 11]]  # all but the star point
    np.testing.assert_allclose(vm[names], solution.vm[numbers != 11], atol=1e-6)
    angles = np.radians(buses.v_angle[names] - buses.v_angle["B1"])
    np.testing.assert_allclose(angles, solution.va[numbers != 11], atol=1e-6)


@pytest.mark.parametrize("suffix", [".raw", ".rawx"])
@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_the_written_file_costs_what_the_plan_does(tmp_path, plan, suffix):
    result, path = written(tmp_path, plan, as_rawx(MESH) if suffix == ".rawx" else MESH, suffix)
    units = load_without_costs(path).source.gen
    again = pydcots.evaluate(path, costs=COSTS.assign(bus=units[:, Gen.BUS]), audit="off")
    assert again.cost == pytest.approx(result.cost, rel=1e-7)
    assert units[0, Gen.PG] == pytest.approx(result.generator_table()["p_mw_after"].iloc[0])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_only_the_plan_and_the_dispatch_change(tmp_path, encoding):
    text = MESH.replace("\n", "\r\n")
    _, path = written(tmp_path, {"opened": ["2:3:1"]}, text.encode(encoding), ".raw")
    pairs = zip(text.split("\r\n"), path.read_bytes().decode(encoding).split("\r\n"), strict=True)
    changed = [
        [place for place, (a, b) in enumerate(zip(old.split(","), new.split(","), strict=True)) if a != b]
        for old, new in pairs
        if old != new
    ]
    assert changed == [[2, 3, 6], [2, 3, 6, 7], [2, 3, 6], [13]]  # PG, QG and VS, one remote IREG, and the status


def test_a_short_record_grows_to_hold_its_status(tmp_path):
    text = edited("2,3,'1',0.01,0.09,0.02,150,150,150,0,0,0,0,1,1,0,1,1.0", "2 3 '1' 0.01 0.09 / short", text=MESH)
    _, path = written(tmp_path, {"opened": ["2:3:1"]}, text)
    assert "2 3 '1' 0.01 0.09,,,,,,,,,0 / short" in path.read_text(encoding="utf-8")
    assert load_without_costs(path).source.branch[3, Branch.STATUS] == 0


def test_a_moved_end_stays_the_metered_one(tmp_path):
    _, path = written(tmp_path, PLANS["a split"], edited("1,2,'1'", "1,-2,'1'", text=MESH))
    assert "\n1,-12,'1'," in path.read_text(encoding="utf-8")


def test_a_bus_that_the_plan_leaves_dead_is_isolated(tmp_path):
    _, path = written(tmp_path, {"opened": ["4:5:6:1"]})
    assert load_without_costs(path).source.bus[:6, Bus.TYPE].tolist() == [3, 2, 2, 1, 1, 4]


def test_a_file_that_has_changed_or_gone_is_not_written_from(tmp_path):
    result, path = written(tmp_path, {})
    (tmp_path / "grid.raw").write_text(edited("0.01,0.09", "0.01,0.19", text=MESH), encoding="utf-8")
    with pytest.raises(InputError, match="has changed since"):
        result.write_case(path)
    (tmp_path / "grid.raw").unlink()
    with pytest.raises(InputError, match="no such file"):
        result.write_case(path)


@pytest.mark.parametrize("name", ["x.raw", "x.RAW", "x.rawx", "x.json", "x.mat", "x.xiidm"])
def test_a_suffix_that_does_not_fit_the_input_is_refused_before_the_solve(tmp_path, capfd, name):
    assert main(["evaluate", "case5_pjm", "--write-case", str(tmp_path / name)]) == BAD_INPUT
    out, err = capfd.readouterr()
    assert (out, list(tmp_path.iterdir())) == ("", [])
    assert "x.m" in err
