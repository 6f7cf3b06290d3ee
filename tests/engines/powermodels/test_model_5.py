"""Model 5's constraints as the Julia file writes them. Their lines are run as Python; Julia is not involved."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from recorded_julia import recorded, recorded_engine

from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.powermodels.improving_solutions import FILE_OPTION, read_improving_solutions
from pydcots.engines.powermodels.installation import julia_project
from pydcots.engines.powermodels.requests import custom_dc_request
from pydcots.engines.powermodels.tiny_case import LIMITS, RULES, custom_model, network_for, tiny_network
from pydcots.engines.protocol import SolverLimits, SwitchingOutcome, SwitchingRules


def branch_constraints():
    """The body of `add_custom_dc_branch`, which is valid Python once PowerModels' lookups are replaced."""
    source = (julia_project() / "src" / "Pydcots.jl").read_text(encoding="utf-8")
    body = re.search(r"function add_custom_dc_branch.*?\n(.*?)\n    return nothing", source, re.S)[1]
    body = re.sub(r"PM\.(ref|var)\(pm, :(\w+), (\w+|\(l, i, j\))\)", r"\2[\3]", body)
    body = re.sub(r"(?m)^ +", "", body).replace("JuMP.@constraint(pm.model, ", "highs.addConstr(")
    return compile(body, "add_custom_dc_branch", "exec")


def test_each_pair_of_constraints_holds_exactly_where_the_protocol_says():
    body, random = branch_constraints(), np.random.default_rng(0)
    for _ in range(1000):
        b, psi, rho, f, delta = random.uniform(-1, 1, 5)
        rating, open_angle, low, high, u = random.uniform([0, 0, -1, 0, 0], [1, 1, 0, 1, 1])
        branch = {"f_bus": 4, "t_bus": 2, "dc_b": b, "dc_psi": psi, "dc_rho": rho, "rate_a": rating}
        branch |= {"open_angle": open_angle, "angmin": low, "angmax": high}
        holds, point = [], {"va": {4: delta + 1, 2: 1}, "p": {(1, 4, 2): f}, "z_branch": {1: u}}
        exec(body, {"highs": SimpleNamespace(addConstr=holds.append), "l": 1, "branch": {1: branch}, **point})
        assert np.reshape(holds, (3, 2)).all(axis=1).tolist() == [
            abs(f - b * delta - rho * u) <= abs(b) * open_angle * (1 - u),
            abs(f + psi * u) <= rating * u,
            low * u - open_angle * (1 - u) <= delta <= high * u + open_angle * (1 - u),
        ]


def solve_with_the_julia_files_constraints(data):
    body = branch_constraints()
    highs = highspy.Highs()
    highs.silent()
    lines = {line["index"]: line for line in data["branch"].values()}
    limit = {bus["index"]: data["bus_angle_limit"] * (bus["bus_type"] != 3) for bus in data["bus"].values()}
    va = {bus: highs.addVariable(-widest, widest) for bus, widest in limit.items()}
    p = {(row, line["f_bus"], line["t_bus"]): highs.addVariable(-math.inf) for row, line in lines.items()}
    z = {row: highs.addIntegral(int(not line["switchable"]), 1) for row, line in lines.items()}
    pg = {gen["gen_bus"]: highs.addVariable(gen["pmin"], gen["pmax"]) for gen in data["gen"].values()}
    for row in lines:
        exec(body, {"highs": highs, "l": row, "branch": lines, "va": va, "p": p, "z_branch": z})
    for load in data["load"].values():
        bus = load["load_bus"]
        leaving = highs.qsum(flow * ((i == bus) - (j == bus)) for (_, i, j), flow in p.items() if bus in (i, j))
        highs.addConstr(leaving - pg.get(bus, 0.0) == -load["pd"])
    opened = len(z) - highs.qsum(z.values())
    highs.addConstr(opened <= data.get("max_open", len(z)))
    cost = highs.qsum(gen["cost"][0] * pg[gen["gen_bus"]] + gen["cost"][1] for gen in data["gen"].values())
    highs.setObjective(cost + data["switch_penalty"] * opened)
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus().name == "kOptimal" else None


def test_model_5_as_the_julia_file_states_it_matches_the_embedded_one():
    network, random, feasible = tiny_network(), np.random.default_rng(0), 0
    costs = replace(network.generators.costs, quadratic=np.zeros(2))
    for _ in range(60):
        # Ranges in which each of the constraints is sometimes the one that binds.
        low, high = -random.uniform(0.02, 0.3, 3), random.uniform(0.02, 0.3, 3)
        lines = replace(network.branches, angle_min=low, angle_max=high)
        prices = replace(costs, linear=random.permutation(costs.linear))
        grid = replace(network, generators=replace(network.generators, costs=prices), branches=lines)
        model = replace(
            custom_model(),
            b=random.uniform(3, 12, 3) * random.choice([1, 1, 1, -1], 3),
            psi=random.uniform(-0.2, 0.2, 3),
            rho=random.uniform(-0.1, 0.1, 3),
            gamma=random.uniform([0, 0, -1.4], [1.2, 0.1, 0]),
            rating=random.uniform(0.2, 1.5, 3),
            open_angle=random.uniform(0.02, 0.5, 3),
            bus_angle_limit=random.uniform(0.05, 0.4),
        )
        rules = SwitchingRules(random.random(3) < 0.8, max_open=int(random.integers(4)))
        data = custom_dc_request(grid, model, rules, LIMITS)["network"]
        assert data["shunt"] == {}
        embedded = EmbeddedEngine().custom_dc_switching(grid, model, rules, SolverLimits(gap=0)).incumbents
        expected = pytest.approx(embedded[0].objective, rel=2e-4) if embedded else None
        assert solve_with_the_julia_files_constraints(data) == expected
        feasible += bool(embedded)
    assert feasible > 30


def test_model_5_sends_its_own_references_and_start():
    model = replace(custom_model(), references=np.array([False, True, False]), start=np.array([True, True, False]))
    data = custom_dc_request(network_for("dc"), model, RULES, LIMITS)["network"]
    assert [bus["bus_type"] for bus in data["bus"].values()] == [2, 3, 2]
    assert [line["z_branch_start"] for line in data["branch"].values()] == [1.0, 1.0, 0.0]


def test_highs_is_started_from_the_local_searchs_best_plan(monkeypatch):
    engine, sent = recorded_engine(monkeypatch), []
    monkeypatch.setattr(engine, "_search", lambda request, *_: sent.append(request) or SwitchingOutcome("time_limit"))
    engine.custom_dc_switching(network_for("dc"), replace(custom_model(), local_search=True), RULES, LIMITS)
    assert [line["z_branch_start"] for line in sent[0]["network"]["branch"].values()] == [1.0, 1.0, 0.0]


def test_the_incumbents_that_highs_saves_follow_the_best_plan_once_each(monkeypatch):
    grid = network_for("dc")
    pool = recorded_engine(monkeypatch).custom_dc_switching(grid, custom_model(), RULES, LIMITS).incumbents
    assert [grid.opened_rows(plan.closed) for plan in pool] == [(3,), ()]
    no_switching = replace(RULES, max_open=0)
    expected = EmbeddedEngine().custom_dc_switching(grid, custom_model(), no_switching, LIMITS).incumbents[0]
    assert pool[1].objective == pytest.approx(expected.objective)
    assert (pool[1].p, pool[1].flow) == (pytest.approx(expected.p), pytest.approx(expected.flow))


def test_a_file_of_incumbents_that_is_missing_or_cut_short_gives_the_whole_ones(tmp_path):
    request = custom_dc_request(network_for("dc"), custom_model(), RULES, LIMITS)
    request["options"]["highs"][FILE_OPTION] = "incumbents.sol"
    text, file = recorded(request)["incumbents"], tmp_path / "incumbents"
    assert read_improving_solutions(file) == []
    file.write_text(text)
    whole = [(objective, point.tolist()) for objective, point in read_improving_solutions(file)]
    assert len(whole) == text.count("Objective") >= 2
    for length in range(len(text)):
        file.write_text(text[:length])
        found = [(objective, point.tolist()) for objective, point in read_improving_solutions(file)]
        assert found == whole[: len(found)] != whole
