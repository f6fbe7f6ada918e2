"""The modified offered load: given Q1 = i, class 2 is an Erlang loss system with s - i beds (eq. 13, A12).

With φ the Poisson law of Q1 and E Erlang's loss probability,

    Q2 = Σ φ(i) n2 (1 - E(s - i, n2))                       eq. 17 (A16)
    R  = (λ2 + θ n1) (Σ φ(i) E(s - i, n2) + P(Q1 > s))      eq. 19 (A18)
"""

import numpy as np

from ctmc_dro.approx.offered import class2_load
from ctmc_dro.approx.split import split
from ctmc_dro.model.rates import NEGLIGIBLE, Rates
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array


def mol(rates: Rates, t: Array) -> Array:
    """Rows (Q2, B, P)."""
    s, n1 = rates.beds, rates.n1(t)
    carried, full = np.empty((2, len(t)))
    for k, (first, last) in enumerate(zip(*poisson.span(n1, NEGLIGIBLE), strict=True)):
        i = np.arange(first, min(last, s) + 1)
        weights, load = poisson.pmf(i, n1[k]), class2_load(rates, t[k], i)
        loss = poisson.erlang_loss(s - i, load)
        carried[k], full[k] = weights @ (load * (1 - loss)), weights @ loss
    over = poisson.at_least(s + 1, n1)
    released = (rates.arrivals(t)[1] + rates.theta * n1) * (full + over)
    return split(rates, t, carried, released, over, n1 * poisson.at_least(s, n1))
