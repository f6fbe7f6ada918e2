"""What a time-stepping method gives the transient and periodic drivers, and what they give back."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ctmc_solvers.core.communicator import Communicator
from ctmc_solvers.core.progress import Tick
from ctmc_solvers.core.types import Array
from ctmc_solvers.seasons.schedule import Schedule

State = TypeVar("State")

_COUNT_SLACK = 1e-12  # so that rounding does not add one more piece to a whole number of them


@dataclass(frozen=True)
class StepError:
    """Total-variation error, split by how its parts combine over steps.

    Attributes
    ----------
    linear : parts that add.
    hellinger, rounding : squares of parts that add as squares. The two have different causes, so their roots add.
    peak : an error that does not build up from step to step.
    """

    linear: float = 0.0
    hellinger: float = 0.0
    rounding: float = 0.0
    peak: float = 0.0

    def __add__(self, other: "StepError") -> "StepError":
        return StepError(
            linear=self.linear + other.linear,
            hellinger=self.hellinger + other.hellinger,
            rounding=self.rounding + other.rounding,
            peak=max(self.peak, other.peak),
        )

    @property
    def local(self) -> float:
        return self.linear + math.sqrt(self.hellinger) + math.sqrt(self.rounding)

    @property
    def total(self) -> float:
        return self.local + self.peak


class DenseOutput(Protocol):
    """The expected values of the observables during one step."""

    def at(self, times: Array) -> Array:
        """Values, as [time, observable]."""

    def integral(self, start: float, end: float) -> Array:
        """Integrals against 1, f_1, f_2, …, as [shape, observable]."""


@dataclass(frozen=True)
class Step(Generic[State]):
    """One step, with the state at its end."""

    start: float
    end: float
    state: State
    output: DenseOutput
    error: StepError


class Integrator(Protocol[State]):
    """A method that carries a state forward in time."""

    schedule: Schedule
    communicator: Communicator  # that shares each state

    def steps(self, state: State, start: float, end: float) -> Iterator[Step[State]]:
        """Steps that cover [start, end], none across a jump."""

    def as_rows(self, states: Sequence[State]) -> tuple[Array, Callable[[Array], State]]:
        """The states as rows whose half ℓ1 distance is total variation, and a map from row weights to a state."""


def pieces(length: float, longest: float) -> int:
    """The fewest equal pieces of `length` that are each at most `longest`."""
    return math.ceil(length / longest * (1 - _COUNT_SLACK))


def step_end(now: float, stop: float, longest: float) -> float:
    """The end of the next step, if the way to `stop` is cut evenly. That leaves no tiny last step."""
    count = pieces(stop - now, longest)
    return stop if count == 1 else now + (stop - now) / count


def advance(
    integrator: Integrator[State], state: State, start: float, end: float, tick: Tick
) -> tuple[State, StepError]:
    """The state at `end`, and the error added on the way."""
    error = StepError()
    for step in integrator.steps(state, start, end):
        state = step.state
        error += step.error
        tick((step.end - start) / (end - start))
    return state, error


@dataclass(frozen=True)
class Trajectory(Generic[State]):
    """A solve in time.

    Attributes
    ----------
    values : [time, observable].
    integrals : [span, shape, observable].
    error : the total-variation error of the law, at any time.
    checkpoints : pairs of a time and the state then, ascending from t = 0.
    periods : that the periodic driver went through.
    """

    values: Array
    integrals: Array
    error: float
    checkpoints: list[tuple[float, State]]
    periods: float = 0.0

    def checkpoint_before(self, t: float) -> tuple[float, State]:
        return next(pair for pair in reversed(self.checkpoints) if pair[0] <= t)

    def state_at(self, integrator: Integrator[State], t: float, tick: Tick) -> tuple[State, float]:
        """The state at time t, from the checkpoint before it, and the error added to that of the solve."""
        since, state = self.checkpoint_before(t)
        state, added = advance(integrator, state, since, t, tick)
        return state, added.total
