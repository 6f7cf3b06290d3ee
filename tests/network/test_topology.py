import numpy as np
from dc_grids import tiny_grid, topologies
from hypothesis import given
from hypothesis import strategies as st

import pydcots
from pydcots.network.topology import count_islands, energise, find_bridges, splits_an_island

GRID = pydcots.load_case("case24_ieee_rts")


@given(st.sets(st.integers(0, len(GRID.branches) - 1), max_size=20))
def test_a_bridge_is_a_line_whose_opening_makes_another_island(opened):
    lines = np.arange(len(GRID.branches))
    closed = ~np.isin(lines, list(opened))
    expected = [count_islands(GRID, closed & (lines != line)) > count_islands(GRID, closed) for line in lines]
    assert find_bridges(GRID, closed).tolist() == expected


def test_a_parallel_line_is_no_bridge():
    grid = tiny_grid(0)
    assert grid.opened_rows(~find_bridges(grid, grid.select_branches([1, 4, 5, 7]))) == (1, 4)


def test_every_live_island_has_one_reference():
    grid = tiny_grid(0)
    for closed in topologies(grid):
        islands = count_islands(grid, closed)
        assert energise(grid, closed).references.sum() == islands
        assert splits_an_island(grid, closed) == (islands > 1)
