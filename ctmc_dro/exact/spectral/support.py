"""The range of N for a coming step: where the law is, and where it may drift and spread. The step checks it."""

import math

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.forcing import WHOLE, Forcing
from ctmc_dro.exact.spectral.modes import Modes
from ctmc_dro.model.rates import Rates
from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.types import Array

_DEVIATIONS = 7.0  # a normal law leaves 1e-12 beyond them
_MARGIN = 1.1  # on the drift and spread
_SPARE, _SPARE_SHARE = 8, 0.04  # added at each end: so many values, and this share of the range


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
    forcing: Array, length: float, mean: float, variance: float, mu1: float, mu2: float, beds: int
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
        gained = min(events, max(mean + max(moved, 0.0) - variance, 0.0))
        spread = max(spread, _DEVIATIONS * (math.sqrt(variance + gained) - math.sqrt(variance)))
        down = max(down, spread - moved)
        up = max(up, spread + moved)
    return down, up, spread


def support(
    rates: Rates, modes: Modes, forcing: Forcing, weights: Array, allowed: float, stretch: float
) -> tuple[int, int]:
    """The first and last N. `allowed` is the mass that may be cut off each end; `stretch` widens the margins."""
    low, high, mean, variance = outline(modes.fine, weights, allowed)
    known, centre = forcing.rates[:, WHOLE].copy(), modes.first + mean
    down, up, spread = _reach(known, forcing.length, centre, variance, rates.mu1, rates.mu2, rates.beds)
    if rates.reserve:  # within it, only class 1 arrives
        known[1] = 0.0
        _, within, _ = _reach(
            known, forcing.length, max(centre, rates.threshold), 0.0, rates.mu1, rates.mu2, rates.beds
        )
        up = min(up, max(rates.threshold - modes.first - high, 0) + within)
    spare = _SPARE + _SPARE_SHARE * (high - low)
    down = min(_MARGIN * down, 2 * (high - low) + spread)  # a step that moves further is too long anyway
    up = min(_MARGIN * up, sum(rates.ceilings))
    first = max(int(modes.first + low - stretch * (spare + down)), 0)
    last = min(int(modes.first + high + stretch * (spare + up)), rates.beds)
    return first, rates.beds if forcing.split.rented.max() > allowed else last
