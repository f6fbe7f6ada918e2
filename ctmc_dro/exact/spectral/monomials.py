"""The monomials of one degree in the ξ of both classes, and linear changes of those variables."""

from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ctmc_solvers.kit.core import Array


class Monomials:
    """In so many directions of each class as are `used`, those of class 1 first. They ascend in q.

    Attributes
    ----------
    factors : of each, its directions in ascending order, each as often as its power.
    powers : [monomial, direction].
    sides : the class of each direction, 0 or 1.
    """

    def __init__(self, used: tuple[int, int], degree: int) -> None:
        self.used, self.degree, self.sides = used, degree, np.repeat([0, 1], used)
        listed = combinations_with_replacement(range(sum(used)), degree)
        self.factors = sorted(listed, key=lambda each: sum(b >= used[0] for b in each))
        self.powers = np.array([np.bincount(each, minlength=sum(used)) for each in np.array(self.factors, dtype=int)])
        self.places = {each: place for place, each in enumerate(self.factors)}

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def lower(self) -> "Monomials":
        return monomials(self.used, self.degree - 1)

    @cached_property
    def raised(self) -> Array:
        """[monomial of one degree less, b]: the place of that times ξ_b."""
        places = [self.places[tuple(sorted((*less, b)))] for less in self.lower.factors for b in range(sum(self.used))]
        return np.reshape(places, (len(self.lower), -1))

    def times(self, less: Array, forms: Array) -> Array:
        """[row, monomial]: each row of `less`, a polynomial of one degree less, times its Σ_b forms[row, b] ξ_b."""
        found = np.zeros((len(less), len(self)))
        for places, along in zip(self.raised.T, forms.T, strict=True):
            found[:, places] += less * along[:, None]
        return found

    def substituted(self, old: "Monomials", parts: Array) -> Array:
        """[monomial, old monomial]: each of the `old` in these, where its ξ_c is Σ_b parts[b, c] ξ_b."""
        if not self.degree:
            return np.ones((1, 1))
        less = self.lower.substituted(old.lower, parts)[:, [old.lower.places[each[:-1]] for each in old.factors]]
        return self.times(less.T, parts[:, [each[-1] for each in old.factors]].T).T


monomials = lru_cache(64)(Monomials)
