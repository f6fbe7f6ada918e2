"""The pointwise stationary approximation (PSA): at each time, the stationary law of that time's rates."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ctmc_solvers.core.options import SMALLEST_TOLERANCE
from ctmc_solvers.core.progress import Tick, task
from ctmc_solvers.core.types import Array, ArrayMap
from ctmc_solvers.drivers.periodic import OutputRequest
from ctmc_solvers.numerics.interpolate import DEGREE, Interpolant, interpolate
from ctmc_solvers.seasons.schedule import Schedule

_FIRST_PANELS = 4  # in a period; a sinusoid is monotone on each
_SOLVES_AHEAD = 8  # that progress allows for, once the solves expected are done
_FINEST = 10 * SMALLEST_TOLERANCE  # an interpolant cannot be smoother than the solves behind it


def over_period(schedule: Schedule, function: ArrayMap, allowed: Array, breaks: Sequence[float] = ()) -> Interpolant:
    """Interpolate a function of time over one period, on panels that end at the jumps and at its own `breaks`."""
    inset = schedule.inset
    panels: list[tuple[float, float]] = []
    for start, end in schedule.panels(_FIRST_PANELS):
        inside = [t for t in breaks if start + 2 * inset < t < end - 2 * inset]
        panels += pairwise([start, *inside, end])
    return interpolate(function, panels, allowed, inset)


def allowance(tol: float, sizes: Array) -> Array:
    """What the interpolant may miss in observables of these `sizes`."""
    return max(tol, _FINEST) * sizes


class _Solves:
    """Maps rows of levels to rows of observables, and solves equal levels once."""

    def __init__(self, stationary: ArrayMap, expected: int, tick: Tick) -> None:
        self.stationary, self.expected, self.tick = stationary, expected, tick
        self.done: dict[bytes, Array] = {}

    def __call__(self, levels: Array) -> Array:
        for row in levels:
            if row.tobytes() not in self.done:
                self.done[row.tobytes()] = self.stationary(row)
                self.tick(len(self.done) / max(self.expected, len(self.done) + _SOLVES_AHEAD))
        return np.array([self.done[row.tobytes()] for row in levels])


def _in_time(schedule: Schedule, solves: _Solves, allowed: Array) -> ArrayMap:
    """The observables as a function of time, from as few solves as will do."""

    def direct(t: Array) -> Array:
        return solves(schedule(t))

    if not schedule.smooth:
        return direct
    if len(schedule.profiles) > 1:
        return over_period(schedule, direct, allowed)

    # One shape takes each level twice a period, and the observables are smoother in the level than in time.
    low, high = schedule.profiles[0]._range
    if low == high:
        return direct
    by_level = interpolate(lambda f: solves(np.c_[np.ones_like(f), f]), [(max(low, 0.0), high)], allowed)
    return lambda t: by_level(schedule(t)[:, 1])


def solve(schedule: Schedule, stationary: ArrayMap, allowed: Array, request: OutputRequest) -> tuple[Array, Array, int]:
    """Values [time, observable], integrals [span, shape, observable], and the number of stationary solves.

    `stationary` maps the levels 1, f_1, f_2, … to the observables. Where shapes vary smoothly, a few solves and an
    interpolant, good to about `allowed`, serve every time.
    """
    expected = DEGREE + 1 if schedule.smooth else len(schedule.jumps) + 1
    with task("PSA") as tick:
        solves = _Solves(stationary, expected, tick)
        observed = _in_time(schedule, solves, allowed)

        def times_shapes(t: Array) -> Array:
            return schedule.weigh(t, observed(t)).reshape(len(t), -1)

        curve = over_period(schedule, times_shapes, np.outer(schedule.peaks, allowed).ravel())
        integrals = np.array([curve.integral(*span).reshape(-1, len(allowed)) for span in request.spans])
        return observed(request.times), integrals, len(solves.done)
