"""Stationary, PSA, transient and periodic solutions of a `Chain`, from the drivers that the detention model uses."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers import backends, cycle
from ctmc_solvers.chain import Chain
from ctmc_solvers.errors import Array, InputError, number, numbers, probabilities, whole
from ctmc_solvers.flow import march
from ctmc_solvers.options import MAX_MEMORY, MAX_PERIODS, SMALLEST_TOLERANCE, Options
from ctmc_solvers.pointwise import pointwise
from ctmc_solvers.progress import task
from ctmc_solvers.sparse import FixedSpace
from ctmc_solvers.uniformization import Uniformization

_UPDATE_SECONDS, _TERM_SECONDS = 3e-8, 4e-5


@dataclass(frozen=True, eq=False)
class Result:
    """A solution of a `Chain`. Each dict has a key for every variable, measure and counter; a counter gives a rate.

    Attributes
    ----------
    t, curves : the times, and the expected values at them. Empty if stationary.
    means : the stationary values, or the averages over the period. Empty for a transient.
    errors : absolute errors, which cover `means` and `curves`. None for the PSA, an approximation.
    error : the total-variation error from which they follow, or None.
    error_kind : "bound" (proved, rounding aside), "estimate", or None.
    """

    method: str
    t: Array
    curves: dict[str, Array]
    means: dict[str, float]
    errors: dict[str, float] | None
    error: float | None
    error_kind: str | None
    stats: dict[str, Any]
    _law: Callable[[float], Array] = field(repr=False)

    def distribution(self, t: float = 0.0) -> Array:
        """The probability of each of the chain's states at time `t`, within `error` and at most `tol` more."""
        return self._law(number("t", t))


def _prepare(chain: Any, *settings: Any) -> tuple[Chain, Options]:
    options = Options(*settings)
    backends.require(options.backend)
    return chain if isinstance(chain, Chain) else Chain.from_generator(chain), options


def _result(
    chain: Chain, method: str, t: Array, observed: Array, averages: Array | None, error: float | None, kind: str | None,
    stats: dict[str, Any], law: Callable[[float], Array],
) -> Result:  # fmt: skip
    """From observables [time, observable], and their averages against each shape."""
    names, weights = chain._measures, chain._weights
    curves = (
        dict(zip(names, np.einsum("mso,ts,to->mt", weights, chain._schedule(t), observed), strict=True))
        if len(t)
        else {}
    )
    means = (
        {} if averages is None else dict(zip(names, np.einsum("mso,so->m", weights, averages).tolist(), strict=True))
    )
    errors = None
    if error is not None:
        each = error * np.ptp(chain._observables, axis=1) + (1e-14 + error * (method != "gth")) * np.abs(
            chain._observables
        ).max(axis=1)
        errors = dict(zip(names, np.einsum("mso,s,o->m", weights, chain._schedule.peaks, each).tolist(), strict=True))
    return Result(method, t, curves, means, errors, error, kind, stats, law)


class _Marcher:
    """Uniformization on a chain's matrices."""

    def __init__(self, chain: Chain, options: Options) -> None:
        options.require_positive_tol()
        self.schedule, self.size = chain._schedule, len(chain.states)
        self.space = FixedSpace(
            backends.operator(backends.Assembled(chain._parts), chain._observables, options.backend)
        )

    def seconds(self, duration: float) -> float:
        return duration * float(self.space.operator.exit_rates.sum()) * (_TERM_SECONDS + _UPDATE_SECONDS * self.size)

    def run(
        self, law: Array, start: float, times: Array, tol: float
    ) -> tuple[list[Array], Array, float, dict[str, Any]]:
        if not len(times) or times[-1] <= start:
            return [], law, 0.0, {}
        flow = Uniformization(self.space, self.schedule, tol / 2, times[-1] - start)
        with task("uniformization", self.seconds(times[-1] - start)) as tick:
            return *march(flow, law, start, times, tol, tick), flow.stats

    def law_at(self, law: Array, t: float, tol: float) -> Array:
        return self.run(law, 0.0, np.array([t]), tol)[1]


def stationary(chain: Any, *, tol: float = 1e-9, backend: str = "scipy", max_memory: float = MAX_MEMORY) -> Result:
    """The stationary law of a `Chain` at its mean rates, or of a SciPy generator.

    `tol` is the total-variation error allowed; 0 asks for elimination without subtraction, whatever it costs.
    `backend` is "scipy", "cholmod" or "petsc", and `max_memory` is in GB.
    """
    from ctmc_solvers.steady import Steady

    chain, options = _prepare(chain, tol, backend, max_memory)
    levels = np.ones(len(chain._parts))
    law, error, method = Steady(chain, options).solve(levels)
    averages, kind = np.outer(levels, chain._observables @ law), "bound" if method == "gth" else "estimate"
    return _result(chain, method, np.empty(0), averages[:0], averages, error, kind, {"states": len(law)}, lambda _: law)


def _request(chain: Chain, points: int) -> cycle.Request:
    period, points = chain._schedule.period, whole("points", points, 1, 1e6)
    return cycle.Request(np.arange(points) * period / points, [(0.0, period)])


def psa(
    chain: Any, *, points: int = 120, tol: float = 1e-9, backend: str = "scipy", max_memory: float = MAX_MEMORY
) -> Result:
    """The pointwise stationary approximation, at `points` times through the period."""
    from ctmc_solvers.steady import Steady

    chain, options = _prepare(chain, tol, backend, max_memory)
    options.require_positive_tol()
    schedule, request, solver = chain._schedule, _request(chain, points), Steady(chain, options)
    allowed = max(tol, 10 * SMALLEST_TOLERANCE) * np.abs(chain._observables).max(axis=1)
    observed, sums, solves = pointwise(schedule, lambda f: chain._observables @ solver.solve(f)[0], allowed, request)
    stats = {"stationary_solves": solves, "numerical_tol": tol}
    return _result(
        chain,
        "psa",
        request.times,
        observed,
        sums[0] / schedule.period,
        None,
        None,
        stats,
        lambda t: solver.solve(schedule(t))[0],
    )


def transient(
    chain: Any,
    times: ArrayLike,
    start: Any = None,
    *,
    tol: float = 1e-9,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
) -> Result:
    """The expected values at `times`, in any order, with a proved bound.

    `start` is a dict of the variables' values, or a probability for each state. By default it is the chain's own.
    """
    chain, options = _prepare(chain, tol, backend, max_memory)
    t, size = np.array(numbers("times", times)), len(chain.states)
    if start is None or isinstance(start, Mapping):
        law = np.eye(1, size, chain._start if start is None else chain.index(**start))[0]
    elif (law := probabilities("start", start)).shape != (size,):
        raise InputError(f"start has shape {law.shape}; the chain has {size} states")
    marcher = _Marcher(chain, options)
    distinct, order = np.unique(np.append(0.0, t), return_inverse=True)
    values, last, error, stats = marcher.run(law, 0.0, distinct[1:], tol)
    observed = np.array([chain._observables @ law, *values])[order[1:]]
    return _result(
        chain, "uniformization", t, observed, None, error, "bound", stats,
        lambda when: last if when == distinct[-1] else marcher.law_at(law, when, tol),
    )  # fmt: skip


def _forgetting_time(chain: Chain, law: Array, options: Options) -> float:
    """How long the chain, at its mean rates, takes to come near its stationary `law` from three far starts."""
    marcher = _Marcher(Chain.from_generator(chain.generator()), options)
    size, elapsed = len(law), 0.0
    starts = [np.eye(1, size, 0)[0], np.eye(1, size, size - 1)[0], np.full(size, 1 / size)]
    while starts := [start for start in starts if np.abs(start - law).sum() > 0.2]:
        stride = max(elapsed / 2, 100 / marcher.space.operator.exit_rates.sum())
        starts, elapsed = [marcher.law_at(start, stride, 1e-4) for start in starts], elapsed + stride
    return elapsed


def periodic(
    chain: Any, *, points: int = 120, tol: float = 1e-9, backend: str = "scipy", max_memory: float = MAX_MEMORY,
    max_periods: int = MAX_PERIODS,
) -> Result:  # fmt: skip
    """The periodic regime, at `points` times through the period.

    The error is an estimate, because the rate at which the chain forgets its start is measured and not proved.
    """
    from ctmc_solvers.steady import Steady

    chain, options = _prepare(chain, tol, backend, max_memory, max_periods)
    marcher, request, period = _Marcher(chain, options), _request(chain, points), chain._schedule.period
    options.require_memory(8 * cycle.STATES_KEPT * marcher.size, "the periodic solve", "shrink the chain")
    guess = Steady(chain, replace(options, tol=1e-3)).solve(np.ones(len(chain._parts)))[0]
    gain = 3.0 * max(math.ceil(_forgetting_time(chain, guess, options) / period), 1)
    flow = Uniformization(marcher.space, chain._schedule, cycle.step_budget(tol, gain), period)
    legs = int(np.clip(marcher.space.operator.exit_rates.sum() * period / 600, 1, 12))
    with task("uniformization", 3 * marcher.seconds(period)) as tick:
        found = cycle.periodic(
            flow, guess, request, legs=legs, first=0, gain=gain, tol=tol, limit=int(max_periods), tick=tick
        )
    return _result(
        chain, "uniformization", request.times, found.values, found.integrals[0] / period, found.error, "estimate",
        {"periods": found.periods, **flow.stats}, lambda t: marcher.law_at(found.legs[0].state, t % period, tol),
    )  # fmt: skip
