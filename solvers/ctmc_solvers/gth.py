"""Banded state elimination that never subtracts (Grassmann, Taksar and Heyman).

It solves x (D - W) = e_pin, where W ≥ 0 holds the rates between states and D the total rate out of each. States are
removed in order. Each pivot is rebuilt as the sum of the rates that are left, so every entry of x keeps its relative
accuracy, however small it is. When states are ordered by level this is block elimination over the levels.

A row is updated by eight earlier rows at a time. Rows are stored in cells of eight columns: `later[k, c]` is cell
k // 8 + c of row k, divided by its pivot, and `earlier[k, c]` is cell k // 8 - c.
"""

import numpy as np
from scipy import sparse

from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.jit import kernel
from ctmc_solvers.lanes import LANES, fma, lane, load, splat, splat_at, store, total, zeros
from ctmc_solvers.progress import task

_BEFORE, _AFTER = np.tri(LANES, k=-1), np.ascontiguousarray(np.tri(LANES, k=-1).T)


@kernel
def _envelope(starts: Array, columns: Array, first: Array, last: Array) -> None:
    """The first cell of each row, and the last cell of each eight rows once the rows before them are gone."""
    for k in range(len(starts) - 1):
        first[k] = k // LANES
        last[k // LANES] = max(last[max(k - 1, 0) // LANES], k // LANES)
        for column in columns[starts[k] : starts[k + 1]]:
            first[k], last[k // LANES] = min(first[k], column // LANES), max(last[k // LANES], column // LANES)


@kernel
def _eliminate(
    starts: Array, columns: Array, rates: Array, first: Array, last: Array, earlier: Array, later: Array, row: Array,
    exits: Array, source: Array, pivots: Array, begin: int, end: int,
) -> None:  # fmt: skip
    cells, depth, zero, tiny = later.shape[1], earlier.shape[1], splat(0.0), splat(1e-280)
    for k in range(begin, end):
        own, leaving = k // LANES, zero
        for n in range(starts[k], starts[k + 1]):
            row[columns[n]] += rates[n]
        for cell in range(first[k], own + 1):
            x, at = load(row, cell), LANES * cell * cells
            for n in range(LANES - 1):
                x = fma(splat(lane(x, n)), load(later, at + n * cells), x)
            if cell == own:
                store(row, cell, x * load(_AFTER, k % LANES))
                x = x * load(_BEFORE, k % LANES)
            else:
                store(row, cell, zero)
            store(earlier, k * depth + own - cell, x + tiny - tiny)  # `tiny` flushes what would become denormal
            leaving, factors = fma(x, load(exits, cell), leaving), LANES * (k * depth + own - cell)
            for c in range(1, last[cell] - cell + 1):
                a, b = load(row, cell + c), zero
                for n in range(0, LANES, 2):
                    a = fma(splat_at(earlier, factors + n), load(later, at + n * cells + c), a)
                    b = fma(splat_at(earlier, factors + n + 1), load(later, at + (n + 1) * cells + c), b)
                store(row, cell + c, a + b)
        exits[k] += total(leaving)
        onward = zero
        for cell in range(own, last[own] + 1):
            onward = onward + load(row, cell)
        pivots[k] = max(exits[k] + total(onward), 1e-300)  # zero only at a pin that is never left
        exits[k] /= pivots[k]
        scale, start = splat(1 / pivots[k]), splat(source[k])
        for cell in range(own, last[own] + 1):
            x = load(row, cell) * scale + tiny - tiny
            store(later, k * cells + cell - own, x)
            store(source, cell, fma(start, x, load(source, cell)))
            store(row, cell, zero)


@kernel
def _substitute(first: Array, earlier: Array, source: Array, pivots: Array) -> None:
    for k in range(len(first) - 1, -1, -1):
        source[k] /= pivots[k]
        time, own = splat(source[k]), k // LANES
        for cell in range(first[k], own + 1):
            store(source, cell, fma(time, load(earlier, k * earlier.shape[1] + own - cell), load(source, cell)))


def seconds(states: float, bandwidth: float) -> float:
    """A rough running time."""
    return states * (bandwidth + 60) ** 2 * 1e-10


def memory(states: float, bandwidth: float) -> float:
    """The bytes of the factors."""
    return 16.0 * states * (bandwidth + 2 * LANES)


def occupation(rates: sparse.csr_array, exits: Array, pin: int) -> Array:
    """The share of time in each state, for a chain that restarts from `pin` whenever one of the rates `exits` fires."""
    size, groups = len(exits), -(-len(exits) // LANES)
    pattern = (rates.indptr.astype(np.int64), rates.indices.astype(np.int64))
    first, last = np.empty(size, dtype=np.int64), np.zeros(groups, dtype=np.int64)
    _envelope(*pattern, first, last)
    earlier = zeros(size, int((np.arange(size) // LANES - first).max()) + 1)
    later = zeros(LANES * groups, int((last - np.arange(groups)).max()) + 1)
    row, leaving, times, pivots = (zeros(groups).ravel() for _ in range(4))
    leaving[:size], times[pin] = exits, 1.0
    forecast = seconds(size, LANES * later.shape[1])
    chunk = max(1, int(0.1 * size / forecast))
    with task("block elimination", forecast) as tick:
        for begin in range(0, size, chunk):
            end = min(begin + chunk, size)
            _eliminate(*pattern, rates.data, first, last, earlier, later, row, leaving, times, pivots, begin, end)
            tick(end / size)
    _substitute(first, earlier, times, pivots)
    if not np.isfinite(times.sum()):
        raise ToleranceError("block elimination overflowed: the rates span too many orders of magnitude")
    return times[:size] / times.sum()
