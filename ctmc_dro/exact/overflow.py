"""When P(Q1 ≥ s), which the spectral method ignores, is too large. It is known in closed form beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.rates import Rates
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array

EFFECT = 4.0  # the error that the modes are charged, over P(Q1 ≥ s); tests measure it against the lattice
SHARE = 0.25  # the part of the tolerance that this charge may take
_MOST_PERIODS = 200


def matters(probability: Array | float, tol: float) -> Array:
    return np.greater(EFFECT * probability, SHARE * tol)


@dataclass(frozen=True)
class Overflow:
    """P(Q1 ≥ s) at its largest between each two consecutive `times`."""

    times: Array
    probability: Array

    @classmethod
    def of(cls, rates: Rates, horizon: float, start: Distribution | None = None) -> "Overflow":
        """For the periodic regime, or from `start`: survivors are binomial, whose tail the Poisson one bounds."""
        most = None if start is None else start._window.last
        periods = math.ceil(horizon / rates.period)
        if periods > _MOST_PERIODS:
            highest = rates.n1(rates.grid).max() + max((most or 0) - float(rates.n1(0.0)), 0.0)
            return cls(np.array([0.0, horizon]), poisson.at_least(rates.beds, np.array([highest])))
        times = (rates.grid[:-1] + rates.period * np.arange(periods)[:, None]).ravel()
        times = np.union1d(times[times < horizon], np.linspace(0, horizon, 2 if start is None else 97))
        times = times[np.append(np.diff(times) > 1e-9 * horizon, True)]
        probability = poisson.at_least(rates.beds, rates.n1(times, most))
        return cls(times, np.maximum(probability[:-1], probability[1:]))

    def intervals(self, tol: float) -> list[tuple[float, float]]:
        """The stretches of time in which it matters."""
        changes = np.flatnonzero(np.diff(np.concatenate([[0], matters(self.probability, tol), [0]])))
        return [(a, b) for a, b in self.times[changes].reshape(-1, 2).tolist()]

    def charge(self, tol: float) -> float:
        """The error charged for the rest of the time."""
        return EFFECT * float(self.probability[~matters(self.probability, tol)].max(initial=0.0))
