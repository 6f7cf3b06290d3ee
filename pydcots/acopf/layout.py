"""Where each unknown, matrix entry and inequality stands in the kernels' flat arrays.

The unknowns x are four for each node, then the dispatch w, then one excess for each group of cuts. The inequalities
h ≤ 0 are four for each line, then two for each node's ln|V| and for each w, then the cuts and the excesses' floors.
"""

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
