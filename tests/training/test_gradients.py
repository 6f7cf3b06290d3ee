from functools import cache

import numpy as np
import pytest
from dc_grids import tiny_grid
from grids import paper_grid, powermodels_grid

import pydcots
from pydcots.engines import start_engine
from pydcots.training import gradients, qp
from pydcots.training.loss import FlowLoss


def fix_a_generator(tables):
    tables["gen"][1, [8, 9]] = 40


GRIDS = {
    "linear costs": lambda: tiny_grid(1),
    "a fixed generator": lambda: tiny_grid(2, quadratic=0.02, edit=fix_a_generator),
    "a DC line": lambda: powermodels_grid("case5_dc.m"),
    "cost curves": lambda: powermodels_grid("case5_pwlc.m"),
    "two islands": lambda: powermodels_grid("case6.m"),
    "case24": lambda: paper_grid("case24_ieee_rts__api"),
    "case73": lambda: paper_grid("case73_ieee_rts__api"),
}
LARGER_GRIDS = {
    "an infeasible cold start": lambda: pydcots.load_case("case14_ieee__sad"),
    "many fixed generators": lambda: paper_grid("case200_activ__api"),
    "negative reactance": lambda: paper_grid("case300_ieee__api"),
}


@cache
def solved(name):
    network = (GRIDS | LARGER_GRIDS)[name]()
    return network, start_engine("embedded").ac_opf(network, network.all_closed()).solution


def assert_matches_finite_differences(loss, *, step, tolerance):
    rng, count = np.random.default_rng(0), len(loss.start.b)
    b, psi = loss.start.b * rng.uniform(0.98, 1.02, count), rng.uniform(-0.01, 0.01, count)
    found = loss.evaluate(b, psi)
    for along_b, along_psi in [(b * rng.normal(size=count), 0 * b), (0 * b, rng.normal(size=count))]:
        ahead, behind = (loss.evaluate(b + h * along_b, psi + h * along_psi).loss for h in (step, -step))
        terms = np.append(found.by_b * along_b, found.by_psi * along_psi)
        assert terms.sum() == pytest.approx((ahead - behind) / (2 * step), abs=tolerance * np.linalg.norm(terms))


@pytest.mark.parametrize("name", GRIDS | LARGER_GRIDS)
def test_kkt_matches_finite_differences(name):
    assert_matches_finite_differences(FlowLoss(*solved(name), "kkt"), step=1e-5, tolerance=1e-3)


@pytest.mark.parametrize("name", GRIDS)
def test_cvxpylayers_matches_finite_differences_and_kkt(name):
    pytest.importorskip("cvxpylayers")
    layer, kkt = FlowLoss(*solved(name), "cvxpylayers"), FlowLoss(*solved(name), "kkt")
    assert_matches_finite_differences(layer, step=1e-3, tolerance=2e-2)
    ours, theirs = (loss.evaluate(loss.start.b, loss.start.psi) for loss in (kkt, layer))
    assert theirs.loss == pytest.approx(ours.loss, rel=1e-3)
    assert theirs.by_b == pytest.approx(ours.by_b, abs=5e-3 * abs(ours.by_b).max())
    assert theirs.by_psi == pytest.approx(ours.by_psi, abs=5e-3 * abs(ours.by_psi).max())


def test_the_gradient_holds_when_clarabel_stands_in_for_piqp(monkeypatch):
    monkeypatch.setattr(qp, "_solve_with_piqp", lambda _: None)
    assert_matches_finite_differences(FlowLoss(*solved("case24"), "kkt"), step=1e-5, tolerance=1e-3)


def test_open_lines_have_no_gradient():
    network = tiny_grid(1)
    closed = ~network.select_branches([2, 5])
    loss = FlowLoss(network, start_engine("embedded").ac_opf(network, closed).solution, "kkt")
    assert_matches_finite_differences(loss, step=1e-5, tolerance=1e-3)
    found = loss.evaluate(loss.start.b, loss.start.psi + 0.01)
    assert not np.array([found.by_b, found.by_psi, found.flow])[:, ~closed].any()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(gradients, "find_spec", lambda _: None)
    with pytest.raises(pydcots.MissingDependencyError, match=r"pydcots\[paper\]"):
        pydcots.train(tiny_grid(0), gradient="cvxpylayers")
    with pytest.raises(pydcots.MissingDependencyError, match=r"pydcots\[paper\]"):
        pydcots.solve(tiny_grid(0), method="o-dc", gradient="cvxpylayers")
