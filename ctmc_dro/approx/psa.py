"""The pointwise stationary approximation for any groups, each of whose stationary solves is exact."""

from dataclasses import replace

import numpy as np

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem, Regime, ranges
from ctmc_dro.exact import automatic
from ctmc_dro.model.model import beds_vary
from ctmc_dro.model.pool import Pool
from ctmc_dro.two_classes.exact.psa import NO_CLOSINGS
from ctmc_solvers.kit.core import Array, Schedule
from ctmc_solvers.kit.stepping import OutputRequest, pointwise

NAME = "psa"


def solve(problem: GroupProblem) -> GroupOutcome:
    """Each measure is within about tol times its range of the PSA's true value."""
    pool, options, changes = problem.pool, problem.options, problem.changes
    options.require_positive_tol()
    planned, most = beds_vary(pool.model), ranges(pool)
    schedule = Schedule(pool.schedule.profiles + changes.plan.profiles * planned, pool.period)

    def observe(levels: Array) -> Array:
        """A bed plan is the last shape."""
        rates = np.maximum(pool.mix @ levels[: pool.mix.shape[1]], 0.0)
        groups = [
            replace(each, arrivals_per_year=rate, profile=None) for each, rate in zip(pool.groups, rates, strict=True)
        ]
        beds = changes.bed_plan.at_level(levels[-1]) if planned else pool.beds
        level = Pool(pool.model.replace(beds=beds, amplitude=0.0, groups=groups))
        return automatic.solve(GroupProblem(level, options, np.zeros(1), Regime.STATIONARY)).curves.ravel()

    allowed = pointwise.allowance(options.tol, np.maximum(most, 1.0).ravel())
    values, integrals, solves = pointwise.solve(
        schedule, observe, allowed, OutputRequest(problem.times, pool.spans(problem.slots))
    )
    return GroupOutcome(
        curves=np.maximum(values.T.reshape(*most.shape, -1), 0.0),
        integrals=np.maximum(integrals[:, 0].T.reshape(*most.shape, -1), 0.0),
        method=NAME,
        stats={"stationary_solves": solves, "numerical_tol": options.tol},
        cautions=(NO_CLOSINGS,) * planned,
    )
