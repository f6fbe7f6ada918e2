"""How Liu and Wein split the release rate R(t) into blocking and preemption."""

import numpy as np
from scipy import special

from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array


def split(rates: Rates, t: Array, nonmandatory: Array, released: Array, over: Array, excess: Array) -> Array:
    """Rows (Q2, B, P) by eqs 29-31 (A28-A30), given `over` = P(Q1 > s) and `excess` = E[Q1; Q1 > s].

    While beds are rented, all of class 2 is blocked and every class change is a preemption. The other releases are
    shared in the ratio of the arrival rates.
    """
    first, second = rates.arrivals(t)
    arrivals = first + second
    mean_share = rates.means[1] / (rates.means.sum() or 1)  # for a moment at which nobody arrives
    share = np.divide(second, arrivals, out=np.full(len(t), mean_share), where=arrivals > 0)
    blocked = share * (released - second * over - rates.theta * excess) + second * over
    return np.column_stack([nonmandatory, blocked, released - blocked])


def normal_tail(rates: Rates, n1: Array) -> tuple[Array, Array]:
    """1 - F1(s + 1), and the integral of x f1(x) beyond s + 1, for the normal law of eqs 32 and 33 (A31, A32)."""
    deviation = np.sqrt(np.maximum(n1, TINY))
    z = (rates.beds + 1 - n1) / deviation
    over = special.ndtr(-z)
    return over, n1 * over + deviation * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
