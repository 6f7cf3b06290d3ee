from dataclasses import replace

import numpy as np
import pytest
from sample_case import edited, load_text
from security.referees import bridges, envelope, grid, pypower_study

import pydcots
from pydcots.network.build import build_network
from pydcots.security import study
from pydcots.security.audit import DispatchAudit
from pydcots.security.criteria import read_criteria
from pydcots.security.limits import quantity_record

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


def two_buses(tmp_path, load, vmin):
    """A load on three unrated lines, of which the second is the strong one. No outage cuts it off."""
    lines = "; ".join(f"1 2 0 {x} 0 0 0 0 0 0 1 -80 80" for x in (0.4, 0.1, 0.4))
    text = f"""mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1 1; 2 1 {load} 20 0 0 1 1 0 230 1 1.1 {vmin}];
    mpc.gen = [1 0 0 900 -900 1 100 1 900 0];
    mpc.branch = [{lines}];
    mpc.gencost = [2 0 0 2 10 0];"""
    return load_text(tmp_path, text)


def test_a_plan_that_only_lowers_a_voltage_is_worse(tmp_path):
    report = pydcots.evaluate(two_buses(tmp_path, 60, vmin=0.95), opened=[1]).security
    assert (report.new_bridges, report.worsened_lines, report.newly_unsolved) == ((), (), ())
    assert (report.worse, report.worsened_buses) == (True, (2,))
    (bus,) = report.after.by_bus
    assert (bus.bus, bus.outage, bus.limit) == (2, "line 2", pytest.approx(0.9))
    assert bus.voltage == report.after.lowest_voltage < 0.9


def test_a_plan_that_only_leaves_an_outage_unsolved_is_worse(tmp_path):
    report = pydcots.evaluate(two_buses(tmp_path, 120, vmin=0.8), opened=[1]).security
    assert (report.new_bridges, report.worsened_lines, report.worsened_buses) == ((), (), ())
    assert (report.worse, report.newly_unsolved) == (True, ("line 2",))


def test_the_pairs_that_are_newly_over_a_rating_are_pypowers(result):
    rating = grid(CASE).source.branch[:, 7] + 1e-4
    before, after = (pypower_study(result, side) for side in ("before", "after"))
    known = [outage for outage in after if after[outage] and before[outage]]
    expected = sum(((after[outage][0] > rating) & (before[outage][0] <= rating)).sum() for outage in known)
    assert result.security.newly_overloaded_pairs == expected > 0
    excess = (envelope(after)[0] - rating).clip(0).sum()
    assert result.security.after.total_overload_mva == pytest.approx(excess, abs=1e-2)


@pytest.mark.parametrize(
    ("rate_c", "name"), [([0], "RATE_A"), ([90, 0], "RATE_C, or RATE_A where that is 0"), ([90], "RATE_C")]
)
def test_the_rating_is_named_by_the_column_that_was_used(rate_c, name):
    case = grid("case5_pjm").source
    branch = case.branch.copy()
    branch[:, 7] = np.resize(rate_c, len(branch))
    assert pydcots.evaluate(build_network(replace(case, branch=branch))).security.rating_name == name


def test_a_relaxed_limit_comes_with_its_rating():
    network = grid("case5_pjm")
    criteria = read_criteria(network)
    relaxed, hard = (quantity_record(network, criteria, 0, 5, 3.0, ceiling) for ceiling in (3.0, 2.4))
    assert "(limit 300.0, rated 240.0)" in str(relaxed)
    assert hard.rating is None


def test_only_monitored_lines_count(result):
    lines = result.security.before.overloaded[:1]
    report = pydcots.evaluate(grid(CASE), monitored=lines).security
    assert (report.monitored, report.unmonitored, report.before.overloaded) == (lines, 19, lines)
    assert lines != result.security.before.overloaded
    assert report.before.lowest_voltage == result.security.before.lowest_voltage


def test_the_outages_that_take_units_past_their_reactive_limits_are_counted():
    report = pydcots.evaluate(grid("case24_ieee_rts"), security="n-1", skip_outages=[10]).security
    assert (report.after.past_reactive_limits, report.outages) == (31, 36)


@pytest.mark.parametrize(
    ("name", "generator_outages", "expected", "unsolved"),
    [
        ("case39_epri", False, (171.80, 0.9474, 12), []),
        ("case39_epri", True, (171.80, 0.9172, 12), ["gen 10"]),
        ("case118_ieee", True, (313.34, 0.9096, 28), []),
    ],
)
def test_reactive_limits_and_generator_outages_match_a_separate_study(name, generator_outages, expected, unsolved):
    audit = pydcots.evaluate(grid(name), reactive_limits=True, generator_outages=generator_outages).security.after
    assert (round(audit.worst_loading_percent, 2), round(audit.lowest_voltage, 4), len(audit.overloaded)) == expected
    failed = [outage for outage in audit.by_outage if outage.status == "unsolved"]
    assert [outage.name for outage in failed] == unsolved
    assert all(outage.shortfall_mw > 0 and "short at their limits" in outage.cause for outage in failed)


def test_an_outage_may_be_skipped_by_its_name():
    criteria = read_criteria(grid("case5_pjm"), generator_outages=True, skip_outages=["2, Gen 3", 4])
    assert (criteria.skipped, criteria.skipped_by_name) == ((2, 4), ("gen 3",))
    assert [outage.name for outage in criteria.outages if outage.generators] == ["gen 1", "gen 2", "gen 4", "gen 5"]


def test_generator_outages_follow_the_units_of_a_period():
    network = grid("case5_pjm")
    gen = network.source.gen.copy()
    gen[0, 7] = 0
    fewer = build_network(replace(network.source, gen=gen))
    listed = read_criteria(network, outages=["gen 1", "gen 3"]).at(fewer)
    assert [(outage.name, outage.generators) for outage in listed.outages] == [("gen 3", (1,))]
    every = read_criteria(fewer, generator_outages=True).at(network)
    units = {outage.name: outage.generators for outage in every.outages if outage.generators}
    assert units == {f"gen {row}": (row - 1,) for row in range(1, 6)}


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(study, "_WORK_A_CALL", 1)
    options = {"opened": [13], "reactive_limits": True, "corrective": True}
    one, three = (pydcots.evaluate(grid("case24_ieee_rts"), jobs=jobs, **options).security for jobs in (1, 3))
    assert one == three
