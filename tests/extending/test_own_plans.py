"""A user's plans and methods, against `evaluate`."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from periods.five_buses import case, grid

import pydcots

GRID = grid()


def each_line(network):
    return ([line] for line in network.branch_table().index)


def first_lines(network, count):
    return [[line] for line in range(1, count + 1)]


def broken(network):
    raise KeyError("no such column")


def assert_as_evaluated(network, plans, **options):
    table = pydcots.compare(network, plans, **options)
    alone = [
        pydcots.evaluate(network, **(plan if isinstance(plan, dict) else {"opened": plan}), **options) for plan in plans
    ]
    assert table["status"].tolist() == [each.status for each in alone]
    assert table["opened"].tolist() == [each.opened for each in alone]
    assert table["cost"].tolist() == pytest.approx(
        np.array([each.cost for each in alone], float), rel=1e-4, nan_ok=True
    )
    return set(table["status"])


def test_compare_gives_what_evaluate_does_for_every_plan_of_up_to_two_lines():
    plans = [[], *map(list, combinations(range(1, 7), 1)), *map(list, combinations(range(1, 7), 2))]
    assert assert_as_evaluated(GRID, plans) == {"unchanged", "improved", "dearer", "islanded", "no_ac_solution"}


def test_compare_takes_closings_splits_levels_and_profiles():
    changed = case()
    changed["branch"] = np.vstack([changed["branch"], changed["branch"][[2, 4]]])
    changed["branch"][7, 10] = 0
    plans = [{"closed": [8]}, {"opened": "1:3", "closed": [8]}, {"splits": "2=1,3"}, [4]]
    assert_as_evaluated(changed, plans)
    assert "insecure" in assert_as_evaluated(changed, plans, security="n-1")
    assert_as_evaluated(changed, plans[:2], security="priced", emergency_rating="A")
    assert_as_evaluated(changed, plans, profile=pd.DataFrame({"load": [0.7, 1.1]}))


def test_compare_takes_results_and_no_plans():
    result = pydcots.solve(GRID, jobs=1)
    assert pydcots.compare(GRID, [result, result.to_dict()])["cost"].tolist() == pytest.approx([result.cost] * 2)
    assert list(pydcots.compare(GRID, [])["cost"]) == []


@pytest.mark.parametrize(
    ("plans", "complaint"),
    [
        ([3, 5], r"plans\[0\] .*\[\[3, 5\]\]"),
        ([[1], [99]], r"plans\[1\] .*99"),
        ([{"open": [1]}], "the keys 'open'"),
        ([{"opened": [1], "closed": [1]}], "both opens and closes"),
        ("1,2", "a list with an entry for each"),
    ],
)
def test_a_faulty_plan_is_named(plans, complaint):
    with pytest.raises(pydcots.InputError, match=complaint):
        pydcots.compare(GRID, plans)


def test_the_cheapest_of_a_functions_plans_is_checked_audited_and_stored(tmp_path):
    costs = pydcots.compare(GRID, each_line(GRID)).set_index("opened")["cost"]
    result = pydcots.solve(GRID, method=each_line)
    assert (result.method, result.opened, result.termination) == ("each_line", costs.idxmin(), "plans_spent")
    assert result.cost == pydcots.evaluate(GRID, opened=result.opened).cost
    assert (len(result.candidates), result.security.complete) == (6, True)
    result.save(tmp_path / "result.json")
    assert "each_line" in str(pydcots.load_result(tmp_path / "result.json"))


def test_a_functions_plans_keep_the_rules_and_the_level():
    best = pydcots.solve(GRID, method=each_line).opened
    result = pydcots.solve(GRID, method=each_line, keep_closed=best)
    assert result.opened != best
    assert [note for note in result.notes if f"switches line {best[0]}, which the options" in note]
    assert pydcots.solve(GRID, method=each_line, security="connected").opened == (3,)
    assert pydcots.solve(GRID, method=lambda _: [[2]], security="connected").status == "insecure"
    assert pydcots.solve(GRID, method=lambda _: []).status == "no_plan"
    assert pydcots.solve(GRID, method=lambda _: [[1]]).status == "dearer"


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        (broken, "'broken' raised KeyError: 'no such column'"),
        (lambda _: (1 / line for line in [0]), "'<lambda>' raised ZeroDivisionError"),
        (lambda _: None, "'<lambda>' returned None, and not a list of plans"),
        (lambda _: [2, 4], "'<lambda>' returned a plan that cannot be used, as its number 1"),
        (lambda _: [[2], [0]], "number 2.*not 0"),
    ],
)
def test_a_faulty_method_is_named(method, complaint):
    with pytest.raises(pydcots.InputError, match=complaint):
        pydcots.solve(GRID, method=method)


def test_a_study_takes_functions_goes_on_after_one_fails_and_reruns_one_that_changed(tmp_path, capsys):
    runs = pydcots.run_study(GRID, folder=tmp_path, methods=[broken, partial(first_lines, count=2)], jobs=2)
    assert runs["method"].tolist() == ["broken", "first_lines"]
    assert runs["outcome"].tolist() == ["failed", "finished"]
    assert "'broken' raised KeyError" in runs["message"][0]
    assert pydcots.load_result(tmp_path / runs["result_file"][1]).opened == (2,)
    pydcots.run_study(GRID, folder=tmp_path, methods=partial(first_lines, count=2), progress=True)
    assert "Runs to make: 0." in capsys.readouterr().err
    assert pydcots.run_study(GRID, folder=tmp_path, methods=partial(first_lines, count=1))["opened"][0] == "1"

    (axes,) = pydcots.plot_study(runs).axes
    assert axes.lines[0].get_xydata().tolist() == runs[["seconds", "saving_percent"]][1:].to_numpy().tolist()
    assert "broken" in axes.get_xlabel()
    with pytest.raises(pydcots.InputError, match="both called 'first_lines'"):
        pydcots.run_study(GRID, folder=tmp_path, methods=[partial(first_lines, count=n) for n in (1, 2)])


def test_a_grids_tables_are_in_the_users_units_and_are_copies():
    buses, generators, branches = GRID.bus_table(), GRID.generator_table(), GRID.branch_table()
    assert buses.loc[3, ["label", "load_mw", "load_mvar"]].tolist() == ["Town", 100, 20]
    assert generators.loc[2, ["bus", "pmin_mw", "c2", "c1", "c0"]].tolist() == pytest.approx([4, 10, 0.02, 50, 100])
    assert generators["in_service"].tolist() == [True, True, False]
    assert branches.loc[2, ["from_bus", "to_bus", "x_pu", "rating_mva", "tap"]].tolist() == [1, 3, 0.05, 90, 1]
    buses.loc[3, "load_mw"] = 0
    assert GRID.bus_table().loc[3, "load_mw"] == 100
