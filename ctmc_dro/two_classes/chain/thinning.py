"""The survivors of a start plus Poisson arrivals, by sums of positive terms, so that far tails keep their digits.

A start has `masses[d]` on the count `fewest + d`. After an `exposure` νt each person is left with chance exp(-νt).
"""

import math

import numpy as np

from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import kernel

_TINY = math.exp(-NEGLIGIBLE)
_FLOOR = 1e-150  # added to keep terms from becoming denormal, and slow
_FULL, _FIRST_RENTED, _WITHIN, _WITHIN_MEAN, _RENTED, _RENTED_MEAN = range(6)  # of `mandatory.Split`


@kernel
def _from_ratios(mean: float, variance: float, rate: float, odds: float, trials: int) -> tuple[int, Array]:
    """The law with p(k + 1) / p(k) = (rate + odds · (trials - k)) / (k + 1), from its least count on.

    That is Poisson's where `odds` is zero, and the binomial where `rate` is.
    """
    reach = int(math.sqrt(2 * NEGLIGIBLE * variance) + NEGLIGIBLE)  # Bernstein's inequality
    mode = int(mean + 0.5)
    first = max(mode - reach, 0)
    masses = np.zeros(mode + reach + 1 - first)
    masses[mode - first] = 1.0
    high = low = mode
    while high < mode + reach and masses[high - first] > _TINY:
        masses[high + 1 - first] = masses[high - first] * ((rate + odds * (trials - high)) / (high + 1))
        high += 1
    while low > first and masses[low - first] > _TINY:
        masses[low - 1 - first] = masses[low - first] * (low / (rate + odds * (trials - low + 1)))
        low -= 1
    kept = masses[low - first : high + 1 - first]
    return low, kept * (1 / kept.sum())


@kernel
def _convolve(first: Array, second: Array) -> Array:
    result = np.zeros(len(first) + len(second) - 1)
    for shift in range(len(first)):
        target, weight = result[shift:], first[shift]
        for k in range(len(second)):
            target[k] += weight * second[k]
    return result


@kernel
def _survivors(fewest: int, masses: Array, exposure: float) -> tuple[int, Array]:
    """The coefficients of (q + p z)^fewest · Σ_d masses[d] (q + p z)^d, the sum by Horner's rule."""
    stay, leave = math.exp(-exposure), -math.expm1(-exposure)
    if leave < _TINY:
        return fewest, masses.copy()
    extra, spare = np.zeros(len(masses) + 1), np.zeros(len(masses) + 1)  # the polynomial so far, and the next
    length = 0
    for mass in masses[::-1]:
        shifted, target = extra[1:], spare[1:]
        for k in range(length):
            target[k] = leave * shifted[k] + stay * extra[k] + _FLOOR
        spare[0] = leave * extra[0] + mass
        if length and spare[length] < _TINY * _TINY:  # the degree does not grow by a negligible term
            spare[length] = 0.0
        else:
            length += 1
        extra, spare = spare, extra
    first, binomial = _from_ratios(fewest * stay, fewest * stay * leave, 0.0, stay / leave, fewest)
    return first, _convolve(extra[:length], binomial)


def law(fewest: int, masses: Array, exposure: float, arrived: float) -> tuple[int, Array]:
    """The least count, and the probabilities from there on, where `arrived` is the mean of the arrivals."""
    first, survivors = _survivors(fewest, masses, exposure)
    more, arrivals = _from_ratios(arrived, arrived, arrived, 0.0, 0)
    return first + more, _convolve(survivors, arrivals)


@kernel
def splits(fewest: int, masses: Array, exposure: Array, arrived: Array, beds: int) -> Array:
    """The fields of `mandatory.Split` as [field, time], without forming the whole convolution."""
    result = np.zeros((_RENTED_MEAN + 1, len(exposure)))
    for time in range(len(exposure)):
        first, survivors = _survivors(fewest, masses, exposure[time])
        more, arrivals = _from_ratios(arrived[time], arrived[time], arrived[time], 0.0, 0)
        room = beds - first - more  # survivors[k] and arrivals[j] fit in the beds if k + j ≤ room
        for k in range(len(survivors)):
            if 0 <= room - k < len(arrivals):
                result[_FULL, time] += survivors[k] * arrivals[room - k]
            if 0 <= room + 1 - k < len(arrivals):
                result[_FIRST_RENTED, time] += survivors[k] * arrivals[room + 1 - k]

        mass = moment = 0.0  # of the arrivals that fit: more do as k falls
        j = 0
        for k in range(len(survivors) - 1, -1, -1):
            while j < len(arrivals) and k + j <= room:
                mass += arrivals[j]
                moment += (more + j) * arrivals[j]
                j += 1
            result[_WITHIN, time] += survivors[k] * mass
            result[_WITHIN_MEAN, time] += survivors[k] * (moment + (first + k) * mass)

        mass = moment = 0.0  # of those that do not
        j = len(arrivals) - 1
        for k in range(len(survivors)):
            while j >= 0 and k + j > room:
                mass += arrivals[j]
                moment += (more + j) * arrivals[j]
                j -= 1
            result[_RENTED, time] += survivors[k] * mass
            result[_RENTED_MEAN, time] += survivors[k] * (moment + (first + k) * mass)
    return result
