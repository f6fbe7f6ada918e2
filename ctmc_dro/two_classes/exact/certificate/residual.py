"""A bound on what one step's u leaves unexplained, at all times in it and in all states.

With Δ_k(N) = u_k(N + 1) - u_k(N), the part of  f + ∂U/∂t + G U  that multiplies χ_k(Q1) is

    ρ_k(N) = u_k' - k ν u_k + (λ1 + λ2 [N < s - r]) Δ_k(N) + λ1 a_{k+1} Δ_{k+1}(N) + f [k = 0]
             - (μ1 n + μ2 (N - n - k)) Δ_k(N - 1) + μ2 n a_{k+1} Δ_{k+1}(N - 1) - (μ1 - μ2) n̄ a_k Δ_{k-1}(N - 1),

where a_k = (k / n̄)^½. If u has K modes, then ρ has K + 1, and the last is the cut. For any c_k(t), by Cauchy and
Schwarz,

    E |Σ_k (ρ_k(N) - c_k) χ_k(Q1)| ≤ (E ω)^½ Σ_k (E χ_k²)^½ max_N |ρ_k(N) - c_k| ω(N)^-½.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.exact.spectral.stage_algebra import times
from ctmc_dro.two_classes.exact.certificate import nodes
from ctmc_dro.two_classes.exact.certificate.barriers import MEAN_WEIGHT
from ctmc_dro.two_classes.exact.certificate.functions import FOR_BLOCKED, FOR_PREEMPTED, BackwardStep, middle
from ctmc_dro.two_classes.exact.certificate.stretches import LAMBDA1, LAMBDA2, MEAN, norms
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import (
    LANES,
    align_stack,
    fma,
    kernel,
    larger,
    load,
    magnitude,
    splat,
    splat_at,
    store,
    zeros,
)

_CONSTANT, _RESIDUAL, _RISE = range(3)
_ROUNDING = 4 * np.finfo(float).eps  # of u, in each of the differences that make up a residual
_SLOPE_GAIN = 100.0  # about the mean, over a step, of what differentiation makes of errors of one in the stages


@dataclass(frozen=True)
class Checked:
    """The `constants` c_k as [reward, k, check], and three bounds on integrals over the step, for each reward.

    Shorter steps lessen the first, and more modes the second. The third is an allowance.
    """

    constants: Array
    in_time: Array
    by_cut: Array
    rounding: Array


@kernel
def _measure(
    end: Array, stages: Array, tables: Array, inputs: Array, counted: Array, weights: Array, first: int, centre: int,
    model: tuple[float, float, float, float, int, int], length: float, space: Array, found: Array,
) -> None:  # fmt: skip
    """For one reward, at eight of the checks. Column p stands for N = first - 1 + p.

    `found[:, k]` gets c_k, which is ρ_k at the `centre`; the greatest weighted |ρ_k - c_k|; and the greatest weighted
    |Δ_k(N)| + |Δ_k(N - 1)|. `space` is zero where this does not write.
    """
    align_stack()
    mu1, mu2, nu, scale, threshold, beds = model
    count, width = end.shape
    lambda1, lambda2, n = load(inputs, LAMBDA1), load(inputs, LAMBDA2), load(inputs, MEAN)
    blocked, preempted = splat(counted[FOR_BLOCKED]) * lambda2, splat(counted[FOR_PREEMPTED]) * lambda1
    moved, rho, rises, zero = space[0], space[1], space[2:], splat(0.0)  # Δ_k(N) is rises[1 + k, 1 + p]

    for k in range(count + 1):  # the terms of ρ_k need Δ_{k+1}, so each mode is interpolated one turn ahead
        for ahead in range(0 if k == 0 else k + 1, min(k + 2, count)):
            own = space[count + 5 + ahead % 2]  # u_k' - k ν u_k
            top = load(stages, (ahead + 2) * width - 1) - splat(end[ahead, width - 1])
            for m in range(width):
                store(moved, m, load(stages, (ahead + 1) * width + m) - splat_at(end, ahead * width + m) - top)
            before, rise = zero, rises[1 + ahead]
            for m in range(width):
                value = splat(end[ahead, m] - end[ahead, width - 1]) + times(tables, 0, moved, m)
                store(own, m + 1, fma(splat(-ahead * nu), value, splat(-1 / length) * times(tables, 1, moved, m)))
                store(rise, m + 1, value - before if m else zero)
                before = value
            store(own, 0, load(own, 1))
            store(own, width + 1, load(own, width))

        own, lower, here, higher = space[count + 5 + k % 2], rises[k], rises[k + 1], rises[k + 2]
        up = splat(math.sqrt((k + 1) / scale))
        fed, thinned, back = lambda1 * up, splat(mu2) * n * up, splat((mu2 - mu1) * math.sqrt(k * scale))
        departures, steepest = splat(mu1 - mu2) * n, zero
        for p in range(width + 2):
            total = first - 1 + p
            above, below = load(here, p + 1), load(here, p)
            rate = load(own, p) if k < count else zero
            rate = fma(lambda1 + lambda2 if total < threshold else lambda1, above, fma(fed, load(higher, p + 1), rate))
            rate = rate - (departures + splat(mu2 * (total - k))) * below
            rate = fma(thinned, load(higher, p), fma(back, load(lower, p), rate))
            if k == 0:
                rate = rate + (blocked if total >= threshold else zero) + (preempted if total == beds else zero)
            store(rho, p, rate)
            steepest = larger(steepest, splat_at(weights, p) * (magnitude(above) + magnitude(below)))

        constant, largest = load(rho, centre), zero
        for p in range(width + 2):
            largest = larger(largest, splat_at(weights, p) * magnitude(load(rho, p) - constant))
        store(found[_CONSTANT], k, constant)
        store(found[_RESIDUAL], k, largest)
        store(found[_RISE], k, steepest)


def check(step: BackwardStep, rewards: Array, weights: Array, scale: float) -> Checked:
    """`weights` are those of `Weights.on`, for the step's range of N and all its times."""
    stretch, rates, length = step.stretch, step.stretch.rates, step.length
    _, count, width = step.end.u.shape
    counted = np.ascontiguousarray(rewards[:, stretch.slot])
    inputs = stretch.inputs(step.start + length * (1 - nodes.INPUTS)) @ nodes.INPUTS_AT_CHECKS
    model = (rates.mu1, rates.mu2, rates.nu, scale, rates.threshold, rates.beds)
    space, centre = zeros(count + 7, width + 3), 1 + middle(weights[1:-1])
    halves = np.empty((len(rewards), 2, 3, count + 1, LANES))
    for half, at in enumerate(np.split(inputs, 2, axis=1)):
        for reward, (end, stages) in enumerate(zip(step.end.u, step.stages, strict=True)):
            _measure(
                end, stages, nodes.TABLES[2 * half :], at.copy(), counted[reward], weights, step.end.first, centre,
                model, length, space, halves[reward, half],
            )  # fmt: skip
    constants, residuals, rises = np.concatenate([halves[:, 0], halves[:, 1]], axis=-1).swapaxes(0, 1)
    residuals, rises = residuals @ nodes.ABSOLUTE_INTEGRALS, rises @ nodes.ABSOLUTE_INTEGRALS

    # ρ is linear in the inputs, so their remainders add these terms.
    off = nodes.REMAINDER * length**LANES * stretch.derivative_bound(LANES, step.start)
    by_inputs = (off[LAMBDA1] + off[LAMBDA2] + abs(rates.mu1 - rates.mu2) * off[MEAN]) * rises
    by_inputs[:, :-1] += (
        (off[LAMBDA1] + rates.mu2 * off[MEAN]) * np.sqrt(np.arange(1, count + 1) / scale) * rises[:, 1:]
    )
    # So is f, which may also change beyond the columns that were measured.
    unseen = off + max(weights[0], weights[-1]) * rates.peak_arrivals.sum()
    by_inputs[:, 0] += counted[:, FOR_BLOCKED] * unseen[LAMBDA2] + counted[:, FOR_PREEMPTED] * unseen[LAMBDA1]

    sizes = math.sqrt(MEAN_WEIGHT) * norms(stretch, step.start, length, scale, count + 1)
    magnitudes = np.maximum(np.abs(step.end.u).max(axis=-1), np.abs(step.stages[:, 1:-1, :, -1]).max(axis=-1))
    events = rates.peak_arrivals.sum() + rates.nu * inputs[MEAN].max() + rates.mu2 * step.end.last
    return Checked(
        constants,
        in_time=length * (residuals[:, :-1] @ sizes[:-1] + by_inputs @ sizes),
        by_cut=length * residuals[:, -1] * sizes[-1],
        rounding=_ROUNDING * (events * length + _SLOPE_GAIN) * (magnitudes @ sizes[:-1]),
    )
