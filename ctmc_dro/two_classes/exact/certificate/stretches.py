"""The period in stretches on which nothing jumps, and λ1, λ2 and n = E[Q1] there as sums of exponentials."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ctmc_dro.model.model import beds_vary
from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Harmonics, ToleranceError

LAMBDA1, LAMBDA2, MEAN = range(3)
_LEAST_STRETCHES = 12  # the cycle can be closed at the end of any
_STEADY_STAYS = 10  # constant rates have any period, and in one of so many stays a guess is nearly forgotten


@dataclass(frozen=True, eq=False)
class Stretch:
    """From `start` to `end`, the inputs λ1, λ2 and n are  levels + Re Σ_j amplitudes_j exp(exponents_j (t - start)).

    Attributes
    ----------
    rates : with the beds of this stretch.
    slot : the part of the period in which it lies.
    is_cut : whether it ends only because a longer stretch was cut, so that nothing jumps there.
    """

    start: float
    end: float
    rates: Rates
    slot: int
    levels: Array
    amplitudes: Array
    exponents: Array
    is_cut: bool = False

    def _terms(self, t: Array | float) -> Array:
        """As [input, …, j]."""
        waves = np.exp(np.multiply.outer(np.subtract(t, self.start), self.exponents))
        return self.amplitudes.reshape(3, *(1,) * np.ndim(t), -1) * waves

    def inputs(self, t: Array | float) -> Array:
        """As [input, …]. Only rounding could make one negative."""
        return np.maximum(self._terms(t).real.sum(axis=-1).T + self.levels, 0.0).T

    def derivative_bound(self, order: int, since: float) -> Array:
        """Of each input, from that time on. No term grows."""
        return np.abs(self._terms(since)) @ np.abs(self.exponents) ** order

    def change_after(self, t: Array, length: float) -> Array:
        """The most by which each input differs from its value at t, within that length after it."""
        return np.abs(self._terms(t)) @ np.minimum(np.abs(self.exponents) * length, 2.0)

    def change_around(self, t: Array, radius: Array) -> Array:
        """The same for complex times within that radius."""
        return (np.abs(self._terms(t)) * np.expm1(np.multiply.outer(radius, np.abs(self.exponents)))).sum(axis=-1)

    def part(self, start: float, end: float) -> "Stretch":
        return replace(self, start=start, end=end, amplitudes=self._terms(start), is_cut=end < self.end)


def _stretch(rates: Rates, start: float, end: float, slot: int) -> Stretch:
    """n solves n' = λ1 - ν n. It follows each harmonic of λ1; after a jump of λ1 it decays to its new level."""
    levels, terms = np.zeros(3), []
    for k, (shape, mean) in enumerate(zip(rates.shapes, rates.means, strict=True)):
        if isinstance(shape, Harmonics):
            levels[k] = mean
            for wave, speed in zip(
                mean * shape._waves(start / rates.period), shape._speeds / rates.period, strict=True
            ):
                terms.append((speed, wave, 0, wave / (rates.nu + speed)) if k == LAMBDA1 else (speed, 0, wave, 0))
        elif shape._derivative_bound(1) == 0:
            levels[k] = mean * shape((start + end) / 2 / rates.period)
        else:
            raise ToleranceError("its proof covers only steps and finite Fourier series")
    levels[MEAN] = levels[LAMBDA1] / rates.nu
    if not isinstance(rates.shapes[LAMBDA1], Harmonics):
        terms.append((-rates.nu, 0, 0, rates.n1(start) - levels[MEAN]))
    table = np.array(terms, dtype=complex).reshape(-1, 4).T
    return Stretch(start, end, rates, slot, levels, table[1:], table[0])


def stretches_of(rates: Rates, slots: int = 1) -> list[Stretch]:
    """One period, cut at the jumps of the rates, the changes of beds, and the ends of so many equal slots."""
    course, period, found = Course(rates), rates.period, []
    if rates.schedule.constant and not beds_vary(rates.model) and slots == 1:
        period = _STEADY_STAYS / rates.slowest
    for slot, span in enumerate(pairwise(np.linspace(0, period, slots + 1).tolist())):
        for piece in course.pieces(*span):
            for start, end in rates.schedule.stretches(*piece):
                whole = _stretch(course.stage_at((start + end) / 2).rates, start, end, slot)
                parts = max(round(_LEAST_STRETCHES * (end - start) / period), 1)
                found += [whole.part(*ends) for ends in pairwise(np.linspace(start, end, parts + 1).tolist())]
    return found


def norms(stretch: Stretch, start: float, length: float, scale: float, count: int) -> Array:
    """Bounds on (E χ_k²)^½ = (n / n̄)^(k/2), for so many modes, over that time."""
    most = stretch.inputs(start)[MEAN] + stretch.change_after(np.array(start), length)[MEAN]
    return math.sqrt(most / scale) ** np.arange(count)
