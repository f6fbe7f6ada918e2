"""The generator as a matrix-free stencil: the compiled twin of `SparseOperator` on `generator.WindowRows`.

In coordinates (i, d), with rates divided by Λ and g1, g2 the arrival flows of the uniformization series, one term is

    v'[i, d] = v[i, d] - (flows out) + θ (i+1) v[i+1, d] + freed[i, d-1] + filled[i, d+1] + [d = 0] filled[i, 0],
    freed[i, d] = μ2 j v[i, d] + μ1 (i+1) v[i+1, d],     filled[i, d] = g1[i-1, d] + g2[i, d].

With a reserve r, g2 is taken as zero where d ≤ r. Each flow is subtracted with the coefficient that adds it, so
rounding does not bias the mass.

A cell is eight values of d. The last terms v_k are kept one after another, as a ring. A few rows at a time are
taken through many terms while they are in cache. Threads take shrinking trapezoids of (row, term), and the triangles
between them are filled afterwards.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uint64

from ctmc_dro.two_classes.chain.observables import OBSERVABLES
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, cores
from ctmc_solvers.kit.kernels import (
    LANES,
    align_stack,
    fma,
    kernel,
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
from ctmc_solvers.kit.stepping import Expansion, Series

# The columns of `cells[row]`: the address that cell 0 would have, the first and the end cell, and the first address.
_BASE, _LOW, _HIGH, _STORED = range(4)
_from_below = shuffle(range(LANES - 1, 2 * LANES - 1))
_RAMP = np.arange(float(LANES))
_UNROLL = 4  # cells that are mixed at a time; so many spare ones follow each array
_FLUSH_EVERY = 16  # terms
_LAST_GATE = 2  # `gates` is one where class 2 is admitted, in the cell of d = r, two cells before it and one after

_BLOCK_BYTES, _TILE_BYTES = 25_000, 200_000  # together within a core's own cache
_BLOCK_ROWS, _TILE_TERMS = (8, 64), (8, 128)  # the least and most
_UPDATES_PER_CALL = 5e7  # so that Ctrl-C is seen within a tenth of a second
_STATES_PER_THREAD = 4_000
_THREADED_TERMS = 32  # a thread is worth its waits only if its tiles can be this deep
_TRIANGLE_SHARE = 4  # a tile's depth is at most this fraction of a thread's rows, for the triangles take a second round
_ROW_OVERHEAD = 2  # the work of beginning a row, in cells
_PAGE_CELLS, _STAGGER = 64, 13  # the terms are offset within a page, so that they use different cache sets
_LONGEST_RING, _SHORTEST_RING, _OTHER_VECTORS = 10, 2, 8  # vectors; the others are the sum and the index arrays


class _Region(NamedTuple):
    """The rows [top + top_slope · n, bottom + bottom_slope · n) of the n-th term of a tile."""

    top: int
    bottom: int
    top_slope: int
    bottom_slope: int


@kernel
def _tile(
    ring: Array, summed: Array, cells: Array, scales: Array, mixes: Array, weights: Array, observed: Array,
    mixed: Array, gates: Array, slots: tuple[int, ...], shapes: tuple[int, ...], first: int, beds: int,
    last_gated: int, block: int,
    term: int, depth: int, top: int, bottom: int, top_slope: int, bottom_slope: int,
) -> None:  # fmt: skip
    """Advance a `_Region` through `depth` terms from `term`, `block` rows at a time.

    The lengths of `slots` and `shapes` are compile-time constants, which unrolls the loops over them. Unsigned
    indices spare the checks for wrapping round. The cells up to `last_gated` hold states that the reserve blocks.
    """
    align_stack()
    size = len(slots)
    plane = len(ring) // size
    zero, tiny, ramp, stride = splat(0.0), splat(TINY), load(_RAMP, 0), splat(float(LANES))
    mu1, mu2, theta = scales[0], splat(scales[1]), scales[2]
    lambda1, lambda2 = splat(scales[3]), splat(scales[4])
    second = (len(shapes) - 1) * len(mixed) // 2  # where the second class's g starts
    varying = size > _SHORTEST_RING
    if not varying:  # g is a multiple of v, and is read from the ring
        lambda1 = lambda1 * splat_at(mixes, 0)
        lambda2 = lambda2 * splat_at(mixes, len(shapes) - 1)
        mixed, second = ring, 0

    for front in range(top, bottom + (bottom_slope + 1) * depth, block):
        for n in range(depth):  # each term lags one row behind the one before
            begin = max(front - n, top + top_slope * n)
            end = min(front - n + block, bottom + bottom_slope * n)
            if begin >= end:
                continue
            k = term + n
            now, new = k % size * plane, (k + 1) % size * plane
            stored = range(cells[uint64(begin), _STORED], cells[uint64(end), _STORED])
            origin = cells[uint64(begin - 1), _STORED] if varying else -now

            # g, on these rows and the one before.
            for shape in range(len(shapes) * varying):
                mix = (k * len(shapes) + shape) * (size - 1)
                out = shape * second - origin
                for cell in range(origin, cells[uint64(end), _STORED], _UNROLL):
                    a, b, c, d = zero, zero, zero, zero
                    for lag in range(size - 1):
                        factor = splat_at(mixes, mix + lag)
                        at = (k - lag) % size * plane + cell
                        a = fma(factor, load(ring, at), a)
                        b = fma(factor, load(ring, at + 1), b)
                        c = fma(factor, load(ring, at + 2), c)
                        d = fma(factor, load(ring, at + 3), d)
                    store(mixed, out + cell, a)
                    store(mixed, out + cell + 1, b)
                    store(mixed, out + cell + 2, c)
                    store(mixed, out + cell + 3, d)

            mass, nonmandatory, gated = zero, zero, zero
            preemptible = all_mandatory = overflowing = rented = 0.0
            for row in range(begin, end):
                i = first + row
                base, low, high = cells[uint64(row), _BASE], cells[uint64(row), _LOW], cells[uint64(row), _HIGH]
                below = cells[uint64(row + 1), _BASE]  # the row of i + 1, in the ring
                above, here = cells[uint64(row - 1), _BASE] - origin, base - origin  # of i - 1 and i, in g
                leave, change = splat(-mu1 * i), splat(-theta * i)
                left, changed = splat(mu1 * (i + 1) * (i < beds)), splat(theta * (i + 1))
                j = splat(float(max(beds - i, 0) - LANES * low)) - ramp

                # What enters the row's first cell from below.
                if low > 0:
                    freed = left * load(ring, now + below + low - 1)
                elif high > 0:  # what stays at d = 0 enters as if it came from d = -1
                    blocked = lambda2 * splat_at(mixed, LANES * (second + here)) if last_gated < 0 else zero
                    freed = fma(lambda1, splat_at(mixed, LANES * above), blocked)
                    edge = lane(load(ring, now + base), 0)
                    if i < beds:
                        preemptible += edge
                    else:  # a rented bed is given back, and frees none
                        freed = fma(splat(mu1 * (i + 1)), splat_at(ring, LANES * (now + below)), freed)
                        all_mandatory += edge
                        overflowing += edge * i * (i > beds)
                        rented += edge * (i - beds)
                else:
                    continue

                for cell in range(low, high):
                    v, v_below = load(ring, now + base + cell), load(ring, now + below + cell)
                    entering, leaving = load_next(mixed, second + here + cell), load(mixed, second + here + cell)
                    if cell <= last_gated:
                        gate = max(cell - last_gated + _LAST_GATE, 0)
                        entering, leaving = entering * load_next(gates, gate), leaving * load(gates, gate)
                        gated = gated + (v - v * load(gates, gate))
                    filled = lambda2 * (entering - leaving)
                    filled = fma(lambda1, load_next(mixed, above + cell) - load(mixed, here + cell), filled)
                    weighted = j * v
                    departed = mu2 * weighted
                    was_freed, freed = freed, fma(left, v_below, departed)
                    flows = _from_below(was_freed, freed) + (fma(leave, v, filled) - departed)
                    if theta != 0:
                        flows = fma(changed, v_below, fma(change, v, flows))
                    store(ring, new + base + cell, v + flows)
                    mass = mass + v
                    nonmandatory = nonmandatory + weighted
                    j = j - stride

            weight = weights[k]
            if weight != 0:
                for cell in stored:
                    store(summed, cell, fma(splat(weight), load(ring, now + cell), load(summed, cell)))
            if k % _FLUSH_EVERY == 0:  # round away what would become denormal, and slow
                for cell in stored:
                    store(ring, new + cell, load(ring, new + cell) + tiny - tiny)
            blocking = preemptible + all_mandatory if last_gated < 0 else total(gated)
            found = (total(mass), total(nonmandatory), preemptible, all_mandatory, overflowing, rented, blocking)
            for observable, value in enumerate(found):
                observed[uint64(k), uint64(observable)] += value


def bytes_per_state(smooth: bool) -> int:
    return 8 * ((_LONGEST_RING if smooth else _SHORTEST_RING) + _OTHER_VECTORS)


def _layout(window: Window) -> tuple[Array, int]:
    """The table `cells`, and the number of cells stored.

    One empty row goes before and after. Each row also stores, as zeros, the cells that its neighbours read beyond it.
    """
    cells = np.zeros((len(window.low) + 2, 4), dtype=np.int64)
    low, high = cells[:, _LOW], cells[:, _HIGH]
    low[1:-1] = window.low // LANES
    high[1:-1] = -(-window.high // LANES)
    used = np.where(high > 0, low, high.max())
    stored_low = np.minimum.reduce([used, np.maximum(np.roll(used, 1) - 1, 0), np.roll(used, -1)])
    stored_high = np.maximum.reduce([high + 1, np.roll(high, 1), np.roll(high, -1) + 1, stored_low])
    ends = np.cumsum(stored_high - stored_low)
    cells[:, _BASE] = ends - stored_high
    cells[:, _STORED] = cells[:, _BASE] + stored_low
    return cells, int(ends[-1])


class Stencil:
    """A uniformization operator on a window that is aligned to whole cells."""

    def __init__(self, rates: Rates, window: Window) -> None:
        self.rates, self.window = rates, window
        most_nonmandatory = np.maximum(rates.beds - window.rows, 0) - window.low
        self.exit_rates = rates.mix.sum(axis=0)
        self.exit_rates[0] = (rates.nu * window.rows + rates.mu2 * most_nonmandatory)[window.widths > 0].max()
        self.cells, self.count = _layout(window)
        self.position = window.free_beds() + window.spread(LANES * self.cells[1:-1, _BASE])
        self.last_gated = rates.reserve // LANES if rates.reserve else -1
        self.gates = 1.0 * (np.arange(-_LAST_GATE * LANES, 2 * LANES) > rates.reserve % LANES)

    def thread_cuts(self, depth: int) -> list[int]:
        """Rows at which to split the work evenly, each share tall enough for a trapezoid of `depth` terms."""
        work = np.cumsum(self.cells[1:-1, _HIGH] - self.cells[1:-1, _LOW] + _ROW_OVERHEAD)
        for threads in range(min(cores(), self.window.size // _STATES_PER_THREAD), 1, -1):
            inner = 1 + np.searchsorted(work, work[-1] * np.arange(1, threads) / threads)
            cuts = [1, *inner.tolist(), len(work) + 1]
            if np.diff(cuts).min() > 2 * depth + 2:
                return cuts
        return [1, len(work) + 1]

    def _tiling(self, slots: int) -> tuple[int, int, list[int]]:
        """The rows in a block, the terms in a tile, and the threads' cuts."""
        row_bytes = 8 * slots * int(self.window.widths.max() + LANES)
        block = int(np.clip(_BLOCK_BYTES // row_bytes, *_BLOCK_ROWS))
        depth = int(np.clip(min(_TILE_BYTES // row_bytes, _UPDATES_PER_CALL // self.window.size), *_TILE_TERMS))
        cuts = self.thread_cuts(min(depth, _THREADED_TERMS))
        if len(cuts) > 2:
            depth = min(depth, int(np.diff(cuts).min()) // _TRIANGLE_SHARE + 1)
        return block, depth, cuts

    def expand(self, vector: Array, series: Series) -> Expansion:
        rates = self.rates
        terms, shapes, lags = series.coefficients.shape
        slots = lags + 1
        plane = self.count + _UNROLL
        plane += (_STAGGER - plane) % _PAGE_CELLS
        ring, summed = zeros(slots * plane), zeros(plane)
        ring.ravel()[self.position] = vector
        mixes = np.ascontiguousarray(series.coefficients)
        scales = np.array([rates.mu1, rates.mu2, rates.theta, *rates.means]) / series.rate

        block, depth, cuts = self._tiling(slots)
        workers = len(cuts) - 1
        observed = np.zeros((workers, terms, len(OBSERVABLES)))
        widest = int(np.diff(self.cells[:, _STORED]).max())
        buffers = zeros(workers, 2 * ((block + 1) * widest + _UNROLL))  # for g of each class

        def run(worker: int, term: int, region: _Region) -> None:
            _tile(
                ring, summed, self.cells, scales, mixes, series.weights, observed[worker], buffers[worker], self.gates,
                (0,) * slots, (0,) * shapes, self.window.first - 1, rates.beds, self.last_gated, block,
                term, min(depth, terms - term), *region,
            )  # fmt: skip

        trapezoids = [_Region(a, b, int(a > cuts[0]), -int(b < cuts[-1])) for a, b in pairwise(cuts)]
        triangles = [_Region(cut, cut, -1, 1) for cut in cuts[1:-1]]
        with ThreadPoolExecutor(len(cuts)) as pool:
            for term in range(0, terms, depth):
                for own, *rest in filter(None, (trapezoids, triangles)):
                    others = [pool.submit(run, worker, term, region) for worker, region in enumerate(rest, 1)]
                    run(0, term, own)
                    for other in others:
                        other.result()
        norm = max(float(np.abs(term).sum()) for term in np.split(ring, slots))
        return Expansion(summed.ravel()[self.position], observed.sum(axis=0), norm)
