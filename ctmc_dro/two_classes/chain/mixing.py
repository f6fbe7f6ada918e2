"""A proof of how fast the chain forgets its start.

Couple two copies on the same arrivals. Their Q1 differ by at most I detainees, each of whom leaves at rate ν, so
they still differ after t1 with probability at most I exp(-ν t1). From then on the copies stay ordered in Q2, and
their mean gap, at most s, shrinks at least as fast as exp(-μ2 t2). A reserve, and beds
that close, keep that order and never widen the gap; s is then the most beds. So over t1 + t2 any two laws contract by

    τ ≤ I exp(-ν t1) + s exp(-μ2 t2).
"""

import numpy as np

from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

_CONTRACTIONS = np.array([0.6, 0.4, 0.25, 0.15, 0.1, 0.05, 0.02, 0.01, 1e-3])  # each gives a bound; the best is taken


def _times(rates: Rates) -> Array:
    """The times t1 + t2 that make each term half of each of `_CONTRACTIONS`."""
    times = np.zeros_like(_CONTRACTIONS)
    most1, most2 = rates.ceilings
    if most1:
        times += np.log(2 * most1 / _CONTRACTIONS) / rates.nu
    if most2:
        times += np.log(2 * rates.beds / _CONTRACTIONS) / rates.mu2
    return times


def relaxation_time(rates: Rates) -> float:
    """A time t* such that, with constant rates, ‖p - π‖ ≤ t* ‖pA‖ for any law p."""
    return float(np.min(_times(rates) / (1 - _CONTRACTIONS)))


def condition_number(rates: Rates) -> float:
    """A factor G such that ‖p - p*‖ ≤ G ‖pΦ - p‖ for any law p, with Φ the one-period map."""
    periods = np.maximum(np.ceil(_times(rates) / rates.period), 1)
    return float(np.min(periods / (1 - _CONTRACTIONS)))
