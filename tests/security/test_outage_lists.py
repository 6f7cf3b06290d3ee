import pytest
from sample_case import edited, load_text
from security.referees import grid

from pydcots import InputError
from pydcots.security.criteria import read_criteria

CONTAB = """function chgtab = contab_sample
%CONTAB_SAMPLE  Returns a change table
define_constants;
%   label  prob  table     row  col         chgtype  newval
chgtab = [
    1      0     CT_TBRCH  3    BR_STATUS   CT_REP   0;
    2      0.01  CT_TBRCH  4    BR_STATUS   CT_REP   0;
    2      0.01  3         7    11          1        0;
    3      0     CT_TGEN   2    GEN_STATUS  CT_REP   0;
    4      0     CT_TBRCH  5    RATE_A      CT_REL   0.5;
    4      0     CT_TBRCH  6    BR_STATUS   CT_ADD   -1;
];
"""


def listed(criteria):
    return {outage.name: [line + 1 for line in outage.branches] for outage in criteria.outages}


def read(folder, content, name="outages.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_criteria(grid("case14_ieee"), outages=[str(folder / name)], **options)


def test_the_default_is_each_line_but_the_bridges():
    assert [*listed(read_criteria(grid("case14_ieee"))).values()] == [[row] for row in range(1, 21) if row != 14]


def test_lines_are_one_outage_each():
    criteria = read_criteria(grid("case14_ieee"), outages=["3,5-6", 14, "1:2"], skip_outages="5")
    assert listed(criteria) == {f"line {row}": [row] for row in (1, 3, 6, 14)}


def test_a_change_table_counts_what_it_leaves_out(tmp_path):
    criteria = read(tmp_path, CONTAB, "contab.m")
    assert listed(criteria) == {"contingency 1": [3], "contingency 2": [4, 7], "contingency 4": [6]}
    (note,) = criteria.notes
    assert "2 of the entries" in note
    assert "(1 generator, 1 other branch)" in note
    assert note.endswith("left out: 1. Outages studied with their branches only: 1.")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CT_TBRCH  3 ", "CT_TBRCH  21 ", r"contab.m:6: contingency 1 takes line 21, .* 1 to 20"),
        ("CT_TBRCH  3 ", "CT_TBRCH  0 ", "takes line 0"),
        ("CT_TBRCH  3 ", "CT_TBRHC  3 ", "CT_TBRHC"),
        ("];\n", "];\nchgtab(1, 4) = 9;\n", r"contab.m:13: .* runs no MATLAB code"),
        ("];\n", "", "ends inside"),
    ],
)
def test_a_faulty_change_table_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(old, new, text=CONTAB), "contab.m")


@pytest.mark.parametrize(
    "content",
    [
        "name,rows\nNorth,3\nTower,4 7\n",
        'name,rows\nNorth,3\nTower,"4,7"\n',
        "name,rows\nNorth,3\nTower,4;7\n",
        "name,rows\nNorth,3\nTower,4,7\n",
        "Outage;Line\r\nNorth;3,0\r\nTower;4\r\nTower;7\r\n",
        "Our list\n\ncontingency,line 1,line 2,comment\nNorth,3.0,,\nTower,4,7,shared\n",
        "name,from,to\nNorth,2,3\nTower,2,4\nTower,5,4\n",
        "North,3\nTower,4+7\n",
        "name\tlines\nNorth\t2:3\nTower\t2:4 4:5\n".encode("utf-16"),
    ],
)
def test_a_table_of_names_and_rows(tmp_path, content):
    assert listed(read(tmp_path, content)) == {"North": [3], "Tower": [4, 7]}


@pytest.mark.parametrize("content", ["3\n7\n", "3, 7", "line\n3\n7\n", "# ours\n2:3\n4:5\n"])
def test_a_file_of_lines(tmp_path, content):
    assert listed(read(tmp_path, content)) == {"line 3": [3], "line 7": [7]}


def test_a_generator_in_a_table_is_not_taken_for_a_line(tmp_path):
    criteria = read(tmp_path, "name,type,row\nNorth,line,3\nG2,generator,2\n")
    assert listed(criteria) == {"North": [3]}
    assert "(1 generator)" in criteria.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,rows\nNorth,3\nSouth,99\n", "no line 99.*cell B3"),
        ("name,rows\nNorth,3\nSouth,\n", "cell B3.*names no line"),
        ("name,rows\nNorth,3\n,4\n", "cell A3.*name is missing"),
        ("1,3\n2,4\n", "without a header"),
        ("name,rows\n", "no outage of a branch"),
        ("name,type,row\nG2,generator,2\n", "no outage of a branch.*1 generator"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_an_outage_is_skipped_only_with_all_its_lines(tmp_path):
    content = "name,rows\nNorth,3\nTower,4 7\n"
    criteria = read(tmp_path, content, skip_outages=[3, 4])
    assert listed(criteria) == {"Tower": [4, 7]}
    assert "no effect on line 4:" in criteria.notes[0]
    assert listed(read(tmp_path, content, skip_outages=[4, 7])) == {"North": [3]}


def test_a_line_out_of_service_is_noted(tmp_path):
    network = load_text(tmp_path, edited("0.3 0.01 0 0 0 0 0 1", "0.3 0.01 0 0 0 0 0 0"))
    criteria = read_criteria(network, outages=[1, 5])
    assert (tuple(outage.name for outage in criteria.outages), "line 5" in criteria.notes[0]) == (("line 1",), True)


@pytest.mark.parametrize("options", [{"voltage_margin": -0.1}, {"emergency_rating": 0}, {"level": "n-2"}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError):
        read_criteria(grid("case14_ieee"), **options)
