import numpy as np
import pytest
from feature_cases import FEATURES
from sample_case import CLEAN, edited, load_text, solve_ac

from pydcots import InputError
from pydcots.formats.matpower.writer import matpower_text
from pydcots.network.build import scale_load, with_closable

FIRST = " 1 2 0.01 0.1 0.02 80 0 0 0 0 1 -30 30;\n"
SPARE = " 2 1 0.01 0.1 0.02 80 0 0 1.05 0 STATUS -30 30;\n"


def test_closing_a_line_is_having_it_in_service(tmp_path):
    text = edited(FIRST, SPARE + FIRST)
    given, in_service = (load_text(tmp_path, text.replace("STATUS", status)) for status in "01")
    network = with_closable(given, "all")
    assert network.closed_rows(network.all_closed()) == (1,)
    assert network.checksum == given.checksum
    np.testing.assert_array_equal(network.branches.flipped[1:], given.branches.flipped)
    assert solve_ac(network, network.as_given()).cost == pytest.approx(solve_ac(given).cost)
    point = solve_ac(network)
    assert point.cost == pytest.approx(solve_ac(in_service).cost)
    written = matpower_text(network, network.all_closed(), point.vm, point.va, point.p, point.q)
    assert "Branch rows closed: 1." in written
    assert solve_ac(load_text(tmp_path, written)).cost == pytest.approx(point.cost)
    assert scale_load(network, 1.1).branches.closable.sum() == 1
    assert with_closable(given, [2, 3]) is given


def test_a_tie_between_islands_leaves_one_reference(tmp_path):
    text = edited(
        *(" 5 1 15", " 5 3 15", "150 1 -360", "150 0 -360"),
        *("];\nmpc.branch", " 5 0 0 20 -20 1 100 1 20 0;\n];\nmpc.branch", " 25 0;\n", " 25 0;\n 2 0 0 3 0 90 0;\n"),
        text=FEATURES["shift_150"],
    )
    network = with_closable(load_text(tmp_path, text), [6])
    apart, joined = solve_ac(network, network.as_given()), solve_ac(network)
    assert (apart.p[2], joined.p[2]) == pytest.approx((0.15, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("edits", "rows", "cause"),
    [
        (("0.03 0.3 0.01 0 0 0 0 0 1", "0 0 0 0 0 0 0 0 0"), "all", "branch 5 has zero impedance"),
        ((" 4 1 60 20", " 4 4 0 0"), [3], "branch 3 ends at an isolated bus"),
        ((), [6], "There is no line 6"),
    ],
)
def test_a_line_that_cannot_be_closed_is_named(tmp_path, edits, rows, cause):
    with pytest.raises(InputError, match=cause):
        with_closable(load_text(tmp_path, edited(*edits, text=CLEAN)), rows)
