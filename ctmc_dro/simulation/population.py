"""Who arrives, when, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctmc_dro.model.data import PAPER_SHARE, DetentionData
from ctmc_dro.model.model import Model
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.stays import Stay
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, InputError, number, one_of, probabilities, whole

STAYS = ("exponential", "gamma", "four-group")
LIFE_EVENTS = MANDATORY_ARRIVAL, NONMANDATORY_ARRIVAL, CLASS_CHANGE, DEPARTURE = range(4)
_CV_RANGE = (1e-3, 100)
_LARGEST_BATCH = 1e5


@dataclass(frozen=True)
class _Gammas:
    """Stays that are gamma, of `shape`, around one of the `means`, in years."""

    weights: Array
    means: Array
    shape: float

    def __call__(self, random: np.random.Generator, count: int) -> Array:
        means = random.choice(self.means, count, p=self.weights) if len(self.means) > 1 else self.means
        return random.standard_gamma(self.shape, count) * (means / self.shape)

    @property
    def slowest_decay(self) -> float:
        return float(self.means[self.weights > 0].max()) * max(1, 1 / self.shape)


@dataclass(frozen=True)
class _OwnLaw:
    stay: Stay

    def __call__(self, random: np.random.Generator, count: int) -> Array:
        return self.stay._sample(random, count) / DAYS

    @property
    def slowest_decay(self) -> float:
        return self.stay._slowest_decay / DAYS


class _BatchLaws(NamedTuple):
    sizes: Array
    chances: Array

    @classmethod
    def of(cls, given: Mapping[int, float]) -> "_BatchLaws":
        sizes = np.array([whole("batch", size, 1, _LARGEST_BATCH) for size in given])
        return cls(sizes, probabilities("batch", list(given.values())))


def _stays(pool: Pool, stays: str, cv: float) -> list[_Gammas | _OwnLaw]:
    if pool.model.groups:
        if (stays, cv) != ("exponential", 1):
            raise InputError("stays and cv are for a model of two classes; each group has its own law of stay")
        return [_OwnLaw(group._law) for group in pool.groups]
    if stays == "exponential" and cv != 1:
        raise InputError("cv is 1 for exponential stays; choose stays gamma or four-group")
    weights: Array = np.ones((2, 1))
    means: Array = np.ones(1)
    if stays == "four-group":
        weights, means = DetentionData.dro_2003()._groups(PAPER_SHARE, Model.dro_2003().stay2)
    exit_rates = [DAYS / pool.model.stay1, DAYS / pool.model.stay2]
    means = np.outer(1 / (weights @ means) / exit_rates, means)  # each class keeps the model's mean
    return [_Gammas(*each, cv**-2) for each in zip(weights, means, strict=True)]


@dataclass(frozen=True)
class Population:
    """Each group has its `batches`, and a way to draw its `stays`, in years."""

    pool: Pool
    batches: list[_BatchLaws]
    stays: list[_Gammas | _OwnLaw]

    @classmethod
    def of(cls, pool: Pool, stays: str, cv: float, batch: int | Mapping[int, float]) -> "Population":
        cv = number("cv", cv, *_CV_RANGE)
        laws = _stays(pool, one_of("stays", stays, STAYS), cv)
        shared = batch if isinstance(batch, Mapping) else {batch: 1.0}
        if max(pool.largest_batches) == 1:
            return cls(pool, [_BatchLaws.of(shared)] * len(laws), laws)
        if shared != {1: 1.0}:
            raise InputError("batch is for a model whose arrivals come singly; this one has groups with their own")
        return cls(pool, [_BatchLaws.of(dict(enumerate(group.batch, 1))) for group in pool.groups], laws)

    @property
    def slowest_decay(self) -> float:
        """The longest decay time of a stay's tail, in years."""
        present = self.pool.means + self.pool.model.theta * ~self.pool.mandatory > 0
        return max((self.stays[k].slowest_decay for k in np.flatnonzero(present)), default=0.0)

    def arrivals(self, random: np.random.Generator, k: int, start: float, end: float) -> Array:
        """The arrival time of each person of group k, by thinning a Poisson process at the peak rate."""
        pool, peak, (sizes, chances) = self.pool, self.pool.peak_arrivals[k], self.batches[k]
        count = random.poisson(peak * (end - start) / (sizes @ chances))
        times = np.sort(random.uniform(start, end, count))
        times = times[random.uniform(0, peak, count) < pool.means[k] * pool.shapes[k](times / pool.period)]
        return np.repeat(times, sizes if len(sizes) == 1 else random.choice(sizes, len(times), p=chances))

    def lives(self, random: np.random.Generator, start: float, end: float) -> tuple[Array, Array]:
        """Times [event, person] of the `LIFE_EVENTS`, infinite where one does not happen; and each person's group."""
        came = [self.arrivals(random, k, start, end) for k in range(len(self.stays))]
        edges = np.cumsum([0, *map(len, came)])
        lives = np.full((len(LIFE_EVENTS), edges[-1]), np.inf)
        for k, times in enumerate(came):
            own = slice(edges[k], edges[k + 1])
            lives[MANDATORY_ARRIVAL if self.pool.mandatory[k] else NONMANDATORY_ARRIVAL, own] = times
            lives[DEPARTURE, own] = times + self.stays[k](random, len(times))
        if theta := self.pool.model.theta:  # only with two classes
            changes = came[0] + random.exponential(1 / theta, edges[1])
            who = np.flatnonzero(changes < lives[DEPARTURE, : edges[1]])
            lives[CLASS_CHANGE, who] = np.nextafter(changes[who], np.inf)
            lives[DEPARTURE, who] = lives[CLASS_CHANGE, who] + self.stays[1](random, len(who))
        # A stay too short to represent still ends after it begins.
        lives[DEPARTURE] = np.nextafter(lives[DEPARTURE], np.inf)
        return lives, np.repeat(np.arange(len(came), dtype=np.int8), np.diff(edges))

    def losses(self, beds: Array, t: Array, mandatory: Array, nonmandatory: Array) -> tuple[Array, Array]:
        """The rates of blocking and preemption in these states."""
        pool, free = self.pool, np.maximum(beds - mandatory - nonmandatory, 0)
        blocked, preempted = np.zeros(free.shape), pool.model.theta * mandatory * (mandatory > beds)
        for k, (arrivals, (sizes, chances)) in enumerate(zip(pool.arrivals(t), self.batches, strict=True)):
            for size, share in zip(sizes, chances / (sizes @ chances), strict=True):
                without_beds = np.maximum(size - np.maximum(free - pool.reserves[k], 0), 0)
                if pool.mandatory[k]:
                    preempted = preempted + arrivals * share * np.minimum(without_beds, nonmandatory)
                else:
                    blocked += arrivals * share * without_beds
        return blocked, preempted
