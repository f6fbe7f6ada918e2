"""The transpose of a step in closed form, and its derivatives; in the notation of `spectral.closed_form`.

The modes after the step are those of  O(v) = exp(γ + β v) F(α v + ε; y').  So the derivatives of ⟨u, a⟩ in γ, β, ε, α
and y' pair u with O, v O, and the same made from F', v F' and ∂F/∂y'.
"""

import numpy as np
from scipy import fft

from ctmc_dro.two_classes.exact.adjoint.sweeps import LAMBDA1, LAMBDA2, MEAN, MU2, NU, THETA
from ctmc_dro.two_classes.exact.charlier.closed_form import ClosedFormStep, filtered, substitute
from ctmc_dro.two_classes.exact.charlier.forcing import FRACTIONS, HALVES
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array


def thinning_slopes(step: ClosedFormStep, rates: Rates, directions: Array) -> Array:
    """The derivatives of p1, p2, δ, m1, m2 and n in each parameter, from `directions[parameter, input, node]`."""
    thinning, length = step.thinning, step.forcing.length
    d = directions[:, :, HALVES].transpose(1, 2, 0)  # [input, node, parameter]
    p1, p2, m1, m2 = (each[:, None] for each in (thinning.p1, thinning.p2, thinning.m1, thinning.m2))
    p12 = thinning.delta[:, None] - p1 + p2
    elapsed = length * FRACTIONS[HALVES, None]
    dp1, dp2 = -elapsed * p1 * d[NU], -elapsed * p2 * d[MU2]
    dp12 = filtered(d[THETA] * p1 + rates.theta * dp1 - d[MU2] * p12, rates.mu2, length)
    dm1 = filtered(d[LAMBDA1] - d[NU] * m1, rates.nu, length)
    dm2 = filtered(thinning.admitted * d[LAMBDA2] + d[THETA] * m1 + rates.theta * dm1 - d[MU2] * m2, rates.mu2, length)
    return np.array([dp1[-1], dp2[-1], (dp1 + dp12 - dp2)[-1], dm1[-1], dm2[-1], d[MEAN, 0]])


def step_back(step: ClosedFormStep, modes: Array, values: Array, first: int, scale: float) -> tuple[Array, Array]:
    """From `values[reward, k, N - first]` after the step, those before it, where the law had these `modes`.

    Also the derivatives of ⟨u, a⟩ in p1, p2, δ, m1, m2 and n, as [reward, quantity].
    """
    transform, count = step.transform, len(modes)
    u, thinned, frequencies = transform.u, transform.thinned, len(transform.u)
    padded = np.zeros((len(values), count, step.size))
    padded[..., first - step.first : first - step.first + values.shape[-1]] = values
    weights = 2 / step.size * fft.rfft(padded)[..., :frequencies]
    weights[..., 0] /= 2  # the others stand for their conjugates too

    roots = np.sqrt(np.arange(1, count))[:, None]
    units = np.repeat(np.eye(count, dtype=complex), frequencies, axis=1)
    terms = (np.tile(each, count) for each in (transform.alpha, transform.epsilon, transform.beta))
    matrix = substitute(units, *terms).reshape(count, count, frequencies)  # [after, before]
    plain = np.einsum("rkf,kjf->rjf", weights, matrix)
    times_v = np.einsum("rkf,kjf->rjf", roots * weights[:, 1:], matrix[:-1])
    before = np.ascontiguousarray((plain * transform.factor).conj()).view(float) @ transform.powers.view(float).T

    sums = transform.sums(modes)
    by_gamma, by_beta = ((each * sums).sum(axis=1) for each in (plain, times_v))
    by_epsilon, by_alpha = ((each[:, :-1] * roots * sums[1:]).sum(axis=1) for each in (plain, times_v))
    by_thinned = (plain * transform.sums(modes * step.before.totals)).sum(axis=1) / thinned

    p1, p2, delta = (each[-1] for each in (step.thinning.p1, step.thinning.p2, step.thinning.delta))
    n, root, ratio = step.thinning.n, np.sqrt(scale), u / thinned
    by_n = ratio * (by_beta * p1 * (1 - p2) / root + by_gamma * delta)
    over_thinned = by_alpha * transform.alpha + by_epsilon * transform.epsilon + n * by_n  # the terms with 1 / y'
    partials = [
        by_alpha * (1 + u) / thinned + by_beta * ratio * n * (1 - p2) / root,
        u * by_thinned - ratio * (over_thinned + by_beta * n * p1 / root),
        ratio * (by_epsilon * root + by_gamma * n),
        u * (by_beta / root + by_gamma),
        u * by_gamma,
        by_n,
    ]
    return before, np.real(partials).sum(axis=-1).T
