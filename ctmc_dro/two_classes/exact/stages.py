"""Any exact method through the stages of a course: it solves each as a plain model, and the law is handed on.

A law at the time of a change still has the stage from before it, until `entered` is called. The steps give the
solved means, with each stage's rates already in them, so the drivers see no shapes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol

import numpy as np

from ctmc_dro.chain.changes import Closing
from ctmc_dro.two_classes.chain.course import Course, Stage
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.observables import means_at, solved_means
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Schedule, Stats, Tick
from ctmc_solvers.kit.stepping import Communicator, DenseOutput, Integrator, State, Step, advance


class Representation(Protocol[State]):
    """How a method holds a law, and carries it through one stage."""

    @property
    def communicator(self) -> Communicator: ...

    @property
    def stats(self) -> Stats:
        """The work of all its integrators so far."""

    def integrator(self, stage: Stage) -> Integrator[State]: ...

    def guess(self, stage: Stage, t: float) -> State:
        """A start for the periodic regime."""

    def of_law(self, stage: Stage, t: float, law: Distribution) -> State: ...

    def handed_on(self, law: State, before: Stage, after: Stage, t: float) -> tuple[State, float]:
        """The law in the stage that begins at time t, and the mean number released by beds that close."""

    def observed(self, law: State, stage: Stage, t: float) -> Array:
        """The mean of each observable."""


class Staged(NamedTuple, Generic[State]):
    stage: Stage
    law: State


class StageChange(NamedTuple):
    """The solved `means` just after a change of stage. The `closing` has no beds if none closed."""

    closing: Closing
    means: Array


@dataclass(frozen=True)
class StageOutput:
    """The solved means during a step, from its `observables`."""

    rates: Rates
    observables: DenseOutput

    def at(self, times: Array) -> Array:
        return means_at(self.rates, times, self.observables.at(times)).T

    def integral(self, start: float, end: float) -> Array:
        return solved_means(self.rates, self.observables.integral(start, end))[None]


class StagedIntegrator(Generic[State]):
    """`changes` holds the last passage through each change, by its time."""

    def __init__(self, course: Course, method: Representation[State]) -> None:
        self.course, self.method, self.communicator = course, method, method.communicator
        self.schedule = Schedule((), course.period)
        self.changes: dict[float, StageChange] = {}

    def means(self, state: Staged[State], t: float) -> Array:
        observed = self.method.observed(state.law, state.stage, t)
        return means_at(state.stage.rates, np.array([t]), observed[None])[:, 0]

    def entered(self, state: Staged[State], t: float) -> Staged[State]:
        """The law in the stage that holds from time t."""
        before, after = state.stage, self.course.stage_at(t)
        if after is before:
            return state
        law, released = self.method.handed_on(state.law, before, after, t)
        closed = max(before.rates.beds - after.rates.beds, 0)
        state = Staged(after, law)
        self.changes[t] = StageChange(Closing(t, closed, max(released, 0.0)), self.means(state, t))
        return state

    def steps(self, state: Staged[State], start: float, end: float) -> Iterator[Step[Staged[State]]]:
        for now, stop in self.course.pieces(start, end):
            stage, law = self.entered(state, now)
            for step in self.method.integrator(stage).steps(law, now, stop):
                state = Staged(stage, step.state)
                yield Step(step.start, step.end, state, StageOutput(stage.rates, step.output), step.error)

    def carried(self, state: Staged[State], start: float, end: float, tick: Tick) -> tuple[Staged[State], float]:
        """The law at `end`, after any change then; and the error added on the way."""
        state, error = advance(self, state, start, end, tick)
        return self.entered(state, end), error.total

    def as_rows(self, states: Sequence[Staged[State]]) -> tuple[Array, Callable[[Array], Staged[State]]]:
        stage = states[-1].stage
        rows, mix = self.method.integrator(stage).as_rows([state.law for state in states])
        return rows, lambda weights: Staged(stage, mix(weights))


def summed_stats(parts: Sequence[Stats], largest: Sequence[str]) -> Stats:
    """The counters of several integrators as one. Those named `largest` are not added."""
    return {name: (max if name in largest else sum)(part[name] for part in parts) for name in parts[0]} if parts else {}
