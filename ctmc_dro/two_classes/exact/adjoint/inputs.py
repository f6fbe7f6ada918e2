"""How the inputs of the mode equations depend on a model's parameters, and how the known terms depend on the inputs.

Derivatives in n = E[Q1] follow from  dφ(i) = φ(i - 1) - φ(i)  and  dχ_k = -(k / n̄)^½ χ_{k-1}.
"""

import numpy as np

from ctmc_dro.two_classes.exact.adjoint.sweeps import (
    INPUTS,
    LAMBDA1,
    LAMBDA2,
    MEAN,
    MU1,
    MU2,
    NU,
    REWARD_B,
    REWARD_P,
    THETA,
)
from ctmc_dro.two_classes.exact.charlier.basis import polynomials
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Sinusoid, poisson

PARAMETERS = ("rate1", "rate2", "stay1", "stay2", "amplitude", "theta")
_DECAY_STEP = 5e-4  # relative: the difference of fourth order is then good to 1e-12


def directions(rates: Rates, t: Array, known: Array) -> Array:
    """The derivative of each input in each parameter, as [parameter, input, time]. `known` holds λ1, λ2 and n then."""
    model, period = rates.model, rates.period
    lambda1, lambda2, n = known
    step = _DECAY_STEP * rates.nu
    near, far = (
        rates._filtered(0, rates.nu + k * step, t) - rates._filtered(0, rates.nu - k * step, t) for k in (1, 2)
    )
    n_by_nu = (8 * near - far) / (12 * step)
    wave, decay = Sinusoid(1.0), rates.nu * period

    rate1, rate2, stay1, stay2, amplitude, theta = found = np.zeros((len(PARAMETERS), len(INPUTS), len(t)))
    rate1[LAMBDA1], rate1[MEAN] = lambda1 / model.rate1, n / model.rate1
    rate2[LAMBDA2] = lambda2 / model.rate2
    stay1[MU1] = stay1[NU] = -rates.mu1 / model.stay1
    stay1[MEAN] = stay1[NU] * n_by_nu
    stay2[MU2] = -rates.mu2 / model.stay2
    if model.profile1 is None:
        amplitude[LAMBDA1] = model.rate1 * (wave(t / period) - 1)
        amplitude[MEAN] = model.rate1 * period * (wave._response(decay, t / period) - 1 / decay)
    if model.profile2 is None:
        amplitude[LAMBDA2] = model.rate2 * (wave(t / period) - 1)
    theta[NU] = theta[THETA] = 1.0
    theta[MEAN] = n_by_nu
    return found


def pmf(i: Array | int, n: Array | float) -> Array:
    return poisson.pmf(np.maximum(i, 0), n) * (np.asarray(i) >= 0)


def slope(i: Array | int, at: Array | int, n: Array | float, scale: float, count: int) -> Array:
    """The derivative of φ(i) χ_k(at) in n, as [k, …]."""
    mass, places = pmf(i, n), np.asarray(at)
    found = polynomials(places, n, scale, count, pmf(i - 1, n) - mass)
    lowered = polynomials(places, n, scale, count, mass)[:-1]
    found[1:] -= (np.sqrt(np.arange(1, count) / scale) * lowered.T).T
    return found


def of_sums(beds: int, n: float, scale: float, count: int) -> Array:
    """The derivative in n of Σ_N a_k(N).

    That sum is P(Q1 ≤ s) for k = 0, and else -(s + 1) φ(s + 1) χ_{k-1}(s) / (k n̄)^½.
    """
    higher = -(beds + 1) * slope(beds + 1, beds, n, scale, count)[:-1] / np.sqrt(np.arange(1, count) * scale)
    return np.append(-pmf(beds, n), higher)


def of_rented_beds(rates: Rates, known: Array, tops: Array, scale: float) -> Array:
    """The derivatives of ⟨U, S⟩ and of the known terms, as [reward, input, stage], from U at N = s.

    Those terms are λ2 P(Q1 > s) in B, and θ E[Q1; Q1 > s] - λ1 φ(s) in P.
    """
    s, count = rates.beds, tops.shape[1]
    lambda1, lambda2, n = known
    below, full, above = pmf(s + np.arange(-1, 2)[:, None], n)
    returning = (s + 1) * polynomials(np.array(s), n, scale, count, above)
    renting = polynomials(np.array(s + 1), n, scale, count, full)
    by_mean = rates.nu * (s + 1) * slope(s + 1, s, n, scale, count) - lambda1 * slope(s, s + 1, n, scale, count)

    found = np.zeros((len(tops), len(INPUTS), len(n)))
    found[:, [NU, LAMBDA1, MEAN]] = np.einsum("rks,iks->ris", tops, [returning, -renting, by_mean])
    all_mandatory = poisson.at_least(s, n)
    found[REWARD_B, LAMBDA2] += poisson.at_least(s + 1, n)
    found[REWARD_B, MEAN] += lambda2 * full
    found[REWARD_P, LAMBDA1] -= full
    found[REWARD_P, THETA] += n * all_mandatory
    found[REWARD_P, MEAN] += rates.theta * (all_mandatory + n * below) - lambda1 * (below - full)
    return found
