"""The error of ignoring Q1 ≥ s, as the spectral method does. It is estimated in closed form beforehand.

Where Q1 passes s, the modes preempt class-2 detainees who are not there. That is wrong while it lasts, which has
probability P(Q1 ≥ s), and stays wrong until the beds have filled again or the shortfall has decayed at rate μ2. With
ρ = n1 / s, such episodes begin at about the rate λ1 (1 - ρ)² P(Q1 ≥ s), and overshoot by about 1 / (1 - ρ). Tests
hold the resulting charge against the lattice.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.rates import Rates
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array

SHARE = 0.25  # the part of the tolerance that the charge may take
_MOST_PERIODS = 200


def charge(rates: Rates, arrivals: Array, n1: Array | float) -> Array:
    """The total-variation error charged at these arrival rates [class, …] and mean of Q1."""
    room = np.maximum(1 - n1 / max(rates.beds, 1), 1 / math.sqrt(rates.beds + 1))
    inflow, outflow = arrivals.sum(axis=0), rates.mu1 * rates.beds
    filling = np.maximum(inflow - outflow, 1e-100)
    lasts = np.minimum((1 / room + (inflow + outflow) / filling) / filling, (1 - np.log(room)) / rates.mu2)
    return poisson.at_least(rates.beds, n1) * (3 + 2 * np.maximum(arrivals[0], rates.nu * n1) * room**2 * lasts)


def out_of_range(probability: float, tol: float) -> str:
    return f"P(Q1 ≥ s) reaches {probability:.2g}, and the spectral method, which ignores it, cannot meet tol {tol:g}"


@dataclass(frozen=True)
class Overflow:
    """The largest charge between each two consecutive `times`, and the `peak` of P(Q1 ≥ s)."""

    times: Array
    charges: Array
    peak: float

    @classmethod
    def of(cls, rates: Rates, horizon: float, start: Distribution | None = None) -> "Overflow":
        """For the periodic regime, or from `start`: survivors are binomial, whose tail the Poisson one bounds."""
        most = None if start is None else start._window.last
        periods = math.ceil(horizon / rates.period)
        if periods > _MOST_PERIODS:
            n1 = rates.n1(rates.grid) + max((most or 0) - float(rates.n1(0.0)), 0.0)
            times, charges = np.array([0.0, horizon]), np.full(2, charge(rates, rates.arrivals(rates.grid), n1).max())
        else:
            times = (rates.grid[:-1] + rates.period * np.arange(periods)[:, None]).ravel()
            times = np.union1d(times[times < horizon], np.linspace(0, horizon, 2 if start is None else 97))
            times = times[np.append(np.diff(times) > 1e-9 * horizon, True)]
            charges = charge(rates, rates.arrivals(times), n1 := rates.n1(times, most))
        return cls(times, np.maximum(charges[:-1], charges[1:]), float(poisson.at_least(rates.beds, n1.max())))

    def intervals(self, tol: float) -> list[tuple[float, float]]:
        """The stretches of time in which the charge is too large for `tol`."""
        changes = np.flatnonzero(np.diff(np.concatenate([[0], self.charges > SHARE * tol, [0]])))
        return [(a, b) for a, b in self.times[changes].reshape(-1, 2).tolist()]

    def rest(self, tol: float) -> float:
        """The charge for the rest of the time."""
        return float(self.charges[self.charges <= SHARE * tol].max(initial=0.0))
