"""The method "spectral", for any model."""

from dataclasses import replace
from typing import TypeVar

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem
from ctmc_solvers.kit.core import ErrorKind
from ctmc_solvers.kit.stepping import Candidate, TooFewPeriods

T = TypeVar("T")

NAME = "spectral"


def by_modes(candidate: Candidate[T]) -> Candidate[T]:
    """Modes state an estimate. Their range is limited, so another method may answer where they refuse."""
    return replace(candidate, kind=ErrorKind.ESTIMATE, decisive=(TooFewPeriods,))


def solve(problem: GroupProblem) -> GroupOutcome:
    from ctmc_dro.exact.spectral import refinement  # here for start-up time

    return refinement.solve(problem, NAME)
