import numpy as np
import pytest
from sample_case import edited, load_text
from security.referees import bridges, envelope, grid, pypower_study

import pydcots
from pydcots.security import study
from pydcots.security.audit import DispatchAudit

CASE, PLAN = "case14_ieee__api", [9, 19]


@pytest.fixture(scope="module")
def result():
    return pydcots.evaluate(grid(CASE), opened=PLAN)


def rows(mask):
    return tuple((np.flatnonzero(mask) + 1).tolist())


def test_the_audit_is_pypowers(result):
    case, report, worst = grid(CASE).source, result.security, {}
    assert (report.level, report.outages, report.complete, report.met) == ("none", 19, True, None)
    for side, audit in (("before", report.before), ("after", report.after)):
        solved = pypower_study(result, side)
        worst[side] = flow = envelope(solved)[0]
        assert audit.worst_loading_percent == pytest.approx(100 * (flow / case.branch[:, 7]).max(), abs=1e-3)
        assert audit.overloaded == rows(flow > case.branch[:, 7] + 1e-4)
        assert audit.splitting == tuple(bridges(case, PLAN if side == "after" else ()))
        assert audit.unsolved == tuple(row for (row,), found in solved.items() if found is None)
        for outage in audit.by_outage:
            if found := solved.get(outage.lines):
                assert outage.worst_loading_percent == pytest.approx(100 * (found[0] / case.branch[:, 7]).max())
                assert outage.lowest_voltage == pytest.approx(found[1].min())
    allowed = np.maximum(case.branch[:, 7], worst["before"] + 0.005 * case.branch[:, 5])
    assert report.worsened_lines == rows(worst["after"] > allowed) != ()
    assert report.worse


def test_a_new_bridge_is_reported_with_what_it_cuts_off(result):
    report, load = result.security, grid(CASE).source.bus[:, 2]
    by_line = {outage.lines[0]: outage for outage in report.after.by_outage}
    assert report.new_bridges == (12,)
    assert (by_line[12].cut_off_buses, by_line[12].cut_off_load_mw) == (1, pytest.approx(load[11]))
    assert report.most_cut_off_mw == pytest.approx(load[11])
    assert by_line[9].status == "open"
    assert by_line[1].status == "unsolved"
    assert by_line[1].worst_loading_percent is None


def test_no_plan_is_no_worse():
    report = pydcots.evaluate(grid(CASE)).security
    assert report.worse is False
    assert report.before == report.after


@pytest.mark.parametrize(("rating", "mva"), [("A", 80), ("B", 90), ("C", 80), (1.5, 120)])
def test_the_emergency_rating_falls_back_on_rate_a(tmp_path, rating, mva):
    network = load_text(tmp_path, edited("0.02 80 0 0", "0.02 80 90 0"))
    loading = {
        given: pydcots.evaluate(network, emergency_rating=given).security.before.by_line for given in (1, rating)
    }
    assert loading[rating][0].worst_loading_percent == pytest.approx(loading[1][0].worst_loading_percent * 80 / mva)
    assert [line.line for line in loading[rating]] == [1, 2, 3, 4]  # line 5 has no rating


def test_the_voltage_margin_widens_the_limits(result):
    lowest = result.security.before.lowest_voltage
    for margin, outside in ((0.94 - lowest - 1e-4, 1), (0.94 - lowest + 1e-4, 0)):
        audit = pydcots.evaluate(grid(CASE), voltage_margin=margin).security.before
        assert len(audit.outside_voltage_limits) == outside


def test_a_screened_audit_is_incomplete_and_finds_the_worst():
    network = grid("case57_ieee")
    full, screened = (pydcots.evaluate(network, audit=audit).security for audit in ("full", "screened"))
    assert (full.complete, screened.complete) == (True, False)
    assert screened.before.screened == sum(outage.status == "screened" for outage in screened.before.by_outage) == 52
    assert screened.before.worst_loading_percent == pytest.approx(full.before.worst_loading_percent)


def test_the_time_limit_screens_unless_the_audit_is_full():
    audits = {audit: pydcots.evaluate(grid(CASE), time_limit=1e-4, audit=audit) for audit in (None, "full", "off")}
    assert not audits[None].security.complete
    assert audits["full"].security.complete
    assert audits["off"].security is None


def test_an_interrupt_keeps_what_was_solved(monkeypatch):
    monkeypatch.setattr(study, "_WORK_A_CALL", 1)
    solve_batch = DispatchAudit.solve_batch

    def interrupted(self, outages):
        if self.sweep.tried.any():
            raise KeyboardInterrupt
        return solve_batch(self, outages)

    monkeypatch.setattr(DispatchAudit, "solve_batch", interrupted)
    result = pydcots.evaluate(grid(CASE), jobs=1)
    assert (result.security.complete, result.security.before.screened) == (False, 11)
    assert any("audit was interrupted" in note for note in result.notes)


def test_a_line_that_the_plan_closes_has_an_outage(tmp_path):
    network = load_text(tmp_path, edited("0.3 0.01 0 0 0 0 0 1", "0.3 0.01 0 0 0 0 0 0"))
    assert pydcots.evaluate(network).security.outages == 4
    report = pydcots.evaluate(network, closed=[5]).security
    assert (report.outages, report.before.by_outage[4].status, report.after.by_outage[4].status) == (
        5,
        "open",
        "solved",
    )


def test_an_islanded_plan_is_audited_and_keeps_no_level():
    result = pydcots.evaluate(grid("case14_ieee"), opened=[14])
    assert (result.status, result.security.worse, result.security.after.solved) == ("islanded", True, 19)
    assert pydcots.evaluate(grid("case14_ieee"), opened=[14], security="connected").status == "insecure"
