"""The periodic regime: the fixed point p* of the one-period map Φ.

The period is cut into segments. The driver goes on until the law at the start of some segment is close to the law one
period earlier, so a chain that forgets its start quickly costs little more than one period. For any law p,

    ‖p - p*‖ ≤ n ‖pΦ - p‖ / (1 - τ_n)   for every n,

where τ_n is the contraction of n periods. The least such factor is the problem's `condition` number. The caller gives
it, and gets a bound if it is proved. Slow iterations are sped up by Anderson mixing, which the bound allows because it
holds for any p.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ctmc_solvers.core.checks import whole
from ctmc_solvers.core.communicator import ALONE
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import Tick
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.drivers.integrator import Integrator, State, Step, StepError, Trajectory

_MOST_POINTS = 1e6
_EVENTS_A_SEGMENT = 600  # the fewest: about one step of uniformization
MOST_SEGMENTS = 12  # by default; each keeps a law, and ends a step

_ANDERSON_DEPTH = 24  # periods that are mixed
_LEAPS_MIXED = 5  # periods, after leaps. Those leave few slow modes, and are not linear, so older ones mislead
_ANDERSON_CUTOFF = 1e-10  # singular values below this share of the largest are noise
STATES_KEPT = 4 * _ANDERSON_DEPTH  # the most laws in memory at once, with their copies as rows
# Mixing costs a whole period, for the record starts afresh. So it waits until plain iteration shows that it is slow:
_SLOW_RATIO = 0.02  # the second change is over this share of the first,
_FAR_FROM_TOL = 20  # and the error is this many tolerances;
_PLAIN_PERIODS = 8  # or so many periods have passed.
_RATIO_RANGE = (1e-6, 0.9)  # of one change to the last, where it foretells the periods left


class TooFewPeriods(ToleranceError):
    """The limit on periods was reached, as it would be by any other method."""


@dataclass(frozen=True)
class OutputRequest:
    """What to record of one period: values at ascending `times`, and integrals over `spans`."""

    times: Array
    spans: Sequence[tuple[float, float]]


def even_times(period: float, points: int) -> Array:
    """0, 1/points, … of the period."""
    points = whole("points", points, 1, _MOST_POINTS)
    return np.arange(points) * period / points


def error_budget(tol: float, condition: float) -> float:
    """The error that the steps may make in one period, for the periodic regime to be within `tol`.

    It counts once in the record and `condition` times in the law. That leaves twice as much for the change.
    """
    return tol / (3 * condition + 1)


def segment_count(events: float, most: int = MOST_SEGMENTS) -> int:
    """For a period that holds so many `events`."""
    return int(np.clip(events / _EVENTS_A_SEGMENT, 1, most))


@dataclass(frozen=True)
class Iteration(Generic[State]):
    """Where to begin, and what is known beforehand.

    Attributes
    ----------
    guess : the law at the start of the segment numbered `first`.
    expected : the periods that it should take. Only progress depends on it.
    work : maps a time, in periods, to the effort of getting there from time 0. Only progress depends on it.
    leap : from the laws at the start and the end of a period, one nearer to the regime than the second. It must leave
        the regime itself alone.
    """

    guess: State
    condition: float
    segments: int
    first: int = 0
    expected: float = 1.2
    work: Callable[[float], float] = float
    leap: Callable[[State, State], State] | None = None


@dataclass(frozen=True)
class _Segment(Generic[State]):
    """Part of the period, with the laws at its ends and its share of the record."""

    start: float
    initial: State
    final: State
    values: list[Array]
    integrals: Array
    error: StepError


class _Progress(Generic[State]):
    """Turns the time covered into a fraction of the work, whose total is revised from the rate of convergence."""

    def __init__(self, iteration: Iteration[State], period: float, tick: Tick) -> None:
        self.iteration, self.period, self.tick = iteration, period, tick
        self.covered = 0.0  # periods
        self.expected = iteration.expected

    def advance(self, time: float) -> None:
        work, segments = self.iteration.work, self.iteration.segments
        self.covered += time / self.period
        origin = self.iteration.first / segments
        last = max(self.expected, self.covered + 1 / segments)
        self.tick((work(origin + self.covered) - work(origin)) / (work(origin + last) - work(origin)))

    def revise(self, changes: list[float], shrink: float) -> None:
        """The error must still `shrink` by this factor."""
        ratio = np.clip(changes[-1] / max(changes[-2], TINY), *_RATIO_RANGE)
        self.expected = self.covered + max(1.0, np.log(shrink) / np.log(ratio))


def _integrals(step: Step[State], spans: Sequence[tuple[float, float]]) -> Array:
    """A step's share of the integral over each span."""
    entire = step.output.integral(step.start, step.end)
    shares = np.zeros((len(spans), *entire.shape))
    for share, (start, end) in zip(shares, spans, strict=True):
        overlap = (max(start, step.start), min(end, step.end))
        if overlap == (step.start, step.end):
            share[:] = entire
        elif overlap[0] < overlap[1]:
            share[:] = step.output.integral(*overlap)
    return shares


def _cross(
    integrator: Integrator[State], initial: State, start: float, end: float, request: OutputRequest, covered: Tick
) -> _Segment[State]:
    state, error = initial, StepError()
    values: list[Array] = []
    integrals = np.zeros(())
    for step in integrator.steps(initial, start, end):
        state = step.state
        error += step.error
        due = request.times[np.searchsorted(request.times, step.start) : np.searchsorted(request.times, step.end)]
        if len(due):
            values.extend(step.output.at(due))
        integrals = integrals + _integrals(step, request.spans)
        covered(step.end - step.start)
    return _Segment(start, initial, state, values, integrals, error)


def _distance(integrator: Integrator[State], first: State, second: State) -> float:
    rows, _ = integrator.as_rows([first, second])
    return float(integrator.communicator.total(np.abs(rows[0] - rows[1]).sum())) / 2


def anderson_weights(residuals: Array) -> Array:
    """Those of sum one that make the shortest combination of the rows."""
    differences = (residuals[:-1] - residuals[-1]).T  # the last weight is one less the others
    scale = np.linalg.norm(differences, axis=0) + TINY
    earlier = np.linalg.lstsq(differences / scale, -residuals[-1], rcond=_ANDERSON_CUTOFF)[0] / scale
    return np.append(earlier, 1 - earlier.sum())


def _anderson(integrator: Integrator[State], pairs: list[tuple[State, State]]) -> State:
    """Σ w_k Φx_k from the pairs (x_k, Φx_k), where the weights sum to one and minimise ‖Σ w_k (Φx_k - x_k)‖₂."""
    rows, mix = integrator.as_rows([state for pair in pairs for state in pair])
    residuals = rows[1::2] - rows[::2]
    if integrator.communicator is not ALONE:  # each part's triangular factor keeps its inner products
        residuals = integrator.communicator.stack(np.asarray(np.linalg.qr(residuals.T, mode="r"))).T
    weights = np.zeros(len(rows))
    weights[1::2] = anderson_weights(residuals)
    return mix(weights)


def _joined(segments: list[_Segment[State]], error: float, periods: float) -> Trajectory[State]:
    values = np.array([value for segment in segments for value in segment.values])
    integrals = np.sum([segment.integrals for segment in segments], axis=0)
    checkpoints = [(segment.start, segment.initial) for segment in segments]
    return Trajectory(values, integrals, error, checkpoints, periods)


def solve(
    integrator: Integrator[State], iteration: Iteration[State], request: OutputRequest, options: Options, tick: Tick
) -> Trajectory[State]:
    """Iterate until the error is within `options.tol`."""
    period, tol = integrator.schedule.period, options.tol
    count, condition = iteration.segments, iteration.condition
    edges = np.linspace(0, period, count + 1).tolist()
    progress = _Progress(iteration, period, tick)
    latest: dict[int, _Segment[State]] = {}  # the last crossing of each segment
    pairs: list[tuple[State, State]] = []
    changes: list[float] = []
    state, error = iteration.guess, np.inf

    for crossed in range(1, options.max_periods * count + 1):
        index = (iteration.first + crossed - 1) % count
        latest[index] = _cross(integrator, state, edges[index], edges[index + 1], request, progress.advance)
        state = latest[index].final
        if len(latest) < count:
            continue

        a_period_ago = latest[(index + 1) % count].initial
        change = _distance(integrator, a_period_ago, state)
        in_steps = sum((segment.error for segment in latest.values()), StepError())
        floor = condition * in_steps.local + in_steps.total  # what no further period would remove
        error = condition * change + floor
        if error <= tol:
            return _joined([latest[k] for k in range(count)], error, crossed / count)
        if floor > tol and condition * change < floor:
            message = f"the error cannot be brought below {floor:.2g}, over tol {tol:.2g}; loosen tol"
            raise ToleranceError(message, floor)
        if crossed % count:
            continue

        changes.append(change)
        if len(changes) > 1:
            progress.revise(changes, tol / error)
        if iteration.leap is None:
            pairs = [*pairs[1 - _ANDERSON_DEPTH :], (a_period_ago, state)]
            slow = len(changes) > 1 and changes[1] > _SLOW_RATIO * changes[0] and error > _FAR_FROM_TOL * tol
        elif len(changes) == 1:  # the first change is mostly in what is soon forgotten, and is not mixed with others
            pairs = [(a_period_ago, iteration.leap(a_period_ago, state))]
            slow = _distance(integrator, state, pairs[0][1]) > tol / condition
        else:
            pairs = [
                *pairs[1 - _LEAPS_MIXED :] * (len(changes) > 2),
                (a_period_ago, iteration.leap(a_period_ago, state)),
            ]
            slow = error * changes[-1] / changes[-2] > tol / 2
        if slow or len(changes) > _PLAIN_PERIODS:
            state = _anderson(integrator, pairs)
            latest = {}
    raise TooFewPeriods(
        f"the periodic regime was not reached in {options.max_periods} periods: the residual error is {error:.2g}, "
        f"over tol {tol:.2g}; raise max_periods or loosen tol",
        error,
    )
