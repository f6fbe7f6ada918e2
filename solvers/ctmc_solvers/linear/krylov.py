"""(D - R) x = b by BiCGStab (van der Vorst, 1992), where R holds a chain's rates, or their transpose, and D its exit
rates. One state is pinned: it is left out, and its x is zero.

Split R = L + U. The preconditioner is the incomplete factorisation (P - L) P⁻¹ (P - U) whose diagonal is D, which for
most chains is ILU(0). By Eisenstat's trick (1981) it costs nothing more than the product: with l = P⁻¹ L, u = P⁻¹ U,

    (1 - l)⁻¹ P⁻¹ (D - R) (1 - u)⁻¹ v = t + (1 - l)⁻¹ (v - (2 - D / P) t),     t = (1 - u)⁻¹ v.

Nothing here is trusted: the caller checks the result.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64
from scipy import sparse

from ctmc_solvers.compiled.jit import inlined, lean_kernel
from ctmc_solvers.core.types import TINY, Array

BYTES_PER_STATE, BYTES_PER_RATE = 8 * 14, 12
_LEAST_PIVOT = 1e-8  # of the exit rate; a pivot is a difference, which may have lost all its digits
_LEAST_COSINE = 0.7  # keeps ω from vanishing where the flow mostly drifts (Sleijpen and van der Vorst, 1995)
_UPDATES_PER_CALL, _ITERATIONS = 3e7, (2, 10)  # between two looks at the residual, and at Ctrl-C
_Y, _R, _P, _V, _T, _SHADOW, _BACK, _FORTH = range(8)  # the vectors


class _Triangle(NamedTuple):
    starts: Array
    columns: Array
    values: Array


@lean_kernel
def _factor(
    starts: Array,
    columns: Array,
    rates: Array,
    exits: Array,
    pin: int,
    lower: _Triangle,
    upper: _Triangle,
    pivots: Array,
) -> None:
    """Fill l and u, and turn the `pivots` from D into P."""
    below = above = 0
    for i in range(len(exits)):
        end = starts[i] if i == pin else starts[i + 1]
        for n in range(starts[i], end):
            j = columns[n]
            for m in range(upper.starts[j], upper.starts[j + 1] if j < i else 0):
                if upper.columns[m] == i:
                    pivots[i] -= rates[n] * upper.values[m]
        pivots[i] = max(pivots[i], _LEAST_PIVOT * exits[i])
        for n in range(starts[i], end):
            if columns[n] < i and columns[n] != pin:
                lower.columns[below], lower.values[below] = columns[n], rates[n] / pivots[i]
                below += 1
            elif columns[n] != pin:
                upper.columns[above], upper.values[above] = columns[n], rates[n] / pivots[i]
                above += 1
        lower.starts[i + 1], upper.starts[i + 1] = below, above


@inlined
def _row(starts: Array, columns: Array, values: Array, i: int, x: Array, total: float) -> float:
    """`total` plus row i times x. Adding and taking away rounds off what would become denormal, and slow."""
    for n in range(uint64(starts[uint64(i)]), uint64(starts[uint64(i + 1)])):
        total += values[n] * x[uint64(columns[n])]
    return total + TINY - TINY


@lean_kernel
def _sweep(triangle: _Triangle, right: Array, x: Array, backwards: bool) -> None:
    """x = (1 - triangle)⁻¹ right"""
    starts, columns, values = triangle
    for n in range(len(x)):
        i = len(x) - 1 - n if backwards else n
        x[uint64(i)] = _row(starts, columns, values, i, x, right[uint64(i)])


@lean_kernel
def _product(
    lower: _Triangle, upper: _Triangle, excess: Array, v: Array, other: Array, out: Array, back: Array, forth: Array
) -> tuple[float, float]:
    """Of the preconditioned matrix and v. Returns its inner products with `other` and with itself."""
    _sweep(upper, v, back, True)
    starts, columns, values = lower
    with_other = with_itself = 0.0
    for i in range(len(v)):
        forth[i] = _row(starts, columns, values, i, forth, v[i] - excess[i] * back[i])
        out[i] = back[i] + forth[i]
        with_other += out[i] * other[i]
        with_itself += out[i] * out[i]
    return with_other, with_itself


@lean_kernel
def _iterate(lower: _Triangle, upper: _Triangle, excess: Array, vectors: Array, rho: float, count: int) -> float:
    """Returns ρ; zero if the residual vanished, or the method broke down."""
    y, r, p, v, t, shadow = vectors[_Y], vectors[_R], vectors[_P], vectors[_V], vectors[_T], vectors[_SHADOW]
    for _ in range(count):
        alpha = rho / _product(lower, upper, excess, p, shadow, v, vectors[_BACK], vectors[_FORTH])[0]
        if not abs(alpha) < np.inf:
            return 0.0
        rr = 0.0
        for i in range(len(r)):
            r[i] -= alpha * v[i]
            rr += r[i] * r[i]
        tr, tt = _product(lower, upper, excess, r, r, t, vectors[_BACK], vectors[_FORTH])
        omega = np.copysign(max(abs(tr) / tt, _LEAST_COSINE * np.sqrt(rr / tt)), tr) if tt > 0 else 0.0
        following = 0.0
        for i in range(len(r)):
            y[i] += alpha * p[i] + omega * r[i]
            r[i] -= omega * t[i]
            following += shadow[i] * r[i]
        beta = following / rho * alpha / omega
        if not 0 < abs(beta) < np.inf:
            return 0.0
        for i in range(len(r)):
            p[i] = r[i] + beta * (p[i] - omega * v[i])
        rho = following
    return rho


@lean_kernel
def _norms(lower: _Triangle, pivots: Array, r: Array) -> tuple[float, float]:
    """The sum and the largest of the sizes of the true residual, P (1 - l) r."""
    starts, columns, values = lower
    total = largest = 0.0
    for i in range(len(r)):
        size = pivots[i] * abs(_row(starts, columns, values, i, r, -r[i]))
        total, largest = total + size, max(largest, size)
    return total, largest


class KrylovIteration:
    """For one matrix. `begin` it on a right side, and `advance` until the residual's `total` or `largest` will do."""

    def __init__(self, rates: sparse.csr_array, exits: Array, pin: int) -> None:
        self.pin, size = pin, len(exits)
        kind = rates.indptr.dtype
        # Pages that are not written take no memory.
        self.lower, self.upper = (
            _Triangle(np.zeros(size + 1, kind), np.empty(rates.nnz, np.int32), np.empty(rates.nnz)) for _ in range(2)
        )
        self.pivots = exits.copy()
        _factor(rates.indptr, rates.indices, rates.data, exits, pin, self.lower, self.upper, self.pivots)
        self.excess = 2 - exits / self.pivots
        self.count = int(np.clip(_UPDATES_PER_CALL / (rates.nnz + size), *_ITERATIONS))
        self.vectors = np.zeros((_FORTH + 1, size))
        self.rng = np.random.default_rng(0)
        self.iterations = 0
        self.rho, self.total, self.largest = 0.0, np.inf, np.inf

    def begin(self, right: Array) -> None:
        scaled = right / self.pivots
        scaled[self.pin] = 0.0
        _sweep(self.lower, scaled, self.vectors[_R], False)
        self.vectors[_Y] = 0.0
        self.rho, self.total, self.largest = 0.0, np.inf, np.inf

    def advance(self) -> None:
        vectors = self.vectors
        if self.rho == 0:  # the usual shadow, the first residual, lets later ones grow 1e10-fold where the flow drifts
            self.rng.random(out=vectors[_SHADOW])
            vectors[_SHADOW] -= 0.5
            vectors[_P] = vectors[_R]
            self.rho = float(np.einsum("i,i", vectors[_SHADOW], vectors[_R]))
        self.rho = _iterate(self.lower, self.upper, self.excess, vectors, self.rho, self.count)
        self.iterations += self.count
        self.total, self.largest = _norms(self.lower, self.pivots, vectors[_R])

    def solution(self) -> Array:
        x = np.empty(len(self.pivots))
        _sweep(self.upper, self.vectors[_Y], x, True)
        return x
