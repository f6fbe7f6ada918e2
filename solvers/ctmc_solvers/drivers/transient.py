"""A transient: one pass from a known law at t = 0."""

from dataclasses import dataclass

import numpy as np

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import Tick
from ctmc_solvers.core.types import Array
from ctmc_solvers.drivers.integrator import Integrator, State, StepError, Trajectory


@dataclass(frozen=True)
class Times:
    """The times `asked` for, in any order; and the `distinct` ones, ascending from 0, among which is each `place`."""

    asked: Array
    distinct: Array
    place: Array

    @classmethod
    def of(cls, asked: Array) -> "Times":
        distinct, place = np.unique(np.append(0.0, asked), return_inverse=True)
        return cls(asked, distinct, place[1:])

    @property
    def horizon(self) -> float:
        return float(self.distinct[-1])


def error_budget(tol: float) -> float:
    """The error at which the steps should aim. They cannot foresee rounding, so half is kept back."""
    return tol / 2


def solve(
    integrator: Integrator[State],
    start: State,
    at_start: Array,
    times: Times,
    tol: float,
    tick: Tick,
    totals: bool = False,
) -> Trajectory[State]:
    """From the state `start`, whose observables are `at_start`. The values are in the order asked.

    With `totals`, so are the integrals, which run from 0 to each time.
    """
    values = [at_start]
    so_far = np.zeros((1 + len(integrator.schedule.profiles), len(at_start)))
    integrals = [so_far]
    state, error = start, StepError()
    for step in integrator.steps(start, 0.0, times.horizon):
        state = step.state
        error += step.error
        due = times.distinct[len(values) : np.searchsorted(times.distinct, step.end, side="right")]
        if len(due):
            values.extend(step.output.at(due))
        if totals:
            integrals.extend(so_far + step.output.integral(step.start, t) for t in due)
            so_far = so_far + step.output.integral(step.start, step.end)
        if not error.total <= tol:
            raise ToleranceError(
                f"the error reached {error.total:.2g} by t = {step.end:.4g}, over tol {tol:.2g}; loosen tol",
                error.total,
            )
        tick(step.end / times.horizon)
    checkpoints = [(0.0, start), (times.horizon, state)]
    in_order = np.array(integrals)[times.place] if totals else np.empty(0)
    return Trajectory(np.array(values)[times.place], in_order, error.total, checkpoints)
