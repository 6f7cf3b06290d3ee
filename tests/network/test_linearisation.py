import numpy as np
import pytest
from dc_grids import tiny_grid
from grids import paper_grid, powermodels_grid
from hypothesis import given
from hypothesis import strategies as st

from pydcots.network.linearisation import linearise_costs

LIMITS = [(0, 300), (50, 50), (-40, 80), (0, np.inf), (0, 1e9), (-np.inf, 100), (-np.inf, np.inf)]


def shortfall(network, linearised, power):
    return network.units.costs.total(power) - linearised.units.costs.total(power)


@given(seed=st.integers(0, 99), quadratic=st.floats(1e-6, 1), limits=st.sampled_from(LIMITS))
def test_the_error_is_one_sided_and_within_the_bound(seed, quadratic, limits):
    def set_limits(tables):
        tables["gen"][0, [9, 8]] = limits

    network = tiny_grid(seed, quadratic=quadratic, edit=set_limits)
    linearised, bound = linearise_costs(network)
    assert not linearised.units.costs.quadratic.any()
    assert 0 < bound < np.inf
    for shares in np.random.default_rng(seed).dirichlet(np.ones(4), 20):
        power = np.clip(shares * network.buses.pd.sum(), network.units.pmin, network.units.pmax)
        assert -1e-6 <= shortfall(network, linearised, power) <= bound + 1e-6


@pytest.mark.parametrize(("name", "cost"), [("case3_lmbd__api", 11236), ("case73_ieee_rts__api", 422627)])
def test_the_bound_is_attained_and_below_the_default_gap(name, cost):
    network = paper_grid(name)
    linearised, bound = linearise_costs(network)
    assert bound < 1e-4 * cost
    assert shortfall(network, linearised, network.units.pmin) == pytest.approx(bound, rel=1e-4)
    assert linearised.checksum == network.checksum


def test_linear_and_piecewise_costs_stay_as_they_are():
    for network in (tiny_grid(0), powermodels_grid("case5_pwlc.m")):
        assert linearise_costs(network) == (network, 0.0)
