"""One step of the backward equation  -u' = Lᵀ u + f,  by Radau collocation in reversed time."""

import numpy as np

from ctmc_dro.exact.spectral.stage_algebra import TABLES
from ctmc_dro.two_classes.exact.adjoint.sweeps import sweep_back
from ctmc_dro.two_classes.exact.certificate import nodes
from ctmc_dro.two_classes.exact.certificate.functions import FOR_BLOCKED, FOR_PREEMPTED, BackwardStep, ValueFunction
from ctmc_dro.two_classes.exact.certificate.stretches import LAMBDA1, LAMBDA2, Stretch
from ctmc_dro.two_classes.exact.charlier.sweeps import Constants, factor, rates_of_step
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import kernel, zeros


@kernel
def _converge(
    ends: Array, stages: Array, space: Array, weights: Array, tables: Array, first: int, forcing: Array, rewards: Array,
    length: float, model: Constants, tols: Array,
) -> None:  # fmt: skip
    """Sweep each reward in turn. A failure needs no report, for the residual of the step is bounded afterwards."""
    _, mu2, nu, _, _ = model
    work, inverses = space[:2], space[2:]
    varying, frozen, gate = rates_of_step(forcing, first, model)
    factor(inverses, tables, length, frozen, gate, mu2, nu)
    for reward in range(len(ends)):
        sweep_back(
            stages[reward], ends[reward], weights, inverses, work, tables, varying, rewards[reward], frozen, gate,
            model, length, tols[reward],
        )  # fmt: skip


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
    shares = zeros(1, width, fill=False)
    shares[:] = (weights / (2 * max(weights.sum(), 1.0)))[:, None]  # the sweeps add two such
    stages, space = zeros(len(rewards), count + 2, width, fill=False), zeros(count + 2, width, fill=False)
    model = (rates.mu1, rates.mu2, rates.nu, scale, float(rates.threshold))
    _converge(end.u, stages, space, shares, TABLES, end.first, forcing, counted, length, model, tols)
    return BackwardStep(stretch, start, length, end, stages)
