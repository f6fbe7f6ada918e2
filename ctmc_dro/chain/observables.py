"""The means that every exact method reports, and what follows from them by eqs 27 and 28 (A26, A27).

An observable is a function of the state alone. The rates multiply it afterwards:

    B = λ2 (PREEMPTIBLE + ALL_MANDATORY),     P = λ1 PREEMPTIBLE + θ OVERFLOWING.

E[Q1] is not among them, for it is known in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.mandatory import Split
from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.types import Array

OBSERVABLES = (
    MASS,
    NONMANDATORY,  # E[Q2]
    PREEMPTIBLE,  # P(Q1 + Q2 = s, Q1 < s)
    ALL_MANDATORY,  # P(Q1 ≥ s)
    OVERFLOWING,  # E[Q1; Q1 > s]
    RENTED,  # E[(Q1 - s)⁺]
) = range(6)


class Means(NamedTuple):
    """What the measures are made from: arrays over times, or averages over the period.

    Attributes
    ----------
    s : the beds.
    Q1, Q2, B, P : the measures of those names, which every method gives.
    full, rented : P(Q1 + Q2 ≥ s), and the mean of rented beds. NaN for Liu and Wein's formulas, which have none.
    """

    s: int
    Q1: Array | float
    Q2: Array | float
    B: Array | float
    P: Array | float
    full: Array | float = math.nan
    rented: Array | float = math.nan


def on_window(window: Window) -> Array:
    """[observable, state]"""
    return of_states(window.beds, *window.states())


def of_states(s: int, i: Array, j: Array) -> Array:
    rows = [np.ones(len(i)), j, (i + j == s) & (i < s), i >= s, i * (i > s), np.maximum(i - s, 0)]
    return np.array(rows, dtype=float)


def from_totals(beds: int, split: Split, mean_total: Array, full: Array, times: slice = slice(None)) -> Array:
    """[time, observable], from E[N; N ≤ s] and P(N = s) of N = Q1 + Q2, and the law of Q1 at those `times`."""
    observed = np.empty((len(OBSERVABLES), len(full)))
    observed[MASS] = 1.0
    observed[NONMANDATORY] = mean_total - split.within_mean[times]
    observed[PREEMPTIBLE] = full - split.full[times]
    observed[ALL_MANDATORY] = split.full[times] + split.rented[times]
    observed[OVERFLOWING] = split.rented_mean[times]
    observed[RENTED] = split.rented_mean[times] - beds * split.rented[times]
    return observed.T


def solved_means(rates: Rates, weighted: Array) -> Array:
    """The `Means` from Q2 on, along the first axis, from `weighted[..., shape, observable]`.

    That holds the observables times 1, f_1, …: at some times, or integrated over spans.
    """
    plain = weighted[..., 0, :]
    by_first, by_second = np.moveaxis(rates.mix @ weighted, -2, 0)  # times λ1, and times λ2
    blocked = by_second[..., PREEMPTIBLE] + by_second[..., ALL_MANDATORY]
    preempted = by_first[..., PREEMPTIBLE] + rates.theta * plain[..., OVERFLOWING]
    full = plain[..., PREEMPTIBLE] + plain[..., ALL_MANDATORY]
    return np.maximum([plain[..., NONMANDATORY], blocked, preempted, full, plain[..., RENTED]], 0.0)


def ranges(rates: Rates, initial: tuple[int, int] = (0, 0)) -> Array:
    """The range of each observable, when Q1 and Q1 + Q2 start at most at `initial`."""
    mandatory = rates.ceilings[0] + initial[0]
    found = np.ones(len(OBSERVABLES))
    found[NONMANDATORY] = min(rates.beds, rates.ceilings[1] + initial[1])
    found[[OVERFLOWING, RENTED]] = mandatory if mandatory > rates.beds else 0
    return found
