import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sample_case import CLEAN, assert_same_grid, edited, load_text

from pydcots import InputError, check_case, load_case
from pydcots.cli import main
from pydcots.formats import load_without_costs

RAW = Path(__file__).parent / "data" / "valley33.raw"
COSTLESS = CLEAN[: CLEAN.index("mpc.gencost")]
TABLE = "bus,id,c2,c1,c0\n1,1,0.01,12,50\n3,1,0.02,25,0\n"


@pytest.fixture
def load(tmp_path):
    def load(table, grid=COSTLESS):
        (tmp_path / "grid.m").write_text(grid)
        (tmp_path / "costs.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        return load_case(tmp_path / "grid.m", costs=tmp_path / "costs.csv")

    return load


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        edited("c0\n", "c0\n-,-,$/(MW²·h),EUR/MWh,$/hr\n", text=TABLE),
        "Costs of 2024\r\n\r\nC0 ($/h);c1 [$/MWh];c2;ID;Bus;fuel\r\n;25;0,02;;3;gas\r\n50;12;0,01;'1 ';1;coal\r\n",
        edited("\n1,1,", "\n1.0,1.0,", text=TABLE).encode("utf-16"),
    ],
)
def test_a_table_gives_what_gencost_would(load, tmp_path, table):
    assert_same_grid(load(table), load_text(tmp_path, CLEAN))


def test_a_further_column_is_noted(load):
    assert "passed over: 'c3'" in load(TABLE.replace("c0", "c0,c3").replace(",50", ",50,0.1")).notes[0]


def test_the_template_has_no_control_characters(tmp_path):
    names = "mpc.bus_name = {'\x1b[2J=A\x07'; 'B'; '\x08@C\u202e'; 'D'};\n"
    (tmp_path / "grid.m").write_text(COSTLESS + names, encoding="utf-8")
    assert main(["check", str(tmp_path / "grid.m"), "--write-costs", str(tmp_path / "costs.csv")]) == 0
    assert [row[-1] for row in csv.reader((tmp_path / "costs.csv").read_text().splitlines())][1:] == ["[2J=A", "'@C"]


def test_a_dataframe_with_or_without_an_index(load, tmp_path):
    expected, frame = load(TABLE), pd.read_csv(tmp_path / "costs.csv")
    for costs in (frame, frame.set_index(["bus", "id"])):
        assert load_case(tmp_path / "grid.m", costs=costs).checksum == expected.checksum
    with pytest.raises(InputError, match="path or a DataFrame, not dict"):
        load_case(tmp_path / "grid.m", costs={"bus": [1]})


def test_it_replaces_only_the_costs_that_it_lists(load):
    network = load("bus,id,c2,c1,c0\n3,1,0,7,1\n", CLEAN)
    assert network.source.gencost[:, 4:].tolist() == [[0.01, 12, 50], [0, 7, 1]]
    assert any("for 1 of 2 generators" in note for note in network.notes)


def test_every_unit_in_service_without_a_cost_is_listed(load, tmp_path):
    many = edited(
        " 3 0 0 120", " 4 0 0 1 -1 1 100 0 5 0;\n" + " 4 0 0 1 -1 1 100 1 5 0;\n" * 60 + " 3 0 0 120", text=COSTLESS
    )
    listed = ", ".join(f"4:{number}" for number in range(2, 62))
    with pytest.raises(InputError, match=rf"none for 61 generators in service \(bus:id\): {listed}, 3:1\."):
        load("bus,id,c2,c1,c0\n1,1,0,5,0\n3,1,,,\n", many)
    with pytest.raises(InputError, match=rf"1:1, {listed}, 3:1\. Give the costs with --costs"):
        load_case(tmp_path / "grid.m")


def test_the_zeros_of_a_checked_grid_are_no_costs(load, tmp_path):
    load(TABLE)
    assert not check_case(tmp_path / "grid.m").has_costs
    with pytest.raises(InputError, match="3:1"):
        load_case(load_without_costs(tmp_path / "grid.m"), costs=pd.read_csv(tmp_path / "costs.csv")[:1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("c2,", "c 2,", "no column c2"),
        *(("c1,", f"c1 ({unit}),", r"cell D1 .*read in \$/MWh") for unit in ("$/kWh", "$/pu", "k$/MWh", "ct/MWh")),
        ("c0\n", "c0 [$/day]\n", r"cell E1 .*read in \$/h"),
        ("c0\n", "c0\n,,$/pu^2,$/MWh,$/h\n", r"cell C1 .*read in \$/MW²h"),
        ("\n3,1", "\n2,1", "cell A3 .*no generator at bus 2"),
        ("\n3,1", "\n3,2", "cell B3 .*ids there are 1"),
        ("\n3,1", "\n1,01", "cell B3 .*1:1 is also in row 2"),
        ("0.02", "-0.02", "cell C3 .*concave"),
        ("25", "", "cell D3 .*empty"),
        ("25", "cheap", "cell D3 .*not a finite number"),
    ],
)
def test_a_fault_names_its_cell(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(edited(old, new, text=TABLE))


def test_the_template_is_filled_in_and_never_overwritten(tmp_path, capsys):
    pytest.importorskip("powerio")
    grid, path = tmp_path / "grid.raw", tmp_path / "costs.csv"
    grid.write_bytes(RAW.read_bytes().replace(b"'TOWN'", b"'=1+1'"))
    assert main(["check", str(grid), "--write-costs", str(path)]) == 0
    rows = list(csv.reader(path.read_text().splitlines()))
    assert [(row[0], row[1], row[5], row[8]) for row in rows[1:]] == [
        ("101", "G1", "yes", "NORTH, A/B"),
        ("101", "02", "no", "NORTH, A/B"),
        ("103", "1", "yes", "'=1+1"),
    ]
    filled = path.read_text().replace(",,,,yes", ",0,20,5,yes").replace(",02,", ",2,")
    path.write_text(filled)
    np.testing.assert_equal(load_case(grid, costs=path).source.gencost[:, 5], [20, np.nan, 20])

    assert main(["check", str(grid), "--write-costs", str(path)]) != 0
    assert "exists" in capsys.readouterr().err
    assert path.read_text() == filled
