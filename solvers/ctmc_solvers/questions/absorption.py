"""Where a stopped chain ends, and after how long on average.

At constant rates, send the chain back to its start at a rate ν from every end. By renewal theory its stationary law
gives each end a share P(end) / ν, and the other states E[time], over their sum. So the stationary solvers and their
bounds serve, however rare the ends are. ν is adjusted until the ends hold about half.

At rates that vary, the chain is followed until next to nothing is left going. What that leaves out of the mean can
only be estimated.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctmc_solvers.core.errors import ErrorKind, StatedError
from ctmc_solvers.core.exceptions import InputError, ToleranceError
from ctmc_solvers.core.options import SMALLEST_TOLERANCE, Options
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.questions.stopping import GOING, NEVER, Stopped
from ctmc_solvers.seasons.layout import Seasons, mean_levels
from ctmc_solvers.solving import regimes
from ctmc_solvers.solving.api import solve_transient
from ctmc_solvers.steady import classes

_BALANCED = 0.2  # the least share of the ends, and of the other states
_SOLVE_SHARE = 1 / 12  # of tol: enough for the ratios, when the shares are balanced
_MOST_RESCALINGS, _BLIND_FACTOR = 30, 1e-10  # the factor on ν when the ends' share is lost in its error

_LEFT_SHARE = 1 / 4  # of tol, for what is left going; the transient gets twice that
_LONGER, _FURTHER = (2, 1000), 1.3  # the least and most that the horizon grows; and a margin on its forecast
_FIRST_SHARE = 1 / 64  # of the period, for the first horizon under a function, which may soar within a period
_SAMPLES, _STRIDE = 200, 1.02  # of a function until the horizon; and the ratio of successive times sampled beyond it
_LONGEST_HORIZON = 1e100  # periods, for a chain that squaring can take that far


@dataclass(frozen=True)
class Absorption:
    """The `error` covers each probability."""

    probabilities: dict[str, float]
    error: StatedError
    mean: float
    mean_error: StatedError


def _shares_on_the_whole(stopped: Stopped, rate: float, levels: Array, options: Options) -> tuple[Array, StatedError]:
    """Each end is made one state, after those that are going."""
    whole, count = stopped.chain._whole, len(stopped.ends)
    going = np.flatnonzero(whole.observables[-1])
    numbers = len(going) + np.argmax(whole.observables[1:-1], axis=0)
    numbers[going] = np.arange(len(going))
    size = len(going) + count
    merge = sparse.csr_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)), (len(numbers), size))
    first = np.bincount(numbers[stopped.chain._places(stopped.start.keys)], stopped.start.probabilities, size)
    restarts = sparse.vstack([sparse.csr_array(rate * first[None])] * count)
    rates = sparse.csr_array(sparse.vstack([whole.jumps.matrix(levels)[going] @ merge, restarts]))
    rates = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    rates.indices, rates.indptr = rates.indices.astype(np.int32), rates.indptr.astype(np.int32)

    def describe(index: int) -> str:
        return whole.describe(going[index]) if index < len(going) else "a target"

    members = classes.closed_class(rates, describe)
    assert members is not None
    answer = classes.solve(rates, members, options, describe)
    return np.append(answer.law[len(going) :], answer.law[: len(going)].sum()), StatedError(answer.error)


def _shares(stopped: Stopped, rate: float, options: Options) -> tuple[Array, StatedError]:
    """Of each end, and then of the states that are going."""
    schedule = stopped.chain._seasons.repeating(options.tol)
    if stopped.restarting is None:
        return _shares_on_the_whole(stopped, rate, mean_levels(schedule), options)
    restarting = stopped.restarting.at_rate(rate, stopped.chain._start)
    try:
        outcome = regimes.at_mean_rates(restarting, schedule, options, 1)
    except InputError as error:
        raise InputError(
            f"the targets may never be reached; add one for where else the chain can go, such as a large value of "
            f"a variable that has no upper end: {error}"
        ) from None
    assert outcome.error
    return outcome.observed[0, -1 - len(stopped.ends) :], outcome.error


def at_constant_rates(stopped: Stopped, options: Options) -> Absorption:
    inner = options.within(max(_SOLVE_SHARE * options.tol, SMALLEST_TOLERANCE), options.max_bytes)
    rate = 1 / stopped.chain._seasons.period
    for _ in range(_MOST_RESCALINGS):
        shares, error = _shares(stopped, rate, inner)
        ended, going = float(shares[:-1].sum()), float(shares[-1])
        if min(ended, going) >= _BALANCED:
            probabilities = dict(zip(stopped.ends, (shares[:-1] / ended).tolist(), strict=True))
            mean = going / ended / rate
            highest = (going + error.size) / (ended - error.size) / rate
            of_ratio = 2 / (ended - error.size) * error
            options.require_error(of_ratio.size)
            return Absorption(probabilities, of_ratio, mean, StatedError(highest - mean, error.kind))
        if ended == 0 and stopped.restarting and rate < TINY:
            break
        rate *= ended / going if ended and going else _BLIND_FACTOR if going else 1 / _BLIND_FACTOR
    raise ToleranceError("the targets are reached too rarely, or never, for the mean time to be found")


def _longer(seasons: Seasons, start_time: float, horizon: float, factor: float, longest: float) -> float:
    """The horizon `factor` times as long; or less, if by then the integral of a function has grown so much.

    The work follows the rates, not the time, so a rate that soars must not be followed far beyond need.
    """
    furthest = min(factor * horizon, longest)
    if not seasons.functions:
        return furthest

    def integrals(a: float, b: float, count: int) -> Array:
        middles = start_time + a + (b - a) * (np.arange(count) + 0.5) / count
        return np.array([(b - a) * function(middles).mean() for function in seasons.functions])

    so_far = integrals(0.0, horizon, _SAMPLES)
    most = factor * so_far
    while horizon < furthest and (so_far <= most).all():
        end = min(_STRIDE * horizon, furthest)
        so_far, horizon = so_far + integrals(horizon, end, 1), end
    return horizon


def at_varying_rates(stopped: Stopped, options: Options, start_time: float) -> Absorption:
    chain, tol = stopped.chain, options.tol
    inner = options.within(max(2 * _LEFT_SHARE * tol, SMALLEST_TOLERANCE), options.max_bytes)
    can_square = stopped.restarting is None and not chain._seasons.functions
    longest = chain._seasons.period * (_LONGEST_HORIZON if can_square else options.max_periods)
    horizon = chain._seasons.period * (_FIRST_SHARE if chain._seasons.functions else 1)
    while True:
        result, outcome, _ = solve_transient(chain, [start_time + horizon], stopped.start, inner, start_time)
        assert outcome.error
        left = max(float(result.curves[GOING][0]), 0.0)
        if left <= _LEFT_SHARE * tol:
            break
        if horizon >= longest:
            raise ToleranceError(
                f"after a time of {horizon:.3g} no target is reached with probability {left:.3g}, so the mean time is "
                "not known; the curves are. Raise max_periods, or add a target for where else the chain can go",
                left,
            )
        needed = _FURTHER * math.log(_LEFT_SHARE * tol) / min(math.log(left), -TINY)  # if it falls exponentially
        horizon = _longer(chain._seasons, start_time, horizon, float(np.clip(needed, *_LONGER)), longest)

    probabilities = {name: float(result.curves[name][0]) for name in stopped.ends}
    mean_error = StatedError(float(result.total_errors[GOING][0]) + left * horizon, ErrorKind.ESTIMATE)
    error = outcome.error + StatedError(left)
    return Absorption(probabilities, error, float(result.totals[GOING][0]), mean_error)


def solve(stopped: Stopped, options: Options, start_time: float) -> Absorption:
    chain = stopped.chain
    at_once, _, _ = solve_transient(chain, [start_time], stopped.start, options, start_time)
    if at_once.curves[GOING][0] == 0:
        probabilities = {name: float(at_once.curves[name][0]) for name in stopped.ends}
        found = Absorption(probabilities, StatedError(0.0), 0.0, StatedError(0.0))
    elif not chain._seasons.functions and chain._seasons.repeating(options.tol).constant:
        found = at_constant_rates(stopped, options)
    else:
        found = at_varying_rates(stopped, options, start_time)
    if NEVER in stopped.ends:  # which the graph shows, however small its probability
        return Absorption(found.probabilities, found.error, math.inf, StatedError(0.0))
    return found
