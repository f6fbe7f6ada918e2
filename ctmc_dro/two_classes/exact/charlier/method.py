"""The method "spectral" for two classes: by Charlier modes, or where those diverge by the general ones."""

from dataclasses import replace
from functools import partial

import numpy as np

from ctmc_dro.chain.changes import Closing
from ctmc_dro.chain.split import poisson_split
from ctmc_dro.exact.spectral.method import NAME, by_modes
from ctmc_dro.two_classes.chain import observables
from ctmc_dro.two_classes.chain.guess import nonmandatory_cap
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact import general
from ctmc_dro.two_classes.exact.charlier import basis, cost
from ctmc_dro.two_classes.exact.charlier.attempt import coupling, with_enough_modes
from ctmc_dro.two_classes.exact.charlier.laws import EvolvingLaws, MixedLaws, StationaryLaws
from ctmc_dro.two_classes.exact.charlier.modes import Coupling
from ctmc_dro.two_classes.exact.charlier.narrow_starts import narrow_starts
from ctmc_dro.two_classes.exact.charlier.steady import steady_modes
from ctmc_dro.two_classes.exact.equilibrium import Equilibrium, for_problem
from ctmc_dro.two_classes.exact.evolution import Evolution, outcome
from ctmc_dro.two_classes.exact.lattice.fischer import LatticeBalance, require_backend
from ctmc_dro.two_classes.exact.workload import Cost, Workload
from ctmc_solvers.kit.core import Array, ErrorKind, InputError, StatedError, Tick, ToleranceError, part_of
from ctmc_solvers.kit.stepping import ASKED_FOR, Candidate, Plan

_DIVERGENT_FALL = 0.46  # of 90 random models with short stays in class 2, it solved only one beyond this within 4 s
_FILLING_DEVIATIONS = 3.0  # of N below the beds
_SOON = 0.1  # seconds of forecast, within which it soon either answers or fails


def _steady(balance: LatticeBalance, arrivals: Array, plan: Plan) -> Equilibrium:
    rates, options = balance.rates, balance.options
    n1, n2 = rates.stationary_loads(arrivals)
    coupling = Coupling.of(rates, n1, min(n2, float(nonmandatory_cap(rates, n1, n1))) if rates.reserve else n2)
    scale = max(min(n1, rates.beds), 1.0)
    least = np.inf
    for counts in coupling.counts(options.tol):
        modes, error = steady_modes(rates, arrivals, scale, counts, options.tol, options)
        if error <= options.tol:
            split = poisson_split(rates.beds, np.array([n1]))
            (observed,) = observables.from_totals(rates.beds, split, basis.of_total(modes, rates))
            laws = StationaryLaws(balance, modes, error, coupling.weight)
            return Equilibrium(observed, StatedError(error, ErrorKind.ESTIMATE), plan, laws, balance.stats)
        least = min(least, error)
    raise ToleranceError(f"the Charlier modes leave an error of {least:.2g}", least)


def stationary(balance: LatticeBalance, arrivals: Array) -> Candidate[Equilibrium]:
    """At these arrival rates. The `balance` gives the joint law where the modes cannot."""
    plan = Plan(NAME, ASKED_FOR, cost.STATIONARY_SECONDS, 0.0)
    return by_modes(Candidate(plan, partial(_steady, balance, arrivals)))


def _with_enough_modes(evolution: Evolution, forecast: Cost, tick: Tick) -> EvolvingLaws:
    return with_enough_modes(evolution, lambda each: EvolvingLaws(each, evolution.solve(each.method, forecast, tick)))


def _run(evolution: Evolution, plan: Plan, forecast: Cost, tick: Tick) -> TwoClassOutcome:
    problem = evolution.problem
    starts = [] if problem.start is None else narrow_starts(problem.start)
    if len(starts) < 2:
        laws = _with_enough_modes(evolution, forecast, tick)
        return outcome(plan, laws.solved, ErrorKind.ESTIMATE, laws)

    # The chain is linear in its start, so the solution is the same mixture of the parts' solutions.
    weights = [weight for weight, _ in starts]
    parts = [
        _with_enough_modes(Evolution(replace(problem, start=start)), forecast, part_of(tick, done, 1, len(starts)))
        for done, (_, start) in enumerate(starts)
    ]
    closings: dict[float, Closing] = {}
    for weight, part in zip(weights, parts, strict=True):
        for t, beds, released in part.solved.closings:
            closings[t] = Closing(t, beds, weight * released + (closings[t].released if t in closings else 0.0))
    mixed = replace(
        parts[0].solved,
        curves=np.tensordot(weights, [part.solved.curves for part in parts], 1),
        integrals=np.tensordot(weights, [part.solved.integrals for part in parts], 1),
        closings=tuple(sorted(closings.values())),
        error=float(np.dot(weights, [part.solved.error for part in parts])),
        stats={"starts": len(parts)},
    )
    return outcome(plan, mixed, ErrorKind.ESTIMATE, MixedLaws(weights, parts))


def _likely_to_diverge(workload: Workload) -> bool:
    may_fill = (workload.free_beds < _FILLING_DEVIATIONS * np.sqrt(workload.path.variance + 1)).any()
    return bool(may_fill) and coupling(workload).fall > _DIVERGENT_FALL


def in_time(evolution: Evolution) -> list[Candidate[TwoClassOutcome]]:
    """The closed form, and then the general modes; or those first, where the closed form would be slow to fail."""
    closed = by_modes(evolution.candidate(NAME, cost.forecast, partial(_run, evolution)))
    others = general.candidates(evolution.problem)
    if others and closed.plan.seconds > _SOON and _likely_to_diverge(evolution.workload):
        return [*others, closed]
    return [closed, *others]


def candidates(problem: TwoClassProblem) -> list[Candidate[TwoClassOutcome]]:
    rates, options = problem.rates, problem.options
    options.require_positive_tol()
    if problem.is_stationary:
        require_backend(options, NAME)
        return for_problem(problem, stationary(LatticeBalance(rates, options), rates.means)) + general.candidates(
            problem
        )
    if options.backend == "petsc" and (problem.horizon > 0 or problem.from_periodic):
        raise InputError("backend petsc runs the lattice methods, not the spectral one")
    return in_time(Evolution(problem))
