"""Where the probability is likely to be, from the offered loads alone. Solvers check these guesses and widen them."""

import numpy as np

from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, poisson

_LEAST_DEPTH = 2.0  # so that even the least likely row has a few states
_RECENT_SHARE = 0.55  # fitted: the part of a deficit in Q1 that is recent enough to have freed beds


def geometric_reach(slope: Array, variance: Array | float, depth: Array | float) -> Array:
    """The d at which a law that falls as exp(-slope · d - d² / 2 variance) is down to exp(-depth)."""
    return 2 * depth / (slope + np.sqrt(slope**2 + 2 * depth / variance))


def free_bed_depth(rates: Rates, n1: float, n2: float, depth: Array | float, lack: Array | float = 0.0) -> Array:
    """The free beds that a full system exceeds with probability about exp(-depth).

    Beyond the reserve their law is close to geometric, with the ratio of departures to arrivals; near critical load it
    is half normal. Where Q1 is `lack` below its mean, arrivals have lately been fewer and departures more.
    """
    departures = rates.mu1 * n1 + rates.mu2 * np.clip(rates.threshold - n1 + lack, 0, n2)
    arrivals = rates.mu1 * (n1 - lack) + rates.mu2 * n2
    slope = np.log(np.maximum(arrivals / np.maximum(departures, TINY), 1.0))
    variance = max(min(rates.beds, n1 + n2), 1.0)
    return rates.reserve + np.ceil(geometric_reach(slope, variance, depth))


def nonmandatory_cap(rates: Rates, n1: float, i: Array | float) -> Array:
    """About the most that Q2 rises to where Q1 = i: by arrivals up to the reserve, or by class changes alone."""
    by_changes = np.minimum(rates.theta * n1 / rates.mu2, rates.beds - i)
    return np.maximum(np.maximum(rates.threshold - i, by_changes), 0)


def reserve_depth(rates: Rates, n1: float, depth: Array | float) -> Array:
    """How far into the reserve the count rises with probability about exp(-depth). Only class 1 raises it there."""
    held = float(nonmandatory_cap(rates, n1, n1))
    slope = np.log(max((rates.mu1 * n1 + rates.mu2 * held) / max(rates.nu * n1, TINY), 1.0))
    return np.ceil(geometric_reach(slope, n1 + held + 1, depth))


def likely_window(rates: Rates, n1: float, n2: float, depth: float, rows: tuple[int, int] | None = None) -> Window:
    """The states whose probability is within about exp(-depth) of the largest, at these offered loads."""
    first, last = rows or poisson.ends(n1, depth)
    i = np.arange(first, last + 1)
    height = poisson.log_pmf(i, n1)
    row_depth = np.maximum(depth + height - height.max(), _LEAST_DEPTH)
    room = np.maximum(rates.beds - i, 0)
    fewest, most = poisson.span(n2, row_depth)
    if rates.reserve:
        most = np.minimum(most, nonmandatory_cap(rates, n1, i) + reserve_depth(rates, n1, row_depth)).astype(np.int64)
    if_full = free_bed_depth(rates, n1, n2, row_depth, _RECENT_SHARE * np.maximum(n1 - i, 0))
    emptiest = np.maximum(room - fewest, if_full).astype(np.int64)
    return Window.clipped(rates.beds, first, room - most, emptiest + 1)


def likely_law(rates: Rates, window: Window, n1: float, n2: float) -> Array:
    """A law on the window with Q1 exactly Poisson, and Q2 Poisson cut off at the beds left (eq. 13)."""
    i, j = window.states()
    starts = window.starts[:-1]
    logs = poisson.log_pmf(j, max(n2, poisson.SMALLEST_MEAN))
    if rates.reserve:  # beyond it, only class changes add to Q2
        by_changes = rates.theta * n1 / rates.mu2
        ratio = max(by_changes, poisson.SMALLEST_MEAN) / max(n2, poisson.SMALLEST_MEAN)
        logs += np.maximum(j - np.maximum(rates.threshold - i, 0), 0) * np.log(ratio)
    weights = np.exp(logs - window.spread(np.maximum.reduceat(logs, starts)))  # over the largest of each row
    law = weights * window.spread(poisson.pmf(window.rows, n1) / np.add.reduceat(weights, starts))
    return law / law.sum()
