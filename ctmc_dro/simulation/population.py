"""Who arrives, when, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ctmc_dro.model.data import PAPER_SHARE, DetentionData
from ctmc_dro.model.model import Model
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.checks import number, one_of, probabilities, whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

STAYS = ("exponential", "gamma", "four-group")
LIFE_EVENTS = MANDATORY_ARRIVAL, NONMANDATORY_ARRIVAL, CLASS_CHANGE, DEPARTURE = range(4)
_CV_RANGE = (1e-3, 100)
_LARGEST_BATCH = 1e5


@dataclass(frozen=True)
class Population:
    """Arrivals in batches of `sizes`; stays that are gamma, of `shape`, around `means[class, group]` in years."""

    rates: Rates
    sizes: Array
    size_weights: Array
    group_weights: Array
    means: Array
    shape: float

    @classmethod
    def of(cls, rates: Rates, stays: str, cv: float, batch: int | Mapping[int, float]) -> "Population":
        cv = number("cv", cv, *_CV_RANGE)
        if one_of("stays", stays, STAYS) == "exponential" and cv != 1:
            raise InputError("cv is 1 for exponential stays; choose stays gamma or four-group")
        weights: Array = np.ones((2, 1))
        means: Array = np.ones(1)
        if stays == "four-group":
            weights, means = DetentionData.dro_2003()._groups(PAPER_SHARE, Model.dro_2003().stay2)
        means = np.outer(1 / (weights @ means) / [rates.mu1, rates.mu2], means)  # each class keeps the model's mean
        batch = batch if isinstance(batch, Mapping) else {batch: 1.0}
        sizes = np.array([whole("batch", size, 1, _LARGEST_BATCH) for size in batch])
        return cls(rates, sizes, probabilities("batch", list(batch.values())), weights, means, cv**-2)

    @property
    def slowest_decay(self) -> float:
        """The longest decay time of a stay's tail, in years."""
        classes_present = self.rates.means + [0, self.rates.theta] > 0
        present = (self.group_weights > 0) & classes_present[:, None]
        return float(self.means[present].max(initial=0.0)) * max(1, 1 / self.shape)

    @property
    def mean_size(self) -> float:
        return float(self.sizes @ self.size_weights)

    def stays(self, random: np.random.Generator, k: int, count: int) -> Array:
        means = self.means[k]
        if len(means) > 1:
            means = random.choice(means, count, p=self.group_weights[k])
        return random.standard_gamma(self.shape, count) * (means / self.shape)

    def arrivals(self, random: np.random.Generator, k: int, start: float, end: float) -> Array:
        """The arrival time of each person of class k, by thinning a Poisson process at the peak rate."""
        rates, peak = self.rates, self.rates.peak_arrivals[k]
        count = random.poisson(peak * (end - start) / self.mean_size)
        times = np.sort(random.uniform(start, end, count))
        times = times[random.uniform(0, peak, count) < rates.means[k] * rates.shapes[k](times / rates.period)]
        sizes = self.sizes if len(self.sizes) == 1 else random.choice(self.sizes, len(times), p=self.size_weights)
        return np.repeat(times, sizes)

    def lives(self, random: np.random.Generator, start: float, end: float) -> Array:
        """Times [event, person] of the `LIFE_EVENTS`; infinite where one does not happen."""
        first, second = (self.arrivals(random, k, start, end) for k in range(2))
        mandatory, nonmandatory = slice(len(first)), slice(len(first), None)
        lives = np.full((len(LIFE_EVENTS), len(first) + len(second)), np.inf)
        lives[MANDATORY_ARRIVAL, mandatory] = first
        lives[NONMANDATORY_ARRIVAL, nonmandatory] = second
        lives[DEPARTURE, mandatory] = first + self.stays(random, 0, len(first))
        lives[DEPARTURE, nonmandatory] = second + self.stays(random, 1, len(second))
        if self.rates.theta:
            changes = first + random.exponential(1 / self.rates.theta, len(first))
            who = np.flatnonzero(changes < lives[DEPARTURE, mandatory])
            lives[CLASS_CHANGE, who] = np.nextafter(changes[who], np.inf)
            lives[DEPARTURE, who] = lives[CLASS_CHANGE, who] + self.stays(random, 1, len(who))
        # A stay too short to represent still ends after it begins.
        lives[DEPARTURE] = np.nextafter(lives[DEPARTURE], np.inf)
        return lives

    def losses(self, beds: Array, t: Array, mandatory: Array, nonmandatory: Array) -> tuple[Array, Array]:
        """The rates of blocking and preemption in these states."""
        free = np.maximum(beds - mandatory - nonmandatory, 0)
        blocked = preempted = np.zeros(free.shape)  # for each arrival
        for size, weight in zip(self.sizes, self.size_weights / self.mean_size, strict=True):
            short = np.maximum(size - free, 0)
            blocked = blocked + weight * np.maximum(size - np.maximum(free - self.rates.reserve, 0), 0)
            preempted = preempted + weight * np.minimum(short, nonmandatory)
        first, second = self.rates.arrivals(t)
        return second * blocked, first * preempted + self.rates.theta * mandatory * (mandatory > beds)
