"""The order in which buses are eliminated, and the blocks that this fills in. One pattern serves every topology."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.runtime.arrays import Indices

Positions = NDArray[np.uint32]
"""Unsigned, which spares a kernel the test for an index that counts from the end."""


class Pattern(NamedTuple):
    """The upper triangle of a matrix with a block for each pair of coupled nodes. Nodes are numbered by their turn.

    Block k is node k's diagonal, and blocks start[k] to start[k + 1] are the rest of its row.
    """

    turn: Positions
    """Of each bus: its node."""
    start: Positions
    column: Positions
    """Of each block: the node of its column."""
    fill: Positions
    """For each row, each block j in it and each block i up to j, the block (column[i], column[j]) that they update."""


def analyse(count: int, first: Indices, second: Indices) -> Pattern:
    """For `count` buses, coupled in these pairs."""
    return _analyse(count, np.array([first, second], dtype=np.int64).tobytes())


def with_twins(pattern: Pattern, buses: Sequence[int]) -> Pattern:
    """With one more bus for each of these, which is coupled to it and to all its neighbours, and has the next turn.

    It serves every split of those buses, and needs no new ordering.
    """
    if not buses:
        return pattern
    count, turn = len(pattern.turn), pattern.turn.astype(np.int64)
    twinned, has_twin = turn[list(buses)], np.zeros(count, dtype=bool)
    has_twin[twinned] = True
    node, total = np.arange(count) + np.cumsum(has_twin) - has_twin, count + len(twinned)
    row, column = np.repeat(np.arange(count), np.diff(pattern.start)), pattern.column[count:]
    key, down, across = node[row] * total + node[column], has_twin[row], has_twin[column]
    between = node[twinned] * (total + 1) + 1
    keys = np.concatenate([key, key[down] + total, key[across] + 1, key[down & across] + total + 1, between])
    keys.sort(kind="stable")
    row_bounds = np.searchsorted(keys, np.arange(total + 1) * total)
    return _with_fill(np.append(node[turn], node[twinned] + 1), row_bounds, keys % total)


def block_of(pattern: Pattern, first: np.ndarray, second: np.ndarray) -> Positions:
    """The block that couples each pair of nodes. Its row is the earlier of the two."""
    count = len(pattern.turn)
    keys = np.repeat(np.arange(count), np.diff(pattern.start)) * count + pattern.column[count:]
    row, column = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    return np.where(row == column, row, count + np.searchsorted(keys, row * count + column)).astype(np.uint32)


@lru_cache(maxsize=4)  # the periods of a profile share a pattern, as do a grid's OPF and its power flow
def _analyse(count: int, pairs: bytes) -> Pattern:
    first, second = np.frombuffer(pairs, dtype=np.int64).reshape(2, -1)
    links = sparse.csc_array((np.ones(len(first)), (first, second)), (count, count))
    links = links + links.T
    # SuperLU orders by minimum degree. Nothing cancels in a Laplacian's factors, so they show all of the fill.
    laplacian = sparse.csc_matrix(sparse.diags_array(links.sum(axis=0) + 1e-6) - links)
    factors = splu(laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = sparse.csc_array(sparse.tril(factors.L, -1))
    lower.sort_indices()
    return _with_fill(factors.perm_c, lower.indptr, lower.indices)


def _with_fill(turn: np.ndarray, row_bounds: np.ndarray, columns: np.ndarray) -> Pattern:
    """From the blocks above the diagonal, as compressed rows."""
    count = len(turn)
    start, column = row_bounds.astype(np.int64) + count, np.append(np.arange(count), columns)
    pattern = Pattern(*(part.astype(np.uint32) for part in (turn, start, column, np.zeros(0))))

    row_start = np.repeat(start[:-1], np.diff(start))
    blocks = np.arange(count, len(column))
    partners = blocks - row_start + 1
    j = np.repeat(blocks, partners)
    i = np.arange(len(j)) + np.repeat(row_start - (np.cumsum(partners) - partners), partners)
    return pattern._replace(fill=block_of(pattern, column[i], column[j]))
