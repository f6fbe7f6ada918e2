"""What a stationary solve gives, at any constant arrival rates."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.two_classes.chain.observables import means_at
from ctmc_dro.two_classes.chain.problem import Laws, TwoClassOutcome, TwoClassProblem
from ctmc_solvers.kit.core import Array, StatedError, Stats
from ctmc_solvers.kit.stepping import Candidate, Plan


@dataclass(frozen=True)
class Equilibrium:
    observed: Array
    error: StatedError
    plan: Plan
    laws: Laws
    stats: Stats

    def outcome(self, problem: TwoClassProblem) -> TwoClassOutcome:
        """As a periodic regime in which nothing changes."""
        rates = problem.rates
        observed = np.tile(self.observed, (len(problem.times), 1))
        curves = means_at(rates, problem.times, observed)
        return TwoClassOutcome(
            curves=curves,
            integrals=np.outer(curves[:, 0], np.diff(problem.request.spans)),
            error=self.error,
            method=self.plan.method,
            stats={"reason": self.plan.reason, **self.stats},
            laws=self.laws,
        )


def for_problem(problem: TwoClassProblem, *candidates: Candidate[Equilibrium]) -> list[Candidate[TwoClassOutcome]]:
    return [candidate.then(lambda solved: solved.outcome(problem)) for candidate in candidates]
