"""The method "spectral": the stationary or periodic regime or a transient by Charlier modes, with an estimate."""

from dataclasses import replace
from functools import partial

import numpy as np

from ctmc_dro.chain import observables
from ctmc_dro.chain.mandatory import poisson_split
from ctmc_dro.chain.problem import Outcome, Problem
from ctmc_dro.exact.choice import ASKED_FOR, Candidate, Plan
from ctmc_dro.exact.equilibrium import Equilibrium, for_problem
from ctmc_dro.exact.evolution import Evolution
from ctmc_dro.exact.lattice.fischer import LatticeBalance, require_backend
from ctmc_dro.exact.spectral import basis, cost
from ctmc_dro.exact.spectral.attempt import Attempt, attempts
from ctmc_dro.exact.spectral.laws import EvolvingLaws, MixedLaws, StationaryLaws
from ctmc_dro.exact.spectral.modes import Coupling, Modes, TooFewModes
from ctmc_dro.exact.spectral.narrow_starts import narrow_starts
from ctmc_dro.exact.spectral.steady import steady_modes
from ctmc_dro.exact.workload import Cost
from ctmc_solvers.core.errors import Kind, StatedError
from ctmc_solvers.core.exceptions import InputError, ToleranceError
from ctmc_solvers.core.progress import Tick, part_of
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.drivers.integrator import Trajectory

NAME = "spectral"


def _steady(balance: LatticeBalance, arrivals: Array, plan: Plan) -> Equilibrium:
    rates, options = balance.rates, balance.options
    n1, n2 = rates.stationary_loads(arrivals)
    coupling = Coupling.of(rates, n1, n2)
    scale = max(min(n1, rates.beds), 1.0)
    least = np.inf
    for counts in coupling.counts(options.tol):
        modes, error = steady_modes(rates, arrivals, scale, counts, options.tol, options)
        if error <= options.tol:
            law = modes.fine[:1]
            full = law[:, -1] * (modes.last == rates.beds)
            split = poisson_split(rates.beds, np.array([n1]))
            (observed,) = observables.from_totals(rates.beds, split, law @ modes.totals, full)
            laws = StationaryLaws(balance, modes, error, coupling.weight)
            return Equilibrium(observed, StatedError(error, Kind.ESTIMATE), plan, laws, balance.stats)
        least = min(least, error)
    raise ToleranceError(f"the Charlier modes leave an error of {least:.2g}", least)


def stationary(balance: LatticeBalance, arrivals: Array) -> Candidate[Equilibrium]:
    """At these arrival rates. The `balance` gives the joint law where the modes cannot."""
    plan = Plan(NAME, ASKED_FOR, cost.STATIONARY_SECONDS, 0.0)
    return Candidate(plan, partial(_steady, balance, arrivals), limited_range=True)


def _integrate(attempt: Attempt, forecast: Cost, tick: Tick) -> tuple[EvolvingLaws, Stats]:
    evolution, integrator = attempt.evolution, attempt.integrator()
    start = evolution.problem.start
    if start is None:
        solved = evolution.periodic(integrator, integrator.guess, forecast, tick)
    else:
        mean = float(evolution.mandatory.mean(0.0))
        modes = basis.project(start._window, start.probabilities, mean, integrator.scale, attempt.counts)
        solved = evolution.transient(integrator, modes, forecast, tick)
    return EvolvingLaws(attempt, solved), integrator.stats


def _with_enough_modes(evolution: Evolution, forecast: Cost, tick: Tick) -> tuple[EvolvingLaws, Stats]:
    *earlier, last = attempts(evolution)
    for attempt in earlier:
        try:
            return _integrate(attempt, forecast, tick)
        except TooFewModes:
            continue
    return _integrate(last, forecast, tick)


def _run(evolution: Evolution, plan: Plan, forecast: Cost, tick: Tick) -> Outcome:
    problem = evolution.problem
    starts = [] if problem.start is None else narrow_starts(problem.start)
    if len(starts) < 2:
        laws, counters = _with_enough_modes(evolution, forecast, tick)
        return evolution.outcome(plan, laws.solved, Kind.ESTIMATE, counters, laws)

    # The chain is linear in its start, so the solution is the same mixture of the parts' solutions.
    weights, parts = [], []
    for done, (weight, start) in enumerate(starts):
        part = Evolution(replace(problem, start=start))
        laws, _ = _with_enough_modes(part, forecast, part_of(tick, done, 1, len(starts)))
        weights.append(weight)
        parts.append(laws)
    values = np.tensordot(weights, [part.solved.values for part in parts], 1)
    error = float(np.dot(weights, [part.solved.error for part in parts]))
    mixed: Trajectory[Modes] = Trajectory(values, np.empty(0), error, [])
    return evolution.outcome(plan, mixed, Kind.ESTIMATE, {"starts": len(parts)}, MixedLaws(weights, parts))


def in_time(evolution: Evolution) -> Candidate[Outcome]:
    return evolution.candidate(NAME, cost.forecast, partial(_run, evolution), limited_range=True)


def candidates(problem: Problem) -> list[Candidate[Outcome]]:
    rates, options = problem.rates, problem.options
    options.require_positive_tol()
    if problem.is_stationary:
        require_backend(options, NAME)
        return for_problem(problem, stationary(LatticeBalance(rates, options), rates.means))
    if options.backend == "petsc" and problem.horizon > 0:
        raise InputError("backend petsc runs the lattice methods, not the spectral one")
    return [in_time(Evolution(problem))]
