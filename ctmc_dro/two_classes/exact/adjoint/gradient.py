"""The periodic regime by the modes, with the derivatives of its annual B and P."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ctmc_dro.exact.spectral.output import CollocationOutput
from ctmc_dro.two_classes.chain.course import Stage
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.adjoint.backward import Backward, ForwardStep
from ctmc_dro.two_classes.exact.adjoint.sweeps import LAMBDA1, LAMBDA2, MEAN, MU1, MU2, THETA
from ctmc_dro.two_classes.exact.charlier import cost
from ctmc_dro.two_classes.exact.charlier.attempt import Attempt, with_enough_modes
from ctmc_dro.two_classes.exact.charlier.closed_form import ClosedFormStep
from ctmc_dro.two_classes.exact.charlier.collocation import CollocationStep
from ctmc_dro.two_classes.exact.charlier.integrator import SpectralIntegrator
from ctmc_dro.two_classes.exact.charlier.laws import EvolvingLaws
from ctmc_dro.two_classes.exact.charlier.method import NAME
from ctmc_dro.two_classes.exact.charlier.modes import Modes
from ctmc_dro.two_classes.exact.charlier.representation import InModes
from ctmc_dro.two_classes.exact.evolution import Evolution, outcome
from ctmc_solvers.kit.core import Array, ErrorKind, Tick, part_of, task
from ctmc_solvers.kit.stepping import ASKED_FOR, Plan, Step, periodic

_LOOSER = 10  # the tolerance of u over that of the law; a derivative's own error is larger than both
_LOOSEST = 1e-3
_MARGIN = 2.0  # on the distance between the two solutions, as for the law
_FLOOR_MARGIN = 4.0  # on what the errors in the law and in u leave in both solutions alike


@dataclass(frozen=True)
class Gradient:
    """The derivatives of B and P a year, as [reward, parameter]; and estimates of their errors."""

    values: Array
    errors: Array


class _Recorded(SpectralIntegrator):
    """It writes the last passage through each stretch of time on its recorder's tape."""

    stage: Stage
    recorder: "_Recorder"

    def steps(self, state: Modes, start: float, end: float) -> Iterator[Step[Modes]]:
        passage = self.recorder.tape[start] = []
        self.recorder.sizes[start] = 0
        for step in super().steps(state, start, end):
            kept = cast(CollocationStep | ClosedFormStep, cast(CollocationOutput, step.output).kept)
            arrays = kept.stages if isinstance(kept, CollocationStep) else [kept.transform.powers]
            self.recorder.sizes[start] += sum(array.nbytes for array in arrays)
            self.options.require_memory(sum(self.recorder.sizes.values()), "keeping the steps for the derivatives")
            passage.append(ForwardStep(self.stage, self.scale, kept, step.state))
            yield step


class _Recorder(InModes):
    def __init__(self, plain: InModes) -> None:
        super().__init__(plain.options, plain.counts, plain.tolerances)
        self.tape: dict[float, list[ForwardStep]] = {}
        self.sizes: dict[float, int] = {}  # in bytes

    def _new_integrator(self, stage: Stage) -> SpectralIntegrator:
        integrator = _Recorded(stage.mandatory, self.options, self.counts, self.tolerances, keep=True)
        integrator.stage, integrator.recorder = stage, self
        return integrator


def _events_altered(problem: TwoClassProblem, directions: Array) -> Array:
    """The most events a year that one unit of each parameter adds or removes. Each is worth at most one release."""
    rates = problem.rates
    n1, n2 = rates.stationary_loads(rates.peak_arrivals)
    sizes = np.abs(directions).max(axis=(0, 3))
    by_rates = sizes[:, LAMBDA1] + sizes[:, LAMBDA2] + rates.fastest * sizes[:, MEAN]
    return by_rates + (sizes[:, MU1] + sizes[:, THETA]) * n1 + sizes[:, MU2] * min(n2, rates.beds)


def _solve(plan: Plan, tick: Tick, attempt: Attempt) -> tuple[TwoClassOutcome, Gradient]:
    evolution, problem = attempt.evolution, attempt.evolution.problem
    recorder, period = _Recorder(attempt.method(evolution)), problem.rates.period
    solved = evolution.solve(lambda _: recorder, cost.forecast(evolution.workload), part_of(tick, 0, 1, 2))

    options = replace(problem.options, tol=min(_LOOSER * problem.options.tol, _LOOSEST))
    tape = [taken for _, passage in sorted(recorder.tape.items()) for taken in passage]
    backward = Backward(problem.rates, tape, options.tol)
    segments = len(solved.trajectory.checkpoints)
    first = evolution.workload.first_segment_backward(segments, options.tol)
    iteration = periodic.Iteration(backward.guess(first * period / segments), evolution.condition, segments, first)
    request = periodic.OutputRequest(np.empty(0), [(0.0, period)])
    found = periodic.solve(backward, iteration, request, options, part_of(tick, 1, 1, 2))

    coarse, fine = found.integrals[0] / period
    floor = _FLOOR_MARGIN * (solved.error + options.tol) * _events_altered(problem, backward.directions)
    gradient = Gradient(fine, _MARGIN * np.abs(fine - coarse) + floor)
    return outcome(plan, solved, ErrorKind.ESTIMATE, EvolvingLaws(attempt, solved)), gradient


def solve(problem: TwoClassProblem) -> tuple[TwoClassOutcome, Gradient]:
    """Both classes must arrive."""
    evolution = Evolution(problem)
    forecast = cost.forecast(evolution.workload)
    plan = Plan(NAME, ASKED_FOR, 2 * forecast.seconds, forecast.memory)
    with task("the derivatives", plan.seconds) as tick:
        return with_enough_modes(evolution, partial(_solve, plan, tick))
