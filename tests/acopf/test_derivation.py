"""The code against docs/solvers.md."""

import re
from pathlib import Path

import numpy as np
import pytest

from pydcots.acopf import branch

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(("package", "prefix"), [("acopf", ""), ("powerflow", "P"), ("scopf", "S")])
def test_every_equation_that_the_code_cites_is_derived(package, prefix):
    page = (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8")
    derived = re.findall(rf"  \(({prefix}\d+)\)\s*\|?$", page, re.MULTILINE)
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pydcots" / package).glob("*.py"))
    cited = set(re.findall(rf"(?<=[ \"])\(({prefix}\d+)\)", sources))
    assert derived == [f"{prefix}{number + 1}" for number in range(len(derived))]
    assert len(cited) > 5
    assert cited <= set(derived)


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_of_a_flow_are_those_of_finite_differences(seed, monkeypatch):
    monkeypatch.setattr(branch, "flow_gradient", branch.flow_gradient.py_func)  # Python cannot call an inner kernel
    random = np.random.default_rng(seed)
    (y_self, y_mutual), weights, at = random.normal(size=(2, 2)) @ [1, 1j], random.normal(size=2), random.normal(size=3)

    def end(point):
        here, there = np.exp(point[1] + 1j * point[0]), np.exp(point[2])
        a, b = np.conj(y_self) * abs(here) ** 2, np.conj(y_mutual) * here * there
        return a.real, a.imag, b.real, b.imag

    def differences(function):
        return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)])

    gradient = differences(lambda point: np.tile(weights, 2) @ end(point))
    assert branch.flow_gradient(end(at), *weights) == pytest.approx(gradient, abs=1e-7)
    hessian = differences(lambda point: np.array(branch.flow_gradient(end(point), *weights)))
    assert branch.flow_hessian.py_func(end(at), *weights) == pytest.approx(hessian[np.triu_indices(3)], abs=1e-7)
