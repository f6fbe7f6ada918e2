"""Sparse state elimination that neither subtracts nor underflows (Grassmann, Taksar and Heyman, 1985).

Removing state j leaves the rates W_ki + W_kj W_ji / d_j among the rest, where the pivot d_j = Σ_{i>j} W_ji is rebuilt
as a sum. Then π_j = Σ_{k>j} π_k W_kj / d_j, from the last state back. All terms are positive, so every probability
keeps its relative accuracy (O'Cinneide, Numerische Mathematik 65, 1993).

That holds only if nothing underflows, and the chance of crossing between two wells may be 1e-1000. So each number is
a float times 2^(256 e), with a whole exponent e of its own.
"""

import numpy as np
from scipy import sparse

from ctmc_solvers.compiled.jit import inlined, kernel
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.steady.fill import Fill, row_pattern

BYTES_PER_ENTRY = 28  # a column, and a float and an exponent in each factor
_SECONDS_PER_UPDATE, _SECONDS_PER_ENTRY = 2e-9, 3e-8  # fitted
_QUICK_SECONDS = 0.2  # a wait too short to be worth a faster solver and its check
_UPDATES_AT_A_TIME = 50_000_000  # between two looks at Ctrl-C

_BITS = 256
_BASE, _LARGE, _SMALL = 2.0**_BITS, 2.0 ** (_BITS // 2), 2.0 ** (-_BITS // 2)
_SHIFTS = np.array([1.0, _BASE**-1, _BASE**-2, 0.0])  # three exponents apart, a term is far below rounding
_FURTHEST = len(_SHIFTS) - 1
_ZERO = -(2**29)  # the exponent of zero: two of them still add up in 32 bits

_ROUNDING = 2e-14  # an allowance for any chain
_ROUNDING_A_STEP = 5e-17  # and for each step of the longest recursion, for equal rates are all rounded the same way


@inlined
def _normal(value: float, exponent: int) -> tuple[float, int]:
    """The same number, with its float between 2^-128 and 2^128."""
    if value == 0:
        return 0.0, _ZERO
    while value >= _LARGE:
        value, exponent = value / _BASE, exponent + 1
    while value < _SMALL:
        value, exponent = value * _BASE, exponent - 1
    return value, exponent


@inlined
def _sum(a: float, a_exponent: int, b: float, b_exponent: int) -> tuple[float, int]:
    if a_exponent >= b_exponent:
        return a + b * _SHIFTS[min(a_exponent - b_exponent, _FURTHEST)], a_exponent
    return b + a * _SHIFTS[min(b_exponent - a_exponent, _FURTHEST)], b_exponent


@kernel
def _eliminate(
    rates: tuple[Array, Array, Array], pattern: tuple[Array, Array], tree: Array, starts: Array, columns: Array,
    filled: Array, values: Array, exponents: Array, row: Array, row_exponents: Array, k: int,
) -> tuple[int, int]:  # fmt: skip
    """Reduce rows from k on, for a while. Returns the next row, and the updates made.

    For state j and the later state `columns[n]`, `values[0, n]` is the chance of going there, and `values[1, n]` the
    rate of coming from there over d_j. Once row j is done, `row[0, j]` holds d_j.
    """
    rate_starts, rate_columns, rate_values = rates
    parents, marks, stack = tree[0], tree[1], tree[2]
    onward, onward_exponents = values[0], exponents[0]
    work, work_exponents = row[1], row_exponents[1]
    updates = 0
    while k < len(filled) and updates < _UPDATES_AT_A_TIME:
        for n in range(rate_starts[k], rate_starts[k + 1]):
            work[rate_columns[n]], work_exponents[rate_columns[n]] = _normal(rate_values[n], 0)

        # Pass each rate into an earlier state j on to where j leads.
        for j in stack[row_pattern(k, pattern[0], pattern[1], parents, marks, stack) :]:
            rate, scale = _normal(work[j], work_exponents[j])
            work[j], work_exponents[j] = 0.0, _ZERO
            at = starts[j] + filled[j]
            filled[j] += 1
            values[1, at], exponents[1, at] = _normal(rate / row[0, j], scale - row_exponents[0, j])
            updates += starts[j + 1] - starts[j]
            for n in range(np.uint64(starts[j]), np.uint64(starts[j + 1] if rate else 0)):  # unsigned: no wrap-round
                i = columns[n]
                term, exponent = rate * onward[n], scale + onward_exponents[n]
                if exponent == work_exponents[i]:
                    work[i] += term
                else:
                    work[i], work_exponents[i] = _sum(work[i], work_exponents[i], term, exponent)
        work[k], work_exponents[k] = 0.0, _ZERO  # a return to k is no move

        # The pivot is the sum of what is left.
        pivot, scale = 0.0, _ZERO
        for i in columns[starts[k] : starts[k + 1]]:
            pivot, scale = _sum(pivot, scale, work[i], work_exponents[i])
        pivot, scale = _normal(pivot, scale)
        row[0, k], row_exponents[0, k] = pivot, scale
        for n in range(starts[k], starts[k + 1]):
            i = columns[n]
            onward[n], onward_exponents[n] = _normal(work[i] / pivot, work_exponents[i] - scale)
            work[i], work_exponents[i] = 0.0, _ZERO
        k += 1
    return k, updates


@kernel
def _columns(pattern: tuple[Array, Array], tree: Array, places: Array, columns: Array) -> None:
    """The later states that each state is joined to, ascending."""
    for k in range(len(places)):
        for j in tree[2][row_pattern(k, pattern[0], pattern[1], tree[0], tree[1], tree[2]) :]:
            columns[places[j]] = k
            places[j] += 1


@kernel
def _substitute(
    starts: Array, columns: Array, inward: Array, inward_exponents: Array, law: Array, scales: Array
) -> None:
    """π_j = Σ_{k>j} π_k W_kj / d_j, up to a factor."""
    law[-1], scales[-1] = 1.0, 0
    for j in range(len(law) - 2, -1, -1):
        mass, scale = 0.0, _ZERO
        for n in range(starts[j], starts[j + 1]):
            mass, scale = _sum(mass, scale, law[columns[n]] * inward[n], scales[columns[n]] + inward_exponents[n])
        law[j], scales[j] = _normal(mass, scale)


def seconds(fill: Fill) -> float:
    return _SECONDS_PER_UPDATE * fill.updates + _SECONDS_PER_ENTRY * fill.entries


def is_quick(fill: Fill) -> bool:
    return seconds(fill) < _QUICK_SECONDS


def rounding(fill: Fill) -> float:
    """An allowance for rounding, in total variation."""
    return _ROUNDING + _ROUNDING_A_STEP * fill.depth


def stationary_law(rates: sparse.csr_array, fill: Fill) -> Array:
    """The stationary law of an irreducible chain with these `rates` between its states."""
    size = len(fill.order)
    ordered = sparse.csr_array(rates[fill.order][:, fill.order])
    given = (ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64), ordered.data)
    pattern = (fill.pattern.indptr, fill.pattern.indices)
    starts = np.append(0, np.cumsum(fill.counts))
    columns = np.empty(fill.entries, dtype=np.uint32)
    _columns(pattern, np.full((3, size), -1), starts[:-1].copy(), columns)

    factors = (np.empty((2, fill.entries)), np.empty((2, fill.entries), dtype=np.int32))
    rows = (np.zeros((2, size)), np.full((2, size), _ZERO))
    tree = np.full((3, size), -1)
    filled = np.zeros(size, dtype=np.int64)
    k = done = 0
    with task("elimination", seconds(fill)) as tick:
        while k < size:
            k, updates = _eliminate(given, pattern, tree, starts, columns, filled, *factors, *rows, k)
            done += updates
            tick(done / fill.updates)

    values, law = np.empty(size), np.empty(size)
    scales = np.empty(size, dtype=np.int64)
    _substitute(starts, columns, factors[0][1], factors[1][1], values, scales)
    # Divide first: a probability that a float can hold must not pass through one that it cannot.
    below = np.maximum(_BITS * (scales - scales.max()), np.iinfo(np.int16).min).astype(np.int32)
    law[fill.order] = np.ldexp(values / np.ldexp(values, below).sum(), below)
    return law
