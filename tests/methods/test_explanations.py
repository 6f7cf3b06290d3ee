"""What `auto` says about its plan: the reliefs, the alternatives, what was ruled out, and how the search ended."""

import pytest
from dc_grids import tiny_grid
from grids import paper_grid
from security.referees import bridges, pypower_outage

import pydcots
from pydcots.acopf.opf import AcOpf
from pydcots.engines.protocol import AcOutcome, SolverStatus
from pydcots.methods.auto import alternatives
from pydcots.methods.auto.timetable import Timetable
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Dispatch
from pydcots.outcome.records import Obstacle
from pydcots.runtime.deadline import Deadline

CASE = "case24_ieee_rts__api"


def solve(case=CASE, **options):
    return pydcots.solve(case, **{"time_limit": None, "jobs": 1, "audit": "off"} | options)


@pytest.fixture(scope="module")
def result():
    return solve(min_saving="0.2%")


@pytest.mark.parametrize("security", ["none", "no-worse"])
def test_a_step_relieves_what_another_power_flow_says(security):
    grid = paper_grid(CASE)
    result = solve(grid, security=security, max_open=1, audit=None, emergency_rating=1.25)
    (step,), before = result.steps, result.detail.before
    assert step.relieves
    for relief in step.relieves:
        lost = {int(relief.outage.split()[1])} if relief.outage else set()
        flows = [
            pypower_outage(grid.source, before.p * grid.base_mva, before.vm, before.va, out)[0][relief.line - 1]
            for out in (lost, lost | {step.line})
        ]
        assert relief.mva == pytest.approx(flows[0] - flows[1], abs=0.02)
        assert relief.marginal_cost_before > 0


def test_alternatives_differ_and_cost_what_evaluate_says(result):
    plans = [each.opened for each in result.alternatives]
    assert len({result.opened, *plans}) == 1 + len(plans) > 4
    for each in result.alternatives:
        assert each.cost == pydcots.evaluate(CASE, opened=each.opened, audit="off").cost
        assert result.cost * (1 - 1e-7) < each.cost < result.base_cost
        assert each.without is None or each.without in set(result.opened) - set(each.opened)


@pytest.mark.parametrize(("size", "reason"), [(1, "best with one operation"), (2, "best with two operations")])
def test_the_small_alternatives_are_those_of_enumeration(result, size, reason):
    (found,) = [each for each in result.alternatives if each.reason == reason]
    assert found.cost == pytest.approx(solve(min_saving="0.2%", max_operations=size).cost, rel=1e-6)


def test_a_parallel_line_takes_the_place_of_its_twin_whatever_its_estimate():
    result = solve(security="priced", switchable=[23, 34, 35], splittable=[16], max_operations=1, audit=None)
    best = result.alternatives[0]
    assert {*result.opened, *best.opened} == {34, 35}
    assert best.cost == pytest.approx(result.cost, rel=1e-4)


def test_an_alternative_that_fails_its_check_is_not_listed(monkeypatch):
    def refuse_pairs(run, plan, deadline):
        failure = Dispatch.of(run.network, plan.closed, AcOutcome(SolverStatus.NO_SOLUTION_FOUND))
        return failure if plan.size == 2 else confirm(run, plan, deadline)

    confirm = alternatives.confirm
    monkeypatch.setattr(alternatives, "confirm", refuse_pairs)
    assert {len(each.opened) for each in solve(max_open=3).alternatives} == {1, 3}


def test_without_time_for_alternatives_the_plan_stands_and_a_note_says_so(monkeypatch, result):
    monkeypatch.setattr(Timetable, "for_explaining", lambda *_: Deadline(0))
    again = solve(min_saving="0.2%")
    assert (again.steps, again.alternatives, again.termination) == (result.steps, (), "search_spent")
    assert any("no time to look for all alternatives" in note for note in again.notes)


def test_the_operations_that_would_save_most_are_named_with_their_new_bridges():
    result = solve("case5_pjm", security="connected")
    assert not result.opened
    first = result.rejected[0]
    unsecured = solve("case5_pjm", max_open=1)
    assert (first.opened, first.obstacle, first.cost) == (unsecured.opened, Obstacle.NEW_BRIDGE, None)
    assert first.saving_without_security == pytest.approx(unsecured.saving, rel=1e-4)


def test_an_operation_that_saves_too_little_is_named_with_its_saving():
    first, best = solve("case5_pjm", min_saving="50%").rejected[0], solve("case5_pjm", max_open=1)
    assert (first.opened, first.obstacle) == (best.opened, Obstacle.SAVES_TOO_LITTLE)
    assert first.cost == pytest.approx(best.cost, rel=1e-5)


def test_what_no_worse_rules_out_is_as_evaluate_finds_it():
    grid = paper_grid("case39_epri__api")
    result = solve(grid, security="no-worse", audit=None)
    assert result.rejected
    for each in result.rejected:
        checked = pydcots.evaluate(grid, opened=each.opened, security="no-worse")
        assert each.cost == (checked.cost and pytest.approx(checked.cost, rel=1e-3))
        assert (each.obstacle is Obstacle.NEW_BRIDGE) == (bridges(grid.source, each.opened) != bridges(grid.source))


def circulating(tables):
    """A phase shifter drives more round its loop than it can carry, whatever the buses buy or dump."""
    tables["branch"][2, [5, 9]] = 1, 60
    tables["branch"][:, [11, 12]] = -10, 10


def test_a_grid_on_which_even_restoration_has_no_start_is_restored_from_a_flip():
    grid = tiny_grid(0, edit=circulating)
    assert AcOpf(grid, elastic=True).solve_afresh(grid.as_given()) is None
    result = solve(grid)
    assert (result.status, result.termination) == ("restored", "search_spent")
    assert 3 in result.opened


def test_a_search_that_never_started_is_not_called_spent():
    result = solve(tiny_grid(0, edit=circulating), keep_closed=[3], max_open=1)
    assert (result.status, result.termination) == ("no_ac_solution", "no_start")
    assert any("Nothing was searched" in note for note in result.notes)


def test_a_plan_that_the_clock_dropped_is_not_called_spent(monkeypatch):
    def too_late(point, found, deadline):
        return Dispatch.of(point.network, found.closed, AcOutcome(SolverStatus.TIME_LIMIT, detail="time ran out"))

    monkeypatch.setattr(OperatingPoint, "confirm", too_late)
    result = solve("case5_pjm")
    assert (result.opened, result.termination) == ((), "time_limit")
    assert result.rejected[0].obstacle is Obstacle.NOT_CONFIRMED
