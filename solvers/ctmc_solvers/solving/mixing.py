"""How soon a seasonal chain forgets its start, whatever that is: the condition number of `drivers.periodic`.

Both ways run the true rates. `proved` carries every state through one period. `sampled` carries a few laws that give
every state a random weight, 1 + g / 6 with g standard normal. If k periods leave two starts τ apart, some event has
chances u(x) from the starts x that differ by τ. Under those laws its chance then varies with a deviation of at least
τ / (6 √2 · states). So if they come within D of each other, τ ≤ 6 √2 · states · D / θ, unless a χ² variable with two
degrees of freedom is below θ², which has probability θ² / 2.
"""

import math

import numpy as np
from scipy import sparse

from ctmc_solvers.core.progress import heartbeat, part_of, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.dense.transition import FixedPoint, SlowMode, fixed_point, normalise
from ctmc_solvers.drivers.integrator import advance
from ctmc_solvers.solving.by_uniformization import SparseSolver
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.sparse import FixedSpace, SparseOperator, sum_series
from ctmc_solvers.uniformization.stepping import Expansion, Uniformization

SAMPLES = 3
_DEVIATIONS = 6.0  # a weight is negative once in a billion
_THETA = 1e-3
_CONTRACTION = 0.5  # the τ that is asked for
_FEWEST_PERIODS = 8  # before the pace of forgetting is extrapolated
_BUDGET = 1e-11  # the error of each row of the matrix; a condition number near its reciprocal would be of no use
_SAMPLE_BUDGET = 0.1  # over tol: the samples' mean is the iteration's first guess
_BATCH_ENTRIES, _LEAST_BATCH = 2**16, 16  # laws are carried in batches that fit the processor's cache
_DENSE_COPIES, _SECONDS_A_CUBE = 4, 1e-9  # for the powers of the matrix


class _Batch(SparseOperator):
    """An operator on several laws at once, as the columns of an array whose whole mass is one."""

    def __init__(self, parts: list[sparse.csr_array]) -> None:
        super().__init__(parts, np.empty((0, parts[0].shape[0])))

    def expand(self, vector: Array, series: Series) -> Expansion:
        total, _, norms = sum_series(vector, series, self.products, self.observables)
        return Expansion(total, np.ones((len(series.weights), 1)), float(norms.max()) * vector.shape[1])


def _batch_size(states: int) -> int:
    return min(max(_BATCH_ENTRIES // states, _LEAST_BATCH), states)


def proof_bytes(solver: SparseSolver) -> float:
    size = solver.chain.size
    return solver.bytes_needed(_batch_size(size)) + _DENSE_COPIES * 8.0 * size**2


def proof_seconds(solver: SparseSolver) -> float:
    """A rough time, which serves only to choose a method."""
    size = solver.chain.size
    batch = _batch_size(size)
    return size / batch * solver.seconds(solver.schedule.period, batch) + _SECONDS_A_CUBE * size**3


def proved(solver: SparseSolver) -> FixedPoint:
    """From the whole transition matrix of one period."""
    size, period = solver.chain.size, solver.schedule.period
    batch = _batch_size(size)
    integrator = Uniformization(FixedSpace(_Batch(solver.chain.parts)), solver.schedule, _BUDGET, period, solver.bias)
    matrix = np.empty((size, size))
    worst = 0.0
    with task("the one-period map") as tick:
        for first in range(0, size, batch):
            count = min(batch, size - first)
            starts = np.eye(size, count, -first) / count
            laws, error = advance(integrator, starts, 0.0, period, part_of(tick, first, count, size))
            matrix[first : first + count] = laws.T
            worst = max(worst, error.total)
    with task("its powers"):
        return fixed_point(normalise(matrix), worst)


def sampled(solver: SparseSolver, most_periods: float) -> FixedPoint:
    """From a few random laws. It gives up once it foresees over `most_periods`."""
    size, period = solver.chain.size, solver.schedule.period
    budget = max(_SAMPLE_BUDGET * solver.options.tol, _BUDGET)
    integrator = solver.integrator(budget, period)
    laws = np.maximum(1 + np.random.default_rng(0).standard_normal((size, SAMPLES)) / _DEVIATIONS, 0.0)
    laws /= laws.sum(axis=0)
    target = _CONTRACTION * _THETA / (_DEVIATIONS * math.sqrt(2) * size)  # D
    excess: list[float] = []  # log (distance / target) after 0, 1, 2, … periods
    with task("the chain's memory of its start") as tick:
        while True:
            gaps = laws - np.roll(laws, 1, axis=1)
            distances = np.abs(gaps).sum(axis=0) / 2
            periods = len(excess)
            if distances.max() <= target:
                return FixedPoint(laws.mean(axis=1), max(periods, 1) / (1 - _CONTRACTION))
            excess.append(math.log(distances.max() / target))
            if periods >= _FEWEST_PERIODS:
                pace = (excess[periods // 2] - excess[-1]) / (periods - periods // 2)
                if excess[-1] > pace * (most_periods - periods):
                    widest = gaps[:, np.argmax(distances)]
                    raise SlowMode(most_periods, (int(np.argmax(widest)), int(np.argmin(widest))))
                tick(periods / (periods + excess[-1] / pace))
            laws = np.column_stack([advance(integrator, law, 0.0, period, lambda _: heartbeat())[0] for law in laws.T])
