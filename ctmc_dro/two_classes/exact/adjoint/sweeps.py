"""The transposed collocation equations of one step, solved by sweeps as in `charlier.sweeps`.

Both the derivatives of the annual values and their certificate go backwards in time by these sweeps.

With Δ_k(N) = u_k(N + 1) - u_k(N), and the fluxes J of the modes,  ⟨u, L a⟩ = Σ Δ_k(N) J_k(N) - Σ k ν u_k(N) a_k(N).
For Radau's differentiation matrix D and weights b, the stages U obey  b⁻¹ Dᵀ b (U - u_end) / h = Lᵀ U + f.
"""

import numpy as np

from ctmc_dro.exact.spectral.radau import DERIVATIVE, QUADRATURE, STAGES
from ctmc_dro.exact.spectral.stage_algebra import (
    DIFFERENTIATE,
    INTO_EIGENBASIS,
    OUT_OF_EIGENBASIS,
    product,
    tables_of,
    times,
)
from ctmc_dro.two_classes.exact.charlier.sweeps import Constants, factor, rates_of_step, still_to_come
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import align_stack, fma, kernel, load, magnitude, splat, splat_at, store, total

WEIGHTS = QUADRATURE[1:].copy()
TABLES = tables_of(DERIVATIVE.T * WEIGHTS / WEIGHTS[:, None])
_TO_START = DERIVATIVE.sum(axis=1) * WEIGHTS  # u at the start of the step, from its stages
# What a step depends on, at each stage. The last enters only through known terms.
INPUTS = LAMBDA1, LAMBDA2, MEAN, MU1, MU2, NU, THETA = range(7)
REWARDS = REWARD_B, REWARD_P = range(2)

_MOST_SWEEPS = 60
_STALLED = 1e-13  # of u's size: a correction below it that no longer halves is rounding
_LEAST_TO_COME = 0.11  # the first sweep removes nearly all of the error, so the first ratio overstates the later pace


@kernel
def _correct(
    k: int, stages: Array, end: Array, law: Array, mode: Array, inverses: Array, work: Array, tables: Array,
    varying: Array, rewards: Array, frozen: tuple[float, float, float], gate: int, model: Constants,
    speed: float,
) -> float:  # fmt: skip
    """Correct mode k once, and return the size of the correction, weighted by the `law` of N and its `mode` k.

    `rewards` holds f at the stages: from the `gate` on, and at the last N.
    """
    align_stack()
    width = end.shape[1]
    frozen_arrivals, frozen_mandatory, frozen_departures = frozen
    mu1, mu2, nu, scale, _ = model
    arrivals, mandatory, departures, n = load(varying, 0), load(varying, 1), load(varying, 2), load(varying, 3)
    lower, here, higher = stages[k], stages[k + 1], stages[k + 2]  # a mode of zeros lies at each end
    zero, offset = splat(0.0), k * width
    a, change = work[0], work[1]

    up = splat(np.sqrt((k + 1) / scale))
    fed, thinned = mandatory * up, splat(mu2) * n * up
    back = splat((mu1 - mu2) * np.sqrt(k * scale))
    for m in range(width):
        store(a, m, (load(here, m) - splat_at(end, offset + m)) * splat(speed))
    from_below = zero
    for m in range(width):
        value = load(here, m)
        rate = from_below
        if m < width - 1:
            step, step_higher = load(here, m + 1) - value, load(higher, m + 1) - load(higher, m)
            rate = fma(arrivals if m < gate else mandatory, step, fma(fed, step_higher, rate))
            falling = fma(departures + splat(mu2 * (m + 1 - k)), step, back * (load(lower, m + 1) - load(lower, m)))
            from_below = thinned * step_higher - falling
        elif k == 0:
            rate = rate + load(rewards, 1)
        if k == 0 and m >= gate:
            rate = rate + load(rewards, 0)
        store(change, m, rate - fma(splat(k * nu), value, times(tables, DIFFERENTIATE, a, m)))

    # The transposed tridiagonal system has the pivots of the forward one.
    x = zero
    for m in range(width):
        y = fma(splat(frozen_departures + mu2 * (m - k)), x, times(tables, INTO_EIGENBASIS, change, m))
        x = product(y, load(inverses, offset + m))
        store(a, m, x)
    for m in range(width - 2, -1, -1):
        x = load(a, m) + product(
            x, load(inverses, offset + m) * splat(frozen_arrivals if m < gate else frozen_mandatory)
        )
        store(a, m, x)

    size = zero
    for m in range(width):
        correction = times(tables, OUT_OF_EIGENBASIS, a, m)
        store(here, m, load(here, m) + correction)
        size = fma(magnitude(correction), magnitude(load(law, m)) + magnitude(load(mode, m)), size)
    return total(size) / STAGES


@kernel
def sweep_back(
    stages: Array, end: Array, weights: Array, inverses: Array, work: Array, tables: Array, varying: Array,
    rewards: Array, frozen: tuple[float, float, float], gate: int, model: Constants, length: float, tol: float,
) -> bool:  # fmt: skip
    """Sweep the `stages` of one reward until the corrections still to come are within `tol`. False if that fails.

    `end` is u at the end of the step. A correction to mode k is weighted by `weights[0]` plus `weights[k]`, and the
    last row of the weights serves for all higher modes.
    """
    count, width = end.shape
    magnitude_of_u = 0.0
    for m in range(width):
        store(stages, m, splat(0.0))
        store(stages, (count + 1) * width + m, splat(0.0))
        magnitude_of_u += abs(end[0, m] * weights[0, m, STAGES - 1])
    for m in range(count * width):
        store(stages, width + m, splat_at(end, m))

    previous, active, to_come = np.inf, count, 1.0
    for _ in range(_MOST_SWEEPS):
        size, unsettled = 0.0, 1
        for k in range(active - 1, -1, -1):  # the strong coupling runs down the modes
            of_mode = weights[min(k, len(weights) - 1)]
            change = _correct(
                k, stages, end, weights[0], of_mode, inverses, work, tables, varying, rewards, frozen, gate, model,
                1 / length,
            )  # fmt: skip
            size += change
            if change * min(to_come, 1.0) > tol:
                unsettled = max(unsettled, k + 2)
        active = min(unsettled, count)  # a change reaches the next mode up only in the next sweep
        if not size < np.inf:
            break
        magnitude_of_u = max(magnitude_of_u, size)
        to_come = max(still_to_come(size, previous), _LEAST_TO_COME)
        if size * to_come <= tol or previous / 2 < size < _STALLED * magnitude_of_u:
            return True
        previous = size
    return False


@kernel
def _partials(stages: Array, law: Array, varying: Array, first: int, gate: int, model: Constants, found: Array) -> None:
    """The derivative of ⟨U, L a⟩ in each input, as `found[input, stage]`."""
    align_stack()
    mu1, mu2, _, scale, _ = model
    count, width, n, zero = len(law) - 2, law.shape[1], load(varying, 3), splat(0.0)
    rising = admitted = fed = falling = thinned = back = counted = decaying = zero
    for k in range(count):
        u, lower, here, higher = stages[k + 1], law[k], law[k + 1], law[k + 2]
        up, down = splat(np.sqrt(k / scale)), splat(np.sqrt((k + 1) * scale))
        for m in range(width):
            decaying = fma(splat(float(k)) * load(u, m), load(here, m), decaying)
        for m in range(width - 1):
            step = load(u, m + 1) - load(u, m)
            out, returning = step * load(here, m), step * load(here, m + 1)
            rising = rising + out
            if m < gate:
                admitted = admitted + out
            fed = fma(step * up, load(lower, m), fed)
            falling = falling + returning
            thinned = fma(step * up, load(lower, m + 1), thinned)
            back = fma(step * down, load(higher, m + 1), back)
            counted = fma(splat(float(first + m + 1 - k)) - n, returning, counted)
    store(found, LAMBDA1, rising + fed)
    store(found, LAMBDA2, admitted)
    store(found, MEAN, splat(mu2) * thinned - splat(mu1 - mu2) * falling)
    store(found, MU1, zero - fma(n, falling, back))
    store(found, MU2, fma(n, thinned, back) - counted)
    store(found, NU, zero - decaying)


@kernel
def step_back(
    values: Array, law: Array, space: Array, tables: Array, first: int, forcing: Array, length: float, model: Constants,
    at_beds: bool, tol: float, partials: Array, tops: Array,
) -> bool:  # fmt: skip
    """Take `values[reward, k, N]` from the end of a step to its start, in place. False if the sweeps fail.

    `law` holds the forward stages, `space` is as in the forward sweeps, and the range may end `at_beds`.
    `partials[reward, input, stage]` gets the derivatives of ⟨U, L a⟩ + ⟨f, a⟩, and `tops[reward, k]` U at the last N.
    """
    _, count, width = values.shape
    _, mu2, nu, _, _ = model
    stages, work, inverses = space[: count + 2], space[count + 2 : count + 4], space[count + 4 :]
    varying, frozen, gate = rates_of_step(forcing, first, model)
    factor(inverses, tables, length, frozen, gate, mu2, nu)
    for reward in range(len(values)):
        end, rewards = values[reward], np.zeros((2, STAGES))
        for stage in range(STAGES):
            rewards[reward, stage] = forcing[1, stage] if reward == REWARD_B else forcing[0, stage] * at_beds
        if not sweep_back(
            stages, end, law[1:], inverses, work, tables, varying, rewards, frozen, gate, model, length, tol
        ):  # fmt: skip
            return False

        _partials(stages, law, varying, first, gate, model, partials[reward])
        for stage in range(STAGES):
            if reward == REWARD_B:
                for m in range(max(gate, 0), width):
                    partials[reward, LAMBDA2, stage] += law[1, m, stage]
            elif at_beds:
                partials[reward, LAMBDA1, stage] += law[1, width - 1, stage]
            for k in range(count):
                tops[reward, k, stage] = stages[1 + k, width - 1, stage]
        for k in range(count):
            for m in range(width):
                end[k, m] = total(load(stages, (1 + k) * width + m) * load(_TO_START, 0))
    return True
