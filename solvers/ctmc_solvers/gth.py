"""Banded state elimination that never subtracts (Grassmann, Taksar and Heyman).

It solves x (D - W) = e_pin, where W ≥ 0 holds the rates between states and D the total rate out of each. States are
removed in order. Each pivot is rebuilt as the sum of the rates that are left, so every entry of x keeps its relative
accuracy, however small it is. When states are ordered by level this is block elimination over the levels.
"""

import numpy as np
from scipy import sparse

from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.jit import kernel
from ctmc_solvers.progress import task


@kernel
def _eliminate(band: Array, reach: Array, exits: Array, source: Array, pivots: Array, first: int, last: int) -> None:
    middle = band.shape[1] // 2
    for k in range(first, last):
        count = reach[k] - k
        row = band[k, middle + 1 : middle + 1 + count]
        pivot = exits[k]
        for j in range(count):
            pivot += row[j]
        pivots[k] = pivot = max(pivot, 1e-300)  # zero only at a pin that is never left
        for j in range(count):
            row[j] = row[j] / pivot if row[j] > 1e-290 * pivot else 0.0
            source[k + 1 + j] += source[k] * row[j]
        for i in range(1, count + 1):
            inflow = band[k + i, middle - i]
            if inflow > 0:
                exits[k + i] += inflow * (exits[k] / pivot)
                target = band[k + i, middle - i + 1 : middle - i + 1 + count]
                for j in range(count):
                    target[j] += inflow * row[j]


@kernel
def _substitute(band: Array, reach: Array, source: Array, pivots: Array) -> None:
    middle = band.shape[1] // 2
    for k in range(len(source) - 1, -1, -1):
        for i in range(1, reach[k] - k + 1):
            source[k] += source[k + i] * band[k + i, middle - i]
        source[k] /= pivots[k]


def seconds(states: float, bandwidth: float) -> float:
    """A rough running time."""
    return states * (bandwidth + 10) ** 2 * 2.5e-10


def occupation(rates: sparse.coo_array, exits: Array, pin: int) -> Array:
    """The share of time in each state, for a chain that restarts from `pin` whenever one of the rates `exits` fires."""
    size = len(exits)
    reach = np.arange(size)
    np.maximum.at(reach, np.minimum(rates.row, rates.col), np.maximum(rates.row, rates.col))
    reach = np.maximum.accumulate(reach)
    width = int((reach - np.arange(size)).max())
    band = np.zeros((size, 2 * width + 1))
    np.add.at(band, (rates.row, width + rates.col - rates.row), rates.data)
    exits, times, pivots = exits.astype(float), np.zeros(size), np.empty(size)
    times[pin] = 1.0
    chunk = max(1, int(0.1 / seconds(1, width)))
    with task("block elimination", seconds(size, width)) as tick:
        for first in range(0, size, chunk):
            _eliminate(band, reach, exits, times, pivots, first, min(first + chunk, size))
            tick(min(first + chunk, size) / size)
    _substitute(band, reach, times, pivots)
    if not np.isfinite(times.sum()):
        raise ToleranceError("block elimination overflowed: the rates span too many orders of magnitude")
    return times / times.sum()
