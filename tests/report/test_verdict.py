"""An operator acts on the word "secure". Each test is a way in which it could be false."""

import html
import re
import shlex
from dataclasses import replace

import pandas as pd
import pytest

import pydcots
from pydcots.report.page.html import render_page


def verdict(result):
    """It is the same in the JSON, the text and the headline of a notebook's card."""
    said = result.to_dict()["verdict"]
    assert said in str(result)
    headline = result._repr_html_().partition('class="verdict">')[2].partition("</p>")[0]
    assert html.unescape(re.sub("<.*?>", " ", headline)).split() == said.split()
    return said


def with_report(result, **changes):
    return replace(result, security=replace(result.security, **changes))


@pytest.fixture(scope="module")
def reliability_test_system():
    return pydcots.evaluate("case24_ieee_rts", security="n-1", skip_outages=[10])


def test_it_says_what_was_not_studied(reliability_test_system):
    assert verdict(reliability_test_system).endswith(
        "Not studied: line 10 (skipped); 1 radial line; generator outages."
    )


def test_it_counts_the_outages_that_take_a_unit_past_its_reactive_limits(reliability_test_system):
    number = (reliability_test_system.outage_table()["past_reactive_limits_after"] > 0).sum()
    assert number > 18
    assert f"{number} outages take a unit past its reactive limits" in verdict(reliability_test_system)


def test_load_that_is_lost_stands_in_the_same_sentence_as_the_word_secure(tmp_path):
    (tmp_path / "list.csv").write_text("name,rows\ntower,1 4\n")  # both lines of bus 2, which has 300 MW of load
    secure = verdict(pydcots.evaluate("case5_pjm", security="n-1", outages=tmp_path / "list.csv"))
    assert re.search(r"n-1 secure[^.]*, except that the loss of tower [^.]* cuts off 300 MW of load", secure)
    assert "4 lines not in the list" in secure
    assert "cuts off 300 MW of load" in verdict(pydcots.evaluate("case5_pjm", outages=tmp_path / "list.csv"))


def test_it_says_which_flows_have_no_limit(results):
    assert "No limit applies to 4 unmonitored lines." in verdict(
        pydcots.evaluate("case5_pjm", security="n-1", monitored=[1, 2])
    )
    assert "No limit applies to 1 line with no rating." in verdict(results["priced"])


def test_generator_outages_are_counted_once_they_are_studied(results):
    result = results["audited"]
    assert "generator outages" not in verdict(result)
    assert "7 (3 of generators)" in str(result)
    assert "covers branch and generator outages" in str(result)
    assert result.outage_table().loc["Hydro", ["lines", "generators"]].tolist() == ["", "1"]


def test_an_empty_list_of_outages_earns_nothing():
    result = pydcots.evaluate("case5_pjm", security="n-1", skip_outages="1-6")
    assert "secure" not in verdict(result)
    assert "No outage was studied" in verdict(result)


def test_no_worse_says_what_it_compares_and_what_that_hides(results):
    harmless = dict.fromkeys(("new_bridges", "worsened_lines", "worsened_buses", "newly_unsolved"), ())
    result = with_report(
        results["improved"], level="no-worse", met=True, worse=False, newly_overloaded_pairs=3, **harmless
    )
    assert "no less secure than the unswitched grid, by each line's worst loading" in verdict(result)
    assert "3 outage and line pairs are newly over a rating" in verdict(result)


def test_a_period_that_is_left_out_is_in_the_headline(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    day = pd.DataFrame({"load": [0.8, 1.0, 5.0]})
    result = pydcots.evaluate("case5_pjm", security="n-1", profile=day, jobs=1)
    assert "It is n-1 secure in 2 of 3 periods" in verdict(result)
    assert "1 of 3 periods is left out." in render_page(result).partition("<h1>")[2].partition("</h1>")[0]
    assert "less than the load" in result.period_table().loc[3, "cause"]


def test_the_worst_period_is_named_whichever_is_shown(results):
    day = pd.DataFrame({"load": [0.5, 1.0]})
    result = pydcots.evaluate(results["unchanged"].network, profile=day, show_period=1, jobs=1)
    worst = result.period_table().loc[2, "worst_loading_percent_after"]
    assert worst > result.security.after.worst_loading_percent + 10
    assert f"The worst loading after an outage is {worst:.0f}%, in period 2." in verdict(result)


def test_a_relaxed_limit_comes_with_its_rating(results):
    result = results["secure"]
    limit = replace(result.security.binding[0], value=436.9, limit=436.9, rating=320.3)
    assert "(limit 436.9, rated 320.3)" in str(replace(with_report(result, binding=(limit,)), congestion=None))
    side = result.congestion.after
    side = replace(side, constraints=(replace(side.constraints[0], limit_mva=436.9, rating_mva=320.3),))
    assert "436.9, rated 320.3" in str(replace(result, congestion=replace(result.congestion, after=side)))


@pytest.mark.parametrize("stored_name", [True, False])
def test_the_rating_is_named_for_the_column_that_was_used(results, stored_name):
    result = results["improved"]  # Its RATE_C is empty.
    assert "(of RATE_A," in str(result if stored_name else with_report(result, rating_name=""))


def test_a_defeating_generator_outage_can_be_skipped_as_offered():
    options = {"security": "n-1", "generator_outages": True, "emergency_rating": 2}
    result = pydcots.evaluate("case5_pjm", **options)  # The others cannot make up for gen 5's 600 MW.
    (offer,) = [shlex.split(line) for line in str(result).splitlines() if line.startswith("  --skip")]
    assert "gen 5" in offer
    assert pydcots.evaluate("case5_pjm", **options, skip_outages=offer[1::2]).cost is not None


def test_an_audit_is_called_secure_only_if_nothing_at_all_is_broken(results):
    network = results["audited"].network
    assert verdict(results["audited"]).startswith("At the given dispatch, the grid is not n-1 secure. Outages overload")
    secure = pydcots.audit(network, emergency_rating=2)
    assert "the grid is n-1 secure, with 4 outages checked on AC" in verdict(secure)
    assert "$" not in verdict(secure)
    assert "is n-1 secure" not in verdict(with_report(secure, complete=False))
    with_bridges = pydcots.audit(network, opened=[2], emergency_rating=2)
    assert not with_bridges.security.after.overloaded
    assert "is not n-1 secure" in verdict(with_bridges)
    overloaded = pydcots.audit(network, opened=[3], emergency_rating=9)
    assert re.search(r"not n-1 secure.*Before any outage, 1 line is overloaded", verdict(overloaded))
    assert overloaded.security.worse is False  # After an outage, nine times the rating holds.
    assert "no less secure" not in verdict(overloaded)
    assert "none (intact grid)" in str(overloaded)


def test_a_bound_that_ignores_the_level_is_no_finding(results):
    result = replace(results["secure"], lower_bound=1000.0)
    assert "No plan can cost less" not in str(result)
    assert re.search(r"Lower bound +1,000.00 \$/h \(it ignores the security level", str(result))


def test_a_notebook_shows_a_summary_of_the_audit(reliability_test_system):
    assert len(repr(reliability_test_system.security)) < 400
