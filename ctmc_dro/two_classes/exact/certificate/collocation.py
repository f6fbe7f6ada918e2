"""One step of the backward equation  -u' = Lᵀ u + f,  by Radau collocation in reversed time."""

import numpy as np

from ctmc_dro.exact.spectral.stage_algebra import TABLES
from ctmc_dro.two_classes.exact.adjoint.sweeps import correct
from ctmc_dro.two_classes.exact.certificate import nodes
from ctmc_dro.two_classes.exact.certificate.functions import FOR_BLOCKED, FOR_PREEMPTED, BackwardStep, ValueFunction
from ctmc_dro.two_classes.exact.certificate.stretches import LAMBDA1, LAMBDA2, Stretch
from ctmc_dro.two_classes.exact.charlier.sweeps import Constants, factor, rates_of_step
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import kernel, splat, splat_at, store, zeros

_MOST_SWEEPS = 25
_FASTEST_RATIO, _SLOWEST_RATIO = 0.1, 0.9  # of one correction to the last, as far as it is believed
_STALLED = 1e-12  # of the first correction: one below it that no longer halves is rounding


@kernel
def _converge(
    ends: Array, stages: Array, space: Array, weights: Array, tables: Array, first: int, forcing: Array, rewards: Array,
    length: float, model: Constants, tols: Array,
) -> None:  # fmt: skip
    """Sweep each reward's modes until the weighted corrections still to come are within its tolerance, or stall."""
    _, count, width = ends.shape
    _, mu2, nu, _, _ = model
    work, inverses = space[:2], space[2:]
    varying, frozen, gate = rates_of_step(forcing, first, model)
    factor(inverses, tables, length, frozen, gate, mu2, nu)
    for reward in range(len(ends)):
        end, u, f, tol = ends[reward], stages[reward], rewards[reward], tols[reward]
        for m in range(width):
            store(u, m, splat(0.0))
            store(u, (count + 1) * width + m, splat(0.0))
        for m in range(count * width):
            store(u, width + m, splat_at(end, m))

        previous, largest, active, to_come = np.inf, 0.0, count, 1.0
        for sweep in range(_MOST_SWEEPS):
            size, unsettled = 0.0, 1
            for k in range(active - 1, -1, -1):  # the strong coupling runs down the modes
                change = correct(
                    k, u, end, weights, weights, inverses, work, tables, varying, f, frozen, gate, model, 1 / length
                )  # fmt: skip
                size += change
                if change * to_come > tol:
                    unsettled = max(unsettled, k + 2)
            active = min(unsettled, count)  # a change reaches the next mode up only in the next sweep
            largest = max(largest, size)
            if sweep:
                ratio = min(max(size / previous, _FASTEST_RATIO), _SLOWEST_RATIO)
                to_come = ratio / (1 - ratio)
            if not size * to_come > tol or previous / 2 < size < _STALLED * largest:
                break
            previous = size


def solve(
    stretch: Stretch,
    start: float,
    length: float,
    end: ValueFunction,
    rewards: Array,
    weights: Array,
    scale: float,
    tols: Array,
) -> BackwardStep:
    """`tols` limit the mean error of the iteration, under the `weights` of the range of N."""
    rates, (_, count, width) = stretch.rates, end.u.shape
    forcing = stretch.inputs(start + length * (1 - nodes.INPUTS)) @ nodes.INPUTS_AT_STAGES
    by_kind = forcing[[LAMBDA2, LAMBDA1]] * np.array([[1], [end.last == rates.beds]])
    counted = np.ascontiguousarray(rewards[:, stretch.slot, [FOR_BLOCKED, FOR_PREEMPTED], None] * by_kind)
    shares = zeros(width, fill=False)
    shares[:] = (weights / (2 * max(weights.sum(), 1.0)))[:, None]  # `correct` adds two such
    stages, space = zeros(len(rewards), count + 2, width, fill=False), zeros(count + 2, width, fill=False)
    model = (rates.mu1, rates.mu2, rates.nu, scale, float(rates.threshold))
    _converge(end.u, stages, space, shares, TABLES, end.first, forcing, counted, length, model, tols)
    return BackwardStep(stretch, start, length, end, stages)
