"""The entry points: check the request, hand it to a method, and return a `Result`.

`long_run` is imported inside functions for start-up time: it brings in Numba and SciPy's graph routines.
"""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.backends import dispatch
from ctmc_solvers.core.checks import numbers, probabilities
from ctmc_solvers.core.errors import StatedError
from ctmc_solvers.core.exceptions import InputError, ModelWarning
from ctmc_solvers.core.options import MAX_MEMORY, MAX_PERIODS, POINTS, TOL, Options
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.chain import Chain, Matrix
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.drivers import pointwise
from ctmc_solvers.drivers.periodic import Request, even_times
from ctmc_solvers.drivers.transient import Times
from ctmc_solvers.solving import choice
from ctmc_solvers.solving.by_uniformization import SparseSolver
from ctmc_solvers.solving.result import Outcome, Result


def _prepare(chain: Chain | Matrix, options: Options) -> Chain:
    dispatch.require(options.backend)
    return chain if isinstance(chain, Chain) else Chain.from_generator(chain)


def _request(chain: Matrices, points: int) -> Request:
    period = chain.schedule.period
    return Request(even_times(period, points), [(0.0, period)])


def _at_mean_rates(chain: Matrices, options: Options, times: Array) -> Result:
    from ctmc_solvers.solving.long_run import StationarySolver

    answer = StationarySolver(chain, options).solve(chain.mean_levels)
    observed = chain.measures.observables @ answer.law
    outcome = Outcome(
        method=answer.method,
        observed=np.tile(observed, (len(times), 1)),
        averages=np.outer(chain.mean_levels, observed),
        error=StatedError(answer.error),
        stats={"states": chain.size},
        law=lambda _: answer.law,
    )
    return outcome.result(chain, times)


def stationary(
    chain: Chain | Matrix, *, tol: float = TOL, backend: str = "scipy", max_memory: float = MAX_MEMORY
) -> Result:
    """The stationary law, with a proved bound. A seasonal chain is taken at its mean rates, with a `ModelWarning`.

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
        With `means` and `distribution`.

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
    options = Options(tol, backend, max_memory)
    matrices = _prepare(chain, options)._matrices
    result = _at_mean_rates(matrices, options, np.empty(0))
    if not matrices.schedule.constant:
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
    from ctmc_solvers.solving.long_run import StationarySolver

    options = Options(tol, backend, max_memory)
    matrices = _prepare(chain, options)._matrices
    options.require_positive_tol()
    schedule, measures = matrices.schedule, matrices.measures
    request = _request(matrices, points)
    solver = StationarySolver(matrices, options)

    def observe(levels: Array) -> Array:
        return measures.observables @ solver.solve(levels).law

    observed, integrals, solves = pointwise.solve(schedule, observe, pointwise.allowance(tol, measures.sizes), request)
    outcome = Outcome(
        method="psa",
        observed=observed,
        averages=integrals[0] / schedule.period,
        error=None,
        stats={"stationary_solves": solves, "numerical_tol": tol},
        law=lambda t: solver.solve(schedule(t)).law,
    )
    return outcome.result(matrices, request.times)


def _first_law(chain: Chain, start: Mapping[str, int] | ArrayLike | None) -> Array:
    size = len(chain.states)
    if start is None or isinstance(start, Mapping):
        index = chain._start if start is None else chain.index(**start)
        return np.eye(1, size, index)[0]
    law = probabilities("start", start)
    if law.shape != (size,):
        raise InputError(f"start has shape {law.shape}; the chain has {size} states")
    return law


def transient(
    chain: Chain | Matrix,
    times: ArrayLike,
    start: Mapping[str, int] | ArrayLike | None = None,
    *,
    tol: float = TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
) -> Result:
    """The expected values at given times, from a known start at t = 0.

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

    Returns
    -------
    Result
        With `curves`. The error is a bound, unless the chain is both stiff and smooth.

    Examples
    --------
    >>> from ctmc_solvers import Chain, Event, transient
    >>> decay = Chain({"n": (0, 100)}, [Event(lambda x: x.n, {"n": -1})], start={"n": 100})
    >>> print(transient(decay, [1, 2]).curves["n"].round(4))  # 100 exp(-t)
    [36.7879 13.5335]
    """
    options = Options(tol, backend, max_memory)
    chain = _prepare(chain, options)
    options.require_positive_tol()
    matrices = chain._matrices
    when = Times.of(np.array(numbers("times", times)))
    candidates = choice.for_transient(SparseSolver(matrices, options), _first_law(chain, start), when)
    return choice.first_to_answer(matrices, options, candidates).result(matrices, when.asked)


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
    from ctmc_solvers.solving.long_run import closed_class, jump_rates

    options = Options(tol, backend, max_memory, max_periods)
    matrices = _prepare(chain, options)._matrices
    options.require_positive_tol()
    request = _request(matrices, points)
    if matrices.schedule.constant:
        return _at_mean_rates(matrices, options, request.times)
    solver = SparseSolver(matrices, options)
    choice.require_memory(matrices, options, solver.bytes_needed(1))
    closed_class(matrices, jump_rates(matrices.generator(matrices.mean_levels)))  # which refuses if there are several
    candidates = choice.for_periodic(solver, request)
    return choice.first_to_answer(matrices, options, candidates).result(matrices, request.times)
