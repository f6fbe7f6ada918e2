"""What solves by uniformization have in common, whether on the whole chain or on a window."""

import math
from abc import ABC, abstractmethod
from typing import Generic

from ctmc_solvers.core.errors import ErrorKind, StatedError
from ctmc_solvers.core.exceptions import rounding_refusal
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import Tick, task
from ctmc_solvers.core.types import EPSILON, Array
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.drivers.integrator import State, Trajectory
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.uniformization.stepping import MOST_EVENTS, TAIL_DEVIATIONS, Space, Uniformization

NAME = "uniformization"
_TERMS_A_STEP = 12  # however short it is
_SMOOTH_STEPS = 24  # a period, where a shape is smooth


class Marching(ABC, Generic[State]):
    """`fastest` is about the largest exit rate, and `bias` the allowance for each term."""

    fastest: float
    bias: float

    def __init__(self, schedule: Schedule, options: Options) -> None:
        self.schedule, self.options = schedule, options

    @property
    @abstractmethod
    def space(self) -> Space[State]: ...

    @property
    @abstractmethod
    def extremes(self) -> Array:
        """Of the observables."""

    @abstractmethod
    def _as_law(self, state: State) -> Law: ...

    def integrator(self, budget: float, horizon: float) -> Uniformization[State]:
        return Uniformization(self.space, self.schedule, budget, horizon, self.bias)

    def _work(self, duration: float) -> tuple[float, float]:
        """The steps and the terms of their series."""
        schedule = self.schedule
        events = self.fastest * duration
        forced = (len(schedule.jumps) + _SMOOTH_STEPS * schedule.smooth) * duration / schedule.period
        steps = 1 + forced + events / MOST_EVENTS
        return steps, events + TAIL_DEVIATIONS * math.sqrt(events * steps) + _TERMS_A_STEP * steps

    def _require_accuracy(self, duration: float, condition: float = 1.0) -> None:
        """Refuse at once if the allowance for rounding alone would pass the tolerance."""
        _, terms = self._work(duration)
        floor = condition * (EPSILON * math.sqrt(terms) + self.bias * terms)
        if floor > self.options.tol:
            raise rounding_refusal(floor, "chain")

    def _one_pass(self, duration: float) -> Uniformization[State]:
        self._require_accuracy(duration)
        return self.integrator(transient.error_budget(self.options.tol), duration)

    def _transient(self, state: State, at_start: Array, times: transient.Times, tick: Tick) -> Outcome:
        integrator = self._one_pass(times.horizon)
        path = transient.solve(integrator, state, at_start, times, self.options.tol, tick, totals=True)
        return Outcome(
            method=NAME,
            observed=path.values,
            totals=path.integrals,
            error=StatedError(path.error),
            extremes=self.extremes,
            stats=integrator.stats,
            law=lambda t: self._law_at(path, t),
            fits_shapes=True,
        )

    def _periodic(
        self, request: periodic.OutputRequest, iteration: periodic.Iteration[State], kind: ErrorKind
    ) -> Outcome:
        """The error is of the same `kind` as the condition number."""
        period, condition = self.schedule.period, iteration.condition
        self._require_accuracy(period, condition)
        integrator = self.integrator(periodic.error_budget(self.options.tol, condition), period)
        with task(NAME) as tick:
            cycle = periodic.solve(integrator, iteration, request, self.options, tick)
        return Outcome(
            method=NAME,
            observed=cycle.values,
            averages=cycle.integrals[0] / period,
            error=StatedError(cycle.error, kind),
            extremes=self.extremes,
            stats={"periods": cycle.periods, "condition_number": condition, **integrator.stats},
            law=lambda t: self._law_at(cycle, t % period),
            fits_shapes=True,
        )

    def _law_at(self, solved: Trajectory[State], t: float) -> Law:
        since, _ = solved.checkpoint_before(t)
        with task("the law at one time") as tick:
            state, added = solved.state_at(self._one_pass(t - since), t, tick)
        if not added <= self.options.tol:
            raise rounding_refusal(added, "chain")
        return self._as_law(state)
