"""What both methods' forecasts of cost rest on: how wide the law will be, and how soon it forgets its start.

The constants of each forecast are fitted to timed solves on the machine of docs/performance.md, and `make bench`
checks them. They are not measured at run time, so that the choice of method is the same everywhere.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.two_classes.chain.guess import geometric_reach
from ctmc_dro.two_classes.chain.problem import TwoClassProblem
from ctmc_dro.two_classes.exact.fluid_path import FluidPath, fluid_path, from_path
from ctmc_solvers.kit.core import TINY, Array

_LEAST_PERIODS, _MOST_EXTRA_PERIODS = 1.05, 30  # one and a segment; Anderson's mixing seldom needs more
_SURE_SHARE = 1 / 2  # of the forgetting. The fluid path overstates it where the beds are full only briefly
_LEAST_RATIO = 1e-9  # of departures to arrivals
_AN_INSTANT = 1e-6  # of the period, in place of a horizon of zero


@dataclass(frozen=True)
class Cost:
    """The seconds for `each` interval of the path, the `passes` over it, and the working memory in GB.

    A transient from the periodic regime has the cost of that as its `lead_in`.
    """

    path: FluidPath
    each: Array
    passes: float
    memory: float
    lead_in: "Cost | None" = None

    def after(self, lead_in: "Cost") -> "Cost":
        return replace(self, memory=max(self.memory, lead_in.memory), lead_in=lead_in)

    @property
    def seconds(self) -> float:
        return float(self.each.sum()) * self.passes + (self.lead_in.seconds if self.lead_in else 0.0)

    def work(self, fraction: float) -> float:
        """The work from time 0 to this fraction of the horizon, in passes. Beyond 1 the path repeats."""
        turns, rest = divmod(fraction, 1.0)
        return turns + float(np.interp(rest, *self._cumulative))

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        ends = np.append(0.0, self.path.ends)
        done = np.append(0.0, np.cumsum(self.each))
        return ends / ends[-1], done / done[-1]


@dataclass(frozen=True)
class Workload:
    problem: TwoClassProblem
    lead_in: "Workload | None" = None

    @cached_property
    def path(self) -> FluidPath:
        problem = self.problem
        if self.lead_in:
            return from_path(problem.course, problem.horizon or _AN_INSTANT * problem.rates.period, self.lead_in.path)
        return fluid_path(problem.course, problem.horizon, problem.start)

    @property
    def horizon(self) -> float:
        return float(self.path.ends[-1])

    @cached_property
    def free_beds(self) -> Array:
        """That class 2 may take."""
        return np.maximum(self.path.beds - self.problem.rates.reserve - self.path.load, 0.0)

    def width(self, depth: float, variance: Array) -> Array:
        """The range of the free beds, down to probabilities exp(-depth).

        In a full system their law is geometric, or near critical load half normal; otherwise it is normal.
        """
        path = self.path
        ratio = np.clip(1 - path.drift / np.maximum(path.arrivals, TINY), _LEAST_RATIO, 1.0)
        if_full = geometric_reach(-np.log(ratio), variance + 1, depth)
        emptier = np.sqrt(2 * depth * np.minimum(path.variance, variance))
        fuller = np.minimum(emptier + depth / 2, self.free_beds)  # a Poisson law's upper tail is the longer
        in_reserve = np.minimum(self.problem.rates.reserve, if_full)
        return np.where(path.full, if_full + in_reserve, emptier + fuller) + 1

    @cached_property
    def _touching(self) -> Array:
        """Roughly the chance that the beds fill. The first guess of the periodic regime omits the losses from that."""
        return np.exp(-(self.free_beds**2) / (2 * (self.path.load + 1)))

    @cached_property
    def _forgotten(self) -> Array:
        """By how much the log of an error falls in each interval: at the rate μ2, or drift² / 4λ with the beds full."""
        path, mu2 = self.path, self.problem.rates.mu2
        overload = path.full * np.maximum(path.drift, 0.0) ** 2 / (4 * path.arrivals + TINY)
        return path.lengths * (mu2 * (1 + self._touching) + overload + np.sqrt(overload * mu2))

    @cached_property
    def periods(self) -> float:
        """One period, and the time to forget the guess."""
        if self.problem.is_transient:
            return 1.0
        to_forget = math.log(max(self._touching.max(), TINY) / self.problem.options.tol)
        return _LEAST_PERIODS + min(max(to_forget, 0.0) / self._forgotten.sum(), _MOST_EXTRA_PERIODS)

    def _forgotten_by_segment(self, segments: int) -> Array:
        so_far = np.append(0.0, np.cumsum(self._forgotten))
        return np.diff(np.interp(np.linspace(0, self.horizon, segments + 1), np.append(0.0, self.path.ends), so_far))

    def first_segment(self, segments: int) -> int:
        """Of so many in a period, the one from whose start a guess is soonest forgotten. Only speed depends on it."""
        path, mu2 = self.path, self.problem.rates.mu2
        starts = np.arange(segments) * self.horizon / segments
        ages = np.mod(starts[:, None] - (path.ends - path.lengths / 2), self.horizon)
        guess_errors = (self._touching * np.exp(-mu2 * ages)).max(axis=1)  # the past losses that each start omits
        to_forget = np.log(np.maximum(guess_errors, TINY) / self.problem.options.tol)
        return _soonest_to_forget(self._forgotten_by_segment(segments), to_forget)

    def first_segment_backward(self, segments: int, tol: float) -> int:
        """The same in reversed time, for the backward equation, whose guess is as poor at any start."""
        return _soonest_to_forget(self._forgotten_by_segment(segments)[::-1], np.full(segments, -math.log(tol)))


def _soonest_to_forget(in_each: Array, to_forget: Array) -> int:
    """The start that needs the fewest segments; of several, that with the most to spare."""
    starts, longest = np.arange(len(in_each)), len(in_each) * _MOST_EXTRA_PERIODS
    so_far = np.append(0.0, _SURE_SHARE * np.cumsum(np.tile(in_each, _MOST_EXTRA_PERIODS + 1)))
    enough = so_far[starts] + to_forget
    soonest = np.clip((np.searchsorted(so_far, enough) - starts).min(), 1, longest)
    return int(np.argmax(so_far[starts + soonest] - enough))
