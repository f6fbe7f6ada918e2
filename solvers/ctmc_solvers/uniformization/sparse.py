"""Uniformization on sparse matrices."""

from collections import deque
from collections.abc import Callable, Generator, Sequence

import numpy as np
from scipy import sparse

from ctmc_solvers.core.communicator import ALONE, Communicator
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array, ArrayMap
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.stepping import Expansion, Operator, StepHint, Truncation

_FLUSH_EVERY, _FLUSH_BELOW = 8, 1e-150  # terms, and size: denormal numbers are slow
_UPDATE_COST = 20  # of a state by sparse products, over that by a compiled stencil


def sum_series(
    vector: Array, series: Series, products: Sequence[ArrayMap], observables: Array
) -> tuple[Array, Array, Array]:
    """Sum a series, given the maps v ↦ v A_k. Returns the sum, the observables of each term, and the last norms.

    `vector` may hold several laws as columns, if there are no observables.
    """
    history = deque([vector], maxlen=series.coefficients.shape[2])  # v_k, v_{k-1}, …
    total = np.zeros_like(vector)
    observed = np.empty((len(series.weights), len(observables)))
    for k, weight in enumerate(series.weights):
        current = history[0]
        if len(observables):
            observed[k] = observables @ current
        if weight:
            total += weight * current
        if k == len(series.weights) - 1:
            break
        following = products[0](current)
        for product, coefficients in zip(products[1:], series.coefficients[k], strict=True):
            mixed = coefficients[0] * current  # g_k
            for m in range(1, len(history)):
                mixed += coefficients[m] * history[m]
            following += product(mixed)
        following /= series.rate
        following += current
        if k % _FLUSH_EVERY == 0:
            following[np.abs(following) < _FLUSH_BELOW] = 0.0
            heartbeat()
        history.appendleft(following)
    return total, observed, np.array([np.abs(term).sum(axis=0) for term in history])


def exit_rates(parts: Sequence[sparse.sparray]) -> Array:
    """The largest exit rate of each generator."""
    return np.array([-part.diagonal().min() for part in parts])


class SparseOperator:
    """A0, A1, … as SciPy matrices, with `observables[k, state]`, of which the first must be all ones."""

    def __init__(self, parts: Sequence[sparse.sparray], observables: Array) -> None:
        self.products = [sparse.csr_array(part.T).dot for part in parts]
        self.observables = observables
        self.exit_rates = exit_rates(parts)

    def expand(self, vector: Array, series: Series) -> Expansion:
        total, observed, norms = sum_series(vector, series, self.products, self.observables)
        return Expansion(total, observed, float(norms.max()))


class FixedSpace:
    """One operator for all time; a state is its probability vector."""

    def __init__(self, operator: Operator, compiled: bool = False, communicator: Communicator = ALONE) -> None:
        self.operator, self.communicator = operator, communicator
        self.update_cost = 1 if compiled else _UPDATE_COST

    def hint(self, state: Array) -> StepHint:
        return StepHint(self.operator.exit_rates, self.update_cost * int(self.communicator.total(len(state))), np.inf)

    def truncations(self, state: Array, duration: float, leak: float) -> Generator[Truncation[Array], Array, None]:
        yield Truncation(self.operator, state, np.asarray)

    def as_rows(self, states: Sequence[Array]) -> tuple[Array, Callable[[Array], Array]]:
        rows = np.array(states)
        return rows, lambda weights: mixture(weights, rows, self.communicator)


def mixture(weights: Array, rows: Array, communicator: Communicator = ALONE) -> Array:
    """A signed mixture of laws, made a law again."""
    vector = np.maximum(weights @ rows, 0.0)
    return vector / communicator.total(vector.sum())
