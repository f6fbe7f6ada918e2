"""The loop that takes the modes through time, for the general equations and for the closed form of two classes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

from ctmc_solvers.kit.core import Schedule, ToleranceError
from ctmc_solvers.kit.stepping import ALONE, State, Step, step_end

DIVERGED = 100.0  # the roughness, over that allowed, ascribed to a step whose sweeps fail
_MOST_STEPS = 3000  # a period, and between two jumps
_MOST_ATTEMPTS = 40  # at one step
_MOST_REDONE, _FAILED_SHARE = 300, 1 / 4  # beyond that share of the steps. Only unstable modes keep failing so often
_FEWEST_EVENTS = 1e-4  # expected in the shortest step worth trying


@dataclass
class Trial:
    """How a step is to be tried: its `longest` length, and the `stretch` of the margins of its range.

    `parted` counts the attempts that failed a comparison, which their length may have caused.
    """

    longest: float
    stretch: float = 1.0
    parted: int = 0


class Stepper(ABC, Generic[State]):
    """An `Integrator` but for `as_rows`. Where the rates vary smoothly, a period has at least `fewest` steps."""

    communicator = ALONE

    def __init__(self, schedule: Schedule, fewest: int) -> None:
        self.schedule = schedule
        self._longest = schedule.period / fewest if schedule.smooth else math.inf
        self.counters = {"spectral_steps": 0, "spectral_steps_redone": 0, "widest_range": 0}

    @abstractmethod
    def after_jump(self, state: State, now: float) -> State:
        """With a short step to come, for the free beds respond within a few events."""

    @abstractmethod
    def _first_length(self, state: State) -> float:
        """To try for the next step."""

    @abstractmethod
    def _events(self, state: State) -> float:
        """Their rate, about."""

    def _fastest(self, state: State) -> float:
        """The rate of the quickest change that a step may have to follow."""
        return self._events(state)

    @abstractmethod
    def _attempt(self, state: State, start: float, end: float, stop: float, trial: Trial) -> Step[State] | None:
        """The step; or else nothing, and a `trial` that has been mended. `stop` ends the stretch without jumps."""

    def steps(self, state: State, start: float, end: float) -> Iterator[Step[State]]:
        for now, stop in self.schedule.stretches(start, end):
            if self.schedule.jumps_at(now):
                state = self.after_jump(state, now)
            for _ in range(_MOST_STEPS * math.ceil((stop - now) / self.schedule.period)):
                step = self._step(state, now, stop)
                state, now = step.state, step.end
                yield step
                if now == stop:
                    break
            else:
                raise ToleranceError("the modes need steps too short to be of use on this model")

    def _step(self, state: State, now: float, stop: float) -> Step[State]:
        trial, counters = Trial(min(self._first_length(state), self._longest)), self.counters
        for _ in range(_MOST_ATTEMPTS):
            end = step_end(now, stop, trial.longest)
            if trial.longest * self._fastest(state) < _FEWEST_EVENTS or end <= now:
                break
            if step := self._attempt(state, now, end, stop, trial):
                counters["spectral_steps"] += 1
                return step
            counters["spectral_steps_redone"] += 1
            if counters["spectral_steps_redone"] > _MOST_REDONE + counters["spectral_steps"] * _FAILED_SHARE:
                break
        raise ToleranceError(f"the modes blew up at t = {now:.4g}")
