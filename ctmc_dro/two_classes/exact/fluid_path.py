"""The path that the system will roughly take, by a fluid model with a variance. It serves only to forecast costs."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_solvers.kit.core import TINY, Array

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
    beds, nu, mu2 : of the stage.
    """

    ends: Array
    lengths: Array
    n1: Array
    n2: Array
    arrivals: Array
    drift: Array
    variance: Array
    beds: Array
    nu: Array
    mu2: Array

    @property
    def load(self) -> Array:
        return self.n1 + self.n2

    @property
    def full(self) -> Array:
        return self.variance == 0

    @property
    def changes(self) -> Array:
        """Whether the interval has other beds than the one before."""
        return self.beds != np.roll(self.beds, 1)


def _edges(course: Course, horizon: float, early: bool) -> Array:
    period = course.period
    periods = math.ceil(horizon / period)
    edges = np.linspace(0, horizon, _POINTS * min(periods, _MOST_PERIODS) + 1)
    if periods <= _MOST_PERIODS:
        jumps = np.union1d(course.rates.schedule.jumps, course.plan.jumps) + period * np.arange(periods)[:, None]
        edges = np.union1d(edges, jumps[jumps < horizon])
    elif periods > len(edges):  # irrational shifts, so that the samples meet every phase
        edges[1:-1] += period * (np.arange(len(edges) - 2) * math.pi % 1)
    edges = np.union1d(edges, [row.since for row in course.rows if row.since < horizon])
    return np.union1d(edges, horizon / _POINTS / 2.0 ** np.arange(1, _EARLY_POINTS)) if early else edges


def _follow(course: Course, edges: Array, before: float, held: float, settled: float, passes: int = 1) -> FluidPath:
    """From Q2 = `held` at the time `before`, with a variance that is the share `settled` of a Poisson law's.

    Q2 is short of its unlimited value by those lost, who would have left at the rate μ2 (Skorokhod's reflection).
    """
    middles = (edges[:-1] + edges[1:]) / 2
    earlier = np.append(before, middles[:-1])
    unlimited, unlimited_earlier, first, second, mu1, mu2 = np.empty((6, len(middles)))
    for row, which in course.by_row(middles):
        rates = row.rates
        unlimited[which], unlimited_earlier[which] = rates.unlimited2(np.array([middles[which], earlier[which]]))
        first[which], second[which] = rates.arrivals(middles[which])
        mu1[which], mu2[which] = rates.mu1, rates.mu2
    theta, reserve = course.rates.theta, course.rates.reserve
    n1, beds = course.n1(middles), course.beds(middles)
    kept = np.exp(-mu2 * (middles - earlier))
    gained = unlimited - unlimited_earlier * kept  # were there beds for all
    changed = theta * n1 / mu2 * (1 - kept)  # and by class changes alone

    intervals = np.column_stack([n1, np.maximum(beds - n1, 0.0), kept, gained, changed]).tolist()
    for _ in range(passes):
        n2, variance, shut_out = [], [], []
        for mandatory, room, decay, gain, by_changes in intervals:
            offered = max(held * decay + gain, 0.0)
            cap = min(max(room - reserve, held * decay + by_changes), room)
            held = min(offered, cap)
            shut_out.append(room - reserve < held < room)  # N is well within the reserve
            settled = 0.0 if offered > cap and not shut_out[-1] else 1 - (1 - settled) * decay**2
            n2.append(held)
            variance.append(settled * (mandatory + held))
    arrivals = first + second
    drift = arrivals - second * shut_out - mu1 * n1 - mu2 * np.array(n2)
    return FluidPath(
        edges[1:], np.diff(edges), n1, np.array(n2), arrivals, drift, np.array(variance), beds, mu1 + theta, mu2
    )


def fluid_path(course: Course, horizon: float, start: Distribution | None) -> FluidPath:
    """Over one period of the periodic regime if `start` is None, else from `start` to `horizon`."""
    edges = _edges(course, horizon, early=start is not None)
    if start is not None:
        return _follow(course, edges, 0.0, float(start.probabilities @ start.states[:, 1]), 0.0)
    before = (edges[-2] + edges[-1]) / 2 - horizon
    return _follow(course, edges, before, float(course.rates.unlimited2(before)), 1.0, passes=2)  # one finds the regime


def from_path(course: Course, horizon: float, cycle: FluidPath) -> FluidPath:
    """To `horizon`, from the end of a period."""
    settled = float(cycle.variance[-1] / max(cycle.load[-1], TINY))
    return _follow(course, _edges(course, horizon, early=False), 0.0, float(cycle.n2[-1]), settled)
