"""Stays as a life table, which is all that their likelihood needs, however many they are.

A log records times in whole units, such as days. A stay X that begins at a random moment of its unit is recorded as D
units, the difference of the two dates, and so lies between D - 1 and D + 1. With I(x) = E[(X - x)⁺], in those units,

    P(D ≥ d) = I(d - 1) - I(d)    for d ≥ 1.

A stay that is still open after c units has D ≥ c + 1. Long stays are gathered in intervals 2% wide.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctmc_dro.estimation.people import SECONDS_A_DAY, People
from ctmc_solvers.kit.core import TINY, Array

_WIDTH = 1.02  # the end of an interval over its start. Gathering stays so closely loses about 1e-4 of the information
_FINEST = 60  # seconds. Differences of I over less would lose too many digits
_SUREST = 1e-8  # the nearest that a chance comes to 0 or 1. Nearer, the rounding in I would swamp its derivatives
Excess = Callable[[Array], Array]  # I, of days and in days


@dataclass(frozen=True)
class LifeTable:
    """Of those `at_risk` at the start of each interval, so many `ended` within it. The `edges` are in `unit` days."""

    unit: float
    edges: Array
    at_risk: Array
    ended: Array

    @classmethod
    def of(cls, people: People) -> "LifeTable":
        people = people.take(people.held >= 0)
        unit = max(int(np.gcd.reduce(people.held[people.ended], initial=SECONDS_A_DAY)), _FINEST)
        recorded = people.left // unit - people.came // unit
        count = int(np.log(recorded.max(initial=0) + 2) / np.log(_WIDTH)) + 2
        edges = np.append(0, np.unique(np.floor(_WIDTH ** np.arange(count))))
        ended = np.bincount(np.searchsorted(edges, recorded[people.ended], side="right") - 1, minlength=len(edges))
        nearest_edge = np.searchsorted((edges[:-1] + edges[1:]) / 2, recorded[~people.ended] + 1)
        open_after = np.bincount(nearest_edge - 1, minlength=len(edges))  # they are last seen at the end of it
        at_risk = np.cumsum((ended + open_after)[::-1])[::-1]
        used = np.count_nonzero(at_risk)
        return cls(unit / SECONDS_A_DAY, edges[: used + 1], at_risk[:used], ended[:used])

    @property
    def days(self) -> Array:
        """At which the survival function is about P(D ≥ edge)."""
        return np.maximum(self.edges - 1 / 2, 0.0) * self.unit

    @property
    def kaplan_meier(self) -> Array:
        """Their estimate of P(D ≥ edge) (Kaplan and Meier, 1958)."""
        return np.append(1.0, np.cumprod(1 - self.ended / self.at_risk))

    def survival(self, excess: Excess) -> Array:
        """P(D ≥ edge), for a law."""
        later = self.edges[1:] * self.unit
        return np.append(1.0, np.maximum(excess(later - self.unit) - excess(later), 0.0) / self.unit)

    def hazards(self, excess: Excess) -> Array:
        """The chance that a stay which reaches an interval ends in it."""
        survival = self.survival(excess)
        return np.clip(1 - survival[1:] / (survival[:-1] + TINY), _SUREST, 1 - _SUREST)
