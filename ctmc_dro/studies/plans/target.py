"""What a plan must achieve, and the arrivals and loads by which a search for one begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctmc_dro.model.model import Model
from ctmc_dro.model.parameters import at_risk
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.simplified import simplified
from ctmc_dro.two_classes.approx.offered import total_load
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

Plan = tuple[int, ...]
_SAMPLES = 16  # of the offered load in a slot


@dataclass(frozen=True)
class Target:
    """The most released: in a year; or, if it is `by_slot`, as a share of those who come nonmandatory in each slot.

    With a `group`, both are its own.
    """

    model: Model
    slots: int
    most: float
    by_slot: bool
    group: str | None = None

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.model)

    @cached_property
    def rates(self) -> Rates:
        """With groups, those of the simplified model, which only guide the search."""
        return Rates(simplified(self.model))

    @cached_property
    def places(self) -> list[int]:
        return at_risk(self.model, self.group)

    @property
    def edges(self) -> Array:
        return np.linspace(0, self.rates.period, self.slots + 1)

    @property
    def mandatory(self) -> Array:
        """The integral of E[Q1] over each slot, from n1' = λ1 - ν n1."""
        return (self._arrived(self.rates, 0) - np.diff(self.rates.n1(self.edges))) / self.rates.nu

    def _arrived(self, rates: Pool, k: int) -> Array:
        return rates.means[k] * rates.period * np.diff(rates.shapes[k]._integral(self.edges / rates.period))

    @property
    def nonmandatory(self) -> Array:
        """Those who arrive so, or become so, in each slot."""
        return sum((self._arrived(self.pool, k) for k in self.places), self.rates.theta * self.mandatory)

    @property
    def units(self) -> Array:
        """The count of releases that makes one unit of each value."""
        return self.nonmandatory if self.by_slot else np.array([self.rates.period])

    def is_surely_met(self, plan: Plan) -> bool:
        """Whether the balance of flows shows it, so that no error can put it in doubt.

        A year releases no more than come nonmandatory in it. Nor does a slot, if nobody nonmandatory is ever held.
        """
        if not self.by_slot:
            return self.most >= (
                self.pool.means[self.places].sum() if self.model.groups else self.rates.mean_nonmandatory
            )
        holds_nobody = max(plan) <= (0 if self.rates.theta else self.pool.reserves[self.places].min())
        return self.most >= 1 and (self.slots == 1 or holds_nobody)

    @property
    def peaks(self) -> Array:
        """Of the offered load in each slot, roughly."""
        return total_load(self.rates, np.linspace(self.edges[:-1], self.edges[1:], _SAMPLES)).max(axis=0)

    @property
    def deviation(self) -> float:
        """Of the number detained: the scale on which beds matter."""
        return float(np.sqrt(sum(self.rates.stationary_loads(self.rates.means)) + 1))
