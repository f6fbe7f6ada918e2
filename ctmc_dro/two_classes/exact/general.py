"""Two classes by the general modes, which close each level by its own weight.

Charlier's closed form lets Q1 exceed N, and so diverges where class 2 is scarce and its stays are short.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctmc_dro.chain.problem import GroupProblem, Regime
from ctmc_dro.exact.spectral import method as spectral
from ctmc_dro.model.model import beds_vary
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.lattice.laws import LatticeLaws
from ctmc_solvers.kit.core import TOL, Array, ToleranceError
from ctmc_solvers.kit.stepping import ASKED_FOR, Candidate, Plan, TooFewPeriods

# The cost at 600 beds and a tol of 1e-6, and the powers of the beds and of tol by which it grows.
_SECONDS, _GIGABYTES, _BEDS, _TOL = 1.2, 0.05, 600, 1e-6
_WITH_BEDS, _WITH_TOL = 0.55, -0.42


@dataclass(frozen=True)
class _LawsOfModes:
    lattice: LatticeLaws
    in_modes: Callable[[Array], Iterator[Array]]

    def joint(self, t: float) -> Distribution:
        return self.lattice.joint(t)

    def occupancies(self, times: Array) -> Iterator[Array]:
        return (np.maximum(law, 0.0) for law in self.in_modes(times))


def _run(problem: TwoClassProblem, plan: Plan) -> TwoClassOutcome:
    regime = Regime.TRANSIENT if problem.is_transient else Regime.PERIODIC
    try:
        found = spectral.solve(GroupProblem(problem.rates, problem.options, problem.times, regime, problem.slots))
    except TooFewPeriods as failure:  # the other methods may need fewer
        raise ToleranceError(str(failure), failure.reached) from failure
    assert found.occupancies is not None
    return TwoClassOutcome(
        curves=np.maximum(found.curves[:, 1], 0.0),  # Q, B and P of the second group
        integrals=np.maximum(found.integrals[:, 1], 0.0),
        error=found.error,
        method=plan.method,
        stats={"reason": plan.reason, "forecast_seconds": plan.seconds, **found.stats},
        laws=_LawsOfModes(LatticeLaws(problem), found.occupancies),
    )


def candidates(problem: TwoClassProblem) -> list[Candidate[TwoClassOutcome]]:
    """None where the model has class changes, or changes of beds or rates, or a start that is not empty.

    Nor below the default tol, which they seldom reach where the closed form fails.
    """
    rates, options, start = problem.rates, problem.options, problem.start
    is_from_empty = start is not None and not start.states.any() and problem.horizon > 0
    changes = rates.theta or beds_vary(rates.model) or problem.timeline.rows
    if changes or (problem.is_transient and not is_from_empty) or options.backend != "scipy" or options.tol < TOL:
        return []
    size = (max(min(rates.beds, sum(rates.ceilings)), 1) / _BEDS) ** _WITH_BEDS * (options.tol / _TOL) ** _WITH_TOL
    plan = Plan(
        spectral.NAME, ASKED_FOR, _SECONDS * size * math.ceil(problem.horizon / rates.period), _GIGABYTES * size
    )
    return [spectral.by_modes(Candidate(plan, partial(_run, problem)))]
