"""The pointwise stationary approximation: at each time, the exact stationary law of that time's rates and beds."""

from dataclasses import replace

import numpy as np

from ctmc_dro.model.model import beds_vary, slots_of
from ctmc_dro.two_classes.chain import observables
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact import automatic
from ctmc_dro.two_classes.exact.lattice.fischer import LatticeBalance
from ctmc_dro.two_classes.exact.stages import summed_stats
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import SMALLEST_TOLERANCE, Array, Schedule
from ctmc_solvers.kit.stepping import first_to_answer, pointwise

_SOLVE_SHARE = 1 / 4  # of the tolerance, so that the solves' own noise does not look like roughness
NO_CLOSINGS = "it takes each slot's beds to have always held, so it counts no releases forced by closing beds"


def n1(rates: Rates, t: Array) -> Array:
    """The mean of Q1, which is Poisson, and follows the arrivals with no lag."""
    return rates.arrivals(t)[0] / rates.nu


def _allowed(rates: Rates, tol: float) -> Array:
    """The error of interpolation allowed in each observable."""
    allowed = pointwise.allowance(tol, np.maximum(observables.ranges(rates, fewest_beds=min(slots_of(rates.model))), 1))
    allowed[observables.NONMANDATORY] += SMALLEST_TOLERANCE * rates.ceilings[0]  # it may be a difference of large means
    if not rates.theta:  # then no measure depends on it
        allowed[observables.OVERFLOWING] = np.inf
    return allowed


def solve(problem: TwoClassProblem) -> TwoClassOutcome:
    """Each observable is within about tol times its range of the PSA's true value."""
    rates, options, times = problem.rates, problem.options, problem.times
    options.require_positive_tol()
    each = replace(options, tol=max(_SOLVE_SHARE * options.tol, SMALLEST_TOLERANCE))
    balances: dict[int, LatticeBalance] = {}
    used: set[str] = set()

    # A bed plan joins the arrivals as one more shape, whose level tells the beds.
    course, shapes = problem.course, rates.mix.shape[1]
    planned = beds_vary(rates.model)
    schedule = Schedule(rates.schedule.profiles + course.plan.profiles * planned, rates.period)

    def observe(levels: Array) -> Array:
        beds = course.bed_plan.at_level(levels[-1]) if planned else rates.beds
        if beds not in balances:
            balances[beds] = LatticeBalance(Rates(rates.model.replace(beds=beds)), each)
        # The PSA states no error, so a bound is not worth any wait.
        solved = first_to_answer(automatic.stationary(balances[beds], rates.mix @ levels[:shapes], quick=0.0))
        used.add(solved.plan.method)
        return solved.observed

    observed, integrals, solves = pointwise.solve(schedule, observe, _allowed(rates, options.tol), problem.request)
    stats = {"stationary_solves": solves, "solved_by": ", ".join(sorted(used)), "numerical_tol": options.tol}
    return TwoClassOutcome(
        curves=observables.means_at(rates, times, observed),
        integrals=observables.solved_means(rates, integrals[:, :shapes]),
        n1=n1(rates, times),
        stats=stats | summed_stats([balance.stats for balance in balances.values()], largest=["largest_window"]),
        cautions=(NO_CLOSINGS,) * planned,
    )
