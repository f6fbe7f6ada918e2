"""The means that every exact method reports, and what follows from them by eqs 27 and 28 (A26, A27).

An observable is a function of the state alone. The rates multiply it afterwards:

    B = λ2 BLOCKING,     P = λ1 PREEMPTIBLE + θ OVERFLOWING.

E[Q1] is not among them, for it is known in closed form.
"""

import numpy as np

from ctmc_dro.chain.split import Split
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

OBSERVABLES = (
    MASS,
    NONMANDATORY,  # E[Q2]
    PREEMPTIBLE,  # P(Q1 + Q2 = s, Q1 < s)
    ALL_MANDATORY,  # P(Q1 ≥ s)
    OVERFLOWING,  # E[Q1; Q1 > s]
    RENTED,  # E[(Q1 - s)⁺]
    BLOCKING,  # P(Q1 + Q2 ≥ s - r)
) = range(7)


def on_window(rates: Rates, window: Window) -> Array:
    """[observable, state]"""
    return of_states(rates, *window.states())


def of_states(rates: Rates, i: Array, j: Array) -> Array:
    s = rates.beds
    preemptible = (i + j == s) & (i < s)
    rows = [np.ones(len(i)), j, preemptible, i >= s, i * (i > s), np.maximum(i - s, 0), i + j >= rates.threshold]
    return np.array(rows, dtype=float)


def from_totals(beds: int, split: Split, of_total: Array, times: slice = slice(None)) -> Array:
    """[time, observable], from the law of Q1 at those `times`, and three means `of_total` N = Q1 + Q2.

    They are E[N; N ≤ s], P(N = s) and P(s - r ≤ N ≤ s).
    """
    mean_total, full, blocking = of_total
    observed = np.empty((len(OBSERVABLES), len(full)))
    observed[MASS] = 1.0
    observed[NONMANDATORY] = mean_total - split.within_mean[times]
    observed[PREEMPTIBLE] = full - split.full[times]
    observed[ALL_MANDATORY] = split.full[times] + split.rented[times]
    observed[OVERFLOWING] = split.rented_mean[times]
    observed[RENTED] = split.rented_mean[times] - beds * split.rented[times]
    observed[BLOCKING] = blocking + split.rented[times]
    return observed.T


def solved_means(rates: Rates, weighted: Array) -> Array:
    """The `Means` from Q2 on (HELD, BLOCKED, PREEMPTED, …) along the first axis,
    from `weighted[..., shape, observable]`.

    That holds the observables times 1, f_1, …: at some times, or integrated over spans.
    """
    plain = weighted[..., 0, :]
    by_first, by_second = np.moveaxis(rates.mix @ weighted, -2, 0)  # times λ1, and times λ2
    blocked = by_second[..., BLOCKING]
    preempted = by_first[..., PREEMPTIBLE] + rates.theta * plain[..., OVERFLOWING]
    full = plain[..., PREEMPTIBLE] + plain[..., ALL_MANDATORY]
    return np.maximum([plain[..., NONMANDATORY], blocked, preempted, full, plain[..., RENTED]], 0.0)


def means_at(rates: Rates, t: Array, observed: Array) -> Array:
    """The same at the times t, from `observed[time, observable]`."""
    return solved_means(rates, rates.schedule.weigh(t, observed))


def ranges(rates: Rates, initial: tuple[int, int] = (0, 0), fewest_beds: int | None = None) -> Array:
    """The range of each observable, when Q1 and Q1 + Q2 start at most at `initial`."""
    mandatory = rates.ceilings[0] + initial[0]
    found = np.ones(len(OBSERVABLES))
    found[NONMANDATORY] = min(rates.beds, rates.ceilings[1] + initial[1])
    found[[OVERFLOWING, RENTED]] = mandatory if mandatory > (rates.beds if fewest_beds is None else fewest_beds) else 0
    return found
