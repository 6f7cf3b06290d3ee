"""Corrective actions, against trying every one."""

import numpy as np
import pytest
from grids import paper_grid
from security.referees import grid, pieces, pypower_outage

import pydcots
from pydcots.security import corrective, timing


def left(correction):
    return correction.actions[0].overload_mva if correction.actions else correction.overload_mva


def relief(result):
    return sum(each.overload_mva - left(each) for each in result.security.corrective)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("case24_ieee_rts__api", (15, 3, 1260.5, 1139.5)), ("case73_ieee_rts__api", (34, 12, 2091.7, 1871.4))],
)
def test_the_relief_is_that_of_a_separate_study(name, expected):
    found = pydcots.evaluate(paper_grid(name), corrective=True).security.corrective
    cleared = sum(left(each) < 0.1 for each in found)
    totals = sum(each.overload_mva for each in found), sum(map(left, found))
    assert (len(found), cleared, *np.round(totals, 1)) == expected
    assert [each.overload_mva for each in found] == sorted((each.overload_mva for each in found), reverse=True)


def test_the_actions_are_the_best_that_qualify_by_pypower():
    network = grid("case14_ieee__api")
    result, case = pydcots.evaluate(network, corrective=True), network.source
    solution, rating, bus = result.detail.after, case.branch[:, 7], case.bus
    correction = next(each for each in result.security.corrective if len(each.actions) > 1)

    def excesses(rows):
        found = not pieces(case, rows).any() and pypower_outage(case, 100 * solution.p, solution.vm, solution.va, rows)
        if found:
            return (found[0] - rating).clip(0), np.maximum(
                bus[:, 12] - 0.05 - found[1], found[1] - bus[:, 11] - 0.05
            ).clip(0)
        return None

    flows, voltages = excesses(correction.lines)
    tried = {row: excesses({*correction.lines, row}) for row in range(1, 21) if row not in correction.lines}
    qualify = {
        row: found[0].sum()
        for row, found in tried.items()
        if found and (found[0] <= flows + 0.005 * case.branch[:, 5]).all() and (found[1] <= voltages + 0.002).all()
    }
    best = [row for row in sorted(qualify, key=qualify.get) if qualify[row] < flows.sum() - 0.05][:3]
    assert correction.overload_mva == pytest.approx(flows.sum(), abs=1e-3)
    assert {each.open: each.overload_mva for each in correction.actions} == pytest.approx(
        {row: qualify[row] for row in best}, abs=1e-3
    )


def test_the_estimates_alone_find_nearly_all_of_the_relief(monkeypatch):
    """As they must on a large grid, where few of the lines can be tried."""
    options = {"corrective": True, "emergency_rating": "A", "outages": "1-40", "jobs": 1}
    everything = pydcots.evaluate(grid("case118_ieee__api"), **options)
    for name in ("_WORK_AN_OUTAGE", "_WORK_IN_ALL", "_WORK_A_CALL"):
        monkeypatch.setattr(corrective, name, 0)
    ranked = pydcots.evaluate(grid("case118_ieee__api"), **options)
    assert relief(ranked) > 0.98 * relief(everything) > 0
    assert np.mean([each.tried for each in ranked.security.corrective]) < 100  # of some 175


def test_a_split_relieves_what_it_is_said_to(tmp_path, monkeypatch):
    pydcots.evaluate(grid("case24_ieee_rts__api")).write_case(tmp_path / "optimum.m")
    options = {"corrective": True, "splittable": "all", "outages": [28], "jobs": 1}
    (correction,) = pydcots.audit(tmp_path / "optimum.m", **options).security.corrective
    action = next(each for each in correction.actions if each.split)
    moved = [*action.split.lines, *(f"gen {row}" for row in action.split.generators), *["load"] * action.split.load]
    split = f"{action.split.bus}={','.join(map(str, moved))}"
    (outage,) = pydcots.audit(tmp_path / "optimum.m", splits=split, outages=[28]).security.after.by_outage
    assert outage.overload_mva == pytest.approx(action.overload_mva, abs=0.5)  # the slack is shared a little otherwise
    assert action.overload_mva < correction.overload_mva - 5

    for name in ("_WORK_AN_OUTAGE", "_WORK_IN_ALL"):
        monkeypatch.setattr(corrective, name, 0)
    (ranked,) = pydcots.audit(tmp_path / "optimum.m", **options).security.corrective
    assert ranked.tried < correction.tried / 3
    assert left(ranked) == pytest.approx(left(correction))


def test_a_line_that_must_stay_closed_is_no_action():
    def opened(**limits):
        result = pydcots.solve(grid("case14_ieee__api"), max_open=0, corrective=True, jobs=1, **limits)
        return {action.open for each in result.security.corrective for action in each.actions}

    line = min(opened())
    assert line not in opened(keep_closed=[line])


def test_outages_that_time_left_out_are_not_said_to_have_no_action(monkeypatch):
    monkeypatch.setattr(timing, "_CORRECTIVE_SHARE", 0.0)
    result = pydcots.evaluate(grid("case14_ieee__api"), corrective=True, jobs=1)
    first, *others = result.security.corrective
    assert first.tried > 0
    assert {each.tried for each in others} == {None}
    assert any("Time ran out before corrective actions" in note for note in result.notes)
