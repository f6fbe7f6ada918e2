"""The law of Q1 on each side of the beds."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_solvers.kit.core import Array, poisson


@dataclass(frozen=True)
class Split:
    """The law φ of Q1 on each side of s. Every field has an entry for each time.

    Attributes
    ----------
    full, first_rented : φ(s) and φ(s + 1).
    within, within_mean : P(Q1 ≤ s) and E[Q1; Q1 ≤ s].
    rented, rented_mean : P(Q1 > s) and E[Q1; Q1 > s].
    """

    full: Array
    first_rented: Array
    within: Array
    within_mean: Array
    rented: Array
    rented_mean: Array


def within_the_beds(mean: Array) -> Split:
    zero = np.zeros_like(mean)
    return Split(full=zero, first_rented=zero, within=zero + 1, within_mean=mean, rented=zero, rented_mean=zero)


def poisson_split(beds: int, mean: Array) -> Split:
    """The split of Poisson laws, for which E[Q1; Q1 = i] = n φ(i - 1)."""
    if out_of_reach(beds, mean.max()):
        return within_the_beds(mean)
    full = poisson.pmf(beds, mean)
    within = poisson.at_most(beds, mean)
    rented = poisson.at_least(beds + 1, mean)
    return Split(
        full=full,
        first_rented=full * mean / (beds + 1),
        within=within,
        within_mean=mean * (within - full),
        rented=rented,
        rented_mean=mean * (rented + full),
    )


def out_of_reach(beds: int, mean: float) -> bool:
    """Whether a sum of independent 0-1 counts of this mean surely stays below s.

    That is by Bernstein's inequality; or because it reaches s with a chance of at most meanˢ / s!.
    """
    gap = beds - mean
    return gap > 0 and (gap * gap > 2 * NEGLIGIBLE * (mean + gap / 3) or min(mean, 1.0) ** beds < math.exp(-NEGLIGIBLE))
