"""The pinned balance equations by SciPy's sparse LU."""

import numpy as np
from scipy import sparse

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import interruptible, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear.pinned import PinnedSystem, pinned_rows

MINIMUM_DEGREE = "MMD_AT_PLUS_A"
NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}

# On a two-dimensional lattice of n states the factors hold about n log n entries, and take n^1.5 operations.
# The factors below are fitted to measurements.
_BYTES_A_STATE, _BYTES_A_LOG = 600, 80
_SECONDS_A_STATE, _SECONDS_AN_OPERATION = 3e-6, 1e-8


def lattice_bytes(states: float) -> float:
    return states * (_BYTES_A_STATE + _BYTES_A_LOG * np.log2(states + 1))


def lattice_seconds(states: float) -> float:
    return _SECONDS_A_STATE * states + _SECONDS_AN_OPERATION * states**1.5


def factorise(inflows: sparse.csr_array, pin: int, order: Array | None, forecast: float | None = None) -> PinnedSystem:
    """In the `order` given, or else by minimum degree."""
    from scipy.sparse.linalg import splu  # here for start-up time

    matrix = pinned_rows(inflows, 0, pin)
    if order is None:
        order, ordering = np.arange(matrix.shape[0]), MINIMUM_DEGREE
    else:
        matrix, ordering = matrix[order][:, order], "NATURAL"
    matrix = sparse.csc_array(matrix)
    try:
        with task("sparse LU", forecast):
            factors = interruptible(lambda: splu(matrix, ordering, **NO_PIVOTING))
    except RuntimeError as error:
        raise ToleranceError(f"sparse LU failed: {error}") from error
    back = np.argsort(order)
    return PinnedSystem(
        product=inflows.dot,
        inverse=lambda right: factors.solve(right[order])[back],
        transposed_inverse=lambda right: factors.solve(right[order], "T")[back],
    )
