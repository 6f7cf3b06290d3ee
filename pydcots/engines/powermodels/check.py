"""Every problem on the tiny case, solved by an engine and by the embedded one, which gives the known values."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.powermodels.tiny_case import (
    AC_OPF,
    CUSTOM_DC,
    FORMULATIONS,
    LIMITS,
    RULES,
    custom_model,
    network_for,
    switching_name,
    tiny_network,
)
from pydcots.engines.protocol import AcSolution, Engine, Formulation, SwitchingOutcome
from pydcots.runtime.arrays import Mask
from pydcots.runtime.errors import SolverError

TOLERANCE = 1e-3
"""Relative. Each solver may stop at a gap of 1e-4, and Juniper's Ipopt has a tolerance of 1e-4."""


class Comparison(NamedTuple):
    problem: str
    known: float | None
    found: float | None
    failure: str = ""

    @property
    def agrees(self) -> bool:
        if self.found is None or self.known is None:
            return False
        return math.isclose(self.found, self.known, rel_tol=TOLERANCE)


def compare_with_embedded(engine: Engine) -> Iterator[Comparison]:
    """One problem's failure does not hide the others."""
    for problem, solve in _problems().items():
        try:
            found = solve(engine)
        except (SolverError, MemoryError) as error:
            yield Comparison(problem, None, None, str(error) or "Out of memory.")
        else:
            yield Comparison(problem, _known_value(problem, found), found.value)


class _Answer(NamedTuple):
    value: float
    closed: Mask | None = None


def _problems() -> dict[str, Callable[[Engine], _Answer]]:
    return {
        AC_OPF: lambda engine: _Answer(_ac_opf(engine).cost),
        "AC-OPF price at bus 2": lambda engine: _Answer(_ac_opf(engine).price[1] / tiny_network().base_mva),
        **{switching_name(formulation): partial(_switching, formulation) for formulation in FORMULATIONS},
        CUSTOM_DC: _custom_dc_switching,
    }


def _known_value(problem: str, found: _Answer) -> float | None:
    if problem != switching_name("ac"):
        return _optimum(problem)
    # AC-OTS is not convex, so a sound solver may stop at any plan. It must give that plan's true cost.
    assert found.closed is not None
    solution = EmbeddedEngine().ac_opf(tiny_network(), found.closed).solution
    return solution.cost if solution else None


@cache
def _optimum(problem: str) -> float:
    return _problems()[problem](EmbeddedEngine()).value


def _ac_opf(engine: Engine) -> AcSolution:
    outcome = engine.ac_opf(tiny_network(), tiny_network().as_given(), time_limit=LIMITS.time_limit)
    if outcome.solution is None:
        raise SolverError(f"No AC solution found: {outcome.detail}.")
    return outcome.solution


def _switching(formulation: Formulation, engine: Engine) -> _Answer:
    return _best(engine.switching(network_for(formulation), formulation, RULES, LIMITS))


def _custom_dc_switching(engine: Engine) -> _Answer:
    return _best(engine.custom_dc_switching(network_for("dc"), custom_model(), RULES, LIMITS))


def _best(outcome: SwitchingOutcome) -> _Answer:
    if not outcome.incumbents:
        raise SolverError(f"No plan found: {outcome.status}. {outcome.detail}".rstrip())
    return _Answer(outcome.incumbents[0].objective, outcome.incumbents[0].closed)
