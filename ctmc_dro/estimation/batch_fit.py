"""Batches, told from a rate that drifts by whether one day's excess of arrivals foretells the next.

With daily counts x and their means m, let c_k = Σ (x_t - m_t)(x_{t+k} - m_{t+k}) / Σ √(m_t m_{t+k}). Single Poisson
arrivals have c_0 = 1, and batches of the size b have c_0 = E[b²] / E[b], their *dispersion*. Both leave c_1 and c_2 at
zero. A drifting rate raises all three, and its part of c_0 is taken to be c_1² / c_2, as if it faded geometrically.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ctmc_dro.model.groups import LARGEST_BATCH
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import TINY, Array, poisson

SINGLY = (1.0,)
DEVIATIONS = 3.0  # standard errors, beyond which a difference is not put down to chance
_FEWEST_DAYS = 28
_HARMONICS = 2  # beside the months, so that a smooth season does not look like a drift within each
_ROUNDS = 12  # of Fisher's scoring, for the daily means
_FASTEST_FADING = 0.5  # of a drift, in a day. One that is faster cannot be told from batches
_NOISE_OF_A_DRIFT = 2.0  # on the standard error of c_0, once a drift's part is taken out of it
_LEAST_DISPERSION = 1.05  # less changes no result much, and would slow every solve
_MOST_TIES = 0.02  # arrivals in a tick of the log's clock, up to which those who share one came together
_SLIGHT = 0.005  # of the dispersion. The largest sizes are dropped if they add less, for they slow every solve
_RAREST_SIZE = 1e-3  # the chance of the sizes that a fitted law leaves out


class Daily(NamedTuple):
    """The `dispersion` that batches cause, with its standard `error`; and the part of c_0 that is a `drift`.

    `by_weekday` is the coefficient of variation of the rate over the days of the week, beyond chance.
    """

    dispersion: float = 1.0
    error: float = math.inf
    drift: float = 0.0
    by_weekday: float = 0.0


def _means(counts: Array, exposure: Array, design: Array) -> Array:
    """By Poisson regression. The `exposure` of a day is the share of its arrivals that could be admitted."""
    means = (counts + exposure * counts.sum() / exposure.sum()) / 2 + TINY**0.25
    for _ in range(_ROUNDS):
        roots, working = np.sqrt(means), np.log(means / exposure) + counts / means - 1
        means = exposure * np.exp(design @ np.linalg.lstsq(design * roots[:, None], working * roots, rcond=None)[0])
    return means


def daily(counts: Array, exposure: Array, months: Array | None) -> Daily:
    """Of consecutive days. Their means follow the weekday, and the seasons too if their `months` are given."""
    days, exposure = np.arange(len(counts)), np.maximum(exposure, 1e-6)
    if len(counts) < _FEWEST_DAYS:
        return Daily()
    slow = [np.ones(len(days))]
    if months is not None:
        angles = 2 * np.pi * np.outer(np.arange(1, _HARMONICS + 1), days) / DAYS
        slow = [*(months == np.unique(months)[:, None]), *np.cos(angles), *np.sin(angles)]
    design = np.transpose([*slow, *(days % 7 == np.arange(1, 7)[:, None])]).astype(float)
    means = _means(counts, exposure, design)
    excess, roots, size = counts - means, np.sqrt(means), means.sum() ** 2 / (means @ means)  # the days that count
    c0, c1, c2 = (excess[k:] @ excess[: len(days) - k] / (roots[k:] @ roots[: len(days) - k] + TINY) for k in range(3))
    c0 /= max(1 - design.shape[1] / size, 1 / 2)  # fitting the means takes some of the excess with it
    c1, c2 = (c + c0 * len(slow) / size for c in (c1, c2))
    error = c0 * math.sqrt(2 / size + c0 / counts.sum())

    weekly = np.bincount(days % 7, counts) / np.bincount(days % 7, exposure)
    by_weekday = math.sqrt(max(weekly.var() / weekly.mean() ** 2 - DEVIATIONS * 7 * c0 / counts.sum(), 0.0))
    if c1 <= 0 or c1 + c2 < DEVIATIONS * c0 * math.sqrt(2 / size):
        return Daily(c0, error, 0.0, by_weekday)
    drift = c1 / min(max(c2 / c1, _FASTEST_FADING), 1.0)
    return Daily(c0 - drift, _NOISE_OF_A_DRIFT * error, drift, by_weekday)


def dispersion_of(chances: Array | tuple[float, ...]) -> float:
    sizes = np.arange(1, len(chances) + 1)
    return float(sizes**2 @ chances / (sizes @ chances))


def _as_law(weights: Array) -> tuple[float, ...]:
    """To six decimals, which sum to one."""
    chances = np.trim_zeros(np.round(weights / weights.sum(), 6), "b")
    chances[np.argmax(chances)] += 1 - chances.sum()
    return tuple(np.round(chances, 6).tolist())


def of_ties(sizes: Array, a_tick: float) -> tuple[float, ...] | None:
    """From the `sizes` of the sets who share a time. None if too many arrive in `a_tick` of the clock to tell."""
    if a_tick > _MOST_TIES or not len(sizes):
        return None
    counts = np.bincount(np.minimum(sizes, LARGEST_BATCH))[1:].astype(float)
    least = (1 - _SLIGHT) * dispersion_of(counts)
    law = _as_law(next(counts[:k] for k in np.flatnonzero(counts) + 1 if dispersion_of(counts[:k]) >= least))
    return law if dispersion_of(law) > _LEAST_DISPERSION + DEVIATIONS * a_tick else SINGLY


def _with_dispersion(dispersion: float) -> tuple[float, ...]:
    """One person and a Poisson number of companions. The counts tell no more of the law than its dispersion."""

    def weights(mean: float, count: int = LARGEST_BATCH) -> Array:
        return poisson.pmf(np.arange(count), mean)

    def mean_for(count: int) -> float:
        wanted = min(dispersion, dispersion_of(weights(LARGEST_BATCH, count)))
        return optimize.brentq(lambda mean: dispersion_of(weights(mean, count)) - wanted, 1e-9, LARGEST_BATCH)

    count = min(int(np.sum(1 - np.cumsum(weights(mean_for(LARGEST_BATCH))) > _RAREST_SIZE)) + 1, LARGEST_BATCH)
    return _as_law(weights(mean_for(count), count))


def batch_law(ties: tuple[float, ...] | None, days: Daily) -> tuple[float, ...]:
    """That of the `ties`, if the daily counts bear it out. They do not where, say, all are booked in at seven."""
    if ties and abs(dispersion_of(ties) - days.dispersion) <= DEVIATIONS * days.error:
        return ties
    return (
        _with_dispersion(days.dispersion)
        if days.dispersion > max(1 + DEVIATIONS * days.error, _LEAST_DISPERSION)
        else SINGLY
    )
