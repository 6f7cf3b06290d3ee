import json
import math
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pydcots
from pydcots.engines.verification import Violation
from pydcots.outcome.records import StepStatus
from pydcots.report.amounts import Money, percent, percent_rounded_up, ranges


def words(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("improved", r"Opening 2 lines saves [\d,.]+ \$/h \([\d.]+%\)\."),
        ("unchanged", r"With no line opened, the grid costs [\d,.]+ \$/h\."),
        ("dearer", r"Opening 1 line costs [\d,.]+ \$/h \([\d.]+%\) more than no switching\."),
        ("restored", r"Opening 2 lines gives an AC solution, where none was found without switching\."),
        ("islanded", r"Opening 1 line splits the grid into 2 islands\."),
        ("no_ac_solution", r"No AC solution found with 1 line open, which splits the grid into 2 islands\."),
        ("insecure", r"No dispatch found that keeps the security level n-1 with all lines closed\."),
        ("closing", r"Opening 1 line and closing 1 saves "),
        ("no_plan", r"No plan: the search stopped at the time limit\."),
        ("never_solved", r"No AC solution found with all lines closed\."),
    ],
)
def test_each_verdict_has_its_sentence(results, name, verdict):
    assert re.match(verdict, str(results[name]).splitlines()[2])


def test_every_result_prints_its_costs_and_times_and_no_control_character(any_result):
    text = str(any_result)
    assert all(line.isprintable() for line in text.split("\n"))
    assert not re.search(r"\b(None|nan|inf)\b", text)
    for cost in filter(None, (any_result.cost, any_result.base_cost)):
        assert f"{cost:z,.2f} $/h" in text
    assert all(phase in text for phase in any_result.phase_seconds)


def test_a_turned_parallel_line_keeps_the_ends_and_names_of_the_file(results):
    result = results["improved"]
    assert result.network.branches.flipped[3]
    assert re.search(r"open +Return \(City to .*; bus 30 to 20\)", str(result))
    line = result.to_dict()["lines"][1]
    assert (line["line"], line["from_bus"], line["to_bus"], line["label"]) == (4, 30, 20, "Return")


def test_steps_show_their_cost_and_saving(results):
    result = results["stepwise"]
    first, second = result.steps
    expected = ["2", "open", "Return", f"{second.cost:,.2f}", f"{first.cost - second.cost:,.2f}"]
    assert expected in [line[:3] + line[-2:] for line in words(str(result))]
    assert "descent" not in str(result)
    assert sum(step["saving"] for step in result.to_dict()["steps"]) == pytest.approx(result.saving)


def test_a_step_without_a_solution_is_marked(results):
    assert re.search(r"1 +open +Return .* no AC solution found", str(results["restored"]))


def test_a_time_limit_is_never_called_optimal(results):
    assert "optimal" in str(results["trained"])
    assert "optimal" not in str(replace(results["trained"], termination="time_limit"))


@pytest.mark.parametrize(("amount", "flagged"), [(1e-8, False), (1e-3, True), (math.nan, True)])
def test_a_violation_beyond_the_tolerance_stands_out(results, amount, flagged):
    violation = Violation(amount=amount, constraint="thermal limit", element="line 3")
    assert ("ABOVE the tolerance" in str(replace(results["improved"], violation=violation))) == flagged


def test_a_small_share_is_not_rounded_to_nothing():
    assert [percent(share) for share in (44.008, 0.0042, 0)] == ["44.01%", "0.0042%", "0.00%"]


def test_the_summary_is_strict_json_with_the_promised_keys(any_result):
    summary = replace(any_result, bound=-math.inf).to_dict()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert (summary["format_version"], summary["opened"], summary["bound"]) == (1, list(any_result.opened), None)
    for key in ("status", "seconds", "cost", "base_cost", "method", "engine", "objective"):
        assert summary[key] == getattr(any_result, key)


@pytest.mark.parametrize(
    ("status", "said"),
    [(StepStatus.OUT_OF_TIME, "not solved, for lack of time"), (StepStatus.INSECURE, "does not keep the level")],
)
def test_a_step_without_a_cost_says_why(results, status, said):
    first, second = results["stepwise"].steps
    result = replace(results["stepwise"], steps=(replace(first, cost=None, status=status), second))
    legend = " ".join(text.get_text() for text in result.plot("steps").axes[0].get_legend().get_texts())
    for shown in (str(result), result._repr_html_(), legend):
        assert said in shown.lower()
        assert "no ac solution" not in shown.lower()
    assert [step["status"] for step in result.to_dict()["steps"]] == [status.value, "solved"]


def test_steps_say_open_or_close(results):
    result = results["closing"]
    assert re.search(
        r"1 +close +line 7 \(Dam to bus 45; bus 10 to 45\).*\n +2 +open .*\(Dam to City; bus 10 to 30\)", str(result)
    )
    summary = result.to_dict()
    assert (summary["opened"], summary["closed"], summary["closed_lines"][0]["to_bus"]) == ([2], [7], 45)
    assert [step["action"] for step in summary["steps"]] == ["close", "open"]


def test_the_text_says_whether_a_pool_was_priced(results):
    pooled = results["trained"]
    mixed = replace(pooled, settings={"as_published": True}, candidates=pooled.candidates[:1] * 3)
    published = replace(mixed, training=replace(pooled.training, as_published=True))
    assert "as published" not in str(mixed)  # Its parameters were trained our way.
    assert re.search(r"a pool of \d+ plans? was priced", str(pooled))
    assert "as published: the MILP's best plan for each of 3 penalties, and the cheapest on AC" in str(published)
    assert "pool" not in str(published) + str(results["stepwise"])


def test_the_bound_is_rounded_down_and_the_gap_up(results):
    result = replace(results["improved"], cost=670_600.0, lower_bound=667_646.9)
    assert result.optimality_gap_percent == pytest.approx(0.44037, rel=1e-4)
    assert "No plan can cost less than 667,646 $/h, so this one is within 0.5% of the best." in str(result)
    assert "the best that the limits set on switching allow" in str(replace(result, settings={"max_open": 0}))
    assert "No plan can" not in str(results["improved"])


@given(st.floats(1e-9, 1e12), st.sampled_from([-1, 1]))
def test_rounding_never_makes_a_bound_false(size, sign):
    shown = float(Money.fitting([size]).rounded_down(sign * size).replace(",", ""))
    assert sign * size - 1.001e-4 * size <= shown <= sign * size
    assert size <= float(percent_rounded_up(size).replace(",", "").rstrip("%")) <= size + 0.101


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_costs_in_thousands_or_millions_keep_their_digits(results, grid_maker, unit):
    dollars = results["improved"]
    result = pydcots.evaluate(grid_maker(slopes=[slope / unit for slope in (10, 40, 50, 1)]), opened=[2, 4])
    printed = [float(amount) * unit for amount in re.findall(r"([\d.]+) \$/h", str(result))]
    assert printed[:3] == pytest.approx([dollars.saving, dollars.base_cost, dollars.cost], rel=1e-3)


def test_a_long_list_of_periods_is_cut_short():
    assert ranges([9, 3, 7, 8]) == "3, 7-9"
    assert ranges(range(0, 100, 2)) == "0, 2, 4, 6, 8, 10, 12, 14, and 42 more"
