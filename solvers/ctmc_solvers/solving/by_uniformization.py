"""Transient and periodic solutions of a chain by uniformization on its sparse matrices."""

import math
from functools import cached_property, partial

import numpy as np

from ctmc_solvers.backends import dispatch
from ctmc_solvers.backends.rows import Assembled
from ctmc_solvers.core.errors import Kind, StatedError
from ctmc_solvers.core.exceptions import rounding_refusal
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import EPSILON, Array
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.dense.transition import FixedPoint
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.drivers.integrator import Trajectory
from ctmc_solvers.solving.result import Outcome
from ctmc_solvers.uniformization.sparse import FixedSpace, exit_rates
from ctmc_solvers.uniformization.stepping import MOST_EVENTS, TAIL_DEVIATIONS, Operator, Uniformization

_NAME = "uniformization"
_STIFF = 1e7  # rates further apart than this change a probability by so little that rounding always errs one way
_BIAS = EPSILON / 4  # the mean of such an error, in each term

# Fitted costs. The seconds of a term: for each matrix, for each of their entries, and for each pass over a vector.
_MATRIX_SECONDS, _ENTRY_SECONDS, _PASS_SECONDS = 8e-6, 1.1e-9, 5e-10
_STEP_SECONDS, _TERMS_A_STEP = 1.5e-3, 12  # to set up a step; and its terms, however short it is
_PASSES_A_TERM, _PASSES_A_MIX = 6, 3  # and one for each observable
_MIXES_A_MATRIX = 3  # whose calls cost as much as one product's
_SMOOTH_STEPS, _SMOOTH_TERMS = 24, 7  # steps a period, and earlier terms that are mixed, where a shape is smooth
VECTORS, _BYTES_PER_ENTRY = 16, 30  # for the series; and for the transposed matrices, as they are made


class SparseSolver:
    """Uniformization on all of a chain's states."""

    def __init__(self, chain: Matrices, options: Options) -> None:
        self.chain, self.options, self.schedule = chain, options, chain.schedule
        self.fastest = float(exit_rates(chain.parts).sum())
        slowest = min(part.data.min(where=part.data > 0, initial=np.inf) for part in chain.parts)
        self._bias = _BIAS if self.fastest > _STIFF * slowest else 0.0

    @cached_property
    def operator(self) -> Operator:
        return dispatch.operator(Assembled(self.chain.parts), self.chain.measures.observables, self.options.backend)

    def integrator(self, operator: Operator, budget: float, horizon: float) -> Uniformization[Array]:
        return Uniformization(FixedSpace(operator), self.schedule, budget, horizon, self._bias)

    def bytes_needed(self, laws: int) -> float:
        """To carry this many laws, or to keep as many vectors as they need."""
        chain = self.chain
        coefficients = 8.0 * MOST_EVENTS * (VECTORS * len(chain.parts) + 2 * len(chain.measures.observables))
        return 8.0 * VECTORS * laws * chain.size + _BYTES_PER_ENTRY * chain.entries + coefficients

    def _work(self, duration: float) -> tuple[float, float]:
        """The steps and the terms of their series."""
        schedule = self.schedule
        events = self.fastest * duration
        forced = (len(schedule.jumps) + _SMOOTH_STEPS * schedule.smooth) * duration / schedule.period
        steps = 1 + forced + events / MOST_EVENTS
        return steps, events + TAIL_DEVIATIONS * math.sqrt(events * steps) + _TERMS_A_STEP * steps

    def seconds(self, duration: float, laws: int = 1) -> float:
        """The time that it takes to carry this many laws at once."""
        chain = self.chain
        steps, terms = self._work(duration)
        mixes = (len(chain.parts) - 1) * (_SMOOTH_TERMS if self.schedule.smooth else 1)
        observed = len(chain.measures.observables) if laws == 1 else 0
        passes = _PASSES_A_TERM + _PASSES_A_MIX * mixes + observed
        each_law = _ENTRY_SECONDS * chain.entries + _PASS_SECONDS * passes * chain.size
        calls = _MATRIX_SECONDS * (len(chain.parts) + mixes / _MIXES_A_MATRIX)
        return steps * _STEP_SECONDS + terms * (calls + laws * each_law)

    def _require_accuracy(self, duration: float, condition: float = 1.0) -> None:
        """Refuse at once if the allowance for rounding alone would pass the tolerance."""
        _, terms = self._work(duration)
        floor = condition * (EPSILON * math.sqrt(terms) + self._bias * terms)
        if floor > self.options.tol:
            raise rounding_refusal(floor, "chain")

    def _one_pass(self, duration: float) -> Uniformization[Array]:
        self._require_accuracy(duration)
        return self.integrator(self.operator, transient.error_budget(self.options.tol), duration)

    def transient(self, law: Array, times: transient.Times) -> Outcome:
        """From `law` at t = 0."""
        integrator = self._one_pass(times.horizon)
        at_start = self.chain.measures.observables @ law
        forecast = None if self.options.backend == "petsc" else self.seconds(times.horizon)  # it depends on the ranks
        with task(_NAME, forecast) as tick:
            path = transient.solve(integrator, law, at_start, times, self.options.tol, tick)
        law_at = partial(self._law_at, path)
        return Outcome(_NAME, path.values, None, StatedError(path.error), integrator.stats, law_at, fits_shapes=True)

    def periodic(self, request: periodic.Request, near: FixedPoint, kind: Kind) -> Outcome:
        """The periodic regime, from a law near it. The error is of the same `kind` as the condition number."""
        period = self.schedule.period
        self._require_accuracy(period, near.condition)
        integrator = self.integrator(self.operator, periodic.error_budget(self.options.tol, near.condition), period)
        iteration = periodic.Iteration(near.law, near.condition, periodic.segment_count(self.fastest * period))
        with task(_NAME) as tick:
            cycle = periodic.solve(integrator, iteration, request, self.options, tick)
        stats = {"periods": cycle.periods, "condition_number": near.condition, **integrator.stats}
        averages = cycle.integrals[0] / period
        error = StatedError(cycle.error, kind)
        return Outcome(
            _NAME, cycle.values, averages, error, stats, lambda t: self._law_at(cycle, t % period), fits_shapes=True
        )

    def _law_at(self, solved: Trajectory[Array], t: float) -> Array:
        since, _ = solved.checkpoint_before(t)
        with task("the law at one time") as tick:
            law, added = solved.state_at(self._one_pass(t - since), t, tick)
        if not added <= self.options.tol:
            raise rounding_refusal(added, "chain")
        return law
