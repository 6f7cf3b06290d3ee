"""Another loss, many loads, and parameters from elsewhere."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from periods.five_buses import case, edited, grid

import pydcots
from pydcots.cli import main
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.options.user_function import UserFunction
from pydcots.training.loss import FlowLoss, MeanLoss
from pydcots.training.parameters import hot_start

GRID = grid()


def quartic(flow, target):
    return np.sum((flow - target) ** 4), 4 * (flow - target) ** 3


def mean_square(flow, target):
    return np.mean((flow - target) ** 2), 2 * (flow - target) / len(flow)


def solved(network):
    return EmbeddedEngine().ac_opf(network, network.all_closed()).solution


@pytest.mark.parametrize("gradient", ["kkt", "cvxpylayers"])
def test_the_gradient_of_another_loss_over_two_loads_matches_finite_differences(gradient):
    if gradient == "cvxpylayers":
        pytest.importorskip("cvxpylayers")
    points = [
        FlowLoss(each, solved(each), gradient, measure=UserFunction("loss", quartic)) for each in (GRID, edited(1.2))
    ]
    loss, random = MeanLoss(points, [1, 3]), np.random.default_rng(0)
    b, psi = points[0].start.b, 0.05 * random.normal(size=6)
    found, (along_b, along_psi) = loss.evaluate(b, psi), random.normal(size=(2, 6))
    assert found.loss == pytest.approx(np.average([each.evaluate(b, psi).loss for each in points], weights=[1, 3]))
    ahead, behind = (loss.evaluate(b + step * along_b, psi + step * along_psi).loss for step in (1e-5, -1e-5))
    assert found.by_b @ along_b + found.by_psi @ along_psi == pytest.approx((ahead - behind) / 2e-5, rel=1e-3)


def test_the_papers_loss_written_out_trains_as_the_papers_but_is_not_called_published():
    ours, theirs = (pydcots.train(GRID, max_iter=4, as_published=True, loss=loss) for loss in (mean_square, None))
    assert ours.losses == pytest.approx(theirs.losses, rel=1e-6)
    assert (ours.loss_name, ours.as_published, theirs.loss_name, theirs.as_published) == (
        "mean_square",
        False,
        None,
        True,
    )
    result = pydcots.solve(GRID, method="o-dc", loss=quartic, max_iter=4)
    assert result.training.loss == pytest.approx(quartic(result.training.flow, result.training.target_flow)[0])
    assert result.to_dict()["settings"]["loss"] == "quartic"


def test_parameters_trained_otherwise_are_not_passed_off_as_published():
    result = pydcots.solve(GRID, method="o-dc", as_published=True, parameters=pydcots.train(GRID, max_iter=2))
    assert "were not trained as published" in str(result)
    assert "as published" not in str(result).splitlines()[0]


@pytest.mark.parametrize(
    ("loss", "complaint"),
    [
        (lambda flow, target: 1 / 0, "raised ZeroDivisionError"),
        (lambda flow, target: 1.0, "must return the loss and its gradient"),
        (lambda flow, target: (1.0, flow[:2]), r"gradient of shape \(6,\)"),
        (lambda flow, target: (flow, flow), "one number"),
        (lambda flow, target: (np.nan, flow), "not finite"),
        (lambda flow: (1.0, flow), "raised TypeError"),
    ],
)
def test_a_faulty_loss_is_named(loss, complaint):
    with pytest.raises(pydcots.InputError, match=f"The loss '<lambda>' .*{complaint}"):
        pydcots.train(GRID, loss=loss)


def test_training_over_a_profile_fits_the_weighted_mean_better_than_training_at_one_load(tmp_path, capsys):
    loads, hours = [0.6, 1.3], [3, 1]
    over_both = pydcots.train(GRID, profile=pd.DataFrame({"load": [*loads, 3], "hours": [*hours, 1]}), max_iter=30)

    def mean_loss(training):
        losses = [pydcots.make_parameters(edited(load), b=training.b, psi=training.psi).loss for load in loads]
        return np.average(losses, weights=hours)

    assert over_both.loss == pytest.approx(mean_loss(over_both), rel=1e-3)
    assert over_both.loss < 0.5 * min(mean_loss(pydcots.train(edited(load), max_iter=30)) for load in loads)
    assert over_both.trained_on.startswith("120 to 260 MW of load, in 2 of the 3 periods")

    (tmp_path / "day.csv").write_text("load\n0.8\n1\n")
    assert main(["train", "case5_pjm", "--profile", str(tmp_path / "day.csv"), "--max-iter", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trained_on"] == "800 to 1,000 MW of load, in 2 periods"


def test_parameters_serve_another_load_with_a_note_but_not_other_branches(tmp_path):
    training = pydcots.train(GRID, max_iter=20)
    result = pydcots.solve(edited(0.98), method="o-dc", parameters=training)
    assert result.status == "improved"
    assert [note for note in result.notes if "at 200 MW of load" in note and "196 MW" in note]
    result.save(tmp_path / "result.json")
    assert pydcots.load_result(tmp_path / "result.json").training.trained_on == "200 MW of load"
    other = case()
    other["branch"][2, 3] *= 2
    with pytest.raises(pydcots.InputError, match="only on the same branches"):
        pydcots.solve(other, method="o-dc", parameters=training)


def test_given_parameters_have_their_own_loss_and_are_stored(tmp_path):
    hot = hot_start(GRID, solved(GRID))
    given = pydcots.make_parameters(GRID, b=hot.b, gamma=hot.gamma, rho=pd.Series(hot.rho, range(1, 7))[::-1])
    assert given.loss == pytest.approx(np.mean((given.flow - given.target_flow) ** 2))
    assert given.loss != given.initial_loss == pytest.approx(pydcots.train(GRID, max_iter=0).loss)
    given.save(tmp_path / "hot.json")
    table = pydcots.load_parameters(tmp_path / "hot.json").line_table()
    assert table["rho"].tolist() == hot.rho.tolist()
    assert table.loc[1, ["from_bus", "to_bus", "cold_b"]].tolist() == pytest.approx([1, 2, 0.05 / (0.01**2 + 0.05**2)])
    assert pydcots.solve(GRID, method="o-dc", parameters=tmp_path / "hot.json").training.status == "given"
    assert given.plot().axes[0].lines[0].get_ydata().tolist() == list(given.losses)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"b": [1, 2]}, "needs 6 entries"),
        ({"b": 10, "gamma": np.zeros(6)}, "needs 5 entries"),
        ({"b": [10, 10, np.nan, 10, 10, 10]}, "not finite at line 3"),
        ({"b": "ten"}, "must be numbers"),
        ({"b": pd.Series(np.ones(6))}, "no entry for line 6"),
    ],
)
def test_faulty_parameters_are_refused(given, complaint):
    with pytest.raises(pydcots.InputError, match=complaint):
        pydcots.make_parameters(GRID, **given)


def test_the_experiment_on_other_loads_runs(capsys):
    script = Path(__file__).resolve().parents[2] / "scripts" / "generalisation.py"
    runpy.run_path(str(script))["main"](["--cases", "case3_lmbd__api"])
    *_, cold, _, _, retrained = capsys.readouterr().out.strip().splitlines()
    assert float(cold.split()[4]) == pytest.approx(1)
    assert float(retrained.split()[5]) < 0.1
