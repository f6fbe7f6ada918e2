"""The laws of a stay. Each is, or is approached by, a phase-type law: the time that a small Markov chain takes to end.

A stay's methods start with an underscore because they are no part of the public interface. Times are in days.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ctmc_dro.model.units import STAYS
from ctmc_solvers.kit.core import TINY, Array, InputError, number, numbers, one_of, probabilities

MOST_PHASES = 100  # of a law that a user gives
CVS = (0.1, 10.0)  # a gamma law with the least has 100 phases
_ROW_SUM = 1e-9  # over a phase's own rate: rates read from text have about ten digits
_WHOLE_SHAPE = 1e-12  # relative: 1 / cv² may miss a whole number by rounding
# Stays too short to tell apart take a few phases, ever further apart, over so many factors of e.
_INSTANT_PHASES, _WIDENING, _INSTANT_REACH = 12, 1.5, 10.0
_TAIL_DEVIATIONS = 3.3  # of a lognormal's logarithm, beyond which lies about 1e-4 of all the time that people are held
_DECAYS_A_TAIL = 12  # so many decay times are taken to make that length
_INSTANT = 2.0**-24  # days, to which an age is rounded: a two-hundredth of a second
_PAST_BELIEF = 1e-12  # the share of stays that last so long. Fitted phases cannot follow a tail much further
_MOST_DECAYS = 1e4  # of phases in series, after which their weights may overflow


class Phases(NamedTuple):
    """The chance to `start` in each phase, and the sub-generator of `rates` among them."""

    start: Array
    rates: Array

    @property
    def occupation(self) -> Array:
        """The mean time spent in each phase."""
        return np.linalg.solve(-self.rates.T, self.start)

    def after(self, ages: Array) -> Array:
        """[age, phase]: the chance of each phase for someone who has stayed so long."""
        weights, _ = carried(self.start, self.rates, ages)
        return weights / weights.sum(axis=1, keepdims=True)


def carried(row: Array, rates: Array, ages: Array) -> tuple[Array, float]:
    """row · exp((rates + δ) age) for each age; and δ, the slowest decay, which is taken out so that nothing underflows.

    Each binary digit of the ages takes one matrix exponential.
    """
    decay, instants = -np.linalg.eigvals(rates).real.max(), np.round(ages / _INSTANT).astype(np.int64)
    found, shifted = np.tile(row, (len(ages), 1)), rates + decay * np.eye(len(row))
    for digit in range(int(instants.max(initial=0)).bit_length() * (len(row) > 1)):
        if len(rows := np.flatnonzero(instants >> digit & 1)):
            found[rows] = found[rows] @ np.maximum(linalg.expm(shifted * _INSTANT * 2.0**digit), 0.0)
    return found, float(decay)


def in_series(start: Array, rates: Array) -> Phases:
    """Each phase leads to the next, and the last to the end."""
    return Phases(start, np.diag(rates[:-1], 1) - np.diag(rates))


@dataclass(frozen=True)
class Stay(ABC):
    """The fields of a subclass are its keys in files."""

    @property
    @abstractmethod
    def _phases(self) -> Phases | None:
        """None if the law is not phase-type."""

    @abstractmethod
    def _sample(self, random: np.random.Generator, count: int) -> Array: ...

    def _is_past_belief(self, ages: Array) -> Array:
        """Whether too few stay so long for the rest of their stay to be computed."""
        assert self._phases
        in_series = np.count_nonzero(self._phases.rates) > len(self._phases.start)
        return in_series & (ages > _MOST_DECAYS * self._slowest_decay)

    def _stretched(self, factor: float) -> "Stay":
        """The law of so many times the stay. The name of each key says its unit."""
        powers = {name: name.endswith("_days") - name.endswith("_per_day") for name in vars(self) if name[0] != "_"}
        scaled = {name: np.multiply(getattr(self, name), factor**power) for name, power in powers.items() if power}
        return replace(self, **{name: value.tolist() for name, value in scaled.items()})

    @property
    def _moments(self) -> tuple[float, float]:
        """The mean and the coefficient of variation."""
        assert self._phases
        occupation = self._phases.occupation
        mean, half_square = occupation.sum(), np.linalg.solve(-self._phases.rates.T, occupation).sum()
        return float(mean), math.sqrt(max(2 * half_square / mean**2 - 1, 0.0))

    @property
    def _slowest_decay(self) -> float:
        """The time in which its tail falls by a factor e, or the mean if that is longer."""
        assert self._phases
        return max(-1 / np.linalg.eigvals(self._phases.rates).real.max(), self._moments[0])


@dataclass(frozen=True)
class Exponential(Stay):
    mean_days: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean_days", number("mean_days", self.mean_days, *STAYS))

    @property
    def _phases(self) -> Phases:
        return in_series(np.ones(1), np.array([1 / self.mean_days]))

    @property
    def _moments(self) -> tuple[float, float]:
        return self.mean_days, 1.0

    def _sample(self, random: np.random.Generator, count: int) -> Array:
        return random.exponential(self.mean_days, count)


def _chances(name: str, given: object) -> tuple[float, ...]:
    """As they were given, so that a file holds them unchanged."""
    found = numbers(name, given, 0, 1)
    if len(found) > MOST_PHASES:
        raise InputError(f"{name} has {len(found):,} phases; the limit is {MOST_PHASES}")
    probabilities(name, found)
    return found


@dataclass(frozen=True)
class Hyperexponential(Stay):
    """A mixture of exponential laws."""

    weights: tuple[float, ...]
    means_days: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _chances("weights", self.weights))
        object.__setattr__(self, "means_days", numbers("means_days", self.means_days, *STAYS))
        if len(self.weights) != len(self.means_days):
            raise InputError(f"weights has {len(self.weights)} values and means_days has {len(self.means_days)}")

    @property
    def _phases(self) -> Phases:
        weights = probabilities("weights", self.weights)
        return Phases(weights[weights > 0], np.diag(-1 / np.array(self.means_days)[weights > 0]))

    def _sample(self, random: np.random.Generator, count: int) -> Array:
        return random.exponential(random.choice(self.means_days, count, p=probabilities("weights", self.weights)))


def _reached(first: Array, links: Array) -> Array:
    """The phases to which `links[a, b]` lead from the `first` ones, those included."""
    while (more := first | (first @ links)).sum() > first.sum():
        first = more
    return first


@dataclass(frozen=True)
class PhaseType(Stay):
    start: tuple[float, ...]
    rates_per_day: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _chances("start", self.start))
        size, fastest = len(self.start), 1 / STAYS[0]
        given = self.rates_per_day if np.iterable(self.rates_per_day) else ()
        rows = tuple(numbers("rates_per_day", row, -fastest, fastest) for row in given)
        if [len(row) for row in rows] != [size] * size:
            raise InputError(f"rates_per_day must have {size} rows of {size} rates, for start has {size} phases")
        object.__setattr__(self, "rates_per_day", rows)
        rates, slack = np.array(rows), _ROW_SUM * np.abs(np.diag(rows))
        between = rates - np.diag(rates.diagonal())
        for faulty, fault in (
            ((between < 0).any(axis=1), "has a negative rate off the diagonal"),
            (rates.sum(axis=1) > slack, "sums to more than zero"),
            (~_reached(rates.sum(axis=1) < -slack, between.T > 0), "is a phase from which a stay never ends"),
        ):
            if faulty.any():
                raise InputError(f"rates_per_day is no sub-generator: row {np.argmax(faulty) + 1} {fault}")
        number("the mean of rates_per_day", self._moments[0], *STAYS)

    @property
    def _phases(self) -> Phases:
        """Without those that no stay reaches."""
        start, rates = probabilities("start", self.start), np.array(self.rates_per_day)
        rates -= np.diag(np.maximum(rates.sum(axis=1), 0.0))  # rounding
        used = _reached(start > 0, rates > 0)
        return Phases(start[used], rates[np.ix_(used, used)])

    def _sample(self, random: np.random.Generator, count: int) -> Array:
        start, rates = self._phases
        leaving = -rates.diagonal()
        onward = np.cumsum((rates + np.diag(leaving)) / leaving[:, None], axis=1)  # what is left of one ends the stay
        stays, going, phase = np.zeros(count), np.arange(count), random.choice(len(start), count, p=start)
        while len(going):
            stays[going] += random.exponential(1 / leaving[phase])
            phase = (random.random(len(going))[:, None] >= onward[phase]).sum(axis=1)
            going, phase = going[phase < len(start)], phase[phase < len(start)]
        return stays


@dataclass(frozen=True)
class Smooth(Stay):
    """A law that is given by its mean and its coefficient of variation. `phase_fit` replaces it by phases."""

    mean_days: float
    cv: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean_days", number("mean_days", self.mean_days, *STAYS))
        object.__setattr__(self, "cv", number("cv", self.cv, *CVS))

    @property
    def _moments(self) -> tuple[float, float]:
        return self.mean_days, self.cv

    def _is_past_belief(self, ages: Array) -> Array:
        return super()._is_past_belief(ages) if self._phases else self._survival(ages) < _PAST_BELIEF

    @abstractmethod
    def _survival(self, days: Array) -> Array: ...

    @abstractmethod
    def _transform(self, s: Array) -> Array:
        """Laplace's, of the survival function, with the mean stay as the unit of time."""

    @abstractmethod
    def _poles(self, spacing: float, fastest: float) -> Array:
        """Ascending rates, in that unit, of phases in series that can match it up to the frequency `fastest`."""


@dataclass(frozen=True)
class Gamma(Smooth):
    @property
    def _shape(self) -> float:
        shape = self.cv**-2
        return round(shape) if abs(shape - round(shape)) < _WHOLE_SHAPE * shape else shape

    @property
    def _phases(self) -> Phases | None:
        """Erlang's."""
        count = int(self._shape)
        return in_series(np.eye(count)[0], np.full(count, count / self.mean_days)) if count == self._shape else None

    @property
    def _slowest_decay(self) -> float:
        return self.mean_days * max(1, 1 / self._shape)

    def _sample(self, random: np.random.Generator, count: int) -> Array:
        return random.gamma(self._shape, self.mean_days / self._shape, count)

    def _survival(self, days: Array) -> Array:
        return special.gammaincc(self._shape, self._shape * days / self.mean_days)

    def _transform(self, s: Array) -> Array:
        return -np.expm1(-self._shape * np.log1p(s / self._shape)) / s

    def _poles(self, spacing: float, fastest: float) -> Array:
        """The whole part of the shape a is Erlang's. The rest is a mixture of exponentials at rates from a upward."""
        shape = self._shape
        reach = math.acosh(math.sqrt(1 + fastest / shape))
        mixed = np.cosh(np.arange(0, reach + 2 * spacing, spacing)) ** 2
        steps = np.cumsum(2 * spacing * _WIDENING ** np.arange(_INSTANT_PHASES))
        instant = mixed[-1] * np.exp(steps[: np.searchsorted(steps, _INSTANT_REACH) + 1])
        return shape * np.concatenate([np.ones(int(shape)), mixed, instant])


@dataclass(frozen=True)
class Lognormal(Smooth):
    @property
    def _sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def _phases(self) -> None:
        return None

    @property
    def _slowest_decay(self) -> float:
        """It has no such time, so this one is taken from a far quantile."""
        tail = math.exp(self._sigma * (_TAIL_DEVIATIONS + self._sigma / 2))
        return self.mean_days * max(1, tail / _DECAYS_A_TAIL)

    def _sample(self, random: np.random.Generator, count: int) -> Array:
        return self.mean_days * random.lognormal(-(self._sigma**2) / 2, self._sigma, count)

    def _survival(self, days: Array) -> Array:
        return special.ndtr(-np.log(np.maximum(days, TINY) / self.mean_days) / self._sigma - self._sigma / 2)

    def _transform(self, s: Array) -> Array:
        """By the trapezoidal rule over the normal logarithm, which is exact to rounding on this grid."""
        z = np.arange(-9, 9 + self._sigma, 0.04)
        weights = np.exp(-(z**2) / 2)
        stays = np.exp(self._sigma * (z - self._sigma / 2))
        return -np.expm1(-np.outer(s, stays)) @ weights / weights.sum() / s

    def _poles(self, spacing: float, fastest: float) -> Array:
        """Evenly spaced in the logarithm, between the rates that suit the longest stays and the shortest."""
        sigma, deviations = self._sigma, 1 + 3 / math.sqrt(spacing)  # a finer fit must reach further into the tails
        spread = sigma * (deviations + sigma / 2)
        slowest = min(deviations / sigma / math.exp(spread), sigma**-2)
        quickest = min(deviations / sigma * math.exp(spread), 3 * fastest)
        step = spacing * min(sigma, 3 * sigma**2, 1)
        return np.exp(np.arange(math.log(slowest), math.log(quickest) + step, step))


# By the `kind` that names each in scenarios and saved results.
KINDS: dict[str, type[Stay]] = {
    "exponential": Exponential,
    "hyperexponential": Hyperexponential,
    "phase-type": PhaseType,
    "gamma": Gamma,
    "lognormal": Lognormal,
}


def kind_of(stay: Stay) -> str:
    return next(kind for kind, law in KINDS.items() if type(stay) is law)


def stay_of(given: Stay | Mapping[str, Any]) -> Stay:
    """From a table such as a scenario has."""
    if isinstance(given, Stay):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f'stay must be a table such as {{ kind = "gamma", mean_days = 4, cv = 2 }}, not {given!r}')
    keys = dict(given)
    kind = one_of("stay.kind", keys.pop("kind", None), KINDS)
    if keys.keys() != {*(takes := [field.name for field in fields(KINDS[kind])])}:
        raise InputError(f"a {kind} stay takes {' and '.join(takes)}; it was given {', '.join(keys) or 'none'}")
    try:
        return KINDS[kind](**keys)
    except InputError as fault:
        raise InputError(f"stay.{fault}") from None
