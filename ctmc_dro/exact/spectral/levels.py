"""Each level's own polynomials in Q1, and the matrices that carry modes from one level's to another's.

Leaving out the polynomials from some degree on is Gauss's rule for the level's `weight`. Its nodes all lie among real
states, so no mass can gather where Q2 would be negative.

Any weight gives exact equations. So it may be taken on a coarse grid, and its polynomials are *defined* by the
recurrence  i P_k = b_k P_{k-1} + a_k P_k + b_{k+1} P_{k+1},  with a and b interpolated through the stages of a step.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.weight import Weight
from ctmc_solvers.kit.core import TINY, Array
from ctmc_solvers.kit.kernels import LANES, fma, inlined, kernel, lane, load, splat, store, zeros

# The matrices of a level: by a mandatory arrival or another, by a departure of each class, and the polynomials' drift.
CONNECTIONS = UP_1, UP_2, DOWN_1, DOWN_2, DRIFT = range(5)


class Basis(NamedTuple):
    """The recurrences a and b, each as [k, level, stage]. Where a level has only k states, b is zero from k on."""

    a: Array
    b: Array

    def at(self, places: Array) -> "Basis":
        return Basis(self.a.take(places, axis=1), self.b.take(places, axis=1))


@kernel
def _stieltjes(basis: Basis, m: int, centre: float, offsets: Array, roots: Array, count: int) -> None:
    """The recurrence for the weight `roots[0]`² at `count` points, which lie at these `offsets` from the `centre`.

    `roots[k]` is left holding P_k times the root of the weight, scaled to mass one (Gautschi, 2004, section 2.2.3).
    """
    degrees, width, room = basis.a.shape[0], basis.a.shape[1], roots.shape[1]
    for k in range(degrees):
        here = k * width + m
        square, moment = splat(0.0), splat(0.0)
        for g in range(count if k < count else 0):
            mass = load(roots, k * room + g) * load(roots, k * room + g)
            square, moment = square + mass, fma(splat(offsets[g]), mass, moment)
        for stage in range(STAGES):
            basis.b[k, m, stage] = math.sqrt(lane(square, stage))
        if k >= count:
            store(basis.a, here, splat(centre))
            roots[k, :count] = 0.0
            continue
        scale, mean = splat(1.0) / load(basis.b, here), moment / square
        store(basis.a, here, mean + splat(centre))
        if k == 0:
            store(basis.b, here, splat(0.0))
        for g in range(count):
            value = load(roots, k * room + g) * scale
            store(roots, k * room + g, value)
            lower = load(basis.b, here) * load(roots, (k - 1) * room + g) if k else splat(0.0)
            store(roots, (k + 1) * room + g, (splat(offsets[g]) - mean) * value - lower)


@kernel
def _recurrences(weight: Weight, totals: Array, basis: Basis, kept: Array) -> Array:
    """Fill the `basis` at these levels. Returns the last one's `roots`, and marks its values of Q2 as `kept`.

    It returns one array, for Numba turns a Ctrl-C into a SystemError while it hands back a tuple of them.
    """
    (first, first_ratios), others, (second, second_ratios) = weight.of_first, weight.others, weight.of_second
    degrees, logs, offsets = len(basis.a), np.empty(len(others)), np.empty(len(others))
    roots, begin, end = np.empty((degrees + 1, 0, STAGES)), 0, 0
    for m, total in enumerate(totals):
        above = total - weight.lowest  # less Q2, that is the place of i in its factor
        begin = peak = np.searchsorted(others, above - len(first), side="right")
        end = np.searchsorted(others, above, side="right")
        for g in range(begin, end):
            logs[g] = first[above - others[g]] + second[g]
            if logs[g] > logs[peak]:
                peak = g
        while logs[begin] < logs[peak] - weight.depth:
            begin += 1
        while logs[end - 1] < logs[peak] - weight.depth:
            end -= 1
        if end - begin > roots.shape[1]:
            roots = np.empty((degrees + 1, 2 * (end - begin), STAGES))
        for g in range(begin, end):
            ratios = load(first_ratios, above - others[g]) * load(second_ratios, g)
            store(roots, g - begin, splat(math.exp(logs[g] - logs[peak])) * ratios)
            offsets[g - begin] = others[peak] - others[g]
        _stieltjes(basis, m, float(total - others[peak]), offsets, roots, end - begin)
    kept[begin:end] = True
    return roots[:degrees, : end - begin]


class TopLevel(NamedTuple):
    """At some values of Q2, `roots[k, value, stage]` is P_k times the root of the weight."""

    others: Array
    roots: Array


def polynomials(weight: Weight, totals: Array, degrees: int) -> tuple[Basis, TopLevel]:
    """For the ascending levels `totals`."""
    basis = Basis(zeros(degrees, len(totals), fill=False), zeros(degrees, len(totals), fill=False))
    kept = np.zeros(len(weight.others), dtype=bool)
    roots = _recurrences(weight, totals, basis, kept)
    return basis, TopLevel(weight.others[kept].astype(float), roots)


@inlined
def entry(k: int, j: int) -> int:
    """Of a lower triangle, by rows."""
    return k * (k + 1) // 2 + j


@kernel
def _reciprocals(b: Array, k: int) -> Array:
    """Of b_k at each level; or zero, where the level has no such polynomial."""
    found = np.empty(b.shape[1:])
    for m in range(len(found)):
        value = load(b, k * len(found) + m)
        store(found, m, value / fma(value, value, splat(TINY)))
    return found


@inlined
def _times_i(rows: Array, source: Basis, m: int, k: int, j: int) -> Array:
    """The coefficient of P_j in i times the polynomial of degree k that row k of `rows` holds."""
    width, found = rows.shape[1], splat(0.0)
    if j > 0:
        found = load(source.b, j * width + m) * load(rows, entry(k, j - 1) * width + m)
    if j <= k:
        found = fma(load(source.a, j * width + m), load(rows, entry(k, j) * width + m), found)
    if j < k:
        found = fma(load(source.b, (j + 1) * width + m), load(rows, entry(k, j + 1) * width + m), found)
    return found


@kernel
def connect(rows: Array, source: Basis, target: Basis, shift: float) -> None:
    """Write the `target`'s P_k(i + shift) in the polynomials of the `source`, as `rows[entry(k, j), level]`."""
    degrees, width = source.a.shape[0], source.a.shape[1]
    rows[0] = 1.0
    for k in range(degrees - 1):
        scales = _reciprocals(target.b, k + 1)
        for j in range(k + 2):
            for m in range(width):
                value = _times_i(rows, source, m, k, j)
                if j <= k:
                    value = value - (load(target.a, k * width + m) - splat(shift)) * load(rows, entry(k, j) * width + m)
                if j < k:
                    value = value - load(target.b, k * width + m) * load(rows, entry(k - 1, j) * width + m)
                store(rows, entry(k + 1, j) * width + m, value * load(scales, m))


@kernel
def drift(rows: Array, basis: Basis, slopes: Basis) -> None:
    """Write ∂P_k/∂t in the same way, by differentiating the recurrence, whose own derivatives are the `slopes`."""
    degrees, width = basis.a.shape[0], basis.a.shape[1]
    rows[0] = 0.0
    for k in range(degrees - 1):
        scales = _reciprocals(basis.b, k + 1)
        for j in range(k + 2):
            for m in range(width):
                here, value = k * width + m, _times_i(rows, basis, m, k, j)
                if j <= k:
                    value = value - load(basis.a, here) * load(rows, entry(k, j) * width + m)
                if j < k:
                    value = value - load(basis.b, here) * load(rows, entry(k - 1, j) * width + m)
                if j >= k - 1:
                    value = value - (load(slopes.a, here) if j == k else load(slopes.b, here + (j > k) * width))
                store(rows, entry(k + 1, j) * width + m, value * load(scales, m))


def rebase(modes: Array, blocks: Array, source: Array, target: Array) -> Array:
    """From one recurrence [a or b, k, level] to another. `blocks` has each composition's first row and its count."""
    degrees, width = source.shape[1:]
    filled = -(-width // LANES)  # the levels go side by side, where the stages otherwise do
    both = np.zeros((2, 2, degrees, filled * LANES))
    both[0, ..., :width], both[1, ..., :width] = source, target[:, :degrees]
    rows = zeros(degrees * (degrees + 1) // 2, filled, fill=False)
    old, new = (Basis(*each.reshape(2, degrees, filled, LANES)) for each in both)
    connect(rows, old, new, 0.0)
    return _combined(np.ascontiguousarray(modes), np.ascontiguousarray(blocks), rows.reshape(len(rows), -1))


@kernel
def _combined(modes: Array, blocks: Array, rows: Array) -> Array:
    found = np.zeros(modes.shape)
    for row, count in blocks:
        for k in range(count):
            for j in range(k + 1):
                for m in range(modes.shape[1]):
                    found[row + k, m] += rows[entry(k, j), m] * modes[row + j, m]
    return found


def values_at(recurrence: Array, i: Array | float) -> Array:
    """P_k(i) for the `recurrence[a or b, k, …]`, as [k, …]."""
    a, b = recurrence
    found, scales = np.ones(np.broadcast(a, i).shape), b / (b * b + TINY)
    for k in range(len(a) - 1):
        found[k + 1] = ((i - a[k]) * found[k] - b[k] * found[k - 1]) * scales[k + 1]  # b_0 is zero
    return found
