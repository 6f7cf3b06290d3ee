import cmath
import math
import re
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from grids import shared_file
from sample_case import edited

from pydcots import InputError, MissingDependencyError, check_case, evaluate, load_case
from pydcots.formats import load_without_costs
from pydcots.formats.lines.names import bus_pair, resolve_lines
from pydcots.network.case_data import Branch, Bus, DcLine, Gen

pytest.importorskip("powerio")

DATA = Path(__file__).parent / "data"
V33, V35 = ((DATA / f"valley{revision}.raw").read_text(encoding="utf-8") for revision in (33, 35))
TWO_WINDINGS = V33[V33.index("102,105,0,") : V33.index("0 / END OF TRANSFORMER")]


@pytest.fixture
def read(tmp_path):
    def read(text=V33, name="grid.raw"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return load_without_costs(tmp_path / name)

    return read


def with_records(section, *lines, text=V33):
    return edited(f"BEGIN {section} DATA\n", "\n".join([f"BEGIN {section} DATA", *lines, ""]), text=text)


def has_note(network, *words):
    return any(all(word in note for word in words) for note in network.notes)


def test_loads_and_shunts_count_only_in_service(read):
    network = read(with_records("SWITCHED SHUNT", "104,1,0,0,1.05,0.95,0,100.0,'',77.0,1,77.0"))
    expected = [[0] * 4, [50 + 4 * 0.98 + 2 * 0.98**2, 10 + 3 * 0.98 + 0.98**2, 0.5, 5], [0] * 4, [12, 3, 0, 0]]
    np.testing.assert_allclose(network.source.bus[:5, Bus.PD : Bus.BS + 1], [*expected, [40, 8, 0, 20]])
    assert has_note(network, "Constant-current", "bus 102.")
    assert has_note(network, "Switched shunts", ": bus 105.")
    assert has_note(network, "regulate", "102:105:1")


@pytest.mark.parametrize(("cw", "cz", "cm"), list(product((1, 2, 3), (1, 2, 3), (1, 2))))
def test_every_unit_code_gives_the_same_transformer(read, cw, cz, cm):
    """200 MVA, 220/110 kV, set to 235/112 kV and 4°, between buses of 230 and 115 kV."""
    r, x, g, b = 0.001, 0.05, 0.0004, -0.006  # per unit on 100 MVA
    windings = {1: (235 / 230, 112 / 115), 2: (235, 112), 3: (235 / 220, 112 / 110)}[cw]
    series = {1: (r, x), 2: (2 * r, 2 * x), 3: (2 * r * 200e6, 2 * math.hypot(r, x))}[cz]
    at_nominal = (220 / 230) ** 2
    magnetising = (g, b) if cm == 1 else (g * at_nominal * 100e6, math.hypot(g, b) * at_nominal / 2)
    record = "102,105,0,'1',{},{},{},{},{},2,'',1\n{},{},200\n{},220,4\n{},110\n"
    lines = read(edited(TWO_WINDINGS, record.format(cw, cz, cm, *magnetising, *series, *windings), text=V33)).branches

    # PSS/E's circuit: the magnetising branch, an ideal transformer, the impedance, another ideal transformer.
    t1, t2, y = cmath.rect(235 / 230, math.radians(4)), 112 / 115, 1 / complex(r, x)
    expected = y / abs(t1) ** 2 + complex(g, b), -y / (t1.conjugate() * t2), -y / (t1 * t2), y / t2**2
    np.testing.assert_allclose(np.array(lines.admittances)[:, lines.row == 4].ravel(), expected, rtol=1e-9)


def test_three_windings_have_their_pairs_impedances_and_the_magnetising_at_the_first_bus(read):
    network = read(edited("'T3',2,2,1,0.0,0.0", "'T3',2,2,1,0.001,-0.004", text=V33))
    z1, z2, z3 = network.source.branch[4:, Branch.R] + 1j * network.source.branch[4:, Branch.X]
    np.testing.assert_allclose([z1 + z2, z2 + z3, z3 + z1], [0.001 + 0.05j, 0.006 + 0.24j, 0.01 + 0.275j])
    lines = network.branches
    assert lines.admittances.ff[-3] - 1 / z1 / (236 / 230) ** 2 == pytest.approx(0.001 - 0.004j)
    assert has_note(network, "star point: 1001")


@pytest.mark.parametrize(("status", "closed"), list(enumerate([[0, 0, 0], [1, 1, 1], [1, 0, 1], [1, 1, 0], [0, 1, 1]])))
def test_a_winding_may_be_out_of_service(read, status, closed):
    text = edited("'MAIN BANK',1", f"'MAIN BANK',{status}", "104,'1 ',1", "104,'1 ',0", text=V33)
    assert read(text).source.branch[4:, Branch.STATUS].tolist() == closed


@pytest.mark.parametrize(
    ("code", "table", "factor"), [(1, "0.9,1.2,1.0,1.0,1.1,0.5", 0.9), (3, "-10,2.0,0,1.0,10,2.0", 1.2)]
)
def test_impedance_is_corrected_by_ratio_or_by_angle(read, code, table, factor):
    text = edited(",1,105,1.1,0.9,1.1,0.9,33,0", f",{code},105,1.1,0.9,1.1,0.9,33,7", text=V33)
    corrected = read(with_records("IMPEDANCE CORRECTION", f"7,{table}", text=text)).source.branch[3]
    np.testing.assert_allclose(corrected[2:4], factor * read().source.branch[3, 2:4])
    assert has_note(read(text), "table(s) 7", "uncorrected")


def test_line_shunts_belong_to_the_line_so_that_they_open_with_it(read):
    np.testing.assert_allclose(read().source.branch_shunts[2], [0.001, -0.015, 0.003, 0.045])


def test_dc_lines_keep_their_schedule_and_their_losses(read):
    vsc = ["'VSC',1,2.0", "102,1,1,100.0,1.0,100,0.1,0,0,0,1,30,-20", "103,2,2,20.0,-0.8,50,0.2,0,0,0,1,9,-9"]
    network = read(with_records("VSC DC LINE", *vsc))
    commutated, sourced = network.source.dcline[:, [DcLine.FROM, DcLine.TO, *range(DcLine.PMIN, DcLine.LOSS1)]]
    # 99.5 A through 5 Ω. The rectifier's 8 Ω of commutation take 0.760 kV of its 100.5; the inverter has none.
    rectifier = [-10 * math.tan(math.acos(math.cos(math.radians(angle)) / 1.00756)) for angle in (25, 15)]
    np.testing.assert_allclose(commutated, [101, 105, 10, 10, *rectifier, -4.640, -2.666, 0.0495], rtol=1e-3)
    loss = (100 + 0.1 * 200 + 50 + 0.2 * 200) / 1e3 + 2 * 200**2 / 1e6
    np.testing.assert_allclose(sourced, [102, 103, 20 + loss, 20 + loss, -20, 30, -15, -15, loss])
    assert has_note(network, "scheduled power: 'LINK', 'VSC'")


def test_revision_35_says_the_same_and_has_names_and_switching_devices(read):
    old, new = read().source, read(V35)
    for table in ("bus", "gen", "dcline"):
        np.testing.assert_array_equal(getattr(new.source, table), getattr(old, table))
    np.testing.assert_array_equal(new.source.branch[:7], old.branch)
    assert new.source.branch[7].tolist() == [103, 105, 0, 0.0002, 0, 300, 310, 320, 0, 0, 0, -360, 360]
    assert resolve_lines(new, ["river, OLD", "Bypass"], "--open") == (1, 8)
    assert has_note(new, "Switching devices", "103:105:@1")
    assert has_note(new, "substations")


def test_revision_34_has_the_ratings_of_35_and_the_generators_of_33(read):
    def section(text, name):
        return re.search(f"BEGIN {name} DATA\n(.*?)^0 /", text, re.S | re.M)[1]

    text = edited("100.00, 35", "100.00, 34", text=re.sub(r",0,(1\.1,0\.9,1\.1)", r",\1", V35))
    for name in ("GENERATOR", "TWO-TERMINAL DC", "SWITCHED SHUNT"):
        text = edited(section(V35, name), section(V33, name), text=text)
    assert read(text).checksum == read(V35).checksum


def test_revision_32_has_no_voltage_limits_and_short_records_take_psses_defaults(read):
    text = re.sub(r"(,1\.0?[18],0\.92?){2}\n", "\n", edited("100.00, 33", "100.00, 32", text=V33))
    network = read(with_records("GENERATOR", "105,,7.0", text=text))
    assert network.source.bus[0, [Bus.VMIN, Bus.VMAX]].tolist() == [0.9, 1.1]
    assert network.source.gen[0, [Gen.PG, Gen.PMIN, Gen.PMAX, Gen.QMAX]].tolist() == [7, -9999, 9999, 9999]
    assert has_note(network, "0.9 and 1.1")
    assert has_note(network, "9999", "generator 105:1")


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: re.sub(r",(?! A/B)", "  ", text),
        lambda text: text.replace("'", '"').replace("\n", "\r\n\r\n"),
        lambda text: text.replace("0.012,", "1.2D-2,").replace("\nQ\n", "\n").encode("cp1252"),
        lambda text: re.sub("(?m)^(Valley|Five).*\n", "", text).encode("utf-16"),
        lambda text: re.sub(r"(?m)^0 / END OF (AREA|VSC|IMP|MULTI|ZONE)(?!.*TWO).*\n", "", text),
    ],
    ids=["bare ends", "blanks", "quotes and CRLF", "Fortran", "no titles", "sections left out"],
)
def test_other_spellings_are_the_same_grid(read, respell):
    clean, other = read(), read(respell(V33), "grid.txt")
    assert (other.checksum, other.source.labels) == (clean.checksum, clean.source.labels)


def test_an_empty_field_takes_its_default_and_moves_no_other(read):
    network = read(edited(TWO_WINDINGS, "102,105,,,2,,,,,,,\n,0.1\n,,5,,210\n,115\n", text=V33))
    assert network.source.branch[3].tolist() == [102, 105, 0, 0.1, 0, 0, 210, 0, 1, 5, 1, -360, 360]


def test_a_name_may_hold_an_apostrophe(read):
    network = read(edited("'TOWN'", "'O'HARE'", "'FARM'", "'JO'' FARM'", text=V33))
    assert (network.checksum, network.source.labels["bus"][2]) == (read().checksum, "O'HARE")


def test_what_save2psse_writes_against_the_format(read):
    network = read(
        edited("102,101,'B '", "102,101,'A '", TWO_WINDINGS, "102,105,0,1\n0, 0.1, 100\n0, 0, 5\n1, 0\n", text=V33)
    )
    assert network.source.branch[3, [Branch.R, Branch.X, Branch.TAP, Branch.SHIFT]].tolist() == [0, 0.1, 1, 5]
    assert [bus_pair(network, row) for row in (1, 2)] == ["101:102:A", "102:101:2"]
    assert has_note(network, "same id")


@pytest.mark.parametrize(
    ("section", "on", "off", "words"),
    [
        ("MULTI-TERMINAL DC", "'M',1,1,0,1\n101,4\n1,101", "'M',1,1,0,0\n101,4\n1,101", "multi-terminal DC line 'M'"),
        ("FACTS DEVICE", "'UPFC',101,102,1", "'UPFC',101,102,0", "series FACTS device 'UPFC'"),
        ("INDUCTION MACHINE", "104,'1',1", "104,'1',0", "induction machine at bus 104"),
        ("GNE", "'X','MODEL',1,101,0,0,0\n1,1,101", "", "GNE devices"),
    ],
)
def test_unmodelled_equipment_is_refused_while_in_service(read, section, on, off, words):
    with pytest.raises(InputError, match=rf"grid.raw:\d+: .*{words}"):
        read(with_records(section, on))
    assert read(with_records(section, off)).checksum == read().checksum


def test_a_shunt_facts_device_is_named(read):
    assert has_note(read(with_records("FACTS DEVICE", "'SVC',102,0,1")), "FACTS", "'SVC'")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.00, 33", "100.00, 23", ":1: this PSS/E file is of revision 23.*psse2mpc"),
        ("100.00, 33", "100.00, 37", ":1: .*revision 37.* Save it as one of those.$"),
        ("0, 100.00", "0, -5", ":1: the system's MVA base"),
        ("0, 100.00", "function mpc", ":1: this is not a PSS/E RAW file"),
        ("0.012,0.11", "0.012,O.11", ":23: field 5 of this branch record must be a number, not 'O.11'"),
        ("0.012,0.11", "0.012,1e999", ":23: field 5"),
        ("102,101,'B '", "102,109,'B '", ":23: this branch record names bus 109"),
        ("105,'FARM'", "104,'FARM'", ":8: bus 104 is a duplicate of line 7"),
        ("'FARM',115.0,1", "'FARM',115.0,7", ":8: this bus has IDE = 7"),
        ("'T3',2,2,1", "'T3',2,4,1", ":26: this transformer has CZ = 4"),
        ("'WORKS',13.8", "'WORKS',0", ":26: .*bus 104 has no base voltage"),
        ("300000.0", "3e8", ":32: .*load loss"),
        ("\n1.0,115.0\n", "\n", ":31: this transformer record needs 4 lines"),
        ("90.0,10.0,1", "9.0,10.0,1", ":18: generator 101:G1 has PMIN 10 above PMAX 9"),
    ],
)
def test_a_fault_is_given_its_line(read, old, new, message):
    with pytest.raises(InputError, match=f"grid.raw{message}"):
        read(edited(old, new, text=V33))


def test_a_file_cut_anywhere_before_its_last_equipment_is_refused(read):
    for end in range(1, V33.index("0 / END OF SWITCHED SHUNT"), 37):
        with pytest.raises(InputError):
            read(V33[:end])


def test_without_powerio_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(MissingDependencyError, match=r"pydcots\[psse\]"):
        read()


def test_a_plan_names_its_lines_by_buses_and_circuit_also_after_being_written(tmp_path):
    result = evaluate(
        DATA / "valley33.raw", opened=["105:103"], closed=["101:102:b"], costs=DATA / "costs.csv", audit="off"
    )
    assert (result.opened, result.closed) == ((3,), (2,))
    assert "103:105:1" in str(result)
    assert "102:101:B" in str(result)
    result.write_case(tmp_path / "switched.m")
    again = load_case(tmp_path / "switched.m")
    assert resolve_lines(again, ["104:101:103:T3"], "--open") == (5, 6, 7)
    assert resolve_lines(again, ["101:103:104:T3 winding 2, 101:102:B"], "--open") == (2, 6)


def test_rts_gmlc_reads_with_the_load_of_its_matpower_file():
    raw, matpower = (check_case(shared_file(f"rts-gmlc/{name}")) for name in ("RTS-GMLC.RAW", "RTS_GMLC.m"))
    assert (raw.buses, raw.branches, raw.load_mw, raw.has_costs) == (73, 120, matpower.load_mw, False)
