"""The modified offered load with normal laws for the Poisson ones, as Liu and Wein print it.

With f1, F1 and f2, F2 normal of mean and variance n1 and n2, and integrals over x from 0 to s,

    Q2 = ∫ n2 f1(x) F2(s - x - 1) / F2(s - x) dx                              eq. 18 (A17)
    R  = (λ2 + θ n1) (∫ f1(x) f2(s - x) / F2(s - x) dx + 1 - F1(s + 1))       eq. 20 (A19)

Far in the tail F2(x - 1) / F2(x) is not the Poisson ratio, so in overload eq. 18 gives more detainees than beds.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ctmc_dro.two_classes.approx.approximation import Approximation
from ctmc_dro.two_classes.approx.offered import class2_inflow, class2_load
from ctmc_dro.two_classes.approx.split import normal_tail, split
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array

# The integrals are by Gauss's rule on panels. Their edges are in deviations: of Q1 about its mean, and of class 2's
# law about the knee of the ratios, beyond which those vary ever more slowly.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_ABOUT_MEAN = np.arange(-12, 13)
_ABOUT_KNEE = np.concatenate([np.arange(-10.0, 4), 2.0 ** np.arange(2, 24)])
_LEAST_LOAD = 10  # for which a normal law is a fair stand-in


def _quadrature(rates: Rates, t: float, n1: float) -> tuple[Array, Array]:
    """Points x in [0, s] and weights f1(x) dx, on panels that resolve both laws."""
    if n1 < TINY:
        return np.zeros(1), np.ones(1)
    s, slope = rates.beds, 1 + rates.theta / rates.mu2
    centre = (s - float(rates.n2(t))) / slope  # where the beds left equal the load
    knee = centre + _ABOUT_KNEE * np.sqrt(max(s - centre, 0)) / slope
    bulk = n1 + np.sqrt(n1) * _ABOUT_MEAN
    edges = np.clip(np.concatenate([bulk, knee, knee - 1]), bulk[0], bulk[-1])
    edges = np.unique(np.clip(edges, 0, s))
    radii = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + radii * (1 + _NODES)).ravel()
    return x, (radii * _WEIGHTS).ravel() * np.exp(-((x - n1) ** 2) / (2 * n1)) / np.sqrt(2 * np.pi * n1)


def _hazard(z: Array) -> Array:
    """φ(z) / Φ(z), where both may underflow."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def _tail_ratio(z: Array, deviation: Array) -> Array:
    """Φ(z - 1 / deviation) / Φ(z). Below zero it is taken through the hazards, so that no large exponents cancel."""
    low = np.minimum(z, 0)
    lower = low - 1 / deviation
    if_negative = _hazard(low) / _hazard(lower) * np.exp((low + lower) / (2 * deviation))
    if_positive = special.ndtr(z - 1 / deviation) / special.ndtr(np.maximum(z, 0))
    return np.where(z < 0, if_negative, if_positive)


class Normal(Approximation):
    def __call__(self, t: Array) -> Array:
        rates = self.rates
        n1 = rates.n1(t)
        nonmandatory, full = np.empty((2, len(t)))
        for k in range(len(t)):
            x, weights = _quadrature(rates, t[k], n1[k])
            load = class2_load(rates, t[k], x)
            deviation = np.sqrt(np.maximum(load, TINY))
            z = (rates.beds - x - load) / deviation
            nonmandatory[k] = weights @ (load * _tail_ratio(z, deviation))
            full[k] = weights @ (_hazard(z) / deviation * (load > 0))
        over, excess = normal_tail(rates, n1)
        released = class2_inflow(rates, t, n1) * (full + over)
        return split(rates, t, nonmandatory, released, over, excess)

    def cautions(self, n1: Array, rows: Array) -> Iterator[str]:
        rates, nonmandatory = self.rates, rows[:, 0]
        room = np.maximum(rates.beds - n1, 0) + np.sqrt(n1) / 2 + 0.5  # more than E[(s - Q1)⁺]
        if (nonmandatory > room).any():
            yield (
                f"eq. 18 gives Q up to {(n1 + nonmandatory).max():,.0f} with {rates.beds:,} beds: "
                "its normal ratio fails in overload; take Q from mol"
            )
        if any(0 < load < _LEAST_LOAD for load in (n1.min(), rates.n2(rates.grid).min())):
            yield f"an offered load is below {_LEAST_LOAD}, too small for a normal law"
        yield from super().cautions(n1, rows)
