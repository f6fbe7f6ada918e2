"""The periodic regime or a transient where nobody is lost, for all are mandatory or the beds are never reached.

Each group is then an infinite-server queue, and holds its offered load on average. With single arrivals and no census,
the number held is Poisson.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ctmc_dro.chain.problem import HELD, GroupOutcome, GroupProblem, ranges
from ctmc_dro.exact.offered import Offered
from ctmc_dro.exact.spectral import method as spectral
from ctmc_dro.exact.whole_chain import forgetting_time, upper_end
from ctmc_dro.model.model import beds_vary
from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_solvers.kit.core import Array, ErrorKind, StatedError, poisson
from ctmc_solvers.kit.stepping import over_period

NAME = "offered load"
_SMALLEST_TOL = 1e-7  # to which the tests hold the steps of the offered loads
_LONGEST = 1e4  # mean stays of a transient, after which the weights of phases in series may overflow
_SHARE = 1 / 10  # of tol, for each of: the fitted stays, the chance of a loss, and the quadrature


def _means(problem: GroupProblem, offered: Offered) -> tuple[Array, Array]:
    """Of each group at the times, and integrated over the spans. A transient needs no integral of the number held."""
    pool, tol = problem.pool, problem.options.tol
    if problem.is_transient:
        found = offered(problem.times) if problem.from_periodic else offered.from_start(problem.times)
        return found, np.full(found.shape, np.nan)
    curve = over_period(pool.schedule, lambda t: offered(t).T, _SHARE * tol * np.maximum(ranges(pool)[HELD], 1.0))
    return offered(problem.times), np.transpose([curve.integral(*span) for span in pool.spans(problem.slots)])


def solve(problem: GroupProblem) -> GroupOutcome | None:
    """None where someone may be lost."""
    pool, tol, at_risk = problem.pool, problem.options.tol, ~problem.pool.mandatory & problem.pool.present
    limit = pool.beds - pool.reserves[at_risk].max() - pool.held.sum() if at_risk.any() else math.inf
    years, size = max(forgetting_time(pool), problem.horizon), max(pool.largest_batches)

    def is_ample(load: float) -> bool:
        return upper_end(load, size, pool.peak_arrivals.sum() * years, _SHARE * tol) <= limit

    if problem.timeline.rows or beds_vary(pool.model) or tol < _SMALLEST_TOL or not is_ample(pool.means @ pool.stays):
        return None
    if problem.is_transient and problem.horizon > _LONGEST * float(pool.stays.min()):
        return None
    gain = 1 + math.sqrt(pool.peak_arrivals @ pool.stays + pool.held.sum())  # from the load's error to the law's
    if not is_ample((offered := Offered(pool, _SHARE * tol / gain)).peak):
        return None

    held, summed = _means(problem, offered)
    curves, integrals = (np.array([each, np.zeros(each.shape), np.zeros(each.shape)]) for each in (held, summed))
    in_modes = cache(lambda: spectral.solve(problem).occupancies)

    def occupancies(times: Array) -> Iterator[Array]:
        if (size > 1 or pool.held.any()) and (solved := in_modes()):
            return solved(times)
        means = _means(replace(problem, times=times), offered)[0] if problem.is_transient else offered(times)
        return (poisson.pmf(np.arange(poisson.ends(mean, NEGLIGIBLE)[1] + 1), mean) for mean in means.sum(axis=0))

    error = StatedError(tol / 2, ErrorKind.ESTIMATE)
    return GroupOutcome(curves=curves, integrals=integrals, method=NAME, error=error, occupancies=occupancies)
