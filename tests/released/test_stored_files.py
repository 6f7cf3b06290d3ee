"""What a release stored opens whole, with its stored costs. The record scripts had each release write the files."""

import json
import shutil

import pandas as pd
import pytest
from released_calls import FILES, GRIDS, LATER_FILES, LATER_STUDIES, STUDIES

import pydcots
from pydcots.cli import main

RESULTS = sorted(FILES.glob("results/*.json"))
_IN_THE_FILE_ONLY = {"kind", "grid", "solution_before", "solution_after", "parameters"}
_IN_THE_FILE_ONLY |= {"closable", "shown_period", "audit_details"}
_MAY_CHANGE = {"verdict", "format_version"}


def assert_holds(now, stored, where="the file"):
    """Later releases may add keys, at any depth."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{where} lost {key!r}"
            assert_holds(now[key], value, f"{where}[{key!r}]")
    elif isinstance(stored, list):
        assert len(now) == len(stored), where
        for place, value in enumerate(stored):
            assert_holds(now[place], value, f"{where}[{place}]")
    else:
        assert now == stored, where


def without(document, keys):
    return {key: value for key, value in document.items() if key not in keys}


def test_there_is_a_result_of_every_released_status():
    released = json.loads((FILES / "interface.json").read_text())["members"]["Status"]
    assert {json.loads(path.read_text())["status"] for path in RESULTS} == {each.split("=")[1] for each in released}


@pytest.mark.parametrize(
    "path",
    [*RESULTS, *sorted(FILES.glob("study/results/*.json")), *sorted(LATER_FILES.glob("**/results/*.json"))],
    ids=lambda path: path.stem,
)
def test_a_result_opens_whole_and_loses_nothing_when_saved_again(path, tmp_path):
    stored, result = without(json.loads(path.read_text()), _MAY_CHANGE), pydcots.load_result(path)
    assert (result.cost, result.base_cost) == (stored["cost"], stored["base_cost"])
    assert_holds(json.loads(json.dumps(result.to_dict())), without(stored, _IN_THE_FILE_ONLY))
    result.save(tmp_path / "again.json")
    assert_holds(json.loads((tmp_path / "again.json").read_text()), stored)
    assert pydcots.load_result(tmp_path / "again.json").to_dict() == result.to_dict()
    assert result.network.name in str(result)


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in FILES.parent.glob("files*/results/*/buses.csv")),
    ids=lambda path: path.name,
)
def test_the_tables_of_a_result_keep_their_columns_and_numbers(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)  # today's tables may replace those of a release
    pydcots.load_result(folder.with_suffix(".json")).write_tables(tmp_path)
    for table in folder.glob("*.csv"):
        stored = pd.read_csv(table)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / table.name)[stored.columns], stored, atol=1e-7)


@pytest.mark.parametrize("name", ["improved_by_o_dc", "read_otherwise"])
def test_the_grid_of_a_result_still_means_what_it_did(name):
    stored = pydcots.load_result(FILES / "results" / f"{name}.json")
    again = pydcots.evaluate(stored.network, opened=stored.opened)
    assert (again.cost, again.base_cost) == pytest.approx((stored.cost, stored.base_cost), rel=1e-6)


def test_a_result_gives_its_page_and_case(tmp_path, capsys):
    outputs = ["--report", str(tmp_path / "page.html"), "--write-case", str(tmp_path / "switched.m")]
    assert main(["report", str(FILES / "results" / "improved_by_o_dc.json"), *outputs]) == 0
    assert "2,310.40" in capsys.readouterr().out
    assert "2,310.40" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert pydcots.evaluate(tmp_path / "switched.m").cost == pytest.approx(2310.3983, rel=1e-6)


@pytest.mark.parametrize("name", ["plain", "no_angle_limits"])
def test_parameters_open_whole_and_still_fit_their_grid(name, tmp_path):
    stored = without(json.loads((FILES / f"{name}.json").read_text()), _MAY_CHANGE)
    pydcots.load_parameters(FILES / f"{name}.json").save(tmp_path / "again.json")
    assert_holds(json.loads((tmp_path / "again.json").read_text()), stored)
    result = pydcots.solve(GRIDS / f"{name}.m", method="o-dc", parameters=FILES / f"{name}.json")
    assert (result.opened, result.training.b.tolist()) == ((3,), stored["b"])


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(FILES / "study", tmp_path / "study")


def stored_runs(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("r*/*.json")}


def test_a_study_resumes_with_nothing_to_redo(study, capsys):
    for cases, options in STUDIES:
        pydcots.run_study(cases, folder=study, progress=True, **options)
    assert main(["study", str(GRIDS / "no_angle_limits.m"), str(GRIDS / "plain.m"), "--folder", str(study)]) == 0
    assert capsys.readouterr().err.count("Runs to make: 0.") == len(STUDIES) + 1
    assert stored_runs(study) == stored_runs(FILES / "study")
    stored = pd.read_csv(FILES / "study" / "results.csv")
    pd.testing.assert_frame_equal(pd.read_csv(study / "results.csv")[stored.columns], stored)


def test_a_study_with_outages_and_periods_resumes_with_nothing_to_redo(tmp_path, capsys):
    study = shutil.copytree(LATER_FILES / "study", tmp_path / "study")
    for cases, options in LATER_STUDIES:
        pydcots.run_study(cases, folder=study, progress=True, **options)
    assert capsys.readouterr().err.count("Runs to make: 0.") == len(LATER_STUDIES)
    stored = pd.read_csv(LATER_FILES / "study" / "results.csv")
    pd.testing.assert_frame_equal(pd.read_csv(study / "results.csv")[stored.columns], stored)


@pytest.mark.parametrize("path", sorted(LATER_FILES.glob("results/*.json")), ids=lambda path: path.stem)
def test_a_result_with_outages_or_periods_gives_its_tables_and_text(path, tmp_path, capsys):
    assert main(["report", str(path), "--tables", str(tmp_path)]) == 0
    assert "plain" in capsys.readouterr().out
    assert (tmp_path / "outages.csv").exists()


def test_a_study_opens_as_a_table(study):
    stored, runs = pd.read_csv(study / "results.csv"), pydcots.load_study(study)
    assert set(stored.columns) <= set(runs.columns)
    assert runs.run.tolist() == stored.run.tolist()
    assert runs.cost.tolist() == pytest.approx(stored.cost.tolist(), nan_ok=True)
