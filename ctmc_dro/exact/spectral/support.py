"""The range of N for a coming step: where the law is, and where it may drift and spread. The step checks it."""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.model.pool import Pool
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import kernel

DEVIATIONS = 7.0  # a normal law leaves 1e-12 beyond them
_MARGIN = 1.1  # on the drift and spread
_SPARE, _SPARE_SHARE = 8, 0.04  # added at each end: so many values, and this share of the range
_TAIL_SCALES, _EDGE_VALUES = 50, 2  # a tail falls by a factor e in about a fiftieth of the range, and two values more


def cut_off(law: Array, start: int, first: int, last: int) -> float:
    """The mass of a law of N from `start` on that lies outside the range from `first` to `last`."""
    sizes = np.abs(law)
    return float(sizes[: max(first - start, 0)].sum() + sizes[last + 1 - start :].sum())


def with_mass(modes: Array, mass: float, masses: Array | float = 1.0) -> Array:
    """Set the sum of mode 0 times the `masses`, in place. The mass can be zero, so nothing is divided by it."""
    sizes = np.abs(modes[0])
    if (size := (sizes * masses).sum()) > 0:
        modes[0] += (mass - (modes[0] * masses).sum()) / size * sizes
    return modes


def spare(width: int) -> float:
    """The margin at each end of a range, besides those for drift and spread."""
    return _SPARE + _SPARE_SHARE * width


def held_back(at_ends: float, width: int) -> float:
    """An estimate of the mass that would have passed the ends of a range, from the probability at them."""
    return at_ends * (_EDGE_VALUES + width / _TAIL_SCALES)


@kernel
def outline(modes: Array, weights: Array, allowed: float) -> tuple[int, int, float, float]:
    """The first and last column that leave only `allowed` beyond them, and the mean and variance of the column."""
    count, width = modes.shape
    sizes = np.zeros(width)
    for k in range(count):
        for m in range(width):
            sizes[m] += weights[k] * abs(modes[k, m])
    high, beyond = width - 1, sizes[-1]
    while high > 0 and beyond < allowed:
        high -= 1
        beyond += sizes[high]
    if beyond < allowed:  # nearly all is in rented beds, and will come back at the top
        return width - 1, width - 1, width - 1.0, 0.0
    low, beyond = 0, sizes[0]
    while low < high and beyond < allowed:
        low += 1
        beyond += sizes[low]
    # What the modes lack of mass one is in rented beds, and counts as at the top.
    depth = square = 0.0
    for m in range(width):
        depth += modes[0, m] * (width - 1 - m)
        square += modes[0, m] * (width - 1 - m) ** 2
    return low, high, width - 1 - depth, max(square - depth**2, 0.0)


@kernel
def _reach(
    forcing: Array, length: float, mean: float, variance: float, mu1: float, mu2: float, beds: int, dispersion: float
) -> tuple[float, float, float]:
    """How far the law's ends may move down and up, were there beds for all; and how much of that is spread."""
    moved = down = up = spread = 0.0
    for node in range(1, len(radau.NODES)):
        arrivals = forcing[0, node] + forcing[1, node]
        n = min(forcing[2, node], beds)
        departures = mu1 * n + mu2 * max(mean - n, 0.0)
        moved += (radau.NODES[node] - radau.NODES[node - 1]) * length * (arrivals - departures)
        # The variance grows by one with each event, but not beyond a Poisson law's.
        events = (arrivals + departures) * length * radau.NODES[node]
        gained = min(dispersion * events, max(dispersion * (mean + max(moved, 0.0)) - variance, 0.0))
        spread = max(spread, DEVIATIONS * (math.sqrt(variance + gained) - math.sqrt(variance)))
        down = max(down, spread - moved)
        up = max(up, spread + moved)
    return down, up, spread


class Pace(NamedTuple):
    """What moves N in a step: λ1, λ2 and n as `known[:, node]`; μ1 and μ2; and P(Q1 > s) at its greatest.

    Batches multiply variances by about the `dispersion`.
    """

    known: Array
    length: float
    exit_rates: tuple[float, float]
    rented: float
    dispersion: float = 1.0


def support(
    pool: Pool, start: int, modes: Array, pace: Pace, weights: Array, allowed: float, stretch: float
) -> tuple[int, int]:
    """The first and last N, for `modes[k, N - start]`.

    `allowed` is the mass that may be cut off each end; `stretch` widens the margins.
    """
    low, high, mean, variance = outline(modes, weights, allowed)
    known, centre, beds = pace.known.copy(), start + mean, pool.beds
    down, up, spread = _reach(known, pace.length, centre, variance, *pace.exit_rates, beds, pace.dispersion)
    if (threshold := beds - int(pool.reserves[~pool.mandatory].min(initial=beds))) < beds:
        known[1] = 0.0  # within a reserve, only class 1 arrives
        _, within, _ = _reach(known, pace.length, max(centre, threshold), 0.0, *pace.exit_rates, beds, pace.dispersion)
        up = min(up, max(threshold - start - high, 0) + within)
    down = min(_MARGIN * down, 2 * (high - low) + spread)  # a step that moves further is too long anyway
    up = min(_MARGIN * up, sum(pool.ceilings))
    first = max(int(start + low - stretch * (spare(high - low) + down)), 0)
    last = min(int(start + high + stretch * (spare(high - low) + up)), beds)
    return first, beds if pace.rented > allowed else last
