"""The state of the spectral method, how many modes it takes, and the errors that comparing solutions cannot show."""

import math
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral.step_size import StepSize
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, ToleranceError

EXTRA_DEPTH = 6.0  # what a range of states leaves out holds about exp(-6) of the tolerance
NO_MASS = 1e-22  # where P(Q1 ≤ s) is less, even the higher modes, which may be 1e8 times mode 0, are below rounding
_MOST_FOR_MEASURES = 40  # beyond it the sweeps seldom converge, and the lattice is the better fallback
_MOST_RETRIED = 24  # where so many fail, the cause is mass at Q2 < 0, which more modes only feed
_MARGIN = 1.08  # on the rules of `Coupling`
_LEAST_WEIGHT = 0.03  # keeps a first correction of order one from passing as settled
_SLOWEST_FALL = 0.9  # from one mode to the next
_SECOND_TRY, _THIRD_TRY = (1.25, 2), (2, 4)  # a factor on the count expected, and a number of modes more
_CHECK_GAIN, _MOST_EXTRA = 0.05, 6  # the fine solution's error over the coarse one's; and the most modes added for it
_ROUNDING = 6e-16  # fitted, with a margin, to the differences between solutions at the smallest tolerances
_ROUNDINGS_A_VALUE = 10  # that do not depend on the rates
_SPURIOUS_MARGIN = 3.0


class ModeCounts(NamedTuple):
    """The modes in each of the two solutions."""

    coarse: int
    fine: int


class TooFewModes(ToleranceError):
    """The fine and coarse solutions have parted."""


@dataclass(frozen=True, eq=False)
class Modes:
    """a_k(N) as [k, N - first], twice: `fine` is the answer; `coarse`, with fewer modes and longer steps, checks it.

    Mode 0 sums to P(Q1 ≤ s), which may be zero.
    """

    first: int
    coarse: Array
    fine: Array
    step_size: StepSize = StepSize()

    @property
    def last(self) -> int:
        return self.first + self.fine.shape[1] - 1

    @property
    def counts(self) -> ModeCounts:
        return ModeCounts(len(self.coarse), len(self.fine))

    @property
    def totals(self) -> Array:
        """The values of N."""
        return np.arange(self.first, self.last + 1)

    def on(self, first: int, last: int, counts: ModeCounts | None = None) -> "Modes":
        """The same modes on another range of N, or with more modes; padded with zeros or cut."""
        low, high = max(first, self.first), min(last, self.last) + 1
        coarse, fine = (np.zeros((count, last - first + 1)) for count in counts or self.counts)
        if low < high:
            for new, old in ((coarse, self.coarse), (fine, self.fine)):
                new[: len(old), low - first : high - first] = old[:, low - self.first : high - self.first]
        return Modes(first, coarse, fine, self.step_size)


def no_modes(beds: int, counts: ModeCounts) -> Modes:
    """The state while Q1 is surely above s."""
    return Modes(beds, np.zeros((counts.coarse, 1)), np.zeros((counts.fine, 1)))


@dataclass(frozen=True)
class Coupling:
    """How much the higher modes matter to the law of N.

    `lag` is the most by which the two classes' chances of still being detained ever differ, and `correlation` that
    of Q1 and N were there beds for all. Mode k has a size of about correlation^k, and moves the law of N by about
    (lag · correlation)^k of its size. Measured on stays up to four times apart, both hold to within a tenth.

    After a known start, or as the beds cease to be full, a slow class 2 has had no time to vary. The correlation
    is then `sudden`, which counts only the part of class 2 that turns over in a mandatory stay.
    """

    lag: float
    correlation: float
    sudden: float

    @classmethod
    def of(cls, rates: Rates, n1: Array | float, n2: Array | float) -> "Coupling":
        """From the offered loads that occur. The lag is max_t |μ1 - μ2| (exp(-ν t) - exp(-μ2 t)) / (μ2 - ν)."""
        slow, fast = rates.slowest, rates.fastest
        apart = (fast - slow) / slow
        peak = math.log1p(apart) / apart if apart else 1.0  # the time of the maximum, in units of the slow decay
        share = float(np.max(n1 / np.maximum(n1 + n2, TINY)))
        some = np.maximum(n1, 1.0)  # as in the modes' scale
        sudden_share = float(np.max(some / (some + n2 * rates.mu2 / fast)))
        lag = abs(rates.mu1 - rates.mu2) / fast * math.exp(-peak)
        return cls(lag, math.sqrt(share), math.sqrt(sudden_share))

    @classmethod
    def strongest(cls, several: list["Coupling"]) -> "Coupling":
        return cls(*np.max([astuple(each) for each in several], axis=0).tolist())

    @property
    def fall(self) -> float:
        """Of the error in the law of N, with each mode."""
        return self.lag * self.correlation**2

    @property
    def weight(self) -> float:
        """Of one mode against the one before, in a norm. Were it too small, sweeps would stop before they settle."""
        return min(max(_MARGIN * self.lag * self.sudden, _LEAST_WEIGHT), 1.0)

    def counts(self, tol: float) -> list[ModeCounts]:
        """The counts to try, in order, for a coarse law of N within `tol`."""
        fall = min(max(_MARGIN * self.fall, TINY), _SLOWEST_FALL)
        expected = min(math.ceil(math.log(tol) / math.log(fall)), _MOST_FOR_MEASURES)
        extra = min(math.ceil(math.log(_CHECK_GAIN) / math.log(fall)), _MOST_EXTRA)
        second = max(int(_SECOND_TRY[0] * expected), expected + _SECOND_TRY[1])
        third = max(min(_THIRD_TRY[0] * expected + _THIRD_TRY[1], _MOST_RETRIED), expected)
        return [ModeCounts(count, count + extra) for count in sorted({expected, second, third})]


def rounding(rates: Rates, law: Array) -> float:
    """An allowance for rounding in a law of N: flows err at random over its range, and the slowest stay forgets it."""
    events_remembered = float(rates.peak_arrivals.sum()) / rates.slowest
    root = math.sqrt(len(law))
    return _ROUNDING * (_ROUNDINGS_A_VALUE * root + events_remembered / root * float(np.abs(law).sum()))


def spurious_mass_error(rates: Rates, empty: Array, mean: Array | float, scale: float) -> float:
    """The error that the modes `empty[k, …]` at N = 0 betray, where Q1 has this `mean`.

    The mode equations also hold states with Q2 < 0, whose mass grows when class 2 is scarce. More modes agree on it,
    so comparing them does not show it. It collects at N = 0 as mandatory detainees in an empty system, who should
    number zero. Their departures are a flow that the modes get wrong, and the slowest stay forgets it.
    """
    held = float(np.abs(mean * empty[0] + np.sqrt(scale) * empty[1]).max())
    return _SPURIOUS_MARGIN * held * abs(rates.mu1 - rates.mu2) / rates.slowest
