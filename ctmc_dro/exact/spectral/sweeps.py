"""The collocation equations of one step, solved by sweeps over the modes.

The eight stages of an unknown are one vector. A sweep is a defect correction, a mode at a time: the residual is
exact, and the correction comes from the mode's own tridiagonal system with the rates frozen. In the eigenbasis of
the differentiation matrix that system splits into four complex ones, which are solved side by side.
"""

import numpy as np

from ctmc_dro.exact.spectral.radau import DERIVATIVE, QUADRATURE
from ctmc_solvers.compiled.jit import inlined, kernel
from ctmc_solvers.compiled.lanes import (
    LANES,
    align_stack,
    fma,
    lane,
    load,
    magnitude,
    shuffle,
    splat,
    splat_at,
    store,
    total,
)
from ctmc_solvers.core.types import Array

_MOST_SWEEPS = 40
_CHUNK = 48  # values of N that go through several loops while they are in the first-level cache
_DIVERGED = 1e3  # a correction this large, for a law of mass one
_ROUNDED, _NEARLY_ROUNDED = 1e-15, 1e-13  # a correction is rounding below the first, and below the second if it stalls
_SLOWEST_RATIO, _FIRST_RATIO = 0.9, 0.5  # limit and first guess of the ratio of one correction to the last
_MARGIN = 3.0  # on the sum of the corrections still to come, because the ratio is rough at first


def _tables() -> Array:
    """By columns: differentiation, the maps into and out of its eigenbasis; then its eigenvalues."""
    values, vectors = np.linalg.eig(DERIVATIVE)
    upper = values.imag > 0
    into, out = np.linalg.inv(vectors)[upper], vectors[:, upper]
    real = [DERIVATIVE, np.vstack([into.real, into.imag]), 2 * np.hstack([out.real, -out.imag])]
    return np.vstack([*(matrix.T for matrix in real), np.append(values[upper].real, values[upper].imag)])


TABLES = np.ascontiguousarray(_tables())
_DIFFERENTIATE, _INTO_EIGENBASIS, _OUT_OF_EIGENBASIS, _EIGENVALUES = range(4)
# Four complex numbers are held as their real parts, then their imaginary parts.
_SIGNS = np.array([[-1.0] * 4 + [1.0] * 4, [1.0] * 4 + [0.0] * 4])
_swap, _reals, _imags = shuffle([4, 5, 6, 7, 0, 1, 2, 3]), shuffle([0, 1, 2, 3] * 2), shuffle([4, 5, 6, 7] * 2)


@kernel
def _factor(
    inverses: Array, tables: Array, length: float, arrivals: float, departures: float, mu2: float, nu: float
) -> None:
    """The reciprocal pivots of each mode's tridiagonal system; `departures` is the rate at the first N."""
    count, width = inverses.shape[0], inverses.shape[1]
    sign, one = load(_SIGNS, 0), load(_SIGNS, 1)
    shift = load(tables, _EIGENVALUES * LANES) * splat(1 / length)
    for m in range(width):
        for k in range(count):
            down = departures + mu2 * (m - k) if m > 0 else 0.0
            pivot = fma(splat(k * nu + down + (arrivals if m < width - 1 else 0.0)), one, shift)
            if m > 0:
                pivot = fma(splat(-arrivals * down), load(inverses, k * width + m - 1), pivot)
            squares = pivot * pivot  # 1 / z is its conjugate over |z|²
            store(inverses, k * width + m, (splat(0.0) - pivot * sign) / (squares + _swap(squares, squares)))


@inlined
def _times(tables: Array, table: int, source: Array, m: int) -> Array:
    """Matrix number `table` times vector `m` of `source`."""
    at, row = LANES * m, LANES * table
    even, odd = splat_at(source, at) * load(tables, row), splat_at(source, at + 1) * load(tables, row + 1)
    for n in range(2, LANES, 2):
        even = fma(splat_at(source, at + n), load(tables, row + n), even)
        odd = fma(splat_at(source, at + n + 1), load(tables, row + n + 1), odd)
    return even + odd


@kernel
def _correct(
    k: int, stages: Array, start: Array, inverses: Array, work: Array, tables: Array, varying: Array, source: Array,
    constants: tuple[float, ...],
) -> float:  # fmt: skip
    """Correct mode k once, and return the largest ℓ1 size of the correction over the stages."""
    align_stack()
    width = start.shape[1]
    frozen_arrivals, frozen_departures, mu1, mu2, nu, scale, speed = constants
    arrivals, mandatory, departures, n = load(varying, 0), load(varying, 1), load(varying, 2), load(varying, 3)
    lower, here, higher = stages[k], stages[k + 1], stages[k + 2]  # a mode of zeros lies at each end
    zero, sign, offset = splat(0.0), load(_SIGNS, 0), k * width
    a, change = work[0], work[1]

    # The residual: J(N - 1) - J(N) - k ν a(N) - a'(N), in which the flux through the top is minus the source.
    up = splat(np.sqrt(k / scale))
    fed = mandatory * up  # the factors of a_{k-1}(N), a_{k-1}(N + 1) and a_{k+1}(N + 1) in J
    thinned = splat(mu2) * n * up
    back = splat((mu1 - mu2) * np.sqrt((k + 1) * scale))
    inflow, x = zero, zero
    for begin in range(0, width, _CHUNK):
        end = min(begin + _CHUNK, width)
        for m in range(begin, end):
            store(change, m - begin, (load(here, m) - splat_at(start, offset + m)) * splat(speed))
        for m in range(begin, end):
            value = load(here, m)
            if m < width - 1:
                down = fma(departures + splat(mu2 * (m + 1 - k)), load(here, m + 1), back * load(higher, m + 1))
                flux = fma(arrivals, value, fma(fed, load(lower, m), thinned * load(lower, m + 1))) - down
            else:
                flux = zero - load(source, k)
            slope = _times(tables, _DIFFERENTIATE, change, m - begin)
            store(change, m - begin, (inflow - flux) - fma(splat(k * nu), value, slope))
            inflow = flux
        # Into the eigenbasis, and forward elimination.
        for m in range(begin, end):
            y = fma(splat(frozen_arrivals), x, _times(tables, _INTO_EIGENBASIS, change, m - begin))
            inverse = load(inverses, offset + m)
            x = fma(_swap(y, y), _imags(inverse, inverse) * sign, y * _reals(inverse, inverse))  # y · inverse
            store(a, m, x)

    # Back substitution.
    for m in range(width - 2, -1, -1):
        inverse = load(inverses, offset + m) * splat(frozen_departures + mu2 * (m + 1 - k))
        x = fma(_swap(x, x), _imags(inverse, inverse) * sign, fma(x, _reals(inverse, inverse), load(a, m)))
        store(a, m, x)

    # Out of the eigenbasis.
    size = zero
    for m in range(width):
        correction = _times(tables, _OUT_OF_EIGENBASIS, a, m)
        store(here, m, load(here, m) + correction)
        size = size + magnitude(correction)
    largest = 0.0
    for stage in range(LANES):
        largest = max(largest, lane(size, stage))
    return largest if total(size) < np.inf else np.inf


@kernel
def converge(
    start: Array, space: Array, tables: Array, first: int, forcing: Array, source: Array, length: float,
    model: tuple[float, float, float, float], weights: Array, tol: float,
) -> tuple[float, int]:  # fmt: skip
    """Sweep until the weighted corrections still to come are within `tol`.

    `space[1 + k]` holds the stages of mode k, between two modes of zeros; then come work space and the pivots.
    `forcing` holds λ1, λ2 and n at the stages, `source[k]` what enters at the last N, and `model` μ1, μ2, ν and n̄.
    Returns the estimate of those corrections, which is infinite if the sweeps fail, and the number made.
    """
    count = len(start)
    mu1, mu2, nu, scale = model
    stages, work, inverses = space[: count + 2], space[count + 2 : count + 4], space[count + 4 :]
    varying = np.empty((4, LANES))
    arrivals = departures = 0.0
    for stage in range(LANES):
        lambda1, lambda2, n = forcing[0, stage], forcing[1, stage], forcing[2, stage]
        varying[0, stage] = lambda1 + lambda2
        varying[1, stage] = lambda1
        varying[2, stage] = mu1 * n + mu2 * (first - n)  # departures at the first N
        varying[3, stage] = n
        arrivals += QUADRATURE[1 + stage] * varying[0, stage]  # the rates are frozen at their means
        departures += QUADRATURE[1 + stage] * varying[2, stage]
    _factor(inverses, tables, length, arrivals, departures, mu2, nu)
    constants = (arrivals, departures, mu1, mu2, nu, scale, 1 / length)

    active, corrections = count, 0
    previous = np.inf  # the size of the last sweep's corrections
    to_come = 1.0  # the sum of those still to come, over that
    for _ in range(_MOST_SWEEPS):
        size, unsettled = 0.0, 1
        for k in range(active):
            change = weights[k] * _correct(k, stages, start, inverses, work, tables, varying, source, constants)
            size = max(size, change)
            if change * min(to_come, 1.0) > tol:
                unsettled = k + 1
        corrections += active
        active = unsettled  # the higher modes weigh least, and settle first
        if not size < _DIVERGED:
            break
        if size < _ROUNDED or previous / 2 < size < _NEARLY_ROUNDED:
            return 0.0, corrections
        ratio = min(size / previous, _SLOWEST_RATIO) if previous < np.inf else _FIRST_RATIO
        to_come = _MARGIN * ratio / (1 - ratio)
        if size * to_come <= tol:
            return size * to_come, corrections
        previous = size
    return np.inf, corrections
