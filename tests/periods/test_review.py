"""What is said of each period, against separate runs on grids that were edited by hand."""

import numpy as np
import pandas as pd
import pytest
from periods.five_buses import case, edited, grid

import pydcots
from pydcots.periods import examination

GRID = grid()
WINDY = pd.DataFrame(
    {"time": ["calm", "gale", "night"], "load": [1.0, 0.9, 0.5], "gen 3": [0, 80, 80], "hours": [2, 3, 5]}
)
POINTS = [(1.0, 0), (0.9, 80), (0.5, 80)]


def test_each_period_has_the_loading_and_the_congestion_of_its_own_run():
    result = pydcots.evaluate(GRID, opened=[4], profile=WINDY, emergency_rating="A")
    alone = [pydcots.evaluate(edited(*point), opened=[4], emergency_rating="A") for point in POINTS]
    for side in ("before", "after"):
        table, audits = result.period_table(), [getattr(each.security, side) for each in alone]
        congestion = [getattr(each.congestion, side) for each in alone]
        costs = [each.cost for each in congestion]
        assert table[f"worst_loading_percent_{side}"].tolist() == pytest.approx(
            [each.worst_loading_percent for each in audits], rel=1e-3
        )
        assert table[f"congestion_cost_{side}"].tolist() == pytest.approx(costs, abs=0.01)
        assert getattr(result.congestion, side).cost == pytest.approx(np.average(costs, weights=WINDY.hours), abs=0.01)
    (limit,) = result.congestion.before.constraints
    binding = [(hours, each.congestion.before.constraints) for hours, each in zip(WINDY.hours, alone, strict=True)]
    assert limit.hours == sum(hours for hours, limits in binding if limits)
    assert limit.total_cost == pytest.approx(
        sum(hours * limits[0].rent for hours, limits in binding if limits), rel=1e-3
    )
    wind = [each.generator_table().loc[3, "p_mw_before"] for each in alone[1:]]
    assert result.congestion.before.curtailed_mwh == pytest.approx(3 * (80 - wind[0]) + 5 * (80 - wind[1]), abs=0.01)


def test_the_worst_period_is_shown_and_not_the_one_with_the_highest_load():
    profile = pd.DataFrame({"time": ["peak", "hydro"], "load": [1.0, 0.9], "gen 1": [100, 300]})
    result = pydcots.evaluate(GRID, profile=profile)
    assert result.periods.shown == result.periods.worst == 2
    assert result.security.after.worst_loading_percent == pytest.approx(
        result.period_table()["worst_loading_percent_after"].max(), rel=1e-3
    )
    asked = pydcots.evaluate(GRID, profile=profile, show_period="peak")
    assert (asked.periods.shown, asked.periods.worst, asked.cost) == (1, 2, result.cost)
    assert asked.generator_table().loc[1, "p_mw_after"] == pytest.approx(100, abs=1e-3)


def test_a_period_that_cannot_be_shown_is_named():
    result = pydcots.evaluate(GRID, profile=pd.DataFrame({"load": [1, 2.4]}), show_period=2)
    assert result.periods.shown == 1
    assert any("Period 2 is not the one shown" in note for note in result.notes)


def test_a_sample_of_the_periods_is_said_to_be_one(monkeypatch):
    monkeypatch.setattr(examination, "_SECONDS_A_PERIOD", 1.0)
    profile = pd.DataFrame({"load": np.linspace(0.9, 1.3, 20)})
    sampled, full = (pydcots.evaluate(GRID, profile=profile, audit=audit) for audit in (None, "full"))
    assert (sampled.periods.examined < 10, full.periods.examined) == (True, 20)
    assert [any("Another may be worse" in note for note in each.notes) for each in (sampled, full)] == [True, False]
    assert sampled.congestion.before.cost == pytest.approx(full.congestion.before.cost, rel=0.15)


def test_a_period_without_a_solution_gives_its_cause_and_one_at_the_minimum_a_warning():
    changed = case()
    changed["gen"][:2, 9] = 60, 30
    profile = pd.DataFrame({"load": [0.3, 0.5, 1, 3], "gen 3": [0, 80, 0, 0]})
    changed["gencost"][2, 4:] = 0
    result = pydcots.evaluate(changed, profile=profile)
    causes = [period.cause for period in result.periods.periods]
    assert "minimum generation, 90 MW, is more than the load of 60 MW" in causes[0]
    assert causes[1:3] == ["", ""]
    assert "can make 500 MW, which is less than the load of 600 MW" in causes[3]
    assert [note for note in result.notes if "at its minimum in period 2." in note]


def guarded_case():
    """Two more lines, so that line 4 can open and leave no bridge. Line 6 has a low emergency rating."""
    changed = case()
    changed["branch"] = np.vstack([changed["branch"], [[3, 5, 0.1, 1.0, 0, 100, 400, 400, 0, 0, 1, -60, 60]]])
    changed["branch"] = np.vstack([changed["branch"], [[4, 5, 0.02, 0.1, 0, 100, 400, 400, 0, 0, 1, -60, 60]]])
    changed["branch"][5, 7] = 40
    return changed


def test_a_plan_keeps_an_ac_solution_in_a_period_that_is_left_out_as_insecure():
    options = {"security": "n-1", "switchable": [4], "jobs": 1}
    day = pd.DataFrame({"load": [1.0, 1.7]})
    assert pydcots.solve(guarded_case(), profile=day[:1], **options).opened == (4,)
    assert pydcots.solve(guarded_case(), profile=day, **options).opened == ()
    result = pydcots.evaluate(guarded_case(), opened=[4], profile=day, security="n-1")
    (peak,) = result.periods.left_out
    assert (result.status, peak.base_status, peak.status) == ("no_ac_solution", "insecure", "no_ac_solution")


@pytest.mark.parametrize("wind", [(0, 0), (0, 40)])
def test_a_split_moves_the_same_unit_in_every_period(wind):
    changed = guarded_case()
    changed["gen"], changed["gencost"] = changed["gen"][::-1], changed["gencost"][::-1]
    changed["gen"][1, 0] = 5
    del changed["gen_name"]
    result = pydcots.evaluate(changed, splits="5=5,6,gen 2", profile=pd.DataFrame({"load": [1.0, 1.1], "gen 1": wind}))
    for period, (load, available) in zip(result.periods.periods, zip((1.0, 1.1), wind, strict=True), strict=True):
        point = changed | {"bus": changed["bus"].copy(), "gen": changed["gen"].copy()}
        point["bus"][:, 2:4] *= load
        point["gen"][0, 7:9] = available > 0, available
        assert period.cost == pytest.approx(pydcots.evaluate(point, splits="5=5,6,gen 2").cost, rel=1e-6)
    assert result.splits[0].generators == (2,)
    assert result.generator_table().loc[2, "p_mw_after"] >= 10 - 1e-3


def test_a_listed_outage_of_a_unit_that_only_the_profile_starts_is_studied():
    result = pydcots.evaluate(GRID, profile=WINDY, outages=["gen 3", "1"], show_period="gale")
    alone = pydcots.evaluate(edited(0.9, 80), outages=["gen 3", "1"])
    assert result.security.generator_outages == 1
    loadings = [each.outage_table()["worst_loading_percent_after"].tolist() for each in (result, alone)]
    assert loadings[0] == pytest.approx(loadings[1], rel=1e-3)
    assert pydcots.evaluate(GRID, profile=WINDY, outages="gen 3", security="n-1").cost is not None
