"""Banded state elimination that never subtracts (Grassmann, Taksar and Heyman, 1985).

It solves x (D - W) = e_pin, where W ≥ 0 holds the rates between states and D the total rate out of each. States are
removed in order. Each pivot is rebuilt as the sum of the rates that are left, so every entry of x keeps its relative
accuracy, however small it is. When states are ordered by level this is block elimination over the levels.

It is many times faster than `sparse_gth`, but what underflows is lost. So it is for a law with one peak, at the pin.

A row is updated by eight earlier rows at a time. Rows are stored in cells of eight columns: `later[k, c]` is cell
k // 8 + c of row k, divided by its pivot, and `earlier[k, c]` is cell k // 8 - c.
"""

import numpy as np
from scipy import sparse

from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.compiled.lanes import LANES, fma, lane, load, splat, splat_at, store, total, zeros
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import GB
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array

# Row n masks the lanes before, and after, lane n.
_BEFORE = np.tri(LANES, k=-1)
_AFTER = np.ascontiguousarray(_BEFORE.T)
_FLUSH = 1e-280  # adding and subtracting it rounds away what would become denormal, and slow
_LEAST_PIVOT = 1e-300  # a pivot is zero only at a pin that is never left

_SECONDS_AN_UPDATE, _BAND_OVERHEAD = 1e-10, 60  # fitted: a row costs as if the band were this much wider
_WIDEST_QUICK_BAND = 300  # beyond it sparse LU is faster
_SECONDS_A_CALL = 0.1  # between two looks at Ctrl-C


@kernel
def _envelope(starts: Array, columns: Array, first: Array, last: Array) -> None:
    """The first cell of each row, and the last cell of each eight rows once the rows before them are gone."""
    for k in range(len(starts) - 1):
        own = k // LANES
        first[k] = own
        last[own] = max(last[max(k - 1, 0) // LANES], own)
        for column in columns[starts[k] : starts[k + 1]]:
            first[k] = min(first[k], column // LANES)
            last[own] = max(last[own], column // LANES)


@kernel
def _eliminate(
    starts: Array, columns: Array, rates: Array, first: Array, last: Array, earlier: Array, later: Array, row: Array,
    exits: Array, source: Array, pivots: Array, begin: int, end: int,
) -> None:  # fmt: skip
    """Reduce rows `begin` to `end`, and carry `source` forward through them. `row` is work space."""
    cells, depth = later.shape[1], earlier.shape[1]
    zero, tiny = splat(0.0), splat(_FLUSH)
    for k in range(begin, end):
        own = k // LANES
        for n in range(starts[k], starts[k + 1]):
            row[columns[n]] += rates[n]

        # Pass each rate into an earlier state on to where that state leads, eight states at a time.
        leaving = zero
        for cell in range(first[k], own + 1):
            x = load(row, cell)
            at = LANES * cell * cells
            for n in range(LANES - 1):  # within the eight
                x = fma(splat(lane(x, n)), load(later, at + n * cells), x)
            if cell == own:
                store(row, cell, x * load(_AFTER, k % LANES))
                x = x * load(_BEFORE, k % LANES)
            else:
                store(row, cell, zero)
            store(earlier, k * depth + own - cell, x + tiny - tiny)
            leaving = fma(x, load(exits, cell), leaving)
            factors = LANES * (k * depth + own - cell)
            for c in range(1, last[cell] - cell + 1):  # beyond them; two sums hide the latency of each
                even, odd = load(row, cell + c), zero
                for n in range(0, LANES, 2):
                    even = fma(splat_at(earlier, factors + n), load(later, at + n * cells + c), even)
                    odd = fma(splat_at(earlier, factors + n + 1), load(later, at + (n + 1) * cells + c), odd)
                store(row, cell + c, even + odd)
        exits[k] += total(leaving)

        # The pivot is the sum of what is left.
        onward = zero
        for cell in range(own, last[own] + 1):
            onward = onward + load(row, cell)
        pivots[k] = max(exits[k] + total(onward), _LEAST_PIVOT)
        exits[k] /= pivots[k]
        scale, entering = splat(1 / pivots[k]), splat(source[k])
        for cell in range(own, last[own] + 1):
            x = load(row, cell) * scale + tiny - tiny
            store(later, k * cells + cell - own, x)
            store(source, cell, fma(entering, x, load(source, cell)))
            store(row, cell, zero)


@kernel
def _substitute(first: Array, earlier: Array, source: Array, pivots: Array) -> None:
    """From the last state back, turn `source` into the time spent in each."""
    for k in range(len(first) - 1, -1, -1):
        source[k] /= pivots[k]
        time, own = splat(source[k]), k // LANES
        for cell in range(first[k], own + 1):
            rates = load(earlier, k * earlier.shape[1] + own - cell)
            store(source, cell, fma(time, rates, load(source, cell)))


def seconds(states: float, bandwidth: float) -> float:
    """A rough running time."""
    return states * (bandwidth + _BAND_OVERHEAD) ** 2 * _SECONDS_AN_UPDATE


def factor_bytes(states: float, bandwidth: float) -> float:
    """For two factors, whose rows are padded to whole cells at each end."""
    return 2 * 8.0 * states * (bandwidth + 2 * LANES)


def is_quick(bandwidth: float, size: float) -> bool:
    """Whether a solve that takes `size` bytes in all is no dearer than sparse LU."""
    return bandwidth <= _WIDEST_QUICK_BAND and size < GB


def occupation(rates: sparse.csr_array, exits: Array, pin: int) -> Array:
    """The share of time in each state, for a chain that restarts from `pin` whenever one of the rates `exits` fires."""
    size = len(exits)
    groups = -(-size // LANES)
    starts, columns = rates.indptr.astype(np.int64), rates.indices.astype(np.int64)
    first = np.empty(size, dtype=np.int64)
    last = np.zeros(groups, dtype=np.int64)
    _envelope(starts, columns, first, last)

    earlier = zeros(size, int((np.arange(size) // LANES - first).max()) + 1)
    later = zeros(LANES * groups, int((last - np.arange(groups)).max()) + 1)
    row, leaving, times, pivots = (zeros(groups).ravel() for _ in range(4))
    leaving[:size] = exits
    times[pin] = 1.0
    forecast = seconds(size, LANES * later.shape[1])
    chunk = max(1, int(_SECONDS_A_CALL * size / forecast))
    with task("block elimination", forecast) as tick:
        for begin in range(0, size, chunk):
            end = min(begin + chunk, size)
            _eliminate(
                starts, columns, rates.data, first, last, earlier, later, row, leaving, times, pivots, begin, end
            )
            tick(end / size)
    _substitute(first, earlier, times, pivots)
    if not np.isfinite(times.sum()):
        raise ToleranceError("block elimination overflowed: the rates span too many orders of magnitude")
    return times[:size] / times.sum()
