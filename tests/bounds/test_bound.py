import math
import re
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from grids import paper_grid, shared_rows

from pydcots import load_case
from pydcots.bounds import cone
from pydcots.bounds.certificate import certified_minimum
from pydcots.bounds.cone import lower_bound
from pydcots.bounds.program import ProgramBuilder
from pydcots.bounds.relaxation import Relaxation
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import SwitchingRules
from pydcots.network.build import scale_load, with_closable
from pydcots.runtime.deadline import Deadline


def free(network):
    return SwitchingRules(network.all_closed())


def chain(*, shunt_mw=0.0, gens=((1, 200, 0, 20),), closed=(1, 1), base=100.0, money=1.0, mvar=np.inf):
    """Buses 1, 2 and 3 in a row, with 50 MW at bus 2. A generator is (bus, most MW, least MW, $/MWh)."""
    bus = [[number, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for number in (1, 2, 3)]
    bus[0][1], bus[1][2:4], bus[2][4] = 3, (50, 10), shunt_mw
    line = [0.02 * base / 100, 0.1 * base / 100, 0, 0, 0, 0, 0, 0]
    return load_case(
        {
            "baseMVA": base,
            "bus": np.array(bus, float),
            "gen": np.array([[at, 0, 0, mvar, -mvar, 1, 100, 1, most, least] for at, most, least, _ in gens]),
            "branch": np.array([[start, start + 1, *line, closed[start - 1], -360, 360] for start in (1, 2)]),
            "gencost": np.array([[2, 0, 0, 2, price * money, 7 * money] for *_, price in gens]),
        }
    )


def ac_cost(network, closed):
    return EmbeddedEngine().ac_opf(network, np.array(closed)).solution.cost


@pytest.fixture(scope="module")
def case24():
    return load_case("case24_ieee_rts__api")


@pytest.mark.parametrize(
    "row",
    [row for row in shared_rows("paper/best-known.csv") if int(re.findall("[0-9]+", row["case"])[0]) < 180],
    ids=lambda row: row["case"],
)
def test_it_is_the_published_cone_bound(row):
    network = paper_grid(row["case"])
    bound = lower_bound(network, free(network))
    # On case89 it is a little lower, since here a plan may cut off an empty bus and its shunt.
    assert bound.cost == pytest.approx(float(row["cone_bound"]), rel=5e-5, abs=1)
    assert bound.cost < float(row["best_known"])


@pytest.mark.parametrize(
    "gens",
    [
        [(1, 200, 0, 20)],
        [(1, np.inf, -np.inf, 20)],
        [(1, 1e9, -1e9, 20), (2, 1e9, 0, 20.2)],
        [(1, np.inf, -np.inf, 20), (1, np.inf, -np.inf, 20)],
        [(1, np.inf, 0, 20), (1, 30, -np.inf, 10)],
        [(1, 200, 0, 0)],
    ],
)
def test_on_a_radial_grid_it_is_just_below_the_ac_cost(gens):
    network = chain(gens=gens)
    cost = ac_cost(chain(gens=gens, mvar=100), [True, True])  # Ipopt strays where two units at a bus have no limit
    assert cost * (1 - 1e-5) < lower_bound(network, free(network)).cost <= cost


def test_a_bus_that_is_cut_off_takes_its_shunt_with_it():
    network = chain(shunt_mw=10)
    whole, cut = ac_cost(network, [True, True]), ac_cost(network, [True, False])
    assert cut < 0.9 * whole
    assert lower_bound(network, free(network)).cost == pytest.approx(cut, rel=1e-5)
    for rules in (SwitchingRules(np.array([True, False])), SwitchingRules(network.all_closed(), max_open=0)):
        assert lower_bound(network, rules).cost == pytest.approx(whole, rel=1e-5)


def test_a_dead_island_and_a_closable_line_to_a_cheap_unit():
    dead = chain(shunt_mw=10, closed=(1, 0))
    assert lower_bound(dead, free(dead)).cost == pytest.approx(ac_cost(dead, [True]), rel=1e-5)
    network = with_closable(chain(gens=[(1, 200, 0, 20), (3, 200, 0, 5)], closed=(1, 0)), "all")
    closing = lower_bound(network, SwitchingRules(network.all_closed(), max_open=0))
    assert closing.cost == pytest.approx(ac_cost(network, [True, True]), rel=1e-4)
    staying = lower_bound(network, SwitchingRules(network.all_closed(), max_operations=0))
    assert staying.cost == pytest.approx(ac_cost(network, [True, False]), rel=1e-5)
    assert staying.statuses.tolist() == [1, 0]


def test_rules_tighten_it():
    network = load_case("case30_as__api")
    everything = network.all_closed()
    fixed, one, unlimited = (lower_bound(network, SwitchingRules(everything, most)).cost for most in (0, 1, None))
    assert ac_cost(network, everything) > fixed > one > unlimited
    assert lower_bound(network, SwitchingRules(~everything)).cost == fixed
    assert lower_bound(network, SwitchingRules(everything, max_operations=1)).cost == pytest.approx(one, rel=2e-6)


@pytest.mark.parametrize(("base", "money"), [(1, 1e-6), (1e4, 1e3)])
def test_units_of_power_and_money_change_nothing(base, money):
    plain, scaled = chain(), chain(base=base, money=money)
    assert lower_bound(scaled, free(scaled)).cost / money == pytest.approx(lower_bound(plain, free(plain)).cost, 1e-6)


def test_wrong_multipliers_prove_less_and_never_more(case24):
    program = Relaxation(case24, free(case24)).program
    solution = cone._solve(program, Deadline(), 0, refine=True)
    optimum, z, rng = solution.obj_val + program.constant, np.array(solution.z), np.random.default_rng(0)
    assert certified_minimum(program, z) == pytest.approx(optimum, rel=1e-6)
    for noise in np.logspace(-7, 1, 17):
        for wrong in (z * (1 + noise), z + noise * rng.normal(size=len(z)), z - noise * program.offset):
            assert certified_minimum(program, wrong) < optimum * (1 + 1e-7)
    assert certified_minimum(program, z * math.nan) < optimum


def test_multipliers_outside_their_cones_prove_nothing_false():
    model = ProgramBuilder()
    x = model.variables(np.array([-5.0]), np.array([5.0]))
    model.norm_at_most(0.0 * x + 1.0, x)
    model.non_negative(x + 3.0)
    model.add_cost(x, np.array([-1.0]), np.zeros(1))
    program = model.finish()
    guesses = np.random.default_rng(0).normal(size=(300, len(program.offset)))
    assert -1.5 < max(certified_minimum(program, z) for z in guesses) <= -1


def test_a_negative_resistance_makes_no_more_power_than_its_rating_allows():
    case = chain().source
    branch = case.branch.copy()
    branch[1, [2, 3, 5]] = -0.002, -0.001, 100
    network = load_case({"baseMVA": 100, "bus": case.bus, "gen": case.gen, "branch": branch, "gencost": case.gencost})
    cost = ac_cost(network, [True, True])
    assert 0.99 * cost < lower_bound(network, free(network)).cost <= cost


def test_without_a_bound_it_says_why(case24):
    overloaded = scale_load(case24, 3)
    assert "proves that no plan" in lower_bound(overloaded, free(overloaded)).reason
    endless = chain(gens=[(1, np.inf, 0, 10), (1, 0, -np.inf, 20)])
    assert "fall without end" in lower_bound(endless, free(endless)).reason


def test_a_solvers_word_that_there_is_no_solution_is_not_passed_on_as_a_proof(case24, monkeypatch):
    solve = cone._solve

    def mistaken(*arguments):
        found = solve(*arguments)
        return SimpleNamespace(status="PrimalInfeasible", z=found.z, x=found.x, obj_val=found.obj_val, r_prim=1.0)

    monkeypatch.setattr(cone, "_solve", mistaken)
    bound = lower_bound(case24, free(case24))
    assert (bound.reason, bound.cost < ac_cost(case24, case24.all_closed())) == ("", True)


def test_a_grid_too_large_for_the_time_is_not_even_built(case24, monkeypatch):
    monkeypatch.delattr(cone, "Relaxation")
    bound = lower_bound(case24, free(case24), 0.001)
    assert bound.cost is None
    assert "more than the 0.001 s" in bound.reason


class Clock(SimpleNamespace):
    """A deadline that calls `event` when it is looked at in the fifth iteration, and has no time from then on."""

    passed, looks = False, 0

    @property
    def remaining(self):
        self.looks += 1
        return math.inf if self.looks < 5 else self.event()


def test_an_early_iterate_is_no_bound(case24, monkeypatch):
    clock = Clock(event=lambda: 0.0)
    monkeypatch.setattr(cone, "Deadline", lambda _: clock)
    bound = lower_bound(case24, free(case24), 12)
    assert (bound.cost, clock.looks) == (None, 5)
    assert "more than the 12 s" in bound.reason


def test_ctrl_c_stops_it_at_the_next_iteration_and_nothing_is_printed(case24, monkeypatch, capfd):
    clock = Clock(event=lambda: signal.raise_signal(signal.SIGINT) or math.inf)
    monkeypatch.setattr(cone, "Deadline", lambda _: clock)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lower_bound(case24, free(case24))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert clock.looks == 5
    assert capfd.readouterr() == ("", "")
