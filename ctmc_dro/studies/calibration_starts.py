"""Where a calibration begins."""

import math

import numpy as np

from ctmc_dro.model.data import CRIMINAL, DetentionData
from ctmc_dro.studies.gauss_newton import HIGH, LOW, SHARE, STAY
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

_SHARES, _STAYS, _DEEPEST = (0.01, 0.99), (0.1, 3650), 0.9  # a first start keeps off the bounds
_DAMPING = 1.3  # roughly the amplitude of arrivals over that of admissions
_SHARES_SCANNED = 101
_OTHER_SHARES = (0.1, 0.45, 0.75, 0.9)  # of the largest f that the data allow
# One more start has this many times the beds, full only at the peak of this amplitude.
_ROOMIER, _DEEP_SEASONS = 1.3, 0.5


def first_start(data: DetentionData, theta: float) -> Array:
    """For a system that is always full: B/P = λ2/λ1 gives f, and eq. 23 (A22) gives m2."""
    from scipy.optimize import brentq  # here for start-up time

    population, blocked, preempted, ratio = data._targets
    nonmandatory = data._arrivals.sum() * blocked / (blocked + preempted)
    share = float(np.clip(1 - nonmandatory / data._arrivals[~CRIMINAL].sum(), *_SHARES))

    def excess_releases(log_stay: float) -> float:
        rates = Rates(data._model(0, share, math.exp(log_stay), 0, theta))
        released = rates.mean_nonmandatory - (population - rates.mean_n1) * rates.mu2
        return released - (blocked + preempted)

    low, high = math.log(LOW[STAY]), math.log(HIGH[STAY])
    if excess_releases(low) >= 0:
        log_stay = low
    elif excess_releases(high) <= 0:
        log_stay = high
    else:
        log_stay = brentq(excess_releases, low, high)
    amplitude = min(_DAMPING * (ratio - 1) / (ratio + 1), _DEEPEST)
    return np.array([max(round(population), 1), share, np.clip(math.exp(log_stay), *_STAYS), amplitude])


def other_starts(data: DetentionData, theta: float, fitted: Array) -> list[Array]:
    """Around one fit. Mandatory detainees alone cannot outnumber the population, which limits f."""
    beds, share, stay, amplitude = fitted
    shares = np.linspace(LOW[SHARE], HIGH[SHARE], _SHARES_SCANNED)
    allowed = [Rates(data._model(0, each, stay, 0, theta)).mean_n1 <= sum(data.population) for each in shares]
    largest = shares[allowed].max(initial=share)
    roomier = np.array([round(_ROOMIER * beds), share, stay, _DEEP_SEASONS])
    return [*(np.array([beds, part * largest, stay, amplitude]) for part in _OTHER_SHARES), roomier]
