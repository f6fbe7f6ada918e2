"""The offered load, and the square-root rules that rest on it.

With class changes, Liu and Wein's load is n1(t) + n2(t) + θ m2 n1(t) (A13 at i = n1). For a sinusoid its extremes are
the closed forms of their eqs 24-26 and 38 (A23-A25, A34); here they are found numerically, for any profile.
"""

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

_DEVIATIONS = 3  # Liu and Wein's, in both rules
_AFTER_A_JUMP = 2.0 ** np.arange(-2, 5)  # in mean stays
_PARTS, _ROUNDS = 16, 7  # each round narrows a bracket eightfold, and a smooth turn's error 64-fold


def class2_inflow(rates: Rates, t: Array, n1: Array) -> Array:
    """λ2 + θ n1: those who arrive nonmandatory, or become so."""
    return rates.arrivals(t)[1] + rates.theta * n1


def class2_load(rates: Rates, t: ArrayLike, mandatory: ArrayLike) -> Array:
    """n2(t, i): eq. 14 (A13)."""
    return rates.n2(t) + rates.theta / rates.mu2 * np.asarray(mandatory)


def total_load(rates: Rates, t: ArrayLike) -> Array:
    n1 = rates.n1(t)
    return n1 + class2_load(rates, t, n1)


def _greatest(rates: Rates, sign: int) -> float:
    """The greatest value of `sign` times the total load.

    Every turn on a grid is closed in on, for the highest of them on the grid need not be the highest. A daily profile
    has hundreds, so they are narrowed all at once, where SciPy would take them one by one.
    """
    t = rates.grid
    if len(jumps := rates.schedule.jumps):  # a short stay makes the load turn soon after a jump
        delays = np.outer([1 / rates.nu, 1 / rates.mu2], _AFTER_A_JUMP)
        t = np.union1d(t, np.add.outer(jumps, delays) % rates.period)
    load = sign * total_load(rates, t)
    (turns,) = np.nonzero((load >= np.append(-np.inf, load[:-1])) & (load >= np.append(load[1:], -np.inf)))
    low = t[np.maximum(turns - 1, 0)]
    high = t[np.minimum(turns + 1, len(t) - 1)]
    best = load.max()
    for _ in range(_ROUNDS):
        t = np.linspace(low, high, _PARTS + 1)
        load = sign * total_load(rates, t)
        best = max(best, load.max())
        top = t[load.argmax(axis=0), np.arange(len(turns))]
        part = (high - low) / _PARTS
        low, high = top - part, top + part
    return float(best)


def peak_load(rates: Rates) -> float:
    return _greatest(rates, 1)


def fluid_limit(rates: Rates) -> float:
    """The fluid approximation is meant for fewer beds than this: eq. 24 (A23)."""
    least = -_greatest(rates, -1)
    return least - _DEVIATIONS * least**0.5


def square_root_beds(peak: float) -> float:
    """s*, the peak load plus three standard deviations: eq. 38 (A34)."""
    return peak + _DEVIATIONS * peak**0.5
