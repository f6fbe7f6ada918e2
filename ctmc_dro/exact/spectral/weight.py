"""The weight for which each level's polynomials in Q1 are orthonormal. The nearer it is to the true law of Q1 at that
level, the fewer of them are needed.

It is φ(i), the Poisson law of Q1, on 0 ≤ i ≤ N. Where class 2 is much the faster, that class settles while Q1 stands
still, to its own Poisson law ψ cut off at the beds that are left. The weight is then φ(i) ψ(N - i) / Ψ(s - i), with
Ψ the distribution function of ψ. That is also the true law, at any speeds, while the beds are mostly free.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ctmc_solvers.kit.core import TINY, Array

MIDDLE = 3  # the stage nearest to the middle of a step
_DEPTH, _DEPTH_A_DEGREE = 30.0, 3.0  # a weight is kept down to exp(-depth) of its peak
_POINTS_A_DEVIATION, _POINTS_A_DEGREE = 2.5, 0.08
_GRADING = 6  # near Q2 = 0, where a weight may be cut off, the grid's step is at most this part of Q2
_LARGEST_EXPONENT = 150.0


class SettledWeight(NamedTuple):
    """ψ(Y) is the Poisson law of the mean `loads[stage]` + `extra`, at Y + `extra`. Class 2 is blocked from `limit` on.

    The `extra` widens it, as the arrivals and departures of class 1 do while the beds are nearly full.
    """

    loads: Array
    extra: float
    limit: int


class RootFactor(NamedTuple):
    """The root of a function at each stage, as its logarithm at the middle one and each one's ratio to that."""

    logs: Array
    ratios: Array

    @classmethod
    def of(cls, logs: Array, centre: int) -> "RootFactor":
        """From the function's `logs[point, stage]`. Each stage is scaled to be the same at the point `centre`."""
        apart = logs - logs[:, MIDDLE, None]
        apart -= apart[centre]
        return cls(logs[:, MIDDLE] / 2, np.exp(np.clip(apart / 2, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)))


class Weight(NamedTuple):
    """The product of a factor `of_first`, for each i from `lowest` on, and one `of_second`, at these values of Q2.

    Points where its root is below exp(-`depth`) of a level's largest do not count.
    """

    lowest: int
    of_first: RootFactor
    others: Array
    of_second: RootFactor
    depth: float

    def at(self, levels: Array, counts: Array) -> Array:
        """[level, i], at the middle stage and with a peak of one. It must have every value of Q2."""
        others = levels[:, None] - counts
        logs = self.of_first.logs[counts - self.lowest] + self.of_second.logs[np.maximum(others, 0)]
        logs[others < 0] = -np.inf
        logs -= logs.max(axis=1, keepdims=True, initial=-1 / TINY)
        return np.exp(2 * logs) * (logs > -self.depth)


def graded_grid(most: int, step: int) -> tuple[Array, Array]:
    """The values of Q2 at which a weight is taken, and the share of the lattice that each stands for."""
    graded = [0]
    while graded[-1] < min(_GRADING * step, most):
        graded.append(graded[-1] + max(graded[-1] // _GRADING, 1))
    points = np.concatenate([graded, np.arange(graded[-1] + step, most + 2 * step, step)])
    return points, np.gradient(points)


def _log_poisson(counts: Array, means: Array, shifts: Array | float = 0.0) -> Array:
    """At the counts plus the `shifts`, as [count, stage], but for a constant at each stage."""
    counts = counts[:, None] + (shifts if np.any(shifts) else 0.0)
    return counts * np.log(means) - special.gammaln(counts + 1)


def _log_mandatory(counts: Array, means: Array, dispersion: float, shifts: Array) -> Array:
    """The same for φ. With batches, a negative binomial law stands for it, of about the right variance."""
    if dispersion == 1:
        return _log_poisson(counts, means, shifts)
    counts, size = counts[:, None] + (shifts if np.any(shifts) else 0.0), means[MIDDLE] / (dispersion - 1)
    return special.gammaln(counts + size) - special.gammaln(counts + 1) - counts * np.log1p(size / means)


def weight(
    means: Array,
    dispersion: float,
    settled: SettledWeight | None,
    first: int,
    last: int,
    degrees: int,
    shifts: Array,
    is_exact: bool = False,
) -> Weight:
    """For the levels from `first` to `last`, where Q1 has these `means`, and variances `dispersion` times those.

    In a moving frame, the levels and each class's numbers are those less the `shifts[class, stage]`.
    One that `is_exact` has every value of Q2.
    """
    depth, middle, variance = _DEPTH + _DEPTH_A_DEGREE * degrees, (means - shifts[0])[MIDDLE], means.min()

    def reach(mean: float) -> float:
        """Beyond which such a law is below exp(-depth), by Bernstein's inequality."""
        return math.sqrt(2 * depth * dispersion * mean) + depth * dispersion

    low, high = min(first, middle) - reach(means[MIDDLE]), min(middle + reach(means[MIDDLE]), last)
    if settled:
        spread = settled.loads.max() + settled.extra
        most = max((settled.loads - shifts[1]).max(), 0.0) + reach(spread)
        low, high, variance = min(low, first - most), last, min(variance, spread)
    counts = np.arange(max(int(low), 0), int(high) + 1)
    longest = math.sqrt(variance) / (_POINTS_A_DEVIATION + _POINTS_A_DEGREE * degrees)
    others, shares = graded_grid(last - counts[0], 1 if is_exact else max(int(longest), 1))
    of_first, of_second = _log_mandatory(counts, means, dispersion, shifts[0]), np.log(shares)[:, None] + 0 * means
    if settled:
        room, widened = np.clip(settled.limit - counts, 0, int(most)), settled.loads + settled.extra
        of_second += _log_poisson(others + settled.extra, widened, shifts[1])
        if not shifts.any():  # for the frame moves only while Ψ is one
            of_first -= np.logaddexp.accumulate(_log_poisson(np.arange(room[0] + 1) + settled.extra, widened))[room]
    centre = min(int(middle), counts[-1])
    usual = int(np.searchsorted(others[:-1], (settled.loads - shifts[1])[MIDDLE] if settled else 0))
    return Weight(
        counts[0], RootFactor.of(of_first, centre - counts[0]), others, RootFactor.of(of_second, usual), depth / 2
    )
