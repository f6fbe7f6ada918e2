"""What a closed-form approximation must give, and how that becomes curves, annual values and cautions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import MEAN_ROUNDING, TINY, Array
from ctmc_solvers.kit.stepping import over_period

_SAMPLES = 24  # a period: for the size of the curves, and for the cautions
_INTERPOLATION = 1e-10  # of that size; the annual values are integrals of an interpolant
_NOISE = 1e-9  # of the arrival rate: a rate further below zero is negative


class Approximation(ABC):
    """The periodic regime as a formula in time. Q1 is taken to have its true mean."""

    def __init__(self, rates: Rates) -> None:
        self.rates = rates

    @abstractmethod
    def __call__(self, t: Array) -> Array:
        """A row (Q2, B, P) for each time."""

    @property
    def breaks(self) -> Sequence[float]:
        """Times at which the curves are not smooth, besides the profiles' jumps. Listing them only saves work."""
        return ()

    def cautions(self, n1: Array, rows: Array) -> Iterator[str]:
        """Ways in which the model is outside its range, judged by E[Q1] and the rows at a sample of times."""
        if rows[:, 1:].min() < -_NOISE * self.rates.means.sum():
            yield "its B(t) or P(t) is negative for part of the period"

    @classmethod
    def solve(cls, problem: TwoClassProblem) -> TwoClassOutcome:
        rates, schedule = problem.rates, problem.rates.schedule
        formula = cls(rates)
        slot_ends = (schedule.jumps - schedule.inset) % rates.period  # where a brief surge peaks
        sampled = np.union1d(rates.grid[:: len(rates.grid) // _SAMPLES], slot_ends)
        rows = formula(sampled)

        held, *losses = np.abs(rows).max(axis=0)
        sizes = np.array([held, max(losses), max(losses)])  # P is a difference, so it has the noise of B
        arrivals = rates.means.sum() + TINY
        rounding = MEAN_ROUNDING * np.array([1 + rates.ceilings[0], arrivals, arrivals])
        curve = over_period(schedule, formula, _INTERPOLATION * sizes + rounding, formula.breaks)
        return TwoClassOutcome(
            curves=formula(problem.times).T,
            integrals=np.array([curve.integral(*span) for span in problem.request.spans]).T,
            cautions=tuple(formula.cautions(rates.n1(sampled), rows)),
        )
