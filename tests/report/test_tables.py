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


def test_every_row_of_the_file_is_there_and_what_does_not_exist_is_nan(any_result):
    buses, generators, lines = any_result.bus_table(), any_result.generator_table(), any_result.branch_table()
    assert buses.index.tolist() == [30, 10, 20, 45, 50, 60]
    assert tuple(lines.index[lines["opened"]]) == any_result.opened
    assert np.isnan(lines.loc[6, "loading_percent_before"])
    for table, out in ((buses, 60), (generators, 4), (lines, 7)):
        assert table.index[~table["in_service"]].tolist() == [out]
        assert table.filter(regex="_(before|after)$").loc[out].isna().all()
        assert table.filter(like="_after").isna().all(axis=None) == (any_result.cost is None)
        assert table.filter(like="_before").isna().all(axis=None) == (any_result.base_cost is None)


def test_changing_a_table_leaves_the_result_alone(results):
    table = results["improved"].bus_table()
    table.loc[30, "load_mw"] = 0
    assert results["improved"].bus_table().loc[30, "load_mw"] == 100


def test_csv_holds_the_same_numbers_and_no_formula(results, hostile, tmp_path):
    result = results["improved"]
    result.write_tables(tmp_path / "new")
    read = pd.read_csv(tmp_path / "new" / "branches.csv", index_col="line")
    numbers = result.branch_table().drop(columns="label")
    pd.testing.assert_frame_equal(read.drop(columns="label"), numbers, check_dtype=False, check_index_type=False)
    assert result.bus_table().loc[20, "label"] == hostile
    for name in ("buses", "generators", "branches"):
        rows = csv.DictReader((tmp_path / "new" / f"{name}.csv").read_text(encoding="utf-8").splitlines())
        (label,) = [row["label"] for row in rows if "cmd" in row["label"]]
        assert label.startswith("'=cmd")
        assert label.endswith("Köln")
