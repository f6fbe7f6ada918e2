"""Transient and periodic solutions of a small chain from its dense transition matrices, however stiff it is.

Where the rates are piecewise constant only rounding is left, and the error is a bound. Where they vary smoothly the
solve is done at two resolutions, and their distance is the estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctmc_solvers.core.errors import ErrorKind, StatedError
from ctmc_solvers.core.exceptions import ToleranceError, rounding_refusal
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Law, Matrices
from ctmc_solvers.dense import squaring
from ctmc_solvers.dense.squaring import RateResolution, Squaring
from ctmc_solvers.dense.transition import fixed_point
from ctmc_solvers.drivers.transient import Times
from ctmc_solvers.solving.outcome import Outcome

_NAME = "squaring"
_COARSE_POINTS, _FINE_POINTS = 9, 13
_FIRST_RELATIVE, _FINER = 0.03, 0.01  # the coarse resolution over tol; and each resolution over the one before
_LOOSEST = 1e-6  # a looser tol saves little, and two rough solves might agree by chance
_ATTEMPTS = 3
_MARGIN = 2.0  # on the distance between two resolutions
_SMOOTH_ROUNDING = 3.0  # interpolation rounds a few times more than squaring does
_BYTES_PER_PROBABILITY = 32.0  # two resolutions' laws, and their difference


@dataclass(frozen=True)
class _Pass:
    """`laws[time]`, `integrals[time]` of the further columns so far,
    and the `relaxation` time for which an error is kept.
    """

    laws: Array
    integrals: Array
    relaxation: float
    matrices: Squaring

    def law_at(self, t: float) -> Array:
        return self.laws[0] @ self.matrices.across(0.0, t)[:, : self.matrices.size]


def error_kind(chain: Matrices) -> ErrorKind:
    return ErrorKind.ESTIMATE if chain.schedule.smooth else ErrorKind.BOUND


def bytes_needed(chain: Matrices, times: int) -> float:
    points = _FINE_POINTS if chain.schedule.smooth else 1
    return squaring.bytes_needed(chain, points) + _BYTES_PER_PROBABILITY * times * chain.size


def seconds(chain: Matrices, times: int) -> float:
    """A rough time, which serves only to choose a method."""
    passes = (_COARSE_POINTS, _FINE_POINTS) if chain.schedule.smooth else (1,)
    return sum(squaring.seconds(chain, points, times) for points in passes)


def _follow(matrices: Squaring, law: Array, times: Array, relaxation: float) -> _Pass:
    """From `law` at the first of the `times`, through all of them."""
    laws = [law]
    integrals = [np.zeros(matrices.parts.shape[2] - matrices.size)]
    with task("scaling and squaring") as tick:
        for start, end in pairwise(times.tolist()):
            moved, gained = np.split(laws[-1] @ matrices.across(start, end), [matrices.size])
            laws.append(moved / moved.sum())
            integrals.append(integrals[-1] + gained)
            tick(len(laws) / len(times))
    return _Pass(np.array(laws), np.array(integrals), relaxation, matrices)


def _checked(
    chain: Matrices, horizon: float, tol: float, solve: Callable[[Squaring], _Pass]
) -> tuple[_Pass, StatedError]:
    smooth = chain.schedule.smooth
    error = floor = squaring.rounding(chain) * (_SMOOTH_ROUNDING if smooth else 1.0)
    if floor > tol:
        raise rounding_refusal(floor, "chain")
    if not smooth:
        return solve(Squaring(chain, horizon, None)), StatedError(floor, ErrorKind.BOUND)

    sizes = horizon * np.outer(chain.schedule.peaks, chain.sizes).ravel()  # of the integrals
    relative = _FIRST_RELATIVE * min(tol, _LOOSEST)
    coarse = solve(Squaring(chain, horizon, RateResolution(_COARSE_POINTS, relative, horizon)))
    for attempt in range(_ATTEMPTS):
        relative *= _FINER
        points = _FINE_POINTS - attempt % 2  # never those of the pass that it is compared with
        fine = solve(Squaring(chain, horizon, RateResolution(points, relative, coarse.relaxation)))
        in_laws = np.abs(fine.laws - coarse.laws).sum(axis=1).max() / 2
        in_integrals = (np.abs(fine.integrals - coarse.integrals)[:, sizes > 0] / sizes[sizes > 0]).max()
        error = floor + _MARGIN * float(max(in_laws, in_integrals))
        if error <= tol:
            return fine, StatedError(error, ErrorKind.ESTIMATE)
        coarse = fine
    raise ToleranceError(f"scaling and squaring leaves an error of {error:.2g}, over tol {tol:.2g}; loosen tol", error)


def transient(chain: Matrices, law: Array, times: Times, tol: float) -> Outcome:
    """From `law` at t = 0."""
    solved, error = _checked(
        chain, times.horizon, tol, lambda matrices: _follow(matrices, law, times.distinct, times.horizon)
    )
    observed = solved.laws @ chain.observables.T
    return Outcome(
        method=_NAME,
        observed=observed[times.place],
        totals=solved.integrals[times.place].reshape(len(times.asked), chain.shapes, -1),
        error=error,
        extremes=chain.whole.extremes,
        stats={"states": chain.size},
        law=lambda t: Law(chain.whole.keys, solved.law_at(t)),
        fits_shapes=True,
    )


def periodic(chain: Matrices, times: Array, tol: float) -> Outcome:
    """The periodic regime, at ascending `times` that begin with 0."""
    period = chain.schedule.period

    def solve(matrices: Squaring) -> _Pass:
        with task("the one-period map"):
            start = fixed_point(matrices.across(0.0, period)[:, : chain.size])
        return _follow(matrices, start.law, np.append(times, period), start.condition * period)

    solved, error = _checked(chain, period, tol, solve)
    observed = solved.laws[:-1] @ chain.observables.T
    return Outcome(
        method=_NAME,
        observed=observed,
        averages=solved.integrals[-1].reshape(chain.shapes, -1) / period,
        error=error,
        extremes=chain.whole.extremes,
        stats={"states": chain.size, "condition_number": solved.relaxation / period},
        law=lambda t: Law(chain.whole.keys, solved.law_at(t % period)),
        fits_shapes=True,
    )
