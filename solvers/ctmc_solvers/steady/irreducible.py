"""The stationary law of any finite irreducible chain, with a proved bound.

An answer comes from `sparse_gth`, which needs no check, or from a faster solver together with a `certificate`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ctmc_solvers.backends import dispatch
from ctmc_solvers.backends.rows import Assembled
from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear import krylov, superlu
from ctmc_solvers.linear.pinned import System, refine
from ctmc_solvers.steady import certificate, sparse_gth
from ctmc_solvers.steady.choice import elimination_first
from ctmc_solvers.steady.fill import ORDERING_BYTES, Fill, minimum_degree

GTH, LU, GCROT = "gth", "lu", "gcrot"  # as users see the methods
_WIDE_BAND = 1000  # from which a chain fills in like one of three dimensions or more, so iteration goes first
_BYTES_PER_MOVE, _BYTES_PER_STATE = 75, 200  # for the copies of the rates, and the vectors, that any solve makes
_LU_BYTES_PER_ENTRY, _LU_BYTES_PER_STATE = 30, 400  # SuperLU's two factors, and its work space
_PINS = 3  # tries at a likely state
_LIKELY = 1e-3  # of the largest probability; a less likely pin takes too long to reach
_STEPS_A_STATE, _MOST_STEPS = 50, 10**6  # of the walk that finds one


@dataclass(frozen=True)
class Answer:
    """A law, the bound on its total-variation error, and the method."""

    law: Array
    error: float
    method: str


@kernel
def _walk(starts: Array, columns: Array, rates: Array, draws: Array, times: Array) -> None:
    """Follow the jump chain by uniform `draws`, and add up the mean `times` held during the second half."""
    state = 0
    for n in range(len(draws)):
        entry = starts[state]
        total = rates[entry : starts[state + 1]].sum()
        times[state] += (2 * n > len(draws)) / total
        left = draws[n] * total - rates[entry]
        while left > 0 and entry + 1 < starts[state + 1]:
            entry += 1
            left -= rates[entry]
        state = columns[entry]


def _likely_state(rates: sparse.csr_array) -> int:
    """Where a seeded walk spends most time. It may be in the wrong well; then the certificate fails."""
    times = np.zeros(rates.shape[0])
    draws = np.random.default_rng(0).random(min(_STEPS_A_STATE * len(times), _MOST_STEPS))
    _walk(rates.indptr, rates.indices, rates.data, draws, times)
    return int(np.argmax(times))


def _band(rates: sparse.csr_array) -> int:
    """The most states at one distance from the first, which is about the narrowest band that any order gives."""
    distances = csgraph.dijkstra(rates, indices=0, unweighted=True)
    return int(np.bincount(distances.astype(int)).max())


def least_bytes(moves: int, states: int) -> int:
    return _BYTES_PER_MOVE * moves + _BYTES_PER_STATE * states


class Irreducible:
    """The solvers for the `rates` among the states of one closed class. `ranks` is CHOLMOD's order, if it is used."""

    def __init__(self, rates: sparse.csr_array, options: Options, ranks: Array | None = None) -> None:
        self.rates, self.options, self.ranks = rates, options, ranks
        self.size = rates.shape[0]
        self.spare_bytes = options.max_bytes - least_bytes(rates.nnz, self.size)
        self.slow_mode: tuple[int, int] | None = None  # a pin, and the state that seemed furthest from it

    @cached_property
    def fill(self) -> Fill | None:
        """None if elimination would not fit in memory."""
        if ORDERING_BYTES * (self.rates.nnz + self.size) > self.spare_bytes:
            return None
        with task("ordering the states"):
            order = minimum_degree(self.rates) if self.ranks is None else np.argsort(self.ranks)
            return Fill.of(self.rates, order, self.spare_bytes / sparse_gth.BYTES_PER_ENTRY)

    def answers(self) -> Iterator[Answer]:
        """From each solver that fits in memory, the likeliest to be quick first. Elimination is always the last."""
        if self.options.tol > 0:
            yield from self._linear_answers()
        if self.fill is not None:
            yield Answer(sparse_gth.stationary_law(self.rates, self.fill), sparse_gth.rounding(self.fill), GTH)

    def _linear_answers(self) -> Iterator[Answer]:
        if self.options.backend == "petsc":
            if superlu.lattice_bytes(self.size) < self.spare_bytes:
                yield self.by_lu()
            return
        can_iterate = 8 * krylov.VECTORS * self.size < self.spare_bytes
        iterate_first = can_iterate and self.options.backend == "scipy" and _band(self.rates) > _WIDE_BAND
        if iterate_first or can_iterate and self.fill is None:
            yield self.by_iteration()
        if self.fill is not None and self._lu_fits(self.fill):
            quick, floor = sparse_gth.is_quick(self.fill), sparse_gth.rounding(self.fill)
            if not elimination_first(self.options, quick=quick, gth_floor=floor):
                yield self.by_lu()

    def _lu_fits(self, fill: Fill) -> bool:
        """Elimination may have to follow, and the system does not always take back what SuperLU frees."""
        per_entry = _LU_BYTES_PER_ENTRY + sparse_gth.BYTES_PER_ENTRY
        return per_entry * fill.entries + _LU_BYTES_PER_STATE * self.size < self.spare_bytes

    def _generator(self) -> sparse.csr_array:
        return self.rates - sparse.diags_array(self.rates.sum(axis=1))

    def by_lu(self) -> Answer:
        backend = self.options.backend
        order = self.fill.order if backend != "petsc" and self.fill else None
        rows = Assembled([self._generator()])
        return self._certified(LU, lambda pin: dispatch.linear_system(rows, np.ones(1), pin, backend, order))

    def by_iteration(self) -> Answer:
        inflows = sparse.csr_array(self._generator().T)
        return self._certified(GCROT, lambda pin: krylov.iterative_system(inflows, pin))

    def _certified(self, method: str, system_at: Callable[[int], System]) -> Answer:
        """The error is infinite if the solver or the certificate fails."""
        pin = _likely_state(self.rates)
        for _ in range(_PINS):
            try:
                law, times = self._law_and_times(system_at(pin), pin)
            except ToleranceError:
                return Answer(np.zeros(self.size), np.inf, method)
            error = certificate.error_bound(self.rates, law, times, pin)
            furthest = int(np.argmax(np.nan_to_num(np.abs(times), nan=np.inf)))
            self.slow_mode = (pin, furthest)
            if error <= self.options.tol or not law[pin] < _LIKELY * law.max():
                break
            pin = int(np.argmax(law))
        return Answer(law, error, method)

    def _law_and_times(self, system: System, pin: int) -> tuple[Array, Array]:
        """A law, and the mean times to reach `pin`. Off the pin, the transposed system is -A h = 1."""
        law = np.maximum(np.nan_to_num(refine(system, self.size, pin), posinf=1.0), 0.0)
        times = system.transposed_inverse(np.ones(self.size))
        return law / (law.sum() or 1.0), times
