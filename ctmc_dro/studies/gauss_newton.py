"""Gauss-Newton least squares within bounds, in (s, f, m2, α), where the beds s stay a whole number.

SciPy's `least_squares` cannot keep a parameter whole, or keep its slopes from step to step, so it only gives each step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctmc_solvers.kit.core import Array, ArrayMap, ToleranceError, task

BEDS, SHARE, STAY, AMPLITUDE = range(4)
LOW, HIGH = np.array([1, 0, 1e-2, 0]), np.array([1e9, 1 - 1e-6, 1e5, 1])
SETTLED = 1e-6  # a change in the relative residuals that does not matter

_DIFFERENCE, _BEDS_A_DIFFERENCE = 1e-3, 1e4  # for slopes: of each scale, and the beds for each bed that is added
_NEAR_HIGH = 0.9  # of the upper bound, from which differences are taken downwards
_MOST_STEPS = 25
_LEAST_GAIN = 1e-3  # of the residual, for a step to be worth taking
_BACKTRACKS, _SHORTER = 4, 3  # of a step that makes things worse
_STALE = 0.1  # slopes are redone once they miss the change in the residuals by this share
_SINGULAR = 1e-14


class LeastSquares(NamedTuple):
    """The parameters, relative residuals and slopes at a least sum of squares."""

    x: Array
    residual: Array
    slopes: Array

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.residual))

    def within(self, errors: Array) -> bool:
        """Whole beds leave up to half a bed's effect."""
        return bool((np.abs(self.residual) <= errors + np.abs(self.slopes[:, BEDS]) / 2).all())

    def spread(self, errors: Array) -> Array:
        """How far each parameter moves as the data move within their `errors`, to first order."""
        if np.linalg.matrix_rank(self.slopes) < len(self.x):
            return np.full(len(self.x), np.inf)
        return np.abs(np.linalg.pinv(self.slopes, rcond=_SINGULAR)) @ errors


def scales(x: Array) -> Array:
    return np.array([x[BEDS], 1, x[STAY], 1])


def slopes_of(residual: ArrayMap, x: Array, at_x: Array) -> Array:
    """By finite differences."""
    steps = _DIFFERENCE * scales(x)
    steps[BEDS] = max(round(x[BEDS] / _BEDS_A_DIFFERENCE), 1)
    steps *= np.where(x > _NEAR_HIGH * HIGH, -1, 1)
    return np.column_stack([(residual(x + step) - at_x) / step.sum() for step in np.diag(steps)])


def _step(slopes: Array, residual: Array, x: Array) -> Array:
    """It at most halves or doubles each scale. The beds are rounded, and the rest fitted again."""
    from scipy.optimize import lsq_linear  # here for start-up time

    scale = scales(x)
    scaled = slopes * scale
    low = np.maximum(LOW - x, -scale / 2) / scale
    high = np.minimum(HIGH - x, scale) / scale
    beds = round(lsq_linear(scaled, -residual, (low, high), "bvls").x[BEDS] * x[BEDS])
    rest = lsq_linear(scaled[:, 1:], -residual - slopes[:, BEDS] * beds, (low[1:], high[1:]), "bvls").x
    return np.append(beds, rest * scale[1:])


def minimise(residual: ArrayMap, slopes_at: Callable[[Array, Array], Array], x: Array) -> LeastSquares:
    """From the start x. `slopes_at` takes a point and its residual; the slopes are kept while they serve."""
    norm = np.linalg.norm
    with task("calibration") as tick:
        now = residual(x)
        slopes, fresh = slopes_at(x, now), True
        for count in range(1, _MOST_STEPS + 1):
            step = _step(slopes, now, x)
            if norm(slopes @ step) < SETTLED + _LEAST_GAIN * norm(now):
                return LeastSquares(x, now, slopes)
            for _ in range(_BACKTRACKS if fresh else 1):
                trial = np.clip(x + step, LOW, HIGH)
                then = residual(trial)
                if better := norm(then) < norm(now):
                    break
                step = step / _SHORTER
                step[BEDS] = np.trunc(step[BEDS])
            if not better and fresh:
                return LeastSquares(x, now, slopes)
            foreseen = slopes @ step
            surprise = norm(then - now - foreseen) / norm(foreseen)
            if better:
                x, now = trial, then
            if fresh := bool(surprise > _STALE or not better):
                slopes = slopes_at(x, now)
            tick(1 - 0.5**count)
    raise ToleranceError(f"the calibration did not settle in {_MOST_STEPS} steps", float(np.abs(now).max()))
