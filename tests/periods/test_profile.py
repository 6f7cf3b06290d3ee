import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from grids import shared_file
from periods.five_buses import case, grid

import pydcots
from pydcots import InputError
from pydcots.formats.profiles.reader import read_profile
from pydcots.formats.profiles.selection import find_period
from pydcots.network.build import build_network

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


@pytest.mark.parametrize(
    ("text", "demand"),
    [
        ("load\n0.5", [0, 10, 65, 30, 10]),
        ("area 1\n75", [0, 10, 65, 60, 20]),
        ("bus 3\n65", [0, 20, 65, 60, 20]),
        ("bus 1\n4", [4, 20, 130, 60, 20]),
    ],
)
def test_embedded_generation_stays_as_it_is(read, text, demand):
    embedded = np.array([[7.0, 0], [0, 0], [30, 6], [0, 0], [0, 0]])
    bus = GRID.source.bus.copy()
    bus[0, 2] = -7
    network = build_network(replace(GRID.source, bus=bus, embedded=embedded))
    profile = read(text, network=network)
    point = profile.network_at(network, 0)
    assert point.buses.pd * point.base_mva == pytest.approx(demand - embedded[:, 0])
    assert point.buses.qd[2] * point.base_mva == pytest.approx(0.2 * demand[2] - 6)
    assert profile.load_mw(network.source) == pytest.approx([sum(demand)])


def test_a_column_sets_what_the_file_calls_so(read):
    names = {"gen_name": ["ext_grid 0", "gen 0", "gen 1"], "bus_name": ["Bus 0", "Bus 1", "2", "Port", "Cape"]}
    network = pydcots.load_case(case() | names)
    columns = ("gen 1", "Generator_0 (MW)", "ext_grid 0", "gen row 1")
    assert [[*read(f"{name}\n5", network=network).generators] for name in columns] == [[2], [1], [0], [0]]
    assert [[*read(f"{name}\n5", network=network).buses] for name in ("bus 0", "bus number 1")] == [[0], [0]]
    assert "not the one named '2'" in read("bus 2\n5", network=network).notes[0]
    for name, message in (("gen 2", "no generator .* has this name"), ("bus 1", "ambiguous.*'bus number 1', 'bus 2'")):
        with pytest.raises(InputError, match=message):
            read(f"{name}\n5", network=network)


@pytest.mark.parametrize(
    ("header", "labels", "hours", "note"),
    [
        ("time", "2030-07-01 17:00|2030-07-01 17:15|2030-07-01 17:30", 0.25, "counts as 0.25 h"),
        ("time", "2030-07-01T18:00Z|2030-07-01T17:00Z", 1, None),
        ("snapshot", "2030-03-31 01:30+01:00|2030-03-31 03:00+02:00|2030-03-31 03:30+02:00", 0.5, "0.5 h"),
        ("time", "7/13/2030 11:30 PM|7/14/2030|7/14/2030 12:30 AM", 0.5, "0.5 h"),
        ("time", "01/07/2030 18:00|02/07/2030 00:00|02/07/2030 06:00", 6, "read as 2030-07-02"),
        ("date,time", "1.7.30,23:45|1.7.30,24:00|2.7.30,00:15", 0.25, "0.25 h"),
        ("date", "30-Jun-2030|01-Jul-2030", 24, "24 h"),
        ("time", "23:30|23:45|0:00", 0.25, "0.25 h"),
        ("year,month,day,hour,minute", "2030,7,1,8,55|2030,7,1,9,0", 1 / 12, "0.08333 h"),
        ("date,period", "|".join(f"2030-07-01,{period}" for period in range(1, 49)), 0.5, "0.5 h"),
        ("time", "0:00|0:30|1:00|1:30|2:00|8:00|8:30", 0.5, "most time stamps"),
        ("start,end", "22:00,06:00|06:00,21:59", [8, 16], "from its start to its end"),
        ("time", "0:00|0:15|2:00", 1, "not evenly spaced"),
        ("time", "2030-01-15 18:00|2030-07-15 15:00", 1, "not evenly spaced"),
        ("time", "0:00|0:15|0:3O", 1, "cell A4 (column 'time'): '0:3O' is no time stamp"),
        ("time,hours", "0:00,3|0:15,5", [3, 5], None),
        ("hour", "6|12|18", 1, None),
        ("time", "47665.70833|47665.71875|47665.72917", 0.25, "0.25 h"),
        ("timestamp", "1909155600|1909157400", 0.5, "0.5 h"),
        ("time", "36000|36001|36002", 1, None),
        ("case", "1.2.10|2.2.10|3.2.10", 1, None),
    ],
)
def test_time_stamps_give_each_period_its_length(read, header, labels, hours, note):
    text = f"{header},load\n" + "".join(f"{label},1\n" for label in labels.split("|"))
    profile = read(text)
    assert profile.hours == pytest.approx(hours)
    assert note in profile.notes[0] if note else not profile.notes
    assert read(text, periods=2).hours == profile.hours[1]


QUARTER_DAYS = pd.DataFrame({"load": 1.0}, pd.date_range("2030-06-30", periods=12, freq="6h"))


@pytest.mark.parametrize(
    ("periods", "rows"),
    [
        ("2030-07-01", [5, 6, 7, 8]),
        (date(2030, 7, 1), [5, 6, 7, 8]),
        *((f"2030-07-01{to}2030-07-02", range(5, 13)) for to in ("..", " to ", "/", "-", ":")),
        ("2030-06", [1, 2, 3, 4]),
        ("1, 2030-07-01T06:00, 11..12", [1, 6, 11, 12]),
        ([pd.Timestamp("2030-07-02 18:00")], [12]),
        ("2030-06-30 17:00..2030-07-01 06:00", [4, 5, 6]),
        ("2030-07-01 06:00-12:00", [6, 7]),
        ("18:00..01:00", [1, 4, 5, 8, 9, 12]),
    ],
)
def test_periods_by_date(periods, rows):
    assert read_profile(GRID, QUARTER_DAYS, periods).numbers.tolist() == list(rows)


def test_the_hour_that_ends_at_midnight_is_of_its_own_day(read):
    text = "date,hour ending,load\n2030-07-01,23,1\n2030-07-01,24,1\n2030-07-02,1,1"
    assert read(text, periods="2030-07-01").numbers.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ("2031-07-01", "no period at '2031-07-01'. Its periods run from '2030-06-30 00:00' to '2030-07-02 18:00'"),
        ("2030-07-01 07:00", "no period at"),
        ("2030-07-01..2030-07-03", "reach beyond the profile"),
        ("2030-07-02..2030-07-01", "backwards"),
        ("2030-02-30", "not '2030-02-30'"),
        ("01/07/2030", "dates such as 2020-08-26"),
    ],
)
def test_bad_dates(periods, message):
    with pytest.raises(InputError, match=message):
        read_profile(GRID, QUARTER_DAYS, periods)


def test_one_period_is_found_by_its_row_its_label_or_its_time(read):
    day = read_profile(GRID, QUARTER_DAYS, "2030-07-01")
    assert [find_period(day, given) for given in (6, "7", "2030-07-01T18:00", "00:00")] == [1, 2, 3, 0]
    assert find_period(read("name,load\nlow,0.5\nSummer peak,1"), "summer  PEAK") == 1
    for given, message in ((2, "no period 2 to show. The periods are rows 5, 6"), ("2030-07-01", "fits 4 periods")):
        with pytest.raises(InputError, match=message):
            find_period(day, given)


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
        (["area 1 (kW)\n900"], "unit is not taken"),
        (["time,area 1\n,pu\n1,0.9"], r"column 'area 1 \(pu\)'.*unit is not taken"),
        (["time,load\n-,MW\n1,900"], "is a factor"),
        (["load,hours (min)\n1,15"], "unit is not taken"),
        (["time,3\n1,1"], "no area 3. Its areas are 1, 2. Did you mean 'bus 3'"),
        (["bus 6\n1"], "no bus 6"),
        (["gen 4\n1"], "rows 1 to 3. Did you mean 'gen 2', at bus 4"),
        *(
            ([text], "first row must name the columns. Add a header")
            for text in ("0.9\n0.8", "1.0\n0.9", "1\n0.9\n0.8", "1,1\n2,0.9", "1,180\n2,190", "night,1\nday,0.9")
        ),
        (["time,load,wind\n1,1,50 %"], "cell C1.*matches nothing"),
        (["time,1\n1,50\n2,60\nTotal day 1,110\n3,70"], "cell A4.*'Total day 1' looks like a total"),
        (["time,1\n1,50\n2,60\nTotaal,110"], "cell A4.*looks like a total"),
        (["name,1\na,50\nb,60\n,110"], "cell A4.*has no label, and looks like a total"),
        (["name,1\nSum of all,110\na,50\nb,60"], "cell A2.*looks like a total"),
        (["start,end,load\n2030-07-01 08:00,2030-07-01 07:00,1"], "cell B2.*does not end after"),
        (["load,,hours\n1,2,3"], "cell B1: this column has values but no name"),
        (["gen 3,5_WIND_1\n1,1"], "cell B1.*5_WIND_1 is already set by .*cell A1"),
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
        ("area 1,area 2\n0.9,0.8", "are in MW"),
        ("time,load,Remarks,Weather\n1,1,3 units out,fog", "passed over: 'Remarks', 'Weather'"),
        ("area 1\n50\n60\n70\n180", "the last period is the sum of the others"),
        ("time,1\n1,50\n2,60\nTotal (MWh),110", "so that row was left out"),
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
        ("2030-07-01", "has no dates"),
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
    day = read_profile(network, files, "2020-08-26")
    assert (day.numbers.tolist(), day.hours.sum(), find_period(day, "14:00")) == ([*range(5713, 5737)], 24, 14)
    assert [source.bus[source.bus[:, 6] == area, 2].sum() for area in (1, 2, 3)] == pytest.approx(
        load.iloc[4:].tolist()
    )
    assert source.gen[153:157, 8].tolist() == wind.iloc[4:].tolist()


def test_a_pandapower_unit_goes_by_its_index_or_its_own_name(read):
    net = pytest.importorskip("pandapower.networks").case9()
    net.gen["name"] = ["Gen 1", "Wind"]
    network = pydcots.load_case(net)
    assert [[*read(f"{name}\n5", network=network).generators] for name in ("gen 0", "wind")] == [[1], [2]]
    with pytest.raises(InputError, match=r"ambiguous\. Write one of 'gen row 3', 'gen 0'"):
        read("gen 1\n5", network=network)
