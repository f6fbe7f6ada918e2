"""Uniformization as an integrator: it picks each step, and holds an operator to an error budget.

The error of a step is the mass that left the operator's states, plus the two bounds of `series`. The law is rescaled
to mass one after each step, and the mass lost is counted in the error and in the statistics.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol

import numpy as np

from ctmc_solvers.core.communicator import Communicator
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.types import EPSILON, TINY, Array
from ctmc_solvers.drivers.integrator import State, Step, StepError, step_end
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.uniformization.series import Polynomials, Series, SeriesOutput

MOST_EVENTS = 4000  # the largest Λh: beyond it the Poisson tail is already a small overhead
TAIL_DEVIATIONS = 7  # a series runs about this far beyond Λh

# The parts of a step's share of the budget.
_LEAK_PART = 1 / 2
_POLYNOMIAL_PART = 1 / 4
_TAIL_PART = 1 / 100  # a smaller tail costs only a few more terms

_DEGREES = (4, 8)  # the compiled operators are built for each, so there are few
_STEP_OVERHEAD, _TERMS_OVERHEAD = 2e6, 50  # the cost of setting up a step: state updates, and terms of the series
_FEWEST_STEPS = 4  # a period, where a shape is smooth
_SLACK_SEASON = 4  # a step is sized for at least this fraction of the peak rates, which may return during it
_RATE_CHANGE = 5  # within a step, the rates change by at most this fraction of Λ
_PROBE = 8  # a jump changes how a window moves, so the step after it is this much shorter, to find out how
_SMALL_WINDOW = 5000  # states; a step costs mostly its setting up, so it is cheaper to redo one than to probe
_SHORTER, _MOST_ATTEMPTS = 0.7, 60  # after a step that fails
_TOO_MANY_EVENTS = 10 * MOST_EVENTS  # in a step whose window has reached far faster states than the last
_LARGEST_NORM = 4  # of a term v_k. Beyond it the terms cancel, and rounding would grow
_TAIL_MARGIN = 4  # the tail counts in the law, and again in the mass that rescales it, with room for each
_SET_UP_ROUNDINGS = 4  # in a step, besides those of its terms
_STIFF = 1e7  # rates further apart than this change a probability by so little that rounding always errs one way
_BIAS = EPSILON / 4  # the mean of such an error, in each term


def rounding_bias(fastest: float, slowest: float) -> float:
    """The allowance for each term, where the rates span this range."""
    return _BIAS if fastest > _STIFF * slowest else 0.0


@dataclass(frozen=True)
class Expansion:
    """A summed series: Σ weights[k] v_k, the observables of each v_k, and the largest ℓ1 norm of the last terms.

    `lost` is the mass that is missing, where the operator measures it more finely than as one less the sum.
    """

    vector: Array
    observed: Array
    norm: float
    lost: float | None = None


class Operator(Protocol):
    """A0 + Σ f_k(t) A_k on a fixed set of states. Its first observable is the mass."""

    exit_rates: Array  # the largest exit rate of A0, A1, …

    def expand(self, vector: Array, series: Series) -> Expansion: ...


@dataclass(frozen=True)
class Truncation(Generic[State]):
    """The states kept for one step: their operator, the start vector on them, and the way back to a state.

    `bias` is an allowance for each term that only these states need.
    """

    operator: Operator
    vector: Array
    to_state: Callable[[Array], State]
    bias: float = 0.0


class StepHint(NamedTuple):
    """Near a state: the largest exit rates, the number of states, and the longest step worth taking.

    `set_up` is what making the step's operator costs, as terms of the series. All of this may come from the step
    before, so it serves to choose a step, and never to bound its error.
    """

    exit_rates: Array
    size: int
    longest: float
    set_up: float = 0.0


class Space(Protocol[State]):
    """Where a chain's law lives: one fixed set of states, or a window that follows it."""

    communicator: Communicator  # that shares each vector

    def hint(self, state: State) -> StepHint: ...

    def truncations(self, state: State, duration: float, leak: float) -> Generator[Truncation[State], Array, None]:
        """Ever wider truncations for one step. The result on each that leaks more than `leak` is sent back."""

    def as_rows(self, states: Sequence[State]) -> tuple[Array, Callable[[Array], State]]:
        """As for an `Integrator`."""


class Uniformization(Generic[State]):
    """An integrator whose error over any stretch of length `horizon` is about `budget` at most.

    Rounding is taken to be random. `bias` is a further allowance for each term, where it may not be.
    """

    def __init__(
        self, space: Space[State], schedule: Schedule, budget: float, horizon: float, bias: float = 0.0
    ) -> None:
        self.space, self.schedule, self.communicator = space, schedule, space.communicator
        self.budget, self.horizon, self.bias = budget, horizon, bias
        self.stats = {"steps": 0, "steps_redone": 0, "state_updates": 0, "largest_window": 0, "lost_mass": 0.0}

    def as_rows(self, states: Sequence[State]) -> tuple[Array, Callable[[Array], State]]:
        return self.space.as_rows(states)

    def steps(self, state: State, start: float, end: float) -> Iterator[Step[State]]:
        for now, stop in self.schedule.stretches(start, end):
            while now < stop:
                step = self._step(state, now, stop)
                state, now = step.state, step.end
                yield step

    def _step(self, state: State, now: float, stop: float) -> Step[State]:
        exit_rates, size, longest, set_up = self.space.hint(state)
        if self.schedule.jumps_at(now) and size > _SMALL_WINDOW:
            longest /= _PROBE
        degree, longest = self._degree_and_length(now, exit_rates, size, min(longest, stop - now), set_up)
        for _ in range(_MOST_ATTEMPTS):
            end = step_end(now, stop, longest)
            if end <= now:
                break
            shapes = Polynomials.fit(self.schedule, now, end - now, degree)
            share = self.budget * shapes.duration / self.horizon
            is_promising = self._polynomial_error(shapes, exit_rates, share)  # by the hint, which bounds nothing
            if is_promising and (step := self._expand(state, shapes, end, share)):
                return step
            longest = _SHORTER * shapes.duration
        raise ToleranceError(f"uniformization found no stable step at t = {now:.6g}; loosen tol")

    def _polynomial_error(self, shapes: Polynomials, exit_rates: Array, share: float) -> StepError | None:
        """A bound that fits the step's `share` of the budget, if either does."""
        for error in shapes.error_bounds(exit_rates[1:]):
            linear = error.linear + error.peak * shapes.duration / self.horizon
            if linear <= _POLYNOMIAL_PART * share and error.hellinger <= _POLYNOMIAL_PART**2 * share * self.budget:
                return error
        return None

    def _degree_and_length(
        self, now: float, exit_rates: Array, size: int, longest: float, set_up: float
    ) -> tuple[int, float]:
        """The polynomial degree and step length with the least work per unit time."""
        levels = self.schedule(now)
        rate = max(float(exit_rates @ levels), 1 / longest)
        peak_rate = float(exit_rates @ self.schedule.peaks)
        longest = min(longest, MOST_EVENTS / max(rate, peak_rate / _SLACK_SEASON))
        if not self.schedule.smooth:
            return 0, longest
        profiles, period = self.schedule.near(now + longest / 2), self.schedule.period
        if not any(f._derivative_bound(1) for f in profiles):
            return 0, longest

        # The remainder δ that the better of the two bounds allows, with a factor of two in hand.
        events = max(float(exit_rates[1:].sum()) * self.horizon, 1.0)
        linear = 1 / events
        hellinger = 2 * math.sqrt(levels[1:].min() / events)
        allowed = self.budget * _POLYNOMIAL_PART / 2 * min(0.5, max(linear, hellinger))

        # Rates that vary much within a step make the terms v_k oscillate and grow, unless it holds about one event.
        slope = float(exit_rates[1:] @ [f._derivative_bound(1) for f in profiles]) / period
        stable = max(rate / _RATE_CHANGE, math.sqrt(slope)) / max(slope, TINY)
        longest = min(longest, period / _FEWEST_STEPS, stable)

        choices = []
        for degree in _DEGREES:
            # Chebyshev's remainder on a width w is  2 (w/4)^order · max |f^(order)| / order!
            order = degree + 1
            derivative = max(TINY, *(f._derivative_bound(order) for f in profiles))
            accurate = 4 * period * (allowed * math.factorial(order) / (2 * derivative)) ** (1 / order)
            length = min(longest, accurate)
            terms = rate * length + TAIL_DEVIATIONS * math.sqrt(rate * length) + 2 * degree + _TERMS_OVERHEAD
            update_cost = (1 + degree / _DEGREES[0]) / 2  # at the lower degree, mixing earlier terms is half the work
            choices.append((((terms * update_cost + set_up) * size + _STEP_OVERHEAD) / length, degree, length))
        _, degree, length = min(choices)
        return degree, length

    def _expand(self, state: State, shapes: Polynomials, end: float, share: float) -> Step[State] | None:
        """Sum the series on the first truncation that leaks little enough; None if the step must be shorter.

        Every part of the error is taken on that truncation.
        """
        leak = _LEAK_PART * share
        truncations = self.space.truncations(state, shapes.duration, leak)
        kept = next(truncations)
        while True:
            exit_rates = kept.operator.exit_rates
            error = self._polynomial_error(shapes, exit_rates, share)
            if error is None or exit_rates @ self.schedule(shapes.start) * shapes.duration > _TOO_MANY_EVENTS:
                self.stats["steps_redone"] += 1
                return None
            series = Series.plan(shapes, exit_rates, _TAIL_PART * share)
            terms = len(series.weights)
            result = kept.operator.expand(kept.vector, series)
            size = int(self.communicator.total(len(kept.vector)))
            self.stats["state_updates"] += size * terms
            if not result.norm < _LARGEST_NORM:
                self.stats["steps_redone"] += 1
                return None
            lost = max(1 - float(result.vector.sum()) if result.lost is None else result.lost, 0.0)
            rounding = EPSILON * (_SET_UP_ROUNDINGS + math.sqrt(terms))
            if lost <= leak + rounding:
                break
            try:
                kept = truncations.send(result.vector)
            except StopIteration:  # there is none wider, so the loss counts as it is
                break
            self.stats["steps_redone"] += 1
        self.stats["steps"] += 1
        self.stats["lost_mass"] += lost
        self.stats["largest_window"] = max(self.stats["largest_window"], size)

        tail = _TAIL_MARGIN * series.tail * max(result.norm, 1.0)
        error += StepError(linear=lost + tail + (self.bias + kept.bias) * terms, rounding=rounding**2)
        vector = np.maximum(result.vector, 0.0)  # the true law is non-negative, so this only brings us closer
        output = SeriesOutput(shapes.start, series, result.observed)
        return Step(shapes.start, end, kept.to_state(vector / self.communicator.total(vector.sum())), output, error)
