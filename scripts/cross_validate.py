"""Run both engines on the same cases and methods, print their results side by side, and fail if they differ.

The switching models are compared by their objectives, so that plans of equal cost are no difference. Then each
engine solves every plan's AC-OPF. The exit status is 0 if all agrees, 1 on a difference, 2 for bad input or a missing
Julia, and 3 if nothing differs but a time limit left a comparison undecided.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

import pydcots
from pydcots.engines import start_engine
from pydcots.engines.protocol import SolverStatus
from pydcots.options.defaults import ENGINES, GRADIENT, GRADIENTS, METHODS
from pydcots.report.escaping import plain
from pydcots.runtime.interrupts import interruptible

SAME, DIFFERENT, UNDECIDED = "same", "DIFFERENT", "undecided"
PAPER_METHODS = [method for method in METHODS if method != "auto"]
_STOPPED_EARLY = (SolverStatus.TIME_LIMIT, SolverStatus.NODE_LIMIT)
_FLOWS_SHOWN = 10  # Enough to see where two solutions part, in a table that fits a screen.


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    verdicts: Counter[str] = Counter()
    try:
        for name in ENGINES:
            start_engine(name)
        for network in [pydcots.load_case(case, conventions="powermodels") for case in options.cases]:
            verdicts.update(compare_case(network, options))
    except pydcots.PydcotsError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, pydcots.InputError | pydcots.MissingDependencyError) else 1
    print(f"\n{verdicts[SAME]} same, {verdicts[DIFFERENT]} different, {verdicts[UNDECIDED]} undecided.")
    return 1 if verdicts[DIFFERENT] else 3 if verdicts[UNDECIDED] else 0


def compare_case(network: pydcots.Network, options: argparse.Namespace) -> Iterator[str]:
    print()
    _show(plain(network.name), ENGINES)
    yield from compare_ac_opf(network, (), options)
    solved: set[tuple[int, ...]] = {()}
    for method in options.methods:
        results = _solve_on_both(network, method, options)
        yield compare_models(method, results, options.tolerance)
        for plan in sorted({result.candidates[0].opened for result in results if result.candidates} - solved):
            solved.add(plan)
            yield from compare_ac_opf(network, plan, options)


def compare_models(method: str, results: Sequence[pydcots.Result], tolerance: float) -> str:
    """By each model's own best plan, which is its first candidate. `solve` may report another, cheaper on AC."""
    best = [result.candidates[0] if result.candidates else None for result in results]
    objectives = [
        None
        if plan is None or plan.objective is None
        else plan.objective + (plan.switch_penalty or 0) * len(plan.opened)
        for plan in best
    ]
    verdict = _compare(objectives, [result.termination for result in results], tolerance)
    _show(f"{method}: objective, $/h", [_number(objective) for objective in objectives], verdict)
    if method in ("c-dc", "o-dc") and all(result.termination == SolverStatus.OPTIMAL for result in results):
        # Both engines share a local search for these. The bound comes from each engine's own MILP alone.
        bounds = [result.bound for result in results]
        by_bound = SAME if None in bounds else _compare(bounds, [], tolerance)
        _show("  bound, $/h", [_number(bound) for bound in bounds], by_bound)
        verdict = verdict if by_bound == SAME else by_bound
    _show("  ended", [str(result.termination) for result in results])
    _show("  lines opened", [_lines(plan.opened) if plan else "no plan" for plan in best])
    return verdict


def compare_ac_opf(network: pydcots.Network, opened: tuple[int, ...], options: argparse.Namespace) -> Iterator[str]:
    closed = ~network.select_branches(opened)
    outcomes = [start_engine(name).ac_opf(network, closed, time_limit=options.time_limit) for name in ENGINES]
    solutions = [outcome.solution for outcome in outcomes]
    costs = [solution.cost if solution else None for solution in solutions]
    verdict = _compare(costs, [outcome.status for outcome in outcomes], options.tolerance)
    _show(f"AC cost with {_lines(opened)} open, $/h", [_number(cost) for cost in costs], verdict)
    yield verdict
    flows = [solution.s_from.real * network.base_mva for solution in solutions if solution]
    if len(flows) < len(ENGINES):
        return
    differences = abs(flows[0] - flows[1])
    for line in np.sort(np.argsort(-differences, kind="stable")[:_FLOWS_SHOWN]):
        mark = DIFFERENT if differences[line] > options.flow_tolerance else ""
        _show(f"  flow in line {network.branches.row[line]}, MW", [_number(flow[line]) for flow in flows], mark)
    yield SAME if (differences <= options.flow_tolerance).all() else DIFFERENT


def _solve_on_both(network: pydcots.Network, method: str, options: argparse.Namespace) -> list[pydcots.Result]:
    # Trained once: training would magnify the last digits of the two baselines into different models.
    parameters = pydcots.train(network, gradient=options.gradient) if method == "o-dc" else None
    penalty = options.switch_penalty if method in ("c-dc", "o-dc") else None
    results = []
    for name in ENGINES:
        result = pydcots.solve(
            network,
            method=method,
            engine=name,
            switch_penalty=penalty,
            time_limit=options.time_limit,
            parameters=parameters,
            progress=True,
        )
        if result.termination == SolverStatus.INTERRUPTED:
            raise KeyboardInterrupt
        results.append(result)
    return results


def _compare(values: Sequence[float | None], endings: Sequence[str | None], tolerance: float) -> str:
    first, second = values
    if first is not None and second is not None and math.isclose(first, second, rel_tol=tolerance):
        return SAME
    if any(ending in _STOPPED_EARLY for ending in endings):
        return UNDECIDED
    return SAME if first is None and second is None else DIFFERENT


def _show(label: str, cells: Sequence[str], verdict: str = "") -> None:
    print(f"{label:<44} {cells[0]:>18} {cells[1]:>18}  {verdict}".rstrip(), flush=True)


def _number(value: float | None) -> str:
    return "none found" if value is None else f"{value:,.2f}"


def _lines(rows: Sequence[int]) -> str:
    return ",".join(map(str, rows)) or "none"


def _non_negative(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a finite number of zero or more")
    return float(text)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    add = parser.add_argument
    add("cases", nargs="*", default=["case3_lmbd__api", "case5_pjm"], help="files or PGLib names")
    add("--methods", nargs="+", choices=PAPER_METHODS, default=PAPER_METHODS, help="the methods to compare")
    add("--gradient", choices=GRADIENTS, default=GRADIENT, help="for training o-dc")
    add("--switch-penalty", default="0.1%", help="for c-dc and o-dc, in $/h or percent of the base cost")
    add("--time-limit", type=_non_negative, default=300.0, help="seconds for each run")
    add("--tolerance", type=_non_negative, default=1e-3, help="on objectives and costs, relative")
    add("--flow-tolerance", type=_non_negative, default=0.5, help="on AC active power flows, in MW")
    return parser.parse_args(arguments)


if __name__ == "__main__":
    try:
        with interruptible():
            sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
