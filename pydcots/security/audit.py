"""The outages before and after a plan, solved within a time and set down as records."""

import math
from dataclasses import replace

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.quantities import Quantities
from pydcots.outcome.security import Audit, LineResult, OutageResult, OutageStatus, SecurityReport
from pydcots.runtime.arrays import Indices, Mask
from pydcots.runtime.deadline import Deadline
from pydcots.security.connection import cut_off_mw
from pydcots.security.limits import Limits, no_worse_limits
from pydcots.security.screening import worst_first
from pydcots.security.study import OutageStudy, Sweep, setpoints_of

_SCREENED_SHARE = 1 / 3  # The most that `--audit screened` solves. More would hardly be quicker than all of them.


class Auditor:
    """It keeps what it has solved, so no outage is solved twice at one dispatch."""

    def __init__(self, study: OutageStudy) -> None:
        self._study = study
        self._sweeps: dict[AcSolution, Sweep] = {}

    def solve(self, solutions: list[AcSolution], most: float = math.inf, deadline: Deadline | None = None) -> None:
        """The same outages at each dispatch, the worst-looking first, and at most this many."""
        study = self._study
        order = worst_first(study.network, study.criteria, solutions)
        if study.criteria.audit == "screened" and not study.criteria.level.limits_dispatch:
            most = min(most, math.ceil(_SCREENED_SHARE * len(order)))
        closed = np.logical_or.reduce([solution.closed for solution in solutions])
        order = order[study.flow.in_effect(closed)[order]]
        sides = [(self.sweep(each), study.flow.in_effect(each.closed), self._splitting(each)) for each in solutions]
        for batch in study.batches(order[: int(min(most, len(order)))]):
            for sweep, in_effect, splitting in sides:
                study.extend(sweep, batch[(in_effect & ~splitting)[batch]])
                study.extend(sweep, batch[splitting[batch]], counted=False)
            if deadline and deadline.passed:
                break

    def sweep(self, solution: AcSolution) -> Sweep:
        if solution not in self._sweeps:
            self._sweeps[solution] = self._study.begin(solution.closed, setpoints_of(solution))
        return self._sweeps[solution]

    def no_worse(self, optimum: AcSolution) -> Limits:
        """The limits that the unswitched grid's AC-OPF optimum sets, as far as its outages are solved."""
        sweep = self.sweep(optimum)
        return no_worse_limits(self._study.network, self._study.hard, sweep.worst, sweep.unsolved)

    def compare(self, report: SecurityReport, limits: Limits, after: AcSolution) -> SecurityReport:
        """Add what the plan does by the no-worse rule, to a report that knows its new bridges."""
        network, sweep, splitting = self._study.network, self.sweep(after), self._splitting(after)
        lines, buses = _elements(network, limits.broken_by(sweep.worst))
        if (sweep.solved & limits.excused).any():  # what follows an excused outage is not held against the plan
            strict = self._study.begin(sweep.closed, sweep.setpoints)
            self._study.extend(strict, np.flatnonzero(sweep.solved & ~limits.excused & ~splitting))
            lines, buses = _elements(network, limits.broken_by(strict.worst))
        unsolved = np.flatnonzero(sweep.unsolved & ~limits.excused & ~splitting)
        return replace(
            report,
            worse=bool(report.worse or lines or buses or len(unsolved) or splitting.any()),
            worsened_lines=lines,
            worsened_buses=buses,
            newly_unsolved=tuple(self._study.criteria.outages[outage].name for outage in unsolved),
        )

    def record(self, solution: AcSolution, listed: Indices) -> Audit:
        study, sweep = self._study, self.sweep(solution)
        network, outages, rows = study.network, study.criteria.outages, study.network.branches.row
        worst, cause, ceiling = map(Quantities.of(network).parts, (sweep.worst, sweep.worst_outage, study.hard.ceiling))
        rated = np.flatnonzero(np.isfinite(ceiling.flow) & (cause.flow >= 0))
        loadings = 100 * worst.flow[rated] / ceiling.flow[rated]
        by_line = tuple(
            LineResult(line=row, worst_loading_percent=loading, outage=outages[outage].name)
            for row, loading, outage in zip(
                rows[rated].tolist(), loadings.tolist(), cause.flow[rated].tolist(), strict=True
            )
        )
        heaviest = by_line[loadings.argmax()] if by_line else None
        overloaded, off_voltage = _elements(network, study.hard.broken_by(sweep.worst))
        low, high = float(worst.low_voltage.max()), float(worst.high_voltage.max())
        unsolved = np.flatnonzero(sweep.unsolved & ~self._splitting(solution))
        in_effect, may_split = study.flow.in_effect(solution.closed), study.may_split(solution.closed)
        return Audit(
            worst_loading_percent=heaviest.worst_loading_percent if heaviest else None,
            overloaded=overloaded,
            splitting=tuple(rows[study.flow.graph.bridges(solution.closed)[0]].tolist()),
            unsolved=tuple(sorted({int(rows[line]) for k in unsolved for line in study.criteria.outages[k].branches})),
            outside_voltage_limits=off_voltage,
            worst_line=heaviest.line if heaviest else None,
            worst_outage=heaviest.outage if heaviest else None,
            lowest_voltage=-low if math.isfinite(low) else None,
            highest_voltage=high if math.isfinite(high) else None,
            solved=int(sweep.solved.sum()),
            screened=int((in_effect & ~sweep.tried).sum()),
            by_outage=tuple(self._outage(solution, k, in_effect[k], may_split[k]) for k in listed.tolist()),
            by_line=by_line,
        )

    def _outage(self, solution: AcSolution, outage: int, in_effect: bool, may_split: bool) -> OutageResult:
        study, sweep = self._study, self.sweep(solution)
        network, lost = study.network, study.criteria.outages[outage].branches
        rows, numbers = network.branches.row, network.buses.number
        status = OutageStatus.SCREENED if in_effect else OutageStatus.OPEN
        if sweep.tried[outage]:
            status = OutageStatus.SOLVED if sweep.solved[outage] else OutageStatus.UNSOLVED
        buses = study.flow.cut_off(solution.closed, lost) if may_split else None
        load, generation = (0.0, 0.0) if buses is None else cut_off_mw(network, solution, buses)
        (loading, lowest, highest), at = sweep.extremes[outage].tolist(), sweep.extremes_at[outage].tolist()
        solved = status is OutageStatus.SOLVED
        return OutageResult(
            name=study.criteria.outages[outage].name,
            lines=tuple(int(rows[line]) for line in lost),
            status=status,
            cut_off_buses=0 if buses is None else int(buses.sum()),
            cut_off_load_mw=load,
            cut_off_generation_mw=generation,
            worst_loading_percent=100 * loading if solved and at[0] >= 0 else None,
            worst_line=int(rows[at[0]]) if solved and at[0] >= 0 else None,
            lowest_voltage=lowest if solved else None,
            lowest_voltage_bus=int(numbers[at[1]]) if solved else None,
            highest_voltage=highest if solved else None,
            highest_voltage_bus=int(numbers[at[2]]) if solved else None,
        )

    def _splitting(self, solution: AcSolution) -> Mask:
        """The outages that cut off buses only because of the plan. That is what they count as, whatever follows."""
        study = self._study
        splitting = study.flow.in_effect(study.new_bridges(solution.closed))
        splitting[study.newly_splitting(solution.closed)] = True
        return splitting


def _elements(network: Network, quantities: Mask) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The rows of the lines, and the numbers of the buses."""
    lines, low, high = Quantities.of(network).parts(quantities)
    return tuple(network.branches.row[lines].tolist()), tuple(sorted(network.buses.number[low | high].tolist()))
