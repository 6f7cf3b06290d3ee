"""The grammar of --split and --splittable."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from pydcots import InputError, load_case
from pydcots.formats.splits import resolve_splits, resolve_splittable, split_text
from pydcots.network.build import build_network
from pydcots.network.case_data import Coupler
from pydcots.network.splits import Split, apply_splits, splittable_buses, substation
from pydcots.outcome.records import split_records

GRID = load_case("case24_ieee_rts")
SPLIT = Split(15, (23, 28), (21,), load=True)


def labelled(**names):
    case = GRID.source
    labels = {
        table: tuple(given.get(row + 1, "") for row in range(len(getattr(case, table))))
        for table, given in names.items()
    }
    return build_network(replace(case, labels=labels))


@pytest.mark.parametrize(
    "text", ["16=24,29,gen 22,load", " bus 16 = LOAD, 15:16, Gen 22, 16:19,", "16=24 29,generator 22,load"]
)
def test_spellings_of_one_split(text):
    assert resolve_splits(GRID, [text]) == (SPLIT,)


def test_names_may_hold_commas_and_equals_signs():
    grid = labelled(bus={16: "Asser=West"}, branch={24: "Arthur, Asser", 29: "load"}, gen={22: "Steam, 1"})
    assert resolve_splits(grid, ["asser=west=Arthur, Asser,name=load,Steam, 1,load"]) == (SPLIT,)
    assert resolve_splits(grid, [split_text(grid, SPLIT)]) == (SPLIT,)


def test_every_split_comes_back_from_its_text_and_from_its_record():
    for bus in np.flatnonzero(splittable_buses(GRID)):
        for split in list(substation(GRID, bus).splits())[::7]:
            entry = asdict(split_records(apply_splits(GRID, [split]))[0])
            assert resolve_splits(GRID, [split_text(GRID, split)]) == resolve_splits(GRID, [entry]) == (split,)


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ("16", "names a bus and then what moves"),
        ("16=", "names a bus and then what moves"),
        ("=24,29", "names a bus and then what moves"),
        ("99=24,29", "no such bus"),
        ("15-16=24,29", "must name one bus"),
        ("16=24,290", "no line 290"),
        ("16=24,29,gen 99", "no generator"),
        ("16=24,29,lod", "'load' and 'shunt'"),
        ("16=24,24", "1 would move"),
        ("16=24,1", "line 1 does not end there"),
        (16, "takes text"),
        ({"bus": 16, "lines": "24"}, "or an entry such as"),
        ({"bus": 16, "lines": [24, 99]}, "no line in row 99"),
    ],
)
def test_a_bad_split_is_refused_with_its_cause(given, says):
    with pytest.raises(InputError, match=says):
        resolve_splits(GRID, [given])


def splittable(grid, given, **kv):
    notes = []
    return grid.buses.number[resolve_splittable(grid, given, kv.get("low"), kv.get("high"), notes)].tolist(), notes


def test_buses_that_cannot_be_split_are_passed_over_with_a_note():
    assert splittable(GRID, ["all"], high=138) == ([9, 10], [])
    buses, notes = splittable(GRID, ["1,9", 16], low=200)
    assert buses == [16]
    assert [note.split(" over ")[1] for note in notes] == [
        "buses with fewer than four lines: 1.",
        "buses outside the range of voltages: 9.",
    ]


def test_a_file_with_couplers_offers_only_those():
    coupler = Coupler("switch 3", (3,), 16, 160, (24, 29), (22,), load_shares=(0.5, 0.5))
    grid = build_network(replace(GRID.source, couplers=(coupler,)))
    assert splittable(grid, ["all"]) == ([16], [])
    for text in ("16=Switch 3", "16=24,29,gen 22,load"):
        assert resolve_splits(grid, [text]) == (SPLIT._replace(coupler=0),)
