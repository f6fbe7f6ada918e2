"""The law of Q1, which is known before any solve because class 1 never sees class 2.

In the periodic regime it is Poisson (eq. 10). From a start, each detainee is still mandatory at time t with
probability exp(-νt), and those who came since are Poisson, so it is the thinned start convolved with a Poisson law.
"""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain import thinning
from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.rates import NEGLIGIBLE, Rates
from ctmc_solvers.core.types import Array
from ctmc_solvers.numerics import poisson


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


def poisson_split(beds: int, mean: Array) -> Split:
    """The split of Poisson laws, for which E[Q1; Q1 = i] = n φ(i - 1)."""
    if out_of_reach(beds, mean.max()):
        zero = np.zeros_like(mean)
        return Split(full=zero, first_rented=zero, within=zero + 1, within_mean=mean, rented=zero, rented_mean=zero)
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
    """Whether a sum of independent 0-1 counts of this mean surely stays below s, by Bernstein's inequality."""
    gap = beds - mean
    return gap > 0 and gap * gap > 2 * NEGLIGIBLE * (mean + gap / 3)


class Mandatory:
    """Q1 through time: in the periodic regime, or from `start` at t = 0."""

    def __init__(self, rates: Rates, start: Distribution | None = None) -> None:
        self.rates = rates
        self.initial: float | None = None  # E[Q1(0)]
        self.fewest = 0
        self.masses: Array = np.ones(1)  # the start's law of Q1, from its least value on
        if start is not None:
            counts = start.states[:, 0]
            self.initial = float(start.probabilities @ counts)
            self.fewest = int(counts.min())
            self.masses = np.bincount(counts - self.fewest, start.probabilities)

    def mean(self, t: Array | float) -> Array:
        return self.rates.n1(t, self.initial)

    def law(self, t: float) -> tuple[Array, Array]:
        """The values of Q1 that are not negligible, and their probabilities."""
        if self.initial:
            arrived = float(self.rates.n1(t, 0.0))
            first, masses = thinning.law(self.fewest, self.masses, self.rates.nu * t, arrived)
            return first + np.arange(len(masses)), masses
        mean = float(self.mean(t))
        low, high = poisson.ends(mean, NEGLIGIBLE)
        counts = np.arange(low, high + 1)
        return counts, poisson.pmf(counts, mean)

    def split(self, times: Array, mean: Array) -> Split:
        """The split at `times`, at which Q1 has this `mean`."""
        beds = self.rates.beds
        if not self.initial:
            return poisson_split(beds, mean)
        exposure = self.rates.nu * times
        arrived = self.rates.n1(times, 0.0)
        largest_mean = arrived + (self.fewest + len(self.masses) - 1) * np.exp(-exposure)
        if out_of_reach(beds, largest_mean.max()):
            return poisson_split(beds, mean)
        return Split(*thinning.splits(self.fewest, self.masses, exposure, arrived, beds))
