"""From a checked request to the `Outcome` of the method that suits the chain."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctmc_solvers.core.exceptions import OverMemory
from ctmc_solvers.core.options import SMALLEST_TOLERANCE, Options
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.declared.matrices import Law, Matrices
from ctmc_solvers.drivers import pointwise
from ctmc_solvers.drivers.periodic import OutputRequest
from ctmc_solvers.drivers.transient import Times
from ctmc_solvers.seasons.layout import mean_levels
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving import candidates
from ctmc_solvers.solving.by_uniformization import SparseSolver
from ctmc_solvers.solving.by_window import WindowSolver
from ctmc_solvers.solving.long_run import StationarySolver
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.steady import classes
from ctmc_solvers.window.probes import NoCommonRegime

if TYPE_CHECKING:
    from ctmc_solvers.solving.by_ranks import RankSolver

_FUNCTION_SHARE = 0.8  # of tol, that is left to the solve where a function of time was replaced


def at_mean_rates(chain: Chain, schedule: Schedule, options: Options, times: int) -> Outcome:
    levels = mean_levels(schedule)
    found = StationarySolver(chain, options).solve(levels)
    return Outcome(
        method=found.method,
        observed=np.tile(found.observed, (times, 1)),
        averages=np.outer(levels, found.observed),
        error=found.error + chain._seasons.fit_error(options.tol, events=0),
        extremes=found.extremes,
        stats={"states": len(found.law.keys)},
        law=lambda _: found.law,
    )


def psa(chain: Chain, schedule: Schedule, options: Options, request: OutputRequest) -> Outcome:
    solver = StationarySolver(chain, options)
    extremes = solver.solve(mean_levels(schedule)).extremes if chain._windowed else chain._whole.extremes
    allowed = pointwise.allowance(options.tol, np.abs(extremes).max(axis=0))
    observed, integrals, solves = pointwise.solve(schedule, lambda at: solver.solve(at).observed, allowed, request)
    return Outcome(
        method="psa",
        observed=observed,
        averages=integrals[0] / schedule.period,
        error=None,
        extremes=extremes,
        stats={"stationary_solves": solves, "numerical_tol": options.tol},
        law=lambda t: solver.solve(schedule(t)).law,
    )


def _with_functions(chain: Chain, options: Options, solve: Callable[[Options], Outcome]) -> Outcome:
    """Allow for the polynomials that stand for functions of time."""
    if not chain._seasons.functions:
        return solve(options)
    outcome = solve(replace(options, tol=max(_FUNCTION_SHARE * options.tol, SMALLEST_TOLERANCE)))
    assert outcome.error
    events = outcome.stats.get("state_updates", 0) / max(outcome.stats.get("largest_window", 1), 1)
    error = outcome.error + chain._seasons.fit_error(options.tol, events)
    options.require_error(error.size)
    return replace(outcome, error=error)


def _for_large(declaration: Declaration, schedule: Schedule, options: Options) -> "WindowSolver | RankSolver":
    if options.backend != "petsc":
        return WindowSolver(declaration, schedule, options)
    from ctmc_solvers.solving.by_ranks import RankSolver, Shared  # optional

    return RankSolver(Shared(declaration, options), schedule)


def transient(chain: Chain, schedule: Schedule, options: Options, start: Law, times: Times) -> Outcome:
    def solve(options: Options) -> Outcome:
        if chain._windowed:
            return _for_large(chain._windowed.declaration(), schedule, options).transient(start, times)
        matrices = Matrices(chain._whole, schedule)
        law = np.bincount(chain._places(start.keys), start.probabilities, matrices.size)
        return candidates.solve(
            matrices, options, candidates.for_transient(SparseSolver(matrices, options), law, times)
        )

    return _with_functions(chain, options, solve)


def _periodic_on_the_whole(chain: Chain, schedule: Schedule, options: Options, request: OutputRequest) -> Outcome:
    matrices = Matrices(chain._whole_within(options), schedule)
    solver = SparseSolver(matrices, options)
    candidates.require_memory(matrices, options, solver.bytes_needed(1))
    rates = matrices.whole.jumps.matrix(mean_levels(schedule))
    classes.closed_class(rates, matrices.whole.describe)  # which refuses if there are several
    return candidates.solve(matrices, options, candidates.for_periodic(solver, request))


def periodic(chain: Chain, schedule: Schedule, options: Options, request: OutputRequest) -> Outcome:
    if schedule.constant:
        return at_mean_rates(chain, schedule, options, len(request.times))

    def solve(options: Options) -> Outcome:
        if not chain._windowed:
            return _periodic_on_the_whole(chain, schedule, options, request)
        try:
            return _for_large(chain._windowed.declaration(), schedule, options).periodic(request)
        except NoCommonRegime as refusal:
            if chain._box.unbounded.any():
                raise
            try:  # whose methods allow for slower modes
                return _periodic_on_the_whole(chain, schedule, options, request)
            except OverMemory:
                raise refusal from None

    return _with_functions(chain, options, solve)
