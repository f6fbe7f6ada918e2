"""A mesh that moves with the law, in a step through which beds stay free.

On a mesh that stands still, a step can carry the law only about two standard deviations, while a season may carry it
a hundred. So node x is made to stand for the level N = x + c(t), where c follows the mean of N. A mode at that node
then gains c′ ∂a/∂x (the arbitrary Lagrangian-Eulerian form; Hirt, Amsden and Cook, 1974), and changes only as the
shape of the law does.
"""

from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_solvers.kit.core import Array

_LARGE = 10.0  # standard deviations from zero. A class with fewer cannot be moved without cutting into its law


class Frame(NamedTuple):
    """`shifts[class, Radau point]` are never negative, and are whole at both ends. Their sum rises as c does."""

    shifts: Array

    @classmethod
    def following(cls, means: Array, dispersions: Array) -> "Frame":
        """Each large class, which has these `means[class, Radau point]`, and variances so many times those."""
        least, most = means.min(axis=1, keepdims=True), means.max(axis=1, keepdims=True)
        shifts = (means - least) * (least > _LARGE * np.sqrt(dispersions[:, None] * np.abs(most)))
        rounding = np.ceil(shifts[:, [0, -1]]) - shifts[:, [0, -1]]
        return cls(shifts + rounding @ [1 - radau.NODES, radau.NODES])

    @property
    def offset(self) -> int:
        """The sum of the shifts at the start."""
        return round(self.shifts[:, 0].sum())

    @property
    def moved(self) -> Array:
        """c, at the Radau points."""
        return self.shifts.sum(axis=0) - self.offset


STILL = Frame(np.zeros((2, len(radau.NODES))))
