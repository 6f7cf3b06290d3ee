from pathlib import Path

import numpy as np
import pytest

from pydcots import InputError, load_case
from pydcots.formats.lines.names import bus_pair, circuit_id, filter_lines, line_files, resolve_lines

# from, to, ratio, in service, name
BRANCHES = [
    (10, 20, 0, 1, "A1"),
    (20, 10, 0, 0, "a1"),
    (20, 30, 1, 1, "Mill, east"),
    (30, 40, 0, 1, "line 4"),
    (40, 50, 0, 1, "line 5"),
    (50, 30, 1.02, 1, "2"),
    (10, 40, 0, 1, "Spur"),
    (10, 50, 0, 1, "Spur"),
    (2, 10, 0, 1, "Überweg #2"),
]
KV = {10: 230, 20: 230, 30: 115, 40: 115, 50: 115, 2: 230}


def grid(*, kv=KV, ratio_of_lines=0, has_names=True):
    names = {"branch_name": [name for *_, name in BRANCHES], "bus_name": ["North", "Old Mill", "C", "D", "E", "E"]}
    return load_case(
        {
            "baseMVA": 100.0,
            "bus": [[bus, 3 if bus == 10 else 1, 5, 1, 0, 0, 1, 1, 0, kv[bus], 1, 1.1, 0.9] for bus in kv],
            "gen": [[10, 0, 0, 50, -50, 1, 100, 1, 100, 0]],
            "branch": [[f, t, 0.01, 0.1, 0, 0, 0, 0, tap or ratio_of_lines, 0, on] for f, t, tap, on, _ in BRANCHES],
            "gencost": [[2, 0, 0, 2, 10, 0]],
            **(names if has_names else {}),
        }
    )


@pytest.fixture(scope="module")
def network():
    return grid()


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ([], ()),
        (["", " , "], ()),
        ([7, np.int64(2), 7], (2, 7)),
        (["8,1 3-5", "02"], (1, 2, 3, 4, 5, 8)),
        (range(1, 3), (1, 2)),
        ("2", (2,)),
        ("name=2", (6,)),
        ("A1", (1,)),
        ("a1", (2,)),
        ("  MILL ,East ", (3,)),
        ("7,Mill, east,line 5,A1 9", (1, 3, 5, 7, 9)),
        ("überweg #2", (9,)),
        ("30:20", (3,)),
        ("30 : 20, 40:30 20:10:2", (2, 3, 4)),
        ("10:20:all", (1, 2)),
        ("old mill:North:1,C:D", (1, 4)),
        ("40:30,7", (4, 7)),
    ],
)
def test_what_is_taken(network, given, rows):
    assert resolve_lines(network, given, "--open") == rows


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["1.5"], r"--open takes 1-based branch rows, such as 11,22 or 10-20, .* not '1\.5'"),
        (["-1"], "--open takes 1-based branch rows"),
        (["3-1"], "runs backwards. Write 1-3"),
        (["1-999999999"], "more lines than a grid can have"),
        (["10"], "no line 10: the branches of grid are numbered 1 to 9"),
        ([10], "no line 10"),
        *(([bad], "must be a whole number, 1 or more") for bad in (0, "0", -1, 1.0, True, None, (10, 20))),
        (None, "must be a list"),
        (["20-30"], "write 20:30"),
        (["spur"], r"ambiguous: it matches 10:40:1 \(row 7, 'Spur'\), 10:50:1 \(row 8, 'Spur'\)"),
        (["20:10"], r"10:20:1 \(row 1, 'A1'\), 20:10:2 \(row 2, 'a1', out of service\).* write 20:10:all"),
        (["North:E"], "ambiguous.*row 8.*row 9"),
        (["10:20:3"], "no such circuit"),
        (["20:40"], "no line joins these buses. At bus 20: 10:20:1"),
        (["1,10:99"], "has no bus '99'"),
        (["Nort:C"], r"Did you mean 'North'\?"),
        (["Mill east"], r"Did you mean 'Mill, east'\?"),
        (["name=A2"], "no line of grid has that name"),
        (["line 4,5"], "may mean 'line 5' or row 5"),
        (["30:40 1"], "may mean '30:40:1' or row 1"),
        (["missing.txt"], "There is no such file"),
        ([Path("missing.txt")], "Cannot read the file of lines"),
        (["a\0b"], "--open takes"),
    ],
)
def test_what_is_refused(network, given, message):
    with pytest.raises(InputError, match=message):
        resolve_lines(network, given, "--open")


def test_every_line_has_a_name_that_finds_it(network):
    rows = range(1, len(BRANCHES) + 1)
    assert [resolve_lines(network, bus_pair(network, row), "--open") for row in rows] == [(row,) for row in rows]
    assert [circuit_id(network, row) for row in (1, 2, 3)] == ["1", "2", "1"]


@pytest.mark.parametrize(
    "content",
    [
        "# Monday\n\nA1\nMill, east  # until noon\r\nÜberweg #2\n",
        '1;;\n"Mill, east";;\n10:2;;\n'.encode("utf-16"),
        "1,3,9",
        "1.000000e+00\n3.0\n9\n",
        'name\nA1\n"Mill, east"\nÜberweg #2\n'.encode("cp1252"),
        "Lines to keep\n\nFrom Bus;To Bus;CKT\n20;10;1\n20;30;\n10.0;2.0;1.0\n",
        "line,from_bus,to_bus,label,saving\n1,10,20,A1,5.5\n3,20,30,x,1\n9,2,10,y,0\n",
    ],
)
def test_a_file_of_lines(network, tmp_path, content):
    path = tmp_path / "my lines.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert resolve_lines(network, path, "--open") == (1, 3, 9)
    assert resolve_lines(network, [f"4,{path}"], "--open") == (1, 3, 4, 9)
    assert line_files([5, "A1", f"4,{path}"]) == [path]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A1\n\nSpur\n", r"lines\.csv, line 3\) has 'Spur', which is ambiguous"),
        ("1\n77\n", r"no line 77.*lines\.csv, line 2"),
        ("10,20,1\n20,30,1\n", "may be rows, or the line 10:20:1"),
        ("from,to\n20,30\n20,40\n", "cell A3 .*no line joins"),
        ("line,from,to\n4,20,30\n", "cell B2 .*buses differ"),
        ("line,name\n4,A1\n", "cell B2 .*another line's name"),
        ("# nothing yet\n", "names no line"),
        ("from,kv\n20,230\n", "needs a column"),
        ("lines.csv\n", "not 'lines.csv'"),
    ],
)
def test_a_fault_in_a_file_is_given_its_place(network, tmp_path, monkeypatch, content, message):
    monkeypatch.chdir(tmp_path)
    Path("lines.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        resolve_lines(network, ["lines.csv"], "--open")


def test_columns_that_are_passed_over_are_noted(network, tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,from 2,to 2,name,Remarks\n20,30,30,40,Mill,until noon\n")
    notes = []
    assert resolve_lines(network, tmp_path / "lines.csv", "--open", notes) == (3, 4)
    assert "passed over: 'name', 'Remarks'" in notes[0]


def test_a_name_tells_parallel_lines_apart(network, tmp_path):
    (tmp_path / "lines.csv").write_text("name,from,to\na1,10,20\nSpur,10,50\n")
    assert resolve_lines(network, tmp_path / "lines.csv", "--open") == (2, 8)


def test_a_file_named_like_a_row_is_not_read(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("3").write_text("4")
    assert [resolve_lines(network, [text], "--open") for text in ("3", "./3")] == [(3,), (4,)]


def test_a_pandapower_line_is_found_by_its_name_and_its_index():
    networks = pytest.importorskip("pandapower.networks")
    net = networks.case9()
    net.line.loc[2, "name"] = "Valley line"
    assert resolve_lines(load_case(net), ["Valley line", "line 4"], "--open") == (3, 5)


@pytest.mark.parametrize(
    ("limits", "rows"),
    [
        ({}, [1, 3, 4, 5, 6, 7, 8, 9]),
        ({"min_kv": 230}, [1, 9]),
        ({"max_kv": 115}, [4, 5, 6]),
        ({"min_kv": 116, "max_kv": 229}, []),
        ({"no_transformers": True}, [1, 4, 5, 9]),
    ],
)
def test_filters(network, limits, rows):
    for each in (network, grid(ratio_of_lines=1)):
        assert each.branches.row[filter_lines(each, **limits)].tolist() == rows


def test_a_voltage_filter_needs_voltages_and_a_range():
    unknown = grid(kv={**KV, 40: 0}, has_names=False)
    with pytest.raises(InputError, match="no base voltage for bus 40"):
        filter_lines(unknown, min_kv=100)
    with pytest.raises(InputError, match="230 kV, is above the highest, 115 kV"):
        filter_lines(unknown, 230, 115)
    assert unknown.branches.row[filter_lines(unknown, no_transformers=True)].tolist() == [1, 4, 5, 7, 9]
