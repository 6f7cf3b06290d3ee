"""`out_of_service`, against a file in which those lines are switched off."""

import pytest
from periods.five_buses import case

import pydcots


def without(*rows):
    changed = case()
    changed["branch"][[row - 1 for row in rows], 10] = 0
    return changed


def test_the_baseline_is_the_grid_without_those_lines(tmp_path):
    result, edited = pydcots.solve(case(), out_of_service="2:3", jobs=1), pydcots.solve(without(3), jobs=1)
    assert (result.base_cost, result.cost, result.opened) == (edited.base_cost, edited.cost, edited.opened)
    result.save(tmp_path / "result.json")
    assert pydcots.load_result(tmp_path / "result.json").out_of_service == (3,)


def test_they_are_never_closed_again():
    assert pydcots.solve(without(1), closable="all", jobs=1).closed == (1,)
    assert pydcots.solve(case(), out_of_service=[1], closable="all", jobs=1).closed == ()
    with pytest.raises(pydcots.InputError, match="both to --out-of-service and to --close"):
        pydcots.evaluate(case(), out_of_service=[3], closed=[3])


def test_load_that_they_cut_off_is_named():
    with pytest.raises(pydcots.InputError, match=r"(?s)without the lines of --out-of-service.*bus 5"):
        pydcots.evaluate(case(), out_of_service=[5, 6])
