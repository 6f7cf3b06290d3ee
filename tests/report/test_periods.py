import io
import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd
import pytest


def test_the_total_saving_is_the_sum_over_the_periods_that_count(results):
    result = results["day"]
    table = result.period_table()
    assert table["counted"].tolist() == [True, True, True, False]
    total = ((table["base_cost"] - table["cost"]) * table["hours"]).sum()
    assert [result.total_saving, result.to_dict()["total_saving"], table["total_saving"].sum()] == pytest.approx(
        [total] * 3
    )
    assert f"Over 3 periods (23 h) the plan saves {total:,.2f} $" in str(result)
    assert results["improved"].total_saving is None


def test_dearer_and_left_out_periods_are_named(results):
    text, summary = str(results["day"]), results["day"].to_dict()["periods"]
    assert "It costs more in period 1 (night), by " in text
    assert re.search(r"Left out of both costs, since no AC solution was found .*: period 4 \(flood\)\.", text)
    assert (summary["dearer"], summary["left_out"]) == ([1], [4])


def test_the_other_tables_and_the_audit_say_which_period_they_show(results, tmp_path):
    result = results["day"]
    result.write_tables(tmp_path)
    for name in ("buses", "generators", "branches", "outages"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv")["period"]) == {3}
    assert result.bus_table().loc[30, "load_mw"] == pytest.approx(110)
    assert result.generator_table()["cost_after"].sum() == pytest.approx(result.period_table().loc[3, "cost"])
    assert "In period 3, it is less secure" in str(result)
    assert result.plot("loading").get_suptitle().endswith("period 3 (peak)")
    assert pd.read_csv(tmp_path / "periods.csv")["label"][1].startswith("'=cmd")


def test_the_plot_has_a_bar_for_each_period_that_counts(results):
    bars = sorted(results["day"].plot("periods").axes[0].patches, key=lambda bar: bar.get_x())
    assert [bar.get_height() for bar in bars] == pytest.approx(
        results["day"].period_table()["saving"].dropna().tolist()
    )


def test_a_year_of_hours_gives_a_short_text_and_a_small_plot(results):
    day = results["day"]
    hours = tuple(replace(day.periods.periods[n % 4], number=n + 1, label="2020-08-26 14:00") for n in range(8784))
    year = replace(day, periods=replace(day.periods, periods=hours))
    assert len(str(year)) < len(str(day)) + 500
    figure, picture = year.plot("periods"), io.BytesIO()
    figure.savefig(picture, format="svg")
    assert len(picture.getvalue()) < 300_000
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 3
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))
