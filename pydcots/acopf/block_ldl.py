"""UᵀDU for a symmetric matrix of 4 × 4 blocks on a `Pattern`: the factors of K in (13) of docs/solvers.md.

There is no pivoting. That is stable enough because each bus's voltage is eliminated before its multipliers. Once
factorised, the matrix holds U, with 1/D in place of its unit diagonal.

An index is cast to uint64 where that spares an inner loop the test for one that counts from the end.
"""

import numpy as np

from pydcots.acopf.layout import BLOCK, LANES, NODE, PP, PQ, QQ, TP, TQ, TT, TV, VP, VQ, VV, P, Q, T, V
from pydcots.acopf.quads import load, minus, store, times
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask

Four = tuple[float, float, float, float]
_DIAGONAL = NODE + 1  # From one entry of a block's diagonal to the next.


@inner
def factorise(pattern: Pattern, a: Array, unscaled: Array) -> int:
    """In place. `unscaled` is room for the longest row. Returns the number of negative pivots."""
    fill, negative = 0, 0
    for node in range(len(pattern.turn)):
        k, first = BLOCK * node, pattern.start[node]
        # The diagonal block. `a_ij` is an entry before its row is scaled, `u_ij` after, and `d_i` is 1/pivot.
        d_t = 1 / a[k + TT]
        u_tv, u_tp, u_tq = a[k + TV] * d_t, a[k + TP] * d_t, a[k + TQ] * d_t
        a_vp, a_vq = a[k + VP] - u_tv * a[k + TP], a[k + VQ] - u_tv * a[k + TQ]
        d_v = 1 / (a[k + VV] - u_tv * a[k + TV])
        u_vp, u_vq = a_vp * d_v, a_vq * d_v
        a_pq, d_p = a[k + PQ] - u_tp * a[k + TQ] - u_vp * a_vq, 1 / (a[k + PP] - u_tp * a[k + TP] - u_vp * a_vp)
        u_pq = a_pq * d_p
        d_q = 1 / (a[k + QQ] - u_tq * a[k + TQ] - u_vq * a_vq - u_pq * a_pq)
        a[k + TT], a[k + TV], a[k + TP], a[k + TQ], a[k + VV] = d_t, u_tv, u_tp, u_tq, d_v
        a[k + VP], a[k + VQ], a[k + PP], a[k + PQ], a[k + QQ] = u_vp, u_vq, d_p, u_pq, d_q
        negative += (d_t < 0) + (d_v < 0) + (d_p < 0) + (d_q < 0)

        # Each other block of the row, by its rows t, v, p and q, and then the later blocks that it updates.
        for j in range(pattern.start[node + 1] - first):
            at = BLOCK * (first + j)
            t = load(a, at + NODE * T)
            v = minus(load(a, at + NODE * V), u_tv, t)
            p = minus(minus(load(a, at + NODE * P), u_tp, t), u_vp, v)
            q = minus(minus(minus(load(a, at + NODE * Q), u_tq, t), u_vq, v), u_pq, p)
            _store_block(unscaled, BLOCK * j, t, v, p, q)
            t, v, p, q = times(d_t, t), times(d_v, v), times(d_p, p), times(d_q, q)
            _store_block(a, at, t, v, p, q)
            for i in range(j + 1):
                target = BLOCK * pattern.fill[np.uint64(fill + i)]
                for row in range(NODE):
                    to = target + NODE * row
                    store(a, to, _minus_sum(load(a, to), unscaled, BLOCK * i + row, NODE, t, v, p, q))
            fill += j + 1
    return negative


@inner
def solve(pattern: Pattern, u: Array, x: Array) -> None:
    """In place."""
    count = len(pattern.turn)
    for node in range(count):
        k, at = BLOCK * node, NODE * node
        t = x[at + T]
        v = x[at + V] - u[k + TV] * t
        p = x[at + P] - u[k + TP] * t - u[k + VP] * v
        q = x[at + Q] - u[k + TQ] * t - u[k + VQ] * v - u[k + PQ] * p
        for block in range(pattern.start[node], pattern.start[node + 1]):
            (row_t, row_v, row_p, row_q), to = _load_block(u, BLOCK * block), NODE * pattern.column[block]
            store(x, to, minus(minus(minus(minus(load(x, to), t, row_t), v, row_v), p, row_p), q, row_q))
        x[at + T], x[at + V], x[at + P], x[at + Q] = t * u[k + TT], v * u[k + VV], p * u[k + PP], q * u[k + QQ]
    for done in range(count):
        node = count - 1 - done
        at = NODE * node
        t, v, p, q = x[at + T], x[at + V], x[at + P], x[at + Q]
        for block in range(pattern.start[node], pattern.start[node + 1]):
            b, of = BLOCK * block, NODE * pattern.column[block]
            t, v = t - _dot(u, b + NODE * T, x, of), v - _dot(u, b + NODE * V, x, of)
            p, q = p - _dot(u, b + NODE * P, x, of), q - _dot(u, b + NODE * Q, x, of)
        x[at + T], x[at + V], x[at + P], x[at + Q] = _back_substitute(u, BLOCK * node, t, v, p, q)


@inner
def mark_ancestors(pattern: Pattern, reached: Mask) -> None:
    """Add the nodes that a solve passes through on its way from these: their ancestors in the elimination tree."""
    for node in range(len(reached)):
        if reached[node] and pattern.start[node] < pattern.start[node + 1]:
            reached[pattern.column[pattern.start[node]]] = True


@inner
def solve_lanes(pattern: Pattern, u: Array, reached: Mask, x: Array) -> None:
    """`solve` for `LANES` interleaved right-hand sides, which are zero, and stay unsolved, outside `reached`."""
    count = len(pattern.turn)
    for node in range(count):
        if not reached[node]:
            continue
        k, at = BLOCK * node, LANES * NODE * node
        t, v, p, q = _load_block(x, at)
        v = minus(v, u[k + TV], t)
        p = minus(minus(p, u[k + TP], t), u[k + VP], v)
        q = minus(minus(minus(q, u[k + TQ], t), u[k + VQ], v), u[k + PQ], p)
        for block in range(pattern.start[node], pattern.start[node + 1]):
            for i in range(NODE):
                to = LANES * (NODE * pattern.column[block] + i)
                store(x, to, _minus_sum(load(x, to), u, BLOCK * block + i, NODE, t, v, p, q))
        _store_block(x, at, times(u[k + TT], t), times(u[k + VV], v), times(u[k + PP], p), times(u[k + QQ], q))
    for node in range(count - 1, -1, -1):
        if not reached[node]:
            continue
        k, at = BLOCK * node, LANES * NODE * node
        t, v, p, q = _load_block(x, at)
        for block in range(pattern.start[node], pattern.start[node + 1]):
            b, (x0, x1, x2, x3) = BLOCK * block, _load_block(x, LANES * NODE * pattern.column[block])
            t = _minus_sum(t, u, b + NODE * T, 1, x0, x1, x2, x3)
            v = _minus_sum(v, u, b + NODE * V, 1, x0, x1, x2, x3)
            p = _minus_sum(p, u, b + NODE * P, 1, x0, x1, x2, x3)
            q = _minus_sum(q, u, b + NODE * Q, 1, x0, x1, x2, x3)
        p = minus(p, u[k + PQ], q)
        v = minus(minus(v, u[k + VQ], q), u[k + VP], p)
        t = minus(minus(minus(t, u[k + TQ], q), u[k + TP], p), u[k + TV], v)
        _store_block(x, at, t, v, p, q)


@inner
def _minus_sum(total: object, a: Array, at: int, stride: int, x0: object, x1: object, x2: object, x3: object) -> object:
    """`total` less the four quads, weighted by the entries of `a` from `at`."""
    half = minus(minus(total, a[np.uint64(at)], x0), a[np.uint64(at + stride)], x1)
    return minus(minus(half, a[np.uint64(at + 2 * stride)], x2), a[np.uint64(at + 3 * stride)], x3)


@inner
def _load_block(a: Array, at: int) -> tuple[object, object, object, object]:
    return load(a, at + NODE * T), load(a, at + NODE * V), load(a, at + NODE * P), load(a, at + NODE * Q)


@inner
def invert(pattern: Pattern, u: Array, rows: Array) -> None:
    """Replace the factors by the inverse's blocks on the pattern. `rows` is room for one row.

    This is Takahashi's recurrence, Z = D⁻¹·U⁻ᵀ + (I − U)·Z, from the last node to the first.
    """
    count, fill = len(pattern.turn), len(pattern.fill)
    for done in range(count):
        node = count - 1 - done
        k, first = BLOCK * node, pattern.start[node]
        width = pattern.start[node + 1] - first
        own, fill = BLOCK * width, fill - width * (width + 1) // 2
        for entry in range(own + BLOCK):
            rows[entry] = 0.0
        for j in range(width):
            for i in range(j + 1):
                known = BLOCK * pattern.fill[np.uint64(fill + j * (j + 1) // 2 + i)]
                _subtract_product(rows, BLOCK * j, u, BLOCK * (first + i), u, known, False)
                if i < j:
                    _subtract_product(rows, BLOCK * i, u, BLOCK * (first + j), u, known, True)
        for j in range(width):
            _subtract_product(rows, own, u, BLOCK * (first + j), rows, BLOCK * j, True)
        for i in range(NODE):
            rows[own + _DIAGONAL * i] += u[k + _DIAGONAL * i]
        for j in range(width + 1):
            for column in range(BLOCK * j, BLOCK * j + NODE):
                _back_substitute_at(u, k, rows, column, NODE)
        for row in range(own, own + BLOCK, NODE):
            _back_substitute_at(u, k, rows, row, 1)
        for entry in range(own):
            u[BLOCK * first + entry] = rows[entry]
        for entry in range(BLOCK):
            u[k + entry] = rows[own + entry]


@inner
def _store_block(a: Array, at: int, t: object, v: object, p: object, q: object) -> None:
    store(a, at + NODE * T, t)
    store(a, at + NODE * V, v)
    store(a, at + NODE * P, p)
    store(a, at + NODE * Q, q)


@inner
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    total = 0.0
    for part in range(NODE):
        total += a[np.uint64(i + part)] * b[np.uint64(j + part)]
    return total


@inner
def _back_substitute(u: Array, k: int, t: float, v: float, p: float, q: float) -> Four:
    """Through the diagonal block at k."""
    p -= u[k + PQ] * q
    v -= u[k + VP] * p + u[k + VQ] * q
    return t - u[k + TV] * v - u[k + TP] * p - u[k + TQ] * q, v, p, q


@inner
def _back_substitute_at(u: Array, k: int, x: Array, at: int, stride: int) -> None:
    t, v, p, q = at + stride * T, at + stride * V, at + stride * P, at + stride * Q
    x[t], x[v], x[p], x[q] = _back_substitute(u, k, x[t], x[v], x[p], x[q])


@inner
def _subtract_product(c: Array, at: int, a: Array, i: int, b: Array, j: int, transposed: bool) -> None:
    """C −= A·B, or A·Bᵀ."""
    if not transposed:
        t, v, p, q = _load_block(b, j)
        for row in range(0, BLOCK, NODE):
            store(c, at + row, _minus_sum(load(c, at + row), a, i + row, 1, t, v, p, q))
    else:
        for row in range(NODE):
            for column in range(NODE):
                c[np.uint64(at + NODE * row + column)] -= _dot(a, i + NODE * row, b, j + NODE * column)
