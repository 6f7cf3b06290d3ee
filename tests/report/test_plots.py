import io
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import pydcots
from pydcots.report.plots.layout import adjacency, place_buses
from pydcots.report.plots.sketch import places_of


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def nearest_distances(places):
    points = np.column_stack([places.real, places.imag])
    return KDTree(points).query(points, k=2)[0][:, 1]


def test_the_drawing_marks_opened_and_congested_lines(results):
    assert "Congested (1)" in legend(results["unchanged"].plot())
    assert "Congested before switching (1)" in legend(results["no_ac_solution"].plot())
    figure = results["improved"].plot()
    assert legend(figure)[0] == "Opened (2)"
    assert {text.get_text() for text in figure.axes[0].texts} > {"10", "20", "30", "45", "50", "Return"}


def test_the_drawing_marks_closed_lines_and_new_bridges(results):
    assert {"Opened (1)", "Closed (1)"} <= set(legend(results["closing"].plot()))
    assert "New bridge (2)" in legend(results["improved"].plot())  # lines 1 and 3


def test_the_plots_hold_the_numbers_of_the_result(results):
    result = results["stepwise"]
    costs = result.plot("steps").axes[0].lines[0].get_ydata()
    assert costs.tolist() == [result.base_cost, *(step.cost for step in result.steps)]
    for kind, table, column in (
        ("loading", result.branch_table(), "loading_percent"),
        ("prices", result.bus_table(), "price"),
    ):
        curves = {line.get_label(): line.get_ydata() for axes in result.plot(kind).axes for line in axes.lines}
        for side in ("Before", "After"):
            assert curves[side].tolist() == sorted(table[f"{column}_{side.lower()}"].dropna(), reverse=True)


def test_close_ups_name_their_lines(results):
    titles = [axes.get_title(loc="left") for axes in results["improved"].plot("close-ups").axes]
    assert " ".join(titles[0].split()).endswith("(Dam to City)")
    assert titles[1].startswith("Return (City to")


@pytest.mark.parametrize(
    "kind", ["steps", "close-ups", "splits", "loading", "prices", "security", "periods", "training"]
)
def test_a_plot_with_nothing_to_show_says_so(results, kind):
    figure = results["never_solved"].plot(kind)
    assert not figure.axes
    assert " no " in f" {figure.texts[0].get_text().lower()}"


def test_a_name_is_not_read_as_mathematics(results):
    figure = results["dearer"].plot("steps")
    figure.savefig(io.BytesIO(), format="svg")
    assert r"$\nosuch$" in figure.get_suptitle()


def test_an_unknown_plot_gets_a_suggestion(results):
    with pytest.raises(pydcots.InputError, match="Did you mean 'prices'"):
        results["improved"].plot("price")


def test_plotting_leaves_matplotlib_as_it_was(tmp_path):
    script = """
import sys, matplotlib, pydcots
before = matplotlib.rcParams.copy()
result = pydcots.load_result(sys.argv[1])
assert result.plot()._repr_png_().startswith(b"\\x89PNG")
result.write_report(sys.argv[2])
assert "matplotlib.pyplot" not in sys.modules
assert dict.__eq__(before, matplotlib.rcParams)
"""
    saved = Path(__file__).parent / "data" / "result_version_1.json"
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script, saved, tmp_path / "page.html"], check=True
    )


@given(st.integers(1, 14).flatmap(lambda n: st.tuples(st.just(n), st.lists(st.tuples(*[st.integers(0, n - 1)] * 2)))))
def test_any_graph_gets_distinct_finite_places(graph):
    size, lines = graph
    places = place_buses(adjacency(size, *np.array(lines, dtype=int).reshape(-1, 2).T))
    assert np.isfinite(places).all()
    assert nearest_distances(places).min() > 0.1


def test_the_layout_of_1354_buses_is_repeatable_and_readable():
    network = pydcots.load_case("case1354_pegase")
    places, lines = places_of(network), network.branches
    assert np.array_equal(places, places_of(replace(network)))
    width = np.ptp(places.real)
    assert np.median(abs(places[lines.from_bus] - places[lines.to_bus])) < width / 20
    assert np.percentile(nearest_distances(places), 5) > width / 200


@pytest.mark.parametrize("shape", ["star", "chain"])
def test_the_layout_holds_nothing_dense(shape):
    size = 4000
    others = np.arange(1, size)
    graph = adjacency(size, others, 0 * others if shape == "star" else others - 1)
    tracemalloc.start()
    place_buses(graph)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 3
