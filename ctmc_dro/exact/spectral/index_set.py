"""Which modes a solve keeps. Each degree in ξ has its own number of polynomials in Q1, and its own directions."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.monomials import Monomials, monomials
from ctmc_solvers.kit.core import Array

_WEIGHT = 0.3  # of a direction, over its strength: measured by leaving modes out, one at a time
_LEAST_LAG = 0.3  # the weight of a polynomial


class Size(NamedTuple):
    """Of one degree: the number of `polynomials`, and the directions `used` in each class."""

    polynomials: int
    used: tuple[int, int]


def count_modes(sizes: Sequence[Size]) -> int:
    """Without listing them."""
    return sum(count * math.comb(max(sum(used), 1) - 1 + degree, degree) for degree, (count, used) in enumerate(sizes))


class Tier:
    """All the compositions of one degree. Their modes lie in the `rows` from that given, a composition at a time.

    Attributes
    ----------
    spans : the directions of each class; and `strengths`, those of both in one list.
    mandatory : the number of its compositions that have no direction of class 2. They come first.
    """

    def __init__(self, classes: Classes, size: Size, degree: int, row: int) -> None:
        self.count, self.used, self.degree = size.polynomials, size.used, degree
        self.monomials: Monomials = monomials(size.used, degree)
        self.rows = slice(row, row + self.count * len(self.monomials))
        self.spans = [each.span(count) for each, count in zip(classes.balanced, size.used, strict=True)]
        self.strengths = np.concatenate([span.strengths for span in self.spans])
        self.second_degrees = self.monomials.powers @ self.monomials.sides
        self.mandatory = int(np.count_nonzero(self.second_degrees == 0))

    def of(self, modes: Array) -> Array:
        """A view of its part of `modes[mode, …]`, as [composition, k, …]."""
        return modes[self.rows].reshape(-1, self.count, *modes.shape[1:])

    def deviations(self, held: Sequence[Array]) -> Array:
        """The root mean square of each direction, over so many in each phase of each class."""
        squares = [np.average(span.values**2, 0, np.abs(n)) for n, span in zip(held, self.spans, strict=True)]
        return np.sqrt(np.concatenate(squares))

    def conversion(self, old: "Tier", degree: int) -> Array:
        """The matrix that takes compositions of this `degree` from the `old` one's directions to its own."""
        parts = linalg.block_diag(*(new.values.T @ its.duals for new, its in zip(self.spans, old.spans, strict=True)))
        return monomials(self.used, degree).substituted(monomials(old.used, degree), parts)


class IndexSet:
    """With one of the `sizes` for each degree from zero. Neither number may rise from one degree to the next."""

    def __init__(self, classes: Classes, sizes: Sequence[Size]) -> None:
        self.classes, self.sizes = classes, tuple(sizes)
        self.tiers: list[Tier] = []
        for degree, size in enumerate(sizes):
            self.tiers.append(Tier(classes, size, degree, self.tiers[-1].rows.stop if degree else 0))
        self.size, self.degrees = self.tiers[-1].rows.stop, sizes[0].polynomials

    def of(self, classes: Classes) -> "IndexSet":
        """Another stage."""
        found = copy.copy(self)
        found.classes = classes
        return found

    @property
    def of_class_one(self) -> list[Size]:
        """The sizes for that class alone, which has the compositions that are `mandatory` here."""
        return [Size(1, (tier.used[0], 0)) for tier in self.tiers if tier.mandatory]

    @cached_property
    def mandatory_rows(self) -> Array:
        """The first row of each of those compositions."""
        return np.concatenate([tier.of(np.arange(self.size))[: tier.mandatory, 0] for tier in self.tiers])

    @cached_property
    def blocks(self) -> Array:
        """Each composition's first row, and its count."""
        return np.array(
            [(row, tier.count) for tier in self.tiers for row in range(self.size)[tier.rows][:: tier.count]]
        )

    @cached_property
    def singles(self) -> list[Array]:
        """For each class, the rows [b, k] of its compositions of degree one."""
        if len(self.tiers) == 1:
            return [np.zeros((0, 1), dtype=int)] * 2
        return np.split(self.tiers[1].of(np.arange(self.size)), [self.tiers[1].used[0]])

    @cached_property
    def group_parts(self) -> Array:
        """[member, b]: the part of each group of class 2 along the directions of degree one."""
        return self.classes.phases[1].belongs @ self.classes.balanced[1].span(len(self.singles[1])).duals

    @cached_property
    def by_class(self) -> Array:
        """[mode, class]: the degrees p and q."""
        each = [np.repeat(tier.second_degrees, tier.count) for tier in self.tiers]
        return np.vstack([np.column_stack([degree - q, q]) for degree, q in enumerate(each)])

    def weights_with(self, references: tuple[Array, Array]) -> Array:
        """Where fewer are held than is typical, a mode of the same size stands for more probability.

        People who have only just come lie far out along the fastest directions. That soon passes, so it counts less.
        """
        scales = np.sqrt([max(each.sum(), 1.0) for each in references])
        gains = np.maximum([each.scale for each in self.classes.balanced] / scales, 1.0)
        found = self.weights * np.exp(self.by_class @ np.log(gains))
        for tier in self.tiers[1:] if self.classes.pool.held.any() else ():
            wider = np.maximum(tier.deviations(references) / tier.deviations(self.classes.typical), 1.0)
            tier.of(found)[:] /= np.exp(tier.monomials.powers @ np.log(wider))[:, None]
        return found

    @cached_property
    def weights(self) -> Array:
        """About what each mode does to the law of N, or to a group's share of class 2, for each unit of its size."""
        slow, fast = sorted(self.classes.exit_rates)
        lag, found = max(1 - slow / fast, _LEAST_LAG), np.empty(self.size)
        for tier in self.tiers:
            powers = tier.monomials.powers  # (α!)^½ gives a composition the scale of a probability
            each = (_WEIGHT * np.minimum(tier.strengths, 1.0)) ** powers * np.sqrt(special.factorial(powers))
            tier.of(found)[:] = np.outer(each.prod(axis=1), lag ** np.arange(tier.count))
        in_shares = np.abs(self.group_parts).max(axis=0) / max(self.classes.typical[1].sum(), 1.0)
        found[self.singles[1]] = np.maximum(found[self.singles[1]], in_shares[:, None])
        return found
