"""Where each unknown, matrix entry and inequality stands in the kernels' flat arrays.

The unknowns x are four for each node, then the dispatch w, then one excess for each group of cuts. The inequalities
h ≤ 0 are four for each line, then two for each node's ln|V| and for each w, then the cuts and the excesses' floors.

The nodes are the buses in the order of their elimination, and one more for every two of the units' PQ limits, whose
equations take the place of its balances. Money is scaled so that prices are near one.
"""

from typing import NamedTuple

from pydcots.kernels.pattern import Positions
from pydcots.runtime.arrays import Array

NODE = 4
"""The number of unknowns of a node."""
T, V, P, Q = range(NODE)
"""The angle θ, ln|V|, and the multipliers of the active and the reactive balance."""

BLOCK = NODE * NODE
"""The number of entries that couple two nodes. They are stored by rows, and named by their row and their column."""
TT, TV, TP, TQ, VT, VV, VP, VQ, PT, PV, PP, PQ, QT, QV, QP, QQ = range(BLOCK)

LINE = 4
"""The number of inequalities of a line."""
RATING_1, RATING_2, ANGLE_MAX, ANGLE_MIN = range(LINE)

PAIR = 2
"""The length of each of these pairs."""
UPPER, LOWER = range(PAIR)
REAL, IMAGINARY = range(PAIR)
ACTIVE, REACTIVE = range(PAIR)

END = 3
"""The number of coordinates in which the flow into one end of a line is differentiated."""
DELTA, HERE, THERE = range(END)
"""θ_here − θ_there, ln|V_here| and ln|V_there|."""

LANES = 4
"""The numbers in one vector register, and so the right-hand sides that are solved for together."""

SELF_REAL, SELF_IMAGINARY, MUTUAL_REAL, MUTUAL_IMAGINARY = range(4)
"""The parts of y*_self and y*_mutual in an end's admittances, and of A and B in its flow: (1) in docs/solvers.md."""
SECOND_END, ADMITTANCES = 4, 8
"""Where a line's second end's admittances start, and how many both ends have."""

NO_ANGLE_LIMIT = 20.0  # In radians. Far enough never to bind, and near enough not to upset the centring.
PRIMAL_DAMPING = 1e-8  # Keeps a pivot from being zero. More would slow the last iterations.


class LineTable(NamedTuple):
    """`first` is the earlier node, whichever way the line points in the Network."""

    first: Positions
    second: Positions
    block: Positions
    """The one that couples its two nodes."""
    admittance: Array
    inverse_square_rating: Array
    angle_max: Array
    angle_min: Array


class NodeTable(NamedTuple):
    demand: Array
    """Active and reactive by turns, as is `shunt`."""
    shunt: Array
    lowest: Array
    """Of ln|V|, as is `highest`."""
    highest: Array
    diagonal: Array
    """What is added to the matrix's diagonal, for each unknown. A large entry holds a reference angle."""


class Supply(NamedTuple):
    """The dispatch. Variable i adds weight[k]·w[i] to the balance at `row[k]`, for k from start[i] to start[i + 1]."""

    start: Positions
    row: Positions
    weight: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    diagonal: Array
    """Curvature that is added to each variable's, as in `NodeTable`."""
    pair_variable: Positions
    """With `pair_entry` and `pair_weight`: the terms of −W·Wᵀ in (12), by their variable and their place in K."""
    pair_entry: Positions
    pair_weight: Array
