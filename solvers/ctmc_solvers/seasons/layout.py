"""From what multiplies a chain's rates to the `Schedule` of one solve, whose time starts at zero."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ctmc_solvers.core.errors import EXACT, ErrorKind, StatedError
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import EPSILON, Array
from ctmc_solvers.numerics.interpolate import interpolate
from ctmc_solvers.seasons.functions import Interpolated, TimeFunction
from ctmc_solvers.seasons.profiles import Profile
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.seasons.shapes import Factor, Multiplied, Product, Rescaled, Shape

Varying = Factor | Callable[[float], float]

_FIT_SHARE = 1e-4  # of tol, for a function's relative error, which counts by the root of the number of events
_FIT_RANGE = (8 * EPSILON, 1e-10)
_REPEAT_SAMPLES, _REPEAT_PERIODS, _REPEAT_SLACK = 499, (1, 7), 1e-9
_GOLDEN = (math.sqrt(5) - 1) / 2  # an offset that keeps samples off any jump
_MEAN_ERROR = 1e-14


def factors_of(varying: Varying) -> Iterator[Profile | TimeFunction]:
    if isinstance(varying, Product):
        for factor in varying.factors:
            yield from factors_of(factor)
    else:
        yield varying if isinstance(varying, Profile | TimeFunction) else TimeFunction(varying)  # type: ignore[arg-type]


def _fit(tol: float) -> float:
    return float(np.clip(_FIT_SHARE * tol, *_FIT_RANGE))


@dataclass(frozen=True)
class Seasons:
    """What multiplies A1, A2, …, and the period of the profiles among that."""

    varying: tuple[Varying, ...]
    period: float

    @property
    def functions(self) -> list[TimeFunction]:
        return [factor for each in self.varying for factor in factors_of(each) if isinstance(factor, TimeFunction)]

    def levels(self, t: float) -> Array:
        """1, f_1(t), f_2(t), …"""

        def value(factor: Profile | TimeFunction) -> float:
            return float(factor(t / self.period if isinstance(factor, Profile) else t))

        return np.array([1.0, *(math.prod(map(value, factors_of(each))) for each in self.varying)])

    def _schedule(self, start: float, length: float, tol: float) -> Schedule:
        offset, scale = start / self.period % 1, length / self.period

        def shape(factor: Profile | TimeFunction) -> Shape:
            if isinstance(factor, TimeFunction):
                return Interpolated.of(factor, start, length, _fit(tol))
            return factor if (offset, scale) == (0, 1) else Rescaled(factor, offset, scale)

        return Schedule(tuple(Multiplied.of([*map(shape, factors_of(each))]) for each in self.varying), length)

    def between(self, start: float, end: float, tol: float) -> Schedule:
        """For a transient. A function need not repeat, so with one the whole time is taken as a single period."""
        if not self.functions:
            return self._schedule(start, self.period, tol)
        shortest = _REPEAT_SLACK * max(abs(start), self.period)  # if no time is to pass at all
        return self._schedule(start, end - start or shortest, tol)

    @property
    def repeats(self) -> bool:
        """Whether each function has the period too, by samples."""
        t = self.period * (np.arange(_REPEAT_SAMPLES) + _GOLDEN) / _REPEAT_SAMPLES
        for function in self.functions:
            first = function(t)
            for periods in _REPEAT_PERIODS:
                if np.abs(function(t + periods * self.period) - first).max() > _REPEAT_SLACK * first.max():
                    return False
        return True

    def repeating(self, tol: float) -> Schedule:
        """For the long run."""
        if not self.repeats:
            raise InputError(
                f"a function of time does not repeat with the chain's period, {self.period:g}, so the chain has no "
                "long-run regime; use transient, or give the Chain that function's period"
            )
        return self._schedule(0.0, self.period, tol)

    def fit_error(self, tol: float, events: float) -> StatedError:
        """What replacing the functions adds, over so many `events`: about Hellinger's distance between the paths."""
        return StatedError(_fit(tol) * (1 + math.sqrt(events)), ErrorKind.ESTIMATE) if self.functions else EXACT


def mean_levels(schedule: Schedule) -> Array:
    """The means of 1, f_1, f_2, … over the period."""
    if all(isinstance(shape, Profile) for shape in schedule.profiles):
        return np.ones(1 + len(schedule.profiles))
    total = np.zeros(1 + len(schedule.profiles))
    for a, b in schedule.panels(1):
        curve = interpolate(lambda t, a=a, b=b: schedule.within(t, a, b), [(a, b)], _MEAN_ERROR * schedule.peaks)  # type: ignore[misc]
        total += curve.integral(a, b)
    return total / total[0]
