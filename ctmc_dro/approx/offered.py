"""The offered load, and the square-root rules that rest on it.

With class changes, Liu and Wein's load is n1(t) + n2(t) + θ m2 n1(t) (A13 at i = n1). For a sinusoid its extremes are
the closed forms of their eqs 24-26 and 38 (A23-A25, A34); here they are found numerically, for any profile.
"""

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array


def class2_load(rates: Rates, t: ArrayLike, mandatory: ArrayLike) -> Array:
    """n2(t, i): eq. 14 (A13)."""
    return rates.n2(t) + rates.theta / rates.mu2 * np.asarray(mandatory)


def total_load(rates: Rates, t: ArrayLike) -> Array:
    n1 = rates.n1(t)
    return n1 + class2_load(rates, t, n1)


def extreme_load(rates: Rates, sign: int) -> float:
    """The greatest (sign 1) or least (sign -1) total load over the period."""
    t, reach = rates.grid, rates.period / 480
    for _ in range(4):
        best = t[np.argmax(sign * total_load(rates, t))]
        t, reach = best + np.linspace(-reach, reach, 101), reach / 50
    return float(total_load(rates, best))


def fluid_limit(rates: Rates) -> float:
    """The fluid approximation is meant for fewer beds than this: eq. 24 (A23)."""
    least = extreme_load(rates, -1)
    return least - 3 * least**0.5


def square_root_beds(rates: Rates) -> float:
    """s*, the peak load plus three standard deviations: eq. 38 (A34)."""
    peak = extreme_load(rates, 1)
    return peak + 3 * peak**0.5
