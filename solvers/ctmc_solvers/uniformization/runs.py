"""Any generator in a form that vector instructions can multiply.

Eight states in a row make a cell. Most events move a whole run of states by one offset, so what enters a cell is a sum
of a few terms, each eight rates times eight neighbouring probabilities. The jumps that share their offset with too
few others are kept singly. Equal vectors of rates are stored once, so that they stay in the cache. Four cells make a
slice, and get equally many terms, so that one loop serves them all (as in the sliced ELLPACK format).
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ctmc_solvers.compiled.jit import inlined, lean_kernel
from ctmc_solvers.compiled.lanes import LANES, zeros
from ctmc_solvers.core.jumps import OUTSIDE, Jumps
from ctmc_solvers.core.types import Array

PLACE, VECTOR = range(2)  # the pairs in `Runs.terms` and `Runs.sums`
SLICE = 4  # cells
_FEWEST_LANES = 2  # of a term; one jump alone is quicker by itself
_REMEMBERED_BITS = 14  # so many recent vectors are looked through for an equal one
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_PAGE_CELLS, _STAGGER = 64, 13  # planes are offset within a page, so that they use different cache sets


class Runs(NamedTuple):
    """The probabilities that shape k multiplies lie in plane k of one array, from that plane's second cell.

    Attributes
    ----------
    vectors : [vector, lane], of rates and of observables.
    term_starts, terms : for each slice its rows of terms, with one for each cell: the place in that array of eight
        probabilities, and their vector.
    single_starts, singles, single_rates : for each slice the other jumps: each one's place, its state, and its rate.
    sum_starts, sums : [observable, slice], where to begin among the cells in which it is not zero; and their vectors.
    plane : the cells in a plane.
    reach : the most slices by which a jump moves.
    """

    vectors: Array
    term_starts: Array
    terms: Array
    single_starts: Array
    singles: Array
    single_rates: Array
    sum_starts: Array
    sums: Array
    plane: int
    reach: int


class _Scratch(NamedTuple):
    """The vectors as integers, the `recent` ones by their hashes, and the terms of one cell as they are gathered."""

    bits: Array
    recent: Array
    places: Array
    gathered: Array


@inlined
def _kept(bits: Array, recent: Array, count: int) -> int:
    """The number of a vector equal to the one just written as number `count`: an earlier one, or else itself."""
    mixed = uint64(0)
    for lane in range(LANES):
        mixed += (bits[count, lane] >> uint64(29)) * (_MIXER >> uint64(lane))
    slot = (mixed * _MIXER) >> uint64(64 - _REMEMBERED_BITS)
    different = uint64(0)
    for lane in range(LANES):
        different |= bits[recent[slot], lane] ^ bits[count, lane]
    if different:
        recent[slot] = count
    return recent[slot]


@lean_kernel
def _sort_by_cell(jumps: Jumps, exits: Array, leaks: Array, firsts: Array, order: Array, sources: Array) -> int:
    """A counting sort by the target's cell. It also adds up the `exits` and `leaks`, and returns the longest move."""
    starts, targets, rates, shapes = jumps
    for target in targets:
        if target != OUTSIDE:
            firsts[uint64(target // LANES + 2)] += 1
    for cell in range(2, len(firsts)):
        firsts[cell] += firsts[cell - 1]
    longest = 0
    for source in range(len(starts) - 1):
        for jump in range(uint64(starts[source]), uint64(starts[source + 1])):
            exits[uint64(shapes[jump]), source] += rates[jump]
            if targets[jump] == OUTSIDE:
                leaks[shapes[jump], source] += rates[jump]
                continue
            cell = uint64(targets[jump] // LANES + 1)
            order[uint64(firsts[cell])], sources[uint64(firsts[cell])] = jump, source
            firsts[cell] += 1
            longest = max(longest, abs(targets[jump] - source))
    return longest


@lean_kernel
def _pack_jumps(
    jumps: Jumps, exits: Array, firsts: Array, order: Array, sources: Array, runs: Runs, work: _Scratch
) -> int:
    """Returns the number of vectors."""
    _, targets, rates, shapes = jumps
    vectors, term_starts, terms, single_starts, singles, single_rates, _, _, plane, _ = runs
    bits, recent, places, gathered = work
    count, rows, single = 1, 0, 0  # vector 0 is zero
    for cell in range(SLICE * (len(term_starts) - 1)):
        for shape in range(len(exits)):  # what leaves is a term too
            places[shape] = LANES * (shape * plane + 1 + cell)
            for lane in range(LANES):
                gathered[shape, lane] = -exits[shape, LANES * cell + lane]
        found = len(exits)
        for n in range(uint64(firsts[cell]), uint64(firsts[cell + 1])):
            jump = uint64(order[n])
            lane = targets[jump] % LANES
            place = LANES * (shapes[jump] * plane + 1) + sources[n] - lane
            k = found - 1
            while k >= 0 and places[uint64(k)] != place:
                k -= 1
            if k < 0:
                k, places[found] = found, place
                for other in range(LANES):
                    gathered[found, other] = 0.0
                found += 1
            gathered[uint64(k), uint64(lane)] += rates[jump]

        term, column = term_starts[cell // SLICE], 2 * (cell % SLICE)
        for k in range(found):
            lanes = last = 0
            for lane in range(LANES):
                vectors[count, lane] = gathered[k, lane]
                lanes += gathered[k, lane] != 0
                last = lane if gathered[k, lane] != 0 else last
            if lanes >= _FEWEST_LANES:
                if term == rows:  # the other cells get the zero vector until they have a term for it
                    for other in range(SLICE):
                        terms[term, 2 * other + PLACE], terms[term, 2 * other + VECTOR] = LANES * (1 + cell), 0
                    rows += 1
                number = _kept(bits, recent, count)
                terms[term, column + PLACE], terms[term, column + VECTOR] = places[k], number
                count += number == count
                term += 1
            elif lanes:
                singles[single, 0], singles[single, 1] = places[k] + last, LANES * (1 + cell) + last
                single_rates[single] = gathered[k, last]
                single += 1
        term_starts[cell // SLICE + 1], single_starts[cell // SLICE + 1] = rows, single
    return count


@lean_kernel
def _pack_observable(values: Array, runs: Runs, starts: Array, work: _Scratch, count: int) -> int:
    """From `starts[0]` in the sums. Returns the number of vectors."""
    vectors, sums = runs.vectors, runs.sums
    bits, recent, end = work.bits, work.recent, starts[0]
    for cell in range(SLICE * (len(starts) - 1)):
        for lane in range(LANES):
            state = uint64(LANES * cell + lane)
            vectors[count, lane] = values[state] if state < uint64(len(values)) else 0.0
        nonzero = uint64(0)
        for lane in range(LANES):
            nonzero |= bits[count, lane]
        if nonzero:
            sums[end, PLACE], sums[end, VECTOR] = LANES * (1 + cell), (number := _kept(bits, recent, count))
            count += number == count
            end += 1
        starts[cell // SLICE + 1] = end
    return count


def pack(jumps: Jumps, shapes: int, observables: Array) -> tuple[Runs, Array]:
    """The runs, and the largest exit rate of each shape. Each shape's rate of leaking follows the `observables`."""
    slices, count = -(-jumps.size // (SLICE * LANES)), len(jumps.rates)
    cells = SLICE * slices
    exits, leaks = np.zeros((2, shapes, LANES * cells))
    firsts, (order, sources) = np.zeros(cells + 2, np.int64), np.empty((2, count), np.uint32)
    longest = _sort_by_cell(jumps, exits, leaks, firsts, order, sources)

    # The arrays are as long as they could need to be. Pages that are not written take no memory.
    most_terms, most_sums = count // _FEWEST_LANES + shapes * cells, (len(observables) + shapes) * cells
    runs = Runs(
        vectors=zeros(most_terms + most_sums + 2, fill=False),
        term_starts=np.zeros(slices + 1, np.uint32),
        terms=np.empty((most_terms, 2 * SLICE), np.uint32),
        single_starts=np.zeros(slices + 1, np.uint32),
        singles=np.empty((count + shapes * cells, 2), np.uint32),
        single_rates=np.empty(count + shapes * cells),
        sum_starts=np.empty((len(observables) + shapes, slices + 1), np.uint32),
        sums=np.empty((most_sums, 2), np.uint32),
        plane=cells + 2 + (_STAGGER - cells - 2) % _PAGE_CELLS,
        reach=(longest + LANES) // (SLICE * LANES) + 1,
    )
    runs.vectors[0] = 0.0
    most = int(np.diff(firsts).max()) + shapes
    recent = np.zeros(2**_REMEMBERED_BITS, np.int32)
    work = _Scratch(runs.vectors.view(np.uint64), recent, np.empty(most, np.int64), np.empty((most, LANES)))
    vectors, end = _pack_jumps(jumps, exits, firsts[:-1], order, sources, runs, work), 0
    for values, starts in zip([*observables, *leaks], runs.sum_starts, strict=True):
        starts[0] = end
        vectors, end = _pack_observable(values, runs, starts, work, vectors), starts[-1]
    return runs._replace(terms=runs.terms.ravel(), sums=runs.sums.ravel()), exits.max(axis=1)
