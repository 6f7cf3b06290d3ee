import json
import math
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pydcots
from pydcots import InputError
from pydcots.network.build import build_network
from pydcots.network.case_data import Branch
from pydcots.report.storage.result_file import decode_result, encode_result
from pydcots.report.storage.summary import summarise
from pydcots.report.tables.grid import bus_table
from pydcots.report.wording.text import describe

VERSION_1 = Path(__file__).parent / "data" / "result_version_1.json"


def assert_same(loaded, original):
    if is_dataclass(original):
        for field in fields(original):
            if field.name != "inputs":
                assert_same(getattr(loaded, field.name), getattr(original, field.name))
    elif isinstance(original, str):
        assert loaded == original
    else:
        np.testing.assert_equal(loaded, original)


def test_a_saved_result_loads_with_every_field_the_same(any_result, tmp_path):
    any_result.save(tmp_path / "result.json")
    loaded = pydcots.load_result(tmp_path / "result.json")
    assert_same(loaded, any_result)
    assert loaded.status is any_result.status
    assert str(loaded) == str(any_result)
    assert json.loads((tmp_path / "result.json").read_text()).items() >= any_result.to_dict().items()


def test_numbers_that_json_lacks_survive(results, tmp_path):
    result = results["improved"]
    unpriced = replace(result.detail.after, price=np.full(5, np.nan))
    replace(result, bound=-math.inf, detail=replace(result.detail, after=unpriced)).save(tmp_path / "result.json")
    loaded = pydcots.load_result(tmp_path / "result.json")
    assert loaded.bound == -math.inf
    assert loaded.bus_table()["price_after"].isna().all()


def test_a_file_of_format_version_1_still_opens():
    """Never write this file again: it stands for those that users keep."""
    result = pydcots.load_result(VERSION_1)
    assert (result.status, result.opened, result.steps[0].line) == ("improved", (2,), 2)
    assert result.cost == pytest.approx(result.generator_table()["cost_after"].sum())
    assert result.branch_table().loc[2, "loading_percent_before"] == pytest.approx(100)
    assert result.training.loss < result.training.initial_loss
    assert (result.closed, result.lower_bound, result.security, result.periods) == ((), None, None, None)
    assert "has no outage audit" in str(result)
    with pytest.raises(InputError, match="has no outage audit"):
        result.outage_table()


def test_an_older_step_without_a_cost_still_reads_as_no_ac_solution():
    stored = json.loads(VERSION_1.read_text())
    stored["steps"][0]["cost"] = None
    assert decode_result(stored).steps[0].status == "no_ac_solution"


def test_a_periods_solution_is_not_stored_as_one_of_the_grid(results):
    """The first release would show it beside the grid's own loads."""
    stored = encode_result(results["day"])
    assert stored["solution_after"] is None
    assert stored["shown_period"]["solution_after"]["cost"] == results["day"].periods.shown_period.cost


def test_solutions_are_stored_on_the_files_base_and_with_its_shifts(results, tmp_path):
    case = results["improved"].network.source
    branch = case.branch.copy()
    branch[5, [Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]] = 150, -360, 360
    branch[:, [Branch.R, Branch.X]] *= 100
    network = build_network(replace(case, base_mva=1e4, working_base_mva=100.0, branch=branch))
    result = pydcots.evaluate(network, opened=[2], audit="off")
    stored, buses = encode_result(result), result.bus_table()
    assert buses.loc[50, "angle_deg_after"] - buses.loc[30, "angle_deg_after"] == pytest.approx(-150, abs=2)
    assert np.degrees(stored["solution_after"]["va"]) == pytest.approx(buses["angle_deg_after"].dropna().to_numpy())
    assert 1e4 * sum(stored["solution_after"]["p"]) == pytest.approx(buses["generation_mw_after"].sum())
    pd.testing.assert_frame_equal(bus_table(decode_result(stored)), buses)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda stored: stored.pop("opened"), "'opened' is missing"),
        (lambda stored: stored.update(status="splendid"), "'status' holds 'splendid'"),
        (lambda stored: stored.update(seconds="long"), "'seconds' holds 'long'"),
        (lambda stored: stored.update(opened=[3]), "'opened' does not match"),
        (lambda stored: stored.update(opened=[99]), "no line 99"),
        (lambda stored: stored.update(cost=1.0), "'cost' does not match"),
        (lambda stored: stored.update(cost=None, solution_after=None), "'status' does not match"),
        (lambda stored: stored["steps"][0].update(line=99), "'steps' does not match"),
        (lambda stored: stored["solution_after"]["vm"].pop(), "'vm' in 'solution_after' has 4 entries"),
        (lambda stored: stored["grid"]["branch"]["rows"].pop(), "grid"),
        (lambda stored: stored["parameters"].pop("psi"), "'psi' is missing"),
        (lambda stored: stored.update(format_version=2), "Upgrade pydcots"),
        (lambda stored: stored.update(kind="parameters"), "not a pydcots result file"),
    ],
)
def test_a_damaged_file_is_refused_by_name_and_cause(tmp_path, damage, cause):
    stored = json.loads(VERSION_1.read_text())
    damage(stored)
    (tmp_path / "bad.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"bad\.json.*{cause}"):
        pydcots.load_result(tmp_path / "bad.json")


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "half.json").write_text(VERSION_1.read_text()[:2000])
    with pytest.raises(InputError, match="not valid JSON"):
        pydcots.load_result(tmp_path / "half.json")


def test_the_printed_summary_is_told_apart_from_a_saved_result(results, tmp_path):
    (tmp_path / "printed.json").write_text(json.dumps(results["improved"].to_dict()))
    with pytest.raises(InputError, match="--output"):
        pydcots.load_result(tmp_path / "printed.json")


@pytest.fixture(scope="module")
def documents(results):
    return lambda name: encode_result(results[name])  # a function, which Hypothesis does not spell out


@settings(max_examples=100)
@given(data=st.data(), junk=st.sampled_from([None, "x", "nan", -1, 0, 1e308, 10**400, True, [], [[]], {}]))
def test_any_one_wrong_value_is_refused_or_harmless(documents, data, junk):
    holder = stored = documents(
        data.draw(st.sampled_from(["trained", "closing", "day", "insecure", "split", "priced", "audited"]))
    )
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 4))):
            break
        holder = holder[key]
    holder[key] = junk
    try:
        result = decode_result(stored)
    except InputError:
        return
    assert summarise(result)["verdict"] in describe(result)


@pytest.mark.parametrize("write", ["save", "write_case", "write_report", "write_tables"])
def test_no_output_replaces_the_grid_or_the_file_it_was_loaded_from(results, tmp_path, write):
    grid, saved = tmp_path / "grid" / "buses.csv", tmp_path / "saved" / "branches.csv"
    grid.parent.mkdir()
    saved.parent.mkdir()
    grid.write_text("the grid")
    network = results["improved"].network
    replace(results["improved"], network=replace(network, source=replace(network.source, path=grid))).save(saved)
    loaded = pydcots.load_result(saved)
    for target in (grid, saved):
        before = target.read_bytes()
        with pytest.raises(InputError, match="will not be overwritten"):
            getattr(loaded, write)(target.parent if write == "write_tables" else target)
        assert target.read_bytes() == before
        assert list(target.parent.iterdir()) == [target]
