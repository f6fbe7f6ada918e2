"""The solves of a model with groups."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ctmc_dro.chain.problem import GroupProblem
from ctmc_dro.methods import registry
from ctmc_dro.results import by_group
from ctmc_dro.solving.solution import Solution
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_solvers.kit.core import Array, InputError
from ctmc_solvers.kit.steady import dispatch


@dataclass(frozen=True)
class _Occupancies:
    problem: GroupProblem
    at: Callable[[Array], Iterator[Array]]

    def joint(self, t: float) -> Distribution:
        raise InputError("a model with groups has no joint law of (Q1, Q2) here; `quantiles` gives those of their sum")

    def occupancies(self, times: Array) -> Iterator[Array]:
        horizon = self.problem.horizon
        if self.problem.is_transient and times.max() > horizon:
            raise InputError(f"t must be at most {horizon:g}, the last time solved; not {times.max():g}")
        return self.at(times if self.problem.is_transient else times % horizon)


def run(method: str, problem: GroupProblem) -> Solution:
    began, options = time.perf_counter(), problem.options
    dispatch.require(options.backend)
    found = registry.find("method", method, problem.regime)
    found.require_form_for(problem.pool.model)
    assert found.for_groups is not None
    outcome = found.for_groups(problem)
    record = by_group.record(problem, outcome)
    record.stats.update(tol=options.tol, backend=options.backend, seconds=time.perf_counter() - began)
    again = (lambda times: run(method, replace(problem, times=times))) if problem.is_transient else None
    laws = _Occupancies(problem, outcome.occupancies) if outcome.occupancies else None
    return Solution(**vars(record), _laws=laws, _again=again)
