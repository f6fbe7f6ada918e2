"""The path that the system will roughly take, by a fluid model with a variance. It serves only to forecast costs."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.types import Array

_POINTS = 48  # a period, besides the jumps
_MOST_PERIODS = 4  # that are followed one by one; a longer horizon is sampled
_EARLY_POINTS = 12  # halving towards t = 0, for a start changes fast at first


@dataclass(frozen=True)
class FluidPath:
    """Every field has an entry for each interval of time, at its middle.

    Attributes
    ----------
    ends, lengths : of the intervals.
    n1, n2 : E[Q1]; and Q2, as a fluid that is capped by the beds.
    arrivals : λ1 + λ2.
    drift : the rate at which Q1 + Q2 would grow, were there beds for all.
    variance : of Q1 + Q2, gained since the start or since the beds were last full.
    """

    ends: Array
    lengths: Array
    n1: Array
    n2: Array
    arrivals: Array
    drift: Array
    variance: Array

    @property
    def load(self) -> Array:
        return self.n1 + self.n2

    @property
    def full(self) -> Array:
        return self.variance == 0


def _edges(rates: Rates, horizon: float, periodic: bool) -> Array:
    periods = math.ceil(horizon / rates.period)
    edges = np.linspace(0, horizon, _POINTS * min(periods, _MOST_PERIODS) + 1)
    if periods <= _MOST_PERIODS:
        jumps = (rates.schedule.jumps + rates.period * np.arange(periods)[:, None]).ravel()
        edges = np.union1d(edges, jumps[jumps < horizon])
    elif periods > len(edges):  # irrational shifts, so that the samples meet every phase
        edges[1:-1] += rates.period * (np.arange(len(edges) - 2) * math.pi % 1)
    if periodic:
        return edges
    return np.union1d(edges, horizon / _POINTS / 2.0 ** np.arange(1, _EARLY_POINTS))


def fluid_path(rates: Rates, horizon: float, start: Distribution | None) -> FluidPath:
    """Over one period of the periodic regime if `start` is None, else from `start` to `horizon`.

    Q2 is `short` of its unlimited value by those lost, who would have left at the rate μ2 (Skorokhod's reflection).
    The variance is the share `settled` of a Poisson law's.
    """
    edges = _edges(rates, horizon, start is None)
    middles = (edges[:-1] + edges[1:]) / 2
    unlimited = rates.unlimited2(middles)
    if start is None:
        n1 = rates.n1(middles)
        excess = np.maximum(unlimited - np.maximum(rates.beds - n1, 0.0), 0.0)
        short = float(np.max(excess * np.exp(-rates.mu2 * (middles[-1] - middles))))
        settled, before = 1.0, middles[-1] - horizon
    else:
        first, second = (start.probabilities @ start.states).tolist()
        n1 = rates.n1(middles, first)
        short = float(rates.unlimited2(0.0)) - second
        settled, before = 0.0, 0.0
    room = np.maximum(rates.beds - n1, 0.0)
    kept = np.exp(-rates.mu2 * np.diff(middles, prepend=before))

    intervals = list(zip(n1.tolist(), unlimited.tolist(), room.tolist(), kept.tolist(), strict=True))
    for _ in range(2 if start is None else 1):  # the first pass finds the periodic regime
        n2, variance = [], []
        for mandatory, offered, beds, decay in intervals:
            if offered - beds > short * decay:
                short, settled = offered - beds, 0.0
            else:
                short, settled = short * decay, 1 - (1 - settled) * decay**2
            n2.append(max(offered - short, 0.0))
            variance.append(settled * (mandatory + n2[-1]))
    arrivals = rates.arrivals(middles).sum(axis=0)
    drift = arrivals - rates.mu1 * n1 - rates.mu2 * np.array(n2)
    return FluidPath(edges[1:], np.diff(edges), n1, np.array(n2), arrivals, drift, np.array(variance))
