"""The stationary law of any finite irreducible chain, with a proved bound.

An answer comes from `sparse_gth`, which needs no check, or from a faster solver together with a `certificate`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear import superlu
from ctmc_solvers.linear.pinned import refine
from ctmc_solvers.numerics.graph import distances
from ctmc_solvers.steady import certificate, iterative, sparse_gth
from ctmc_solvers.steady.choice import elimination_first
from ctmc_solvers.steady.fill import ORDERING_BYTES, Fill, minimum_degree

GTH, LU, BICGSTAB, PETSC = "gth", "lu", "bicgstab", "petsc"  # as users see the methods
_WIDE_BAND, _FEW_STATES = 120, 4000  # a chain that is wider, and larger, fills in so much that iteration goes first
_SPARE_ITERATIONS, _ITERATIONS_A_JUMP = 150, 1.5  # a sweep carries news about one jump along the chain's depth
_FLAT = 5  # a chain whose band is within this factor of its depth has about two dimensions, where LU is a good second
_LAST_RESORT = 10  # times as many, where elimination does not fit
_BYTES_PER_MOVE, _BYTES_PER_STATE = 14, 60  # for the copy of the rates, and the vectors, that any solve makes
_DIRECT_BYTES_PER_MOVE, _DIRECT_BYTES_PER_STATE = 61, 140  # and for those of a direct one
_LU_BYTES_PER_ENTRY, _LU_BYTES_PER_STATE = 30, 400  # SuperLU's two factors, and its work space
_PINS = 3  # tries at a likely state
_LIKELY = 1e-3  # of the largest probability; a less likely pin takes too long to reach
_STEPS_A_STATE, _MOST_STEPS = 50, 300_000  # of the walk that finds one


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


def _band_and_depth(rates: sparse.csr_array) -> tuple[int, int]:
    """The most states at one distance from the first, about the narrowest band of any order; and the most jumps."""
    counts = np.bincount(distances(rates.indptr.astype(np.int64), rates.indices, np.arange(rates.shape[0]) == 0))
    return int(counts.max()), len(counts)


def least_bytes(moves: int, states: int) -> int:
    """To iterate. Elimination needs more."""
    return _BYTES_PER_MOVE * moves + _BYTES_PER_STATE * states + iterative.bytes_needed(moves, states)


class Irreducible:
    """The solvers for the `rates` among the states of one closed class. `ranks` is CHOLMOD's order, if it is used."""

    def __init__(self, rates: sparse.csr_array, options: Options, ranks: Array | None = None) -> None:
        self.rates, self.options, self.ranks = rates, options, ranks
        self.size = rates.shape[0]
        per_move, per_state = _BYTES_PER_MOVE + _DIRECT_BYTES_PER_MOVE, _BYTES_PER_STATE + _DIRECT_BYTES_PER_STATE
        self.spare_bytes = options.max_bytes - per_move * rates.nnz - per_state * self.size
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
            yield self.by_petsc()
            return
        band, depth = _band_and_depth(self.rates)
        most = int(_SPARE_ITERATIONS + _ITERATIONS_A_JUMP * depth)
        if self.options.backend == "scipy" and band > _WIDE_BAND and self.size > _FEW_STATES:
            as_long_as_lu = superlu.lattice_seconds(self.size) / iterative.seconds(self.rates.nnz, self.size)
            yield self.by_iteration(min(most, int(as_long_as_lu)) if band < _FLAT * depth else most)
        if self.fill is None:
            yield self.by_iteration(_LAST_RESORT * most)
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
        order = self.fill.order if self.fill else None
        inflows = sparse.csr_array(self._generator().T)

        def solve(pin: int) -> tuple[Array, Array, float]:
            """Off the pin, the transposed system is -A h = 1."""
            system = superlu.factorise(inflows, pin, order)
            law = np.maximum(np.nan_to_num(refine(system, self.size, pin), posinf=1.0), 0.0)
            law, times = law / (law.sum() or 1.0), system.transposed_inverse(np.ones(self.size))
            return law, times, certificate.error_bound(self.rates, law, times, pin)

        return self._pinned(LU, solve)

    def by_petsc(self) -> Answer:
        """Every rank has the whole chain, and they share the work."""
        from ctmc_solvers.backends.petsc.balance import SharedBalance  # optional
        from ctmc_solvers.backends.petsc.ranks import RANKS, Layout

        layout = Layout.even(self.size)
        inflows = sparse.csr_array(self._generator().T)[layout.mine]

        def solve(pin: int) -> tuple[Array, Array, float]:
            balance = SharedBalance(layout, layout.matrix(inflows), pin)
            law = np.maximum(np.nan_to_num(balance.law(enough=0.0), posinf=1.0), 0.0)
            law /= RANKS.total(law.sum()) or 1.0
            law, times = layout.gather(law), layout.gather(balance.times)
            return law, times, certificate.error_bound(self.rates, law, times, pin)

        return self._pinned(PETSC, solve)

    def by_iteration(self, most: int) -> Answer:
        return self._pinned(BICGSTAB, lambda pin: iterative.law_and_times(self.rates, pin, self.options.tol, most))

    def _pinned(self, method: str, solve: Callable[[int], tuple[Array, Array, float]]) -> Answer:
        """`solve` gives a law, the mean times to reach the pin, and the error, which is infinite if they fail."""
        pin = _likely_state(self.rates)
        for _ in range(_PINS):
            try:
                law, times, error = solve(pin)
            except ToleranceError:
                return Answer(np.zeros(self.size), np.inf, method)
            furthest = int(np.argmax(np.nan_to_num(np.abs(times), nan=np.inf)))
            self.slow_mode = (pin, furthest)
            if error <= self.options.tol or not law[pin] < _LIKELY * law.max():
                break
            pin = int(np.argmax(law))
        return Answer(law, error, method)
