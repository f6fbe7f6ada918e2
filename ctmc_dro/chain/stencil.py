"""The generator as a matrix-free stencil: the compiled twin of `SparseOperator` on `generator.WindowRows`.

In coordinates (i, d), with rates divided by Λ and g1, g2 the arrival flows of `ctmc_solvers.series`, one term is

    v'[i, d] = v[i, d] - (flows out) + θ (i+1) v[i+1, d] + freed[i, d-1] + filled[i, d+1] + [d = 0] filled[i, 0],
    freed[i, d] = μ2 j v[i, d] + μ1 (i+1) v[i+1, d],     filled[i, d] = g1[i-1, d] + g2[i, d].

Each flow is subtracted with the coefficient that adds it, so rounding does not bias the mass.

A cell is eight values of d. The last terms v_k are kept one after another, as a ring. A few rows at a time are
taken through many terms while they are in cache. Threads take shrinking trapezoids of (row, term), and the triangles
between them are filled afterwards.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from numba import uint64

from ctmc_dro.chain.measures import OBSERVABLES
from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array
from ctmc_solvers.jit import kernel
from ctmc_solvers.lanes import (
    LANES,
    align_stack,
    fma,
    lane,
    load,
    load_next,
    shuffle,
    splat,
    splat_at,
    store,
    total,
    zeros,
)
from ctmc_solvers.options import cores
from ctmc_solvers.series import Series
from ctmc_solvers.uniformization import Expansion

_from_below = shuffle(range(LANES - 1, 2 * LANES - 1))
_RAMP = np.arange(float(LANES))
_BLOCK_BYTES, _TILE_BYTES = 25_000, 200_000  # together within a core's own cache
_UPDATES_PER_CALL = 5e7  # so that Ctrl-C is seen within a tenth of a second
_STATES_PER_THREAD = 4_000
_STAGGER = 13  # cells by which the terms are offset within a page, so that they use different cache sets


@kernel
def _tile(
    ring: Array, summed: Array, cells: Array, scales: Array, mixes: Array, weights: Array, observed: Array,
    mixed: Array, slots: tuple[int, ...], shapes: tuple[int, ...], first: int, beds: int, block: int,
    term: int, depth: int, top: int, bottom: int, top_slope: int, bottom_slope: int,
) -> None:  # fmt: skip
    """Advance rows [top + top_slope · n, bottom + bottom_slope · n) from term + n, for each n below `depth`.

    `cells[row]` is (address of cell 0, first cell, end cell, first address). The lengths of `slots` and `shapes`
    are compile-time constants, which unrolls the loops over them.
    """
    align_stack()
    size, zero, tiny, ramp, stride = len(slots), splat(0.0), splat(1e-100), load(_RAMP, 0), splat(float(LANES))
    mu1, theta = scales[0], scales[2]
    mu2, lambda1, lambda2 = splat(scales[1]), splat(scales[3]), splat(scales[4])
    plane = len(ring) // size
    second = (len(shapes) - 1) * len(mixed) // 2  # where the second class's g starts
    if size == 2:  # the rates are constant, so g is a multiple of v and is read from the ring
        lambda1, lambda2 = lambda1 * splat_at(mixes, 0), lambda2 * splat_at(mixes, len(shapes) - 1)
        mixed, second = ring, 0
    for front in range(top, bottom + (bottom_slope + 1) * depth, block):
        for n in range(depth):
            begin, end = max(front - n, top + top_slope * n), min(front - n + block, bottom + bottom_slope * n)
            if begin >= end:
                continue
            k = term + n
            now, new, weight = k % size * plane, (k + 1) % size * plane, weights[k]
            origin = cells[uint64(begin - 1), 3] if size > 2 else -now
            for shape in range(len(shapes) * (size > 2)):  # g on these rows and the one before, four cells at a time
                mix, out = (k * len(shapes) + shape) * (size - 1), shape * second - origin
                for cell in range(origin, cells[uint64(end), 3], 4):
                    a, b, c, d = zero, zero, zero, zero
                    for lag in range(size - 1):
                        factor, at = splat_at(mixes, mix + lag), (k - lag) % size * plane + cell
                        a, b = fma(factor, load(ring, at), a), fma(factor, load(ring, at + 1), b)
                        c, d = fma(factor, load(ring, at + 2), c), fma(factor, load(ring, at + 3), d)
                    store(mixed, out + cell, a)
                    store(mixed, out + cell + 1, b)
                    store(mixed, out + cell + 2, c)
                    store(mixed, out + cell + 3, d)
            mass, nonmandatory, full, over, excess = zero, zero, 0.0, 0.0, 0.0
            for row in range(begin, end):
                base, low, high = cells[uint64(row), 0], cells[uint64(row), 1], cells[uint64(row), 2]
                below, above, here = cells[uint64(row + 1), 0], cells[uint64(row - 1), 0] - origin, base - origin
                i = first + row
                leave, change = splat(-mu1 * i), splat(-theta * i)
                left, changed = splat(mu1 * (i + 1) * (i < beds)), splat(theta * (i + 1))
                j = splat(float(max(beds - i, 0) - LANES * low)) - ramp
                if low > 0:
                    freed = left * load(ring, now + below + low - 1)
                elif high > 0:  # what stays at d = 0 enters as if it came from d = -1
                    stays = lambda2 * splat_at(mixed, LANES * (second + here))
                    freed = fma(lambda1, splat_at(mixed, LANES * above), stays)
                    edge = lane(load(ring, now + base), 0)
                    if i < beds:
                        full += edge
                    else:  # a rented bed is given back, and frees none
                        freed = fma(splat(mu1 * (i + 1)), splat_at(ring, LANES * (now + below)), freed)
                        over += edge
                        excess += edge * i * (i > beds)
                else:
                    continue
                for cell in range(low, high):
                    v, v_below = load(ring, now + base + cell), load(ring, now + below + cell)
                    filled = lambda2 * (load_next(mixed, second + here + cell) - load(mixed, second + here + cell))
                    filled = fma(lambda1, load_next(mixed, above + cell) - load(mixed, here + cell), filled)
                    weighted, was_freed = j * v, freed
                    departed = mu2 * weighted
                    freed = fma(left, v_below, departed)
                    flows = _from_below(was_freed, freed) + (fma(leave, v, filled) - departed)
                    if theta != 0:
                        flows = fma(changed, v_below, fma(change, v, flows))
                    store(ring, new + base + cell, v + flows)
                    mass, nonmandatory, j = mass + v, nonmandatory + weighted, j - stride
            if weight != 0:
                for cell in range(cells[uint64(begin), 3], cells[uint64(end), 3]):
                    store(summed, cell, fma(splat(weight), load(ring, now + cell), load(summed, cell)))
            if k % 16 == 0:  # flush what would become denormal, and slow
                for cell in range(cells[uint64(begin), 3], cells[uint64(end), 3]):
                    store(ring, new + cell, load(ring, new + cell) + tiny - tiny)
            for column, value in enumerate((total(mass), total(nonmandatory), full, over, excess)):
                observed[uint64(k), uint64(column)] += value


def bytes_per_state(smooth: bool) -> int:
    """The ring at its largest, the sum, and the index arrays."""
    return 8 * ((10 if smooth else 2) + 8)


class Stencil:
    """A uniformization operator on a window that is aligned to whole cells."""

    def __init__(self, rates: Rates, window: Window) -> None:
        self.rates, self.window = rates, window
        most = np.maximum(rates.beds - window.rows, 0) - window.low
        self.exit_rates = rates.mix.sum(axis=0)
        self.exit_rates[0] = (rates.nu * window.rows + rates.mu2 * most)[window.widths > 0].max()
        # One empty row goes before and after. Each row also stores, as zeros, the cells that are read beyond it.
        self.cells = np.zeros((len(window.low) + 2, 4), dtype=np.int64)
        low, high = self.cells[:, 1], self.cells[:, 2]
        low[1:-1], high[1:-1] = window.low // LANES, -(-window.high // LANES)
        used = np.where(high > 0, low, high.max())
        kept_low = np.minimum.reduce([used, np.maximum(np.roll(used, 1) - 1, 0), np.roll(used, -1)])
        kept_high = np.maximum.reduce([high + 1, np.roll(high, 1), np.roll(high, -1) + 1, kept_low])
        ends = np.cumsum(kept_high - kept_low)
        self.cells[:, 0], self.cells[:, 3], self.count = ends - kept_high, ends - kept_high + kept_low, int(ends[-1])
        self.position = window.free_beds() + window.spread(LANES * self.cells[1:-1, 0])

    def _threads(self, depth: int) -> list[int]:
        """Rows at which to split the work evenly, each share tall enough for a trapezoid of `depth` terms."""
        work = np.cumsum(self.cells[1:-1, 2] - self.cells[1:-1, 1] + 2)
        for threads in range(min(cores(), self.window.size // _STATES_PER_THREAD), 1, -1):
            cuts = [1, *(1 + np.searchsorted(work, work[-1] * np.arange(1, threads) / threads)).tolist(), len(work) + 1]
            if np.diff(cuts).min() > 2 * depth + 2:
                return cuts
        return [1, len(work) + 1]

    def expand(self, vector: Array, series: Series) -> Expansion:
        rates, (terms, shapes, lags) = self.rates, series.coefficients.shape
        slots = lags + 1
        plane = self.count + 4 + (_STAGGER - self.count - 4) % 64
        ring, summed = zeros(slots * plane), zeros(plane)
        ring.ravel()[self.position] = vector
        mixes = np.ascontiguousarray(series.coefficients)
        scales = np.array([rates.mu1, rates.mu2, rates.theta, *rates.means]) / series.rate
        row_bytes = 8 * slots * int(self.window.widths.max() + LANES)
        block = int(np.clip(_BLOCK_BYTES // row_bytes, 8, 64))
        depth = int(np.clip(min(_TILE_BYTES // row_bytes, _UPDATES_PER_CALL // len(vector)), 8, 128))
        cuts = self._threads(min(depth, 32))
        if len(cuts) > 2:
            depth = min(depth, int(np.diff(cuts).min()) // 4 + 1)
        observed = np.zeros((len(cuts) - 1, terms, OBSERVABLES))
        buffers = zeros(len(cuts) - 1, 2 * ((block + 1) * int(np.diff(self.cells[:, 3]).max()) + 4))
        constants = ((0,) * slots, (0,) * shapes, self.window.first - 1, rates.beds, block)

        def run(worker: int, term: int, *region: int) -> None:
            arrays = (ring, summed, self.cells, scales, mixes, series.weights, observed[worker], buffers[worker])
            _tile(*arrays, *constants, term, min(depth, terms - term), *region)

        trapezoids = [(a, b, int(a > cuts[0]), -int(b < cuts[-1])) for a, b in pairwise(cuts)]
        triangles = [(cut, cut, -1, 1) for cut in cuts[1:-1]]
        with ThreadPoolExecutor(len(cuts)) as pool:
            for term in range(0, terms, depth):
                for regions in filter(None, (trapezoids, triangles)):
                    others = [pool.submit(run, n, term, *region) for n, region in enumerate(regions[1:], 1)]
                    run(0, term, *regions[0])
                    for other in others:
                        other.result()
        norm = max(float(np.abs(term).sum()) for term in np.split(ring, slots))
        return Expansion(summed.ravel()[self.position], observed.sum(axis=0), norm)
