"""Which outages a topology has, and what they cut off."""

import numpy as np
import pytest
from sample_case import load_text
from security.referees import grid, pieces

import pydcots
from pydcots.network.build import with_closable
from pydcots.security.connection import new_bridges
from pydcots.security.criteria import read_criteria
from pydcots.security.study import OutageStudy


def sketch(tmp_path, loads, units, lines, labels=()):
    """`loads` by bus, `units` as (bus, Pmin, Pmax, $/MWh), and `lines` as (from, to, rating), open if negative."""
    generating = {unit[0] for unit in units}
    kinds = [3 if bus == units[0][0] else 1 + (bus in generating) for bus in range(1, len(loads) + 1)]
    tables = {
        "bus": [f"{k + 1} {kinds[k]} {load} 0 0 0 1 1 0 230 1 1.05 0.95" for k, load in enumerate(loads)],
        "gen": [
            f"{bus} 0 0 {200 * (high > 0)} {-200 * (high > 0)} 1 100 1 {high} {low}" for bus, low, high, _ in units
        ],
        "branch": [f"{a} {b} 0.005 0.05 0 {abs(mva)} 0 0 0 0 {int(mva > 0)} -60 60" for a, b, mva in lines],
        "gencost": [f"2 0 0 2 {price} 0" for *_, price in units],
    }
    text = "mpc.baseMVA = 100;\n" + "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    names = ";".join(f"'{label}'" for label in labels)
    return load_text(tmp_path, text + f"mpc.branch_name = {{{names}}};\n" * bool(labels))


def test_a_bridge_is_studied_once_the_plan_meshes_it(tmp_path):
    lines = [(1, 2, 200), (1, 2, 200), (1, 3, 200), (3, 2, -50), (2, 4, 200)]
    network = sketch(tmp_path, [0, 20, 80, 5], [(1, 0, 300, 10)], lines)
    report = pydcots.evaluate(network, closed=[4]).security
    before, after = ({each.name: each.status for each in side.by_outage} for side in (report.before, report.after))
    assert (before["line 3"], after["line 3"], "line 5" in after) == ("radial", "solved", False)
    assert (report.after.worst_outage, report.after.overloaded, report.worse) == ("line 3", (4,), True)
    assert (report.outages, report.radial) == (4, 1)
    assert pydcots.evaluate(network, closed=[4], security="n-1").status == "insecure"
    unmeshed = pydcots.solve(network, closable="all", max_operations=0, jobs=1).security
    assert (unmeshed.outages, unmeshed.radial, unmeshed.lost_load_mw) == (2, 2, 0)


def test_a_transformer_loses_all_its_windings_at_once(tmp_path):
    """Its third winding is a bridge, and feeds 7 MW."""
    lines = [(1, 4, 200), (2, 4, 200), (3, 4, 200), (1, 2, 200)]
    labels = [*(f"1:2:3:1 winding {k}" for k in (1, 2, 3)), "1:2:1"]
    network = sketch(tmp_path, [0, 50, 7, 0], [(1, 0, 300, 10)], lines, labels)
    report = pydcots.evaluate(network).security
    assert [(each.name, each.lines) for each in report.after.by_outage] == [("1:2:3:1", (1, 2, 3)), ("1:2:1", (4,))]
    assert (report.lost_load_mw, report.lost_load_outage, report.radial) == (pytest.approx(7), "1:2:3:1", 0)
    assert pydcots.evaluate(network, skip_outages=[2]).security.outages == 1


@pytest.mark.parametrize(("capacity", "lost"), [(None, 60), (25, 35), (70, 0)])
def test_the_load_that_a_listed_outage_loses_is_what_no_unit_can_supply(tmp_path, capacity, lost):
    units = [(1, 0, 300, 10)] + [(3, 0, capacity, 50)] * bool(capacity)
    network = sketch(tmp_path, [0, 40, 60], units, [(1, 2, 200), (1, 2, 200), (2, 3, 200)])
    report = pydcots.evaluate(network, outages=[1, 3]).security
    assert (report.lost_load_mw, report.outages_losing_load) == (pytest.approx(lost), int(lost > 0))
    assert report.after.by_outage[1].cut_off_load_mw == pytest.approx(60)


def test_a_dispatchable_load_is_a_load_after_an_outage(tmp_path):
    lines = [(1, 2, 900), (1, 2, 900)]
    fixed = sketch(tmp_path, [0, 400], [(1, 0, 900, 10)], lines)
    bidding = sketch(tmp_path, [0, 0], [(1, 0, 900, 10), (2, -400, 0, 1000)], lines)
    lowest = [pydcots.evaluate(each).security.after.lowest_voltage for each in (fixed, bidding)]
    assert lowest[1] == pytest.approx(lowest[0], abs=1e-4)


@pytest.fixture
def islands(tmp_path):
    """Two pairs of buses, and two open ties between them."""
    lines = [(1, 2, 200), (1, 2, 200), (3, 4, 200), (3, 4, 200), (2, 4, -200), (1, 3, -200)]
    return sketch(tmp_path, [20] * 4, [(1, 0, 300, 10), (3, 0, 300, 30)], lines)


@pytest.mark.parametrize("level", ["connected", "no-worse", "n-1"])
def test_a_tie_between_islands_is_no_new_bridge_at_any_level(islands, level):
    report = pydcots.evaluate(islands, closed=[5], security=level).security
    assert (report.met, report.new_bridges, report.outages, report.after.solved) == (True, (), 5, 5)


def test_a_tie_that_holds_an_island_together_is_a_new_bridge(islands):
    network = with_closable(islands, "all")
    closed, study = ~network.select_branches([3, 4]), OutageStudy(network, read_criteria(network))
    assert network.branches.row[new_bridges(network, closed)].tolist() == [5, 6]
    assert (study.new_bridges(closed) == new_bridges(network, closed)).all()


def test_a_listed_bridge_may_not_come_to_cut_off_more(tmp_path):
    """The plan moves bus 4 from the meshed grid to the end of the feeder."""
    lines = [(1, 2, 200), (1, 2, 200), (2, 3, 200), (1, 4, 200), (3, 4, -200), (3, 4, -200)]
    network = sketch(tmp_path, [0, 10, 10, 10], [(1, 0, 300, 10)], lines)
    plan = {"opened": [4], "closed": [5, 6], "outages": [1, 3], "security": "no-worse"}
    assert [(each.outage, each.kind) for each in pydcots.evaluate(network, **plan).security.defeating] == [
        ("line 3", "splitting")
    ]


def test_the_outages_that_newly_cut_off_buses_match_scipy(tmp_path):
    network, random = grid("case30_ieee"), np.random.default_rng(0)
    pairs = [random.choice(41, 2, replace=False) + 1 for _ in range(150)]
    listed = tmp_path / "pairs.csv"
    listed.write_text("name,rows\n" + "".join(f"pair {k},{a} {b}\n" for k, (a, b) in enumerate(pairs)))
    study = OutageStudy(network, read_criteria(network, outages=listed))

    def cut_off(rows):
        island = pieces(network.source, set(rows))
        return island != np.bincount(island).argmax()

    expected = [k for k, pair in enumerate(pairs) if (cut_off([*pair, 3, 25]) & ~cut_off(pair)).any()]
    assert study.newly_splitting(~network.select_branches([3, 25])) == expected != []


def test_a_split_grid_is_audited_as_the_same_grid_in_a_file(tmp_path):
    options = {"generator_outages": True, "reactive_limits": True}
    split = pydcots.evaluate(grid("case24_ieee_rts__api"), splits="16=24,29,gen 22,load", **options)
    split.write_case(tmp_path / "split.m")
    plain, audit = pydcots.audit(tmp_path / "split.m", **options).security.after, split.security.after
    assert (plain.overloaded, plain.unsolved) == (audit.overloaded, audit.unsolved)
    assert plain.total_overload_mva == pytest.approx(audit.total_overload_mva, abs=1e-2)
    assert audit.total_overload_mva != pytest.approx(split.security.before.total_overload_mva, abs=1)


def test_a_split_may_make_a_bridge_or_part_the_grid(tmp_path):
    """Bus 1 is in two triangles. Line 7 alone joins them once its busbars do not."""
    lines = [(1, 2, 200), (1, 3, 200), (2, 3, 200), (1, 4, 200), (1, 5, 200), (4, 5, 200), (3, 4, 200)]
    network = sketch(tmp_path, [0, 10, 10, 10, 10], [(2, 0, 300, 10), (5, 0, 300, 20)], lines)
    report = pydcots.evaluate(network, splits="1=4,5", security="connected").security
    assert (report.met, report.new_bridges, report.worse) == (False, (7,), True)
    assert pydcots.evaluate(network, splits="1=4,5", opened=[7]).status == "islanded"
    assert pydcots.evaluate(network, splits="1=2,4", security="connected").security.met
