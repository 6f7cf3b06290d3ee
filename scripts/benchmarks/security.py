"""Outages: how fast they are solved, and what a secure plan costs."""

import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import chosen, isolated, load, measured_solve

import pydcots
from pydcots.network import Network
from pydcots.network.case_data import Bus, BusType, Gen

RACE = ("case118_ieee__api@21.07", "case1354_pegase__api@21.07", "case9241_pegase__api")
LARGE = "case1354_pegase__api@21.07"
_RACE_WORK = 4_000_000  # Outages times buses: every outage at 1,354 buses, and a sample of some 430 at 9,241.
_REPEATS = 5


class Reference(NamedTuple):
    """Costs in $/h from a separate prototype: full AC copies of the outages in Ipopt, and one line opened at a time."""

    case: str
    level: str
    unswitched: float
    greedy: float | None
    rating: float | str = "C"
    skipped: tuple[int, ...] = ()


REFERENCES = (
    Reference("case24_ieee_rts__api@21.07", "connected", 134_944, 129_308),
    Reference("case60_c__api@21.07", "connected", 185_239, 182_028),
    Reference("case73_ieee_rts__api@21.07", "connected", 422_628, 395_489),
    Reference("case89_pegase__api@21.07", "connected", 130_175, 100_681),
    Reference("case118_ieee__api@21.07", "connected", 242_237, 212_302),
    Reference("case24_ieee_rts__api@21.07", "no-worse", 134_944, 134_159, 1.25),
    Reference("case73_ieee_rts__api@21.07", "no-worse", 422_628, 422_247, 1),
    Reference("case89_pegase__api@21.07", "no-worse", 130_175, 105_669, 1),
    Reference("case118_ieee__api@21.07", "no-worse", 242_237, 241_841, 1),
    Reference("case5_pjm", "n-1", 22_909.3, None, 1),
    Reference("case5_pjm", "n-1", 20_889.9, 20_889.9, 1.25),
    Reference("case30_as", "n-1", 883.43, 883.43, 1.25),
    Reference("case60_c", "n-1", 94_920.8, 94_920.8, 1.5),
    Reference("case73_ieee_rts__sad", "n-1", 227_604, 225_235, 1.25, (10, 51, 89)),
)


def outage_speed(grids: Path | None, cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """Milliseconds for one outage's AC power flow and its flows, beside lightsim2grid's contingency analysis."""
    for network in _grids(RACE, grids, cases):
        yield isolated(race, network)[0]


def secure_costs(
    grids: Path | None, cases: Collection[str] | None, time_limit: float = 15.0
) -> Iterator[dict[str, str]]:
    """`solve` at each security level, against a prototype's costs and its greedy search."""
    for case, level, unswitched, greedy, rating, skipped in REFERENCES:
        for network in _grids([case], grids, cases):
            options = {"security": level, "emergency_rating": rating, "skip_outages": skipped, "time_limit": time_limit}
            result = measured_solve(network, options).result
            yield {
                "Case": network.name,
                "Level": level,
                "Rating": "" if level == "connected" else str(rating),
                "Unswitched": _six_digits(result.base_cost),
                "Against the prototype": _against(result.base_cost, unswitched),
                "Plan": _six_digits(result.cost),
                "Against greedy": _against(result.cost, greedy),
                "Lines": str(len(result.opened)),
                "Seconds": f"{result.seconds:.0f}",
            }


def secure_large(
    grids: Path | None, cases: Collection[str] | None, time_limit: float = 120.0
) -> Iterator[dict[str, str]]:
    """`--security no-worse` at 1,354 buses."""
    for network in _grids([LARGE], grids, cases):
        result, gigabytes = measured_solve(network, {"security": "no-worse", "time_limit": time_limit})
        report = result.security
        assert report
        yield {
            "Case": network.name,
            "Saving": _percent(_saving(result)),
            "Lines": str(len(result.opened)),
            "Outages": f"{report.outages:,}",
            "All solved on AC": "yes" if report.complete else "no",
            "Worse": "yes" if report.worse else "no",
            "Seconds": f"{result.seconds:.0f}",
            "GB": f"{gigabytes:.2f}",
        }


def race(network: Network) -> dict[str, str]:
    """Both start from the AC-OPF's voltages, on one thread, with the same outages and tolerance."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    from pydcots.acopf.opf import AcOpf
    from pydcots.operation.warm_up import ensure_compiled
    from pydcots.powerflow.steps import TOLERANCE
    from pydcots.security.criteria import read_criteria
    from pydcots.security.study import OutageStudy, setpoints_of

    ensure_compiled()
    opf, study = AcOpf(network), OutageStudy(network, read_criteria(network))
    optimum = opf.solve_afresh(network.as_given())
    assert optimum
    solution, case, gens = opf.solution(optimum), network.source, network.generators
    outages = np.random.default_rng(0).permutation(len(study.criteria.outages))[: _RACE_WORK // len(network.buses)]

    def ours() -> int:
        sweep = study.begin(solution.closed, setpoints_of(solution))
        study.extend(sweep, outages)
        return int(sweep.solved.sum())

    bus, gen, branch = case.bus[network.buses.row - 1], case.gen[gens.row - 1], case.branch[network.branches.row - 1]
    gen[:, Gen.PG], gen[:, Gen.VG] = solution.p * network.base_mva, solution.vm[gens.bus]
    bus[:, Bus.TYPE] = np.where(study.flow.holds_voltage, BusType.PV, BusType.PQ)
    bus[network.buses.is_reference, Bus.TYPE] = BusType.REFERENCE
    model = init_from_matpower({"baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch})
    model.change_algorithm(AlgorithmType.NRSing_KLU)  # its fastest: one slack bus, where ours shares the slack
    is_transformer = (branch[:, 8] != 0) | (branch[:, 9] != 0)
    number = np.argsort(np.argsort(is_transformer, kind="stable"))  # it counts the lines, then the transformers
    assert is_transformer.sum() == len(model.get_trafos())
    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_multiple_n1([int(number[study.criteria.outages[outage].branches[0]]) for outage in outages])
    voltage = solution.vm * np.exp(1j * solution.va)

    def theirs() -> int:
        analysis.clear_results_only()
        analysis.compute(voltage.copy(), 10, TOLERANCE * case.base_mva)  # its tolerance is in MVA
        analysis.compute_flows()
        return int(np.count_nonzero(analysis.get_voltages().any(axis=1)))

    (our_time, our_count), (their_time, their_count) = _fastest(ours), _fastest(theirs)
    return {
        "Buses": f"{len(network.buses):,}",
        "Outages": f"{len(outages):,}",
        "pydcots": f"{1e3 * our_time / len(outages):.3g}",
        "lightsim2grid": f"{1e3 * their_time / len(outages):.3g}",
        "Times faster": f"{their_time / our_time:.1f}",
        "Solved by each": f"{our_count:,} / {their_count:,}",
    }


def _fastest(run: Callable[[], int]) -> tuple[float, int]:
    """The least CPU time of a few runs, and what they return."""
    seconds: list[float] = []
    while len(seconds) < _REPEATS and sum(seconds) < _REPEATS:
        started = time.process_time()
        solved = run()
        seconds.append(time.process_time() - started)
    return min(seconds), solved


def _grids(names: Collection[str], folder: Path | None, cases: Collection[str] | None) -> Iterator[Network]:
    return (load(name, folder) for name in chosen(names, cases))


def _saving(result: pydcots.Result) -> float:
    assert result.cost is not None
    assert result.base_cost is not None
    return 1 - result.cost / result.base_cost


def _percent(share: float) -> str:
    return f"{share:.2%}"


def _six_digits(cost: float | None) -> str:
    return "none" if cost is None else f"{cost:,.6g}"


def _against(cost: float | None, reference: float | None) -> str:
    return "" if cost is None or reference is None else f"{cost / reference - 1:+z.3%}"


PARTS = (outage_speed, secure_costs, secure_large)
