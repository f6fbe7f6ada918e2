"""Liu and Wein's modified offered load, with the offered loads of the true stays. Batches do not enter it.

The formulas are those of `two_classes.approx.mol`. A group has the share of class 2's blocking that it has of its
arrivals, and the share of its number held and preempted that it has of its offered load.
"""

import numpy as np

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem, ranges
from ctmc_dro.exact.offered import Offered
from ctmc_dro.model.pool import Pool
from ctmc_dro.two_classes.approx.mol import held_and_full
from ctmc_solvers.kit.core import TINY, Array, poisson
from ctmc_solvers.kit.stepping import over_period

NAME = "mol"
_INTERPOLATION = 1e-8  # of the range of each measure; the annual values are integrals of an interpolant
_NO_BATCHES = "it takes all arrivals to come singly"


def measures(pool: Pool, offered: Offered, beds: int, t: Array) -> Array:
    """[measure, group, time]"""
    loads, arrivals, others = offered(t), pool.arrivals(t), ~pool.mandatory[:, None]
    (n1, n2), (first, second) = pool.by_class(loads), pool.by_class(arrivals)
    held, full = np.transpose([held_and_full(beds, *each) for each in zip(n1, n2, strict=True)])
    blocked = poisson.at_least(beds + 1, n1) + full * second / (first + second + TINY)  # the chance, by eq. 29
    preempted = second * full * first / (first + second + TINY)
    shares = others * loads / (n2 + TINY)
    return np.array([np.where(others, shares * held, loads), others * arrivals * blocked, shares * preempted])


def solve(problem: GroupProblem) -> GroupOutcome:
    pool, offered = problem.pool, Offered(problem.pool)

    def rows(t: Array) -> Array:
        return measures(pool, offered, pool.beds, t).reshape(-1, len(t)).T

    curve = over_period(pool.schedule, rows, _INTERPOLATION * np.maximum(ranges(pool), 1.0).ravel())
    integrals = np.transpose([curve.integral(*span) for span in pool.spans(problem.slots)])
    return GroupOutcome(
        curves=measures(pool, offered, pool.beds, problem.times),
        integrals=integrals.reshape(*ranges(pool).shape, -1),
        method=NAME,
        cautions=(_NO_BATCHES,) * (max(pool.largest_batches) > 1),
    )
