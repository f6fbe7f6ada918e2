"""The modified offered load: given Q1 = i, class 2 is an Erlang loss system with s - i beds (eq. 13, A12).

With φ the Poisson law of Q1 and E Erlang's loss probability,

    Q2 = Σ φ(i) n2 (1 - E(s - i, n2))                       eq. 17 (A16)
    R  = (λ2 + θ n1) (Σ φ(i) E(s - i, n2) + P(Q1 > s))      eq. 19 (A18)
"""

import math

import numpy as np

from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_dro.two_classes.approx.approximation import Approximation
from ctmc_dro.two_classes.approx.offered import class2_inflow
from ctmc_dro.two_classes.approx.split import split
from ctmc_solvers.kit.core import Array, poisson

_POINTS_A_DEVIATION = 4  # the trapezoidal rule is then off by about exp(-2π · 2.8 · 4), far below rounding


def _stride(n1: float, n2: float, slope: float) -> int:
    """How many values of Q1 one term of the sums may stand for, where Q1 stays below s.

    The terms vanish at both ends, and are analytic in i: Erlang's formula has no pole within 2.8 deviations of
    class 2's law. So every few terms give the same sum (Trefethen and Weideman, SIAM Review 56, 2014, section 5).
    """
    deviation = min(math.sqrt(n1), math.sqrt(n2) / (1 + slope))
    return max(int(deviation / _POINTS_A_DEVIATION), 1)


def held_and_full(s: int, n1: float, n2: float, slope: float = 0.0) -> tuple[float, float]:
    """The two sums over i. Given Q1 = i, class 2 offers the load n2 + `slope` · i."""
    first, last = poisson.ends(n1, NEGLIGIBLE)
    stride = _stride(n1, n2 + slope * first, slope) if last <= s else 1
    i = np.arange(first, min(last, s) + 1, stride)
    weights, load = stride * poisson.pmf(i, n1), n2 + slope * i
    loss = poisson.erlang_loss(s - i, load)
    return float(weights @ (load * (1 - loss))), float(weights @ loss)


class ModifiedOfferedLoad(Approximation):
    def __call__(self, t: Array) -> Array:
        rates, s = self.rates, self.rates.beds
        n1 = rates.n1(t)
        sums = [held_and_full(s, *loads, rates.theta / rates.mu2) for loads in zip(n1, rates.n2(t), strict=True)]
        nonmandatory, full = np.reshape(sums, (-1, 2)).T
        over = poisson.at_least(s + 1, n1)
        released = class2_inflow(rates, t, n1) * (full + over)
        return split(rates, t, nonmandatory, released, over, n1 * poisson.at_least(s, n1))
