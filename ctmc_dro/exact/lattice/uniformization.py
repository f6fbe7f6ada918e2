"""The method "uniformization": the periodic regime or a transient on the moving window, with a proved bound."""

import math
from dataclasses import dataclass
from functools import partial

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.chain.problem import Outcome, Problem
from ctmc_dro.exact.choice import Candidate, Plan
from ctmc_dro.exact.evolution import Evolution
from ctmc_dro.exact.lattice.cost import forecast
from ctmc_dro.exact.lattice.moving_window import MovingWindow, WindowLaw
from ctmc_dro.exact.workload import Cost
from ctmc_solvers.core.errors import Kind
from ctmc_solvers.core.exceptions import rounding_refusal
from ctmc_solvers.core.progress import Tick, task
from ctmc_solvers.core.types import EPSILON, Array
from ctmc_solvers.drivers.integrator import Trajectory
from ctmc_solvers.drivers.periodic import MOST_SEGMENTS
from ctmc_solvers.uniformization.stepping import Uniformization

NAME = "uniformization"
_SMALL_GB, _MOST_SMALL_SEGMENTS = 0.2, 24  # where laws are cheap to keep, more segments see convergence sooner


def _space(problem: Problem) -> MovingWindow:
    if problem.options.backend != "petsc":
        return MovingWindow(problem.rates, problem.options)
    from ctmc_dro.exact.lattice.shared_window import SharedWindow  # optional

    return SharedWindow(problem.rates, problem.options)


def _integrator(evolution: Evolution) -> Uniformization[WindowLaw]:
    problem = evolution.problem
    return Uniformization(_space(problem), problem.rates.schedule, evolution.budget, problem.horizon)


@dataclass(frozen=True)
class _Laws:
    evolution: Evolution
    solved: Trajectory[WindowLaw]

    def joint(self, t: float) -> Distribution:
        with task("the law at one time") as tick:
            state, added = self.solved.state_at(_integrator(self.evolution), t, tick)
        return Distribution(state.window, _space(self.evolution.problem).whole_law(state), self.solved.error + added)

    def occupancy(self, t: float) -> Array:
        return self.joint(t).marginal()


def _run(evolution: Evolution, plan: Plan, cost: Cost, tick: Tick) -> Outcome:
    rates, options, start = evolution.problem.rates, evolution.problem.options, evolution.problem.start
    integrator, space = _integrator(evolution), _space(evolution.problem)
    if start is None:
        floor = evolution.condition * EPSILON * math.sqrt(evolution.events_a_period / 2)  # less than the steps allow
        if floor > options.tol:
            raise rounding_refusal(floor, "model")
        guess = partial(space.guess, leak_rate=evolution.budget / rates.period)
        most_segments = _MOST_SMALL_SEGMENTS if plan.memory < _SMALL_GB else MOST_SEGMENTS
        solved = evolution.periodic(integrator, guess, cost, tick, most_segments)
    else:
        first = WindowLaw(start._window, space.own_part(start._window, start.probabilities))
        solved = evolution.transient(integrator, first, cost, tick)
    return evolution.outcome(plan, solved, Kind.BOUND, integrator.stats, _Laws(evolution, solved))


def in_time(evolution: Evolution) -> Candidate[Outcome]:
    return evolution.candidate(NAME, forecast, partial(_run, evolution))


def candidates(problem: Problem) -> list[Candidate[Outcome]]:
    return [in_time(Evolution(problem))]
