"""How many modes a solve in time takes at each attempt, and what its steps are held to."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.exact.evolution import Evolution
from ctmc_dro.exact.spectral.integrator import SpectralIntegrator, Tolerances
from ctmc_dro.exact.spectral.modes import Coupling, ModeCounts
from ctmc_dro.exact.workload import Workload

_DISTANCE_SHARE = 1 / 2  # of the tolerance, for the estimate from the two solutions; the rest is for the steps
_CUT_SHARE = 1 / 4  # of the tolerance, for the coarse solution's cut in the modes
_RETRY_CARE = 10.0  # the modes may have parted because of the steps, so a second attempt takes shorter ones


def coupling(workload: Workload) -> Coupling:
    """Where the beds are full the offered load of class 2 counts, for it is what ties N to the beds."""
    rates, path = workload.problem.rates, workload.path
    turned_away = path.full * np.maximum(path.drift, 0) / rates.mu2
    return Coupling.of(rates, path.n1, path.n2 + turned_away)


def counts_to_try(workload: Workload) -> list[ModeCounts]:
    return coupling(workload).counts(_CUT_SHARE * workload.problem.options.tol)


@dataclass(frozen=True)
class Attempt:
    """`weight` is that of `Coupling`, and `roughest` that of `Tolerances`."""

    evolution: Evolution
    counts: ModeCounts
    weight: float
    roughest: float

    def integrator(self, slack: float = 1.0) -> SpectralIntegrator:
        """`slack` multiplies the distance allowed between the two solutions."""
        evolution, problem = self.evolution, self.evolution.problem
        estimate = slack * _DISTANCE_SHARE * problem.options.tol
        tolerances = Tolerances(estimate, evolution.budget, problem.horizon, self.roughest, self.weight)
        return SpectralIntegrator(evolution.mandatory, problem.options, self.counts, tolerances)


def attempts(evolution: Evolution) -> list[Attempt]:
    tol, weight = evolution.problem.options.tol, coupling(evolution.workload).weight
    first, *later = counts_to_try(evolution.workload)
    retries = [Attempt(evolution, counts, weight, tol / _RETRY_CARE) for counts in later]
    return [Attempt(evolution, first, weight, tol), *retries]
