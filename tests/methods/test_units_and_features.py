"""The switching models on grids in other units, and with features that they cannot state."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from dc_grids import tiny_grid

import pydcots
from pydcots.network.build import build_network, with_working_base


def in_other_units(network, money, base_mva):
    case, ratio = network.source, base_mva / network.source.base_mva
    branch, gencost = case.branch.copy(), case.gencost.copy()
    branch[:, 2:5] *= [ratio, ratio, 1 / ratio]
    gencost[:, 4:] *= money
    return build_network(with_working_base(replace(case, base_mva=base_mva, branch=branch, gencost=gencost)))


def solve(network, method, **options):
    return pydcots.solve(network, method=method, time_limit=None, audit="off", **options)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dc", {}),
        ("c-dc", {"switch_penalty": "1%"}),
        ("o-dc", {"as_published": True}),
        ("lpac", {}),
        ("qc", {}),
        ("ac", {}),
    ],
)
def test_no_answer_depends_on_the_unit_of_money_or_the_base(method, options):
    network = tiny_grid(2, quadratic=0.02)
    usual = solve(network, method, **options)
    for money, base_mva in [(1e-8, 1.0), (3.7e5, 1000.0)][: 1 if method == "ac" else 2]:
        other = solve(in_other_units(network, money, base_mva), method, **options)
        assert other.opened == usual.opened
        assert other.cost / money == pytest.approx(usual.cost, rel=1e-6)
        assert other.objective / money == pytest.approx(usual.objective, rel=2e-4)
        assert other.bound is usual.bound or other.bound / money == pytest.approx(usual.bound, rel=2e-4)


def test_parameters_on_another_base_mean_the_same():
    network = tiny_grid(2)
    training = pydcots.train(network)
    powers = {name: 10 * getattr(training, name) for name in ("b", "psi", "rho", "gamma", "flow")}
    theirs, ours = (
        solve(network, "o-dc", parameters=each, switch_penalty=5)
        for each in (replace(training, base_mva=training.base_mva / 10, **powers), training)
    )
    assert (theirs.opened, theirs.objective) == (ours.opened, pytest.approx(ours.objective))


@pytest.mark.parametrize("method", ["dc", "o-dc", "lpac", "qc"])
def test_what_a_model_cannot_state_is_left_out_with_a_warning(method, capfd):
    def add_features(tables):
        tables["branch"][:, 11:13] = -360, 360
        tables["gencost"] = np.vstack([tables["gencost"], [[2, 0, 0, 3, 0.1, 0, 0]] * 4])

    network = tiny_grid(2, edit=add_features)
    result = solve(network, method)
    assert sum("leaves out the reactive power costs" in note or "±60°" in note for note in result.notes) == 2
    assert result.cost == pytest.approx(pydcots.evaluate(network, opened=result.opened, audit="off").cost)
    assert capfd.readouterr() == ("", "")


def test_checking_the_options_loads_no_solver():
    code = (
        "import sys; from pydcots.methods.paper_methods import prepare_training; "
        "from pydcots.options.settings import make_settings; prepare_training(None, make_settings(), None, []); "
        "print(*{'scipy.optimize', 'highspy', 'piqp'} & sys.modules.keys())"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []
