"""The entry points: check the request, hand it to a method, and return a `Result`.

`regimes` is imported inside functions for start-up time: it brings in Numba and SciPy's graph routines.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.backends import dispatch
from ctmc_solvers.core.checks import number, numbers
from ctmc_solvers.core.exceptions import ModelWarning
from ctmc_solvers.core.options import MAX_MEMORY, MAX_PERIODS, POINTS, TOL, Options
from ctmc_solvers.declared.chain import Chain, Matrix
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.drivers.periodic import OutputRequest, even_times
from ctmc_solvers.drivers.transient import Times
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.solving.result import Result, result_of


def prepare(chain: Chain | Matrix, options: Options) -> Chain:
    dispatch.require(options.backend)
    return chain if isinstance(chain, Chain) else Chain.from_generator(chain)


def _request(period: float, points: int) -> OutputRequest:
    return OutputRequest(even_times(period, points), [(0.0, period)])


def stationary(
    chain: Chain | Matrix, *, tol: float = TOL, backend: str = "scipy", max_memory: float = MAX_MEMORY
) -> Result:
    """The stationary law. A seasonal chain is taken at its mean rates, with a `ModelWarning`.

    Parameters
    ----------
    chain : Chain, or a generator as a sparse matrix or an array
        It must have one closed class.
    tol : float
        The total-variation error allowed, from 1e-13 to 0.1. 0 asks for elimination without subtraction, whatever it
        costs, which keeps the relative accuracy of tiny probabilities.
    backend : str
        "scipy", "cholmod" or "petsc".
    max_memory : float
        In GB. Work that needs more is refused before it is allocated.

    Returns
    -------
    Result
        With `means` and `distribution`. The error is a bound where the whole chain fits in memory. Otherwise it is
        solved on a window that grows until the law settles, and the error is an estimate.

    Raises
    ------
    InputError, ToleranceError

    Examples
    --------
    Erlang's loss system, with two servers and a load of 3:

    >>> from ctmc_solvers import Chain, Event, stationary
    >>> events = [Event(lambda x: 3 * (x.busy < 2), {"busy": 1}), Event(lambda x: x.busy, {"busy": -1})]
    >>> found = stationary(Chain({"busy": (0, 2)}, events, measures={"full": lambda x: x.busy == 2}))
    >>> round(found.means["full"] * 17, 12), found.error_kind
    (9.0, 'bound')
    """
    from ctmc_solvers.solving import regimes

    options = Options(tol, backend, max_memory)
    chain = prepare(chain, options)
    schedule = chain._seasons.repeating(tol)
    result = result_of(regimes.at_mean_rates(chain, schedule, options, 0), chain, schedule, np.empty(0))
    if not schedule.constant:
        warnings.warn("the chain is seasonal; the stationary solution uses its mean rates", ModelWarning, stacklevel=2)
    return result


def psa(
    chain: Chain | Matrix,
    *,
    points: int = POINTS,
    tol: float = TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
) -> Result:
    """The pointwise stationary approximation: at each time, the stationary law of that time's rates.

    Parameters
    ----------
    chain, backend, max_memory
        As for `stationary`.
    points : int
        The curves are given at 0, 1/points, … of the period.
    tol : float
        For the stationary solves and their interpolation. It says nothing of the approximation's own error.

    Returns
    -------
    Result
        With `means` over the period and `curves`, and with no errors.

    Examples
    --------
    >>> from ctmc_solvers import Chain, Steps, psa
    >>> switch = Chain.from_generator([[0, 0], [1, -1]], {Steps([1, 3]): [[-2, 2], [0, 0]]}, measures={"on": [0, 1]})
    >>> print(psa(switch, points=2).curves["on"])
    [0.5  0.75]
    """
    from ctmc_solvers.solving import regimes

    options = Options(tol, backend, max_memory)
    chain = prepare(chain, options)
    options.require_positive_tol()
    request, schedule = _request(chain._seasons.period, points), chain._seasons.repeating(tol)
    return result_of(regimes.psa(chain, schedule, options, request), chain, schedule, request.times)


def transient(
    chain: Chain | Matrix,
    times: ArrayLike,
    start: Mapping[str, int] | ArrayLike | None = None,
    *,
    tol: float = TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
    start_time: float = 0.0,
) -> Result:
    """The expected values at given times, and their totals until then, from a known start.

    Parameters
    ----------
    chain, backend, max_memory
        As for `stationary`, but the chain may have any classes.
    times : sequence of float
        In any order.
    start : dict or array, optional
        The variables' values, or a probability for each state. By default the chain's own start.
    tol : float
        The total-variation error allowed, from 1e-13 to 0.1.
    start_time : float
        When the chain is in its start, on the clock of `times` and of the profiles.

    Returns
    -------
    Result
        With `curves` and `totals`. The error is a bound, unless the chain is both stiff and smooth, has a function of
        time, or is solved on a window and has a measure whose range cannot be proved.

    Examples
    --------
    >>> from ctmc_solvers import Chain, Event, transient
    >>> decay = Chain({"n": (0, 100)}, [Event(lambda x: x.n, {"n": -1})], start={"n": 100})
    >>> print(transient(decay, [1, 2]).curves["n"].round(4))  # 100 exp(-t)
    [36.7879 13.5335]
    """
    options = Options(tol, backend, max_memory)
    chain = prepare(chain, options)
    result, _, _ = solve_transient(chain, times, chain._first_law(start), options, start_time)
    return result


def solve_transient(
    chain: Chain, times: ArrayLike, first: Law, options: Options, start_time: float
) -> tuple[Result, Outcome, Schedule]:
    """The result, and what it was made from."""
    from ctmc_solvers.solving import regimes

    tol = options.tol
    options.require_positive_tol()
    start_time = number("start_time", start_time, -math.inf)
    asked = np.array(numbers("times", times, start_time))
    when = Times.of(asked - start_time)
    schedule = chain._seasons.between(start_time, asked.max(), tol)
    outcome = regimes.transient(chain, schedule, options, first, when)

    def law(t: float) -> Law:
        if t <= when.horizon or not chain._seasons.functions:
            return outcome.law(t)
        longer = chain._seasons.between(start_time, start_time + t, tol)  # the functions were fitted only so far
        return regimes.transient(chain, longer, options, first, Times.of(np.array([t]))).law(t)

    return result_of(replace(outcome, law=law), chain, schedule, asked, start_time), outcome, schedule


def periodic(
    chain: Chain | Matrix,
    *,
    points: int = POINTS,
    tol: float = TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
    max_periods: int = MAX_PERIODS,
) -> Result:
    """The periodic regime, which the chain approaches from any start.

    Parameters
    ----------
    chain, backend, max_memory
        As for `stationary`.
    points : int
        The curves are given at 0, 1/points, … of the period. The means do not depend on it.
    tol : float
        The total-variation error allowed, from 1e-13 to 0.1.
    max_periods : int
        The most periods to iterate.

    Returns
    -------
    Result
        With `means` over the period and `curves`. The error is a bound where the chain is small enough to follow
        every start through a period, and else an estimate.

    Examples
    --------
    >>> from ctmc_solvers import Chain, Event, Sinusoid, periodic
    >>> events = [Event(lambda x: 6 * (x.n < 40), {"n": 1}, Sinusoid(0.5)), Event(lambda x: 2 * x.n, {"n": -1})]
    >>> round(periodic(Chain({"n": (0, 40)}, events)).means["n"], 6)  # Little's law
    3.0
    """
    from ctmc_solvers.solving import regimes

    options = Options(tol, backend, max_memory, max_periods)
    chain = prepare(chain, options)
    options.require_positive_tol()
    request, schedule = _request(chain._seasons.period, points), chain._seasons.repeating(tol)
    return result_of(regimes.periodic(chain, schedule, options, request), chain, schedule, request.times)
