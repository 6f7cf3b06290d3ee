"""A solver whose costs come from a formula. The search knows no solver, so it must do as well on this one."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

import pydcots
from pydcots.search.neighbourhood import Neighbourhood, SearchProblem
from pydcots.search.protocol import SolvedPlan

LINES = 38


@dataclass(frozen=True, eq=False)
class State:
    closed: np.ndarray
    cost: float


def opened(plan):
    return set(np.flatnonzero(~plan.closed).tolist())


@dataclass
class Formula:
    """1000, plus a term for each set of lines that are all open, plus `harm` for each open line with no term."""

    terms: dict
    harm: float = 3.0
    unsolvable: tuple = ()
    effort = 24

    def plan(self, lines=()):
        return SolvedPlan(self.state(lines), len(set(lines)))

    def state(self, lines):
        opened = frozenset(lines)
        cost = 1000 + sum(value for lines, value in self.terms.items() if opened.issuperset(lines))
        cost += self.harm * sum((line,) not in self.terms for line in opened)
        return State(~np.isin(np.arange(LINES), list(opened)), math.inf if opened in self.unsolvable else cost)

    def solve(self, closed, start, cutoff=math.inf, deadline=None):
        found = self.state(np.flatnonzero(~closed).tolist())
        return found if found.cost < cutoff else None

    def solve_afresh(self, closed, near=None, deadline=None):
        return self.solve(closed, near)

    def flip_savings(self, state):
        return np.array([max(state.cost - self.state(opened(state) ^ {line}).cost, -1e3) for line in range(LINES)])


@cache
def _grid():
    return pydcots.load_case("case24_ieee_rts")


def around(solver, penalty=0.01, lines=range(LINES), **rules):
    switchable = np.isin(np.arange(LINES), list(lines))
    return Neighbourhood(SearchProblem(network=_grid(), solver=solver, penalty=penalty, switchable=switchable, **rules))
