"""The functions of the phase that the modes follow, by balanced truncation.

On functions of mean zero under the shares π, the change of phase is a stable linear system. Its inputs are the phases
in which people arrive, and its output is the rate at which they leave. In its balanced basis each direction is as much
stirred as it is seen, by its Hankel singular value. Those fall geometrically, however many groups and phases there
are, and the system stays stable when the weakest directions are left out.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ctmc_dro.exact.spectral.phases import ClassPhases, Cohort
from ctmc_solvers.kit.core import TINY, Array

MOST_DIRECTIONS = 40
_ROUNDED = 1e-14  # a Hankel value below this is noise
_APART = 1.001  # eigenvalues that are closer in size are left in any order
_SLOW_RINGING = 30.0  # radians in a mean stay. Phases in series ring by nature, and a step is short enough for that
_MOST_MORE = 2
_BY_MEMBER = 0.5  # the weight of an input that is one group's difference from the class's mix


def _slowest_first(matrix: Array) -> Array:
    """The orthogonal matrix of a real Schur form whose eigenvalues ascend in size."""
    if not len(matrix):
        return matrix
    triangle, turn = linalg.schur(matrix)
    sizes = np.sort(np.abs(linalg.eigvals(matrix)))
    for low, high in zip(sizes[-2::-1], sizes[:0:-1], strict=True):
        if high > _APART * low:
            triangle, more, _ = linalg.schur(triangle, sort=lambda a, b, cut=(low + high) / 2: math.hypot(a, b) < cut)
            turn = turn @ more
    return turn


def _root_of_gramian(moves: Array, rows: Array) -> Array:
    """L, where X = L Lᵀ solves  moves X + X movesᵀ + Σ v vᵀ = 0.  Each v is one of the `rows`."""
    values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(moves, -rows.T @ rows))
    return vectors * np.sqrt(np.maximum(values, 0.0))


class Directions(NamedTuple):
    """Functions u_b of the phase, the slowest first. Less their means under the reference, they are the e_b.

    Attributes
    ----------
    values : [phase, b].
    duals : [phase, b], such that the part of a function g along e_b is g @ duals.
    strengths : from 0 to about 1: the root of the Hankel value of each.
    """

    values: Array
    duals: Array
    strengths: Array


class Balanced:
    """Of a class that has about so many `held` in each phase.

    With `by_group`, each group's share of the class is an output too. It varies as one over the root of their number.
    The people of a `cohort` are inputs, each by their difference from the shares held; and their groups count as
    arriving, so that one which no longer does still has directions.
    """

    def __init__(self, phases: ClassPhases, held: Array, by_group: bool, cohort: Cohort) -> None:
        self.phases, self.held, self.by_group, self.cohort = phases, held, by_group, cohort
        self.scale = math.sqrt(max(held.sum(), 1.0))  # so that a sum of e_b over those held is of order one
        self._spans: dict[int, Directions] = {}

    @cached_property
    def _all(self) -> Directions:
        """The strongest first."""
        phases, roots = self.phases, np.sqrt(np.maximum(self.held / self.held.sum(), TINY))[:, None]
        centred = linalg.null_space(roots.T)
        functions, measures, unit = centred / roots, centred * roots, phases.exit_rate(self.held)
        if not centred.size:
            return Directions(functions, measures, np.zeros(0))
        moves = measures.T @ phases.rates @ functions / unit
        mix = phases.means / (phases.means.sum() + TINY) + phases.belongs @ self.cohort.held / self.held.sum()
        mix /= mix.sum()
        inputs = np.vstack([mix @ phases.starts, _BY_MEMBER * mix[:, None] * (phases.starts - mix @ phases.starts)])
        inputs = np.vstack([inputs, np.sqrt(self.cohort.counts[:, None] / self.held.sum()) * self.cohort.chances])
        outputs = np.vstack([phases.exits / unit, self.by_group * phases.belongs / self.scale])
        seen = _root_of_gramian(moves, outputs @ measures)
        stirred = _root_of_gramian(moves.T, inputs @ functions)
        left, hankel, right = np.linalg.svd(seen.T @ stirred)
        strengths = np.sqrt(hankel[hankel > _ROUNDED])
        count = len(strengths)
        values, duals = functions @ seen @ left[:, :count], measures @ stirred @ right[:count].T
        return Directions(values / strengths / self.scale, duals / strengths * self.scale, strengths)

    @cached_property
    def beyond(self) -> Array:
        """The sum of the Hankel values that are left out, by the number of directions kept."""
        return np.append(np.cumsum(self._all.strengths[::-1] ** 2)[::-1], 0.0)[: MOST_DIRECTIONS + 1]

    def needed(self, allowed: float) -> int:
        return int(np.count_nonzero(self.beyond[:-1] > allowed))

    def _rates(self, count: int) -> Array:
        """The eigenvalues of the change of phase, on so many directions."""
        values, duals, _ = self.span(count)
        return np.linalg.eigvals(duals.T @ self.phases.rates @ values)

    def calm(self, count: int) -> int:
        """That number of directions; or a few more, if cutting off there makes some ring, which stalls the sweeps.

        Where the strongest two ring together, as for regular stays, one of them alone does more harm than none.
        """
        if count == 1 and self._rates(2).imag.any():
            count = 2
        for more in range(count, min(count + _MOST_MORE, len(self.beyond) - 1) + 1):
            rates = self._rates(more)
            if (np.abs(rates.imag) <= np.maximum(-rates.real, _SLOW_RINGING * self.phases.exit_rate(self.held))).all():
                return more
        return count

    def span(self, count: int) -> Directions:
        """Of the strongest, turned to Schur's form. There none changes into a slower one, so sweeps converge fast."""
        if count not in self._spans:
            values, duals, strengths = (each[..., :count] for each in self._all)
            duals = np.linalg.solve(duals.T @ values, duals.T).T  # undoes rounding in the weakest
            turn = _slowest_first(duals.T @ self.phases.rates @ values)
            self._spans[count] = Directions(values @ turn, duals @ turn, np.sqrt(strengths**2 @ turn**2))
        return self._spans[count]
