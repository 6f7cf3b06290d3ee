import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pydcots
from pydcots.network.case_data import Branch, Bus, Gen


def with_report(result, **changes):
    return replace(result, security=replace(result.security, **changes))


def test_the_verdict_counts_what_the_plan_makes_worse(results):
    harm = {"new_bridges": tuple(range(9)), "most_cut_off_mw": 412.3, "worsened_lines": tuple(range(57))}
    result = with_report(results["stepwise"], worse=True, worsened_buses=(), newly_unsolved=(), **harm)
    assert result.to_dict()["verdict"].endswith(
        "It is less secure: 9 more outages cut off buses (412 MW at most), and 57 lines are newly or further "
        "overloaded. Try --security no-worse."
    )
    assert str(replace(result, method="o-dc")).count("Try --method auto --security no-worse.") == 1


@pytest.mark.parametrize("level", ["none", "connected", "no-worse", "n-1"])
def test_a_screened_audit_is_never_called_secure(results, level):
    harmless = dict.fromkeys(("new_bridges", "worsened_lines", "worsened_buses", "newly_unsolved"), ())
    full = with_report(results["improved"], level=level, met=level != "none" or None, worse=False, **harmless)
    screened = with_report(full, complete=False)
    assert re.search(r"is (no less|n-1) secure", str(full))
    for shown in (str(screened), screened._repr_html_()):
        assert not re.search(r"\bsecure\b", shown)
        assert "only screened" in shown


def test_the_json_has_the_promised_keys_and_the_attribute_the_same_values(results):
    result = results["improved"]
    security = result.to_dict()["security"]
    assert [security[key] for key in ("level", "outages", "complete", "worse")] == ["none", 4, True, True]
    assert security["before"].keys() == security["after"].keys()
    assert security["after"].keys() >= {"worst_loading_percent", "overloaded", "splitting", "unsolved"}
    assert (security["before"]["splitting"], security["after"]["splitting"]) == ([5, 6], [1, 3, 5, 6])
    assert result.security.after.splitting == (1, 3, 5, 6)


def test_the_limits_that_bind_are_named(results):
    result = results["secure"]
    dearest = result.security.binding[0]
    assert re.search(
        rf"Limits that bind.*\n.*\n.* line {dearest.line} \(bus \d to \d\) +{dearest.outage} \(", str(result)
    )
    table = result.outage_table()
    assert table.loc[dearest.outage, "binding"]
    assert table["worst_loading_percent_after"].max() == pytest.approx(100, abs=0.5)


def test_each_flag_that_is_offered_does_go_on(results):
    result = results["insecure"]
    flags = [shlex.split(line) for line in str(result).splitlines() if line.startswith("  --")]
    assert [flag for flag, _ in flags] == ["--skip-outages", "--security"]
    assert "4" in flags[0][1].split(",")  # it was skipped already
    for flag, value in flags:
        options = {"security": "n-1", flag[2:].replace("-", "_"): [value] if flag == "--skip-outages" else value}
        assert pydcots.evaluate(result.network, **options).cost is not None


def test_an_outage_without_a_solution_has_no_loading_and_is_called_unsafe(results):
    result = results["unchanged"]
    first, *others = result.security.after.by_outage
    lost = type(first)(name=first.name, lines=first.lines, status=type(first.status).UNSOLVED)
    result = with_report(result, after=replace(result.security.after, by_outage=(lost, *others)))
    assert re.search(r"Unsolved outages +1 .*not safe", str(result))
    row = result.outage_table().loc[first.name]
    assert (row["status_after"], np.isnan(row["worst_loading_percent_after"])) == ("unsolved", True)


def test_the_outage_table_says_what_is_cut_off(results):
    table = results["improved"].outage_table()
    assert table["cut_off_buses_before"].tolist() == [0, 0, 0, 0]
    assert table["cut_off_buses_after"].tolist() == [1, 0, 2, 0]


def test_the_plot_sets_each_line_before_against_after():
    result = pydcots.evaluate("case5_pjm", opened=[5])
    dots = np.vstack([marks.get_offsets() for marks in result.plot("security").axes[0].collections])
    worst = result.branch_table()[["worst_loading_percent_before", "worst_loading_percent_after"]].fillna(0)
    assert sorted(map(tuple, dots)) == sorted(map(tuple, worst.to_numpy()))


def test_pypower_finds_the_worst_loadings_from_the_csv_files_alone(tmp_path):
    """With all of Pmax at one unit, sharing the losses by Pmax is what PYPOWER's one slack bus does."""
    pypower = pytest.importorskip("pypower.api")
    case = pydcots.load_case("case14_ieee").source
    gen = case.gen.copy()
    gen[1, Gen.PMAX] = 0
    given = {"version": "2", "baseMVA": 100.0, "bus": case.bus, "branch": case.branch, "gencost": case.gencost}
    pydcots.evaluate(given | {"gen": gen}, opened=[19], emergency_rating=1.1).write_tables(tmp_path)
    buses, units, lines, outages = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0) for name in ("buses", "generators", "branches", "outages")
    )
    bus = case.bus.copy()
    bus[:, [Bus.PD, Bus.QD]] = buses[["load_mw", "load_mvar"]]
    gen[:, [Gen.PG, Gen.VG]] = units[["p_mw_after", "voltage_pu_after"]]
    loadings = {}
    for name, outage in outages[outages["status_after"] == "solved"].iterrows():
        branch = case.branch.copy()
        branch[:, Branch.STATUS] = ~lines["opened"] & (lines.index != outage["lines"])
        if outage["cut_off_buses_after"]:
            continue
        state = given | {"bus": bus, "gen": np.pad(gen, [(0, 0), (0, 11)]), "branch": branch}
        flows = pypower.runpf(state, pypower.ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13:17]
        loadings[name] = 100 * np.hypot(flows[:, ::2], flows[:, 1::2]).max(axis=1) / lines["emergency_rating_mva"]
    loadings = pd.DataFrame(loadings)
    assert loadings.shape[1] > 12
    assert outages.loc[loadings.columns, "worst_loading_percent_after"].tolist() == pytest.approx(
        loadings.max().tolist()
    )
    busiest = lines["worst_loading_percent_after"].idxmax()
    assert lines.loc[busiest, "worst_outage_after"] == loadings.loc[busiest].idxmax()
