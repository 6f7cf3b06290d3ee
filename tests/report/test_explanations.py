"""What a result says of congestion, prices on overloads, splits, second choices and corrective actions."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pydcots
from pydcots.outcome.congestion import LineOverload, PricedCost, PricedReport
from pydcots.outcome.records import Alternative, Obstacle, Rejected, Relief, Step
from pydcots.report.storage.result_file import decode_result, encode_result


def priced_at(result, before, after):
    def parts(generation, overloads):
        lines = [LineOverload(line=line, outage="x", flow_mva=mva, rating_mva=0) for line, mva in overloads.items()]
        return PricedCost(generation_cost=generation, overload_mva=sum(overloads.values()), overloads=tuple(lines))

    return replace(result, priced=PricedReport.of(2000, parts(*before), parts(*after)))


@pytest.mark.parametrize(
    ("after", "said"),
    [
        (
            (154_243, {1: 182.6}),
            "Generation costs 1,722 $/h less, and overloads after outages fall from 193 to 183 MVA.",
        ),
        (
            (160_874, {1: 188.0}),
            "Generation costs 4,909 $/h more, but overloads after outages fall from 193 to 188 MVA.",
        ),
        ((150_000, {1: 193.9}), "costs 5,965 $/h less, but overloads after outages rise from 193.4 to 193.9 MVA."),
        ((150_000, {1: 100.0, 4: 20.0}), "to 120 MVA. Newly overloaded after an outage: Return."),
    ],
)
def test_a_priced_verdict_keeps_its_two_parts_apart(results, after, said):
    verdict = priced_at(results["priced"], (155_965, {1: 193.4}), after).to_dict()["verdict"]
    assert said in verdict
    assert not re.search(r"saves|secure", verdict)


def test_an_overload_too_small_to_name_is_not_denied(results):
    slight = PricedCost(generation_cost=1.0, overload_mva=0.01)
    result = replace(results["priced"], priced=replace(results["priced"].priced, before=slight, after=slight))
    assert "no outage overloads a line by as much as 0.05 MVA" in result.to_dict()["verdict"]


def test_a_priced_cost_that_is_not_the_sum_of_its_parts_is_refused(results):
    stored = encode_result(results["priced"])
    assert stored["cost"] > stored["solution_after"]["cost"] == stored["priced"]["after"]["generation_cost"]
    stored["priced"]["after"]["overload_mva"] += 1
    with pytest.raises(pydcots.InputError, match="'cost' is not the sum of its parts"):
        decode_result(stored)


def test_the_limits_are_ranked_with_both_sides(results):
    result = results["priced"]
    table, summary = result.constraint_table(), result.to_dict()["congestion"]
    dearest = table[["marginal_cost_before", "marginal_cost_after"]].max(axis=1)
    assert dearest.round(2).is_monotonic_decreasing
    for side in ("before", "after"):
        binding = table[table[f"marginal_cost_{side}"] > 0]
        assert set(zip(binding["line"], binding["outage"], binding[f"marginal_cost_{side}"], strict=True)) == {
            (limit["line"], limit["outage"] or "", limit["marginal_cost"]) for limit in summary[side]["constraints"]
        }
    assert len(table) == 3
    assert re.search(r"by shadow price:\n.*\n.*\(Dam to City\) +none \(intact grid\)", str(result))


def test_over_a_profile_a_limit_has_its_hours_and_dollars(results):
    limit = results["day"].constraint_table().loc[1]
    assert limit[["line", "hours_before", "hours_after", "total_cost_after"]].tolist() == [2, 15, 0, 0]
    assert limit["total_cost_before"] == pytest.approx(15 * limit["marginal_cost_before"] * 50, rel=1e-3)
    assert f"{limit['total_cost_before']:,.0f}" in str(results["day"])


def test_a_step_says_what_it_relieves(results):
    first, second = results["stepwise"].steps
    relief = Relief(line=3, outage="line 1", mva=12.34, marginal_cost_before=31.4, marginal_cost_after=0)
    result = replace(results["stepwise"], steps=(replace(first, relieves=(relief,)), second))
    for shown in (str(result), result._repr_html_()):
        assert re.search(r"Relieves line 3 .* by 12.3 MVA after the loss of line 1: .* from 31.40 to 0 \$/MVAh", shown)
    assert result.action_table()["relieves"].tolist() == ["line 3 by 12.3 MVA after the loss of line 1", ""]


def test_second_choices_and_rejected_candidates_are_shown_and_stored(results):
    other = Alternative(opened=(4,), splits=results["split"].splits, cost=2000.0, reason="best without line 1")
    ruled_out = Rejected(opened=(1,), cost=None, obstacle=Obstacle.NEW_BRIDGE, reason="it makes line 3 a bridge")
    result = replace(results["stepwise"], alternatives=(other,), rejected=(ruled_out,))
    saving = result.base_cost - 2000
    assert re.search(
        rf"best without line 1 +2,000.00 +{saving:.2f} +open Return .*; split bus 30 \(City\)", str(result)
    )
    assert re.search(r"open line 1 .* it makes line 3 a bridge", str(result))
    assert "assumes two busbars" in str(result)
    stored = encode_result(result)
    assert (decode_result(stored).alternatives, decode_result(stored).rejected) == ((other,), (ruled_out,))
    stored["alternatives"][0]["opened"] = [99]
    with pytest.raises(pydcots.InputError, match="'alternatives' names line 99"):
        decode_result(stored)


def test_a_split_is_in_the_json_and_the_actions(results, tmp_path):
    result = results["split"]
    expected = {"bus": 30, "new_bus": 61, "lines": [4, 5], "generators": [], "load": True, "shunt": False}
    assert result.to_dict()["splits"][0].items() >= expected.items()
    assert "assumes two busbars" in str(result)
    step = Step(line=None, from_bus=30, to_bus=61, cost=result.cost, stage="x", action="split", split=result.splits[0])
    stepwise = decode_result(encode_result(replace(result, steps=(step,))))
    assert stepwise.steps == (step,)
    replace(result, steps=(step,)).write_tables(tmp_path)
    row = pd.read_csv(tmp_path / "actions.csv", index_col="step").loc[1]
    assert row[["action", "name", "moves"]].tolist() == ["split", "bus 30 (City)", "Return; line 5; load"]
    assert (row["moves_circuits"], row["saving"]) == ("30:20:2; 30:45:1", pytest.approx(result.saving))


def test_a_real_coupler_is_named_and_nothing_is_assumed(results):
    result = results["stepwise"]
    other = Alternative(opened=(), splits=(replace(results["split"].splits[0], coupler="Q7"),), cost=1.0, reason="x")
    assert "split bus 30 (City) by opening Q7" in str(replace(result, alternatives=(other,)))
    assert "assumes" not in str(replace(result, alternatives=(other,)))


def test_the_tables_balance_at_both_busbars(results):
    result = results["split"]
    buses, lines = result.bus_table(), result.branch_table()
    sent = lines.groupby("from_bus_after")["p_from_mw_after"].sum()
    received = (lines["p_from_mw_after"] - lines["loss_mw_after"]).groupby(lines["to_bus_after"]).sum()
    surplus = (buses["generation_mw_after"] - buses["load_mw_after"]).dropna().sort_index()
    pd.testing.assert_series_equal(sent.sub(received, fill_value=0), surplus, check_names=False, atol=1e-4)
    assert buses.loc[61, ["split_from", "load_mw", "load_mw_after"]].tolist() == [30, 0, 100]
    assert np.isnan(buses.loc[61, "price_before"])
    assert lines.loc[4, "angle_deg_after"] == pytest.approx(np.subtract(*buses.loc[[61, 20], "angle_deg_after"]))


def test_the_substation_is_drawn_with_each_element_on_its_busbar(results):
    (axes,) = results["split"].plot("splits").axes
    second = [text.get_text() for text in axes.texts if text.get_position()[0] > 0.1]
    first = [text.get_text() for text in axes.texts if text.get_position()[0] < -0.1]
    assert [label.split(" to ")[0] for label in second] == ["Return", "line 5", "load, 100.0 MW"]
    assert len(first) == 3
    assert first[-1] == "line 6 to bus 50 (Farm)"


def test_the_actions_have_the_files_own_ends_and_circuits(results):
    table = results["stepwise"].action_table()
    assert table.loc[2, ["action", "name", "line", "from_bus", "to_bus", "circuit"]].tolist() == [
        *("open", "Return", 4, 30, 20, "2")
    ]
    assert table["saving"].sum() == pytest.approx(results["stepwise"].saving)
    assert results["unchanged"].action_table().columns.tolist() == table.columns.tolist()


def test_every_outage_that_overloads_has_its_actions_or_says_that_there_is_none(results, tmp_path):
    result = results["audited"]
    table, outages = result.corrective_table(), result.outage_table()
    assert set(table.index) == set(outages.index[outages["overload_mva_after"] > 0.1])
    assert table.loc["line 1", "action"] == "no useful action"
    best = table[table["rank"] == 1].loc["line 3"]
    assert (best["action"], best["line"], best["overload_mva_after"]) == ("open", 2, 0)
    assert re.search(r"\n  line 1 .* no useful action\n", str(result))
    for _ in range(2):  # The second time, it must know the files as its own.
        result.write_tables(tmp_path)
    assert not any(name.startswith("=") for name in pd.read_csv(tmp_path / "corrective.csv")["name"].dropna())
    with pytest.raises(pydcots.InputError, match="--corrective"):
        results["improved"].corrective_table()


def test_an_outage_that_time_left_out_is_not_said_to_have_no_action(results):
    result = results["audited"]
    untried = tuple(replace(each, actions=(), tried=None) for each in result.security.corrective)
    result = replace(result, security=replace(result.security, corrective=untried))
    assert "no useful action" not in str(result)
    assert set(result.corrective_table()["action"]) == {"not tried, for lack of time"}


def test_an_audit_shows_no_cost(results):
    result = results["audited"]
    assert "$/" not in str(result)
    assert result.generator_table()["cost_after"].isna().all()
    assert result.generator_table().loc[2, "p_mw_after"] == pytest.approx(55)
