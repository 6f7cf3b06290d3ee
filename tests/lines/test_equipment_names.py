import pytest

from pydcots import InputError, load_case
from pydcots.formats.lines.equipment import resolve_buses, resolve_generators
from pydcots.formats.lines.names import resolve_lines
from pydcots.network.names import bus_name, generator_names, line_names


def grid(units=("Dam, east", "Wind", "WIND", "7"), lines=("", "", "")):
    return load_case(
        {
            "baseMVA": 100.0,
            "bus": [[bus, 3 if bus == 10 else 1, 5, 1, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for bus in (10, 20, 35)],
            "gen": [[bus, 0, 0, 50, -50, 1, 100, 1, 100, 0] for bus in (10, 20, 20, 35)],
            "branch": [[f, t, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1] for f, t in ((10, 20), (20, 35), (35, 10))],
            "gencost": [[2, 0, 0, 2, 10, 0]] * 4,
            "gen_name": list(units),
            "branch_name": list(lines),
            "bus_name": ["Bushey, old", "Mill", "Mill"],
        }
    )


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ([], ()),
        (2, (2,)),
        ("4,1-2", (1, 2, 4)),
        ("gen 3, Generator_1", (1, 3)),
        (["dam ,East,WIND"], (1, 3)),
        ("name=7", (4,)),
        ("20:2,gen 35:1", (3, 4)),
        ("gen Wind", (2,)),
    ],
)
def test_generators(given, rows):
    assert resolve_generators(grid(), given, "--split") == rows


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("wind", "ambiguous: it matches row 2 .* row 3"),
        ("7", "write name=7"),
        ("1-5", "no such generator"),
        ("gen 5", "no generator of grid"),
        ("Dam east", "Did you mean 'Dam, east'"),
        ("3-1", "backwards"),
        (1.5, "not 1.5"),
        (True, "not True"),
    ],
)
def test_a_bad_generator_is_refused(given, message):
    with pytest.raises(InputError, match=f"--split .*{message}"):
        resolve_generators(grid(), given, "--split")


def test_a_label_comes_before_a_row():
    network = grid(units=("ext_grid 0", "gen 0", "gen 1", "sgen 0"))
    assert resolve_generators(network, "gen 1", "--split") == (3,)
    with pytest.raises(InputError, match="no generator"):
        resolve_generators(network, "gen 4", "--split")


def test_buses(tmp_path):
    (path := tmp_path / "buses.csv").write_text("bus\n35  # the new one\nBushey, old\n")
    given = [20, "15-99", "bushey, old,bus 20", str(path)]
    assert [resolve_buses(grid(), each, "--splittable") for each in given] == [(20,), (20, 35), (10, 20), (10, 35)]
    for text, message in (("Mill", "ambiguous: it matches bus 20, bus 35"), ("11-19", "no such bus")):
        with pytest.raises(InputError, match=message):
            resolve_buses(grid(), text, "--splittable")


@pytest.mark.parametrize("labels", [("", "", "", ""), ("a", "A", "7", "x\x1by"), ("gen 2", "", "line 2", "gen 2")])
def test_every_name_that_is_shown_is_taken_back(labels):
    network = grid(units=labels, lines=labels[1:][::-1])
    assert [resolve_generators(network, name, "") for name in generator_names(network)] == [(1,), (2,), (3,), (4,)]
    assert [resolve_lines(network, name, "") for name in line_names(network)] == [(1,), (2,), (3,)]
    assert [resolve_buses(network, bus_name(network, bus), "") for bus in (10, 20, 35)] == [(10,), (20,), (35,)]
