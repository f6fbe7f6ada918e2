"""The tables by which the compiled equations find how the compositions feed one another.

Each degree has its own directions, so its neighbours reach it through *shadows*, which are compositions that are
computed and not solved for: the degree below, in its directions; and each class's Σ_b ρ_b ∂_b of the degree above.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ctmc_dro.exact.spectral.index_set import IndexSet, Tier
from ctmc_solvers.kit.core import Array

# The columns of `Tables.compositions`. A shadow has no TOP.
ROW, COUNT, P, Q, TOP = range(5)
SHADOW = -1
# The sums that feed each: from its own degree, which is all that a shadow has; from above; and from below, by class.
SUMS = MIXED, LOWERED_1, LOWERED_2, RAISED_1, RAISED_2 = range(5)
_ROUNDING = 1e-13  # in the part of one direction along another


class Tables(NamedTuple):
    """The compositions are in the order of a sweep. Directions are numbered through all degrees, class 1 first.

    Attributes
    ----------
    starts : of the terms of each sum, as [composition, sum] flattened, with the end after them.
    sources : [term, 3]: the first row and the count of its composition, and a direction b.
    factors : [term, 2]: the term's coefficient is the first, plus the second times a rate of that direction.
    """

    compositions: Array
    starts: Array
    sources: Array
    factors: Array


class Couplings:
    """Of an index set.

    Attributes
    ----------
    values, directions : for each class: [phase, direction], and the numbers of those directions.
    numbers : for each degree, those of its own directions.
    tops : the distinct pairs of q and the count. Each has a matrix of its own at the top level.
    rows : those of the modes, and then of the shadows.
    ends : for each degree, the place among the compositions at which it ends.
    """

    def __init__(self, index: IndexSet) -> None:
        self.phases, self.places, tiers = index.classes.phases, index.classes.places, index.tiers
        self.values = [np.hstack([tier.spans[side].values for tier in tiers]) for side in range(2)]
        self.tops = sorted({(q, tier.count) for tier in tiers for q in range(tier.degree * bool(tier.used[1]) + 1)})
        used = np.array([tier.used for tier in tiers])
        firsts = (np.cumsum(used.T) - used.T.ravel()).reshape(2, -1).T  # [degree, class]
        self.directions = slice(0, used[:, 0].sum()), slice(used[:, 0].sum(), used.sum())
        self.rows, self.ends = index.size, []
        self.numbers = [
            np.concatenate([*map(np.arange, first, first + count)]) for first, count in zip(firsts, used, strict=True)
        ]
        self._compositions: list[tuple[int, ...]] = []
        self._terms = [np.empty((0, 5))]

        from_below, from_above, solved = [], [], []
        for tier, above in zip(tiers, [*tiers[1:], None], strict=True):
            count = min(tier.count + 1, tiers[tier.degree - 1].count)
            from_below.append(self._shadows(len(tier.monomials.lower) if tier.degree else 0, count))
            from_above.append(self._shadows(2 * len(above.monomials.lower), above.count) if above else np.zeros(0))
            solved.append(self._solved(tier))
            self.ends.append(len(self._compositions))
        for lower, tier in zip(tiers, tiers[1:], strict=False):
            own, under, shadows = solved[tier.degree], solved[lower.degree], from_above[lower.degree].reshape(2, -1)
            self._within(tier, own, from_below[tier.degree], shadows)
            self._convert(tier.conversion(lower, lower.degree), from_below[tier.degree], MIXED, under)
            embedding = lower.conversion(tier, lower.degree)
            self._convert(embedding, under, LOWERED_1, shadows[0])
            self._convert(embedding, under, LOWERED_2, shadows[1])
        self.tables = self._tables()

    def _appended(self, compositions: list[tuple[int, ...]]) -> Array:
        self._compositions += compositions
        return np.arange(len(self._compositions) - len(compositions), len(self._compositions))

    def _shadows(self, number: int, count: int) -> Array:
        first, self.rows = self.rows, self.rows + number * count
        return self._appended([(row, count, 0, 0, SHADOW) for row in range(first, self.rows, count)])

    def _solved(self, tier: Tier) -> Array:
        rows, count = range(tier.rows.start, tier.rows.stop, tier.count), tier.count
        pairs = zip(rows, tier.second_degrees.tolist(), strict=True)
        return self._appended([(row, count, tier.degree - q, q, self.tops.index((q, count))) for row, q in pairs])

    def _add(self, target: Array, kind: Array | int, source: Array, *rest: Array | float) -> None:
        """Terms, each with its direction and its two factors."""
        columns = np.broadcast_arrays(target * len(SUMS) + kind, source, *rest)
        self._terms.append(np.column_stack([column.ravel() for column in columns]))

    def _convert(self, matrix: Array, targets: Array, kind: int, sources: Array) -> None:
        rows, columns = np.nonzero(np.abs(matrix) > _ROUNDING)
        self._add(targets[rows], kind, sources[columns], 0, matrix[rows, columns], 0.0)

    def _within(self, tier: Tier, own: Array, from_below: Array, lowered: Array) -> None:
        """The terms in one degree's directions: ξ_b a, ρ_c ∂_c a and M_bc ξ_b ∂_c a.

        M_bc is the part of S u_b along e_c, plus ρ_c times the mean of u_b, which is the rate that varies.
        """
        pairs, sides = list(zip(self.phases, tier.spans, strict=True)), tier.monomials.sides
        exit_parts = np.concatenate([phases.exits @ span.duals for phases, span in pairs])
        moves = linalg.block_diag(*((phases.rates @ span.values).T @ span.duals for phases, span in pairs))
        numbers = self.numbers[tier.degree]
        raised, powers = own[tier.monomials.raised], tier.monomials.lower.powers + 1  # each [monomial less, direction]
        self._add(raised, RAISED_1 + sides, from_below[:, None], numbers, 0.0, 1.0)
        self._add(lowered[sides].T, MIXED, raised, 0, powers * exit_parts, 0.0)
        b, c = np.nonzero(sides[:, None] == sides)
        self._add(
            raised[:, b], MIXED, raised[:, c], numbers[b], powers[:, c] * moves[b, c], (powers * exit_parts)[:, c]
        )

    def _tables(self) -> Tables:
        compositions, terms = np.array(self._compositions, dtype=np.int64), np.vstack(self._terms)
        terms = terms[np.argsort(terms[:, 0], kind="stable")]
        sums, sources, directions = terms[:, :3].astype(np.int64).T
        starts = np.searchsorted(sums, np.arange(len(compositions) * len(SUMS) + 1))
        found = np.column_stack([compositions[sources, ROW], compositions[sources, COUNT], directions])
        return Tables(compositions, starts, found, terms[:, 3:].copy())
