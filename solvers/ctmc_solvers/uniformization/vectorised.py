"""The compiled twin of `SparseOperator`, on `Runs`. It sums the series of `series` for any chain.

Each term v_k and its mixes g_k are written side by side, into one of two buffers in turn. A block of slices is taken
through many terms while it is in cache, each term lagging behind the last by the reach of a jump. Threads take
shrinking trapezoids of (slice, term), and the triangles between them are filled afterwards.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from numba import uint64

from ctmc_solvers.compiled.jit import inlined, lean_kernel
from ctmc_solvers.compiled.lanes import (
    LANES,
    align_stack,
    fma,
    load,
    load_at,
    magnitude,
    splat,
    splat_at,
    store,
    total,
    zeros,
)
from ctmc_solvers.core.jumps import Jumps
from ctmc_solvers.core.options import cores
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.uniformization.runs import PLACE, SLICE, VECTOR, Runs, pack
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.stepping import Expansion

BYTES_PER_JUMP = 44  # at worst, when no two runs are alike
_BLOCK_SLICES = 64  # fitted; smaller blocks lose more in starting their loops than they gain in the cache
_CACHED_SLICES = 250  # that a core's own cache holds
_MOST_DEPTH, _LEAST_DEPTH = 256, 4  # terms in a tile
_UPDATES_PER_CALL = 5e7  # so that Ctrl-C is seen within a tenth of a second
_UPDATES_PER_WAIT = 150_000  # that a thread must make to be worth waiting for
_SINGLES_A_ROW, _ROWS_A_SLICE = 3, 3  # that take as long as a row of terms; and as the rest of a slice's work
_TRIANGLE_SHARE = 3  # a triangle's half width is at most this fraction of a thread's slices


@inlined
def _term(vectors: Array, pairs: Array, at: int, values: Array, first: int, total: Array) -> Array:
    """`total` plus the term whose place and vector are pair number `at`."""
    place, vector = pairs[uint64(2 * at + PLACE)], pairs[uint64(2 * at + VECTOR)]
    return fma(load(vectors, vector), load_at(values, first + place), total)


@inlined
def _four(array: Array, at: int) -> tuple[Array, Array, Array, Array]:
    return load(array, at), load(array, at + 1), load(array, at + 2), load(array, at + 3)


@inlined
def _put(array: Array, at: int, cells: tuple[Array, Array, Array, Array]) -> None:
    store(array, at, cells[0])
    store(array, at + 1, cells[1])
    store(array, at + 2, cells[2])
    store(array, at + 3, cells[3])


@inlined
def _plus(y: tuple[Array, ...], factor: Array, x: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
    """y + factor · x, on a slice."""
    return fma(factor, x[0], y[0]), fma(factor, x[1], y[1]), fma(factor, x[2], y[2]), fma(factor, x[3], y[3])


@lean_kernel
def _tile(
    runs: Runs, buffers: Array, history: Array, summed: Array, mixes: Array, weights: Array, observed: Array,
    lags: tuple[int, ...], inverse_rate: float, term: int, depth: int, block: int,
    top: int, bottom: int, top_slope: int, bottom_slope: int,
) -> None:  # fmt: skip
    """Go from v_k to v_{k+1} for k = `term` + n, on the slices from top + n · top_slope to bottom + n · bottom_slope.

    The length of `lags` is a compile-time constant, which unrolls the loop over them. Unsigned indices spare the
    checks for wrapping round.
    """
    align_stack()
    vectors, term_starts, terms, single_starts, singles, single_rates, sum_starts, sums, plane, reach = runs
    shapes, older = mixes.shape[1], max(len(lags) - 2, 1)  # the history is a ring of the terms before v_k
    buffer = (1 + shapes) * plane
    zero, tiny, scale = splat(0.0), splat(TINY), splat(inverse_rate)
    nothing = (zero, zero, zero, zero)

    for front in range(top, bottom + (bottom_slope + reach) * depth, block):
        for n in range(depth):
            begin = max(front - n * reach, top + top_slope * n)
            end = min(front - n * reach + block, bottom + bottom_slope * n)
            if begin >= end:
                continue
            k = term + n
            now, new = k % 2 * buffer, (k + 1) % 2 * buffer
            source, weight, newest = LANES * now, splat(weights[k]), k % older

            for observable in range(len(sum_starts)):
                a, b, at, last = zero, zero, int(sum_starts[observable, begin]), int(sum_starts[observable, end])
                if at == last:
                    continue
                if (last - at) % 2:
                    a = _term(vectors, sums, last - 1, buffers, source, a)
                for pair in range(at, last - 1, 2):
                    a = _term(vectors, sums, pair, buffers, source, a)
                    b = _term(vectors, sums, pair + 1, buffers, source, b)
                observed[uint64(k), uint64(1 + observable)] += total(a + b)

            if k + len(lags) >= len(weights):  # the last terms bound the series' tail
                for cell in range(1 + SLICE * begin, 1 + SLICE * end):
                    observed[k, -1] += total(magnitude(load(buffers, now + cell)))

            mass = zero
            for part in range(begin, end):
                cell = 1 + SLICE * part
                a, b, c, d = nothing
                for row in range(term_starts[uint64(part)], term_starts[uint64(part + 1)]):
                    a = _term(vectors, terms, SLICE * row, buffers, source, a)
                    b = _term(vectors, terms, SLICE * row + 1, buffers, source, b)
                    c = _term(vectors, terms, SLICE * row + 2, buffers, source, c)
                    d = _term(vectors, terms, SLICE * row + 3, buffers, source, d)
                v = _four(buffers, now + cell)
                a, b, c, d = _plus(v, scale, (a, b, c, d))
                # Adding and taking away rounds off what would become denormal, and slow.
                following = (a + tiny - tiny, b + tiny - tiny, c + tiny - tiny, d + tiny - tiny)
                _put(buffers, new + cell, following)
                mass = mass + ((v[0] + v[1]) + (v[2] + v[3]))
                if weights[uint64(k)] != 0:
                    _put(summed, cell, _plus(_four(summed, cell), weight, v))

                for shape in range(shapes):
                    mix = ((k + 1) * shapes + shape) * len(lags)
                    g = _plus(nothing, splat_at(mixes, mix), following)
                    if len(lags) > 1:
                        g = _plus(g, splat_at(mixes, mix + 1), v)
                    for lag in range(2, len(lags)):
                        slot = newest + 1 - lag + older * (newest + 1 < lag)
                        g = _plus(g, splat_at(mixes, mix + lag), _four(history, slot * plane + cell))
                    _put(buffers, new + (1 + shape) * plane + cell, g)
                if len(lags) > 2:
                    _put(history, newest * plane + cell, v)
            observed[uint64(k), 0] += total(mass)

            for single in range(single_starts[begin], single_starts[end]):
                flow = inverse_rate * single_rates[single] * buffers[uint64(source + singles[single, 0])] + TINY - TINY
                at = LANES * new + singles[single, 1]
                buffers[uint64(at)] += flow
                for shape in range(shapes):
                    buffers[uint64(at + LANES * (1 + shape) * plane)] += mixes[uint64(k + 1), shape, 0] * flow


class VectorOperator:
    """A0, A1, … from their `jumps`, with `observables[k, state]`, of which the first must be all ones."""

    def __init__(self, jumps: Jumps, shapes: int, observables: Array) -> None:
        self.runs, self.exit_rates = pack(jumps, shapes, observables[1:])
        self.size, self.observables = jumps.size, len(observables)
        self.slices = len(self.runs.term_starts) - 1
        self.dropped = 0.0  # the mass that the next vector already lacks, if its owner knows of any
        self.lost = 0.0  # in the last expansion

    def _tiling(self) -> tuple[int, int, list[int]]:
        """The slices in a block, the terms in a tile, and the threads' cuts."""
        slices, reach = self.slices, self.runs.reach
        most = int(np.clip(_UPDATES_PER_CALL // self.size, 1, _MOST_DEPTH))
        if slices < _CACHED_SLICES:
            block = slices + reach * most  # one block holds all
        elif _CACHED_SLICES // reach < _LEAST_DEPTH:  # the jumps are too long for a block to stay in cache
            block = max(reach, _CACHED_SLICES)
        else:
            block, most = max(_BLOCK_SLICES, reach), min(most, _CACHED_SLICES // reach)
        work = self.runs.term_starts + self.runs.single_starts / _SINGLES_A_ROW + _ROWS_A_SLICE * np.arange(slices + 1)
        for threads in range(cores(), 1, -1):
            cuts = [0, *np.searchsorted(work, work[-1] * np.arange(1, threads) / threads).tolist(), slices]
            depth = min(most, 1 + int(np.diff(cuts).min()) // (_TRIANGLE_SHARE * reach))
            if depth * self.size >= threads * _UPDATES_PER_WAIT:
                return block, depth, cuts
        return block, most, [0, slices]

    def expand(self, vector: Array, series: Series) -> Expansion:
        runs, plane = self.runs, self.runs.plane
        terms, shapes, lags = series.coefficients.shape
        mixes = np.concatenate([series.coefficients, np.zeros((1, shapes, lags))])  # one term too many is made
        buffers, history, summed = zeros(2, 1 + shapes, plane), zeros(max(lags - 2, 1), plane), zeros(plane)
        states = slice(LANES, LANES + self.size)
        buffers.reshape(2, 1 + shapes, -1)[0, :, states] = np.outer([1.0, *mixes[0, :, 0]], vector)

        block, depth, cuts = self._tiling()
        observed = np.zeros((len(cuts) - 1, terms, len(runs.sum_starts) + 2))  # with the mass first, and the norm last

        def run(worker: int, term: int, region: tuple[int, int, int, int]) -> None:
            _tile(
                runs, buffers.ravel(), history, summed, mixes, series.weights, observed[worker], (0,) * lags,
                1 / series.rate, term, min(depth, terms - term), block, *region,
            )  # fmt: skip

        reach = runs.reach
        trapezoids = [(a, b, reach * (a > 0), -reach * (b < self.slices)) for a, b in pairwise(cuts)]
        triangles = [(cut, cut, -reach, reach) for cut in cuts[1:-1] if depth > 1]
        with ThreadPoolExecutor(len(cuts)) as pool:
            for term in range(0, terms, depth):
                heartbeat()
                for own, *rest in filter(None, (trapezoids, triangles)):
                    others = [pool.submit(run, worker, term, region) for worker, region in enumerate(rest, 1)]
                    run(0, term, own)
                    for other in others:
                        other.result()

        means, leaks, norms = np.split(observed.sum(axis=0), [self.observables, -1], axis=1)
        self.lost = self.dropped + _leaked(series, leaks)
        return Expansion(summed.ravel()[states].copy(), means, float(norms.max()), self.lost)


def _leaked(series: Series, leaks: Array) -> float:
    """The mass that left, from `leaks[k, shape]`, the rate at which v_k leaks under each shape.

    What leaves in making v_{k+1} is missing from every later term. One less the mass would drown in rounding.
    """
    flows = leaks[:, 0].copy()
    for lag in range(series.coefficients.shape[2]):
        flows[lag:] += (series.coefficients[lag:, :, lag] * leaks[: len(leaks) - lag, 1:]).sum(axis=1)
    return float(series.weights[1:] @ np.cumsum(flows[:-1])) / series.rate
