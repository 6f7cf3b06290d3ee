"""How much of an outage's overload an opening or a split would relieve, estimated without solving it.

An action stops the flow F through a line, or through the coupler between two busbars. In the DC model, that is what
a phase shift of -F/K on the line, or on the lines that move, would do. With m marking those lines, K = mᵀHm, where
H = b - bA(AᵀbA)⁻¹Aᵀb gives the flows that shifts cause. The outage changes H by a Schur complement. What the shift
does to each overload comes from the AC power flow's derivatives after the outage.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.engines.ac_common import branch_flows
from pydcots.engines.protocol import AcSolution
from pydcots.network import Network
from pydcots.network.case_data import beyond_coupler
from pydcots.network.outage import Outage
from pydcots.network.splits import FEWEST_LINES, Split, count_closed_lines
from pydcots.powerflow.flow import Flows
from pydcots.runtime.arrays import Array, Indices

_GROUNDING = 1e-8  # Per unit of susceptance at each bus, which makes AᵀbA regular.
_LEAST_PATH = 1e-4  # K is at least this share of the susceptance that is shifted. For a bridge it would be 0.
_COLUMNS = 256  # Of H that are held at once.
_SCREENED = 1_500_000  # Splits times lines, for which the flows after one outage are estimated.
_DOUBT = 0.7  # A split is set back only if this share of its estimated effect breaks a limit.
_LITTLE_TRUST = 1e-6  # What its relief is then multiplied by.


class ReliefEstimates:
    """For one topology and dispatch, and these candidate splits."""

    def __init__(self, network: Network, solution: AcSolution, splits: Sequence[Split]) -> None:
        self._network, self._solution = network, solution
        lines, incidence = network.branches, network.incidence
        self._b: Array = np.where(solution.closed, abs(lines.series_admittance), 0.0)
        laplacian = incidence.T @ sparse.diags_array(self._b) @ incidence + _GROUNDING * sparse.eye_array(
            len(solution.vm)
        )
        self._factors = splu(sparse.csc_matrix(laplacian), permc_spec="MMD_AT_PLUS_A")

        self._bus = np.array([split.bus for split in splits], dtype=int)
        self._is_coupler = np.array([split.coupler is not None for split in splits], dtype=bool)
        self._moves = _marking([split.lines for split in splits], len(lines))
        self._moves_units = _marking([split.generators for split in splits], len(network.generators))
        self._moved_load = np.array([_moved_load(network, split) for split in splits])
        row, line = self._moves.nonzero()
        away = np.where(lines.from_bus[line] == self._bus[row], 1.0, -1.0)
        self._shifted = sparse.csr_array((away, (row, line)), self._moves.shape)
        """m: 1 for a line that moves with its from end, and -1 for one that moves with its to end."""
        self._line_paths, self._split_paths = self._paths()

    def after(
        self, outage: Outage, flows: Flows, overloaded: Indices, excess: Array, allowed: Array
    ) -> tuple[Array, Array]:
        """By line, and by split. `flows` has the outage's voltages, and is linearised in the `overloaded` lines.

        A split that the outage rules out gets -inf. One that would take a line past its `allowed` flow ranks last.
        """
        network, lines, lost = self._network, self._network.branches, list(outage.branches)
        closed = self._solution.closed.copy()
        closed[lost] = False
        s_from, s_to = branch_flows(network, closed, abs(flows.voltages[0]), np.angle(flows.voltages[0]))
        coupling = self._columns(np.array(lost, dtype=int))
        inverse = np.linalg.pinv(coupling[lost] + np.diag(_LEAST_PATH * self._b[lost])) if lost else np.zeros((0, 0))

        def path(intact: Array, coupled: Array, susceptance: Array) -> Array:
            left = intact - ((coupled @ inverse) * coupled).sum(axis=1)
            return np.maximum(left, _LEAST_PATH * susceptance + _GROUNDING)

        # Opening a line leaves its flow at its ends, and then again the part of it that came back through the line.
        slopes = flows.on_injection.conj()
        change = (slopes[:, lines.from_bus] * s_from + slopes[:, lines.to_bus] * s_to).real
        change *= self._b / path(self._line_paths, coupling, self._b)
        change[np.arange(len(overloaded)), overloaded] = -np.inf
        by_line = _relief(excess, change)
        if not len(self._bus):
            return by_line, np.zeros(0)

        p = self._solution.p[: len(network.generators)].copy()
        p[list(outage.generators)] = 0.0
        through_coupler = self._shifted @ (s_from - s_to).real / 2 + self._moved_load - self._moves_units @ p
        shift = -through_coupler / path(self._split_paths, self._shifted @ coupling, self._moves @ self._b)
        by_shift = (slopes.real[:, lines.to_bus] - slopes.real[:, lines.from_bus]) * (self._b * closed)
        by_shift[np.arange(len(overloaded)), overloaded] += (self._b * np.cos(np.angle(s_from)))[overloaded]
        by_split = _relief(excess, (self._shifted @ by_shift.T).T * shift)

        moved = self._moves @ closed.astype(float)
        keeps_lines = np.minimum(moved, count_closed_lines(network, closed)[self._bus] - moved) >= FEWEST_LINES
        # Which busbar the lost equipment is on makes no difference, so one of each such pair is enough.
        moves_lost = self._moves[:, lost].sum(axis=1) + self._moves_units[:, list(outage.generators)].sum(axis=1)
        is_possible = keeps_lines & (self._is_coupler | (moves_lost == 0))
        hopeful = np.flatnonzero(is_possible & (by_split > 0))
        hopeful = hopeful[np.argsort(-by_split[hopeful], kind="stable")[: _SCREENED // len(lines)]]

        shifted = self._shifted[hopeful]
        rise = (self._flows(shifted) - coupling @ inverse @ (shifted @ coupling).T) * shift[hopeful] * _DOUBT
        breaches = abs((s_from - s_to)[:, None] / 2 + rise) > allowed[:, None]
        trust = np.full(len(by_split), _LITTLE_TRUST)
        trust[hopeful[~breaches[closed].any(axis=0)]] = 1.0
        return by_line, np.where(is_possible, trust * by_split, -np.inf)

    def _columns(self, lines: Indices) -> Array:
        """Of H."""
        return self._flows(_marking(lines[:, None].tolist(), len(self._b)))

    def _flows(self, shifts: sparse.csr_array) -> Array:
        """Hm, as a column for each row m."""
        incidence, forced = self._network.incidence, self._b[:, None] * shifts.toarray().T
        angles = self._factors.solve(incidence.T @ forced) if forced.size else np.zeros((incidence.shape[1], 0))
        return forced - self._b[:, None] * (incidence @ angles)

    def _paths(self) -> tuple[Array, Array]:
        """K in the intact grid, for each line and for each split."""
        count, shifted = len(self._b), sparse.csc_array(self._shifted)
        neighbours = sparse.csc_array(self._moves.T @ self._moves, dtype=bool)
        by_line, by_split = np.zeros(count), np.zeros(len(self._bus))
        for first in range(0, count, _COLUMNS):
            chosen = np.arange(first, min(first + _COLUMNS, count))
            columns = self._columns(chosen)
            by_line[chosen] = columns[chosen, np.arange(len(chosen))]
            if len(by_split):
                by_split += ((self._shifted @ (neighbours[:, chosen] * columns)) * shifted[:, chosen]).sum(axis=1)
        return by_line, by_split


def _relief(excess: Array, change: Array) -> Array:
    """For each column of changes in the overloaded lines' flows. It hopes that none of them really rises."""
    return np.clip(-np.nan_to_num(change, neginf=-1e9), 0.0, excess[:, None]).sum(axis=0)


def _marking(members: Sequence[Sequence[int]], width: int) -> sparse.csr_array:
    start, column = np.cumsum([0, *map(len, members)]), [member for some in members for member in some]
    return sparse.csr_array((np.ones(len(column)), np.array(column, dtype=int), start), (len(members), width))


def _moved_load(network: Network, split: Split) -> float:
    if split.coupler is None:
        return float(network.buses.pd[split.bus] * split.load)
    case = network.unsplit.source
    return float(beyond_coupler(case, case.couplers[split.coupler])[0] / network.base_mva)
