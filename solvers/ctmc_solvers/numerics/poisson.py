"""The Poisson law, accurate far into its tails and at large means.

The mass function uses the saddle-point form  log p(k) = -D(k) - log(2πk)/2 - S(k),  with the deviance
D(k) = k log(k/μ) + μ - k and Stirling's remainder S, so that no large logarithms cancel.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ctmc_solvers.core.types import Array

# S(k) = log k! - (k + ½) log k + k - log(2π)/2 is tabled up to where four terms of Stirling's series give 16 digits.
_TABLED = 32
_STIRLING = np.array([0.0] + [math.lgamma(k) - (k - 0.5) * math.log(k) + k for k in range(1, _TABLED)])
_STIRLING -= 0.5 * math.log(2 * math.pi)

# From 4.5 deviations above the mean SciPy sums a series of limited length, which at a count of 2e6 is off by 1e-9.
_LARGE_COUNT = 200_000
_FAR_DEVIATIONS = 4.0
_FRACTION_TERMS = 40  # enough for 16 digits at that distance

_OVERLOAD_DEVIATIONS = 6  # from which Erlang's formula is a continued fraction
_OVERLOAD_TERMS = 24  # enough for 16 digits there

SMALLEST_MEAN = 1e-200  # stands in for a mean of zero in a logarithm
_LEAST_DEPTH = 1e-3  # at zero, Newton's step in `span` would divide by zero
_NEWTON_STEPS = 3  # each gives a valid range; more would not change a whole count


def log_pmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """log P(X = count), for whole counts from 0."""
    count = np.asarray(count)
    mean = np.asarray(mean, dtype=float)
    k = np.maximum(count, 1.0)
    x = 1 / (k * k)
    series = (1 / 12 - x * (1 / 360 - x * (1 / 1260 - x / 1680))) / k  # Stirling's
    tabled = _STIRLING[np.minimum(k, _TABLED - 1).astype(int)]
    remainder = np.where(k < _TABLED, tabled, series)
    with np.errstate(divide="ignore", over="ignore"):
        deviance = k * np.log1p((k - mean) / mean) - (k - mean)
    return np.where(count == 0, -mean, -deviance - 0.5 * np.log(2 * np.pi * k) - remainder)


def pmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """P(X = count)."""
    return np.exp(log_pmf(count, mean))


def _far_tail(count: Array, mean: Array) -> Array:
    """P(X ≥ a) = a p(a) / (a - μ + μ / (a + 1 - μ + 2μ / (a + 2 - μ + …))), for a count a well above the mean μ."""
    fraction = count + _FRACTION_TERMS - mean
    for k in range(_FRACTION_TERMS, 0, -1):
        fraction = count + (k - 1) - mean + k * mean / fraction
    return count * pmf(count, mean) / fraction


def _tail(count: ArrayLike, mean: ArrayLike, upper: bool) -> Array:
    """P(X ≥ count) if `upper`, else P(X < count), as incomplete gamma functions."""
    count, mean = np.broadcast_arrays(count, mean)
    gamma = special.gammainc if upper else special.gammaincc
    result = np.where(count <= 0, float(upper), gamma(np.maximum(count, 1), mean))
    if count.max(initial=0) > _LARGE_COUNT:
        far = (count > _LARGE_COUNT) & (count - mean > _FAR_DEVIATIONS * np.sqrt(np.abs(count)))
        tail = _far_tail(count[far], mean[far])
        result[far] = tail if upper else 1 - tail
    return result


def at_least(count: ArrayLike, mean: ArrayLike) -> Array:
    """P(X ≥ count)."""
    return _tail(count, mean, upper=True)


def at_most(count: ArrayLike, mean: ArrayLike) -> Array:
    """P(X ≤ count)."""
    return _tail(np.add(count, 1), mean, upper=False)


def mean_excess(count: int | Array, mean: ArrayLike) -> Array:
    """E[(X - count)⁺] = μ P(X ≥ count) - count · P(X > count)."""
    return mean * at_least(count, mean) - count * at_least(count + 1, mean)


def span(mean: ArrayLike, depth: ArrayLike) -> tuple[Array, Array]:
    """The first and last count of a range that leaves at most exp(-depth) on each side.

    By Chernoff's bound, the tail beyond k is at most exp(-D(k)). Below the mean, D(k) ≥ (μ - k)² / 2μ.
    """
    mean, depth = np.broadcast_arrays(np.asarray(mean, dtype=float), np.maximum(depth, _LEAST_DEPTH))
    positive = np.maximum(mean, SMALLEST_MEAN)
    high = positive + depth / 3 + np.sqrt(depth**2 / 9 + 2 * positive * depth)  # Bernstein's inequality
    for _ in range(_NEWTON_STEPS):  # on D(k) = depth. D is convex, so they stay on the safe side
        slope = np.log(high / positive)
        high = high - (high * slope + positive - high - depth) / slope
    low = np.maximum(np.floor(mean - np.sqrt(2 * mean * depth)), 0)
    high = np.where(mean > 0, np.ceil(high), 0)
    return low.astype(np.int64), high.astype(np.int64)


def ends(mean: float, depth: float) -> tuple[int, int]:
    """`span` of one mean."""
    low, high = span(mean, depth)
    return int(low), int(high)


def erlang_loss(servers: ArrayLike, load: ArrayLike) -> Array:
    """Erlang's loss probability P(X = servers) / P(X ≤ servers), with X Poisson of mean `load`.

    Deep in overload both terms underflow. There, with c servers and load a, it is the continued fraction
    (a - c + c / (a - c + 2 + 2 (c - 1) / (a - c + 4 + …))) / a  of the incomplete gamma function.
    """
    servers, load = np.broadcast_arrays(np.asarray(servers, dtype=float), np.asarray(load, dtype=float))
    deep = load - servers > _OVERLOAD_DEVIATIONS * np.sqrt(load)
    result = np.empty(load.shape)
    result[~deep] = pmf(servers[~deep], load[~deep]) / at_most(servers[~deep], load[~deep])
    c, a = servers[deep], load[deep]
    fraction = a - c + 2 * _OVERLOAD_TERMS
    for k in range(_OVERLOAD_TERMS, 0, -1):
        fraction = a - c + 2 * (k - 1) + k * np.maximum(c - k + 1, 0) / fraction
    result[deep] = fraction / a
    return result
