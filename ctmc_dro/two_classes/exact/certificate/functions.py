"""What is to be averaged, and the functions u that are tried for it."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.two_classes.exact.certificate.stretches import Stretch
from ctmc_solvers.kit.core import Array

FOR_BLOCKED, FOR_PREEMPTED, FOR_FORCED = range(
    3
)  # a reward is [slot, kind]: what it counts for each such release in each slot
BLOCKED_AND_PREEMPTED = np.array([[[1.0, 0.0, 0.0]], [[0.0, 1.0, 1.0]]])  # the rewards B and P, in one slot


@dataclass(frozen=True)
class ValueFunction:
    """u at one time, as [reward, k, N - first]. Beyond that range it is flat, and it is taken less its last value."""

    first: int
    u: Array

    @property
    def last(self) -> int:
        return self.first + self.u.shape[-1] - 1

    @property
    def count(self) -> int:
        return self.u.shape[1]

    def at(self, totals: Array, count: int) -> Array:
        """At these N, with zeros for any further modes up to `count`."""
        found = np.zeros((len(self.u), count, len(totals)))
        found[:, : self.count] = self.u.take(totals - self.first, axis=-1, mode="clip") - self.u[..., -1:]
        return found


@dataclass(frozen=True)
class BackwardStep:
    """u as a polynomial in time, through its values at the `end` and at Radau's eight points back from there.

    `stages` is [reward, 1 + k, N - first, point], between two modes of zeros. The last point is the `start`.
    """

    stretch: Stretch
    start: float
    length: float
    end: ValueFunction
    stages: Array

    @property
    def at_start(self) -> ValueFunction:
        return ValueFunction(self.end.first, self.stages[:, 1:-1, :, -1].copy())


def middle(weights: Array) -> int:
    """The place in the midst of the greatest weights. Any place would do for the proof."""
    (places,) = np.nonzero(weights == weights.max())
    return int(places[len(places) // 2])
