"""The collocation equations of one step, solved by sweeps over the modes.

The eight stages of an unknown are one vector. A sweep is a defect correction, a mode at a time: the residual is
exact, and the correction comes from the mode's own tridiagonal system with the rates frozen. In the eigenbasis of
the differentiation matrix that system splits into four complex ones, which are solved side by side.
"""

import numpy as np

from ctmc_dro.exact.spectral.radau import QUADRATURE, STAGES
from ctmc_dro.exact.spectral.stage_algebra import (
    DIFFERENTIATE,
    EIGENVALUES,
    INTO_EIGENBASIS,
    OUT_OF_EIGENBASIS,
    SIGNS,
    imaginaries,
    product,
    reals,
    reciprocal,
    swapped,
    times,
)
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import align_stack, fma, kernel, lane, load, magnitude, splat, splat_at, store, total

_MOST_SWEEPS = 40
_CHUNK = 48  # values of N that go through several loops while they are in the first-level cache
_DIVERGED = 1e3  # a correction this large, for a law of mass one
_ROUNDED, _NEARLY_ROUNDED = 1e-15, 1e-13  # a correction is rounding below the first, and below the second if it stalls
_SLOWEST_RATIO, _FIRST_RATIO = 0.9, 0.5  # limit and first guess of the ratio of one correction to the last
_MARGIN = 3.0  # on the sum of the corrections still to come, because the ratio is rough at first

Constants = tuple[float, float, float, float, float]  # μ1, μ2, ν, n̄ and s - r


@kernel
def factor(
    inverses: Array, tables: Array, length: float, frozen: tuple[float, float, float], gate: int, mu2: float, nu: float
) -> None:
    """The reciprocal pivots of each mode's tridiagonal system, for the rates that are `frozen`."""
    arrivals, mandatory, departures = frozen
    count, width = inverses.shape[0], inverses.shape[1]
    one = load(SIGNS, 1)
    shift = load(tables, EIGENVALUES * STAGES) * splat(1 / length)
    for m in range(width):
        rising, rising_below = (arrivals if m < gate else mandatory), (arrivals if m <= gate else mandatory)
        for k in range(count):
            down = departures + mu2 * (m - k) if m > 0 else 0.0
            pivot = fma(splat(k * nu + down + (rising if m < width - 1 else 0.0)), one, shift)
            if m > 0:
                pivot = fma(splat(-rising_below * down), load(inverses, k * width + m - 1), pivot)
            store(inverses, k * width + m, reciprocal(pivot))


@kernel
def _correct(
    k: int, stages: Array, start: Array, inverses: Array, work: Array, tables: Array, varying: Array, source: Array,
    frozen: tuple[float, float, float], gate: int, model: Constants, speed: float,
) -> float:  # fmt: skip
    """Correct mode k once, and return the largest ℓ1 size of the correction over the stages."""
    align_stack()
    width = start.shape[1]
    frozen_arrivals, frozen_mandatory, frozen_departures = frozen
    mu1, mu2, nu, scale, _ = model
    arrivals, mandatory, departures, n = load(varying, 0), load(varying, 1), load(varying, 2), load(varying, 3)
    lower, here, higher = stages[k], stages[k + 1], stages[k + 2]  # a mode of zeros lies at each end
    zero, sign, offset = splat(0.0), load(SIGNS, 0), k * width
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
                rising = arrivals if m < gate else mandatory
                flux = fma(rising, value, fma(fed, load(lower, m), thinned * load(lower, m + 1))) - down
            else:
                flux = zero - load(source, k)
            slope = times(tables, DIFFERENTIATE, change, m - begin)
            store(change, m - begin, (inflow - flux) - fma(splat(k * nu), value, slope))
            inflow = flux
        # Into the eigenbasis, and forward elimination.
        for m in range(begin, end):
            y = fma(
                splat(frozen_arrivals if m <= gate else frozen_mandatory),
                x,
                times(tables, INTO_EIGENBASIS, change, m - begin),
            )
            x = product(y, load(inverses, offset + m))
            store(a, m, x)

    # Back substitution.
    for m in range(width - 2, -1, -1):
        inverse = load(inverses, offset + m) * splat(frozen_departures + mu2 * (m + 1 - k))
        x = fma(swapped(x, x), imaginaries(inverse, inverse) * sign, fma(x, reals(inverse, inverse), load(a, m)))
        store(a, m, x)

    # Out of the eigenbasis.
    size = zero
    for m in range(width):
        correction = times(tables, OUT_OF_EIGENBASIS, a, m)
        store(here, m, load(here, m) + correction)
        size = size + magnitude(correction)
    largest = 0.0
    for stage in range(STAGES):
        largest = max(largest, lane(size, stage))
    return largest if total(size) < np.inf else np.inf


@kernel
def rates_of_step(forcing: Array, first: int, model: Constants) -> tuple[Array, tuple[float, float, float], int]:
    """From λ1, λ2 and n at the stages: λ1 + λ2, λ1, the departures at the first N, and n; the means of those three
    rates, at which they are frozen; and the `gate`, the first column in which class 2 is blocked."""
    mu1, mu2, _, _, threshold = model
    varying = np.empty((4, STAGES))
    arrivals = mandatory = departures = 0.0
    for stage in range(STAGES):
        lambda1, lambda2, n = forcing[0, stage], forcing[1, stage], forcing[2, stage]
        varying[0, stage] = lambda1 + lambda2
        varying[1, stage] = lambda1
        varying[2, stage] = mu1 * n + mu2 * (first - n)
        varying[3, stage] = n
        arrivals += QUADRATURE[1 + stage] * varying[0, stage]
        mandatory += QUADRATURE[1 + stage] * varying[1, stage]
        departures += QUADRATURE[1 + stage] * varying[2, stage]
    return varying, (arrivals, mandatory, departures), int(threshold) - first


@kernel
def still_to_come(size: float, previous: float) -> float:
    """The sum of all later corrections, over the `size` of this one, if they go on falling geometrically.

    The `previous` size is infinite in the first sweep.
    """
    ratio = min(size / previous, _SLOWEST_RATIO) if previous < np.inf else _FIRST_RATIO
    return _MARGIN * ratio / (1 - ratio)


@kernel
def converge(
    start: Array, space: Array, tables: Array, first: int, forcing: Array, source: Array, length: float,
    model: Constants, weights: Array, tol: float,
) -> tuple[float, int]:  # fmt: skip
    """Sweep until the weighted corrections still to come are within `tol`.

    `space[1 + k]` holds the stages of mode k, between two modes of zeros; then come work space and the pivots.
    `forcing` holds λ1, λ2 and n at the stages, and `source[k]` what enters at the last N.
    Returns the estimate of those corrections, which is infinite if the sweeps fail, and the number made.
    """
    count = len(start)
    _, mu2, nu, _, _ = model
    stages, work, inverses = space[: count + 2], space[count + 2 : count + 4], space[count + 4 :]
    varying, frozen, gate = rates_of_step(forcing, first, model)
    factor(inverses, tables, length, frozen, gate, mu2, nu)

    active, corrections = count, 0
    previous = np.inf  # the size of the last sweep's corrections
    to_come = 1.0  # the sum of those still to come, over that
    for _ in range(_MOST_SWEEPS):
        size, unsettled = 0.0, 1
        for k in range(active):
            moved = _correct(k, stages, start, inverses, work, tables, varying, source, frozen, gate, model, 1 / length)
            change = weights[k] * moved
            size = max(size, change)
            if change * min(to_come, 1.0) > tol:
                unsettled = k + 1
        corrections += active
        active = unsettled  # the higher modes weigh least, and settle first
        if not size < _DIVERGED:
            break
        if size < _ROUNDED or previous / 2 < size < _NEARLY_ROUNDED:
            return 0.0, corrections
        to_come = still_to_come(size, previous)
        if size * to_come <= tol:
            return size * to_come, corrections
        previous = size
    return np.inf, corrections
