"""Dense transition matrices of a chain over a stretch of time, and the powers of that of one period.

Such a matrix is an array [start, end] of probabilities. Further columns, if any, hold expected integrals from each
start. They are only multiplied and added, and each row is rescaled to mass one. So nothing cancels, and a move keeps
its relative accuracy however rare it is.
"""

from dataclasses import dataclass

import numpy as np

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array

_NEGLIGIBLE = 1e-150  # so that no product is denormal, and slow
_MOST_PERIODS = 1e100  # beyond it, the probabilities that were neglected could add up
_ENOUGH_SHARED = 0.5  # more squarings could lower the condition number by no more than they raise it
_LAST_SQUARINGS = 6  # from a contraction of 1/2 to one of 2^-64


class SlowMode(ToleranceError):
    """The chain does not forget which of two `states` it started in."""

    def __init__(self, periods: float, states: tuple[int, int]) -> None:
        super().__init__(f"it takes over {periods:.3g} periods")
        self.states = states


def normalise(matrices: Array) -> Array:
    """Rescale the rows of one matrix, or of a stack of them, in place."""
    chances = matrices[..., : matrices.shape[-2]]
    chances[chances < _NEGLIGIBLE] = 0.0
    matrices /= chances.sum(axis=-1, keepdims=True)
    return matrices


def compose(first: Array, second: Array) -> Array:
    """The matrix of one stretch and then another (Chapman-Kolmogorov)."""
    heartbeat()
    size = first.shape[-2]
    both = first[..., :size] @ second
    both[..., size:] += first[..., size:]
    return normalise(both)


def power(step: Array, count: int) -> Array:
    """The matrix of `count` ≥ 1 such stretches, by repeated squaring."""
    result = step
    for bit in f"{count:b}"[1:]:
        result = compose(result, result)
        if bit == "1":
            result = compose(result, step)
    return result


@dataclass(frozen=True)
class FixedPoint:
    """A law near the periodic one at t = 0, and the `condition` number of `drivers.periodic`."""

    law: Array
    condition: float


def fixed_point(matrix: Array, error: float = 0.0) -> FixedPoint:
    """Square the matrix M of one period, whose rows are each within `error` of the truth, until all rows agree.

    Any two rows of M^k share the mass c = Σ_y min_x M^k(x, y), so k periods contract by 1 - c (Doeblin). The true
    rows are within k · error of these. So the condition number is at most k / (c - 2 k · error), for every start.
    """
    periods, condition = 1.0, np.inf
    while True:
        shared = float(matrix.min(axis=0).sum())
        doubt = 2 * periods * error
        if shared > doubt:
            condition = min(condition, periods / (shared - doubt))
        if shared >= _ENOUGH_SHARED:
            return FixedPoint(power(matrix, 2**_LAST_SQUARINGS)[0], condition)
        if periods > _MOST_PERIODS or doubt > 1:
            first = _furthest(matrix, 0)
            raise SlowMode(periods, (first, _furthest(matrix, first)))
        matrix = compose(matrix, matrix)
        periods *= 2


def _furthest(matrix: Array, row: int) -> int:
    return int(np.argmax(np.abs(matrix - matrix[row]).sum(axis=1)))
