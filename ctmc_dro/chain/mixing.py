"""A proof of how fast the chain forgets its start.

Couple two copies on the same arrivals. Their Q1 differ by at most I detainees, each of whom leaves at rate ν, so
they still differ after t1 with probability at most I exp(-ν t1). From then on the copies stay ordered in Q2, and
their mean gap, at most s, shrinks at least as fast as exp(-μ2 t2). So over t1 + t2 any two laws contract by

    τ ≤ I exp(-ν t1) + s exp(-μ2 t2).
"""

import numpy as np

from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array

_CONTRACTIONS = np.array([0.6, 0.4, 0.25, 0.15, 0.1, 0.05, 0.02, 0.01, 1e-3])


def _times(rates: Rates) -> Array:
    """The times over which the chain contracts by each of `_CONTRACTIONS`."""
    gaps = [(rates.ceilings[0], rates.nu), (rates.beds if rates.ceilings[1] else 0, rates.mu2)]
    return sum((np.log(2 * gap / _CONTRACTIONS) / decay for gap, decay in gaps if gap), 0 * _CONTRACTIONS)


def memory(rates: Rates) -> float:
    """A time t* such that, with constant rates, ‖p - π‖ ≤ t* ‖pA‖ for any law p."""
    return float(np.min(_times(rates) / (1 - _CONTRACTIONS)))


def gain(rates: Rates) -> float:
    """A factor G such that ‖p - p*‖ ≤ G ‖pΦ - p‖ for any law p, with Φ the one-period map."""
    return float(np.min(np.maximum(np.ceil(_times(rates) / rates.period), 1) / (1 - _CONTRACTIONS)))
