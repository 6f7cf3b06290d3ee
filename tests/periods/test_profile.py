import pickle

import numpy as np
import pandas as pd
import pytest
from grids import shared_file
from periods.five_buses import case, grid

import pydcots
from pydcots import InputError
from pydcots.formats.profiles.reader import read_profile

GRID = grid()


@pytest.fixture
def read(tmp_path):
    def read(*texts, periods=None, network=GRID):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return read_profile(network, paths, periods)

    return read


@pytest.mark.parametrize(
    ("text", "demand"),
    [
        ("load\n0.5", [0, 10, 50, 30, 10]),
        ("Area 2\n40", [0, 20, 100, 30, 10]),
        ("1,2\n60,160", [0, 10, 50, 120, 40]),
        ("AREA_1 (MW),area2\n60,160", [0, 10, 50, 120, 40]),
        ("bus 3\n10", [0, 20, 10, 60, 20]),
        ("bus town\n-10", [0, 20, -10, 60, 20]),
        ("area 2,bus 5\n100,70", [0, 20, 100, 30, 70]),
        ("area 2,bus 4,bus 5\n100,30,70", [0, 20, 100, 30, 70]),
        ("load,area 2,bus 2\n2,40,5", [0, 5, 200, 30, 10]),
    ],
)
def test_demand_keeps_its_shares_and_power_factors(read, text, demand):
    profile = read(text)
    point = profile.network_at(GRID, 0)
    assert point.buses.pd * point.base_mva == pytest.approx(demand)
    assert point.buses.qd * point.base_mva == pytest.approx(np.multiply(demand, [0, 0.25, 0.2, 0.25, 0.1]))
    assert point.source.bus[:, 2] == pytest.approx(demand)
    assert profile.load_mw(GRID.source) == pytest.approx([sum(demand)])


def test_a_bus_without_demand_can_be_given_some(read):
    assert read("bus 1\n7").network_at(GRID, 0).source.bus[0, 2:4].tolist() == [7, 0]


def test_available_power_sets_a_units_status_and_limits(read):
    profile = read("5_wind_1,GAS SÜD\n0,150\n30,4\n90,0")
    points = [profile.network_at(GRID, period) for period in range(3)]
    assert [point.generators.row.tolist() for point in points] == [[1, 2], [1, 2, 3], [1, 3]]
    assert points[1].generators.pmax * points[1].base_mva == pytest.approx([300, 4, 30])
    assert points[1].generators.pmin * points[1].base_mva == pytest.approx([0, 4, 0])
    assert "less than its Pmin" in profile.notes[0]
    assert "GAS SÜD" in profile.notes[0]
    assert "more MW available" in profile.notes[1]
    assert profile.checksum == read("gen 2,generator 3\n150,0\n4,30\n0,90").checksum
    assert profile.checksum != read("gen 2,generator 3\n150,0\n4,30\n0,91").checksum


def test_files_are_set_side_by_side(read):
    profile = read(
        "Year,Month,Day,Period,1\n2020,8,26,1,100\n2020,8,26,2,110",
        "period;day;month;year;gen 3;hours\n1,0;26;08;2020;5;2\n2;26;8;2020;6;0,5",
        "area 2\n70\n80",
    )
    assert profile.labels == ("2020-08-26 period 1", "2020-08-26 period 2")
    assert profile.hours.tolist() == [2, 0.5]
    assert profile.load_mw(GRID.source).tolist() == [170, 190]
    assert profile.sources == ("a.csv", "b.csv", "c.csv")
    assert pickle.loads(pickle.dumps(profile)).checksum == profile.checksum


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["time,laod\n1,1"], r"cell B1 \(column 'laod'\): it matches nothing.*Did you mean 'load'"),
        (["laod\n1\n2"], "cell A1.*Did you mean 'load'"),
        (["5_WND_1\n1"], "Did you mean '5_WIND_1'"),
        (["aera 2\n1"], "Did you mean 'area 2'"),
        (["load,weight\n1,1"], "Did you mean 'hours'"),
        (["load (MW)\n900"], "is a factor.*area N"),
        (["area 1 (kW)\n900"], "matches nothing"),
        (["time,3\n1,1"], "no area 3. Its areas are 1, 2. Did you mean 'bus 3'"),
        (["bus 6\n1"], "no bus 6"),
        (["gen 4\n1"], "rows 1 to 3. Did you mean 'gen 2', at bus 4"),
        (["0.9\n0.8"], "first row must name the columns"),
        (["load,,hours\n1,2,3"], "cell B1: this column has values but no name"),
        (["gen 3,5_WIND_1\n1,1"], "cell B1.*gen 3 is already set by .*cell A1"),
        (["area 1\n1", "time,1\n1,1"], r"b.csv, cell B1.*already set by .*a.csv"),
        (["load\n1\nNaN"], "cell A3"),
        (["load,hours\n1,1\n1,-1"], "cell B3.*negative"),
        (["load\n-1"], "cell A2.*negative"),
        (["gen 3\n-1"], "cell A2.*negative"),
        (["area 1\n-1"], "cell A2.*wrong sign"),
        (["load\n1e300"], "too large"),
        (["load,hours\n1,0"], "all periods have 0 hours"),
        (["area 2,bus 5\n100,20\n10,20"], "cell A3.*negative demand"),
        (["area 2,bus 4,bus 5\n100,20,20"], "cell A2.*not the sum"),
        (["load,1,2\n2,100,100"], "nothing to act on"),
        (["time,hours\n1,1"], "sets no demand"),
        (["load\n"], "no periods"),
        (["load\n1\n1", "gen 3\n1"], "b.csv has 1 periods and .*a.csv has 2"),
        (["hour,load\n1,1\n2,1", "hour,gen 3\n1,1\n3,1"], "b.csv, cell A3.*period 2 is '3' here and '2' in"),
        (["time,load\nmon,1", "label,gen 3\ntue,1"], "'tue' here and 'mon' in"),
        (["hours,load\n1,1", "hours,gen 3\n2,1"], "b.csv, cell A2.*differs"),
    ],
)
def test_a_fault_is_named(read, texts, message):
    with pytest.raises(InputError, match=message):
        read(*texts)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("load\n900", "The load column is a factor"),
        ("1,2\n0.9,0.8", "are in MW"),
        ("hours,load\n1,1\n2,1\n3,1\n4,1", "call them 'hour'"),
        ("load,bus 3\n1.1,50", "acts only on"),
    ],
)
def test_a_likely_mistake_gets_a_warning(read, text, note):
    assert note in read(text).notes[0]


def test_a_shared_name_lists_its_matches(read):
    network = pydcots.load_case(case() | {"gen_name": ["A", "B", "a"]})
    with pytest.raises(InputError, match="'gen 1', 'gen 3'"):
        read("A\n1", network=network)


def test_a_unit_that_is_put_in_service_is_checked(read):
    broken = case()
    broken["gencost"][2, 4] = -1
    network = pydcots.load_case(broken)
    assert len(read("gen 3\n0", network=network)) == 1
    with pytest.raises(InputError, match=r"puts in service.*generator 3 is not convex"):
        read("gen 3\n1", network=network)
    broken["gencost"][2, 4:] = np.nan
    with pytest.raises(InputError, match=r"cell A1.*generator 3, at bus 5, in service, and it has no cost"):
        read("gen 3\n1", network=pydcots.load_case(broken))


@pytest.mark.parametrize(
    ("periods", "rows"),
    [("2-4", [2, 3, 4]), ("5, 1 – 2", [1, 2, 5]), (3, [3]), (range(4, 6), [4, 5]), (["1-2", np.int64(2)], [1, 2])],
)
def test_periods_are_rows_from_one(read, periods, rows):
    profile = read("Title\nload\n0.1\n\n0.2\n0.3\n0.4\n0.5", periods=periods)
    assert profile.numbers.tolist() == rows
    assert profile.load == pytest.approx(np.divide(rows, 10))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ("0-1", "no period 0"),
        (3, "1 to 2"),
        ("2-1", "backwards"),
        ("noon", "not 'noon'"),
        ([], "No period"),
        (1.5, "1.5"),
    ],
)
def test_bad_periods(read, periods, message):
    with pytest.raises(InputError, match=message):
        read("load\n1\n1", periods=periods)


def test_a_dataframe_is_read_as_its_file_is(read):
    frame = pd.DataFrame({"Load": [1.025, 1 / 3], 2: [80, 90]}, pd.date_range("2020-08-26", periods=2, freq="h"))
    profile = read_profile(GRID, frame)
    assert profile.labels == ("2020-08-26 00:00", "2020-08-26 01:00")
    assert profile.load.tolist() == [1.025, 1 / 3]
    assert profile.paths == ()
    assert read(frame.to_csv(date_format="%Y-%m-%d %H:%M")).checksum == profile.checksum
    wind = read("time,gen 3\n2020-08-26T00:00:00,1\n2020-08-26T01:00:00,2").paths[0]
    assert read_profile(GRID, [frame, wind]).generators[2].tolist() == [1, 2]
    assert read_profile(GRID, frame.reset_index(drop=True).iloc[1:]).labels == ("",)


def test_a_dataframes_fault_names_its_row():
    with pytest.raises(InputError, match="DataFrame, column 'load', row 2: it is empty"):
        read_profile(GRID, pd.DataFrame({"load": [1, np.nan]}))
    with pytest.raises(InputError, match="not dict"):
        read_profile(GRID, {"load": [1]})


def test_rts_gmlc_reads_as_published():
    network = pydcots.load_case(shared_file("rts-gmlc/RTS_GMLC.m"))
    files = [shared_file(f"rts-gmlc/DAY_AHEAD_{name}.csv") for name in ("regional_Load", "wind")]
    profile, (load, wind) = read_profile(network, files, 5727), (pd.read_csv(path).iloc[5726] for path in files)
    source = profile.network_at(network, 0).source
    assert profile.labels == ("2020-08-26 period 15",)
    assert [source.bus[source.bus[:, 6] == area, 2].sum() for area in (1, 2, 3)] == pytest.approx(
        load.iloc[4:].tolist()
    )
    assert source.gen[153:157, 8].tolist() == wind.iloc[4:].tolist()
