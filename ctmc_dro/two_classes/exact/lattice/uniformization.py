"""The method "uniformization": the periodic regime or a transient on the moving window, with a proved bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.evolution import Evolution, SolvedInTime, outcome
from ctmc_dro.two_classes.exact.lattice.cost import forecast
from ctmc_dro.two_classes.exact.lattice.moving_window import LatticeLaw
from ctmc_dro.two_classes.exact.lattice.representation import OnWindow
from ctmc_dro.two_classes.exact.stages import StagedIntegrator
from ctmc_dro.two_classes.exact.workload import Cost
from ctmc_solvers.kit.core import EPSILON, Array, ErrorKind, Tick, rounding_refusal, task
from ctmc_solvers.kit.stepping import MOST_SEGMENTS, Candidate, Plan

NAME = "uniformization"
_SMALL_GB, _MOST_SMALL_SEGMENTS = 0.2, 24  # where laws are cheap to keep, more segments see convergence sooner


def on_window(evolution: Evolution, coarser: float = 1.0) -> OnWindow:
    return OnWindow(evolution.problem.options, coarser * evolution.budget, evolution.span)


@dataclass(frozen=True)
class _LawsOnLattice:
    evolution: Evolution
    solved: SolvedInTime[LatticeLaw]

    def method(self, coarser: float = 1.0) -> OnWindow:
        return on_window(self.evolution, coarser)

    def _joint_laws(self, times: Array) -> Iterator[Distribution]:
        method = self.method()
        integrator = StagedIntegrator(self.evolution.problem.course, method)
        with task("the law at a time") as tick:
            for (stage, law), error in self.solved.states_at(integrator, times, tick):
                yield Distribution(law.window, method.space(stage).whole_law(law), error)

    def joint(self, t: float) -> Distribution:
        (law,) = self._joint_laws(np.array([t]))
        return law

    def occupancies(self, times: Array) -> Iterator[Array]:
        return (law.marginal() for law in self._joint_laws(times))


def _run(evolution: Evolution, plan: Plan, cost: Cost, tick: Tick) -> TwoClassOutcome:
    if evolution.problem.start is None:
        floor = evolution.condition * EPSILON * math.sqrt(evolution.events_a_period / 2)  # less than the steps allow
        if floor > evolution.tol:
            raise rounding_refusal(floor, "model")
    most_segments = _MOST_SMALL_SEGMENTS if plan.memory < _SMALL_GB else MOST_SEGMENTS
    solved = evolution.solve(on_window, cost, tick, most_segments)
    return outcome(plan, solved, ErrorKind.BOUND, _LawsOnLattice(evolution, solved))


def in_time(evolution: Evolution) -> Candidate[TwoClassOutcome]:
    return evolution.candidate(NAME, forecast, partial(_run, evolution))


def candidates(problem: TwoClassProblem) -> list[Candidate[TwoClassOutcome]]:
    return [in_time(Evolution(problem))]
