"""The method "exact": the lattice, with its proved bound, where that is quick; and otherwise the faster method."""

import math
from typing import TypeVar

from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.charlier import method as spectral
from ctmc_dro.two_classes.exact.equilibrium import Equilibrium, for_problem
from ctmc_dro.two_classes.exact.evolution import Evolution
from ctmc_dro.two_classes.exact.lattice import uniformization
from ctmc_dro.two_classes.exact.lattice.fischer import LatticeBalance
from ctmc_dro.two_classes.exact.lattice.laws import QUICK_SECONDS
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.stepping import Candidate

T = TypeVar("T")

_FASTER = "it is the faster; for a proved bound, use certify (annual values) or ask for method {}"


def in_order(lattice: Candidate[T], modes: list[Candidate[T]], max_memory: float, quick: float) -> list[Candidate[T]]:
    """The `modes` that are cheaper than the lattice, and then the lattice. One too large for memory is the dearest."""
    price = lattice.price(quick) if lattice.plan.memory <= max_memory else math.inf
    cheaper = [each.because(_FASTER.format(lattice.plan.method)) for each in modes if each.price(quick) < price]
    merit = "it is quick here" if price < quick else "it is the faster"
    return [*cheaper, lattice.because(f"{merit}, and gives a proved bound")]


def stationary(balance: LatticeBalance, arrivals: Array, quick: float = QUICK_SECONDS) -> list[Candidate[Equilibrium]]:
    """At these arrival rates. The lattice is kept up to `quick` seconds."""
    options = balance.options
    lattice = balance.candidate(arrivals)
    if options.backend != "scipy" or options.tol == 0:  # both are for the lattice alone
        return [lattice]
    return in_order(lattice, [spectral.stationary(balance, arrivals)], options.max_memory, quick)


def candidates(problem: TwoClassProblem) -> list[Candidate[TwoClassOutcome]]:
    rates, options = problem.rates, problem.options
    quick = 0.0 if problem.hurried else QUICK_SECONDS
    if problem.is_stationary:
        return for_problem(problem, *stationary(LatticeBalance(rates, options), rates.means, quick))
    evolution = Evolution(problem)
    lattice = uniformization.in_time(evolution)
    if options.backend == "petsc":
        return [lattice.because("the back end is PETSc")]
    return in_order(lattice, spectral.in_time(evolution), options.max_memory, quick)
