"""One small grid with every awkward feature, and a real result on it for every verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pydcots
from pydcots import Status
from pydcots.network import CaseData
from pydcots.network.build import build_network
from pydcots.network.case_data import Gen
from pydcots.outcome.records import Step

HOSTILE = '=cmd|"<script>document.title="run"</script><img src=x> [bold red]$\\nosuch$ \x1b[2J\u202e {{7*7}} Köln'
# The plan relieves line 2 at full load and only adds losses at light load. No dispatch serves the fourth period.
DAY = {"time": ["night", HOSTILE, "peak", "flood"], "load": [0.3, 1.0, 1.1, 9.0], "hours": [8, 10, 5, 1]}
VERDICTS = [str(status) for status in Status]
OTHERS = (
    "stepwise",
    "trained",
    "never_solved",
    "free_and_unrated",
    "unaudited",
    "only_connected",
    "closing",
    "secure",
    "day",
    "split",
    "priced",
)


def make_grid(*, dear_capacity=300, rated=True, slopes=(10, 40, 50, 1)):
    """Line 2 is the weak side of a loop, 4 is 3 turned round, 5 and 6 are bridges, and 7 is out of service."""
    loads = {30: 100, 10: 0, 20: 0, 45: 5, 50: 10, 60: 0}
    bus = [[n, {10: 3, 60: 4}.get(n, 1), p, p / 10, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, p in loads.items()]
    units = [(10, 300, 1), (20, dear_capacity, 1), (45, 10, 1), (30, 500, 0)]
    gen = [[at, 0, 0, 100, -100, 1, 100, status, pmax, 0] for at, pmax, status in units]
    lines = [(10, 20, 300, 1), (10, 30, 50, 1), (20, 30, 200, 1), (30, 20, 200, 1), (30, 45, 50, 1), (30, 50, 0, 1)]
    lines.append((10, 45, 100, 0))
    branch = [[i, j, 0.01, 0.1, 0, rated * rate, 0, 0, 0, 0, status, -30, 30] for i, j, rate, status in lines]
    case = CaseData(
        name=f"grid {HOSTILE}",
        base_mva=100.0,
        bus=np.array(bus, dtype=float),
        gen=np.array(gen, dtype=float),
        branch=np.array(branch, dtype=float),
        gencost=np.array([[2, 0, 0, 2, slope, 0] for slope in slopes], dtype=float),
        labels={
            "bus": ("City", "Dam", HOSTILE, "", "Farm", "Ruin"),
            "gen": ("Hydro", HOSTILE, "", "Retired"),
            "branch": ("", HOSTILE, "", "Return", "", "", ""),
        },
        notes=(f"A note on {HOSTILE}",),
    )
    return build_network(case)


def dispatched(grid, powers):
    gen = grid.source.gen.copy()
    gen[:, Gen.PG] = powers
    return build_network(replace(grid.source, gen=gen))


def with_steps(result, order):
    ends = result.network.source.branch[:, :2].astype(int).tolist()
    steps = []
    for done, line in enumerate(order, start=1):
        plan = {key: [row for row in order[:done] if row in getattr(result, key)] for key in ("opened", "closed")}
        cost = pydcots.evaluate(result.network, **plan, audit="off").cost
        (start, end), action = ends[line - 1], "close" if line in result.closed else "open"
        steps.append(Step(line=line, from_bus=start, to_bus=end, cost=cost, stage="descent", action=action))
    return replace(result, method="auto", termination="search_spent", steps=tuple(steps))


@pytest.fixture(scope="session")
def grid_maker():
    return make_grid


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def results():
    grid, tight = make_grid(), make_grid(dear_capacity=10)
    unsolved = pydcots.evaluate(grid, opened=[6])
    found = {
        "improved": pydcots.evaluate(grid, opened=[2, 4]),
        "unchanged": pydcots.evaluate(grid),
        "dearer": pydcots.evaluate(grid, opened=[1]),
        "restored": with_steps(pydcots.evaluate(tight, opened=[2, 4]), [4, 2]),
        "islanded": pydcots.evaluate(grid, opened=[5]),
        "no_ac_solution": unsolved,
        "insecure": pydcots.evaluate(make_grid(dear_capacity=45), security="n-1", skip_outages=[4]),
        "no_plan": replace(unsolved, status=Status.NO_PLAN, opened=(), method="qc", termination="time_limit"),
        "audited": pydcots.audit(dispatched(grid, [60, 55, 0, 0]), corrective=True, generator_outages=True),
    }
    assert [result.status for result in found.values()] == list(found) == VERDICTS
    return found | {
        "stepwise": with_steps(found["improved"], [2, 4]),
        "trained": pydcots.solve(grid, method="o-dc", max_iter=3, switch_penalty=1),
        "never_solved": pydcots.evaluate(tight),
        "free_and_unrated": pydcots.evaluate(make_grid(rated=False, slopes=(0, 0, 0, 0)), opened=[2]),
        "unaudited": pydcots.evaluate(grid, opened=[2], audit="off"),
        "only_connected": pydcots.evaluate(grid, opened=[4], security="connected", audit="off"),
        "closing": with_steps(pydcots.evaluate(grid, opened=[2], closed=[7]), [7, 2]),
        "secure": pydcots.evaluate("case5_pjm", security="n-1"),
        "day": pydcots.evaluate(grid, opened=[2, 3], profile=pd.DataFrame(DAY), jobs=1),
        "split": pydcots.evaluate(grid, splits=["30=4,5,load"]),
        "priced": pydcots.evaluate(grid, opened=[4], closed=[7], security="priced", overload_price=5),
    }


@pytest.fixture(params=[*VERDICTS, *OTHERS])
def any_result(request, results):
    return results[request.param]
