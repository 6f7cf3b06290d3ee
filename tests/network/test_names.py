from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from pydcots import load_case
from pydcots.network.names import bus_name, generator_names, line_names

GRID = load_case("case5_pjm")
LABELS = st.sampled_from(
    ["", "North", "north", "7", "line 2", "gen 1", "line in row 2", "North (line in row 1)", "a\x1b\nb"]
)


def labelled(**labels):
    return replace(GRID, source=replace(GRID.source, labels=labels))


def test_an_element_goes_by_its_label_or_else_by_its_row():
    grid = labelled(branch=("line 2", "", "Twin", "Twin", "17", ""), bus=("Asser", "2", "", "", ""))
    assert line_names(grid) == (
        *("line 2", "line in row 2", "Twin (line in row 3)", "Twin (line in row 4)", "17 (line in row 5)", "line 6"),
    )
    assert generator_names(grid)[1] == "gen 2"
    assert [bus_name(grid, number) for number in (1, 2, 3)] == ["bus 1 (Asser)", "bus 2", "bus 3"]


@given(st.tuples(*[LABELS] * 6), st.tuples(*[LABELS] * 5))
def test_names_are_unique_and_printable_and_never_anothers_label(lines, generators):
    grid, labels = labelled(branch=lines, gen=generators), lines + generators
    names = line_names(grid) + generator_names(grid)
    assert len({name.casefold() for name in names}) == len(names)
    assert all(
        name.isprintable() and (name == own or name not in labels) for name, own in zip(names, labels, strict=True)
    )
