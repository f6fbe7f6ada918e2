"""The cheapest plan that holds the share released in every slot. It is found exactly.

A slot's releases fall with its own beds, and rise with those of any other. So the slot-by-slot minimum of two plans
that meet the target meets it too, and there is a least such plan x. Two facts lead to it from below.

1. If every slot of y misses the target, x > y in each. Otherwise let S be the slots with x ≤ y, and z = min(x, y).
   From y to z the year's releases do not fall, and those outside S do not rise. So those in S do not fall, and still
   miss the target in sum; but z meets it in each slot of S, as x does.
2. If y ≤ x and a slot of y misses the target, x has more beds there.

Newton's method only finds a y that is close.
"""

import numpy as np

from ctmc_dro.studies.plans.target import Plan
from ctmc_dro.studies.plans.trials import Trials, as_plan
from ctmc_solvers.kit.core import Array

_MOST_STEPS = 25
_SMALLEST = 1e-3  # of the target: a smaller share may be lost in its error, and says only that there are too many beds
_FIRST_RADIUS, _PROBE = 4.0, 1 / 16  # of a step and of a difference, in standard deviations
_GROWTH = 1.2  # of the stride down to a plan that misses everywhere; the way back is a bed at a time
_GOOD_STEP = 0.3  # of the misfit that is left. After a worse one, the Jacobian is measured again


def _newton(trials: Trials, start: Plan) -> Array:
    """On the logarithms of the shares, with Broyden's update, and a radius for each slot."""
    target = trials.target

    def misfit(beds: Array) -> Array:
        return np.log(np.maximum(trials.values(as_plan(beds)) / target.most, _SMALLEST))

    def jacobian(beds: Array) -> Array:
        probe = max(round(_PROBE * target.deviation), 1)
        return np.transpose([misfit(beds + probe * unit) - misfit(beds) for unit in np.eye(len(beds))]) / probe

    beds, last = np.array(start, dtype=float), np.zeros(len(start))
    radius = np.full(len(beds), _FIRST_RADIUS * target.deviation)
    slopes = jacobian(beds)
    for _ in range(_MOST_STEPS):
        before = misfit(beds)
        held = (beds == trials.least) & (before < 0)
        system = np.where(held[:, None], 0.0, slopes)
        np.fill_diagonal(system, np.minimum(system.diagonal(), -np.abs(before) / radius - _SMALLEST / radius))
        step = np.linalg.lstsq(system, -before * ~held, rcond=None)[0]
        radius = np.where(
            step * last < 0, np.maximum(radius / 2, 1.0), np.where(np.abs(last) >= radius - 1, 2 * radius, radius)
        )
        step /= max(np.max(np.abs(step) / radius), 1.0)
        last = np.maximum(np.round(beds + step), trials.least) - beds
        beds = beds + last
        if np.abs(last).max() <= 1:
            break
        after = misfit(beds)
        if np.linalg.norm(after * ~held) > _GOOD_STEP * np.linalg.norm(before * ~held):
            slopes = jacobian(beds)
        else:
            slopes += np.outer(after - before - slopes @ last, last) / (last @ last)
    return beds


def least_plan(trials: Trials, start: Plan) -> Plan:
    beds, stride = np.maximum(_newton(trials, start) - 1, trials.least), 1.0
    while (spare := trials.met(as_plan(beds)) & (beds > trials.least)).any():
        beds = np.maximum(beds - round(stride) * spare, trials.least)
        stride *= _GROWTH
    while (short := ~trials.met(as_plan(beds))).any():
        beds += short
    return as_plan(beds)
