"""What one more bed in one slot of a plan does to the periodic regime, without solving it afresh.

Couple the two plans on the same arrivals. The one with the extra bed never holds fewer, and each person by which it is
ahead can cause at most one more release, and stays 1/μ2 at most on average. So follow it from the start of that slot
until the mean gap between the two is negligible.
"""

from typing import Generic, NamedTuple

import numpy as np

from ctmc_dro.chain.problem import HELD, PREEMPTED
from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.chain.problem import TwoClassProblem
from ctmc_dro.two_classes.exact.evolution import LawsInTime
from ctmc_dro.two_classes.exact.stages import Staged, StagedIntegrator
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.stepping import State, StepError


class Difference(NamedTuple):
    """In the solved `means`, integrated over the period; the `gap` left, in people; and the error added to the law."""

    means: Array
    gap: float
    error: float


class Departures(Generic[State]):
    """From the periodic solution of a `problem` that has `slots`. Each may err `coarser` times as much."""

    def __init__(self, problem: TwoClassProblem, laws: LawsInTime[State], coarser: float) -> None:
        self.problem, self.laws, self.coarser = problem, laws, coarser
        self.spans = problem.request.spans[-problem.slots :]
        checkpoints = laws.solved.trajectory.checkpoints
        self.before = [state for _, state in checkpoints[:: len(checkpoints) // problem.slots]]  # each slot
        integrator = StagedIntegrator(problem.course, laws.method())
        entries = [_enter(integrator, state, start) for state, (start, _) in zip(self.before, self.spans, strict=True)]
        _, self.released, self.held = zip(*entries, strict=True)
        self.flows = laws.solved.integrals[:, -problem.slots :].copy()
        self.flows[PREEMPTED] -= self.released

    def follow(self, other: Rates, slot: int) -> Difference | None:
        """The plan of `other` differs only in that `slot`. None if the gap lasts until the slot before it."""
        problem = self.problem
        integrator = StagedIntegrator(Course(other), self.laws.method(self.coarser))
        negligible = self.coarser / 2 * problem.options.tol * float(other.peak_arrivals.sum()) * other.period
        change, error = np.zeros(len(self.flows)), StepError()
        state = self.before[slot]
        for passed in range(problem.slots):
            k = (slot + passed) % problem.slots
            state, released, held = _enter(integrator, state, self.spans[k][0])
            change[PREEMPTED] += released - self.released[k]
            if passed and (gap := abs(held - self.held[k])) <= negligible:
                return Difference(change, gap, error.total)
            if passed == problem.slots - 1:
                break
            for step in integrator.steps(state, *self.spans[k]):
                state, error = step.state, error + step.error
                change += step.output.integral(step.start, step.end)[0]
            change -= self.flows[:, k]
        return None


def _enter(integrator: StagedIntegrator[State], state: Staged[State], t: float) -> tuple[Staged[State], float, float]:
    """The law after any change at time t, the number that this releases, and E[Q2]."""
    integrator.changes.clear()
    state = integrator.entered(state, t)
    released = sum(change.closing.released for change in integrator.changes.values())
    return state, released, float(integrator.means(state, t)[HELD])
