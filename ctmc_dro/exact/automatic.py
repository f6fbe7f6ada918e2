"""The method "exact", for any model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem
from ctmc_dro.exact import ample, whole_chain
from ctmc_dro.exact.spectral import method as spectral
from ctmc_solvers.kit.stepping import Candidate, Plan, first_to_answer

_QUICK_STATES, _BEARABLE_STATES = 500, 500_000  # of a whole chain: it then takes a second or so; or some minutes


def solve(problem: GroupProblem) -> GroupOutcome:
    """The whole chain if it is very small; the offered loads if nobody is lost; else the modes.

    If those fail, it is the whole chain where that is bearable.
    """
    problem.options.require_positive_tol()
    states = whole_chain.size(problem)
    whole = Candidate(Plan("whole chain", "the whole chain is small here"), partial(_run, whole_chain.solve, problem))
    modes = Candidate(Plan(spectral.NAME, "it is the faster"), partial(_run, spectral.solve, problem))
    if states <= _QUICK_STATES or problem.options.backend != "scipy":
        return first_to_answer([whole])
    if found := ample.solve(problem):
        return _because(found, "nobody is lost here")
    return first_to_answer([spectral.by_modes(modes), whole] if states <= _BEARABLE_STATES else [modes])


def _because(outcome: GroupOutcome, reason: str) -> GroupOutcome:
    return replace(outcome, stats={"reason": reason, **outcome.stats})


def _run(method: Callable[[GroupProblem], GroupOutcome], problem: GroupProblem, plan: Plan) -> GroupOutcome:
    return _because(method(problem), plan.reason)
