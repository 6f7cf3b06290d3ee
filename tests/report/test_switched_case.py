import numpy as np
import pytest

import pydcots
from pydcots.network.case_data import Branch, Gen


def test_the_written_case_has_the_plan_the_dispatch_and_the_names(results, tmp_path):
    result = results["improved"]
    result.write_case(tmp_path / "switched.m")
    again = pydcots.evaluate(tmp_path / "switched.m")
    case = again.network.source
    assert again.cost == pytest.approx(result.cost)
    assert case.branch[:, Branch.STATUS].tolist() == [1, 0, 1, 0, 1, 1, 0]
    assert case.gen[:3, Gen.PG] == pytest.approx(result.generator_table()["p_mw_after"].to_numpy()[:3])
    assert case.labels["bus"][:2] == ("City", "Dam")


def test_a_case_without_a_solution_says_that_its_dispatch_is_none(any_result, tmp_path):
    any_result.write_case(tmp_path / "switched.m")
    assert ("not a solution" in (tmp_path / "switched.m").read_text(encoding="utf-8")) == (
        any_result.detail.after is None
    )


def test_pypower_finds_the_same_cost(tmp_path):
    pypower = pytest.importorskip("pypower.api")
    result = pydcots.evaluate("case5_pjm", opened=[5])
    assert result.saving > 1000
    result.write_case(tmp_path / "switched.m")
    text = (tmp_path / "switched.m").read_text()
    tables = {
        name: np.loadtxt(text.split(f"mpc.{name} = [")[1].split("]")[0].replace(";", "").splitlines())
        for name in ("bus", "gen", "branch", "gencost")
    }
    solved = pypower.runopf({"version": "2", "baseMVA": 100.0, **tables}, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["success"]
    assert solved["f"] == pytest.approx(result.cost, rel=1e-5)


def test_the_written_case_has_the_closed_lines(results, tmp_path):
    results["closing"].write_case(tmp_path / "switched.m")
    assert pydcots.load_case(tmp_path / "switched.m").source.branch[:, Branch.STATUS].tolist() == [1, 0, 1, 1, 1, 1, 1]


def test_the_written_case_of_a_day_is_the_period_that_it_names(results, tmp_path):
    result = results["day"]
    result.write_case(tmp_path / "switched.m")
    assert "those of period 3 (peak)" in (tmp_path / "switched.m").read_text(encoding="utf-8")
    assert pydcots.evaluate(tmp_path / "switched.m").cost == pytest.approx(result.period_table().loc[3, "cost"])


def test_a_dispatch_that_misses_its_level_is_not_passed_off_as_secure(results, tmp_path):
    results["insecure"].write_case(tmp_path / "switched.m")
    assert "NOT found to keep the security level n-1" in (tmp_path / "switched.m").read_text(encoding="utf-8")
