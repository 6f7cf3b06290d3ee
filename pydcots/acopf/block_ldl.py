"""UᵀDU for a symmetric matrix of 4 × 4 blocks on a `Pattern`, stored block after block and row after row.

There is no pivoting. That is stable enough because each bus's voltage is eliminated before its prices. Once factorised,
the matrix holds U, with 1/D in place of its unit diagonal.
"""

import numpy as np

from pydcots.acopf.layout import BLOCK, LANES, NODE, PP, PQ, QQ, TP, TQ, TT, TV, VP, VQ, VV, P, Q, T, V
from pydcots.acopf.quads import load, minus, store, times
from pydcots.kernels.compiling import inner
from pydcots.kernels.pattern import Pattern
from pydcots.runtime.arrays import Array, Mask

Four = tuple[float, float, float, float]


@inner
def factorise(pattern: Pattern, a: Array, unscaled: Array) -> int:
    """In place. `unscaled` is room for the longest row. Returns the number of negative pivots."""
    fill, negative = 0, 0
    for node in range(len(pattern.turn)):
        k, first = 16 * node, pattern.start[node]
        d0 = 1 / a[k]
        u01, u02, u03 = a[k + 1] * d0, a[k + 2] * d0, a[k + 3] * d0
        a12, a13, d1 = a[k + 6] - u01 * a[k + 2], a[k + 7] - u01 * a[k + 3], 1 / (a[k + 5] - u01 * a[k + 1])
        u12, u13 = a12 * d1, a13 * d1
        a23, d2 = a[k + 11] - u02 * a[k + 3] - u12 * a13, 1 / (a[k + 10] - u02 * a[k + 2] - u12 * a12)
        u23 = a23 * d2
        d3 = 1 / (a[k + 15] - u03 * a[k + 3] - u13 * a13 - u23 * a23)
        a[k], a[k + 1], a[k + 2], a[k + 3], a[k + 5] = d0, u01, u02, u03, d1
        a[k + 6], a[k + 7], a[k + 10], a[k + 11], a[k + 15] = u12, u13, d2, u23, d3
        negative += (d0 < 0) + (d1 < 0) + (d2 < 0) + (d3 < 0)

        for j in range(pattern.start[node + 1] - first):
            at = 16 * (first + j)
            r0 = load(a, at)
            r1 = minus(load(a, at + 4), u01, r0)
            r2 = minus(minus(load(a, at + 8), u02, r0), u12, r1)
            r3 = minus(minus(minus(load(a, at + 12), u03, r0), u13, r1), u23, r2)
            _store_block(unscaled, 16 * j, r0, r1, r2, r3)
            r0, r1, r2, r3 = times(d0, r0), times(d1, r1), times(d2, r2), times(d3, r3)
            _store_block(a, at, r0, r1, r2, r3)
            for i in range(j + 1):
                target = 16 * pattern.fill[fill + i]
                for row in range(4):
                    by = 16 * i + row
                    half = minus(minus(load(a, target + 4 * row), unscaled[by], r0), unscaled[by + 4], r1)
                    store(a, target + 4 * row, minus(minus(half, unscaled[by + 8], r2), unscaled[by + 12], r3))
            fill += j + 1
    return negative


@inner
def solve(pattern: Pattern, u: Array, x: Array) -> None:
    """In place."""
    count = len(pattern.turn)
    for node in range(count):
        k, at = 16 * node, 4 * node
        x0 = x[at]
        x1 = x[at + 1] - u[k + 1] * x0
        x2 = x[at + 2] - u[k + 2] * x0 - u[k + 6] * x1
        x3 = x[at + 3] - u[k + 3] * x0 - u[k + 7] * x1 - u[k + 11] * x2
        for block in range(pattern.start[node], pattern.start[node + 1]):
            b, to = 16 * block, 4 * pattern.column[block]
            half = minus(minus(load(x, to), x0, load(u, b)), x1, load(u, b + 4))
            store(x, to, minus(minus(half, x2, load(u, b + 8)), x3, load(u, b + 12)))
        x[at], x[at + 1], x[at + 2], x[at + 3] = x0 * u[k], x1 * u[k + 5], x2 * u[k + 10], x3 * u[k + 15]
    for done in range(count):
        node = count - 1 - done
        at = 4 * node
        x0, x1, x2, x3 = x[at], x[at + 1], x[at + 2], x[at + 3]
        for block in range(pattern.start[node], pattern.start[node + 1]):
            b, of = 16 * block, 4 * pattern.column[block]
            x0, x1 = x0 - _dot(u, b, x, of), x1 - _dot(u, b + 4, x, of)
            x2, x3 = x2 - _dot(u, b + 8, x, of), x3 - _dot(u, b + 12, x, of)
        x[at], x[at + 1], x[at + 2], x[at + 3] = _back_substitute(u, 16 * node, x0, x1, x2, x3)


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
    """Replace the factors by the inverse's blocks on the pattern, after Takahashi. `rows` is room for one row."""
    count, fill = len(pattern.turn), len(pattern.fill)
    for done in range(count):
        node = count - 1 - done
        k, first = 16 * node, pattern.start[node]
        width = pattern.start[node + 1] - first
        own, fill = 16 * width, fill - width * (width + 1) // 2
        for entry in range(own + 16):
            rows[entry] = 0.0
        for j in range(width):
            for i in range(j + 1):
                known = 16 * pattern.fill[fill + j * (j + 1) // 2 + i]
                _subtract_product(rows, 16 * j, u, 16 * (first + i), u, known, 4, 1)
                if i < j:
                    _subtract_product(rows, 16 * i, u, 16 * (first + j), u, known, 1, 4)
        for j in range(width):
            _subtract_product(rows, own, u, 16 * (first + j), rows, 16 * j, 1, 4)
        for i in range(4):
            rows[own + 5 * i] += u[k + 5 * i]
        for j in range(width + 1):
            for c in range(16 * j, 16 * j + 4):
                rows[c], rows[c + 4], rows[c + 8], rows[c + 12] = _back_substitute(
                    u, k, rows[c], rows[c + 4], rows[c + 8], rows[c + 12]
                )
        for r in range(own, own + 16, 4):
            rows[r], rows[r + 1], rows[r + 2], rows[r + 3] = _back_substitute(
                u, k, rows[r], rows[r + 1], rows[r + 2], rows[r + 3]
            )
        for entry in range(own):
            u[16 * first + entry] = rows[entry]
        for entry in range(16):
            u[k + entry] = rows[own + entry]


@inner
def _store_block(a: Array, at: int, r0: object, r1: object, r2: object, r3: object) -> None:
    store(a, at, r0)
    store(a, at + 4, r1)
    store(a, at + 8, r2)
    store(a, at + 12, r3)


@inner
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    return a[i] * b[j] + a[i + 1] * b[j + 1] + a[i + 2] * b[j + 2] + a[i + 3] * b[j + 3]


@inner
def _back_substitute(u: Array, k: int, x0: float, x1: float, x2: float, x3: float) -> Four:
    x2 -= u[k + 11] * x3
    x1 -= u[k + 6] * x2 + u[k + 7] * x3
    return x0 - u[k + 1] * x1 - u[k + 2] * x2 - u[k + 3] * x3, x1, x2, x3


@inner
def _subtract_product(c: Array, at: int, a: Array, i: int, b: Array, j: int, down: int, across: int) -> None:
    """C −= A·B, where B's strides may transpose it."""
    for column in range(4):
        of = j + across * column
        b0, b1, b2, b3 = b[of], b[of + down], b[of + 2 * down], b[of + 3 * down]
        for row in range(0, 16, 4):
            c[at + row + column] -= a[i + row] * b0 + a[i + row + 1] * b1 + a[i + row + 2] * b2 + a[i + row + 3] * b3
