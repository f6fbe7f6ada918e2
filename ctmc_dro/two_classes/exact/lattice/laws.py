"""The joint law of (Q1, Q2) for a solve by modes, which do not give it, from a second solve on the lattice."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.problem import Laws, TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.lattice import uniformization
from ctmc_solvers.kit.stepping import Candidate, first_to_answer

QUICK_SECONDS = 0.5  # a wait that nobody minds, and so the price up to which the lattice is preferred


@dataclass(frozen=True)
class LatticeLaws:
    problem: TwoClassProblem

    def candidate(self, t: float) -> Candidate[TwoClassOutcome]:
        (found,) = uniformization.candidates(replace(self.problem, times=np.array([t])))
        return found

    def _solved(self, t: float) -> Laws:
        laws = first_to_answer([self.candidate(t)]).laws
        assert laws is not None
        return laws

    @cached_property
    def _periodic(self) -> Laws:
        return self._solved(0.0)

    def joint(self, t: float) -> Distribution:
        return (self._solved(t) if self.problem.is_transient else self._periodic).joint(t)
