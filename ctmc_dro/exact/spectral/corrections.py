"""A sweep over the compositions. Each is corrected from its exact residual, by an easier system than the true one.

That system has only the composition's own terms, with the rates frozen and the cells joined by straight lines. So it is
block tridiagonal, and in the eigenbasis of the differentiation matrix it splits into four complex ones, which are
solved side by side. Compositions that differ only a little in their rate of decay share one.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.couplings import COUNT, MIXED, ROW, SHADOW, SUMS, TOP, P, Q, Tables
from ctmc_dro.exact.spectral.equations import LOCAL, MEANS, System, gather, place, residual
from ctmc_dro.exact.spectral.levels import DOWN_1, DOWN_2, DRIFT, UP_1, UP_2, entry
from ctmc_dro.exact.spectral.mesh import Stencils
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.stage_algebra import (
    EIGENVALUES,
    INTO_EIGENBASIS,
    OUT_OF_EIGENBASIS,
    SIGNS,
    product,
    reciprocal,
    times,
)
from ctmc_dro.exact.spectral.weight import MIDDLE
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import align_stack, fma, inlined, lane, lean_kernel, load, magnitude, splat, store, total

BLOCKS = RISING, FALLING, LOCALLY, FIRST_DOWN, SECOND_DOWN = range(5)  # frozen matrices of a node: U, D, L and two more
_ALIKE = 0.12  # systems are shared within this ratio of decay, counting that of the step itself
_UPWIND = 0.4  # of the diffusion that upwinding would add between long cells. Without it, fast drift stalls the sweeps
_LEAST_EIGENVALUE = float(np.abs(radau.EIGENVALUES).min())
_SUMS = len(SUMS)


class Factors(NamedTuple):
    """The systems' blocks, node by node: the inverse pivots, and what goes to the node `above` and to that `below`.

    Attributes
    ----------
    starts, decays : of each composition: where its blocks begin, and its rate of decay, as it was rounded.
    """

    starts: Array
    decays: Array
    pivots: Array
    above: Array
    below: Array


@lean_kernel
def share(system: System, tables: Tables, starts: Array, decays: Array) -> int:
    """Fill those of `Factors`, and return the number of entries in all the blocks of a node."""
    table, entries, family, unit = tables.compositions, 0, 0, _LEAST_EIGENVALUE * system.speed
    for c in range(len(table)):
        decay = 0.0
        for term in range(tables.starts[c * _SUMS + MIXED], tables.starts[c * _SUMS + MIXED + 1]):
            if tables.sources[term, 0] == table[c, ROW]:
                mean = system.rates[MEANS, tables.sources[term, 2], MIDDLE]
                decay -= tables.factors[term, 0] + tables.factors[term, 1] * mean
        decays[c] = unit * math.expm1(_ALIKE * round(math.log1p(max(decay, 0.0) / unit) / _ALIKE))
        if table[c, P] != table[family, P] or table[c, TOP] != table[family, TOP]:
            family = c
        alike = family
        while alike < c and decays[alike] != decays[c]:
            alike += 1
        starts[c] = entries if alike == c else starts[alike]
        entries += (alike == c and table[c, TOP] != SHADOW) * table[c, COUNT] ** 2
    return entries


@inlined
def _lowest(cells: Stencils, own: Array) -> int:
    """A composition is zero at the levels below its degree, each of which is a cell."""
    return max(own[P] + own[Q] - int(cells.totals[0]), 0)


@lean_kernel
def _freeze(system: System, own: Array, level: float, m: int, zone: int, blocks: Array) -> None:
    """The matrices U, D and L of node m, at the middle of the step."""
    matrices, count, width = system.connections, own[COUNT], system.a.shape[1]
    first_rate, second_rate = system.arrivals[zone, 0, MIDDLE], system.arrivals[zone, 1, MIDDLE]
    first_exit, second_exit = system.exit_rates[0, MIDDLE], system.exit_rates[1, MIDDLE]
    for k in range(count):
        for j in range(count):
            held = system.a[k, m, MIDDLE] if j == k else system.b[max(j, k), m, MIDDLE] if abs(j - k) == 1 else 0.0
            blocks[FIRST_DOWN, k, j] = first_exit * (held - own[P] * (j == k))
            blocks[SECOND_DOWN, k, j] = second_exit * ((level + system.frame[0, MIDDLE] - own[Q]) * (j == k) - held)
    for k in range(count):
        for j in range(count):
            up, down, at = 0.0, 0.0, entry(k, j)
            local = -blocks[FIRST_DOWN, k, j] - blocks[SECOND_DOWN, k, j] - (first_rate + second_rate) * (j == k)
            if j <= k:
                up = first_rate * matrices[UP_1, at, m, MIDDLE] + second_rate * matrices[UP_2, at, m, MIDDLE]
                local += matrices[DRIFT, at, m, MIDDLE]
            for n in range(max(j - 1, 0), min(j + 1, k) + 1):
                down += matrices[DOWN_1, entry(k, n), m, MIDDLE] * blocks[FIRST_DOWN, n, j]
                down += matrices[DOWN_2, entry(k, n), m, MIDDLE] * blocks[SECOND_DOWN, n, j]
            if m == width - 1:
                local += (first_rate + system.companions[zone, 0]) * system.arrival[own[TOP], k, j, MIDDLE]
            blocks[LOCALLY, k, j], by_frame = local + up + down, system.frame[1, MIDDLE] / 2 * (j == k)
            blocks[RISING, k, j], blocks[FALLING, k, j] = up - by_frame, down + by_frame


@lean_kernel
def _join(
    cells: Stencils, m: int, count: int, at: int, spreading: float, from_below: float, factors: Factors, blocks: Array
) -> None:
    """Node m's part in the fluxes through the ends of its cell. The matrix L gets what they do to the cell itself.

    Batches stand here as single arrivals with so much more diffusion, the `spreading`.
    """
    upwind = _UPWIND * abs(blocks[RISING, 0, 0] - blocks[FALLING, 0, 0]) / 2
    for k in range(count):
        for j in range(count):
            up, down, to_above, to_below = blocks[RISING, k, j], blocks[FALLING, k, j], 0.0, 0.0
            if m < len(cells.totals) - 1:
                to_above = (1 - cells.to_last[m]) * up - (1 - cells.to_beyond[m]) * down
                to_above += (j == k) * (upwind + (spreading - upwind) * (cells.to_beyond[m] - cells.to_last[m]))
                factors.above[at + k * count + j] = to_above / cells.sizes[m + 1]
            if m > 0:
                to_below = cells.to_beyond[m - 1] * down - cells.to_last[m - 1] * up
                to_below += (j == k) * (
                    upwind + (from_below - upwind) * (cells.to_beyond[m - 1] - cells.to_last[m - 1])
                )
                factors.below[at + k * count + j] = to_below / cells.sizes[m - 1]
            blocks[LOCALLY, k, j] -= (to_above + to_below) / cells.sizes[m]


@lean_kernel
def _invert(matrix: Array, at: int, count: int) -> None:
    """In place, by Gauss and Jordan's elimination without exchanges. Each entry is four complex numbers."""
    align_stack()
    for k in range(count):
        inverse = reciprocal(load(matrix, at + k * count + k))
        store(matrix, at + k * count + k, load(SIGNS, 1))
        for j in range(count):
            store(matrix, at + k * count + j, product(load(matrix, at + k * count + j), inverse))
        for n in range(count):
            if n != k:
                factor = load(matrix, at + n * count + k)
                store(matrix, at + n * count + k, splat(0.0))
                for j in range(count):
                    removed = product(load(matrix, at + k * count + j), factor)
                    store(matrix, at + n * count + j, load(matrix, at + n * count + j) - removed)


@lean_kernel
def _eliminate(factors: Factors, at: int, count: int, work: Array) -> None:
    """Take from the pivot `at` a node what comes back to it through the node before. Both ways are Hessenberg."""
    align_stack()
    pivots, before = factors.pivots, at - count * count
    for k in range(count):
        for j in range(count):
            value = splat(0.0)
            for n in range(max(j - 1, 0), count):
                value = fma(load(pivots, before + k * count + n), splat(factors.below[at + n * count + j]), value)
            store(work, k * count + j, value)
    for k in range(count):
        for j in range(count):
            value = load(pivots, at + k * count + j)
            for n in range(min(k + 2, count)):
                value = value - splat(factors.above[before + k * count + n]) * load(work, n * count + j)
            store(pivots, at + k * count + j, value)


@lean_kernel
def factor(
    system: System, tables: Tables, cells: Stencils, radau: Array, factors: Factors, blocks: Array, work: Array
) -> None:
    """Block elimination from the lowest node up."""
    align_stack()
    width, one, done = len(cells.totals), load(SIGNS, 1), -1
    for c in range(len(tables.compositions)):
        own = tables.compositions[c]
        if own[TOP] == SHADOW or factors.starts[c] <= done:
            continue
        count, lowest, done, from_below = own[COUNT], _lowest(cells, own), factors.starts[c], 0.0
        shift = load(radau, EIGENVALUES * STAGES) * splat(system.speed) + splat(factors.decays[c]) * one
        for zone in range(len(system.arrivals)):
            for m in range(max(system.zones[zone], lowest), system.zones[zone + 1]):
                at = done * width + m * count * count
                _freeze(system, own, cells.totals[m], m, zone, blocks)
                spreading = system.companions[zone, 0] + system.companions[zone, 1]
                _join(cells, m, count, at, spreading, from_below, factors, blocks)
                from_below = spreading
                for k in range(count):
                    for j in range(count):
                        value = (shift if j == k else splat(0.0)) - splat(blocks[LOCALLY, k, j]) * one
                        store(factors.pivots, at + k * count + j, value)
                if m > lowest:
                    _eliminate(factors, at, count, work)
                _invert(factors.pivots, at, count)


@inlined
def _through_pivot(pivots: Array, at: int, count: int, k: int, work: Array, value: Array) -> Array:
    for j in range(count):
        value = value + product(load(work, j), load(pivots, at + k * count + j))
    return value


@lean_kernel
def _substitute(factors: Factors, start: int, count: int, lowest: int, change: Array, work: Array) -> None:
    """Turn the residuals in `change` into corrections, both in the eigenbasis."""
    align_stack()
    pivots, below, above, width = factors.pivots, factors.below, factors.above, change.shape[1]
    for m in range(lowest, width):
        at = start + m * count * count
        for k in range(count):
            value = load(change, k * width + m)
            for j in range(min(k + 2, count) if m > lowest else 0):
                value = fma(splat(above[at + (k - count) * count + j]), load(change, j * width + m - 1), value)
            store(work, k, value)
        for k in range(count):
            store(change, k * width + m, _through_pivot(pivots, at, count, k, work, splat(0.0)))
    for m in range(width - 2, lowest - 1, -1):
        at = start + m * count * count
        for k in range(count):
            value = splat(0.0)
            for j in range(min(k + 2, count)):
                value = fma(splat(below[at + (count + k) * count + j]), load(change, j * width + m + 1), value)
            store(work, k, value)
        for k in range(count):
            store(change, k * width + m, _through_pivot(pivots, at, count, k, work, load(change, k * width + m)))


@lean_kernel
def sweep(
    system: System, tables: Tables, cells: Stencils, radau: Array, factors: Factors, begin: int, end: int, start: Array,
    stages: Array, sizes: Array, work: Array, change: Array, small: Array,
) -> None:  # fmt: skip
    """Correct the compositions from `begin` to `end`.

    `sizes[mode]` gets the largest ℓ1 norm of its correction at a stage.
    """
    align_stack()
    width = stages.shape[1]
    for c in range(begin, end):
        own = tables.compositions[c]
        row, count, lowest = own[ROW], own[COUNT], _lowest(cells, own)
        if own[TOP] == SHADOW:
            for k in range(count):
                gather(tables, c * _SUMS + MIXED, k, system.rates, MEANS, stages, 0, width, work, place(work, LOCAL, 0))
                for m in range(width):
                    store(stages, (row + k) * width + m, load(work, place(work, LOCAL, 0) + m))
            continue
        residual(system, tables, cells, radau, c, start, stages, work, change)
        for n in range(count * width):
            store(change, n, times(radau, INTO_EIGENBASIS, change, n))
        _substitute(factors, factors.starts[c] * width, count, lowest, change, small)
        for k in range(count):
            size = splat(0.0)
            for m in range(lowest, width):
                correction = times(radau, OUT_OF_EIGENBASIS, change, k * width + m)
                store(stages, (row + k) * width + m, load(stages, (row + k) * width + m) + correction)
                size = fma(splat(cells.sizes[m]), magnitude(correction), size)
            sizes[row + k] = 0.0 if total(size) < np.inf else np.inf
            for stage in range(STAGES):
                sizes[row + k] = max(sizes[row + k], lane(size, stage))
