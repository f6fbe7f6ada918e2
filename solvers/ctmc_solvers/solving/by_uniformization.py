"""Transient and periodic solutions by uniformization on all of a chain's states."""

from functools import cached_property

import numpy as np

from ctmc_solvers.backends import dispatch
from ctmc_solvers.backends.rows import Assembled
from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Law, Matrices
from ctmc_solvers.dense.transition import FixedPoint
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.solving.marching import NAME, Marching
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.uniformization import vectorised
from ctmc_solvers.uniformization.sparse import FixedSpace
from ctmc_solvers.uniformization.stepping import MOST_EVENTS, rounding_bias

# Fitted costs, in seconds. To set up a step, and for each of its terms:
_STEP_SECONDS = 1.5e-3
_COMPILED_CALL, _COMPILED_ENTRY, _COMPILED_PASS = 1.5e-7, 1.5e-10, 8e-11  # in all; each entry; each pass over a state
_SCIPY_CALL, _SCIPY_ENTRY, _SCIPY_PASS = 8e-6, 1.1e-9, 5e-10  # the same for several laws at once, with a call a matrix
_PASSES_A_TERM, _PASSES_A_MIX = 6, 3  # and one for each observable
_MIXES_A_MATRIX = 3  # whose calls cost as much as one product's
_SMOOTH_TERMS = 7  # earlier terms that are mixed, where a shape is smooth
VECTORS = 16  # for the series


class SparseSolver(Marching[Array]):
    def __init__(self, chain: Matrices, options: Options) -> None:
        super().__init__(chain.schedule, options)
        self.chain, jumps = chain, chain.whole.jumps
        exits = np.bincount(jumps.shapes * np.int64(chain.size) + jumps.sources, jumps.rates, chain.shapes * chain.size)
        self.fastest = float(exits.reshape(chain.shapes, -1).max(axis=1).sum())
        self.bias = rounding_bias(self.fastest, jumps.rates.min(initial=np.inf))

    @cached_property
    def space(self) -> FixedSpace:
        chain = self.chain
        if self.options.backend == "petsc":
            return FixedSpace(dispatch.operator(Assembled(chain.parts), chain.observables, "petsc"))
        return FixedSpace(vectorised.VectorOperator(chain.whole.jumps, chain.shapes, chain.observables), compiled=True)

    @property
    def extremes(self) -> Array:
        return self.chain.whole.extremes

    def _as_law(self, state: Array) -> Law:
        return Law(self.chain.whole.keys, state)

    def bytes_needed(self, laws: int) -> float:
        """To carry this many laws, or to keep as many vectors as they need."""
        chain = self.chain
        coefficients = 8.0 * MOST_EVENTS * (VECTORS * chain.shapes + 2 * len(chain.observables))
        vectors = VECTORS * laws + len(chain.observables)
        return 8.0 * vectors * chain.size + vectorised.BYTES_PER_JUMP * chain.entries + coefficients

    def seconds(self, duration: float, laws: int = 1) -> float:
        """The time that it takes to carry this many laws at once."""
        chain = self.chain
        steps, terms = self._work(duration)
        mixes = (chain.shapes - 1) * (_SMOOTH_TERMS if self.schedule.smooth else 1)
        if laws == 1:
            passes = _PASSES_A_TERM + mixes + len(chain.observables)
            term = _COMPILED_CALL + _COMPILED_ENTRY * chain.entries + _COMPILED_PASS * passes * chain.size
        else:
            passes = _PASSES_A_TERM + _PASSES_A_MIX * mixes
            each_law = _SCIPY_ENTRY * chain.entries + _SCIPY_PASS * passes * chain.size
            term = _SCIPY_CALL * (chain.shapes + mixes / _MIXES_A_MATRIX) + laws * each_law
        return steps * _STEP_SECONDS + terms * term

    def transient(self, law: Array, times: transient.Times) -> Outcome:
        """From `law` at t = 0."""
        self._require_accuracy(times.horizon)
        forecast = None if self.options.backend == "petsc" else self.seconds(times.horizon)  # it depends on the ranks
        with task(NAME, forecast) as tick:
            return self._transient(law, self.chain.observables @ law, times, tick)

    def periodic(self, request: periodic.OutputRequest, near: FixedPoint, kind: ErrorKind) -> Outcome:
        """The periodic regime, from a law near it."""
        segments = periodic.segment_count(self.fastest * self.schedule.period)
        return self._periodic(request, periodic.Iteration(near.law, near.condition, segments), kind)
