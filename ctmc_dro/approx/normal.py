"""The modified offered load with normal laws for the Poisson ones, as Liu and Wein print it.

With f1, F1 and f2, F2 normal of mean and variance n1 and n2, and integrals over x from 0 to s,

    Q2 = ∫ n2 f1(x) F2(s - x - 1) / F2(s - x) dx                              eq. 18 (A17)
    R  = (λ2 + θ n1) (∫ f1(x) f2(s - x) / F2(s - x) dx + 1 - F1(s + 1))       eq. 20 (A19)

Far in the tail F2(x - 1) / F2(x) is not the Poisson ratio, so in overload eq. 18 gives more detainees than beds.
"""

import numpy as np
from scipy import special

from ctmc_dro.approx.offered import class2_load
from ctmc_dro.approx.split import normal_tail, split
from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_KNEE = np.concatenate([np.arange(-10.0, 4), 2.0 ** np.arange(2, 24)])


def _quadrature(rates: Rates, t: float, n1: float) -> tuple[Array, Array]:
    """Points x in [0, s] and weights f1(x) dx, on panels that resolve both laws."""
    if n1 < 1e-100:
        return np.zeros(1), np.ones(1)
    s, deviation = rates.beds, np.sqrt(n1)
    centre = (s - float(rates.n2(t))) / (1 + rates.theta / rates.mu2)  # where the beds left equal the load
    knee = centre + _KNEE * np.sqrt(max(s - centre, 0)) / (1 + rates.theta / rates.mu2)
    edges = np.concatenate([n1 + deviation * np.arange(-12, 13), knee, knee - 1])
    edges = np.unique(np.clip(np.clip(edges, edges[0], edges[24]), 0, s))
    radii = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + radii * (1 + _NODES)).ravel()
    return x, (radii * _WEIGHTS).ravel() * np.exp(-((x - n1) ** 2) / (2 * n1)) / np.sqrt(2 * np.pi * n1)


def _hazard(z: Array) -> Array:
    """φ(z) / Φ(z), where both may underflow."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def normal(rates: Rates, t: Array) -> Array:
    """Rows (Q2, B, P)."""
    n1 = rates.n1(t)
    carried, full = np.empty((2, len(t)))
    for k in range(len(t)):
        x, weights = _quadrature(rates, t[k], n1[k])
        load = class2_load(rates, t[k], x)
        deviation = np.sqrt(np.maximum(load, 1e-100))
        z = (rates.beds - x - load) / deviation
        less = z - 1 / deviation
        # Below zero the ratio of the two tails is taken through their hazards, so that no large exponents cancel.
        low, lower = np.minimum(z, 0), np.minimum(z, 0) - 1 / deviation
        tails = _hazard(low) / _hazard(lower) * np.exp((low + lower) / (2 * deviation))
        ratio = np.where(z < 0, tails, special.ndtr(less) / special.ndtr(np.maximum(z, 0)))
        carried[k], full[k] = weights @ (load * ratio), weights @ (_hazard(z) / deviation * (load > 0))
    over, excess = normal_tail(rates, n1)
    return split(rates, t, carried, (rates.arrivals(t)[1] + rates.theta * n1) * (full + over), over, excess)
