"""One grid in each revision and in RAWX, and the headers, titles and names that files really have."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_case import edited, solve_ac

from pydcots import InputError, load_case
from pydcots.formats import load_for_power_flow, load_without_costs
from pydcots.formats.psse.text import split_line, with_fields
from pydcots.network.build import scale_load
from pydcots.network.case_data import Branch, Bus, DcLine, Gen

pytest.importorskip("powerio")

DATA = Path(__file__).parent / "data"
V30, V33, V35, MESH = (
    (DATA / f"{name}.raw").read_text(encoding="utf-8") for name in ("valley30", "valley33", "valley35", "mesh33")
)
TITLES = "".join(V33.splitlines(keepends=True)[1:3])


@pytest.fixture
def read(tmp_path):
    def read(text, name="grid.raw", load=load_without_costs):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load(tmp_path / name)

    return read


def revision_36(*more):
    """It adds two sections before the branches, three at the end, names, and sets of ratings for switches."""
    droop = "BEGIN VOLTAGE DROOP CONTROL DATA\n'D',1,0,10\n0 / BEGIN GENERATOR DATA"
    sets = "BEGIN SWITCHING DEVICE RATING SET DATA\n'SF6','Breakers',300,310,320\n0 / BEGIN BRANCH DATA"
    ending = "BEGIN LOAD TYPE DATA\n'T','Town'\n0 / BEGIN INTERFACE DATA\n'TIE',1\n0 /\n0 / BEGIN SUBSTATION DATA"
    changes = {
        "100.00, 35": "100.00, 36",
        "BEGIN GENERATOR DATA": droop,
        "BEGIN BRANCH DATA": sets,
        "BEGIN SUBSTATION DATA": ending,
        "0.0002,300,310,320,0,0,0,0,0,0,0,0,0,": "0.0002,'SF6',",
        "102,'1 ',1,0.5,5.0": "102,'1 ',1,0.5,5.0,'BANK'",
        "90.0,10.0,0,1,1.0": "90.0,10.0,0,1,1.0,0,0,0,0,0,0,0,1.0,'D','UNIT 1'",
        "'',20.0,1,2": "'',20.0,'CAP',1,2",
    }
    return edited(*(text for pair in changes.items() for text in pair), *more, text=V35)


@pytest.mark.parametrize("respell", [str, lambda text: re.sub(r"(?m)^0 /.*", "0", text)], ids=["comments", "bare"])
def test_revisions_29_30_31_and_36_say_the_same(read, respell):
    unlimited = re.sub(r"(,1\.0?[18],0\.92?){2}\n", "\n", V33)
    v31 = edited("100.00, 33", "100.00, 31", "105,1,0,1,1.05", "105,1,1.05", text=unlimited)
    v31 = v31[: v31.index(", BEGIN GNE")]
    assert read(respell(V30)).checksum == read(respell(v31)).checksum == read(unlimited).checksum
    for shunt in ("0,100.0,'',20.0", "0,'',20.0"):
        assert read(edited("E-30", "E-29", "0,100.0,'',20.0", shunt, text=V30)).checksum == read(V30).checksum
    assert read(respell(revision_36())).checksum == read(V35).checksum


def test_revision_36_names_what_is_left_out_and_may_bypass_a_line(read):
    network = read(revision_36("0.04,1,1,5.0", "0.04,1,1,1,5.0", "0.0,0.0,1,1,10.0", "0.0,0.0,1,0,1,10.0"))
    assert network.source.branch[[0, 2], Branch.X].tolist() == [0.1, 1e-4]
    assert {"Voltage droop controls are left out: 'D'.", "The limits of interfaces are not enforced: 'TIE'."} <= set(
        network.notes
    )
    with pytest.raises(InputError, match="names the rating set 'OIL'"):
        read(revision_36("0.0002,'SF6'", "0.0002,'OIL'"))


def test_rawx_as_powerio_writes_it_is_the_same_grid(read):
    import powerio

    rawx = powerio.emit(powerio.parse(DATA / "mesh33.raw"), "psse-rawx").text
    ours, theirs = read(MESH).source, read(rawx, "grid.rawx").source
    for table in ("bus", "gen", "branch"):
        np.testing.assert_allclose(getattr(theirs, table), getattr(ours, table), atol=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"fields": ["ibus", "pl"], "data": [[1, "much"]]}, "pl of this load record must be a number"),
        ({"fields": ["ibus", "pl"], "data": [[7, 1]]}, "names bus 7"),
        ({"fields": ["ibus"], "data": [[1], 2]}, "each row of the RAWX table load"),
        ([1], 'needs the lists "fields" and "data"'),
    ],
)
def test_a_fault_in_rawx_is_named(read, table, message):
    tables = {"bus": {"fields": ["ibus", "ide"], "data": [1, 3]}, "generator": {"fields": ["ibus"], "data": [1]}}
    with pytest.raises(InputError, match=message):
        read(json.dumps({"network": {**tables, "load": table}}), "grid.rawx")


@pytest.mark.parametrize(
    "header",
    [
        "0, 100.00 / PSS/E-33.5  MON, MAR 04 2030",
        "0  100 / PSS(R)E 33 RAW created by rawd33",
        "0,100.0,,0,0 / PSS®E Xplore-33.4",
        "0, 100.00, 33 / converted from PSS/E-29",
        "1, 100.00, 33",
    ],
)
def test_other_headers(read, header):
    assert read(header + V33[V33.index("\n") :]).checksum == read(V33).checksum


def test_changes_to_another_case_and_an_unstated_revision_are_refused(read):
    with pytest.raises(InputError, match="changes to another case"):
        read(edited("0, 100.00", "1, 100.00", "105,'FARM'", "106,'FARM'", text=V33))
    with pytest.raises(InputError, match=r"states no revision.*psse2mpc"):
        read("0, 100.0 / 30 June" + V33[V33.index("\n") :])


@pytest.mark.parametrize(
    "title",
    [
        "General 2030 plan",
        "RATING, 1",
        "GENERAL, X=1",
        "Q",
        "0",
        "0 / END OF STUDY",
        "2030, peak, 100, 1",
        "101 A 5 1",
        "@! x",
        "'",
        "",
    ],
)
def test_a_title_may_hold_anything(read, title):
    for text, own in ((V33, TITLES), (V35, "".join(V35.splitlines(keepends=True)[2:4]))):
        for titles in (f"{title}\nsecond\n", f"first\n{title}\n", f"{title}\n\n", f"{title}\n{title}\n"):
            assert read(edited(own, titles, text=text)).checksum == read(text).checksum


@pytest.mark.parametrize(
    "name", ["O'HARE", "40' TOWER", "BOYS'", "'T HOF", "A' 2 B", "N'/S", "A', B", "5' 10' X", "A/B, C"]
)
@pytest.mark.parametrize("padding", ["", "   "])
def test_a_name_may_hold_apostrophes_anywhere(name, padding):
    line = split_line(1, f"7,'{name}{padding}', 230.0,1,'X ',2 / it's a comment")
    assert line.fields == ["7", name, "230.0", "1", "X", "2"]
    assert split_line(1, "7 '40' TOWER' 230 '1' '2'").fields == ["7", "40' TOWER", "230", "1", "2"]


@given(
    st.lists(st.sampled_from(["1", "-2.5", "'A B'", "'/,'", ""]), max_size=6),
    st.sampled_from([",", " , "]),
    st.sampled_from(["", " / 5, 6", ","]),
    st.integers(0, 9),
)
def test_changing_a_field_moves_no_other(fields, comma, ending, position):
    text = comma.join(["9", *fields]) + ending
    before, after = split_line(1, text), split_line(1, with_fields(text, {position: "77"}))
    assert [after.text(place) for place in range(10)] == [
        "77" if place == position else before.text(place) for place in range(10)
    ]
    assert after.comment == before.comment


@pytest.mark.parametrize(("mode", "order", "rcomp"), [(1, 40, 0), (1, 40, 2), (1, -40, 5), (2, 350, 0), (2, 350, 5)])
def test_a_two_terminal_dc_line_obeys_its_equations(read, mode, order, rcomp):
    text = edited("'LINK',1,5.0,10.0,100.0,0.0,0.0", f"'LINK',{mode},5.0,{order},100.0,0.0,{rcomp}", text=V33)
    sent, received = read(text).source.dcline[0, [DcLine.PF, DcLine.PT]]
    current = np.sqrt((sent - received) / 5)
    assert received / current + current * rcomp == pytest.approx(100)
    assert order == pytest.approx(1000 * current if mode == 2 else sent if order > 0 else -received)
    with pytest.raises(InputError, match="cannot carry"):
        read(edited("'LINK',1,5.0,10.0,100.0,0.0,0.0", "'LINK',1,5.0,-900,100.0,0.0,5", text=V33))


def test_a_pumps_reactive_power_is_free(read):
    network = read(
        edited("60.0,-60.0,1.0,3,100.0,0,1,0,0,1,1,100.0,100.0,0.0", "0,-55,1,3,100,0,1,0,0,1,1,100,0,-70", text=MESH)
    )
    assert (len(network.generators.pq_limits.unit), network.generators.pmax[2]) == (0, pytest.approx(0))


def test_distributed_generation_is_not_scaled_with_the_load(read):
    network = read(edited("40.0,8.0,0.0,0.0,0.0,0.0,1,1,0,0.0,0.0,0", "40.0,8.0,0,0,0,0,1,1,0,30,2,1", text=V35))
    assert scale_load(network, 0.5).source.bus[4, [Bus.PD, Bus.QD]].tolist() == [20 - 30, 4 - 2]


@pytest.mark.parametrize("reactance", ["1e-9", "1e-11", "0"])
def test_a_jumper_costs_what_one_bus_does(read, reactance):
    def cost(text):
        return solve_ac(read(text, load=lambda path: load_case(path, costs=DATA / "mesh-costs.csv"))).cost

    jumpered = edited(
        *("0 / END OF BUS", "7,'X',230,1\n0 / END OF BUS", "4,'1',1,1,1,90", "7,'1',1,1,1,90"),
        *("0 / END OF BRANCH", f"4,7,'1',0,{reactance}\n0 / END OF BRANCH"),
        text=MESH,
    )
    assert cost(jumpered) == pytest.approx(cost(MESH), rel=2e-6)


def test_in_a_power_flow_a_remote_regulator_holds_its_own_solved_voltage(read):
    solved = edited("'MÜHLE',230.0,2,1,1,1,1.0,0.0", "'MÜHLE',230.0,2,1,1,1,1.03,-2.0", text=MESH)
    network = read(solved, load=load_for_power_flow)
    assert network.source.gen[:, Gen.VG].tolist() == [1, 1.03, 1]
    assert any("regulates another bus" in note and "2:1" in note for note in network.notes)
