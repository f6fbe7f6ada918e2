"""The pinned balance equations by SciPy's GCROT(m, k), for chains whose elimination would fill in too much."""

from functools import partial

import numpy as np
from scipy import sparse

from ctmc_solvers.core.progress import heartbeat, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear.pinned import System, pinned_rows

_INNER, _RECYCLED = 20, 10  # m and k
VECTORS = 2 * (_INNER + 2 * _RECYCLED) + 10  # that are held at once
_RESIDUAL = 1e-7  # relative; refinement does the rest
_MOST_CYCLES = 60


def _solve(matrix: sparse.sparray, right: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, gcrotmk  # here for start-up time

    def product(vector: Array) -> Array:
        heartbeat()
        return matrix @ vector

    operator = LinearOperator(matrix.shape, product, dtype=float)
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    with task("GCROT"), np.errstate(all="ignore"):
        solution, _ = gcrotmk(
            operator, right, rtol=_RESIDUAL, atol=0.0, maxiter=_MOST_CYCLES, M=jacobi, m=_INNER, k=_RECYCLED
        )
    return solution


def iterative_system(inflows: sparse.csr_array, pin: int) -> System:
    """With Jacobi's preconditioner. Its inverses may be far off, so the caller must check the result."""
    matrix = pinned_rows(inflows, 0, pin)
    return System(inflows.dot, partial(_solve, matrix), partial(_solve, matrix.T))
