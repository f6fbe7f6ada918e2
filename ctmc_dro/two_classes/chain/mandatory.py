"""The law of Q1, which is known before any solve because class 1 never sees class 2.

In the periodic regime it is Poisson (eq. 10). From a start, each detainee is still mandatory at time t with
probability exp(-νt), and those who came since are Poisson, so it is the thinned start convolved with a Poisson law.
Where the rates change, νt becomes the integral of ν.
"""

import copy

import numpy as np

from ctmc_dro.chain.split import Split, out_of_reach, poisson_split
from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_dro.two_classes.chain import thinning
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, poisson


class Mandatory:
    """Q1 through time: in the periodic regime, or from `start` at t = 0."""

    def __init__(self, rates: Rates, start: Distribution | None = None) -> None:
        self.rates = rates
        self.since = 0.0  # the time from which these rates hold
        self._exposed = 0.0  # the integral of ν until then
        self._arrived: float | None = None  # the mean of the Poisson part then; None in the periodic regime
        self._started = 0.0  # the mean of the start
        self._fewest = 0
        self._masses: Array = np.ones(1)  # the start's law of Q1, from its least value on
        if start is not None:
            counts = start.states[:, 0]
            self._arrived = 0.0
            self._started = float(start.probabilities @ counts)
            self._fewest = int(counts.min())
            self._masses = np.bincount(counts - self._fewest, start.probabilities)

    def with_beds(self, rates: Rates) -> "Mandatory":
        """The same law, for `rates` that differ only in their beds."""
        same = copy.copy(self)
        same.rates = rates
        return same

    def continued(self, rates: Rates, since: float) -> "Mandatory":
        """From the time `since` on, at other `rates`."""
        later = self.with_beds(rates)
        later.since, later._exposed, later._arrived = since, float(self._exposure(since)), float(self._poisson(since))
        return later

    def _exposure(self, t: Array | float) -> Array:
        return self._exposed + self.rates.nu * np.maximum(np.subtract(t, self.since), 0.0)

    def _poisson(self, t: Array | float) -> Array:
        """The mean of those who are not of the start."""
        return self.rates.n1(t, self._arrived, self.since)

    def mean(self, t: Array | float) -> Array:
        if not self._started:
            return self._poisson(t)
        return self._started * np.exp(-self._exposure(t)) + self._poisson(t)

    def law(self, t: float) -> tuple[Array, Array]:
        """The values of Q1 that are not negligible, and their probabilities."""
        mean = float(self._poisson(t))
        if self._started:
            first, masses = thinning.law(self._fewest, self._masses, float(self._exposure(t)), mean)
            return first + np.arange(len(masses)), masses
        low, high = poisson.ends(mean, NEGLIGIBLE)
        counts = np.arange(low, high + 1)
        return counts, poisson.pmf(counts, mean)

    def split(self, times: Array, mean: Array) -> Split:
        """The split at `times`, at which Q1 has this `mean`."""
        beds = self.rates.beds
        if not self._started:
            return poisson_split(beds, mean)
        exposure, arrived = self._exposure(times), self._poisson(times)
        largest_mean = arrived + (self._fewest + len(self._masses) - 1) * np.exp(-exposure)
        if out_of_reach(beds, largest_mean.max()):
            return poisson_split(beds, mean)
        return Split(*thinning.splits(self._fewest, self._masses, exposure, arrived, beds))
