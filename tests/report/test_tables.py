import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pydcots
from pydcots.network.build import build_network
from pydcots.network.case_data import Bus


@pytest.mark.parametrize("side", ["before", "after"])
def test_the_tables_balance_in_the_users_units(results, side):
    result = results["improved"]
    buses, generators, lines = result.bus_table(), result.generator_table(), result.branch_table()
    assert generators[f"cost_{side}"].sum() == pytest.approx(result.base_cost if side == "before" else result.cost)
    assert generators[f"p_mw_{side}"].sum() == pytest.approx(115 + lines[f"loss_mw_{side}"].sum())
    sent = lines.groupby("from_bus")[f"p_from_mw_{side}"].sum()
    received = (lines[f"p_from_mw_{side}"] - lines[f"loss_mw_{side}"]).groupby(lines["to_bus"]).sum()
    surplus = (buses[f"generation_mw_{side}"] - buses["load_mw"]).dropna()
    pd.testing.assert_series_equal(sent.sub(received, fill_value=0), surplus.sort_index(), check_names=False, atol=1e-4)


def test_a_price_is_the_cost_of_one_more_megawatt(results):
    result = results["unchanged"]
    bus = result.network.source.bus.copy()
    bus[0, Bus.PD] += 0.01
    dearer = pydcots.evaluate(build_network(replace(result.network.source, bus=bus)))
    assert result.bus_table().loc[30, "price_before"] == pytest.approx((dearer.cost - result.cost) / 0.01, rel=1e-2)


def test_flows_and_angles_follow_the_direction_in_the_file(results):
    lines, angle = results["improved"].branch_table(), results["improved"].bus_table()["angle_deg_after"]
    assert lines.loc[3, "p_from_mw_before"] > 0 > lines.loc[4, "p_from_mw_before"]
    assert lines.loc[4, "angle_deg_after"] == pytest.approx(angle[30] - angle[20])
    assert lines.loc[2, ["loading_percent_before", "loading_percent_after"]].tolist() == pytest.approx([100, 0])
    assert np.isnan(results["islanded"].branch_table().loc[5, "angle_deg_after"])


@pytest.mark.parametrize("name", ["improved", "restored", "islanded", "no_ac_solution", "insecure", "no_plan", "day"])
def test_every_row_of_the_file_is_there_and_what_does_not_exist_is_nan(results, name):
    result = results[name]
    buses, generators, lines = result.bus_table(), result.generator_table(), result.branch_table()
    assert buses.index.tolist() == [30, 10, 20, 45, 50, 60]
    assert tuple(lines.index[lines["opened"]]) == result.opened
    assert np.isnan(lines.loc[6, "loading_percent_before"])
    for table, out in ((buses, 60), (generators, 4), (lines, 7)):
        assert table.index[~table["in_service"]].tolist() == [out]
        assert table.filter(regex="_(before|after)$").loc[out].isna().all()
        assert table.filter(like="_after").isna().all(axis=None) == (result.detail.after is None)
        assert table.filter(like="_before").isna().all(axis=None) == (result.detail.before is None)


def test_changing_a_table_leaves_the_result_alone(results):
    table = results["improved"].bus_table()
    table.loc[30, "load_mw"] = 0
    assert results["improved"].bus_table().loc[30, "load_mw"] == 100


def test_csv_holds_the_same_numbers_and_no_formula(results, hostile, tmp_path):
    result = results["improved"]
    result.write_tables(tmp_path / "new")
    read = pd.read_csv(tmp_path / "new" / "branches.csv", index_col="line")
    names = ["label", "worst_outage_before", "worst_outage_after"]
    numbers = result.branch_table().drop(columns=names)
    assert read.loc[1, "worst_outage_before"].startswith("'=cmd")
    pd.testing.assert_frame_equal(read.drop(columns=names), numbers, check_dtype=False, check_index_type=False)
    assert result.bus_table().loc[20, "label"] == hostile
    for name in ("buses", "generators", "branches"):
        rows = csv.DictReader((tmp_path / "new" / f"{name}.csv").read_text(encoding="utf-8").splitlines())
        (label,) = [row["label"] for row in rows if "cmd" in row["label"]]
        assert label.startswith("'=cmd")
        assert label.endswith("Köln")


def test_a_closed_line_is_out_of_service_in_the_file_and_carries_power_after(results):
    line = results["closing"].branch_table().loc[7]
    assert (line["in_service"], line["closed"], line["opened"], line["flow_mva_before"]) == (False, True, False, 0)
    assert line["flow_mva_after"] > 10


def test_reactive_costs_and_dc_lines_complete_the_cost_and_the_balance(grid_maker, tmp_path):
    case = grid_maker().source
    gencost = np.vstack([np.insert(case.gencost, 4, 0, axis=1), np.tile([2, 0, 0, 0, 0.5, 0, 0], (4, 1))])
    gencost[:, 3] = 3
    link = [10, 50, 1, 0, 0, 0, 0, 1, 1, 0, 20, -5, 5, -5, 5, 0.5, 0.01]
    extras = {"dcline": np.array([link], dtype=float), "dclinecost": np.array([[2.0, 0, 0, 2, 1, 0]])}
    result = pydcots.evaluate(build_network(replace(case, gencost=gencost, **extras)), audit="off")
    generators, link, line = result.generator_table(), result.dc_line_table().loc[1], result.branch_table().loc[6]
    assert generators["reactive_cost_after"].sum() == pytest.approx(0.5 * (generators["q_mvar_after"] ** 2).sum())
    assert generators["reactive_cost_after"].sum() > 1
    assert generators["cost_after"].sum() + link["cost_after"] == pytest.approx(result.cost)
    assert link[["p_from_mw_after", "p_to_mw_after"]].tolist() == pytest.approx([20, 19.3], abs=1e-3)
    # Bus 50 has 10 MW and 1 Mvar of load, the DC line, and line 6, whose reactance is ten times its resistance.
    assert link["p_to_mw_after"] + line["p_from_mw_after"] - line["loss_mw_after"] == pytest.approx(10, abs=1e-4)
    assert link["q_to_mvar_after"] + line["q_from_mvar_after"] - 10 * line["loss_mw_after"] == pytest.approx(
        1, abs=1e-4
    )
    for _ in range(2):  # the second time, it must know the file as its own
        result.write_tables(tmp_path)
    assert pd.read_csv(tmp_path / "dc_lines.csv")["p_to_mw_after"].tolist() == pytest.approx([19.3], abs=1e-3)


def test_an_earlier_runs_optional_tables_do_not_outlive_it(results, tmp_path):
    results["day"].write_tables(tmp_path)
    assert {"outages.csv", "periods.csv"} < {path.name for path in tmp_path.iterdir()}
    results["unaudited"].write_tables(tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"actions", "branches", "buses", "constraints", "generators"}


def test_a_users_file_with_a_tables_name_is_neither_removed_nor_replaced(results, tmp_path):
    theirs = {"outages.csv": "outage,lines\nstorm,2 3\n", "periods.csv": "period,load\n1,0.5\n"}
    for name, text in theirs.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(pydcots.InputError, match=r"outages\.csv is not a table that pydcots wrote"):
        results["improved"].write_tables(tmp_path)
    assert (tmp_path / "branches.csv").exists()
    results["unaudited"].write_tables(tmp_path)
    assert {name: (tmp_path / name).read_text() for name in theirs} == theirs


def test_an_earlier_table_that_is_this_runs_input_stays(results, tmp_path):
    results["improved"].write_tables(tmp_path)
    result = results["unaudited"]
    replace(result, detail=replace(result.detail, inputs=(tmp_path / "outages.csv",))).write_tables(tmp_path)
    assert (tmp_path / "outages.csv").exists()
