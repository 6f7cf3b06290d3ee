"""The audit of a given dispatch: reactive limits, a whole change table, corrective actions, and threads."""

import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from measuring import chosen, isolated, load
from scipy.io import savemat

import pydcots
from benchmarks.grids import activsg_files
from pydcots.acopf.opf import AcOpf
from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.case_data import Branch, Bus, BusType, Gen
from pydcots.operation.warm_up import ensure_compiled
from pydcots.outcome.security import Correction
from pydcots.runtime.arrays import Array
from pydcots.runtime.deadline import Deadline
from pydcots.security import corrective
from pydcots.security.audit import DispatchAudit
from pydcots.security.criteria import read_criteria
from pydcots.security.study import OutageStudy, setpoints_of

MEDIUM, LARGE = "case1354_pegase__api@21.07", "case9241_pegase__api"
RACE = ("case118_ieee__api@21.07", MEDIUM, LARGE)
RELIEF = (
    ("case24_ieee_rts__api@21.07", "C"),
    ("case39_epri__api@21.07", "C"),
    ("case57_ieee__api", "C"),
    ("case73_ieee_rts__api@21.07", "C"),
    ("case118_ieee__api@21.07", "A"),
    ("case300_ieee__api@21.07", "A"),
    ("case500_goc__api@21.07", "A"),
    (MEDIUM, "A"),
)
_RACE_WORK = 400_000  # Outages times buses: all at 118 buses, and a sample of some 40 at 9,241.
_SUFFIXES = ("", *(f"#{k}" for k in range(50)))
_RELIEF_WORK = 80_000_000  # Openings times buses in trying every line. Beyond it, the outages are sampled.


def reactive_speed(grids: Path | None, cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """Milliseconds for one outage with reactive limits, beside pypowsybl's security analysis, each on one thread."""
    for name in chosen(RACE, cases):
        yield isolated(race, *_optimum(name, grids))[0]


def change_table(cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """`audit` of ACTIVSg2000 with its whole change table and reactive limits, from reading the files to the result."""
    for name in chosen(["ACTIVSg2000"], cases):
        case_file, outages = activsg_files(name)
        options = {"outages": outages, "reactive_limits": True}
        (result, seconds), gigabytes = isolated(timed_audit, case_file, options)
        report = result.security
        assert report
        assert report.after
        yield {
            "Case": name,
            "Outages": f"{report.outages:,}",
            "Of generators": f"{report.generator_outages:,}",
            "Solved": f"{report.after.solved:,}",
            "Seconds": f"{seconds:.1f}",
            "GB": f"{gigabytes:.2f}",
        }


def corrective_relief(grids: Path | None, cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """The relief of the best opening after each outage, in MVA, against trying every line."""
    ratings = dict(RELIEF)
    for name in chosen(ratings, cases):
        network, solution = _optimum(name, grids)
        audit = DispatchAudit(OutageStudy(network, read_criteria(network, emergency_rating=ratings[name])), solution)
        found = corrective.find_corrections(audit.solve_all(None), Deadline(), jobs=None)[0]

        overloading = np.flatnonzero(audit.overload)
        most = max(_RELIEF_WORK // (len(network.branches) * len(network.buses)), 1)
        audit.overload[np.random.default_rng(0).permutation(overloading)[most:]] = 0.0
        with mock.patch.object(corrective, "_WORK_AN_OUTAGE", _RELIEF_WORK * len(network.buses)):
            best = corrective.find_corrections(audit, Deadline(), jobs=None)[0]
        names = {each.outage for each in best}
        ours, all_lines = sum(_relief(each) for each in found if each.outage in names), sum(map(_relief, best))
        yield {
            "Case": network.name,
            "Rating": ratings[name],
            "Outages compared": f"{len(best):,} of {len(found):,}",
            "Relief": f"{ours:,.1f}",
            "Trying every line": f"{all_lines:,.1f}",
            "Share": f"{ours / all_lines:.1%}",
        }


def corrective_large(grids: Path | None, cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """`audit --corrective --emergency-rating A` at the AC-OPF's dispatch."""
    for name in chosen([MEDIUM], cases):
        case = _dispatched(*_optimum(name, grids))
        (result, seconds), gigabytes = isolated(timed_audit, case, {"corrective": True, "emergency_rating": "A"})
        assert result.security
        found = result.security.corrective or ()
        yield {
            "Case": name.partition("@")[0],
            "Outages that overload": f"{len(found):,}",
            "Openings solved": f"{sum(each.tried or 0 for each in found):,}",
            "Overload, MVA": f"{sum(each.overload_mva for each in found):,.0f}",
            "Relief, MVA": f"{sum(map(_relief, found)):,.0f}",
            "Seconds": f"{seconds:.0f}",
            "GB": f"{gigabytes:.2f}",
        }


def audit_threads(grids: Path | None, cases: Collection[str] | None) -> Iterator[dict[str, str]]:
    """Seconds for a whole `audit` at the AC-OPF's dispatch, on one core and on two."""
    for name in chosen([LARGE], cases):
        case = _dispatched(*_optimum(name, grids))
        (result, one), (_, two) = (isolated(timed_audit, case, {"jobs": jobs})[0] for jobs in (1, 2))
        assert result.security
        yield {
            "Case": name,
            "Outages": f"{result.security.outages:,}",
            "One core": f"{one:.1f}",
            "Two cores": f"{two:.1f}",
            "Times faster": f"{one / two:.2f}",
        }


def timed_audit(case: Any, options: dict[str, Any]) -> tuple[pydcots.Result, float]:
    started = time.monotonic()
    return pydcots.audit(case, **options), time.monotonic() - started


def race(network: Network, solution: AcSolution) -> dict[str, str]:
    """Both start from the AC-OPF's voltages, share the slack by Pmax, and find every flow and voltage."""
    import pypowsybl
    from pypowsybl import loadflow

    ensure_compiled()
    study = OutageStudy(network, read_criteria(network, reactive_limits=True))
    outages = np.random.default_rng(0).permutation(len(study.criteria.outages))[: _RACE_WORK // len(network.buses)]

    def ours() -> int:
        sweep = study.begin(solution.closed, setpoints_of(solution))
        study.extend(sweep, outages)
        return int(sweep.solved.sum())

    case = _dispatched(network, solution)
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder) / "case.mat", {"mpc": case})
        model = pypowsybl.network.load(str(Path(folder) / "case.mat"))
    ids = _branch_ids(case["branch"], set(model.get_branches().index))
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES,
        use_reactive_limits=True,
        distributed_slack=True,
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        provider_parameters={"generatorsWithZeroMwTargetAreNotStarted": "false", "useActiveLimits": "false"},
    )

    def theirs(chosen_outages: Collection[int]) -> int:
        analysis = pypowsybl.security.create_analysis()
        analysis.add_single_element_contingencies([ids[study.criteria.outages[k].branches[0]] for k in chosen_outages])
        results = analysis.run_ac(model, parameters).post_contingency_results.values()
        return sum(result.status.name == "CONVERGED" for result in results)

    (our_time, our_count), (their_time, their_count) = _fastest(ours), _fastest(partial(theirs, outages))
    their_time -= _fastest(partial(theirs, ()))[0]  # its set-up and the intact grid
    return {
        "Buses": f"{len(network.buses):,}",
        "Outages": f"{len(outages):,}",
        "pydcots": f"{1e3 * our_time / len(outages):.3g}",
        "pypowsybl": f"{1e3 * their_time / len(outages):.3g}",
        "Times faster": f"{their_time / our_time:.0f}",
        "Solved by each": f"{our_count:,} / {their_count:,}",
    }


def _branch_ids(branch: Array, unused: set[str]) -> list[str]:
    """pypowsybl's name for each row. It adds #0, #1 and so on to those of parallel branches."""
    ids = []
    for start, end in branch[:, [Branch.FROM, Branch.TO]].astype(int).tolist():
        names = (f"{kind}-{start}-{end}{suffix}" for suffix in _SUFFIXES for kind in ("LINE", "TWT"))
        ids.append(next(name for name in names if name in unused))
        unused.remove(ids[-1])
    return ids


def _fastest(run: Callable[[], int]) -> tuple[float, int]:
    """The lesser CPU time of two runs, and what they return."""
    seconds = []
    for _ in range(2):
        started = time.process_time()
        solved = run()
        seconds.append(time.process_time() - started)
    return min(seconds), solved


@cache
def _optimum(name: str, grids: Path | None) -> tuple[Network, AcSolution]:
    opf = AcOpf(load(name, grids))
    optimum = opf.solve_afresh(opf.network.as_given())
    assert optimum
    return opf.network, opf.solution(optimum)


def _dispatched(network: Network, solution: AcSolution) -> dict[str, Any]:
    """The equipment in service, as a MATPOWER case that holds this dispatch."""
    case, gens = network.source, network.generators
    bus, gen, branch = case.bus[network.buses.row - 1], case.gen[gens.row - 1], case.branch[network.branches.row - 1]
    gen[:, Gen.PG], gen[:, Gen.QG] = solution.p * network.base_mva, solution.q * network.base_mva
    gen[:, Gen.VG], bus[:, Bus.VM], bus[:, Bus.VA] = solution.vm[gens.bus], solution.vm, np.degrees(solution.va)
    bus[gens.bus, Bus.TYPE] = np.where(network.buses.is_reference[gens.bus], BusType.REFERENCE, BusType.PV)
    return {"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch}


def _relief(correction: Correction) -> float:
    return correction.overload_mva - correction.actions[0].overload_mva if correction.actions else 0.0


PARTS = (reactive_speed, change_table, corrective_relief, corrective_large, audit_threads)
