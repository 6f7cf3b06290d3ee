"""A split grid against one built afresh from its tables, and the candidates against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from grids import paper_grid
from sample_case import assert_same_grid, solve_ac

from pydcots import InputError
from pydcots.network.build import build_network
from pydcots.network.case_data import Bus, BusType, Coupler
from pydcots.network.splits import Split, apply_splits, check_splits, coupler_splits, splittable_buses, substation
from pydcots.outcome.records import BusSplit, split_network, split_records


@pytest.fixture
def grid():
    return paper_grid("case24_ieee_rts__api")


def test_split_grid_has_the_cost_of_a_separate_study(grid):
    records = BusSplit(bus=16, new_bus=25, lines=(28, 29)), BusSplit(bus=21, new_bus=26, lines=(32, 38))
    split = split_network(grid, records)
    assert solve_ac(split).cost == pytest.approx(125_744, abs=1)
    assert split_records(split) == records
    assert split.unsplit is grid
    assert apply_splits(split, ()) is grid


@pytest.mark.parametrize("seed", range(5))
def test_arrays_and_tables_of_a_split_grid_agree(seed):
    grid, random = paper_grid("case118_ieee__api"), np.random.default_rng(seed)
    choices = [list(substation(grid, bus).splits()) for bus in np.flatnonzero(splittable_buses(grid))]
    splits = [each[random.integers(len(each))] for each in choices]
    check_splits(grid, splits)
    split = apply_splits(grid, splits)
    assert_same_grid(split, build_network(split.source))
    for name in ("pd", "qd", "gs", "bs"):
        assert (np.bincount(split.bus_origin, getattr(split.buses, name)) == getattr(grid.buses, name)).all()


def test_the_reference_follows_its_generators():
    grid = paper_grid("case118_ieee__api")
    here = substation(grid, np.flatnonzero(grid.buses.is_reference)[0])
    split = apply_splits(grid, [Split(here.bus, here.lines[:2], here.generators)])
    assert np.flatnonzero(split.buses.is_reference).tolist() == [118]
    assert split.source.bus[[here.bus, 118], Bus.TYPE].tolist() == [BusType.PQ, BusType.REFERENCE]


def test_candidates_are_every_allowed_partition_once(grid):
    def sides(here, split):
        return frozenset((split, here.mirrored(split)))

    for bus in np.flatnonzero(splittable_buses(grid)):
        here = substation(grid, bus)
        expected = set()
        for lines, units, load, shunt in product(
            product((0, 1), repeat=len(here.lines)),
            product((0, 1), repeat=len(here.generators)),
            {False, here.load},
            {False, here.shunt},
        ):
            if 2 <= sum(lines) <= len(lines) - 2:
                moved = (tuple(np.compress(*each).tolist()) for each in ((lines, here.lines), (units, here.generators)))
                expected.add(sides(here, Split(here.bus, *moved, load, shunt)))
        found = list(here.splits())
        assert {sides(here, split) for split in found} == expected
        assert len(found) == len(expected) == here.count_splits()
        assert set(here.one_element_away(found[0])) <= set(found)


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"bus": 16, "lines": (24,)}, "1 would move and 3 would stay"),
        ({"bus": 16, "lines": (23, 24, 28)}, "3 would move and 1 would stay"),
        ({"bus": 1, "lines": (1, 2)}, "needs four, and it has 3"),
        ({"bus": 16, "lines": (1, 24)}, "line 1 does not end there, but joins buses 1 and 2"),
        ({"bus": 16, "lines": (24, 29), "generators": (1,)}, "gen 1 is at bus 1"),
        ({"bus": 21, "lines": (32, 38), "load": True}, "no load"),
        ({"bus": 21, "lines": (32, 38), "shunt": True}, "no shunt"),
        ({"bus": 99, "lines": (32, 38)}, "no bus 99 in service"),
    ],
)
def test_a_broken_rule_is_named(grid, given, says):
    with pytest.raises(InputError, match=says):
        split_network(grid, [BusSplit(new_bus=25, **given)])


def test_a_bus_splits_once_and_only_closed_lines_count(grid):
    record = BusSplit(bus=16, new_bus=25, lines=(24, 29))
    with pytest.raises(InputError, match="split twice"):
        split_network(grid, [record, record])
    with pytest.raises(InputError, match="needs four, and it has 3"):
        split_network(grid, [record], ~grid.select_branches([28]))


def test_a_real_coupler_moves_only_the_load_beyond_it(grid):
    embedded = np.zeros((24, 2))
    embedded[15] = 30, 0
    coupler = Coupler("tie", (0,), 16, 160, (24, 29), (22,), load_shares=(0.25, 0.5), embedded=(10, 0), shunt=(0, 0))
    grid = build_network(replace(grid.source, couplers=(coupler,), embedded=embedded))
    split = apply_splits(grid, coupler_splits(grid))
    (pd, qd), (record,) = grid.source.bus[15, [Bus.PD, Bus.QD]], split_records(split)
    assert record == BusSplit(bus=16, new_bus=160, lines=(24, 29), generators=(22,), load=True, coupler="tie")
    assert split.source.bus[24, [Bus.PD, Bus.QD]] == pytest.approx([(pd + 30) / 4 - 10, qd / 2])
    assert split.source.embedded[[15, 24], 0].tolist() == [20, 10]
    assert split.buses.pd.sum() == pytest.approx(grid.buses.pd.sum())
    assert_same_grid(split_network(grid, [record]), build_network(split.source))
